/* The further addresses at which a source sees a memory's bytes.
 *
 * The plan gives every watch and region by the bytes' first addresses, which are their home. An
 * access is sent to derate with its own address, and is compared with the plan by that home. */

#include "library.h"

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

/* An `a` line of the plan, as it applies to one source. */
struct alias {
    uint64_t address;
    uint64_t size;
    uint64_t home;
    /* The bytes after which it repeats. */
    uint64_t period;
    uint32_t source;
    struct alias *next;
};

static struct alias *aliases;

void derate_add_aliases(const struct derate_record *source, const char *names) {
    for (const char *line = NULL; (line = derate_next_plan_line(line)) != NULL;) {
        uint64_t numbers[4] = {0};
        if (!derate_parse_plan_line(line, 'a', names, numbers, 4) || numbers[3] == 0) {
            continue;
        }
        struct alias *alias = malloc(sizeof *alias);
        if (alias == NULL) {
            derate_channel_note((struct derate_record){.type = DERATE_RECORD_PROBLEM},
                                "there is no memory left for an alias");
            return;
        }
        *alias =
            (struct alias){numbers[0], numbers[1], numbers[2], numbers[3], source->source, aliases};
        while (!__atomic_compare_exchange_n(&aliases, &alias->next, alias, 0, __ATOMIC_SEQ_CST,
                                            __ATOMIC_SEQ_CST)) {
        }
    }
}

struct derate_record derate_home_part(const struct derate_record *access, uint32_t skipped) {
    const uint64_t address = access->address + skipped;
    struct derate_record part = *access;
    part.address = address;
    part.size -= skipped;
    for (const struct alias *alias = aliases; alias != NULL; alias = alias->next) {
        if (alias->source != access->source) {
            continue;
        }
        /* The part ends where an alias starts, or else where its own repeats. */
        uint64_t room = alias->address - address;
        if (address - alias->address < alias->size) {
            const uint64_t offset = (address - alias->address) % alias->period;
            part.address = alias->home + offset;
            room = alias->period - offset;
        }
        part.size = room < part.size ? (uint32_t)room : part.size;
    }
    return part;
}
