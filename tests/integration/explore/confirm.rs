//! `explore --confirm`: injection has the last word on a design.

use serde_json::Value;

use super::assert_near;
use crate::workbench::Workbench;

/// Two tables are copied to a port that is immune, so each wrong bit in them is sdc: 0.25 FIT in
/// `large`, and 0.125 FIT in `small`. The workload claims that only this share of `large`'s is.
fn two_tables(claimed: f64) -> Workbench {
    let bench = Workbench::new(&format!(
        "objects.large = {{ memory = 'sram', size = 32 }}
         objects.small = {{ memory = 'sram', size = 16 }}
         objects.left = {{ memory = 'port', size = 32, output = true }}
         objects.right = {{ memory = 'port', size = 16, output = true }}
         tasks.a.function.copy = {{ input = 'large', output = 'left' }}
         tasks.b.function.copy = {{ input = 'small', output = 'right' }}
         tasks.a.reads.large.corrupt.left = {claimed}
         modes.m.period = '10 us'\n"
    ));
    bench.add("p.toml", "memories.port = { base = 0, size = 64, immune = true }")
}

/// The cost of each design that was injected into, and whether it was confirmed.
fn tried(result: &Value) -> Vec<(f64, bool)> {
    let all = result["injections"].as_array().unwrap().iter();
    all.map(|it| (it["cost"].as_f64().unwrap(), it["met"] == true)).collect()
}

#[test]
fn a_design_whose_probabilities_are_true_is_confirmed_at_once() {
    for scope in ["", "--worst-mode"] {
        let flags = format!("--by object --target-fit 0.3 --confirm {scope}");
        let result = two_tables(1.0).explore(&flags);
        assert_eq!(tried(&result), [(28.0, true)]);
        assert_near(&result["injections"][0]["fit"], 0.25);
        let (_, text) = two_tables(1.0).summary(&flags);
        assert!(text.contains("Injection confirms the design of 28 bits"), "{text}");
    }
}

#[test]
fn a_false_probability_moves_the_choice_along_the_front() {
    let (bench, flags) = (two_tables(0.01), "--by object --target-fit 0.2");
    assert_eq!(bench.explore(flags)["chosen"]["cost"], 0.0);
    let result = bench.explore(&format!("{flags} --confirm --platform-out d.toml"));
    // By the claim, protecting `large` alone is dearer and worse than protecting `small`.
    assert_eq!(tried(&result), [(0.0, false), (28.0, false), (84.0, true)]);
    assert_near(&result["injections"][0]["fit"], 0.375);
    assert_eq!(result["chosen"]["cost"], 84.0);
    assert_eq!(bench.run("inject d.toml w.toml --exhaustive --max-fit 0.2").status, 0);
}

#[test]
fn a_budget_is_not_met_if_injection_rules_out_every_design() {
    let (bench, flags) = (two_tables(0.01), "--target-fit 0.2 --confirm");
    let (status, text) =
        bench.summary(&format!("{flags} --by object --pin large=none --platform-out d.toml"));
    assert!(status == 1 && text.starts_with("No design meets the budget"), "{text}");
    assert!(text.contains("Budget EXCEEDED") && text.contains("REFUTES A BOUND"), "{text}");
    assert!(!bench.path("d.toml").exists());
    assert_eq!(bench.summary(&format!("{flags} --place")).0, 1);
    assert_eq!(bench.summary(&format!("{flags} --sweep --schemes none")).0, 1);
}

#[test]
fn a_sweep_passes_over_the_configurations_that_injection_rules_out() {
    let result = two_tables(0.01).explore("--sweep --target-fit 0.2 --confirm");
    assert_eq!(tried(&result), [(0.0, false), (224.0, true)]);
    assert_eq!(result["best"], 1);
}

#[test]
fn the_design_that_is_chosen_for_the_car_radio_holds_against_injection() {
    let radio = Workbench::example("car-radio");
    let files = "--platform-out d.toml --workload-out e.toml";
    radio.explore(&format!("--by object --target-fit 2.2 {files}"));
    // Too few runs to confirm the target, but enough to refute it at 2.6 FIT.
    let found = radio.run("inject d.toml e.toml --runs 4000 --seed 7 --json").json();
    assert!(found["measured"]["low"].as_f64() < Some(2.2), "{}", found["measured"]);
}
