//! `derate init`, on the files in `tests/samples`.

use serde_json::Value;

use crate::reference::reference;
use crate::workbench::{Ran, Workbench, assert_close, live, shipped};

/// Holds a sample as `in`.
fn sample(name: &str) -> Workbench {
    Workbench::new("").with("in", shipped(&format!("tests/samples/{name}")))
}

/// What an import says, on one line.
#[track_caller]
fn said(ran: Ran) -> String {
    assert_eq!(ran.status, 0, "{}", ran.stderr);
    Vec::from_iter((ran.stdout + &ran.stderr).split_whitespace()).join(" ")
}

#[track_caller]
pub fn import(bench: &Workbench, parts: &[&str]) {
    let said = said(bench.run("init in --force"));
    parts.iter().for_each(|part| assert!(said.contains(part), "no `{part}` in: {said}"));
}

fn result(bench: &Workbench) -> Value {
    bench.run("analyze platform.toml workload.toml --json").json()
}

fn table(bench: &Workbench, name: &str) -> toml::Table {
    String::from_utf8(bench.read(name)).unwrap().parse().unwrap()
}

/// Each memory as `name base size`, and whether it is immune.
pub fn memories(bench: &Workbench) -> Vec<String> {
    let platform = table(bench, "platform.toml");
    let line = |(name, memory): (&String, &toml::Value)| {
        let size = memory["size"].as_integer().unwrap_or_else(|| {
            let (number, unit) = memory["size"].as_str().unwrap().split_once(' ').unwrap();
            number.parse::<i64>().unwrap()
                << (10
                    + 10 * ["KiB", "MiB", "GiB", "TiB"].iter().position(|it| *it == unit).unwrap())
        });
        let immune = if memory.get("immune").is_some() { " immune" } else { "" };
        format!("{name} {:#x} {size}{immune}", memory["base"].as_integer().unwrap())
    };
    platform["memories"].as_table().unwrap().iter().map(line).collect()
}

#[test]
fn from_nothing_come_two_files_that_run_and_say_that_they_are_placeholders() {
    let bench = Workbench::new("");
    assert!(said(bench.run("init")).contains("Next: derate analyze platform.toml workload.toml"));
    let result = result(&bench);
    // 64 KiB are half a megabit, at 1000 FIT/Mbit.
    assert_close(&result["mission"]["fit"]["raw"], 500.0);
    assert_eq!(result["modes"][0]["name"], "example");
    assert!(result["assumptions"].to_string().contains("SER (placeholder)"));
}

#[test]
fn nothing_is_replaced_without_force_and_an_input_never() {
    let bench = Workbench::new("").with("workload.toml", "precious");
    bench.run("init").is_refusal(&["workload.toml exists", "--force"]);
    assert!(!bench.path("platform.toml").exists());
    bench.run("init workload.toml --force").is_refusal(&["in use"]);
    assert_eq!(bench.read("workload.toml"), b"precious");
    said(bench.run("init --force"));
    assert!(table(&bench, "workload.toml").contains_key("tasks"));
    said(bench.run("init --out new/folder"));
    assert_eq!(bench.read("new/folder/workload.toml"), bench.read("workload.toml"));
}

#[test]
fn the_examples_come_out_of_the_program_as_they_are_shipped() {
    let bench = Workbench::new("");
    said(bench.run("init --examples out"));
    for path in [
        "platforms/car-radio.toml",
        "workloads/measured/car-radio.toml",
        "workloads/firmware/crc.elf",
        "schemas/platform.json",
    ] {
        assert_eq!(bench.read(&format!("out/{path}")), shipped(path), "{path}");
    }
    bench.run("init --examples out").is_refusal(&["exists"]);
}

pub const BOARD: [&str; 5] = [
    "FLASH 0x8000000 1048576 immune",
    "ITCM 0x0 2048",
    "RAM 0x20000000 63488",
    "STACK 0x2000f800 2048",
    "late 0x30001000 1006",
];

#[test]
fn a_linker_scripts_regions_become_memories_and_the_rest_is_listed() {
    let bench = sample("board.ld");
    import(&bench, &["lies within `RAM`: `window`", "empty: `nothing`", "object file: `stack`"]);
    assert_eq!(memories(&bench), BOARD);
    let bits = 8.0 * (2048.0 + 65536.0 + 1006.0);
    assert_close(&result(&bench)["mission"]["fit"]["raw"], 1000.0 * bits / 1048576.0);
}

#[test]
fn a_script_that_could_be_misread_is_refused_at_its_line() {
    for (script, parts) in [
        ("MEMORY {\nram : o = 0, l = 1,024 }", ["in:2", "decimals or thousands"]),
        ("#ifdef BIG\nMEMORY { ram : o = 0, l = 4K }", ["in:1", "preprocessor"]),
        ("MEMORY { ram : o = 0, l = 4K\nram : o = 8K, l = 4K }", ["in:2", "twice"]),
        ("MEMORY { ram : o = 0, l = SIZE }", ["`ram`", "does not set `SIZE`"]),
        ("MEMORY { ram : o = 0, l = 4K", ["in:1", "found the end"]),
        ("SECTIONS { }", ["no linker script", "MEMORY"]),
    ] {
        let bench = Workbench::new("").with("in", script);
        bench.run("init in").is_refusal(&parts);
        assert!(!bench.path("platform.toml").exists());
    }
}

#[test]
fn ip_xact_counts_in_address_units_through_parameters_and_banks() {
    let bench = sample("sram.xml");
    import(&bench, &["registers: `main.control`", "not present: `main.banks.option`"]);
    // A unit is 4 bytes. `data` has 2^10 × 2 of them, and `pair` 16 rows of two.
    let expected = ["data 0x4000 8192", "boot_rom 0x10000 1024 immune", "pair 0x10400 128"];
    assert_eq!(memories(&bench), expected);
    assert_eq!(
        table(&bench, "platform.toml")["memories"]["pair"]["word_bits"].as_integer(),
        Some(64)
    );
    assert_close(&result(&bench)["mission"]["fit"]["raw"], 1000.0 * 8.0 * 8320.0 / 1048576.0);
}

#[test]
fn ip_xact_of_2009_has_scaled_and_octal_numbers_and_each_map_its_own_addresses() {
    let map = |name: &str, base: &str, range: &str| {
        format!(
            "<memoryMap><name>{name}</name><addressBlock><name>ram</name><width>32</width>\
             <baseAddress>{base}</baseAddress><range>{range}</range></addressBlock></memoryMap>"
        )
    };
    let maps = map("one", "#100", "4k") + &map("two", "0400", "0x10");
    let component = format!(
        "<component xmlns='http://www.spiritconsortium.org/XMLSchema/SPIRIT/1685-2009'>\
         <memoryMaps>{maps}</memoryMaps></component>"
    );
    let bench = Workbench::new("").with("in", component);
    import(&bench, &["moved up by 0x100000"]);
    assert_eq!(memories(&bench), ["ram 0x100 4096", "ram_2 0x100100 16"]);
}

#[test]
fn a_name_stays_text_whatever_it_holds() {
    let name = "a\"]&#10;format = 2 @PERIOD@ '\\";
    let bench = sample("sram.xml").edit("in", ">data<", &format!(">{name}<"));
    import(&bench, &[]);
    assert_eq!(memories(&bench)[0], "a\"]\u{fffd}format = 2 @PERIOD@ '\\ 0x4000 8192");
    assert_eq!(result(&bench)["modes"][0]["name"], "example");
}

/// `fast` runs from 0 to 4 µs in each 10, and `slow` from 4 to 5 µs in each 20.
#[track_caller]
fn check_control(bench: &Workbench) {
    let mode = &result(bench)["modes"][0];
    assert_eq!(mode["name"], "run");
    // Written at 1 and read at 3; at 4 and 10; at 1 and, in every other period, 4; an output.
    for (label, share) in [("sample", 0.2), ("feedback", 0.6), ("shared", 0.15), ("valve", 1.0)] {
        assert_close(live(mode, label), share);
    }
    // 12 bits take 2 bytes, and a kB is 1000.
    assert_close(&mode["derating"], (4.0 * 0.2 + 8.0 * 0.6 + 2.0 * 0.15 + 1.0) / 2000.0);
}

#[test]
fn an_amalthea_models_labels_live_as_its_runnables_and_priorities_say() {
    let bench = sample("control.amxmi");
    import(&bench, &["no period, and all their accesses: `rare`", "`SemaphoreAccess` in: `act`"]);
    check_control(&bench);
    assert!(result(&bench)["assumptions"].to_string().contains("l1 (not charged)"));
}

#[test]
fn a_model_may_be_split_over_files_and_all_of_them_are_needed() {
    let whole = String::from_utf8(shipped("tests/samples/control.amxmi")).unwrap();
    let (head, _) = whole.split_once("<swModel>").unwrap();
    let (software, rest) = whole.split_once("</swModel>").unwrap();
    let bench = Workbench::new("").with("in", format!("{software}</swModel></am:Amalthea>")).edit(
        "in",
        r#"stimuli="often?type=PeriodicStimulus" preemption="preemptive">"#,
        r#"><stimuli href="amlt:/#often?type=PeriodicStimulus"/>"#,
    );
    let bench = bench.with("rest", format!("{head}{rest}"));
    bench.run("init in").is_refusal(&["in:4", "`every 20`", "name them all"]);
    said(bench.run("init in rest"));
    check_control(&bench);
}

#[test]
fn an_overloaded_model_runs_faster_and_every_report_says_so() {
    // The load is 400/1000 + 100/2000 at 100 MHz, and so 225 % at 20 MHz.
    let bench = sample("control.amxmi").edit("in", "100.0", "20");
    import(&bench, &["225 % loaded", "every clock is 3 times"]);
    assert_eq!(result(&bench)["modes"][0]["name"], "clocks-x3");
}

#[test]
fn a_model_that_cannot_be_imported_is_refused_with_the_cause() {
    let call = r#"<items xsi:type="am:RunnableCall" runnable="act?type=Runnable"/>"#;
    for (from, to, parts) in [
        (
            r#"<items xsi:type="am:SemaphoreAccess" access="request"/>"#,
            call,
            ["in:", "calls itself"],
        ),
        ("amalthea/2.2.0", "amalthea/0.8.3", ["in:2", "migration"]),
        (r#"value="2" unit="kB""#, r#"value="2,048" unit="B""#, ["in:58", "thousands"]),
        ("</hwModel>", "</hw>", ["in:68", "malformed"]),
        (r#"value="2" unit="kB""#, r#"value="8" unit="B""#, ["do not run yet", "no 8 B left"]),
    ] {
        sample("control.amxmi").edit("in", from, to).run("init in").is_refusal(&parts);
    }
}

#[test]
#[ignore = "needs the reference files"]
fn the_public_samples_are_imported_or_refused_with_the_reason() {
    let bench = Workbench::new("").with("in", reference("samples/democar.amxmi"));
    import(&bench, &["every clock is 3 times"]);
    // As counted with grep.
    let workload = table(&bench, "workload.toml");
    let tasks = workload["tasks"].as_table().unwrap();
    let sides = tasks.values().flat_map(|task| ["consumes", "produces"].map(|side| task.get(side)));
    let accesses: usize = sides.flatten().map(|side| side.as_table().unwrap().len()).sum();
    assert_eq!(
        (workload["objects"].as_table().unwrap().len(), tasks.len(), accesses),
        (71, 43, 134)
    );
    assert_close(&result(&bench)["mission"]["fit"]["raw"], 1000.0 * 32e6 / 1048576.0);

    let bench = Workbench::new("").with("in", reference("samples/data_memory.1.0.xml"));
    bench.run("init in").is_refusal(&["no memory map", "MEMORY_SIZE = 128"]);
}

#[test]
fn a_region_whose_symbol_is_set_again_in_an_output_section_is_listed_and_not_guessed() {
    let script = "MEMORY { a : o = 0, l = 4K\n b : o = 64K, l = late }
                  late = 4K;\nSECTIONS { .a : { late = 8K; } }";
    let bench = Workbench::new("").with("in", script);
    let ran = bench.run("init in");
    let platform = String::from_utf8(bench.read("platform.toml")).unwrap();
    assert!(platform.contains("[memories.a]") && !platform.contains("[memories.b]"), "{platform}");
    assert!(
        platform.contains("`late` is set within an output section"),
        "{platform}{}",
        ran.stderr
    );
}
