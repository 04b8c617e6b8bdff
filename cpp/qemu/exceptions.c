/* The accesses that a Cortex-M makes by itself, which no callback shows. On entry to an exception
 * it writes a frame of registers to the stack and reads a vector, and on return it reads the frame.
 *
 * We see the processor only before its next instruction. By then it may have chained from one
 * handler to another, which leaves the frame where it is; or have taken several exceptions, which
 * the number of the interrupted one in a new frame shows. We look into no older frame, since that
 * would be a hidden read.
 *
 * The floating-point part of a frame is stacked lazily, or not at all. It counts as live from the
 * entry to the return. */

#include "plugin.h"

#include <derate/detail/channel.h>

#include <stdbool.h>
#include <stdint.h>

enum {
    WORD = 4,
    /* The offsets in a frame, and the sizes of its two parts. */
    STACKED_LINK = 20,
    STACKED_ADDRESS = 24,
    STACKED_STATUS = 28,
    BASIC_FRAME = 32,
    FLOAT_FRAME = 72,
    /* In xPSR: the exception's number, and whether a word of padding lies above the frame. */
    EXCEPTION_NUMBER = 0x1ff,
    IS_PADDED = 1 << 9,
    /* In CONTROL: whether the floating-point registers are in use. */
    USES_FLOAT = 1 << 2,
    /* In EXC_RETURN: a secure handler, the process stack, an interrupted thread, no floating-point
     * part, no further registers, and a secure stack. Armv7-M sets the first and the last two. */
    SECURE_HANDLER = 1 << 0,
    PROCESS_STACK = 1 << 2,
    THREAD_MODE = 1 << 3,
    NO_FLOAT = 1 << 4,
    USUAL_STACKING = 1 << 5,
    SECURE_STACK = 1 << 6
};

static const uint64_t vector_table_register = 0xe000ed08;
static const uint64_t lowest_exception_return = 0xffffff00;

/* The link register and the main stack pointer, as an entry has left them. */
struct entry {
    uint32_t exception;
    uint64_t link;
    uint64_t main_stack;
};

static uint64_t vector_of(uint32_t exception) {
    return peek_number(vector_table_register, WORD) + (uint64_t)exception * WORD;
}

static void report_vector(struct processor *processor, uint32_t exception) {
    report_hidden(processor, (struct transfer){DERATE_READ, vector_of(exception), WORD}, true);
}

void report_reset(struct processor *processor) {
    processor->depth = 0;
    report_vector(processor, 0);
    report_vector(processor, 1);
}

static uint32_t running(const struct processor *processor) {
    return processor->depth == 0 ? 0 : processor->active[processor->depth - 1].number;
}

/* Ends the exceptions above this one, and returns whether it is active. 0 is the thread. */
static bool unwind_to(struct processor *processor, uint32_t exception) {
    uint32_t depth = processor->depth;
    while (depth > 0 && processor->active[depth - 1].number != exception) {
        depth--;
    }
    const bool is_active = depth > 0 || exception == 0;
    processor->depth = is_active ? depth : processor->depth;
    return is_active;
}

static void report_frame(struct processor *processor, struct transfer basic, bool has_float) {
    report_hidden(processor, basic, true);
    if (has_float) {
        const struct transfer rest = {basic.kind, basic.address + BASIC_FRAME, FLOAT_FRAME};
        report_hidden(processor, rest, false);
    }
}

/* NOLINTNEXTLINE(misc-no-recursion): once for each exception that has had no instruction yet */
static bool enter(struct processor *processor, struct entry entry, uint32_t room) {
    const bool is_usual = (entry.link & USUAL_STACKING) != 0 &&
                          !(entry.link & SECURE_STACK) == !(entry.link & SECURE_HANDLER);
    if (entry.link < lowest_exception_return || !is_usual || room == 0) {
        return false;
    }
    const bool has_float = (entry.link & NO_FLOAT) == 0;
    const uint64_t frame = (entry.link & PROCESS_STACK) != 0
                               ? read_register(processor->registers.process_stack)
                               : entry.main_stack;
    const bool is_from_thread = (entry.link & THREAD_MODE) != 0;
    if (processor->depth > 0 &&
        (is_from_thread || processor->active[processor->depth - 1].frame == frame)) {
        processor->depth = is_from_thread ? 0 : processor->depth - 1;
    } else {
        const uint64_t status = peek_number(frame + STACKED_STATUS, WORD);
        const uint64_t size =
            BASIC_FRAME + (has_float ? FLOAT_FRAME : 0) + ((status & IS_PADDED) != 0 ? WORD : 0);
        const struct entry outer = {status & EXCEPTION_NUMBER,
                                    peek_number(frame + STACKED_LINK, WORD), frame + size};
        if (outer.exception != running(processor) && !enter(processor, outer, room - 1)) {
            return false;
        }
        report_frame(processor, (struct transfer){DERATE_WRITE, frame, BASIC_FRAME}, has_float);
    }
    report_vector(processor, entry.exception);
    processor->active[processor->depth++] = (struct active_exception){entry.exception, frame};
    return true;
}

/* The frame lies just below the stack pointer, or a word lower, and holds the address. */
static bool leave(struct processor *processor, uint64_t address) {
    const struct registers *registers = &processor->registers;
    const bool has_float = (read_register(registers->control) & USES_FLOAT) != 0;
    const uint64_t top = read_register(registers->stack_pointer);
    for (uint64_t padding = 0; padding <= WORD; padding += WORD) {
        const uint64_t frame = top - padding - BASIC_FRAME - (has_float ? FLOAT_FRAME : 0);
        const bool is_padded = (peek_number(frame + STACKED_STATUS, WORD) & IS_PADDED) != 0;
        if (is_padded == (padding != 0) &&
            peek_number(frame + STACKED_ADDRESS, WORD) >> 1 == address >> 1) {
            report_frame(processor, (struct transfer){DERATE_READ, frame, BASIC_FRAME}, has_float);
            return true;
        }
    }
    return false;
}

bool follow_exceptions(struct processor *processor, uint64_t address) {
    const struct registers *registers = &processor->registers;
    const uint32_t before = running(processor);
    const uint32_t exception = read_register(registers->status) & EXCEPTION_NUMBER;
    if (exception == 0 && before == 0) {
        return false;
    }
    const uint64_t link = read_register(registers->link);
    /* A handler may chain to itself. A branch to its own first instruction looks the same, and then
     * only adds a read of the vector. */
    if (exception == before && (link < lowest_exception_return ||
                                peek_number(vector_of(exception), WORD) >> 1 != address >> 1)) {
        return false;
    }
    const struct entry entry = {exception, link, read_register(registers->stack_pointer)};
    const bool is_known = exception != before && unwind_to(processor, exception)
                              ? leave(processor, address)
                              : enter(processor, entry, MAX_NESTING - processor->depth);
    if (!is_known) {
        report_guest(DERATE_GUEST_UNKNOWN_FRAME, address);
        processor->depth = exception == 0 ? 0 : 1;
        processor->active[0] = (struct active_exception){exception, 0};
    }
    return true;
}
