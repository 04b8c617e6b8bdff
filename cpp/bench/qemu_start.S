/* Runs one of the example programs ROUNDS times on QEMU's `virt`, and drops what it prints.
 * Any further processor sleeps. */
    .section .text.start, "ax"
    .globl _start
_start:
    csrr t0, mhartid
    bnez t0, 2f
    la sp, __stack_top
    la t0, skip_call
    csrw mtvec, t0
    li s0, ROUNDS
1:  call main
    addi s0, s0, -1
    bnez s0, 1b
    li t0, 0x100000
    li t1, 0x5555
    sw t1, 0(t0)
2:  wfi
    j 2b

    .align 2
skip_call:
    csrr a7, mepc
    addi a7, a7, 4
    csrw mepc, a7
    li a7, 64
    mret
