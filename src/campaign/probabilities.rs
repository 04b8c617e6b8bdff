//! Probabilities from the runs of a campaign.
//!
//! The runs in one mode and object are an origin, if each of them has flipped one bit of data that
//! no code protects. For all other upsets, each reader has an entry:
//!
//! | Its source | The entry comes from |
//! |---|---|
//! | a program | the campaign's faults that it reads, each run again and shown to it alone |
//! | a task graph | runs of that task alone, as in `characterize` |
//! | the same with C++ models | as for a program, in the campaign's workers: a model may crash |

use indexmap::{IndexMap, IndexSet};
use rayon::prelude::*;

use super::characterize::readers::ReaderRun;
use super::characterize::result::{CharacterizationResult, MeasuredRead, Measurement, WholeRuns};
use super::characterize::{CharacterizationRequest, USUAL_RUNS, task_graph};
use super::endings::RunEnding;
use super::executor::Executor;
use super::{Campaign, RunRecord};
use crate::error::Result;
use crate::source::fault::sites::{self, StrikeRates};
use crate::source::fault::{FaultTarget, Outcome, RunRequest, StratumKey, Visibility};
use crate::source::task_graph::faults::golden_runs;
use crate::spec::platform::Memory;
use crate::spec::workload::{Behaviour, MeasuredOrigin};
use crate::units::AddressRange;

/// What a decoder stops never reaches a reader.
fn reaches_readers(ending: RunEnding) -> bool {
    ending.detection.is_some() || ![Outcome::Corrected, Outcome::Detected].contains(&ending.outcome)
}

impl Campaign<'_> {
    /// `executor` has made the `runs`, or has read them from its log.
    pub(crate) fn probabilities(
        &self,
        executor: &Executor<'_>,
        runs: &[RunRecord],
    ) -> Result<CharacterizationResult> {
        let (workload, mut entries) = (&self.system.workload, Vec::new());
        let is_model = |it: &Option<Behaviour>| matches!(it, Some(Behaviour::Model(_)));
        let has_models = workload.tasks.values().any(|task| is_model(&task.behaviour))
            || !self.system.platform.devices.is_empty();
        for target in &self.targets {
            entries.extend(match target.has_task_graphs() && !has_models {
                true => self.entries_by_task(&**target)?,
                false => self.entries_by_reader(&**target, executor, runs)?,
            });
        }
        let annotated = self.targets.iter().flat_map(|target| &target.space().annotated);
        let (seed, annotated) = (self.seed, Vec::from_iter(annotated.cloned()));
        let mut seen = IndexSet::new();
        entries.retain(|it| {
            !annotated.contains(&it.task) && seen.insert((it.task.clone(), it.object.clone()))
        });
        let mut result = CharacterizationResult { seed, entries, annotated, ..Default::default() };
        // The draws of annotated tasks would stay in the file when their probabilities change.
        let may_miss_harm = self.targets.iter().any(|target| target.space().may_miss_harm);
        if executor.is_log_current() && result.annotated.is_empty() && !may_miss_harm {
            let traffic = self.targets.iter().find_map(|target| target.traffic());
            result.add_origins(self.system, traffic, None, self.origins(runs));
        }
        Ok(result)
    }

    /// For the first [`USUAL_RUNS`] faults in each object.
    fn entries_by_reader(
        &self,
        target: &dyn FaultTarget,
        executor: &Executor<'_>,
        runs: &[RunRecord],
    ) -> Result<Vec<MeasuredRead>> {
        let is_current = executor.is_log_current();
        let isolated = Some(executor).filter(|_| target.has_task_graphs());
        let (workload, monitor) = (&self.system.workload, &self.system.monitor);
        let (mut counts, mut chosen) = (vec![0; workload.objects.len()], Vec::new());
        for (number, run) in (0..).zip(runs).filter(|&(it, _)| self.population.has_run(it)) {
            let stratum = if is_current { run.fault } else { self.fault(number) }.stratum;
            let (key, _) = self.strata.get_index(stratum as usize).expect("a fault's stratum");
            let is_own = target.space().strata.contains_key(key);
            if let Some(object) = key.object.filter(|&it| is_own && counts[it] < USUAL_RUNS)
                && (!is_current || reaches_readers(run.endings.own))
            {
                counts[object] += 1;
                chosen.push((number, object, is_current.then_some(run.endings.own)));
            }
        }
        let found = monitor.stage("Measuring each reader", || {
            let found = chosen.par_iter().map(|&(number, _, logged)| {
                monitor.check().and_then(|()| self.run_for_each_reader(number, logged, isolated))
            });
            found.collect::<Result<Vec<_>>>()
        })?;
        let mut pairs = IndexMap::<_, Vec<_>>::new();
        for (&(_, object, _), readers) in chosen.iter().zip(found) {
            readers.into_iter().for_each(|it| pairs.entry((it.0, object)).or_default().push(it.1));
        }
        pairs.sort_keys();
        let entries = pairs.iter().map(|((task, object), runs)| {
            let struck = Measurement::of_reader(workload, task, runs);
            MeasuredRead::new(task, workload.object_name(*object), struck)
        });
        Ok(entries.collect())
    }

    /// Runs a fault for each task that reads it. The `logged` ending may spare a lone reader's run.
    /// Where wrong data may crash a task's process, `isolated` makes the task's run.
    fn run_for_each_reader(
        &self,
        number: u64,
        logged: Option<RunEnding>,
        isolated: Option<&Executor<'_>>,
    ) -> Result<Vec<(String, ReaderRun)>> {
        let (workload, fault) = (&self.system.workload, self.pick(number));
        let unseen = (fault.run)(RunRequest { explain: false, visibility: Visibility::Nobody })?;
        let readers = if reaches_readers((&unseen).into()) { unseen.readers } else { Vec::new() };
        // The outside world reads an upset in an output too.
        let is_output = |object: usize| workload.objects[object].is_output();
        let is_alone = readers.len() == 1
            && workload.mechanisms.is_empty()
            && !self.objects.at(self.record(&fault).address).0.is_some_and(is_output);
        let runs = readers.into_iter().map(|task| {
            let run = match (logged.filter(|_| is_alone), isolated) {
                (Some(ending), _) => ending.into(),
                (None, Some(executor)) => executor.run_for_reader(number, &task)?.into(),
                (None, None) => ReaderRun::measure(workload, &task, &fault.run)?,
            };
            Ok((task, run))
        });
        runs.collect()
    }

    fn entries_by_task(&self, target: &dyn FaultTarget) -> Result<Vec<MeasuredRead>> {
        let Self { system, options, seed, .. } = *self;
        let modes = Vec::from_iter(target.space().modes.iter().map(|golden| golden.mode));
        let (goldens, snapshots) = golden_runs(system, &modes, options)?;
        let request =
            CharacterizationRequest { system, options, tasks: &[], runs: USUAL_RUNS, seed };
        let mut result = CharacterizationResult::default();
        task_graph::measure_tasks(&request, &goldens, &snapshots, &mut result)?;
        Ok(result.entries)
    }

    fn origins(&self, runs: &[RunRecord]) -> Vec<MeasuredOrigin> {
        let mut by_stratum = vec![Vec::new(); self.strata.len()];
        let compares_no_output = self.compares_no_output();
        for RunRecord { endings, fault } in runs {
            by_stratum[fault.stratum as usize].push(endings.as_evidence(compares_no_output));
        }
        let strata = self.strata.iter().zip(&by_stratum).filter(|(_, endings)| !endings.is_empty());
        let origins =
            strata.filter_map(|((&StratumKey { mode, object, .. }, stratum), endings)| {
                let live_bytes =
                    stratum.fit / self.options.weights[mode]? / self.rate_of_flips(object?)?;
                Some(
                    WholeRuns { mode, object: object?, live_bytes, endings }
                        .origin(&self.system.workload),
                )
            });
        origins.collect()
    }

    /// The rate of strikes on a byte of an object, if it is the same for all of its bytes, and each
    /// strike flips one bit that its readers get.
    fn rate_of_flips(&self, object: usize) -> Option<f64> {
        let (span, memories) =
            (self.system.workload.objects[object].span, &self.system.platform.memories);
        let holders = memories.values().filter(|memory| memory.span.covers(span));
        let mut rates = holders.map(|memory| self.rate_in(memory, span));
        let first = rates.next()??;
        rates.all(|rate| rate == Some(first)).then_some(first)
    }

    /// The same for the part of some addresses that lies in one memory or bank.
    fn rate_in(&self, memory: &Memory, span: AddressRange) -> Option<f64> {
        let offset = memory.layout().offsets_within(span).start.min(memory.size() - 1);
        let mut ranges = memory.ranges.values().filter(|range| range.span.overlaps(span));
        let is_plain =
            memory.regions().iter().any(|(all, it)| all.contains(&offset) && it.code.is_none());
        let is_alike = ranges.all(|range| range.span.covers(span));
        (is_plain && is_alike && sites::flips_one_cell(memory, self.options.kind))
            .then(|| 8.0 * StrikeRates::new(memory).at(offset).0)
    }
}
