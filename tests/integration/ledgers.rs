//! Saved ledgers and traces.

use crate::workbench::{Workbench, assert_close};

/// 64 bytes are live for 3 us in 10.
const WORKLOAD: &str = "objects.x.size = 64
    tasks.a = { cycles = 100, produces.x = 'end' }
    tasks.b = { cycles = 300, consumes.x = 'end', reads.x.fail = 0.5 }
    modes.m.period = '10 us'";

fn saved() -> Workbench {
    let bench = Workbench::new(WORKLOAD);
    bench.analyze("--ledger-out saved");
    bench
}

#[test]
fn a_ledger_takes_other_rates_ranges_and_probabilities() {
    let bench = saved().edit("w.toml", "fail = 0.5", "fail = 0.1").edit(
        "p.toml",
        "FIT/Mbit\"",
        "FIT/Mbit\", ranges.r = { base = 0x1000, size = 32, ser = '3072 FIT/Mbit' }",
    );
    assert_close(
        &bench.analyze("--ledger saved")["mission"]["fit"]["failure"],
        (0.75 + 0.25) * 0.3 * 0.1,
    );
}

#[test]
fn a_ledger_is_refused_once_the_run_itself_would_differ() {
    saved()
        .edit("w.toml", "300", "400")
        .refuses("--ledger saved", &["`tasks.b.cycles` has changed"]);
    saved()
        .edit("p.toml", "100 MHz", "90 MHz")
        .refuses("--ledger saved", &["`dsps.dsp.clock` has changed"]);
    saved()
        .edit("w.toml", "size = 64", "size = 32")
        .refuses("--ledger saved", &["`objects.x` has changed"]);
    saved().edit("p.toml", "128", "256").refuses("--ledger saved", &["other memories"]);
}

#[test]
fn the_ledger_of_a_trace_takes_objects_and_outputs_that_are_declared_later() {
    let bench = Workbench::new("modes.m = { trace = 't.csv', period = '1 us' }")
        .with_trace("t.csv", "200,W,0x1000,128,a");
    bench.analyze("--ledger-out saved");
    let bench = bench.with("t.csv", "gone").edit(
        "w.toml",
        "modes",
        "objects.y = { size = 32, output = true }\nmodes",
    );
    assert_close(&bench.analyze("--ledger saved")["mission"]["fit"]["sdc"], 0.25 * 0.8);
    bench
        .edit("w.toml", "period", "duration")
        .refuses("--ledger saved", &["recorded as 1 us that repeat"]);
}

#[test]
fn a_damaged_ledger_is_refused() {
    let mut bench = saved();
    let whole = bench.read("saved");
    for index in (0..whole.len()).step_by(7) {
        bench = bench.with("cut", &whole[..index]);
        bench.refuses("--ledger cut", &["ledger"]);
    }
    bench.refuses("--ledger p.toml", &["not a ledger"]);
}

#[test]
fn a_simulated_trace_is_refused_for_another_period() {
    let bench = Workbench::new(WORKLOAD);
    bench.analyze("--trace-out t");
    bench.edit("w.toml", "10 us", "20 us").refuses("--trace t", &["recorded as 10 us"]);
}

#[test]
fn the_ledger_of_a_trace_is_refused_once_its_period_or_warmup_is_removed() {
    for (text, key) in [(", period = '1 us'", "`period`"), (", warmup = '5 ns'", "`warmup`")] {
        let bench =
            Workbench::new("modes.m = { trace = 't.csv', period = '1 us', warmup = '5 ns' }");
        let bench = bench.with_trace("t.csv", "200,R,0x1000,128,a");
        bench.analyze("--ledger-out saved");
        bench.edit("w.toml", text, "").refuses("--ledger saved", &[key, "has changed"]);
    }
}

/// The keys that the first release left out of a simulation's facts. Marking any other that it
/// had as exempt, or unmarking one of these, would make its ledgers stale.
#[test]
fn the_keys_that_do_not_shape_a_simulation_are_those_of_the_first_release() {
    let exempt = |kind: &str, table: &str| {
        let schema = Workbench::new("").run(&format!("schema {kind}")).json();
        let table = if table.is_empty() { &schema } else { &schema["definitions"][table] };
        let keys = table["properties"].as_object().unwrap().iter();
        let keys =
            keys.filter(|(_, key)| key["x-ledger"] == "ignored" || key["x-ledger"] == "attach");
        let mut keys = Vec::from_iter(keys.map(|(name, _)| name.clone()));
        keys.sort();
        keys.join(" ")
    };
    assert_eq!(
        exempt("platform", ""),
        "acknowledge environment libraries lockstep outside schemes timing units"
    );
    assert_eq!(
        exempt("platform", "MemoryFile"),
        "aliases allow_dmi alpha_share bank_stride bit_band count_debug_reads decoded_size immune \
         interleave interleave_cost macro_size max_regions protection ranges region_alignment \
         retention_ser ser ser_source socket socket_base strikes strikes_source"
    );
    assert_eq!(
        exempt("workload", ""),
        "acknowledge dataflow goals include mechanisms mission_source mission_time spares timing \
         uptime"
    );
    assert_eq!(
        exempt("workload", "ObjectFile"),
        "base contents memory min_snr output range reloaded retained sample size tolerance"
    );
    assert_eq!(exempt("workload", "TaskFile"), "reads timing when");
    assert_eq!(exempt("workload", "ModeFile"), "ends power share share_source when");
}
