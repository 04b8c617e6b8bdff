//! Linker scripts for `derate init`. The regions of a GNU script must be those that `ld -M` prints.

use crate::dice::Dice;
use crate::init::{BOARD, import, memories};
use crate::reference::reference;
use crate::toolchain::run_in;
use crate::workbench::{Workbench, first_seed_and_cases, shipped};

/// Each script, and the size of its one region `A` at 0x1000. [`the_linker_agrees_with_the_cases`]
/// holds these figures to `ld`.
const CASES: [(&str, u64); 17] = [
    // A PROVIDE counts only for a symbol that is wanted by then and has no value.
    ("PROVIDE(s = 1K); n = DEFINED(s) ? 2K : 3K; MEMORY { A : o = 4K, l = n }", 3072),
    ("PROVIDE(s = 1K); MEMORY { A : o = 4K, l = s }", 1024),
    ("PROVIDE(s = 1K); MEMORY { A : o = 4K, l = s } s = 5K;", 5120),
    ("s = 1K; MEMORY { A : o = 4K, l = s } SECTIONS { .a : { PROVIDE(s = 7); } }", 1024),
    ("s = 1K; MEMORY { A : o = 4K, l = s } SECTIONS { s *= 3; }", 3072),
    ("MEMORY { A : o = 4K, l = DEFINED(s) ? s : 9 } s = 2K;", 2048),
    ("MEMORY { A : o = SEGMENT_START(\"data\", 4K), l = 3 * ORIGIN(A) }", 12288),
    ("MEMORY { A : o = 4K, # the start\n l = 7 /* and */ + # more\n 1 }", 8),
    ("/* Set\n#define LARGE\n */\n# 1 \"a.in\"\n#pragma once\nMEMORY { A : o = 4K, l = 5 }", 5),
    ("ASSERT(1, \"MEMORY { B : o = 0, l = 1 }\"); MEMORY { A : o = 4K, l = 6 }", 6),
    ("\"odd name\" = 9; MEMORY { A : o = 4K, l = \"odd name\" }", 9),
    ("MEMORY { A : o = 4K, l = LOG2CEIL(1025) + ffh }", 266),
    // Numbers wrap at 64 bits. Only division is signed.
    ("MEMORY { A : o = 4K, l = 0 - 1 > 5 ? 1 : 2 }", 1),
    ("MEMORY { A : o = 4K, l = -8 / 2 & 0xff }", 0xfc),
    ("MEMORY { A : o = 4K, l = -8 >> 56 }", 0xff),
    ("MEMORY { A : o = 4K, l = ALIGN(10, 7) + ALIGN(3, 0) }", 17),
    ("MEMORY { A : o = 4K, l = 5000 & ~(1K - 1) }", 4096),
];

fn script(text: &str) -> Workbench {
    Workbench::new("").with("in", text)
}

/// The regions that `ld -M` prints, as `name base size`. `None` if it objects to the script.
fn linked(bench: &Workbench) -> Option<Vec<String>> {
    let map = run_in(bench, "as /dev/null -o empty.o; ld -M -T in empty.o 2>&1 || echo ld: failed");
    let regions = map.split_once("Memory Configuration")?.1.split_once("Linker script")?.0;
    let regions = regions.lines().filter_map(|line| {
        let mut words = line.split_whitespace();
        let name = words.next().filter(|name| *name != "*default*")?;
        let mut number = || u64::from_str_radix(words.next()?.strip_prefix("0x")?, 16).ok();
        Some(format!("{name} {:#x} {}", number()?, number()?))
    });
    (!map.replace("ld: warning", "").contains("ld:")).then(|| regions.collect())
}

#[test]
fn symbols_comments_and_arithmetic_mean_what_they_mean_to_the_linker() {
    for (text, size) in CASES {
        let bench = script(text);
        // Some of these memories are too small for the example workload.
        bench.run("init in");
        assert_eq!(memories(&bench), [format!("A 0x1000 {size}")], "{text}");
    }
}

#[test]
#[ignore = "needs GNU ld"]
fn the_linker_agrees_with_the_cases() {
    for (text, size) in CASES {
        assert_eq!(linked(&script(text)), Some(vec![format!("A 0x1000 {size}")]), "{text}");
    }
    let bench = script("").with("in", shipped("tests/samples/board.ld"));
    let theirs = linked(&bench.edit("in", "lib/*.o(.init)", "")).unwrap();
    assert!(BOARD.iter().all(|ours| theirs.contains(&ours.replace(" immune", ""))), "{theirs:?}");
}

#[test]
fn a_value_that_rests_on_the_linkers_order_of_work_is_listed() {
    let bench = script("a = b; c = a + 5; b = 9; MEMORY { A : o = 4K, l = c }");
    import(&bench, &["0 as in ld, since it uses a symbol that is set later: `a`"]);
    assert_eq!(memories(&bench), ["A 0x1000 5"]);
}

#[test]
fn an_included_file_is_read_in_its_place_wherever_it_is_found() {
    let bench = script(
        "SEARCH_DIR(lib) INCLUDE sizes.ld\nMEMORY { INCLUDE \"more.ld\" B : o = 1M, l = n }",
    );
    std::fs::create_dir(bench.path("lib")).unwrap();
    let bench =
        bench.with("lib/sizes.ld", "n = 1K; n += 1;").with("lib/more.ld", "A : o = 0, l = 2 * n");
    for files in ["in", "in lib/more.ld", "lib/sizes.ld lib/more.ld in"] {
        assert_eq!(bench.run(&format!("init {files} --force")).status, 0, "{files}");
        assert_eq!(memories(&bench), ["A 0x0 2050", "B 0x100000 1025"], "{files}");
    }
    let bench = bench.with("lib/main.ld", "INCLUDE sizes.ld MEMORY { INCLUDE more.ld }");
    assert_eq!(bench.run("init lib/main.ld --force").status, 0);
    assert_eq!(memories(&bench), ["A 0x0 2050"]);
    bench
        .with("lib/more.ld", "\nA : o = 0")
        .run("init in --force")
        .is_refusal(&["more.ld:2", "LENGTH"]);
}

#[test]
fn an_include_that_is_missing_or_endless_is_named() {
    script("MEMORY {\nINCLUDE ram.ld }")
        .run("init in")
        .is_refusal(&["in:2", "`ram.ld`", "name it"]);
    script("INCLUDE in").run("init in").is_refusal(&["includes itself"]);
    import(
        &script("MEMORY { A : o = 0, l = 4K } INCLUDE rest.ld"),
        &["cannot be found", "`rest.ld`"],
    );
}

#[test]
fn flash_is_told_from_sram_by_its_name_and_a_doubt_counts_as_sram() {
    let flash =
        ["PROGRAM_FLASH (rx)", "FlashBank1", "flash_params (r)", "pfls1 (rx!p)", "BootROM (rx!w)"];
    let sram = [
        "flash_buf (rx)",
        "FLASH_RAM",
        "m_text (RX)",
        "ext_flash (rwx)",
        "from_host",
        "PROGRAM_RAM",
    ];
    let regions =
        (0..).zip(flash.iter().chain(&sram)).map(|(at, it)| format!("{it} : o = {at}K, l = 64\n"));
    let bench = script(&format!("MEMORY {{ {} }}", String::from_iter(regions)));
    import(&bench, &["not named like flash: `flash_buf`, `m_text`", "it is writable: `ext_flash`"]);
    let immune = Vec::from_iter(memories(&bench).iter().map(|line| line.ends_with("immune")));
    assert_eq!(immune, [&[true; 5][..], &[false; 6]].concat());
}

#[test]
fn a_mirror_is_left_out_only_if_another_region_holds_all_its_bytes() {
    let bench = script(
        "MEMORY { near (w!x) : org = 0xd0000000, len = 8K   far (w!x) : org = 0x60000000, len = 8K
                  lone (w!x) : org = 0xc0000000, len = 4K
                  lmu (w!x) : org = 0x90000000, len = 1K
                  lmu_nc (w!x) : org = 0xb0000000, len = 2K }
         REGION_MAP(CPU1, ORIGIN(near), LENGTH(near), ORIGIN(far))
         REGION_MAP(CPU1, ORIGIN(lone), LENGTH(lone), 0x60100000)
         REGION_MIRROR(\"lmu\", \"lmu_nc\") REGION_MIRROR(\"lmu_nc\", \"lmu\")",
    );
    import(&bench, &["a mirror of `far`: `near`", "a mirror of `lmu_nc`: `lmu`"]);
    assert_eq!(
        memories(&bench),
        ["far 0x60000000 8192", "lone 0xc0000000 4096", "lmu_nc 0xb0000000 2048"]
    );
}

#[test]
fn a_tasking_memory_counts_once_however_many_buses_show_it() {
    let bench = script(
        "derivative chip { // The scratch pad comes first.
           memory pad { mau = 8; size = 96k; type = ram;
             map (dest = bus:tc0:fpi_bus, dest_offset = 0xd0000000, size = 96k, priority = 8);
             map (dest = bus:sri, dest_offset = 0x70000000, size = 96k); }
           memory code (tag = \"on-chip\") { mau = 8; size = 2M; type = reserved rom; speed = 1;
             map cached (dest = bus:sri, dest_offset = 0x80000000, size = 2M);
             map not_cached (dest = bus:sri, dest_offset = 0xa0000000, reserved, size = 2M); }
           memory pspr { mau = 16; size = 1k; type = rom;
             map (dest = bus:sri, dest_offset = 0x100); } }",
    );
    import(&bench, &["mirrors, of: `pad`, `code`"]);
    assert_eq!(
        memories(&bench),
        ["pad 0x70000000 98304", "code 0x80000000 2097152 immune", "pspr 0x200 2048"]
    );
}

#[test]
#[ignore = "needs GNU ld and DERATE_REFERENCE"]
fn the_reference_scripts_give_their_regions() {
    let file = |name: &str| reference(&format!("faults/input/linker/{name}"));
    let bench =
        |name: &str| script("").with("in", file(name)).with("ram_region.ld", file("ram_region.ld"));
    for name in
        ["alias", "cdirective", "hashin", "includes", "provide2", "sections_prov", "segstart"]
    {
        let bench = bench(&format!("{name}.ld"));
        import(&bench, &[]);
        assert_eq!(Some(memories(&bench)), linked(&bench), "{name}");
    }
    for (name, kib) in [("mirrors.lsl", 368), ("program-flash.ld", 64)] {
        let bench = bench(name);
        import(&bench, &[]);
        let sizes = memories(&bench)
            .into_iter()
            .filter_map(|it| it.rsplit(' ').next()?.parse::<u64>().ok());
        assert_eq!(sizes.sum::<u64>(), kib << 10, "{name}");
    }
}

/// Writes a random script, and a file that it includes.
struct ScriptWriter {
    dice: Dice,
    /// The symbols that have been given a value so far, and the regions with their aliases.
    symbols: Vec<String>,
    regions: Vec<String>,
    is_in_memory: bool,
}

const SYMBOLS: [&str; 6] = ["_s0", "__size", "s.2", "Stack", "s4", "\"s 5\""];

impl ScriptWriter {
    fn gap(&mut self) -> &'static str {
        self.dice.choose(&[" ", " ", " ", "\n", "\t", " /* } ; */ ", " # MEMORY {\n", "\r\n"])
    }

    fn number(&mut self) -> String {
        let value = self.dice.below(300);
        let forms = [
            format!("{value}"),
            format!("0x{value:x}"),
            format!("0X{value:X}K"),
            format!("0{value:o}"),
            format!("{value}k"),
            format!("{value}M"),
            format!("${value:x}"),
            format!("{value:x}h"),
            format!("{value:b}b"),
            format!("{value}d"),
        ];
        self.dice.choose(&forms)
    }

    /// Now and then it is one that has no value yet.
    fn symbol(&mut self) -> String {
        let is_any = self.dice.one_in(12);
        match &self.symbols[..] {
            _ if is_any => self.dice.choose(&SYMBOLS).to_owned(),
            [] => self.number(),
            known => self.dice.choose(known),
        }
    }

    fn expression(&mut self, depth: u32) -> String {
        const OPERATORS: &str = "+ + - - * & | == != < > <= >= && ||";
        if depth == 0 {
            return if self.dice.one_in(2) { self.number() } else { self.symbol() };
        }
        let [a, b, c] = [(); 3].map(|()| self.expression(depth - 1));
        let (gap, small) = (self.gap(), 1 + self.dice.below(40));
        let has_region = !self.regions.is_empty() && (self.is_in_memory || self.dice.one_in(8));
        match self.dice.below(14) {
            0 => format!("({a}){gap}? {b} : {c}"),
            1 => format!("(DEFINED({}) ? {b} : {c})", self.dice.choose(&SYMBOLS)),
            2 => format!("{}({a} ,{gap}{b})", self.dice.choose(&["MAX", "MIN", "ALIGN"])),
            3 => format!("{}({a})", self.dice.choose(&["ABSOLUTE", "LOG2CEIL", "-", "~", "!", ""])),
            4 => format!("({a} {} {small})", self.dice.choose(&["/", "%", "<<", ">>"])),
            5 => format!("SEGMENT_START(\"text\", {a})"),
            6 | 7 if has_region => {
                format!(
                    "{}({})",
                    self.dice.choose(&["ORIGIN", "LENGTH"]),
                    self.dice.choose(&self.regions)
                )
            }
            _ => format!("{a}{gap}{} {b}", self.dice.choose(&Vec::from_iter(OPERATORS.split(' ')))),
        }
    }

    fn assignment(&mut self) -> String {
        let (symbol, depth) = (self.dice.choose(&SYMBOLS).to_owned(), self.dice.below(3) as u32);
        let value = self.expression(depth);
        let text = match self.dice.below(7) {
            0 => {
                return format!(
                    "{}({symbol} = {value});\n",
                    self.dice.choose(&["PROVIDE", "PROVIDE_HIDDEN"])
                );
            }
            1 => format!("HIDDEN({symbol} = {value});\n"),
            2 => format!("{symbol} = DEFINED({symbol}) ? {symbol} : {value};\n"),
            3 if self.symbols.contains(&symbol) => {
                format!("{symbol} {} {value};\n", self.dice.choose(&["+=", "-=", "*=", "&=", "|="]))
            }
            _ => format!("{symbol} ={}{value};\n", self.gap()),
        };
        self.symbols.push(symbol);
        text
    }

    /// Its origin and length show 20 bits of an expression each, and it overlaps no other region.
    fn region(&mut self) -> String {
        let (number, name) = (self.regions.len(), format!("R{}", self.regions.len()));
        self.is_in_memory = true;
        let [origin, length] = [(); 2].map(|()| {
            let (shift, depth) = (self.dice.choose(&[0, 0, 10, 44]), self.dice.below(3) as u32);
            format!("(({}) >> {shift} & 0xfffff)", self.expression(depth))
        });
        self.is_in_memory = false;
        self.regions.push(name.clone());
        let attributes = self.dice.choose(&["", "(rwx)", " (rw !x)", "(RX)"]);
        let [first, second] = self.dice.choose(&[["ORIGIN", "LENGTH"], ["org", "len"], ["o", "l"]]);
        let (gap, base) = (self.gap(), (number + 1) << 24);
        format!(
            "{name} {attributes} :{gap}{first} = {base} + {origin} ,{gap}{second} = 1 + {length}\n"
        )
    }

    fn statement(&mut self) -> String {
        match self.dice.below(10) {
            0 | 1 => format!("MEMORY{}{{ {} {} }}\n", self.gap(), self.region(), self.region()),
            2 => {
                let inside = self.assignment();
                format!(
                    "SECTIONS {{ {inside}
                     .info 0 (INFO) : {{ *(.a*) lib/*.o(.init) . += 4; }} =0xff }}\n"
                )
            }
            3 if let Some(region) = self.regions.first().cloned() => {
                let alias = format!("ALIAS{}", self.regions.len());
                self.regions.push(alias.clone());
                format!("REGION_ALIAS(\"{alias}\", {region});\n")
            }
            _ => self.assignment(),
        }
    }

    fn write(seed: u64) -> Workbench {
        let (symbols, regions) = Default::default();
        let mut writer = Self { dice: Dice::new(seed), symbols, regions, is_in_memory: false };
        let [before, included, after] =
            [(); 3].map(|()| String::from_iter((0..4).map(|_| writer.statement())));
        let (region, last) = (writer.region(), writer.assignment());
        let text =
            format!("{before}INCLUDE part.ld\n{after}MEMORY {{ INCLUDE region.ld\n}}\n{last}");
        script(&text).with("part.ld", included).with("region.ld", region)
    }
}

#[test]
#[ignore = "needs GNU ld"]
fn random_scripts_give_the_regions_that_the_linker_prints() {
    let ((first, cases), mut judged, mut regions) = (first_seed_and_cases(150), 0, 0);
    for seed in first..first + cases {
        let bench = ScriptWriter::write(seed);
        let Some(theirs) = linked(&bench) else { continue };
        let ran = bench.run("init in");
        let text = run_in(&bench, "tail -n +1 in part.ld region.ld");
        assert_eq!(memories(&bench), theirs, "seed {seed}: {}{}\n{text}", ran.stdout, ran.stderr);
        (judged, regions) = (judged + 1, regions + theirs.len());
    }
    println!("ld links {judged} of {cases} scripts, with {regions} regions");
    assert!(judged >= cases / 3);
}
