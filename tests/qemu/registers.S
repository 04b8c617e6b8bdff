/* Keeps a value in r5 for the whole run, and fails if it has changed. No other register matters
 * for more than a few instructions. */
#include "cortex_m.inc"

function _start
    movs r5, #9
    nops 2000
    cmp r5, #9
    bne wrong
    exit
wrong:
    movs r0, #0x18
    bkpt 0xab
