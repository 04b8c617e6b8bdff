//! The schedulers against a search of every unit and start, on seeded random graphs.

use super::dataflow::{Channel, Iteration, repetitions};
use super::firings::{FiringSlot, SearchSteps};
use super::{latency, throughput};
use crate::random;
use crate::units::Duration;

const WORK: u64 = 20_000_000;

/// A graph whose actors fire once, and units that can run it.
fn graph(seed: u64, actors: usize, longest: usize) -> (Iteration, Vec<usize>) {
    let mut stream = random::stream(seed, 0);
    let mut below = |limit: usize| (random::unit(&mut stream) * limit as f64) as usize;
    let units = vec![1 + below(2), 1, below(2)];
    let times = Vec::from_iter((0..actors).map(|_| {
        let own = below(2);
        let time = |kind| (kind == own || below(2) == 0).then(|| 1 + below(longest) as u64);
        (0..3).map(time).map(|time| time.map(Duration::from_ns)).collect()
    }));
    let channels = Vec::from_iter((0..below(2 * actors)).map(|_| {
        let (from, to) = (below(actors), below(actors));
        let tokens = if from < to { 0 } else { 1 + below(2) as u64 };
        Channel { from, to, produce: 1, consume: 1, tokens }
    }));
    (Iteration::new(&times, &vec![1; actors], &channels).unwrap(), units)
}

fn meet(one: &FiringSlot, other: &FiringSlot, period: i64) -> bool {
    let busy =
        |slot: &FiringSlot, at: i64| (at - slot.start).rem_euclid(period) < slot.end - slot.start;
    (one.kind, one.unit) == (other.kind, other.unit)
        && (busy(one, other.start) || busy(other, one.start))
}

#[track_caller]
fn assert_valid(iteration: &Iteration, units: &[usize], slots: &[FiringSlot], period: i64) {
    for (firing, slot) in slots.iter().enumerate() {
        assert_eq!(iteration.times[firing][slot.kind], Some(slot.end - slot.start));
        assert!(slot.start >= 0 && slot.unit < units[slot.kind] && slot.end - slot.start <= period);
        assert!(!slots[..firing].iter().any(|other| meet(slot, other, period)));
    }
    for arc in &iteration.arcs {
        assert!(slots[arc.from].end <= slots[arc.to].start + arc.distance * period);
    }
}

/// Whether firings can be shifted by whole periods to meet every arc.
fn can_shift(iteration: &Iteration, slots: &[FiringSlot], period: i64) -> bool {
    let mut laps = vec![0; slots.len()];
    for _ in 0..=slots.len() {
        let before = laps.clone();
        for arc in &iteration.arcs {
            while slots[arc.from].end + laps[arc.from] * period
                > slots[arc.to].start + (laps[arc.to] + arc.distance) * period
            {
                laps[arc.to] += 1;
            }
        }
        if laps == before {
            return true;
        }
    }
    false
}

/// Whether any choice of units and of starts within `length` works.
fn exists(
    iteration: &Iteration,
    units: &[usize],
    length: i64,
    overlapped: bool,
    slots: &[FiringSlot],
) -> bool {
    let firing = slots.len();
    if firing == iteration.times.len() {
        return !overlapped || can_shift(iteration, slots, length);
    }
    let inputs = iteration.arcs.iter().filter(|arc| arc.to == firing && arc.distance == 0);
    let ready = inputs.map(|arc| slots[arc.from].end).max().unwrap_or(0);
    iteration.choices(firing, units).filter(|&(_, time)| time <= length).any(|(kind, time)| {
        let starts = match (overlapped, firing) {
            (true, 0) => 0..1,
            (true, _) => 0..length,
            (false, _) => ready..length - time + 1,
        };
        starts.flat_map(|start| (0..units[kind]).map(move |unit| (start, unit))).any(
            |(start, unit)| {
                let slot = FiringSlot { kind, unit, start, end: start + time };
                !slots.iter().any(|other| meet(&slot, other, length))
                    && exists(iteration, units, length, overlapped, &[slots, &[slot]].concat())
            },
        )
    })
}

#[test]
fn the_shortest_latency_is_that_of_brute_force() {
    for seed in 0..400 {
        let (iteration, units) = graph(seed, 3 + seed as usize % 5, 4);
        let found = latency::shortest(&iteration, &units, SearchSteps(WORK)).unwrap();
        assert_valid(&iteration, &units, &found.slots, found.length);
        assert_eq!(found.slots.iter().map(|slot| slot.end).max(), Some(found.length));
        assert_eq!(found.bound, found.length, "seed {seed}");
        assert!(!exists(&iteration, &units, found.length - 1, false, &[]), "seed {seed}");
    }
}

#[test]
fn the_shortest_period_is_that_of_brute_force() {
    let mut overlapping = 0;
    for seed in 0..400 {
        let (iteration, units) = graph(seed, 3 + seed as usize % 4, 3);
        let alone = latency::shortest(&iteration, &units, SearchSteps(WORK)).unwrap();
        let found = throughput::fastest(&iteration, &units, &alone, WORK);
        assert_valid(&iteration, &units, &found.slots, found.length);
        assert_eq!(found.bound, found.length, "seed {seed}");
        let works = |period| exists(&iteration, &units, period, true, &[]);
        assert!(!(1..found.length).any(works), "seed {seed}");
        overlapping += usize::from(found.length < alone.length);
    }
    assert!(overlapping > 100);
}

#[test]
fn with_little_work_the_schedule_and_the_bound_enclose_the_best() {
    let mut open = 0;
    for seed in 0..100 {
        let (iteration, units) = graph(seed, 9, 9);
        let [quick, best] = [100, WORK].map(|work| {
            let alone = latency::shortest(&iteration, &units, SearchSteps(work)).unwrap();
            [throughput::fastest(&iteration, &units, &alone, work), alone]
        });
        for (quick, best) in quick.iter().zip(best) {
            assert_valid(&iteration, &units, &quick.slots, quick.length);
            assert!(quick.bound <= best.length && best.bound <= quick.length);
            open += usize::from(quick.bound < quick.length);
        }
    }
    assert!(open > 20);
}

#[test]
fn graphs_of_the_filters_size_and_times_are_scheduled_with_proof() {
    for seed in 0..100 {
        let (iteration, units) = graph(seed, 23, 1);
        let alone = latency::shortest(&iteration, &units, SearchSteps(WORK)).unwrap();
        for found in [throughput::fastest(&iteration, &units, &alone, WORK), alone] {
            assert_valid(&iteration, &units, &found.slots, found.length);
            assert_eq!(found.bound, found.length, "seed {seed}");
        }
    }
}

#[test]
fn rates_give_each_firing_the_tokens_that_it_takes() {
    // Three firings make 2 tokens each, and two take 3 each; one token is there at the start.
    let channels = [Channel { from: 0, to: 1, produce: 2, consume: 3, tokens: 1 }];
    assert_eq!(repetitions(2, &channels), Ok(vec![3, 2]));
    let times = vec![vec![Some(Duration::from_ns(1))]; 2];
    let arcs = Iteration::new(&times, &[3, 2], &channels).unwrap().arcs;
    let arcs = Vec::from_iter(arcs.iter().map(|arc| (arc.from, arc.to, arc.distance, arc.tokens)));
    assert_eq!(arcs, [(2, 3, 1, 1), (0, 3, 0, 2), (1, 4, 0, 2), (2, 4, 0, 1)]);
}
