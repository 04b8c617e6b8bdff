/* A plugin for QEMU whose memory callback only counts: the least that any tracing costs. */

#include "../qemu/interface.h"

#include <stddef.h>
#include <stdint.h>

int qemu_plugin_version = INTERFACE_VERSION;

uint64_t accesses;

/* NOLINTNEXTLINE(bugprone-easily-swappable-parameters): QEMU's own signature */
static void count_access(unsigned processor, uint32_t access, uint64_t address, void *context) {
    (void)processor;
    (void)access;
    (void)address;
    (void)context;
    accesses++;
}

static void on_translation(uint64_t plugin, void *block) {
    (void)plugin;
    for (size_t index = 0; index < qemu_plugin_tb_n_insns(block); index++) {
        qemu_plugin_register_vcpu_mem_cb(qemu_plugin_tb_get_insn(block, index), count_access,
                                         USES_NO_REGISTERS, ON_LOADS_AND_STORES, NULL);
    }
}

int qemu_plugin_install(uint64_t plugin, const struct machine_facts *machine, int count,
                        char **arguments) {
    (void)machine;
    (void)count;
    (void)arguments;
    qemu_plugin_register_vcpu_tb_trans_cb(plugin, on_translation);
    return 0;
}
