//! The pruned campaign against one that tries every cell in every cycle, from reset.

use rayon::prelude::*;

use super::result::Measured;
use super::{Campaign, StoppingRule};
use crate::source::System;
use crate::source::fault::FaultOptions;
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
    let platform = format!(
        "format = 1\nclocks.core = \"100 MHz\"\ndsps.dsp = {{}}\n[memories.sram]\n\
         base = 0\nsize = 32\nlatency = \"1 cycle\"\nser = \"1 FIT/bit\"\n{keys}"
    );
    Study::parse(&platform, WORKLOAD).unwrap().system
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
