/* The parts of QEMU's plugin interface, version 4, that the plugin uses.
 *
 * QEMU resolves these names when it loads the plugin. Its structures appear only as far as we read
 * them, and its enumerations only as the numbers that we pass. */

#ifndef DERATE_QEMU_INTERFACE_H
#define DERATE_QEMU_INTERFACE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#pragma GCC visibility push(default)

enum { INTERFACE_VERSION = 4 };

/* What a callback may do with the processor's registers. */
enum register_use { USES_NO_REGISTERS, READS_REGISTERS, WRITES_REGISTERS };
enum { ON_LOADS_AND_STORES = 3, INLINE_STORE = 1 };

struct machine_facts {
    const char *target;
    int oldest_version;
    int version;
    bool is_system;
    int processors;
    int most_processors;
};

/* A number that translated code can write, of which each processor has its own. */
struct counter {
    void *scoreboard;
    size_t offset;
};

/* The data of a load or a store, as a number. */
struct moved_value {
    /* Log2 of its bytes. */
    int width;
    uint64_t halves[2];
};

struct register_entry {
    void *handle;
    const char *name;
    const char *feature;
};

/* The public start of GLib's arrays. */
struct glib_array {
    void *items;
    unsigned length;
};

struct glib_array *g_byte_array_new(void);
struct glib_array *g_byte_array_set_size(struct glib_array *array, unsigned length);

typedef void (*execution_callback)(unsigned processor, void *context);
typedef void (*memory_callback)(unsigned processor, uint32_t access, uint64_t address, void *);

/* The two names that a plugin defines. */
extern int qemu_plugin_version;
int qemu_plugin_install(uint64_t plugin, const struct machine_facts *machine, int count,
                        char **arguments);

void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t plugin, void (*)(uint64_t, void *block));
void qemu_plugin_register_flush_cb(uint64_t plugin, void (*)(uint64_t));
void qemu_plugin_register_atexit_cb(uint64_t plugin, void (*)(uint64_t, void *), void *context);

/* While a block of instructions is being translated. */
size_t qemu_plugin_tb_n_insns(const void *block);
void *qemu_plugin_tb_get_insn(const void *block, size_t index);
uint64_t qemu_plugin_insn_vaddr(const void *instruction);
size_t qemu_plugin_insn_data(const void *instruction, void *bytes, size_t room);
void qemu_plugin_register_vcpu_tb_exec_cb(void *block, execution_callback, enum register_use,
                                          void *context);
void qemu_plugin_register_vcpu_insn_exec_cb(void *instruction, execution_callback,
                                            enum register_use, void *context);
void qemu_plugin_register_vcpu_insn_exec_inline_per_vcpu(void *instruction, int operation,
                                                         struct counter, uint64_t value);
void qemu_plugin_register_vcpu_mem_cb(void *instruction, memory_callback, enum register_use,
                                      int directions, void *context);

/* In a memory callback, which comes after its access has taken effect. */
bool qemu_plugin_mem_is_store(uint32_t access);
bool qemu_plugin_mem_is_big_endian(uint32_t access);
struct moved_value qemu_plugin_mem_get_value(uint32_t access);
void *qemu_plugin_get_hwaddr(uint32_t access, uint64_t address);
uint64_t qemu_plugin_hwaddr_phys_addr(const void *place);
const char *qemu_plugin_hwaddr_device_name(const void *place);

/* For the processor that is running. The list holds `register_entry`s. */
struct glib_array *qemu_plugin_get_registers(void);
int qemu_plugin_read_register(void *handle, struct glib_array *bytes);
bool qemu_plugin_read_memory_vaddr(uint64_t address, struct glib_array *bytes, size_t size);

void *qemu_plugin_scoreboard_new(size_t size);
void *qemu_plugin_scoreboard_find(void *scoreboard, unsigned processor);

#pragma GCC visibility pop

#endif
