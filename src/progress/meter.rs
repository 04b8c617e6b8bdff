//! Follows one long piece of work, such as the simulation of a mode.
//!
//! The work tells its [`Meter`] as often as it likes how far it has come. Ten times a second, the
//! meter reports that and asks whether to stop. A report has the sum of all the meters that count
//! the same things, since modes run side by side.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Instant;

use super::{Monitor, Progress};
use crate::error::{Error, Result};

const INTERVAL_MS: u64 = 100;
/// The total of work whose size is not known.
const UNKNOWN: u64 = u64::MAX;

/// The counts of a monitor's meters. Those that have ended stay in the sums until all have.
pub(super) type OpenMeters = Arc<Mutex<Vec<Arc<Counts>>>>;

pub(super) struct Counts {
    things: &'static str,
    done: AtomicU64,
    total: AtomicU64,
}

pub(crate) struct Meter {
    monitor: Monitor,
    counts: Arc<Counts>,
    start: Instant,
    /// When it next reports, in milliseconds from its start.
    due: AtomicU64,
    cancellation: OnceLock<Error>,
}

impl Monitor {
    /// A meter for work whose size is not known yet.
    pub(crate) fn meter(&self, things: &'static str) -> Meter {
        let counts = Arc::new(Counts { things, done: 0.into(), total: UNKNOWN.into() });
        let mut all = self.meters.lock().unwrap_or_else(PoisonError::into_inner);
        // Only this list still holds the counts of a meter that has ended.
        if all.iter().all(|counts| Arc::strong_count(counts) == 1) {
            all.clear();
        }
        all.push(counts.clone());
        let (start, due) = (Instant::now(), INTERVAL_MS.into());
        Meter { monitor: self.clone(), counts, start, due, cancellation: OnceLock::new() }
    }
}

impl Meter {
    /// Says how much is still to come.
    pub(crate) fn expect(&self, more: u64) {
        self.counts.total.store(self.counts.done.load(Relaxed).saturating_add(more), Relaxed);
    }

    /// Counts some more as done, and fails if the caller has cancelled.
    pub(crate) fn add(&self, more: u64) -> Result<()> {
        self.reach(self.counts.done.load(Relaxed).saturating_add(more))
    }

    /// The same, given all that is done.
    pub(crate) fn reach(&self, done: u64) -> Result<()> {
        self.counts.done.store(done, Relaxed);
        let now = self.start.elapsed().as_millis() as u64;
        if now < self.due.load(Relaxed) {
            return Ok(());
        }
        self.due.store(now + INTERVAL_MS, Relaxed);
        self.report();
        self.monitor.check().inspect_err(|error| _ = self.cancellation.set(error.clone()))
    }

    /// The cancellation in place of an `error`, if there was one. A reader that is stopped reports
    /// an error of its own.
    pub(crate) fn cause_of(&self, error: Error) -> Error {
        self.cancellation.get().cloned().unwrap_or(error)
    }

    fn report(&self) {
        let (things, mut done, mut total) = (self.counts.things, 0_u64, 0_u64);
        let all = self.monitor.meters.lock().unwrap_or_else(PoisonError::into_inner);
        for counts in all.iter().filter(|counts| counts.things == things) {
            let own = counts.done.load(Relaxed);
            done = done.saturating_add(own);
            total = total.saturating_add(counts.total.load(Relaxed).max(own));
        }
        drop(all);
        let total = (total != UNKNOWN).then_some(total);
        self.monitor.report(Progress::Work { things, done, total });
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.expect(0);
    }
}
