//! The control unit that ships, whose hardened build has four safety mechanisms.

use serde_json::Value;

use super::number;
use crate::workbench::{Workbench, named, shipped};

fn hardened() -> Workbench {
    let file = |name: &str| shipped(&format!("workloads/firmware/ecu-{name}"));
    let bench = Workbench::new("").with("p.toml", file("platform.toml"));
    bench.with("ecu-hardened.elf", file("hardened.elf")).with("w.toml", file("hardened.toml"))
}

#[track_caller]
fn assert_within_a_quarter(predicted: &Value, measured: &Value, what: &str) {
    let [fit, low, high] = ["fit", "low", "high"].map(|key| number(&measured[key]));
    let (predicted, ratio) = (number(predicted), number(predicted) / fit);
    println!("{what}: {predicted:.4} FIT / {fit:.4} FIT ({low:.4} to {high:.4}) = {ratio:.2}");
    assert!((0.8..=1.25).contains(&ratio), "{what}: {predicted} FIT against {fit} FIT");
}

#[test]
fn a_table_that_its_intervals_make_too_wide_keeps_its_names() {
    let bench = hardened();
    bench.run("analyze p.toml w.toml --json --out before.json");
    bench.run("inject p.toml w.toml --runs 60 --probabilities-out m.toml");
    let bench = bench.edit("w.toml", "format = 1", "format = 1\ninclude = ['m.toml']");
    bench.run("analyze p.toml w.toml --json --out after.json");
    let text = bench.run("diff before.json after.json").stdout;
    let row = text.lines().find(|line| line.starts_with("stack:monitor "));
    assert!(row.is_some_and(|row| row.chars().count() > 80), "{text}");
}

/// The rarest mechanism fires in about one run of a hundred, so fewer runs would compare noise.
#[test]
#[ignore = "takes three minutes of CPU time"]
fn for_each_mechanism_the_prediction_is_within_a_quarter_of_another_campaign() {
    let bench = hardened();
    let first = bench.run("inject p.toml w.toml --seed 0 --runs 4000 --probabilities-out m.toml");
    // With no probabilities yet, the bound is over the goal's budget.
    assert_eq!(first.status, 1, "{}", first.stderr);
    let bench = bench.edit("w.toml", "format = 1", "format = 1\ninclude = ['m.toml']");
    let predicted = bench.analyze("");
    let measured = bench.run("inject p.toml w.toml --seed 1 --runs 24000 --json").json();
    assert_eq!(measured["refutations"], serde_json::json!([]));
    let residual = &measured["residuals"][0]["measured"];
    assert_within_a_quarter(&predicted["goals"][0]["residual"], residual, "residual");
    for name in ["crc", "copy", "exception", "watchdog"] {
        let [predicted, measured] =
            [&predicted, &measured].map(|it| named(&it["mechanisms"], name));
        let what = format!("detected by {name}");
        assert_within_a_quarter(&predicted["detected"], &measured["detected"], &what);
        assert_within_a_quarter(
            &predicted["coverage"][0]["residual_without"],
            &measured["goals"][0]["residual_without"],
            &format!("residual without {name}"),
        );
    }
}
