/* Where the platform's SRAM lies, and what it holds. */

#include "plugin.h"

#include <derate/detail/channel.h>

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { CHUNK_BYTES = 1 << 16 };

static struct range *ranges;
static size_t range_count;
static unsigned char chunk[CHUNK_BYTES];

void read_ranges(void) {
    for (const char *line = NULL; (line = derate_next_plan_line(line)) != NULL;) {
        uint64_t numbers[2] = {0};
        if (derate_parse_plan_line(line, 'x', "", numbers, 2)) {
            const struct range range = {numbers[0], numbers[1]};
            struct range *more = realloc(ranges, (range_count + 1) * sizeof range);
            if (more == NULL) {
                give_up("QEMU is out of memory");
            }
            ranges = more;
            ranges[range_count++] = range;
        }
    }
}

struct range exposed_range(uint64_t physical) {
    size_t index = 0;
    while (index < range_count && physical - ranges[index].address >= ranges[index].size) {
        index++;
    }
    return index < range_count ? ranges[index] : (struct range){0, 0};
}

/* Reads the part of a range that starts so many bytes into it, and returns where that lies. */
static struct transfer read_chunk(const struct processor *processor, struct range range,
                                  uint64_t done) {
    const uint64_t size = range.size - done < CHUNK_BYTES ? range.size - done : CHUNK_BYTES;
    const struct transfer part = {DERATE_READ, range.address + done, size};
    move_physical(processor, part, chunk);
    return part;
}

static void sweep_region(const struct derate_region *region, void *context) {
    const struct processor *processor = context;
    const struct range range = {region->address, region->size};
    const bool is_wanted = (region->uses & DERATE_USE_SWEEP) != 0;
    for (uint64_t done = 0; is_wanted && done < range.size; done += CHUNK_BYTES) {
        const struct transfer part = read_chunk(processor, range, done);
        const struct derate_record bytes = {.time_ps = now_ps(),
                                            .address = part.address,
                                            .size = part.size,
                                            .source = processor->source,
                                            .type = DERATE_RECORD_SWEPT};
        if (derate_connection.ring != NULL) {
            derate_append(derate_connection.ring, &bytes, chunk);
        }
    }
}

void sweep(const struct processor *processor) {
    if (can_move_physical()) {
        derate_channel_each_region(processor->source, sweep_region, (void *)processor);
    }
}

/* A step of FNV-1a, on a whole word. The rotation lets the upper bits reach the lower ones. */
uint64_t digest_word(uint64_t hash, uint64_t word) {
    const uint64_t prime = 0x100000001b3;
    const int half = 32;
    hash = (hash ^ word) * prime;
    return hash << half | hash >> half;
}

uint64_t digest_bytes(uint64_t hash, const void *bytes, size_t size) {
    for (size_t start = 0; start < size; start += sizeof hash) {
        uint64_t word = 0;
        memcpy(&word, (const char *)bytes + start,
               size - start < sizeof word ? size - start : sizeof word);
        hash = digest_word(hash, word);
    }
    return hash;
}

uint64_t digest_memories(uint64_t hash, const struct processor *processor) {
    for (size_t index = 0; index < range_count && can_move_physical(); index++) {
        for (uint64_t done = 0; done < ranges[index].size; done += CHUNK_BYTES) {
            hash = digest_bytes(hash, chunk, read_chunk(processor, ranges[index], done).size);
        }
    }
    return hash;
}
