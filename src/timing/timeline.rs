//! A mode's schedule under one design: what each job costs, when it ends, and what slack it has.

use super::TimingModel;
use super::backlog::BacklogDrain;
use super::dependencies::Precedence;
use super::exposure::{FaultSource, JobDurations};
use super::play::{self, play};
use super::response::{ResponseAnalysis, ResponseTime, TaskDemand};
use super::stage::{ModeModel, TaskProfile};
use crate::derating::mitigation::MitigationPlan;
use crate::spec::platform::ProcessorKind;
use crate::spec::platform::timing::OperatingPoint;
use crate::spec::workload::Slot;
use crate::spec::workload::timing::TaskMitigation;
use crate::units::Duration;

/// What playing one job costs for each task in the schedule, in steps of the analysis.
const STEPS_TO_PLAY: u64 = 4;

/// Which execution times to take.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ExecutionCase {
    Worst,
    Average,
    /// Those of the recorded run, which has no operating system.
    Recorded,
}

/// Everything is by slot.
pub(super) struct ModeResponses<'a> {
    pub(super) plans: Vec<MitigationPlan<'a>>,
    pub(super) points: Vec<&'a OperatingPoint>,
    pub(super) demands: Vec<TaskDemand>,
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
    pub(super) normal: Vec<ResponseTime>,
    pub(super) slack: Vec<Option<Slack>>,
}

impl TimingModel<'_> {
    pub(super) fn point(&self, slot: &Slot, remedy: &TaskMitigation) -> &OperatingPoint {
        &self.hardware.cores[slot.processor].points[&remedy.point]
    }

    pub(super) fn demand(
        &self,
        (slot, profile): (&Slot, &TaskProfile),
        preemptive: bool,
        remedy: &TaskMitigation,
        case: ExecutionCase,
    ) -> (MitigationPlan<'_>, TaskDemand) {
        let (own, core, os) = (
            &self.software.tasks[slot.task],
            &self.hardware.cores[slot.processor],
            &self.software.os,
        );
        let stretch = self.point(slot, remedy).stretch;
        let scheme = &self.software.schemes[remedy.scheme];
        let plan = MitigationPlan::new(
            scheme,
            remedy,
            (profile.times[case as usize], stretch),
            self.hardware.faults.burst,
        );
        let is_dsp = self.platform.processors[slot.processor].kind == ProcessorKind::Dsp;
        let has_os = is_dsp && case != ExecutionCase::Recorded;
        let ps = |time: Duration| time.min(Duration::LIMIT).as_ps();
        let switch = if has_os { os.switch.scaled(stretch) } else { Duration::ZERO };
        let (cost, preemptible) = (plan.normal() + switch * 2, is_dsp && preemptive);
        let hold =
            profile.simulated.map_or(Duration::ZERO, |jobs| jobs.hold.scaled(stretch)) + switch;
        let catching =
            core.layers.iter().filter(|layer| layer.catches > 0.0 && core.upsets.is_some());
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
        stage: &ModeModel,
        (demands, kinship): (&'a [TaskDemand], &'a Precedence),
        verdict_only: bool,
    ) -> ResponseAnalysis<'a> {
        ResponseAnalysis::new(
            demands,
            kinship,
            (stage.slots[0].goes_by_deadline(), self.hardware.faults),
            verdict_only,
        )
    }

    /// `design` is by task. With `verdict_only`, a response past its deadline is not worked out.
    pub(super) fn timeline(
        &self,
        stage: &ModeModel,
        design: &[TaskMitigation],
        case: ExecutionCase,
        verdict_only: bool,
    ) -> ModeResponses<'_> {
        let slots = stage.slots.iter().zip(&stage.profiles);
        let (plans, demands): (Vec<_>, Vec<_>) =
            slots.map(|one| self.demand(one, stage.preemptive, &design[one.0.task], case)).unzip();
        let analyser = self.analyser(stage, (&demands, &stage.kinship), verdict_only);
        let (normal, recovers) = (analyser.normal(), demands.iter().any(|one| one.recovery > 0));
        let faulted = if recovers { analyser.faulted() } else { normal.clone() };
        let slack = self.slacks(&analyser, [&normal, &faulted]);
        let followers = (0..demands.len())
            .map(|slot| if recovers { analyser.followers(slot) } else { Vec::new() })
            .collect();
        let dropped_for = Vec::from_iter((0..demands.len()).map(|slot| analyser.dropped_for(slot)));
        let mut steps = analyser.steps();
        let lost_for = analyser.lost_for(&dropped_for);
        let slowed = self.hardware.cores.iter().enumerate().filter_map(|(processor, core)| {
            let (_, factor) =
                core.slows.filter(|_| demands.iter().any(|one| one.processor == processor))?;
            let slow = |one: &TaskDemand| {
                one.slowed(if one.processor == processor { factor } else { 1.0 })
            };
            let demands = Vec::from_iter(demands.iter().map(slow));
            let analyser = self.analyser(stage, (&demands, &stage.kinship), verdict_only);
            let normal = analyser.normal();
            let faulted = if recovers { analyser.faulted() } else { normal.clone() };
            let slack = self.slacks(&analyser, [&normal, &faulted]);
            steps += analyser.steps();
            Some(SlowedResponses { processor, normal, slack })
        });
        let slowed = slowed.collect();
        let is_shown = !verdict_only
            || stage
                .profiles
                .iter()
                .flat_map(|one| &one.sources)
                .any(FaultSource::follows_the_span);
        let spans = spans(stage, &demands, &normal, is_shown.then_some(&mut steps));
        let points = stage.slots.iter().map(|slot| self.point(slot, &design[slot.task])).collect();
        let is_as_simulated = |(own, profile): (&TaskDemand, &TaskProfile)| {
            profile.simulated.is_none_or(|jobs| own.cost <= jobs.longest.as_ps())
                && own.jitter <= profile.jitter[1].as_ps()
                && !own.sporadic
                && own.tick.is_none()
        };
        let departs = case == ExecutionCase::Worst
            && !demands.iter().zip(&stage.profiles).all(is_as_simulated);
        ModeResponses {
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

    fn slacks(
        &self,
        analyser: &ResponseAnalysis<'_>,
        [normal, faulted]: [&[ResponseTime]; 2],
    ) -> Vec<Option<Slack>> {
        let demands = analyser.tasks;
        let recovers = demands.iter().any(|one| one.recovery > 0);
        let slacks = demands.iter().enumerate().map(|(slot, own)| {
            let response = normal[slot].ok().filter(|_| recovers && own.is_met(normal[slot]))?;
            let disturbers = Vec::from_iter(
                analyser.disturbers(slot).filter(|&other| demands[other].recovery > 0),
            );
            if own.recovery == 0 && disturbers.is_empty() {
                return None;
            }
            // The recoveries that one burst causes are not independent, so any may be too many.
            let is_swamped = self.hardware.faults.burst > Duration::ZERO
                && !disturbers.is_empty()
                && !own.is_met(faulted[slot]);
            let time = if is_swamped { 0 } else { analyser.slack(slot, response) };
            // One recovery exceeds the slack by itself, or else some are the last straw.
            let recoveries = disturbers.iter().chain([&slot]).map(|&one| &demands[one]);
            let recoveries = recoveries.flat_map(|one| [one.recovery, one.exhaustion]);
            let excess = recoveries.map(|one| if one > time { one - time } else { one }).max()?;
            let drain = analyser.drain(slot);
            Some(Slack { time, disturbers, drain, late_jobs: drain.late_jobs(excess) })
        });
        slacks.collect()
    }
}

/// From a play of the schedule where that shows them all, and else from the bound on each response.
fn spans(
    stage: &ModeModel,
    demands: &[TaskDemand],
    normal: &[ResponseTime],
    steps: Option<&mut u64>,
) -> Vec<Duration> {
    let bound = |(own, response): (&TaskDemand, &ResponseTime)| match own.preemptible
        || own.tick.is_some()
    {
        true => response.map_or(own.period, |response| response - own.offset).max(own.cost),
        false => own.cost,
    };
    let bounds = Vec::from_iter(demands.iter().zip(normal).map(bound).map(Duration::from_ps));
    let is_regular =
        demands.iter().all(|one| !one.sporadic && one.jitter == 0 && one.tick.is_none());
    let cycle = play::cycle(&stage.slots).filter(|_| is_regular && stage.preemptive);
    let Some((cycle, steps)) = cycle.zip(steps) else { return bounds };
    let played = play(&stage.slots, demands, cycle);
    *steps += STEPS_TO_PLAY * (played.jobs.len() * demands.len()) as u64;
    let mut spans = vec![Duration::ZERO; demands.len()];
    played.jobs.iter().for_each(|job| spans[job.slot] = spans[job.slot].max(job.end - job.start));
    if played.whole { spans } else { bounds }
}

impl ModeResponses<'_> {
    /// Without faults; the period, where that is shorter.
    pub(super) fn response(&self, slot: usize) -> Duration {
        let period = self.demands[slot].period;
        Duration::from_ps(self.normal[slot].map_or(period, |response| response.min(period)))
    }

    pub(super) fn times(&self, slot: usize, profile: &TaskProfile) -> JobDurations {
        let ends = [self.spans[slot], self.response(slot)];
        // What is recorded are bounds, and the difference of two bounds is no bound.
        let seen = profile.seen.filter(|_| self.departs).unwrap_or(profile.recorded);
        let recorded = [0, 1].map(|index| profile.recorded[index].min(seen[index]));
        let own =
            times((&self.plans[slot], &self.demands[slot]), self.points[slot], recorded, ends);
        JobDurations { unphased: self.departs && profile.unphased, ..own }
    }
}

pub(super) fn times(
    (plan, demand): (&MitigationPlan<'_>, &TaskDemand),
    point: &OperatingPoint,
    recorded: [Duration; 2],
    [span, response]: [Duration; 2],
) -> JobDurations {
    JobDurations {
        period: Duration::from_ps(demand.period).as_seconds(),
        attempt: (span - (plan.normal() - plan.work)).max(plan.work).as_seconds(),
        span: span.as_seconds(),
        response: response.as_seconds(),
        recorded_span: recorded[0].as_seconds(),
        recorded_response: recorded[1].as_seconds(),
        unphased: false,
        stretch: point.stretch,
        upsets: point.upsets,
    }
}
