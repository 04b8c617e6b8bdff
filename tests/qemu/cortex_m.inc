/* What the Cortex-M programs share. They run on mps2-an385 or mps2-an386, with their code at 0. */
    .syntax unified
    .thumb

    .equ SRAM, 0x20000000
    .equ STACK_TOP, SRAM + 1024
    .equ SYSTICK, 0xe000e010
    .equ ENABLE_INTERRUPTS, 0xe000e100
    .equ PEND_INTERRUPTS, 0xe000e200
    .equ PRIORITIES, 0xe000e400
    .equ RESET_CONTROL, 0xe000ed0c
    .equ COPROCESSORS, 0xe000ed88

    .macro function name
    .ltorg
    .globl \name
    .thumb_func
\name:
    .endm

    .macro nops count
    .rept \count
    nop
    .endr
    .endm

/* Three instructions. */
    .macro store value, address
    ldr r0, =\address
    ldr r1, =\value
    str r1, [r0]
    .endm

/* Three instructions, which end QEMU with the status 0. */
    .macro exit
    movs r0, #0x18
    ldr r1, =0x20026
    bkpt 0xab
    .endm

    .weak tick, first, second
    .word STACK_TOP, _start
    .fill 13, 4, 0
    .word tick, first, second
