/* Each RISC-V processor writes a word of its own, reads it again, and sleeps for ever. */
    .globl _start
_start:
    li t0, 0x80200000
    csrr t1, mhartid
    slli t1, t1, 2
    add t0, t0, t1
    sw zero, (t0)
    li t1, 1000
1:  addi t1, t1, -1
    bnez t1, 1b
    lw t1, (t0)
2:  wfi
    j 2b
