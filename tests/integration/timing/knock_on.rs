//! What one fault or delay does beyond its own job. Each cycle is 1 ms.

use super::{assert_near, list, number, on, on_cpu, task, timing};
use crate::workbench::{assert_close, named, warnings};

const RETRY: &str = "errors = '1e-3 /h', mitigation = 're-execution'";

#[test]
fn a_recovery_makes_the_next_jobs_late_until_idle_time_has_made_up_for_it() {
    // After a retry of 9 ms, job k ends at 9 k + 9 ms, which is after 10 k ms up to the eighth.
    let workload = |rule: &str| {
        format!(
            "modes.m.period = '10 ms'\ntasks.a = {{ cycles = 9, timing = {{ {RETRY}{rule} }} }}"
        )
    };
    let result = timing(&on_cpu("", &workload("")), "");
    assert_near(&task(&result, "a")["rate"]["bound"], 8e6, 1e-6);
    for (rule, met) in
        [("jobs = 4, of = 5", false), ("jobs = 13, of = 20", false), ("jobs = 12, of = 20", true)]
    {
        let bench = on_cpu("", &workload(&format!(", at_least = {{ {rule} }}")));
        assert_eq!(timing(&bench, "--search none")["met"], met, "{rule}");
    }
}

/// The bound of a task that reads all of the memory's 1 FIT, in a period of 100 ms.
fn reader(written: &str, keys: &str, others: &str) -> f64 {
    let workload = format!(
        "modes.m.period = '100 ms'\nobjects.data.size = 128\n[tasks]\n\
         w = {{ cycles = 1, priority = 3, produces.data = '{written}' }}\n\
         r = {{ cycles = 1, priority = 2, consumes.data = 'start'{keys} }}\n{others}"
    );
    number(&task(&timing(&on_cpu("", &workload), ""), "r")["rate"]["bound"])
}

#[test]
fn an_input_waits_for_a_reader_that_is_released_late() {
    assert_close(&reader("start", ", timing.jitter = '80 ms'", "").into(), 0.8);
}

#[test]
fn an_input_waits_behind_a_worst_case_that_another_blocker_hides_in_the_bounds() {
    // `x` starts at 1 ms, and at worst keeps the reader from 2 ms to 31 ms. `y` never does.
    let others = "x = { cycles = 1, priority = 1, timing.wcet = '30 ms' }\n\
                  y = { cycles = 30, offset = '35 ms' }";
    let bound = reader("start", ", offset = '2 ms'", others);
    assert!((0.31..0.34).contains(&bound), "{bound}");
}

#[test]
fn an_input_that_never_waited_in_the_run_waits_for_a_longer_job() {
    assert_close(&reader("end", ", timing.wcet = '81 ms'", "").into(), 0.8);
}

#[test]
fn one_burst_spoils_a_job_and_the_one_that_preempts_it() {
    let workload = format!(
        "modes.m = {{ period = '200 ms', preemptive = true }}
         timing.schemes.re-execution.check = '1 ms'
         tasks.high = {{ cycles = 29, priority = 2, offset = '20 ms', timing = {{ {RETRY} }} }}
         tasks.low = {{ cycles = 39, deadline = '115 ms', timing = {{ {RETRY} }} }}"
    );
    let bench = on("dsps.cpu.clock = '1 kHz'\ntiming.fault_burst = '1 ms'", &workload);
    let result = timing(&bench, "--search none");
    assert_close(&task(&result, "low")["worst"]["response_with_faults_seconds"], 0.14);
    assert_eq!(result["met"], false);
    // A burst that starts in the last millisecond before the preemption: one in 39 of `low`'s.
    assert!(number(&task(&result, "low")["rate"]["bound"]) > 1e6 / 39.0);
}

#[test]
fn a_slowdown_that_leaves_no_room_for_a_retry_counts_by_its_chance_within_the_mission() {
    let workload = format!(
        "mission_time = '10000 h'\nmodes.m.period = '10 ms'\n\
         tasks.a = {{ cycles = 4, timing = {{ {RETRY} }} }}"
    );
    let result = timing(&on_cpu("slows = { rate = '1e-6 /h', speed = 0.5 }", &workload), "");
    // At half speed there are twice the errors, and each retry of 8 ms makes three jobs late.
    assert_near(&task(&result, "a")["rate"]["bound"], (1.0 - (-0.01f64).exp()) * 2e6 * 3.0, 1e-6);
}

#[test]
fn a_task_fails_when_one_that_it_waits_for_stops() {
    let platform = "clocks.core = '1 kHz'\ndsps = { a.timing.stops = '1000 FIT', b = {} }";
    let workload = "modes.m.period = '10 ms'\n[tasks]\nsense = { on = 'a', cycles = 1 }\n\
                    filter = { on = 'a', cycles = 1, after = ['sense'] }\n\
                    act = { on = 'b', cycles = 1, after = ['filter'] }";
    let result = timing(&on(platform, workload), "");
    for name in ["sense", "filter", "act"] {
        assert_near(&task(&result, name)["rate"]["bound"], 1000.0, 1e-6);
    }
    assert_near(&result["application"]["bound"], 1000.0, 1e-6);
}

#[test]
fn a_spare_ages_in_the_other_modes_too() {
    let workload = "mission_time = '10000 h'
        modes.hot = { share = 0.9, period = '1 s', tasks = ['a', 'heavy'] }
        modes.cool = { share = 0.1, period = '1 s', tasks = ['a'] }
        tasks = { a = { cycles = 1, timing.mitigation = 'hot-standby' }, heavy.cycles = 999 }";
    let result =
        timing(&on_cpu("stops = '100 FIT'\npower = '1 W'\nheating = '60 K/W'", workload), "");
    let hot = 100.0 * (0.7 / 8.617333262e-5 * (1.0f64 / 328.15 - 1.0 / 388.15)).exp();
    let cool = 0.999 * 100.0 + 0.001 * hot;
    let gone = 1.0 - (-(0.9 * hot + 0.1 * cool) * 1e-5).exp();
    let own = named(&named(&result["modes"], "cool")["tasks"], "a");
    assert_near(&own["rate"]["bound"], cool * 2.0 * gone / (1.0 + gone), 1e-3);
}

#[test]
fn no_time_or_requirement_is_passed_over_in_silence() {
    let traced = "modes.m = { trace = 't.csv', period = '10 ms' }\n\
                  tasks = { a.cycles = 6, b.timing.wcet = '6 ms' }";
    let bench = on_cpu("", traced).with_trace("t.csv", "5,R,0,4,a");
    bench.run("timing p.toml w.toml").is_refusal(&["w.toml:3", "`cycles`"]);
    let result = timing(&bench.edit("w.toml", "wcet = '6 ms'", "max_rate = '1 FIT'"), "");
    assert!(warnings(&result).contains(&"unjudged"));
    assert_eq!(result["verdict"], "not_shown");

    let lower = "voltage = '1 V'\npoints.eco = { clock = '500 Hz', voltage = '0.6 V' }";
    let bench = on_cpu(lower, "modes.m.period = '10 ms'\ntasks.a.cycles = 1");
    bench.run("timing p.toml w.toml").is_refusal(&["more upsets", "tenfold_drop"]);
}

#[test]
fn a_point_stretches_the_latency_of_a_layer_too() {
    let core = "upsets = '1000 FIT'\ncircuit = { catches = 1, latency = '1 ms' }\n\
                points.eco.clock = '500 Hz'";
    let workload = "modes.m.period = '10 ms'\ntasks.a = { cycles = 1, timing.point = 'eco' }";
    let result = timing(&on_cpu(core, workload), "");
    assert_close(
        &list(&result["modes"][0]["tasks"])[0]["worst"]["response_with_faults_seconds"],
        0.004,
    );
}

#[test]
fn an_upset_in_an_input_uses_every_retry_and_leaves_all_that_backlog() {
    // Four retries are 120 ms of work, which drains at 30 ms a period: three jobs of `b` are late.
    let workload = "modes.m = { period = '100 ms', preemptive = true }\n[tasks]\nb.cycles = 40\n\
        a = { cycles = 30, priority = 1, timing = { mitigation = 're-execution', retries = 4, \
        input.sram = 128, input_wait = '70 ms' } }";
    assert_near(&task(&timing(&on_cpu("", workload), ""), "b")["rate"]["bound"], 3.0, 1e-6);
}

#[test]
fn a_follower_that_overruns_its_period_makes_the_next_job_late() {
    // Two errors end `b` at 130 ms, and so the next `a` after its deadline.
    let workload = "modes.m.period = '100 ms'\n[tasks]\na = { cycles = 10, deadline = '20 ms' }\n\
        b = { cycles = 40, after = ['a'], timing = { errors = '1e-3 /s', retries = 2, \
        mitigation = 're-execution' } }";
    let result = timing(&on_cpu("", workload), "");
    assert_near(&task(&result, "a")["worst"]["job"]["late"], 1e-8, 1e-3);
}

#[test]
fn a_row_is_broken_by_a_second_fault_by_a_check_that_can_miss_and_by_drops() {
    let is_met = |faults: &str, tasks: &str| {
        let workload = format!("modes.m = {{ period = '100 ms', preemptive = true }}\n{tasks}");
        let bench = on(&format!("dsps.cpu.clock = '1 kHz'\n{faults}"), &workload);
        timing(&bench, "--search none")["met"] == true
    };
    let every = format!(
        "tasks.a = {{ cycles = 4, timing = {{ {RETRY}, at_least = {{ jobs = 5, of = 5 }} }} }}"
    );
    assert!(is_met("timing.fault_gap = '50 ms'", &every));
    assert!(!is_met("timing.fault_gap = '5 ms'", &every));
    assert!(!is_met("", &format!("{every}\ntiming.schemes.re-execution.coverage = 0.9")));

    // The retry keeps the processor for six periods of `low`.
    let dropped = format!(
        "tasks.high = {{ cycles = 30, timing = {{ {RETRY}, criticality = 1 }} }}\n\
         tasks.low = {{ period = '5 ms', cycles = 1, priority = 1, \
         timing.at_least = {{ jobs = 4, of = 5 }} }}"
    );
    assert!(
        !is_met("", &dropped) && is_met("", &dropped.replace("criticality = 1", "criticality = 0"))
    );
}

#[test]
fn a_task_fails_as_often_as_one_that_it_waits_for_is_dropped() {
    let workload = format!(
        "modes.m = {{ period = '100 ms', preemptive = true }}\n[tasks]\n\
         high = {{ on = 'a', cycles = 30, timing = {{ {RETRY}, criticality = 1 }} }}\n\
         low = {{ on = 'a', period = '5 ms', cycles = 1, priority = 1 }}\n\
         user = {{ on = 'b', period = '5 ms', cycles = 1, after = ['low'] }}"
    );
    let result = timing(&on("clocks.core = '1 kHz'\ndsps = { a = {}, b = {} }", &workload), "");
    // The retry takes from 38 to 68 ms, in which `low` is released six times.
    assert_near(&task(&result, "user")["rate"]["bound"], 6e6, 1e-6);
}

#[test]
fn either_copy_of_a_duplicated_task_can_slow_it_down() {
    let workload = "modes.m.period = '10 ms'\ntiming.schemes.duplication.retries = 0\n\
                    tasks.a = { cycles = 6, timing.mitigation = 'duplication' }";
    let result = timing(&on_cpu("slows = { rate = '100 FIT', speed = 0.5 }", workload), "");
    assert_near(&task(&result, "a")["rate"]["bound"], 200.0, 1e-6);
}

#[test]
fn the_application_masks_no_alarm() {
    let workload = "timing.application.masks = 0.9\nmodes.m.period = '100 ms'\n\
        objects.x = { size = 128, output = true }\ntasks.a = { cycles = 1, produces.x = 'end' }";
    let bench =
        on_cpu("", workload).edit("p.toml", "size = 128", "size = 128, protection = 'parity'");
    assert_near(&timing(&bench, "")["application"]["bound"], 0.99 * 33.0 / 32.0, 1e-6);
}

#[test]
fn an_input_may_wait_a_whole_period_if_its_reader_or_its_writer_is_sporadic() {
    assert_close(&reader("end", ", timing.sporadic = true", "").into(), 1.0);
    let writer = "modes.m.period = '100 ms'\nobjects.data.size = 128\n[tasks]\n\
        w = { cycles = 1, produces.data = 'end', timing.sporadic = true }\n\
        r = { cycles = 1, consumes.data = 'start' }";
    assert_close(&task(&timing(&on_cpu("", writer), ""), "r")["rate"]["bound"], 1.0);
}

const PREEMPTIVE: &str = "modes.m = { period = '100 ms', preemptive = true }\n[tasks]";

#[test]
fn a_row_is_broken_by_the_drops_of_a_task_that_it_waits_for() {
    let workload = format!(
        "{PREEMPTIVE}\n\
         high = {{ on = 'a', cycles = 30, timing = {{ {RETRY}, criticality = 1 }} }}\n\
         low = {{ on = 'a', period = '5 ms', cycles = 1, priority = 1 }}\n\
         user = {{ on = 'b', period = '5 ms', cycles = 1, after = ['low'], \
         timing.at_least = {{ jobs = 4, of = 5 }} }}"
    );
    let bench = on("clocks.core = '1 kHz'\ndsps = { a = {}, b = {} }", &workload);
    assert_eq!(timing(&bench, "--search none")["shortfalls"][0]["task"], "user");
}

#[test]
fn one_dropped_job_costs_all_ten_that_wait_for_it() {
    let workload = format!(
        "{PREEMPTIVE}\n\
         high = {{ cycles = 1, priority = 2, timing = {{ {RETRY}, criticality = 1 }} }}\n\
         slow = {{ cycles = 1, priority = 1 }}\n\
         fast = {{ period = '10 ms', cycles = 1, after = ['slow'] }}"
    );
    let bound = number(&task(&timing(&on_cpu("", &workload), ""), "fast")["rate"]["bound"]);
    assert!((0.999e7..1.2e7).contains(&bound), "{bound}");
}

#[test]
fn a_slowdown_makes_every_critical_job_overrun_and_so_drops_the_rest() {
    let workload =
        format!("{PREEMPTIVE}\nhigh = {{ cycles = 10, timing.criticality = 1 }}\nlow.cycles = 10");
    let result = timing(&on_cpu("slows = { rate = '1000 FIT', speed = 0.5 }", &workload), "");
    assert_near(&task(&result, "low")["rate"]["bound"], 1000.0, 1e-6);
    assert_eq!(task(&result, "high")["rate"]["bound"], 0.0);
}

#[test]
fn no_order_is_offered_that_would_break_a_row_or_wait_for_a_less_critical_task() {
    let order = |tasks: String| {
        let result = timing(&on_cpu("", &format!("{PREEMPTIVE}\n{tasks}")), "--search order");
        result["orders"][0]["order"].to_string()
    };
    let ranked = order(format!(
        "low = {{ cycles = 10, priority = 1 }}\n\
         high = {{ cycles = 10, timing = {{ {RETRY}, criticality = 1 }} }}"
    ));
    assert_eq!(ranked, r#"["high","low"]"#);
    let row = order(format!(
        "h1 = {{ cycles = 1, priority = 3, timing = {{ {RETRY}, criticality = 1 }} }}\n\
         h2 = {{ cycles = 6, priority = 2, timing.criticality = 1 }}\n\
         low = {{ period = '10 ms', cycles = 1, priority = 4, \
         timing.at_least = {{ jobs = 4, of = 5 }} }}"
    ));
    assert!(!row.contains("h1"), "{row}");
}
