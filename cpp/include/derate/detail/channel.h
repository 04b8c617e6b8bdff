/* The low-level interface of the channel from a simulator to `derate attach`. It is not part of the
 * stable interface.
 *
 * The channel is a ring buffer of fixed-size records in shared memory. A simulator first registers
 * each *source* of accesses, which is a target socket or a handle from derate_memory(). It then
 * sends a record for each access, and *notes* for everything else, such as a change of task.
 * src/channel.c implements these functions, and derate.h and the SystemC probe are built on them.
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
    /* A record of the types below is followed by `size` bytes of text. */
    DERATE_RECORD_SOURCE = 16,
    DERATE_RECORD_PROCESS = 17,
    DERATE_RECORD_TASK = 18,
    DERATE_RECORD_MODE = 19,
    DERATE_RECORD_LIBRARY = 20,
    DERATE_RECORD_PROBLEM = 21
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
    DERATE_SOURCE_UNWATCHED = 16
};

/* What the platform file asks for a source: to track its accesses, and to allow DMI. */
enum derate_wish { DERATE_WISH_TRACK = 1, DERATE_WISH_DMI = 2 };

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

/* The loaded ELF segment that holds `address`, or an empty range if none does. It is in the library
 * so that no header needs <link.h>, whose macros would clash with names in a user's code. */
struct derate_segment derate_channel_segment_of(uintptr_t address);

#ifdef __cplusplus
}
#endif

#endif
