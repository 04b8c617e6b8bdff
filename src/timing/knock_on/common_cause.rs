//! Upsets that several jobs read: in a buffer with two readers, in a table, or in a task's state.
//!
//! Each of those jobs may use all its retries, and where nothing rewrites the data they do so for
//! ever. So the schedule is analysed once more, with every job of every such task that long. A task
//! that is not then on time loses jobs to each such upset: as many as if all those tasks overran at
//! once, and one at least, as for any other lasting failure.

use super::{KnockOn, Losses};
use crate::timing::backlog::Backlog;
use crate::timing::demand::TaskDemand;
use crate::timing::drops::Drops;
use crate::timing::response::{Extent, ResponseAnalysis};

impl KnockOn<'_> {
    pub(super) fn add_common_causes(
        &self,
        group: &[usize],
        backlog: &Backlog,
        losses: &mut [Losses],
    ) {
        let &ResponseAnalysis { tasks, precedence, by_deadline, faults, .. } = self.analysis;
        let shares = |&slot: &usize| self.overruns[slot].common > 0.0 && tasks[slot].exhaustion > 0;
        let sharing = Vec::from_iter(group.iter().copied().filter(shares));
        if sharing.is_empty() {
            return;
        }
        let mut longer = tasks.to_vec();
        for &slot in &sharing {
            let TaskDemand { cost, hold, exhaustion, preemptible, .. } = &mut longer[slot];
            *cost = (*cost + *exhaustion).min(u64::MAX / 4);
            *hold = if *preemptible { *hold } else { *cost };
        }
        let analysis = ResponseAnalysis::new(&longer, precedence, by_deadline, faults);
        let (responses, drops) =
            (analysis.normal(Extent::Whole), Drops::new(self.analysis, self.normal));
        let together = sharing.iter().map(|&it| tasks[it].exhaustion).fold(0, u64::saturating_add);
        for &slot in group {
            let (own, drops) = (&tasks[slot], drops.of(slot));
            let late = (!own.is_met(responses[slot])).then(|| backlog.late_jobs(slot)(together));
            // A task's own failures count its own upsets.
            let lost = sharing.iter().filter(|&&source| source != slot).map(|&source| {
                let late = late.filter(|_| backlog.can_delay(source, slot)).unwrap_or(0.0);
                let time = (late + drops[source].lost(together)) * own.period as f64;
                self.overruns[source].common / tasks[source].period as f64 * time.min(self.mission)
            });
            let window = own.at_least.map_or(0, |constraint| constraint.of);
            losses[slot] = losses[slot].plus(Losses::late(lost.fold(0.0, |a, b| a + b), window));
        }
    }
}
