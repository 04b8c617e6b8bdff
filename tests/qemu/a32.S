/* For Arm's A and R profiles. The word at WORD waits for 2,002 instructions, and the program ends
 * with the status 1 if it has changed. */
    .syntax unified
    .arm
    .globl _start
_start:
#ifdef MPU
    /* One region of a Cortex-R52, for everything. */
    mov r0, #0
    mcr p15, 0, r0, c6, c3, 0
    mvn r0, #0x3e
    mcr p15, 0, r0, c6, c3, 1
    mrc p15, 0, r0, c1, c0, 0
    orr r0, #1
    mcr p15, 0, r0, c1, c0, 0
    isb
#endif
    ldr r4, =WORD
    mov r5, #90
    str r5, [r4]
    mov r0, #1000
1:  subs r0, #1
    bne 1b
    ldr r6, [r4]
    cmp r5, r6
    ldr r1, =0x20026
    addne r1, #1
    mov r0, #0x18
    svc 0x123456
