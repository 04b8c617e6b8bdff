//! Measures what each task makes of wrong data, by running it alone.
//!
//! A task first gets flipped bits. What it then writes wrongly is kept, and its readers get that in
//! turn, each sample as often as it would really occur. Errors that have come a long way are not
//! like fresh ones, and this is how the analysis learns the difference.

mod exposure;
pub(crate) mod result;

use std::sync::Arc;

use indexmap::IndexMap;
use rand_chacha::rand_core::Rng;
use rayon::prelude::*;

use self::exposure::{LiveByte, TaskAndObject};
use self::result::{CharacterizationResult, MeasuredRead, MeasuredShare, Measurement};
use super::Stage;
use crate::random::{self, WeightedSampler};
use crate::source::System;
use crate::source::fault::{Fault, FaultTrace, Misreads, Outcome};
use crate::trace::TaskId;
use crate::units::estimate::Estimate;

/// Runs between two gatherings of their stories, which bounds the memory that those take.
const CHUNK: u64 = 64;

/// What a reader would get of wrong data in an object, and in which stage.
type InheritedError = (usize, Arc<Misreads>);

pub(crate) struct Characterizer<'a> {
    pub(crate) blueprint: &'a System,
    pub(crate) stages: &'a [Stage<'a>],
    /// For each task and object, and each way in which that is wrong.
    pub(crate) runs: u64,
    pub(crate) seed: u64,
    /// Hears how many pairs are done, and how many there are.
    pub(crate) progress: &'a (dyn Fn(u64, u64) + Sync),
}

struct Measurer<'a> {
    bench: &'a Characterizer<'a>,
    waiting: IndexMap<TaskAndObject, WeightedSampler<LiveByte>>,
    /// The wrong data that other tasks have left for each reader, by its rate.
    inherited: IndexMap<TaskAndObject, WeightedSampler<InheritedError>>,
}

impl Characterizer<'_> {
    /// `only` names tasks of the workload. The others still run, for what they pass on.
    pub(crate) fn characterize(&self, only: &[usize]) -> CharacterizationResult {
        let waiting = exposure::waiting(self.blueprint, self.stages);
        let mut measurer = Measurer { bench: self, waiting, inherited: IndexMap::new() };
        let (workload, clean) = (&self.blueprint.workload, &self.stages[0].clean);
        let name = |task: TaskId| clean.names.name(task.0 as usize);
        let is_wanted = |task: TaskId| {
            let listed =
                only.is_empty() || only.iter().any(|&one| workload.task_name(one) == name(task));
            listed && !clean.record.is_annotated(task)
        };
        let pairs =
            exposure::upstream_first(self.stages, measurer.waiting.keys().copied(), is_wanted);
        let mut found: IndexMap<TaskAndObject, [Option<Measurement>; 2]> = IndexMap::new();
        // Feedback from further down is known only in a second pass.
        for (done, &pair) in pairs.iter().chain(&pairs).enumerate() {
            (self.progress)(done.min(pairs.len()) as u64, pairs.len() as u64);
            let [struck, inherited] = found.entry(pair).or_default();
            *struck = struck.take().or_else(|| measurer.struck(pair));
            *inherited = inherited.take().or_else(|| measurer.inherited(pair));
        }
        found.sort_keys();
        let entries = found.into_iter().filter(|((task, _), _)| is_wanted(*task));
        let entries = entries.filter_map(|((task, object), [struck, inherited])| {
            let own = exposure::writers(self.stages, object).eq([task]);
            Some(MeasuredRead {
                task: name(task).to_owned(),
                object: workload.object_name(object).to_owned(),
                struck: struck?,
                inherited,
                own_state: own,
            })
        });
        let annotated = measurer
            .waiting
            .keys()
            .map(|&(task, _)| task)
            .filter(|&task| clean.record.is_annotated(task));
        let annotated: indexmap::IndexSet<_> =
            annotated.map(|task| name(task).to_owned()).collect();
        CharacterizationResult {
            seed: self.seed,
            entries: entries.collect(),
            annotated: annotated.into_iter().collect(),
        }
    }
}

impl Measurer<'_> {
    fn struck(&mut self, pair: TaskAndObject) -> Option<Measurement> {
        let (urn, stages) = (self.waiting.get(&pair)?.clone(), self.bench.stages);
        let (rate, draw) =
            (urn.total(), |stream: &mut _| urn.draw(stream).strike(pair.0, stages, stream));
        Some(self.measure(pair, false, rate, draw))
    }

    fn inherited(&mut self, pair: TaskAndObject) -> Option<Measurement> {
        let urn = self.inherited.swap_remove(&pair).filter(|urn| urn.total() > 0.0)?;
        Some(self.measure(pair, true, urn.total(), |stream| urn.draw(stream).clone()))
    }

    fn measure(
        &mut self,
        (task, object): TaskAndObject,
        inherited: bool,
        rate: f64,
        draw: impl Fn(&mut rand_chacha::ChaCha8Rng) -> InheritedError + Sync,
    ) -> Measurement {
        let Characterizer { blueprint, stages, runs, seed, .. } = *self.bench;
        let series = random::stream(
            seed,
            (u64::from(task.0) << 32 | object as u64) << 1 | u64::from(inherited),
        )
        .next_u64();
        let run = |number: u64| {
            let mut stream = random::stream(series, number);
            let (stage, misreads) = draw(&mut stream);
            let fault = Fault::Alone { task, misreads, inherited };
            (stage, stages[stage].clean.run(&fault, stream.next_u64(), Outcome::Late))
        };
        let mut corrupt: IndexMap<usize, u64> =
            exposure::results(stages, task).map(|one| (one, 0)).collect();
        let mut failures = 0;
        for first in (0..runs).step_by(CHUNK as usize) {
            for (stage, story) in
                (first..runs.min(first + CHUNK)).into_par_iter().map(run).collect::<Vec<_>>()
            {
                if story.outcome.is_failure() {
                    failures += 1;
                    continue;
                }
                story.corrupted.iter().for_each(|&result| *corrupt.entry(result).or_default() += 1);
                self.keep(task, (stage, story), rate / runs as f64);
            }
        }
        let share = |hits: u64| {
            let Estimate { value, low, high } = Estimate::proportion(hits, runs);
            MeasuredShare { value, low, high }
        };
        let name = |result: usize| blueprint.workload.object_name(result).to_owned();
        Measurement {
            runs,
            fail: stages[0].clean.record.is_opaque(task).then(|| share(failures)),
            corrupt: corrupt
                .into_iter()
                .map(|(result, hits)| (name(result), share(hits)))
                .collect(),
        }
    }

    /// Each reader of a corrupted object gets a sample, also one that misses the wrong part.
    fn keep(&mut self, writer: TaskId, (stage, mut story): (usize, FaultTrace), rate: f64) {
        let readers = self.waiting.iter().filter(|((task, object), urn)| {
            *task != writer
                && story.corrupted.contains(object)
                && urn.things().any(|one| one.stage == stage)
        });
        for pair in readers.map(|(pair, _)| *pair).collect::<Vec<_>>() {
            let misreads = story.passed_on.swap_remove(&pair).unwrap_or_default();
            self.inherited.entry(pair).or_default().add((stage, Arc::new(misreads)), rate);
        }
    }
}
