//! The response of a task on a processor where tasks wait for others, or are released late.
//!
//! Periods all start together, and every other job is taken to end by its deadline. A job cannot be
//! delayed by one of its own period that it waits for, or that waits for it.

use super::{ExtraWork, ResponseAnalysis, ResponseTime, TaskDemand, Unbounded};

impl ResponseAnalysis<'_> {
    /// The better of two bounds: for the job alone, from when it is ready; and for it together with
    /// all that lead up to it on its processor, which can then be delayed only once.
    pub(super) fn linked(
        &self,
        task: usize,
        upheaval: ExtraWork,
        known: &[ResponseTime],
    ) -> ResponseTime {
        let (own, (mut all, _)) = (&self.tasks[task], self.rivals(task, upheaval));
        all.push((own.period, own.cost, u64::MAX));
        self.check_load(own, &all, upheaval)?;
        let alone = self.together(&[task], upheaval, known);
        let chain = &self.kinship.chains[task];
        match (alone, (chain.len() > 1).then(|| self.together(chain, upheaval, known))) {
            (Ok(alone), Some(Ok(chain))) => Ok(alone.min(chain)),
            (Err(_), Some(Ok(chain))) => Ok(chain),
            _ => alone,
        }
    }

    /// Until all `members` are done, of which the first waits for the rest.
    fn together(
        &self,
        members: &[usize],
        upheaval: ExtraWork,
        known: &[ResponseTime],
    ) -> ResponseTime {
        let (task, own, kinship) = (members[0], &self.tasks[members[0]], self.kinship);
        let mut is_member = vec![false; self.tasks.len()];
        members.iter().for_each(|&member| is_member[member] = true);
        let (mut ready, mut cost, mut priority, mut deadline) = (0, 0u64, i64::MAX, 0);
        for &member in members {
            let one = &self.tasks[member];
            ready = ready.max(one.offset + one.jitter);
            for &other in kinship.waits[member].iter().filter(|&&other| !is_member[other]) {
                ready = ready.max(known[other].map_err(|_| Unbounded::Awaits(other))?);
            }
            cost = cost.saturating_add(one.cost);
            (priority, deadline) = (priority.min(one.priority), deadline.max(one.deadline));
        }
        let (mut rivals, mut blocking) = (Vec::new(), 0);
        for (index, other) in self.tasks.iter().enumerate() {
            if other.processor != own.processor || is_member[index] || kinship.are_kin(task, index)
            {
                continue;
            }
            let same_frame = own.shares_frames(other);
            let goes_first = match self.by_deadline {
                true => !same_frame || other.deadline <= deadline,
                false => other.priority >= priority,
            };
            rivals.extend(goes_first.then_some(other));
            if !goes_first || (self.by_deadline && !same_frame) {
                blocking = blocking.max(other.hold);
            }
        }
        let jobs = |other: &TaskDemand, window: u64| {
            let mut jobs = (window + other.deadline).div_ceil(other.period);
            if own.is_in_step(other) && other.period.is_multiple_of(own.period) {
                jobs = 1;
            } else if own.is_in_step(other) && own.period.is_multiple_of(other.period) {
                jobs = jobs.min((ready + window).div_ceil(other.period));
            }
            if self.by_deadline { jobs.min(deadline.div_ceil(other.period)) } else { jobs }
        };
        let room = own.period.saturating_sub(ready);
        let window = self.settle(1, (rivals.len(), room), |window| {
            let work = rivals.iter().map(|other| jobs(other, window).saturating_mul(other.cost));
            let rest = [cost, blocking, self.overhead(own, upheaval, window)];
            work.chain(rest).fold(0, u64::saturating_add)
        })?;
        Ok(ready + window)
    }
}
