/* A simulator on the C interface, for the benchmark of forked campaigns.
 *
 * Usage: forked_simulator start-up|early|end
 * It computes for a while in each step, reads a word of a table, and prints their sum at the end.
 * With `start-up` nearly all of that time comes before the first step. With `early` it fails as
 * soon as it reads a wrong word. */

#include <derate.h>

#include <stdint.h>
#include <stdio.h>
#include <string.h>

enum { WORDS = 256, STEPS = 4096, WORK = 1 << 27, STEP_PS = 1000000, FACTOR = 1664525 };

static uint32_t table[WORDS];
static volatile uint32_t state;

static void compute(uint32_t work) {
    for (uint32_t done = 0; done < work; done++) {
        state = state * FACTOR + 1;
    }
}

int main(int count, char **arguments) {
    const int starts_slowly = count > 1 && strcmp(arguments[1], "start-up") == 0;
    const int checks = count > 1 && strcmp(arguments[1], "early") == 0;
    const uint32_t memory = derate_memory("sram");
    uint32_t sum = 0;
    compute(starts_slowly ? WORK : 0);
    for (uint64_t step = 0; step < STEPS; step++) {
        uint32_t word = table[step % WORDS];
        compute(starts_slowly ? 0 : WORK / STEPS);
        derate_read(memory, DERATE_READ, step % WORDS * sizeof word, sizeof word, step * STEP_PS,
                    &word);
        if (checks && word != 0) {
            return 1;
        }
        sum += word;
    }
    derate_finish((uint64_t)STEPS * STEP_PS);
    return printf("%u\n", sum) < 0;
}
