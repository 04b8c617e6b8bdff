/* The same DSP and SRAM as in platform.cpp, in a simulator that is not SystemC.
 *
 * It also computes with its data and prints the result, so `derate inject` can judge its runs. */

#include <derate.h>

#include <stdint.h>
#include <stdio.h>

enum { CYCLE_PS = 10000, PERIOD_CYCLES = 1000, PERIODS = 3, WORD_BYTES = 4 };
enum { ACQUIRE_CYCLES = 100, FILTER_CYCLES = 200, MONITOR_CYCLES = 50 };
enum { SRAM_WORDS = 256, TAPS = 8 };

struct object {
    uint64_t offset;
    uint32_t size;
};

static const struct object samples = {0x000, 64};
static const struct object taps = {0x100, 32};
static const struct object level = {0x200, 4};

static uint32_t sram;
static uint32_t words[SRAM_WORDS];
static uint64_t cycle;

/* Writes an object, a word in each cycle. The words count up from the `first`. */
static void store(struct object object, uint32_t first) {
    for (uint32_t done = 0; done < object.size; done += WORD_BYTES) {
        const uint64_t offset = object.offset + done;
        uint32_t *word = &words[offset / WORD_BYTES];
        *word = first++;
        derate_access(sram, DERATE_WRITE, offset, WORD_BYTES, cycle++ * CYCLE_PS, word);
    }
}

/* Reads an object in the same way, and returns the sum of its words. */
static uint32_t load(struct object object) {
    uint32_t sum = 0;
    for (uint32_t done = 0; done < object.size; done += WORD_BYTES) {
        const uint64_t offset = object.offset + done;
        uint32_t word = words[offset / WORD_BYTES];
        derate_read(sram, DERATE_READ, offset, WORD_BYTES, cycle++ * CYCLE_PS, &word);
        sum += word;
    }
    return sum;
}

int main(void) {
    sram = derate_memory("sram");
    for (uint32_t tap = 0; tap < TAPS; tap++) {
        words[taps.offset / WORD_BYTES + tap] = 1;
    }
    for (uint32_t period = 1; period <= PERIODS; period++) {
        derate_task("dsp.acquire");
        store(samples, period);
        cycle += ACQUIRE_CYCLES;

        derate_task("dsp.filter");
        const uint32_t sum = load(samples);
        const uint32_t gain = load(taps);
        cycle += FILTER_CYCLES;
        store(level, sum * gain);

        derate_task("dsp.monitor");
        cycle += MONITOR_CYCLES;
        const int is_silent = load(samples) == 0;
        printf("level %u%s\n", (unsigned)load(level), is_silent ? ", no input" : "");
        cycle = (uint64_t)period * PERIOD_CYCLES;
    }
    derate_finish(cycle * CYCLE_PS);
    return 0;
}
