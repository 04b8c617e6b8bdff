/* A preemptive scheduler with fixed priorities and a tick of 1 ms. */
#ifndef SCHEDULER_H
#define SCHEDULER_H

#include <stdint.h>

enum { STACK_WORDS = 64 };

struct thread {
    /* Where its registers are saved while another thread runs. trap.S needs this to be first. */
    uint32_t *saved;
    const char *name;
    uint32_t *stack;
    uint32_t wake_tick;
};

extern volatile uint32_t ticks;

/* The thread that is added first has the highest priority. The last must never sleep. */
void add_thread(const char *name, void (*entry)(void));
_Noreturn void start_threads(void);
void sleep_until(uint32_t tick);

/* The application's handler for a bad address or an illegal instruction. */
_Noreturn void on_exception(void);

#endif
