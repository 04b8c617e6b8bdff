/* Reads the file `plan`, which tells the simulator what derate wants. It has one request on each
 * line, and a line of an unknown kind is passed over. NAME selects sources.
 *
 *   o OPTIONS                             the `derate_option` bits
 *   t WISHES NAME                         track them; WISHES holds `derate_wish` bits
 *   r MEMORY ADDRESS SIZE WORD USES NAME  a memory lies here; see `struct derate_region`
 *   a ADDRESS SIZE HOME PERIOD NAME       these bytes are the PERIOD bytes at HOME, over and over
 *   w NUMBER ADDRESS SIZE NAME            send the values that are written to these bytes
 *   c                                     count accesses; the first line, during fault injection
 *   d 0 ADDRESS SIZE NAME                 keep a digest of what is written to these bytes
 *   f NUMBER ADDRESS BITS FROM NAME       flip BITS in each read of this byte, from access number
 *                                         FROM until the byte is written
 *   g NUMBER ADDRESS BITS FROM NAME       the same, in those reads for which derate says so
 *   s WRITES ADDRESS SIZE NAME            wait for derate after each write to these bytes; or, if
 *                                         WRITES is 0, after each read
 *   k STRIDE                              offer a fork point before every so many accesses
 *   u NUMBER FLAGS OFFSET PATH            in a forked run, open this file in the place of that
 *                                         descriptor; or, if NUMBER is -1, work in this folder
 *
 * These are for the plugin in QEMU:
 *
 *   i PICOSECONDS *                       the time of one instruction
 *   e PICOSECONDS *                       end the run at its first jump from this time on
 *   x ADDRESS SIZE *                      these bytes have upsets, or lie behind a cache */

#include "library.h"

#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { DECIMAL = 10 };

static char *read_text(void) {
    char path[MAX_PATH_BYTES];
    FILE *file = derate_channel_path(path, "plan") ? fopen(path, "re") : NULL;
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

const char *derate_next_plan_line(const char *line) {
    return line == NULL ? derate_connection.plan : next_line(line);
}

void derate_read_plan(void) {
    free(derate_connection.plan);
    derate_connection.plan = read_text();
    derate_connection.options = 0;
    derate_connection.fork_stride = 0;
    for (const char *line = NULL; (line = derate_next_plan_line(line)) != NULL;) {
        derate_connection.fork_stride |= *line == 'k' ? strtoull(line + 1, NULL, DECIMAL) : 0;
        derate_connection.counts |= *line == 'c';
        derate_connection.options |= *line == 'o' ? strtoul(line + 1, NULL, DECIMAL) : 0;
    }
    derate_connection.only_listens =
        !derate_connection.counts && (derate_connection.options & DERATE_OPTION_SCRAMBLE) == 0;
}

int derate_parse_plan_line(const char *line, char kind, const char *names, uint64_t *numbers,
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

uint32_t derate_channel_options(void) {
    return derate_mapped_ring() == NULL ? 0 : derate_connection.options;
}

uint32_t derate_channel_wishes(const char *names) {
    uint32_t all = 0;
    for (const char *line = NULL; derate_attached() && (line = derate_next_plan_line(line));) {
        uint64_t wishes = 0;
        all |= derate_parse_plan_line(line, 't', names, &wishes, 1) ? (uint32_t)wishes : 0;
    }
    return all;
}
