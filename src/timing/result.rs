//! The result of a timing analysis, as plain data. Its fields are those of the JSON output, so none
//! may be renamed or removed. docs/json.md describes them for users.

use std::cmp::Reverse;

use serde::Serialize;

use super::{RetryRule, TimingCost};
use crate::derating::result::{ConfidenceInterval, with_interval};
use crate::finding::{Finding, Obstacle, Warnings};
use crate::spec::workload::timing::{AtLeast, MitigationKind, Policy};
use crate::units::estimate::Estimate;
use crate::units::{Duration, Fit};
use crate::verdict::BudgetVerdict;

#[derive(Serialize)]
pub(crate) struct TimingResult {
    /// Whether the files as they are meet every requirement.
    pub(crate) met: bool,
    pub(crate) verdict: BudgetVerdict,
    pub(crate) rule: RetryRule,
    pub(crate) shortfalls: Vec<UnmetRequirement>,
    /// Over the mission.
    pub(crate) application: FailureRate,
    pub(crate) modes: Vec<ModeTiming>,
    pub(crate) points: Vec<PointResult>,
    pub(crate) options: Vec<OptionResult>,
    #[serde(flatten)]
    pub(crate) searches: Searches,
    pub(crate) assumptions: Vec<Finding>,
    pub(crate) warnings: Warnings,
}

/// A requirement that is not met.
#[derive(Serialize)]
pub(crate) struct UnmetRequirement {
    pub(crate) mode: Option<String>,
    pub(crate) task: Option<String>,
    pub(crate) verdict: BudgetVerdict,
    #[serde(flatten)]
    pub(crate) reason: Finding,
}

/// For worst-case execution times, but for `average_fit`.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct FailureRate {
    pub(crate) fit: Fit,
    /// Its high end is the bound.
    pub(crate) interval: ConfidenceInterval<Fit>,
    pub(crate) bound: Fit,
    pub(crate) average_fit: Fit,
    pub(crate) max_fit: Option<Fit>,
}

impl FailureRate {
    pub(crate) fn estimate(self) -> Estimate {
        with_interval(self.fit, Some(self.interval))
    }
}

#[derive(Serialize)]
pub(crate) struct ModeTiming {
    pub(crate) name: String,
    pub(crate) share: f64,
    pub(crate) policy: Policy,
    pub(crate) preemptive: bool,
    pub(crate) application: FailureRate,
    pub(crate) processors: Vec<ProcessorResult>,
    pub(crate) tasks: Vec<TaskResult>,
    pub(crate) graphs: Vec<GraphResult>,
    #[serde(skip)]
    pub(crate) picture: SchedulePicture,
}

impl ModeTiming {
    /// The positions, ascending, of so many tasks: those that miss a requirement, and then those
    /// nearest to their budgets.
    pub(crate) fn most_critical(&self, count: usize) -> Vec<usize> {
        let mut tasks = Vec::from_iter(0..self.tasks.len());
        tasks.sort_by_key(|&index| {
            let TaskResult { met, rate, .. } = self.tasks[index];
            let strain = rate.max_fit.map_or(0.0, |most| rate.bound.0 / most.0);
            // The bits of a number that is not negative sort as the number does.
            (met, Reverse([strain, rate.bound.0].map(f64::to_bits)))
        });
        tasks.truncate(count);
        tasks.sort_unstable();
        tasks
    }
}

#[derive(Serialize)]
pub(crate) struct ProcessorResult {
    pub(crate) name: String,
    /// Without faults; and with every attempt of every job, if there is a limit to them.
    pub(crate) load: f64,
    pub(crate) load_with_every_retry: Option<f64>,
    /// The probability of a raw upset in one cycle of its clock.
    pub(crate) upset_per_cycle: Option<f64>,
    /// At its hottest.
    pub(crate) temperature_celsius: f64,
    pub(crate) stops_fit: Fit,
}

/// How a task is run, in the words of its `timing` table.
#[derive(Clone, Serialize)]
pub(crate) struct TaskSetting {
    pub(crate) mitigation: String,
    pub(crate) kind: MitigationKind,
    pub(crate) retries: Option<u64>,
    pub(crate) checkpoints: Option<u64>,
    pub(crate) point: String,
}

#[derive(Serialize)]
pub(crate) struct TaskResult {
    pub(crate) name: String,
    pub(crate) processor: String,
    pub(crate) met: bool,
    pub(crate) verdict: BudgetVerdict,
    pub(crate) period_seconds: f64,
    pub(crate) deadline_seconds: f64,
    pub(crate) criticality: i64,
    #[serde(flatten)]
    pub(crate) setting: TaskSetting,
    /// With `at_least`, the rate at which that constraint is broken.
    pub(crate) rate: FailureRate,
    pub(crate) at_least: Option<AtLeast>,
    pub(crate) simulated_response_seconds: Option<f64>,
    /// Of all its processors, and while a job runs.
    pub(crate) area_um2: Option<f64>,
    pub(crate) power_watts: Option<f64>,
    pub(crate) worst: CaseResult,
    pub(crate) average: CaseResult,
}

/// A task's figures for one kind of execution time.
#[derive(Serialize)]
pub(crate) struct CaseResult {
    /// On its processor: one execution, a job without faults, and the mean job.
    pub(crate) execution_seconds: f64,
    pub(crate) normal_seconds: f64,
    pub(crate) mean_seconds: f64,
    /// The longest that the locks of less urgent tasks keep it from starting.
    pub(crate) blocking_seconds: f64,
    /// The longest response times, from the start of a period. Absent if they are unknown.
    pub(crate) response_seconds: Option<f64>,
    pub(crate) response_with_faults_seconds: Option<f64>,
    pub(crate) active_share: f64,
    /// Before any mitigation.
    pub(crate) exposure: JobExposure,
    pub(crate) resources: Vec<ResourceResult>,
    /// The share of those errors that another execution would not meet.
    pub(crate) curable_share: f64,
    pub(crate) job: JobResult,
    /// The probability that any job of an hour fails.
    pub(crate) per_hour: f64,
    /// Of the mean job.
    pub(crate) energy_joules: Option<f64>,
    /// The rate of stops that its processors collect while they work for it.
    pub(crate) wear_fit: Fit,
    /// Of its time on its processor.
    pub(crate) completion: Vec<CompletionPoint>,
}

/// The probability that one job meets an error: while it is active, while it is not, in its input.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct JobExposure {
    pub(crate) active: f64,
    pub(crate) idle: f64,
    pub(crate) input: f64,
}

#[derive(Serialize)]
pub(crate) struct ResourceResult {
    pub(crate) name: String,
    pub(crate) kind: &'static str,
    #[serde(flatten)]
    pub(crate) exposure: JobExposure,
}

/// Probabilities, for one job.
#[derive(Serialize)]
pub(crate) struct JobResult {
    /// The next three together.
    pub(crate) error: f64,
    pub(crate) silent: f64,
    pub(crate) signalled: f64,
    pub(crate) stopped: f64,
    pub(crate) late: f64,
    pub(crate) dropped: f64,
    /// An upset in the operating system, a slowed processor, or the loss of an awaited job.
    pub(crate) system: f64,
    /// Any of these.
    pub(crate) failure: f64,
}

/// The probabilities of being done by a time, and of not being done.
#[derive(Serialize)]
pub(crate) struct CompletionPoint {
    pub(crate) seconds: f64,
    pub(crate) done: f64,
    pub(crate) beyond: f64,
}

/// One period of tasks that wait for each other, with nothing else on their processors.
#[derive(Serialize)]
pub(crate) struct GraphResult {
    pub(crate) tasks: Vec<String>,
    pub(crate) period_seconds: f64,
    /// That any of its jobs has an error; and that it outlasts the period.
    pub(crate) error: f64,
    pub(crate) late: f64,
    /// Over the times in `completion`.
    pub(crate) mean_seconds: f64,
    pub(crate) energy_joules: Option<f64>,
    pub(crate) completion: Vec<CompletionPoint>,
}

/// All the tasks of a processor at one operating point.
#[derive(Serialize)]
pub(crate) struct PointResult {
    pub(crate) processor: String,
    pub(crate) point: String,
    pub(crate) temperature_celsius: f64,
    /// Of this processor, over the mission, with its idle time.
    pub(crate) mean_power_watts: Option<f64>,
    pub(crate) stops_fit: Fit,
    pub(crate) on_time: bool,
    /// Of the application.
    pub(crate) bound: Fit,
}

/// One task with another setting, and all the rest as they are.
#[derive(Serialize)]
pub(crate) struct OptionResult {
    pub(crate) mode: String,
    #[serde(flatten)]
    pub(crate) task: TaskResult,
}

#[derive(Default, Serialize)]
pub(crate) struct Searches {
    pub(crate) cheapest: Option<SearchResult>,
    pub(crate) retries: Option<SearchResult>,
    pub(crate) checkpoints: Option<SearchResult>,
    pub(crate) front: Option<SearchResult>,
    pub(crate) orders: Vec<OrderResult>,
}

#[derive(Serialize)]
pub(crate) struct SearchResult {
    /// Whether no design is better than these; if there are none, that none exists.
    pub(crate) proven: bool,
    pub(crate) designs_judged: usize,
    pub(crate) cost: TimingCost,
    /// That of the files as they are.
    pub(crate) given_cost: f64,
    /// Cheapest first.
    pub(crate) designs: Vec<DesignResult>,
    /// Why there is none, if one task is the reason.
    pub(crate) obstacle: Option<Obstacle>,
}

#[derive(Serialize)]
pub(crate) struct DesignResult {
    /// In watts, processors or square micrometres.
    pub(crate) cost: f64,
    pub(crate) bound: Fit,
    pub(crate) meets_budgets: bool,
    /// The tasks whose settings differ from those in the files.
    pub(crate) changes: Vec<SettingChange>,
    /// The whole analysis of it, unless it is one of a front.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) modes: Vec<ModeTiming>,
}

#[derive(Serialize)]
pub(crate) struct SettingChange {
    pub(crate) task: String,
    #[serde(flatten)]
    pub(crate) setting: TaskSetting,
}

#[derive(Serialize)]
pub(crate) struct OrderResult {
    pub(crate) mode: String,
    pub(crate) proven: bool,
    pub(crate) orders_judged: usize,
    /// For the mode's `order`; empty if none meets the deadlines.
    pub(crate) order: Vec<String>,
    /// Of the buffers while they wait.
    pub(crate) given_fit: Option<Fit>,
    pub(crate) fit: Option<Fit>,
    /// Of the whole mode, simulated as it is given and in this order; absent if that overruns.
    pub(crate) simulated_given_fit: Option<Fit>,
    pub(crate) simulated_fit: Option<Fit>,
}

/// What a report draws of a schedule without faults. It is no part of the JSON.
pub(crate) struct SchedulePicture {
    pub(crate) length: Duration,
    /// By task.
    pub(crate) lanes: Vec<TaskPicture>,
}

#[derive(Clone, Default)]
pub(crate) struct TaskPicture {
    /// The start of each job's period, its own start, and its end.
    pub(crate) jobs: Vec<[Duration; 3]>,
    pub(crate) turns: Vec<[Duration; 2]>,
}
