/* The functions of QEMU that version 4 of its plugin interface lacks: it has no clock, translates
 * no address of code, and writes nothing. With `-icount`, it also gives every processor the number
 * of the one that has translated the code.
 *
 * A QEMU that is built with modules exports these functions, and distributions build it so. Each is
 * looked up when it is first needed, so a run that needs none works on any build. */

#include "interface.h"
#include "plugin.h"

#include <dlfcn.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

/* A timer on QEMU's clock 0 would shorten the processors' turns by the host's time. One on its host
 * clock does not. */
enum {
    VIRTUAL_CLOCK = 1,
    HOST_CLOCK = 2,
    HEARTBEAT_NS = 20000000,
    MAX_PROBLEM = 512,
    TIMER_WORDS = 32,
    /* The part of a processor's object that all architectures share has about a sixth of these. */
    STATE_WORDS = 1 << 13
};

struct export {
    const char *name;
    const char *purpose;
    void *found;
};

static const char writing[] = "to change its memory and its registers";
static const char smp[] = "to tell its processors apart";

static struct export get_clock = {"qemu_clock_get_ns", "to tell how long the program sleeps", NULL};
static struct export new_timer = {"timer_init_full", NULL, NULL};
static struct export set_timer = {"timer_mod_ns", NULL, NULL};
static struct export current = {"current_cpu", smp, NULL};
static struct export by_number = {"qemu_get_cpu", smp, NULL};
static struct export get_page = {"cpu_get_phys_page_debug", "to follow the program's MMU", NULL};
static struct export by_processor = {"cpu_memory_rw_debug", writing, NULL};
static struct export by_system = {"cpu_physical_memory_rw", writing, NULL};
static struct export set_register[] = {
    [ARM] = {"arm_cpu_gdb_write_register", writing, NULL},
    [AARCH64] = {"aarch64_cpu_gdb_write_register", writing, NULL},
    [RISCV] = {"riscv_cpu_gdb_write_register", writing, NULL}};

static void *find(struct export *export) {
    export->found = export->found == NULL ? dlsym(RTLD_DEFAULT, export->name) : export->found;
    return export->found;
}

static void *require(struct export *export) {
    if (find(export) == NULL) {
        char problem[MAX_PROBLEM];
        (void)snprintf(problem, sizeof problem,
                       "this QEMU does not export `%s`, which derate needs %s; use a "
                       "distribution's QEMU, or configure yours with --enable-modules",
                       export->name, export->purpose);
        give_up(problem);
    }
    return export->found;
}

uint64_t virtual_clock_ns(void) { return ((int64_t(*)(int))require(&get_clock))(VIRTUAL_CLOCK); }

bool has_clock(void) { return find(&get_clock) != NULL; }

/* That variable is local to a thread, so this must be called from the processors' own. */
void *running_state(void) { return find(&current) == NULL ? NULL : *(void **)current.found; }

unsigned running_processor(void) {
    void *state = *(void **)require(&current);
    for (int number = MAX_PROCESSORS - 1; number >= 0 && processors->state == NULL; number--) {
        processors[number].state = ((void *(*)(int))require(&by_number))(number);
    }
    for (unsigned number = 0; number < MAX_PROCESSORS; number++) {
        if (processors[number].state == state) {
            return number;
        }
    }
    give_up("the machine has more than 64 processors");
}

void pretend_running(const struct processor *processor) {
    if (processor->state != NULL) {
        *(void **)require(&current) = processor->state;
    }
}

/* QEMU reads that data from the running processor's object. So we ask for it with a stand-in as the
 * object, in which each word holds its own number: first the low byte of that, and then the high.
 */
size_t find_value_offset(uint32_t access) {
    static uint64_t stand_in[STATE_WORDS];
    void **running = require(&current);
    void *real = *running;
    size_t number = 0;
    *running = stand_in;
    for (int shift = 0; shift <= BYTE_BITS; shift += BYTE_BITS) {
        for (size_t index = 0; index < STATE_WORDS; index++) {
            stand_in[index] = index >> shift;
        }
        number |= (size_t)(uint8_t)qemu_plugin_mem_get_value(access).halves[0] << shift;
    }
    *running = real;
    return number * sizeof *stand_in;
}

/* Far more room than a timer of QEMU takes. */
struct timer {
    uint64_t room[TIMER_WORDS];
    bool is_made;
};

static void start_timer(struct timer *timer, int clock, void (*call)(void *), uint64_t time_ns) {
    void (*make)(void *, void *, int, int, int, void (*)(void *), void *) = find(&new_timer);
    void (*set)(void *, uint64_t) = find(&set_timer);
    if (make == NULL || set == NULL) {
        return;
    }
    if (!timer->is_made) {
        make(timer->room, NULL, clock, 1, 0, call, NULL);
        timer->is_made = true;
    }
    set(timer->room, time_ns);
}

void set_alarm(uint64_t time_ns, void (*call)(void *)) {
    static struct timer alarm;
    start_timer(&alarm, VIRTUAL_CLOCK, call, time_ns);
}

void keep_clock_going(void *context) {
    static struct timer heartbeat;
    int64_t (*time_of)(int) = require(&get_clock);
    (void)context;
    start_timer(&heartbeat, HOST_CLOCK, keep_clock_going, time_of(HOST_CLOCK) + HEARTBEAT_NS);
}

bool can_translate(void) { return find(&get_page) != NULL && find(&current) != NULL; }

uint64_t translate(uint64_t address) {
    const uint64_t offset = address % PAGE_BYTES;
    uint64_t (*page_of)(void *, uint64_t) = require(&get_page);
    const uint64_t page = page_of(running_state(), address - offset);
    return page == UINT64_MAX ? address : page + offset;
}

bool can_move_physical(void) {
    return find(&by_processor) != NULL && find(&by_system) != NULL && find(&current) != NULL;
}

static bool is_mapped_to_itself(const struct processor *processor, uint64_t address) {
    uint64_t (*page_of)(void *, uint64_t) = find(&get_page);
    const uint64_t page = address - address % PAGE_BYTES;
    return page_of != NULL && page_of(processor->state, page) == page;
}

/* Whether a processor is known to have some bytes at their physical addresses. */
static bool is_untranslated(const struct processor *processor, struct transfer transfer) {
    return !processor->has_mmu ||
           (!processor->translates && transfer.size <= PAGE_BYTES &&
            is_mapped_to_itself(processor, transfer.address) &&
            is_mapped_to_itself(processor, transfer.address + transfer.size - 1));
}

/* The system's bus reaches no memory that is a processor's own, and writes to no ROM. */
void move_physical(const struct processor *processor, struct transfer transfer, void *data) {
    int (*own)(void *, uint64_t, void *, size_t, bool) = require(&by_processor);
    void (*shared)(uint64_t, void *, uint64_t, bool) = require(&by_system);
    const bool writes = transfer.kind == DERATE_WRITE;
    if (processor->state == NULL || !is_untranslated(processor, transfer) ||
        own(processor->state, transfer.address, data, transfer.size, writes) != 0) {
        shared(transfer.address, data, transfer.size, writes);
    }
}

/* NOLINTNEXTLINE(bugprone-easily-swappable-parameters) */
void write_register(const struct processor *processor, int number, uint64_t value) {
    const bool is_aarch32 = architecture == AARCH64 && processor->word_bytes < sizeof value;
    int (*set)(void *, void *, int) = require(&set_register[is_aarch32 ? ARM : architecture]);
    set(processor->state, &value, number);
}

void require_writing(void) {
    require(&by_processor);
    require(&by_system);
    require(&set_register[architecture]);
}
