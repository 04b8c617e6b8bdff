//! Safety mechanisms in an unchanged platform, and faults that only some of its processes see.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use serde_json::Value;

use super::launch;
use crate::reference::reference;
use crate::toolchain::{SANITIZERS, compile};
use crate::workbench::{Ran, Workbench, assert_close, named};

static GUARDED: LazyLock<PathBuf> = LazyLock::new(|| {
    let source = "tests/cpp/attach/guarded.cpp";
    compile("c++", "guarded", &format!("-std=c++17 {SANITIZERS} {source} -lsystemc"))
});

/// The FIT of one bit for 10 ns of the run's 100.
const BIT_STEP: f64 = 0.1 / 1024.0;

/// Only the guarded byte has upsets. The mechanism `m` has these keys.
fn bench(keys: &str) -> Workbench {
    let workload = "modes.m.ends = true
        objects.value = { base = 0, size = 1 }
        objects.output = { base = 0x40, size = 1, output = true }";
    let platform = "format = 1
        memories.ram = { base = 0, size = 1, ser = '1024 FIT/Mbit', socket = 'top.in' }
        memories.io = { base = 1, size = 99, immune = true, socket = 'top.in', socket_base = 1 }";
    Workbench::new(&format!("{workload}\n[mechanisms.m]\n{keys}")).with("p.toml", platform)
}

fn run(bench: &Workbench, command: &str, program: &Path, arguments: &str) -> Ran {
    launch(bench, &format!("{command} --json"), program, arguments).output().unwrap().into()
}

fn inject(bench: &Workbench, flags: &str, reaction: &str) -> Ran {
    run(bench, &format!("inject p.toml w.toml {flags}"), &GUARDED, reaction)
}

#[test]
#[ignore = "needs SystemC"]
fn each_sign_stops_an_attached_run_at_its_time() {
    // The first use is at 40 ns, and the reaction at 70. The last kick is at 40 ns too.
    for (reaction, keys, nanoseconds) in [
        ("exit", "detected = 'exit:42'", 30.0),
        ("print", "detected = 'prints:mismatch'", 30.0),
        ("store", "detected = 'write:0x41=1'", 30.0),
        ("call", "detected = 'function:0x43'", 30.0),
        ("spin", "watchdog = '55 ns'\nkick = 'write:0x42'", 55.0),
        ("spin", "watchdog = '1 us'", 1060.0),
    ] {
        // The last eight runs strike each bit before its first use.
        let replay = |run: u32| {
            inject(&bench(keys), &format!("--exhaustive --replay {run}"), reaction).json()
        };
        // A low bit leaves before the detection. What `check` prints later does not count.
        for run in [16, 23].map(replay) {
            assert_close(&run["detection"]["latency_seconds"], nanoseconds * 1e-9);
            assert_eq!(run["detection"]["after_wrong_output"], run["cells"][0]["bit"] == 0);
        }
    }
}

#[test]
#[ignore = "needs SystemC"]
fn an_upset_is_hidden_from_the_process_that_checks_it() {
    let bench = bench("tasks = ['top.check']\ndetected = 'exit:42'");
    let own = &inject(&bench, "--exhaustive", "exit").json()["mechanisms"][0];
    // Without the check, the high bits matter for 80 ns and the low ones for 40.
    assert_close(&own["goals"][0]["residual_without"]["fit"], (8.0 + 4.0) * 4.0 * BIT_STEP);
    assert_close(&own["goals"][0]["coverage"]["value"], 0.5);
    assert_close(&own["false_stops"]["fit"], 2.0 * 4.0 * BIT_STEP);
    for (reaction, key) in [("exit", "detect"), ("mend", "repair")] {
        inject(&bench, "--runs 8 --probabilities-out m.toml", reaction).json();
        let file: toml::Table = String::from_utf8(bench.read("m.toml")).unwrap().parse().unwrap();
        let entry = &file["tasks"]["top.check"]["reads"]["value"];
        assert_eq!(
            (entry[key]["value"].as_integer(), entry["latency"].as_str()),
            (Some(1), Some("10 ns"))
        );
        assert!(file["tasks"]["top.user"]["reads"]["value"].get(key).is_none());
    }
}

#[test]
#[ignore = "needs SystemC"]
fn a_sign_that_the_probe_cannot_see_or_that_needs_no_fault_is_refused() {
    for (sign, part) in [
        ("write:0x900", "lies in no memory"),
        ("function:safe", "no ELF file"),
        ("write:0x42", "no fault, by 40 ns"),
        ("exit:0", "no fault"),
    ] {
        let bench = bench(&format!("detected = '{sign}'"));
        inject(&bench, "--runs 1", "exit").is_refusal(&[part, "w.toml:6"]);
    }
}

/// Holds some files of a case of the reference folder, and builds its platform.
fn reference_case(folder: &str, source: &str, files: &[&str]) -> (Workbench, PathBuf) {
    let copy = |bench: Workbench, name: &&str| {
        bench.with(name, reference(&format!("faults/{folder}/{name}")))
    };
    let bench = files.iter().chain([&source]).fold(Workbench::new(""), copy);
    let arguments = format!("-std=c++17 {SANITIZERS} {} -lsystemc", bench.path(source).display());
    let program = compile("c++", &folder.replace('/', "-"), &arguments);
    (bench, program)
}

#[test]
#[ignore = "needs SystemC and DERATE_REFERENCE"]
fn of_three_readers_only_the_one_that_uses_the_data_is_blamed() {
    let files = ["soc.toml", "w.toml", "w2.toml"];
    let (bench, program) = reference_case("mechanisms/three-readers", "vp.cpp", &files);
    let inject = "inject soc.toml w.toml --runs 40 --probabilities-out measured.toml";
    run(&bench, inject, &program, "").json();
    let mission = &run(&bench, "attach soc.toml w2.toml", &program, "").json()["mission"];
    let [low, high] =
        ["low", "high"].map(|end| mission["interval"]["total"][end].as_f64().unwrap());
    assert!(low < 4.0 && 4.0 < high && high < 6.0, "{low} to {high}");
    let failures = |figures: &Value| figures["fit"]["failure"].as_f64().unwrap();
    assert_close(&failures(named(&mission["tasks"], "cpu.user")).into(), failures(mission));
}

#[test]
#[ignore = "needs SystemC and DERATE_REFERENCE"]
fn a_program_that_exits_on_a_bad_checksum_detects_what_it_checks() {
    let (bench, program) = reference_case("stream/mcu", "mcu.cpp", &["sram.toml"]);
    let result =
        run(&bench, "inject sram.toml --runs 40 --detected exit:42", &program, "crc").json();
    assert_eq!(result["measured"]["outcomes"]["detected"]["runs"], 40);
}
