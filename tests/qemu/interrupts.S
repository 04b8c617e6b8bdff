/* An interrupt handler that raises a second interrupt, whose priority is PRIORITY. The first has
 * 0x80, and a lower number is more urgent. SETUP is ten instructions. */
#include "cortex_m.inc"

    .macro plain
    nops 10
    .endm

/* The thread runs on the process stack, which needs a word of padding. */
    .macro process_stack
    ldr r0, =SRAM + 516
    msr psp, r0
    movs r0, #2
    msr control, r0
    nops 6
    .endm

    .macro floating_point
    store 0xf00000, COPROCESSORS
    isb
    vmov s0, r0
    nops 5
    .endm

function _start
    SETUP
    store 3, ENABLE_INTERRUPTS
    store (PRIORITY << 8 | 0x80), PRIORITIES
    store 1, PEND_INTERRUPTS
    nops 13
    exit

function first
    nops 10
    store 2, PEND_INTERRUPTS
    nops 20
    bx lr

function second
    nops 30
#ifdef ENDS_IN_HANDLER
    exit
#endif
    bx lr
