//! Snapshots and flipped bits, with C++ models.

use std::process::Command;

use tempfile::TempDir;

use crate::error::Result;
use crate::source::System;
use crate::source::task_graph::soc::Soc;
use crate::spec::{TomlFile, Workload};
use crate::trace::Access;
use crate::units::{Address, Duration, Time};

const COMPILE: &str = "c++ -std=c++17 -shared -fPIC -I cpp/include";

/// Runs a script in the repository's root, which builds into `$OUT`.
fn built_by(script: &str) -> TempDir {
    let (folder, mut shell) = (tempfile::tempdir().unwrap(), Command::new("sh"));
    shell.args(["-ec", script]).current_dir(env!("CARGO_MANIFEST_DIR")).env("OUT", folder.path());
    assert!(shell.status().unwrap().success());
    folder
}

fn system(platform: &str, workload: &str, folder: &TempDir) -> System {
    let document = |text| TomlFile::new(&folder.path().join("file"), text).unwrap();
    let platform = platform.replace("../build/", "");
    let platform = crate::source::check_platform(&document(&platform)).unwrap();
    let workload = Workload::check(document(workload), &platform).unwrap();
    System::new(platform, workload).unwrap()
}

fn at(system: &System, nanoseconds: u64) -> Soc<'_> {
    let mode = &system.workload.modes[0];
    let mut soc = system.build(mode, &mode.schedules[0]).unwrap();
    soc.advance(Time::ZERO + Duration::from_ns(nanoseconds), &mut ()).unwrap();
    soc
}

/// The accesses to the end of the first period, and what `object` holds then.
fn finish(mut soc: Soc<'_>, object: &str) -> Result<(Vec<Access>, Vec<u8>)> {
    let (span, mut accesses) = (soc.system.workload.objects[object].span, Vec::new());
    soc.advance(Time::ZERO + soc.period, &mut accesses)?;
    Ok((accesses, soc.peek(span.base(), span.size())))
}

/// Restores one snapshot on two other threads at once.
fn assert_restores(system: &System, nanoseconds: u64, object: &str) {
    let mut soc = at(system, nanoseconds);
    let saved = soc.snapshot();
    let unbroken = finish(soc, object).unwrap();
    let again = || finish(saved.clone(), object).unwrap();
    let (one, other) = rayon::join(again, again);
    assert!(one == unbroken && other == unbroken && unbroken.1.iter().any(|&byte| byte != 0));
}

#[test]
fn snapshots_and_flipped_bits_reach_cpp_models() {
    let folder = built_by(&format!("{COMPILE} cpp/examples/ip/dsp/*.cpp -o $OUT/libdsp.so"));
    let platform = include_str!("../../../../cpp/examples/ip/dsp/platform.toml");
    let workload = include_str!("../../../../cpp/examples/ip/dsp/workload.toml");
    let bare = system(platform, workload, &folder);
    // While the accelerator works, and then while the task does.
    assert_restores(&bare, 5_003, "audio");
    assert_restores(&bare, 11_003, "audio");
    let protected = platform.replace("0x5000,", "0x5000, protection = \"secded\",");
    for (system, prints_result) in [(&bare, true), (&system(&protected, workload, &folder), false)]
    {
        let mut soc = at(system, 5_003);
        let golden = finish(soc.snapshot(), "audio").unwrap().1;
        soc.flip(Address(0x5011), 4);
        assert_eq!(finish(soc, "audio").unwrap().1 != golden, prints_result);
    }
}

#[test]
fn a_model_without_save_restarts_from_reset_and_from_nowhere_else() {
    let folder = built_by(&format!("{COMPILE} tests/cpp/ip/models.cpp -o $OUT/lib.so"));
    let platform = r#"format = 1
        libraries.test.path = "lib.so"
        memories.sram = { base = 0, size = 16, immune = true }
        devices.clock = { model = "test.ticker", parameters = { address = 0, period = "1 us" } }"#;
    let workload = "format = 1\nobjects.block.size = 16\nmodes.run.period = \"5 us\"";
    let system = system(platform, workload, &folder);
    assert_eq!(finish(at(&system, 0).snapshot(), "block").unwrap().0.len(), 5);
    let (at_reset, mut soc) = (at(&system, 0), at(&system, 2_500));
    // Once it has run, its state cannot be seen, and so may hold an error.
    assert!(at_reset.has_states(&at_reset.saved_states()));
    assert!(!soc.has_states(&soc.saved_states()) && !soc.has_states(&at_reset.saved_states()));
    let error = finish(soc.snapshot(), "block").unwrap_err();
    assert_eq!(error.cause(), "model `test.ticker`: it cannot go on from a snapshot");
    assert_eq!(finish(soc, "block").unwrap().0.len(), 2);
}

#[test]
#[ignore = "needs Verilator"]
fn a_verilated_block_is_restored_in_the_middle_of_a_frame() {
    let folder = built_by(&format!(
        "verilator --cc --savable -Mdir $OUT cpp/examples/ip/verilog/crc32.v
         V=$(verilator --getenv VERILATOR_ROOT)/include
         cat $OUT/*.cpp $V/verilated.cpp $V/verilated_save.cpp $V/verilated_threads.cpp >$OUT/all.cc
         {COMPILE} -I $OUT -I $V -I $V/vltstd $OUT/all.cc cpp/examples/ip/verilog/crc32.cpp \
             -o $OUT/libverilog.so"
    ));
    let platform = include_str!("../../../../cpp/examples/ip/verilog/platform.toml");
    let workload = include_str!("../../../../cpp/examples/ip/verilog/workload.toml");
    assert_restores(&system(platform, workload, &folder), 3_000, "checksum");
}
