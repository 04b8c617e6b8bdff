//! The response of a task under fixed priorities: the worst of its jobs in the longest busy window,
//! with blocking and release jitter (Tindell, Burns and Wellings, 1994).

use super::{ExtraWork, Interferer, ResponseAnalysis, ResponseTime, Unbounded, work};

impl ResponseAnalysis<'_> {
    /// From the task's offset. `all` ends with the task itself. It stops at a response beyond
    /// `latest`.
    pub(super) fn fixed_priority(
        &self,
        task: usize,
        all: &[Interferer],
        extra: ExtraWork,
        latest: u64,
    ) -> ResponseTime {
        let own = &self.tasks[task];
        let extra = ExtraWork { once: extra.once.saturating_add(self.blocking(own)), ..extra };
        self.check_window(own, all, extra)?;
        let (interferers, jitter) = (&all[..all.len() - 1], all[all.len() - 1].jitter);
        let longest =
            if self.precedence.is_linked(own.processor) { self.horizon } else { u64::MAX };
        let (tail, mut worst, mut reached, mut busy) = (own.tail(), 0, 1, None);
        for job in 0u64.. {
            // The window starts `jitter` after the first release.
            let (release, mine) = (job * own.period, own.cost.saturating_mul(job + 1) - tail);
            let limit = release.saturating_add(latest).saturating_sub(jitter).min(longest);
            reached = self.settle(reached, interferers.len(), limit, |window| {
                let overhead = self.overhead(own, extra, window.saturating_add(tail));
                work(interferers, window).saturating_add(mine).saturating_add(overhead)
            })?;
            worst = worst.max((reached + tail + jitter).saturating_sub(release));
            if worst > latest {
                return Err(Unbounded::TooLate);
            } else if !own.preemptible && busy.is_none() {
                busy = Some(self.busy_window(own, all, extra, longest)?);
            }
            if busy.unwrap_or(reached) + jitter <= release + own.period {
                break;
            }
        }
        Ok(worst)
    }
}
