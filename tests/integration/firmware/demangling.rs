//! C++ and Rust symbols go by their names in the source, and also by their mangled ones. The
//! expected names are those that `c++filt` prints.

use serde_json::Value;

use super::image::*;
use super::{bench, run};
use crate::workbench::{Workbench, assert_close, named, shipped, warnings};

const FUNCTION: &str = "_ZN3ctl4RingIiLi32EE4pushEi";
const INPUT: &str = "_ZN3ctl5speedE";
const RESULT: &str = "_ZN3ctl4RingIiLi32EE4lastE";

/// [`masked_copy`] with C++ names. `ctl::speed` collects 0.4 FIT while it waits for its reader.
fn program() -> Workbench {
    let mut image = masked_copy();
    for (symbol, name) in image.symbols.iter_mut().zip([FUNCTION, INPUT, RESULT]) {
        symbol.0 = name.to_owned();
    }
    bench(&image)
}

fn speed_failure(result: &Value) -> &Value {
    &named(&result["mission"]["objects"], "ctl::speed")["fit"]["failure"]
}

/// The names of a program's objects that start with `prefix`, sorted.
fn names(image: &Image, prefix: &str) -> Vec<String> {
    let result = run(&bench(image), "analyze");
    let objects = result["mission"]["objects"].as_array().unwrap().iter();
    let names = objects.filter_map(|object| object["name"].as_str()?.strip_prefix(prefix));
    let mut names = Vec::from_iter(names.map(str::to_owned));
    names.sort();
    names
}

#[test]
fn a_workload_may_spell_a_symbol_in_any_way() {
    let tasks = ["ctl::Ring<int, 32>::push(int)", "ctl::Ring<int,32>::push", FUNCTION];
    for (task, object) in tasks.into_iter().zip(["ctl::speed", INPUT, "ctl::speed"]) {
        let table = format!("format = 1\ntasks.'{task}'.reads.'{object}'.fail = 0.5");
        let result = run(&program().with("w.toml", &table), "analyze");
        assert_close(speed_failure(&result), 0.2);
        named(&result["mission"]["tasks"], tasks[0]);
        let included =
            program().with("m.toml", table).with("w.toml", "format = 1\ninclude = ['m.toml']");
        assert_close(speed_failure(&run(&included, "analyze")), 0.2);
    }
    let twice = format!("format = 1\ntasks.'{}' = {{}}\ntasks.{FUNCTION} = {{}}", tasks[0]);
    program().with("w.toml", twice).refuses("--elf f.elf", &["w.toml:3", "another table"]);
}

#[test]
fn a_flag_may_spell_a_symbol_in_any_way_and_a_comma_within_it_separates_nothing() {
    let bench = program();
    let outputs = |list: &str| run(&bench, &format!("analyze --output {list}"))["mission"].take();
    let mangled = outputs(&format!("{RESULT},{INPUT}"));
    assert_eq!(outputs("ctl::Ring<int,32>::last,ctl::speed"), mangled);
    assert_ne!(outputs("ctl::speed"), mangled);
    let measured = |task: &str| run(&bench, &format!("characterize --runs 20 --task {task}"));
    assert_eq!(measured("ctl::Ring<int,32>::push"), measured(FUNCTION));
    let pinned = |name: &str| {
        run(&bench, &format!("explore --by object --pin {name}=secded"))["front"].take()
    };
    assert!(pinned(INPUT).is_array() && pinned(INPUT) == pinned("object:ctl::speed"));
}

#[test]
fn a_placement_names_its_sections_as_the_linker_knows_them() {
    let safe = "memories.safe = { base = 0x3000, size = 64, ser = '1 FIT/Mbit' }\n[cores.cpu]";
    let bench = program().edit("p.toml", "[cores.cpu]", safe);
    run(&bench, "explore --place --linker-out placed.ld");
    let script = String::from_utf8(bench.read("placed.ld")).unwrap();
    assert!(
        script.contains(&format!(".data.{INPUT} ")) && script.contains("/* ctl::speed:"),
        "{script}"
    );
}

#[test]
fn symbols_with_one_name_in_the_source_stay_apart() {
    let symbols = [
        "_Z4stepi",
        "_Z4stepf",
        "_ZN3PidC1Ev",
        "_ZN3PidC2Ev",
        "_ZN12_GLOBAL__N_14tickEv",
        "_ZN3app4idle17h0123456789abcdefE",
        "_ZN3app4idle17hfedcba9876543210E",
        "_RNvNtCs1234_3app3adc6sample",
        "_Z4stepi.constprop.0",
        "_Rx",
        "helper",
        "helper",
    ];
    let image = symbols.iter().fold(masked_copy(), |image, name| image.function(name, &[&[RET]]));
    let expected = [
        "Pid::Pid()@0x1030",
        "Pid::Pid()@0x1034",
        "_Rx",
        "app::adc::sample",
        "app::idle@0x103c",
        "app::idle@0x1040",
        "helper",
        "helper@0x1054",
        "main",
        "step(float)",
        "step(int)",
        "step(int) [clone .constprop.0]",
        "{anonymous}::tick()",
    ];
    assert_eq!(names(&image, "code:"), expected);
    // No overload may stand in for another.
    bench(&image)
        .run("characterize p.toml --elf f.elf --task step")
        .is_refusal(&["did you mean `step("]);
}

#[test]
fn a_table_for_one_static_function_does_not_cover_its_namesake() {
    let read = [lw(T1, T0, 0), RET];
    let image = Image::new(&[&[lui(T0, DATA), jal(RA, 16), jal(RA, 20)], &EXIT]);
    let image = image.function("get", &[&read]).function("get", &[&read]).variable("x", &[1]);
    let result =
        run(&bench(&image).with("w.toml", "format = 1\ntasks.get.reads.x.fail = 0"), "analyze");
    // The second reads the 4 bytes in cycle 5 of 9.
    assert_close(&named(&result["mission"]["objects"], "x")["fit"]["failure"], 4.0 * 5.0 / 9.0);
    named(&result["mission"]["tasks"], "get@0x101c");
}

/// The files in `tests/stored/mangled` are from a release that showed the names mangled.
#[test]
fn stored_files_with_mangled_names_still_hold() {
    let names =
        ["f.elf", "p.toml", "w.toml", "measured.toml", "run.ledger", "campaign.log", "result.json"];
    let bench = names.into_iter().fold(Workbench::new(""), |bench, name| {
        bench.with(name, shipped(&format!("tests/stored/mangled/{name}")))
    });
    // The workload has the task fail for half the upsets in `ctl::speed`.
    for flags in ["", "--ledger run.ledger"] {
        let result = run(&bench, &format!("analyze {flags}"));
        assert_close(speed_failure(&result), 0.2);
    }
    let now = run(&bench, "analyze").to_string();
    let bench = bench.with("now.json", now);
    let difference = bench.run("diff result.json now.json --json").json();
    assert!(named(&difference["objects"], "ctl::speed")["only"].is_null());
    let campaign =
        bench.run("inject p.toml w.toml --elf f.elf --json --runs 50 --log campaign.log");
    assert!(campaign.stderr.contains("has 50 runs already"), "{}", campaign.stderr);
    assert!(!campaign.stdout.contains(INPUT) && campaign.stdout.contains("ctl::speed"));

    let bench = bench.with("w.toml", "format = 1\ninclude = ['measured.toml']");
    let result = run(&bench, "analyze");
    assert!(!warnings(&result).contains(&"stale_measurement"));
    assert_eq!(result["mission"]["assumed_fit"], 0.0);
    assert!(!result.to_string().contains(INPUT));
}
