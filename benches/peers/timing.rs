//! `derate timing` beside PyPI's response-time-analysis, which `$DERATE_PYTHON` must have.
//!
//! Our side is the whole program on one thread: it reads the files, works out every rate as well,
//! and writes JSON. The peer's side is its analysis alone.

use std::io::Write;
use std::process::{Command, Stdio};

use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

use crate::{Target, report, timed};

const PLATFORM: &str = "format = 1
    memories.sram = { base = 0, size = '1 MiB', ser = '500 FIT/Mbit' }
    [dsps.cpu]
    clock = '1 THz'
    [dsps.cpu.timing]
    upsets = '1000 FIT'
    power = '1 W'
    points.low = { clock = '700 GHz', upsets = 8, power = '0.45 W' }";
const SCHEMES: &str = "[timing.schemes]
    re-execution = { coverage = 0.99, check = '3 %' }
    tmr = { coverage = 0.9999, check = '1 %' }";

/// Each task's period and cost in picoseconds, the shortest period first.
fn tasks(count: usize, load: f64, period: impl Fn(f64) -> u64) -> Vec<(u64, u64)> {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut unit = || (random.next_u64() >> 11) as f64 / (1u64 << 53) as f64;
    let drawn = Vec::from_iter((0..count).map(|_| (period(unit()), 0.05 + unit())));
    let share = load / drawn.iter().map(|task| task.1).sum::<f64>();
    let cost = |(period, weight): (u64, f64)| (period, (period as f64 * weight * share) as u64);
    let mut tasks = Vec::from_iter(drawn.into_iter().map(cost));
    tasks.sort_unstable();
    tasks
}

/// The least seconds of three runs, and the result.
fn ours(tasks: &[(u64, u64)], mode: &str, flags: &str) -> (f64, Value) {
    let folder = tempfile::tempdir().unwrap();
    let tasks = tasks.iter().enumerate().map(|(index, (period, cost))| {
        format!("tasks.t{index} = {{ period = '{period} ps', cycles = {cost} }}\n")
    });
    let tasks = String::from_iter(tasks);
    let workload = format!("format = 1\nmodes.m = {{ period = '1 s', {mode} }}\n{tasks}{SCHEMES}");
    std::fs::write(folder.path().join("p.toml"), PLATFORM).unwrap();
    std::fs::write(folder.path().join("w.toml"), workload).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_derate"));
    command.current_dir(&folder).args("timing p.toml w.toml --json --threads 1".split(' '));
    command.args(flags.split(' '));
    let runs = (0..3).map(|_| timed(|| command.output().unwrap()));
    let (seconds, output) = runs.min_by(|one, other| one.0.total_cmp(&other.0)).unwrap();
    (seconds, serde_json::from_slice(&output.stdout).unwrap())
}

fn peer(tasks: &[(u64, u64)], edf: bool) -> Value {
    let ranked = tasks.iter().zip((0..tasks.len()).rev());
    let tasks = Vec::from_iter(ranked.map(|(&(period, cost), rank)| (period, cost, period, rank)));
    let mut python = Command::new(std::env::var_os("DERATE_PYTHON").unwrap_or("python3".into()));
    python.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/oracle/response_times.py"));
    let mut python = python.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let sets = json!([{ "edf": edf, "preemptive": true, "tasks": tasks }]);
    python.stdin.take().unwrap().write_all(sets.to_string().as_bytes()).unwrap();
    serde_json::from_slice(&python.wait_with_output().unwrap().stdout).expect("the peer ran")
}

fn shown(seconds: f64) -> String {
    format!("{seconds:.3} s")
}

fn responses(count: usize, policy: &str, target: Target) {
    let tasks = tasks(count, 0.7, |unit| (1e9 * 100f64.powf(unit)) as u64);
    let mode = format!("policy = '{policy}', preemptive = true");
    let ((seconds, result), peer) =
        (ours(&tasks, &mode, "--search none"), peer(&tasks, policy == "edf"));
    let found = result["modes"][0]["tasks"].as_array().unwrap().iter();
    let found = found
        .map(|task| (task["worst"]["response_seconds"].as_f64().unwrap() * 1e12).round() as u64);
    assert_eq!(Value::from_iter(found), peer["responses"][0], "the two sides did different work");
    let (what, theirs) = (
        format!("Response times of {count} tasks, {policy}: speed"),
        peer["seconds"].as_f64().unwrap(),
    );
    report(&what, &shown(seconds), &shown(theirs), theirs / seconds, target);
}

fn front(what: &str, load: f64, periods: &[u64], mode: &str) {
    let tasks =
        tasks(20, load, |unit| 1_000_000_000 * periods[(unit * periods.len() as f64) as usize]);
    let (seconds, result) = ours(&tasks, mode, "--search front");
    let (designs, proven) =
        (result["front"]["designs"].as_array().unwrap().len(), &result["front"]["proven"]);
    let proof = if proven == true { "proven" } else { "best found" };
    let what = format!("Front of 20 tasks × 6 options, {what}: {designs} designs, {proof}");
    report(&what, &shown(seconds), &shown(10.0), seconds / 10.0, Target::AtMost(1.0));
}

pub fn run() {
    responses(1000, "rate-monotonic", Target::AtLeast(20.0));
    responses(50, "edf", Target::None);
    front("one period", 0.5, &[10], "preemptive = false");
    front("preemptive", 0.6, &[5, 10, 20, 50, 100], "policy = 'rate-monotonic', preemptive = true");
}
