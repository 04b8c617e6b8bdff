//! C++ models inside our kernel. They are built with the sanitisers, whose runtime is preloaded.

mod codecs;
mod devices;
mod examples;
mod faults;
mod state;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;

use crate::toolchain::{SANITIZERS, compile, succeed};
use crate::workbench::{PLATFORM, Ran, Workbench, shipped};

static MODELS: LazyLock<PathBuf> =
    LazyLock::new(|| library("libmodels.so", "tests/cpp/ip/models.cpp"));
static PROGRAM: LazyLock<PathBuf> =
    LazyLock::new(|| build("models", "-DPROGRAM tests/cpp/ip/models.cpp"));
static DSP: LazyLock<PathBuf> = LazyLock::new(|| {
    library("libdsp.so", "cpp/examples/ip/dsp/fir.cpp cpp/examples/ip/dsp/gain.cpp")
});
static ECC: LazyLock<PathBuf> =
    LazyLock::new(|| library("libecc.so", "cpp/examples/ip/ecc/secded.cpp"));
static SANITIZER_RUNTIME: LazyLock<String> =
    LazyLock::new(|| succeed(Command::new("g++").arg("-print-file-name=libasan.so")));

fn build(name: &str, sources: &str) -> PathBuf {
    compile("g++", name, &format!("-std=c++17 -Wall -Wextra -Werror {SANITIZERS} {sources}"))
}

fn library(name: &str, sources: &str) -> PathBuf {
    build(name, &format!("-shared -fPIC {sources}"))
}

/// The usual platform with these lines, and the tests' models as the library `test`.
fn bench(platform: &str, workload: &str) -> Workbench {
    let platform = format!("{PLATFORM}libraries.test.path = \"libmodels.so\"\n{platform}");
    let bench = Workbench::new(workload).with("p.toml", platform);
    std::fs::copy(&*MODELS, bench.path("libmodels.so")).unwrap();
    bench
}

/// The same bench, with the same models as a program.
fn as_program(bench: Workbench) -> Workbench {
    let program = format!("test = {{ path = {:?}, program = true }}", *PROGRAM);
    bench.edit("p.toml", "test.path = \"libmodels.so\"", &program)
}

/// An example's files, with its library at this path.
fn example(name: &str, library: &Path) -> Workbench {
    let [platform, workload] = ["platform", "workload"]
        .map(|file| shipped(&format!("cpp/examples/ip/{name}/{file}.toml")));
    let folder = format!("{}/", library.parent().unwrap().display());
    let bench = Workbench::new("").with("p.toml", platform).with("w.toml", workload);
    bench.edit("p.toml", "../build/", &folder)
}

/// Runs a command on both files, from another folder.
fn run(bench: &Workbench, command: &str, flags: &str) -> Ran {
    let mut derate = Command::new(env!("CARGO_BIN_EXE_derate"));
    derate.arg(command).args(["p.toml", "w.toml"].map(|file| bench.path(file)));
    derate.args(flags.split_whitespace()).env("LD_PRELOAD", SANITIZER_RUNTIME.trim());
    let output = derate.output().unwrap();
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(!stderr.contains("Sanitizer") && !stderr.contains("runtime error"), "{stderr}");
    Ran { status: output.status.code().unwrap_or(-1), stdout, stderr }
}

#[track_caller]
fn analyze(bench: &Workbench) -> Value {
    run(bench, "analyze", "--json").json()
}

#[track_caller]
fn refuses(bench: &Workbench, parts: &[&str]) {
    run(bench, "analyze", "").is_refusal(parts);
}

/// What `object` holds after each period of its writer, in the first 400 µs.
fn capture(bench: &Workbench, object: &str, flags: &str) -> Vec<u8> {
    let out = bench.path("captured");
    let flags = format!("--object {object} --duration 400us --out {} {flags}", out.display());
    let ran = run(bench, "capture", &flags);
    assert_eq!(ran.status, 0, "{}", ran.stderr);
    bench.read("captured")
}
