/* The bytes that the plan singles out: to send the values that are written to them, to keep a
 * digest of those, or to inject a fault into what is read from them.
 *
 * Only derate knows which task makes an access, and when a safety mechanism has fired. Where that
 * matters, the simulator asks it a question, and stands still until the reply comes. */

#include "library.h"

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_WATCHES = 1024 };

/* A `w`, `d`, `f`, `g` or `s` line of the plan, as it applies to one source. `kind` is that letter.
 */
struct watch {
    uint32_t source;
    uint32_t number;
    uint64_t address;
    /* For an `f` or `g` line, this holds the bits to flip. */
    uint64_t size;
    uint64_t from;
    char kind;
    /* A socket's read data may be modified; derate_access() takes its data as const. */
    char is_socket;
};

static struct watch watches[MAX_WATCHES];
uint32_t derate_watch_count;

/* A source, as a forked run needs it to take up its own plan. */
struct known_source {
    struct derate_record record;
    struct known_source *next;
    char names[];
};

static struct known_source *known_sources;

static void add_watches(const struct derate_record *source, const char *names) {
    const char is_socket = (char)((source->address & DERATE_SOURCE_SOCKET) != 0);
    for (const char *line = NULL; (line = derate_next_plan_line(line)) != NULL;) {
        uint64_t numbers[4] = {0};
        if (derate_parse_plan_line(line, 'w', names, numbers, 3) ||
            derate_parse_plan_line(line, 'd', names, numbers, 3) ||
            derate_parse_plan_line(line, 's', names, numbers, 3) ||
            derate_parse_plan_line(line, 'f', names, numbers, 4) ||
            derate_parse_plan_line(line, 'g', names, numbers, 4)) {
            const uint32_t slot = __atomic_fetch_add(&derate_watch_count, 1, __ATOMIC_SEQ_CST);
            if (slot >= MAX_WATCHES) {
                __atomic_store_n(&derate_watch_count, MAX_WATCHES, __ATOMIC_SEQ_CST);
                derate_channel_note((struct derate_record){.type = DERATE_RECORD_PROBLEM},
                                    "more than 1024 addresses and sockets are watched");
                return;
            }
            watches[slot] = (struct watch){source->source, (uint32_t)numbers[0], numbers[1],
                                           numbers[2],     numbers[3],           *line,
                                           is_socket};
        }
    }
}

void derate_add_watches(const struct derate_record *source, const char *names) {
    const size_t size = strlen(names) + 1;
    struct known_source *known =
        derate_connection.fork_stride == 0 ? NULL : malloc(sizeof *known + size);
    if (known != NULL) {
        known->record = *source;
        memcpy(known->names, names, size);
        known->next = __atomic_exchange_n(&known_sources, known, __ATOMIC_SEQ_CST);
    }
    add_watches(source, names);
}

void derate_renew_watches(void) {
    derate_watch_count = 0;
    for (const struct known_source *known = known_sources; known != NULL; known = known->next) {
        add_watches(&known->record, known->names);
    }
}

/* Sends the value that a write puts into watched bytes. The record's `address` holds the bytes, and
 * its `size` has a bit for each byte that the write covered. */
static void send_value(struct ring *ring, const struct watch *watch,
                       const struct derate_record *access, const unsigned char *data) {
    struct derate_record value = {.time_ps = access->time_ps,
                                  .source = watch->number,
                                  .process = access->process,
                                  .type = DERATE_RECORD_VALUE};
    for (uint64_t byte = 0; byte < watch->size; byte++) {
        const uint64_t index = watch->address + byte - access->address;
        if (index < access->size) {
            value.address |= (uint64_t)data[index] << (BYTE_BITS * byte);
            value.size |= 1U << byte;
        }
    }
    if (value.size != 0) {
        derate_append(ring, &value, NULL);
    }
}

/* FNV-1a, over the address and value of each byte that a write puts into a watch. */
static void digest(struct ring *ring, const struct watch *watch, const struct derate_record *access,
                   const unsigned char *data) {
    const uint64_t prime = 0x100000001b3;
    for (uint64_t index = 0; index < access->size; index++) {
        const uint64_t offset = access->address + index - watch->address;
        if (offset < watch->size) {
            ring->digest = (ring->digest ^ (offset << BYTE_BITS | data[index]) ^ 1) * prime;
        }
    }
}

int derate_ask(struct ring *ring, const struct derate_record *question) {
    const uint64_t before = __atomic_load_n(&ring->replies, __ATOMIC_ACQUIRE);
    derate_append(ring, question, NULL);
    uint64_t reply = before;
    while (reply == before && derate_pause_briefly()) {
        reply = __atomic_load_n(&ring->replies, __ATOMIC_ACQUIRE);
    }
    return (int)(reply & 1);
}

/* Returns whether the task that has made the last access is to see the fault. */
static int ask(struct ring *ring) {
    return derate_ask(ring, &(struct derate_record){.type = DERATE_RECORD_QUESTION});
}

static void wait_at(struct ring *ring, const struct watch *watch,
                    const struct derate_record *access) {
    if ((access->type >= DERATE_WRITE) == (watch->number != 0) &&
        access->address < watch->address + watch->size &&
        watch->address < access->address + access->size) {
        (void)ask(ring);
    }
}

/* Injects a fault: corrupts each read of the watched byte, until a write overwrites the byte. */
static void flip(struct ring *ring, const struct watch *watch, const struct derate_record *access,
                 struct access_data data) {
    const uint64_t index = watch->address - access->address;
    const uint64_t own = (uint64_t)1 << watch->number;
    if (index >= access->size || ring->accesses < watch->from || (ring->overwritten & own) != 0) {
        return;
    }
    if (access->type >= DERATE_WRITE) {
        ring->overwritten |= own;
    } else if ((watch->is_socket || data.is_mutable) && data.bytes != NULL) {
        if (watch->kind == 'f' || ask(ring)) {
            ((unsigned char *)data.bytes)[index] ^= (unsigned char)watch->size;
        }
        ring->applied++;
    }
}

static void apply_watch(struct ring *ring, const struct watch *watch,
                        const struct derate_record *access, struct access_data data) {
    if (watch->kind == 'f' || watch->kind == 'g') {
        flip(ring, watch, access, data);
    } else if (watch->kind == 's') {
        wait_at(ring, watch, access);
    } else if (data.bytes != NULL && access->type >= DERATE_WRITE) {
        (watch->kind == 'd' ? digest : send_value)(ring, watch, access, data.bytes);
    }
}

static void apply_all(struct ring *ring, const struct derate_record *access,
                      struct access_data data) {
    const uint32_t count = __atomic_load_n(&derate_watch_count, __ATOMIC_ACQUIRE);
    const struct watch *last = NULL;
    for (uint32_t index = 0; index < count && index < MAX_WATCHES; index++) {
        const struct watch *watch = &watches[index];
        /* A source with two names has each watch twice in a row, and two flips would cancel. */
        if (watch->source == access->source &&
            (last == NULL || last->kind != watch->kind || last->address != watch->address ||
             last->size != watch->size)) {
            apply_watch(ring, watch, access, data);
            last = watch;
        }
    }
}

void derate_apply_watches(struct ring *ring, const struct derate_record *access,
                          struct access_data data) {
    const uint64_t question_ps = __atomic_load_n(&ring->question_ps, __ATOMIC_RELAXED);
    if (question_ps != 0 && access->time_ps >= question_ps) {
        (void)ask(ring);
    }
    for (uint32_t done = 0; done < access->size;) {
        const struct derate_record part = derate_home_part(access, done);
        apply_all(
            ring, &part,
            (struct access_data){data.bytes == NULL ? NULL : data.bytes + done, data.is_mutable});
        done += part.size;
    }
}
