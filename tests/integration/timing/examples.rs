//! The examples that ship, against the values in the literature and those worked from its formulas.

use serde_json::Value;

use super::{assert_near, example, list, number, task, timing};
use crate::workbench::{Workbench, assert_close, named, shipped};

const EXAMPLES: [&str; 5] = ["brake", "budgets", "exposure", "schemes", "spectrum"];

#[test]
fn every_example_is_listed_here_and_fits_its_schema() {
    for kind in ["platform", "workload"] {
        let folder = format!("{}/{kind}s/timing", env!("CARGO_MANIFEST_DIR"));
        assert_eq!(std::fs::read_dir(folder).unwrap().count(), EXAMPLES.len());
        let schema = Workbench::new("").run(&format!("schema {kind}")).json();
        let validator = jsonschema::validator_for(&schema).unwrap();
        for name in EXAMPLES {
            let file: Value =
                toml::from_slice(&shipped(&format!("{kind}s/timing/{name}.toml"))).unwrap();
            validator.validate(&file).unwrap();
        }
    }
}

#[test]
fn a_preempted_task_is_exposed_for_longer() {
    let result = timing(&example("exposure"), "");
    for (name, expected) in [
        ("fast", [0.3, 5.625261e-14, 7.595866e-15, 6.384847e-14, 4.597079e-6]),
        ("slow", [0.6, 2.250104e-13, 8.680990e-15, 2.336914e-13, 8.412856e-6]),
    ] {
        let paths =
            ["/active_share", "/exposure/active", "/exposure/idle", "/job/failure", "/per_hour"];
        for (path, expected) in paths.into_iter().zip(expected) {
            assert_near(task(&result, name)["worst"].pointer(path).unwrap(), expected, 3e-7);
        }
    }
    let alone = &result["modes"][1]["tasks"][0]["worst"];
    assert_close(&alone["active_share"], 0.45);
    assert_near(&alone["per_hour"], 6.504969e-6, 3e-7);
    assert_near(&result["modes"][0]["processors"][0]["upset_per_cycle"], 2.7777792e-16, 3e-8);
}

#[test]
fn requirements_become_re_executions_by_either_rule() {
    for (rule, expected, load) in [("per-job", [1, 1, 1, 0], 1.2), ("hourly", [2, 2, 1, 0], 1.475)]
    {
        let result = timing(&example("budgets"), &format!("--search retries --rule {rule}"));
        let mode = &result["retries"]["designs"][0]["modes"][0];
        let retries = list(&mode["tasks"]).iter().map(|task| task["retries"].as_u64().unwrap_or(0));
        assert_eq!(
            (Vec::from_iter(retries), &result["retries"]["proven"]),
            (expected.into(), &true.into())
        );
        assert_close(&mode["processors"][0]["load"], 0.725);
        assert_close(&mode["processors"][0]["load_with_every_retry"], load);
        assert_eq!(result["warnings"].to_string().contains("as published"), rule == "hourly");
    }
}

#[test]
fn the_schemes_have_their_closed_forms() {
    let result = timing(&example("schemes"), "--search checkpoints");
    assert_near(&task(&result, "plain")["worst"]["job"]["error"], 0.0951625820, 1e-9);
    let voted = task(&result, "voted");
    assert_near(&voted["worst"]["job"]["error"], 0.0254441821, 3e-9);
    assert_close(&voted["worst"]["mean_seconds"], 0.101);
    assert_close(&voted["area_um2"], 3.1e6);
    assert_close(&voted["worst"]["energy_joules"], 0.31 * 0.101);

    let saved = &task(&result, "saved")["worst"];
    assert_near(&saved["mean_seconds"], 0.1418108467, 1e-9);
    let by_then = list(&saved["completion"]).iter().rfind(|step| number(&step["seconds"]) <= 0.17);
    assert_near(&by_then.unwrap()["done"], 0.8733780944, 1e-9);
    assert_near(&saved["job"]["late"], 1.0 - 0.8733780944, 1e-9);
    let best = named(&result["checkpoints"]["designs"][0]["modes"][0]["tasks"], "saved");
    assert_eq!(best["checkpoints"], 6);
    assert_near(&best["worst"]["mean_seconds"], 0.1374005, 5e-7);
}

#[test]
fn tasks_in_sequence_convolve_their_times_and_compose_their_errors() {
    let graph = timing(&example("schemes"), "")["modes"][0]["graphs"][0].take();
    let [p, q] = [0.1f64, 0.2].map(|errors| 1.0 - (-errors).exp());
    assert_close(&graph["error"], 1.0 - (1.0 - p * p) * (1.0 - q * q));
    let expected =
        [(0.03, (1.0 - p) * (1.0 - q)), (0.04, 1.0 - q), (0.05, 1.0 - p * q), (0.06, 1.0)];
    assert_eq!(list(&graph["completion"]).len(), expected.len());
    for (step, (seconds, done)) in list(&graph["completion"]).iter().zip(expected) {
        assert_close(&step["seconds"], seconds);
        assert_close(&step["done"], done);
    }
}

#[test]
fn without_mitigation_the_radio_fails_as_often_as_analyze_says_and_keeps_within_its_bounds() {
    let bench = Workbench::example("car-radio");
    let (result, analysis) = (timing(&bench, ""), bench.analyze(""));
    let fit = &analysis["mission"]["fit"];
    assert_eq!(result["met"], true);
    assert_near(
        &result["application"]["average_fit"],
        number(&fit["failure"]) + number(&fit["sdc"]),
        1e-9,
    );
    assert_near(
        &result["application"]["bound"],
        number(&analysis["mission"]["bound"]) * 1.0001,
        1e-4,
    );
    for task in list(&result["modes"]).iter().flat_map(|mode| list(&mode["tasks"])) {
        assert!(
            number(&task["simulated_response_seconds"])
                <= number(&task["worst"]["response_seconds"])
        );
    }
}

#[test]
fn the_brake_gets_a_change_that_meets_its_budgets_on_one_screen() {
    let bench = example("brake");
    let ran = bench.run("timing p.toml w.toml");
    assert!(
        ran.stdout.starts_with("NOT MET: one requirement\n- task `pedal` fails"),
        "{}",
        ran.stdout
    );
    assert!(ran.stdout.contains("Slowing down costs reliability"), "{}", ran.stdout);
    assert!(
        ran.stdout.lines().count() <= 40
            && ran.stdout.lines().all(|line| line.chars().count() <= 80)
    );
    let found = timing(&bench, "")["cheapest"].take();
    let [change] = list(&found["designs"][0]["changes"]) else { panic!("{found}") };
    let keys = ["mitigation", "retries", "checkpoints", "point"].into_iter();
    let keys =
        keys.filter(|key| !change[key].is_null()).map(|key| format!(", {key} = {}", change[key]));
    let changed = format!("max_rate = \"5 FIT\"{} }}", keys.collect::<String>());
    let bench = bench.edit("w.toml", "max_rate = \"5 FIT\" }", &changed);
    assert_eq!((&found["proven"], &timing(&bench, "")["met"]), (&true.into(), &true.into()));
}

#[test]
fn the_page_has_the_schedule_the_curves_and_the_front_and_keeps_names_as_text() {
    let bench = example("brake").edit("w.toml", "[tasks.bus]", "[tasks.'<b>&']");
    let flags = "--search-limit 3000000 --html page.html --threads";
    assert_eq!(timing(&bench, &format!("{flags} 1")), timing(&bench, &format!("{flags} 3")));
    let page = String::from_utf8(bench.read("page.html")).unwrap();
    for part in [
        "<rect class=\"exposed\"",
        "Probability of not being done",
        "Mean power of the jobs",
        "&#60;b&#62;&#38;",
    ] {
        assert!(page.contains(part), "no {part}");
    }
    assert!(!page.contains("<b>") && !page.contains("NaN"));
}
