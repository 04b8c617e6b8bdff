//! Safety mechanisms under injection, on programs whose every cycle is counted by hand.

mod reference;

use serde_json::Value;

use super::image::*;
use super::{bench, bench_with_port, number, run};
use crate::workbench::{Workbench, assert_close, messages, named, shipped};

const CAMPAIGN: &str = "inject --exhaustive --only memory";
/// The FIT of one bit for one cycle, in a run of 13.
const BIT_CYCLE: f64 = 1.0 / (8.0 * 13.0);
const CHECK: &str = "[mechanisms.copy]\ntasks = ['check']\ndetected = 'function:safe'\n";
const UNEQUAL: u32 = 1;

fn exit_with(status: i32) -> Vec<u32> {
    [&[addi(A0, 0, status)][..], &EXIT].concat()
}

/// Adds `check`, which takes four cycles to compare `value` with `copy`, and `safe` behind it.
fn with_check(main: &[&[u32]], safe: &[&[u32]]) -> Image {
    let check = [lw(T1, T0, 0), lw(T2, T0, 4), branch(UNEQUAL, T1, T2, 8), RET];
    let image = Image::new(main).function("check", &[&check]).function("safe", safe);
    image.variable("value", &[0x55]).variable("copy", &[0x55]).variable("alarm", &[0])
}

/// 13 cycles. `check` reads `value` in cycle 3 and `copy` in cycle 4, and would reach `safe` in
/// cycle 6. `main` reads `value` in cycle 7, and prints its low byte.
fn check_then_use(safe: &[&[u32]]) -> Image {
    let start = [lui(T0, DATA), NOP, jal(RA, 28), lw(A1, T0, 0)];
    with_check(&[&start, &print(A1), &exit_with(0)], safe)
}

/// 13 cycles too. `main` reads `value` in cycle 2 and prints its low byte. `check` reads it in
/// cycle 6 and `copy` in cycle 7, and would reach `safe` in cycle 9.
fn use_then_check() -> Image {
    let start = [lui(T0, DATA), NOP, lw(A1, T0, 0)];
    with_check(&[&start, &print(A1), &[jal(RA, 16)], &exit_with(0)], &[&exit_with(42)])
}

fn with_workload(bench: Workbench, text: &str) -> Workbench {
    bench.with("w.toml", format!("format = 1\nmodes.run = {{}}\n{text}"))
}

fn outcome<'a>(result: &'a Value, name: &str) -> &'a Value {
    &result["measured"]["outcomes"][name]["fit"]
}

fn plain(image: &Image) -> Workbench {
    with_workload(bench(image), "")
}

#[test]
fn each_sign_of_the_safe_state_makes_a_detection() {
    let safe: &[&[u32]] = &[&[addi(A1, 0, 0x21), sw(A1, T0, 8)], &print(A1), &exit_with(42)];
    let bench = plain(&check_then_use(safe));
    // The cycles from the read of `value`. What is printed before the exit is wrong output.
    for (sign, cycles, is_after_output) in [
        ("function:safe", 3.0, false),
        ("write:alarm", 4.0, false),
        ("write:0x2008=0x21", 4.0, false),
        ("prints:!", 7.0, false),
        ("exit:42", 10.0, true),
    ] {
        let result = run(&bench, &format!("{CAMPAIGN} --detected {sign}"));
        let own = named(&result["mechanisms"], sign);
        assert_close(outcome(&result, "detected"), 7.0 * 32.0 * BIT_CYCLE);
        assert_close(outcome(&result, "sdc"), 4.0 * 8.0 * BIT_CYCLE);
        assert_close(&own["latency"]["max_seconds"], cycles * 1e-8);
        assert_eq!(own["after_wrong_output"]["runs"] != 0, is_after_output, "{sign}");
        // No function is known to be the check, so nothing shows what it has prevented.
        assert_eq!(own["unknown_without"], own["detected"]);
        assert_eq!(own["goals"][0]["coverage"], Value::Null);
    }
    let other_value = run(&bench, &format!("{CAMPAIGN} --detected write:alarm=7"));
    assert_eq!(outcome(&other_value, "detected"), 0.0);
}

#[test]
fn a_second_run_hidden_from_the_check_gives_its_coverage_and_its_false_stops() {
    let bench = with_workload(bench(&check_then_use(&[&exit_with(42)])), CHECK);
    let result = run(&bench, CAMPAIGN);
    let own = named(&result["mechanisms"], "copy");
    // The low byte of `value` matters for 7 cycles, of which 3 lie before the check.
    assert_close(&own["goals"][0]["residual"]["fit"], 4.0 * 8.0 * BIT_CYCLE);
    assert_close(&own["goals"][0]["residual_without"]["fit"], 7.0 * 8.0 * BIT_CYCLE);
    assert_close(&own["goals"][0]["coverage"]["value"], 3.0 / 7.0);
    assert_close(&own["false_stops"]["fit"], (3.0 * 24.0 + 4.0 * 32.0) * BIT_CYCLE);
    assert_eq!(own["latency"]["max_seconds"], 0.0);
    let sampled = run(&bench, "inject --only memory --runs 3000");
    let coverage = &sampled["mechanisms"][0]["goals"][0]["coverage"];
    let [low, high] = ["low", "high"].map(|end| number(&coverage[end]));
    assert!(low < 3.0 / 7.0 && 3.0 / 7.0 < high && high - low < 0.1, "{coverage}");
    let replay = run(&bench, &format!("{CAMPAIGN} --replay {}", own["example"]));
    assert_eq!(replay["detection"]["mechanism"], "copy");
}

#[test]
fn a_goal_takes_a_detection_only_within_its_handling_time() {
    let residual = |times: &str| {
        let text = format!("{CHECK}[goals.safe]\n{times}");
        let result = run(&with_workload(bench(&use_then_check()), &text), CAMPAIGN);
        assert_close(&result["mechanisms"][0]["after_wrong_output"]["fit"], 16.0 * BIT_CYCLE);
        number(&result["residuals"][0]["measured"]["fit"]) / BIT_CYCLE
    };
    // An upset in the first two cycles is used 70 ns before `safe`, and 8 of its bits are printed.
    assert_eq!(residual("handling_time = '100 ns'\nreaction_time = '30 ns'"), 0.0);
    assert_close(&residual("handling_time = '99 ns'\nreaction_time = '30 ns'").into(), 16.0);
    // With no reaction, every detection violates the goal.
    assert_close(&residual("").into(), (6.0 + 7.0) * 32.0);
}

#[test]
fn only_the_goals_whose_outputs_were_wrong_are_violated_by_a_late_detection() {
    let start = [lui(T0, DATA), NOP, lw(A1, T0, 0), sw(A1, T0, 8), sw(0, T0, 12), jal(RA, 16)];
    let image = with_check(&[&start, &exit_with(0)], &[&exit_with(42)]).variable("lamp", &[0]);
    let times = "handling_time = '10 ns', reaction_time = '10 ns'";
    let goal = |name: &str| format!("goals.{name} = {{ outputs = ['{name}'], {times} }}");
    let outputs = "format = 1\nmodes.run.firmware.each_write = ['alarm', 'lamp']";
    let text = format!("{outputs}\n{}\n{}\n{CHECK}", goal("alarm"), goal("lamp"));
    let result = run(&bench(&image).with("w.toml", text), CAMPAIGN);
    // Each output is wrong whenever it is struck itself, and `alarm` gets two cycles of `value`.
    assert_close(&result["residuals"][0]["measured"]["fit"], (13.0 + 2.0) * 32.0 * BIT_CYCLE);
    assert_close(&result["residuals"][1]["measured"]["fit"], 13.0 * 32.0 * BIT_CYCLE);
}

#[test]
fn an_upset_in_an_output_is_in_use_from_the_strike_on() {
    let text = format!("format = 1\nmodes.run.firmware.each_write = ['value']\n{CHECK}");
    let bench = bench(&check_then_use(&[&exit_with(42)])).with("w.toml", text);
    let own = &run(&bench, CAMPAIGN)["mechanisms"][0];
    assert_close(&own["after_wrong_output"]["fit"], 3.0 * 32.0 * BIT_CYCLE);
    assert_close(&own["latency"]["max_seconds"], 6e-8);
}

#[test]
fn a_run_that_is_cut_off_goes_on_until_its_check_has_come() {
    // Each turn takes 9 cycles. The run ends in the third, between the use and the check.
    let turn = [&[lw(A1, T0, 0)][..], &print(A1), &[jal(RA, 8), jump_back(4)]].concat();
    let image = with_check(&[&[lui(T0, DATA)], &turn], &[&[jal(0, 0)]]);
    let goal = "goals.safe = { handling_time = '1 us', reaction_time = '0 ns' }";
    let campaign = format!("{CAMPAIGN} --duration 220ns");
    let result = run(&with_workload(bench(&image), &format!("{goal}\n{CHECK}")), &campaign);
    assert_eq!(result["residuals"][0]["measured"]["runs"], 0);
    // With no kick, a watchdog waits for the next output: 9 cycles as usual, and 100 more.
    let result = run(&plain(&image), &format!("{campaign} --watchdog 1us --horizon 2us"));
    assert_eq!(outcome(&result, "late"), 0.0);
    assert_close(&result["mechanisms"][0]["latency"]["max_seconds"], (3.0 + 109.0) * 1e-8);
}

#[test]
fn mechanisms_that_share_a_safe_state_are_told_apart_by_who_has_read_the_upset() {
    let text = format!("[mechanisms.idle]\ndetected = 'function:safe'\n{CHECK}");
    let result = run(&with_workload(bench(&check_then_use(&[&exit_with(42)])), &text), CAMPAIGN);
    let detected = |name| &named(&result["mechanisms"], name)["detected"]["fit"];
    assert_close(detected("copy"), 7.0 * 32.0 * BIT_CYCLE);
    assert_eq!(detected("idle"), 0.0);
}

#[test]
fn a_watchdog_detects_a_hang_once_the_program_is_overdue() {
    // The first never jumps again, and the second runs far beyond the horizon.
    for wait in [&[jal(0, 0)][..], &[NOP, jump_back(1)]] {
        let bench = plain(&check_then_use(&[wait]));
        assert_close(outcome(&run(&bench, CAMPAIGN), "hang"), 7.0 * 32.0 * BIT_CYCLE);
        let result = run(&bench, &format!("{CAMPAIGN} --watchdog 1us --horizon 200ns"));
        let own = named(&result["mechanisms"], "watchdog");
        assert_close(&own["detected"]["fit"], 7.0 * 32.0 * BIT_CYCLE);
        assert_close(&own["latency"]["max_seconds"], (13.0 + 100.0 - 3.0) * 1e-8);
        assert_close(&own["goals"][0]["coverage"]["value"], 7.0 / 8.0);
    }
}

#[test]
fn a_watchdog_with_a_kick_misses_a_loop_that_still_kicks() {
    let kick = sw(0, A2, 0);
    let detections = |wait: &[u32]| {
        let start = [lui(T0, DATA), lui(A2, PORT), kick, jal(RA, 20), kick];
        let image = with_check(&[&start, &exit_with(0)], &[wait]);
        let bench = with_workload(bench_with_port(&image, "immune = true"), "");
        run(&bench, &format!("{CAMPAIGN} --watchdog 500ns --kick write:0x4000"))["mechanisms"][0]
            .clone()
    };
    // The kick is in cycle 2, and `value` is read in cycle 4.
    assert_close(&detections(&[NOP, jump_back(1)])["latency"]["max_seconds"], 48e-8);
    assert_eq!(detections(&[kick, jump_back(1)])["detected"]["runs"], 0);
}

/// 13 cycles, with `pointer` read in cycle 5. Its bits 8 to 31 lead out of all memory, and the
/// lower ones to other zeros. The handler comes behind `main`.
fn wild_pointer(handler: &[&[u32]]) -> Image {
    let work = [lui(T0, DATA), NOP, lw(A2, T0, 0), lw(A1, A2, 0), NOP];
    let image = Image::new(&[&set_handler(13), &work, &print(A1), &exit_with(0)]);
    image.function("handler", handler).variable("pointer", &[DATA + 0x10])
}

#[test]
fn a_trap_handler_runs_and_may_recover_or_report() {
    // Bit 4 leads to the pointer itself, whose low byte is then 0.
    let (wild, pointer) =
        (5.0 * 24.0 * BIT_CYCLE, |result: Value| named(&result["objects"], "pointer").clone());
    let recovers = plain(&wild_pointer(&[&skip_instruction()]));
    assert_eq!(pointer(run(&recovers, CAMPAIGN))["measured"]["fit"], 0.0);
    let named_handler = with_workload(recovers, "mechanisms.retry.tasks = ['handler']");
    assert_close(&run(&named_handler, CAMPAIGN)["mechanisms"][0]["repaired"]["fit"], wild);

    let reports = plain(&wild_pointer(&[&exit_with(42)]));
    assert_close(outcome(&pointer(run(&reports, CAMPAIGN)), "crash"), wild);
    let result = run(&reports, &format!("{CAMPAIGN} --detected exit:42"));
    assert_close(outcome(&result, "detected"), wild);
    // The byte that it points to is printed, after 6 cycles.
    let without = &result["mechanisms"][0]["goals"][0]["residual_without"]["fit"];
    assert_close(without, wild + 6.0 * 8.0 * BIT_CYCLE);
    // The estimate takes the share of the run in which the handler is set: about 10 cycles of 13.
    let estimate = &run(&reports, "estimate --runs 0 --detected exit:42")["memory"];
    let [detected, crashes] = ["detected", "failure"].map(|key| number(&estimate[key]));
    assert_close(&(detected + crashes).into(), wild);
    assert!((detected / wild - 10.0 / 13.0).abs() < 1.0 / 16.0, "{estimate}");
}

#[test]
fn a_mechanism_that_cannot_work_is_refused_at_its_line() {
    let image = check_then_use(&[&exit_with(42)]);
    for (keys, parts) in [
        ("detected = 'function:saef'", &["no function `saef`", "did you mean `safe`"][..]),
        ("detected = ['exit:42', 'write:alram']", &["no symbol `alram`", "`alarm`"]),
        ("tasks = ['chekc']", &["`chekc` is no function"]),
        ("detected = 'stops'", &["exit:STATUS"]),
        ("detected = 'exit:many'", &["no exit status"]),
        ("detected = 'function:check'", &["happens in the run with no fault, by 30 ns"]),
        ("detected = 'exit:0'", &["no fault"]),
        ("detected = 'prints:U'", &["no fault"]),
        ("kick = 'function:check'", &["add `watchdog"]),
        ("watchdog = '0 s'", &["at once"]),
        ("kick = 'exit:1'\nwatchdog = '1 us'", &["cannot restart"]),
        ("kick = 'function:safe'\nwatchdog = '1 us'", &["never happens"]),
        ("watchdog = '100 ns'\nkick = 'function:check'", &["a kick takes up to 100 ns"]),
    ] {
        let bench = with_workload(bench(&image), &format!("[mechanisms.m]\n{keys}"));
        for command in ["inject", "estimate", "characterize"] {
            let ran = bench.run(&format!("{command} p.toml w.toml --elf f.elf"));
            ran.is_refusal(&[parts, &["w.toml:4"]].concat());
        }
    }
    let bench = plain(&image);
    bench.run("inject p.toml --elf f.elf --detected function:main").is_refusal(&["--detected"]);
    let graph = Workbench::example("car-radio").run("inject p.toml w.toml --detected exit:1");
    graph.is_refusal(&["only firmware or another simulator", "--detected"]);
}

#[test]
fn detections_outlast_shards_and_their_merge() {
    let text = format!("{CHECK}[goals.safe]\nhandling_time = '50 ns'\nreaction_time = '0 ns'");
    let bench = with_workload(bench(&use_then_check()), &text);
    let inject = "inject p.toml w.toml --elf f.elf --runs 300";
    for shard in [1, 2] {
        assert_eq!(bench.run(&format!("{inject} --shard {shard}/2 --log {shard}.log")).status, 0);
    }
    assert_eq!(bench.run("merge 1.log 2.log --log all.log").status, 0);
    let merged = bench.read("all.log");
    assert!(merged.starts_with(b"derate campaign log 3\n"));
    assert_eq!(run(&bench, "inject --runs 300 --log all.log"), run(&bench, "inject --runs 300"));
    assert_eq!(bench.read("all.log"), merged);
    let changed = bench.run(&format!("{inject} --log all.log --watchdog 1ms"));
    changed.is_refusal(&["--watchdog has changed"]);
}

#[test]
fn a_stored_log_and_measurement_keep_their_detections() {
    let stored = |name: &str| shipped(&format!("tests/stored/3/{name}"));
    let files = ["p.toml", "w.toml", "f.elf", "campaign.log", "measured.toml"].into_iter();
    let bench = files.fold(Workbench::new(""), |bench, name| bench.with(name, stored(name)));
    let result = run(&bench, "inject --only memory --runs 40 --log campaign.log");
    assert_eq!(bench.read("campaign.log"), stored("campaign.log"));
    let log = String::from_utf8(stored("campaign.log")).unwrap();
    let own = &result["mechanisms"][0];
    assert_eq!(own["detected"]["runs"], log.matches(" check=0,").count());
    assert_eq!(own["after_wrong_output"]["runs"], log.matches(",wrong ").count());
    let analysis =
        run(&bench.edit("w.toml", "modes", "include = ['measured.toml']\nmodes"), "analyze");
    assert!(number(&analysis["mechanisms"][0]["detected"]) > 0.0);
}

fn entry<'a>(result: &'a Value, task: &str, object: &str) -> &'a Value {
    let mut entries = result["entries"].as_array().unwrap().iter();
    entries.find(|it| it["task"] == task && it["object"] == object).unwrap()
}

#[track_caller]
fn assert_covers(share: &Value, expected: f64) {
    let [low, high] = ["low", "high"].map(|end| number(&share[end]));
    assert!(low <= expected && expected <= high && high - low < 0.25, "{share} for {expected}");
}

#[test]
fn each_reader_is_measured_by_itself() {
    let bench = with_workload(bench(&use_then_check()), CHECK);
    let result = run(&bench, "characterize");
    // With both readers at once, every upset that `main` reads would be detected.
    let (user, check) = (entry(&result, "main", "value"), entry(&result, "check", "value"));
    assert_covers(&user["fail"], 0.25);
    assert_eq!(user["detect"], Value::Null);
    assert_eq!((&check["detect"]["value"], &check["fail"]["value"]), (&1.0.into(), &0.0.into()));
    assert_eq!((&check["mechanism"], &check["latency_ps"]), (&"copy".into(), &30_000.into()));

    run(&bench, "inject --only memory --runs 1000 --probabilities-out m.toml");
    let file: toml::Table = String::from_utf8(bench.read("m.toml")).unwrap().parse().unwrap();
    let file = serde_json::to_value(file).unwrap();
    assert_covers(&file["tasks"]["main"]["reads"]["value"]["fail"], 0.25);
    assert_eq!(file["tasks"]["check"]["reads"]["value"]["detect"]["value"], 1);
    let mut origins = file["measurement"]["origins"].as_array().unwrap().iter();
    let outcomes =
        origins.find(|it| it["object"] == "value").unwrap()["outcomes"].as_array().unwrap();
    let printed = outcomes.iter().find(|it| it["fail"] == true).unwrap();
    assert_eq!((&printed["detected"], &printed["latency_ps"]), (&"copy".into(), &70_000.into()));
    assert_eq!(printed["without"]["fail"], true);
    run(&bench.edit("w.toml", "modes", "include = ['m.toml']\nmodes"), "analyze");
}

#[test]
fn a_check_that_writes_the_right_value_back_is_a_repair() {
    let mend = [addi(T1, 0, 0x55), sw(T1, T0, 0), RET];
    let bench =
        with_workload(bench(&check_then_use(&[&mend])), "mechanisms.m.tasks = ['check', 'safe']");
    let own = &run(&bench, CAMPAIGN)["mechanisms"][0];
    assert_close(&own["repaired"]["fit"], 3.0 * 8.0 * BIT_CYCLE);
    assert_close(&own["goals"][0]["coverage"]["value"], 3.0 / 7.0);
    let result = run(&bench, "characterize");
    assert_eq!(entry(&result, "check", "value")["repair"]["value"], 1.0);
    assert_eq!(entry(&result, "check", "copy")["repair"], Value::Null);
}

#[test]
fn a_measured_repair_has_its_coverage_and_loses_its_credit_with_its_mechanism() {
    let mend = [addi(T1, 0, 0x55), sw(T1, T0, 0), RET];
    let keys = "mechanisms.m = { tasks = ['check', 'safe'], credited = true }
                goals.safe = { handling_time = '1 us', reaction_time = '0 us' }";
    let bench = with_workload(bench(&check_then_use(&[&mend])), keys);
    assert_eq!(
        bench.run("characterize p.toml w.toml --elf f.elf --runs 2000 --out m.toml").status,
        0
    );
    let bench = bench.edit("w.toml", "modes", "include = ['m.toml']\nmodes");
    // The printed byte is live for 7 cycles, and the check repairs the upsets of the first 3.
    let with = run(&bench, "analyze --fmeda f.csv");
    let of_value = |result: &Value| {
        let fit = &named(&result["mission"]["objects"], "value")["fit"];
        (number(&fit["failure"]) + number(&fit["sdc"])) / (8.0 * BIT_CYCLE)
    };
    let coverage = &with["mechanisms"][0]["coverage"][0];
    let saved = number(&coverage["residual_without"]) - number(&coverage["residual_with"]);
    assert!((saved / (8.0 * BIT_CYCLE) - 3.0).abs() < 0.6, "{coverage}");
    assert!(String::from_utf8(bench.read("f.csv")).unwrap().contains("runs of its tasks alone"));
    let without = run(&bench.edit("w.toml", "credited = true", "credited = false"), "analyze");
    assert!((of_value(&with) - 4.0).abs() < 0.6 && (of_value(&without) - 7.0).abs() < 0.6);
}

#[test]
fn the_analysis_gives_no_coverage_and_no_false_stops_that_no_run_has_shown() {
    let keys = "mechanisms.m = { detected = 'function:safe' }";
    let bench = with_workload(bench(&check_then_use(&[&exit_with(42)])), keys);
    assert!(messages(&run(&bench, "analyze")["assumptions"]).contains("no credit to `m`"));
    assert_eq!(
        bench.run("characterize p.toml w.toml --elf f.elf --runs 50 --out m.toml").status,
        0
    );
    let bench = bench.edit("w.toml", "modes", "include = ['m.toml']\nmodes");
    let result = run(&bench, "analyze --fmeda f.xlsx");
    let (own, coverage) = (&result["mechanisms"][0], &result["mechanisms"][0]["coverage"][0]);
    assert!(number(&own["detected"]) > 0.0);
    for unknown in [&own["false_stops"], &coverage["value"], &coverage["residual_without"]] {
        assert_eq!(unknown, &Value::Null);
    }
    assert!(messages(&result["assumptions"]).contains("could be run without `m`"));
}

#[test]
fn the_estimate_counts_a_path_to_the_safe_state_as_detected() {
    for (safe, flag) in [(exit_with(42), "--detected exit:42"), (vec![jal(0, 0)], "--watchdog 1ms")]
    {
        let memory =
            &run(&plain(&check_then_use(&[&safe])), &format!("estimate --runs 0 {flag}"))["memory"];
        assert_close(&memory["detected"], 7.0 * 32.0 * BIT_CYCLE);
        assert_close(&memory["sdc"], 4.0 * 8.0 * BIT_CYCLE);
    }
}
