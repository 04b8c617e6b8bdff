//! The pruned campaign against one that tries every cell in every cycle, from reset.

use rayon::prelude::*;

use super::result::Measured;
use super::{Campaign, FaultKind, OutcomeTally, Stage, StoppingRule};
use crate::derating::Settings;
use crate::source::System;
use crate::source::task_graph::naive;
use crate::study::Study;
use crate::units::{Duration, Probability, Time};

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
    filter.function.fir = { input = "input", output = "filtered", coefficients = "taps", state = "history" }
    scale.function.gain = { input = "filtered", output = "result", gain = "gain" }
"#;

/// 32 bytes, whose cells each have 1 FIT.
fn system(keys: &str) -> System {
    let platform = format!(
        "format = 1\nclocks.core = \"100 MHz\"\ndsps.dsp = {{}}\n[memories.sram]\n\
         base = 0\nsize = 32\nlatency = \"1 cycle\"\nser = \"1 FIT/bit\"\n{keys}"
    );
    Study::parse(&platform, WORKLOAD).unwrap().blueprint
}

fn campaign(blueprint: &System, seed: u64, exhaustive: bool) -> Campaign<'_> {
    let stages = Stage::all(blueprint, Settings::default(), None).unwrap();
    Campaign::new(blueprint, stages, FaultKind::Strikes, seed, exhaustive)
}

fn measure(campaign: &Campaign<'_>, runs: u64) -> Measured {
    let runs: Vec<_> = (0..runs).map(|run| (campaign.weigh(run), campaign.run(run))).collect();
    let confidence = Probability::new(0.95).unwrap();
    let effort = StoppingRule { runs: None, margin: confidence, confidence };
    OutcomeTally { stakes: &campaign.stakes, runs: &runs, effort }.measure(|_, _| true, 1.0)
}

fn exhaustive(blueprint: &System) -> Measured {
    let campaign = campaign(blueprint, 0, true);
    measure(&campaign, campaign.exhaustive.unwrap())
}

/// The FIT of sdc and of detection, for strikes of `size` cells on rows of `words` with `cells`.
fn every_strike(blueprint: &System, (words, cells): (u32, u32), size: u32) -> [f64; 2] {
    let (mode, length) = (&blueprint.workload.modes[0], Duration::from_ns(10 * CYCLES));
    let clean = naive::outputs(blueprint, mode, length, (Time::ZERO, &[])).unwrap().0;
    let rows = (0..8).step_by(words as usize);
    let strikes = rows.flat_map(|row| (0..words * cells).map(move |start| (row, start)));
    let hits = strikes.collect::<Vec<_>>().into_par_iter().flat_map_iter(|(row, start)| {
        let cell = |at: u32| match (u64::from(4 * (row + at % words)), at / words) {
            (word, cell) if cells == 32 => (0, word + u64::from(cell / 8), cell % 8),
            (word, cell) => (0, word, cell),
        };
        let cells: Vec<_> = (start..(start + size).min(words * cells)).map(cell).collect();
        let clean = &clean;
        (0..CYCLES).map(move |cycle| {
            let time = Time::ZERO + Duration::from_ns(10 * cycle + 5);
            let (outputs, alarm) = naive::outputs(blueprint, mode, length, (time, &cells)).unwrap();
            [u64::from(!alarm && outputs != *clean), alarm.into()]
        })
    });
    let hits = hits.reduce(|| [0; 2], |one, other| [one[0] + other[0], one[1] + other[1]]);
    hits.map(|hits| hits as f64 / CYCLES as f64)
}

#[test]
fn the_pruned_campaign_equals_one_that_tries_every_cell_in_every_cycle() {
    for (keys, row, size) in [
        ("", (1, 32), 1),
        ("strikes = [0, 0, 1]\ninterleave = 2", (2, 32), 3),
        ("protection = \"secded\"\nstrikes = [0, 0, 1]", (1, 39), 3),
        ("protection = \"parity\"\nstrikes = [0, 0, 1]\ninterleave = 2", (2, 33), 3),
    ] {
        let blueprint = system(keys);
        let (pruned, naive) = (exhaustive(&blueprint), every_strike(&blueprint, row, size));
        assert!(naive[0] + naive[1] > 10.0, "{keys}");
        for (outcome, naive) in ["sdc", "detected"].into_iter().zip(naive) {
            let pruned = pruned.outcomes[outcome].fit.0;
            assert!((pruned - naive).abs() < 1e-9, "{keys} {outcome}: {pruned} and {naive}");
        }
    }
}

#[test]
fn the_intervals_cover_the_exhaustive_value_about_95_times_in_100() {
    let blueprint = system("");
    let truth = exhaustive(&blueprint).total.fit;
    let covers = (0..400).into_par_iter().filter(|&seed| {
        let found = measure(&campaign(&blueprint, seed, false), 100).total;
        found.low <= truth && truth <= found.high
    });
    // Three standard deviations of a count of 380.
    let covers = covers.count();
    assert!((367..=393).contains(&covers), "{covers} of 400");
}
