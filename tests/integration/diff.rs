//! What moved the FIT, against hand calculations.

use serde_json::Value;

use crate::workbench::{Workbench, assert_close, named, shipped, warnings};

/// A buffer of 0.25 FIT that is live for 40 % of one mode and 80 % of the other, and fails half the
/// time: 0.25 × (0.75 × 0.4 + 0.25 × 0.8) × 0.5 = 0.0625 FIT.
fn two_modes() -> Workbench {
    let workload = r#"
        objects.buffer = { base = 0x1000, size = 32 }
        tasks.user.reads.buffer.fail = 0.5
        modes.a = { share = 0.75, period = "1 us", trace = "a.csv" }
        modes.b = { share = 0.25, period = "1 us", trace = "b.csv" }
    "#;
    Workbench::new(workload)
        .with_trace("a.csv", "100,W,0x1000,32,maker 500,R,0x1000,32,user")
        .with_trace("b.csv", "100,W,0x1000,32,maker 900,R,0x1000,32,user")
}

/// Saves the results before and after these edits, each a file's name and what to replace by what.
fn edited(edits: &[[&str; 3]]) -> Workbench {
    let save = |bench: Workbench, name| {
        let result = bench.analyze("").to_string();
        bench.with(name, result)
    };
    let bench = save(two_modes(), "1.json");
    save(edits.iter().fold(bench, |bench, [file, from, to]| bench.edit(file, from, to)), "2.json")
}

#[track_caller]
fn assert_causes(bench: &Workbench, flags: &str, expected: [f64; 4]) -> Value {
    let diff = bench.run(&format!("diff 1.json 2.json --json {flags}")).json();
    for (cause, expected) in ["shares", "ser", "live_data", "harm"].into_iter().zip(expected) {
        assert_close(&diff["mission"]["causes"][cause], expected);
    }
    assert_close(&diff["mission"]["fit"]["change"], expected.iter().sum());
    diff
}

const SER: [&str; 3] = ["p.toml", "1024 FIT", "3072 FIT"];
const FAIL: [&str; 3] = ["w.toml", "fail = 0.5", "fail = 0.1"];

#[test]
fn a_single_edit_is_put_down_to_its_own_cause() {
    assert_causes(&edited(&[SER]), "", [0.0, 0.125, 0.0, 0.0]);
    assert_causes(&edited(&[FAIL]), "", [0.0, 0.0, 0.0, -0.05]);
    assert_causes(&edited(&[["a.csv", "500,", "300,"]]), "", [0.0, 0.0, -0.01875, 0.0]);
    let shares = [["w.toml", "0.25", "0.5"], ["w.toml", "0.75", "0.5"]];
    let diff = assert_causes(&edited(&shares), "", [0.0125, 0.0, 0.0, 0.0]);
    assert_close(&named(&diff["modes"], "a")["fit"]["change"], -0.0125);
    assert_close(&named(&diff["modes"], "b")["fit"]["change"], 0.025);
}

#[test]
fn edits_that_multiply_each_get_their_mean_effect_over_every_order() {
    // In mode a, 0.05 FIT is multiplied by 3, by 0.5 and by 0.2. A factor's change meets none, either
    // or both of the others' in 2, 1, 1 and 2 of the six orders.
    let effect = |own: f64, x: f64, y: f64| 0.05 * (own - 1.0) * (2.0 + x + y + 2.0 * x * y) / 6.0;
    let expected = [0.0, effect(3.0, 0.5, 0.2), effect(0.5, 3.0, 0.2), effect(0.2, 3.0, 0.5)];
    assert_causes(&edited(&[SER, FAIL, ["a.csv", "500,", "300,"]]), "--mode a", expected);
}

#[test]
fn unused_memory_moves_nothing_and_an_alarm_in_dead_data_is_harm() {
    let larger = edited(&[["p.toml", "size = 128", "size = 256"]]);
    let diff = assert_causes(&larger, "", [0.0; 4]);
    assert_close(&diff["mission"]["raw"]["change"], 1.0);
    assert!(larger.run("diff 1.json 2.json").stdout.contains(", no change"));

    // A fast scrubber finds every upset in the 24 unused words of 33 bits.
    let guard = r#"Mbit", protection = "parity" }
        schemes.parity.scrub = "1 ms""#;
    let diff = edited(&[["p.toml", "Mbit\" }", guard]]).run("diff 1.json 2.json --json").json();
    let rest = named(&diff["objects"], "(no object)");
    assert!((rest["causes"]["harm"].as_f64().unwrap() / (24.0 * 33.0 / 1024.0) - 1.0).abs() < 1e-6);
    assert_eq!(
        (&rest["causes"]["live_data"], &diff["extra_bits"]["after"]),
        (&0.0.into(), &32.0.into())
    );
}

#[test]
fn a_renamed_object_is_shown_as_removed_and_added() {
    let bench = edited(&[["w.toml", "buffer", "queue"]]);
    let diff = bench.run("diff 1.json 2.json --json").json();
    for (name, only, change) in [("buffer", "before", -0.0625), ("queue", "after", 0.0625)] {
        assert_eq!(named(&diff["objects"], name)["only"], only);
        assert_close(&named(&diff["objects"], name)["causes"]["live_data"], change);
    }
    let text = bench.run("diff 1.json 2.json").stdout;
    assert!(text.contains("removed") && text.contains("added"), "{text}");
}

#[test]
fn the_summary_opens_with_the_change_and_names_its_chief_cause() {
    let text = edited(&[FAIL]).run("diff 1.json 2.json").stdout;
    assert!(
        text.starts_with("Mission: from 0.0625 to 0.0125 FIT, a change of -0.0500 FIT, or -80.0 %"),
        "{text}"
    );
    assert!(text.lines().any(|line| line.starts_with("buffer") && line.ends_with("harm")));
}

#[test]
fn a_change_between_estimates_has_an_interval_and_says_when_it_proves_nothing() {
    let measured = ["w.toml", "fail = 0.5", "fail = { value = 0.52, low = 0.44, high = 0.6 }"];
    let bench = edited(&[measured]);
    let fit = &bench.run("diff 1.json 2.json --json").json()["mission"]["fit"];
    assert_close(&fit["change_interval"]["low"], -0.06 * 0.125);
    assert_close(&fit["change_interval"]["high"], 0.1 * 0.125);
    assert!(bench.run("diff 1.json 2.json").stdout.contains("sampling alone"));
}

#[test]
fn one_mode_beside_a_whole_mission_draws_a_warning() {
    let bench = edited(&[]);
    let alone = bench.analyze("--mode b").to_string();
    let diff = assert_causes(&bench.with("2.json", alone), "", [0.0375, 0.0, 0.0, 0.0]);
    assert_eq!(warnings(&diff), ["other_scope"]);
}

#[test]
fn a_result_that_a_shell_saved_as_utf_16_opens() {
    let bench = edited(&[FAIL]);
    let text = String::from_utf8(bench.read("1.json")).unwrap();
    let wide =
        format!("\u{feff}{text}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    assert_causes(&bench.with("1.json", wide), "", [0.0, 0.0, 0.0, -0.05]);
}

#[test]
fn what_is_no_whole_result_is_refused() {
    let bench = edited(&[]);
    bench.run("diff 1.json p.toml").is_refusal(&["p.toml", "no JSON result", "--json"]);
    bench.run("diff 1.json 2.json --mode c").is_refusal(&["no mode `c`"]);
    let mut result = bench.analyze("");
    result["mission"]["fit"]["failure"] = 0.001.into();
    let bench = bench.with("2.json", result.to_string());
    bench.run("diff 1.json 2.json").is_refusal(&["2.json", "do not add up"]);
    bench
        .edit("1.json", "\"format\":1", "\"format\":2")
        .run("diff 1.json 1.json")
        .is_refusal(&["newer"]);
}

#[test]
fn the_causes_of_a_real_change_sum_to_it() {
    let bench = Workbench::example("car-radio");
    let before = bench.analyze("").to_string();
    let platform = String::from_utf8(shipped("platforms/car-radio.toml")).unwrap();
    let bench =
        bench.with("p.toml", platform.replace("\nser = ", "\nprotection = \"parity\"\nser = "));
    let after = bench.analyze("").to_string();
    let diff =
        bench.with("1.json", before).with("2.json", after).run("diff 1.json 2.json --json").json();
    let causes = diff["mission"]["causes"].as_object().unwrap().values();
    let sum: f64 = causes.map(|cause| cause.as_f64().unwrap()).sum();
    assert!(sum > 1.0);
    assert_close(&diff["mission"]["fit"]["change"], sum);
}
