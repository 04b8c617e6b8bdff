//! [`Study::characterize`]: measures the task probabilities that the analysis needs.

use super::results::Report;
use super::{Study, find};
use crate::campaign::characterize::result::{CharacterizationResult, MeasuredRead};
use crate::campaign::characterize::{CharacterizationRequest, USUAL_RUNS};
use crate::error::{Error, Result};
use crate::finding::{CampaignFinding, Finding, any_names};
use crate::report::{json, probabilities};
use crate::source::fault::{Comparand, FaultOptions};
use crate::spec::Workload;
use crate::units::Duration;

/// The options of [`Study::characterize`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CharacterizeOptions {
    /// The tasks to measure; all of them if this is empty.
    pub tasks: Vec<String>,
    /// How long a run goes on after wrong data is first read, in place of the source's default.
    pub horizon: Option<Duration>,
    /// The runs for each origin, and for each task and object, from 1 to 100,000. The default is
    /// 400.
    pub runs: Option<u64>,
    /// For another simulator: what is compared with its golden run; everything if this is empty.
    pub judge: Vec<Comparand>,
    /// For another simulator: the wall-clock time after which a run is a hang.
    pub run_timeout: Option<std::time::Duration>,
    /// For another simulator: starts each run from reset, although it could be forked.
    pub from_reset: bool,
}

/// Measured probabilities. Its [summary](Report::summary) is a file for a workload to include.
pub struct Characterization {
    result: CharacterizationResult,
}

impl Study {
    /// Measures what becomes of the upsets in each object, and how often each task fails or passes
    /// an error on when it reads wrong data.
    ///
    /// Open the study with [`skip_includes`](super::Inputs::skip_includes) if its workload
    /// includes the file that is to be measured.
    pub fn characterize(&self, options: &CharacterizeOptions) -> Result<Characterization> {
        let (system, runs) = (&self.system, options.runs.unwrap_or(USUAL_RUNS));
        let tasks = options.tasks.iter().map(|name| system.workload.task_named(name).to_owned());
        let tasks = &Vec::from_iter(tasks);
        if !(1..=100_000).contains(&runs) {
            return Err(Error::new(format!("{runs} runs are out of range"))
                .fix("give 1 to 100000")
                .option("runs"));
        }
        let Workload { tasks: known, objects, .. } = &system.workload;
        // Only its run tells the tasks of another simulator.
        let mut checked = tasks.iter().filter(|_| self.inputs.command.is_empty());
        checked.try_for_each(|name| find(known, "task", name).map(drop))?;
        let CharacterizeOptions { horizon, ref judge, run_timeout, from_reset, .. } = *options;
        let options = &FaultOptions {
            is_thorough: true,
            comparands: if judge.is_empty() { Comparand::ALL.into() } else { judge.clone() },
            run_timeout,
            from_reset,
            ..self.fault_options(horizon)
        };
        let seed = self.settings.seed;
        let request = CharacterizationRequest { system, options, tasks, runs, seed };
        let mut result = system.monitor.stage("Making the golden runs", || request.measure())?;
        let stated = result.entries.iter().filter_map(|MeasuredRead { task, object, .. }| {
            known.get(task)?.effects.get(&objects.get_index_of(object)?)?;
            Some(format!("{task}.reads.{object}"))
        });
        let stated =
            any_names(stated).map(|entries| CampaignFinding::StatedProbabilities { entries });
        result.warnings.extend(stated.map(Finding::Campaign));
        self.acknowledge(&mut result.warnings, &[]);
        // No other form of this result could list the acknowledgements for other commands.
        let all = std::mem::take(&mut result.warnings);
        result.warnings.extend(all.iter().filter(|warning| !all.is_small(warning)).cloned());
        Ok(Characterization { result })
    }
}

impl Characterization {
    /// The share of runs in which `task` wrote a wrong `result` after reading one flipped bit in
    /// `object`, with the lower and the upper end of its 95 % interval.
    pub fn corruption(
        &self,
        task: &str,
        object: &str,
        result: &str,
    ) -> Option<(f64, std::ops::RangeInclusive<f64>)> {
        let entry = self.result.entries.iter().find(|it| it.task == task && it.object == object)?;
        entry.struck.corrupt.get(result).map(|share| (share.value, share.low..=share.high))
    }

    /// The tasks that were not measured, because they are annotations and compute nothing.
    pub fn annotated(&self) -> &[String] {
        &self.result.annotated
    }
}

impl Report for Characterization {
    fn to_json(&self) -> String {
        json::versioned(&self.result)
    }

    fn summary(&self, _: bool) -> String {
        probabilities::render(&self.result, "characterize")
    }

    fn warnings(&self) -> Vec<String> {
        self.result.warnings.texts()
    }

    fn warning_lines(&self, details: bool) -> Vec<String> {
        self.result.warnings.lines(details)
    }
}
