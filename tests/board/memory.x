/* The micro:bit's memory. The MPS2 boards have more, at the same addresses. */
MEMORY
{
    FLASH : ORIGIN = 0x00000000, LENGTH = 256K
    RAM : ORIGIN = 0x20000000, LENGTH = 16K
}

/* `repr(align)` would round the cache's memory up to whole pages. A section aligns only its start. */
SECTIONS
{
    .pages (NOLOAD) : ALIGN(512) { *(.pages) } > RAM
} INSERT BEFORE .data;
