//! Task sets that cannot work, and files that are wrong.

use super::{on, on_cpu};
use crate::workbench::Workbench;

/// The words of a verdict that a requirement is not met.
#[track_caller]
fn assert_verdict(bench: &Workbench, parts: &[&str]) {
    let ran = bench.run("timing p.toml w.toml");
    let text = ran.stdout.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(ran.status == 1 && text.starts_with("NOT MET"), "{text}{}", ran.stderr);
    parts.iter().for_each(|part| assert!(text.contains(part), "no `{part}` in {text}"));
}

#[test]
fn an_overload_names_the_task_the_processor_and_the_load() {
    for policy in ["rate-monotonic", "edf"] {
        let workload = format!(
            "modes.m = {{ period = '10 ms', policy = '{policy}', preemptive = true }}
             tasks = {{ a.cycles = 6, b.cycles = 6 }}"
        );
        assert_verdict(
            &on_cpu("", &workload),
            &["task `b` overloads `cpu`", "120 %", "there is none (proven)"],
        );
    }
}

#[test]
fn an_overloaded_graph_that_computes_is_measured_all_the_same() {
    let bench = super::example("spectrum").edit("w.toml", "\"35 us\"", "\"5 us\"");
    assert_verdict(
        &bench,
        &["task `transform` overloads `dsp`", "`transform` is late with every option"],
    );
}

#[test]
fn a_processor_that_is_full_to_the_last_cycle_and_never_idle_gets_a_verdict() {
    let workload = "modes.m = { period = '1 s', policy = 'rate-monotonic' }
        tasks.a = { period = '2 ps', cycles = 1 }
        tasks.b = { period = '2000006 ps', cycles = 1000003 }
        tasks.c = { cycles = 1000 }";
    assert_verdict(
        &on("dsps.cpu.clock = '1 THz'", workload),
        &["task `b` has no known response time"],
    );
}

#[test]
fn faults_that_come_faster_than_recoveries_are_an_overload() {
    let workload =
        "modes.m.period = '100 ms'\ntasks.t = { cycles = 10, timing.mitigation = 're-execution' }";
    let bench = on("dsps.cpu.clock = '1 kHz'\ntiming.fault_gap = '10 ms'", workload);
    assert_verdict(&bench, &["task `t` overloads `cpu` after a fault every 10 ms"]);
}

#[test]
fn a_checkpoint_that_can_never_be_reached_is_late_every_time() {
    let workload = "modes.m.period = '100 ms'
        tasks.t = { cycles = 10, timing = { mitigation = 'checkpoints', max_rate = '1 /h' } }";
    assert_verdict(
        &on_cpu("upsets = '1e9 /s'", workload),
        &["task `t` fails at up to 3.60e13 FIT"],
    );
}

#[test]
fn a_budget_that_the_input_alone_breaks_has_no_remedy() {
    let workload = "modes.m.period = '100 ms'
        tasks.t = { cycles = 10, timing = { input.sram = 128, max_rate = '0.01 FIT' } }";
    assert_verdict(
        &on_cpu("", workload),
        &["none (proven); task `t` fails at 0.100 FIT or more", "ECC"],
    );
}

#[test]
fn the_application_has_a_budget_of_its_own() {
    let workload = "modes.m.period = '100 ms'\ntiming.application.max_rate = '15 FIT'
        tasks.a = { cycles = 10, timing.errors = '10 FIT' }
        tasks.b = { cycles = 9, timing.errors = '10 FIT' }";
    assert_verdict(
        &on_cpu("", workload),
        &["the application fails at up to 20.0 FIT", "(proven best)", "bound 10.0 FIT"],
    );
}

#[test]
fn a_mistake_in_either_file_is_refused_with_its_line_and_a_fix() {
    for (platform, keys, more, parts) in [
        ("", "mitigation = 'tmrr'", "", ["w.toml:3", "did you mean `tmr`"]),
        ("", "mitigation = 'tmr', retries = 1", "", ["w.toml:3", "`retries` means nothing"]),
        ("", "max_rate = 1e-9", "", ["w.toml:3", "a rate with its unit"]),
        ("", "point = 'low'", "", ["w.toml:3", "no operating point `low`"]),
        ("", "active.sram = 129", "", ["w.toml:3", "from 0 to 128"]),
        ("", "at_least = { jobs = 5, of = 4 }", "", ["w.toml:3", "from 1 to 4"]),
        ("", "average = '11 ms'", "", ["w.toml:3", "over the worst case of 10 ms"]),
        ("", "", "timing.schemes.x = {}", ["w.toml:4", "has no `kind`"]),
        ("", "", "timing.schemes.nmr.copies = 4", ["w.toml:4", "an odd number"]),
        ("", "", "tasks.u = { cycles = 1, deadline = '2 s' }", ["w.toml:4", "within its period"]),
        (
            "",
            "",
            "tasks.u = { cycles = 1, after = ['t'], timing.criticality = 1 }",
            ["w.toml:4", "make `t` as critical"],
        ),
        ("points.hot.clock = '2 kHz'", "", "", ["p.toml:6", "1 kHz at most"]),
        (
            "upsets = '1 FIT'\nvoltage = '1 V'\npoints.x = { clock = '9 Hz', voltage = '0.5 V' }",
            "",
            "",
            ["p.toml:8", "`tenfold_drop`"],
        ),
    ] {
        let workload = format!(
            "modes.m.period = '1 s'\ntasks.t = {{ cycles = 10, timing = {{ {keys} }} }}\n{more}"
        );
        on_cpu(platform, &workload).run("timing p.toml w.toml").is_refusal(&parts);
    }
    let bench = on_cpu("", "modes.m.period = '1 s'\ntasks.t.cycles = 1");
    bench.run("timing p.toml w.toml --cost energy").is_refusal(&["`timing.power`"]);
    bench.run("timing p.toml w.toml --html w.toml").is_refusal(&["both written"]);
    on_cpu("", "modes.m.period = '1 s'")
        .run("timing p.toml w.toml")
        .is_refusal(&["no tasks to schedule"]);
}
