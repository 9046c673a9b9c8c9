/* A program lies at `layout::IMAGE`. Each segment starts a page, since it has rights of its own. */
ENTRY(_start)

PHDRS {
    text PT_LOAD FLAGS(5);
    constants PT_LOAD FLAGS(4);
    data PT_LOAD FLAGS(6);
}

SECTIONS {
    . = 0x8000000000;
    .text : { *(.text .text.*) } :text

    . = ALIGN(4K);
    .rodata : { *(.rodata .rodata.* .data.rel.ro .data.rel.ro.*) } :constants
    /* Nothing unwinds, but a debugger needs these for a backtrace. */
    .eh_frame : { KEEP(*(.eh_frame)) } :constants
    .gcc_except_table : { *(.gcc_except_table*) } :constants
    .got : { *(.got .got.*) } :constants

    . = ALIGN(4K);
    .data : { *(.data .data.*) } :data
    .bss : { *(.bss .bss.*) } :data

    /DISCARD/ : { *(.eh_frame_hdr .comment .note.*) }
}
