//! The work that faults add to a busy window.
//!
//! A [`FaultLoad`] says what a fault adds to the job of each task. A window is charged for the
//! costliest of the jobs that can run in it, or for all of them if faults come in bursts.

use super::{Extent, ResponseAnalysis, ResponseTime, TaskDemand};

/// The faults that response times are to allow for. Times are picoseconds.
#[derive(PartialEq)]
pub(in crate::timing) struct FaultLoad {
    /// By slot, the work that one fault adds.
    added: Vec<u64>,
    /// Whether these are the platform's faults, which may recur and may come in bursts. Otherwise
    /// each window has one.
    is_hypothesis: bool,
}

/// Work beyond the tasks' own, in one busy window.
#[derive(Clone, Copy, Default)]
pub(super) struct ExtraWork {
    pub(super) once: u64,
    /// For each of the platform's faults.
    pub(super) each: u64,
    /// Less critical tasks than the one in question release no jobs after this.
    pub(super) dropped_after: Option<u64>,
}

impl FaultLoad {
    pub(super) fn none(tasks: &[TaskDemand]) -> Self {
        Self::once(tasks.iter().map(|_| 0))
    }

    /// So much work in each window, by the slot that adds it.
    pub(in crate::timing) fn once(added: impl Iterator<Item = u64>) -> Self {
        Self { added: added.collect(), is_hypothesis: false }
    }
}

impl ExtraWork {
    /// How many jobs of `other` run in a busy window of `own`, at most.
    pub(super) fn most_jobs(self, own: &TaskDemand, other: &TaskDemand) -> u64 {
        let cut = self.dropped_after.filter(|_| other.criticality < own.criticality);
        cut.map_or(u64::MAX, |time| time.div_ceil(other.period))
    }
}

impl ResponseAnalysis<'_> {
    /// By slot, under the platform's faults. `normal` are the responses without faults.
    pub(in crate::timing) fn faulted(
        &self,
        normal: &[ResponseTime],
        extent: Extent,
    ) -> Vec<ResponseTime> {
        let (mut responses, mut load) = (normal.to_vec(), FaultLoad::none(self.tasks));
        loop {
            let added = self.tasks.iter().zip(&responses).zip(&load.added);
            let added = added.map(|((task, &response), &so_far)| {
                task.longest_overrun().saturating_mul(self.jobs_spoilt(task, response)).max(so_far)
            });
            let added = Vec::from_iter(added);
            if added == load.added {
                return responses;
            }
            load = FaultLoad { added, is_hypothesis: true };
            responses = self.responses(&self.precedence.order, &load, extent);
            // A job that one burst has delayed may meet the next together with its successor.
            if self.faults.gap.is_none() {
                return responses;
            }
        }
    }

    /// The most jobs of a task that one fault spoils. An instant spoils one, and a burst all that
    /// run within it.
    pub(in crate::timing) fn jobs_spoilt(&self, task: &TaskDemand, response: ResponseTime) -> u64 {
        let active = response.unwrap_or(u64::MAX).min(self.horizon).saturating_sub(task.offset);
        match self.faults.burst.as_ps() {
            0 => 1,
            burst => (burst + active).div_ceil(task.period),
        }
    }

    /// For a window in which these slots can run.
    pub(super) fn extra(&self, load: &FaultLoad, slots: impl Iterator<Item = usize>) -> ExtraWork {
        let adds_up = load.is_hypothesis && self.faults.burst.as_ps() > 0;
        let added = slots.map(|slot| load.added[slot]);
        let added = added.fold(0, if adds_up { u64::saturating_add } else { u64::max });
        match load.is_hypothesis {
            true => ExtraWork { each: added, ..ExtraWork::default() },
            false => ExtraWork { once: added, ..ExtraWork::default() },
        }
    }

    /// The slots whose recoveries can lie in a task's busy window. The task is one of them.
    pub(super) fn recovering_before(&self, task: usize) -> impl Iterator<Item = usize> {
        let own = &self.tasks[task];
        (0..self.tasks.len()).filter(move |&slot| {
            let other = &self.tasks[slot];
            other.processor == own.processor
                && (self.goes_first(other, own) || other.blocks_while_recovering())
        })
    }

    /// For an independent task. The overrun of a more critical task does not delay it, but drops
    /// it. Any other overrun but that of a less critical task drops all of those, and must begin
    /// within the busy window that there is without it (Baruah, Burns and Davis, 2011).
    pub(super) fn extra_with_drops(&self, task: usize, load: &FaultLoad) -> ExtraWork {
        let own = &self.tasks[task];
        let rank = |slot: usize| self.tasks[slot].criticality.cmp(&own.criticality);
        let extra = self.extra(load, self.recovering_before(task).filter(|&it| rank(it).is_le()));
        let is_lesser = |other: &TaskDemand| {
            other.processor == own.processor && other.criticality < own.criticality
        };
        if extra.once.max(extra.each) == 0 || !self.tasks.iter().any(is_lesser) {
            return extra;
        }
        let lesser = self.extra(load, self.recovering_before(task).filter(|&it| rank(it).is_lt()));
        let lesser = ExtraWork { once: lesser.once.saturating_add(self.blocking(own)), ..lesser };
        self.begin();
        let all = self.interferers(task, lesser, |_| 0);
        ExtraWork { dropped_after: self.busy_window(own, &all, lesser, u64::MAX).ok(), ..extra }
    }
}
