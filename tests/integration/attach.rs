//! Other simulators, attached.

mod accellera;
mod c_interface;
mod headers;
mod injection;
mod sockets;
mod ways_in;

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::toolchain::{SANITIZERS, built};
use crate::workbench::{Ran, Workbench};

fn command(bench: &Workbench, arguments: &str, program: &Path, script: &str) -> Command {
    launch(bench, &format!("attach {arguments}"), program, script)
}

/// `derate` in a workbench's folder, with the probe built under the sanitisers.
fn launch(bench: &Workbench, arguments: &str, program: &Path, script: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_derate"));
    command.current_dir(bench.path("")).args(arguments.split_whitespace());
    command.arg("--").arg(program).args(script.split_whitespace());
    command.env("XDG_CACHE_HOME", built("cache")).env("CXX", format!("c++ {SANITIZERS}"));
    // SystemC frees little, and switches stacks behind the sanitiser's back.
    command.env("ASAN_OPTIONS", "detect_leaks=0:detect_stack_use_after_return=0");
    command
}

fn attach(bench: &Workbench, arguments: &str, program: &Path, script: &str) -> Ran {
    Ran::from(command(bench, arguments, program, script).output().unwrap())
}

/// The mean live bytes in the workbench's 128.
fn live_bytes(figures: &Value) -> Value {
    (figures["lifetime"]["live"].as_f64().unwrap() * figures["bytes"].as_f64().unwrap()).into()
}

fn messages(findings: &Value) -> String {
    findings.as_array().unwrap().iter().map(|one| one["message"].as_str().unwrap()).collect()
}
