/* Recognises the few instructions that do more than a memory callback shows. The encodings are
 * those of Arm's and RISC-V's architecture manuals.
 *
 * QEMU does not tell whether four bytes are an A32, a T32 or an A64 instruction. No host call of
 * one set is an instruction of another, and to take any other kind wrongly only costs a check. */

#include "plugin.h"

#include <stddef.h>
#include <stdint.h>

struct pattern {
    uint32_t mask;
    uint32_t bits;
    enum instruction_kind kind;
};

/* Each list ends in a pattern that fits everything. */
static const struct pattern riscv[] = {
    {0xffffffff, 0x10500073, SLEEP},       /* wfi */
    {0xffffffff, 0x30200073, TRAP_RETURN}, /* mret */
    {0xffffffff, 0x00100073, HOST_CALL},   /* ebreak */
    {0x0ff0007f, 0x08000073, MMU_CONTROL}, /* a CSR 0x?80: satp, vsatp, hgatp */
    {0, 0, ORDINARY}};

static const struct pattern thumb[] = {{0xffff, 0xbf30, SLEEP},         /* wfi */
                                       {0xffff, 0xbeab, HOST_CALL},     /* bkpt 0xab */
                                       {0xffff, 0xdfab, HOST_CALL},     /* svc 0xab */
                                       {0xffff, 0xbabc, HOST_CALL},     /* hlt 0x3c */
                                       {0xff87, 0x4784, SECURE_EXIT},   /* blxns */
                                       {0xfe00, 0xde00, ORDINARY},      /* udf, svc */
                                       {0xf000, 0xd000, DIRECT_BRANCH}, /* b, with a condition */
                                       {0xf800, 0xe000, DIRECT_BRANCH}, /* b */
                                       {0xf500, 0xb100, DIRECT_BRANCH}, /* cbz, cbnz */
                                       {0, 0, ORDINARY}};

/* The first halfword of a T32 instruction is the lower one here. */
static const struct pattern arm[] = {
    {0xffffffff, 0xd45e0000, HOST_CALL},     /* A64 hlt 0xf000 */
    {0xffffffff, 0xd503207f, SLEEP},         /* A64 wfi */
    {0xffffffc0, 0xd5031000, SLEEP},         /* A64 wfet, wfit */
    {0xffe0001e, 0xd4000002, FIRMWARE_CALL}, /* A64 hvc, smc */
    {0xfff8f000, 0xd5181000, MMU_CONTROL},   /* A64 msr to CRn 1 of EL1 */
    {0xfffcf000, 0xd51c1000, MMU_CONTROL},   /* the same of EL2 and EL3 */
    {0xffffffff, 0xef123456, HOST_CALL},     /* A32 svc 0x123456 */
    {0xffffffff, 0xe10f0070, HOST_CALL},     /* A32 hlt 0xf000 */
    {0x0fffffff, 0x0320f003, SLEEP},         /* A32 wfi */
    {0x0fff0fff, 0x0e070f90, SLEEP},         /* its predecessor, mcr p15 c7 c0 4 */
    {0xffd000f0, 0xe1400070, FIRMWARE_CALL}, /* A32 hvc, smc */
    {0x0f1f0f10, 0x0e010f10, MMU_CONTROL},   /* A32 mcr p15 c1 */
    {0xffffffff, 0x8003f3af, SLEEP},         /* T32 wfi */
    {0xf000ffe0, 0x8000f7e0, FIRMWARE_CALL}, /* T32 hvc, smc */
    {0x0f10ff1f, 0x0f10ee01, MMU_CONTROL},   /* T32 mcr p15 c1 */
    {0xd000fb80, 0x8000f380, ORDINARY},      /* T32 msr, hints and barriers */
    {0xc000f800, 0x8000f000, DIRECT_BRANCH}, /* T32 b */
    {0, 0, ORDINARY}};

enum instruction_kind classify(const struct instruction *instruction) {
    const struct pattern *pattern = instruction->size == 2 ? thumb : arm;
    pattern = architecture == RISCV ? riscv : pattern;
    while ((instruction->bits & pattern->mask) != pattern->bits) {
        pattern++;
    }
    return pattern->kind;
}
