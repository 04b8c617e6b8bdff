/* Provokes the exceptions of a Cortex-M, and prints what each handler sees. */
#include <stdio.h>

/* NOLINTBEGIN(readability-magic-numbers,performance-no-int-to-ptr): the manual's own numbers. */
#define SCS(offset) (*(volatile unsigned *)(0xe000e000 + (offset)))
#define PRIORITY(irq) (*(volatile uint8_t *)(0xe000e400 + (irq)))
#define SYNC() __asm__ volatile("dsb; isb" ::: "memory")
#define SET(name, value) __asm__ volatile("msr " #name ", %0; isb" : : "r"(value) : "memory")

/* Runs some instructions on an operand in r1, with known flags. After a fault the program goes on
   behind them, and is privileged again. */
#define TRY(operand, code)                                                                         \
    do {                                                                                           \
        printf("\n%.12s:", code);                                                                  \
        __asm__ volatile(".syntax unified; adr r0, 1f; str r0, %0; mov r1, %1; movs r0, #0;"       \
                         "cmp r0, #0;" code "; .balign 4; 1:"                                      \
                         : "=m"(resume)                                                            \
                         : "r"(operand)                                                            \
                         : "r0", "r1", "r2", "r3", "lr", "cc", "memory");                          \
    } while (0)

enum { ICSR = 0xd04, VTOR = 0xd08, AIRCR = 0xd0c, SCR = 0xd10, CCR = 0xd14, SHCSR = 0xd24 };
enum { CFSR = 0xd28, HFSR = 0xd2c, ENABLE = 0x100, PEND = 0x200, FPCCR = 0xf34, FPCAR = 0xf38 };

static _Alignas(256) void (*vectors[48])(void);
static _Alignas(256) unsigned guarded[64];
static _Alignas(8) unsigned thread_stack[256];
static volatile unsigned resume, ticks;
/* What the next handler does besides: it raises interrupts, uses the FPU, or returns wrongly. */
static volatile unsigned raises, uses_float, wrong_return;

/* Returns the value with which to return. */
__attribute__((used)) static unsigned handle(unsigned *frame, unsigned link) {
    const unsigned number = SCS(ICSR) & 0x1ff;
    if (number == 15) {
        SCS(0x10) = ++ticks % 3 == 0 ? 0 : 7;
        SCS(SCR) = ticks % 3 == 0 ? 0 : SCS(SCR);
        return link;
    }
    printf(" [%u %x %x %x", number, link & 0xff, frame[7], (unsigned)frame & 0xff);
    if (number >= 3 && number <= 6) {
#if __ARM_ARCH == 7
        const unsigned status = SCS(CFSR);
        const unsigned address = (status & 0x80) ? SCS(0xd34) : (status & 0x8000) ? SCS(0xd38) : 0;
        printf(" %x %x %x %x", status, SCS(HFSR) << 1, address, SCS(SHCSR));
        SCS(CFSR) = status;
        SCS(HFSR) = SCS(HFSR);
#endif
        printf(" %x", frame[6] - resume);
        frame[6] = resume;
        frame[7] = (frame[7] & 0x200) | 0x1000000;
        link = (link & 15) == 5 ? link | 9 : link;
        link &= (link & 15) == 13 && wrong_return ? ~4U : ~0U;
        wrong_return = 0;
    }
    SET(control, 0);
#ifdef __ARM_FP
    if (uses_float) {
        printf(" %x %x", SCS(FPCCR) & 0xc000000b, SCS(FPCAR) - (unsigned)frame);
        __asm__ volatile("vmov.f32 s3, #9.0" ::: "memory");
        printf(" %x %x", SCS(FPCCR) & 1, frame[11]);
    }
#endif
    const unsigned raised = raises;
    raises = 0;
    SCS(PEND) = raised;
    SYNC();
    printf("]");
    return wrong_return ? (link & ~15U) | 5 : link;
}

/* The frame of the fault after a wrong return is that of the exception which has returned. */
__attribute__((naked)) static void entry(void) {
    __asm__ volatile(".syntax unified; mov r1, lr; mrs r0, msp; movs r2, #13; ands r2, r1;"
                     "cmp r2, #13; bne 1f; mrs r0, psp; 1: bl handle; bx r0");
}

static void interrupts(void) {
    SCS(ENABLE) = 15;
    SCS(0x400) = 0x408040c0;
    TRY(0, "svc 1");
    TRY(0, "push {r0}; svc 1; pop {r0}");
    TRY(&thread_stack[256], "msr psp, r1; movs r0, #2; msr control, r0; isb; svc 1;"
                            "movs r0, #0; msr control, r0; isb");
    TRY(&SCS(PEND), "movs r0, #15; str r0, [r1]; dsb; isb");
    raises = 2;
    TRY(&SCS(PEND), "movs r0, #1; str r0, [r1]; dsb; isb");
    raises = 9;
    TRY(&SCS(PEND), "movs r0, #2; str r0, [r1]; dsb; isb");
    TRY(&SCS(PEND), "cpsid i; movs r0, #4; str r0, [r1]; wfi; cpsie i; isb");
    TRY(&SCS(ICSR), "movs r0, #9; lsls r0, #28; str r0, [r1]; dsb; isb");
    TRY(0, "cpsid i; svc 1");
    TRY(0, "cpsie i; sev; wfe");
    for (unsigned sleeps_on_exit = 0; sleeps_on_exit <= 2; sleeps_on_exit += 2) {
        const unsigned until = ticks + 3;
        SCS(SCR) = sleeps_on_exit;
        SCS(0x14) = 5000;
        SCS(0x18) = 0;
        SCS(0x10) = 7;
        while (ticks < until) {
            __asm__ volatile("cpsid i" ::: "memory");
            if (ticks < until) {
                __asm__ volatile("wfi");
            }
            __asm__ volatile("cpsie i; isb" ::: "memory");
        }
        SCS(ICSR) = 1U << 25;
        printf("\n%u ticks", ticks);
    }
}

static void faults(void) {
    TRY(0, "udf 3");
    TRY(0x90000000, "ldr r0, [r1]");
    TRY(0xa0000001, "bx r1");
    TRY(&faults, "subs r1, #1; bx r1");
    TRY((char *)guarded + 2, "ldm r1!, {r0, r2}");
    TRY((char *)guarded + 2, "ldr r0, [r1]");
}

#if __ARM_ARCH == 7
static void priorities(void) {
    SET(basepri, 0x80);
    TRY(&SCS(PEND), "movs r0, #7; str r0, [r1]; dsb; isb");
    printf(" %x %x", SCS(PEND), SCS(ICSR) & ~0x800);
    TRY(0, "msr basepri_max, r1; isb; msr basepri, r1; isb");
    SCS(AIRCR) = 0x05fa0600;
    raises = 4;
    TRY(&SCS(PEND), "movs r0, #1; str r0, [r1]; dsb; isb");
    TRY(&SCS(0xf00), "cpsid f; movs r0, #1; str r0, [r1]; dsb; isb; cpsie f; isb");
    PRIORITY(0) = 0x20;
    printf(" %x", SCS(0x400));
}

static void configurable_faults(void) {
    SCS(SHCSR) = 0x70000;
    faults();
    TRY(0, "itte eq; moveq r0, #1; svceq 2; udfne 1");
    TRY(0, "mrc p3, 0, r0, c0, c0");
    TRY(&SCS(CCR), "movs r0, #1; msr control, r0; isb; ldr r0, [r1]");
    wrong_return = 1;
    TRY(0, "svc 1");
    SCS(CCR) |= 0x18;
    SYNC();
    TRY((char *)guarded + 1, "strh r0, [r1]");
    TRY(0, "udiv r0, r0, r1");
    SCS(CCR) &= ~0x18;
}

/* `guarded` has 256 bytes that unprivileged code may only read. The region's second part is off,
   and the third lies under a region with no rights. */
static void protection(void) {
    const unsigned base = (unsigned)guarded;
    const unsigned regions[][2] = {{0, 0x0300003b}, {base, 0x1200020f}, {base + 64, 0x00000009}};
    for (unsigned number = 0; number < 3; number++) {
        SCS(0xd9c) = regions[number][0] | 0x10 | number;
        SCS(0xda0) = regions[number][1];
    }
    SCS(0xd94) = 1;
    SYNC();
    for (int word = 0; word < 24; word += 8) {
        TRY(&guarded[word], "str r0, [r1]");
        TRY(&guarded[word], "strt r0, [r1]");
        TRY(&guarded[word], "movs r0, #1; msr control, r0; isb; ldr r0, [r1]; svc 1");
    }
    TRY(base + 1, "bx r1");
    TRY(0x40000000, "ldr r0, [r1]");
    SCS(0xd94) = 0;
    SYNC();
}
#endif

#ifdef __ARM_FP
static void float_context(void) {
    for (unsigned mode = 0; mode < 4; mode++) {
        SCS(FPCCR) = mode < 2 ? 0xc0000000 : 0x80000000;
        uses_float = mode % 2;
        TRY(guarded, "vmov.f32 s3, #1.5; svc 1; vstr s3, [r1]; mrs r0, control; str r0, [r1, #4]");
        printf(" %x %x", guarded[0], guarded[1]);
    }
    uses_float = 0;
    SET(control, 0);
    SCS(0xd88) = 0;
    SYNC();
    TRY(0, "vmov s0, r1");
}
#endif

int main(void) {
    for (int number = 2; number < 48; number++) {
        vectors[number] = entry;
    }
    SCS(VTOR) = (unsigned)vectors;
    SET(control, 0);
    interrupts();
    faults();
#if __ARM_ARCH == 7
    priorities();
    configurable_faults();
    protection();
#endif
#ifdef __ARM_FP
    float_context();
#endif
    return 0;
}
/* NOLINTEND(readability-magic-numbers,performance-no-int-to-ptr) */
