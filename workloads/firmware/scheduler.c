#include "scheduler.h"

enum { MAX_THREADS = 4, STACK_ALIGNMENT = 16, TIMER_COUNTS_PER_TICK = 2000, CALL_CAUSE = 11 };

#ifdef __arm__
#include "board.h"

/* The words of a frame in trap-arm.S. */
enum { FRAME_WORDS = 16, RETURN_ADDRESS = 14, STATUS = 15, IS_THUMB = 1 << 24 };
enum { CYCLES_PER_COUNT = 10 };

static const uint32_t timer_cause = 15;
#else
enum { FRAME_WORDS = 32, RETURN_ADDRESS = 0, TIMER_LINE = 1 << 7, CALL_BYTES = 4 };

static const uint32_t timer_cause = 0x80000007;

/* The linker script gives the address. */
extern volatile uint32_t timer_compare[2];

/* In trap.S. */
void trap_entry(void);
_Noreturn void resume_thread(void);
#endif

static _Alignas(STACK_ALIGNMENT) uint32_t stacks[MAX_THREADS][STACK_WORDS];
static struct thread threads[MAX_THREADS];
static uint32_t thread_count;
struct thread *volatile current_thread;
volatile uint32_t ticks;

void add_thread(const char *name, void (*entry)(void)) {
    struct thread *thread = &threads[thread_count];
    thread->name = name;
    thread->stack = stacks[thread_count++];
    thread->saved = thread->stack + STACK_WORDS - FRAME_WORDS;
#ifdef __arm__
    thread->saved[RETURN_ADDRESS] = (uint32_t)entry & ~1U;
    thread->saved[STATUS] = IS_THUMB;
#else
    thread->saved[RETURN_ADDRESS] = (uint32_t)entry;
#endif
}

static void choose_thread(void) {
    struct thread *thread = threads;
    while (thread->wake_tick > ticks) {
        thread++;
    }
    current_thread = thread;
}

#ifdef __arm__
/* on_call calls this once it has saved the current thread's registers. */
void on_trap(uint32_t cause) {
    if (cause == timer_cause) {
        ticks++;
    } else if (cause != CALL_CAUSE) {
        on_exception();
    }
    choose_thread();
}

void sleep_until(uint32_t tick) {
    current_thread->wake_tick = tick;
    __asm__ volatile("svc 0" ::: "memory");
}

void start_threads(void) {
    start_ticks(TIMER_COUNTS_PER_TICK * CYCLES_PER_COUNT);
    __asm__ volatile("svc 0" ::: "memory");
    __builtin_unreachable();
}
#else
/* trap_entry calls this once it has saved the current thread's registers. */
void on_trap(uint32_t cause) {
    if (cause == timer_cause) {
        ticks++;
        timer_compare[0] = (ticks + 1) * TIMER_COUNTS_PER_TICK;
    } else if (cause == CALL_CAUSE) {
        current_thread->saved[RETURN_ADDRESS] += CALL_BYTES;
    } else {
        on_exception();
    }
    choose_thread();
}

void sleep_until(uint32_t tick) {
    current_thread->wake_tick = tick;
    /* With a7 at 0, no simulator takes this for a call to the host. */
    __asm__ volatile("li a7, 0\n ecall" ::: "a7", "memory");
}

void start_threads(void) {
    timer_compare[0] = TIMER_COUNTS_PER_TICK;
    timer_compare[1] = 0;
    __asm__ volatile("csrw mtvec, %0" : : "r"(trap_entry));
    __asm__ volatile("csrw mie, %0" : : "r"(TIMER_LINE));
    choose_thread();
    resume_thread();
}
#endif
