/* The low-level interface of the channel from a simulator to `derate attach`. It is not part of the
 * stable interface.
 *
 * The channel is a ring buffer of fixed-size records in shared memory. A simulator first registers
 * each *source* of accesses, which is a target socket or a handle from derate_memory(). It then
 * sends a record for each access, and *notes* for everything else, such as a change of task.
 * libderate implements these functions, and derate.h and the SystemC probe are built on them.
 */

#ifndef DERATE_DETAIL_CHANNEL_H
#define DERATE_DETAIL_CHANNEL_H

#include <derate.h>

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A record's type. Types 0 to 3 are accesses, numbered as in `derate_kind`. src/bridge/event.rs
 * decodes the same numbers. */
enum derate_record_type {
    DERATE_RECORD_VALUE = 4,
    DERATE_RECORD_DMI_REFUSED = 5,
    DERATE_RECORD_DMI_GRANTED = 6,
    DERATE_RECORD_FAILED = 7,
    DERATE_RECORD_QUANTUM = 8,
    DERATE_RECORD_FINISH = 9,
    DERATE_RECORD_ELABORATED = 10,
    DERATE_RECORD_UNANSWERED = 11,
    /* A record of the types from 16 to 31 is followed by `size` bytes of text. */
    DERATE_RECORD_SOURCE = 16,
    DERATE_RECORD_PROCESS = 17,
    DERATE_RECORD_TASK = 18,
    DERATE_RECORD_MODE = 19,
    DERATE_RECORD_LIBRARY = 20,
    DERATE_RECORD_PROBLEM = 21,
    /* The types from here on need DERATE_OPTION_AUDIT_RECORDS. This one holds the data, or a part
     * of it, of the next access or sweep. */
    DERATE_RECORD_DATA = 22,
    /* A transaction is in flight beside another. It has a number. */
    DERATE_RECORD_BEGUN_READ = 32,
    DERATE_RECORD_BEGUN_WRITE = 33,
    /* The accesses between these two are those of the transaction whose number is `address`. */
    DERATE_RECORD_ENDING = 34,
    DERATE_RECORD_ENDED = 35,
    /* A process has asked for DMI in vain. `address` is 1 if it has made accesses before. */
    DERATE_RECORD_DMI_ASKED = 36,
    /* What debug transport has found in some bytes. */
    DERATE_RECORD_SWEPT = 37,
    /* At its first access, `address` bytes of the memory numbered `size` were scrambled. */
    DERATE_RECORD_SCRAMBLED = 38,
    /* The simulator calls derate_scramble() for this source, or a socket has had scrambled data
     * written. */
    DERATE_RECORD_SCRAMBLES = 39,
    /* The bytes from `time_ps` to `address` of standard output, or of standard error if `source` is
     * 1, were printed while a target had scrambled data. `size` holds `process` bytes of that data.
     * It holds none for the probe's own transactions. */
    DERATE_RECORD_PRINTED = 40,
    /* A process has read by debug transport, which counts as no access. */
    DERATE_RECORD_DEBUG_READ = 41,
    /* The simulator waits for derate to take note of the last access. See watch.c. */
    DERATE_RECORD_QUESTION = 42,
    /* `size` is a `derate_guest_event`. */
    DERATE_RECORD_GUEST = 43,
    /* The simulator waits to hear whether it may fork. `size` is its socket to derate, and
     * `address` is 1 if it has a child or a timer. */
    DERATE_RECORD_FORK_POINT = 44
};

/* What a program in QEMU has done. `address` holds the detail that each names. */
enum derate_guest_event {
    DERATE_GUEST_RESET = 0,
    /* It has reached the plan's deadline, with this hash of its state. */
    DERATE_GUEST_STOPPED = 1,
    /* It has switched an MMU on, with the instruction at this address. */
    DERATE_GUEST_PAGE_TABLES = 2,
    /* It has stored an address in SRAM to the device register at this address. */
    DERATE_GUEST_DEVICE_POINTER = 3,
    /* A Cortex-M has come to this address with a frame that could not be found. */
    DERATE_GUEST_UNKNOWN_FRAME = 4,
    /* QEMU has ended the run, as it does for a reset with `-no-reboot`. */
    DERATE_GUEST_SHUT_DOWN = 5,
    /* It is stopped in a sleep that has lasted from before the deadline to twice that time. */
    DERATE_GUEST_ASLEEP = 6
};

/* The bits of a record's type above its lowest eight. Data of up to eight bytes takes the place of
 * `size` and `source`. The size less one, and the source, then move here. */
enum derate_type_bits {
    DERATE_TYPE_HAS_DATA = 1 << 8,
    DERATE_TYPE_SIZE_SHIFT = 9,
    /* The number of the source, or of a transaction. */
    DERATE_TYPE_NUMBER_SHIFT = 12
};

/* What derate asks of the whole run. */
enum derate_option {
    /* It understands the records that are newer than version 1 of the ring. */
    DERATE_OPTION_AUDIT_RECORDS = 1,
    /* Send the data of each access. */
    DERATE_OPTION_VALUES = 2,
    /* The run is compared with others, so send the accesses to targets that are not tracked too. */
    DERATE_OPTION_VERIFY = 4,
    DERATE_OPTION_SCRAMBLE = 8,
    /* Take all the steps of scrambling, but with a key that changes nothing. */
    DERATE_OPTION_CONTROL = 16,
    /* Send DERATE_RECORD_PRINTED. */
    DERATE_OPTION_PRINTED = 32,
    /* The run will be killed, so what it prints must not wait in a buffer. */
    DERATE_OPTION_UNBUFFERED = 64
};

/* What derate asks of a memory. */
enum derate_use {
    DERATE_USE_SWEEP = 1,
    DERATE_USE_SCRAMBLE = 2,
    /* Its initial contents may be scrambled by debug transport, or by ordinary transactions. */
    DERATE_USE_DEBUG = 4,
    DERATE_USE_TRANSACTIONS = 8
};

/* What derate_channel_scramble() does to each byte. */
enum derate_step {
    DERATE_STEP_ENCODE = 1,
    /* Takes the key off, if the byte is marked. */
    DERATE_STEP_DECODE = 2,
    /* Notes that the byte is stored scrambled. */
    DERATE_STEP_MARK = 4
};

/* A memory, as one source sees it. */
struct derate_region {
    uint64_t address;
    uint64_t size;
    /* Its position in the platform file. */
    uint32_t memory;
    /* The bytes in each transaction that the probe makes itself. */
    uint32_t word;
    /* `derate_use` bits. */
    uint32_t uses;
};

/* Bits of a source's flags. */
enum derate_source_flag {
    DERATE_SOURCE_SOCKET = 1,
    /* The socket's module forwards transactions to other targets, as a bus does. */
    DERATE_SOURCE_INTERCONNECT = 2,
    /* Transactions from some of the socket's initiators cannot be intercepted. */
    DERATE_SOURCE_PARTIAL = 4,
    /* The source reports accesses that a model makes through a DMI pointer. */
    DERATE_SOURCE_DIRECT = 8,
    /* The socket is not intercepted at all, so its silence means nothing. */
    DERATE_SOURCE_UNWATCHED = 16,
    /* The source is a processor itself. It tells fetches from loads, and sees all its accesses. */
    DERATE_SOURCE_PROCESSOR = 32
};

/* What the platform file asks for a source: to track its accesses, to allow DMI, and to count its
 * debug reads as reads. */
enum derate_wish { DERATE_WISH_TRACK = 1, DERATE_WISH_DMI = 2, DERATE_WISH_DEBUG_READS = 4 };

struct derate_record {
    uint64_t time_ps;
    uint64_t address;
    uint32_t size;
    uint32_t source;
    /* The number of the SystemC process, or 0 for the whole program. */
    uint32_t process;
    uint32_t type;
};

#ifdef __cplusplus
#define DERATE_ASSERT_LAYOUT(CONDITION) static_assert(CONDITION, #CONDITION)
#else
#define DERATE_ASSERT_LAYOUT(CONDITION) _Static_assert(CONDITION, #CONDITION)
#endif

/* src/bridge/ring.rs reads records at these offsets. */
DERATE_ASSERT_LAYOUT(sizeof(struct derate_record) == 32);
DERATE_ASSERT_LAYOUT(offsetof(struct derate_record, time_ps) == 0);
DERATE_ASSERT_LAYOUT(offsetof(struct derate_record, address) == 8);
DERATE_ASSERT_LAYOUT(offsetof(struct derate_record, size) == 16);
DERATE_ASSERT_LAYOUT(offsetof(struct derate_record, source) == 20);
DERATE_ASSERT_LAYOUT(offsetof(struct derate_record, process) == 24);
DERATE_ASSERT_LAYOUT(offsetof(struct derate_record, type) == 28);

/* Returns the `derate_option` bits. */
uint32_t derate_channel_options(void);

/* Returns the `derate_wish` bits for a source. `names` has one line for each socket that leads to
 * the source. A line `=NAME` says that the source is the memory NAME, and `=` alone means all
 * memories. */
uint32_t derate_channel_wishes(const char *names);

/* Registers a source with these names and `derate_source_flag` bits, and returns its number. */
uint32_t derate_channel_source(const char *names, uint32_t flags);

/* Sends an access. `data` holds the bytes written or read, or is NULL. During fault injection, this
 * call may flip bits in the data that a socket has read. */
void derate_channel_access(const struct derate_record *record, const void *data);

/* Sends a record that is not an access. `text` is NULL unless the record's type has text. */
void derate_channel_note(struct derate_record record, const char *text);

/* Tells of a transaction that is in flight, and returns its number, which is never 0. */
uint32_t derate_channel_announce(struct derate_record request);

/* Returns how many records have been sent. */
uint64_t derate_channel_records(void);

/* Returns zero after a fork, until this process has turned out to be the side that reports. */
int derate_channel_is_writer(void);

/* Calls `visit` with each of a source's regions. */
void derate_channel_each_region(uint32_t source,
                                void (*visit)(const struct derate_region *, void *), void *context);

/* Calls `work` in a copy of this process that has no open files, and waits for it. Returns non-zero
 * if `work` did. Whatever else it does, even a crash, leaves this process as it was. */
int derate_channel_in_copy(int (*work)(void *), void *context);

/* In such a copy, sends a record of the type DERATE_RECORD_SWEPT with its data. */
void derate_channel_swept(const struct derate_record *bytes, const void *data);

/* Starts the scrambling of a region's memory. Returns non-zero to the first caller, which must then
 * scramble the initial contents. */
int derate_channel_begin_scrambling(const struct derate_region *region);

/* Does these `derate_step` bits to the data of an access, as far as it lies in a memory that is
 * being scrambled. Returns non-zero if any of it does. */
int derate_channel_scramble(const struct derate_record *access, void *data, uint32_t steps);

/* While `skips` is not zero, a wait for a time returns at once, if the stub has been preloaded. */
void derate_channel_skip_waits(int skips);

/* Returns how many bytes have been printed to standard output or error, if that is a file. */
uint64_t derate_channel_printed(int is_error);

/* Returns non-zero to the first caller in the program, which is then the only one to scan for
 * sockets. */
int derate_channel_claim_sockets(void);

/* Asks derate to build a probe against the SystemC library at this path, and waits for it. Returns
 * the probe's path, or NULL if none is needed or it could not be built. */
const char *derate_channel_probe_for(const char *library);

/* A range of addresses, from `start` up to but not including `end`. */
struct derate_segment {
    uintptr_t start;
    uintptr_t end;
};

/* The loaded ELF segment that holds `address`, or an empty range if none does. */
struct derate_segment derate_channel_segment_of(uintptr_t address);

#ifdef __cplusplus
}
#endif

#endif
