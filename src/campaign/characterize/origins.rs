//! What becomes of the upsets of each origin in a task graph.
//!
//! Each run flips one bit, and all the covered tasks compute with the wrong data for as long as it
//! lasts, in every mode that inherits it. The other tasks get correct data, and the run notes which
//! of them would have read wrong data. It ends once the error has left or can do nothing new.

use std::collections::BTreeSet;
use std::sync::Arc;

use rand::Rng;
use rayon::prelude::*;

use super::CharacterizationRequest;
use super::origin_sites::{self, OriginSites};
use super::result::count_outcomes;
use crate::error::Result;
use crate::random;
use crate::source::fault::golden::GoldenRun;
use crate::source::fault::sites::StrikeRates;
use crate::source::task_graph::faults::{self, ErrorReach, Fault, RunRules, Snapshots};
use crate::spec::workload::{JointOutcome, MeasuredOrigin};
use crate::trace::TaskId;

pub(super) struct OriginMeasurer<'a> {
    request: CharacterizationRequest<'a>,
    goldens: &'a [GoldenRun],
    snapshots: &'a [Snapshots<'a>],
    /// By [`TaskId`].
    covered: Arc<[bool]>,
}

impl<'a> OriginMeasurer<'a> {
    /// It covers each task that is asked for and really computes.
    pub(super) fn new(
        request: CharacterizationRequest<'a>,
        goldens: &'a [GoldenRun],
        snapshots: &'a [Snapshots<'a>],
    ) -> Self {
        let golden = &goldens[0];
        let covered = (0..golden.names.len() as u32).map(TaskId).map(|task| {
            task != TaskId::OUTSIDE
                && request.wants(golden.task_name(task))
                && !golden.record.is_annotated(task)
        });
        Self { request, goldens, snapshots, covered: covered.collect() }
    }

    /// The names of the covered tasks that run.
    pub(super) fn covered_tasks(&self) -> Vec<String> {
        let active = self.goldens.iter().flat_map(|golden| &golden.record.uses).map(|it| it.task);
        let covered = BTreeSet::from_iter(active.filter(|task| self.covered[task.0 as usize]));
        covered.into_iter().map(|task| self.task_name(task)).collect()
    }

    /// Measures each origin that has a covered reader, and does not lie in immune memory.
    pub(super) fn measure(&self) -> Result<Vec<MeasuredOrigin>> {
        let CharacterizationRequest { system, options, .. } = self.request;
        let struck =
            (0..self.goldens.len()).filter(|&it| options.weights[self.goldens[it].mode].is_some());
        let mut all = Vec::new();
        for own in struck {
            all.extend(origin_sites::of_run(system, self.goldens, own)?);
        }
        all.retain(|sites| sites.readers.iter().any(|task| self.covered[task.0 as usize]));
        let rates = Vec::from_iter(system.platform.memories.values().map(StrikeRates::new));
        all.retain(|sites| sites.is_exposed(&rates));
        let origins = all.iter().enumerate().map(|(done, sites)| {
            system.monitor.count("origins", done as u64, all.len() as u64);
            system.monitor.check().and_then(|()| self.measure_origin(sites, done as u64))
        });
        origins.collect()
    }

    fn measure_origin(&self, sites: &OriginSites, number: u64) -> Result<MeasuredOrigin> {
        let CharacterizationRequest { system, runs, seed, .. } = self.request;
        let series = random::stream(seed, !number).next_u64();
        let rules = RunRules::for_probabilities(seed, Some(self.covered.clone()));
        let draws = (0..runs).into_par_iter();
        let draws = draws.map(|run| sites.draw(self.goldens, &mut random::stream(series, run)));
        let mut flips: Vec<_> = draws.collect();
        flips.sort();
        // An upset that is drawn again needs no second run.
        let made = flips.par_chunk_by(PartialEq::eq).map(|same| {
            system.monitor.check()?;
            let fault = Fault::Flip(same[0]);
            let (legs, reached) =
                faults::run_legs(self.goldens, self.snapshots, sites.golden, fault, &rules)?;
            let outcome = match legs.iter().any(|(_, trace)| trace.outcome.is_failure()) {
                true => JointOutcome { fail: true, ..JointOutcome::default() },
                false => self.outcome(&reached, sites.object),
            };
            let outcome = JointOutcome { runs: same.len() as u64, ..outcome };
            Ok((outcome, Vec::from_iter(legs.into_iter().map(|(golden, _)| golden))))
        });
        let (outcomes, entered): (Vec<_>, Vec<_>) = made.collect::<Result<_>>()?;
        let later =
            BTreeSet::from_iter(entered.into_iter().flatten().filter(|&it| it != sites.golden));
        let mode_name =
            |golden: usize| system.workload.mode_name(self.goldens[golden].mode).to_owned();
        Ok(MeasuredOrigin {
            mode: mode_name(sites.golden),
            object: system.workload.object_name(sites.object).to_owned(),
            readers: Some(sites.readers.iter().map(|&task| self.task_name(task)).collect()),
            live_bytes: sites.live_bytes(),
            later_modes: later.into_iter().map(mode_name).collect(),
            outcomes: count_outcomes(outcomes),
        })
    }

    /// The outcome of a run in which no task has failed, and whose upset was in `struck`.
    fn outcome(&self, reached: &ErrorReach, struck: usize) -> JointOutcome {
        let name = |&object: &usize| self.request.system.workload.object_name(object).to_owned();
        let mut outcome = JointOutcome {
            outputs: reached.outputs.iter().map(name).collect(),
            left: reached.left.iter().map(name).collect(),
            unread: reached.is_unread,
            ..JointOutcome::default()
        };
        for (read, trial) in &reached.trials {
            match (self.task_name(read.task), read.object) {
                (task, Some(object)) if object == struck && !trial.is_inherited => {
                    outcome.readers.push(task)
                }
                (task, Some(object)) => outcome.inherited.push((task, name(&object))),
                // No task has probabilities for bytes that are in no object.
                (_, None) => outcome.fail = true,
            }
        }
        outcome.readers.sort();
        outcome.inherited.sort();
        outcome
    }

    fn task_name(&self, task: TaskId) -> String {
        self.goldens[0].task_name(task).to_owned()
    }
}
