/* Provokes each trap of a RISC-V core with user mode and a PMP, and prints what its handler sees.
 */
#include <stdio.h>

/* NOLINTBEGIN(readability-magic-numbers,performance-no-int-to-ptr): the manual's own numbers. */
#define READ_CSR(name)                                                                             \
    ({                                                                                             \
        unsigned value_ = 0;                                                                       \
        __asm__ volatile("csrr %0, " #name : "=r"(value_));                                        \
        value_;                                                                                    \
    })
#define WRITE_CSR(name, value) __asm__ volatile("csrw " #name ", %0" : : "r"(value))
#define WORD(address) (*(volatile unsigned *)(address))

/* Runs some instructions on an operand, with these bits set in mstatus and MPP otherwise 0. They
   end at their first trap, or else at an ecall. */
#define TRY(status, operand, code)                                                                 \
    do {                                                                                           \
        __asm__ volatile("la t0, 2f; csrw mtvec, t0; la t0, 1f; csrw mepc, t0; csrw mscratch, t0;" \
                         "li t0, 0x221880; csrc mstatus, t0; csrs mstatus, %0; mv t1, %1;"         \
                         "li a7, 0; mret; .balign 4; 1: " code "; ecall; .balign 4; 2:"            \
                         "csrr %0, mstatus; li t0, 0x20000; csrc mstatus, t0"                      \
                         : "+r"(bits(status)[0])                                                   \
                         : "r"(operand)                                                            \
                         : "t0", "t1", "a7", "memory");                                            \
        report(code);                                                                              \
    } while (0)

enum { USER = 0, MACHINE = 0x1800, AS_USER = 0x20000, TRAPS_WAIT = 0x200000, INTERRUPTS = 0x80 };

static _Alignas(64) unsigned guarded[48];
static unsigned status_bits;

static unsigned *bits(unsigned status) {
    status_bits = status;
    return &status_bits;
}

static void report(const char *code) {
    const unsigned cause = READ_CSR(mcause);
    /* The value for an illegal instruction or a breakpoint is the core's own choice. */
    const unsigned value = cause == 2 || cause == 3 ? 0 : READ_CSR(mtval);
    printf("%.14s: %x %x %x %x\n", code, cause, READ_CSR(mepc) - READ_CSR(mscratch), value,
           status_bits & 0x221888);
}

static void try_accesses(unsigned mode) {
    for (int word = 0; word < 48; word += 8) {
        TRY(mode, &guarded[word], "lw t0, (t1)");
        TRY(mode, &guarded[word], "sw t0, (t1)");
    }
}

static void try_instructions(void) {
    TRY(MACHINE, 0, "nop");
    TRY(USER, 0, "nop");
    TRY(USER, 0, "ebreak");
    TRY(MACHINE, 0, ".word 0xffffffff");
    TRY(MACHINE, 0, "csrw mhartid, t1");
    TRY(USER, 0, "csrr t0, mstatus");
    TRY(USER, 0, "mret");
    TRY(USER | TRAPS_WAIT, 0, "wfi");
    TRY(USER, 0, "rdcycle t0");
    WRITE_CSR(mcounteren, 1);
    TRY(USER, 0, "rdcycle t0");
    TRY(USER, 0x00f00000, "lw t0, (t1)");
    TRY(USER, guarded, "jr t1");
    TRY(MACHINE, (char *)&guarded[40] + 2, "lr.w t0, (t1)");
    TRY(MACHINE, 5, "fsrm t1; fadd.s f0, f0, f0");
    TRY(MACHINE, 0x6000, "csrc mstatus, t1; fmv.w.x f0, t1");
    TRY(MACHINE, 0, "frflags t0");
}

int main(void) {
    /* From `guarded` on: 4 bytes to read, a range with no rights, and 64 locked bytes to read. */
    const unsigned base = (unsigned)guarded >> 2;
    WRITE_CSR(pmpaddr0, base);
    WRITE_CSR(pmpaddr1, base + 10);
    WRITE_CSR(pmpaddr2, base + 16 + 7);
    WRITE_CSR(pmpaddr3, 0x2007ffff);
    WRITE_CSR(pmpcfg0, 0x1f990811);
    WRITE_CSR(pmpaddr2, 0);
    printf("%x %x\n", READ_CSR(pmpcfg0), READ_CSR(pmpaddr2) - base);
    try_accesses(USER);
    try_accesses(MACHINE);
    try_accesses(MACHINE | AS_USER);
    try_instructions();
    WORD(0x02000000) = 1;
    WRITE_CSR(mie, 0x88);
    TRY(MACHINE, 0, "nop");
    TRY(MACHINE | INTERRUPTS, 0, "j .");
    TRY(USER, 0, "j .");
    WORD(0x02000000) = 0;
    WORD(0x02004000) = 0;
    WORD(0x02004004) = 0;
    TRY(USER, 0, "j .");
    WRITE_CSR(mie, 0);
    return 0;
}
/* NOLINTEND(readability-magic-numbers,performance-no-int-to-ptr) */
