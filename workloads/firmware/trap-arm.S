/* The scheduler's way in and out of an exception on a Cortex-M. A frame has 16 words: r4 to r11, and
   then the eight that the core itself saves. Threads run on the process stack. */
#define TO_THREAD 0xfffffffd

    .syntax unified
    .text
    .globl on_call, on_tick, on_fault
    .type on_call, %function
on_call:
    /* The first call comes from main, which has no thread to save. */
    tst lr, #4
    beq 1f
    mrs r1, psp
    stmdb r1!, {r4-r11}
    ldr r0, =current_thread
    ldr r0, [r0]
    str r1, [r0]
1:  mrs r0, ipsr
    bl on_trap
    ldr r0, =current_thread
    ldr r0, [r0]
    ldr r1, [r0]
    ldm r1!, {r4-r11}
    msr psp, r1
    ldr pc, =TO_THREAD
    .ltorg
    .size on_call, . - on_call

    .thumb_set on_tick, on_call
    .thumb_set on_fault, on_call
