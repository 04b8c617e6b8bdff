//! The tracker and the propagation, held against a brute force on random traces and graphs.
//!
//! The brute force strikes each byte in each gap between its accesses, looks ahead for the readers,
//! and walks the whole tree of the trials' outcomes.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;

use crate::dice::Dice;
use crate::workbench::{HEADER, Workbench, named};

const LENGTH: u64 = 40;
const OUTSIDE: usize = usize::MAX;

#[derive(Clone, Copy, Debug)]
struct Access {
    time: u64,
    write: bool,
    offset: u64,
    size: u64,
    task: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Output {
    No,
    AtEnd,
    EachWrite,
}

/// `fail`, and each object's `corrupt`.
type Entry = (f64, BTreeMap<usize, f64>);

/// The object that is struck, and the upset's readers.
type Upset = (Option<usize>, BTreeSet<usize>);

/// Object `n` has the `object_bytes` from `n` times that; the bytes after the last are in none.
#[derive(Clone, Debug)]
struct Case {
    memory_bytes: u64,
    object_bytes: u64,
    wraps: bool,
    outputs: Vec<Output>,
    entries: BTreeMap<(usize, usize), Entry>,
    trace: Vec<Access>,
}

/// Probabilities, or rates in bytes times nanoseconds.
#[derive(Clone, Default)]
struct Harm {
    failure: f64,
    sdc: f64,
    assumed: f64,
    corrupted: BTreeMap<usize, f64>,
}

#[derive(Clone, Default)]
struct Spread {
    waiting: Vec<(usize, Option<usize>)>,
    tried: BTreeSet<(usize, Option<usize>)>,
    corrupted: BTreeSet<usize>,
    failed: bool,
    assumed: bool,
    escaped: bool,
}

impl Case {
    fn object(&self, byte: u64) -> Option<usize> {
        Some((byte / self.object_bytes) as usize).filter(|&object| object < self.outputs.len())
    }

    fn readers(&self, object: usize) -> BTreeSet<usize> {
        let start = object as u64 * self.object_bytes;
        let overlaps =
            |a: &&Access| a.offset < start + self.object_bytes && start < a.offset + a.size;
        self.trace.iter().filter(overlaps).filter(|a| !a.write).map(|a| a.task).collect()
    }

    fn walk(&self, mut spread: Spread, chance: f64, harm: &mut Harm) {
        if chance == 0.0 {
            return;
        }
        let Some((task, object)) = spread.waiting.pop() else {
            let output = spread.corrupted.iter().any(|&object| self.outputs[object] != Output::No);
            harm.failure += if spread.failed { chance } else { 0.0 };
            harm.assumed += if spread.assumed { chance } else { 0.0 };
            harm.sdc += if !spread.failed && (output || spread.escaped) { chance } else { 0.0 };
            return spread
                .corrupted
                .iter()
                .for_each(|&o| *harm.corrupted.entry(o).or_default() += chance);
        };
        if !spread.tried.insert((task, object)) {
            return self.walk(spread, chance, harm);
        }
        let Some((fail, corrupt)) = object.and_then(|object| self.entries.get(&(task, object)))
        else {
            return self.walk(Spread { failed: true, assumed: true, ..spread }, chance, harm);
        };
        self.walk(Spread { failed: true, ..spread.clone() }, chance * fail, harm);
        for choice in (0..1 << corrupt.len()).filter(|_| *fail < 1.0) {
            let (mut next, mut chance) = (spread.clone(), chance * (1.0 - fail));
            for (bit, (&result, wrong)) in corrupt.iter().enumerate() {
                let hit = choice >> bit & 1 == 1;
                chance *= if hit { wrong / (1.0 - fail) } else { 1.0 - wrong / (1.0 - fail) };
                if hit && next.corrupted.insert(result) {
                    next.waiting
                        .extend(self.readers(result).into_iter().map(|t| (t, Some(result))));
                }
            }
            self.walk(next, chance, harm);
        }
    }

    /// Who reads an upset that strikes before access `next`, and whether a write then ends it.
    fn look_ahead(
        &self,
        accesses: &[Access],
        next: usize,
        output: Output,
    ) -> (BTreeSet<usize>, bool) {
        let end = Access { time: LENGTH, write: false, offset: 0, size: 0, task: OUTSIDE };
        let mut ahead = accesses[next..].to_vec();
        ahead.extend((output != Output::No).then_some(end));
        ahead.extend(if self.wraps { accesses } else { &[] });
        let mut readers: BTreeSet<usize> =
            ahead.iter().take_while(|a| !a.write).map(|a| a.task).collect();
        let holds_a_value = self.wraps || accesses[..next].iter().any(|a| a.write);
        readers.extend((output == Output::EachWrite && holds_a_value).then_some(OUTSIDE));
        (readers, ahead.iter().any(|a| a.write))
    }

    /// Byte-time that is live, dead, open and unused; and that of each kind of upset.
    fn strike(&self) -> ([u64; 4], BTreeMap<Upset, u64>) {
        let (mut times, mut upsets) = ([0; 4], BTreeMap::new());
        for byte in 0..self.memory_bytes {
            let touches = |a: &&Access| (a.offset..a.offset + a.size).contains(&byte);
            let accesses: Vec<Access> = self.trace.iter().filter(touches).copied().collect();
            let object = self.object(byte);
            for next in 0..=accesses.len() {
                let from = next.checked_sub(1).map_or(0, |last| accesses[last].time);
                let length = accesses.get(next).map_or(LENGTH, |a| a.time) - from;
                let (readers, overwritten) = self.look_ahead(
                    &accesses,
                    next,
                    object.map_or(Output::No, |o| self.outputs[o]),
                );
                let kind = [!readers.is_empty(), overwritten, !accesses.is_empty(), true];
                times[kind.iter().position(|&is| is).unwrap()] += length;
                *upsets.entry((object, readers)).or_default() += length;
            }
        }
        (times, upsets)
    }

    fn expected(&self) -> ([u64; 4], Harm) {
        let ((times, upsets), mut total) = (self.strike(), Harm::default());
        for ((object, readers), time) in upsets {
            let tasks = readers.iter().filter(|&&task| task != OUTSIDE);
            let waiting = tasks.map(|&task| (task, object)).collect();
            let own = object.and_then(|own| total.corrupted.get(&own).copied());
            self.walk(
                Spread { waiting, escaped: readers.contains(&OUTSIDE), ..Spread::default() },
                time as f64,
                &mut total,
            );
            // What comes back to the object that was struck is not inherited.
            total.corrupted.extend(object.map(|object| (object, own.unwrap_or(0.0))));
        }
        (times, total)
    }

    /// With one FIT in each byte.
    fn workbench(&self) -> Workbench {
        let mut workload = format!(
            "modes.m = {{ trace = 't.csv', {} = '{LENGTH} ns' }}\n",
            if self.wraps { "period" } else { "duration" }
        );
        for (object, output) in self.outputs.iter().enumerate() {
            let output = ["false", "true", "'each-write'"][*output as usize];
            let (base, size) = (object as u64 * self.object_bytes, self.object_bytes);
            writeln!(
                workload,
                "objects.o{object} = {{ base = {base}, size = {size}, output = {output} }}"
            )
            .unwrap();
        }
        for ((task, object), (fail, corrupt)) in &self.entries {
            let corrupt: Vec<_> =
                corrupt.iter().map(|(result, p)| format!("o{result} = {p}")).collect();
            writeln!(
                workload,
                "tasks.t{task}.reads.o{object} = {{ fail = {fail}, corrupt = {{ {} }} }}",
                corrupt.join(", ")
            )
            .unwrap();
        }
        let rows = self.trace.iter().map(|Access { time, write, offset, size, task }| {
            format!("{time},{},{offset:#x},{size},t{task}\n", if *write { 'W' } else { 'R' })
        });
        let platform = format!(
            "format = 1\nmemories.m = {{ base = 0, size = {}, ser = '0.125 FIT/bit' }}",
            self.memory_bytes
        );
        Workbench::new(&workload)
            .with("p.toml", platform)
            .with("t.csv", HEADER.to_owned() + &rows.collect::<String>())
    }

    fn check(&self) {
        let ((times, harm), result) = (self.expected(), self.workbench().analyze(""));
        let mode = &result["modes"][0];
        let close = |actual: &Value, expected: f64, what: &str| {
            let actual = actual.as_f64().unwrap_or(0.0);
            assert!(
                (actual - expected).abs() <= 1e-9 * expected + 1e-12,
                "{what}: {actual} is not {expected}"
            );
        };
        for (kind, time) in ["live", "dead", "open", "unused"].into_iter().zip(times) {
            close(&mode["lifetime"][kind], time as f64 / (self.memory_bytes * LENGTH) as f64, kind);
        }
        close(&mode["fit"]["failure"], harm.failure / LENGTH as f64, "failure");
        close(&mode["fit"]["sdc"], harm.sdc / LENGTH as f64, "sdc");
        close(&mode["assumed_fit"], harm.assumed / LENGTH as f64, "assumed");
        for (object, time) in harm.corrupted {
            let inherited =
                &named(&mode["objects"], &format!("o{object}"))["corruption"]["inherited"];
            close(inherited, time / LENGTH as f64, "inherited");
        }
        for list in ["memories", "ranges", "objects", "tasks"] {
            let fits = mode[list].as_array().unwrap().iter().map(|row| &row["fit"]);
            let sum: f64 = fits
                .map(|fit| fit["failure"].as_f64().unwrap() + fit["sdc"].as_f64().unwrap())
                .sum();
            close(&sum.into(), (harm.failure + harm.sdc) / LENGTH as f64, list);
        }
    }
}

/// Sixteenths are exact in binary, so `fail + corrupt` can be exactly 1.
fn entry(objects: usize) -> impl Strategy<Value = Entry> {
    let fail = prop_oneof![3 => Just(0u32), 3 => 0..8u32, 1 => Just(16u32)];
    (fail, vec((0..objects, 0..=16u32), 0..3)).prop_map(|(fail, corrupt)| {
        let corrupt =
            corrupt.into_iter().map(|(o, wrong)| (o, f64::from(wrong.min(16 - fail)) / 16.0));
        (f64::from(fail) / 16.0, corrupt.collect())
    })
}

/// Sizes and offsets are multiples of `grain`, but for one access in eight.
fn trace(
    memory_bytes: u64,
    largest: u64,
    tasks: usize,
    accesses: usize,
) -> impl Strategy<Value = Vec<Access>> {
    let access =
        (0..=LENGTH, prop::bool::weighted(0.4), 0..memory_bytes, 0..largest, 0..tasks, 0..8u8);
    (vec(access, 1..accesses), prop::sample::select(&[1, 4, 64, 4096][..])).prop_map(
        move |(accesses, grain)| {
            let mut trace: Vec<Access> = (accesses.into_iter())
                .map(|(time, write, offset, size, task, odd)| {
                    let grain = if odd == 0 || grain > largest { 1 } else { grain };
                    let offset = offset / grain * grain;
                    Access {
                        time,
                        write,
                        offset,
                        size: ((size / grain + 1) * grain).min(memory_bytes - offset),
                        task,
                    }
                })
                .collect();
            trace.sort_by_key(|access| access.time);
            trace
        },
    )
}

fn case(
    memory_bytes: u64,
    largest: u64,
    (objects, tasks): (usize, usize),
    accesses: usize,
    spreads: bool,
) -> impl Strategy<Value = Case> {
    let output =
        prop::sample::select(&[Output::No, Output::No, Output::AtEnd, Output::EachWrite][..]);
    let entries = vec(prop::option::weighted(0.93, entry(objects)), tasks * objects);
    (any::<bool>(), vec(output, objects), entries, trace(memory_bytes, largest, tasks, accesses))
        .prop_map(move |(wraps, outputs, entries, trace)| {
            let entries = entries.into_iter().enumerate().filter_map(|(index, entry)| {
                let (fail, corrupt) = entry?;
                Some((
                    (index / objects, index % objects),
                    (fail, if spreads { corrupt } else { BTreeMap::new() }),
                ))
            });
            let object_bytes = memory_bytes / objects as u64 - 1;
            Case { memory_bytes, object_bytes, wraps, outputs, entries: entries.collect(), trace }
        })
}

pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 300,
        ..Config::default()
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn many_readers_and_equal_times_match(case in case(24, 8, (2, 7), 90, false)) {
        case.check();
    }

    #[test]
    fn graphs_with_forks_joins_and_cycles_match(case in case(30, 5, (5, 3), 16, true)) {
        case.check();
    }
}

proptest! {
    #![proptest_config(seeded(25))]

    #[test]
    fn bursts_that_overlap_and_cross_pages_match(case in case(16384, 9000, (3, 3), 24, false)) {
        case.check();
    }

    #[test]
    fn accesses_scattered_over_many_pages_match(case in case(160_000, 12, (2, 3), 150, false)) {
        case.check();
    }
}

#[test]
fn monte_carlo_intervals_cover_the_brute_force_and_are_narrow() {
    use proptest::strategy::ValueTree;
    let mut runner = proptest::test_runner::TestRunner::new(seeded(1));
    let (mut checked, mut missed) = (0, 0);
    for seed in 0..30 {
        let case = case(30, 5, (5, 3), 16, true).new_tree(&mut runner).unwrap().current();
        let ((times, harm), result) =
            (case.expected(), case.workbench().analyze(&format!("--work-limit 0 --seed {seed}")));
        for (kind, expected) in [("failure", harm.failure), ("sdc", harm.sdc)] {
            let [low, high] =
                ["low", "high"].map(|end| result["mission"]["interval"][kind][end].as_f64());
            let Some((low, high)) = low.zip(high) else { continue };
            assert!(high - low < 0.01 * times[0] as f64 / LENGTH as f64);
            checked += 1;
            missed +=
                u32::from(!(low - 1e-12..=high + 1e-12).contains(&(expected / LENGTH as f64)));
        }
    }
    assert!(checked >= 50 && missed <= 3, "{missed} of {checked} intervals miss");
}

/// Thousands of sets of readers, of which the analysis pools those that have no entry.
#[test]
fn fourteen_readers_with_and_without_entries_have_the_rates_and_shares_of_the_brute_force() {
    let mut dice = Dice::new(5);
    let trace = Vec::from_iter((0..6000).map(|step| Access {
        time: 1 + step * (LENGTH - 1) / 6000,
        write: dice.below(12) == 0,
        offset: dice.below(300),
        size: 1,
        task: dice.below(14) as usize,
    }));
    let entries = [((0, 0), (0.25, [(1, 0.5)].into())), ((1, 0), (0.5, BTreeMap::new()))];
    for wraps in [false, true] {
        let (outputs, entries) = (vec![Output::No, Output::AtEnd], entries.clone().into());
        let trace = trace.clone();
        let case = Case { memory_bytes: 300, object_bytes: 120, wraps, outputs, entries, trace };
        case.check();

        // A reader's share of an upset goes by its probability of being affected.
        let (upsets, mut read) = (case.strike().1, BTreeMap::new());
        assert!(upsets.len() > 2000);
        for ((object, readers), time) in upsets {
            let affected = |task| match (task, object) {
                (0, Some(0)) => 0.75,
                (1, Some(0)) => 0.5,
                _ => 1.0,
            };
            let all: f64 = readers.iter().map(|&task| affected(task)).sum();
            for &task in &readers {
                let [share, whole]: &mut [f64; 2] = read.entry(task).or_default();
                *share += affected(task) / all * time as f64 / LENGTH as f64;
                *whole += if affected(task) == 1.0 { time as f64 / LENGTH as f64 } else { 0.0 };
            }
        }
        let result = case.workbench().analyze("");
        let mode = &result["modes"][0];
        assert!(result["propagation"]["exact"].as_u64().unwrap() < 1500);
        for (task, [share, whole]) in read.into_iter().filter(|&(task, _)| task != OUTSIDE) {
            let name = format!("t{task}");
            let found = named(&mode["tasks"], &name)["fit"]["raw"].as_f64().unwrap();
            assert!((found / share - 1.0).abs() < 1e-4, "{name}: {found} is not {share}");
            // One job lasts the whole run of 40 ns, and a FIT is one event in 3.6e21 ns.
            let jobs = mode["activations"].as_array().unwrap();
            let job = jobs.iter().find(|job| job["task"] == name[..]).unwrap();
            let (found, expected) = (job["fail"].as_f64().unwrap(), whole * 40.0 / 3.6e21);
            assert!(task < 2 || (found / expected - 1.0).abs() < 1e-4, "{name}: {found}");
        }
    }
}
