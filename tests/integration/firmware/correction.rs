//! The runs that correct the network, against the enumeration of every fault.

use serde_json::Value;

use super::image::*;
use super::{bench, example, number, run, with_keys};
use crate::workbench::{Workbench, assert_close, messages};

/// A loop over two tables, whose words are each read twice. The network judges each read alone, so
/// it is wrong both ways: the two reads of `cancels` undo each other, and each read of `hides` seems
/// to mask the other.
fn misjudged() -> Workbench {
    let start = [lui(T0, DATA), addi(A2, T0, 32), addi(A0, 0, 0)];
    let twice = |offset, minor| {
        let both = arithmetic((0, minor), T1, T1, T2);
        [lw(T1, T0, offset), lw(T2, T0, offset), both, add(A0, A0, T1)]
    };
    let again = [addi(T0, T0, 4), branch(1, T0, A2, -36)];
    let image = Image::new(&[&start, &twice(0, 4), &twice(32, 6), &again, &EXIT]);
    let image = image.variable("cancels", &[7; 8]).variable("hides", &[0xff00_00ff; 8]);
    with_keys(bench(&image), "outputs = ['exit-code']")
}

fn ends(interval: &Value) -> std::ops::RangeInclusive<f64> {
    number(&interval["low"])..=number(&interval["high"])
}

#[test]
fn over_many_seeds_the_mean_is_the_exact_rate_and_the_interval_holds() {
    const SEEDS: usize = 200;
    let bench = misjudged();
    let exact =
        |flags: &str| run(&bench, &format!("inject --exhaustive {flags}"))["measured"].take();
    let (whole, registers) = (exact(""), exact("--only registers"));
    let outcome = |name: &str| number(&whole["outcomes"][name]["fit"]);
    let results = (0..SEEDS).map(|seed| run(&bench, &format!("estimate --runs 60 --seed {seed}")));
    let results = Vec::from_iter(results);
    assert!(number(&results[0]["network"]["fit"]) > 1.1 * number(&whole["fit"]));
    for (figure, interval, exact) in [
        ("/fit", "/interval/total", number(&whole["fit"])),
        ("/sdc", "/interval/sdc", outcome("sdc")),
        ("/failure", "/interval/failure", outcome("crash") + outcome("hang")),
        ("/register_file/fit", "/register_file/interval/total", number(&registers["fit"])),
    ] {
        let errors = results.iter().map(|it| number(it.pointer(figure).unwrap()) - exact);
        let (sum, squares) = errors.fold((0.0, 0.0), |sums, it| (sums.0 + it, sums.1 + it * it));
        assert!(sum.abs() < 3.5 * squares.sqrt(), "{figure} is off by {}", sum / SEEDS as f64);
        let holds = |result: &&Value| ends(result.pointer(interval).unwrap()).contains(&exact);
        // At 95 %, fewer than 181 of 200 has a chance of 0.3 %.
        let held = results.iter().filter(holds).count();
        assert!(held >= 181, "{interval} holds {held} times");
    }
}

#[test]
fn runs_see_strikes_on_several_cells_and_faults_that_last() {
    let keys = "size = 256, strikes = [0.2, 0, 0, 0.8],";
    for (bench, flags, campaign) in [
        (misjudged().edit("p.toml", "size = 256,", keys), "", "--exhaustive"),
        (misjudged(), "--faults permanent", "--runs 40000"),
        (misjudged(), "--faults intermittent --burst 30ns --burst-period 200ns", "--runs 40000"),
    ] {
        let measured =
            number(&run(&bench, &format!("inject {campaign} {flags}"))["measured"]["fit"]);
        let ratio =
            number(&run(&bench, &format!("estimate --runs 4000 {flags}"))["fit"]) / measured;
        assert!((0.95..1.05).contains(&ratio), "{flags}: {ratio}");
    }
}

#[test]
fn an_interval_takes_fewer_runs_than_a_plain_campaign_needs_for_its_width() {
    for name in ["filter", "crc"] {
        let ask =
            |command: &str| example(name).run(&format!("{command} --elf f.elf --json")).json();
        let width = |interval: &Value| number(&interval["high"]) - number(&interval["low"]);
        let (estimate, campaign) = (ask("estimate --runs 200"), ask("inject --runs 400"));
        let widths = [width(&estimate["interval"]["total"]), width(&campaign["measured"])];
        assert!(widths[0] < widths[1], "{name}: {widths:?}");
    }
}

#[test]
fn the_result_depends_on_the_seed_and_not_on_the_threads() {
    let bench = misjudged();
    let [one, four, other] = ["--threads 1", "--threads 4", "--seed 1"]
        .map(|flags| run(&bench, &format!("estimate {flags}")));
    assert_eq!(one, four);
    assert_ne!(one["fit"], other["fit"]);
    assert_eq!([&one["network"], &one["variables"]], [&other["network"], &other["variables"]]);
}

#[test]
fn with_no_runs_it_is_the_network_alone_and_says_so() {
    let bench = misjudged();
    let (alone, corrected) = (run(&bench, "estimate --runs 0"), run(&bench, "estimate --runs 9"));
    assert_eq!((&alone["runs"], &alone["interval"]), (&0.into(), &Value::Null));
    assert_eq!((&corrected["runs"], &corrected["network"]["fit"]), (&9.into(), &alone["fit"]));
    assert!(messages(&alone["assumptions"]).contains("the network alone"));
    let text = |runs: u32| bench.run(&format!("estimate p.toml w.toml --elf f.elf --runs {runs}"));
    assert!(text(0).stdout.contains("This is the network alone"));
    assert!(text(9).stdout.contains("Corrected by 9 injections. The network alone"));
    text(3).is_refusal(&["3 runs", "0 for the network alone", "--runs"]);
}

#[test]
fn memory_with_a_code_needs_no_runs_and_keeps_the_figure_of_the_analysis() {
    let bench = bench(&masked_copy())
        .edit("p.toml", "size = 256,", "size = 256, protection = 'parity',")
        .edit("p.toml", "128, ser = \"131072 FIT/Mbit\"", "128, immune = true");
    let result = run(&bench, "estimate");
    assert_eq!(result["runs"], 0);
    // Words of 33 bits wait for three cycles of ten.
    for found in [&result["detected"], &result["interval"]["total"]["low"]] {
        assert_close(found, 3.0 * 33.0 / 80.0);
    }
}

#[test]
fn each_input_is_corrected_and_their_mean_is_weighted() {
    let bench = misjudged().with("g.elf", masked_copy().bytes());
    let ask = |command: &str| bench.run(&format!("{command} p.toml w.toml --json")).json();
    let exact = ["f", "g"].map(|file| {
        number(&ask(&format!("inject --exhaustive --elf {file}.elf"))["measured"]["fit"])
    });
    let result = ask("estimate --elf f.elf --elf g.elf --weights 1,3 --runs 4000");
    assert_eq!(result["runs"], 8000);
    for (found, exact) in [
        (&result["inputs"][0], exact[0]),
        (&result["inputs"][1], exact[1]),
        (&result, 0.25 * exact[0] + 0.75 * exact[1]),
    ] {
        assert!((number(&found["fit"]) / exact - 1.0).abs() < 0.03, "{} {exact}", found["fit"]);
    }
}
