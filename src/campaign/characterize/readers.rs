//! The probabilities of one reader, from runs of a whole program in which it alone sees the upset.
//!
//! The analysis gives each reader of an upset trials of its own, in this order: it fails; or it
//! detects the error; or it repairs that. Apart from those, it may corrupt its results.

use super::result::{MeasuredCheck, MeasuredShare, Measurement};
use crate::campaign::endings::RunEnding;
use crate::error::Result;
use crate::source::fault::{DetectionKind, FaultRunner, Outcome, RunRequest, Visibility};
use crate::spec::Workload;
use crate::spec::workload::name_at;
use crate::units::Duration;
use crate::units::estimate::{Estimate, Z};

/// A run in which one task alone has seen the upset.
#[derive(Clone, Copy)]
pub(crate) struct ReaderRun {
    ending: RunEnding,
    /// If it has written the right value back, the time that it took from its read.
    repair: Option<Duration>,
}

/// What a run counts as in a reader's entry.
#[derive(Clone, Copy, PartialEq)]
enum ReaderTrial {
    Fails,
    /// Each with its latency.
    Detects(Duration),
    Repairs(Duration),
    Corrupts,
    Masks,
}

impl From<RunEnding> for ReaderRun {
    fn from(ending: RunEnding) -> Self {
        Self { ending, repair: None }
    }
}

impl ReaderRun {
    pub(crate) fn measure(workload: &Workload, task: &str, run: &FaultRunner<'_>) -> Result<Self> {
        let run = |visibility| run(RunRequest { explain: false, visibility });
        let report = run(Visibility::Only(task))?;
        let (ending, is_check) = (RunEnding::from(&report), is_check(workload, task));
        let restored = report.overwrite.filter(|it| is_check && it.restores_after.is_some());
        let Some(store) = restored else { return Ok(ending.into()) };
        // A store that the program makes in any case is no repair.
        let is_usual = run(Visibility::Nobody)?.overwrite.is_some_and(|it| it.task == store.task);
        Ok(Self { ending, repair: store.restores_after.filter(|_| !is_usual) })
    }

    /// The mechanism that the task itself has set off, and how soon. A hang is the task's failure.
    fn alarm(self, is_check: bool) -> Option<(usize, Duration)> {
        let detection = self.ending.detection.filter(|it| it.kind != DetectionKind::Watchdog)?;
        (is_check || !detection.follows_wrong_output)
            .then_some((detection.mechanism, detection.latency?))
    }

    /// An entry has one `mechanism`. A detection by any other earns it no credit.
    fn trial(self, mechanism: Option<usize>, is_check: bool) -> ReaderTrial {
        let alarm = self.alarm(is_check).filter(|&(own, _)| Some(own) == mechanism);
        match (alarm, self.ending.outcome, self.repair) {
            (Some((_, latency)), ..) => ReaderTrial::Detects(latency),
            (_, Outcome::Sdc, _) => ReaderTrial::Corrupts,
            (_, outcome, _) if outcome.is_harm() => ReaderTrial::Fails,
            (_, Outcome::Masked, Some(latency)) => ReaderTrial::Repairs(latency),
            _ => ReaderTrial::Masks,
        }
    }
}

fn is_check(workload: &Workload, task: &str) -> bool {
    workload.mechanisms_of(task).next().is_some()
}

/// The mechanism of a task's entry: of those that list it or else of all, the one that fires most.
fn mechanism(workload: &Workload, task: &str, runs: &[ReaderRun]) -> Option<usize> {
    let own = Vec::from_iter(workload.mechanisms_of(task));
    let alarms = Vec::from_iter(runs.iter().filter_map(|run| Some(run.alarm(!own.is_empty())?.0)));
    let count = |mechanism: &&usize| alarms.iter().filter(|it| it == mechanism).count();
    if own.is_empty() { &alarms } else { &own }.iter().rev().max_by_key(count).copied()
}

impl Measurement {
    /// A wrong result counts as `corrupt` for the workload's first output, or with no output as
    /// `fail`. Where safety goals tell the outputs apart, it counts for every output.
    pub(crate) fn of_reader(workload: &Workload, task: &str, all: &[ReaderRun]) -> Self {
        use ReaderTrial::{Corrupts, Detects, Fails, Repairs};
        let outputs = workload.objects.iter().filter(|(_, object)| object.is_output());
        let outputs = outputs.take(if workload.goals.is_empty() { 1 } else { usize::MAX });
        let outputs = Vec::from_iter(outputs.map(|(name, _)| name.clone()));
        let (mechanism, is_check) = (mechanism(workload, task, all), is_check(workload, task));
        let trials = Vec::from_iter(all.iter().map(|run| match run.trial(mechanism, is_check) {
            Corrupts if outputs.is_empty() => Fails,
            trial => trial,
        }));
        let count = |is: fn(&&ReaderTrial) -> bool| trials.iter().filter(is).count() as u64;
        let (runs, failed) = (trials.len() as u64, count(|it| **it == Fails));
        let (detected, repaired) =
            (count(|it| matches!(it, Detects(_))), count(|it| matches!(it, Repairs(_))));
        let (finishes, rest) = (1.0 - failed as f64 / runs as f64, runs - failed - detected);
        let wrong = match rest {
            // Nothing shows what a task that is not only a check would do with the data.
            0 if !is_check && detected > 0 => Estimate::exact(finishes),
            0 => Estimate::proportion(0, runs),
            _ if detected == 0 => Estimate::proportion(count(|it| **it == Corrupts), runs),
            _ => {
                let share = count(|it| **it == Corrupts) as f64 / rest as f64;
                Estimate::of_share(finishes * share, failed + rest, Z)
            }
        };
        let latencies = trials.iter().filter_map(|trial| match trial {
            Detects(latency) | Repairs(latency) => Some(*latency),
            _ => None,
        });
        let check = mechanism.zip(latencies.max()).map(|(mechanism, latency)| MeasuredCheck {
            mechanism: name_at(&workload.mechanisms, mechanism).to_owned(),
            detect: (detected > 0).then(|| MeasuredShare::new(detected, runs - failed)),
            repair: (repaired > 0).then(|| MeasuredShare::new(repaired, rest)),
            latency: latency.rounded_up(),
        });
        let corrupt = outputs.into_iter().map(|name| (name, wrong.into())).collect();
        Self { runs, fail: Some(MeasuredShare::new(failed, runs)), corrupt, check }
    }
}
