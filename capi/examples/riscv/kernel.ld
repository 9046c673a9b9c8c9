ENTRY(_start)

SECTIONS {
    . = 0x80000000;
    .text : { KEEP(*(.text.start)) *(.text .text.*) }
    .rodata : { *(.srodata .srodata.* .rodata .rodata.*) }
    . = ALIGN(4096);
    .data : { *(.sdata .sdata.* .data .data.*) *(.got .got.*) }
    .bss : { *(.sbss .sbss.* .bss .bss.*) }
    .stack (NOLOAD) : { *(.stack) }
    free_memory = ALIGN(4096);
    /DISCARD/ : { *(.eh_frame) }
}
