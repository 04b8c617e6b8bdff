/* Runs RV32IMC or Cortex-M firmware in Unicorn, as the peer of the firmware benchmarks.

   unicorn_peer FILE RUNS bare|hooked

   It runs the file RUNS times from reset, after one run that fills Unicorn's cache of translated
   code. It prints the mean CPU seconds of a run on one line, and then what the firmware printed.
   Unicorn is under the GPL, so this is a program of its own. */
#include <elf.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <unicorn/unicorn.h>

enum { SRAM_BYTES = 1 << 16, WORD_BYTES = 4, MAX_FILE = 1 << 20, MAX_PRINTED = 4096 };
enum { CALL_WRITE = 64, CALL_EXIT = 93, SEMIHOSTING_WRITE = 5, DECIMAL = 10 };

static const uint32_t sram = 0x80000000;
static const double nanoseconds = 1e9;

static struct {
    Elf32_Ehdr header;
    uint8_t rest[MAX_FILE];
} file;

static char printed[MAX_PRINTED];
static uint32_t printed_bytes;

/* The least that tracks lifetimes: each word's last access, on a clock that counts accesses. */
static struct {
    uint64_t now;
    uint64_t touched[SRAM_BYTES / WORD_BYTES];
    uint64_t live[SRAM_BYTES / WORD_BYTES];
} lifetimes;

static void require(int holds, const char *what) {
    if (!holds) {
        (void)fprintf(stderr, "unicorn_peer: %s\n", what);
        exit(EXIT_FAILURE);
    }
}

static void check(uc_err error) { require(error == UC_ERR_OK, uc_strerror(error)); }

static uint32_t get(uc_engine *core, int name) {
    uint32_t value = 0;
    check(uc_reg_read(core, name, &value));
    return value;
}

static void print(uc_engine *core, uint32_t start, uint32_t length) {
    require(length <= MAX_PRINTED - printed_bytes, "it prints too much");
    check(uc_mem_read(core, start, printed + printed_bytes, length));
    printed_bytes += length;
}

static void on_call(uc_engine *core, uint32_t cause, void *data) {
    (void)cause, (void)data;
    const uint32_t call = get(core, UC_RISCV_REG_A7);
    if (call == CALL_EXIT) {
        check(uc_emu_stop(core));
        return;
    }
    require(call == CALL_WRITE, "an unexpected trap");
    print(core, get(core, UC_RISCV_REG_A1), get(core, UC_RISCV_REG_A2));
}

/* Any call but a write is taken for the exit. */
static void on_semihosting(uc_engine *core, uint32_t cause, void *data) {
    (void)cause, (void)data;
    if (get(core, UC_ARM_REG_R0) != SEMIHOSTING_WRITE) {
        check(uc_emu_stop(core));
        return;
    }
    uint32_t fields[3];
    check(uc_mem_read(core, get(core, UC_ARM_REG_R1), fields, sizeof fields));
    print(core, fields[1], fields[2]);
    const uint32_t next = (get(core, UC_ARM_REG_PC) + 2) | 1;
    check(uc_reg_write(core, UC_ARM_REG_PC, &next));
}

/* NOLINTNEXTLINE(bugprone-easily-swappable-parameters): Unicorn fixes the signature. */
static void on_access(uc_engine *core, uc_mem_type kind, uint64_t address, int size, int64_t value,
                      void *data) {
    (void)core, (void)size, (void)value, (void)data;
    const uint64_t word = address % SRAM_BYTES / WORD_BYTES;
    lifetimes.now++;
    lifetimes.live[word] += kind == UC_MEM_READ ? lifetimes.now - lifetimes.touched[word] : 0;
    lifetimes.touched[word] = lifetimes.now;
}

/* Code that is loaded again would have to be translated again, so a rerun loads only data. */
static void run(uc_engine *core, int loads_code) {
    const uint8_t *bytes = (const uint8_t *)&file;
    const Elf32_Shdr *sections = (const Elf32_Shdr *)(bytes + file.header.e_shoff);
    for (const Elf32_Shdr *one = sections; one < sections + file.header.e_shnum; one++) {
        const uint32_t wanted = loads_code ? SHF_ALLOC : SHF_WRITE;
        if (one->sh_type == SHT_PROGBITS && (one->sh_flags & wanted)) {
            check(uc_mem_write(core, one->sh_addr, bytes + one->sh_offset, one->sh_size));
        }
    }
    if (file.header.e_machine == EM_ARM) {
        uint32_t stack = 0;
        check(uc_mem_read(core, sram, &stack, sizeof stack));
        check(uc_reg_write(core, UC_ARM_REG_SP, &stack));
    }
    printed_bytes = 0;
    check(uc_emu_start(core, file.header.e_entry, 0, 0, 0));
}

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / nanoseconds;
}

int main(int count, char **arguments) {
    require(count == 4, "give a file, a number of runs, and bare or hooked");
    FILE *stream = fopen(arguments[1], "rb");
    require(stream && fread(&file, 1, sizeof file, stream) > sizeof file.header, "no such file");
    (void)fclose(stream);
    const long runs = strtol(arguments[2], NULL, DECIMAL);
    const int is_hooked = strcmp(arguments[3], "hooked") == 0;

    uc_engine *core = NULL;
    uc_hook hook = 0;
    const int is_arm = file.header.e_machine == EM_ARM;
    check(is_arm ? uc_open(UC_ARCH_ARM, UC_MODE_THUMB | UC_MODE_MCLASS, &core)
                 : uc_open(UC_ARCH_RISCV, UC_MODE_RISCV32, &core));
    check(uc_mem_map(core, sram, SRAM_BYTES, UC_PROT_ALL));
    check(uc_hook_add(core, &hook, UC_HOOK_INTR, is_arm ? on_semihosting : on_call, NULL, 1, 0));
    if (is_hooked) {
        check(
            uc_hook_add(core, &hook, UC_HOOK_MEM_READ | UC_HOOK_MEM_WRITE, on_access, NULL, 1, 0));
    }
    run(core, 1);
    const double start = seconds();
    for (long done = 0; done < runs; done++) {
        run(core, 0);
    }
    const double each = (seconds() - start) / (double)runs;
    require(is_hooked == (lifetimes.now > 0), "the hook saw no access");
    printf("%.9f\n%.*s", each, (int)printed_bytes, printed);
    return uc_close(core) == UC_ERR_OK ? EXIT_SUCCESS : EXIT_FAILURE;
}
