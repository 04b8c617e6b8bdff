/* Writes a word, sleeps until the timer has counted 25,000 cycles of 40 ns, and reads it. */
#include "cortex_m.inc"

function _start
    store 24999, SYSTICK + 4
    store 7, SYSTICK
1:  store 5, SRAM
    wfi
    ldr r1, [r0]
#ifdef FOR_EVER
    /* A wrong word stops the timer. */
    cmp r1, #5
    beq 1b
    store 0, SYSTICK
    b 1b
#endif
    exit

function tick
    bx lr
