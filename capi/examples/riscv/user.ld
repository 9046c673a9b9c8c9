ENTRY(start)

PHDRS {
    text PT_LOAD;
    data PT_LOAD;
    zeros PT_LOAD;
}

SECTIONS {
    . = 0x10000;
    .text : { *(.text .text.* .srodata .srodata.* .rodata .rodata.*) } :text
    .data ALIGN(4096) : { *(.sdata .sdata.* .data .data.*) } :data
    .bss ALIGN(4096) : { *(.sbss .sbss.* .bss .bss.*) } :zeros
    /DISCARD/ : { *(.eh_frame) }
}
