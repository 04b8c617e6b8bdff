/* Reads a byte that is zero, and does something else for each of its five lowest bits. */
#include "cortex_m.inc"

    .macro if_set bit, label
    tst r4, #1 << \bit
    bne \label
    .endm

function _start
    store 0, SRAM
    nops 20
    ldrb r4, [r0]
    if_set 0, spin
    if_set 1, reset
    if_set 2, lock_up
    if_set 3, halt
    if_set 4, chatter
finish:
    movs r0, #4
    adr r1, text
    bkpt 0xab
    exit

reset:
    store 0x05fa0004, RESET_CONTROL
spin:
    b spin
lock_up:
    cpsid f
    udf 0
halt:
    wfi
    b halt
chatter:
    movs r0, #3
    adr r1, text
    bkpt 0xab
    b finish

    .align 2
text:
    .asciz "done\n"
