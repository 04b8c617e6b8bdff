//! Failure rates, worked by hand.

use super::{assert_near, list, number, on, on_cpu, task, timing};
use crate::workbench::assert_close;

/// One FIT, per second.
const FIT: f64 = 1e-9 / 3600.0;

/// A job of 10 ms in each 100 ms, with these keys in its `timing` table.
fn lone(keys: &str) -> String {
    format!("modes.m.period = '100 ms'\ntasks.t = {{ cycles = 10, timing = {{ {keys} }} }}\n")
}

fn fit(platform: &str, workload: &str) -> serde_json::Value {
    task(&timing(&on_cpu(platform, workload), "--search none"), "t")["rate"]["fit"].clone()
}

/// `t` has 64 bytes of scratch for 20 ms, and 32 bytes of input that wait for 30 ms.
const SCRATCH: &str = "modes.m.period = '100 ms'
    objects = { input.size = 32, scratch.size = 64 }
    tasks.source = { cycles = 10, produces.input = 'start' }
    [tasks.t]
    cycles = 20
    consumes = { input = 'end', scratch = 'end' }
    produces.scratch = 'start'\n";

#[test]
fn re_execution_cures_an_upset_in_scratch_data_and_not_one_in_the_input() {
    assert_close(&fit("", SCRATCH), 0.5 * 0.2 + 0.25 * 0.3);
    assert_close(&fit("", &format!("{SCRATCH}timing.mitigation = 're-execution'")), 0.25 * 0.3);
    assert_close(&fit("", &format!("{SCRATCH}timing.mitigation = 'tmr'")), 0.25 * 0.3);
}

#[test]
fn two_of_three_copies_fail_more_often_than_two_attempts_in_a_row() {
    // The 128 bytes collect 3.6e11 FIT, or 0.1 upsets a second. So one execution meets an upset in
    // its scratch data with p = 1 - exp(-0.05 × 0.02) = 9.995002e-4, and its input is sound with
    // s = exp(-0.025 × 0.03) = 1 - 7.497188e-4. With a sound input, a job with one retry fails if
    // both attempts do, with p². TMR fails if two of its three copies do, with 3p² - 2p³.
    for (setting, expected) in [
        ("mitigation = 're-execution', retries = 1", 7.497188e-4 + 0.9992503 * 9.990006e-7),
        ("mitigation = 'tmr'", 7.497188e-4 + 0.9992503 * 2.995005e-6),
    ] {
        let bench = on_cpu("", &format!("{SCRATCH}timing = {{ {setting} }}"));
        let result = timing(&bench.edit("p.toml", "1024 FIT", "3.6864e14 FIT"), "--search none");
        assert_near(&task(&result, "t")["worst"]["job"]["error"], expected, 1e-5);
    }
}

#[test]
fn what_a_job_keeps_for_the_next_is_no_scratch_data() {
    let state = SCRATCH
        .replace("scratch = 'end'", "scratch = 'start'")
        .replace("produces.scratch = 'start'", "produces.scratch = 'end'");
    assert_close(
        &fit("", &format!("{state}timing.mitigation = 're-execution'")),
        0.5 * 0.8 + 0.25 * 0.3,
    );
}

#[test]
fn a_longer_job_leaves_its_scratch_data_and_its_input_exposed_for_longer() {
    let result = timing(&on_cpu("", &format!("{SCRATCH}timing.wcet = '30 ms'")), "");
    assert_close(&task(&result, "t")["rate"]["fit"], 0.5 * 0.3 + 0.25 * 0.4);
    assert_close(&task(&result, "t")["rate"]["average_fit"], 0.5 * 0.2 + 0.25 * 0.3);
}

#[test]
fn a_code_that_detects_lets_a_blind_check_cure_scratch_data() {
    let workload = format!(
        "{SCRATCH}timing.mitigation = 'blind'
         [timing.schemes.blind]\nkind = 're-execution'\ncoverage = 0"
    );
    let bench =
        on_cpu("", &workload).edit("p.toml", "size = 128", "size = 128, protection = 'parity'");
    assert_near(&task(&timing(&bench, ""), "t")["rate"]["fit"], 0.25 * 0.3 * 33.0 / 32.0, 1e-6);
}

#[test]
fn annotated_data_is_under_the_platforms_code_too() {
    let bench = on_cpu("", &lone("active.sram = 128"));
    assert_close(&task(&timing(&bench, ""), "t")["rate"]["fit"], 0.1);
    let bench = bench.edit("p.toml", "size = 128", "size = 128, protection = 'parity'");
    assert_near(&task(&timing(&bench, ""), "t")["rate"]["fit"], 0.1 * 33.0 / 32.0, 1e-6);
}

#[test]
fn annotated_data_is_struck_in_a_cache_too() {
    let cache =
        "caches.l1 = { size = 64, ways = 1, line = 16, write = 'back', ser = '1024 FIT/Mbit' }";
    let bench = on_cpu("", &lone("active.sram = 128"));
    let bench = bench.edit("p.toml", "format = 1", &format!("format = 1\n{cache}"));
    // The task is active for a tenth of the time. The cache is full: 64 bytes, and four tags of 4.
    let fit = 0.1 * (128.0 + 64.0 + 16.0) / 128.0;
    assert_close(&task(&timing(&bench, ""), "t")["rate"]["fit"], fit);
}

#[test]
fn a_tasks_bound_holds_the_tags_that_may_mislead_it() {
    let cache = "caches.l1 = { size = 64, ways = 1, line = 16, write = 'through', \
                 ser = '1024 FIT/Mbit' }";
    let workload = "objects.x.size = 16\nmodes.m.period = '100 ms'\n\
                    tasks.t = { cycles = 10, consumes.x = 'start', timing.max_rate = 'BUDGET' }";
    let is_met = |budget: &str| {
        let bench = on_cpu("", &workload.replace("BUDGET", budget));
        let bench = bench.edit("p.toml", "format = 1", &format!("format = 1\n{cache}"));
        let bench = bench.edit("p.toml", "size = 128", "size = 128, protection = 'secded'");
        timing(&bench, "")["met"].take()
    };
    // A bit has 1/1024 FIT: the line's 128, one of its tag, and the valid bits of three empty slots.
    assert_eq!([is_met("0.1285 FIT"), is_met("0.1295 FIT")], [false, true]);
}

#[test]
fn an_input_counts_while_it_waits_and_the_operating_system_once_for_the_application() {
    let workload = lone("input.sram = 64, input_wait = '30 ms'")
        + "tasks.u.cycles = 0\ntiming.os.state.sram = 32";
    let result = timing(&on_cpu("", &workload), "");
    assert_close(&task(&result, "t")["rate"]["fit"], 0.5 * 0.4 + 0.25);
    assert_close(&task(&result, "u")["rate"]["fit"], 0.25);
    assert_close(&result["application"]["fit"], 0.5 * 0.4 + 0.25);
}

#[test]
fn each_layer_masks_and_catches_its_share() {
    let platform =
        "upsets = '1000 FIT'\ncircuit = { masks = 0.5, catches = 0.2 }\narchitecture.masks = 0.25";
    let workload = lone("masks = 0.1, mitigation = 's'")
        + "timing.schemes.s = { kind = 're-execution', coverage = 0.6 }
           timing.application = { masks = 0.5, catches = 0.9 }";
    let (result, left) = (timing(&on_cpu(platform, &workload), ""), 100.0 * 0.4 * 0.75 * 0.9 * 0.4);
    assert_close(&task(&result, "t")["rate"]["fit"], left);
    assert_close(&result["application"]["fit"], left * 0.5 * 0.1);
}

const DIAMOND: &str = "modes.m.period = '100 ms'
    objects = { x.size = 1, l.size = 1, r.size = 1, out = { size = 1, output = true } }
    tasks.fork = { on = 'a', cycles = 10, produces.x = 'end' }
    tasks.left = { on = 'b', cycles = 20, consumes.x = 'start', produces.l = 'end', \
        reads.x.corrupt.l = 0.5 }
    tasks.right = { on = 'c', cycles = 30, consumes.x = 'start', produces.r = 'end', \
        reads.x.corrupt.r = 0.5 }
    [tasks.join]
    on = 'c'
    cycles = 5
    consumes = { l = 'start', r = 'start' }
    produces.out = 'end'
    reads = { l.corrupt.out = 0.8, r.corrupt.out = 0.4 }\n";

fn three(timing: [&str; 3]) -> String {
    let each = ["a", "b", "c"].into_iter().zip(timing);
    each.map(|(name, keys)| format!("dsps.{name} = {{ clock = '1 kHz', timing = {{ {keys} }} }}\n"))
        .collect()
}

#[test]
fn an_error_in_a_processor_goes_through_a_fork_and_a_join() {
    let bench =
        on(&three(["upsets = '1000 FIT'", "", ""]), DIAMOND).edit("p.toml", "1024 FIT", "0 FIT");
    assert_close(&timing(&bench, "")["application"]["fit"], 100.0 * (1.0 - 0.6 * 0.8));
}

#[test]
fn a_join_waits_for_the_later_of_two_branches_that_share_a_fork() {
    let workload = DIAMOND.replace("produces.x", "timing.mitigation = 're-execution', produces.x");
    let workload = workload.replace("produces.l", "timing.mitigation = 're-execution', produces.l");
    let result = timing(&on(&three(["upsets = '10 /s'", "upsets = '10 /s'", ""]), &workload), "");
    let [p, q] = [0.1f64, 0.2].map(|errors| 1.0 - (-errors).exp());
    let steps = list(&result["modes"][0]["graphs"][0]["completion"]);
    for (step, (seconds, done)) in
        steps.iter().zip([(0.045, (1.0 - p) * (1.0 - q)), (0.055, 1.0 - p * q)])
    {
        assert_close(&step["seconds"], seconds);
        assert_close(&step["done"], done);
    }
    assert_close(&steps[2]["seconds"], 0.065);
}

/// `t` has 15 ms to spare, and each recovery of `high` takes 10 ms, with the probability 1e-8.
const SHARED: &str = "modes.m = { period = '100 ms', preemptive = true }
    tasks.high = { cycles = 10, priority = 1, \
        timing = { errors = '1e-7 /s', mitigation = 're-execution' } }
    tasks.t = { cycles = 75 }\n";

#[test]
fn two_recoveries_of_other_tasks_make_a_job_late_where_one_would_not() {
    let second = "tasks.other = { cycles = 10, priority = 1, \
        timing = { errors = '1e-7 /s', mitigation = 're-execution' } }";
    let result = timing(&on_cpu("", &(SHARED.replace("75", "65") + second)), "");
    // Both recover with the probability 1e-16; the bound lets each recover twice too.
    let late = number(&task(&result, "t")["worst"]["job"]["late"]);
    assert!((0.999e-16..2.001e-16).contains(&late), "{late}");
}

#[test]
fn an_overrun_drops_less_critical_tasks_and_counts_in_their_rate() {
    let workload = SHARED.replace("errors", "criticality = 1, errors");
    assert_near(&fit("", &workload), 1e-7 / FIT, 1e-6);
}

#[test]
fn dropping_lets_a_critical_task_recover_in_time() {
    let workload = "modes.m = { period = '100 ms', policy = 'rate-monotonic', preemptive = true }
        tasks.chatter = { period = '10 ms', cycles = 5 }
        tasks.t = { cycles = 30, timing = { mitigation = 're-execution', criticality = 1 } }";
    // 30 + 6 × 5 until the overrun, and then 30 alone.
    let result = timing(&on_cpu("", workload), "");
    assert_close(&task(&result, "t")["worst"]["response_with_faults_seconds"], 0.09);
    let result = timing(&on_cpu("", &workload.replace("criticality = 1", "criticality = 0")), "");
    assert_eq!(result["shortfalls"][0]["kind"], "deadline_with_faults");
}

#[test]
fn a_row_of_jobs_puts_up_with_passing_errors_and_not_with_lasting_ones() {
    let rule = "at_least = { jobs = 3, of = 4 }";
    // A window is broken by any two of its four jobs.
    assert_near(
        &fit("", &lone(&format!("{rule}, errors = '1e-5 /s'"))),
        6.0 * 1e-6 * 1e-6 / 0.1 / FIT,
        1e-5,
    );
    assert_close(&fit("", &lone(&format!("{rule}, active.sram = 128, idle.sram = 128"))), 1.0);
    let met = |gap: &str| {
        timing(
            &on(&format!("dsps.cpu.clock = '1 kHz'\ntiming.fault_gap = '{gap}'"), &lone(rule)),
            "",
        )["met"]
            .take()
    };
    assert_eq!([met("400 ms"), met("399 ms")], [true, false]);
    // A sporadic task may be released just as seldom as the faults come.
    let sporadic = lone(&format!("{rule}, sporadic = true"));
    let bench = on("dsps.cpu.clock = '1 kHz'\ntiming.fault_gap = '1 s'", &sporadic);
    assert_eq!(timing(&bench, "")["met"], false);
}

#[test]
fn a_burst_spoils_the_next_attempt_too() {
    let rate = |retries: u32| {
        let workload =
            lone(&format!("errors = '100 FIT', mitigation = 're-execution', retries = {retries}"));
        let bench = on("dsps.cpu.clock = '1 kHz'\ntiming.fault_burst = '5 ms'", &workload);
        number(&task(&timing(&bench, ""), "t")["rate"]["fit"])
    };
    assert!((rate(1) - 150.0).abs() < 1e-6 && rate(2) < 1e-9);
}

#[test]
fn a_burst_spoils_more_attempts_of_a_job_that_may_be_short() {
    // A burst of 5 ms reaches one further attempt of 5 ms, and two of 4 ms.
    let rate = |times: &str| {
        let keys = "errors = '100 FIT', mitigation = 're-execution', retries = 2, wcet = '10 ms'";
        let workload = lone(&format!("{keys}{times}"));
        let bench = on("dsps.cpu.clock = '1 kHz'\ntiming.fault_burst = '5 ms'", &workload);
        number(&task(&timing(&bench, ""), "t")["rate"]["fit"]).round()
    };
    assert_eq!([", bcet = '5 ms'", ", bcet = '4 ms'", ""].map(rate), [0.0, 150.0, 150.0]);
}

#[test]
fn spares_outlive_a_stop_until_they_have_stopped_too() {
    // In 10,000 h, a processor stops with the probability q = 1e-4.
    let stops = |scheme: &str| fit("stops = '10 FIT'", &lone(&format!("mitigation = '{scheme}'")));
    for (scheme, expected) in [
        ("none", 10.0),
        ("duplication", 20.0),
        ("cold-standby", 1e-3),
        ("hot-standby", 2e-3),
        ("tmr", 6e-3),
    ] {
        assert_near(&stops(scheme), expected, 1e-3);
    }
}

#[test]
fn a_stop_harms_once_for_all_the_tasks_of_a_processor_and_again_for_each_further_copy() {
    let application = |keys: &str| {
        let workload = lone(keys) + &format!("tasks.u = {{ cycles = 1, timing = {{ {keys} }} }}");
        number(&timing(&on_cpu("stops = '10 FIT'", &workload), "")["application"]["fit"])
    };
    assert_close(&application("").into(), 10.0);
    assert!((30.0..40.001).contains(&application("mitigation = 'duplication'")));
}

#[test]
fn a_slowdown_counts_for_the_tasks_that_it_makes_late() {
    let slowed =
        |speed: f64| fit(&format!("slows = {{ rate = '7 FIT', speed = {speed} }}"), &lone(""));
    assert_close(&slowed(0.1), 0.0);
    assert_close(&slowed(0.09), 7.0);
}

#[test]
fn a_slower_point_saves_energy_and_costs_upsets_and_a_hotter_one_wears() {
    let platform = "upsets = '100 FIT'\npower = '1 W'\nvoltage = '1 V'\ntenfold_drop = '0.1 V'
        heating = '30 K/W'\nstops = '10 FIT'\npoints.low = { clock = '500 Hz', voltage = '0.8 V' }";
    let result = timing(&on_cpu(platform, &lone("options = ['tmr']")), "--options t");
    let arrhenius = |celsius: f64| {
        10.0 * (0.7 / 8.617333262e-5 * (1.0 / 328.15 - 1.0 / (273.15 + celsius))).exp()
    };
    let [own, low] = list(&result["points"]) else { panic!("{result}") };
    assert_close(&own["bound"], 10.0 + 0.1 * arrhenius(85.0) + 9.0);
    assert_close(&low["mean_power_watts"], 0.2 * 0.32);
    assert_close(&low["bound"], 2000.0 + 0.2 * arrhenius(55.0 + 9.6) + 8.0);
    assert_close(&result["options"][1]["average"]["wear_fit"], 3.0 * 0.1 * arrhenius(85.0));
}

#[test]
fn a_trace_gives_the_exposure_and_annotations_the_times() {
    let workload = "modes.m = { period = '100 ms', trace = 't.csv' }
        objects.x = { base = 0, size = 64 }
        tasks.t.cycles = 10";
    let bench = on_cpu("", workload).with_trace("t.csv", "0,W,0x0,64,t 40000000,R,0x0,64,t");
    let result = timing(&bench, "");
    assert_close(&task(&result, "t")["rate"]["fit"], 0.2);
    assert_close(&task(&result, "t")["worst"]["response_seconds"], 0.01);
}
