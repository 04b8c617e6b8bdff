/* The library that `derate attach` preloads into its command, and so into every script and program
 * that the command starts. It needs only the C library.
 *
 * It defines the three functions by which a SystemC simulation can start, so the dynamic linker
 * sends those calls here. On the first call, it finds the real SystemC library, asks derate for a
 * probe (attach.cpp) that is built against that library, and loads the probe. Every call is then
 * passed on to SystemC. In a program that never starts SystemC, it does nothing.
 *
 * It also defines SystemC's wait for a time, so that the probe can scramble the contents of a slow
 * memory while no simulated time passes. */

#include "library.h"

#include <derate/detail/channel.h>

#include <dlfcn.h>
#include <link.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#define START_FOR "_ZN7sc_core8sc_startERKNS_7sc_timeENS_20sc_starvation_policyE"
#define START "_ZN7sc_core8sc_startEv"
#define INITIALIZE "_ZN7sc_core13sc_simcontext10initializeEb"
#define WAIT_FOR "_ZN7sc_core4waitERKNS_7sc_timeEPNS_13sc_simcontextE"

#define EXPORTED __attribute__((visibility("default")))

EXPORTED void start_for(const void *duration, int policy) __asm__(START_FOR);
EXPORTED void start(void) __asm__(START);
EXPORTED void initialize(void *context, bool no_crunch) __asm__(INITIALIZE);
EXPORTED void wait_for(const void *duration, void *context) __asm__(WAIT_FOR);

/* Tells the probe, once it is loaded, that a simulation has returned to its caller. */
static void (*on_return)(void);

struct search {
    const char *symbol;
    void *found;
};

static int search_library(struct dl_phdr_info *object, size_t size, void *data) {
    (void)size;
    struct search *search = data;
    if (strstr(object->dlpi_name, "libsystemc") != NULL) {
        void *library = dlopen(object->dlpi_name, RTLD_LAZY | RTLD_NOLOAD);
        search->found = library == NULL ? NULL : dlsym(library, search->symbol);
    }
    return search->found != NULL;
}

static void load_probe(void *function) {
    Dl_info library;
    const char *path =
        dladdr(function, &library) ? derate_channel_probe_for(library.dli_fname) : NULL;
    void *probe = path == NULL ? NULL : dlopen(path, RTLD_NOW);
    void (*attach)(void) = probe == NULL ? NULL : (void (*)(void))dlsym(probe, "derate_attach");
    if (attach != NULL) {
        attach();
        on_return = (void (*)(void))dlsym(probe, "derate_on_return");
    } else if (path != NULL) {
        derate_channel_note((struct derate_record){.type = DERATE_RECORD_PROBLEM}, dlerror());
    }
}

/* Finds SystemC's own function. RTLD_NEXT misses a SystemC that a plugin loaded with RTLD_LOCAL, so
 * the loaded libraries are searched too. */
static void *find(const char *symbol) {
    struct search search = {symbol, dlsym(RTLD_NEXT, symbol)};
    if (search.found == NULL && !dl_iterate_phdr(search_library, &search)) {
        abort();
    }
    return search.found;
}

/* The same for a function that starts the simulation. The first call loads the probe. */
static void *original(const char *symbol) {
    static bool loaded;
    void *found = find(symbol);
    if (!loaded) {
        loaded = true;
        load_probe(found);
    }
    return found;
}

static void tell_of_return(void) {
    if (on_return != NULL) {
        on_return();
    }
}

void start_for(const void *duration, int policy) {
    static void *function;
    function = function == NULL ? original(START_FOR) : function;
    ((void (*)(const void *, int))function)(duration, policy);
    tell_of_return();
}

void start(void) {
    static void *function;
    function = function == NULL ? original(START) : function;
    ((void (*)(void))function)();
    tell_of_return();
}

void initialize(void *context, bool no_crunch) {
    static void *function;
    function = function == NULL ? original(INITIALIZE) : function;
    ((void (*)(void *, bool))function)(context, no_crunch);
}

/* NOLINTNEXTLINE(bugprone-easily-swappable-parameters): SystemC's own signature */
void wait_for(const void *duration, void *context) {
    static void *function;
    function = function == NULL ? find(WAIT_FOR) : function;
    if (derate_connection.mapped == NULL || !derate_connection.mapped->skips_waits) {
        ((void (*)(const void *, void *))function)(duration, context);
    }
}
