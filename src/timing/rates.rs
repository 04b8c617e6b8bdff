//! How often each task of a mode fails under one design, and the application with them.
//!
//! `job` has the figures of a task by itself, and `knock_on` the jobs that overruns cost. This file
//! joins them, and adds the processors that stop or slow down, which fail all their tasks at once.

use super::TimingModel;
use super::demand::TaskDemand;
use super::exposure::{self, WhichEnd};
use super::job::{JobRates, StopRates};
use super::knock_on::{KnockOn, ModeLosses};
use super::mode::ModeModel;
use super::overrun::Overrun;
use super::timeline::{BoundedLosses, ModeResponses};
use crate::derating::mitigation::any_of;
use crate::spec::workload::Slot;
use crate::units::Hazard;

pub(super) struct Assessment {
    /// By slot.
    pub(super) jobs: Vec<JobRates>,
    /// By processor.
    pub(super) stops: Vec<Hazard>,
    pub(super) application: Hazard,
    /// What it took to find.
    pub(super) steps: u64,
}

impl ModeResponses<'_> {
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
}

impl TimingModel<'_> {
    /// The low end counts only the knock-on losses that a run of the schedule shows. The value and
    /// the high end count the bound on them.
    pub(super) fn assess(&self, timeline: &ModeResponses<'_>, end: WhichEnd) -> Assessment {
        let (stops, mut steps) = (self.stops(timeline), 0);
        let mut jobs = self.jobs(timeline, &stops, end, &mut steps);
        let mut system = self.upstream_stops(timeline, &jobs, &stops);
        // By processor: a stop, and a slowdown, harm once however many tasks they fail.
        let mut shared = vec![[0.0; 2]; stops.len()];
        for &(processor, ref slowed) in &timeline.slowed {
            let rate = self.hardware.cores[processor].slows.map_or(0.0, |slows| slows.0.0);
            let rate = rate * timeline.most_copies(processor) as f64;
            let share = any_of(rate * self.mission_seconds());
            let gain = |before: f64, after: f64| share * (after - before).max(0.0);
            for (index, slow) in self.jobs(slowed, &stops, end, &mut steps).iter().enumerate() {
                let (job, upstream) = (&mut jobs[index], timeline.model.precedence.up_to(index));
                let is_met = timeline.demands[index].is_met(slowed.normal[index]);
                if is_met && !timeline.is_outranked(&upstream, processor) {
                    job.losses = job.losses.plus(job.losses.with(slow.losses, gain));
                    job.degraded += gain(job.outcomes.error(), slow.outcomes.error());
                } else {
                    shared[processor][1] = rate;
                    system[index] += rate;
                }
            }
        }
        for (index, (job, slot)) in jobs.iter_mut().zip(&timeline.model.slots).enumerate() {
            let (plan, period) = (&timeline.plans[index], slot.period.as_seconds());
            let os = if self.has_os(slot) { self.os_rate } else { 0.0 };
            job.system = any_of((system[index] + os) * period);
            self.conclude(job, slot, plan);
            match plan.scheme.copies {
                1 => shared[slot.processor][0] = stops[slot.processor].0,
                _ => job.harm += job.outcomes.stopped / period,
            }
        }
        let of_tasks: f64 = jobs.iter().map(|job| job.harm).chain(shared.concat()).sum();
        let application = Hazard(of_tasks + self.beyond_tasks(timeline.model, end));
        Assessment { application, jobs, stops, steps }
    }

    /// Each task's job, with the losses that overruns cause it.
    fn jobs(
        &self,
        timeline: &ModeResponses<'_>,
        stops: &[Hazard],
        end: WhichEnd,
        steps: &mut u64,
    ) -> Vec<JobRates> {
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
            overruns.push(self.overrun(slot, plan, job));
        }
        let errors = Vec::from_iter(jobs.iter().map(|job| job.outcomes.error()));
        let found = self.losses(timeline, overruns, &errors, end);
        jobs.iter_mut().zip(found.losses).for_each(|(job, losses)| job.losses = losses);
        *steps += found.steps;
        jobs
    }

    /// `errors` are the probabilities that jobs fail by themselves.
    fn losses(
        &self,
        timeline: &ModeResponses<'_>,
        overruns: Vec<Overrun>,
        errors: &[f64],
        end: WhichEnd,
    ) -> ModeLosses {
        let ModeResponses { model, demands, normal, bounded, .. } = timeline;
        let analysis = &self.analyser(model, demands, &model.precedence);
        let mission = self.mission_seconds() * 1e12;
        let knock_on = KnockOn { analysis, normal, overruns: &overruns, errors, mission };
        match (end, bounded.get()) {
            (WhichEnd::Low, known) => knock_on.seen(known.map(|known| &known.losses[..])),
            (_, Some(known)) if known.overruns == overruns => {
                ModeLosses { losses: known.losses.clone(), steps: 0 }
            }
            _ => {
                let ModeLosses { losses, steps } = knock_on.bound();
                bounded.get_or_init(|| BoundedLosses { overruns, losses: losses.clone() });
                ModeLosses { losses, steps: steps + analysis.steps() }
            }
        }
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

    /// By slot, the rate at which a task that it waits for stops, where it does not share that fate
    /// anyway.
    fn upstream_stops(
        &self,
        mode: &ModeResponses<'_>,
        jobs: &[JobRates],
        stops: &[Hazard],
    ) -> Vec<f64> {
        let ModeModel { slots, precedence, .. } = mode.model;
        let can_stop = stops.iter().any(|it| it.0 > 0.0);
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
            }
            rate
        });
        rates.collect()
    }
}
