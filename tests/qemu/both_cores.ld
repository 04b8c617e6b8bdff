ENTRY(_start)
SECTIONS
{
  .text 0x80000000 : { *(.text.start) *(.text .text.*) *(.rodata* .srodata*) }
  .bss : ALIGN(4) { __bss_start = .; *(.sbss* .bss*) __bss_end = .; }
  .stack (NOLOAD) : ALIGN(16) { __stack_bottom = .; . += 256; __stack_top = .; }
  .struck 0x80001000 : { *(.struck.data) *(.struck.code) }
}
