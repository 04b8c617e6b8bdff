//! Chains of tasks across two processors, worked by hand. Each cycle is 1 ms.

use serde_json::Value;

use super::{assert_near, on, task, timing};
use crate::reference::reference;
use crate::workbench::Workbench;

fn on_two(workload: &str) -> Value {
    timing(&on("clocks.core = '1 kHz'\ndsps = { a = {}, b = {} }", workload), "--search none")
}

const BUNCHED: &str = "modes.m = { period = '100 ms', preemptive = true }
    [tasks]
    sense = { on = 'a', cycles = 30, timing = { mitigation = 're-execution', retries = 2, \
        input.sram = 128 } }
    filter = { on = 'b', cycles = 30, priority = 1, after = ['sense'] }
    log = { on = 'b', cycles = 28, deadline = '58 ms' }";

#[test]
fn retries_upstream_bunch_two_jobs_that_together_make_a_third_task_late() {
    // An upset in the input ends `sense` at 90 ms. `filter` then runs from 90 to 120 and from 130
    // to 160, so the second job of `log` ends at 178. The input collects 1 FIT, 30 % of the time.
    let result = on_two(BUNCHED);
    assert_near(&task(&result, "log")["rate"]["bound"], 0.3, 1e-6);
    assert_eq!(task(&result, "log")["verdict"], "exceeded");
    // After one retry, `filter` is done at 90 ms.
    let result = on_two(&BUNCHED.replace("retries = 2", "retries = 1"));
    assert_eq!(task(&result, "log")["verdict"], "met");
}

#[test]
fn a_backlog_on_a_round_trip_drains_only_by_the_slack_of_the_whole_chain() {
    // A retry ends `reply` at 144 ms. The next `request` has been running since 100, and ends at
    // 150. From then on the three run in turn, in 97 ms a round: `reply` ends 122, 119 and so on
    // down to 101 ms into its period. That makes nine late jobs for each error.
    let result = on_two(
        "modes.m = { period = '100 ms', preemptive = true, policy = 'edf' }
         [tasks]
         request = { on = 'a', cycles = 25 }
         serve = { on = 'b', cycles = 47, after = ['request'], \
             timing = { errors = '1000 FIT', mitigation = 're-execution' } }
         reply = { on = 'a', cycles = 25, after = ['serve'] }",
    );
    assert_near(&task(&result, "reply")["rate"]["bound"], 9000.0, 1e-3);
    assert_near(&task(&result, "serve")["rate"]["bound"], 1000.0, 1e-3);
}

#[test]
fn a_task_that_the_end_of_its_own_chain_makes_late_is_not_met_whatever_it_tolerates() {
    // `last` keeps the processor from 60 to 110 ms, so the second job of `first` ends 20 ms into
    // its period.
    let result = on_two(
        "modes.m.period = '100 ms'
         [tasks]
         first = { on = 'a', cycles = 10, deadline = '15 ms', priority = 1, \
             timing.at_least = { jobs = 1, of = 8 } }
         middle = { on = 'b', cycles = 50, after = ['first'] }
         last = { on = 'a', cycles = 50, after = ['middle'] }",
    );
    assert_eq!(task(&result, "first")["met"], false);
    assert_eq!(task(&result, "first")["worst"]["job"]["late"], 1.0);
}

#[test]
#[ignore = "needs DERATE_REFERENCE"]
fn the_reference_task_sets_have_their_simulated_rates_and_verdicts() {
    let run = |case: &str| {
        let file = |name: &str| reference(&format!("faults/bound/{case}/{name}"));
        let bench = Workbench::new("").with("p.toml", file("p.toml"));
        timing(&bench.with("w.toml", file("w.toml")), "--search none")
    };
    let bunching = run("bunching");
    assert_near(&task(&bunching, "x")["rate"]["bound"], 10.24, 1e-3);
    assert_eq!(task(&bunching, "x")["met"], false);
    assert_near(&task(&run("round-trip"), "c")["rate"]["bound"], 9.36e8, 1e-2);
    assert_eq!(task(&run("task-met"), "t0")["met"], false);
}
