//! Campaigns in QEMU.

use std::process::Command;

use super::{Guest, logged_runs};
use crate::workbench::{assert_close, messages, named};

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn a_guest_that_hangs_resets_or_crashes_qemu_is_an_outcome_and_leaves_no_process() {
    let mut guest = Guest::cortex_m("outcomes.S");
    let mark = guest.bench.path("mark").display().to_string();
    guest.qemu += &format!(" -name {mark}");
    let result = guest.run("inject p.toml w.toml --exhaustive --log runs.log --json").json();
    let outcomes = Vec::from_iter(logged_runs(&guest.bench, "runs.log").into_iter().map(|it| it.2));
    assert_eq!(outcomes, ["hang", "crash", "crash", "hang", "sdc", "masked", "masked", "masked"]);
    // The byte waits for 21 of the 40 instructions.
    assert_close(&result["measured"]["fit"], 5.0 * 21.0 / 40.0);
    let left = Command::new("pgrep").args(["-f", &mark]).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&left.stdout), "");
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn only_the_register_that_holds_a_value_matters_and_a_seed_gives_the_same_runs() {
    let registers = "memories.file = { base = 0x1_0000_0000, size = 60, ser = '1 FIT/bit', \
                     socket = 'registers0' }\nmemories.below";
    let guest = Guest::cortex_m("registers.S").edit("p.toml", "memories.below", registers);
    let [first, second] = [("1", "a.log"), ("2", "b.log")].map(|(threads, log)| {
        let flags = format!("--runs 40 --seed 2 --judge status --threads {threads} --log {log}");
        let flags = format!("{flags} --only registers");
        assert_eq!(guest.run(&format!("inject p.toml w.toml {flags}")).status, 0);
        logged_runs(&guest.bench, log)
    });
    assert_eq!(first, second);
    assert!(first.iter().any(|run| run.2 == "crash"));
    for (address, _, outcome) in first {
        let register = (address - 0x1_0000_0000) / 4;
        assert_eq!(outcome, if register == 5 { "crash" } else { "masked" }, "r{register}");
    }
}

fn outcomes(guest: &Guest, flags: &str) -> Vec<String> {
    let ran = guest.run(&format!("inject p.toml w.toml --exhaustive --log runs.log {flags}"));
    assert_eq!(ran.status, 0, "{}", ran.stderr);
    Vec::from_iter(logged_runs(&guest.bench, "runs.log").into_iter().map(|it| it.2))
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn a_reset_that_ends_qemu_with_the_status_0_is_a_crash() {
    let mut guest = Guest::cortex_m("outcomes.S");
    guest.qemu += " -no-reboot";
    assert_eq!(
        outcomes(&guest, "--judge status")[..5],
        ["hang", "crash", "crash", "hang", "masked"]
    );
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn an_error_that_is_left_in_a_floating_point_register_or_in_immune_memory_is_unread() {
    let rest = "size = 1, ser = '1 FIT/bit' }\n\
                memories.rest = { base = 0x2000_0001, size = 8191, immune = true }";
    let guest = Guest::cortex_m("leftovers.S")
        .edit("p.toml", "size = 8192, ser = '1 FIT/bit' }", rest)
        .edit("w.toml", "ends = true", "duration = '1 ms'");
    // The program sleeps through the end of its window, with no timer to wake it.
    assert_eq!(outcomes(&guest, ""), [&["unread"; 2][..], &["masked"; 6]].concat());
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn what_qemu_prints_as_it_starts_is_no_output_of_the_guest() {
    let mut guest = Guest::cortex_m("sleep.S");
    // This machine prints "Timer with period zero, disabling".
    guest.qemu = guest.qemu.replace("mps2-an386", "lm3s6965evb");
    let result = guest.run("inject p.toml w.toml --runs 1 --json").json();
    assert!(
        result["warnings"].to_string().contains("no_output"),
        "{}",
        messages(&result["warnings"])
    );
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn a_guest_that_no_longer_wakes_in_its_window_hangs() {
    let guest = Guest::cortex_m("sleep.S -DFOR_EVER");
    let guest = guest.edit("w.toml", "ends = true", "duration = '2.5 ms'");
    let result = guest.run("inject p.toml w.toml --runs 2 --json").json();
    assert_eq!(result["measured"]["outcomes"]["hang"]["runs"], 2);
}

/// Only the first two bytes of the word are struck.
fn two_readers() -> Guest {
    let guest = Guest::cortex_m("readers.S");
    let rest = "size = 2, ser = '1 FIT/bit' }\n\
                memories.rest = { base = 0x2000_0002, size = 8190, immune = true }";
    guest.edit("p.toml", "size = 8192, ser = '1 FIT/bit' }", rest)
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn each_reader_is_measured_alone() {
    let guest = two_readers();
    for command in ["inject --runs 12 --probabilities-out", "characterize --runs 40 --out"] {
        assert_eq!(guest.run(&format!("{command} m.toml p.toml w.toml --elf f.elf")).status, 0);
        let measured: toml::Table = toml::from_slice(&guest.bench.read("m.toml")).unwrap();
        let fail = |task: &str| measured["tasks"][task]["reads"]["value"]["fail"]["value"].clone();
        // `lax` looks at one of the two bytes.
        assert_eq!(fail("strict").as_integer(), Some(1));
        assert!((0.3..0.7).contains(&fail("lax").as_float().unwrap()), "{measured}");
    }
    let measured = String::from_utf8(guest.bench.read("m.toml")).unwrap();
    assert!(measured.contains("object = \"value\""), "{measured}");
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn a_safe_state_is_a_detection() {
    let flags = "--elf f.elf --runs 12 --detected function:safe_state --json";
    let result = two_readers().run(&format!("inject p.toml w.toml {flags}")).json();
    let value = &named(&result["objects"], "value")["measured"];
    assert_eq!(value["outcomes"]["detected"]["runs"], 12);
}
