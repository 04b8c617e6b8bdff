//! How many jobs one overrun makes late. A late job is not aborted, so the next ones wait for it.

use super::demand::TaskDemand;

/// How quickly a task's processors catch up. Times are picoseconds.
#[derive(Clone, Copy)]
pub(super) struct BacklogDrain {
    /// What is left free in each of its periods, on average.
    idle: f64,
    /// How far the work of other periods may run ahead of that average.
    lead: f64,
}

impl BacklogDrain {
    /// `ahead` is all that may run before it, or before what it waits for.
    pub(super) fn new<'a>(
        own: &'a TaskDemand,
        ahead: impl Iterator<Item = &'a TaskDemand>,
    ) -> Self {
        let (mut busy, mut lead) = (Vec::new(), 0.0);
        for one in ahead.chain([own]) {
            busy.resize(busy.len().max(one.processor + 1), None);
            let mut count = |(period, cost): (u64, u64)| {
                lead += if own.period.is_multiple_of(period) { 0.0 } else { cost as f64 };
                cost as f64 * (own.period as f64 / period as f64)
            };
            let sum = busy[one.processor].unwrap_or_else(|| one.tick.map_or(0.0, &mut count));
            busy[one.processor] = Some(sum + count((one.period, one.cost)));
        }
        let busiest = busy.into_iter().flatten().fold(0.0, f64::max);
        Self { idle: (own.period as f64 - busiest).max(1.0), lead }
    }

    /// The most jobs in a row that are late, once the first is so by this much.
    pub(super) fn late_jobs(self, excess: u64) -> u64 {
        (((excess as f64 + self.lead) / self.idle).ceil() as u64).max(1)
    }
}
