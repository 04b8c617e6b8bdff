//! Strikes every cell of the memory and of each cache at every moment, and runs on.

use rayon::prelude::*;
use serde_json::Value;

use super::generator::*;
use super::simulator::{Byte, Simulator};
use super::{row, total};
use crate::workbench::first_seed_and_cases;

/// Periods for which a repeating trace goes on after a strike.
const PERIODS: usize = 6;

/// In FIT: failures, and detections.
#[derive(Clone, Copy, Debug, Default)]
struct Harm {
    failure: f64,
    detected: f64,
}

/// Calls `visit` with the state before each event and after the last, the number of the next event,
/// and the share of the run since the one before. Returns the states at the start and at the end.
fn each_moment<'a>(
    case: &'a Case,
    mut visit: impl FnMut(&Simulator<'a>, usize, f64),
) -> [Simulator<'a>; 2] {
    let mut state = Simulator::new(case);
    (0..if case.repeats { case.depth() } else { 0 }).for_each(|_| state.run_from(0));
    state.counts.fill([0; 5]);
    let (start, mut last) = (state.clone(), 0);
    for next in 0..=case.events.len() {
        let time = case.events.get(next).map_or(NANOSECONDS, |event| event.time);
        if time > last {
            visit(&state, next, (time - last) as f64 / NANOSECONDS as f64);
        }
        case.events.get(next).inspect(|event| state.step(event));
        last = time;
    }
    [start, state]
}

fn run_on<'a>(case: &Case, mut state: Simulator<'a>, next: usize) -> Simulator<'a> {
    state.run_from(next);
    (0..if case.repeats { PERIODS } else { 0 }).for_each(|_| state.run_from(0));
    state
}

/// The bytes of the memory or of a cache, each with its address.
fn cells<'a>(state: &'a mut Simulator<'_>, cache: Option<usize>) -> Vec<(u64, &'a mut Byte)> {
    let Some(cache) = cache else { return (BASE..).zip(&mut state.memory).collect() };
    let ways = state.caches[cache].iter_mut().flat_map(|set| &mut set.ways);
    ways.flat_map(|way| (way.address..).zip(&mut way.data)).collect()
}

/// Of the upsets that strike before the event with the number `until`, or at any time.
fn data_harm(case: &Case, cache: Option<usize>, until: usize) -> Harm {
    let mut harm = Harm::default();
    each_moment(case, |state, next, share| {
        if next > until {
            return;
        }
        for first in (0..cells(&mut state.clone(), cache).len()).step_by(64) {
            let (mut struck, mut addresses) = (state.clone(), Vec::new());
            for (address, byte) in cells(&mut struck, cache).into_iter().skip(first).take(64) {
                byte.upsets = 1 << addresses.len();
                addresses.push(address);
            }
            struck.struck = cache;
            let end = run_on(case, struck, next);
            for (upset, address) in addresses.into_iter().enumerate() {
                let fails = FAILS[usize::from(address >= SECOND_OBJECT)];
                let readers = (0..3).filter(|&task| end.read[task] >> upset & 1 == 1);
                harm.failure +=
                    8.0 * share * (1.0 - readers.map(|it| 1.0 - fails[it]).product::<f64>());
                // A word's parity bit is a quarter of a bit for each of its bytes.
                harm.detected += 8.25 * share * (end.detected >> upset & 1) as f64;
            }
        }
    });
    harm
}

/// The FIT of the flips of a tag, a valid bit or a dirty bit after which any read gives another
/// value, or a line is written to no memory.
pub fn tag_harm(case: &Case, cache: usize) -> f64 {
    let (level, mut fit) = (&case.levels[cache], 0.0);
    let lowest = (level.sets * level.line).ilog2();
    let bits = lowest..ADDRESS_BITS + 1 + u32::from(level.writes_back);
    each_moment(case, |state, next, share| {
        let right = run_on(case, state.clone(), next).values;
        for slot in 0..level.sets as usize * level.ways {
            for bit in bits.clone() {
                let mut struck = state.clone();
                let way = &mut struck.caches[cache][slot / level.ways].ways[slot % level.ways];
                match bit.checked_sub(ADDRESS_BITS) {
                    None => way.address ^= 1 << bit,
                    Some(0) => way.valid ^= true,
                    Some(_) => way.dirty ^= true,
                }
                fit += if run_on(case, struck, next).values == right { 0.0 } else { share };
            }
        }
    });
    fit
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn seeds(usual: u64) -> impl ParallelIterator<Item = u64> {
    let (first, count) = first_seed_and_cases(usual);
    (first..first + count).into_par_iter()
}

/// Whether the figures must be exact: the run ends, or repeats with the caches as they were.
fn check_data(seed: u64) -> bool {
    let case = Case::random(seed);
    let (result, [start, end]) = (case.bench().analyze(""), each_moment(&case, |_, _, _| {}));
    let has_order = |level: &Level| matches!(level.policy, Policy::Lru | Policy::Fifo);
    let is_steady = case.levels.iter().all(has_order) && start.contents() == end.contents();
    for cache in (0..case.levels.len()).map(Some).chain([None]) {
        let name = cache.map_or("sram".to_owned(), |cache| format!("c{cache}.data"));
        let (own, harm) = (row(&result, &name), data_harm(&case, cache, usize::MAX));
        let what = format!("seed {seed}, {name}: {harm:?} against {own}");
        assert!(harm.failure + harm.detected <= number(&own["bound"]) + 1e-7, "{what}");
        if !case.repeats || is_steady {
            for (kind, right) in [("failure", harm.failure), ("detected", harm.detected)] {
                assert!(
                    (number(&own["fit"][kind]) - right).abs() <= 1e-9 * (right + 1.0),
                    "{what}"
                );
            }
        }
        let Some(cache) = cache else { continue };
        let Level { sets, ways, line, .. } = case.levels[cache];
        let bits = (8 * sets * line) as f64 * ways as f64;
        assert!((number(&own["fit"]["raw"]) - bits).abs() < 1e-9 * bits, "{what}");
        let counts = &result["modes"][0]["run"]["caches"][format!("c{cache}")];
        let kinds = ["read_hits", "read_misses", "write_hits", "write_misses", "write_backs"];
        assert_eq!(kinds.map(|kind| counts[kind].as_u64().unwrap()), end.counts[cache], "{what}");
    }
    !case.repeats || is_steady
}

#[test]
fn the_lifetimes_of_data_equal_those_of_a_strike_on_every_cell() {
    let exact = Vec::from_iter(seeds(120).map(check_data).collect::<Vec<_>>());
    let count = exact.iter().filter(|&&is_exact| is_exact).count();
    println!("{count} of {} cases are exact, and the others within the bound", exact.len());
    assert!(2 * count > exact.len());
}

#[test]
fn the_bound_of_a_cached_trace_that_is_cut_short_covers_the_harm_in_the_longer_run() {
    let ratios = seeds(60).flat_map_iter(|seed| {
        let long = Case { repeats: false, ..Case::random(seed) };
        let last = long.events.len() / 2;
        let (mut short, cut) = (long.clone(), long.events[last].time.max(1));
        short.events.truncate(last + 1);
        let length = format!("duration = '{cut} ns'");
        let bench = short.bench().edit("w.toml", "ends = true, duration = '1000 ns'", &length);
        let result = bench.analyze("");
        let ratios = (0..long.levels.len()).map(Some).chain([None]).map(|cache| {
            let name = cache.map_or("sram".to_owned(), |cache| format!("c{cache}.data"));
            let Harm { failure, detected } = data_harm(&long, cache, last);
            let harm = (failure + detected) * NANOSECONDS as f64 / cut as f64;
            let bound = number(&row(&result, &name)["bound"]);
            assert!(harm <= bound + 1e-7, "seed {seed}, {name}: {harm} against {bound}");
            harm / bound.max(1e-7)
        });
        Vec::from_iter(ratios)
    });
    let worst = ratios.reduce(|| 0.0, f64::max);
    println!("the harm is at most {worst} of the bound");
    assert!(worst > 0.5);
}

#[test]
fn flipped_tags_and_state_bits_are_within_the_bound() {
    let sums = seeds(24).flat_map_iter(|seed| {
        let case = Case::random(seed);
        let result = case.bench().analyze("");
        let figures = (0..case.levels.len()).map(|cache| {
            let (own, right) = (row(&result, &format!("c{cache}.tags")), tag_harm(&case, cache));
            assert!(
                right <= number(&own["bound"]) + 1e-7,
                "seed {seed}, c{cache}: {right} and {own}"
            );
            [right, number(&total(own)), number(&own["bound"])]
        });
        Vec::from_iter(figures)
    });
    let sums: Vec<[f64; 3]> = sums.collect();
    let [right, estimate, bound] = [0, 1, 2].map(|at| sums.iter().map(|it| it[at]).sum::<f64>());
    let ratios = sums.iter().filter(|it| it[0] > 1.0).map(|it| it[1] / it[0]);
    let [least, most] = [ratios.clone().fold(f64::MAX, f64::min), ratios.fold(0.0, f64::max)];
    println!(
        "{right:.1} FIT struck, {estimate:.1} estimated ({least:.2} to {most:.2}), {bound:.1} bound"
    );
    assert!((0.9..1.5).contains(&(estimate / right)), "{estimate} against {right}");
}
