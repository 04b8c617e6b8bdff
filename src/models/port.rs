//! A resource that serves one transaction at a time, in order of arrival.

use crate::kernel::Context;
use crate::units::{Duration, Time};

#[derive(Clone, Copy, Default)]
pub(super) struct PortArbiter {
    /// The arrival time of the transaction that ends last, and the time at which it ends.
    claimed: Time,
    free: Time,
}

impl PortArbiter {
    /// When a transaction that arrives at `arrival` can start.
    ///
    /// Under a quantum, one initiator books the port far ahead before another has had its turn.
    /// The second must not queue behind that future, so its contention goes uncounted.
    #[inline(always)]
    pub(super) fn start(&self, arrival: Time, cx: &Context) -> Time {
        if self.delays(arrival, cx) { self.free } else { arrival }
    }

    /// Whether that is later than its arrival.
    #[inline(always)]
    pub(super) fn delays(&self, arrival: Time, cx: &Context) -> bool {
        arrival < self.free && (arrival >= self.claimed || cx.quantum() == Duration::ZERO)
    }

    #[inline(always)]
    pub(super) fn hold(&mut self, arrival: Time, until: Time) {
        if until > self.free {
            *self = Self { claimed: arrival, free: until };
        }
    }
}
