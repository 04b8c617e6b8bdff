//! Spare units, against published latencies, closed forms, hand calculations and Storm.

mod chains;
mod graphs;
#[path = "../oracle/wearing.rs"]
mod wearing;

use serde_json::{Value, json};

use crate::workbench::{Ran, Workbench, assert_close, named, shipped, warnings};

fn filter() -> Workbench {
    let bench = Workbench::new("").with("p.toml", shipped("platforms/spares/fir.toml"));
    bench.with("w.toml", shipped("workloads/spares/fir.toml"))
}

fn run(bench: &Workbench, flags: &str) -> Ran {
    bench.run(&format!("spares p.toml w.toml {flags}"))
}

fn spares(bench: &Workbench, flags: &str) -> Value {
    run(bench, &format!("--json {flags}")).json()
}

#[track_caller]
fn state<'a>(list: &'a Value, units: &[u32]) -> &'a Value {
    list["states"].as_array().unwrap().iter().find(|state| state["units"] == json!(units)).unwrap()
}

/// Optimal latencies of the filter, from an integer program; by adders, multipliers, flexible units.
const LATENCIES: [([u32; 3], f64); 13] = [
    ([2, 2, 1], 9.0),
    ([1, 2, 1], 9.0),
    ([2, 1, 1], 9.0),
    ([0, 2, 1], 15.0),
    ([1, 2, 0], 15.0),
    ([1, 1, 1], 9.0),
    ([2, 1, 0], 10.0),
    ([2, 0, 1], 10.0),
    ([0, 1, 1], 15.0),
    ([1, 1, 0], 15.0),
    ([1, 0, 1], 12.0),
    ([0, 0, 1], 23.0),
    ([2, 2, 0], 9.0),
];

/// That so many of `all` units work after 10,000 h.
fn binomial(working: u32, all: u32, fit: f64) -> f64 {
    let ways: f64 = (0..working).map(|k| f64::from(all - k) / f64::from(k + 1)).product();
    let x = fit * 1e-9 * 1e4;
    ways * (-x * f64::from(working)).exp() * (-(-x).exp_m1()).powi((all - working) as i32)
}

#[test]
fn the_filter_has_the_thirteen_optimal_latencies() {
    let result = spares(&filter(), "");
    for (units, latency) in LATENCIES {
        let state = state(&result, &units);
        assert_eq!((&state["latency"], &state["optimal"]), (&json!(latency), &json!(true)));
        assert_close(&state["reward"], 9.0 / latency);
    }
    assert_eq!(warnings(&result), [""; 0]);
}

#[test]
fn hot_units_give_a_product_of_binomials_and_a_deadline_fails_the_slow_states() {
    for (flags, deadline) in [("", 99.0), ("--deadline 120ns", 12.0)] {
        let result = spares(&filter(), flags);
        let (design, mut reliability, mut performability) =
            (named(&result["designs"], "221"), 0.0, 0.0);
        for (units, latency) in LATENCIES.into_iter().filter(|it| it.1 <= deadline) {
            let [adders, multipliers, flexible] = units;
            let chance = binomial(adders, 2, 1306.0)
                * binomial(multipliers, 2, 7150.0)
                * binomial(flexible, 1, 7260.0);
            assert_close(&state(design, &units)["probability"], chance);
            (reliability, performability) =
                (reliability + chance, performability + chance * 9.0 / latency);
        }
        assert_close(&design["reliability"], reliability);
        assert_close(&design["failure_probability"], 1.0 - reliability);
        assert_close(&design["performability"], performability);
        assert_close(&design["merit"], performability * 25368.0 / 24172.0);
    }
}

#[test]
fn the_users_weights_choose_the_best_design() {
    let weighted = |weights: &str| {
        let weights = format!("[spares]\nweights = {weights}\n[spares.designs]");
        spares(&filter().edit("w.toml", "[spares.designs]", &weights), "")["best"].clone()
    };
    assert_eq!(weighted("{ performability = 0 }"), "111");
    assert_eq!(weighted("{ area = 0 }"), "330");
}

#[test]
fn the_front_is_that_of_every_allocation_judged_by_name() {
    let bench = filter().edit("p.toml", "count = 1", "count = 1\nmost = 1\nmost_cold = 1");
    let found = spares(&bench, "--max-area 26000um2");
    assert_eq!(found, spares(&bench, "--max-area 26000um2 --threads 1"));
    let mut all = "[spares.designs]\n".to_owned();
    for (a, m) in (0..=4).flat_map(|adders| (0..=4).map(move |multipliers| (adders, multipliers))) {
        for (count, cold) in [(0, 0), (1, 0), (1, 1)] {
            if a * 1306 + m * 7150 + (count + cold) * 7260 <= 26000 {
                all += &format!("n{a}{m}{count}{cold} = {{ adder = {a}, multiplier = {m}, ");
                all += &format!("flexible = {{ count = {count}, cold = {cold} }} }}\n");
            }
        }
    }
    assert_eq!(found["search"]["allocations"], all.lines().count() - 1);
    let each = spares(&bench.edit("w.toml", "[spares.designs]\n", &all), "");
    let point = |design: &Value| {
        ["area_um2", "mean_performability"].map(|key| design[key].as_f64().unwrap())
    };
    let points = Vec::from_iter(each["designs"].as_array().unwrap().iter().map(point));
    let beaten =
        |own: &[f64; 2]| points.iter().any(|it| it != own && it[0] <= own[0] && it[1] >= own[1]);
    let mut front = Vec::from_iter(points.iter().copied().filter(|it| it[1] > 0.0 && !beaten(it)));
    front.sort_by(|one, other| one[0].total_cmp(&other[0]));
    front.dedup();
    let names = found["front"].as_array().unwrap().iter();
    let listed = names.map(|name| point(named(&found["designs"], name.as_str().unwrap())));
    assert_eq!(Vec::from_iter(listed), front);
}

#[test]
fn a_budget_or_a_deadline_that_nothing_meets_is_exit_status_one() {
    for (flags, words) in
        [("--max-area 7000um2", "None of the"), ("--deadline 80ns", "No design meets")]
    {
        let ran = run(&filter(), flags);
        assert!(ran.status == 1 && ran.stdout.contains(words), "{}{}", ran.stdout, ran.stderr);
    }
}

#[test]
fn a_slow_state_that_cannot_be_proven_gives_its_bound() {
    let bench = filter().edit(
        "p.toml",
        "add = \"1 cycle\", multiply = \"1",
        "add = \"2 cycles\", multiply = \"3",
    );
    let (quick, proven) = (spares(&bench, "--work-limit 1"), spares(&bench, ""));
    assert!(
        warnings(&quick).contains(&"not_optimal") && !warnings(&proven).contains(&"not_optimal")
    );
    for (quick, proven) in
        quick["states"].as_array().unwrap().iter().zip(proven["states"].as_array().unwrap())
    {
        let [low, best, high] =
            [&quick["latency_bound"], &proven["latency"], &quick["latency"]].map(|it| it.as_f64());
        assert!(low <= best && best <= high && quick["optimal"] == (low == high));
    }
}

#[test]
fn the_driver_assistance_soc_runs_on_without_its_accelerator() {
    let result = spares(&Workbench::example("driver-assist"), "");
    let [whole, left] = [[1, 1, 1, 1], [1, 1, 0, 1]].map(|units| state(&result, &units));
    // The tracker and the planner alone take 1.4 million cycles in a row.
    assert!(whole["latency"].as_f64() > Some(1.4e6));
    assert!(left["latency"].as_f64() > whole["latency"].as_f64() && left["reward"] != 0.0);
    assert_eq!(warnings(&result), [""; 0]);
}

pub fn page(bench: &Workbench, flags: &str) -> String {
    run(bench, &format!("--json --html page.html {flags}")).json();
    String::from_utf8(bench.read("page.html")).unwrap()
}

pub fn hostile_filter() -> Workbench {
    filter().edit("w.toml", "221 =", "'<b>' =")
}

#[test]
fn the_page_has_a_curve_and_a_diagram_for_each_design_and_keeps_names_as_text() {
    let page = page(&hostile_filter(), "");
    assert_eq!(page.matches("class=\"curve ").count(), 2 * 6 + 1);
    assert_eq!(page.matches("<svg class=\"states\"").count(), 6);
    assert!(!page.contains("<b>") && page.contains("example only"));
}
