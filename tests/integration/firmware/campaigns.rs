//! `inject` and `characterize` on firmware.

use super::image::*;
use super::{bench, number, run};
use crate::workbench::{assert_close, named};

#[test]
fn an_exhaustive_campaign_gives_the_figures_worked_by_hand() {
    let result = run(&bench(&masked_copy()), "inject --exhaustive");
    let measured = |object| &named(&result["objects"], object)["measured"];
    // A bit for one cycle of the ten is 1/80 FIT.
    assert_close(&measured("input")["fit"], 8.0 / 80.0);
    assert_close(&measured("result")["fit"], 2.0 * 32.0 / 80.0);
    assert_close(&measured("reg:t1")["fit"], (2.0 * 8.0 + 8.0 + 32.0) / 80.0);
    // Up to the last load, each of bits 8 to 31 of its address leads out of the memories.
    assert_close(&measured("reg:t0")["outcomes"]["crash"]["fit"], 7.0 * 24.0 / 80.0);
    assert_close(&result["measured"]["at_stake"], number(&result["predicted"]["fit"]));
}

#[test]
fn a_campaign_tells_a_hang_and_replays_it() {
    let image = Image::new(&[&[addi(T1, 0, 2), addi(T1, T1, -1), branch(1, T1, 0, -4)], &EXIT]);
    let (bench, flags) = (bench(&image), "inject --exhaustive --only registers --output exit-code");
    let hang = &run(&bench, flags)["examples"]["hang"];
    let story = run(&bench, &format!("{flags} --replay {hang}"));
    assert_eq!(
        [&story["outcome"], &story["object"], &story["steps"][0]["task"]],
        ["hang", "reg:t1", "main"]
    );
}

#[test]
fn results_do_not_depend_on_the_threads() {
    let bench = bench(&masked_copy());
    let [one, two] =
        [1, 2].map(|count| run(&bench, &format!("inject --runs 500 --threads {count}")));
    assert_eq!(one, two);
}

#[test]
fn a_decoder_corrects_or_detects_what_is_read() {
    let outcomes = |scheme: &str| {
        let bench =
            bench(&masked_copy()).edit("p.toml", "size = 256,", &format!("size = 256, {scheme},"));
        run(&bench, "inject --exhaustive --only memory")["measured"].clone()
    };
    // Three cycles in all, of words with 7 check bits or 1.
    let secded = outcomes("protection = 'secded'");
    assert_close(&secded["outcomes"]["corrected"]["fit"], 3.0 * 39.0 / 80.0);
    assert_eq!(secded["fit"], 0.0);
    assert_close(
        &outcomes("protection = 'parity'")["outcomes"]["detected"]["fit"],
        3.0 * 33.0 / 80.0,
    );
    // A pair that starts at a word's last cell is a single flip.
    let pairs = outcomes("protection = 'secded', strikes = [0, 1]");
    assert_close(&pairs["outcomes"]["detected"]["fit"], 3.0 * 38.0 / 80.0);
}

#[test]
fn named_outputs_stand_in_place_of_the_exit_code() {
    let result = run(&bench(&masked_copy()), "inject --exhaustive --output result");
    let fit = |object| &named(&result["objects"], object)["measured"]["fit"];
    assert_close(fit("result"), 5.0 * 32.0 / 80.0);
    assert_eq!(fit("reg:a0"), 0.0);
}

#[test]
fn every_value_of_a_streamed_output_counts() {
    let code = [lui(T0, DATA), addi(T1, 0, 5), sw(T1, T0, 0), sw(0, T0, 0)];
    let bench = bench(&Image::new(&[&code, &EXIT]).variable("port", &[0]));
    let harm = |key: &str| {
        let workload = format!("format = 1\nmodes.run.firmware.{key} = ['port']");
        std::fs::write(bench.path("w.toml"), workload).unwrap();
        number(&named(&run(&bench, "inject --exhaustive")["objects"], "reg:t1")["measured"]["fit"])
    };
    assert_eq!(harm("outputs"), 0.0);
    assert_close(&harm("each_write").into(), 4.0 / 6.0);
}

#[test]
fn measured_probabilities_bring_the_analysis_down_to_the_campaign() {
    let bench = bench(&masked_copy());
    let exact = number(&run(&bench, "inject --exhaustive")["measured"]["fit"]);
    let ran = bench.run("characterize p.toml --elf f.elf --runs 2000 --out m.toml");
    assert_eq!(ran.status, 0, "{}", ran.stderr);
    let mission =
        run(&bench.with("w.toml", "format = 1\ninclude = ['m.toml']"), "analyze")["mission"]
            .clone();
    let [low, high] = ["low", "high"].map(|end| number(&mission["interval"]["total"][end]));
    assert!(low <= exact && exact <= high && high < 1.1 * low, "{low} {exact} {high}");
    assert_eq!(mission["assumed_fit"], 0.0);
}
