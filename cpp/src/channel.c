/* Writes records into the ring, for derate.h and for the SystemC probe. */

#include "library.h"

#include <derate.h>
#include <derate/detail/channel.h>

#include <sched.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#if defined(__has_include)
#if __has_include(<sys/single_threaded.h>)
#include <sys/single_threaded.h>
#define SINGLE_THREADED __libc_single_threaded
#endif
#endif
#ifndef SINGLE_THREADED
#define SINGLE_THREADED 0
#endif

enum {
    MAX_TEXT = 1 << 16,
    /* Answers to a request for a probe. */
    ANSWER_PENDING = 0,
    ANSWER_READY = 1
};

static int wait_for_room(struct ring *ring, uint64_t count) {
    for (;;) {
        ring->limit = __atomic_load_n(&ring->tail, __ATOMIC_ACQUIRE) + RING_CAPACITY;
        if (ring->head + count <= ring->limit) {
            return 1;
        }
        if (!derate_pause_briefly()) {
            return 0;
        }
    }
}

/* Appends a record and `length` bytes of text, which fill the records after it. */
static void put(struct ring *ring, const struct derate_record *record, const char *text,
                size_t length) {
    const uint64_t count = 1 + (length + sizeof *record - 1) / sizeof *record;
    if (ring->head + count <= ring->limit || wait_for_room(ring, count)) {
        uint64_t head = ring->head;
        ring->records[head++ % RING_CAPACITY] = *record;
        for (size_t done = 0; done < length; done += sizeof *record) {
            const size_t part = length - done < sizeof *record ? length - done : sizeof *record;
            memcpy(&ring->records[head++ % RING_CAPACITY], text + done, part);
        }
        __atomic_store_n(&ring->head, head, __ATOMIC_RELEASE);
    }
}

/* Up to eight bytes, in the first bytes of a word. A copy of a constant size is one instruction. */
static inline uint64_t word_of(const void *data, uint32_t size) {
    uint64_t word = 0;
    if (size == sizeof(uint32_t)) {
        memcpy(&word, data, sizeof(uint32_t));
    } else if (size == sizeof(uint16_t)) {
        memcpy(&word, data, sizeof(uint16_t));
    } else if (size == 1) {
        memcpy(&word, data, 1);
    } else if (size == sizeof word) {
        memcpy(&word, data, sizeof word);
    } else {
        uint64_t odd = 0;
        memcpy(&odd, data, size);
        word = odd;
    }
    return word;
}

/* Appends a record of any type. `bytes` is its text if its type has one, and otherwise its data. */
static void put_whole(struct ring *ring, const struct derate_record *record, const char *bytes) {
    if (bytes == NULL) {
        put(ring, record, NULL, 0);
    } else if (record->type >= DERATE_RECORD_SOURCE && record->type < DERATE_RECORD_BEGUN_READ) {
        put(ring, record, bytes, record->size);
    } else if (derate_fits_in_record(record)) {
        const struct derate_record packed = derate_packed(*record, word_of(bytes, record->size));
        put(ring, &packed, NULL, 0);
    } else {
        for (size_t done = 0; done < record->size; done += MAX_TEXT) {
            const uint32_t size = record->size - done < MAX_TEXT ? record->size - done : MAX_TEXT;
            const struct derate_record part = {.size = size, .type = DERATE_RECORD_DATA};
            put(ring, &part, bytes + done, size);
        }
        put(ring, record, NULL, 0);
    }
}

/* A Ctrl-C handler that calls exit() re-enters this function, and must not wait for the lock that
 * its own thread holds. */
void derate_append(struct ring *ring, const struct derate_record *record, const void *data) {
    static _Thread_local volatile int inside;
    if (SINGLE_THREADED) {
        put_whole(ring, record, data);
    } else if (!inside) {
        inside = 1;
        while (__atomic_exchange_n(&ring->lock, 1, __ATOMIC_ACQ_REL) != 0) {
            sched_yield();
        }
        put_whole(ring, record, data);
        __atomic_store_n(&ring->lock, 0, __ATOMIC_RELEASE);
        __atomic_signal_fence(__ATOMIC_SEQ_CST);
        inside = 0;
    }
}

void derate_channel_note(struct derate_record record, const char *text) {
    struct ring *ring = derate_claim_ring();
    const int is_understood = record.type < DERATE_RECORD_DATA ||
                              (derate_connection.options & DERATE_OPTION_AUDIT_RECORDS) != 0;
    if (ring != NULL && is_understood) {
        record.size = text == NULL ? record.size : (uint32_t)strnlen(text, MAX_TEXT);
        derate_append(ring, &record, text);
    }
}

uint32_t derate_channel_announce(struct derate_record request) {
    struct ring *ring = derate_mapped_ring();
    const uint32_t number = ring == NULL ? 1 : ring->announced++ % (MAX_NUMBERS - 1) + 1;
    request.type =
        request.type == DERATE_READ ? DERATE_RECORD_BEGUN_READ : DERATE_RECORD_BEGUN_WRITE;
    request.type |= number << DERATE_TYPE_NUMBER_SHIFT;
    derate_channel_note(request, NULL);
    return number;
}

uint32_t derate_channel_source(const char *names, uint32_t flags) {
    struct ring *ring = derate_claim_ring();
    if (ring == NULL) {
        return 0;
    }
    const uint32_t source = __atomic_fetch_add(&ring->sources, 1, __ATOMIC_SEQ_CST);
    const struct derate_record record = {
        .address = flags, .source = source, .type = DERATE_RECORD_SOURCE};
    derate_add_aliases(&record, names);
    derate_add_watches(&record, names);
    derate_add_regions(&record, names);
    derate_channel_note(record, names);
    return source;
}

/* The slow path of derate_channel_access(). */
__attribute__((noinline)) static void send_access(const struct derate_record *record,
                                                  struct access_data data) {
    struct ring *ring = derate_claim_ring();
    if (ring == NULL) {
        derate_note_rejection();
        return;
    }
    const uint64_t stride = derate_connection.fork_stride;
    if (stride != 0 && record->size != 0 && ring->accesses % stride == 0) {
        derate_offer_fork(ring);
    }
    const uint32_t options = derate_connection.options;
    if ((options & DERATE_OPTION_SCRAMBLE) != 0) {
        derate_after_scrambled_access(record);
    }
    derate_append(ring, record, (options & DERATE_OPTION_VALUES) != 0 ? data.bytes : NULL);
    derate_apply_watches(ring, record, data);
    if (derate_connection.counts && record->size != 0) {
        __atomic_add_fetch(&ring->accesses, 1, __ATOMIC_RELAXED);
    }
}

/* Nearly every access needs no lock, no wait and no watch. */
static inline void send_quickly(const struct derate_record *record, const void *data,
                                int is_alone) {
    if (derate_connection.mapped == NULL) {
        return;
    }
    int is_sent = 0;
    if (is_alone && ((derate_connection.options & DERATE_OPTION_VALUES) == 0 || data == NULL)) {
        is_sent = derate_try_append(*record, record->type);
    } else if (is_alone && derate_fits_in_record(record)) {
        is_sent =
            derate_try_append(derate_packed(*record, word_of(data, record->size)), record->type);
    }
    if (!is_sent) {
        send_access(record, (struct access_data){data, 0});
    }
}

void derate_channel_access(const struct derate_record *record, const void *data) {
    send_quickly(record, data, SINGLE_THREADED);
}

void derate_send_access(const struct derate_record *record, const void *data) {
    send_quickly(record, data, 1);
}

uint64_t derate_channel_records(void) {
    const struct ring *ring = derate_connection.mapped;
    return ring == NULL ? 0 : ring->head;
}

void derate_channel_skip_waits(int skips) {
    if (derate_connection.mapped != NULL) {
        derate_connection.mapped->skips_waits = skips;
    }
}

int derate_channel_claim_sockets(void) {
    struct ring *ring = derate_mapped_ring();
    return ring != NULL && __atomic_exchange_n(&ring->sockets_claimed, 1, __ATOMIC_SEQ_CST) == 0;
}

const char *derate_channel_probe_for(const char *library) {
    static char probe[MAX_PATH_BYTES];
    struct ring *ring = derate_claim_ring();
    if (ring == NULL || __atomic_load_n(&ring->sockets_claimed, __ATOMIC_SEQ_CST) != 0) {
        return NULL;
    }
    derate_channel_note((struct derate_record){.type = DERATE_RECORD_LIBRARY}, library);
    while (__atomic_load_n(&ring->answer, __ATOMIC_ACQUIRE) == ANSWER_PENDING &&
           derate_pause_briefly()) {
    }
    return ring->answer == ANSWER_READY && derate_channel_path(probe, "probe.so") ? probe : NULL;
}

int derate_attached(void) { return derate_mapped_ring() != NULL; }

uint32_t derate_memory(const char *name) {
    char line[MAX_PATH_BYTES];
    (void)snprintf(line, sizeof line, "=%s", name == NULL ? "" : name);
    return derate_channel_source(line, 0);
}

void derate_access(uint32_t memory, enum derate_kind kind, uint64_t address, uint32_t size,
                   uint64_t time_ps, const void *data) {
    const struct derate_record record = {time_ps, address, size, memory, 0, (uint32_t)kind};
    if (record.type <= DERATE_LOAD) {
        derate_channel_access(&record, data);
    } else {
        derate_channel_note((struct derate_record){.type = DERATE_RECORD_PROBLEM},
                            "derate_access was given a kind that is no derate_kind");
    }
}

void derate_read(uint32_t memory, enum derate_kind kind, uint64_t address, uint32_t size,
                 uint64_t time_ps, void *data) {
    const struct derate_record record = {time_ps, address, size, memory, 0, (uint32_t)kind};
    if (derate_connection.counts && record.type < DERATE_WRITE) {
        send_access(&record, (struct access_data){data, 1});
    } else {
        derate_access(memory, kind, address, size, time_ps, data);
    }
}

void derate_task(const char *name) {
    derate_channel_note((struct derate_record){.type = DERATE_RECORD_TASK}, name);
}

void derate_mode(const char *name, uint64_t time_ps) {
    derate_channel_note((struct derate_record){.time_ps = time_ps, .type = DERATE_RECORD_MODE},
                        name);
}

void derate_quantum(uint64_t quantum_ps) {
    derate_channel_note(
        (struct derate_record){.time_ps = quantum_ps, .type = DERATE_RECORD_QUANTUM}, NULL);
}

/* Both sides of a fork may come here as they exit, so this call does not decide one. */
void derate_finish(uint64_t time_ps) {
    struct ring *ring = derate_mapped_ring();
    if (derate_channel_is_writer()) {
        derate_channel_note(
            (struct derate_record){.time_ps = time_ps, .type = DERATE_RECORD_FINISH}, NULL);
    } else if (ring != NULL && time_ps > ring->finish_ps) {
        ring->finish_ps = time_ps;
    }
    derate_note_finished();
}
