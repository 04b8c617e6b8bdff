//! Cases that are worked out by hand.

use serde_json::{Value, json};

use super::{goal, table};
use crate::reference::reference;
use crate::workbench::{Workbench, assert_close, messages, named, warnings};

const CORRUPTS: &str = "corrupt.out = 1";

#[track_caller]
fn assert_goal(result: &Value, residual: f64, bound: f64) {
    assert_close(&result["goals"][0]["residual"], residual);
    assert_close(&result["goals"][0]["bound"], bound);
}

#[test]
#[ignore = "needs DERATE_REFERENCE"]
fn the_reference_check_leaves_a_hundredth_of_its_table() {
    let file = |name: &str| reference(&format!("faults/mechanisms/periodic-check/{name}"));
    let result = Workbench::new("").with("p.toml", file("p.toml")).with("w.toml", file("w.toml"));
    let residual = result.analyze("")["goals"][0]["residual"].as_f64().unwrap();
    assert!((residual - 0.351).abs() < 0.0005, "{residual}");
}

#[test]
fn a_check_counts_only_as_far_as_it_is_in_time() {
    let in_time = table(CORRUPTS, "detect = 0.9", &goal(40)).analyze("");
    assert_goal(&in_time, 0.05, 0.05);
    let late = table(CORRUPTS, "detect = 0.9", &goal(39)).analyze("");
    assert_goal(&late, 0.5 * (0.4 * 0.1 + 0.6), 0.5 * (0.4 * 0.1 + 0.6));
    // The mission's figures do not ask when.
    for result in [in_time, late] {
        assert_close(&result["mission"]["fit"]["detected"], 0.45);
        assert_close(&result["mission"]["fit"]["sdc"], 0.05);
        assert_close(&result["mission"]["bound"], 0.5);
    }
}

#[test]
fn the_time_that_a_check_takes_counts_too() {
    let residual = |latency: u64| {
        let check = format!("detect = 1, latency = '{latency} us'");
        table(CORRUPTS, &check, &goal(45)).analyze("")["goals"][0]["residual"].clone()
    };
    assert_close(&residual(5), 0.0);
    assert_close(&residual(6), 0.5 * 0.6);
    // A check that reads first and takes 106 us ends 46 us after the next use.
    assert_close(&residual(105), 0.5 * 0.6);
    assert_close(&residual(106), 0.5);
}

#[test]
fn a_failure_before_the_check_stays_a_failure() {
    let result = table("fail = 0.5, corrupt.out = 0.5", "detect = 1", &goal(50)).analyze("");
    assert_goal(&result, 0.5 * 0.6 * 0.5, 0.5 * 0.6 * 0.5);
    assert_close(&result["mission"]["fit"]["failure"], 0.15);
    assert_close(&result["mission"]["fit"]["detected"], 0.35);
}

#[test]
fn a_repair_keeps_the_upset_from_the_later_readers_only() {
    let result = table(CORRUPTS, "repair = 0.75", &goal(50)).analyze("");
    assert_goal(&result, 0.5 * (0.4 * 0.25 + 0.6), 0.5 * (0.4 * 0.25 + 0.6));
    assert_close(&result["mission"]["fit"]["detected"], 0.0);
    assert_close(&result["mechanisms"][0]["coverage"][0]["value"], 0.3);
}

#[test]
fn with_no_reaction_every_detection_counts_and_so_does_a_false_stop() {
    let result = table("corrupt.out = 0.2", "detect = 0.5", "goals.safe = {}").analyze("");
    assert_goal(&result, 0.5 * (0.5 + 0.5 * 0.2), 0.5 * (0.5 + 0.5 * 0.2));
    assert_close(&result["mechanisms"][0]["coverage"][0]["value"], 1.0 - 0.6 / 0.2);
    assert!(messages(&result["assumptions"]).contains("Every detection counts against"));
}

#[test]
fn a_mechanism_has_its_coverage_its_false_stops_and_its_latencies() {
    let more = goal(50) + "\nmechanisms.crc = { tasks = ['check'] }";
    let result = table("corrupt.out = 0.2", "detect = 0.9", &more).analyze("");
    let crc = named(&result["mechanisms"], "crc");
    assert_close(&crc["detected"], 0.45);
    assert_close(&crc["false_stops"], 0.45 * 0.8);
    assert_eq!(crc["coverage"][0]["goal"], "safe");
    assert_close(&crc["coverage"][0]["residual_without"], 0.1);
    assert_close(&crc["coverage"][0]["value"], 0.9);
    for (index, (seconds, fit)) in [(0.0, 0.18), (40e-6, 0.27)].into_iter().enumerate() {
        assert_close(&crc["latencies"][index]["seconds"], seconds);
        assert_close(&crc["latencies"][index]["fit"], fit);
    }
}

#[test]
fn the_bound_takes_the_low_end_of_a_check_and_nothing_that_was_measured_for_other_errors() {
    let interval = "detect = { value = 0.9, low = 0.8, high = 0.95 }";
    let result = table(CORRUPTS, interval, &goal(50)).analyze("");
    assert_goal(&result, 0.05, 0.1);
    assert_close(&result["goals"][0]["residual_interval"]["low"], 0.025);
    let coverage = &result["mechanisms"][0]["coverage"][0]["interval"];
    assert_close(&coverage["low"], 0.8);
    assert_close(&coverage["high"], 0.95);
    assert_goal(
        &table(CORRUPTS, &format!("{interval}, runs = 100"), &goal(50)).analyze(""),
        0.05,
        0.5,
    );
}

#[test]
fn a_mechanism_that_is_not_credited_changes_nothing() {
    let more = goal(50) + "\nmechanisms.crc = { tasks = ['check'], credited = false }";
    let result = table(CORRUPTS, "detect = 0.9", &more).analyze("");
    assert_goal(&result, 0.5, 0.5);
    assert_close(&result["mission"]["fit"]["detected"], 0.0);
}

#[test]
fn a_check_covers_only_the_bytes_that_it_reads() {
    let bench = table(CORRUPTS, "detect = 1", &goal(50)).edit("t.csv", "64,check", "16,check");
    assert_goal(&bench.analyze(""), 0.375, 0.375);
}

#[test]
fn a_check_in_another_mode_earns_nothing_in_this_one() {
    let modes = "modes.run = { period = '100 us', trace = 't.csv', share = 0.25 }
        modes.limp = { period = '100 us', trace = 'u.csv', share = 0.75 }";
    let bench = table(CORRUPTS, "detect = 1", &goal(50))
        .edit("w.toml", "size = 64", "size = 64, retained = true")
        .edit("w.toml", "modes.run = { period = '100 us', trace = 't.csv' }", modes)
        .with_trace("u.csv", "20000,R,0x1000,64,control 21000,W,0x2000,4,control");
    assert_goal(&bench.analyze(""), 0.375, 0.375);
}

/// `control` makes `middle` of the table at 21 us. `judge` tests that at 50 us, after `drive` has
/// made the output of it.
fn plausibility(allowed: u64) -> Workbench {
    let rows = "20000,R,0x1000,64,control 21000,W,0x2000,2,control 30000,R,0x2000,2,drive \
        31000,W,0x2002,2,drive 50000,R,0x2000,2,judge";
    let objects = "objects.middle = { base = 0x2000, size = 2 }
        tasks.drive.reads.middle.corrupt.out = 0.5
        objects.out = { base = 0x2002, size = 2,";
    table("corrupt.middle = 0.8", "detect = 0.75", &goal(allowed))
        .edit("w.toml", "objects.out = { base = 0x2000, size = 4,", objects)
        .edit("w.toml", "check.reads.table", "judge.reads.middle")
        .with_trace("t.csv", rows)
}

#[test]
fn a_check_of_a_result_catches_what_an_upset_has_done_to_that() {
    let result = plausibility(30).analyze("");
    assert_goal(&result, 0.5 * 0.8 * 0.5 * 0.25, 0.5 * 0.8 * 0.5 * 0.25);
    let judge = named(&result["mechanisms"], "judge");
    assert_close(&judge["detected"], 0.5 * 0.8 * 0.75);
    assert_close(&judge["false_stops"], 0.5 * 0.8 * 0.75 * 0.5);
    assert_close(&judge["latencies"][0]["seconds"], 30e-6);
    assert_goal(&plausibility(29).analyze(""), 0.2, 0.2);
}

#[test]
fn a_check_that_skips_values_gets_no_credit_for_them() {
    let twice = "50000,R,0x2000,2,judge\n70000,R,0x1000,64,control\n71000,W,0x2000,2,control";
    let result = plausibility(500).edit("t.csv", "50000,R,0x2000,2,judge", twice).analyze("");
    assert_goal(&result, 0.2, 0.2);
    assert!(warnings(&result).contains(&"partial_check"));
}

#[test]
fn a_ledger_has_the_order_only_if_it_was_recorded_with_the_check() {
    let bench = table(CORRUPTS, "detect = 0.9", &goal(40));
    bench.analyze("--ledger-out with.ledger");
    let bench = bench.edit("w.toml", "detect = 0.9", "fail = 0");
    bench.analyze("--ledger-out without.ledger");
    let bench = bench.edit("w.toml", "fail = 0", "detect = 0.5");
    assert_goal(&bench.analyze("--ledger with.ledger"), 0.25, 0.25);
    let unordered = bench.analyze("--ledger without.ledger");
    assert_goal(&unordered, 0.5, 0.5);
    assert_close(&unordered["mission"]["fit"]["detected"], 0.25);
    assert_eq!(warnings(&unordered), ["unordered_check"]);
    assert_eq!(unordered["mechanisms"][0]["latencies"], json!([]));
}

#[test]
fn a_mechanism_with_a_wrong_name_or_key_is_refused() {
    let more = "mechanisms.crc = { tasks = ['chek'] }";
    table(CORRUPTS, "detect = 1", more).refuses("", &["w.toml:7", "`chek`"]);
    table(CORRUPTS, "latency = '1 us'", "").refuses("", &["w.toml:5", "has no check"]);
    table(CORRUPTS, "detect = 1.5", "").refuses("", &["w.toml:5"]);
}

#[test]
fn a_check_of_a_result_detects_even_if_the_run_touches_only_a_part_of_that() {
    let bench = Workbench::new(
        "objects.input = { base = 0x1000, size = 64 }
        objects.result = { base = 0x1040, size = 2 }
        tasks.work.reads = { input.corrupt.result = 0.5, result.detect = 1 }
        modes.run = { period = '100 us', trace = 't.csv' }",
    );
    let result = bench.with_trace("t.csv", "10,R,0x1000,64,work 20,R,0x1040,1,work").analyze("");
    // Half of the input's 0.5 FIT.
    assert_close(&named(&result["mission"]["objects"], "input")["fit"]["detected"], 0.25);
}
