//! The pruned campaign against one that tries every cell in every cycle, from reset.

use rand::RngExt;
use rand::rngs::ChaCha8Rng;
use rayon::prelude::*;

use super::result::Measured;
use super::{Campaign, StoppingRule};
use crate::random;
use crate::source::System;
use crate::source::fault::{FaultOptions, Outcome, RunRequest};
use crate::source::task_graph::naive;
use crate::study::Study;
use crate::units::{Duration, Time};

const CYCLES: u64 = 3 * 40;

/// A filter with state, a small gain that drops low bits, and a table that only one task reads.
const WORKLOAD: &str = r#"
    format = 1
    modes.m = { period = "400 ns", duration = "1200 ns" }
    [objects]
    input.size = 4
    taps = { size = 4, contents.fractions = [0.5, 0.25] }
    history.size = 2
    filtered.size = 4
    gain = { size = 2, contents.fractions = [0.01] }
    result = { size = 4, output = true }
    [tasks]
    source.function.signal = { output = "input", sample_rate = "5 MHz", tones = ["700 kHz"] }
    filter.function.fir = { input = "input", output = "filtered",
                            coefficients = "taps", state = "history" }
    scale.function.gain = { input = "filtered", output = "result", gain = "gain" }
"#;

/// 32 bytes, whose cells each have 1 FIT.
fn system(keys: &str) -> System {
    system_of(WORKLOAD, 32, 4, keys)
}

fn system_of(workload: &str, bytes: u32, burst: u32, keys: &str) -> System {
    let platform = format!(
        "format = 1\nclocks.core = \"100 MHz\"\ndsps.dsp.burst = {burst}\n[memories.sram]\n\
         base = 0\nsize = {bytes}\nlatency = \"1 cycle\"\nser = \"1 FIT/bit\"\n{keys}"
    );
    Study::parse(&platform, workload).unwrap().system
}

/// A campaign of this many runs, or else an exhaustive one.
fn measure(system: &System, seed: u64, runs: Option<u64>) -> Measured {
    let options = FaultOptions { weights: vec![Some(1.0)], ..FaultOptions::default() };
    let campaign = Campaign::new(system, &options, seed, runs.is_none()).unwrap();
    let rule = StoppingRule { runs, margin: 0.05, confidence: 0.95 };
    let count = rule.fixed_runs(&campaign.population).unwrap();
    let runs = Vec::from_iter((0..count).map(|run| campaign.run(run).unwrap()));
    campaign.population.sample(&runs, |_| true, 1.0).measure(rule)
}

/// The FIT of sdc and of detection, for strikes of `size` cells on rows of `words` with `cells`.
fn every_strike(system: &System, words: u32, cells: u32, size: u32) -> [f64; 2] {
    let (mode, length) = (&system.workload.modes[0], Duration::from_ns(10 * CYCLES));
    let golden = naive::outputs(system, mode, length, Time::ZERO, &[]).unwrap().0;
    let rows = (0..8).step_by(words as usize);
    let strikes = rows.flat_map(|row| (0..words * cells).map(move |start| (row, start)));
    let hits = strikes.collect::<Vec<_>>().into_par_iter().flat_map_iter(|(row, start)| {
        let cell = |at: u32| match (u64::from(4 * (row + at % words)), at / words) {
            (word, cell) if cells == 32 => (0, word + u64::from(cell / 8), cell % 8),
            (word, cell) => (0, word, cell),
        };
        let cells: Vec<_> = (start..(start + size).min(words * cells)).map(cell).collect();
        let golden = &golden;
        (0..CYCLES).map(move |cycle| {
            let time = Time::ZERO + Duration::from_ns(10 * cycle + 5);
            let (outputs, alarm) = naive::outputs(system, mode, length, time, &cells).unwrap();
            [u64::from(!alarm && outputs != *golden), alarm.into()]
        })
    });
    let hits = hits.reduce(|| [0; 2], |one, other| [one[0] + other[0], one[1] + other[1]]);
    hits.map(|hits| hits as f64 / CYCLES as f64)
}

#[test]
fn the_pruned_campaign_equals_one_that_tries_every_cell_in_every_cycle() {
    for (keys, (words, cells), size) in [
        ("", (1, 32), 1),
        ("strikes = [0, 0, 1]\ninterleave = 2", (2, 32), 3),
        ("protection = \"secded\"\nstrikes = [0, 0, 1]", (1, 39), 3),
        ("protection = \"parity\"\nstrikes = [0, 0, 1]\ninterleave = 2", (2, 33), 3),
    ] {
        let system = system(keys);
        let (pruned, naive) =
            (measure(&system, 0, None), every_strike(&system, words, cells, size));
        assert!(naive[0] + naive[1] > 10.0, "{keys}");
        for (outcome, naive) in ["sdc", "detected"].into_iter().zip(naive) {
            let pruned = pruned.outcomes[outcome].fit.0;
            assert!((pruned - naive).abs() < 1e-9, "{keys} {outcome}: {pruned} and {naive}");
        }
    }
}

const PARITY_IN_PART: &str = "ranges.r = { base = 8, size = 24, protection = 'parity' }";

fn choose<T: Copy>(random: &mut ChaCha8Rng, among: &[T]) -> T {
    among[random.random_range(0..among.len())]
}

/// A signal that passes some functions, in objects of `size` bytes, three times.
fn chain(functions: &[&str], size: u32, period_ns: u32) -> String {
    let mut text = format!(
        "format = 1\nmodes.m = {{ period = '{period_ns} ns', duration = '{} ns' }}\n\
         tasks.source.function.signal = {{ output = 'o0', sample_rate = '5 MHz', tones = ['700 kHz'] }}\n",
        3 * period_ns
    );
    for (stage, function) in functions.iter().enumerate() {
        let [table, state] = ["t", "s"].map(|name| format!("{name}{stage}"));
        let filter = format!(", coefficients = '{table}', state = '{state}'");
        let (keys, fractions, state_bytes) = match *function {
            "gain" => (format!(", gain = '{table}'"), &[0.3][..], 0),
            "fir" => (filter, &[0.5, 0.2, 0.1][..], 4),
            "biquad" => (filter, &[0.2, 0.1, 0.1, 0.1, 0.05][..], 8),
            "delay" => (format!(", line = '{state}'"), &[][..], size),
            _ => (String::new(), &[][..], 0),
        };
        let ends = format!("input = 'o{stage}', output = 'o{}'", stage + 1);
        text += &format!("tasks.f{stage}.function.{function} = {{ {ends}{keys} }}\n");
        text += &format!("objects.o{stage}.size = {size}\n");
        if let bytes @ 1.. = 2 * fractions.len() {
            text += &format!(
                "objects.{table} = {{ size = {bytes}, contents.fractions = {fractions:?} }}\n"
            );
        }
        if state_bytes > 0 {
            text += &format!("objects.{state}.size = {state_bytes}\n");
        }
    }
    text + &format!("objects.o{} = {{ size = {size}, output = true }}\n", functions.len())
}

#[test]
fn bursts_of_any_size_give_the_rates_of_trying_every_cell_in_every_cycle() {
    let mut worst = 0.0_f64;
    for (burst, bytes, keys, (words, cells), size) in [
        (64, 14, "", (1, 32), 1),
        (8, 16, "strikes = [0, 0, 1]\ninterleave = 2", (2, 32), 3),
        (16, 14, "protection = \"secded\"\nstrikes = [0, 0, 1]", (1, 39), 3),
    ] {
        let system = system_of(&chain(&["copy"], bytes, 400), 32, burst, keys);
        let (pruned, naive) =
            (measure(&system, 0, None), every_strike(&system, words, cells, size));
        assert!(naive[0] > 10.0, "{keys}");
        for (outcome, naive) in ["sdc", "detected"].into_iter().zip(naive) {
            worst = worst.max((pruned.outcomes[outcome].fit.0 - naive).abs());
        }
    }
    println!("the rates differ by at most {worst:e} FIT");
    assert!(worst < 1e-9, "{worst}");
}

#[test]
fn each_run_of_a_generated_chain_ends_as_it_does_from_reset() {
    let (length, mut harmful, mut all) = (Duration::from_us(3 * 100), 0, 0);
    for seed in 0..60 {
        let random = &mut random::stream(seed, 0);
        let kinds = ["copy", "gain", "fir", "biquad", "delay"];
        let functions =
            Vec::from_iter((0..random.random_range(1..5)).map(|_| choose(random, &kinds)));
        let workload = chain(&functions, choose(random, &[6, 20, 64, 150]), 100_000);
        let keys = [
            choose(random, &["", "strikes = [0.4, 0.3, 0.3]", "strikes = [0, 1]\ninterleave = 4"]),
            choose(random, &["", "", "protection = 'secded'", PARITY_IN_PART]),
        ];
        let system = system_of(&workload, 2048, choose(random, &[4, 8, 64, 256]), &keys.join("\n"));
        let options = FaultOptions { weights: vec![Some(1.0)], ..FaultOptions::default() };
        let campaign = Campaign::new(&system, &options, seed, false).unwrap();
        let from_reset = |time, cells: &[_]| {
            naive::outputs(&system, &system.workload.modes[0], length, time, cells).unwrap()
        };
        let golden = from_reset(Time::ZERO, &[]).0;
        for run in 0..40 {
            let fault = campaign.pick(run);
            let outcome = (fault.run)(RunRequest::default()).unwrap().outcome;
            let cells = fault.cells.iter().map(|&(unit, cell)| (0, unit.place.offset, cell));
            let time = Time::from_ps((fault.seconds * 1e12).round() as u64);
            let expected = match from_reset(time, &Vec::from_iter(cells)) {
                (_, true) => Outcome::Detected,
                (outputs, _) if outputs != golden => Outcome::Sdc,
                _ => Outcome::Masked,
            };
            let outcome = if outcome.is_harm() { outcome } else { Outcome::Masked };
            assert_eq!(outcome, expected, "seed {seed}, run {run}");
            (harmful, all) = (harmful + u32::from(outcome == Outcome::Sdc), all + 1);
        }
    }
    println!("{harmful} of {all} runs corrupt the output");
    assert!(100 < harmful && harmful < all - 100, "{harmful} of {all}");
}

#[test]
fn the_intervals_cover_the_exhaustive_value_about_95_times_in_100() {
    let system = system("");
    let truth = measure(&system, 0, None).total.fit;
    let covers = (0..400).into_par_iter().filter(|&seed| {
        let found = measure(&system, seed, Some(100)).total;
        found.low <= truth && truth <= found.high
    });
    // Three standard deviations of a count of 380.
    let covers = covers.count();
    assert!((367..=393).contains(&covers), "{covers} of 400");
}
