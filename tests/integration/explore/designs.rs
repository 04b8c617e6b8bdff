//! Budgets, and the design that is chosen and written.

use serde_json::json;

use super::{assert_near, simulated, three_objects};
use crate::workbench::{Workbench, assert_close};

#[test]
fn a_budget_chooses_the_cheapest_or_the_safest_design() {
    let bench = three_objects();
    let chosen = &bench.explore("--by object --target-fit 0.06")["chosen"];
    let design = json!({ "a": "secded", "b": "none", "c": "secded", "(rest of sram)": "none" });
    assert_eq!((&chosen["extra_bits"], &chosen["design"]), (&json!(42), &design));
    assert_near(&bench.explore("--by object --max-cost 41")["chosen"]["fit"], 0.08);
}

#[test]
fn a_budget_that_no_design_keeps_gives_the_nearest() {
    let bench = three_objects();
    for (flags, nearest) in [
        ("--target-fit 0.01 --forbid c=secded", "nearest has 0.0300 FIT for 84 bits"),
        ("--target-fit 0.01 --max-cost 50", "nearest within the cost has 0.0500 FIT for 42 bits"),
        ("--max-cost 10 --pin c=secded", "nearest has 0.150 FIT for 14 bits"),
    ] {
        let (status, text) = bench.summary(&format!("--by object {flags} --platform-out d.toml"));
        assert!(status == 1 && text.contains(nearest), "{text}");
        assert!(text.contains("flatters SEC-DED"), "{text}");
        assert!(!bench.path("d.toml").exists());
    }
}

#[test]
fn a_target_goes_by_the_bound_with_what_is_charged() {
    // As a run that ends, `a` is open for 20 % of the time, `b` for 80 % and `c` for 52 %. So their
    // bounds are 0.125, 0.25 and 0.0625, and `b` alone is on no front of the FIT.
    let bench =
        three_objects().edit("w.toml", "period", "duration").add("p.toml", "outside.cache.fit = 1");
    let chosen = &bench.explore("--by object --target-fit 1.2")["chosen"];
    assert_eq!(chosen["extra_bits"], 56);
    assert_near(&chosen["bound"], 1.1875);
    let (_, text) = bench.summary("--by object --target-fit 1.2");
    assert!(
        text.contains("1.00 FIT for parts outside") && text.contains("0.0575 FIT for data still"),
        "{text}"
    );
}

#[test]
fn analyze_confirms_a_design_that_splits_a_range_with_its_own_rate() {
    let platform = "format = 1 # Keep this.
        [memories.sram]
        base = 0x1000
        size = 128
        ser = '1024 FIT/Mbit'
        strikes = [0.8, 0.2]
        protection = 'parity'
        [memories.sram.ranges.soft]
        base = 0x1000
        size = 48
        ser = '2048 FIT/Mbit'";
    let bench = three_objects().with("p.toml", platform);
    for cost in [0, 14, 28, 42, 63, 98] {
        let result = bench.explore(&format!("--by auto --max-cost {cost} --platform-out d.toml"));
        assert_eq!(result["chosen"]["extra_bits"], cost);
        assert_close(&result["chosen"]["fit"], bench.confirms("d.toml w.toml"));
        assert!(bench.text("d.toml").contains("# Keep this."));
    }
}

#[test]
fn a_split_range_that_holds_objects_needs_the_workload_written_too() {
    let bench = three_objects()
        .edit("p.toml", "128,", "128, ranges.r = { base = 0x1000, size = 48 },")
        .edit("w.toml", "base = 0x1010", "range = 'r'");
    let flags = "--by object --max-cost 28 --platform-out d.toml";
    bench.run(&format!("explore p.toml w.toml {flags}")).is_refusal(&["--workload-out"]);
    std::fs::create_dir(bench.path("new")).unwrap();
    bench.explore(&format!("{flags} --workload-out new/w.toml"));
    assert_near(&bench.confirms("d.toml new/w.toml").into(), 0.08);
}

#[test]
fn a_design_that_takes_time_is_simulated_again() {
    let bench = simulated().add("p.toml", "schemes.secded.latency = '10 ns'");
    let result =
        bench.explore("--by object --pin table=secded --max-cost 140 --platform-out d.toml");
    assert_eq!(result["confirmation"]["simulated_again"], true);
    // The result is live from the job's end, which 20 decoded words delay from 100 to 300 ns.
    assert_near(&result["chosen"]["fit"], 0.9 / 8.0);
    assert_near(&result["confirmation"]["fit"], 0.7 / 8.0);
    assert_close(&result["confirmation"]["fit"], bench.confirms("d.toml w.toml"));
}

#[test]
fn a_missed_deadline_is_shown() {
    let bench = simulated().add("p.toml", "schemes.secded.latency = '100 ns'");
    let (status, text) = bench.summary("--target-fit 0.01");
    assert!(status == 1 && text.contains("MISSES A DEADLINE: task `t` overruns"), "{text}");
}

#[test]
fn analyze_confirms_the_designs_for_both_examples() {
    for example in ["car-radio", "driver-assist"] {
        let bench = Workbench::example(example);
        let result = bench.explore("--by object --max-cost 2kbit --platform-out d.toml");
        assert_close(&result["chosen"]["fit"], bench.confirms("d.toml w.toml"));
    }
}
