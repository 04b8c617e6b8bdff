//! Streams that once gave a figure that was far too low, and public traces, from beside the
//! repository. Each must give its right value, a bound that reaches it, or a refusal.

use std::path::Path;

use serde_json::Value;

use super::audit;
use crate::attach::attach;
use crate::reference::reference;
use crate::toolchain::{SANITIZERS, compile};
use crate::workbench::{Workbench, assert_close, messages, named};

/// The code that the trace of `alias` fetches first.
const ROM: &str = "memories.rom = { base = 0, size = 0x1000, immune = true }";

/// A workbench with some files of a case.
fn case(name: &str, files: &str) -> Workbench {
    let with = |bench: Workbench, file| {
        bench.with(file, reference(&format!("faults/stream/{name}/{file}")))
    };
    files.split(' ').fold(Workbench::new(""), with)
}

#[track_caller]
fn assert_reaches(result: &Value, right: f64, cause: Option<&str>) {
    let (mission, told) = (&result["mission"], messages(&result["warnings"]));
    assert!(mission["bound"].as_f64().unwrap() >= right * 0.999, "{}", mission["bound"]);
    match cause {
        Some(cause) => assert!(told.contains(cause), "no `{cause}` in: {told}"),
        None => {
            assert!((mission["fit"]["failure"].as_f64().unwrap() / right - 1.0).abs() < 1e-3);
            assert_eq!(audit(result)["whole"], true, "{told}");
        }
    }
}

#[test]
#[ignore = "needs the reference cases"]
fn traces_with_a_mirror_a_joined_record_or_a_load_pair() {
    let files = "soc.toml modes.toml";
    let alias = case("alias", &format!("{files} run.tarmac"));
    let result = alias.run(&format!("analyze {files} --json --trace run.tarmac")).json();
    assert_reaches(&result, 16.0, Some("[memories.at_10000000]"));
    assert_reaches(&result, 16.0, Some("`aliases`"));
    let alias = alias.edit("soc.toml", "size = 64", "size = 64\naliases = [0x1000_0000]");
    let alias = alias.edit("soc.toml", "format = 1", &format!("format = 1\n{ROM}"));
    let result = alias.run(&format!("analyze {files} --json --trace run.tarmac")).json();
    assert_reaches(&result, 16.0 + 32.0 * 0.001, None);
    let joined = case("joined-records", &format!("{files} joined.tarmac"));
    joined.run(&format!("analyze {files} --trace joined.tarmac")).is_refusal(&["line break"]);
    let pair = case("load-pair", "soc.toml t.tarmac");
    let result = pair.run("analyze soc.toml --json --trace t.tarmac --clock 1THz").json();
    assert_eq!(result["mission"]["fit"]["failure"], 128.0);
}

#[test]
#[ignore = "needs the reference cases"]
fn the_public_traces_raise_no_alarm() {
    for name in ["quicksort", "calculator-aarch64-fastmodel"] {
        let bench = Workbench::new("").with("t", reference(&format!("samples/{name}.tarmac")));
        let result = bench.run("analyze --trace t --json").json();
        assert_eq!(
            (&audit(&result)["checked"], &audit(&result)["whole"]),
            (&"values".into(), &true.into())
        );
    }
}

/// Builds a case's platform, and runs it with each set of flags and arguments.
fn check_platform(name: &str, files: &str, runs: &[(&str, &str, f64, Option<&str>)]) {
    let bench = case(name, files);
    let source = bench.path(files.split(' ').next().unwrap());
    let program =
        compile("c++", name, &format!("-std=c++17 {SANITIZERS} {} -lsystemc", source.display()));
    for &(flags, arguments, right, cause) in runs {
        let ran = attach(&bench, &format!("{flags} --json"), &program, arguments);
        assert_reaches(&ran.json(), right, cause);
    }
}

#[test]
#[ignore = "needs SystemC and the reference cases"]
fn a_plain_pointer_and_a_parked_processor() {
    check_platform("plain-pointer", "vp.cpp soc.toml", &[("soc.toml", "", 8.03, Some("a sweep"))]);
    let parked = ("soc.toml modes.toml", "", 233.6, Some("`allow_dmi`"));
    check_platform("halts-without-dmi", "vp.cpp soc.toml modes.toml", &[parked]);
}

#[test]
#[ignore = "needs SystemC and the reference cases"]
fn overlapping_transactions_and_own_phases() {
    let runs = ["lt", "wait", "nb"].map(|style| ("soc.toml --verify", style, 32.0, None));
    check_platform("overlapping", "vp.cpp soc.toml", &runs);
    check_platform("own-phase", "vp.cpp soc.toml", &[("soc.toml", "", 32.0, None)]);
}

#[test]
#[ignore = "needs SystemC and the reference cases"]
fn mirrors_banks_and_sleep() {
    let bench =
        case("mcu", "mcu.cpp sram.toml atbus.toml banks1.toml banks_w.toml sl2.toml sleep_w.toml");
    let source = bench.path("mcu.cpp");
    let program =
        compile("c++", "mcu", &format!("-std=c++17 {SANITIZERS} {} -lsystemc", source.display()));
    let run = |bench: &Workbench, files: &str, scenario| {
        attach(bench, &format!("{files} --json"), &program, scenario).json()
    };
    let banked = "banks1.toml banks_w.toml";
    assert_reaches(&run(&bench, "sram.toml", "wrap"), 8.03, Some("`decoded_size = 0x4000`"));
    assert_reaches(&run(&bench, "atbus.toml", "mirror"), 8.03, Some("`aliases`"));
    assert_reaches(&run(&bench, banked, "banks"), 8.0, Some("`bank_stride`"));

    let banks = "bank_stride = 4\nbanks = { a.socket = 'bank0', b.socket = 'bank1' }";
    let bench = (bench.edit("sram.toml", "socket =", "decoded_size = 0x4000\nsocket ="))
        .edit("atbus.toml", "socket =", "aliases = [0x3000_0000]\nsocket =")
        .edit("banks1.toml", r#"socket = ["bank0","bank1"]"#, banks);
    assert_reaches(&run(&bench, "sram.toml --verify", "wrap"), 8.03, None);
    assert_reaches(&run(&bench, "atbus.toml --verify", "mirror"), 8.03, None);
    let result = run(&bench, &format!("{banked} --verify"), "banks");
    assert_reaches(&result, 8.0, None);
    assert_close(&named(&result["mission"]["objects"], "state")["fit"]["failure"], 8.0);

    // Its 8 KiB collect 64 FIT while they are on, and the scrubber finds some of those.
    let asleep = |bench: &Workbench| {
        let result = run(bench, "sl2.toml sleep_w.toml", "sleep");
        named(&named(&result["modes"], "sleep")["memories"], "sram").clone()
    };
    let on = asleep(&bench);
    assert_close(&on["fit"]["raw"], 64.0);
    assert!(on["fit"]["detected"].as_f64().unwrap() > 0.0);
    let off = asleep(&bench.edit("sleep_w.toml", "0.95", "0.95\npower.sram = 'off'"));
    assert_eq!([&off["fit"]["raw"], &off["bound"], &off["corrected_fit"]], [0.0; 3]);
}

#[test]
#[ignore = "needs the reference cases"]
fn a_daemon_is_counted_and_a_run_that_is_stopped_does_not_pass() {
    let bench = case("forks", "sim.c p.toml");
    let source = bench.path("sim.c");
    let program = compile(
        "cc",
        "forks",
        &format!("{SANITIZERS} {} -l:libderate.a -pthread", source.display()),
    );
    let result = attach(&bench, "p.toml --json", &program, "daemon").json();
    assert_eq!(result["modes"][0]["run"]["accesses"]["reads"], 2000);
    // The simulator's parent is derate, which gets the signal once the run is under way.
    let script = format!(
        "rm sim.pid; (until [ -s sim.pid ]; do sleep 0.1; done; sleep 0.5; kill $PPID) &
         exec {} forever",
        program.display()
    );
    let stopped =
        attach(&bench.with("run.sh", script), "p.toml --max-fit 1", Path::new("sh"), "run.sh");
    assert!(stopped.status == 1 && stopped.stderr.contains("interrupted"), "{}", stopped.stderr);
}
