//! One workload on our own kernel, and through each way in, built outside the repository.

use std::path::Path;
use std::process::Command;

use super::{attach, launch};
use crate::toolchain::{SANITIZERS, sdk, succeed};
use crate::workbench::{Ran, Workbench};

/// A copy of the example that the SDK installs.
fn example() -> Workbench {
    let files = std::fs::read_dir(sdk().join("share/derate/examples/attach")).unwrap();
    files.map(Result::unwrap).fold(Workbench::new(""), |bench, file| {
        bench.with(file.file_name().to_str().unwrap(), std::fs::read(file.path()).unwrap())
    })
}

/// A ledger from its `lifetimes` on: all that it holds of its one run's exposure.
fn exposure(ledger: &[u8]) -> Vec<u8> {
    let frame = ledger.iter().position(|&byte| byte == b'\n').unwrap() + 2;
    let sections = zstd::decode_all(&ledger[frame..]).unwrap();
    sections[memchr::memmem::find(&sections, b"\x09lifetimes").unwrap()..].to_vec()
}

#[track_caller]
fn assert_same_ledger_as_the_kernel(bench: &Workbench, program: &Path) {
    let files = "platform.toml workload.toml --json --ledger-out";
    let ours = bench.run(&format!("analyze {files} ours")).json();
    let theirs = attach(bench, &format!("{files} theirs"), program, "").json();
    assert!(ours["mission"]["fit"]["failure"].as_f64().unwrap() > 0.0);
    assert_eq!(ours["mission"], theirs["mission"], "{program:?}");
    assert!(exposure(&bench.read("ours")) == exposure(&bench.read("theirs")), "{program:?}");
}

#[test]
#[ignore = "needs SystemC and CMake"]
fn every_way_in_gives_the_kernels_ledger_from_a_cmake_project() {
    let bench = example();
    let cmake = || {
        let mut cmake = Command::new("cmake");
        cmake.current_dir(bench.path("")).env("CMAKE_PREFIX_PATH", sdk());
        cmake.env("CFLAGS", SANITIZERS).env("CXXFLAGS", SANITIZERS);
        cmake
    };
    succeed(cmake().args(["-S", ".", "-B", "build"]));
    succeed(cmake().args(["--build", "build"]));
    for program in ["unchanged", "probed", "tracked", "simulator"] {
        assert_same_ledger_as_the_kernel(&bench, &bench.path("build").join(program));
    }
}

#[test]
#[ignore = "needs pkg-config"]
fn the_c_interface_builds_with_pkg_config_as_strict_c99_and_can_be_injected() {
    let bench = example();
    let line = format!(
        "cc -std=c99 -pedantic -Wall -Werror {SANITIZERS} simulator.c $(pkg-config --cflags --libs derate)"
    );
    let mut shell = Command::new("sh");
    shell.current_dir(bench.path("")).env("PKG_CONFIG_PATH", sdk().join("lib/pkgconfig"));
    succeed(shell.args(["-c", &line]));
    assert_same_ledger_as_the_kernel(&bench, &bench.path("a.out"));
    // Each bit of `level` is printed.
    let flags = "inject platform.toml workload.toml --object level --runs 8 --json";
    let result =
        Ran::from(launch(&bench, flags, &bench.path("a.out"), "").output().unwrap()).json();
    assert_eq!(result["measured"]["outcomes"]["sdc"]["runs"], 8, "{result}");
}
