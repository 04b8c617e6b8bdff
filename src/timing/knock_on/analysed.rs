//! A bound on a task's losses that holds for any releases and any shorter execution times.
//!
//! A task's *slack* is an amount of extra work that every busy window may hold with the task still
//! on time. So a job can be late only after an overrun that exceeds the slack, by itself or with
//! those just before it. Each such overrun is charged all the jobs until its backlog has drained.
//! Times are picoseconds.

use rustc_hash::FxHashMap;

use super::episodes::{Episodes, OverrunSource};
use super::{KnockOn, Losses};
use crate::timing::backlog::Backlog;
use crate::timing::demand::ResponseTime;
use crate::timing::drops::{DroppedJobs, Drops};
use crate::timing::overrun::OverrunSum;
use crate::timing::response::{Extent, FaultLoad};

/// The most lengths of single overruns that are tried as a slack, and the multiples of the longest.
const MAX_LENGTHS: usize = 32;
const MULTIPLES: [u64; 8] = [2, 3, 4, 6, 8, 16, 64, 1024];
/// In a group of up to so many tasks, an overrun that exceeds a slack is analysed by itself.
const SMALL_GROUP: usize = 64;
/// Losses below this share of a task's own errors are not worth a greater slack.
const SMALL_SHARE: f64 = 1e-9;
/// What the sums for one task cost, in steps.
const STEPS_FOR_A_TASK: u64 = 2000;

/// Extra work in every window where a slot can run, or else where any slot that recovers can.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Probe {
    source: Option<usize>,
    extra: u64,
}

/// For one group of slots.
pub(super) struct LossAnalysis<'a> {
    knock_on: &'a KnockOn<'a>,
    group: &'a [usize],
    pub(super) backlog: &'a Backlog<'a>,
    drops: Drops<'a>,
    /// Whether its responses depend on each other, so that one analysis gives them all.
    is_linked: bool,
    probed: FxHashMap<Probe, Vec<ResponseTime>>,
    known: FxHashMap<usize, Losses>,
    pub(super) steps: u64,
}

/// A task with all that can cost it jobs.
struct Victim {
    slot: usize,
    sources: Vec<OverrunSource>,
    /// By the slot that overruns.
    drops: Vec<DroppedJobs>,
    is_droppable: bool,
    slack: u64,
    episodes: Episodes,
}

impl<'a> LossAnalysis<'a> {
    pub(super) fn new(knock_on: &'a KnockOn<'a>, group: &'a [usize], backlog: &'a Backlog) -> Self {
        let analysis = knock_on.analysis;
        let is_linked =
            |&slot: &usize| analysis.precedence.is_linked(analysis.tasks[slot].processor);
        let (drops, is_linked) =
            (Drops::new(analysis, knock_on.normal), group.iter().any(is_linked));
        let (probed, known) = Default::default();
        Self { knock_on, group, backlog, drops, is_linked, probed, known, steps: 0 }
    }

    /// Whether no overrun can delay a task, which makes its analysis quick.
    pub(super) fn is_undisturbed(&self, slot: usize) -> bool {
        let overruns = |&source: &usize| self.knock_on.overruns[source].chance > 0.0;
        !self.group.iter().filter(|&&source| self.backlog.can_delay(source, slot)).any(overruns)
    }

    pub(super) fn losses(&mut self, slot: usize) -> Losses {
        let (knock_on, own) = (self.knock_on, &self.knock_on.analysis.tasks[slot]);
        if !own.is_met(knock_on.normal[slot]) {
            return Losses::ALL;
        } else if let Some(&known) = self.known.get(&slot) {
            return known;
        }
        let losses = self.victim(slot).map_or_else(Losses::default, |it| self.at_best_slack(it));
        *self.known.entry(slot).or_insert(losses)
    }

    /// A slack that holds any one overrun is enough, unless several together are likely.
    fn at_best_slack(&mut self, mut victim: Victim) -> Losses {
        let slot = victim.slot;
        let (longest, tried) = self.likely_slacks(slot);
        let (shorter, longer) = tried.split_at(tried.partition_point(|&extra| extra < longest));
        if longest > 0 && !self.fits(slot, Probe { source: None, extra: longest }) {
            victim.slack = self.most_that_fits(slot, shorter).unwrap_or(0);
            return self.of_all_overruns(&victim);
        }
        victim.slack = longest;
        let losses = self.of_all_overruns(&victim);
        let is_firm = self.knock_on.analysis.tasks[slot].at_least.is_some();
        let is_small = !is_firm && losses.lost <= self.knock_on.errors[slot] * SMALL_SHARE;
        if victim.is_droppable || is_small {
            return losses;
        }
        victim.slack = self.most_that_fits(slot, longer).unwrap_or(longest);
        self.of_all_overruns(&victim)
    }

    fn of_all_overruns(&mut self, victim: &Victim) -> Losses {
        self.steps += STEPS_FOR_A_TASK;
        let several = self.of_several_overruns(victim) + victim.episodes.stuck();
        let constraint = self.knock_on.analysis.tasks[victim.slot].at_least;
        self.of_single_overruns(victim)
            .plus(Losses::late(several, constraint.map_or(0, |it| it.of)))
    }

    /// `None` if no overrun can cost the task a job.
    fn victim(&self, slot: usize) -> Option<Victim> {
        let (knock_on, backlog, drops) = (self.knock_on, self.backlog, self.drops.of(slot));
        let is_droppable = drops.iter().any(|one| one.is_possible());
        let counts = |&source: &usize| is_droppable || backlog.can_delay(source, slot);
        let sources = knock_on.sources(&Vec::from_iter(self.group.iter().copied().filter(counts)));
        if sources.is_empty() {
            return None;
        }
        let drain =
            if is_droppable { backlog.drain_of_all(self.group) } else { backlog.drain(slot) };
        let episodes = Episodes::new(knock_on, drain, &sources);
        Some(Victim { slot, sources, drops, is_droppable, slack: 0, episodes })
    }

    /// The longest single overrun that can delay a task, and amounts to try as its slack, in
    /// ascending order. The tasks of a large graph all get the same, and so share each analysis.
    fn likely_slacks(&self, slot: usize) -> (u64, Vec<u64>) {
        let (knock_on, tasks) = (self.knock_on, self.knock_on.analysis.tasks);
        let is_shared = self.is_linked && self.group.len() > SMALL_GROUP;
        let delays = |&source: &usize| is_shared || self.backlog.can_delay(source, slot);
        let sources = knock_on.sources(&Vec::from_iter(self.group.iter().copied().filter(delays)));
        let lengths = sources.iter().flat_map(|source| {
            let own = &tasks[source.slot];
            [own.recovery, own.longest_overrun()].map(|it| it.saturating_add(source.companions))
        });
        let mut lengths = Vec::from_iter(lengths);
        lengths.sort_unstable_by(|one, other| other.cmp(one));
        lengths.dedup();
        let (Some(&longest), Some(&shortest)) = (lengths.first(), lengths.last()) else {
            return Default::default();
        };
        let some = lengths.iter().copied().step_by(lengths.len().div_ceil(MAX_LENGTHS));
        let more = MULTIPLES.map(|times| longest.saturating_mul(times));
        let less = MULTIPLES.map(|times| shortest / times);
        let room = tasks[slot].deadline - knock_on.normal[slot].unwrap_or(0);
        let room = (!is_shared).then_some(room);
        let mut tried = Vec::from_iter(some.chain(more).chain(less).chain(room));
        tried.sort_unstable();
        (longest, tried)
    }

    /// The most of some ascending amounts of extra work that a task is sure to survive.
    fn most_that_fits(&mut self, slot: usize, tried: &[u64]) -> Option<u64> {
        let fitting =
            tried.partition_point(|&extra| self.fits(slot, Probe { source: None, extra }));
        tried[..fitting].last().copied()
    }

    fn fits(&mut self, slot: usize, probe: Probe) -> bool {
        let KnockOn { analysis, overruns, .. } = self.knock_on;
        let load = || {
            let adds = |at: usize| probe.source.map_or(overruns[at].chance > 0.0, |it| it == at);
            FaultLoad::once((0..overruns.len()).map(|at| if adds(at) { probe.extra } else { 0 }))
        };
        let response = match self.is_linked {
            true => {
                let all = || analysis.responses(self.group, &load(), Extent::Whole);
                self.probed.entry(probe).or_insert_with(all)[slot]
            }
            false => analysis.responses(&[slot], &load(), Extent::UpToDeadline)[slot],
        };
        analysis.tasks[slot].is_met(response)
    }

    /// Whether one overrun of this length can make a job late.
    fn can_be_late(&mut self, victim: &Victim, source: OverrunSource, length: u64) -> bool {
        let tasks = self.knock_on.analysis.tasks;
        let (own, other) = (&tasks[victim.slot], &tasks[source.slot]);
        if length <= victim.slack || !self.backlog.can_delay(source.slot, victim.slot) {
            return false;
        } else if source.companions > 0 || !victim.episodes.drain.is_proven {
            return true;
        } else if !self.is_linked {
            return !other.drops(own);
        }
        let usual = [other.recovery, other.exhaustion].into_iter().find(|&usual| usual >= length);
        let usual = usual.filter(|_| self.group.len() <= SMALL_GROUP);
        !usual
            .is_some_and(|extra| self.fits(victim.slot, Probe { source: Some(source.slot), extra }))
    }

    /// The losses in episodes with one overrun.
    fn of_single_overruns(&mut self, victim: &Victim) -> Losses {
        let (knock_on, backlog) = (self.knock_on, self.backlog);
        let (analysis, own) = (knock_on.analysis, &knock_on.analysis.tasks[victim.slot]);
        let (late_jobs, mut sum) = (backlog.late_jobs(victim.slot), Losses::default());
        let all_jobs = knock_on.mission / own.period as f64;
        let is_stuck = victim.is_droppable && !victim.episodes.drain.is_proven;
        for &source in &victim.sources {
            let jobs = own.period as f64 / analysis.tasks[source.slot].period as f64;
            let deviations = knock_on.overruns[source.slot].deviations.iter();
            for &deviation in deviations.filter(|&&one| source.length(one) > 0) {
                let (length, drops) = (source.length(deviation), victim.drops[source.slot]);
                let late = match self.can_be_late(victim, source, length) {
                    _ if is_stuck => f64::INFINITY,
                    true => late_jobs(length),
                    false => 0.0,
                };
                let lost = late + drops.lost(length);
                // The jobs that the same fault spoils. One that is late is counted already.
                let spoilt = match analysis.faults.burst.as_ps() {
                    0 => u64::from(deviation.fails && source.slot == victim.slot && late == 0.0),
                    _ => analysis.jobs_spoilt(own, knock_on.normal[victim.slot]),
                };
                let broken = own.at_least.filter(|_| lost > 0.0);
                let broken = broken.map_or(0.0, |it| it.most_broken(lost + spoilt as f64));
                let each = Losses { late, dropped: drops.dropped(length), lost, broken };
                sum = sum.with(each, |sum, it| sum + deviation.chance * jobs * it.min(all_jobs));
            }
        }
        sum
    }

    /// The jobs that are lost in episodes with more, for each job of the task. Such an episode
    /// counts from the overrun that takes it past the slack, or from its first if it can drop jobs.
    fn of_several_overruns(&self, victim: &Victim) -> f64 {
        let (knock_on, Victim { sources, episodes, .. }) = (self.knock_on, victim);
        let (tasks, slack) =
            (knock_on.analysis.tasks, if victim.is_droppable { 0 } else { victim.slack });
        let period = tasks[victim.slot].period;
        let tail = if victim.is_droppable { knock_on.starving_time(self.group) } else { 0.0 };
        let time = |overrun: u64| episodes.drain.time.at(overrun as f64) + tail;
        let earlier = (slack > 0)
            .then(|| OverrunSum::new(&knock_on.overruns_within(sources, time(slack)), slack));
        let mut sum = 0.0;
        for source in sources {
            let jobs = period as f64 / tasks[source.slot].period as f64;
            for &deviation in &knock_on.overruns[source.slot].deviations {
                let length = source.length(deviation);
                let exceeds = length > slack || victim.is_droppable;
                let as_first =
                    if exceeds { episodes.jobs_if_longer(time(length), period) } else { 0.0 };
                let as_later = earlier.as_ref().map_or(0.0, |earlier| {
                    let lost = episodes.jobs(time(slack.saturating_add(length)), period);
                    earlier.exceeds(slack.saturating_sub(length)) * lost
                });
                sum += deviation.chance * jobs * (as_first + as_later);
            }
        }
        sum
    }
}
