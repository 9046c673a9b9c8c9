/* Code and constants fill the 2 MiB page at 2 MiB, which is read-only. Data starts at the next. */
ENTRY(pvh_start)
EXTERN(pvh_start)

PHDRS {
    text PT_LOAD;
    data PT_LOAD;
    note PT_NOTE;
}

SECTIONS {
    . = 2M;
    .note.pvh : { KEEP(*(.note.pvh)) } :text :note
    .text : { *(.text .text.*) } :text
    .rodata : { *(.rodata .rodata.* .data.rel.ro .data.rel.ro.*) } :text
    /* Nothing unwinds, but a debugger needs these for a backtrace. */
    .eh_frame : { KEEP(*(.eh_frame)) } :text
    .gcc_except_table : { *(.gcc_except_table*) } :text
    .got : { *(.got .got.*) } :text

    . = 4M;
    .data : { *(.data .data.*) } :data
    .bss : { *(.bss .bss.*) } :data
    ASSERT(. <= 8M, "the kernel runs into its stacks")

    /DISCARD/ : { *(.eh_frame_hdr .comment .note.gnu.*) }
}
