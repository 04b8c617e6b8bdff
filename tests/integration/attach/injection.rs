//! Faults in what an unchanged platform reads.

use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::sync::LazyLock;

use serde_json::Value;

use super::forks::same_from_reset;
use super::launch;
use crate::toolchain::{SANITIZERS, compile};
use crate::workbench::{Ran, Workbench, assert_close, named, warnings};

static VICTIM: LazyLock<PathBuf> = LazyLock::new(|| {
    compile(
        "c++",
        "victim",
        &format!("-std=c++17 {SANITIZERS} tests/cpp/attach/victim.cpp -lsystemc"),
    )
});

/// A byte's share of the workbench's 1 FIT, for half of the run.
const HALF: f64 = 0.5 / 128.0;

const WORKLOAD: &str = "modes.m.ends = true
    [objects]
    printed = { base = 0x1000, size = 1 }
    status = { base = 0x1001, size = 1 }
    flag = { base = 0x1002, size = 1 }
    copied = { base = 0x1003, size = 1 }
    ignored = { base = 0x1004, size = 1 }
    copy = { base = 0x1040, size = 1, output = true }";

fn bench(keys: &str) -> Workbench {
    Workbench::new(WORKLOAD).edit(
        "p.toml",
        "size = 128",
        &format!("size = 128, socket = \"top.in\"{keys}"),
    )
}

fn inject(bench: &Workbench, flags: &str, arguments: &str) -> Ran {
    let flags = format!("inject p.toml w.toml --json --run-timeout 5s {flags}");
    launch(bench, &flags, &VICTIM, arguments).output().unwrap().into()
}

fn rate<'a>(result: &'a Value, object: &str, outcome: &str) -> &'a Value {
    &named(&result["objects"], object)["measured"]["outcomes"][outcome]["fit"]
}

#[test]
#[ignore = "needs SystemC"]
fn each_way_to_go_wrong_is_an_outcome() {
    let result = same_from_reset(&bench(""), "--exhaustive --run-timeout 2s", &VICTIM, "");
    for (object, outcome, share) in [
        ("printed", "sdc", 1.0),
        ("status", "crash", 1.0),
        ("flag", "hang", 1.0 / 8.0),
        ("copied", "sdc", 1.0),
        ("ignored", "masked", 1.0),
        ("copy", "sdc", 1.0),
    ] {
        assert_close(rate(&result, object, outcome), HALF * share);
    }
    assert_close(&result["predicted"]["fit"], 6.0 * HALF);
}

#[test]
#[ignore = "needs SystemC"]
fn a_decoder_stands_before_the_program() {
    let result =
        inject(&bench(", word_bits = 8, protection = \"parity\""), "--exhaustive", "").json();
    assert_close(&result["measured"]["outcomes"]["detected"]["fit"], 6.0 * HALF * 9.0 / 8.0);
}

#[test]
#[ignore = "needs SystemC"]
fn output_that_differs_by_itself_is_refused_and_the_other_judges_give_probabilities() {
    let bench = bench("").edit("w.toml", "flag = { base = 0x1002, size = 1 }", "");
    inject(&bench, "--runs 1", "pid").is_refusal(&["two runs of the program differ", "--judge"]);
    inject(&bench, "--runs 40 --judge status,objects --probabilities-out m.toml", "pid").json();
    let bench = bench.edit("w.toml", "modes", "include = [\"m.toml\"]\nmodes");
    let result = super::attach(&bench, "p.toml w.toml --json", &VICTIM, "").json();
    let fit = |object: &str| &named(&result["mission"]["objects"], object)["fit"];
    assert_close(&fit("status")["failure"], HALF);
    assert_close(&fit("copied")["sdc"], HALF);
    assert_eq!((&fit("printed")["sdc"], &fit("ignored")["failure"]), (&0.0.into(), &0.0.into()));
}

/// Runs `vp.sh`, which loads a file that the command does not show.
fn with_hidden_input(bench: &Workbench, command: &str) -> Value {
    let script = "a:w:0:7 a:at:50 a:r:0 a:at:100";
    let mut derate = launch(bench, command, &bench.path("vp.sh"), script);
    Ran::from(derate.output().unwrap()).json()
}

#[test]
#[ignore = "needs SystemC"]
fn a_measurement_earns_credit_only_while_the_program_does_what_it_did() {
    let workload = "ends = true\nobjects.x = { base = 0x1000, size = 4 }";
    let bench =
        super::ram_bench().edit("w.toml", "ends = true", workload).with("firmware", "a:w:8:1");
    let bench = bench.with(
        "vp.sh",
        format!("#!/bin/sh\nexec {} $(cat firmware) \"$@\"", super::BYPASSED.display()),
    );
    std::fs::set_permissions(bench.path("vp.sh"), PermissionsExt::from_mode(0o755)).unwrap();
    with_hidden_input(
        &bench,
        "inject p.toml w.toml --json --runs 30 --judge status --probabilities-out m.toml",
    );
    let bench = bench.edit("w.toml", "modes", "include = ['m.toml']\nmodes");
    // The word is live for half of the run, and nothing uses what is read from it.
    let (live, attach) = (4.0 * HALF, "attach p.toml w.toml --json --ledger-out saved");
    let measured = with_hidden_input(&bench, attach);
    assert!(
        measured["mission"]["bound"].as_f64().unwrap() < 0.5 * live,
        "{}",
        measured["warnings"]
    );
    assert_eq!(bench.analyze("--ledger saved")["mission"], measured["mission"]);
    let bench = bench.with("firmware", "a:w:8:2");
    for changed in [with_hidden_input(&bench, attach), bench.analyze("--ledger saved")] {
        assert!(warnings(&changed).contains(&"stale_measurement"));
        assert_close(&changed["mission"]["bound"], live);
    }
    // With no values, nothing shows that the program still works on the same data.
    let inject = "inject p.toml w.toml --json --runs 30 --judge status --no-audit";
    with_hidden_input(&bench, &format!("{inject} --probabilities-out blind.toml"));
    let bench = bench.edit("w.toml", "m.toml", "blind.toml").with("firmware", "a:w:8:3");
    let blind = with_hidden_input(&bench, &format!("{attach} --no-audit"));
    assert_close(&blind["mission"]["bound"], live);
}

#[test]
#[ignore = "needs SystemC"]
fn an_upset_before_a_read_that_a_write_overtakes_is_never_masked() {
    let script = "a:at:10 a:w:0:7 a:at:50 a:r:0:0:0:30 a:print b:at:55 b:w:0:8:0:10 a:at:100";
    let bench = super::ram_bench();
    let mut derate =
        launch(&bench, "inject p.toml w.toml --json --exhaustive", &super::BYPASSED, script);
    let outcomes = &Ran::from(derate.output().unwrap()).json()["measured"]["outcomes"];
    assert_close(&outcomes["unread"]["fit"], 4.0 / 128.0 * 0.7);
}

#[test]
#[ignore = "needs SystemC"]
fn a_program_with_no_output_gets_no_verdict_unless_its_status_alone_is_the_judge() {
    let workload = "ends = true\nobjects.x = { base = 0x1000, size = 4 }";
    let bench = super::ram_bench().edit("w.toml", "ends = true", workload);
    let run = |bench: &Workbench, command: &str| {
        let (command, script) = (format!("{command} --json"), "a:w:0:7 a:at:50 a:r:0 a:at:100");
        Ran::from(launch(bench, &command, &super::BYPASSED, script).output().unwrap())
    };
    let judged = "inject p.toml w.toml --runs 2 --max-fit 1";
    run(&bench, judged).is_refusal(&["no output to compare", "--judge"]);
    assert_eq!(run(&bench, &format!("{judged} --judge status")).json()["budgets"][0]["met"], true);
    let measured = run(&bench, "inject p.toml w.toml --runs 10 --probabilities-out m.toml").json();
    assert_eq!(warnings(&measured)[0], "no_output");
    let bench = bench.edit("w.toml", "modes", "include = ['m.toml']\nmodes");
    assert_close(&run(&bench, "attach p.toml w.toml").json()["mission"]["bound"], 4.0 * HALF);
}
