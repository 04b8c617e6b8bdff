//! Campaigns that are interrupted, shared out, or run in other programs.

mod beam;
mod logs;
mod releases;
pub mod slurm;
mod workers;

use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::toolchain::compile;
use crate::workbench::{PLATFORM, Ran, Workbench};

const INJECT: &str = "inject p.toml w.toml";
const DERATE: &str = env!("CARGO_BIN_EXE_derate");

/// Without the sanitisers, which would catch its crashes.
pub static FRAGILE: LazyLock<PathBuf> = LazyLock::new(|| {
    let arguments =
        "-std=c++17 -Wall -Wextra -Werror -shared -fPIC tests/cpp/campaigns/fragile.cpp";
    compile("g++", "libfragile.so", arguments)
});

/// A constant of 32 bytes that is always live, and whose reader fails half the time: 1/8 FIT.
pub fn coin() -> Workbench {
    Workbench::new(
        "objects.table.size = 32
         tasks.reader = { cycles = 1, consumes.table = 'end', reads.table.fail = 0.5 }
         modes.run.period = '1 us'",
    )
}

/// One byte that is always live, so that each of its bits stands for 1/1024 FIT.
fn fragile(manner: &str) -> Workbench {
    let bench = Workbench::new(&format!(
        "objects.flag = {{ memory = 'sram', size = 1 }}
         objects.lamp = {{ memory = 'io', size = 1, output = true }}
         modes.run.period = '1 us'
         [tasks.poll]
         model = 'test.fragile'
         objects = {{ input = 'flag', output = 'lamp' }}
         parameters.manner = '{manner}'"
    ));
    std::fs::copy(&*FRAGILE, bench.path("libfragile.so")).unwrap();
    let more = "memories.io = { base = 0, size = 4, immune = true }
                libraries.test.path = 'libfragile.so'";
    bench.with("p.toml", format!("{PLATFORM}{more}"))
}

fn inject(bench: &Workbench, flags: &str) -> Ran {
    bench.run(&format!("{INJECT} {flags}"))
}

#[track_caller]
fn result(bench: &Workbench, flags: &str) -> Value {
    inject(bench, &format!("--json {flags}")).json()
}

fn start(bench: &Workbench, flags: &str) -> Child {
    let mut command = Command::new(DERATE);
    command.current_dir(bench.path("")).args(format!("{INJECT} {flags}").split_whitespace());
    command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

fn stop(child: Child, signal: Signal) -> Ran {
    kill_process(Pid::from_child(&child), signal).unwrap();
    child.wait_with_output().unwrap().into()
}

#[track_caller]
fn wait_until(holds: impl Fn() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(120), "it never came to pass");
        std::thread::sleep(Duration::from_millis(5));
    }
}

fn lines(bench: &Workbench, name: &str) -> Vec<String> {
    let text = std::fs::read_to_string(bench.path(name)).unwrap_or_default();
    text.lines().map(str::to_owned).collect()
}

/// The numbers of the runs in a log, ascending.
fn logged(bench: &Workbench, name: &str) -> Vec<u64> {
    let entries = lines(bench, name).into_iter().skip(2);
    let runs = entries.filter_map(|line| match Vec::from_iter(line.split(' '))[..] {
        [run, _, crc] | [run, _, _, _, _, _, _, crc] if crc.len() == 8 => run.parse().ok(),
        _ => None,
    });
    let mut runs: Vec<u64> = runs.collect();
    runs.sort_unstable();
    runs
}
