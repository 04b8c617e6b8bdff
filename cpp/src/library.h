/* What the files of libderate share. Users see none of it.
 *
 * The environment variable DERATE_CHANNEL names a folder with two files: `ring` (see ring.h), and
 * `plan` (see plan.c), which says what derate wants. */

#ifndef DERATE_LIBRARY_H
#define DERATE_LIBRARY_H

#include "ring.h"

#include <derate/detail/channel.h>

#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <sys/types.h>

#pragma GCC visibility push(hidden)

enum { MAX_PATH_BYTES = 4096, BYTE_BITS = 8 };

/* connection.c */

struct connection {
    /* The ring, while this process may write to it. */
    struct ring *ring;
    /* The ring, for as long as derate listens. */
    struct ring *mapped;
    char *plan;
    /* The plan's `derate_option` bits. */
    uint32_t options;
    /* Whether the plan asks for the accesses to be counted. */
    int counts;
    /* Whether it asks neither for that nor for scrambling. */
    int only_listens;
    /* The accesses from one fork point to the next, or 0 for none. */
    uint64_t fork_stride;
};

extern struct connection derate_connection;

/* The ring, or NULL if derate does not listen. */
struct ring *derate_mapped_ring(void);

/* The ring, if this process may write to it. That decides a fork in its favour, if it can. */
struct ring *derate_claim_ring(void);

/* Tells derate, once, that this process has made accesses which it may not write. */
void derate_note_rejection(void);

/* Tells derate that the simulation has reached its end, if this process is the one that reports. */
void derate_note_finished(void);

/* Sleeps briefly. Returns zero if derate has gone, after which the simulator runs on by itself. */
int derate_pause_briefly(void);

/* Writes the path of a file in the channel's folder to `path`, which has MAX_PATH_BYTES. Returns
 * zero if there is no channel, or the path is too long. */
int derate_channel_path(char *path, const char *name);

/* plan.c */

/* Reads the plan into the connection. */
void derate_read_plan(void);

/* The line of the plan after `line`, or the first if that is NULL. */
const char *derate_next_plan_line(const char *line);

/* Whether a line of the plan has this kind and applies to `names`; if so, reads its numbers. */
int derate_parse_plan_line(const char *line, char kind, const char *names, uint64_t *numbers,
                           int count);

/* alias.c */

/* Takes up the plan's aliases for a new source. */
void derate_add_aliases(const struct derate_record *source, const char *names);

/* The bytes of an access after the `skipped` ones, at their home address, and as far as those
 * addresses are consecutive. */
struct derate_record derate_home_part(const struct derate_record *access, uint32_t skipped);

/* channel.c */

/* Appends a record, after the `data` of an access or a sweep unless that is NULL. */
void derate_append(struct ring *ring, const struct derate_record *record, const void *data);

/* Does what derate_channel_access() does, in a program of which only one thread reports. */
void derate_send_access(const struct derate_record *record, const void *data);

/* watch.c */

extern uint32_t derate_watch_count;

/* Takes up the plan's watches for a new source. */
void derate_add_watches(const struct derate_record *source, const char *names);

/* Drops all watches, and takes up the plan's for each source so far. */
void derate_renew_watches(void);

/* The data of an access, and whether a fault may change it whatever its source. */
struct access_data {
    const unsigned char *bytes;
    int is_mutable;
};

/* Applies the watches of an access's source to it. */
void derate_apply_watches(struct ring *ring, const struct derate_record *access,
                          struct access_data data);

/* Sends a record, and waits for derate's answer, which is 0 or 1. */
int derate_ask(struct ring *ring, const struct derate_record *question);

/* fork.c */

/* Leaves a copy of the process behind, if derate agrees. In each run that is forked from that copy,
 * it returns once more. */
void derate_offer_fork(struct ring *ring);

/* process.c */

/* Forks, with no handler of the program running for that or for the child's end. */
pid_t derate_clone(void);

/* Makes private each writable mapping that is shared with a file, so that no scrambled byte reaches
 * the file. Returns zero if one is left. */
int derate_unshare_files(void);

/* region.c */

/* Takes up the plan's regions for a new source. */
void derate_add_regions(const struct derate_record *source, const char *names);

/* In a scrambled run, notes that an access has taken effect. */
void derate_after_scrambled_access(const struct derate_record *access);

/* The path that nearly every access takes. It is here so that QEMU's plugin can inline it too. */

enum {
    /* How many records ahead to prefetch. Their cache lines were last used by the reader's core. */
    PREFETCH_DISTANCE = 16,
    /* The sources and transactions whose numbers fit into a record's type. */
    MAX_NUMBERS = 1 << (32 - DERATE_TYPE_NUMBER_SHIFT)
};

/* Unless it may assume a recent processor, a compiler for x86-64 fetches the line only to share it.
 * The store would then still have to take it from the reader. Older ones ignore PREFETCHW. */
static inline void derate_prefetch_for_write(const struct derate_record *record) {
#ifdef __x86_64__
    __asm__("prefetchw %0" : : "m"(*record));
#else
    __builtin_prefetch(record, 1);
#endif
}

static inline int derate_fits_in_record(const struct derate_record *access) {
    return access->size - 1 < sizeof(uint64_t) && access->source < MAX_NUMBERS;
}

/* An access whose data takes the place of its size and source. `word` has that data in its first
 * bytes, and zeros in the rest. */
static inline struct derate_record derate_packed(struct derate_record access, uint64_t word) {
    uint32_t halves[2];
    memcpy(halves, &word, sizeof halves);
    access.type |= DERATE_TYPE_HAS_DATA | (access.size - 1) << DERATE_TYPE_SIZE_SHIFT |
                   access.source << DERATE_TYPE_NUMBER_SHIFT;
    access.size = halves[0];
    access.source = halves[1];
    return access;
}

/* Appends the record of an access of this kind, from the only thread that reports. Returns zero,
 * and does nothing, if that would take a wait, a count or a watch. */
static inline int derate_try_append(struct derate_record record, uint32_t kind) {
    struct ring *ring = derate_connection.ring;
    if (ring == NULL || ring->head >= ring->limit || !derate_connection.only_listens ||
        (derate_watch_count != 0 && kind >= DERATE_WRITE)) {
        return 0;
    }
    const uint64_t head = ring->head;
    struct derate_record *place = &ring->records[head % RING_CAPACITY];
    derate_prefetch_for_write(&ring->records[(head + PREFETCH_DISTANCE) % RING_CAPACITY]);
    *place = record;
    __atomic_store_n(&ring->head, head + 1, __ATOMIC_RELEASE);
    return 1;
}

#pragma GCC visibility pop

#endif
