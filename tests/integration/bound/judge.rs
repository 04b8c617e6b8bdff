//! The true rate of harm in one traced mode, by brute force. It shares no code with the product.
//!
//! It makes every strike at every moment, and plays the rest of the trace through a decoder of its
//! own. The tasks that then read wrong data get their trials, whose whole tree it walks.

use std::collections::{BTreeMap, BTreeSet};

use super::system::*;

/// The task that stands for the outside world.
const OUTSIDE: usize = usize::MAX;

/// A task, and the object in which it reads wrong data.
type Trial = (usize, Option<usize>);

/// What one strike leads to. `None` is a detection.
type Trials = Option<BTreeSet<Trial>>;

/// The flipped cells of the word at an address.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct StruckWord {
    address: u64,
    cells: u64,
}

pub struct Judge<'a> {
    system: &'a System,
    /// With the reads of the outside world, and twice over if the mode repeats.
    accesses: Vec<Access>,
}

/// The data bits that come out wrong, or `None` for an alarm.
fn decode(code: &Code, cells: u64, data_bits: u64) -> Option<u64> {
    let Code::Matrix(columns) = code else { return Some(cells) };
    let flipped = columns.iter().enumerate().filter(|(cell, _)| cells >> cell & 1 == 1);
    let syndrome = flipped.fold(0, |syndrome, (_, column)| syndrome ^ column);
    let suspects = Vec::from_iter((0..columns.len()).filter(|&cell| columns[cell] == syndrome));
    let corrected = match suspects[..] {
        _ if syndrome == 0 => cells,
        [cell] => cells ^ 1 << cell,
        _ => return None,
    };
    Some(corrected & ((1 << data_bits) - 1))
}

impl<'a> Judge<'a> {
    pub fn new(system: &'a System) -> Self {
        let Mode { work: Work::Trace(trace), period, duration, .. } = &system.modes[0] else {
            panic!("the judge takes a trace");
        };
        let length = period.or(*duration).unwrap();
        let leaves =
            |time, addresses| Access { time, operation: Operation::Read, addresses, task: OUTSIDE };
        let output =
            |address| system.object_at(address).map_or(Output::No, |it| system.objects[it].output);
        let mut accesses = Vec::new();
        for access in trace {
            let replaced = access.addresses.clone().filter(|_| access.operation != Operation::Read);
            let sent = replaced.filter(|&address| output(address) == Output::EachWrite);
            accesses.extend(sent.map(|address| leaves(access.time, address..address + 1)));
            accesses.push(access.clone());
        }
        let outputs = system.objects.iter().filter(|object| object.output != Output::No);
        accesses.extend(outputs.map(|object| leaves(length, object.addresses())));
        if period.is_some() {
            accesses.extend(
                accesses.clone().into_iter().map(|it| Access { time: it.time + length, ..it }),
            );
        }
        Self { system, accesses }
    }

    /// Who reads what a strike leaves in one word, from the time `start` on.
    fn follow(&self, StruckWord { address, cells }: StruckWord, start: u64) -> Trials {
        let memory = &self.system.memories[(address / MEMORY_BYTES) as usize];
        let word = address..address + memory.word_bytes;
        let mut wrong =
            decode(&memory.region(address % MEMORY_BYTES).code, cells, 8 * memory.word_bytes);
        let mut trials = BTreeSet::new();
        for access in self.accesses.iter().filter(|access| access.time > start) {
            let bytes = Vec::from_iter(word.clone().filter(|it| access.addresses.contains(it)));
            let writes = access.operation != Operation::Read;
            if writes && bytes.len() as u64 == memory.word_bytes {
                break;
            }
            for byte in bytes {
                let (bits, mask) = (wrong.as_mut()?, 0xff << (8 * (byte - address)));
                if writes {
                    *bits &= !mask;
                } else if *bits & mask != 0 {
                    trials.insert((access.task, self.system.object_at(byte)));
                }
            }
        }
        Some(trials)
    }

    /// The probability of a failure, sdc or a detection, once the `waiting` trials are made too.
    fn harm(&self, mut waiting: Vec<Trial>, mut tried: BTreeSet<Trial>) -> f64 {
        let Some((task, object)) = waiting.pop() else { return 0.0 };
        if !tried.insert((task, object)) {
            return self.harm(waiting, tried);
        }
        let entries = self.system.tasks.get(task).into_iter().flat_map(|task| &task.entries);
        let Some(Entry { fail, corrupt, check, .. }) =
            entries.into_iter().find(|it| Some(it.object) == object)
        else {
            return 1.0;
        };
        let mut harm = fail + (1.0 - fail) * check.detect;
        for choice in (0..1 << corrupt.len()).filter(|_| *fail < 1.0) {
            let (mut next, mut chance) = (waiting.clone(), (1.0 - fail) * (1.0 - check.detect));
            for (bit, &(result, wrong)) in corrupt.iter().enumerate() {
                let is_hit = choice >> bit & 1 == 1;
                chance *= if is_hit { wrong / (1.0 - fail) } else { 1.0 - wrong / (1.0 - fail) };
                next.extend(
                    self.readers(result).filter(|_| is_hit).map(|task| (task, Some(result))),
                );
            }
            harm += if chance > 0.0 { chance * self.harm(next, tried.clone()) } else { 0.0 };
        }
        harm
    }

    fn readers(&self, object: usize) -> impl Iterator<Item = usize> {
        let own = self.system.objects[object].addresses();
        let reads = self.accesses.iter().filter(|access| access.operation == Operation::Read);
        reads
            .filter(move |it| it.addresses.start < own.end && own.start < it.addresses.end)
            .map(|it| it.task)
    }

    /// Every strike, as the words that it reaches, with its FIT.
    fn strikes(&self) -> Vec<(Vec<StruckWord>, f64)> {
        let mut all = Vec::new();
        for (index, memory) in self.system.memories.iter().enumerate() {
            let (size, words) = (memory.word_bytes, memory.interleave);
            let cells = |offset: u64| match &memory.region(offset).code {
                _ if offset >= MEMORY_BYTES => 0,
                Code::Matrix(columns) => columns.len() as u64,
                _ => 8 * size,
            };
            for row in (0..MEMORY_BYTES).step_by((size * words) as usize) {
                // A cell of the row, as the offset of its word and its place there.
                let locate = |cell: u64| {
                    Some((row + cell % words * size, cell / words)).filter(|it| it.1 < cells(it.0))
                };
                for first in 0..64 * words {
                    let Some((offset, _)) = locate(first) else { continue };
                    for (count, share) in (1..).zip(&memory.strikes) {
                        let mut struck = BTreeMap::<u64, u64>::new();
                        for (offset, place) in (first..first + count).filter_map(locate) {
                            *struck.entry(index as u64 * MEMORY_BYTES + offset).or_default() |=
                                1 << place;
                        }
                        let struck = struck
                            .into_iter()
                            .map(|(address, cells)| StruckWord { address, cells });
                        all.push((struck.collect(), share * memory.region(offset).fit_per_bit));
                    }
                }
            }
        }
        all
    }

    /// The FIT of failures, sdc and detections, for the strikes that come before the time `until`.
    pub fn rate(&self, until: u64) -> f64 {
        let times = self.accesses.iter().map(|access| access.time.min(until)).chain([0, until]);
        let times = Vec::from_iter(BTreeSet::from_iter(times));
        let mut rates = BTreeMap::<Trials, f64>::new();
        for (words, fit) in self.strikes() {
            for gap in times.windows(2) {
                let trials: Option<Vec<_>> =
                    words.iter().map(|&word| self.follow(word, gap[0])).collect();
                let trials = trials.map(|all| all.into_iter().flatten().collect());
                *rates.entry(trials).or_default() += fit * (gap[1] - gap[0]) as f64 / until as f64;
            }
        }
        let harm = |trials: Trials| {
            trials.map_or(1.0, |it| self.harm(Vec::from_iter(it), BTreeSet::new()))
        };
        rates.into_iter().map(|(trials, fit)| fit * harm(trials)).sum()
    }
}
