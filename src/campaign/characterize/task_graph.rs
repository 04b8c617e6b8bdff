//! The probabilities of a task graph's tasks, each of which runs alone with wrong data.
//!
//! A task first reads flipped bits. What it then writes wrongly is kept, and its readers get that
//! in turn, each sample as often as it would really occur. An error that has passed through several
//! tasks behaves differently from a fresh one, so the analysis gets a probability for each.

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use rand::Rng;
use rand::rngs::ChaCha8Rng;
use rayon::prelude::*;

use super::CharacterizationRequest;
use super::live_bytes::{self, LiveByte, LiveRun, TaskAndObject, Writes, WrongInput};
use super::origins::OriginMeasurer;
use super::result::{CharacterizationResult, MeasuredRead, MeasuredShare, Measurement};
use crate::error::Result;
use crate::random::{self, WeightedSampler};
use crate::source::fault::FaultTrace;
use crate::source::fault::golden::GoldenRun;
use crate::source::task_graph::faults::{self, ErrorReach, Fault, RunRules, Snapshots};
use crate::trace::TaskId;

/// The runs whose traces are held in memory at once.
const CHUNK: u64 = 64;

struct TaskMeasurer<'a> {
    request: CharacterizationRequest<'a>,
    goldens: &'a [GoldenRun],
    snapshots: &'a [Snapshots<'a>],
    live: IndexMap<TaskAndObject, WeightedSampler<LiveRun>>,
    writes: Writes,
    /// By golden run and object, the tasks that read it.
    readers: IndexMap<(usize, usize), IndexSet<TaskId>>,
    /// The wrong data that other tasks have left for each reader, weighted by its rate.
    inherited: IndexMap<TaskAndObject, WeightedSampler<WrongInput>>,
}

pub(super) fn measure(
    request: &CharacterizationRequest<'_>,
    modes: &[usize],
    result: &mut CharacterizationResult,
) -> Result<()> {
    let (goldens, snapshots) = &faults::golden_runs(request.system, modes, request.options)?;
    measure_tasks(request, goldens, snapshots, result)?;
    let origins = OriginMeasurer::new(*request, goldens, snapshots);
    result.add_origins(request.system, None, Some(origins.covered_tasks()), origins.measure()?);
    Ok(())
}

/// Adds the figures for single tasks.
pub(crate) fn measure_tasks(
    request: &CharacterizationRequest<'_>,
    goldens: &[GoldenRun],
    snapshots: &[Snapshots<'_>],
    result: &mut CharacterizationResult,
) -> Result<()> {
    let live = live_bytes::by_reader(request.system, goldens)?;
    let mut readers: IndexMap<_, IndexSet<_>> = IndexMap::new();
    for (&(task, object), runs) in &live {
        runs.items()
            .for_each(|it| _ = readers.entry((it.golden, object)).or_default().insert(task));
    }
    let (request, writes, inherited) = (*request, Writes::of(goldens), IndexMap::new());
    let mut measurer =
        TaskMeasurer { request, goldens, snapshots, live, writes, readers, inherited };
    let golden = &goldens[0];
    let is_wanted =
        |task| request.wants(golden.task_name(task)) && !golden.record.is_annotated(task);
    let pairs = measurer.writes.upstream_first(measurer.live.keys().copied(), is_wanted);
    let mut found: IndexMap<TaskAndObject, [Option<Measurement>; 2]> = IndexMap::new();
    // Errors that come back from later tasks are known only in a second pass.
    for (done, &pair) in pairs.iter().chain(&pairs).enumerate() {
        request.report(done.min(pairs.len()), pairs.len())?;
        let [struck, inherited] = found.entry(pair).or_default();
        if struck.is_none() {
            *struck = measurer.struck(pair).transpose()?;
        }
        if inherited.is_none() {
            *inherited = measurer.inherited(pair).transpose()?;
        }
    }
    found.sort_keys();
    for ((task, object), [struck, inherited]) in found {
        let Some(struck) = struck.filter(|_| is_wanted(task)) else { continue };
        let own_state = measurer.writes.writers(object).eq([task]);
        let object = request.system.workload.object_name(object);
        let entry = MeasuredRead::new(golden.task_name(task), object, struck);
        result.entries.push(MeasuredRead { inherited, own_state, ..entry });
    }
    let readers = IndexSet::<_>::from_iter(measurer.live.keys().map(|&(task, _)| task));
    let annotated = readers.into_iter().filter(|&task| golden.record.is_annotated(task));
    result.annotated = annotated.map(|task| golden.task_name(task).to_owned()).collect();
    Ok(())
}

impl TaskMeasurer<'_> {
    fn struck(&mut self, pair: TaskAndObject) -> Option<Result<Measurement>> {
        let (live, goldens) = (self.live.get(&pair)?.clone(), self.goldens);
        let draw = |stream: &mut _| LiveByte::draw(&live, stream).strike(pair.0, goldens, stream);
        Some(self.measure(pair, false, live.total(), &draw))
    }

    fn inherited(&mut self, pair: TaskAndObject) -> Option<Result<Measurement>> {
        let inputs = self.inherited.swap_remove(&pair).filter(|inputs| inputs.total() > 0.0)?;
        Some(self.measure(pair, true, inputs.total(), &|stream| inputs.draw(stream).clone()))
    }

    /// Runs a task on wrong inputs from `draw`, which together occur at this `rate`.
    fn measure(
        &mut self,
        pair: TaskAndObject,
        inherited: bool,
        rate: f64,
        draw: &(dyn Fn(&mut ChaCha8Rng) -> WrongInput + Sync),
    ) -> Result<Measurement> {
        let CharacterizationRequest { system, runs, seed, .. } = self.request;
        let ((task, object), snapshots) = (pair, self.snapshots);
        let series = (u64::from(task.0) << 32 | object as u64) << 1 | u64::from(inherited);
        let series = random::stream(seed, series).next_u64();
        let run = |number: u64| {
            system.monitor.check()?;
            let mut stream = random::stream(series, number);
            let WrongInput { golden, misreads } = draw(&mut stream);
            let fault = Fault::Alone { task, misreads, inherited };
            let rules = RunRules::for_probabilities(stream.next_u64(), None);
            Ok((golden, snapshots[golden].run(&fault, &rules, &mut ErrorReach::default())?.trace))
        };
        let mut corrupt: IndexMap<usize, u64> =
            self.writes.results(task).map(|result| (result, 0)).collect();
        let mut failures = 0;
        for first in (0..runs).step_by(CHUNK as usize) {
            let traces: Vec<_> =
                (first..runs.min(first + CHUNK)).into_par_iter().map(run).collect::<Result<_>>()?;
            for (golden, trace) in traces {
                if trace.outcome.is_failure() {
                    failures += 1;
                    continue;
                }
                trace.corrupted.iter().for_each(|&result| *corrupt.entry(result).or_default() += 1);
                self.pass_on(task, golden, trace, rate / runs as f64);
            }
        }
        let corrupt = corrupt.into_iter().map(|(result, hits)| {
            (system.workload.object_name(result).to_owned(), MeasuredShare::new(hits, runs))
        });
        let fail =
            self.goldens[0].record.is_opaque(task).then(|| MeasuredShare::new(failures, runs));
        Ok(Measurement { runs, fail, corrupt: corrupt.collect(), check: None })
    }

    /// Gives each reader of a corrupted object a sample, even a reader that misses the wrong part.
    fn pass_on(&mut self, writer: TaskId, golden: usize, mut trace: FaultTrace, rate: f64) {
        for &object in &trace.corrupted {
            let readers = self.readers.get(&(golden, object)).into_iter().flatten();
            for pair in readers.filter(|&&task| task != writer).map(|&task| (task, object)) {
                let misreads = Arc::new(trace.passed_on.swap_remove(&pair).unwrap_or_default());
                self.inherited.entry(pair).or_default().add(WrongInput { golden, misreads }, rate);
            }
        }
    }
}
