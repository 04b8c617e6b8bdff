//! Faults in a core that shares the kernel with other models.

use serde_json::Value;

use super::image::*;
use super::{bench, example, number, run};
use crate::workbench::{Workbench, assert_close, named};

/// Puts a DSP beside the core, with one task.
fn beside_dsp(bench: Workbench, duration: &str, task: &str) -> Workbench {
    let workload = format!(
        "format = 1\nmodes.run = {{ duration = '{duration}', ends = true }}\ntasks.other = {{ {task} }}"
    );
    let bench = bench.edit("p.toml", "[cores.cpu]", "[dsps.dsp]\nclock = '100 MHz'\n[cores.cpu]");
    bench.with("w.toml", workload)
}

fn measured<'a>(result: &'a Value, object: &str) -> &'a Value {
    &named(&result["objects"], object)["measured"]
}

/// The core that runs alone shares only the interpreter with this one.
#[test]
fn beside_an_idle_dsp_every_fault_has_the_outcome_that_it_has_alone() {
    let in_sram = || {
        bench(&masked_copy()).edit(
            "p.toml",
            "immune = true",
            "ser = '131072 FIT/Mbit', peripheral = false",
        )
    };
    let alone = run(&in_sram(), "inject --exhaustive --duration 100ns");
    let shared = run(&beside_dsp(in_sram(), "100 ns", "cycles = 1"), "inject --exhaustive");
    for object in ["input", "result", "reg:t0", "reg:t1", "reg:a0", "code:main"] {
        let [shared, alone] = [&shared, &alone].map(|result| measured(result, object));
        assert!(number(&alone["fit"]) > 0.0, "{object}");
        assert_close(&shared["fit"], number(&alone["fit"]));
    }
    assert_close(&measured(&shared, "reg:t0")["outcomes"]["crash"]["fit"], 7.0 * 24.0 / 80.0);
}

/// The exit code is a constant, and the DSP reads `result` in cycle 9.
fn feeds_a_dsp() -> Workbench {
    let code = [lui(T0, DATA), lw(T1, T0, 0), NOP, andi(T1, T1, 0xff), sw(T1, T0, 4)];
    let image = Image::new(&[&code, &EXIT]).variable("input", &[5]).variable("result", &[0]);
    beside_dsp(bench(&image), "100 ns", "cycles = 9, consumes.result = 'end'")
}

#[test]
fn an_estimate_beside_other_models_rests_on_its_injections() {
    let bench = feeds_a_dsp();
    let exact = number(&run(&bench, "inject --exhaustive")["measured"]["fit"]);
    let found = run(&bench, "estimate --runs 1001");
    let [low, high] = ["low", "high"].map(|end| number(&found["interval"]["total"][end]));
    assert!(low < exact && exact < high && high < 1.25 * low, "{exact}: {low} to {high}");
    assert_eq!(found["runs"], 1001);
    // With no runs, all that is read counts: the 32 bits of `input` for one cycle.
    let alone = run(&bench, "estimate --runs 0");
    assert_eq!(alone["fit"], found["network"]["fit"]);
    assert_close(&alone["fit"], number(&alone["lifetime_bound"]));
    assert_close(&named(&alone["variables"], "input")["fit"], 32.0 / 80.0);
    assert!(alone["warnings"].to_string().contains("cannot follow data through other models"));
    let ran = bench.run("estimate p.toml w.toml --elf f.elf --probabilities-out m.toml");
    ran.is_refusal(&["no probabilities", "characterize"]);
}

#[test]
fn what_the_core_writes_wrongly_fails_the_task_that_reads_it() {
    let result = run(&feeds_a_dsp(), "inject --exhaustive");
    // A bit for one cycle of the ten is 1/80 FIT.
    assert_close(&measured(&result, "input")["outcomes"]["crash"]["fit"], 8.0 / 80.0);
    assert_close(&measured(&result, "reg:t1")["fit"], (2.0 * 8.0 + 32.0) / 80.0);
    assert_close(&measured(&result, "result")["fit"], 5.0 * 32.0 / 80.0);
}

#[test]
fn measured_probabilities_bring_the_analysis_to_what_injection_finds() {
    let bench = beside_dsp(bench(&masked_copy()), "100 ns", "cycles = 1");
    let ran = bench.run("characterize p.toml w.toml --elf f.elf --runs 2000 --out m.toml");
    assert_eq!(ran.status, 0, "{}", ran.stderr);
    let bench = bench.edit("w.toml", "format = 1", "format = 1\ninclude = ['m.toml']");
    let input = &run(&bench, "analyze")["mission"]["objects"];
    let fit = ["failure", "sdc"].map(|key| number(&named(input, "input")["fit"][key]));
    assert!(((fit[0] + fit[1]) / (8.0 / 80.0) - 1.0).abs() < 0.15, "{fit:?}");
}

#[test]
fn a_cortex_m_with_interrupts_runs_on_the_kernel_as_it_does_alone() {
    let firmware = |bench: &Workbench, flags: &str| {
        run(bench, &format!("analyze {flags}"))["modes"][0]["run"]["firmware"].take()
    };
    let alone = firmware(&example("control-arm").with("w.toml", "format = 1"), "--duration 1300us");
    let shared = firmware(&beside_dsp(example("control-arm"), "1300 us", "cycles = 1"), "");
    assert_eq!(alone["printed_bytes"], 9);
    assert_eq!(shared["printed"], alone["printed"]);
}

/// The flag collects 500 FIT while it is live. Two of its eight bits reach the model's output, and
/// another makes it end its process.
#[test]
fn an_estimate_survives_a_model_that_crashes() {
    let task = "model = 'test.fragile', objects = { input = 'flag', output = 'lamp' }, \
                parameters.manner = 'crashes'";
    let objects = "format = 1\nobjects.flag = { memory = 'flags', size = 1 }\n\
                   objects.lamp = { memory = 'io', size = 1, output = true }";
    let more = "format = 1\nlibraries.test.path = 'libfragile.so'\n\
                memories.flags = { base = 0x5000, size = 4, ser = '131072000 FIT/Mbit' }\n\
                memories.io = { base = 0x6000, size = 4, immune = true }";
    let bench = beside_dsp(bench(&masked_copy()), "100 ns", task);
    let bench = bench.edit("w.toml", "format = 1", objects).edit("p.toml", "format = 1", more);
    let bench = bench.edit("w.toml", "ends = true", "ends = true, period = '50 ns'");
    std::fs::copy(&*crate::campaigns::FRAGILE, bench.path("libfragile.so")).unwrap();
    let found = run(&bench, "estimate --runs 400");
    let [low, high] = ["low", "high"].map(|end| number(&found["interval"]["sdc"][end]));
    assert!(low < 125.0 && 125.0 < high && high < 180.0, "{low} to {high}");
    assert!(number(&found["failure"]) > 40.0, "{}", found["failure"]);
}

#[test]
fn firmware_that_waits_for_ever_for_a_ready_bit_gets_no_verdict() {
    let poll = [lw(T1, T0, 0), andi(T1, T1, 2), branch(0, T1, 0, -8)];
    let image = Image::new(&[&[lui(T0, PORT), addi(T1, 0, 1), sw(T1, T0, 0)], &poll, &EXIT]);
    for (keys, flaw) in
        [("'CR.2'", Some("stuck")), ("'CR.0'", None), ("'CR.0', after = '2 us'", None)]
    {
        let register = format!("{{ offset = 0, ready = [{{ bit = 1, follows = {keys} }}] }}");
        let tables =
            format!("[peripherals.io]\nbase = {PORT}\nregisters.CR = {register}\n[cores.cpu]");
        let bench =
            beside_dsp(bench(&image), "1 us", "cycles = 1").edit("p.toml", "[cores.cpu]", &tables);
        let found = run(&bench, "analyze");
        assert_eq!(found["modes"][0]["run"]["firmware"]["flaw"]["kind"].as_str(), flaw, "{keys}");
        if flaw.is_some() {
            bench.run("estimate p.toml w.toml --elf f.elf --runs 0").is_refusal(&["spins"]);
        }
    }
}
