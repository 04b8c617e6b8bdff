//! Errors that go from one mode into the next, and strikes that span codes.

use super::{BYTE, inject, measured};
use crate::reference::reference;
use crate::workbench::{Workbench, assert_close, named};

/// One mode derives `cal` from `raw`. In the other, a wrong `cal` is fatal.
const CALIBRATION: &str = "
    modes.calibrating = { share = 0.5, period = '1 us', tasks = ['calibrate'] }
    modes.driving = { share = 0.5, period = '1 us', tasks = ['brake'] }
    objects.raw = { size = 8, reloaded = true }
    objects.cal = { size = 4, retained = true }
    tasks.brake = { cycles = 10, consumes.cal = 'start' }
    [tasks.calibrate]
    cycles = 50
    consumes.raw = 'start'
    produces.cal = 'end'
    reads.raw.corrupt.cal = 1";

fn exhaustive(bench: &Workbench, object: &str) -> serde_json::Value {
    measured(&inject(bench, "--exhaustive"), object).clone()
}

#[test]
fn an_upset_that_keeps_corrupting_a_retained_result_reaches_the_next_mode() {
    let bench = Workbench::new(CALIBRATION);
    assert_close(&exhaustive(&bench, "raw"), 8.0 * BYTE * 0.5);
    let lost = bench.edit("w.toml", "retained = true", "reloaded = true");
    assert_eq!(exhaustive(&lost, "raw"), 0.0);
}

#[test]
fn corruption_that_a_repeating_mode_overwrites_is_not_carried() {
    let bench = Workbench::new(CALIBRATION)
        .edit("w.toml", "['calibrate']", "['sense', 'calibrate']")
        .edit("w.toml", "consumes.raw = 'start'", "consumes.raw = 'end'")
        .edit(
            "w.toml",
            "tasks.brake",
            "tasks.sense = { cycles = 1, produces.raw = 'end' }\ntasks.brake",
        );
    assert_eq!(exhaustive(&bench, "raw"), 0.0);
    // If the mode happens once, its last result stays. `raw` waits for half of it.
    let once = bench.edit(
        "w.toml",
        "period = '1 us', tasks = ['s",
        "duration = '1 us', ends = true, tasks = ['s",
    );
    assert_close(&exhaustive(&once, "raw"), 8.0 * BYTE * 0.5 * 0.5);
}

#[test]
fn an_error_goes_on_through_a_third_mode_and_back_into_its_own() {
    let bench = Workbench::new(
        "modes.first = { share = 0.5, period = '1 us', tasks = ['derive', 'act'] }
         modes.second = { share = 0.25, period = '1 us', tasks = ['refine'] }
         modes.third = { share = 0.25, period = '1 us', tasks = ['store'] }
         [objects]
         table = { size = 2, reloaded = true, contents.fractions = [0.5] }
         a = { size = 2, retained = true }
         b = { size = 2, retained = true }
         c = { size = 2, retained = true }
         out = { size = 2, output = true }
         [tasks]
         derive.function.copy = { input = 'table', output = 'a' }
         refine.function.copy = { input = 'a', output = 'b' }
         store.function.copy = { input = 'b', output = 'c' }
         act.function.copy = { input = 'c', output = 'out' }",
    );
    assert_close(&exhaustive(&bench, "table"), 2.0 * BYTE * 0.5);
    let steps = &inject(&bench, "--exhaustive --replay 0")["steps"];
    let mut modes = Vec::from_iter(steps.as_array().unwrap().iter().map(|step| &step["mode"]));
    modes.dedup();
    assert_eq!(modes, ["first", "second", "third", "first"]);
}

#[test]
fn a_mode_that_happens_once_reads_what_its_last_run_has_left() {
    let bench = Workbench::new(
        "modes.boot = { duration = '1 us', ends = true }
         objects.key = { size = 4, retained = true }
         tasks.check = { cycles = 10, consumes.key = 'start' }",
    );
    assert_close(&exhaustive(&bench, "key"), 4.0 * BYTE);
}

#[test]
fn a_task_that_reads_an_upset_in_two_modes_has_one_trial() {
    let bench = Workbench::new(
        "modes.a = { share = 0.5, period = '1 us' }
         modes.b = { share = 0.5, period = '2 us' }
         objects.table = { size = 64, retained = true }
         tasks.use = { cycles = 10, consumes.table = 'start', reads.table.fail = 0.5 }",
    );
    super::assert_covers(&inject(&bench, "--runs 2000")["measured"], 64.0 * BYTE * 0.5);
}

/// Parity misses two flips in a word. Of the 33 pairs, those that start in cells 0 to 7 change the
/// first byte, which the other mode reads; the last is a single flip, and is detected.
#[test]
fn wrong_data_in_a_code_word_survives_narrow_writes_to_its_other_bytes() {
    let bench = Workbench::new(
        "modes.busy = { share = 0.5, period = '1 us', tasks = ['count'] }
         modes.rare = { share = 0.5, period = '1 us', tasks = ['use'] }
         objects.kept = { base = 0x1000, size = 1, retained = true }
         objects.counter = { base = 0x1001, size = 3, reloaded = true }
         tasks.count = { cycles = 10, produces.counter = 'end' }
         tasks.use = { cycles = 10, consumes.kept = 'start' }",
    )
    .edit("p.toml", "size = 128", "size = 128, protection = 'parity', strikes = [0, 1]");
    let result = inject(&bench, "--exhaustive");
    assert_close(&named(&result["modes"], "busy")["measured"]["outcomes"]["crash"]["fit"], BYTE);
}

/// Two words share a row: one with parity in the even cells 0 to 64, and one with no code in the
/// odd cells 1 to 63. Each strike covers two cells, and only the word with parity is read.
#[test]
fn a_strike_flips_the_cells_of_its_row_whatever_their_codes() {
    let bench = Workbench::new(
        "modes.m.period = '1 us'
         objects.word = { base = 0x1000, size = 4 }
         tasks.use = { cycles = 10, consumes.word = 'start' }",
    )
    .edit(
        "p.toml",
        "size = 128",
        "size = 128, strikes = [0, 1], interleave = 2, \
         ranges.r = { base = 0x1000, size = 4, protection = 'parity' }",
    );
    let result = inject(&bench, "--exhaustive");
    assert_close(&result["measured"]["outcomes"]["detected"]["fit"], (33.0 + 32.0) * BYTE / 8.0);
}

#[test]
fn corruption_that_waits_for_a_reader_after_a_short_run_is_unread() {
    let bench = Workbench::new(
        "modes.m = { period = '1 us', duration = '4 us' }
         objects = { table.size = 4, sum.size = 4 }
         [tasks.add]
         cycles = 100
         consumes.table = 'end'
         produces.sum = 'end'
         reads.table.corrupt.sum = 1",
    );
    let result = inject(&bench, "--exhaustive");
    assert_close(&result["measured"]["outcomes"]["unread"]["fit"], 4.0 * BYTE);
}

#[test]
fn an_output_that_is_always_watched_shows_a_strike_in_a_mode_with_no_access() {
    let bench = Workbench::new(
        "modes.busy = { share = 0.25, period = '1 us', tasks = ['set'] }
         modes.idle = { share = 0.75, period = '1 us', tasks = ['wait'] }
         objects.lamp = { size = 4, output = 'each-write' }
         tasks.set = { cycles = 10, produces.lamp = 'end' }
         tasks.wait.cycles = 10",
    );
    assert_close(&exhaustive(&bench, "lamp"), 4.0 * BYTE);
    let coded = bench.edit("p.toml", "size = 128", "size = 128, protection = 'secded'");
    assert_eq!(exhaustive(&coded, "lamp"), 0.0);
}

#[test]
#[ignore = "needs DERATE_REFERENCE"]
fn the_reference_cases_of_carried_errors_and_wide_strikes_have_their_right_values() {
    for (case, workload, effort, right, tolerance) in [
        ("carried-result", "w-retained", "--runs 2000", 16.0, 0.1),
        ("carried-live", "w-retained", "--runs 2000", 32.0, 1e-9),
        ("multi-cell", "w", "--exhaustive", 9.5, 1e-9),
        ("mixed-codes", "w", "--exhaustive", 30.33, 0.005),
    ] {
        let file = |name: &str| reference(&format!("faults/bound/{case}/{name}.toml"));
        let bench = Workbench::new("").with("p.toml", file("p")).with("w.toml", file(workload));
        let fit = inject(&bench, effort)["measured"]["fit"].as_f64().unwrap();
        assert!((fit - right).abs() <= tolerance, "{case}: {fit}");
    }
}
