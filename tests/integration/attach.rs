//! Other simulators, attached.

mod accellera;
mod address_maps;
mod audit;
mod c_interface;
mod detection;
mod forks;
mod headers;
mod injection;
mod order;
mod processes;
mod sockets;
mod verify;
mod ways_in;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;

use crate::toolchain::{SANITIZERS, built, compile};
use crate::workbench::{Ran, Workbench, messages};

/// A simulator on the C interface, which does what its arguments say.
static REPORTER: LazyLock<PathBuf> = LazyLock::new(|| {
    let source = "tests/cpp/attach/reporter.c";
    compile("cc", "reporter", &format!("{SANITIZERS} {source} -l:libderate.a -pthread"))
});

/// A SystemC platform whose RAM holds real data, and has ways round its socket.
static BYPASSED: LazyLock<PathBuf> = LazyLock::new(|| {
    let source = "tests/cpp/attach/bypassed.cpp";
    compile("c++", "bypassed", &format!("-std=c++17 {SANITIZERS} {source} -lsystemc"))
});

pub fn run_reporter(bench: &Workbench, flags: &str, script: &str) -> Ran {
    attach(bench, &format!("p.toml w.toml --json {flags}"), &REPORTER, script)
}

/// The workbench for that platform, whose program really ends.
fn ram_bench() -> Workbench {
    let bench = Workbench::new("modes.m.ends = true");
    bench.edit("p.toml", "size = 128", "size = 128, socket = \"ram.socket\"")
}

fn run_bypassed(bench: &Workbench, flags: &str, script: &str) -> Ran {
    attach(bench, &format!("p.toml w.toml --json --out r.json {flags}"), &BYPASSED, script)
}

/// The exit status and the result of a run of that platform, which must not be refused.
#[track_caller]
fn bypassed_result(bench: &Workbench, flags: &str, script: &str) -> (i32, Value) {
    let ran = run_bypassed(bench, flags, script);
    assert!(ran.status < 2, "{script}: {}", ran.stderr);
    (ran.status, serde_json::from_slice(&bench.read("r.json")).unwrap())
}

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

pub fn attach(bench: &Workbench, arguments: &str, program: &Path, script: &str) -> Ran {
    Ran::from(command(bench, arguments, program, script).output().unwrap())
}

/// The mean live bytes in the workbench's 128.
fn live_bytes(figures: &Value) -> Value {
    (figures["lifetime"]["live"].as_f64().unwrap() * figures["bytes"].as_f64().unwrap()).into()
}
