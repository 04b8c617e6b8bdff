/* Has the host print a text of four bytes, 50 instructions after it was written. The host then
 * writes the command line, "abc", which the program reads 20 instructions later. */
#include "cortex_m.inc"

function _start
    store 0x000a6968, SRAM
    nops 47
    movs r1, r0
    movs r0, #4
    bkpt 0xab
    movs r0, #0x15
    ldr r1, =SRAM + 256
    ldr r2, =SRAM + 16
    movs r3, #16
    stm r1, {r2, r3}
    bkpt 0xab
    nops 20
    ldr r3, [r2]
    nops 17
    exit
