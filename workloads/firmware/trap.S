/* The scheduler's way in and out of a trap. A frame has 32 words: the address at which the thread
   goes on, and then each register in the word of its number. gp and tp are not in use. */
#define SAVED 1, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, \
    27, 28, 29, 30, 31
#define FRAME_BYTES 128
/* In mstatus: mret goes to machine mode, with interrupts on. */
#define RESUMED 0x1880

    .text
    .globl trap_entry, resume_thread
    .type trap_entry, @function
    .balign 4
trap_entry:
    addi sp, sp, -FRAME_BYTES
    .irp number, SAVED
    sw x\number, 4 * \number(sp)
    .endr
    csrr t0, mepc
    sw t0, 0(sp)
    lw t0, current_thread
    sw sp, 0(t0)
    la sp, __stack_top
    csrr a0, mcause
    call on_trap
    .size trap_entry, . - trap_entry

resume_thread:
    lw t0, current_thread
    lw sp, 0(t0)
    lw t0, 0(sp)
    csrw mepc, t0
    li t0, RESUMED
    csrs mstatus, t0
    .irp number, SAVED
    lw x\number, 4 * \number(sp)
    .endr
    addi sp, sp, FRAME_BYTES
    mret
