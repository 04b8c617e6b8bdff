/* The first processor of a 64-bit machine writes a message and sleeps. The second reads it after
 * a loop of 20,000 instructions, and switches the machine off. */
#ifdef __aarch64__
    .equ MESSAGE, 0x40200000
    .globl _start
_start:
    ldr x5, =MESSAGE
    str x5, [x5]
    /* PSCI's CPU_ON. */
    ldr x0, =0xc4000003
    mov x1, #1
    adr x2, second
    hvc 0
1:  wfi
    b 1b
second:
    mov x6, #10000
2:  subs x6, x6, #1
    bne 2b
    ldr x5, =MESSAGE
    ldr x6, [x5]
    ldr x0, =0x84000008
    hvc 0
#else
    .equ MESSAGE, 0x80200000
    .globl _start
_start:
    li t0, MESSAGE
    csrr t1, mhartid
    bnez t1, second
    sd t0, 0(t0)
1:  wfi
    j 1b
second:
    ld t1, 0(t0)
    beqz t1, second
    li t1, 10000
2:  addi t1, t1, -1
    bnez t1, 2b
    ld t1, 0(t0)
    li t0, 0x100000
    li t1, 0x5555
    sw t1, 0(t0)
3:  j 3b
#endif
