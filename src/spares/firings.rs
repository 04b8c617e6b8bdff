//! When and where each firing of an iteration runs. A firing is never interrupted.

use std::sync::Arc;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct FiringSlot {
    pub(super) kind: usize,
    /// Among those of its kind.
    pub(super) unit: usize,
    pub(super) start: i64,
    pub(super) end: i64,
}

#[derive(Clone, Debug)]
pub(super) struct FiringSchedule {
    /// By firing. Several sets of units may share one schedule.
    pub(super) slots: Arc<[FiringSlot]>,
    /// The latency or the period that it reaches, in steps.
    pub(super) length: i64,
    /// No schedule is shorter.
    pub(super) bound: i64,
}

/// Steps of search that are left.
pub(super) struct SearchSteps(pub(super) u64);

impl SearchSteps {
    /// False once there are none.
    pub(super) fn spend(&mut self, steps: usize) -> bool {
        self.0 = self.0.saturating_sub(steps as u64);
        self.0 > 0
    }
}
