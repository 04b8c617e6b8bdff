/* Follows the blocks that QEMU executes, and reports their fetches, loads and stores.
 *
 * There is a callback at the start of each block, and one after each load or store. In between,
 * the translated code only notes how many of the block's instructions it has begun, and the next
 * callback catches up with those. A run with flips catches up before each instruction.
 *
 * Each fetch from an exposed memory is reported. In any other only the jumps are, which tell derate
 * the running function. So no record depends on where QEMU has chosen to end a block.
 *
 * Most callbacks have nothing to do but send one record. on_block() and on_access() do that with no
 * call, and leave all else to enter_block() and report_access().
 *
 * Nothing tells which registers an instruction uses. They count as read at samples, which lie at
 * random instructions, about a thousandth of the run so far apart. */

#include "plugin.h"

#include <derate.h>
#include <derate/detail/channel.h>

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define ALWAYS_INLINE __attribute__((always_inline)) static inline

enum { PS_PER_NS = 1000, SAMPLE_SHIFT = 9, LOWEST_POINTER = 1 << 16, ALARM_AGAIN_NS = 10000 };

/* QEMU describes an access by a number below this. */
enum { ACCESS_NUMBERS = 1 << 18 };

/* What such a number stands for. `size` is 0 until it has been seen, and stays so unless the data
 * is a little-endian word that lies at `value_offset`. */
static struct access_form {
    uint8_t size;
    uint8_t kind;
} forms[ACCESS_NUMBERS];

int qemu_plugin_version = INTERFACE_VERSION;

enum architecture architecture;
struct processor processors[MAX_PROCESSORS];

static struct {
    struct processor *processor;
    struct block *block;
    /* How many of the block's instructions have been begun, and how many we have caught up with. */
    uint64_t *begun;
    uint64_t reported;
    /* The block's own `quiet_count`, or 0 if something else has to be done at its end. */
    uint64_t quiet_count;
    /* Whether the processor's addresses are physical, and no flip can become due. */
    bool has_plain_accesses;
    /* The exposed memory that has had the last store. */
    struct range stored;
    /* The number of the block's first instruction in the whole run, and that of the one in hand. */
    uint64_t first;
    uint64_t count;
    uint64_t instruction_ps;
    uint64_t slept_ps;
    /* QEMU's clock at the first instruction. */
    uint64_t origin_ps;
    uint64_t deadline_ps;
    /* Whether other runs of this program have another deadline, or none. */
    bool is_deadline_a_limit;
    bool drops_early_output;
    /* The thread of QEMU on which the processors run. */
    int thread;
    /* A hash of all that has been stored outside the exposed memories. */
    uint64_t other_stores;
    uint64_t accesses;
    uint64_t last_jump;
    uint64_t random;
    /* A bit for each `derate_guest_event` that has been reported. */
    uint32_t events;
    bool has_several;
    /* Where a processor's object holds the data of its last access. */
    size_t value_offset;
    struct counter counter;
    struct block *newest;
} run = {.deadline_ps = UINT64_MAX, .last_jump = UINT64_MAX, .random = 1};

void give_up(const char *problem) {
    derate_channel_note((struct derate_record){.type = DERATE_RECORD_PROBLEM}, problem);
    _exit(EXIT_FAILURE);
}

uint64_t now_ps(void) { return run.count * run.instruction_ps + run.slept_ps; }

static bool has_reported(enum derate_guest_event event) { return (run.events >> event & 1) != 0; }

/* NOLINTNEXTLINE(bugprone-easily-swappable-parameters) */
void report_guest(enum derate_guest_event event, uint64_t detail) {
    if (event == DERATE_GUEST_RESET || !has_reported(event)) {
        run.events |= 1U << event;
        const struct derate_record record = {
            .time_ps = now_ps(), .address = detail, .size = event, .type = DERATE_RECORD_GUEST};
        derate_channel_note(record, NULL);
    }
}

static inline void make_due_flips(void) {
    if (run.accesses >= next_flip) {
        apply_flips(run.accesses, NULL);
    }
}

static inline void send_record(const struct processor *processor, uint32_t source,
                               struct transfer transfer, const void *data) {
    const struct derate_record record = {now_ps(), transfer.address,      transfer.size,
                                         source,   processor->number + 1, transfer.kind};
    derate_send_access(&record, data);
    run.accesses++;
}

static inline void send(const struct processor *processor, uint32_t source,
                        struct transfer transfer, const void *data) {
    send_record(processor, source, transfer, data);
    make_due_flips();
}

/* Sends an access of the running processor with up to eight bytes of data, made by the instruction
 * with this number. Returns false, and does nothing, if that takes more than to append a record. */
ALWAYS_INLINE bool try_send(uint64_t instruction, struct transfer transfer, uint64_t word) {
    struct derate_record record = {instruction * run.instruction_ps + run.slept_ps,
                                   transfer.address,
                                   transfer.size,
                                   run.processor->source,
                                   run.processor->number + 1,
                                   transfer.kind};
    if ((derate_connection.options & DERATE_OPTION_VALUES) != 0) {
        record = derate_packed(record, word);
    }
    const bool is_sent = derate_try_append(record, transfer.kind);
    run.accesses += is_sent;
    return is_sent;
}

/* Reports an access at a virtual address, page by page. */
static void send_pages(const struct processor *processor, struct transfer transfer,
                       const unsigned char *data, bool peeks) {
    for (uint64_t done = 0; done < transfer.size;) {
        const uint64_t address = transfer.address + done;
        const uint64_t room = PAGE_BYTES - address % PAGE_BYTES;
        const struct transfer part = {transfer.kind,
                                      processor->translates ? translate(address) : address,
                                      transfer.size - done < room ? transfer.size - done : room};
        const unsigned char *given = data == NULL ? NULL : data + done;
        send(processor, processor->source, part, peeks ? peek(address, part.size) : given);
        done += part.size;
    }
}

void report_hidden(struct processor *processor, struct transfer transfer, bool with_values) {
    send_pages(processor, transfer, NULL, with_values);
}

ALWAYS_INLINE struct transfer fetch_of(const struct instruction *instruction) {
    return (struct transfer){DERATE_FETCH, instruction->physical, instruction->size};
}

ALWAYS_INLINE void send_fetch(const struct instruction *instruction) {
    if (!try_send(run.count, fetch_of(instruction), instruction->bits)) {
        send_record(run.processor, run.processor->source, fetch_of(instruction),
                    &instruction->bits);
    }
}

static bool has_samples(const struct processor *processor) {
    return processor->has_started && processor->next_sample != UINT64_MAX;
}

static void sample(struct processor *processor) {
    /* Knuth's generator for MMIX, whose upper bits are the good ones. */
    const uint64_t factor = 6364136223846793005U;
    const int weak_bits = 24;
    run.random = run.random * factor + 1;
    const uint64_t gap = (run.random >> weak_bits) % ((run.count >> SAMPLE_SHIFT) + 1);
    processor->next_sample = run.count + 1 + gap;
    send(processor, processor->register_source, register_file(processor), NULL);
}

__attribute__((noinline)) static void report_instructions(uint64_t begun) {
    struct processor *processor = run.processor;
    for (; run.reported < begun; run.reported++) {
        const struct instruction *instruction = &run.block->at[run.reported];
        run.count = run.first + run.reported;
        /* A sample stands for the time up to the next, so a sleep has one on either side. */
        if (has_samples(processor) && instruction->kind == SLEEP) {
            sample(processor);
            processor->next_sample = 0;
        } else if (run.count >= processor->next_sample) {
            sample(processor);
        }
        if (instruction->is_reported) {
            run.last_jump = instruction->address;
            send_fetch(instruction);
        }
    }
}

static inline void catch_up(void) {
    const uint64_t begun = *run.begun;
    if (run.reported < begun) {
        report_instructions(begun);
    }
    run.count = run.first + begun - 1;
}

ALWAYS_INLINE void end_block(void) {
    catch_up();
    run.processor->last = &run.block->at[*run.begun - 1];
    run.processor->last_block = run.block;
    run.first += *run.begun;
    run.count = run.first;
    run.block = NULL;
    run.quiet_count = 0;
}

static void on_exit_of_qemu(uint64_t plugin, void *context) {
    (void)plugin;
    (void)context;
    if (run.processor == NULL) {
        return;
    }
    if (run.block != NULL) {
        end_block();
    }
    /* Only the call that ends the program can be open on this thread. */
    if (run.processor->call.instruction != NULL && run.processor->call.thread == gettid()) {
        end_host_call(run.processor, false);
    }
    if (run.thread != gettid()) {
        report_guest(DERATE_GUEST_SHUT_DOWN, 0);
    }
    next_flip = UINT64_MAX;
    for (struct processor *each = processors; each < processors + MAX_PROCESSORS; each++) {
        if (has_samples(each)) {
            sample(each);
        }
    }
    sweep(run.processor);
    derate_finish(now_ps());
}

/* Ends QEMU at once, as semihosting does. When a guest asks for a shutdown, QEMU lets it run on for
 * a time that depends on the host. */
__attribute__((noreturn)) static void power_off(int status) { exit(status); }

/* At the start of a block, QEMU's clock has counted all its instructions already. */
static uint64_t clock_ps(const struct block *block) {
    return virtual_clock_ns() * PS_PER_NS - block->count * run.instruction_ps;
}

/* Counts the time for which QEMU's clock has gone on with no instruction. */
static void sleep_until(uint64_t qemu_ps) {
    const uint64_t real_ps = qemu_ps - run.origin_ps;
    run.slept_ps += real_ps > now_ps() ? real_ps - now_ps() : 0;
}

__attribute__((noinline)) static void stop(void) {
    uint64_t hash = run.other_stores;
    for (const struct processor *each = processors; each < processors + MAX_PROCESSORS; each++) {
        if (each->has_started) {
            pretend_running(each);
            hash = digest_registers(hash, each);
        }
    }
    pretend_running(run.processor);
    report_guest(DERATE_GUEST_STOPPED, digest_memories(hash, run.processor));
    power_off(EXIT_SUCCESS);
}

/* Twice the time of the deadline has come, and the guest has made no jump since the deadline. */
static void on_alarm(void *context) {
    (void)context;
    const int kind = run.block == NULL ? ORDINARY : run.block->at[*run.begun - 1].kind;
    if (run.thread == gettid() && (kind == SLEEP || kind == FIRMWARE_CALL)) {
        end_block();
        sleep_until(virtual_clock_ns() * PS_PER_NS);
        report_guest(DERATE_GUEST_ASLEEP, 0);
        stop();
    }
    set_alarm(virtual_clock_ns() + ALARM_AGAIN_NS, on_alarm);
}

/* What QEMU and its libraries have printed before the first instruction is not the guest's. Both
 * streams are one file of derate's. */
static void drop_early_output(void) {
    (void)fflush(NULL);
    if (ftruncate(STDERR_FILENO, 0) == 0) {
        (void)lseek(STDERR_FILENO, 0, SEEK_SET);
    }
}

static void start_run(const struct block *block) {
    run.thread = gettid();
    run.origin_ps = has_clock() ? clock_ps(block) : 0;
    /* An alarm changes the turns that several processors take, which must be the same in each run.
     */
    if (has_clock() && run.deadline_ps != UINT64_MAX &&
        !(run.has_several && run.is_deadline_a_limit)) {
        set_alarm(run.origin_ps / PS_PER_NS + run.deadline_ps / PS_PER_NS * 2 + 1, on_alarm);
        if (run.has_several) {
            keep_clock_going(NULL);
        }
    }
    if (run.drops_early_output) {
        drop_early_output();
    }
}

__attribute__((noinline)) static void start(struct processor *processor,
                                            const struct block *block) {
    const bool is_first = run.first == 0;
    start_processor(processor);
    processor->reset_address = block->at->address;
    if (is_first) {
        start_run(block);
        sweep(processor);
        apply_flips(0, block);
    }
    if (processor->registers.status != NULL) {
        report_reset(processor);
    }
}

/* Does what the last instruction of a processor has left to do, before it goes on with a block. */
__attribute__((noinline)) static void follow_last(struct processor *processor,
                                                  const struct block *block) {
    const struct instruction *last = processor->last;
    if (processor->call.instruction != NULL) {
        /* A call that waits for input is executed again. */
        end_host_call(processor, block->at->address != last->address);
    }
    if (last->kind == SLEEP || (last->kind == FIRMWARE_CALL && has_clock())) {
        sleep_until(clock_ps(block));
    } else if (last->kind == MMU_CONTROL && !processor->translates && is_mmu_on(processor)) {
        processor->translates = true;
        report_guest(DERATE_GUEST_PAGE_TABLES, translate(last->address));
    } else if (last->kind == SECURE_EXIT) {
        report_guest(DERATE_GUEST_UNKNOWN_FRAME, last->address);
    }
}

/* A Cortex-M has taken no exception if a branch goes where it has gone without one before. */
static void follow_cortex_m(struct processor *processor, uint64_t address) {
    uint64_t *targets = processor->last_block->targets;
    const struct instruction *last = processor->last;
    const bool is_direct = last->kind == DIRECT_BRANCH;
    if ((!is_direct || (address != targets[0] && address != targets[1])) &&
        !follow_exceptions(processor, address) && is_direct) {
        targets[address == last->address + last->size] = address;
    }
}

/* Returns whether the processor has jumped. */
static inline bool arrive(struct processor *processor, const struct block *block) {
    const uint64_t address = block->at->address;
    if (!processor->has_started) {
        start(processor, block);
        return true;
    }
    const struct instruction *last = processor->last;
    const bool has_jumped = address != last->address + last->size;
    if (last->kind >= SLEEP) {
        follow_last(processor, block);
    }
    if (has_jumped && address == processor->reset_address) {
        report_guest(DERATE_GUEST_RESET, address);
        if (processor->registers.status != NULL) {
            report_reset(processor);
        }
    } else if (processor->registers.status != NULL) {
        const uint64_t accesses = run.accesses;
        follow_cortex_m(processor, address);
        return has_jumped || run.accesses != accesses;
    }
    return has_jumped;
}

__attribute__((noinline)) static void enter_block(struct block *block) {
    if (run.block != NULL) {
        end_block();
        make_due_flips();
    }
    struct processor *processor = &processors[run.has_several ? running_processor() : 0];
    if (processor != run.processor) {
        run.last_jump = UINT64_MAX;
    }
    if (run.begun == NULL) {
        run.begun = qemu_plugin_scoreboard_find(run.counter.scoreboard, 0);
    }
    run.processor = processor;
    if (arrive(processor, block)) {
        if (now_ps() >= run.deadline_ps) {
            stop();
        }
        if (!block->at->is_reported && block->at->address != run.last_jump) {
            run.last_jump = block->at->address;
            send_fetch(block->at);
        }
    }
    const bool is_quiet = block->is_plain && run.first + block->count <= processor->next_sample;
    run.reported = is_quiet ? block->count : 0;
    run.has_plain_accesses = !processor->translates && !is_faulty;
    run.quiet_count = is_quiet && !run.has_several && !is_faulty ? block->quiet_count : 0;
    run.block = block;
    *run.begun = 1;
}

/* Does what enter_block() would, where one quiet block follows the whole of another. */
static void on_block(unsigned slot, void *context) {
    struct block *block = context;
    (void)slot;
    if (run.quiet_count == 0 || *run.begun != run.quiet_count) {
        enter_block(block);
        return;
    }
    const struct processor *processor = run.processor;
    const uint64_t *targets = run.block->targets;
    const uint64_t address = block->at->address;
    const uint64_t first = run.first + run.quiet_count;
    if (block->quiet_count == 0 || first + block->count > processor->next_sample ||
        first * run.instruction_ps + run.slept_ps >= run.deadline_ps ||
        address == processor->reset_address ||
        (processor->registers.status != NULL && address != targets[0] && address != targets[1])) {
        enter_block(block);
        return;
    }
    if (address != run.block->end && address != run.last_jump) {
        if (!try_send(first, fetch_of(block->at), block->at->bits)) {
            enter_block(block);
            return;
        }
        run.last_jump = address;
    }
    run.first = first;
    run.reported = run.quiet_count = block->count;
    run.block = block;
    *run.begun = 1;
}

/* Takes the place of the store in the translated code, if there are several processors. With
 * `-icount`, QEMU 10.0 loses all but the first of those in a block that is not translated by its
 * first processor. */
static void on_begun(unsigned slot, void *context) {
    const struct instruction *instruction = context;
    (void)slot;
    *run.begun = instruction - run.block->at + 1;
}

static void on_instruction(unsigned slot, void *context) {
    /* In Arm's power interface, PSCI. */
    const uint32_t system_off = 0x84000008;
    const struct instruction *instruction = context;
    (void)slot;
    /* QEMU translates an instruction again if it reaches a device, unless it ends its block. So a
     * flip that follows its fetch has to wait. After the last it cannot, since the block may loop.
     */
    make_due_flips();
    catch_up();
    if (*run.begun == run.block->count) {
        make_due_flips();
    }
    if (instruction->kind == HOST_CALL) {
        begin_host_call(run.processor, instruction);
    } else if (instruction->kind == FIRMWARE_CALL &&
               (uint32_t)read_register(run.processor->registers.arguments[0]) == system_off) {
        power_off(EXIT_SUCCESS);
    }
}

/* QEMU's name for what an access has reached, or "" if it does not tell. */
static const char *device_of(uint32_t access, uint64_t address) {
    const void *place = qemu_plugin_get_hwaddr(access, address);
    return place == NULL ? "" : qemu_plugin_hwaddr_device_name(place);
}

/* A store outside the SRAM may end the run, or hand a device the address of something to read. */
static void on_device_store(uint32_t access, uint64_t address, struct transfer store,
                            uint64_t value) {
    const uint64_t cortex_m_system = 0xe0000000;
    const uint16_t passed = 0x5555;
    const uint16_t failed = 0x3333;
    const int status_shift = 16;
    const bool is_system = run.processor->registers.status != NULL && address >= cortex_m_system;
    if (architecture == RISCV && ((uint16_t)value == passed || (uint16_t)value == failed) &&
        strcmp(device_of(access, address), "riscv.sifive.test") == 0) {
        power_off((uint16_t)value == passed ? EXIT_SUCCESS : (uint16_t)(value >> status_shift));
    } else if (value >= LOWEST_POINTER && !is_system && exposed_range(value).size != 0 &&
               !has_reported(DERATE_GUEST_DEVICE_POINTER) &&
               strcmp(device_of(access, address), "RAM") != 0) {
        report_guest(DERATE_GUEST_DEVICE_POINTER, store.address);
    }
}

static void reverse(unsigned char *bytes, uint64_t size) {
    for (uint64_t low = 0, high = size - 1; low < high; low++, high--) {
        const unsigned char byte = bytes[low];
        bytes[low] = bytes[high];
        bytes[high] = byte;
    }
}

static void digest_store(struct transfer store, const void *data) {
    if (store.kind == DERATE_WRITE && run.deadline_ps != UINT64_MAX) {
        const uint64_t hash = digest_word(run.other_stores, store.address);
        run.other_stores = digest_bytes(hash, data, store.size);
    }
}

/* QEMU may just have stored only 32 bits there, and a wider load would wait for that store. */
static inline uint64_t value_in_state(uint64_t size) {
    const void *place = (const char *)run.processor->state + run.value_offset;
    if (size > sizeof(uint32_t)) {
        return *(const uint64_t *)place;
    }
    return *(const uint32_t *)place & ((1ULL << BYTE_BITS * size) - 1);
}

/* To ask QEMU for the data takes longer than all the rest, so we do that only once for each form of
 * access. This notes the form, if the processor's object holds the `number` that QEMU has given. */
static void learn_form(uint32_t access, struct transfer transfer, uint64_t number) {
    if (access >= ACCESS_NUMBERS || transfer.size > sizeof number || run.processor->state == NULL ||
        run.processor->translates || qemu_plugin_mem_is_big_endian(access)) {
        return;
    }
    run.value_offset = run.value_offset == 0 ? find_value_offset(access) : run.value_offset;
    if (value_in_state(transfer.size) == number) {
        forms[access] = (struct access_form){transfer.size, transfer.kind};
    }
}

static inline bool has_form(uint32_t access) {
    return access < ACCESS_NUMBERS && forms[access].size != 0;
}

/* Reports a load or a store at an address that is physical already. */
static void send_moved(uint32_t access, uint64_t address, struct transfer transfer,
                       const uint64_t *data, uint64_t number) {
    send(run.processor, run.processor->source, transfer, data);
    if (transfer.kind != DERATE_WRITE) {
        return;
    }
    run.stored = exposed_range(transfer.address);
    if (run.stored.size == 0) {
        digest_store(transfer, data);
        on_device_store(access, address, transfer, number);
    }
}

__attribute__((noinline)) static void report_access(uint32_t access, uint64_t address) {
    const struct processor *processor = run.processor;
    catch_up();
    if (has_form(access) && !processor->translates) {
        const struct transfer transfer = {forms[access].kind, address, forms[access].size};
        const uint64_t number = value_in_state(transfer.size);
        send_moved(access, address, transfer, &number, number);
        return;
    }
    struct moved_value value = qemu_plugin_mem_get_value(access);
    struct transfer transfer = {qemu_plugin_mem_is_store(access) ? DERATE_WRITE : DERATE_READ,
                                address, 1U << value.width};
    const uint64_t number = transfer.size >= sizeof number
                                ? value.halves[0]
                                : value.halves[0] & ((1ULL << BYTE_BITS * transfer.size) - 1);
    learn_form(access, transfer, number);
    if (architecture != RISCV && qemu_plugin_mem_is_big_endian(access)) {
        reverse((unsigned char *)value.halves, transfer.size);
    }
    const bool is_in_page = address % PAGE_BYTES + transfer.size <= PAGE_BYTES;
    const void *place =
        processor->translates && is_in_page ? qemu_plugin_get_hwaddr(access, address) : NULL;
    if (processor->translates && place == NULL) {
        send_pages(processor, transfer, (unsigned char *)value.halves, false);
        digest_store(transfer, value.halves);
        return;
    }
    transfer.address = place == NULL ? address : qemu_plugin_hwaddr_phys_addr(place);
    send_moved(access, address, transfer, value.halves, number);
}

/* NOLINTNEXTLINE(bugprone-easily-swappable-parameters): QEMU's own signature */
static void on_access(unsigned slot, uint32_t access, uint64_t address, void *context) {
    const uint64_t begun = *run.begun;
    (void)slot;
    (void)context;
    if (run.reported >= begun && run.has_plain_accesses && has_form(access)) {
        const struct transfer transfer = {forms[access].kind, address, forms[access].size};
        if ((transfer.kind == DERATE_READ || address - run.stored.address < run.stored.size) &&
            try_send(run.first + begun - 1, transfer, value_in_state(transfer.size))) {
            return;
        }
    }
    report_access(access, address);
}

static struct instruction read_instruction(const void *handle) {
    struct instruction instruction = {.address = qemu_plugin_insn_vaddr(handle)};
    instruction.size = qemu_plugin_insn_data(handle, &instruction.bits, sizeof instruction.bits);
    instruction.kind = classify(&instruction);
    /* This may be the first block after the MMU was switched on. */
    instruction.physical = can_translate() ? translate(instruction.address) : instruction.address;
    instruction.is_reported =
        exposed_range(instruction.physical).size != 0 || instruction.kind == TRAP_RETURN;
    return instruction;
}

static void on_translation(uint64_t plugin, void *handle) {
    const size_t count = qemu_plugin_tb_n_insns(handle);
    struct block *block = malloc(sizeof *block + count * sizeof *block->at);
    (void)plugin;
    if (block == NULL) {
        give_up("QEMU is out of memory");
    }
    *block = (struct block){
        .older = run.newest, .count = count, .is_plain = true, .targets = {UINT64_MAX, UINT64_MAX}};
    run.newest = block;
    qemu_plugin_register_vcpu_tb_exec_cb(handle, on_block, READS_REGISTERS, block);
    for (size_t index = 0; index < count; index++) {
        void *own = qemu_plugin_tb_get_insn(handle, index);
        struct instruction *instruction = &block->at[index];
        *instruction = read_instruction(own);
        block->is_plain &= !instruction->is_reported && instruction->kind != SLEEP;
        if (index > 0 && run.has_several) {
            qemu_plugin_register_vcpu_insn_exec_cb(own, on_begun, USES_NO_REGISTERS, instruction);
        } else if (index > 0) {
            qemu_plugin_register_vcpu_insn_exec_inline_per_vcpu(own, INLINE_STORE, run.counter,
                                                                index + 1);
        }
        if (is_faulty || instruction->kind == HOST_CALL || instruction->kind == FIRMWARE_CALL) {
            qemu_plugin_register_vcpu_insn_exec_cb(own, on_instruction, WRITES_REGISTERS,
                                                   instruction);
        }
        qemu_plugin_register_vcpu_mem_cb(own, on_access, USES_NO_REGISTERS, ON_LOADS_AND_STORES,
                                         NULL);
    }
    const struct instruction *last = &block->at[count - 1];
    block->end = last->address + last->size;
    block->quiet_count = block->is_plain && last->kind < SLEEP ? count : 0;
}

static bool is_in_use(const struct block *block) {
    bool is_used = block == run.block;
    for (size_t index = 0; index < MAX_PROCESSORS; index++) {
        is_used |= block == processors[index].last_block;
    }
    return is_used;
}

/* QEMU has dropped all that it had translated. */
static void on_flush(uint64_t plugin) {
    (void)plugin;
    for (struct block **link = &run.newest; *link != NULL;) {
        struct block *block = *link;
        if (is_in_use(block)) {
            link = &block->older;
        } else {
            *link = block->older;
            free(block);
        }
    }
}

static void read_settings(void) {
    for (const char *line = NULL; (line = derate_next_plan_line(line)) != NULL;) {
        (void)derate_parse_plan_line(line, 'i', "", &run.instruction_ps, 1);
        uint64_t deadline[2] = {0};
        if (derate_parse_plan_line(line, 'e', "", deadline, 2)) {
            run.deadline_ps = deadline[0];
            run.is_deadline_a_limit = deadline[1] != 0;
        }
        run.drops_early_output |= *line == 'q';
    }
}

int qemu_plugin_install(uint64_t plugin, const struct machine_facts *machine, int count,
                        char **arguments) {
    (void)count;
    (void)arguments;
    if (!derate_attached()) {
        return 0;
    }
    const bool is_riscv = strncmp(machine->target, "riscv", strlen("riscv")) == 0;
    const bool is_aarch64 = strcmp(machine->target, "aarch64") == 0;
    if (machine->version != INTERFACE_VERSION) {
        give_up("this QEMU does not have version 4 of the plugin interface; 9.2 and 10.0 do");
    } else if (!is_riscv && !is_aarch64 && strcmp(machine->target, "arm") != 0) {
        give_up("derate follows only QEMU's Arm and RISC-V processors");
    }
    architecture = is_aarch64 ? AARCH64 : ARM;
    architecture = is_riscv ? RISCV : architecture;
    run.has_several = machine->most_processors > 1;
    run.counter.scoreboard = qemu_plugin_scoreboard_new(sizeof(uint64_t));
    read_settings();
    read_ranges();
    read_flips();
    qemu_plugin_register_vcpu_tb_trans_cb(plugin, on_translation);
    qemu_plugin_register_flush_cb(plugin, on_flush);
    qemu_plugin_register_atexit_cb(plugin, on_exit_of_qemu, NULL);
    return 0;
}
