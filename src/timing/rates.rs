//! How often each task of a mode fails under one design, and the application with them.
//!
//! `job` has the figures of a task by itself. This file adds what the tasks do to each other: the
//! recovery of one makes another late or drops it, and a processor that stops or slows down fails
//! all its tasks at once.

use super::TimingModel;
use super::demand::TaskDemand;
use super::exposure::{self, WhichEnd};
use super::job::{JobRates, StopRates};
use super::mode::ModeModel;
use super::overrun::Overrun;
use super::timeline::{ModeResponses, Slack, SlowedResponses};
use crate::derating::mitigation::{any_of, either};
use crate::spec::workload::Slot;
use crate::units::{Duration, Hazard};

pub(super) struct Assessment {
    /// By slot.
    pub(super) jobs: Vec<JobRates>,
    /// By processor.
    pub(super) stops: Vec<Hazard>,
    pub(super) application: Hazard,
}

fn seconds(picoseconds: u64) -> f64 {
    Duration::from_ps(picoseconds).as_seconds()
}

impl ModeResponses<'_> {
    /// The probability that recoveries make a job late.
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

    /// By slot, the probability that a job is late because a task that waits for it overran the
    /// period before. Only the overruns that a fault causes count.
    fn inherited_lateness(&self, jobs: &[JobRates]) -> Vec<f64> {
        let by_faults = |&&other: &&usize| self.demands[other].is_met(self.normal[other]);
        let each = self.followers.iter().map(|all| all.iter().filter(by_faults));
        each.map(|late| late.fold(0.0, |sum, &one| sum + jobs[one].late)).collect()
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
        let own = self.demands.iter().zip(&self.plans).filter(|(it, _)| it.processor == processor);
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
    pub(super) fn assess(&self, timeline: &ModeResponses<'_>, end: WhichEnd) -> Assessment {
        let stops = self.stops(timeline);
        let (mut jobs, overruns) = self.jobs(timeline, &stops, end);
        let upstream = self.upstream(timeline, &jobs, &stops);
        let inherited = timeline.inherited_lateness(&jobs);
        // By processor: a stop, and a slowdown, harm once however many tasks they fail.
        let mut shared = vec![[0.0; 2]; stops.len()];
        for (index, (job, slot)) in jobs.iter_mut().zip(&timeline.model.slots).enumerate() {
            let (plan, period) = (&timeline.plans[index], slot.period.as_seconds());
            job.late = (job.late + inherited[index]).min(1.0);
            let mut system = upstream[index] + if self.has_os(slot) { self.os_rate } else { 0.0 };
            let is_isolated = |slack: &Slack| slack.disturbers.is_empty() && slack.late_jobs == 1;
            let mut is_alone =
                timeline.slack[index].iter().all(is_isolated) && inherited[index] == 0.0;
            for slowed in &timeline.slowed {
                let &SlowedResponses { processor, rate, factor, ref normal, ref slack } = slowed;
                let rate = rate.0 * timeline.most_copies(processor) as f64;
                let is_dropped =
                    || timeline.is_outranked(&timeline.model.precedence.up_to(index), processor);
                if !timeline.demands[index].is_met(normal[index]) || is_dropped() {
                    (shared[processor][1], system) = (rate, system + rate);
                    continue;
                }
                let late = timeline.late_beyond(&slack[index], factor, index, &overruns);
                job.late = either([job.late, any_of(rate * self.mission_seconds()) * late]);
                is_alone &= slack[index].iter().all(|slack| slack.late_jobs == 1);
            }
            job.system = any_of(system * period);
            self.conclude(job, slot, plan, is_alone);
            match plan.scheme.copies {
                1 => shared[slot.processor][0] = stops[slot.processor].0,
                _ => job.harm += job.outcomes.stopped / period,
            }
        }
        let of_tasks: f64 = jobs.iter().map(|job| job.harm).chain(shared.concat()).sum();
        let application = Hazard(of_tasks + self.beyond_tasks(timeline.model, end));
        Assessment { application, jobs, stops }
    }

    /// Each task's job with its lateness and its drops, and the time that its recoveries take.
    fn jobs(
        &self,
        timeline: &ModeResponses<'_>,
        stops: &[Hazard],
        end: WhichEnd,
    ) -> (Vec<JobRates>, Vec<Overrun>) {
        let (mut jobs, mut overruns) = (Vec::new(), Vec::new());
        let ModeModel { mode, slots, profiles, .. } = timeline.model;
        let share = self.workload.modes[*mode].share.get();
        for (index, (slot, profile)) in slots.iter().zip(profiles).enumerate() {
            let (core, plan) = (&self.hardware.cores[slot.processor], &timeline.plans[index]);
            // In the other modes a processor is taken to be at its hottest.
            let hottest =
                core.points.values().map(|it| it.stops.0).fold(core.idle_stops.0, f64::max);
            let in_mode = stops[slot.processor];
            let over_mission = Hazard(share * in_mode.0 + (1.0 - share) * hottest);
            let times = timeline.times(index);
            let expected = exposure::expected(profile.sources.iter(), core, &times, end);
            let job =
                jobs.push_mut(self.job(slot, plan, expected, StopRates { in_mode, over_mission }));
            overruns.push(Overrun::of(&job.outcomes.times, plan.normal()));
        }
        for (index, job) in jobs.iter_mut().enumerate() {
            job.late = timeline.late(index, &overruns);
            job.dropped = timeline.dropped(index, &overruns);
        }
        (jobs, overruns)
    }

    /// The harm per second that is the same in every design.
    pub(super) fn beyond_tasks(&self, model: &ModeModel, end: WhichEnd) -> f64 {
        let application = &self.software.application;
        let os = if model.slots.iter().any(|slot| self.has_os(slot)) { self.os_rate } else { 0.0 };
        let outside = Hazard::of_fit(self.platform.charged().0).0;
        let masked = (end.of(model.rest) - model.alarms).max(0.0) * application.masks;
        (end.of(model.rest) - masked) * (1.0 - application.catches) + os + outside
    }

    /// By processor, the rate of permanent faults. Each ages at the temperature of what it is
    /// doing.
    fn stops(&self, timeline: &ModeResponses<'_>) -> Vec<Hazard> {
        let mut sums = vec![(0.0, 0.0); self.hardware.cores.len()];
        for (own, point) in timeline.demands.iter().zip(&timeline.points) {
            let (load, rate) = &mut sums[own.processor];
            (*load, *rate) = (*load + own.load(), *rate + own.load() * point.stops.0);
        }
        let rates = sums.into_iter().zip(&self.hardware.cores).map(|((load, rate), core)| {
            Hazard(rate / load.max(1.0) + (1.0 - load).max(0.0) * core.idle_stops.0)
        });
        rates.collect()
    }

    /// By slot, the rate at which a task that it waits for stops or is dropped, where it does not
    /// share that fate anyway.
    fn upstream(&self, mode: &ModeResponses<'_>, jobs: &[JobRates], stops: &[Hazard]) -> Vec<f64> {
        let ModeModel { slots, precedence, .. } = mode.model;
        let can_stop = stops.iter().any(|it| it.0 > 0.0) || jobs.iter().any(|it| it.dropped > 0.0);
        let rates = (0..jobs.len()).map(|slot| {
            let (mut counted, mut rate) = (Vec::new(), 0.0);
            // The slot itself comes first, so that its own processor is not counted again.
            let chain = if can_stop { precedence.up_to(slot) } else { Vec::new() };
            for one in chain.into_iter().rev() {
                let Slot { processor, period, .. } = slots[one];
                let stopping = match mode.plans[one].scheme.copies {
                    1 if counted.contains(&processor) => 0.0,
                    1 => {
                        counted.push(processor);
                        stops[processor].0
                    }
                    _ => jobs[one].outcomes.stopped / period.as_seconds(),
                };
                rate += if one == slot { 0.0 } else { stopping };
                if processor != slots[slot].processor || period > slots[slot].period {
                    rate += jobs[one].dropped / period.min(slots[slot].period).as_seconds();
                }
            }
            rate
        });
        rates.collect()
    }
}
