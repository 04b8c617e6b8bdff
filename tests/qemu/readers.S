/* `strict` and `lax` read one word in turn. `strict` goes to the safe state if it is wrong, and
 * `lax` prints its lowest byte. */
#include "cortex_m.inc"

function _start
    store 0x41, value
    movs r6, #4
1:  nops 40
    bl lax
    nops 40
    bl strict
    subs r6, #1
    bne 1b
    exit
    .size _start, . - _start

function strict
    ldr r0, =value
    ldr r0, [r0]
    cmp r0, #0x41
    bne safe_state
    bx lr
    .size strict, . - strict

function lax
    ldr r0, =value
    ldr r0, [r0]
    ldr r1, =letter
    strb r0, [r1]
    movs r0, #3
    bkpt 0xab
    bx lr
    .size lax, . - lax

function safe_state
    movs r0, #0x18
    bkpt 0xab
    .size safe_state, . - safe_state

    .bss
    .type value, %object
value:
    .space 4
    .size value, 4
letter:
    .space 1
