//! Compiled programs that check themselves, from the reference folder.

use serde_json::Value;

use super::outcome;
use crate::firmware::number;
use crate::reference::reference;
use crate::toolchain::run_in;
use crate::workbench::{Workbench, named};

fn build(source: &str, flags: &str) -> Workbench {
    let files = [source, "cc", "exit.c", "flash.toml"].into_iter();
    let copy =
        |bench: Workbench, name| bench.with(name, reference(&format!("faults/firmware/{name}")));
    let bench = files.fold(Workbench::new(""), copy);
    run_in(&bench, &format!("sh ./cc f.elf {source} {flags}"));
    bench
}

fn ask(bench: &Workbench, command: &str) -> Value {
    bench.run(&format!("{command} flash.toml --elf f.elf --json")).json()
}

#[test]
#[ignore = "needs DERATE_REFERENCE and a RISC-V compiler"]
fn a_second_copy_turns_failures_into_detections() {
    let plain = ask(&build("harden.c", "-DMODE=0"), "inject --runs 500");
    let plain = number(&plain["measured"]["low"]);
    for (mode, flag) in
        [(1, "--detected exit:42"), (2, "--watchdog 1ms"), (4, "--detected function:safe_state")]
    {
        let bench = build("harden.c", &format!("-DMODE={mode}"));
        let result = ask(&bench, &format!("inject --runs 500 {flag}"));
        // Two copies are each as large as the plain program's array, and the registers are small.
        let detected = number(outcome(&result, "detected"));
        assert!(detected > 1.7 * plain, "{mode}: {detected} and {plain}");
        let residual = number(&result["residuals"][0]["measured"]["high"]);
        assert!(residual < 0.2 * plain, "{mode}: {residual} and {plain}");
        let estimated = number(&ask(&bench, &format!("estimate {flag}"))["detected"]);
        assert!((0.9..1.1).contains(&(estimated / detected)), "{mode}: {estimated} and {detected}");
    }
}

#[test]
#[ignore = "needs DERATE_REFERENCE and a RISC-V compiler"]
fn a_wild_pointer_is_masked_or_detected_by_its_trap_handler() {
    let share = |flags: &str, name: &str| {
        let result = ask(&build("trap.c", flags), "inject --runs 500 --detected exit:42");
        let pointers = named(&result["objects"], "p");
        assert_eq!(outcome(pointers, "crash"), 0.0);
        number(outcome(pointers, name)) / number(&pointers["measured"]["at_stake"])
    };
    // The SRAM has 1 MiB, so the upper 12 bits of a pointer lead out of it.
    let (recovered, masked) = (share("", "masked"), share("-DSAFE", "masked"));
    let detected = share("-DSAFE", "detected");
    assert!((detected - 12.0 / 32.0).abs() < 0.07, "{detected}");
    assert!((recovered - masked - detected).abs() < 0.07, "{recovered} {masked} {detected}");
}
