//! Holds each task to its requirements: its deadline or its (m,k)-firm constraint, and its budget.
//!
//! Each [`Shortfall`] of the reported design gets a verdict, and becomes a finding with names.

use std::cell::LazyCell;

use super::TimingModel;
use super::demand::Unbounded;
use super::evidence::SeenMisses;
use super::mode::ModeModel;
use super::rates::Assessment;
use super::result::{FailureRate, UnmetRequirement};
use super::shortfall::Shortfall;
use super::timeline::ModeResponses;
use crate::finding::{Finding, RequirementFinding};
use crate::spec::workload::name_at;
use crate::units::{Duration, Hazard};
use crate::verdict::{BudgetVerdict, Verdict};

/// The budget that a bound per second is over, if there is a budget and it is.
pub(super) fn exceeded(rate: f64, budget: Option<Hazard>) -> Option<Hazard> {
    budget.filter(|budget| !Verdict::of(Hazard(rate).fit(), budget.fit()).is_met())
}

impl TimingModel<'_> {
    /// The first shortfall of each slot that has one. `bound` is for worst-case times, at the high
    /// end of every interval.
    pub(super) fn shortfalls(
        &self,
        timeline: &ModeResponses<'_>,
        bound: &Assessment,
    ) -> Vec<(usize, Shortfall)> {
        let all = timeline.model.slots.iter().enumerate().filter_map(|(index, slot)| {
            let rate = bound.jobs[index].rate;
            let over = exceeded(rate, self.software.tasks[slot.task].max_rate);
            let over = over.map(|budget| Shortfall::Rate { bound: Hazard(rate), budget });
            Some((index, timeline.missed[index].or(over)?))
        });
        all.collect()
    }

    /// By slot. `low` is for worst-case times, at the low end of every interval.
    pub(super) fn verdicts(
        &self,
        timeline: &ModeResponses<'_>,
        low: &Assessment,
        shortfalls: &[(usize, Shortfall)],
    ) -> Vec<BudgetVerdict> {
        let ModeResponses { model, demands, .. } = timeline;
        let analysis = self.analyser(model, demands, &model.precedence);
        let seen = LazyCell::new(|| SeenMisses::new(timeline, &analysis));
        let mut verdicts = vec![BudgetVerdict::Met; demands.len()];
        for &(slot, shortfall) in shortfalls {
            let budget = self.software.tasks[model.slots[slot].task].max_rate;
            let is_shown = exceeded(low.jobs[slot].rate, budget).is_some()
                || (timeline.missed[slot].is_some() && seen.show(slot, shortfall));
            verdicts[slot] =
                if is_shown { BudgetVerdict::Exceeded } else { BudgetVerdict::NotShown };
        }
        verdicts
    }

    /// Gives the shortfall of a slot its names.
    pub(super) fn explain(
        &self,
        model: &ModeModel,
        slot: usize,
        shortfall: Shortfall,
        verdict: BudgetVerdict,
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
        let mode = self.workload.mode_name(model.mode);
        UnmetRequirement::new(Some(mode), Some(name(slot)), reason, verdict)
    }

    /// Whether the application has a budget for the mission, and some modes are left out.
    pub(super) fn judges_part_of_the_mission(&self) -> bool {
        self.software.application.max_rate.is_some() && self.modes.len() < self.workload.modes.len()
    }

    /// The requirements that belong to no one mode and are not met, given the application's rate.
    pub(super) fn mission_misses(&self, rate: FailureRate) -> Vec<UnmetRequirement> {
        use BudgetVerdict::NotShown;
        use RequirementFinding::*;
        let application = rate.max_fit.and_then(|budget| {
            let verdict = BudgetVerdict::of(rate.interval.low, rate.bound, budget);
            let (reason, verdict) = match self.judges_part_of_the_mission() {
                true if verdict.is_met() => (PartOfMission { budget }, NotShown),
                true => (ApplicationRate { bound: rate.bound, budget }, NotShown),
                false => (ApplicationRate { bound: rate.bound, budget }, verdict),
            };
            (!verdict.is_met()).then(|| UnmetRequirement::new(None, None, reason, verdict))
        });
        // Any task may run in a traced mode, whether or not it is scheduled there.
        let is_traced = |model: &ModeModel| self.workload.modes[model.mode].source.is_trace();
        let unjudged =
            self.unjudged_tasks().into_iter().filter(|_| self.modes.iter().any(is_traced));
        let unjudged =
            unjudged.map(|it| UnmetRequirement::new(None, Some(it), Unscheduled, NotShown));
        unjudged.chain(application).collect()
    }
}

impl UnmetRequirement {
    pub(super) fn new(
        mode: Option<&str>,
        task: Option<String>,
        why: RequirementFinding,
        verdict: BudgetVerdict,
    ) -> Self {
        let reason = Finding::Requirement { task: task.clone(), reason: why };
        Self { mode: mode.map(str::to_owned), task, verdict, reason }
    }

    /// Whether other schemes or operating points might meet it.
    pub(super) fn depends_on_the_design(&self) -> bool {
        use RequirementFinding::{PartOfMission, Unscheduled};
        !matches!(
            self.reason,
            Finding::Requirement { reason: PartOfMission { .. } | Unscheduled, .. }
        )
    }
}
