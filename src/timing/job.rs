//! How often the jobs of one task fail, given what the other tasks do to them.
//!
//! `derating::mitigation` gives the outcome of a job under its scheme. A job also fails if it is
//! late, is dropped, or loses its processor or its operating system. This file joins those causes
//! into the task's rate and into the harm that it does to the application.

use super::demand::TaskDemand;
use super::exposure::{self, ExpectedErrors, JobDurations, WhichEnd};
use super::firm::broken_share;
use super::knock_on::Losses;
use super::mode::{ExecutionCase, ModeModel};
use super::overrun::{Deviation, Overrun};
use super::{RetryRule, TimingModel};
use crate::derating::mitigation::{JobOutcomes, MitigationPlan, any_of, either};
use crate::spec::platform::ProcessorKind;
use crate::spec::workload::Slot;
use crate::spec::workload::timing::{Application, AtLeast, MitigationKind, TaskMitigation};
use crate::units::{Duration, Hazard};

/// A job's time is followed for so many times its period or its length. Beyond that it never ends.
const HORIZON: u64 = 1000;
const HOUR: f64 = 3600.0;

/// Probabilities for one job, and rates per second.
pub(super) struct JobRates {
    pub(super) outcomes: JobOutcomes,
    pub(super) expected: ExpectedErrors,
    pub(super) losses: Losses,
    /// That it fails for good: by an upset in the operating system, by a slowdown, or by the stop
    /// of a task that it waits for.
    pub(super) system: f64,
    /// That it fails only because a slower processor leaves it exposed for longer.
    pub(super) degraded: f64,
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

fn horizon(slot: &Slot, plan: &MitigationPlan<'_>) -> Duration {
    (slot.period.max(plan.normal()) * HORIZON).min(Duration::LIMIT)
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
        let outcomes = plan.solve(&expected.faults, horizon(slot, plan));
        let (losses, [system, degraded, failure, rate, harm]) = Default::default();
        JobRates { outcomes, expected, losses, system, degraded, failure, rate, harm }
    }

    /// What faults add to the time of a job.
    pub(super) fn overrun(
        &self,
        slot: &Slot,
        plan: &MitigationPlan<'_>,
        job: &JobRates,
    ) -> Overrun {
        let failing = match self.software.tasks[slot.task].at_least {
            Some(_) => plan.failing_times(&job.expected.faults, horizon(slot, plan)),
            None => Default::default(),
        };
        let (normal, refused) = (plan.normal(), job.outcomes.signalled[1]);
        let early = plan.early_give_ups().filter(|&time| time != normal && refused > 0.0);
        Overrun {
            alternatives: early.map(|time| Deviation::new(time, normal, refused, true)).collect(),
            common: any_of(job.expected.common),
            ..Overrun::of(&job.outcomes.times, &failing, normal)
        }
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
        let (plan, demand) = self.demand(slot, profile, model.preemptive, setting, case.into());
        let ends = [plan.normal(), (slot.offset + plan.normal()).min(slot.period)];
        let point = self.point(slot, setting);
        let times = JobDurations::new(&plan, slot.period, point, profile.recorded, ends);
        let sources = profile.sources.iter().filter(|source| !source.shrinks());
        let end = if case == ExecutionCase::Worst { WhichEnd::High } else { WhichEnd::Value };
        let expected =
            exposure::expected(sources, &self.hardware.cores[slot.processor], &times, end);
        let mut job = self.job(slot, &plan, expected, StopRates::default());
        job.losses = Losses::late(job.outcomes.times.beyond(slot.deadline - slot.offset), 0);
        job.system = if self.has_os(slot) { any_of(self.os_rate * times.period) } else { 0.0 };
        self.conclude(&mut job, slot, &plan);
        (plan, demand, job)
    }

    /// Joins the causes of failure.
    pub(super) fn conclude(&self, job: &mut JobRates, slot: &Slot, plan: &MitigationPlan<'_>) {
        job.failure = either([job.outcomes.error(), job.losses.lost, job.system, job.degraded]);
        let (outcomes, period) = (&job.outcomes, slot.period.as_seconds());
        let ExpectedErrors { faults, reach, .. } = job.expected;
        let is_plain =
            matches!(plan.scheme.kind, MitigationKind::None | MitigationKind::ReExecution);
        let rate = match self.software.tasks[slot.task].at_least {
            Some(constraint) => self.breaks(constraint, job, slot) / period,
            None if self.rule == RetryRule::Hourly && is_plain => {
                let hourly = any_of((faults.transient + faults.input) / period * HOUR);
                // The published rule knows nothing of late jobs, or of errors that recur.
                (hourly.powi(plan.attempts() as i32) / HOUR).max(job.failure / period)
            }
            None => job.failure / period,
        };
        let Application { masks, catches, .. } = self.software.application;
        let silent = outcomes.silent[0] * reach[0] + outcomes.silent[1] * reach[1];
        let errors = silent * (1.0 - masks) + outcomes.signalled[0] + outcomes.signalled[1];
        let harm =
            either([errors, job.degraded, job.losses.late + job.losses.dropped]) * (1.0 - catches);
        (job.rate, job.harm) = (rate, harm / period);
    }

    /// The probability that a window breaks an (m,k)-firm constraint. A cause that lasts breaks it
    /// by itself, and counts once.
    fn breaks(&self, constraint: AtLeast, job: &JobRates, slot: &Slot) -> f64 {
        let (JobRates { outcomes, expected, .. }, task) = (job, &self.workload.tasks[slot.task]);
        let keeps_state =
            expected.lasting > 0.0 || task.results.iter().any(|one| task.inputs.contains(one));
        let in_state = (outcomes.silent[1] + outcomes.signalled[1]) * expected.lasting;
        let into_state = outcomes.silent[0] + outcomes.silent[1] * (1.0 - expected.lasting);
        let lasting = outcomes.stopped + job.system + in_state;
        let lasting = lasting + if keeps_state { into_state } else { 0.0 };
        let errors: f64 = outcomes.silent.iter().chain(&outcomes.signalled).sum();
        let in_a_row = 1 + self.hardware.faults.burst.as_ps().div_ceil(slot.period.as_ps());
        let errors = (errors + job.degraded).min(1.0);
        (lasting + broken_share(constraint, errors, in_a_row, job.losses)).min(1.0)
    }
}
