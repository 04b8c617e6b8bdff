//! The examples' predictions and bounds beside injection, with another seed than their
//! probabilities were measured with. The radio's modes are also tried on other input data.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::{Target, report};

const OTHER_INPUT: [(&str, &str); 4] = [
    (r#"["440 Hz", "550 Hz", "660 Hz"]"#, r#"["310 Hz", "1270 Hz"]"#),
    (r#"["400 Hz", "600 Hz"]"#, r#"["250 Hz", "950 Hz", "1400 Hz"]"#),
    (r#"["880 Hz"]"#, r#"["520 Hz"]"#),
    ("noise = 0.01\n", "noise = 0.03\nseed = 7\n"),
];

/// Each example, with the runs of its campaigns.
const EXAMPLES: [(&str, &str); 2] = [("car-radio", "6000"), ("driver-assist", "20000")];
/// An object is compared if it has this share of the car radio's FIT.
const LARGE_SHARE: f64 = 0.05;

fn derate(command: &str, files: [&Path; 2], flags: &[&str]) -> Value {
    let mut derate = Command::new(env!("CARGO_BIN_EXE_derate"));
    derate.arg(command).args(files).arg("--json").args(flags);
    serde_json::from_slice(&derate.output().unwrap().stdout).unwrap()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn describe(measured: &Value) -> String {
    let [fit, low, high] = ["fit", "low", "high"].map(|key| number(&measured[key]));
    format!("{fit:.4} FIT ({low:.4} to {high:.4}, {} runs)", measured["runs"])
}

/// Reports the prediction of a mission or an object.
fn compare(what: &str, result: &Value) {
    let [predicted, fit] = ["predicted", "measured"].map(|key| number(&result[key]["fit"]));
    report(
        &format!("FIT of {what} against injection, the larger over the less"),
        &format!("{predicted:.4} FIT"),
        &describe(&result["measured"]),
        (predicted / fit).max(fit / predicted),
        Target::AtMost(1.25),
    );
}

fn compare_bound(what: &str, result: &Value) {
    assert_eq!(result["refutations"], Value::Array(Vec::new()), "{what}");
    let (bound, measured) = (number(&result["bound"]), &result["measured"]);
    let (what, ratio) =
        (format!("Bound of {what} over injection"), bound / number(&measured["fit"]));
    report(&what, &format!("{bound:.4} FIT"), &describe(measured), ratio, Target::AtMost(1.3));
}

fn with_other_input(root: &Path, folder: &Path) {
    let (measured, workload) = ("measured/car-radio.toml", folder.join("car-radio.toml"));
    fs::create_dir(folder.join("measured")).unwrap();
    fs::copy(root.join("workloads").join(measured), folder.join(measured)).unwrap();
    let shipped = fs::read_to_string(root.join("workloads/car-radio.toml")).unwrap();
    let other = OTHER_INPUT.iter().fold(shipped.clone(), |text, (a, b)| text.replace(a, b));
    assert_ne!(other, shipped, "the input data is unchanged");
    fs::write(&workload, other).unwrap();
    let platform = root.join("platforms/car-radio.toml");
    for mode in ["fm", "am"] {
        let flags = ["--mode", mode, "--seed", "1", "--margin", "10%"];
        let what = format!("the radio's mode `{mode}` with other input");
        compare(&what, &derate("inject", [&platform, &workload], &flags));
    }
}

fn as_shipped(root: &Path, folder: &Path) {
    for (example, runs) in EXAMPLES {
        let [platform, workload] =
            ["platforms", "workloads"].map(|it| root.join(format!("{it}/{example}.toml")));
        let flags = ["--seed", "1", "--runs", runs];
        let result = derate("inject", [&platform, &workload], &flags);
        compare(&format!("`{example}`"), &result);
        compare_bound(&format!("`{example}`"), &result);
        let least = LARGE_SHARE * number(&result["measured"]["fit"]);
        let objects =
            result["objects"].as_array().unwrap().iter().filter(|_| example == "car-radio");
        for object in objects.filter(|it| number(&it["measured"]["fit"]) >= least) {
            compare(&format!("the radio's `{}`", object["name"].as_str().unwrap()), object);
        }

        let (front, protected) =
            (derate("explore", [&platform, &workload], &[]), folder.join("knee.toml"));
        let cost = front["front"][number(&front["knee"]) as usize]["cost"].to_string();
        let choice = ["--max-cost", &cost, "--platform-out", protected.to_str().unwrap()];
        derate("explore", [&platform, &workload], &choice);
        let result = derate("inject", [&protected, &workload], &flags);
        compare_bound(&format!("`{example}` with the knee's ECC"), &result);
    }
}

pub fn run() {
    let (root, folder) = (Path::new(env!("CARGO_MANIFEST_DIR")), tempfile::tempdir().unwrap());
    as_shipped(root, folder.path());
    with_other_input(root, folder.path());
}
