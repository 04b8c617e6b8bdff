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
#[ignore = "needs DERATE_REFERENCE, and compilers for RISC-V and Arm with picolibc"]
fn on_both_architectures_the_network_sees_that_a_vote_or_a_repair_masks_upsets() {
    let for_arm = "arm-none-eabi-gcc --specs=picolibc.specs --oslib=semihost --crt0=hosted -O2 \
        -mcpu=cortex-m3 -Wl,--defsym=__flash=0x20000000,--defsym=__flash_size=0x100000 \
        -Wl,--defsym=__ram=0x80000000,--defsym=__ram_size=0x10000 harden.c -o f.elf";
    for (mode, is_arm) in [3, 5, 6].into_iter().flat_map(|mode| [(mode, false), (mode, true)]) {
        let bench = build("harden.c", &format!("-DMODE={mode}"));
        if is_arm {
            run_in(&bench, &format!("{for_arm} -DMODE={mode}"));
        }
        let network = ask(&bench, "estimate --runs 0");
        let measured = ask(&bench, "inject --runs 600 --only registers")["measured"]["fit"].take();
        let ratio = number(&network["register_file"]["fit"]) / number(&measured);
        assert!((0.8..1.4).contains(&ratio), "{mode} {is_arm}: {ratio}");
        // No single upset in the tables changes the output.
        for table in ["a", "b"].map(|name| named(&network["variables"], name)) {
            let share = number(&table["fit"]) / number(&table["lifetime_bound"]);
            assert!(share < 0.005, "{mode} {is_arm}: {table}");
        }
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
