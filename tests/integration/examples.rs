//! The examples that ship, and the files that describe their format.

use std::f64::consts::TAU;

use serde_json::Value;

use crate::workbench::{Workbench, named, shipped, warnings};

const EXAMPLES: [&str; 2] = ["car-radio", "driver-assist"];

#[test]
fn every_example_is_listed_here() {
    for folder in ["platforms", "workloads", "workloads/measured"] {
        let files = std::fs::read_dir(format!("{}/{folder}", env!("CARGO_MANIFEST_DIR"))).unwrap();
        assert_eq!(
            files.filter(|file| file.as_ref().unwrap().path().is_file()).count(),
            EXAMPLES.len()
        );
    }
}

#[test]
fn the_examples_run_without_a_warning_or_a_missing_probability_and_reopen_from_their_ledgers() {
    for example in EXAMPLES {
        let bench = Workbench::example(example);
        let result = bench.analyze("--ledger-out saved");
        assert_eq!(warnings(&result), [""; 0]);
        assert_eq!(result["mission"]["assumed_fit"], 0.0);
        assert!(result["assumptions"].to_string().contains("example only"));
        assert_eq!(result, bench.analyze("--ledger saved --threads 1"));
    }
}

#[test]
fn a_kernel_run_and_the_analysis_of_its_trace_agree_exactly() {
    for (example, mode) in [("car-radio", "fm"), ("car-radio", "am"), ("driver-assist", "park")] {
        let bench = Workbench::example(example);
        let run = bench.analyze(&format!("--mode {mode} --trace-out t"));
        let replay = bench.analyze(&format!("--mode {mode} --trace t"));
        assert_eq!(run["mission"], replay["mission"]);
        let jobs = |result: &Value| {
            let jobs = named(&result["modes"], mode)["activations"].as_array().unwrap().iter();
            jobs.map(|job| ["task", "jobs", "fail", "corrupt"].map(|key| job[key].clone()))
                .collect::<Vec<_>>()
        };
        assert_eq!(jobs(&run), jobs(&replay));
    }
}

/// The share of the last 100 ms of the radio's sound that lies in each tone.
fn power_in<const N: usize>(mode: &str, tones: [f64; N]) -> [f64; N] {
    let bench = Workbench::example("car-radio");
    let ran = bench.run(&format!(
        "capture p.toml w.toml --mode {mode} --object speaker --duration 150ms --out a.wav"
    ));
    assert_eq!(ran.status, 0, "{}", ran.stderr);
    let mut wav = hound::WavReader::open(bench.path("a.wav")).unwrap();
    assert_eq!((wav.spec().sample_rate, wav.len()), (32_000, 4800));
    let samples: Vec<f64> =
        wav.samples::<i16>().skip(1600).map(|sample| sample.unwrap().into()).collect();
    let total: f64 = samples.iter().map(|sample| sample * sample).sum();
    assert!(total / 3200.0 > 2000.0f64.powi(2), "the radio is too quiet");
    tones.map(|tone| {
        let along = |wave: fn(f64) -> f64| {
            (0..)
                .zip(&samples)
                .map(|(n, x)| x * wave(TAU * tone * f64::from(n) / 32e3))
                .sum::<f64>()
        };
        (along(f64::cos).powi(2) + along(f64::sin).powi(2)) / 1600.0 / total
    })
}

#[test]
fn the_radio_plays_each_stations_tones_and_the_prompt_and_little_else() {
    let fm = power_in("fm", [440.0, 550.0, 660.0, 880.0]);
    assert!(fm.iter().all(|&share| share > 0.005) && fm.iter().sum::<f64>() > 0.999, "{fm:?}");
    let am = power_in("am", [400.0, 600.0, 880.0]);
    assert!(am.iter().all(|&share| share > 0.005) && am.iter().sum::<f64>() > 0.999, "{am:?}");
}

#[test]
fn the_schemas_are_current_accept_the_examples_and_reject_an_unknown_key() {
    for kind in ["platform", "workload"] {
        let schema = Workbench::new("").run(&format!("schema {kind}")).json();
        let stored: Value =
            serde_json::from_slice(&shipped(&format!("schemas/{kind}.json"))).unwrap();
        assert_eq!(schema, stored, "run `derate schema {kind} > schemas/{kind}.json`");
        let validator = jsonschema::validator_for(&schema).unwrap();
        for example in EXAMPLES {
            let mut file: Value =
                toml::from_slice(&shipped(&format!("{kind}s/{example}.toml"))).unwrap();
            validator.validate(&file).unwrap();
            file["colour"] = "red".into();
            assert!(!validator.is_valid(&file));
        }
    }
}

#[test]
fn the_cached_example_needs_parity_if_it_writes_through_and_secded_if_it_writes_back() {
    let [platform, workload] =
        ["platforms", "workloads"].map(|folder| shipped(&format!("{folder}/caches/engine.toml")));
    let bench = Workbench::new("").with("p.toml", platform).with("w.toml", workload);
    let flags = "--goal torque --schemes none,parity,secded --write-policies --json";
    let found = bench.run(&format!("explore p.toml w.toml {flags}")).json();
    assert_eq!(found["budget"]["met"], true);
    assert_eq!(warnings(&found), [""; 0]);
    let sets = found["write_policies"].as_array().unwrap().iter();
    let codes = Vec::from_iter(sets.map(|set| [&set["write"]["l1"], &set["design"]["l1.data"]]));
    assert_eq!(codes, [["back", "secded"], ["through", "parity"]]);
}
