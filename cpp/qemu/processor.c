/* A processor's registers and its view of memory, as QEMU's plugin interface shows them.
 *
 * The registers have the names that QEMU gives to a debugger. Those also tell the profiles apart: a
 * Cortex-M has `xpsr`, and a Cortex-R has `MPUIR`. Any other has an MMU if it has a register for
 * page tables. */

#include "interface.h"
#include "plugin.h"

#include <derate/detail/channel.h>

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

enum { MAX_NAME = 32, ARM_REGISTERS = 15, OTHER_REGISTERS = 32, SATP_MODE_32 = 31, SATP_MODE = 60 };

static struct glib_array *buffer(void) {
    static struct glib_array *bytes;
    bytes = bytes == NULL ? g_byte_array_new() : bytes;
    return g_byte_array_set_size(bytes, 0);
}

static uint64_t number_in(const unsigned char *bytes, size_t size) {
    uint64_t number = 0;
    if (bytes != NULL) {
        memcpy(&number, bytes, size < sizeof number ? size : sizeof number);
    }
    return number;
}

uint64_t read_register(void *handle) {
    struct glib_array *bytes = buffer();
    qemu_plugin_read_register(handle, bytes);
    return number_in(bytes->items, bytes->length);
}

const unsigned char *peek(uint64_t address, size_t size) {
    struct glib_array *bytes = buffer();
    return qemu_plugin_read_memory_vaddr(address, bytes, size) ? bytes->items : NULL;
}

uint64_t peek_number(uint64_t address, size_t size) { return number_in(peek(address, size), size); }

static void *find_register(const struct glib_array *list, const char *name) {
    const struct register_entry *entries = list->items;
    for (unsigned index = 0; index < list->length; index++) {
        if (strcmp(entries[index].name, name) == 0) {
            return entries[index].handle;
        }
    }
    return NULL;
}

static void find_mmu(struct processor *processor, const struct glib_array *list) {
    static const char *const controls[MAX_CONTROLS] = {
        "satp",      "vsatp",     "hgatp",     "SCTLR",   "SCTLR_S", "HSCTLR",
        "SCTLR_EL1", "SCTLR_EL2", "SCTLR_EL3", "HCR_EL2", "HCR"};
    static const char *const tables[] = {"satp", "TTBR0", "TTBR0_EL1", "TTBCR"};
    for (size_t index = 0; index < sizeof tables / sizeof *tables; index++) {
        processor->has_mmu |= find_register(list, tables[index]) != NULL;
    }
    processor->has_mmu &= find_register(list, "MPUIR") == NULL;
    for (size_t index = 0; processor->has_mmu && controls[index] != NULL; index++) {
        processor->registers.mmu_controls[index] = find_register(list, controls[index]);
    }
}

static void find_registers(struct processor *processor) {
    static const char *const arguments[][2] = {{"r0", "r1"}, {"x0", "x1"}, {"a0", "a1"}};
    const struct glib_array *list = qemu_plugin_get_registers();
    struct registers *own = &processor->registers;
    for (size_t set = 0; set < sizeof arguments / sizeof *arguments && !own->arguments[0]; set++) {
        own->arguments[0] = find_register(list, arguments[set][0]);
        own->arguments[1] = find_register(list, arguments[set][1]);
    }
    own->stack_pointer = find_register(list, "sp");
    own->link = find_register(list, "lr");
    own->status = find_register(list, "xpsr");
    own->control = find_register(list, "control");
    own->process_stack = find_register(list, "psp");
    if (own->arguments[0] == NULL || own->stack_pointer == NULL) {
        give_up("QEMU does not show the registers of this processor");
    }
    processor->word_bytes = qemu_plugin_read_register(own->stack_pointer, buffer());
    processor->general = list->items;
    processor->register_count = list->length;
    find_mmu(processor, list);
}

void start_processor(struct processor *processor) {
    /* Like a bus, it leads to every memory. A memory may also name it as its socket. */
    const uint32_t flags = DERATE_SOURCE_SOCKET | DERATE_SOURCE_INTERCONNECT;
    char name[MAX_NAME];
    processor->has_started = true;
    processor->number = processor - processors;
    processor->state = running_state();
    find_registers(processor);
    (void)snprintf(name, sizeof name, "cpu%u", processor->number);
    derate_channel_note(
        (struct derate_record){.process = processor->number + 1, .type = DERATE_RECORD_PROCESS},
        name);
    (void)snprintf(name, sizeof name, "cpu%u\n=", processor->number);
    processor->source = derate_channel_source(name, flags | DERATE_SOURCE_PROCESSOR);
    (void)snprintf(name, sizeof name, "registers%u", processor->number);
    processor->next_sample = derate_channel_wishes(name) == 0 ? UINT64_MAX : 0;
    if (processor->next_sample == 0) {
        processor->register_source =
            derate_channel_source(name, DERATE_SOURCE_SOCKET | DERATE_SOURCE_PROCESSOR);
    }
}

bool is_mmu_on(const struct processor *processor) {
    const int mode = processor->word_bytes == sizeof(uint64_t) ? SATP_MODE : SATP_MODE_32;
    bool is_on = false;
    for (size_t index = 0; index < MAX_CONTROLS; index++) {
        void *control = processor->registers.mmu_controls[index];
        const uint64_t value = control == NULL ? 0 : read_register(control);
        is_on |= (architecture == RISCV ? value >> mode : value & 1) != 0;
    }
    return is_on;
}

/* QEMU brings the program counter up to date only when it must. */
uint64_t digest_registers(uint64_t hash, const struct processor *processor) {
    for (uint32_t index = 0; index < processor->register_count; index++) {
        const struct register_entry *entry = &processor->general[index];
        const char *set = entry->feature == NULL ? "" : entry->feature;
        if (strcmp(entry->name, "pc") != 0 && !strstr(set, "sys.regs") && !strstr(set, "csr")) {
            struct glib_array *bytes = buffer();
            qemu_plugin_read_register(entry->handle, bytes);
            hash = digest_bytes(hash, bytes->items, bytes->length);
        }
    }
    return hash;
}

/* RISC-V's first register is always zero, and the last of a 32-bit Arm is its program counter. */
struct transfer register_file(const struct processor *processor) {
    const uint64_t word = processor->word_bytes;
    const uint64_t first = architecture == RISCV ? 1 : 0;
    const bool is_aarch32 = architecture != RISCV && word < sizeof word;
    const uint64_t count = is_aarch32 ? ARM_REGISTERS : OTHER_REGISTERS;
    return (struct transfer){DERATE_READ, first * word, (count - first) * word};
}

uint64_t general_register(const struct processor *processor, uint64_t number) {
    return read_register(processor->general[number].handle);
}
