/* The control unit's memory map: code in flash, variables in SRAM, and its peripherals. */
ENTRY(_start)
MEMORY
{
  flash : ORIGIN = 0x20000000, LENGTH = 16K
  sram : ORIGIN = 0x80000000, LENGTH = 4K
}
SECTIONS
{
  .text : { *(.text.start) *(.text .text.*) } > flash
  .rodata : { *(.rodata .rodata.* .srodata .srodata.*) } > flash
  .bss : ALIGN(4) {
    __bss_start = .;
    *(.sbss .sbss.* .bss .bss.*)
    . = ALIGN(4);
    __bss_end = .;
  } > sram
  .stack (NOLOAD) : ALIGN(16) { __stack_bottom = .; . += 256; __stack_top = .; } > sram
}
finisher_register = 0x00100000;
timer_compare = 0x02004000;
throttle_register = 0x40000000;
watchdog_register = 0x40000004;
