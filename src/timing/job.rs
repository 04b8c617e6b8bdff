//! How often the jobs of one task fail, given what the other tasks do to them.
//!
//! `derating::mitigation` gives the outcome of a job under its scheme. A job also fails if it is
//! late, is dropped, or loses its processor or its operating system. This file joins those causes
//! into the task's rate and into the harm that it does to the application.

use super::demand::TaskDemand;
use super::exposure::{self, ExpectedErrors, JobDurations, WhichEnd};
use super::mode::{ExecutionCase, ModeModel};
use super::{RetryRule, TimingModel};
use crate::derating::mitigation::{JobOutcomes, MitigationPlan, any_of, binomial, either};
use crate::spec::platform::ProcessorKind;
use crate::spec::workload::Slot;
use crate::spec::workload::timing::{Application, AtLeast, MitigationKind, TaskMitigation};
use crate::units::Hazard;

/// A job's time is followed for so many periods.
const HORIZON: u64 = 4;
const HOUR: f64 = 3600.0;

/// Probabilities for one job, and rates per second.
pub(super) struct JobRates {
    pub(super) outcomes: JobOutcomes,
    pub(super) expected: ExpectedErrors,
    pub(super) late: f64,
    pub(super) dropped: f64,
    /// That it fails by an upset in the operating system, by a slowdown, or by the loss of a task
    /// that it waits for.
    pub(super) system: f64,
    /// That it fails for any reason.
    pub(super) failure: f64,
    /// The rate that is held to its budget: of failures, or of breaches of its (m,k) constraint.
    pub(super) rate: f64,
    /// The rate at which it harms the application, except through causes that tasks share.
    pub(super) harm: f64,
}

/// A processor's rate of permanent faults.
#[derive(Clone, Copy, Default)]
pub(super) struct StopRates {
    pub(super) in_mode: Hazard,
    pub(super) over_mission: Hazard,
}

impl TimingModel<'_> {
    pub(super) fn mission_seconds(&self) -> f64 {
        self.workload.mission_time().0 * HOUR
    }

    pub(super) fn has_os(&self, slot: &Slot) -> bool {
        self.platform.processors[slot.processor].kind == ProcessorKind::Dsp
    }

    /// Solves the job's own chain. The other figures are zero until [`conclude`](Self::conclude).
    pub(super) fn job(
        &self,
        slot: &Slot,
        plan: &MitigationPlan<'_>,
        mut expected: ExpectedErrors,
        stops: StopRates,
    ) -> JobRates {
        expected.faults.stops = stops.in_mode.0 * slot.period.as_seconds();
        expected.faults.age = stops.over_mission.0 * self.mission_seconds();
        let outcomes = plan.solve(&expected.faults, (slot.period * HORIZON).max(plan.normal()));
        let [late, dropped, system, failure, rate, harm] = [0.0; 6];
        JobRates { outcomes, expected, late, dropped, system, failure, rate, harm }
    }

    /// A task that has its processors to itself, and whose processors never stop. No design gives
    /// it lower figures, so a search can rule designs out by them.
    pub(super) fn alone(
        &self,
        model: &ModeModel,
        index: usize,
        setting: &TaskMitigation,
        case: ExecutionCase,
    ) -> (MitigationPlan<'_>, TaskDemand, JobRates) {
        let (slot, profile) = (&model.slots[index], &model.profiles[index]);
        let (plan, demand) = self.demand(slot, profile, model.preemptive, setting, case);
        let ends = [plan.normal(), (slot.offset + plan.normal()).min(slot.period)];
        let point = self.point(slot, setting);
        let times = JobDurations::new(&plan, slot.period, point, profile.recorded, ends);
        let sources = profile.sources.iter().filter(|source| !source.shrinks());
        let end = if case == ExecutionCase::Worst { WhichEnd::High } else { WhichEnd::Value };
        let expected =
            exposure::expected(sources, &self.hardware.cores[slot.processor], &times, end);
        let mut job = self.job(slot, &plan, expected, StopRates::default());
        job.late = job.outcomes.times.beyond(slot.deadline - slot.offset);
        job.system = if self.has_os(slot) { any_of(self.os_rate * times.period) } else { 0.0 };
        self.conclude(&mut job, slot, &plan, true);
        (plan, demand, job)
    }

    /// Joins the causes of failure. The job `is_alone` if no other task's recovery can make it
    /// late.
    pub(super) fn conclude(
        &self,
        job: &mut JobRates,
        slot: &Slot,
        plan: &MitigationPlan<'_>,
        is_alone: bool,
    ) {
        job.failure = either([job.outcomes.error(), job.late, job.dropped, job.system]);
        let (outcomes, period) = (&job.outcomes, slot.period.as_seconds());
        let ExpectedErrors { faults, reach, .. } = job.expected;
        let is_plain =
            matches!(plan.scheme.kind, MitigationKind::None | MitigationKind::ReExecution);
        let rate = match self.software.tasks[slot.task].at_least {
            Some(constraint) => self.breaks(constraint, job, slot, is_alone) / period,
            None if self.rule == RetryRule::Hourly && is_plain => {
                let hourly = any_of((faults.transient + faults.input) / period * HOUR);
                hourly.powi(plan.attempts() as i32) / HOUR
            }
            None => job.failure / period,
        };
        let Application { masks, catches, .. } = self.software.application;
        let silent = outcomes.silent[0] * reach[0] + outcomes.silent[1] * reach[1];
        let errors = silent * (1.0 - masks) + outcomes.signalled[0] + outcomes.signalled[1];
        let harm = either([errors, job.late, job.dropped]) * (1.0 - catches);
        (job.rate, job.harm) = (rate, harm / period);
    }

    /// The probability that a job is one failure too many for an (m,k)-firm constraint. A cause
    /// that can fail several jobs in a row is taken to break the constraint by itself.
    fn breaks(&self, constraint: AtLeast, job: &JobRates, slot: &Slot, is_alone: bool) -> f64 {
        let (JobRates { outcomes, expected, failure, .. }, task) =
            (job, &self.workload.tasks[slot.task]);
        let AtLeast { jobs, of } = constraint;
        let keeps_state =
            expected.lasting > 0.0 || task.results.iter().any(|one| task.inputs.contains(one));
        let lasting = [
            (true, outcomes.stopped + job.dropped + job.system),
            (true, (outcomes.silent[1] + outcomes.signalled[1]) * expected.lasting),
            (keeps_state, outcomes.silent[0] + outcomes.silent[1] * (1.0 - expected.lasting)),
            (!is_alone, job.late),
            (self.jobs_in_a_burst(slot.period.as_ps()) > of - jobs, *failure),
        ];
        let lasting: f64 = lasting.iter().filter(|cause| cause.0).map(|cause| cause.1).sum();
        let earlier = (of - jobs..of).map(|lost| binomial(of - 1, lost, [*failure, 1.0 - failure]));
        (lasting + failure * earlier.sum::<f64>()).min(*failure)
    }

    pub(super) fn jobs_in_a_burst(&self, period: u64) -> u64 {
        1 + self.hardware.faults.burst.as_ps().div_ceil(period)
    }
}
