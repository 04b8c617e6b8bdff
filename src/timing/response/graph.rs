//! The response of a task on a processor where tasks wait for others, or are released late.
//!
//! Periods all start together, and every other job is taken to end by its deadline. A job cannot be
//! delayed by one of its own period that it waits for, or that waits for it.

use super::{ExtraWork, ResponseAnalysis, ResponseTime, TaskDemand, Unbounded};

impl ResponseAnalysis<'_> {
    /// Takes the lower of two safe response times. One is for the job alone, from when it is ready.
    /// The other is for it together with its predecessors on its processor, since another job can
    /// delay that chain only once.
    pub(super) fn linked(
        &self,
        task: usize,
        extra: ExtraWork,
        known: &[ResponseTime],
    ) -> ResponseTime {
        let (own, (all, _)) = (&self.tasks[task], self.interferers(task, extra));

        self.check_load(own, &all, extra)?;
        let alone = self.together(&[task], extra, known);
        let chain = &self.precedence.chains[task];
        match (alone, (chain.len() > 1).then(|| self.together(chain, extra, known))) {
            (Ok(alone), Some(Ok(chain))) => Ok(alone.min(chain)),
            (Err(_), Some(Ok(chain))) => Ok(chain),
            _ => alone,
        }
    }

    /// Until all `members` are done, of which the first waits for the rest.
    fn together(
        &self,
        members: &[usize],
        extra: ExtraWork,
        known: &[ResponseTime],
    ) -> ResponseTime {
        let (task, own, precedence) = (members[0], &self.tasks[members[0]], self.precedence);
        let mut is_member = vec![false; self.tasks.len()];
        members.iter().for_each(|&member| is_member[member] = true);
        let (mut ready, mut cost, mut priority, mut deadline) = (0, 0u64, i64::MAX, 0);
        for &member in members {
            let one = &self.tasks[member];
            ready = ready.max(one.offset + one.jitter);
            for &other in precedence.waits[member].iter().filter(|&&other| !is_member[other]) {
                ready = ready.max(known[other].map_err(|_| Unbounded::Awaits(other))?);
            }
            cost = cost.saturating_add(one.cost);
            (priority, deadline) = (priority.min(one.priority), deadline.max(one.deadline));
        }
        let (mut interferers, mut blocking) = (Vec::new(), 0);
        for (index, other) in self.tasks.iter().enumerate() {
            if other.processor != own.processor
                || is_member[index]
                || precedence.are_ordered(task, index)
            {
                continue;
            }
            let same_frame = own.shares_frames(other);
            let goes_first = match self.by_deadline {
                true => !same_frame || other.deadline <= deadline,
                false => other.priority >= priority,
            };
            interferers.extend(goes_first.then_some(other));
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
        let window = self.settle(1, interferers.len(), room, |window| {
            let work =
                interferers.iter().map(|other| jobs(other, window).saturating_mul(other.cost));
            let rest = [cost, blocking, self.overhead(own, extra, window)];
            work.chain(rest).fold(0, u64::saturating_add)
        })?;
        Ok(ready + window)
    }
}
