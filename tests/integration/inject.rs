//! Fault injection and measured probabilities, against hand calculations.

mod aim;
mod budgets;
mod modes;
mod origins;
mod random_graphs;

use serde_json::Value;

use crate::workbench::{Workbench, assert_close, named};

/// A byte's share of the workbench's 1 FIT.
const BYTE: f64 = 1.0 / 128.0;

/// A table of two samples, which is copied to an output half way through each period.
const COPY: &str = "
    modes.m.period = \"1 us\"
    objects.table = { size = 4, contents.fractions = [0.5, 0.5] }
    objects.out = { size = 4, output = true }
    tasks.move = { offset = \"500 ns\", function.copy = { input = \"table\", output = \"out\" } }
";

/// A table of one sample, 0x4000, which two tasks in turn divide by 16.
const CHAIN: &str = "
    modes.m.period = \"1 us\"
    [objects]
    table = { size = 2, contents.fractions = [0.5] }
    part = { size = 2, contents.fractions = [0.0625] }
    middle.size = 2
    out = { size = 2, output = true }
    [tasks]
    first.function.gain = { input = \"table\", output = \"middle\", gain = \"part\" }
    second = { offset = \"500 ns\", function.gain = { input = \"middle\", output = \"out\", gain = \"part\" } }
";

fn inject(bench: &Workbench, flags: &str) -> Value {
    bench.run(&format!("inject p.toml w.toml --json {flags}")).json()
}

fn measured<'a>(result: &'a Value, object: &str) -> &'a Value {
    &named(&result["objects"], object)["measured"]["fit"]
}

#[track_caller]
fn assert_covers(interval: &Value, truth: f64) {
    let [low, high] = ["low", "high"].map(|end| interval[end].as_f64().unwrap());
    assert!(low <= truth && truth <= high && high - low < 0.2 * truth, "{truth} and {interval}");
}

#[test]
fn every_flip_in_a_copied_table_and_in_its_waiting_copy_is_sdc() {
    let result = inject(&Workbench::new(COPY), "--exhaustive");
    assert_close(measured(&result, "table"), 4.0 * BYTE);
    // The copy is written after one cycle, and read at the period's end.
    assert_close(measured(&result, "out"), 4.0 * BYTE * 0.49);
    assert_close(&result["measured"]["outcomes"]["sdc"]["fit"], 4.0 * BYTE * 1.49);
    assert_eq!(result["measured"]["runs"], 64);
}

#[test]
fn errors_within_a_tolerance_or_far_below_the_signal_do_no_harm() {
    let table = |criterion: &str| {
        let bench = Workbench::new(COPY).edit(
            "w.toml",
            "output = true",
            &format!("output = true, {criterion}"),
        );
        measured(&inject(&bench, "--exhaustive"), "table").clone()
    };
    assert_close(&table("tolerance = 8"), 4.0 * BYTE * 12.0 / 16.0);
    assert_close(&table("tolerance = 8, sample = \"u8\""), 4.0 * BYTE * 4.0 / 8.0);
    // The buffer's energy is 2^29, and 60 dB below that lies an error of 23.
    assert_close(&table("min_snr = \"60 dB\""), 4.0 * BYTE * 11.0 / 16.0);
}

#[test]
fn the_real_decoder_corrects_or_detects() {
    let outcomes = |scheme: &str| {
        let bench = Workbench::new(COPY).edit(
            "p.toml",
            "size = 128",
            &format!("size = 128, protection = \"{scheme}\""),
        );
        inject(&bench, "--exhaustive")
    };
    let (parity, secded) = (outcomes("parity"), outcomes("secded"));
    assert_close(&parity["measured"]["outcomes"]["detected"]["fit"], 33.0 / 8.0 * BYTE * 1.49);
    assert_close(&secded["measured"]["outcomes"]["corrected"]["fit"], 39.0 / 8.0 * BYTE * 1.49);
    assert_eq!(secded["measured"]["fit"], 0.0);
}

#[test]
fn a_stuck_cell_outlives_writes_and_an_intermittent_one_needs_a_burst() {
    let bench = Workbench::new(COPY);
    // Half of all cells stick at what they hold anyway.
    assert_covers(&inject(&bench, "--faults stuck-at --runs 3000")["measured"], 8.0 * BYTE * 0.5);
    let bursts =
        inject(&bench, "--faults intermittent --burst 250ns --burst-period 1us --runs 20000");
    assert_covers(&named(&bursts["objects"], "table")["measured"], 4.0 * BYTE * 0.5 * 0.25);
    assert_eq!(bursts["predicted"], Value::Null);
}

#[test]
fn an_annotations_probabilities_are_drawn_and_a_retained_table_is_struck_in_other_modes_too() {
    let workload = "
        modes.busy = { period = \"1 us\", share = 0.25, tasks = [\"use\"] }
        modes.idle = { period = \"1 us\", share = 0.75, tasks = [\"tick\"] }
        objects = { table = { size = 64, retained = true }, out = { size = 4, output = true } }
        tasks.tick = { cycles = 100, produces.out = \"end\" }
        [tasks.use]
        cycles = 100
        consumes.table = \"start\"
        produces.out = \"end\"
        reads.table = { fail = 0.2, corrupt.out = 0.3 }";
    let result = inject(&Workbench::new(workload), "--runs 4000");
    assert_covers(&result["measured"]["outcomes"]["crash"], 0.5 * 0.2);
    assert_covers(&named(&result["modes"], "idle")["measured"], 0.5 * 0.5);
    assert_close(&result["predicted"]["fit"], 0.5 * 0.5);
}

#[test]
fn a_campaign_meets_its_margin_and_does_not_depend_on_the_threads() {
    let bench = Workbench::new(CHAIN);
    let result = inject(&bench, "--margin 3% --confidence 99% --seed 5 --threads 1");
    assert_eq!(result, inject(&bench, "--margin 3% --confidence 99% --seed 5 --threads 3"));
    assert_ne!(result["measured"], inject(&bench, "--margin 3% --confidence 99%")["measured"]);
    let [fit, low, high] =
        ["fit", "low", "high"].map(|key| result["measured"][key].as_f64().unwrap());
    assert!(fit - low <= 0.03 * fit && high - fit <= 0.03 * fit && high - fit > 0.02 * fit);
}

#[test]
fn a_replay_shows_the_bit_its_first_reader_and_the_spread() {
    let bench = Workbench::new(CHAIN);
    // The first runs are the table's low byte, bit by bit; the last of them gets through.
    let replay = inject(&bench, "--exhaustive --replay 7");
    assert_eq!(
        (&replay["cells"][0]["address"], &replay["cells"][0]["bit"]),
        (&0x1000.into(), &7.into())
    );
    let steps = replay["steps"].as_array().unwrap().iter();
    let steps: Vec<_> =
        steps.map(|step| format!("{} {}", step["task"], step["object"]).replace('"', "")).collect();
    assert_eq!(
        steps,
        ["first table", "first middle", "second middle", "second out", "(outside) out"]
    );
    assert_eq!(replay["outcome"], "sdc");
    assert!(
        bench.run("inject p.toml w.toml --exhaustive --replay 0").stdout.contains("Run 0: unread")
    );
}

#[test]
fn errors_from_upstream_are_measured_apart_from_fresh_ones() {
    let found = Workbench::new(CHAIN).run("characterize p.toml w.toml --json --runs 4000").json();
    let entry = |task: &str, object: &str| {
        let mut entries = found["entries"].as_array().unwrap().iter();
        entries.find(|entry| entry["task"] == task && entry["object"] == object).unwrap()
    };
    // A sixteenth, rounded, loses the lowest three bits of a sample that is a multiple of 16.
    assert_covers(&entry("first", "table")["corrupt"]["middle"], 13.0 / 16.0);
    assert_covers(&entry("second", "middle")["corrupt"]["out"], 13.0 / 16.0);
    // Of the 13 bits that get through, those from 7 up are left after another sixteenth. All 16 of
    // the gain get through, by 2^-1 each, and those from 4 up are left.
    assert_covers(
        &entry("second", "middle")["inherited"]["corrupt"]["out"],
        (9.0 + 12.0) / (13.0 + 16.0),
    );
}

#[test]
fn a_measured_file_is_included_with_its_intervals() {
    let bench = Workbench::new(&format!("include = [\"m.toml\"]\n{CHAIN}"));
    bench.refuses("", &["w.toml:2", "m.toml"]);
    assert_eq!(bench.run("characterize p.toml w.toml --runs 2000 --out m.toml").status, 0);
    let mission = &bench.analyze("")["mission"];
    assert_eq!(mission["assumed_fit"], 0.0);
    let truth = inject(&bench, "--exhaustive")["measured"]["fit"].as_f64().unwrap();
    assert_covers(&mission["interval"]["total"], truth);
}

#[test]
fn intervals_and_inherited_probabilities_reach_the_fit() {
    let entries = "format = 1
        tasks.first.reads.table.corrupt.middle = { value = 0.5, low = 0.4, high = 0.8 }
        tasks.second.reads.middle = { corrupt.out = 0.1, inherited.corrupt.out = 0.25 }";
    let bench = Workbench::new(&format!("include = [\"m.toml\"]\n{CHAIN}")).with("m.toml", entries);
    let result = bench.analyze("");
    let table = named(&result["mission"]["objects"], "table");
    assert_close(&table["fit"]["sdc"], 2.0 * BYTE * 0.5 * 0.25);
    assert_close(&table["interval"]["total"]["low"], 2.0 * BYTE * 0.4 * 0.25);
    assert_close(&table["interval"]["total"]["high"], 2.0 * BYTE * 0.8 * 0.25);
    assert_close(
        &named(&result["mission"]["objects"], "middle")["fit"]["sdc"],
        2.0 * BYTE * 0.49 * 0.1,
    );

    let own = bench.edit("w.toml", "first.function", "first.reads.table.fail = 1\nfirst.function");
    assert_close(
        &named(&own.analyze("")["mission"]["objects"], "table")["fit"]["failure"],
        2.0 * BYTE,
    );
    own.edit("m.toml", "low = 0.4", "low = 0.6").refuses("", &["m.toml:2", "outside its interval"]);
}

#[test]
fn what_cannot_be_injected_is_refused() {
    let refuses = |bench: &Workbench, arguments: &str, part: &str| {
        let (command, flags) = arguments.split_once(' ').unwrap();
        bench.run(&format!("{command} p.toml w.toml {flags}")).is_refusal(&[part]);
    };
    let traced = Workbench::new("modes.m = { period = \"1 us\", trace = \"t.csv\" }");
    refuses(
        &traced.with_trace("t.csv", "0,R,0x1000,4,a"),
        "inject --json",
        "a trace holds no data",
    );
    let bench = Workbench::new(COPY);
    refuses(&bench, "inject --exhaustive --faults stuck-at", "cannot all be tried");
    refuses(&bench, "inject --margin 0", "out of range");
    refuses(&bench, "inject --horizon 1h", "limit");
    refuses(&bench, "inject --exhaustive --replay 64", "no run 64");
    refuses(&bench, "characterize --task mov", "did you mean `move`");
    let both =
        bench.edit("w.toml", "output = true", "output = true, tolerance = 1, min_snr = \"6 dB\"");
    both.refuses("", &["w.toml:5", "not both"]);
}

#[test]
fn a_workload_that_is_written_to_another_folder_still_finds_what_it_includes() {
    let bench = Workbench::example("car-radio");
    std::fs::create_dir(bench.path("new")).unwrap();
    let flags = "--max-cost 0 --platform-out new/p.toml --workload-out new/w.toml";
    assert_eq!(bench.run(&format!("explore p.toml w.toml {flags}")).status, 0);
    let moved = bench.run("analyze new/p.toml new/w.toml --json").json();
    assert_eq!(moved["mission"]["fit"], bench.analyze("")["mission"]["fit"]);
}

/// The tolerance lets an error in the lower 8 of each sample's 16 bits pass, which the analysis cannot
/// know without probabilities. The table has 4 bytes, so 1/32 FIT, and is always live.
#[test]
fn a_campaign_on_a_task_graph_measures_probabilities_that_the_analysis_takes() {
    let bench = Workbench::new(
        "modes.run.period = '1 us'
         objects.table = { size = 4, contents.fractions = [0.0, 0.0] }
         objects.copy = { size = 4, output = true, tolerance = 255 }
         tasks.move.function.copy = { input = 'table', output = 'copy' }",
    );
    bench.run("inject p.toml w.toml --runs 4000 --json --probabilities-out m.toml").json();
    let bench = bench.edit("w.toml", "format = 1", "format = 1\ninclude = ['m.toml']");
    let result = bench.analyze("");
    let interval =
        &crate::workbench::named(&result["mission"]["objects"], "table")["interval"]["sdc"];
    let [low, high] = ["low", "high"].map(|end| interval[end].as_f64().unwrap() * 32.0);
    // An end of a 95 % interval is two standard deviations out, and these limits are four more.
    assert!(0.42 < low && low < high && high < 0.58, "{low} to {high}");
    for flags in ["--faults stuck-at", "--exhaustive"] {
        bench
            .run(&format!("inject p.toml w.toml {flags} --probabilities-out n.toml"))
            .is_refusal(&[]);
    }
}
