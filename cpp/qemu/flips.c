/* Inverts bits in memory and in registers, each after an exact number of accesses.
 *
 * The file `flips` in the channel's folder lists them in order. A memory callback comes after its
 * access, and code is translated before it runs. So derate places each flip right after the access
 * that precedes the one which is to meet it. */

#include "plugin.h"

#include <fcntl.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

/* src/bridge/plan.rs writes the same bytes. */
struct flip {
    uint64_t after;
    /* Physical, or an offset in the processor's registers. */
    uint64_t address;
    uint32_t size;
    uint16_t processor;
    uint8_t is_register;
    /* The bits to invert in each byte. */
    uint8_t bits;
};

DERATE_ASSERT_LAYOUT(sizeof(struct flip) == 24);

uint64_t next_flip = UINT64_MAX;
bool is_faulty;

static const struct flip *next;
static const struct flip *end;

void read_flips(void) {
    char path[MAX_PATH_BYTES];
    const int file = derate_channel_path(path, "flips") ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    if (file < 0) {
        return;
    }
    struct stat status;
    next = fstat(file, &status) != 0 ? MAP_FAILED
                                     : mmap(NULL, status.st_size, PROT_READ, MAP_PRIVATE, file, 0);
    close(file);
    if (next == MAP_FAILED) {
        give_up("QEMU cannot read the list of bits to flip");
    }
    require_writing();
    end = next + status.st_size / sizeof *next;
    next_flip = next->after;
    is_faulty = true;
    /* QEMU aborts when a processor locks up, which must leave no core file. */
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
}

/* Returns whether it could, which takes a processor that is running. */
static bool flip_register(const struct processor *processor, const struct flip *flip) {
    if (!processor->has_started || processor->state != running_state()) {
        return false;
    }
    const uint64_t number = flip->address / processor->word_bytes;
    const uint64_t bits = (uint64_t)flip->bits << flip->address % processor->word_bytes * BYTE_BITS;
    write_register(processor, (int)number, general_register(processor, number) ^ bits);
    return true;
}

/* Returns whether the memory has taken the new bits. QEMU ignores a write that it cannot make. */
static bool flip_memory(const struct processor *processor, const struct flip *flip) {
    unsigned char bytes[PAGE_BYTES];
    unsigned char found[PAGE_BYTES];
    bool is_taken = true;
    for (uint64_t done = 0; done < flip->size; done += sizeof bytes) {
        const uint64_t size = flip->size - done < sizeof bytes ? flip->size - done : sizeof bytes;
        move_physical(processor, (struct transfer){DERATE_READ, flip->address + done, size}, bytes);
        for (uint64_t index = 0; index < size; index++) {
            bytes[index] ^= flip->bits;
        }
        move_physical(processor, (struct transfer){DERATE_WRITE, flip->address + done, size},
                      bytes);
        move_physical(processor, (struct transfer){DERATE_READ, flip->address + done, size}, found);
        is_taken &= memcmp(bytes, found, size) == 0;
    }
    return is_taken;
}

/* Whether a flip comes too late for a block, which has been translated already. */
static bool misses(const struct flip *flip, const struct block *block) {
    const struct instruction *last = &block->at[block->count - 1];
    return !flip->is_register && block->at->physical < flip->address + flip->size &&
           flip->address < last->physical + last->size;
}

void apply_flips(uint64_t accesses, const struct block *first) {
    for (; next < end && next->after <= accesses; next++) {
        const struct processor *processor = &processors[next->processor % MAX_PROCESSORS];
        const bool is_made =
            next->is_register ? flip_register(processor, next) : flip_memory(processor, next);
        if (is_made && derate_connection.mapped != NULL &&
            (first == NULL || !misses(next, first))) {
            derate_connection.mapped->applied++;
        }
    }
    next_flip = next < end ? next->after : UINT64_MAX;
}
