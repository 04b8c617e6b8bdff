//! The jobs that overruns cost each task: those that are late, dropped or starved of their input.
//!
//! An *episode* starts when a job overruns in a schedule that is running as it would without
//! faults, and ends when the schedule does so again. Further overruns within it make it longer. A
//! task's losses are the rate of episodes times the jobs that each costs it, and there are two
//! upper bounds on them, of which the lower counts:
//!
//! - `followed` runs each episode, job by job. That is exact, but needs a schedule in which nothing
//!   is left open, and reaches only so many further overruns. For the episodes with more, every job
//!   counts as lost until the backlog is sure to have drained.
//! - `analysed` holds for any schedule. No job is late in an episode whose overruns fit a task's
//!   slack, and in any other every job is, until the backlog is sure to have drained.
//!
//! Both take overruns to be independent. `common_cause` adds the upsets that several jobs read.

mod analysed;
mod common_cause;
mod episodes;
mod followed;

use std::cell::OnceCell;

use self::analysed::LossAnalysis;
use self::episodes::Episodes;
use self::followed::FollowedLosses;
use super::backlog::Backlog;
use super::demand::ResponseTime;
use super::fault_free::predictable_cycle;
use super::overrun::Overrun;
use super::response::ResponseAnalysis;

/// Further overruns are followed while the allowance for them is more than this share of a task's
/// failures, for each step that has been spent.
const SHARE_PER_STEP: f64 = 1e-9;
/// Nor are they followed to take less than this off a rate, per picosecond. It is 1e-6 FIT.
const LEAST_RATE: f64 = 1e-15 / 3.6e15;
/// No refinement takes fewer steps than this.
const FEW_STEPS: u64 = 1000;
/// Each round follows the paths that are this much less likely than the likeliest one left.
const ROUND_FACTOR: f64 = 1e-3;
/// The steps after which no further overruns are followed.
const FURTHER_STEPS: u64 = 4_000_000;

/// Expected numbers, for each job of a task.
#[derive(Clone, Copy, Default)]
pub(super) struct Losses {
    pub(super) late: f64,
    pub(super) dropped: f64,
    /// Late, dropped or starved.
    pub(super) lost: f64,
    /// The windows of its (m,k)-firm constraint that one episode breaks by itself.
    pub(super) broken: f64,
}

impl Losses {
    /// Those of a task that is late with no fault.
    const ALL: Self = Self { late: 1.0, dropped: 0.0, lost: 1.0, broken: 1.0 };

    /// Late jobs, each of which may break every window that it is in.
    pub(super) fn late(late: f64, window: u64) -> Self {
        Self { late, dropped: 0.0, lost: late, broken: late * window as f64 }
    }

    pub(super) fn starved(self) -> f64 {
        (self.lost - self.late - self.dropped).max(0.0)
    }

    /// Joins each figure with the same one of `other`.
    pub(super) fn with(self, other: Self, join: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            late: join(self.late, other.late),
            dropped: join(self.dropped, other.dropped),
            lost: join(self.lost, other.lost),
            broken: join(self.broken, other.broken),
        }
    }

    pub(super) fn plus(self, other: Self) -> Self {
        self.with(other, |one, other| (one + other).min(1.0))
    }

    /// The lower of two upper bounds. They may blame the same jobs on different causes.
    fn least(self, other: Self) -> Self {
        let broken = self.broken.min(other.broken);
        Self { broken, ..if other.lost < self.lost { other } else { self } }
    }
}

/// A schedule with its overruns. Lists are by slot, and times are picoseconds.
pub(super) struct KnockOn<'a> {
    pub(super) analysis: &'a ResponseAnalysis<'a>,
    /// The responses without faults.
    pub(super) normal: &'a [ResponseTime],
    pub(super) overruns: &'a [Overrun],
    /// The probability that a job fails by itself, beside which a small allowance does not matter.
    pub(super) errors: &'a [f64],
    /// An episode that may never end lasts this long.
    pub(super) mission: f64,
}

/// By slot, with the steps that it took to find them beyond those of the response-time analysis.
pub(super) struct ModeLosses {
    pub(super) losses: Vec<Losses>,
    pub(super) steps: u64,
}

impl KnockOn<'_> {
    /// The losses that a run of the schedule shows, with no allowance for anything else. They are
    /// at least those of each job by itself. No group is run whose `bound` is negligible.
    pub(super) fn seen(&self, bound: Option<&[Losses]>) -> ModeLosses {
        let alone = self.analysis.tasks.iter().zip(self.overruns).map(|(own, overrun)| {
            let is_late =
                |extra| (own.offset + own.cost).saturating_add_signed(extra) > own.deadline;
            let late = overrun.deviations.iter().filter(|one| is_late(one.extra));
            let late = late.fold(overrun.endless, |sum, one| sum + one.chance);
            if is_late(0) { Losses::ALL } else { Losses::late(late, 0) }
        });
        let mut found = ModeLosses { losses: alone.collect(), steps: 0 };
        let matters = |&slot: &usize| bound.is_none_or(|it| !self.is_negligible(slot, it[slot]));
        for group in self.analysis.precedence.groups.iter().filter(|it| it.iter().any(matters)) {
            if let Some(run) = self.follow(group, f64::INFINITY, &mut found.steps) {
                for (slot, losses) in run.losses {
                    found.losses[slot] = losses.with(found.losses[slot], f64::max);
                }
            }
        }
        found
    }

    /// An upper bound on the losses.
    pub(super) fn bound(&self) -> ModeLosses {
        let (tasks, backlog) = (self.analysis.tasks, OnceCell::new());
        let backlog = || backlog.get_or_init(|| Backlog::new(self.analysis));
        let mut found = ModeLosses { losses: vec![Losses::default(); tasks.len()], steps: 0 };
        for group in &self.analysis.precedence.groups {
            if group.iter().all(|&slot| self.overruns[slot].is_impossible()) {
                self.bound_without_overruns(group, &mut found);
            } else {
                let mut analysis = LossAnalysis::new(self, group, backlog());
                self.bound_group(group, &mut analysis, &mut found);
                found.steps += analysis.steps;
                self.add_common_causes(group, backlog(), &mut found.losses);
            }
        }
        found
    }

    /// A task that the analysis does not show to be on time may be so in a run.
    fn bound_without_overruns(&self, group: &[usize], found: &mut ModeLosses) {
        let may_be_late = |&&slot: &&usize| !self.analysis.tasks[slot].is_met(self.normal[slot]);
        let doubtful = Vec::from_iter(group.iter().filter(may_be_late));
        doubtful.iter().for_each(|&&slot| found.losses[slot] = Losses::ALL);
        if !doubtful.is_empty()
            && let Some(run) = self.follow(group, f64::INFINITY, &mut found.steps)
        {
            run.losses.into_iter().for_each(|(slot, losses)| found.losses[slot] = losses);
        }
    }

    /// The analysis is quicker, so episodes are followed only if it leaves something to gain.
    fn bound_group(&self, group: &[usize], analysis: &mut LossAnalysis, found: &mut ModeLosses) {
        let matters = |&slot: &usize| !self.is_negligible(slot, analysis.losses(slot));
        let (is_worth_following, mut steps) = (group.iter().rev().any(matters), 0);
        match is_worth_following.then(|| self.follow(group, f64::INFINITY, &mut steps)).flatten() {
            Some(run) => self.follow_further(group, run, analysis, &mut found.losses, &mut steps),
            None => group.iter().for_each(|&slot| found.losses[slot] = analysis.losses(slot)),
        }
        found.steps += steps;
    }

    /// Follows less and less likely paths, until the allowance for the rest no longer matters.
    fn follow_further(
        &self,
        group: &[usize],
        mut run: FollowedLosses,
        analysis: &mut LossAnalysis,
        losses: &mut [Losses],
        steps: &mut u64,
    ) {
        let drain = analysis.backlog.drain_of_all(group);
        let episodes = Episodes::new(self, drain, &self.sources(group));
        let (starving, most_steps) = (self.starving_time(group), *steps + FURTHER_STEPS);
        loop {
            let mut is_close = true;
            for &(slot, followed) in &run.losses {
                let allowance = run.allowance(&episodes, starving, &self.analysis.tasks[slot]);
                let matters = |bound: Losses| self.is_worth_more(slot, bound, followed, *steps);
                let mut bound = followed.plus(allowance);
                if matters(bound) || (allowance.lost > 0.0 && analysis.is_undisturbed(slot)) {
                    bound = bound.least(analysis.losses(slot));
                }
                is_close &= !matters(bound);
                losses[slot] = bound;
            }
            if is_close || run.likeliest_left == 0.0 || *steps >= most_steps {
                return;
            }
            match self.follow(group, run.likeliest_left * ROUND_FACTOR, steps) {
                Some(deeper) => run = deeper,
                None => return,
            }
        }
    }

    /// Whether a bound on a task's losses adds next to nothing to its rate.
    fn is_negligible(&self, slot: usize, bound: Losses) -> bool {
        !self.is_worth_more(slot, bound, Losses::default(), FEW_STEPS)
    }

    /// Whether a task's bound is so far above its followed losses that more steps are worth while.
    fn is_worth_more(&self, slot: usize, bound: Losses, followed: Losses, steps: u64) -> bool {
        let own = &self.analysis.tasks[slot];
        let (bound, known, others) = match own.at_least {
            Some(_) => (bound.broken, followed.broken, 0.0),
            None => (bound.lost, followed.lost, self.errors[slot]),
        };
        let share = steps as f64 * SHARE_PER_STEP;
        bound - known > ((known + others) * share).max(LEAST_RATE * own.period as f64)
    }

    /// Follows every single overrun of a group, and the further ones down to a probability.
    fn follow(&self, group: &[usize], least: f64, steps: &mut u64) -> Option<FollowedLosses> {
        // One burst overruns several jobs, at times that depend on where it falls.
        if self.analysis.faults.burst.as_ps() > 0 {
            return None;
        }
        let dispatcher = self.analysis.dispatcher(group);
        let cycle = predictable_cycle(&dispatcher)?;
        followed::follow(&dispatcher, cycle, self.overruns, least, steps)
    }
}
