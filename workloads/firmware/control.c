/* Holds a simulated motor at its set speed. Each tick of the timer takes a measurement and starts
   the accelerator on the control law; the accelerator's interrupt drives the motor. In between, the
   core sleeps. It logs a hash of the commands on the UART. */
#include "board.h"

enum { STEPS = 4000, LOG_EVERY = 250, PERIOD_TICKS = 50, CYCLES_IN_TICK = 10, HISTORY = 8 };
enum { GAIN_SHIFT = 8, INERTIA_SHIFT = 4, NOISE_SHIFT = 28, SET_SPEED = 3000, LIMIT = 8000 };
enum { ENABLE = 1 << 3, TIMER_LINE = 1 << 7, EXTERNAL_LINE = 1 << 11 };

struct engine {
    const int32_t *left;
    const int32_t *right;
    uint32_t count;
    volatile int32_t *result;
    uint32_t start;
    uint32_t done;
};

/* NOLINTBEGIN(performance-no-int-to-ptr): devices have fixed addresses. */
static volatile struct engine *const engine = (struct engine *)0x10010000;
#ifdef __arm__
static volatile uint32_t *const enabled_lines = (uint32_t *)0xe000e100;
#else
static volatile uint32_t *const compare = (uint32_t *)0x02004000;
#endif
static volatile char *const uart = (char *)0x10000000;
/* NOLINTEND(performance-no-int-to-ptr) */

/* For the sum of the errors, and then for the newest error and those before it. */
const int32_t gains[HISTORY] = {24, 420, -90, -40, -20, -10, -5, -2};

uint32_t seed = 1;
int32_t errors[HISTORY];
int32_t speed;
uint32_t deadline;
volatile int32_t demand;
volatile uint32_t steps;
volatile uint32_t history_hash;

__attribute__((noinline)) static void measure(void) {
#ifndef __arm__
    deadline += PERIOD_TICKS;
    compare[0] = deadline;
#endif
    for (int age = HISTORY - 1; age > 1; age--) {
        errors[age] = errors[age - 1];
    }
    errors[1] = SET_SPEED - speed - ((int32_t)next_random(&seed) >> NOISE_SHIFT);
    errors[0] += errors[1];
    __asm__ volatile("" ::: "memory");
    engine->start = 1;
}

__attribute__((noinline)) static void drive(void) {
    engine->done = 0;
    int32_t command = demand >> GAIN_SHIFT;
    command = command > LIMIT ? LIMIT : command;
    command = command < -LIMIT ? -LIMIT : command;
    speed += (command - speed) >> INERTIA_SHIFT;
    history_hash = mix(history_hash, (uint32_t)command);
    steps++;
}

#ifdef __arm__
void on_tick(void) { measure(); }

void on_interrupt(void) { drive(); }
#else
__attribute__((interrupt, aligned(4))) static void on_interrupt(void) {
    static const uint32_t timer_cause = 0x80000007;
    uint32_t cause = 0;
    __asm__ volatile("csrr %0, mcause" : "=r"(cause));
    if (cause == timer_cause) {
        measure();
    } else {
        drive();
    }
}
#endif

static void log_word(uint32_t word) {
    for (int digit = 0; digit < DIGITS; digit++) {
        *uart = "0123456789abcdef"[word >> (WORD_BITS - DIGIT_BITS)];
        word <<= DIGIT_BITS;
    }
    *uart = '\n';
}

int main(void) {
    engine->left = gains;
    engine->right = errors;
    engine->count = HISTORY;
    engine->result = &demand;
#ifdef __arm__
    *enabled_lines = 1;
    start_ticks(PERIOD_TICKS * CYCLES_IN_TICK);
#else
    deadline = PERIOD_TICKS;
    compare[0] = deadline;
    compare[1] = 0;
    __asm__ volatile("csrw mtvec, %0" : : "r"(on_interrupt));
    __asm__ volatile("csrw mie, %0" : : "r"(TIMER_LINE | EXTERNAL_LINE));
    __asm__ volatile("csrs mstatus, %0" : : "r"(ENABLE));
#endif
    for (uint32_t due = LOG_EVERY; due <= STEPS; due += LOG_EVERY) {
        while (steps < due) {
            __asm__ volatile("wfi");
        }
        log_word(history_hash);
    }
    return 0;
}
