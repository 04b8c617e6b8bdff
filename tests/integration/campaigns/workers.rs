//! Models that crash, hang or cannot start.

use rustix::process::Signal;
use serde_json::Value;

use super::{fragile, inject, lines, result, start, stop, wait_until};
use crate::workbench::{Workbench, assert_close};

/// Checks how many of the byte's bits have each outcome. It is never written, so no flip is masked.
#[track_caller]
fn assert_bits(result: &Value, expected: [(&str, u8); 4]) {
    for (outcome, bits) in expected {
        assert_close(&result["measured"]["outcomes"][outcome]["fit"], f64::from(bits) / 1024.0);
    }
}

fn sleepers_are_gone(bench: &Workbench) -> bool {
    lines(bench, "sleepers").iter().all(|pid| {
        let stat = std::fs::read_to_string(format!("/proc/{pid}/stat"));
        stat.ok().is_none_or(|stat| stat.contains(") Z "))
    })
}

#[test]
fn a_model_that_crashes_exits_spins_or_sleeps_is_an_outcome() {
    let (bench, flags) = (fragile("fatal"), "--exhaustive --run-timeout 1s");
    let found = result(&bench, flags);
    assert_bits(&found, [("crash", 2), ("hang", 2), ("sdc", 2), ("unread", 2)]);
    assert!(!lines(&bench, "sleepers").is_empty());
    wait_until(|| sleepers_are_gone(&bench));
    let replay =
        |outcome| inject(&bench, &format!("{flags} --replay {}", found["examples"][outcome]));
    replay("crash").is_refusal(&["0x1000", "is a crash", "SIGSEGV"]);
    assert!(replay("sdc").stdout.contains("bit 4 at 0x1000"));
}

#[test]
fn each_model_that_reads_an_upset_is_measured_alone_even_if_it_crashes() {
    let bench = fragile("crashes");
    let calm = "\n[tasks.calm]
                model = 'test.fragile'
                objects = { input = 'flag', output = 'spare' }";
    let workload = String::from_utf8(bench.read("w.toml")).unwrap();
    let spare = "objects.spare = { memory = 'io', size = 1 }\nobjects.lamp";
    let bench = bench.with("w.toml", workload.replace("objects.lamp", spare) + calm);
    let bench = bench.edit("p.toml", "size = 4, immune", "size = 16, immune");
    let found = result(&bench, "--runs 40 --probabilities-out m.toml");
    let file: Value = toml::from_str(&String::from_utf8(bench.read("m.toml")).unwrap()).unwrap();
    let entry = |task: &str| &file["tasks"][task]["reads"]["flag"];
    // Only `poll` crashes, and only it drives the lamp.
    let runs = |outcome: &str| found["measured"]["outcomes"][outcome]["runs"].as_f64().unwrap();
    assert!(runs("crash") > 0.0 && runs("sdc") > 0.0);
    assert_close(&entry("poll")["fail"]["value"], runs("crash") / 40.0);
    assert_close(&entry("poll")["corrupt"]["lamp"]["value"], runs("sdc") / 40.0);
    assert_close(&entry("calm")["fail"]["value"], 0.0);
    assert_close(&entry("calm")["corrupt"]["lamp"]["value"], 0.0);
}

#[test]
fn a_death_that_does_not_happen_again_is_no_crash() {
    let bench = fragile("unlucky");
    let found = result(&bench, "--exhaustive");
    assert!(bench.path("killed").exists());
    assert_bits(&found, [("crash", 0), ("hang", 0), ("sdc", 2), ("unread", 6)]);
}

#[test]
fn a_worker_that_cannot_start_is_an_error_and_no_crash() {
    inject(&fragile("unlicensed"), "").is_refusal(&["cannot start", "no licence is left"]);
}

#[test]
fn a_worker_that_hangs_ends_with_its_campaign() {
    let bench = fragile("fatal");
    let child = start(&bench, "--exhaustive --threads 8 --run-timeout 1h");
    wait_until(|| lines(&bench, "sleepers").len() >= 2);
    stop(child, Signal::KILL);
    wait_until(|| sleepers_are_gone(&bench));
}

#[test]
fn the_page_gives_each_librarys_hash() {
    let bench = fragile("");
    result(&bench, "--runs 5 --html page.html");
    let mut sha256sum = std::process::Command::new("sha256sum");
    let hash = crate::toolchain::succeed(sha256sum.arg(bench.path("libfragile.so")));
    assert!(String::from_utf8(bench.read("page.html")).unwrap().contains(&hash[..64]));
}
