//! Outcomes that are measured by origin, and the credit that the bound takes for them.

use serde_json::Value;

use super::{BYTE, assert_covers, inject};
use crate::reference::reference;
use crate::workbench::{Workbench, assert_close, named, shipped, warnings};

/// A constant is copied into `middle` at the start of each period, and divided by 16 half way
/// through it. That loses the lowest 3 of its 16 bits.
const DIVIDER: &str = "
    modes.m.period = '1 us'
    [objects]
    table = { memory = 'rom', size = 2, contents.fractions = [0.5] }
    part = { memory = 'rom', size = 2, contents.fractions = [0.0625] }
    middle = { memory = 'sram', size = 2 }
    out = { memory = 'rom', size = 2, output = true }
    [tasks]
    load.function.copy = { input = 'table', output = 'middle' }
    divide.offset = '510 ns'
    divide.function.gain = { input = 'middle', output = 'out', gain = 'part' }";

/// The rate of upsets that `divide` reads in `middle`.
const MIDDLE: f64 = 2.0 * BYTE * 0.5;

/// A bench with a second memory that is immune, and a workload that includes `m.toml`.
fn bench(workload: &str) -> Workbench {
    let rom = "memories.rom = { base = 0, size = 4096, immune = true }\ndsps";
    Workbench::new(&format!("include = ['m.toml']\n{workload}")).edit("p.toml", "dsps", rom)
}

fn characterized(bench: Workbench, flags: &str) -> Workbench {
    let ran = bench.run(&format!("characterize p.toml w.toml --out m.toml {flags}"));
    assert_eq!(ran.status, 0, "{}", ran.stderr);
    bench
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

fn total(figures: &Value) -> f64 {
    ["failure", "sdc", "detected"].map(|kind| number(&figures["fit"][kind])).iter().sum()
}

fn causes(figures: &Value) -> Vec<&str> {
    figures["withheld"].as_array().unwrap().iter().map(|it| it["cause"].as_str().unwrap()).collect()
}

#[track_caller]
fn assert_between(value: f64, low: f64, high: f64) {
    assert!(low <= value && value <= high, "{value} is not within {low} to {high}");
}

#[test]
fn the_bound_takes_the_upper_end_of_a_fresh_measurement() {
    let result = characterized(bench(DIVIDER), "--runs 4000").analyze("");
    let (mission, truth) = (&result["mission"], MIDDLE * 13.0 / 16.0);
    assert_covers(&mission["interval"]["total"], truth);
    assert_eq!((causes(mission), warnings(&result)), (vec!["sampling"], vec![]));
    // 3.09 standard deviations of a share of 13 / 16 in 4000 runs are 0.019.
    assert_between((number(&mission["bound"]) - total(mission)) / MIDDLE, 0.017, 0.02);
    assert!(result["assumptions"].to_string().contains("99.9"));
}

#[test]
fn a_measurement_earns_nothing_once_what_it_was_made_on_has_changed() {
    let fresh = characterized(bench(DIVIDER), "");
    let (file, estimate) = (fresh.read("m.toml"), total(&fresh.analyze("")["mission"]));
    let edited =
        |name, from, to| bench(DIVIDER).with("m.toml", &file).edit(name, from, to).analyze("");
    for (name, from, to, has_same_graph) in [
        ("w.toml", "[0.0625]", "[0.9]", true),
        ("w.toml", "divide.offset", "divide.priority = 1\ndivide.offset", true),
        ("p.toml", "100 MHz\"", "100 MHz\", burst = 2", true),
        ("w.toml", "output = true", "output = 'each-write'", false),
    ] {
        let result = edited(name, from, to);
        assert_eq!(warnings(&result), ["stale_measurement"], "{to}");
        assert_close(&result["mission"]["bound"], MIDDLE);
        assert!(!has_same_graph || total(&result["mission"]) == estimate, "{to}");
    }
    for (name, from, to) in [
        ("p.toml", "1024 FIT", "512 FIT"),
        ("w.toml", "[objects]", "goals.g = {}\n# A comment\n[objects]"),
        ("w.toml", "memory = 'sram'", "base = 0x1040"),
    ] {
        assert_eq!(causes(&edited(name, from, to)["mission"]), ["sampling"], "{to}");
    }
}

#[test]
fn live_time_that_the_measurement_did_not_have_earns_nothing() {
    let bench = characterized(bench(DIVIDER), "");
    let before = number(&bench.analyze("")["mission"]["bound"]);
    let text = String::from_utf8(bench.read("m.toml")).unwrap();
    let (head, tail) = text.split_once("object = \"middle\"").unwrap();
    let tail = tail.replacen("live_bytes = 1.0", "live_bytes = 0.5", 1);
    let bench = bench.with("m.toml", format!("{head}object = \"middle\"{tail}"));
    assert_close(&bench.analyze("")["mission"]["bound"], (before + MIDDLE) / 2.0);
}

#[test]
fn figures_for_single_tasks_serve_the_estimate_and_earn_nothing() {
    let old = "format = 1\ntasks.divide.reads.middle = { runs = 400, corrupt.out = 0.25 }";
    let mission = &bench(DIVIDER).with("m.toml", old).analyze("")["mission"];
    assert_close(&mission["fit"]["sdc"], MIDDLE * 0.25);
    assert_close(&mission["bound"], MIDDLE);
}

#[test]
fn a_stated_probability_overrides_the_origins_that_reach_it() {
    let bench = characterized(bench(DIVIDER), "");
    let stated =
        bench.edit("w.toml", "divide.offset", "divide.reads.middle.fail = 1\ndivide.offset");
    assert_close(&stated.analyze("")["mission"]["fit"]["failure"], MIDDLE);
}

#[test]
fn a_strike_on_several_cells_is_not_the_error_that_was_measured() {
    let bench = characterized(bench(DIVIDER), "").edit(
        "p.toml",
        "size = 128",
        "size = 128, strikes = [0, 1]",
    );
    let mission = &bench.analyze("")["mission"];
    assert!(causes(mission).contains(&"other_error"));
    assert!(number(&mission["bound"]) >= MIDDLE * (1.0 - 1e-9));
}

#[test]
fn an_error_that_is_still_in_memory_earns_nothing() {
    let workload = DIVIDER.replace("table = { memory = 'rom'", "table = { memory = 'sram'");
    let result = characterized(bench(&workload), "--runs 2000").analyze("");
    let table = named(&result["mission"]["objects"], "table");
    assert_covers(&table["interval"]["total"], 2.0 * BYTE * 13.0 / 16.0);
    assert_close(&table["bound"], 2.0 * BYTE);
    assert!(causes(&result["mission"]).contains(&"unsettled"));
}

#[test]
fn an_annotated_task_takes_over_where_the_measurement_ends() {
    let act = "
        [tasks.act]
        cycles = 5
        consumes.out = 'start'
        reads.out = { fail = 1, inherited.fail = 0.02 }";
    let workload = DIVIDER.replace(", output = true", "") + act;
    let bench = characterized(bench(&workload), "--runs 2000").edit("w.toml", "0.02", "0.01");
    let (mission, truth) = (&bench.analyze("")["mission"], MIDDLE * 13.0 / 16.0 * 0.01);
    assert_covers(&mission["interval"]["failure"], truth);
    assert_between(number(&mission["bound"]), truth, 1.07 * truth);
}

/// In the first mode `kept` does nothing. It takes its harm into the second.
#[test]
fn a_measurement_follows_retained_data_and_doubts_data_that_may_be() {
    let workload = "
        modes.idle = { share = 0.5, period = '1 us', tasks = ['derive'] }
        modes.busy = { share = 0.5, period = '1 us', tasks = ['divide'] }
        [objects]
        table = { memory = 'sram', size = 2, reloaded = true, contents.fractions = [0.5] }
        part = { memory = 'rom', size = 2, contents.fractions = [0.0625] }
        kept = { memory = 'rom', size = 2, retained = true }
        out = { memory = 'rom', size = 2, output = true }
        [tasks]
        derive.function.copy = { input = 'table', output = 'kept' }
        divide.function.gain = { input = 'kept', output = 'out', gain = 'part' }";
    let retained = characterized(bench(workload), "--runs 2000").analyze("");
    assert_covers(&retained["mission"]["interval"]["total"], BYTE * 13.0 / 16.0);
    let undeclared =
        characterized(bench(&workload.replace(", retained = true", "")), "").analyze("");
    assert_eq!(total(&undeclared["mission"]), 0.0);
    assert_close(&undeclared["mission"]["bound"], BYTE);
}

#[test]
fn a_campaign_measures_origins_too() {
    let second = "
        twice.offset = '600 ns'
        twice.function.gain = { input = 'middle', output = 'copy', gain = 'part' }";
    let workload = DIVIDER.to_owned() + second;
    let workload =
        workload.replace("[tasks]", "copy = { memory = 'rom', size = 2, output = true }\n[tasks]");
    let bench = bench(&workload).with("m.toml", "format = 1");
    let truth = number(&inject(&bench, "--exhaustive")["measured"]["fit"]);
    inject(&bench, "--runs 4000 --probabilities-out n.toml");
    let mission = &bench.edit("w.toml", "m.toml", "n.toml").analyze("")["mission"];
    // Both readers lose the same bits, which a trial for each would overstate by a sixth.
    assert_covers(&mission["interval"]["total"], truth);
    assert_between(number(&mission["bound"]), truth, 1.06 * truth);
}

#[test]
fn firmware_earns_credit_for_its_measurement() {
    let bench = Workbench::new("include = ['m.toml']\nmodes.run.firmware.elf = 'f.elf'")
        .with("p.toml", shipped("workloads/firmware/platform.toml"))
        .with("f.elf", shipped("workloads/firmware/crc.elf"))
        .with("m.toml", "format = 1");
    let unmeasured = number(&bench.analyze("")["mission"]["bound"]);
    let bench = characterized(bench, "--runs 30");
    let result = inject(&bench, "--runs 300");
    assert_between(number(&result["bound"]), number(&result["measured"]["low"]), unmeasured);
    assert!(number(&result["bound"]) < unmeasured);
}

#[test]
fn a_damaged_measurement_is_refused_with_its_line() {
    let file = characterized(bench(DIVIDER), "--runs 10").read("m.toml");
    for (from, to, cause) in [
        ("outcomes = [", "outcomes = [{ runs = 0 },", "`runs` cannot be 0"),
        ("live_bytes = 1.0", "live_bytes = -1.0", "above zero"),
        ("live_bytes = 1.0", "live_bytes = nan", "above zero"),
        ("outputs = ", "output = ", "outputs"),
        ("format = 2", "format = 4", "upgrade derate"),
    ] {
        bench(DIVIDER)
            .with("m.toml", &file)
            .edit("m.toml", from, to)
            .refuses("", &["m.toml:", cause]);
    }
}

/// The filter takes 12 periods to fill. Until then most taps meet zeros, and can do no harm.
#[test]
fn a_filter_is_measured_once_it_is_full() {
    let workload = "
        modes.m.period = '10 us'
        [objects]
        wave = { memory = 'rom', size = 4 }
        taps = { memory = 'sram', size = 48, contents.lowpass.cutoff = 0.2 }
        past = { memory = 'rom', size = 46 }
        out = { memory = 'rom', size = 4, output = true }
        [tasks]
        source.function.signal = { output = 'wave', sample_rate = '200 kHz', tones = ['7 kHz'] }
        [tasks.smooth.function]
        fir = { input = 'wave', output = 'out', coefficients = 'taps', state = 'past' }";
    // Even its lowest bit moves a product by up to half a step, so every upset in a tap shows.
    let mission = &characterized(bench(workload), "").analyze("")["mission"];
    assert_close(&mission["fit"]["sdc"], 48.0 * BYTE);
}

/// `level` sums a block so coarsely that one wrong sample seldom moves it. A wrong gain moves all
/// samples in every block.
#[test]
fn a_lasting_error_is_told_from_a_passing_one() {
    let workload = format!(
        "modes.m.period = '100 us'
         [objects]
         wave = {{ memory = 'sram', size = 64 }}
         gain = {{ memory = 'sram', size = 2, contents.fractions = [0.01] }}
         quiet = {{ memory = 'rom', size = 64 }}
         weights = {{ memory = 'rom', size = 64, contents.values = {:?} }}
         level = {{ memory = 'rom', size = 2, output = true }}
         [tasks]
         source.function.signal = {{ output = 'wave', sample_rate = '320 kHz', tones = ['130 Hz'] }}
         scale.offset = '20 us'
         scale.function.gain = {{ input = 'wave', output = 'quiet', gain = 'gain' }}
         [tasks.sum.function.matrix_product]
         left = 'quiet'
         right = 'weights'
         output = 'level'
         rows = 1
         columns = 1",
        [16; 32]
    );
    let bench = characterized(bench(&workload), "--runs 1000");
    let result = inject(&bench, "--exhaustive --horizon 51200us");
    assert_eq!(result["refutations"], Value::Array(Vec::new()));
    let gain = named(&result["objects"], "gain");
    assert_between(
        number(&gain["predicted"]["fit"]) / number(&gain["measured"]["fit"]),
        0.93,
        1.07,
    );
    let [low, high] = ["low", "high"]
        .map(|end| number(&named(&result["objects"], "wave")["predicted"]["interval"][end]));
    assert_between(
        number(&named(&result["objects"], "wave")["measured"]["fit"]),
        0.8 * low,
        1.2 * high,
    );
    assert_eq!(result["objects"][0]["name"], "gain");
}

#[test]
fn the_shipped_measurements_are_those_of_the_shipped_examples() {
    for example in ["car-radio", "driver-assist"] {
        let result = Workbench::example(example).analyze("");
        assert!(!warnings(&result).contains(&"stale_measurement"), "{example}");
        assert!(number(&result["mission"]["bound"]) < 1.2 * total(&result["mission"]), "{example}");
    }
}

fn reference_case(case: &str) -> Workbench {
    let files = ["p.toml", "w.toml", "m.toml"].into_iter();
    files.fold(Workbench::new(""), |bench, name| {
        bench.with(name, reference(&format!("faults/bound/{case}/{name}")))
    })
}

#[test]
#[ignore = "needs DERATE_REFERENCE"]
fn the_reference_filter_has_its_right_value_once_it_is_measured_again() {
    let bench = reference_case("cold-filter");
    assert!(number(&bench.analyze("")["mission"]["bound"]) >= 2.56);
    let mission = &characterized(bench, "").analyze("")["mission"];
    // The reference's 2.56 (2.33 to 2.78) is from strikes on an empty history. With a warm-up, the
    // same injection gives 2.78 (2.68 to 2.88).
    assert!(number(&mission["interval"]["total"]["low"]) <= 2.78 && total(mission) >= 2.56);
    assert_between(number(&mission["bound"]), 2.88, 1.3 * 2.56);
}

#[test]
#[ignore = "needs DERATE_REFERENCE"]
fn explore_protects_the_real_culprit_of_the_reference_case() {
    let bench = characterized(reference_case("wrong-culprit"), "");
    assert_between(total(named(&bench.analyze("")["mission"]["objects"], "taps")), 0.15, 0.30);
    let ran =
        bench.run("explore p.toml w.toml --by object --target-fit 0.04 --platform-out q.toml");
    assert_eq!(ran.status, 0, "{}", ran.stdout);
    let chosen = bench.run("analyze q.toml w.toml --json").json();
    assert!(total(named(&chosen["mission"]["objects"], "taps")) < 1e-3);
    let checked = bench.run("inject q.toml w.toml --horizon 10ms --runs 1000 --max-fit 0.04");
    assert!(
        !checked.stdout.contains("REFUTED") && !checked.stdout.contains("EXCEEDED"),
        "{}",
        checked.stdout
    );
}
