//! Small systems in which a credit would be false, against hand calculations.

use serde_json::Value;

use crate::reference::reference;
use crate::workbench::{Workbench, assert_close};

/// The rate of one of the workbench's bytes, and of one cell.
const BYTE: f64 = 1.0 / 128.0;
const CELL: f64 = BYTE / 8.0;

/// A table of 0.5 FIT, which a common mode reads gently and a rare one fatally.
pub const SHARED_TABLE: &str = "objects.limits = { size = 64 }
    tasks.log = { cycles = 10, consumes.limits = 'start', reads.limits.fail = 0.01 }
    tasks.trip = { cycles = 10, consumes.limits = 'start', reads.limits.fail = 1 }
    modes.idle = { share = 0.98, period = '10 us', tasks = ['log'] }
    modes.fault = { share = 0.02, period = '10 us', tasks = ['trip'] }";

fn mission(bench: &Workbench) -> Value {
    bench.analyze("")["mission"].take()
}

/// Checks the bound, and the cause of the largest credit that it withholds.
#[track_caller]
fn assert_bound(mission: &Value, bound: f64, cause: &str) {
    assert_close(&mission["bound"], bound);
    assert_eq!(mission["withheld"][0]["cause"].as_str().unwrap_or_default(), cause);
}

fn with_memory(workload: &str, keys: &str) -> Workbench {
    Workbench::new(workload).edit("p.toml", "size = 128", &format!("size = 128, {keys}"))
}

#[test]
fn live_data_meets_the_readers_of_the_next_mode_unless_it_is_reloaded() {
    let declared = |keys: &str| {
        mission(&Workbench::new(SHARED_TABLE).edit("w.toml", "64", &format!("64, {keys} = true")))
    };
    assert_bound(&mission(&Workbench::new(SHARED_TABLE)), 0.5, "carried");
    assert_close(&declared("retained")["fit"]["failure"], 0.5);
    assert_bound(&declared("reloaded"), 0.5 * (0.98 * 0.01 + 0.02), "");
}

#[test]
fn a_corrupted_result_meets_the_readers_of_the_next_mode() {
    let bench = Workbench::new(
        "objects = { curve = { size = 64, reloaded = true }, gain = { size = 4 } }
         tasks.fit = { cycles = 10, consumes.curve = 'start', produces.gain = 'end', \
                       reads.curve.corrupt.gain = 0.5 }
         tasks.steer = { cycles = 10, consumes.gain = 'start' }
         modes.tune = { share = 0.25, period = '10 us', tasks = ['fit'] }
         modes.drive = { share = 0.75, period = '10 us', tasks = ['steer'] }",
    );
    assert_bound(&mission(&bench), 0.25 * 0.5 * 0.5 + 0.75 * 4.0 * BYTE, "carried");
}

#[test]
fn corruption_that_is_still_in_memory_when_a_run_ends_has_earned_nothing() {
    // The samples are overwritten within the run, but the sum is read only after it.
    let bench = Workbench::new(
        "objects = { samples = { base = 0x1000, size = 64 }, sum = { base = 0x1040, size = 4 } }
         tasks.add.reads.samples.corrupt.sum = 0.5
         modes.m = { trace = 't.csv', duration = '100 ns' }",
    );
    let rows = "0,W,0x1000,64,adc 100,R,0x1000,64,add 100,W,0x1040,4,add 100,W,0x1000,64,adc";
    let bench = bench.with_trace("t.csv", rows);
    assert_bound(&mission(&bench), 0.5 * 0.5, "corruption_left");
    assert_bound(&mission(&bench.edit("w.toml", "duration", "ends = true, duration")), 0.0, "");
}

#[test]
fn a_ring_counts_in_full_however_little_of_it_a_run_reaches() {
    let bench = Workbench::new(
        "objects.wave.size = 80
         tasks.play = { cycles = 10, consumes.wave = { pattern = 'circular', bytes = 4 } }
         modes.m = { period = '10 us', duration = '30 us' }",
    );
    assert_bound(&mission(&bench), 80.0 * BYTE, "not_reached");
}

#[test]
fn a_claimed_period_that_touches_a_part_of_an_object_has_not_repeated() {
    for rows in ["0,R,0x1000,4,echo", "0,R,0x1000,4,echo 10,W,0x1000,4,echo"] {
        let bench = Workbench::new(
            "objects.line.size = 80\nmodes.m = { trace = 't.csv', period = '1 us' }",
        );
        assert_bound(&mission(&bench.with_trace("t.csv", rows)), 80.0 * BYTE, "partly_seen");
    }
}

#[test]
fn a_loaders_write_does_not_make_a_table_young() {
    for (length, load) in [("period", 0), ("period", 20), ("duration", 0)] {
        let workload =
            format!("uptime = '1000 h'\nmodes.m = {{ trace = 't.csv', {length} = '100 ns' }}");
        let rows = format!("{load},preload,0x1000,4,loader 100,R,0x1000,4,a");
        let bench = with_memory(&workload, "protection = 'secded'").with_trace("t.csv", &rows);
        // Each ordered pair of the 39 cells, at a mean age of 500 h.
        let pairs = 39.0 * 38.0 * CELL * CELL * 1e-9 * 500.0;
        assert_close(&mission(&bench)["fit"]["detected"], pairs);
    }
}

#[test]
fn a_scrubber_that_is_faster_than_the_cycle_finds_all_in_a_run_that_is_cut_short() {
    let workload = "objects.log.size = 128
        tasks.t = { cycles = 10, produces.log = 'end' }
        modes.m = { period = '10 us', duration = '20 us' }";
    let bench = with_memory(workload, "protection = 'parity'");
    let bench = bench.edit("p.toml", "dsps", "schemes.parity.scrub = '8 us'\ndsps");
    assert_bound(&mission(&bench), 32.0 * 33.0 * CELL, "cut_short");
}

const ONE_BYTE: &str = "objects.flag = { base = 0x1002, size = 1 }
    tasks.poll = { cycles = 1, consumes.flag = 'start' }
    modes.m.period = '1 us'";

#[test]
fn a_strike_that_begins_in_an_unused_neighbour_counts() {
    // One strike of two cells and two of three reach the byte from below.
    let mission = mission(&with_memory(ONE_BYTE, "strikes = [0.5, 0.3, 0.2]"));
    assert_close(&mission["fit"]["failure"], (8.0 + 0.3 + 2.0 * 0.2) * CELL);
    assert_bound(&mission, 8.7 * CELL, "");
}

#[test]
fn a_strike_that_begins_under_another_code_counts() {
    let keys = "word_bits = 8, interleave = 2, strikes = [0, 1], protection = 'sec', \
                ranges.r = { base = 0x1002, size = 1, protection = 'parity' }";
    // Strikes begin in the byte's 9 cells, and in the 8 of its neighbour that lie between them.
    assert_close(&mission(&with_memory(ONE_BYTE, keys))["fit"]["detected"], 17.0 * CELL);
}

#[test]
fn a_probability_that_was_measured_for_no_particular_error_earns_no_credit() {
    let bench = Workbench::new(
        "objects.taps.size = 64
         tasks.filter = { cycles = 10, consumes.taps = 'start' }
         modes.m.period = '10 us'",
    );
    let entry =
        "reads.taps = { runs = 400, fail = { value = 0.1, low = 0.07, high = 0.13 } }, cycles";
    let mission = mission(&bench.edit("w.toml", "cycles", entry));
    assert_close(&mission["fit"]["failure"], 0.5 * 0.1);
    assert_bound(&mission, 0.5, "unproven");
}

fn reference_case(case: &str, files: &str) -> Workbench {
    let file = |name: &str| reference(&format!("faults/bound/{case}/{name}"));
    let names = files.split_whitespace().chain(["p.toml"]);
    names.fold(Workbench::new(""), |bench, name| bench.with(name, file(name)))
}

#[test]
#[ignore = "needs DERATE_REFERENCE"]
fn the_bound_reaches_the_right_value_of_each_reference_case() {
    // The right values are rounded, so each stands here at its lowest. The last is a bound that is
    // still of use: 1.1 times as much, or with old probability files the raw FIT of the data.
    for (case, files, arguments, right, useful) in [
        ("carried-live", "w.toml", "w.toml", 32.0, 35.2),
        ("carried-live", "w-retained.toml", "w-retained.toml", 32.0, 35.2),
        ("carried-result", "w.toml", "w.toml", 16.0, 17.6),
        ("carried-result", "w-retained.toml", "w-retained.toml", 16.0, 17.6),
        ("short-inherited", "w.toml", "w.toml", 31.65, 34.9),
        ("short-ring", "w.toml", "w.toml", 50.0, 55.0),
        ("periodic-trace", "w-ro.toml ro.csv", "w-ro.toml", 50.0, 55.0),
        ("periodic-trace", "w-period.toml one.csv", "w-period.toml", 50.0, 55.0),
        ("loaded-table", "loaded.csv", "--trace loaded.csv", 758.5, 835.0),
        ("multi-cell", "w.toml", "w.toml", 9.5, 10.5),
        ("mixed-codes", "w.toml", "w.toml", 30.325, 33.4),
        ("cold-filter", "w.toml m.toml", "w.toml", 2.78, 4.5),
    ] {
        let result = reference_case(case, files).run(&format!("analyze p.toml {arguments} --json"));
        let bound = result.json()["mission"]["bound"].as_f64().unwrap();
        assert!((right * (1.0 - 1e-12)..=useful).contains(&bound), "{case}: {bound}");
    }
}

#[test]
#[ignore = "needs DERATE_REFERENCE"]
fn old_probabilities_no_longer_pass_a_design_that_leaves_the_culprit_unprotected() {
    let bench = reference_case("wrong-culprit", "w.toml m.toml");
    let found = bench.run("explore p.toml w.toml --by object --target-fit 0.04 --json").json();
    assert_eq!(found["chosen"]["design"]["taps"], "secded");
}
