/* On RISC-V's 64-bit `virt`: keeps a word in SRAM for 2,000 instructions, and does one thing of which
 * QEMU reports nothing. */
    .equ SRAM, 0x80200000
    .equ TABLE, SRAM + 4096

    .globl _start
_start:
    li s0, SRAM
#if defined(PAGES)
    /* Sv39 with pages of 1 GiB: the devices and the RAM where they are, and the RAM again. */
    li t0, TABLE
    li t1, 0xcf
    sd t1, 0(t0)
    li t1, 0x200000cf
    sd t1, 16(t0)
    sd t1, 24(t0)
    li t1, 8 << 60 | TABLE >> 12
    csrw satp, t1
    li t0, -1
    csrw pmpaddr0, t0
    csrwi pmpcfg0, 0x1f
    li t0, 1 << 11
    csrw mstatus, t0
    li t1, 0x40000000
    add s0, s0, t1
    la t0, translated
    add t0, t0, t1
    csrw mepc, t0
    la t0, failed
    csrw mtvec, t0
    mret
translated:
#elif defined(POINTER)
    /* The timer's compare register takes any number. */
    li t0, 0x2004000
    sd s0, 0(t0)
#elif defined(DMA)
    /* The configuration device copies its signature to SRAM + 32. Its numbers are big-endian. */
    li t0, 0x040000000a000000
    sd t0, 16(s0)
    li t0, 0x2000208000000000
    sd t0, 24(s0)
    li t0, 0x1000208000000000
    li t1, 0x10100010
    sd t0, 0(t1)
#endif
    sw s0, 0(s0)
    li t1, 1000
1:  addi t1, t1, -1
    bnez t1, 1b
    lw t1, 0(s0)
    li t1, 0x5555
    j finish
    .align 2
failed:
    li t1, 0x13333
finish:
    li t0, 0x100000
    sw t1, 0(t0)
2:  j 2b
