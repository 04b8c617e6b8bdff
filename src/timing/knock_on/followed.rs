//! Follows each overrun through the schedule, job by job, until the schedule is as it would have
//! been without it.
//!
//! `steady` gives the state at the start of each job without faults. From each of those states, the
//! run goes on with each time that the job can take instead. Every job that starts on the way may
//! overrun as well, so the runs form a tree, and each loss is weighted by the probability of its
//! path. Branches that are too unlikely are left, and summed for an allowance. Times are
//! picoseconds.

use rustc_hash::FxHashSet;

use super::episodes::Episodes;
use super::{FURTHER_STEPS, Losses};
use crate::timing::demand::TaskDemand;
use crate::timing::dispatch::{Dispatcher, ScheduleEvent, ScheduleState};
use crate::timing::overrun::{Deviation, Overrun};
use crate::timing::steady::SteadyRun;
use crate::units::Duration;

/// The most steps for one call, and the most overruns on one path.
const MAX_STEPS: u64 = 30_000_000;
const MAX_OVERRUNS: u32 = 32;
/// An episode that takes more events than this counts as never ending.
const MAX_EVENTS: u64 = 100_000;

/// The worst of all conventions and cycles.
pub(super) struct FollowedLosses {
    /// Each slot with its losses on the paths that were followed.
    pub(super) losses: Vec<(usize, Losses)>,
    left: BranchesLeft,
    /// The probability of the likeliest branch that was left.
    pub(super) likeliest_left: f64,
}

/// Sums over the branches that were not followed, each weighted by its rate.
#[derive(Clone, Copy, Default)]
struct BranchesLeft {
    rate: f64,
    /// The number of overruns on the path, and their total length.
    overruns: f64,
    length: f64,
}

/// The way from the start of an episode to some point in it.
#[derive(Clone)]
struct EpisodePath {
    chance: f64,
    overruns: u32,
    length: f64,
    /// Each lost job as its task and its number, in ascending order.
    lost: Vec<(usize, u64)>,
}

struct Follower<'a> {
    dispatcher: &'a Dispatcher<'a>,
    steady: &'a SteadyRun,
    /// By task: its overruns, and the tasks that wait for it.
    overruns: Vec<&'a Overrun>,
    followers: &'a [Vec<usize>],
    /// Further overruns are followed down to this probability, and up to this count of steps.
    least: f64,
    further_until: u64,
    /// The steps so far, and the count at which it gives up.
    steps: &'a mut u64,
    most_steps: u64,
    /// Expected in one cycle.
    losses: Vec<Losses>,
    left: BranchesLeft,
    likeliest_left: f64,
}

/// `overruns` is by slot. It gives `None` if the schedule does not repeat without faults, or if
/// some episode is too long to follow.
pub(super) fn follow(
    dispatcher: &Dispatcher<'_>,
    cycle: Duration,
    overruns: &[Overrun],
    least: f64,
    steps: &mut u64,
) -> Option<FollowedLosses> {
    let (count, most_steps) = (dispatcher.tasks.len(), *steps + MAX_STEPS);
    let mut followers = vec![Vec::new(); count];
    for (task, waits) in dispatcher.waits.iter().enumerate() {
        waits.iter().for_each(|&other| followers[other].push(task));
    }
    let all = dispatcher.under_each_convention(|| {
        let steady = &SteadyRun::new(dispatcher, cycle, steps)?;
        let further_until = *steps + FURTHER_STEPS;
        let cycles = (0..steady.cycles).map(|cycle| {
            let follower = Follower {
                dispatcher,
                steady,
                overruns: dispatcher.slots.iter().map(|&slot| &overruns[slot]).collect(),
                followers: &followers,
                least,
                further_until,
                steps: &mut *steps,
                most_steps,
                losses: vec![Losses::default(); count],
                left: BranchesLeft::default(),
                likeliest_left: 0.0,
            };
            follower.follow_cycle(cycle)
        });
        cycles.collect::<Option<Vec<_>>>()
    });
    all?.into_iter().flatten().reduce(FollowedLosses::max)
}

impl FollowedLosses {
    fn max(mut self, other: Self) -> Self {
        for (own, other) in self.losses.iter_mut().zip(other.losses) {
            own.1 = own.1.with(other.1, f64::max);
        }
        let left = BranchesLeft {
            rate: self.left.rate.max(other.left.rate),
            overruns: self.left.overruns.max(other.left.overruns),
            length: self.left.length.max(other.left.length),
        };
        Self { left, likeliest_left: self.likeliest_left.max(other.likeliest_left), ..self }
    }

    /// What the branches that were left can cost a task: every job until their episodes end.
    pub(super) fn allowance(&self, episodes: &Episodes, starving: f64, own: &TaskDemand) -> Losses {
        let (BranchesLeft { rate, overruns, length }, drain) = (self.left, episodes.drain.time);
        let mut lost = episodes.stuck();
        if rate > 0.0 {
            let mean = (drain.fixed * overruns + drain.slope * length) / rate + starving;
            lost += rate * own.period as f64 * episodes.jobs(mean, own.period);
        }
        Losses::late(lost, own.at_least.map_or(0, |constraint| constraint.of))
    }
}

impl Follower<'_> {
    /// Follows the episodes that begin with a job of one cycle.
    fn follow_cycle(mut self, cycle: u64) -> Option<FollowedLosses> {
        let root = EpisodePath { chance: 1.0, overruns: 0, length: 0.0, lost: Vec::new() };
        let (steady, late) = (self.steady, &self.steady.schedule.late);
        for task in 0..self.overruns.len() {
            for start in steady.starts(task, cycle) {
                for deviation in self.overruns[task].all() {
                    self.follow(start.clone(), &root, task, deviation)?;
                }
            }
        }
        let losses = self.dispatcher.slots.iter().enumerate().map(|(task, &slot)| {
            let jobs = steady.starts(task, cycle).len() as f64;
            let each = Losses::default().with(self.losses[task], |_, sum| (sum / jobs).min(1.0));
            (slot, if late.contains(&slot) { Losses::ALL } else { each })
        });
        let (losses, left) = (losses.collect(), self.left);
        Some(FollowedLosses { losses, left, likeliest_left: self.likeliest_left })
    }

    /// Goes on from the start of a job of `task`, which deviates, to the end of the episode.
    fn follow(
        &mut self,
        mut state: ScheduleState,
        before: &EpisodePath,
        task: usize,
        deviation: Deviation,
    ) -> Option<()> {
        let (tasks, mut path) = (&self.dispatcher.tasks, before.clone());
        path.chance *= deviation.chance;
        path.overruns += 1;
        path.length += deviation.overrun() as f64;
        state.lengthen(task, deviation.extra);
        if deviation.fails {
            self.note_failure(&mut path, task, state.period_start(task) / tasks[task].period);
        }
        for _ in 0..MAX_EVENTS {
            *self.steps += tasks.len() as u64 + 4;
            if *self.steps > self.most_steps || state.now > Duration::LIMIT.as_ps() {
                break;
            }
            match self.dispatcher.next(&mut state) {
                ScheduleEvent::Started(task) if self.steady.has(&state, task) => return Some(()),
                ScheduleEvent::Started(task) => self.branch(&state, &mut path, task)?,
                ScheduleEvent::Ended { task, period_start, is_dropped: true } => {
                    self.losses[task].dropped += path.chance;
                    self.starve(&mut path, task, period_start / tasks[task].period);
                }
                ScheduleEvent::Ended { task, period_start, .. } => {
                    if state.now > period_start + tasks[task].deadline {
                        self.losses[task].late += path.chance;
                        self.lose(&mut path, task, period_start / tasks[task].period);
                    }
                }
                ScheduleEvent::Advanced(_) => {}
            }
        }
        None
    }

    /// Takes each other time of a job that has just started off the path.
    fn branch(&mut self, state: &ScheduleState, path: &mut EpisodePath, task: usize) -> Option<()> {
        let overrun = self.overruns[task];
        for deviation in overrun.all() {
            let chance = path.chance * deviation.chance;
            let has_room = path.overruns < MAX_OVERRUNS && *self.steps < self.further_until;
            if chance >= self.least && has_room {
                self.follow(state.clone(), path, task, deviation)?;
            } else {
                let rate = chance / self.steady.cycle as f64;
                self.left.rate += rate;
                self.left.overruns += rate * f64::from(path.overruns + 1);
                self.left.length += rate * (path.length + deviation.overrun() as f64);
                self.likeliest_left = self.likeliest_left.max(chance);
            }
        }
        path.chance *= 1.0 - overrun.chance;
        Some(())
    }

    /// Loses a job, and all that wait for it: those up to its task's next period, and one at least.
    fn starve(&mut self, path: &mut EpisodePath, task: usize, job: u64) {
        let (tasks, mut open) = (&self.dispatcher.tasks, vec![(task, job)]);
        let mut seen = FxHashSet::default();
        while let Some((task, job)) = open.pop() {
            *self.steps += 16;
            self.lose(path, task, job);
            for &follower in &self.followers[task] {
                let first_from =
                    |job: u64| (job * tasks[task].period).div_ceil(tasks[follower].period);
                let jobs = first_from(job)..first_from(job + 1).max(first_from(job) + 1);
                open.extend(jobs.map(|job| (follower, job)).filter(|&one| seen.insert(one)));
            }
        }
    }

    fn lose(&mut self, path: &mut EpisodePath, task: usize, job: u64) {
        if self.note_failure(path, task, job) {
            self.losses[task].lost += path.chance;
        }
    }

    /// Whether the job had not failed yet. It counts the windows that this failure breaks.
    fn note_failure(&mut self, path: &mut EpisodePath, task: usize, job: u64) -> bool {
        let Err(at) = path.lost.binary_search(&(task, job)) else { return false };
        path.lost.insert(at, (task, job));
        if let Some(constraint) = self.dispatcher.tasks[task].at_least {
            let own = &path.lost[path.lost.partition_point(|one| one.0 < task)..];
            let own = &own[..own.partition_point(|one| one.0 == task)];
            let failures_before = |end: u64| own.partition_point(|one| one.1 < end);
            let failures = |end: u64| {
                failures_before(end) - failures_before(end.saturating_sub(constraint.of))
            };
            let ends = job + 1..=job + constraint.of;
            let broken = ends.filter(|&end| failures(end) as u64 == constraint.allowed() + 1);
            self.losses[task].broken += path.chance * broken.count() as f64;
            *self.steps += 4 * constraint.of;
        }
        true
    }
}
