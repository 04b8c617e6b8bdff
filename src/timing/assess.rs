//! How often each task of a mode fails under one design, and the application with them.

use super::exposure::{self, ExpectedErrors, WhichEnd};
use super::lateness::Overrun;
use super::response::TaskDemand;
use super::stage::ModeModel;
use super::timeline::{self, ExecutionCase, ModeResponses, Slack, SlowedResponses};
use super::{RetryRule, TimingModel};
use crate::derating::mitigation::{JobOutcomes, MitigationPlan, any_of, binomial, either};
use crate::spec::platform::ProcessorKind;
use crate::spec::workload::Slot;
use crate::spec::workload::timing::{Application, AtLeast, MitigationKind, TaskMitigation};
use crate::units::{Duration, Hazard};

/// A job's time is followed for so many periods.
const HORIZON: u64 = 4;
const HOUR: f64 = 3600.0;

/// Probabilities for one job, and rates per second.
pub(super) struct JobRates {
    pub(super) fate: JobOutcomes,
    pub(super) dose: ExpectedErrors,
    pub(super) late: f64,
    pub(super) dropped: f64,
    /// By an upset in the operating system, a slowdown, or the loss of a task that it waits for.
    pub(super) upheaved: f64,
    /// For any reason.
    pub(super) failure: f64,
    /// What its requirement is held against: failures, or rows with too many of them.
    pub(super) rate: f64,
    /// What it does to the application, but for what it shares with other tasks.
    pub(super) harm: f64,
}

pub(super) struct Assessment {
    pub(super) jobs: Vec<JobRates>,
    /// By processor.
    pub(super) stops: Vec<Hazard>,
    pub(super) application: Hazard,
}

fn seconds(picoseconds: u64) -> f64 {
    Duration::from_ps(picoseconds).as_seconds()
}

impl ModeResponses<'_> {
    fn late(&self, slot: usize, overruns: &[Overrun]) -> f64 {
        match self.demands[slot].is_met(self.normal[slot]) {
            true => self.late_beyond(&self.slack[slot], 1.0, slot, overruns),
            false => 1.0,
        }
    }

    /// Where a processor takes `factor` times as long, so do recoveries, and as many more come.
    fn late_beyond(
        &self,
        slack: &Option<Slack>,
        factor: f64,
        slot: usize,
        overruns: &[Overrun],
    ) -> f64 {
        let (own, Some(slack)) = (&self.demands[slot], slack) else { return 0.0 };
        let jobs = |&other: &usize| (&overruns[other], own.meets_jobs_of(&self.demands[other]));
        let others = Vec::from_iter(slack.disturbers.iter().map(jobs));
        let time = if factor == 1.0 { slack.time } else { (slack.time as f64 / factor) as u64 };
        (overruns[slot].exceeds(time, &others) * factor * slack.late_jobs as f64).min(1.0)
    }

    /// By slot, from the followers that only a fault makes late.
    fn inherited_lateness(&self, jobs: &[JobRates]) -> Vec<f64> {
        let by_faults = |&&other: &&usize| self.demands[other].is_met(self.normal[other]);
        let sum = |all: &Vec<usize>| {
            all.iter().filter(by_faults).fold(0.0, |sum, &one| sum + jobs[one].late)
        };
        self.followers.iter().map(sum).collect()
    }

    /// Whether any of these slots is dropped once every job of a processor overruns.
    fn is_outranked(&self, slots: &[usize], processor: usize) -> bool {
        let there = |one: &&TaskDemand| one.processor == processor;
        let highest = self.demands.iter().filter(there).map(|one| one.criticality).max();
        let mut own = slots.iter().map(|&slot| &self.demands[slot]).filter(there);
        own.any(|one| Some(one.criticality) < highest)
    }

    /// The most processors like this one that work on one job. The slowest sets the pace.
    fn most_copies(&self, processor: usize) -> u64 {
        let own =
            self.demands.iter().zip(&self.plans).filter(|(one, _)| one.processor == processor);
        own.map(|(_, plan)| plan.running()).max().unwrap_or(1)
    }

    /// Each overrun costs the jobs that are released while it keeps the processor busy.
    fn dropped(&self, slot: usize, overruns: &[Overrun]) -> f64 {
        let (own, Some(time)) = (&self.demands[slot], self.dropped_for[slot]) else { return 0.0 };
        let droppers = self.demands.iter().zip(overruns).filter(|(other, _)| other.drops(own));
        let rate: f64 = droppers.map(|(other, its)| its.chance / seconds(other.period)).sum();
        (rate * seconds(own.period) * time.div_ceil(own.period) as f64).min(1.0)
    }
}

impl TimingModel<'_> {
    pub(super) fn assess(
        &self,
        stage: &ModeModel,
        timeline: &ModeResponses<'_>,
        end: WhichEnd,
    ) -> Assessment {
        let stops = self.stops(timeline);
        let wear = self.wear(stage, &stops);
        let mut jobs = Vec::from_iter(stage.slots.iter().enumerate().map(|(index, slot)| {
            let (core, profile) = (&self.hardware.cores[slot.processor], &stage.profiles[index]);
            let dose =
                exposure::dose(profile.sources.iter(), core, &timeline.times(index, profile), end);
            self.job(slot, &timeline.plans[index], dose, wear[slot.processor])
        }));
        let overruns = jobs
            .iter()
            .zip(&timeline.plans)
            .map(|(job, plan)| Overrun::of(&job.fate.times, plan.normal()));
        let overruns = Vec::from_iter(overruns);
        for (index, job) in jobs.iter_mut().enumerate() {
            (job.late, job.dropped) =
                (timeline.late(index, &overruns), timeline.dropped(index, &overruns));
        }
        let (upstream, inherited) =
            (self.upstream(stage, timeline, &jobs, &stops), timeline.inherited_lateness(&jobs));
        // By processor: a stop, and a slowdown, harm once however many tasks they fail.
        let mut shared = vec![[0.0; 2]; stops.len()];
        for (index, (job, slot)) in jobs.iter_mut().zip(&stage.slots).enumerate() {
            let (plan, period) = (&timeline.plans[index], slot.period.as_seconds());
            job.late = (job.late + inherited[index]).min(1.0);
            let mut upheavals =
                upstream[index] + if self.has_os(slot) { self.os_rate } else { 0.0 };
            let mut is_alone = timeline.slack[index]
                .as_ref()
                .is_none_or(|slack| slack.disturbers.is_empty() && slack.late_jobs == 1)
                && inherited[index] == 0.0;
            for SlowedResponses { processor, normal, slack } in &timeline.slowed {
                let Some((rate, factor)) = self.hardware.cores[*processor].slows else { continue };
                let rate = Hazard(rate.0 * timeline.most_copies(*processor) as f64);
                if !timeline.demands[index].is_met(normal[index])
                    || timeline.is_outranked(&stage.kinship.up_to(index), *processor)
                {
                    (shared[*processor][1], upheavals) = (rate.0, upheavals + rate.0);
                    continue;
                }
                let late = timeline.late_beyond(&slack[index], factor, index, &overruns);
                job.late = either([job.late, any_of(rate.0 * self.mission_seconds()) * late]);
                is_alone &= slack[index].as_ref().is_none_or(|slack| slack.late_jobs == 1);
            }
            job.upheaved = any_of(upheavals * period);
            self.conclude(job, (slot, plan), is_alone);
            match plan.scheme.copies {
                1 => shared[slot.processor][0] = stops[slot.processor].0,
                _ => job.harm += job.fate.stopped / period,
            }
        }
        let own = jobs.iter().map(|job| job.harm).chain(shared.into_iter().flatten());
        Assessment {
            application: Hazard(own.sum::<f64>() + self.beyond_tasks(stage, end)),
            jobs,
            stops,
        }
    }

    /// The harm per second that is the same in every design.
    pub(super) fn beyond_tasks(&self, stage: &ModeModel, end: WhichEnd) -> f64 {
        let application = &self.software.application;
        let os = if stage.slots.iter().any(|slot| self.has_os(slot)) { self.os_rate } else { 0.0 };
        let outside = Hazard::of_fit(self.platform.charged().0).0;
        let masked = (end.of(stage.rest) - stage.alarms).max(0.0) * application.masks;
        (end.of(stage.rest) - masked) * (1.0 - application.catches) + os + outside
    }

    fn has_os(&self, slot: &Slot) -> bool {
        self.platform.processors[slot.processor].kind == ProcessorKind::Dsp
    }

    /// Each processor ages at the temperature of what it is doing.
    fn stops(&self, timeline: &ModeResponses<'_>) -> Vec<Hazard> {
        let mut sums = vec![(0.0, 0.0); self.hardware.cores.len()];
        for (own, point) in timeline.demands.iter().zip(&timeline.points) {
            let (load, rate) = &mut sums[own.processor];
            (*load, *rate) = (*load + own.load(), *rate + own.load() * point.stops.0);
        }
        let cores = sums.into_iter().zip(&self.hardware.cores);
        cores
            .map(|((load, rate), core)| {
                Hazard(rate / load.max(1.0) + (1.0 - load).max(0.0) * core.idle_stops.0)
            })
            .collect()
    }

    /// By processor: its rate of stops in this mode, and its mean over the mission. In the other
    /// modes it is taken to be at its hottest.
    fn wear(&self, stage: &ModeModel, stops: &[Hazard]) -> Vec<[Hazard; 2]> {
        let share = self.workload.modes[stage.mode].share.get();
        let cores = self.hardware.cores.iter().zip(stops).map(|(core, &own)| {
            let hottest = core.points.values().map(|point| point.stops.0);
            let hottest = hottest.fold(core.idle_stops.0, f64::max);
            [own, Hazard(share * own.0 + (1.0 - share) * hottest)]
        });
        cores.collect()
    }

    /// By slot, the rate at which a task that it waits for stops or is dropped, where it does not
    /// share that fate anyway.
    fn upstream(
        &self,
        stage: &ModeModel,
        timeline: &ModeResponses<'_>,
        jobs: &[JobRates],
        stops: &[Hazard],
    ) -> Vec<f64> {
        let can_stop =
            stops.iter().any(|rate| rate.0 > 0.0) || jobs.iter().any(|job| job.dropped > 0.0);
        let rates = (0..jobs.len()).map(|slot| {
            let (mut counted, mut rate) = (Vec::new(), 0.0);
            // The slot itself comes first, so that its own processor is not counted again.
            let chain = if can_stop { stage.kinship.up_to(slot) } else { Vec::new() };
            for one in chain.into_iter().rev() {
                let Slot { processor, period, .. } = stage.slots[one];
                let stopping = match timeline.plans[one].scheme.copies {
                    1 if counted.contains(&processor) => 0.0,
                    1 => {
                        counted.push(processor);
                        stops[processor].0
                    }
                    _ => jobs[one].fate.stopped / period.as_seconds(),
                };
                rate += if one == slot { 0.0 } else { stopping };
                if processor != stage.slots[slot].processor || period > stage.slots[slot].period {
                    rate += jobs[one].dropped / period.min(stage.slots[slot].period).as_seconds();
                }
            }
            rate
        });
        rates.collect()
    }

    fn mission_seconds(&self) -> f64 {
        self.workload.mission_time().0 * HOUR
    }

    fn job(
        &self,
        slot: &Slot,
        plan: &MitigationPlan<'_>,
        mut dose: ExpectedErrors,
        [now, mean]: [Hazard; 2],
    ) -> JobRates {
        dose.threats.stops = now.0 * slot.period.as_seconds();
        dose.threats.age = mean.0 * self.mission_seconds();
        let fate = plan.fate(&dose.threats, (slot.period * HORIZON).max(plan.normal()));
        JobRates {
            fate,
            dose,
            late: 0.0,
            dropped: 0.0,
            upheaved: 0.0,
            failure: 0.0,
            rate: 0.0,
            harm: 0.0,
        }
    }

    /// A task with its processors to itself, and never worn: no design gives it lower figures.
    pub(super) fn alone(
        &self,
        stage: &ModeModel,
        index: usize,
        remedy: &TaskMitigation,
        case: ExecutionCase,
    ) -> (MitigationPlan<'_>, TaskDemand, JobRates) {
        let (slot, profile) = (&stage.slots[index], &stage.profiles[index]);
        let (plan, demand) = self.demand((slot, profile), stage.preemptive, remedy, case);
        let ends = [plan.normal(), (slot.offset + plan.normal()).min(slot.period)];
        let point = self.point(slot, remedy);
        let times = timeline::times((&plan, &demand), point, profile.recorded, ends);
        let sources = profile.sources.iter().filter(|source| !source.shrinks());
        let end = if case == ExecutionCase::Worst { WhichEnd::High } else { WhichEnd::Value };
        let dose = exposure::dose(sources, &self.hardware.cores[slot.processor], &times, end);
        let mut job = self.job(slot, &plan, dose, [Hazard(0.0); 2]);
        job.late = job.fate.times.beyond(slot.deadline - slot.offset);
        job.upheaved = if self.has_os(slot) { any_of(self.os_rate * times.period) } else { 0.0 };
        self.conclude(&mut job, (slot, &plan), true);
        (plan, demand, job)
    }

    /// `is_alone` if no other task's recovery can make it late.
    fn conclude(
        &self,
        job: &mut JobRates,
        (slot, plan): (&Slot, &MitigationPlan<'_>),
        is_alone: bool,
    ) {
        job.failure = either([job.fate.error(), job.late, job.dropped, job.upheaved]);
        let (JobRates { fate, dose, .. }, period) = (&*job, slot.period.as_seconds());
        let rate = match (self.software.tasks[slot.task].at_least, self.rule) {
            (Some(rule), _) => self.breaks(rule, job, slot, is_alone) / period,
            (None, RetryRule::Hourly)
                if matches!(
                    plan.scheme.kind,
                    MitigationKind::None | MitigationKind::ReExecution
                ) =>
            {
                let hourly = any_of((dose.threats.transient + dose.threats.input) / period * HOUR);
                hourly.powi(plan.attempts() as i32) / HOUR
            }
            (None, _) => job.failure / period,
        };
        let Application { masks, catches, .. } = self.software.application;
        let silent = fate.silent[0] * dose.reach[0] + fate.silent[1] * dose.reach[1];
        let errors = silent * (1.0 - masks) + fate.signalled[0] + fate.signalled[1];
        let harm = either([errors, job.late, job.dropped]) * (1.0 - catches);
        (job.rate, job.harm) = (rate, harm / period);
    }

    /// The probability that a job is one failure too many in its row. Whatever can fail several
    /// jobs in a row is taken to do so.
    fn breaks(
        &self,
        AtLeast { jobs, of }: AtLeast,
        job: &JobRates,
        slot: &Slot,
        is_alone: bool,
    ) -> f64 {
        let (JobRates { fate, dose, failure, .. }, task) = (job, &self.workload.tasks[slot.task]);
        let keeps_state =
            dose.lasting > 0.0 || task.results.iter().any(|one| task.inputs.contains(one));
        let lasting = [
            (true, fate.stopped + job.dropped + job.upheaved),
            (true, (fate.silent[1] + fate.signalled[1]) * dose.lasting),
            (keeps_state, fate.silent[0] + fate.silent[1] * (1.0 - dose.lasting)),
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
