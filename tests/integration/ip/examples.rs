//! The examples compute what they should, and take the time that they should.

use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use super::{DSP, analyze, capture, example};
use crate::toolchain::{SANITIZERS, built, sdk, succeed};
use crate::workbench::{assert_close, live, named, warnings};

const GAIN: &str = r#"model = "acme.gain"
objects = { input = "filtered", gain = "loudness", output = "audio" }"#;

/// The installed examples, built as their `CMakeLists.txt` says.
static BUILD: LazyLock<PathBuf> = LazyLock::new(|| {
    let (mut configure, folder) = (Command::new("cmake"), built("ip-examples"));
    configure.arg("-S").arg(sdk().join("share/derate/examples/ip")).arg("-B").arg(&folder);
    configure.arg(format!("-DCMAKE_PREFIX_PATH={}", sdk().display()));
    configure.args(["-DCMAKE_BUILD_TYPE=None", "-DCMAKE_CXX_COMPILER=g++"]);
    succeed(configure.env("CXXFLAGS", SANITIZERS));
    succeed(Command::new("cmake").arg("--build").arg(&folder).args(["--parallel", "2"]));
    folder
});

fn samples(bytes: &[u8]) -> Vec<i64> {
    bytes.chunks(2).map(|pair| i16::from_le_bytes([pair[0], pair[1]]).into()).collect()
}

#[test]
fn a_cpp_task_and_its_rust_twin_give_the_same_derating_and_the_same_sound() {
    let twin = "function.gain = { input = \"filtered\", gain = \"loudness\", output = \"audio\" }";
    let (cpp, rust) = (example("dsp", &DSP), example("dsp", &DSP).edit("w.toml", GAIN, twin));
    let (ours, theirs) = (analyze(&rust), analyze(&cpp));
    assert!(ours["mission"]["derating"].as_f64() > Some(0.0));
    assert_eq!((&theirs["mission"], &theirs["modes"]), (&ours["mission"], &ours["modes"]));
    assert_eq!(capture(&cpp, "audio", ""), capture(&rust, "audio", ""));
    assert_eq!(warnings(&theirs), [""; 0]);
}

#[test]
fn the_accelerator_convolves_its_input_with_the_taps_in_its_memory() {
    let taps: Vec<i64> = (1..=16).map(|tap| 200 * tap - 900).collect();
    let contents = format!("contents.values = {taps:?}");
    let bench =
        example("dsp", &DSP).edit("w.toml", "contents.lowpass = { cutoff = 0.1 }", &contents);
    let input = samples(&capture(&bench, "samples", ""));
    let expected = (0..input.len()).map(|at| {
        let sum: i64 = input[..=at].iter().rev().zip(&taps).map(|(sample, tap)| sample * tap).sum();
        (((sum + (1 << 14)) >> 15) + 1) >> 1
    });
    assert!(input.len() == 256 && input.iter().any(|&sample| sample > 1000));
    assert_eq!(samples(&capture(&bench, "audio", "")), expected.collect::<Vec<_>>());
}

#[test]
fn wrong_data_spreads_through_a_devices_registers_and_its_private_memory() {
    let mission = &analyze(&example("dsp", &DSP))["mission"];
    let fit = |object: &str, kind: &str| &named(&mission["objects"], object)["fit"][kind];
    let byte = 500.0 * 8.0 / 1048576.0;
    // Both are always live. The command makes the device fail; a tap passes two tasks.
    assert_close(fit("command", "failure"), 12.0 * byte);
    assert_close(fit("taps", "sdc"), 32.0 * byte * 0.9 * 0.95);
}

#[test]
#[ignore = "needs CMake, Verilator and SystemC"]
fn the_verilog_block_gives_the_crc_of_each_frame_in_nine_cycles_a_byte() {
    let bench = example("verilog", &BUILD.join("libverilog.so"));
    let frames = capture(&bench, "frame", "");
    let expected = frames.chunks(64).flat_map(|frame| {
        let mut crc = flate2::Crc::new();
        crc.update(frame);
        crc.sum().to_le_bytes()
    });
    assert_eq!(frames.len(), 20 * 64);
    assert_eq!(capture(&bench, "checksum", ""), expected.collect::<Vec<_>>());
    // 32 samples are made, and 16 words are copied, in a cycle each.
    let feed = &analyze(&bench)["modes"][0]["activations"];
    assert_close(&named(feed, "feed")["response_seconds"], (32.0 + 16.0 + 9.0 * 64.0) * 10e-9);
}

#[test]
#[ignore = "needs CMake, Verilator and SystemC"]
fn the_systemc_engine_moves_each_frame_in_both_modes_of_one_run() {
    let bench = example("systemc", &BUILD.join("systemc_dma"));
    let frames = capture(&bench, "frame", "--mode busy");
    assert!(frames.len() == 20 * 64 && frames[..64] != frames[64..128]);
    assert_eq!(capture(&bench, "sent", "--mode busy"), frames);
    // A burst takes 20 ns in the engine and 20 ns in the memory, each way, so the four are written
    // 260, 180, 100 and 20 ns before the interrupt. `send` then reads a word every 20 ns.
    let waits = (260.0 + 180.0 + 100.0 + 20.0) / 4.0 + 7.5 * 20.0;
    let result = analyze(&bench);
    assert_close(live(named(&result["modes"], "busy"), "moved"), waits / 20e3);
    assert_close(live(named(&result["modes"], "calm"), "moved"), waits / 80e3);
}

#[test]
#[ignore = "needs CMake, Verilator and SystemC"]
fn the_examples_that_cmake_builds_run_as_those_built_by_hand() {
    for (name, by_hand) in [("dsp", &*DSP), ("ecc", &*super::ECC)] {
        let [one, other] = [by_hand, &BUILD.join("library")].map(|path| example(name, path));
        assert_eq!(analyze(&one)["mission"], analyze(&other)["mission"]);
    }
}

#[test]
#[ignore = "needs CMake, Verilator and SystemC"]
fn faults_pass_through_the_systemc_engine_although_it_cannot_save_its_state() {
    let bench = example("systemc", &BUILD.join("systemc_dma"));
    let inject =
        |aim: &str| super::run(&bench, "inject", &format!("--mode busy --json {aim}")).json();
    // The engine copies each bit of a frame, and `send` copies it on to the output.
    let frames = inject("--runs 8 --task dma --object frame");
    assert_eq!(frames["measured"]["outcomes"]["sdc"]["runs"], 8);
    // It takes no part in a run whose fault comes after it.
    let moved = &inject("--runs 4 --object moved")["measured"];
    assert_eq!(moved["outcomes"]["sdc"]["runs"], 4);
    let waits = (260.0 + 180.0 + 100.0 + 20.0) / 4.0 + 7.5 * 20.0;
    assert_close(&moved["fit"], 500.0 * 512.0 / 1048576.0 * waits / 20e3);
    // Nearly every wrong address lies in no memory.
    let commands = inject("--runs 12 --object command");
    assert!(commands["measured"]["outcomes"]["crash"]["runs"].as_u64() > Some(0), "{commands}");
}
