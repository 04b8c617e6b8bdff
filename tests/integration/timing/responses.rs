//! Bounds on response times, against another implementation, the kernel and hand calculations.

use serde_json::{Value, json};

use super::{Dice, list, number, on, on_cpu, task, timing};
use crate::workbench::assert_close;

const POLICIES: [&str; 4] = ["fixed-priority", "rate-monotonic", "deadline-monotonic", "edf"];

/// Each as its period, cost, deadline and priority; one set in twenty is overloaded.
fn random_set(dice: &mut Dice) -> Vec<[u64; 4]> {
    let load = if dice.below(20) == 0 { 1.2 } else { 0.3 + 0.65 * dice.unit() };
    let weights = Vec::from_iter((0..2 + dice.below(6)).map(|_| 0.05 + dice.unit()));
    let tasks = weights.iter().map(|weight| {
        let period = (1e3 * 30f64.powf(dice.unit())) as u64;
        let cost = (period as f64 * load * weight / weights.iter().sum::<f64>()) as u64;
        [period, cost, period - dice.below(2) * dice.below(period / 2), dice.below(6)]
    });
    tasks.collect()
}

/// With the priorities that the policy gives.
fn ranked(set: &[[u64; 4]], policy: &str) -> Vec<[u64; 4]> {
    let column = match policy {
        "rate-monotonic" => 0,
        "deadline-monotonic" => 2,
        _ => return set.to_vec(),
    };
    let key = |index: usize| (set[index][column], u64::MAX - set[index][3], index);
    let below = |own: usize| (0..set.len()).filter(|&other| key(other) > key(own)).count() as u64;
    (0..set.len())
        .map(|index| [set[index][0], set[index][1], set[index][2], below(index)])
        .collect()
}

#[test]
#[ignore = "needs PyPI's response-time-analysis in $DERATE_PYTHON"]
fn a_thousand_random_sets_have_the_response_times_of_an_independent_implementation() {
    let (mut dice, mut sets, mut ours) = (Dice::new(1), Vec::new(), Vec::new());
    let platform: String = (0..25).map(|set| format!("dsps.p{set}.clock = '1 THz'\n")).collect();
    for round in 0..40 {
        let (policy, preemptive) = (POLICIES[round % 4], round % 8 < 4);
        let mut workload = format!(
            "modes.m = {{ period = '1 us', policy = '{policy}', preemptive = {preemptive} }}\n"
        );
        for processor in 0..25 {
            let set = random_set(&mut dice);
            for (index, [period, cost, deadline, priority]) in set.iter().enumerate() {
                workload += &format!(
                    "tasks.t{processor}-{index} = {{ on = 'p{processor}', period = '{period} ps', \
                     cycles = {cost}, deadline = '{deadline} ps', priority = {priority} }}\n"
                );
            }
            let (edf, tasks) = (policy == "edf", ranked(&set, policy));
            sets.push(json!({ "edf": edf, "preemptive": preemptive, "tasks": tasks }));
        }
        let result = timing(&on(&platform, &workload), "--search none");
        let seconds = list(&result["modes"][0]["tasks"])
            .iter()
            .map(|task| task["worst"]["response_seconds"].as_f64());
        ours.extend(seconds.map(|seconds| seconds.map(|seconds| (seconds * 1e12).round() as u64)));
    }
    let mut python =
        assert_cmd::Command::new(std::env::var_os("DERATE_PYTHON").unwrap_or("python3".into()));
    python.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/oracle/response_times.py"));
    let output = python.write_stdin(Value::from(sets.clone()).to_string()).assert().success();
    let theirs: Value = serde_json::from_slice(&output.get_output().stdout).unwrap();
    assert_eq!(list(&theirs["responses"]).len(), 1000);
    let mut ours = ours.into_iter();
    for (set, theirs) in sets.iter().zip(list(&theirs["responses"])) {
        let theirs = Vec::from_iter(list(theirs).iter().map(Value::as_u64));
        assert_eq!(Vec::from_iter(ours.by_ref().take(theirs.len())), theirs, "{set}");
    }
}

/// Six tasks of several periods on two DSPs. With `linked`, some read what others write.
fn random_graph(dice: &mut Dice, linked: bool) -> String {
    let mut workload = String::new();
    let mut periods = [0; 6].map(|_| [20, 30, 40, 60, 120][dice.below(5) as usize]);
    periods.sort_unstable();
    for (index, period) in periods.into_iter().enumerate() {
        let inputs = (0..index).filter(|_| linked && dice.below(3) == 0);
        let inputs = Vec::from_iter(inputs.map(|other| format!("o{other} = 'spread'"))).join(", ");
        workload += &format!(
            "objects.o{index}.size = 16
             tasks.t{index} = {{ on = '{}', period = '{period} us', offset = '{} us', \
             deadline = '{} us', priority = {}, cycles = {}, consumes = {{ {inputs} }}, \
             produces.o{index} = 'spread' }}\n",
            ["a", "b"][dice.below(2) as usize],
            dice.below(2) * dice.below(4),
            period - dice.below(5),
            dice.below(3),
            period * (2 + dice.below(18)),
        );
    }
    workload
}

#[test]
fn no_simulated_response_exceeds_its_bound() {
    let (mut dice, mut compared, mut reached) = (Dice::new(2), 0, 0);
    for round in 0..160 {
        let (policy, preemptive) = (POLICIES[round % 4], round % 8 < 4);
        let mode = format!(
            "modes.m = {{ period = '120 us', policy = '{policy}', preemptive = {preemptive} }}\n"
        );
        let workload = mode + &random_graph(&mut dice, round % 16 < 8);
        let platform =
            "clocks.c = '100 MHz'\nbuses.bus.latency = '7 cycles'\ndsps = { a = {}, b = {} }";
        let result = timing(&on(platform, &workload), "--search none");
        for task in list(&result["modes"][0]["tasks"]) {
            let Some(simulated) = task["simulated_response_seconds"].as_f64() else { continue };
            let bound = task["worst"]["response_seconds"].as_f64().unwrap_or(f64::INFINITY);
            assert!(simulated <= bound, "{}: {simulated} > {bound} in\n{workload}", task["name"]);
            (compared, reached) = (compared + 1, reached + usize::from(simulated > 0.9 * bound));
        }
    }
    assert!(compared > 600 && reached > 100, "{compared} compared, {reached} near their bounds");
}

/// A load of 97 %, in ms, with a byte each so that the kernel runs them.
const PAIR: &str = "objects = { x.size = 1, y.size = 1 }
    tasks.short = { period = '5 ms', cycles = 2, produces.x = 'end' }
    tasks.long = { period = '7 ms', cycles = 4, produces.y = 'end' }
    [modes.m]
    period = '35 ms'
    preemptive = true\n";

#[test]
fn the_kernel_meets_by_edf_the_deadlines_that_rate_monotonic_misses() {
    let result = timing(&on_cpu("", &format!("{PAIR}policy = 'edf'")), "");
    assert_eq!(result["met"], true);
    assert_close(&task(&result, "short")["simulated_response_seconds"], 0.004);
    assert_close(&task(&result, "long")["simulated_response_seconds"], 0.006);
    let bench = on_cpu("", &format!("{PAIR}policy = 'rate-monotonic'"));
    bench.refuses("", &["task `long` overruns its period of 7 ms"]);
    assert_close(&task(&timing(&bench, ""), "long")["worst"]["response_seconds"], 0.008);
}

#[test]
fn the_kernel_puts_the_shorter_deadline_first_and_holds_a_job_to_it() {
    let workload = PAIR.replace("cycles = 4", "cycles = 1, deadline = '2 ms'");
    let result = timing(&on_cpu("", &format!("{workload}policy = 'deadline-monotonic'")), "");
    assert_close(&task(&result, "long")["simulated_response_seconds"], 0.001);
    on_cpu("", &format!("{workload}policy = 'rate-monotonic'"))
        .refuses("", &["overruns its deadline of 2 ms"]);
}

const RETRIED: &str =
    "modes.m = { period = '100 ms', policy = 'rate-monotonic', preemptive = true }
    tasks.high = { period = '20 ms', cycles = 4, \
        timing = { mitigation = 're-execution', retries = 3 } }
    tasks.low = { cycles = 15 }\n";

#[test]
fn faults_come_singly_or_with_a_gap_or_in_bursts() {
    // 15 + 2 × 4 of work; then one recovery, one in each 10 ms, or three for a burst of 5 ms.
    for (faults, expected) in
        [("", 0.027), ("fault_gap = '10 ms'", 0.039), ("fault_burst = '5 ms'", 0.035)]
    {
        let result =
            timing(&on(&format!("dsps.cpu.clock = '1 kHz'\n[timing]\n{faults}"), RETRIED), "");
        assert_close(&task(&result, "low")["worst"]["response_seconds"], 0.019);
        assert_close(&task(&result, "low")["worst"]["response_with_faults_seconds"], expected);
    }
}

#[test]
fn the_operating_system_takes_two_switches_a_job_and_its_ticks() {
    let os = "timing.os = { switch = '0.5 ms', tick = { period = '10 ms', time = '1 ms' } }";
    let result = timing(&on_cpu("", &format!("{RETRIED}{os}")), "");
    assert_close(&task(&result, "low")["worst"]["response_seconds"], 0.016 + 2.0 * 0.005 + 0.003);
}

#[test]
fn jitter_delays_a_task_and_brings_two_of_its_jobs_closer() {
    // `high` is released at 10 ms, together with `low`, and again at 20 ms.
    let workload = RETRIED.replace("retries = 3", "jitter = '10 ms'");
    let workload = workload.replace("cycles = 15", "cycles = 15, offset = '10 ms'");
    let result = timing(&on_cpu("", &workload), "");
    assert_close(&task(&result, "high")["worst"]["response_seconds"], 0.014);
    assert_close(&task(&result, "low")["worst"]["response_seconds"], 0.025 + 2.0 * 0.004);
}

#[test]
fn a_sporadic_task_may_preempt_more_often_than_its_periodic_twin() {
    let active = |sporadic: bool| {
        let workload = RETRIED.replace("retries = 3", &format!("sporadic = {sporadic}"));
        number(&task(&timing(&on_cpu("", &workload), ""), "low")["worst"]["active_share"])
    };
    assert_eq!([false, true].map(|sporadic| (100.0 * active(sporadic)).round()), [15.0, 19.0]);
}
