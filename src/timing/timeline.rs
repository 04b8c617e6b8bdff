//! Applies a design to a mode: what each job then costs, when it ends at the latest, and how much
//! *slack* it has for recoveries before it misses its deadline.

use super::TimingModel;
use super::backlog::BacklogDrain;
use super::demand::{ResponseTime, TaskDemand};
use super::exposure::{FaultSource, JobDurations};
use super::fault_free::{self, run_jobs};
use super::mode::{ExecutionCase, ModeModel, TaskProfile};
use super::precedence::Precedence;
use super::response::ResponseAnalysis;
use crate::derating::mitigation::MitigationPlan;
use crate::spec::platform::timing::OperatingPoint;
use crate::spec::workload::Slot;
use crate::spec::workload::timing::TaskMitigation;
use crate::units::{Duration, Hazard};

/// What running one job costs for each task in the schedule, in steps of the analysis.
const STEPS_TO_PLAY: u64 = 4;

/// The slack of each slot that a recovery can delay.
type Slacks = Vec<Option<Slack>>;

/// A mode under one design. Every list has an entry for each slot of the schedule.
pub(super) struct ModeResponses<'a> {
    pub(super) model: &'a ModeModel,
    pub(super) plans: Vec<MitigationPlan<'a>>,
    pub(super) points: Vec<&'a OperatingPoint>,
    pub(super) demands: Vec<TaskDemand>,
    /// The response times without faults, and with those that the platform states.
    pub(super) normal: Vec<ResponseTime>,
    pub(super) faulted: Vec<ResponseTime>,
    /// The longest from a job's start to its end.
    pub(super) spans: Vec<Duration>,
    /// Absent where nothing that can delay it ever recovers, or it is late anyway.
    pub(super) slack: Vec<Option<Slack>>,
    /// The slots that wait for it, and whose lateness it may inherit in the next period.
    pub(super) followers: Vec<Vec<usize>>,
    /// Where an overrun can drop it, how long that lasts.
    pub(super) dropped_for: Vec<Option<u64>>,
    /// The same, or for how long one that it waits for is missing, if that is longer.
    pub(super) lost_for: Vec<u64>,
    /// For each processor that can slow down.
    pub(super) slowed: Vec<SlowedResponses>,
    /// Whether it is a worst case that the simulated run does not stand for.
    departs: bool,
    pub(super) steps: u64,
}

/// The further work that a job is sure to finish before its deadline.
pub(super) struct Slack {
    pub(super) time: u64,
    /// The slots whose recoveries use it up.
    pub(super) disturbers: Vec<usize>,
    pub(super) drain: BacklogDrain,
    /// The most jobs that are late each time that it is used up.
    pub(super) late_jobs: u64,
}

/// The schedule once a processor has slowed down.
pub(super) struct SlowedResponses {
    pub(super) processor: usize,
    /// How often it slows down, and how many times as long everything then takes.
    pub(super) rate: Hazard,
    pub(super) factor: f64,
    pub(super) normal: Vec<ResponseTime>,
    pub(super) slack: Vec<Option<Slack>>,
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
        case: ExecutionCase,
    ) -> (MitigationPlan<'_>, TaskDemand) {
        let (own, os) = (&self.software.tasks[slot.task], &self.software.os);
        let (core, burst) = (&self.hardware.cores[slot.processor], self.hardware.faults.burst);
        let (scheme, stretch) =
            (&self.software.schemes[setting.scheme], self.point(slot, setting).stretch);
        let plan =
            MitigationPlan::new(scheme, setting, profile.times[case as usize], stretch, burst);
        let is_dsp = self.has_os(slot);
        let has_os = is_dsp && case != ExecutionCase::Recorded;
        let ps = |time: Duration| time.min(Duration::LIMIT).as_ps();
        let switch = if has_os { os.switch.scaled(stretch) } else { Duration::ZERO };
        let (cost, preemptible) = (plan.normal() + switch * 2, is_dsp && preemptive);
        let hold = profile.simulated.map_or(Duration::ZERO, |it| it.hold.scaled(stretch)) + switch;
        let catching = core.layers.iter().filter(|it| it.catches > 0.0 && core.upsets.is_some());
        let stalls = catching.map(|layer| layer.latency.scaled(stretch));
        let exhaustion =
            plan.longest().filter(|_| !profile.sources.iter().all(FaultSource::is_transient));
        let demand = TaskDemand {
            processor: slot.processor,
            period: slot.period.as_ps(),
            offset: slot.offset.as_ps(),
            jitter: profile.jitter[usize::from(case == ExecutionCase::Recorded)].as_ps(),
            deadline: slot.deadline.as_ps(),
            sporadic: own.sporadic,
            priority: slot.priority,
            criticality: own.criticality,
            cost: ps(cost),
            preemptible,
            hold: ps(if preemptible { hold } else { cost }),
            recovery: ps(stalls.fold(plan.recovery(), Duration::max)),
            exhaustion: ps(exhaustion.map_or(Duration::ZERO, |longest| longest - plan.normal())),
            tick: os.tick.filter(|_| has_os).map(|(period, time)| (period.as_ps(), time.as_ps())),
        };
        (plan, demand)
    }

    pub(super) fn analyser<'a>(
        &self,
        model: &ModeModel,
        demands: &'a [TaskDemand],
        precedence: &'a Precedence,
        verdict_only: bool,
    ) -> ResponseAnalysis<'a> {
        let by_deadline = model.slots[0].goes_by_deadline();
        ResponseAnalysis::new(demands, precedence, by_deadline, self.hardware.faults, verdict_only)
    }

    /// `design` is by task. With `verdict_only`, a response past its deadline is not worked out.
    pub(super) fn timeline<'a>(
        &'a self,
        model: &'a ModeModel,
        design: &[TaskMitigation],
        case: ExecutionCase,
        verdict_only: bool,
    ) -> ModeResponses<'a> {
        let slots = model.slots.iter().zip(&model.profiles);
        let demand = |(slot, it): (&Slot, _)| {
            self.demand(slot, it, model.preemptive, &design[slot.task], case)
        };
        let (plans, demands): (Vec<_>, Vec<_>) = slots.map(demand).unzip();
        let analyser = self.analyser(model, &demands, &model.precedence, verdict_only);
        let ([normal, faulted], slack) = self.responses(&analyser);
        let recovers = demands.iter().any(|one| one.recovery > 0);
        let followers = |slot| if recovers { analyser.followers(slot) } else { Vec::new() };
        let followers = (0..demands.len()).map(followers).collect();
        let dropped_for = Vec::from_iter((0..demands.len()).map(|slot| analyser.dropped_for(slot)));
        let (mut steps, lost_for) = (analyser.steps(), analyser.lost_for(&dropped_for));
        let slowed = self.hardware.cores.iter().enumerate().filter_map(|(processor, core)| {
            let is_there = |task: &TaskDemand| task.processor == processor;
            let (rate, factor) = core.slows.filter(|_| demands.iter().any(is_there))?;
            let slow = |task: &TaskDemand| task.slowed(if is_there(task) { factor } else { 1.0 });
            let demands = Vec::from_iter(demands.iter().map(slow));
            let analyser = self.analyser(model, &demands, &model.precedence, verdict_only);
            let ([normal, _], slack) = self.responses(&analyser);
            steps += analyser.steps();
            Some(SlowedResponses { processor, rate, factor, normal, slack })
        });
        let slowed = slowed.collect();
        let mut sources = model.profiles.iter().flat_map(|profile| &profile.sources);
        let is_shown = !verdict_only || sources.any(FaultSource::follows_the_span);
        let spans = spans(model, &demands, &normal, is_shown.then_some(&mut steps));
        let points = model.slots.iter().map(|slot| self.point(slot, &design[slot.task])).collect();
        let is_as_simulated = |(own, profile): (&TaskDemand, &TaskProfile)| {
            profile.simulated.is_none_or(|jobs| own.cost <= jobs.longest.as_ps())
                && own.jitter <= profile.jitter[1].as_ps()
                && !own.sporadic
                && own.tick.is_none()
        };
        let departs = case == ExecutionCase::Worst
            && !demands.iter().zip(&model.profiles).all(is_as_simulated);
        ModeResponses {
            model,
            departs,
            lost_for,
            followers,
            plans,
            points,
            demands,
            normal,
            faulted,
            spans,
            slack,
            dropped_for,
            slowed,
            steps,
        }
    }

    /// By slot: the response times without and with faults, and the slack.
    fn responses(&self, analyser: &ResponseAnalysis<'_>) -> ([Vec<ResponseTime>; 2], Slacks) {
        let (demands, normal) = (analyser.tasks, analyser.normal());
        let recovers = demands.iter().any(|one| one.recovery > 0);
        let faulted = if recovers { analyser.faulted() } else { normal.clone() };
        let slacks = demands.iter().enumerate().map(|(slot, own)| {
            let response = normal[slot].ok().filter(|_| recovers && own.is_met(normal[slot]))?;
            let mut disturbers = Vec::from_iter(analyser.disturbers(slot));
            disturbers.retain(|&other| demands[other].recovery > 0);
            if own.recovery == 0 && disturbers.is_empty() {
                return None;
            }
            // The recoveries that one burst causes are not independent, so any may be too many.
            let has_bursts = self.hardware.faults.burst > Duration::ZERO;
            let is_swamped = has_bursts && !disturbers.is_empty() && !own.is_met(faulted[slot]);
            let time = if is_swamped { 0 } else { analyser.slack(slot, response) };
            // A recovery exceeds the slack by itself, or else by its whole length after others.
            let recoveries = disturbers.iter().chain([&slot]).map(|&one| &demands[one]);
            let recoveries = recoveries.flat_map(|one| [one.recovery, one.exhaustion]);
            let excess = recoveries.map(|one| if one > time { one - time } else { one }).max()?;
            let drain = analyser.drain(slot);
            Some(Slack { time, disturbers, drain, late_jobs: drain.late_jobs(excess) })
        });
        let slacks = slacks.collect();
        ([normal, faulted], slacks)
    }
}

/// By slot, the longest from a job's start to its end. It comes from running the schedule where
/// that shows every case and `steps` can be charged for it, and otherwise from the response times.
fn spans(
    model: &ModeModel,
    demands: &[TaskDemand],
    normal: &[ResponseTime],
    steps: Option<&mut u64>,
) -> Vec<Duration> {
    let bound = |(own, response): (&TaskDemand, &ResponseTime)| {
        let longest = response.map_or(own.period, |response| response - own.offset);
        if own.preemptible || own.tick.is_some() { longest.max(own.cost) } else { own.cost }
    };
    let bounds = Vec::from_iter(demands.iter().zip(normal).map(bound).map(Duration::from_ps));
    let is_regular = demands.iter().all(|it| !it.sporadic && it.jitter == 0 && it.tick.is_none());
    let cycle = fault_free::cycle(&model.slots).filter(|_| is_regular && model.preemptive);
    let Some((cycle, steps)) = cycle.zip(steps) else { return bounds };
    let run = run_jobs(&model.slots, demands, cycle);
    *steps += STEPS_TO_PLAY * (run.jobs.len() * demands.len()) as u64;
    let mut spans = vec![Duration::ZERO; demands.len()];
    run.jobs.iter().for_each(|job| spans[job.slot] = spans[job.slot].max(job.end - job.start));
    if run.whole { spans } else { bounds }
}

impl ModeResponses<'_> {
    /// Without faults; the period, where that is shorter.
    pub(super) fn response(&self, slot: usize) -> Duration {
        let period = self.demands[slot].period;
        Duration::from_ps(self.normal[slot].map_or(period, |response| response.min(period)))
    }

    pub(super) fn times(&self, slot: usize) -> JobDurations {
        let profile = &self.model.profiles[slot];
        let ends = [self.spans[slot], self.response(slot)];
        // The recorded times are upper limits, and the difference of two upper limits is not one.
        let seen = profile.seen.filter(|_| self.departs).unwrap_or(profile.recorded);
        let recorded = [0, 1].map(|index| profile.recorded[index].min(seen[index]));
        let period = Duration::from_ps(self.demands[slot].period);
        let own = JobDurations::new(&self.plans[slot], period, self.points[slot], recorded, ends);
        JobDurations { unphased: self.departs && profile.unphased, ..own }
    }
}
