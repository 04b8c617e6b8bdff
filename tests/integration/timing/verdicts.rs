//! Task sets that cannot work, and files that are wrong.

use super::{on, on_cpu, task, timing};
use crate::workbench::{Workbench, assert_close};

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
fn a_task_that_its_trace_never_names_may_read_any_upset() {
    let workload = "modes.m = { trace = 't.csv', period = '10 ms' }
        tasks.a = { cycles = 1, timing.max_rate = '0.9 FIT' }";
    let run = |name: &str| {
        timing(&on_cpu("", workload).with_trace("t.csv", &format!("5,R,0,4,{name}")), "")
    };
    let unseen = run("other");
    assert_close(&task(&unseen, "a")["rate"]["bound"], 1.0);
    assert_eq!([&unseen["verdict"], &run("a")["verdict"]], ["not_shown", "met"]);
}

#[test]
fn a_task_may_read_what_is_still_in_memory_when_its_trace_ends() {
    // The 64 bytes collect 0.5 FIT. They are written at the start, and nothing ends their life.
    let workload = "modes.m = { trace = 't.csv', duration = '10 ms' }
        objects.x = { base = 0, size = 64 }
        tasks.a = { cycles = 1, timing.max_rate = '0.1 FIT' }";
    let result = timing(&on_cpu("", workload).with_trace("t.csv", "0,W,0,64,a"), "");
    assert_close(&task(&result, "a")["rate"]["bound"], 0.5);
    assert_eq!(result["verdict"], "not_shown");
}

#[test]
fn one_mode_cannot_show_that_the_budget_of_the_mission_is_met() {
    let workload = "timing.application.max_rate = '9 FIT'
        tasks = { a = { cycles = 1, timing.errors = '1 FIT' }, b.cycles = 1 }
        modes.m = { share = 0.5, period = '10 ms', tasks = ['a'] }
        modes.n = { share = 0.5, period = '10 ms', tasks = ['b'] }";
    let bench = on_cpu("", workload);
    assert_eq!(timing(&bench, "")["verdict"], "met");
    let ran = bench.run("timing p.toml w.toml --mode n");
    assert!(ran.status == 1 && ran.stdout.starts_with("NOT SHOWN TO BE MET"), "{}", ran.stdout);
    assert!(ran.stdout.contains("--mode"), "{}", ran.stdout);
}

#[test]
fn a_deadline_is_exceeded_only_if_a_run_of_the_schedule_misses_it() {
    // In any phasing `b` may take 7 ms. With its offset, `a` is done before it is released.
    let verdict = |offset: u64| {
        let workload = format!(
            "modes.m = {{ period = '10 ms', preemptive = true }}
             tasks.a = {{ cycles = 4, priority = 1 }}
             tasks.b = {{ cycles = 3, offset = '{offset} ms', deadline = '{} ms' }}",
            offset + 5
        );
        task(&timing(&on_cpu("", &workload), "--search none"), "b")["verdict"].clone()
    };
    assert_eq!([0, 4].map(verdict), ["exceeded", "not_shown"]);
}

#[test]
fn neither_the_hourly_rule_nor_a_wcet_below_the_cycles_hides_a_failure() {
    // Each retry meets the input's 0.1 FIT again, which the published rule would square.
    let workload = "modes.m.period = '100 ms'
        tasks.t = { cycles = 10, timing = { input.sram = 128, mitigation = 're-execution', \
            wcet = '1 ms' } }";
    let result = timing(&on_cpu("", workload), "--rule hourly");
    assert_close(&task(&result, "t")["worst"]["execution_seconds"], 0.01);
    assert_close(&task(&result, "t")["rate"]["bound"], 0.1);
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
        ("", "bcet = '11 ms'", "", ["w.toml:3", "over the worst case of 10 ms"]),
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

/// Each job takes 4 ms by itself. The second job of `often` shares the memory with `later`, and is
/// late. The analysis takes its times from a run with longer periods, in which the two never meet.
#[test]
fn after_a_simulated_miss_the_late_task_is_exceeded_and_the_others_are_not_shown() {
    let workload = "modes.m.period = '10 ms'
        objects = { left.size = 12, right.size = 12 }
        tasks.often = { on = 'one', period = '5 ms', cycles = 1, consumes.left = 'start' }
        tasks.later = { on = 'two', offset = '5 ms', cycles = 1, consumes.right = 'start' }";
    let bench = on("dsps = { one.clock = '1 kHz', two.clock = '1 kHz' }", workload);
    let result = timing(&bench.edit("p.toml", "size = 128", "size = 128, latency = '1 ms'"), "");
    assert_eq!(result["shortfalls"][0]["kind"], "simulation");
    let verdicts = [&result, task(&result, "often"), task(&result, "later")];
    assert_eq!(verdicts.map(|it| &it["verdict"]), ["exceeded", "exceeded", "not_shown"]);
}
