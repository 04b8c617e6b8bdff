//! Programs that use picolibc and newlib, with their own start-up code and linker scripts.

use serde_json::Value;

use super::number;
use crate::reference::reference;
use crate::toolchain::run_in;
use crate::workbench::{Workbench, named};

/// With flash at 0x1000_0000 and RAM at 0x2000_0000, or everything from 0x8000 on.
const RISCV_PICOLIBC: &str = "riscv64-unknown-elf-gcc -march=rv32imafc -mabi=ilp32f \
    --specs=picolibc.specs --oslib=semihost --crt0=hosted";
const ARM_PICOLIBC: &str = "arm-none-eabi-gcc -mcpu=cortex-m4 -mfloat-abi=hard \
    --specs=picolibc.specs --oslib=semihost --crt0=hosted";
const ARM_NEWLIB: &str = "arm-none-eabi-gcc -mcpu=cortex-m3 --specs=rdimon.specs";

fn firmware(bench: &Workbench, arguments: &str) -> Value {
    let mut result = bench.run(&format!("analyze --elf f.elf --json {arguments}")).json();
    result["modes"][0]["run"]["firmware"].take()
}

const FILES: &str = r#"#include <stdio.h>
    #include <stdlib.h>
    #include <time.h>
    static void show(const char *name) {
        FILE *file = fopen(name, "r");
        char *text = calloc(1, 9000);
        if (file) fseek(file, 2, SEEK_SET), fread(text, 1, 100, file), fclose(file);
        printf("%s ", file ? text : "-");
        free(text);
    }
    int main(void) {
        show("sub/../in.txt"), show("sub/deep.txt"), show("../secret.txt"), show("link.txt");
        FILE *file = fopen("in.txt", "w");
        if (file) fputs("12new", file), fclose(file);
        show("in.txt");
        for (volatile int i = 0; i < 300000; i++) {}
    #if defined __PICOLIBC__ && defined __arm__
        return clock() / 10000; /* It gives the host's ticks, whatever CLOCKS_PER_SEC says. */
    #else
        return clock() * 100 / CLOCKS_PER_SEC;
    #endif
    }"#;

#[test]
#[ignore = "needs both GCCs, picolibc and newlib"]
fn a_program_opens_only_the_files_of_the_named_folder_and_changes_none() {
    for compiler in [RISCV_PICOLIBC, ARM_PICOLIBC, ARM_NEWLIB] {
        let bench = Workbench::new("").with("f.c", FILES).with("secret.txt", "..secret");
        let files =
            "mkdir -p data/sub; printf ..one > data/in.txt; printf ..two > data/sub/deep.txt";
        run_in(
            &bench,
            &format!("{files}; ln -s ../secret.txt data/link.txt; {compiler} -O1 f.c -o f.elf"),
        );
        assert_eq!(firmware(&bench, "")["printed"], "- - - - - ", "{compiler}");
        bench.run("inject --elf f.elf").is_refusal(&["`sub/../in.txt`", "--files"]);
        let ran = firmware(&bench, "--files data");
        assert_eq!(ran["flaw"]["name"], "../secret.txt");
        assert_eq!(ran["printed"], "one two - - new ", "{compiler}");
        assert_eq!(bench.read("data/in.txt"), b"..one");
        // A hundredth of a second is a million cycles.
        assert_eq!(number(&ran["exit_code"]), (number(&ran["cycles"]) / 1e6).floor(), "{compiler}");
        run_in(&bench, "ln -sf ../secret.txt data/in.txt");
        bench.run("inject --elf f.elf --files data").is_refusal(&["`sub/../in.txt`", "links"]);
        bench.run("analyze --elf f.elf --files none").is_refusal(&["none", "cannot be read"]);
    }
}

#[test]
#[ignore = "needs both GCCs, picolibc and newlib"]
fn the_fragment_links_with_each_librarys_own_script() {
    let source = r#"#include <stdio.h>
        volatile unsigned gain = 7, history[32];
        int main(void) {
            unsigned sum = 0;
            for (int i = 0; i < 2000; i++) history[i & 31] = sum += history[i & 31] * gain + i;
            puts(sum & 1 ? "odd" : "even");
            return sum >> 8 & 127;
        }"#;
    let platform = "format = 1\ncores.cpu = { clock = '100 MHz', registers = 'registers' }\n\
        memories.low = { base = 0x8000, size = '1 MiB', ser = '1000 FIT/Mbit' }\n\
        memories.flash = { base = 0x1000_0000, size = '1 MiB', immune = true }\n\
        memories.sram = { base = 0x2000_0000, size = '32 KiB', ser = '1000 FIT/Mbit' }\n\
        memories.safe = { base = 0x9000_0000, size = 132, ser = '1000 FIT/Mbit', protection = 'secded' }\n\
        memories.registers = { base = 0x1_0000_0000, size = 260, immune = true }";
    // Debian has no newlib for RISC-V, so this stands for it with the same built-in script.
    let bare = "riscv64-unknown-elf-gcc -march=rv32imc -mabi=ilp32 --specs=picolibc.specs -c f.c -O1 \
        -fdata-sections && riscv64-unknown-elf-gcc -march=rv32imc -mabi=ilp32 -nostdlib start.s f.o";
    let start = ".globl _start, puts; _start: .option norelax; la gp, __global_pointer$; call main\n\
        li a7, 93; ecall; puts: ret\n";
    let with_source = |compiler: &str| format!("{compiler} -O1 -fdata-sections f.c");
    for (link, own) in [
        (with_source(RISCV_PICOLIBC), "-T picolibc.ld"),
        (with_source(ARM_PICOLIBC), "-T picolibc.ld"),
        (with_source(ARM_NEWLIB), ""),
        (bare.to_owned(), ""),
    ] {
        let bench =
            Workbench::new("").with("f.c", source).with("p.toml", platform).with("start.s", start);
        run_in(&bench, &format!("{link} -o f.elf"));
        let before = firmware(&bench, "p.toml");
        bench.run("explore p.toml --elf f.elf --place --linker-out pl.ld --json").json();
        run_in(&bench, &format!("{link} -T pl.ld {own} -o f.elf"));
        assert!(bench.read("f.elf").len() < 1 << 20, "{link}");
        let after = bench.run("analyze p.toml --elf f.elf --json").json();
        for key in ["printed", "exit_code"] {
            assert_eq!(after["modes"][0]["run"]["firmware"][key], before[key], "{link}");
        }
        let history = named(&after["mission"]["objects"], "history");
        assert!(number(&history["fit"]["failure"]) < 1e-6, "{link}: {history}");
    }
}

#[test]
#[ignore = "needs DERATE_REFERENCE, a RISC-V GCC and picolibc"]
fn the_reference_programs_run_as_their_specifications_say() {
    let files = "cc exit.c sleeps.c vectors-at-zero.S brk.c opens.c place.c safe.toml".split(' ');
    let bench = files.fold(Workbench::new(""), |bench, name| {
        bench.with(name, reference(&format!("faults/firmware/{name}")))
    });
    let gcc = "riscv64-unknown-elf-gcc -misa-spec=2.2 -march=rv32imc -mabi=ilp32 -O2 -o f.elf";
    run_in(&bench, "sh ./cc f.elf sleeps.c");
    bench.run("analyze --elf f.elf --max-instructions 1000").is_refusal(&["has not ended"]);
    run_in(&bench, &format!("{gcc} -nostdlib -Wl,-Ttext=0 vectors-at-zero.S"));
    assert_eq!(firmware(&bench, "")["exit_code"], 0);
    run_in(&bench, &format!("{gcc} -nostdlib brk.c"));
    let ran = firmware(&bench, "");
    assert_eq!((&ran["printed"], &ran["exit_code"]), (&"".into(), &0.into()));
    run_in(
        &bench,
        &format!("{gcc} --specs=picolibc.specs --oslib=semihost --crt0=semihost opens.c"),
    );
    let printed = firmware(&bench, "")["printed"].take();
    let (first, rest) = printed.as_str().unwrap().split_once('\n').unwrap();
    assert_eq!(rest, "input.bin refused errno 2\na.b refused\n21 letters refused 0\n");
    let numbers = Vec::from_iter(first.split(' ').filter_map(|word| word.parse::<u64>().ok()));
    assert!(numbers[0] == 1 && numbers[2] > numbers[1], "{first}");
    run_in(&bench, "sh ./cc f.elf place.c");
    let before = firmware(&bench, "safe.toml")["printed"].take();
    bench.run("explore safe.toml --elf f.elf --place --linker-out pl.ld --json").json();
    run_in(&bench, "sh ./cc f.elf place.c -T pl.ld -T picolibc.ld");
    assert!(bench.read("f.elf").len() < 1 << 17);
    assert_eq!(firmware(&bench, "safe.toml")["printed"], before);
}
