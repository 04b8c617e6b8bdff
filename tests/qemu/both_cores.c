/* Sorts some numbers and prints a checksum, on derate's own core and on QEMU's `virt` alike. What
 * lies in the sections `.struck` is small enough for every fault in it to be tried. */

#include <stdint.h>

enum { COUNT = 96, DIGITS = 8, DIGIT_BITS = 4, DIGIT_MASK = 15, FACTOR = 33, ROUNDS = 2 };
enum { UART = 0x10000000, FINISHER = 0x100000, PASSED = 0x5555, FAILED = 0x13333 };

uint32_t numbers[COUNT];

__attribute__((section(".struck.data"))) volatile uint8_t seed = 3;
__attribute__((section(".struck.data"))) volatile uint8_t rounds = ROUNDS;
__attribute__((section(".struck.data"))) const uint32_t *volatile middle = &numbers[COUNT / 2];

__attribute__((section(".struck.code"), noinline)) uint32_t fold(uint32_t sum, uint32_t number) {
    return sum * FACTOR ^ number;
}

static void store(uintptr_t address, uint32_t value) {
    *(volatile uint32_t *)address = value; /* NOLINT(performance-no-int-to-ptr) */
}

__attribute__((noinline)) void sort(void) {
    for (int next = 1; next < COUNT; next++) {
        const uint32_t number = numbers[next];
        int place = next;
        for (; place > 0 && numbers[place - 1] > number; place--) {
            numbers[place] = numbers[place - 1];
        }
        numbers[place] = number;
    }
}

__attribute__((aligned(4))) void on_trap(void) { store(FINISHER, FAILED); }

int main(void) {
    __asm__ volatile("csrw mtvec, %0" : : "r"(on_trap));
    uint32_t sum = 0;
    for (unsigned round = 0; round != (rounds & DIGIT_MASK); round++) {
        uint32_t state = seed;
        for (int index = 0; index < COUNT; index++) {
            state = state * state + (uint32_t)index * PASSED;
            numbers[index] = state;
        }
        sort();
        sum = fold(sum, *middle);
    }
    for (int digit = 0; digit < DIGITS; digit++) {
        store(UART, 'a' + (sum >> DIGIT_BITS * digit & DIGIT_MASK));
    }
    store(FINISHER, PASSED);
    for (;;) {
    }
}
