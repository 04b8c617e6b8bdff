/* Reads a byte, leaves each of its two lowest bits in another place, and sleeps for ever. */
#include "cortex_m.inc"

function _start
    store 0xf00000, COPROCESSORS
    isb
    store 0, SRAM
    nops 20
    ldrb r4, [r0]
    strb r1, [r0]
    and r5, r4, #1
    vmov s3, r5
    and r5, r4, #2
    str r5, [r0, #4092]
    movs r4, #0
    movs r5, #0
1:  wfi
    b 1b
