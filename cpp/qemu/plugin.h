/* What the files of the QEMU plugin share.
 *
 * derate starts QEMU with `-icount`. So all processors take turns on one thread, each instruction
 * takes the same time, and a run repeats exactly. The plugin reports through libderate's ring:
 *
 *   plugin.c        follows the blocks that QEMU executes, and reports fetches, loads and stores
 *   instructions.c  recognises the few instructions that need more than that
 *   processor.c     reads a processor's registers and its view of memory
 *   memories.c      knows where the platform's SRAM lies, and sweeps it for the audit
 *   exceptions.c    reports the frames and vectors of a Cortex-M
 *   semihosting.c   reports what the host reads and writes in a call
 *   flips.c         inverts bits, for fault injection and for verification
 *   exports.c       finds the functions of QEMU that version 4 of its interface lacks */

#ifndef DERATE_QEMU_PLUGIN_H
#define DERATE_QEMU_PLUGIN_H

#include "../src/library.h"
#include "interface.h"

#include <derate.h>

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#pragma GCC visibility push(hidden)

enum { MAX_PROCESSORS = 64, MAX_NESTING = 256, MAX_CONTROLS = 12, HOST_ARGUMENTS = 4 };
enum { PAGE_BYTES = 1024 };

enum architecture { ARM, AARCH64, RISCV };

/* The kinds from SLEEP on leave something to do once the instruction has been executed. */
enum instruction_kind {
    ORDINARY,
    /* A Thumb branch with a fixed target, which is no call. */
    DIRECT_BRANCH,
    /* RISC-V's return from a trap. */
    TRAP_RETURN,
    /* The processor may sleep after it. */
    SLEEP,
    /* It may switch address translation on. */
    MMU_CONTROL,
    HOST_CALL,
    /* A call of Arm's power interface, if QEMU itself plays the firmware. */
    FIRMWARE_CALL,
    /* A Cortex-M leaves its secure state, and stacks more than a frame. */
    SECURE_EXIT
};

struct instruction {
    uint64_t address;
    uint64_t physical;
    uint32_t bits;
    uint8_t size;
    uint8_t kind;
    /* Whether each of its fetches is reported. Otherwise only a jump to it is. */
    bool is_reported;
};

/* Instructions that QEMU has translated together. */
struct block {
    struct block *older;
    uint32_t count;
    /* Whether none of them is reported by itself. */
    bool is_plain;
    /* Its `count` if it is plain and leaves nothing to do at its end, and otherwise 0. */
    uint32_t quiet_count;
    /* The address after its last instruction. */
    uint64_t end;
    /* Where its last instruction has been seen to branch to. */
    uint64_t targets[2];
    struct instruction at[];
};

/* A semihosting call that the host has yet to carry out. */
struct host_call {
    const struct instruction *instruction;
    /* The thread of QEMU on which it was made. */
    int thread;
    uint64_t operation;
    uint64_t parameter;
    uint64_t arguments[HOST_ARGUMENTS];
};

/* QEMU's handles of some registers, or NULL for those that a processor lacks. */
struct registers {
    /* The first two arguments of a call. */
    void *arguments[2];
    void *stack_pointer;
    /* Only a Cortex-M has these. */
    void *link;
    void *status;
    void *control;
    void *process_stack;
    /* The registers that switch address translation on. */
    void *mmu_controls[MAX_CONTROLS];
};

struct active_exception {
    uint32_t number;
    uint64_t frame;
};

struct processor {
    /* Its number, its source of accesses, and that of the samples of its registers. */
    uint32_t number;
    uint32_t source;
    uint32_t register_source;
    /* The number of its `active` exceptions. */
    uint32_t depth;
    /* QEMU's own object for it, or NULL if that is not known. */
    void *state;
    struct registers registers;
    /* All its registers, of which the general ones come first. */
    const struct register_entry *general;
    uint32_t register_count;
    uint32_t word_bytes;
    bool has_started;
    /* Whether it has an MMU, and whether that has ever been on. */
    bool has_mmu;
    bool translates;
    uint64_t reset_address;
    /* The last instruction that it has begun, and that one's block. */
    const struct instruction *last;
    struct block *last_block;
    /* The number of the instruction at which its registers are next sampled. */
    uint64_t next_sample;
    struct host_call call;
    /* A Cortex-M's, the running one last. */
    struct active_exception active[MAX_NESTING];
};

/* Some bytes, and what is done to them. */
struct transfer {
    enum derate_kind kind;
    uint64_t address;
    uint64_t size;
};

/* plugin.c */

extern enum architecture architecture;
extern struct processor processors[MAX_PROCESSORS];

/* The time of the instruction that is being executed. */
uint64_t now_ps(void);

/* Reports an access of the running processor that no callback shows, at a virtual address. */
void report_hidden(struct processor *processor, struct transfer transfer, bool with_values);

/* Sends a record of the type DERATE_RECORD_GUEST. */
void report_guest(enum derate_guest_event event, uint64_t detail);

/* Ends QEMU, after telling derate why it cannot go on. */
__attribute__((noreturn)) void give_up(const char *problem);

/* instructions.c */

enum instruction_kind classify(const struct instruction *instruction);

/* processor.c */

/* Looks at the running processor for the first time, and announces it to derate. */
void start_processor(struct processor *processor);

uint64_t read_register(void *handle);
uint64_t general_register(const struct processor *processor, uint64_t number);

/* Reads the running processor's memory at a virtual address. The bytes last until the next call.
 * Returns NULL if there are none. */
const unsigned char *peek(uint64_t address, size_t size);

/* The same for a little-endian number, which is 0 if it cannot be read. */
uint64_t peek_number(uint64_t address, size_t size);

bool is_mmu_on(const struct processor *processor);

/* Adds the running processor's registers to a hash, all but its program counter and its system
 * registers. */
uint64_t digest_registers(uint64_t hash, const struct processor *processor);

/* The bytes in a processor's general registers, as they lie in the memory that stands for them. */
struct transfer register_file(const struct processor *processor);

/* memories.c */

void read_ranges(void);

struct range {
    uint64_t address;
    uint64_t size;
};

/* The memory at an address, if it has upsets or lies behind a cache. Otherwise an empty range. */
struct range exposed_range(uint64_t physical);

/* Sends the contents of the memories that the audit asks for. */
void sweep(const struct processor *processor);

uint64_t digest_word(uint64_t hash, uint64_t word);
uint64_t digest_bytes(uint64_t hash, const void *bytes, size_t size);

/* Adds every exposed byte to a hash. */
uint64_t digest_memories(uint64_t hash, const struct processor *processor);

/* exceptions.c */

/* Reports what a Cortex-M reads as it leaves reset. */
void report_reset(struct processor *processor);

/* Reports any entry or return that has brought a Cortex-M to an address. Returns whether one has.
 */
bool follow_exceptions(struct processor *processor, uint64_t address);

/* semihosting.c */

void begin_host_call(struct processor *processor, const struct instruction *instruction);

/* Reports the accesses of the last call. One that ends the program has not `returned`. */
void end_host_call(struct processor *processor, bool returned);

/* flips.c */

/* The number of accesses after which the next flip is due. */
extern uint64_t next_flip;

/* Whether this run has any flip. */
extern bool is_faulty;

void read_flips(void);

/* Makes the flips that are due after so many accesses. `first` is the run's first block if that has
 * yet to be executed, and otherwise NULL. */
void apply_flips(uint64_t accesses, const struct block *first);

/* exports.c. Each gives up if QEMU lacks what it needs, unless it says otherwise. */

uint64_t virtual_clock_ns(void);
bool has_clock(void);

/* The running processor's own object, or NULL if that cannot be found. */
void *running_state(void);

unsigned running_processor(void);

/* Where in a processor's object QEMU keeps the data of an access. Call it from that access's
 * callback, and only if the object is known. */
size_t find_value_offset(uint32_t access);

/* Has QEMU show this processor's registers from now on, where its object is known. The run cannot
 * go on after that. */
void pretend_running(const struct processor *processor);

/* Has the processors' thread make a call at this time of QEMU's clock, even if they all sleep. It
 * replaces any earlier alarm, and does nothing if QEMU lacks the means. */
void set_alarm(uint64_t time_ns, void (*call)(void *));

/* Wakes QEMU's main loop now and then, since that moves the clock on in sleep. It is not always
 * woken when the last of several processors falls asleep. `context` is unused. */
void keep_clock_going(void *context);

/* The physical address that the running processor has for a virtual one. */
uint64_t translate(uint64_t address);
bool can_translate(void);

/* Reads or writes memory as a debugger does, at the physical addresses of a processor. */
void move_physical(const struct processor *processor, struct transfer transfer, void *data);
bool can_move_physical(void);

void write_register(const struct processor *processor, int number, uint64_t value);

/* Gives up unless memory and registers can be written. */
void require_writing(void);

#pragma GCC visibility pop

#endif
