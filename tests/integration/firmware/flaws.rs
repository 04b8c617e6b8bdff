//! Runs that cannot stand for the product, and so get no verdict.

use super::image::*;
use super::{bench, bench_with_port, number, run, with_keys};
use crate::workbench::{Workbench, assert_close, warnings};

/// Checks that no command judges or measures the program, each for this cause, and that `analyze`
/// alone gives figures, with no credit in the bound.
#[track_caller]
fn has_no_verdict(bench: &Workbench, flags: &str, kind: &str, parts: &[&str]) {
    let commands =
        ["analyze --max-fit 1e9", "explore --target-fit 1e9", "inject", "estimate", "characterize"];
    for command in commands {
        let ran = bench.run(&format!("{command} p.toml w.toml --elf f.elf {flags}"));
        ran.is_refusal(&[parts, &["f.elf", "help:"]].concat());
    }
    let result = run(bench, &format!("analyze {flags}"));
    assert_eq!(result["modes"][0]["run"]["firmware"]["flaw"]["kind"], kind);
    assert_eq!(warnings(&result)[0], "flawed_run");
    assert_close(&result["mission"]["bound"], number(&result["mission"]["fit"]["raw"]));
}

#[track_caller]
fn is_judged(bench: &Workbench, flags: &str) {
    assert_eq!(run(bench, &format!("analyze --max-fit 1e9 {flags}"))["budget"]["met"], true);
    run(bench, &format!("estimate {flags}"));
}

/// Copies `table` to `duty`, and goes on with `rest`.
fn copies(rest: &[&[u32]]) -> Image {
    let copy = [lui(T0, DATA), lw(T1, T0, 0), sw(T1, T0, 4)];
    Image::new(&[&copy, &rest.concat()]).variable("table", &[7]).variable("duty", &[0, 0])
}

#[test]
fn a_program_that_only_exits_with_a_constant_has_no_output() {
    let through_memory = [sw(0, T0, 8), lw(A0, T0, 8)];
    let finisher = [lui(T1, 0x10_0000), lui(T2, 0x5000), addi(T2, T2, 0x555), sw(T2, T1, 0)];
    let mailbox = [addi(T1, 0, 1), sw(T1, T0, 12), jal(0, 0)];
    for rest in [&[&through_memory[..], &EXIT][..], &[&finisher], &[&mailbox]] {
        let bench = bench(&copies(rest).variable("tohost", &[0, 0]));
        has_no_verdict(&bench, "", "no_output", &["has no output", "exit-code"]);
        is_judged(&bench, "--output duty");
        is_judged(&bench, "--output exit-code");
    }
}

#[test]
fn an_exit_code_that_is_computed_from_data_is_an_output_even_if_it_is_zero() {
    is_judged(&bench(&copies(&[&[addi(A0, T1, -7)], &EXIT])), "");
}

#[test]
fn a_program_that_goes_on_for_ever_needs_an_output_too() {
    let bench = bench(&copies(&[&[jump_back(2)]]));
    has_no_verdict(&bench, "--duration 1us", "no_output", &["has no output", "does not exit"]);
    is_judged(&with_keys(bench, "each_write = ['duty']"), "--duration 1us");
    is_judged(&self::bench(&copies(&[&print(T1), &[jump_back(4)]])), "--duration 1us");
}

#[test]
fn a_program_that_has_printed_and_then_spins_in_any_loop_is_stuck() {
    let counts = [addi(T1, T1, 1), sw(T1, T0, 8), jump_back(2)];
    let sleeps = [WFI, jump_back(1)];
    let with_interrupts = [addi(T1, 0, 0x88), csrw(0x304, T1), csrw(0x300, T1), jal(0, 0)];
    let polls_the_uart = [lw(T1, T2, 20), andi(T1, T1, 1), branch(0, T1, 0, -8)];
    for spin in [&[jal(0, 0)][..], &counts, &sleeps, &with_interrupts, &polls_the_uart] {
        let bench = bench(&copies(&[&print(T1), spin]));
        has_no_verdict(&bench, "--duration 1us", "stuck", &["no more output", "in `main`"]);
    }
}

#[test]
fn a_program_that_sleeps_until_its_next_output_is_not_stuck() {
    // The timer's first interrupt comes after 1000 cycles, and the run ends after 100.
    let compare = [lui(T0, 0x0200_4000), addi(T1, 0, 100), sw(T1, T0, 0), sw(0, T0, 4)];
    let enable = [addi(T1, 0, 0x80), csrw(0x304, T1)];
    let image = copies(&[&compare, &enable, &print(T1), &[WFI, jump_back(3)]]);
    is_judged(&bench(&image), "--duration 1us");
}

#[test]
fn a_trap_that_comes_back_for_ever_is_a_flaw_even_if_its_handler_prints() {
    let image = copies(&[&set_handler(7), &[EBREAK]]).function("trap", &[&print(T1), &[MRET]]);
    has_no_verdict(&bench(&image), "--duration 1us", "trap_loop", &["loop of traps", "ebreak"]);
}

#[test]
fn an_abort_is_a_flaw_whatever_follows_it() {
    for (name, flags) in [("abort", ""), ("vAssertCalled", "--duration 1us")] {
        let end = if flags.is_empty() { EXIT } else { [NOP, jump_back(3)] };
        let bench = bench(&copies(&[&[jal(RA, 4)]]).function(name, &[&print(T1), &end]));
        has_no_verdict(&bench, flags, "aborted", &["aborts at", name]);
    }
}

#[test]
fn an_exit_with_a_constant_error_code_is_a_failure_unless_it_is_named_as_the_result() {
    let bench = bench(&copies(&[&print(T1), &[addi(A0, 0, 1)], &EXIT]));
    has_no_verdict(&bench, "", "failed", &["error code 1", "exit-code"]);
    is_judged(&with_keys(bench, "outputs = ['exit-code']"), "");
}

#[test]
fn an_input_that_nothing_feeds_is_a_flaw() {
    let reads = |base: u32, before: u32| {
        copies(&[&[lui(T0, base), before, lw(T1, T0, 0)], &print(T1), &EXIT])
    };
    let (store, struck) = (sw(T1, T0, 0), "ser = '1 FIT/Mbit'");
    for bench in [
        bench_with_port(&reads(PORT, NOP), "immune = true"),
        // A data register sends and receives at one address.
        bench_with_port(&reads(PORT, store), "immune = true"),
        bench_with_port(&reads(PORT, NOP), struck),
        bench(&reads(0x1000_0000, NOP)),
    ] {
        has_no_verdict(&bench, "", "unfed_input", &["nothing feeds", "peripheral_inputs"]);
    }
    is_judged(&bench_with_port(&reads(PORT, store), struck), "");
    let read_character = [addi(A0, 0, 7), 0x01f0_1013, EBREAK, 0x4070_5013];
    let bench = bench(&copies(&[&read_character, &print(A0), &EXIT]));
    has_no_verdict(&bench, "", "console_input", &["reads the console"]);
}

#[test]
fn a_handler_that_skips_the_accesses_to_a_missing_peripheral_is_a_flaw() {
    for access in [lw(T1, T0, 0), sw(T1, T0, 0)] {
        let main = copies(&[&set_handler(12), &[lui(T0, PORT), access], &print(T1), &EXIT]);
        let bench = bench(&main.function("trap", &[&skip_instruction()]));
        has_no_verdict(&bench, "", "missing_device", &["no memory at 0x4000", "declare that"]);
    }
}

#[test]
fn neither_a_goal_a_ledger_nor_an_acknowledgement_gives_a_flawed_run_a_verdict() {
    let bench = bench(&copies(&[&print(T1), &[jal(0, 0)]]));
    let workload = "format = 1
        modes.run = { duration = '1 us', ends = true }
        acknowledge = [{ kind = 'flawed_run', reason = 'It has finished' }]\n";
    let bench = bench.with("w.toml", workload);
    run(&bench, "analyze --ledger-out l");
    bench.refuses("--elf f.elf --ledger l --max-fit 1e9", &["no verdict", "no more output"]);
    let bench = bench.with("w.toml", format!("{workload}goals.g.budget = '1e9 FIT'"));
    bench.refuses("--elf f.elf", &["no verdict", "no more output"]);
}

#[test]
fn firmware_that_is_parked_beside_tasks_gets_no_verdict() {
    let workload = "format = 1
        modes.run.duration = '1 us'
        tasks.other = { cycles = 3, consumes.duty = 'start' }";
    let bench = bench(&copies(&[&[jal(0, 0)]])).with("w.toml", workload);
    let bench = bench.edit("p.toml", "[cores.cpu]", "dsps.dsp.clock = '100 MHz'\n[cores.cpu]");
    bench.refuses("--elf f.elf --max-fit 1e9", &["no verdict", "spins or sleeps at 0x100c"]);
}
