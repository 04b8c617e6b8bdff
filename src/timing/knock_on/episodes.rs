//! How long an episode lasts on average, with all the further overruns that it may meet.
//!
//! An overrun of length x keeps an episode going for at most `a + b x`, which `backlog` gives. In
//! that time more jobs run, each of which may overrun and add its own time, and so on. If one unit
//! of time adds g < 1 more on average, the series sums to 1 / (1 − g), as the busy period of a
//! queue does. Times are picoseconds.

use super::KnockOn;
use crate::timing::backlog::{Drain, LinearTime};
use crate::timing::overrun::{Deviation, OverrunCount};
use crate::timing::response::ResponseAnalysis;

/// A task whose overruns count.
#[derive(Clone, Copy)]
pub(super) struct OverrunSource {
    pub(super) slot: usize,
    /// What the burst that overruns one of its jobs may add to other jobs.
    pub(super) companions: u64,
}

impl OverrunSource {
    pub(super) fn length(self, deviation: Deviation) -> u64 {
        deviation.overrun().saturating_add(self.companions)
    }
}

pub(super) struct Episodes {
    pub(super) drain: Drain,
    mission: f64,
    /// For a time within an episode: the expected overruns, and the time that those add.
    overruns: LinearTime,
    added: LinearTime,
    /// The rate of overruns that never end.
    endless: f64,
}

/// The most jobs of a task that run within a time, as a function of that time. A job waits no
/// longer than the episode lasts, so those of twice the time may.
fn jobs_within(period: u64) -> LinearTime {
    LinearTime { fixed: 2.0, slope: 2.0 / period as f64 }
}

impl Episodes {
    pub(super) fn new(knock_on: &KnockOn<'_>, drain: Drain, sources: &[OverrunSource]) -> Self {
        let (overruns, added) = Default::default();
        let mut all = Self { drain, mission: knock_on.mission, overruns, added, endless: 0.0 };
        for source in sources {
            let period = knock_on.analysis.tasks[source.slot].period;
            let overrun = &knock_on.overruns[source.slot];
            let time = |&one: &Deviation| one.chance * drain.time.at(source.length(one) as f64);
            let time: f64 = overrun.deviations.iter().map(time).sum();
            all.overruns = all.overruns.plus(jobs_within(period).times(overrun.chance));
            all.added = all.added.plus(jobs_within(period).times(time));
            all.endless += overrun.endless / period as f64;
        }
        all
    }

    /// The expected time that further overruns add to an episode of this length.
    fn further_time(&self, length: f64) -> f64 {
        match self.drain.is_proven && self.added.slope < 1.0 {
            true => (self.added.at(length) / (1.0 - self.added.slope)).min(self.mission),
            false => self.overruns.at(length).min(1.0) * self.mission,
        }
    }

    /// The expected jobs of a period in an episode that has reached this length.
    pub(super) fn jobs(&self, length: f64, period: u64) -> f64 {
        let time = length + self.further_time(length);
        let time = if self.drain.is_proven { time.min(self.mission) } else { self.mission };
        time / period as f64 + 1.0
    }

    /// The same, but counting an episode only if it meets a further overrun.
    pub(super) fn jobs_if_longer(&self, length: f64, period: u64) -> f64 {
        let (chance, period) = (self.overruns.at(length).min(1.0), period as f64);
        chance * (length / period + 1.0) + self.further_time(length) / period
    }

    /// The probability that some job before this one has never ended.
    pub(super) fn stuck(&self) -> f64 {
        self.endless * self.mission
    }
}

impl KnockOn<'_> {
    /// For how long after an episode its dropped jobs may still starve others.
    pub(super) fn starving_time(&self, group: &[usize]) -> f64 {
        let ResponseAnalysis { tasks, precedence, .. } = self.analysis;
        let hops = group.iter().map(|&slot| {
            let awaited = precedence.waits[slot].iter().map(|&other| &tasks[other]);
            let unlike = awaited.filter(|other| !other.shares_frames(&tasks[slot]));
            unlike.map(|other| other.period.max(tasks[slot].period)).max().unwrap_or(0) as f64
        });
        hops.sum()
    }

    /// Those of the slots that can overrun. A burst that overruns one may overrun the others on its
    /// processor too.
    pub(super) fn sources(&self, slots: &[usize]) -> Vec<OverrunSource> {
        let (analysis, tasks) = (self.analysis, self.analysis.tasks);
        let mut in_a_burst = vec![0u64; tasks.iter().map(|it| it.processor + 1).max().unwrap_or(0)];
        for &slot in slots.iter().filter(|_| analysis.faults.burst.as_ps() > 0) {
            let (own, sum) = (&tasks[slot], &mut in_a_burst[tasks[slot].processor]);
            let jobs = analysis.jobs_spoilt(own, self.normal[slot]);
            *sum = sum.saturating_add(own.recovery.saturating_mul(jobs));
        }
        let overruns =
            |&&slot: &&usize| self.overruns[slot].chance + self.overruns[slot].endless > 0.0;
        let sources = slots.iter().filter(overruns).map(|&slot| {
            let companions = in_a_burst[tasks[slot].processor].saturating_sub(tasks[slot].recovery);
            OverrunSource { slot, companions }
        });
        sources.collect()
    }

    /// The overruns of the jobs that can run within a time.
    pub(super) fn overruns_within(
        &self,
        sources: &[OverrunSource],
        time: f64,
    ) -> Vec<OverrunCount> {
        let counts = sources.iter().flat_map(|&source| {
            let overrun = &self.overruns[source.slot];
            let jobs = jobs_within(self.analysis.tasks[source.slot].period).at(time).floor();
            // A Poisson count with this mean is above 0 as often as the job overruns.
            let scale = -(-overrun.chance.min(1.0 - 1e-16)).ln_1p() / overrun.chance * jobs;
            let deviations = overrun.deviations.iter();
            deviations.map(move |&one| OverrunCount {
                length: source.length(one),
                mean: one.chance * scale,
            })
        });
        counts.collect()
    }
}
