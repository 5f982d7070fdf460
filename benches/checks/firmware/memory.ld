/* A small part of an MPS2 board. The stack comes first, so that it cannot grow into the data. */
MEMORY {
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 40000
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = ram_bytes
}

SECTIONS {
    .text : { LONG(stack_top) LONG(reset | 1) *(.text*) *(.rodata*) } > FLASH
    .bss : { . += 256; stack_top = .; *(.bss*) } > RAM
    .data : { *(.data*) } > RAM
}

ENTRY(reset)
ASSERT(SIZEOF(.data) == 0, "the start-up code copies no data")
