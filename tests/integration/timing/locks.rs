//! Blocking under the priority ceiling protocol, worked by hand. Each cycle is 1 ms.

use super::{on, on_cpu, task, timing};
use crate::workbench::assert_close;

/// The order of the deadlines is that of the priorities, so that either policy ranks them alike.
fn workload(policy: &str) -> String {
    format!(
        "modes.m = {{ period = '100 ms', preemptive = true, policy = '{policy}' }}
         [tasks]
         top = {{ cycles = 1, priority = 5, deadline = '10 ms' }}
         high = {{ cycles = 2, priority = 4, deadline = '30 ms', \
             timing.locks = {{ bus = '1 ms', table = '1 ms' }} }}
         middle = {{ cycles = 3, priority = 3, deadline = '50 ms' }}
         low = {{ cycles = 8, priority = 2, deadline = '70 ms', timing.locks.bus = '4 ms' }}
         lowest = {{ cycles = 9, priority = 1, timing.locks.table = '6 ms' }}"
    )
}

#[test]
fn a_job_waits_for_one_critical_section_at_most_and_only_at_or_below_the_ceiling() {
    for policy in ["fixed-priority", "edf"] {
        let result = timing(&on_cpu("", &workload(policy)), "");
        // `middle` takes no lock, and waits all the same, since `lowest` runs at the ceiling.
        for (name, blocked, response) in
            [("top", 0, 1), ("high", 6, 9), ("middle", 6, 12), ("low", 6, 20), ("lowest", 0, 23)]
        {
            let worst = &task(&result, name)["worst"];
            assert_close(&worst["blocking_seconds"], f64::from(blocked) * 1e-3);
            assert_close(&worst["response_seconds"], f64::from(response) * 1e-3);
        }
    }
}

#[test]
fn blocking_can_cost_a_deadline_and_the_report_shows_it() {
    let bench = on_cpu("", &workload("fixed-priority").replace("30 ms", "8 ms"));
    let ran = bench.run("timing p.toml w.toml --details");
    assert_eq!(ran.status, 1);
    for part in ["`high` can take 9 ms", "Blocked", "priority ceiling"] {
        assert!(ran.stdout.contains(part), "no `{part}` in {}", ran.stdout);
    }
}

#[test]
fn a_slower_point_lengthens_a_critical_section() {
    let workload = workload("fixed-priority").replace("'6 ms'", "'6 ms', timing.point = 'eco'");
    let result = timing(&on_cpu("points.eco.clock = '500 Hz'", &workload), "");
    assert_close(&task(&result, "high")["worst"]["response_seconds"], 0.015);
}

#[test]
fn a_lock_that_cannot_work_is_refused_with_its_line_and_a_fix() {
    for (keys, parts) in [
        ("on = 'b', timing.locks.bus = '1 ms'", ["w.toml:4", "one processor only", "buffers = 2"]),
        ("on = 'a', timing.locks.buss = '1 ms'", ["w.toml:3", "no other task takes", "`buss`"]),
        ("on = 'a', timing.locks.bus = '6 ms'", ["w.toml:4", "longer than a whole job", "5 ms"]),
    ] {
        let workload = format!(
            "modes.m.period = '100 ms'
             tasks.one = {{ cycles = 5, on = 'a', timing.locks.bus = '1 ms' }}
             tasks.other = {{ cycles = 5, {keys} }}"
        );
        let bench = on("clocks.core = '1 kHz'\ndsps = { a = {}, b = {} }", &workload);
        bench.run("timing p.toml w.toml").is_refusal(&parts);
    }
}
