/* The vector table of a Cortex-M. The reset clears the variables, runs main, and exits with what
   that returns. */
#define EXIT_EXTENDED 0x20
#define APPLICATION_EXIT 0x20026

    .syntax unified
    .section .text.start, "ax"
    .type vectors, %object
vectors:
    .word __stack_top, _start, on_fault, on_fault
    .fill 7, 4, 0
    .word on_call, 0, 0, 0, on_tick, on_interrupt
    .size vectors, . - vectors
    .weak on_fault, on_call, on_tick, on_interrupt

    .globl _start
    .type _start, %function
_start:
    ldr r0, =__bss_start
    ldr r1, =__bss_end
    movs r2, #0
1:  cmp r0, r1
    bhs 2f
    str r2, [r0], #4
    b 1b
2:  bl main
    mov r1, r0
    ldr r0, =APPLICATION_EXIT
    push {r0, r1}
    mov r1, sp
    movs r0, #EXIT_EXTENDED
    bkpt 0xab
    .ltorg
    .size _start, . - _start
