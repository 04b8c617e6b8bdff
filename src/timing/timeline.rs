//! Applies a design to a mode: what each job then costs, when it ends at the latest, and whether it
//! keeps its deadline.

use std::cell::OnceCell;

use super::TimingModel;
use super::demand::{CriticalSection, ResponseTime, TaskDemand};
use super::exposure::{FaultSource, JobDurations};
use super::fault_free::predictable_cycle;
use super::knock_on::Losses;
use super::mode::{ExecutionCase, ModeModel, TaskProfile};
use super::overrun::Overrun;
use super::precedence::Precedence;
use super::response::{Extent, ResponseAnalysis};
use super::shortfall::{Shortfall, missed_deadlines};
use super::steady::SteadyRun;
use crate::derating::mitigation::{FaultBurst, MitigationPlan};
use crate::spec::platform::timing::OperatingPoint;
use crate::spec::workload::Slot;
use crate::spec::workload::timing::{MitigationKind, TaskMitigation};
use crate::units::Duration;

/// The conditions under which a design is timed.
#[derive(Clone, Copy)]
pub(super) struct Conditions {
    pub(super) case: ExecutionCase,
    /// The processor that a permanent fault has slowed down, if any.
    pub(super) slowed: Option<usize>,
}

impl From<ExecutionCase> for Conditions {
    fn from(case: ExecutionCase) -> Self {
        Self { case, slowed: None }
    }
}

/// A mode under one design. Every list but `slowed` has an entry for each slot of the schedule.
pub(super) struct ModeResponses<'a> {
    pub(super) model: &'a ModeModel,
    pub(super) plans: Vec<MitigationPlan<'a>>,
    pub(super) points: Vec<&'a OperatingPoint>,
    pub(super) demands: Vec<TaskDemand>,
    /// The response times without faults, and with those that the platform states.
    pub(super) normal: Vec<ResponseTime>,
    pub(super) faulted: Vec<ResponseTime>,
    /// The deadline or the (m,k)-firm constraint that it is not shown to keep.
    pub(super) missed: Vec<Option<Shortfall>>,
    pub(super) longest: Vec<LongestJob>,
    /// Each processor that can slow down, with the schedule once it has.
    pub(super) slowed: Vec<(usize, Self)>,
    /// Whether it is a worst case that the simulated run does not stand for.
    departs: bool,
    pub(super) steps: u64,
    /// The first bound that was found on the losses, to be used again for the same overruns.
    pub(super) bounded: OnceCell<BoundedLosses>,
}

/// By slot.
pub(super) struct BoundedLosses {
    pub(super) overruns: Vec<Overrun>,
    pub(super) losses: Vec<Losses>,
}

/// The longest times of a task's jobs, without faults.
#[derive(Clone, Copy)]
pub(super) struct LongestJob {
    /// From its start to its end.
    pub(super) span: Duration,
    /// From the start of its period to its end. It is the period, where that is shorter.
    pub(super) end: Duration,
}

impl TimingModel<'_> {
    pub(super) fn point(&self, slot: &Slot, setting: &TaskMitigation) -> &OperatingPoint {
        &self.hardware.cores[slot.processor].points[&setting.point]
    }

    pub(super) fn demand(
        &self,
        slot: &Slot,
        profile: &TaskProfile,
        preemptive: bool,
        setting: &TaskMitigation,
        Conditions { case, slowed }: Conditions,
    ) -> (MitigationPlan<'_>, TaskDemand) {
        let (own, os) = (&self.software.tasks[slot.task], &self.software.os);
        let (core, length) = (&self.hardware.cores[slot.processor], self.hardware.faults.burst);
        let slowdown = core.slows.filter(|_| slowed == Some(slot.processor)).map_or(1.0, |it| it.1);
        let scheme = &self.software.schemes[setting.scheme];
        let stretch = self.point(slot, setting).stretch * slowdown;
        let time = profile.times[case as usize];
        let saving = 1.0 - profile.shortest.as_seconds() / time.as_seconds();
        let plan =
            MitigationPlan::new(scheme, setting, time, stretch, FaultBurst { length, saving });
        // The recorded run has no operating system, and so no locks.
        let (is_dsp, is_recorded) = (self.has_os(slot), case == ExecutionCase::Recorded);
        let has_os = is_dsp && !is_recorded;
        let ps = |time: Duration| time.min(Duration::LIMIT).as_ps();
        let switch = if has_os { os.switch.scaled(stretch) } else { Duration::ZERO };
        let (cost, preemptible) = (plan.normal() + switch * 2, is_dsp && preemptive);
        let hold = profile.simulated.map_or(Duration::ZERO, |it| it.hold.scaled(stretch)) + switch;
        let sections = profile.sections.iter().filter(|_| preemptible && has_os).map(|section| {
            let length = ps(Duration::from_ps(section.length).scaled(stretch));
            CriticalSection { length, ..*section }
        });
        let catching = core.layers.iter().filter(|it| it.catches > 0.0 && core.upsets.is_some());
        let stall = catching.map(|layer| layer.latency.scaled(stretch)).max().unwrap_or_default();
        let has_input = !profile.sources.iter().all(FaultSource::is_transient);
        let cures_input = scheme.kind == MitigationKind::ForwardRecovery;
        let tick = os.tick.filter(|_| has_os);
        let demand = TaskDemand {
            processor: slot.processor,
            period: slot.period.as_ps(),
            offset: slot.offset.as_ps(),
            jitter: profile.jitter[usize::from(is_recorded)].as_ps(),
            deadline: slot.deadline.as_ps(),
            sporadic: own.sporadic,
            priority: slot.priority,
            criticality: own.criticality,
            at_least: own.at_least,
            cost: ps(cost),
            varies: profile.varies,
            preemptible,
            hold: ps(if preemptible { hold } else { cost }),
            sections: sections.collect(),
            recovery: ps(plan.recovery().max(stall)),
            exhaustion: if has_input { ps(plan.exhaustion()) } else { 0 },
            stalls: stall > Duration::ZERO,
            tolerated_faults: if has_input && !cures_input { 0 } else { plan.tolerated_faults() },
            tick: tick.map(|(period, time)| (period.as_ps(), ps(time.scaled(slowdown)))),
        };
        (plan, demand)
    }

    pub(super) fn analyser<'a>(
        &self,
        model: &ModeModel,
        demands: &'a [TaskDemand],
        precedence: &'a Precedence,
    ) -> ResponseAnalysis<'a> {
        let by_deadline = model.slots[0].goes_by_deadline();
        ResponseAnalysis::new(demands, precedence, by_deadline, self.hardware.faults)
    }

    /// An (m,k)-firm task may have late jobs, so with one it matters how late jobs are.
    pub(super) fn extent_for_a_verdict(&self, model: &ModeModel) -> Extent {
        let is_firm = |slot: &Slot| self.software.tasks[slot.task].at_least.is_some();
        if model.slots.iter().any(is_firm) { Extent::Whole } else { Extent::UpToDeadline }
    }

    /// `design` is by task.
    pub(super) fn timeline<'a>(
        &'a self,
        model: &'a ModeModel,
        design: &[TaskMitigation],
        case: ExecutionCase,
        extent: Extent,
    ) -> ModeResponses<'a> {
        let mut timeline = self.timed(model, design, case.into(), extent);
        for (processor, core) in self.hardware.cores.iter().enumerate() {
            if core.slows.is_some() && model.slots.iter().any(|it| it.processor == processor) {
                let conditions = Conditions { case, slowed: Some(processor) };
                let slowed = self.timed(model, design, conditions, Extent::Whole);
                timeline.steps += slowed.steps;
                timeline.slowed.push((processor, slowed));
            }
        }
        timeline
    }

    fn timed<'a>(
        &'a self,
        model: &'a ModeModel,
        design: &[TaskMitigation],
        conditions: Conditions,
        extent: Extent,
    ) -> ModeResponses<'a> {
        let slots = model.slots.iter().zip(&model.profiles);
        let demand = |(slot, it): (&Slot, _)| {
            self.demand(slot, it, model.preemptive, &design[slot.task], conditions)
        };
        let (plans, demands): (Vec<_>, Vec<_>) = slots.map(demand).unzip();
        let analyser = self.analyser(model, &demands, &model.precedence);
        let normal = analyser.normal(extent);
        // No deadline has to hold on a slowed processor.
        let (faulted, missed) = match conditions.slowed {
            Some(_) => Default::default(),
            None => {
                let faulted = analyser.faulted(&normal, extent);
                let missed = missed_deadlines(&analyser, &normal, &faulted);
                (faulted, missed)
            }
        };
        let mut steps = analyser.steps();
        let mut longest = analysed_jobs(&demands, &normal);
        // A search has no use for the rates of a design that is late.
        if extent == Extent::Whole || missed.iter().all(Option::is_none) {
            shorten_by_running(&analyser, &mut longest, &mut steps);
        }
        let points = model.slots.iter().map(|slot| self.point(slot, &design[slot.task])).collect();
        let is_as_simulated = |(own, profile): (&TaskDemand, &TaskProfile)| {
            profile.simulated.is_none_or(|jobs| own.cost <= jobs.longest.as_ps())
                && own.jitter <= profile.jitter[1].as_ps()
                && !own.sporadic
                && own.tick.is_none()
                && own.sections.is_empty()
        };
        let departs = conditions.case == ExecutionCase::Worst
            && !demands.iter().zip(&model.profiles).all(is_as_simulated);
        let slowed = Vec::new();
        ModeResponses {
            model,
            departs,
            plans,
            points,
            demands,
            normal,
            faulted,
            missed,
            longest,
            slowed,
            steps,
            bounded: OnceCell::new(),
        }
    }
}

/// By slot, from the response times without faults.
fn analysed_jobs(tasks: &[TaskDemand], normal: &[ResponseTime]) -> Vec<LongestJob> {
    let bounds = tasks.iter().zip(normal).map(|(own, response)| {
        let longest = response.map_or(own.period, |response| response - own.offset);
        let span =
            if own.preemptible || own.tick.is_some() { longest.max(own.cost) } else { own.cost };
        let end = response.map_or(own.period, |response| response.min(own.period));
        LongestJob { span: Duration::from_ps(span), end: Duration::from_ps(end) }
    });
    bounds.collect()
}

/// Replaces the times of each group whose run shows every case.
fn shorten_by_running(
    analysis: &ResponseAnalysis<'_>,
    longest: &mut [LongestJob],
    steps: &mut u64,
) {
    for group in &analysis.precedence.groups {
        // A job that starts early, after a short one, can be preempted more often.
        let is_fixed = group.iter().all(|&slot| !analysis.tasks[slot].varies);
        let dispatcher = analysis.dispatcher(group);
        let Some(cycle) = predictable_cycle(&dispatcher).filter(|_| is_fixed) else { continue };
        let run = || Some(SteadyRun::new(&dispatcher, cycle, steps)?.schedule);
        let Some(runs) = dispatcher.under_each_convention(run) else { continue };
        let none = LongestJob { span: Duration::ZERO, end: Duration::ZERO };
        group.iter().for_each(|&slot| longest[slot] = none);
        for job in runs.iter().flat_map(|run| &run.jobs) {
            let period = Duration::from_ps(analysis.tasks[job.slot].period);
            let LongestJob { span, end } = &mut longest[job.slot];
            *span = (job.end - job.start).max(*span);
            *end = (job.end - job.release).min(period).max(*end);
        }
    }
}

impl ModeResponses<'_> {
    /// As analysed without faults; the period, where that is shorter.
    pub(super) fn response(&self, slot: usize) -> Duration {
        let period = self.demands[slot].period;
        Duration::from_ps(self.normal[slot].map_or(period, |response| response.min(period)))
    }

    pub(super) fn times(&self, slot: usize) -> JobDurations {
        let (profile, LongestJob { span, end }) = (&self.model.profiles[slot], self.longest[slot]);
        // The recorded times are upper limits, and the difference of two upper limits is not one.
        let seen = profile.seen.filter(|_| self.departs).unwrap_or(profile.recorded);
        let recorded = [0, 1].map(|index| profile.recorded[index].min(seen[index]));
        let period = Duration::from_ps(self.demands[slot].period);
        let ends = [span, self.response(slot)];
        let own = JobDurations::new(&self.plans[slot], period, self.points[slot], recorded, ends);
        let waited = (end - Duration::from_ps(self.demands[slot].offset)).as_seconds();
        let logic =
            if self.can_move_into_a_burst(slot) { own.logic.max(waited) } else { own.logic };
        let unphased = self.departs && profile.unphased;
        JobDurations { unphased, end: end.as_seconds(), logic, ..own }
    }

    /// A burst that changes the time of another job can make this one run sooner, and so within
    /// that burst. It may drop the jobs before this one, for example.
    fn can_move_into_a_burst(&self, slot: usize) -> bool {
        let deviates = |other: usize| {
            let (task, plan) = (&self.demands[other], &self.plans[other]);
            task.processor == self.demands[slot].processor
                && (task.recovery > 0 || plan.early_give_ups().next().is_some())
        };
        self.plans[slot].burst > Duration::ZERO
            && (0..self.demands.len()).filter(|&other| other != slot).any(deviates)
    }
}
