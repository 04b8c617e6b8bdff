/* What the examples share: printing, and numbers that look random. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

enum { CALL_WRITE = 64, WORD_BITS = 32, DIGIT_BITS = 4, DIGITS = WORD_BITS / DIGIT_BITS };

#ifdef __arm__
/* Starts SysTick, with so many cycles from one exception to the next. */
static inline void start_ticks(uint32_t cycles) {
    enum { CONTROL, RELOAD, RUNS_WITH_EXCEPTION = 7 };
    volatile uint32_t *const systick =
        (uint32_t *)0xe000e010; /* NOLINT(performance-no-int-to-ptr) */
    systick[RELOAD] = cycles - 1;
    systick[CONTROL] = RUNS_WITH_EXCEPTION;
}

static inline void print(const char *text, uint32_t length) {
    enum { SEMIHOSTING_WRITE = 5 };
    const uint32_t fields[] = {1, (uint32_t)text, length};
    register uint32_t call __asm__("r0") = SEMIHOSTING_WRITE;
    register const uint32_t *block __asm__("r1") = fields;
    __asm__ volatile("bkpt 0xab" : "+r"(call) : "r"(block) : "memory");
}
#else
static inline void print(const char *text, uint32_t length) {
    register uint32_t file __asm__("a0") = 1;
    register const char *start __asm__("a1") = text;
    register uint32_t count __asm__("a2") = length;
    register uint32_t call __asm__("a7") = CALL_WRITE;
    __asm__ volatile("ecall" : "+r"(file) : "r"(start), "r"(count), "r"(call) : "memory");
}
#endif

/* As a line of hexadecimal digits. */
static inline void print_word(uint32_t word) {
    char line[DIGITS + 1];
    for (int digit = 0; digit < DIGITS; digit++) {
        line[digit] = "0123456789abcdef"[word >> (WORD_BITS - DIGIT_BITS)];
        word <<= DIGIT_BITS;
    }
    line[DIGITS] = '\n';
    print(line, sizeof line);
}

/* Marsaglia's xorshift. */
static inline uint32_t next_random(uint32_t *state) {
    enum { FIRST = 13, SECOND = 17, THIRD = 5 };
    *state ^= *state << FIRST;
    *state ^= *state >> SECOND;
    *state ^= *state << THIRD;
    return *state;
}

/* A step of the FNV-1a hash, on a whole word. */
static inline uint32_t mix(uint32_t hash, uint32_t word) {
    static const uint32_t prime = 16777619;
    return (hash ^ word) * prime;
}

#endif
