//! Programs that GCC has built, against `readelf`, `c++filt` and `addr2line`.

use serde_json::Value;

use crate::dice::Dice;
use crate::reference::reference;
use crate::toolchain::run_in;
use crate::workbench::{Workbench, first_seed_and_cases, named};

const RISCV: &str = "riscv64-unknown-elf-";
const RV32: &str = "-march=rv32imc -mabi=ilp32";
const EXIT: &str = "__asm__ volatile(\"li a0, 0; li a7, 93; ecall\");";
const PLATFORM: &str = "format = 1
cores.cpu = { clock = '100 MHz', registers = 'registers' }
memories.registers = { base = 0x1_0000_0000, size = 128, immune = true }
memories.low = { base = 0, size = '1 MiB', ser = '1000 FIT/Mbit' }
memories.high = { base = 0x8000_0000, size = '1 MiB', ser = '1000 FIT/Mbit' }";

fn bench() -> Workbench {
    Workbench::new("").with("p.toml", PLATFORM)
}

/// Builds `f.elf` for our core, and runs it.
fn mission(bench: &Workbench, arguments: &str) -> Value {
    run_in(bench, &format!("{RISCV}gcc {RV32} -O1 -g -nostdlib {arguments} -o f.elf"));
    bench.run("analyze p.toml w.toml --elf f.elf --json").json()["mission"].take()
}

#[test]
#[ignore = "needs the RISC-V compiler"]
fn what_the_workload_says_of_one_overlay_does_not_cover_the_other() {
    let script = "SECTIONS { .text 0x80000000 : { *(.text*) } .data : { *(.sdata*) }
        OVERLAY 0x80001000 : AT(0x80001000) { .one { *(.one) } .two { *(.two) } } }";
    let source = format!(
        "volatile int x = 1;
         __attribute__((section(\".one\"), noinline)) int up(void) {{ return x + 1; }}
         __attribute__((section(\".two\"))) int down(void) {{ return x - x - 1; }}
         void _start(void) {{ up(); {EXIT} }}"
    );
    let bench = bench().with("l.ld", script).with("m.c", source);
    let bench =
        bench.with("w.toml", "format = 1\ntasks.up.reads.x.fail = 0\ntasks.down.reads.x.fail = 0");
    let mission = mission(&bench, "-T l.ld m.c");
    assert!(named(&mission["tasks"], "overlay: down or up")["source"].is_null());
    assert!(named(&mission["objects"], "x")["fit"]["failure"].as_f64() > Some(0.0));
}

#[test]
#[ignore = "needs the RISC-V compiler"]
fn headers_and_gaps_need_no_memory_but_sections_do() {
    let bench =
        bench().with("m.c", format!("volatile int x = 1;\nvoid _start(void) {{ x; {EXIT} }}"));
    let flags = "m.c -Wl,--no-relax,-Ttext=0x80000000";
    assert_eq!(named(&mission(&bench, flags)["objects"], "x")["source"], "m.c:1");
    let bench = bench.edit("p.toml", "0x8000_0000", "0x8000_0004");
    bench.refuses("--elf f.elf", &["no memory", "0x80000000 in `_start`"]);

    // One segment spans the hole between two memories.
    let script = "PHDRS { all PT_LOAD; }
        SECTIONS { .text 0xfff00 : { *(.text*) } :all .data 0x100200 : { *(.sdata*) } }";
    let bench = bench.with("l.ld", script).edit("p.toml", "0x8000_0004", "0x10_0200");
    named(&mission(&bench, "m.c -T l.ld")["objects"], "x");
    assert_eq!(run_in(&bench, "readelf -l f.elf").matches("LOAD").count(), 1);
}

#[test]
#[ignore = "needs the RISC-V compiler and DERATE_REFERENCE"]
fn the_reference_programs_have_their_names_and_lines() {
    let with = |folder: &str, names: &str| {
        names.split(' ').fold(bench(), |bench, name| {
            bench.with(name, reference(&format!("faults/{folder}/{name}")))
        })
    };
    let linked =
        |folder| mission(&with(folder, "link.ld start.S main.c"), "-gz -T link.ld start.S main.c");
    named(&linked("input/elf/overlays")["tasks"], "overlay: decode or encode");
    assert_eq!(named(&linked("input/elf/function-at-zero")["tasks"], "fast")["source"], "main.c:4");
    let bench = with("input/elf/headers", "main.S")
        .with("p.toml", reference("faults/input/elf/headers/soc.toml"));
    named(&mission(&bench, "-Wl,-Ttext=0x80000000 main.S")["objects"], "value");

    let bench = with("firmware", "cc exit.c names.cpp flash.toml");
    run_in(&bench, "sh ./cc f.elf names.cpp -fno-rtti -fno-exceptions");
    let result = bench.run("analyze flash.toml --elf f.elf --output ctl::speed --json").json();
    assert_eq!(named(&result["mission"]["objects"], "ctl::speed")["source"], "names.cpp:4");
}

/// A source file, and the lines on which its functions and variables are defined.
struct SourceFile {
    name: String,
    lines: Vec<String>,
    /// Each with a word that is in its symbol's name and in no other's.
    definitions: Vec<(String, usize)>,
}

/// `@` stands for the name, and `#` for a number. Each comes with a use, and the last four are C++.
const DEFINITIONS: [(&str, &str); 15] = [
    ("volatile int @ = 3;", "@"),
    ("volatile short @[9];", "@[1]"),
    ("static volatile char @[5] = {1};", "@[0]"),
    ("extern volatile int @[];\nvolatile int @[2] = {1};", "@[1]"),
    ("__attribute__((weak)) volatile long long @ = 1;", "(int)@"),
    ("__attribute__((section(\".fast\"))) volatile int @ = 1;", "@"),
    ("KEPT int @(int x) {\nif (x > 3) x *= 7;\nreturn x + 1; }", "@(1)"),
    ("static KEPT int @(void) { return 4; }", "@()"),
    ("KEPT int in_#(void) { static volatile int @ = 2; return @++; }", "in_#()"),
    ("int @(int x) {\nreturn x * 5 + #; }", "0"),
    ("int @[4] = {#};", "0"),
    ("namespace ns { volatile int @ = 1; }", "ns::@"),
    ("struct C# { static volatile int @; };\nvolatile int C#::@ = 1;", "C#::@"),
    ("template <class T, int N> KEPT T @(T x) { return x + N; }", "@<int, 3>(1) + @<char, 4>(1)"),
    ("KEPT int @(int) { return 1; } KEPT int @(char, bool) { return 2; }", "@(1) + @('a', true)"),
];

impl SourceFile {
    fn random(dice: &mut Dice, file: usize) -> Self {
        let is_cpp = dice.one_in(2);
        let name = format!("f{file}.{}", if is_cpp { "cpp" } else { "c" });
        let lines = vec!["#define KEPT __attribute__((noipa))".to_owned()];
        let mut source = Self { name, lines, definitions: Vec::new() };
        let mut uses = "0".to_owned();
        for number in (0..6).map(|index| (10 + 10 * file + index).to_string()) {
            let (text, usage) = dice.choose(&DEFINITIONS[..if is_cpp { 15 } else { 11 }]);
            let word = format!("w{number}w");
            let [text, usage] =
                [text, usage].map(|it| it.replace('@', &word).replace('#', &number));
            let last =
                Vec::from_iter(text.lines()).iter().rposition(|line| line.contains(&word)).unwrap();
            source.definitions.push((word, source.lines.len() + last + 1));
            source.lines.extend(text.lines().map(str::to_owned));
            uses += &format!(" + {usage}");
        }
        let linkage = if is_cpp { "extern \"C\" " } else { "" };
        source.lines.push(format!("{linkage}KEPT int use{file}(void) {{ return {uses}; }}"));
        source
    }
}

/// Builds `f.elf` with random sources and options, and returns the tools' prefix, the commands and
/// the sources. `full.elf` is the same program with its debugging information in plain form.
fn random_program(bench: &Workbench, dice: &mut Dice) -> (&'static str, String, Vec<SourceFile>) {
    let sources = Vec::from_iter((0..2).map(|file| SourceFile::random(dice, file)));
    sources
        .iter()
        .for_each(|it| std::fs::write(bench.path(&it.name), it.lines.join("\n") + "\n").unwrap());
    let start = "int use0(void), use1(void);\nint _start(void) { return use0() + use1(); }\n";
    std::fs::write(bench.path("start.c"), start).unwrap();
    let parts = [
        ".text : { *(.text*) }",
        ".data : { *(.*data*) *(.fast) }",
        ".bss : { *(.*bss*) *(COMMON) }",
    ];
    let (first, base) = (dice.choose(&[0, 0, 1]), dice.choose(&[0, 0, 0x1000]));
    let [one, two, three] = [parts[first], parts[1 - first], parts[2]];
    let script = format!(
        "ENTRY(_start) SECTIONS {{ . = {base}; {one} {two} {three}
         /DISCARD/ : {{ *(.note* .eh_frame) }} }}"
    );
    std::fs::write(bench.path("l.ld"), script).unwrap();

    let (prefix, target) = dice.choose(&[
        (RISCV, RV32),
        (RISCV, "-march=rv64imac -mabi=lp64"),
        ("", "-fno-pie -no-pie"),
    ]);
    let choices: [&[&str]; 6] = [
        &["-O0", "-O1", "-O2", "-Os"],
        &["-gdwarf-2", "-gdwarf-3", "-gdwarf-4", "-gdwarf-5", "-g3"],
        &["", "-ffunction-sections -fdata-sections -Wl,--gc-sections"],
        &["", "-fcommon"],
        &["", "", "-flto", "-gsplit-dwarf"],
        &["", "", "-gz=zlib", "-gz=zlib-gnu", "-Wl,--compress-debug-sections=zstd"],
    ];
    let options = choices.map(|all| dice.choose(all)).join(" ");
    let split = "@objcopy --only-keep-debug f.elf f.debug
                 @objcopy --strip-debug --add-gnu-debuglink=f.debug f.elf";
    let commands = format!(
        "@gcc {target} -g {options} -fno-exceptions -nostdlib -static \
         -Wl,--build-id=none -T l.ld start.c {} {} -o f.elf
         @objcopy --decompress-debug-sections f.elf full.elf; {}",
        sources[0].name,
        sources[1].name,
        dice.choose(&["", "", "", split]),
    );
    run_in(bench, &commands.replace('@', prefix));
    (prefix, commands, sources)
}

#[test]
#[ignore = "needs the RISC-V compiler"]
fn random_programs_have_the_names_sizes_and_lines_that_binutils_find() {
    let ((first, cases), mut symbols) = (first_seed_and_cases(40), 0);
    for seed in first..first + cases {
        let bench = bench().with_trace("t", "0,W,0x80000000,4,a 9,R,0x80000000,4,a");
        let (prefix, commands, sources) = random_program(&bench, &mut Dice::new(seed));
        let result = bench.run("analyze p.toml --trace t --elf f.elf --json").json();
        let table = run_in(&bench, "readelf --syms --wide f.elf | c++filt");
        for line in table.lines() {
            let words = Vec::from_iter(line.split_whitespace());
            let [_, address, size, kind @ ("FUNC" | "OBJECT"), _, _, _, ref name @ ..] = words[..]
            else {
                continue;
            };
            // c++filt puts a template's return type first.
            let name = name[usize::from(line.contains('<'))..].join(" ");
            let name = if kind == "FUNC" { format!("code:{name}") } else { name };
            let context = format!("seed {seed}: {line}\n{commands}");
            let objects = result["mission"]["objects"].as_array().unwrap();
            let ours = objects
                .iter()
                .find(|it| it["name"] == name)
                .unwrap_or_else(|| panic!("{context}\n{objects:?}"));
            assert_eq!(ours["bytes"].to_string(), size, "{context}");
            symbols += 1;
            let defined = sources.iter().find_map(|file| {
                Some((&file.name, file.definitions.iter().find(|(word, _)| name.contains(word))?.1))
            });
            let Some((file, line)) = defined else { continue };
            assert_eq!(ours["source"], format!("{file}:{line}"), "{context}");
            // addr2line takes discarded code for that at address 0, and misses some lines of split
            // DWARF. It gives the last line of an address, which may be a function's second.
            if kind == "FUNC" && !commands.contains("gc-sections") && !commands.contains("split") {
                let theirs = run_in(&bench, &format!("{prefix}addr2line -s -e full.elf {address}"));
                let near = (line..line + 3).map(|line| format!(":{line}\n"));
                assert!(near.into_iter().any(|end| theirs.ends_with(&end)), "{theirs}{context}");
            }
        }
    }
    println!("{symbols} symbols in {cases} programs");
    assert!(symbols > 5 * cases);
}
