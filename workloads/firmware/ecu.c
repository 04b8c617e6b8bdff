/* An electronic throttle. Each millisecond it samples the pedal and the engine's speed, looks up
   the throttle's angle in a calibration table, limits that, and drives the actuator. The drive
   ends after 100 ms.

   With HARDENED set to 1 it also checks itself, and closes the throttle if a check fails:
   - every 10 ms, the calibration table must match its CRC;
   - at each use, the limit must match its inverted copy;
   - a watchdog must be kicked every 10 ms, which happens only while the control loop runs;
   - no exception may occur. */
#include "scheduler.h"

#ifndef HARDENED
#define HARDENED 0
#endif

/* The workload file names these functions, so the compiler must neither inline nor merge them. */
#if __has_attribute(noipa)
#define NAMED __attribute__((noipa))
#else
#define NAMED __attribute__((noinline))
#endif

enum { DRIVE_TICKS = 100, MONITOR_TICKS = 10 };
/* The table has 16 points on each axis, with 16 steps from one to the next. */
enum { POINTS = 16, STEPS = 16, FULL_SCALE = (POINTS - 1) * STEPS - 1 };
enum { PEDAL_SLOPE = 29, SPEED_SLOPE = 5, PEDAL_GAIN = 200, SPEED_GAIN = 3, WIDEST_ANGLE = 3000 };
enum { NIBBLE_BITS = 4, NIBBLE_VALUES = 16 };
enum { EXIT_SHIFT = 16, EXIT_PASSED = 0x5555, EXIT_FAILED = 0x3333, SAFE_STATE_CODE = 42 };

/* Registers of peripherals. The linker script gives the addresses. */
extern volatile uint32_t throttle_register;
extern volatile uint32_t watchdog_register;
extern volatile uint32_t finisher_register;

uint16_t calibration[POINTS][POINTS];
uint32_t calibration_crc;
volatile uint32_t angle_limit;
volatile uint32_t angle_limit_inverted;
volatile uint32_t pedal;
volatile uint32_t engine_speed;
volatile uint32_t control_cycles;

static _Noreturn void switch_off(uint32_t code) {
    finisher_register = code == 0 ? EXIT_PASSED : code << EXIT_SHIFT | EXIT_FAILED;
    for (;;) {
    }
}

NAMED static _Noreturn void enter_safe_state(void) {
    throttle_register = 0;
    switch_off(SAFE_STATE_CODE);
}

NAMED static _Noreturn void on_bad_crc(void) { enter_safe_state(); }

NAMED static _Noreturn void on_bad_copy(void) { enter_safe_state(); }

NAMED void on_exception(void) {
    if (HARDENED) {
        enter_safe_state();
    }
    for (;;) {
    }
}

/* CRC-32, half a byte at a time. */
static inline __attribute__((always_inline)) uint32_t crc_of_calibration(void) {
    static const uint32_t remainders[NIBBLE_VALUES] = {
        0x00000000, 0x1db71064, 0x3b6e20c8, 0x26d930ac, 0x76dc4190, 0x6b6b51f4,
        0x4db26158, 0x5005713c, 0xedb88320, 0xf00f9344, 0xd6d6a3e8, 0xcb61b38c,
        0x9b64c2b0, 0x86d3d2d4, 0xa00ae278, 0xbdbdf21c};
    const uint8_t *bytes = (const uint8_t *)calibration;
    uint32_t crc = UINT32_MAX;
    for (uint32_t index = 0; index < sizeof calibration; index++) {
        crc ^= bytes[index];
        crc = crc >> NIBBLE_BITS ^ remainders[crc % NIBBLE_VALUES];
        crc = crc >> NIBBLE_BITS ^ remainders[crc % NIBBLE_VALUES];
    }
    return ~crc;
}

NAMED static void check_calibration(void) {
    if (crc_of_calibration() != calibration_crc) {
        on_bad_crc();
    }
}

NAMED static void check_limit(void) {
    if (angle_limit != ~angle_limit_inverted) {
        on_bad_copy();
    }
}

/* Stands in for a sensor: it rises to full scale, falls to 0, and starts again. */
static uint32_t triangle(uint32_t position) {
    position %= 2 * FULL_SCALE;
    return position <= FULL_SCALE ? position : 2 * FULL_SCALE - position;
}

static void sense(void) {
    for (uint32_t tick = 0;; sleep_until(++tick)) {
        pedal = triangle(tick * PEDAL_SLOPE);
        engine_speed = triangle(tick * SPEED_SLOPE);
    }
}

static uint32_t between(uint32_t low, uint32_t high, uint32_t step) {
    return (low * (STEPS - step) + high * step) / STEPS;
}

static uint32_t look_up(uint32_t row, uint32_t column) {
    const uint16_t *low = &calibration[row / STEPS][column / STEPS];
    const uint16_t *high = &calibration[row / STEPS + 1][column / STEPS];
    return between(between(low[0], low[1], column % STEPS),
                   between(high[0], high[1], column % STEPS), row % STEPS);
}

static void control(void) {
    for (uint32_t tick = 0;; sleep_until(++tick)) {
        const uint32_t angle = look_up(engine_speed, pedal);
        if (HARDENED) {
            check_limit();
        }
        const uint32_t limit = angle_limit;
        throttle_register = angle < limit ? angle : limit;
        control_cycles++;
    }
}

static void monitor(void) {
    uint32_t cycles_seen = 0;
    for (uint32_t tick = 0; tick <= DRIVE_TICKS; tick += MONITOR_TICKS) {
        sleep_until(tick);
        if (HARDENED) {
            check_calibration();
            if (control_cycles != cycles_seen) {
                watchdog_register = 1;
            }
            cycles_seen = control_cycles;
        }
    }
    switch_off(0);
}

static void idle(void) {
    for (;;) {
        __asm__ volatile("wfi");
    }
}

/* A real unit would copy the table from flash, and let a calibration tool change it. */
static void load_calibration(void) {
    for (uint32_t row = 0; row < POINTS; row++) {
        for (uint32_t column = 0; column < POINTS; column++) {
            calibration[row][column] = (uint16_t)(column * (PEDAL_GAIN + row * SPEED_GAIN));
        }
    }
    angle_limit = WIDEST_ANGLE;
    if (HARDENED) {
        angle_limit_inverted = ~(uint32_t)WIDEST_ANGLE;
        calibration_crc = crc_of_calibration();
    }
}

int main(void) {
    load_calibration();
    add_thread("sense", sense);
    add_thread("control", control);
    add_thread("monitor", monitor);
    add_thread("idle", idle);
    start_threads();
}
