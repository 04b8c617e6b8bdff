//! The checks of annotated tasks in a campaign, against values that are worked out by hand.

use serde_json::Value;

use crate::workbench::{Workbench, named};

/// A table of 0.5 FIT that `control` uses at the start of every 100 us, and `check` reads 40 us
/// later. So the check comes first for 40 % of the upsets. Nothing strikes the output.
fn campaign(control: &str, check: &str, allowed: u64) -> Value {
    let workload = format!(
        "objects.table = {{ base = 0x1000, size = 64 }}
        objects.out = {{ base = 0x2000, size = 4, output = 'each-write' }}
        modes.run.period = '100 us'
        goals.safe = {{ handling_time = '{} us', reaction_time = '5 us', budget = '1 FIT' }}
        mechanisms.crc.tasks = ['check']
        [tasks.control]
        cycles = 10
        consumes.table = 'start'
        produces.out = 'end'
        reads.table = {{ {control} }}
        [tasks.check]
        cycles = 10
        offset = '40 us'
        consumes.table = 'start'
        reads.table = {{ {check} }}\n",
        allowed + 5
    );
    let safe = "memories.safe = { base = 0x2000, size = 4, ser = '0 FIT/Mbit' }\ndsps.dsp";
    let bench = Workbench::new(&workload).edit("p.toml", "dsps.dsp", safe);
    bench.run("inject p.toml w.toml --exhaustive --json").json()
}

/// Checks the measured rate of an outcome, and the goal's measured residual and bound.
#[track_caller]
fn assert_rates(result: &Value, outcome: &str, rate: f64, residual: f64) {
    let budget = &result["budgets"][0];
    let found = [
        &result["measured"]["outcomes"][outcome]["fit"],
        &budget["measured"]["fit"],
        &budget["bound"],
    ];
    for (found, expected) in found.into_iter().zip([rate, residual, residual]) {
        assert!((found.as_f64().unwrap() - expected).abs() < 1e-6, "{found} is not {expected}");
    }
}

#[test]
fn a_detection_is_harmless_to_the_goal_only_if_it_is_in_time() {
    assert_rates(&campaign("corrupt.out = 1", "detect = 1", 45), "detected", 0.5, 0.0);
    let late = campaign("corrupt.out = 1", "detect = 1", 35);
    assert_rates(&late, "detected", 0.5, 0.3);
    assert!(named(&late["mechanisms"], "crc").is_object());
    assert_rates(
        &campaign("corrupt.out = 1", "detect = 1, latency = '10 us'", 45),
        "detected",
        0.5,
        0.3,
    );
}

#[test]
fn a_failure_before_the_check_ends_the_run() {
    assert_rates(&campaign("fail = 1", "detect = 1", 45), "crash", 0.3, 0.3);
}

#[test]
fn a_repair_helps_only_if_it_is_done_before_the_next_use() {
    assert_rates(
        &campaign("corrupt.out = 1", "repair = 1, latency = '50 us'", 45),
        "sdc",
        0.3,
        0.3,
    );
    assert_rates(
        &campaign("corrupt.out = 1", "repair = 1, latency = '70 us'", 45),
        "sdc",
        0.5,
        0.5,
    );
}
