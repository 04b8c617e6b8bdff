//! Campaigns that strike the caches of task graphs, and the memory behind them.

use std::fmt::Write;

use rayon::prelude::*;
use serde_json::Value;

use super::PLATFORM;
use super::generator::{BASE, Case, Event, MEMORY_BYTES, NANOSECONDS, TASKS};
use super::judge::tag_harm;
use crate::workbench::{Workbench, assert_close, first_seed_and_cases, named};

/// A random case that a task graph can make: it runs once, with one access at a time, no fetch and
/// no maintenance.
fn playable(seed: u64) -> Case {
    let mut case = Case::random(seed);
    (case.repeats, case.maintenance) = (false, Vec::new());
    case.events.dedup_by_key(|event| event.time);
    case.events.truncate(16);
    case.events.iter_mut().filter(|event| event.op == 'F').for_each(|event| event.op = 'R');
    case
}

/// The seed of a case in which a flip gives two ways one tag, and another core then reads that line.
const TWIN_TAGS: u64 = 197;

/// Each access is a task of its own, which fails if it reads anything wrong.
fn as_task_graph(case: &Case) -> Workbench {
    let mut platform = case.platform();
    for name in TASKS {
        writeln!(platform, "[dsps.{name}]\nclock = '1 GHz'\nburst = 256").unwrap();
    }
    let mut workload = format!(
        "uptime = '1 s'\nobjects.x = {{ base = {BASE}, size = {MEMORY_BYTES} }}\n\
         modes.run = {{ period = '2 us', duration = '{NANOSECONDS} ns', ends = true }}\n"
    );
    for (number, &Event { time, op, address, size, task, .. }) in case.events.iter().enumerate() {
        let (key, offset) = (if op == 'W' { "produces" } else { "consumes" }, address - BASE);
        writeln!(
            workload,
            "[tasks.t{number}]\non = '{}'\ncycles = 1\noffset = '{time} ns'\n{}\
             {key}.x = {{ pattern = 'start', bytes = {size}, offset = {offset} }}",
            TASKS[task],
            if op == 'W' { "" } else { "previous = ['x']\n" },
        )
        .unwrap();
    }
    Workbench::new(&workload).with("p.toml", platform)
}

fn exhaustive(bench: &Workbench) -> Value {
    bench.run("inject p.toml w.toml --exhaustive --json").json()
}

fn fit(result: &Value, memory: &str, kind: &str) -> f64 {
    named(&result["memories"], memory)[kind]["fit"].as_f64().unwrap()
}

/// The plain simulator judges the tags. The analysis judges the data, since it equals that
/// simulator there.
#[test]
fn exhaustive_injection_equals_a_strike_on_every_cell_of_a_plain_simulator() {
    let (first, count) = first_seed_and_cases(12);
    let sums = (first..first + count).into_par_iter().chain([TWIN_TAGS]).map(|seed| {
        let case = playable(seed);
        let result = exhaustive(&as_task_graph(&case));
        let caches = 0..case.levels.len();
        let data = caches.clone().map(|cache| format!("c{cache}.data")).chain(["sram".to_owned()]);
        let data = data.map(|name| (fit(&result, &name, "predicted"), name));
        let tags = caches.map(|cache| (tag_harm(&case, cache), format!("c{cache}.tags")));
        let figures = data.chain(tags).map(|(right, name)| {
            let measured = fit(&result, &name, "measured");
            let is_close = (measured - right).abs() <= 1e-6 * (right + 1.0);
            assert!(is_close, "seed {seed}, {name}: {measured} against {right}");
            right
        });
        figures.sum::<f64>()
    });
    assert!(sums.sum::<f64>() > count as f64);
}

/// Each period of 1000 ns writes the word A at 100, reads B of the same set at 300, and reads A at
/// 600. Each bit has 1 FIT, and the cache has these further `keys`.
fn conflict(keys: &str) -> Workbench {
    let workload = "uptime = '1 s'
        objects = { a = { base = 0x1000, size = 4 }, b = { base = 0x1020, size = 4 } }
        modes.run.period = '1000 ns'
        tasks.make = { cycles = 1, offset = '100 ns', produces.a = 'start' }
        tasks.other = { cycles = 1, offset = '300 ns', consumes.b = 'start' }
        tasks.use = { cycles = 1, offset = '600 ns', consumes.a = 'start' }";
    let platform = format!("{PLATFORM}{keys}\n[dsps.cpu]\nclock = '1 GHz'");
    Workbench::new(workload).with("p.toml", platform)
}

#[test]
fn a_period_that_repeats_gives_the_rates_worked_out_by_hand() {
    let bench = conflict("");
    let result = exhaustive(&bench);
    // B is always live in memory, and A for 300 ns. In the cache, A is live until its write-back.
    for (memory, right) in [("sram", 32.0 * 1.3), ("l1.data", 32.0 * 0.2)] {
        assert_close(&fit(&result, memory, "measured").into(), right);
        assert_close(&fit(&result, memory, "predicted").into(), right);
    }
    // All 29 bits of A's entry while it is dirty, for 200 ns; and one bit of B's, for 300 ns.
    assert_close(&fit(&result, "l1.tags", "measured").into(), 29.0 * 0.2 + 0.3);
    assert_eq!(result["refutations"], serde_json::json!([]));
    let text = bench.run("inject p.toml w.toml --runs 20").stdout;
    assert!(text.contains("Struck memory") && text.contains("l1.data"), "{text}");
}

#[test]
fn parity_cures_a_clean_line_and_only_detects_on_a_dirty_one() {
    let immune = "size = 256, immune = true";
    let bench = conflict("protection = 'parity'");
    let bench = bench.edit("p.toml", "size = 256, ser = \"1024 FIT/kbit\"", immune);
    let result = exhaustive(&bench);
    // While A is dirty: four words of 33 bits, and an entry of 30. The write-back also finds what
    // has struck three of the words in the 500 ns before A was written.
    assert_close(&fit(&result, "l1.data", "measured").into(), 33.0 * (4.0 * 0.2 + 3.0 * 0.5));
    assert_close(&fit(&result, "l1.tags", "measured").into(), 30.0 * 0.2);
    assert_close(&result["measured"]["outcomes"]["detected"]["fit"], 162.0 * 0.2 + 99.0 * 0.5);
    let result = exhaustive(&bench.edit("p.toml", "back", "through"));
    assert_close(&result["measured"]["fit"], 0.0);
    assert!(result["measured"]["outcomes"]["corrected"]["fit"].as_f64().unwrap() > 29.0);
}

#[test]
fn a_needless_miss_can_make_a_task_late() {
    let slow = PLATFORM.replace("ser = \"1024 FIT/kbit\" }", "immune = true, latency = '50 ns' }");
    let bench = Workbench::new(
        "objects.x.size = 16\nmodes.run.period = '1 us'\n\
         tasks.load = { cycles = 1, consumes.x = 'start' }\n\
         tasks.t = { cycles = 1, offset = '500 ns', deadline = '600 ns', consumes.x = 'start' }",
    );
    let bench = bench.with("p.toml", slow + "[dsps.cpu]\nclock = '1 GHz'");
    let result = exhaustive(&bench);
    // After a flip of the tag or the valid bit between the two tasks, the second waits for 200 ns.
    assert_close(&result["measured"]["outcomes"]["late"]["fit"], 28.0 * 0.5);
    assert_eq!(result["refutations"], serde_json::json!([]));
    // With time for a write-back and a fill, the bound does without that cause.
    let names_it = |bench: &Workbench| bench.analyze("").to_string().contains("needless_miss");
    assert!(names_it(&bench));
    assert!(!names_it(&bench.edit("w.toml", "600 ns", "950 ns")));
}

#[test]
fn a_replay_names_the_entry_of_a_tag_and_the_cause_of_a_stray_write_back() {
    let bench = conflict("").edit("p.toml", "\"1024 FIT/kbit\"", "'0 FIT/kbit'");
    let bench = bench.edit("p.toml", "[dsps", "tags.ser = '1 FIT/bit'\n[dsps");
    let replays = (0..29 * 4)
        .map(|run| bench.run(&format!("inject p.toml w.toml --exhaustive --replay {run}")).stdout);
    let mut replays = replays.map(|text| Vec::from_iter(text.split_whitespace()).join(" "));
    let stray = replays.find(|text| text.contains("finds no memory at 0x1100")).unwrap();
    assert!(stray.contains("crash") && stray.contains("bit 3 of entry 0 flipped"), "{stray}");
}

#[test]
fn what_cannot_be_followed_through_caches_is_refused_with_its_cause() {
    let refuses = |bench: Workbench, flags: &str, parts: &[&str]| {
        bench.run(&format!("inject p.toml w.toml --runs 5 {flags}")).is_refusal(parts)
    };
    let object = |keys: &str| conflict("").edit("w.toml", "0x1020,", &format!("0x1020, {keys},"));
    refuses(object("retained = true"), "", &["w.toml:3", "into another mode"]);
    refuses(object("output = 'each-write'"), "", &["w.toml:3", "watch each write"]);
    refuses(conflict(""), "--faults stuck-at", &["p.toml:4", "a fault that lasts"]);
    refuses(conflict(""), "--probabilities-out m.toml", &["gives no probabilities"]);
    refuses(conflict("interleave = 8\nstrikes = [0.5, 0.5]"), "", &["p.toml:10", "span lines"]);
    let discards =
        conflict("").edit("w.toml", "tasks.other = {", "tasks.other = { invalidates = ['l1'],");
    refuses(discards, "", &["invalidates a dirty line"]);
    let attached = conflict("").with("w.toml", "format = 1\nmodes.run.ends = true");
    let attached = attached.edit("p.toml", "size = 256", "size = 256, socket = 'ram'");
    refuses(attached, "-- true", &["p.toml:4", "an attached program"]);
}
