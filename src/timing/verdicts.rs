//! Holds each task to its requirements: its deadline or its (m,k)-firm constraint, and its budget.
//!
//! A search asks this of many designs, so a requirement that is not met is first a small
//! [`Shortfall`]. Only those of the reported design become findings, with names.

use super::TimingModel;
use super::backlog::BacklogDrain;
use super::demand::{ResponseTime, TaskDemand, Unbounded};
use super::mode::ModeModel;
use super::rates::Assessment;
use super::result::UnmetRequirement;
use super::timeline::ModeResponses;
use crate::finding::{Finding, RequirementFinding};
use crate::spec::workload::timing::AtLeast;
use crate::spec::workload::{Slot, name_at};
use crate::units::{Duration, Hazard};
use crate::verdict::Verdict;

/// A requirement that a task does not meet.
#[derive(Clone, Copy)]
pub(super) enum Shortfall {
    /// It misses its deadline, perhaps only `after_faults`.
    Late { response: ResponseTime, after_faults: bool },
    /// It can lose more jobs than its (m,k)-firm constraint allows.
    JobsLost { lost: u64, constraint: AtLeast },
    /// Its rate is over its budget.
    Rate { bound: Hazard, budget: Hazard },
}

/// What decides whether a task's jobs are in time. Times are picoseconds.
#[derive(Clone, Copy)]
pub(super) struct TaskResponse {
    /// Its response time without faults, and with the platform's faults.
    pub(super) normal: ResponseTime,
    pub(super) faulted: ResponseTime,
    /// How many faults its scheme is sure to bring a job through.
    pub(super) tolerated_faults: u64,
    /// How quickly its processor catches up. Absent if it has the processor to itself.
    pub(super) drain: Option<BacklogDrain>,
    /// For how long the overrun of a more critical task drops it.
    pub(super) dropped_for: u64,
}

/// The budget that a rate per second exceeds, if there is a budget and it does.
pub(super) fn exceeded(rate: f64, budget: Option<Hazard>) -> Option<Hazard> {
    budget.filter(|budget| !Verdict::of(Hazard(rate).fit(), budget.fit()).is_met())
}

impl TimingModel<'_> {
    /// The deadline, or the (m,k)-firm constraint, that the platform's faults break for a task.
    pub(super) fn lateness(
        &self,
        slot: &Slot,
        own: &TaskDemand,
        found: TaskResponse,
    ) -> Option<Shortfall> {
        let TaskResponse { normal, faulted, tolerated_faults, drain, dropped_for } = found;
        if !own.is_met(normal) {
            return Some(Shortfall::Late { response: normal, after_faults: false });
        }
        let (Some(constraint), Ok(response)) = (self.software.tasks[slot.task].at_least, faulted)
        else {
            let late = Shortfall::Late { response: faulted, after_faults: true };
            return (!own.is_met(faulted)).then_some(late);
        };
        let faults = self.hardware.faults;
        let faults_within = |time: u64| faults.gap.map_or(1, |gap| time.div_ceil(gap.as_ps()));
        let survives = faults_within(response - own.offset) <= tolerated_faults;
        let spoilt = if survives { 0 } else { self.jobs_in_a_burst(own.period) };
        let excess = Some(response.saturating_sub(own.deadline)).filter(|&excess| excess > 0);
        let drain = drain.unwrap_or_else(|| BacklogDrain::new(own, [].into_iter()));
        let late = excess.map_or(0, |excess| drain.late_jobs(excess));
        let lost_to_each = spoilt.max(late).max(dropped_for.div_ceil(own.period));
        let count = faults_within((slot.period * constraint.of + faults.burst).as_ps());
        let lost = count.saturating_mul(lost_to_each).min(constraint.of);
        (lost > constraint.of - constraint.jobs).then_some(Shortfall::JobsLost { lost, constraint })
    }

    /// The first shortfall of each slot that has one. `bound` is for worst-case times, at the high
    /// end of every interval.
    pub(super) fn shortfalls(
        &self,
        timeline: &ModeResponses<'_>,
        bound: &Assessment,
    ) -> Vec<(usize, Shortfall)> {
        let all = timeline.model.slots.iter().enumerate().filter_map(|(index, slot)| {
            let response = TaskResponse {
                normal: timeline.normal[index],
                faulted: timeline.faulted[index],
                tolerated_faults: timeline.plans[index].tolerated_faults(),
                drain: timeline.slack[index].as_ref().map(|slack| slack.drain),
                dropped_for: timeline.lost_for[index],
            };
            let rate = bound.jobs[index].rate;
            let over = exceeded(rate, self.software.tasks[slot.task].max_rate);
            let over = over.map(|budget| Shortfall::Rate { bound: Hazard(rate), budget });
            Some((index, self.lateness(slot, &timeline.demands[index], response).or(over)?))
        });
        all.collect()
    }

    /// Gives the shortfall of a slot its names.
    pub(super) fn explain(
        &self,
        model: &ModeModel,
        slot: usize,
        shortfall: Shortfall,
    ) -> UnmetRequirement {
        use RequirementFinding::*;
        let name = |slot: usize| self.workload.task_name(model.slots[slot].task).to_owned();
        let (own, faults) = (&model.slots[slot], self.hardware.faults);
        let processor = name_at(&self.platform.processors, own.processor).to_owned();
        let reason = match shortfall {
            Shortfall::JobsLost { lost, constraint } => JobsLost { lost, constraint, faults },
            Shortfall::Rate { bound, budget } => {
                TaskRate { bound: bound.fit(), budget: budget.fit() }
            }
            Shortfall::Late { response, after_faults } => {
                let faults = after_faults.then_some(faults);
                let late = |response, limit| match faults {
                    Some(faults) => LateAfterFaults { response, limit, faults },
                    None => Late { response, limit },
                };
                match response {
                    Ok(time) => late(Some(Duration::from_ps(time)), own.deadline),
                    Err(Unbounded::TooLate) => late(None, own.period),
                    Err(Unbounded::Overloaded(load)) => Overload { processor, load, faults },
                    Err(Unbounded::Awaits(other)) => Awaits { task: name(other), faults },
                    Err(Unbounded::OutOfSteps) => Undecided { processor, faults },
                }
            }
        };
        UnmetRequirement::new(Some(self.workload.mode_name(model.mode)), Some(name(slot)), reason)
    }

    /// The application's budget, if this rate per second exceeds it.
    pub(super) fn application_miss(&self, rate: f64) -> Option<UnmetRequirement> {
        let budget = exceeded(rate, self.software.application.max_rate)?.fit();
        let reason = RequirementFinding::ApplicationRate { bound: Hazard(rate).fit(), budget };
        Some(UnmetRequirement::new(None, None, reason))
    }
}

impl UnmetRequirement {
    pub(super) fn new(mode: Option<&str>, task: Option<String>, why: RequirementFinding) -> Self {
        let reason = Finding::Requirement { task: task.clone(), reason: why };
        Self { mode: mode.map(str::to_owned), task, reason }
    }
}
