/* The simulator's end of the channel to `derate attach`; src/bridge/ring.rs is the other end.
 *
 * The environment variable DERATE_CHANNEL names a folder with two files.
 *
 * `ring` is a ring buffer of records, which both programs map. The simulator writes at its head,
 * and waits while it is full. derate reads at its tail. No record is lost, however the simulator
 * ends.
 *
 * `plan` tells the simulator what derate wants, one request on each line. NAME selects sources.
 *
 *   t WISHES NAME                    track them; WISHES holds `derate_wish` bits
 *   w NUMBER ADDRESS SIZE NAME       send the values that are written to these bytes
 *   c                                count accesses; the first line, during fault injection
 *   d 0 ADDRESS SIZE NAME            keep a digest of what is written to these bytes
 *   f NUMBER ADDRESS BITS FROM NAME  flip BITS in each read of this byte, from access number FROM
 *                                    until the byte is written
 *
 * Users' programs link this code in, so version 1 of the layout must never change. One process may
 * hold several copies of the code, so all state that the copies share lies in the mapping. */

#include <derate.h>
#include <derate/detail/channel.h>

#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <pthread.h>
#include <sched.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <unistd.h>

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
    VERSION = 1,
    CAPACITY = 1 << 16,
    CACHE_LINE = 64,
    MAX_TEXT = 1 << 16,
    MAX_PATH_BYTES = 4096,
    MAX_WATCHES = 1024,
    PAUSE_US = 100,
    /* How many records ahead to prefetch. Their cache lines were last used by the reader's core. */
    PREFETCH_DISTANCE = 16,
    DECIMAL = 10,
    BYTE_BITS = 8,
    /* Answers to a request for a probe. */
    ANSWER_PENDING = 0,
    ANSWER_READY = 1
};

/* The contents of the file `ring`. The head and the tail have a cache line each, because different
 * processes write them. */
/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding) */
struct ring {
    uint32_t version;
    /* The id of the one process that may write records. */
    int32_t owner;
    /* How many other processes have tried to. */
    uint32_t rejected_writers;
    /* The number of sources registered so far. */
    uint32_t sources;
    uint32_t sockets_claimed;
    /* derate's answer to a request for a probe. */
    uint32_t answer;
    /* The number of records written so far. `tail` is the number read. */
    _Alignas(CACHE_LINE) uint64_t head;
    /* The head may advance to here before the writer has to read the tail again. */
    uint64_t limit;
    uint32_t lock;
    /* For fault injection: the number of accesses, the digest of the outputs, the number of reads
     * that were corrupted, and a bit for each faulty byte that has been overwritten. */
    _Alignas(sizeof(uint64_t)) uint64_t accesses;
    uint64_t digest;
    uint64_t applied;
    uint64_t overwritten;
    _Alignas(CACHE_LINE) uint64_t tail;
    _Alignas(CACHE_LINE) struct derate_record records[CAPACITY];
};

/* src/bridge/ring.rs maps the same bytes. */
DERATE_ASSERT_LAYOUT(offsetof(struct ring, version) == 0);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, owner) == 4);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, rejected_writers) == 8);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, sources) == 12);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, sockets_claimed) == 16);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, answer) == 20);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, head) == 64);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, limit) == 72);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, lock) == 80);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, accesses) == 88);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, digest) == 96);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, applied) == 104);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, overwritten) == 112);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, tail) == 128);
DERATE_ASSERT_LAYOUT(offsetof(struct ring, records) == 192);
DERATE_ASSERT_LAYOUT(sizeof(struct ring) == 192 + 65536 * 32);

/* A `w`, `d` or `f` line of the plan, as it applies to one source. `kind` is that letter. */
struct watch {
    uint32_t source;
    uint32_t number;
    uint64_t address;
    /* For an `f` line, this holds the bits to flip. */
    uint64_t size;
    uint64_t from;
    char kind;
    /* Only a socket's read data may be modified; derate_access() takes its data as const. */
    char is_socket;
};

static struct {
    pthread_once_t once;
    struct ring *ring;
    /* In a forked child, its parent's ring, until the child has tried to report. */
    struct ring *inherited;
    char ring_path[MAX_PATH_BYTES];
    char *plan;
    struct watch watches[MAX_WATCHES];
    uint32_t watch_count;
    int counting;
    char probe[MAX_PATH_BYTES];
} channel = {.once = PTHREAD_ONCE_INIT};

/* Writes the path of a file in the channel's folder to `path`, which has MAX_PATH_BYTES. Returns
 * zero if there is no channel, or the path is too long. */
static int channel_path(char *path, const char *name) {
    const char *folder = getenv("DERATE_CHANNEL");
    return folder != NULL && snprintf(path, MAX_PATH_BYTES, "%s/%s", folder, name) < MAX_PATH_BYTES;
}

static char *read_plan(void) {
    char path[MAX_PATH_BYTES];
    FILE *file = channel_path(path, "plan") ? fopen(path, "re") : NULL;
    char *text = NULL;
    size_t room = 0;
    if (file != NULL) {
        if (getdelim(&text, &room, '\0', file) < 0) {
            free(text);
            text = NULL;
        }
        (void)fclose(file);
    }
    return text;
}

/* A child of the simulator must not write into its parent's ring. */
static void detach_child(void) {
    channel.inherited = channel.ring != NULL ? channel.ring : channel.inherited;
    channel.ring = NULL;
}

static void connect_once(void) {
    char *path = channel.ring_path;
    const int file = channel_path(path, "ring") ? open(path, O_RDWR | O_CLOEXEC) : -1;
    if (file < 0) {
        return;
    }
    struct ring *ring = mmap(NULL, sizeof *ring, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    if (ring == MAP_FAILED || ring->version != VERSION) {
        return;
    }
    int32_t owner = 0;
    if (!__atomic_compare_exchange_n(&ring->owner, &owner, getpid(), 0, __ATOMIC_SEQ_CST,
                                     __ATOMIC_SEQ_CST) &&
        owner != getpid()) {
        __atomic_add_fetch(&ring->rejected_writers, 1, __ATOMIC_SEQ_CST);
        return;
    }
    channel.plan = read_plan();
    channel.counting = channel.plan != NULL && channel.plan[0] == 'c';
    channel.ring = ring;
    pthread_atfork(NULL, NULL, detach_child);
}

static struct ring *connected_ring(void) {
    pthread_once(&channel.once, connect_once);
    return channel.ring;
}

/* derate holds a file lock on the ring while it runs. We test that lock, because derate's process
 * id would mean nothing inside a container. */
static int reader_has_gone(void) {
    const int file = open(channel.ring_path, O_RDONLY | O_CLOEXEC);
    if (file < 0) {
        return errno == ENOENT;
    }
    const int unlocked = flock(file, LOCK_SH | LOCK_NB) == 0;
    close(file);
    return unlocked;
}

/* Sleeps briefly. Returns zero if the reader has gone, after which the simulator runs on by itself.
 */
static int pause_briefly(void) {
    const int saved_errno = errno;
    usleep(PAUSE_US);
    if (reader_has_gone()) {
        channel.ring = NULL;
    }
    errno = saved_errno;
    return channel.ring != NULL;
}

static int wait_for_room(struct ring *ring, uint64_t count) {
    for (;;) {
        ring->limit = __atomic_load_n(&ring->tail, __ATOMIC_ACQUIRE) + CAPACITY;
        if (ring->head + count <= ring->limit) {
            return 1;
        }
        if (!pause_briefly()) {
            return 0;
        }
    }
}

/* Appends a record and `length` bytes of text, which fill the records after it. */
static void append(struct ring *ring, const struct derate_record *record, const char *text,
                   size_t length) {
    const uint64_t count = 1 + (length + sizeof *record - 1) / sizeof *record;
    if (ring->head + count <= ring->limit || wait_for_room(ring, count)) {
        uint64_t head = ring->head;
        ring->records[head++ % CAPACITY] = *record;
        for (size_t done = 0; done < length; done += sizeof *record) {
            const size_t part = length - done < sizeof *record ? length - done : sizeof *record;
            memcpy(&ring->records[head++ % CAPACITY], text + done, part);
        }
        __atomic_store_n(&ring->head, head, __ATOMIC_RELEASE);
    }
}

/* Appends under the lock. A Ctrl-C handler that calls exit() re-enters this function, and must not
 * wait for the lock that its own thread holds. */
static void append_locked(struct ring *ring, const struct derate_record *record, const char *text,
                          size_t length) {
    static _Thread_local volatile int inside;
    if (SINGLE_THREADED) {
        append(ring, record, text, length);
    } else if (!inside) {
        inside = 1;
        while (__atomic_exchange_n(&ring->lock, 1, __ATOMIC_ACQ_REL) != 0) {
            sched_yield();
        }
        append(ring, record, text, length);
        __atomic_store_n(&ring->lock, 0, __ATOMIC_RELEASE);
        __atomic_signal_fence(__ATOMIC_SEQ_CST);
        inside = 0;
    }
}

void derate_channel_note(struct derate_record record, const char *text) {
    struct ring *ring = connected_ring();
    if (ring != NULL) {
        const size_t length = text == NULL ? 0 : strnlen(text, MAX_TEXT);
        record.size = (uint32_t)length;
        append_locked(ring, &record, text, length);
    }
}

static const char *next_line(const char *line) {
    const char *end = strchr(line, '\n');
    return end == NULL || end[1] == '\0' ? NULL : end + 1;
}

/* Whether `wanted`, a NAME in the plan, selects a source with these `names`. It does if it equals
 * one of them, is the parent module of one, or is `*`. */
/* NOLINTNEXTLINE(bugprone-easily-swappable-parameters) */
static int names_match(const char *wanted, const char *names) {
    const size_t length = strcspn(wanted, "\n");
    for (const char *name = names; name != NULL; name = next_line(name)) {
        const size_t own = strcspn(name, "\n");
        if (own >= length && strncmp(name, wanted, length) == 0 &&
            (own == length ||
             (name[length] == '.' && memchr(name + length + 1, '.', own - length - 1) == NULL))) {
            return 1;
        }
    }
    return length == 1 && wanted[0] == '*';
}

/* Whether a line of the plan has this kind and applies to `names`; if so, reads its numbers. */
static int parse_plan_line(const char *line, char kind, const char *names, uint64_t *numbers,
                           int count) {
    if (*line++ != kind) {
        return 0;
    }
    for (int index = 0; index < count; index++) {
        char *end = NULL;
        numbers[index] = strtoull(line, &end, DECIMAL);
        line = end;
    }
    return names_match(line + 1, names);
}

uint32_t derate_channel_wishes(const char *names) {
    uint32_t all = 0;
    for (const char *line = connected_ring() ? channel.plan : NULL; line != NULL;
         line = next_line(line)) {
        uint64_t wishes = 0;
        all |= parse_plan_line(line, 't', names, &wishes, 1) ? (uint32_t)wishes : 0;
    }
    return all;
}

uint32_t derate_channel_source(const char *names, uint32_t flags) {
    struct ring *ring = connected_ring();
    if (ring == NULL) {
        return 0;
    }
    const uint32_t source = __atomic_fetch_add(&ring->sources, 1, __ATOMIC_SEQ_CST);
    for (const char *line = channel.plan; line != NULL; line = next_line(line)) {
        uint64_t numbers[4] = {0};
        if (parse_plan_line(line, 'w', names, numbers, 3) ||
            parse_plan_line(line, 'd', names, numbers, 3) ||
            parse_plan_line(line, 'f', names, numbers, 4)) {
            const uint32_t slot = __atomic_fetch_add(&channel.watch_count, 1, __ATOMIC_SEQ_CST);
            if (slot >= MAX_WATCHES) {
                __atomic_store_n(&channel.watch_count, MAX_WATCHES, __ATOMIC_SEQ_CST);
                derate_channel_note((struct derate_record){.type = DERATE_RECORD_PROBLEM},
                                    "more than 1024 addresses and sockets are watched");
                break;
            }
            channel.watches[slot] = (struct watch){source,
                                                   (uint32_t)numbers[0],
                                                   numbers[1],
                                                   numbers[2],
                                                   numbers[3],
                                                   *line,
                                                   (char)((flags & DERATE_SOURCE_SOCKET) != 0)};
        }
    }
    const struct derate_record record = {
        .address = flags, .source = source, .type = DERATE_RECORD_SOURCE};
    derate_channel_note(record, names);
    return source;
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
        append_locked(ring, &value, NULL, 0);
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

/* Injects a fault: corrupts each read of the watched byte, until a write overwrites the byte. */
static void flip(struct ring *ring, const struct watch *watch, const struct derate_record *access,
                 const void *data) {
    const uint64_t index = watch->address - access->address;
    const uint64_t own = (uint64_t)1 << watch->number;
    if (index >= access->size || ring->accesses < watch->from || (ring->overwritten & own) != 0) {
        return;
    }
    if (access->type >= DERATE_WRITE) {
        ring->overwritten |= own;
    } else if (watch->is_socket && data != NULL) {
        ((unsigned char *)data)[index] ^= (unsigned char)watch->size;
        ring->applied++;
    }
}

static void apply_watch(struct ring *ring, const struct watch *watch,
                        const struct derate_record *access, const void *data) {
    if (watch->kind == 'f') {
        flip(ring, watch, access, data);
    } else if (data != NULL && access->type >= DERATE_WRITE) {
        (watch->kind == 'd' ? digest : send_value)(ring, watch, access, data);
    }
}

/* The slow path of derate_channel_access(), which takes the lock, waits for room and applies
 * watches. */
__attribute__((noinline)) static void send_access(const struct derate_record *record,
                                                  const void *data) {
    struct ring *ring = channel.ring;
    if (ring == NULL) {
        struct ring *parents = __atomic_exchange_n(&channel.inherited, NULL, __ATOMIC_RELAXED);
        if (parents != NULL) {
            __atomic_add_fetch(&parents->rejected_writers, 1, __ATOMIC_SEQ_CST);
        }
        return;
    }
    append_locked(ring, record, NULL, 0);
    const uint32_t count = __atomic_load_n(&channel.watch_count, __ATOMIC_ACQUIRE);
    const struct watch *last = NULL;
    for (uint32_t index = 0; index < count && index < MAX_WATCHES; index++) {
        const struct watch *watch = &channel.watches[index];
        /* A source with two names has each watch twice in a row, and two flips would cancel. */
        if (watch->source == record->source &&
            (last == NULL || last->kind != watch->kind || last->address != watch->address ||
             last->size != watch->size)) {
            apply_watch(ring, watch, record, data);
            last = watch;
        }
    }
    if (channel.counting && record->size != 0) {
        __atomic_add_fetch(&ring->accesses, 1, __ATOMIC_RELAXED);
    }
}

/* Nearly every access needs no lock, no wait and no watch. That fast path makes no function call.
 */
void derate_channel_access(const struct derate_record *record, const void *data) {
    struct ring *ring = channel.ring;
    if (ring == NULL && channel.inherited == NULL) {
        return;
    }
    if (ring == NULL || !SINGLE_THREADED || ring->head >= ring->limit || channel.counting ||
        (record->type >= DERATE_WRITE && channel.watch_count != 0)) {
        send_access(record, data);
        return;
    }
    const uint64_t head = ring->head;
    __builtin_prefetch(&ring->records[(head + PREFETCH_DISTANCE) % CAPACITY], 1);
    ring->records[head % CAPACITY] = *record;
    __atomic_store_n(&ring->head, head + 1, __ATOMIC_RELEASE);
}

int derate_channel_claim_sockets(void) {
    struct ring *ring = connected_ring();
    return ring != NULL && __atomic_exchange_n(&ring->sockets_claimed, 1, __ATOMIC_SEQ_CST) == 0;
}

const char *derate_channel_probe_for(const char *library) {
    struct ring *ring = connected_ring();
    if (ring == NULL || __atomic_load_n(&ring->sockets_claimed, __ATOMIC_SEQ_CST) != 0) {
        return NULL;
    }
    derate_channel_note((struct derate_record){.type = DERATE_RECORD_LIBRARY}, library);
    while (__atomic_load_n(&ring->answer, __ATOMIC_ACQUIRE) == ANSWER_PENDING && pause_briefly()) {
    }
    return ring->answer == ANSWER_READY && channel_path(channel.probe, "probe.so") ? channel.probe
                                                                                   : NULL;
}

struct segment_search {
    uintptr_t address;
    struct derate_segment found;
};

static int find_segment(struct dl_phdr_info *object, size_t size, void *data) {
    (void)size;
    struct segment_search *search = data;
    for (int index = 0; index < object->dlpi_phnum; index++) {
        const ElfW(Phdr) *header = &object->dlpi_phdr[index];
        const uintptr_t start = object->dlpi_addr + header->p_vaddr;
        if (header->p_type == PT_LOAD && search->address - start < header->p_memsz) {
            search->found = (struct derate_segment){start, start + header->p_memsz};
            return 1;
        }
    }
    return 0;
}

struct derate_segment derate_channel_segment_of(uintptr_t address) {
    struct segment_search search = {.address = address};
    dl_iterate_phdr(find_segment, &search);
    return search.found;
}

int derate_attached(void) { return connected_ring() != NULL; }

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

void derate_finish(uint64_t time_ps) {
    derate_channel_note((struct derate_record){.time_ps = time_ps, .type = DERATE_RECORD_FINISH},
                        NULL);
}
