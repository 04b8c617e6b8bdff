//! The files in `tests/stored` are never written again: they stand for what users have kept. The
//! campaign logs are opened in `campaigns`.

use crate::workbench::{Workbench, assert_close, named};

const FAILURE: f64 = 0.5 * (0.3 * 0.6 + 0.2 * 0.2);
const SDC: f64 = 0.25 * 0.4;

pub fn stored(format: u32) -> Workbench {
    let folder = format!("{}/tests/stored/{format}", env!("CARGO_MANIFEST_DIR"));
    std::fs::read_dir(folder).unwrap().map(Result::unwrap).fold(
        Workbench::new(""),
        |bench, file| {
            bench.with(file.file_name().to_str().unwrap(), std::fs::read(file.path()).unwrap())
        },
    )
}

#[test]
fn a_platform_a_workload_a_trace_and_a_ledger_of_format_1_still_open() {
    for flags in ["", "--trace run.trace", "--ledger run.ledger"] {
        let result = stored(1).run(&format!("analyze platform.toml workload.toml --json {flags}"));
        let fit = &result.json()["mission"]["fit"];
        assert_close(&fit["failure"], FAILURE);
        assert_close(&fit["sdc"], SDC);
    }
}

#[test]
fn the_code_words_in_a_ledger_of_format_1_still_open() {
    let ran = stored(1).run("analyze parity.toml workload.toml --json --ledger parity.ledger");
    // Parity detects all that is live, in 33 cells for 32. Pile-up is far below the tolerance.
    let expected = (0.5 * 0.5 + 0.25 * 0.4) * 33.0 / 32.0;
    assert_close(&ran.json()["mission"]["fit"]["detected"], expected);
}

/// The rate of one cell.
const CELL: f64 = 1.0 / 1024.0;

fn ranges_from(ledger: &str) -> serde_json::Value {
    let ran = stored(1).run(&format!("analyze strikes.toml traced.toml --json --ledger {ledger}"));
    ran.json()["mission"]["ranges"].take()
}

#[test]
fn the_joint_lifetimes_in_a_ledger_of_format_1_still_open() {
    // 63 strikes reach both words, one of which is live for 70 ns, and one the second word alone.
    let ranges = ranges_from("sequence.ledger");
    assert_close(&named(&ranges, "sram.(rest)")["bound"], (63.0 * 0.7 + 0.5) * CELL);
}

#[test]
fn a_ledger_that_tells_neither_joint_lifetimes_nor_loads_earns_no_credit_for_them() {
    let (old, new) = (ranges_from("traced.ledger"), ranges_from("sequence.ledger"));
    // The first word's only write is at time 0, so it may be a loader's, and the word always live.
    assert!(named(&old, "sram.(rest)")["bound"].as_f64() >= Some((63.0 + 0.5) * CELL));
    let [old, new] = [&old, &new].map(|it| named(it, "sram.table")["bound"].as_f64().unwrap());
    // Pairs of the word's 39 cells pile up, at a mean age of 500 h.
    assert!(old >= new && new > 39.0 * 38.0 * CELL * CELL * 1e-9 * 500.0, "{old} and {new}");
}

#[test]
fn measured_probabilities_of_format_1_still_open() {
    let bench =
        stored(1).edit("copy.toml", "format = 1", "format = 1\ninclude = ['measured.toml']");
    let result = bench.run("analyze platform.toml copy.toml --json").json();
    assert_close(&result["mission"]["fit"]["sdc"], 1.49 / 32.0);
}

#[test]
fn measured_probabilities_of_format_2_still_open_and_match_their_fingerprint() {
    let bench = stored(1).with("measured.toml", stored(2).read("measured.toml"));
    let bench = bench.edit("copy.toml", "format = 1", "format = 1\ninclude = ['measured.toml']");
    let result = bench.run("analyze platform.toml copy.toml --json").json();
    assert_close(&result["mission"]["fit"]["sdc"], 1.49 / 32.0);
    assert!(result["assumptions"].to_string().contains("400 runs from 1 origin"));
}

#[test]
fn a_result_of_format_1_still_opens() {
    let diff = stored(1).run("diff result.json result.json --json").json();
    assert_close(&diff["mission"]["fit"]["before"], FAILURE + SDC);
}
