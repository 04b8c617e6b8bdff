/* What the host reads and writes in a semihosting call, which no callback shows. The operations are
 * those of Arm's "Semihosting for AArch32 and AArch64", which RISC-V shares.
 *
 * Its accesses are reported once the call is over, since a flip may follow each of them at once. */

#include "plugin.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

enum operation {
    SYS_OPEN = 0x01,
    SYS_CLOSE = 0x02,
    SYS_WRITEC = 0x03,
    SYS_WRITE0 = 0x04,
    SYS_WRITE = 0x05,
    SYS_READ = 0x06,
    SYS_READC = 0x07,
    SYS_ISERROR = 0x08,
    SYS_ISTTY = 0x09,
    SYS_SEEK = 0x0a,
    SYS_FLEN = 0x0c,
    SYS_TMPNAM = 0x0d,
    SYS_REMOVE = 0x0e,
    SYS_RENAME = 0x0f,
    SYS_SYSTEM = 0x12,
    SYS_GET_CMDLINE = 0x15,
    SYS_HEAPINFO = 0x16,
    SYS_EXIT = 0x18,
    SYS_EXIT_EXTENDED = 0x20,
    SYS_ELAPSED = 0x30,
    OPERATIONS
};

/* A longer buffer is a wrong argument, for which the host refuses the call. */
enum { MAX_BYTES = 1 << 26, HEAP_WORDS = 4 };

/* The words in each operation's block of arguments. */
static const uint8_t argument_counts[OPERATIONS] = {
    [SYS_OPEN] = 3,        [SYS_CLOSE] = 1,    [SYS_WRITE] = 3,        [SYS_READ] = 3,
    [SYS_ISERROR] = 1,     [SYS_ISTTY] = 1,    [SYS_SEEK] = 2,         [SYS_FLEN] = 1,
    [SYS_TMPNAM] = 3,      [SYS_REMOVE] = 2,   [SYS_RENAME] = 4,       [SYS_SYSTEM] = 2,
    [SYS_GET_CMDLINE] = 2, [SYS_HEAPINFO] = 1, [SYS_EXIT_EXTENDED] = 2};

static uint64_t argument_count(const struct processor *processor, uint64_t operation) {
    const bool has_block = operation == SYS_EXIT && processor->word_bytes == sizeof(uint64_t);
    operation = has_block ? SYS_EXIT_EXTENDED : operation;
    return operation < OPERATIONS ? argument_counts[operation] : 0;
}

/* RISC-V marks a call with a shift on either side of its `ebreak`. A Cortex-M has only `bkpt`. */
static bool is_call(const struct processor *processor, const struct instruction *instruction) {
    const uint32_t before = 0x01f01013;
    const uint32_t after = 0x40705013;
    const uint32_t breakpoint = 0xbeab;
    if (architecture == RISCV) {
        return peek_number(instruction->address - sizeof before, sizeof before) == before &&
               peek_number(instruction->address + sizeof after, sizeof after) == after;
    }
    return (processor->registers.status != NULL) == (instruction->bits == breakpoint);
}

void begin_host_call(struct processor *processor, const struct instruction *instruction) {
    if (!is_call(processor, instruction)) {
        return;
    }
    struct host_call *call = &processor->call;
    const uint64_t word = processor->word_bytes;
    call->instruction = instruction;
    call->thread = gettid();
    call->operation = (uint32_t)read_register(processor->registers.arguments[0]);
    call->parameter = read_register(processor->registers.arguments[1]);
    for (uint64_t index = 0; index < argument_count(processor, call->operation); index++) {
        call->arguments[index] = peek_number(call->parameter + index * word, word);
    }
    /* A fault must not turn into a command on the host, or remove a file there. */
    if (is_faulty && (call->operation == SYS_SYSTEM || call->operation == SYS_REMOVE ||
                      call->operation == SYS_RENAME)) {
        abort();
    }
}

/* With its closing zero. */
static uint64_t text_size(uint64_t address) {
    uint64_t size = 1;
    while (size < MAX_BYTES && peek_number(address + size - 1, 1) != 0) {
        size++;
    }
    return size;
}

static void report_read(struct processor *processor, uint64_t address, uint64_t size) {
    if (size <= MAX_BYTES) {
        report_hidden(processor, (struct transfer){DERATE_READ, address, size}, false);
    }
}

static void report_write(struct processor *processor, uint64_t address, uint64_t size) {
    if (size <= MAX_BYTES) {
        report_hidden(processor, (struct transfer){DERATE_WRITE, address, size}, true);
    }
}

static void report_buffers(struct processor *processor, const struct host_call *call) {
    const uint64_t *arguments = call->arguments;
    const uint64_t word = processor->word_bytes;
    const uint64_t result = read_register(processor->registers.arguments[0]);
    switch (call->operation) {
    case SYS_OPEN:
        report_read(processor, arguments[0], text_size(arguments[0]));
        break;
    case SYS_WRITEC:
        report_read(processor, call->parameter, 1);
        break;
    case SYS_WRITE0:
        report_read(processor, call->parameter, text_size(call->parameter));
        break;
    case SYS_WRITE:
        report_read(processor, arguments[1], arguments[2]);
        break;
    case SYS_READ:
        /* The result is the number of bytes that were not read. */
        report_write(processor, arguments[1], result < arguments[2] ? arguments[2] - result : 0);
        break;
    case SYS_READC:
        /* QEMU passes the character through the byte below the stack pointer. */
        report_write(processor, read_register(processor->registers.stack_pointer) - 1, 1);
        break;
    case SYS_RENAME:
        report_read(processor, arguments[2], arguments[3] + 1);
        __attribute__((fallthrough));
    case SYS_REMOVE:
    case SYS_SYSTEM:
        report_read(processor, arguments[0], arguments[1] + 1);
        break;
    case SYS_GET_CMDLINE:
        report_write(processor, call->parameter + word, result == 0 ? word : 0);
        __attribute__((fallthrough));
    case SYS_TMPNAM:
        report_write(processor, arguments[0], result == 0 ? text_size(arguments[0]) : 0);
        break;
    case SYS_HEAPINFO:
        report_write(processor, arguments[0], HEAP_WORDS * word);
        break;
    case SYS_ELAPSED:
        report_write(processor, call->parameter, result == 0 ? sizeof(uint64_t) : 0);
        break;
    default:
        break;
    }
}

void end_host_call(struct processor *processor, bool returned) {
    const struct host_call call = processor->call;
    processor->call.instruction = NULL;
    if (architecture == RISCV) {
        const uint64_t size = call.instruction->size;
        report_read(processor, call.instruction->address - size, 3 * size);
    }
    report_read(processor, call.parameter,
                argument_count(processor, call.operation) * processor->word_bytes);
    if (returned) {
        report_buffers(processor, &call);
    }
}
