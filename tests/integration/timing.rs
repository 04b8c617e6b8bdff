//! `derate timing`: deadlines and failure rates together.

mod chains;
mod examples;
mod knock_on;
mod locks;
mod rates;
mod responses;
mod schemes;
mod searches;
mod simulator;
mod soundness;
mod task_sets;
mod verdicts;

use serde_json::Value;

use crate::dice::Dice;
use crate::workbench::{Workbench, named, shipped};

/// An example's files as `p.toml` and `w.toml`.
fn example(name: &str) -> Workbench {
    let [platform, workload] =
        ["platforms", "workloads"].map(|folder| shipped(&format!("{folder}/timing/{name}.toml")));
    Workbench::new("").with("p.toml", platform).with("w.toml", workload)
}

/// With 128 bytes that collect 1 FIT, and these further tables.
fn on(platform: &str, workload: &str) -> Workbench {
    let memory = "memories.sram = { base = 0, size = 128, ser = '1024 FIT/Mbit' }";
    Workbench::new(workload).with("p.toml", format!("format = 1\n{memory}\n{platform}"))
}

/// A processor whose cycle is 1 ms, with these keys in its `timing` table.
fn on_cpu(timing: &str, workload: &str) -> Workbench {
    on(&format!("[dsps.cpu]\nclock = '1 kHz'\n[dsps.cpu.timing]\n{timing}"), workload)
}

/// The result, which the exit status must agree with.
#[track_caller]
fn timing(bench: &Workbench, flags: &str) -> Value {
    let ran = bench.run(&format!("timing p.toml w.toml --json {flags}"));
    assert!(matches!(ran.status, 0 | 1), "{}", ran.stderr);
    let result: Value = serde_json::from_str(&ran.stdout).unwrap();
    assert_eq!(result["met"], ran.status == 0);
    result
}

/// In the first mode.
#[track_caller]
fn task<'a>(result: &'a Value, name: &str) -> &'a Value {
    named(&result["modes"][0]["tasks"], name)
}

#[track_caller]
fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

#[track_caller]
fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap_or_else(|| panic!("{value} is no list"))
}

/// To within a share of the expected value.
#[track_caller]
fn assert_near(actual: &Value, expected: f64, share: f64) {
    assert!((number(actual) - expected).abs() <= share * expected, "{actual} is not {expected}");
}
