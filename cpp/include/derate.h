/* derate's C interface, for a simulator of any kind.
 *
 * The simulator gets a handle for each memory from derate_memory(), and reports every access with
 * derate_access(). Each call puts a record into shared memory, which derate analyses in its own
 * process. Link with libderate.
 *
 * Run the simulator as `derate attach PLATFORM [WORKLOAD] -- ./simulator`. If it is run by itself,
 * every call here does nothing. Calls may come from any thread, and count in the order in which
 * they are made. Times are picoseconds from the start of the simulation. */

#ifndef DERATE_H
#define DERATE_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum derate_kind {
    DERATE_READ = 0,
    /* A processor reads an instruction. */
    DERATE_FETCH = 1,
    DERATE_WRITE = 2,
    /* A loader or debugger writes. A debugger's reads are not reported. */
    DERATE_LOAD = 3
};

/* Not zero if `derate attach` is listening. */
int derate_attached(void);

/* Returns a handle for the memory that has this name in the platform file. Addresses reported with
 * it start at the memory's `socket_base`, which is 0 by default. With NULL, returns one handle for
 * all memories, in which each memory starts at its `base`. */
uint32_t derate_memory(const char *name);

/* Reports an access that has taken effect. `data` holds the bytes that were written or read, or is
 * NULL. With it, derate checks that no write was missed, and a workload's `when` can match a value.
 */
void derate_access(uint32_t memory, enum derate_kind kind, uint64_t address, uint32_t size,
                   uint64_t time_ps, const void *data);

/* Reports a read or a fetch as derate_access() does, and lets `derate inject` change its `data`.
 * Call it once the bytes have been copied out of the memory, and use them only afterwards. */
void derate_read(uint32_t memory, enum derate_kind kind, uint64_t address, uint32_t size,
                 uint64_t time_ps, void *data);

/* Lets `derate attach --verify` find reads that are not reported. Call it on a memory's initial
 * contents, on data before it is stored, and on data after it is loaded; derate_access() gets the
 * plain data. It changes the bytes only in the scrambled run, and a second call undoes the first.
 * Call it beside derate_access(), and not in an accessor that other code uses too: a load that
 * takes the key off passes, whether it is reported or not. */
void derate_scramble(uint32_t memory, uint64_t address, uint32_t size, void *data);

/* The accesses from here on belong to a new job of this task; with NULL, to no named task. */
void derate_task(const char *name);

/* The product is in this mode of the workload from here on; with NULL, in none. */
void derate_mode(const char *name, uint64_t time_ps);

/* Reports the quantum of temporal decoupling: how far an initiator may run ahead of the others. */
void derate_quantum(uint64_t quantum_ps);

/* Reports when the simulation ended. Without this call, it is taken to end at its last access. */
void derate_finish(uint64_t time_ps);

#ifdef __cplusplus
}
#endif

#endif
