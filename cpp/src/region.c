/* Where each source sees each memory, and the scrambling of what is stored there.
 *
 * In a scrambled run, each byte is stored XORed with a key that depends on its address, and is
 * never zero. The key is taken off again on the way out. A model that reads the memory by another
 * way gets wrong data, and so the program behaves differently. A byte that could not be scrambled
 * at the start stays plain until it is written, so each byte has a mark that tells which it is. */

#include "library.h"

#include <derate.h>

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

enum { MAX_MEMORIES = 1024, REGION_NUMBERS = 5, KEYS = 255, KEY_SHIFT = 40, MEMORY_SHIFT = 48 };

struct region {
    struct derate_region is;
    uint32_t source;
    int is_socket;
    /* Whether derate has had DERATE_RECORD_SCRAMBLES for it. */
    int is_reported;
    struct region *next;
};

struct memory {
    /* A bit for each byte that is stored scrambled, and how many are set. */
    unsigned char *marks;
    uint64_t marked;
    /* Whether a socket has begun to scramble it, and whether the program has accessed it. */
    int has_begun;
    int is_in_use;
};

static struct region *regions;
static struct memory memories[MAX_MEMORIES];

static int has_region(uint32_t source, const struct derate_region *wanted) {
    const struct region *region = regions;
    while (region != NULL && (region->source != source || region->is.memory != wanted->memory)) {
        region = region->next;
    }
    return region != NULL;
}

void derate_add_regions(const struct derate_record *source, const char *names) {
    const int is_socket = (source->address & DERATE_SOURCE_SOCKET) != 0;
    const int has_use = is_socket || (derate_connection.options & DERATE_OPTION_VERIFY) != 0;
    for (const char *line = NULL; has_use && (line = derate_next_plan_line(line)) != NULL;) {
        uint64_t numbers[REGION_NUMBERS] = {0};
        if (!derate_parse_plan_line(line, 'r', names, numbers, REGION_NUMBERS)) {
            continue;
        }
        const struct derate_region found = {numbers[1], numbers[2], (uint32_t)numbers[0],
                                            (uint32_t)numbers[3], (uint32_t)numbers[4]};
        const int is_new = found.memory < MAX_MEMORIES && !has_region(source->source, &found);
        struct region *region = is_new ? calloc(1, sizeof *region) : NULL;
        if (region == NULL) {
            continue;
        }
        struct memory *memory = &memories[found.memory];
        if ((found.uses & DERATE_USE_SCRAMBLE) != 0 && memory->marks == NULL) {
            memory->marks = calloc(found.size / BYTE_BITS + 1, 1);
        }
        *region = (struct region){found, source->source, is_socket, 0, regions};
        while (!__atomic_compare_exchange_n(&regions, &region->next, region, 0, __ATOMIC_SEQ_CST,
                                            __ATOMIC_SEQ_CST)) {
        }
    }
}

void derate_channel_each_region(uint32_t source,
                                void (*visit)(const struct derate_region *, void *),
                                void *context) {
    for (const struct region *region = regions; region != NULL; region = region->next) {
        if (region->source == source) {
            visit(&region->is, context);
        }
    }
}

/* Returns non-zero to the first caller. A memory stays plain if it might lie in a user's file. */
static int begin_scrambling(struct memory *memory) {
    if (memory->marks == NULL || __atomic_exchange_n(&memory->has_begun, 1, __ATOMIC_SEQ_CST)) {
        return 0;
    }
    if (!derate_unshare_files()) {
        free(memory->marks);
        memory->marks = NULL;
    }
    return memory->marks != NULL;
}

int derate_channel_begin_scrambling(const struct derate_region *region) {
    return begin_scrambling(&memories[region->memory]);
}

/* Multiplicative hashing, by 2^64 over the golden ratio. The control run has no key. */
static unsigned char key(const struct derate_region *region, uint64_t offset) {
    const uint64_t factor = 0x9e3779b97f4a7c15;
    const uint64_t place = (uint64_t)region->memory << MEMORY_SHIFT ^ (offset + 1);
    const int is_control = (derate_connection.options & DERATE_OPTION_CONTROL) != 0;
    return is_control ? 0 : (unsigned char)((place * factor >> KEY_SHIFT) % KEYS + 1);
}

/* Does the `derate_step` bits for the bytes of an access that lie in a region. */
static int scramble_in(const struct region *region, const struct derate_record *access,
                       unsigned char *data, uint32_t steps) {
    struct memory *memory = &memories[region->is.memory];
    int touches = 0;
    if (memory->marks == NULL || (region->is_socket && !memory->has_begun)) {
        return 0;
    }
    for (uint32_t index = 0; index < access->size; index++) {
        const uint64_t offset = derate_home_part(access, index).address - region->is.address;
        if (offset >= region->is.size) {
            continue;
        }
        unsigned char *marks = &memory->marks[offset / BYTE_BITS];
        const unsigned char own = 1U << offset % BYTE_BITS;
        const int is_marked = (*marks & own) != 0;
        if ((steps & DERATE_STEP_ENCODE) != 0 || ((steps & DERATE_STEP_DECODE) != 0 && is_marked)) {
            data[index] ^= key(&region->is, offset);
        }
        if ((steps & DERATE_STEP_MARK) != 0 && !is_marked) {
            *marks |= own;
            memory->marked++;
        }
        touches = 1;
    }
    return touches;
}

int derate_channel_scramble(const struct derate_record *access, void *data, uint32_t steps) {
    int touches = 0;
    for (const struct region *region = regions; region != NULL; region = region->next) {
        touches |= region->source == access->source && scramble_in(region, access, data, steps);
    }
    return touches;
}

static void report(uint32_t type, const struct region *region, uint64_t bytes) {
    const struct derate_record record = {
        .address = bytes, .size = region->is.memory, .source = region->source, .type = type};
    derate_channel_note(record, NULL);
}

static void report_scrambles(struct region *region) {
    if (!region->is_reported) {
        region->is_reported = 1;
        report(DERATE_RECORD_SCRAMBLES, region, 0);
    }
}

void derate_after_scrambled_access(const struct derate_record *access) {
    const uint64_t home = derate_home_part(access, 0).address;
    for (struct region *region = regions; region != NULL; region = region->next) {
        struct memory *memory = &memories[region->is.memory];
        const int touches =
            home - region->is.address < region->is.size || region->is.address - home < access->size;
        if (region->source != access->source || memory->marks == NULL || !touches) {
            continue;
        }
        if (!memory->is_in_use && access->type != DERATE_LOAD) {
            memory->is_in_use = 1;
            report(DERATE_RECORD_SCRAMBLED, region, memory->marked);
        }
        if (region->is_socket && access->type >= DERATE_WRITE &&
            scramble_in(region, access, NULL, DERATE_STEP_MARK)) {
            report_scrambles(region);
        }
    }
}

void derate_scramble(uint32_t memory, uint64_t address, uint32_t size, void *data) {
    const struct derate_record bytes = {.address = address, .size = size, .source = memory};
    for (struct region *region = regions; region != NULL; region = region->next) {
        if (region->source != memory || (derate_connection.options & DERATE_OPTION_VERIFY) == 0) {
            continue;
        }
        report_scrambles(region);
        begin_scrambling(&memories[region->is.memory]);
        scramble_in(region, &bytes, data, DERATE_STEP_ENCODE | DERATE_STEP_MARK);
    }
}
