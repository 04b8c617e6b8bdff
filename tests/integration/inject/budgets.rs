//! A campaign's verdicts: on the bounds of the analysis, and on budgets.

use serde_json::Value;

use super::{BYTE, CHAIN, COPY};
use crate::workbench::{Ran, Workbench, assert_close};

/// Two tables of 4 bytes. Each is copied to an output of its own as the period ends.
const TWO_OUTPUTS: &str = "
    modes.m.period = '1 us'
    [objects]
    speed.size = 4
    title.size = 4
    brake = { size = 4, output = true }
    display = { size = 4, output = true }
    [tasks]
    control.offset = '970 ns'
    control.function.copy = { input = 'speed', output = 'brake' }
    control.reads.speed.corrupt.brake = 1
    show.offset = '900 ns'
    show.function.copy = { input = 'title', output = 'display' }
    show.reads.title.corrupt.display = 1
    [goals.stop]
    outputs = ['brake']
    budget = '0.04 FIT'";

fn judged(bench: &Workbench, flags: &str) -> (Ran, Value) {
    let ran = bench.run(&format!("inject p.toml w.toml --json {flags}"));
    let result = serde_json::from_str(&ran.stdout).expect(&ran.stderr);
    (ran, result)
}

fn refuted(result: &Value) -> Vec<String> {
    let all = result["refutations"].as_array().unwrap().iter();
    all.map(|it| format!("{} {}", it["scope"], it["name"]).replace('"', "")).collect()
}

/// A copy passes every error on, whatever the workload says of it.
fn understated(chance: f64) -> Workbench {
    let reads = format!("reads.table.corrupt.out = {chance}, function");
    Workbench::new(&COPY.replace("function", &reads))
}

#[test]
fn a_refuted_bound_is_reported_and_fails_any_budget() {
    let bench = understated(0.5);
    for effort in ["--exhaustive", "--runs 500"] {
        let (ran, result) = judged(&bench, effort);
        assert_eq!(
            (ran.status, refuted(&result)),
            (0, vec!["mission null".into(), "object table".into()])
        );
        assert!(ran.stderr.contains("BOUND REFUTED for object `table`"), "{}", ran.stderr);
        assert_close(&result["refutations"][1]["bound"], 4.0 * BYTE * 0.5);
        let (ran, result) = judged(&bench, &format!("{effort} --max-fit 100"));
        assert_eq!((ran.status, &result["budgets"][0]["verdict"]), (1, &"not_shown".into()));
    }
    assert!(
        bench
            .run("inject p.toml w.toml --runs 500")
            .stdout
            .contains("BOUND REFUTED for the mission")
    );
}

/// The stated probability is the true one, so the bound lies in the middle of the measurements.
#[test]
fn chance_alone_refutes_no_bound() {
    let bench = Workbench::new(
        "modes.m.period = '1 us'
         objects.table.size = 8
         tasks.use = { cycles = 10, consumes.table = 'start', reads.table.fail = 0.3 }",
    );
    for (seed, effort) in (0..40).zip(["--runs 3", "--runs 300", "--exhaustive"].iter().cycle()) {
        let (_, result) = judged(&bench, &format!("{effort} --seed {seed}"));
        assert_eq!(refuted(&result), [""; 0], "{effort} --seed {seed}");
    }
}

/// Parity raises its alarm for the unread half of the word too, which the two book differently.
#[test]
fn objects_that_share_a_code_word_are_not_compared() {
    let bench = Workbench::new(
        "modes.m.period = '1 us'
         objects.first = { base = 0x1000, size = 1 }
         objects.rest = { base = 0x1001, size = 3 }
         tasks.use = { cycles = 10, consumes = { first = 'start', rest = 'start' } }",
    );
    let bench = bench.edit("p.toml", "size = 128", "size = 128, protection = 'parity'");
    assert_eq!(refuted(&judged(&bench, "--exhaustive").1), [""; 0]);
}

#[test]
fn a_budget_is_met_exceeded_or_not_shown() {
    let verdict = |bench: &Workbench, flags: &str| {
        let (ran, result) = judged(bench, flags);
        (ran.status, result["budgets"][0]["verdict"].as_str().unwrap().to_owned())
    };
    // The true rate is 1.49 × 4 / 128 = 0.0466 FIT.
    let bench = understated(1.0);
    assert_eq!(verdict(&bench, "--exhaustive --max-fit 0.047"), (0, "met".into()));
    assert_eq!(verdict(&bench, "--exhaustive --max-fit 0.046"), (1, "exceeded".into()));
    // A code corrects every run, but ten runs do not show that it always does.
    let coded = bench.edit("p.toml", "size = 128", "size = 128, protection = 'secded'");
    assert_eq!(verdict(&coded, "--runs 10 --max-fit 0.001"), (1, "not_shown".into()));
    assert_eq!(verdict(&coded, "--runs 1000 --max-fit 0.001"), (0, "met".into()));
    for flags in ["--faults stuck-at", "--only memory"] {
        coded.run(&format!("inject p.toml w.toml --max-fit 1 {flags}")).is_refusal(&["all upsets"]);
    }
}

#[test]
fn errors_that_are_still_unread_count_against_the_budget() {
    let (_, result) = judged(&Workbench::new(CHAIN), "--exhaustive --max-fit 1");
    let (budget, outcomes) = (&result["budgets"][0], &result["measured"]["outcomes"]);
    let [sdc, unread] = ["sdc", "unread"].map(|name| outcomes[name]["fit"].as_f64().unwrap());
    // The lowest 7 bits of the table are lost, and the lowest 3 of the gain, which is used twice.
    assert_close(&budget["unread"], 10.0 / 8.0 * BYTE);
    assert_close(&budget["at_most"], sdc + unread);
}

#[test]
fn a_goal_counts_only_its_own_outputs_also_from_a_log() {
    let bench = Workbench::new(TWO_OUTPUTS);
    for _ in 0..2 {
        let (ran, result) = judged(&bench, "--exhaustive --log runs.log");
        assert_eq!((ran.status, &result["budgets"][0]["goal"]), (0, &"stop".into()));
        // `brake` is written at 980 ns.
        assert_close(&result["budgets"][0]["at_most"], 4.0 * BYTE * 1.02);
    }
    let (ran, result) = judged(&bench.edit("w.toml", "0.04 FIT", "0.03 FIT"), "--exhaustive");
    assert_eq!((ran.status, &result["budgets"][0]["verdict"]), (1, &"exceeded".into()));
}

#[test]
fn a_detection_that_is_handled_in_time_does_not_violate_the_goal() {
    let bench =
        Workbench::new(&format!("{TWO_OUTPUTS}\nhandling_time = '2 ms'\nreaction_time = '1 ms'"))
            .edit("p.toml", "size = 128", "size = 128, protection = 'parity'");
    let (ran, result) = judged(&bench, "--exhaustive");
    assert_eq!((ran.status, &result["budgets"][0]["at_most"]), (0, &0.0.into()));
    let (ran, result) = judged(&bench.edit("w.toml", "'1 ms'", "'3 ms'"), "--exhaustive");
    assert_eq!((ran.status, &result["budgets"][0]["verdict"]), (1, &"exceeded".into()));
}
