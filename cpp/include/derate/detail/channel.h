/* What the SystemC probe needs of the channel, beyond derate.h. No part of the stable interface. */

#ifndef DERATE_DETAIL_CHANNEL_H
#define DERATE_DETAIL_CHANNEL_H

#include <derate.h>

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A record's type. The first four are those of `derate_kind`. */
enum derate_record_type {
    DERATE_RECORD_VALUE = 4,
    DERATE_RECORD_DMI_REFUSED = 5,
    DERATE_RECORD_DMI_GRANTED = 6,
    DERATE_RECORD_FAILED = 7,
    DERATE_RECORD_QUANTUM = 8,
    DERATE_RECORD_FINISH = 9,
    DERATE_RECORD_ELABORATED = 10,
    DERATE_RECORD_UNANSWERED = 11,
    /* From here on, text follows the record. */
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
    /* Its module passes transactions on. */
    DERATE_SOURCE_INTERCONNECT = 2,
    /* Some of its initiators cannot be seen. */
    DERATE_SOURCE_PARTIAL = 4,
    /* Its accesses are those that a model makes through a DMI pointer. */
    DERATE_SOURCE_DIRECT = 8,
    /* Its traffic is not watched at all. */
    DERATE_SOURCE_UNWATCHED = 16
};

/* Bits of what the platform file asks for. */
enum derate_wish { DERATE_WISH_TRACK = 1, DERATE_WISH_DMI = 2 };

struct derate_record {
    uint64_t time_ps;
    uint64_t address;
    uint32_t size;
    uint32_t source;
    /* 0 stands for the whole program. */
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

/* `names` has a line for each socket that leads to the source, and `=NAME` for a memory that the
 * program says it is. `=` alone is all memories. */
uint32_t derate_channel_wishes(const char *names);
uint32_t derate_channel_source(const char *names, uint32_t flags);

/* `data` is what is written or read, or NULL. A campaign may change what a socket has read. */
void derate_channel_access(const struct derate_record *record, const void *data);

/* `text` is for the types that have one. */
void derate_channel_note(struct derate_record record, const char *text);

/* Not zero for the one caller in the program that is to look for sockets. */
int derate_channel_claim_sockets(void);

/* The path of a probe that is built for this SystemC library, or NULL if none is needed. */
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
