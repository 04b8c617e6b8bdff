//! The soft-error rate of the data that waits between firings, under a schedule.

use std::cell::LazyCell;

use super::firings::FiringSlot;

/// Data that shares a memory space, with the least and the most FIT that it can have.
pub(super) struct DataStore {
    pub(super) held: Vec<HeldData>,
    pub(super) least: f64,
    pub(super) most: f64,
}

/// What one firing writes for others.
pub(super) struct HeldData {
    /// Absent for an input, which is there when the iteration starts.
    pub(super) writer: Option<usize>,
    pub(super) readers: Vec<FiringReader>,
    /// While it waits.
    pub(super) fit: f64,
}

pub(super) struct FiringReader {
    /// Absent for an output, which is taken when the iteration ends.
    pub(super) firing: Option<usize>,
    /// Iterations later.
    pub(super) distance: i64,
}

impl DataStore {
    /// Data counts from its writer's start to its last reader's end. `period` is in steps.
    pub(super) fn fit(&self, slots: &[FiringSlot], period: f64) -> f64 {
        let end = LazyCell::new(|| slots.iter().map(|slot| slot.end).max().unwrap_or(0));
        let fits = self.held.iter().map(|held| {
            let written = held.writer.map_or(0, |writer| slots[writer].start);
            let waits = held.readers.iter().map(|reader| {
                let read = reader.firing.map_or_else(|| *end, |firing| slots[firing].end);
                (read - written) as f64 / period + reader.distance as f64
            });
            held.fit * waits.fold(0.0, f64::max)
        });
        fits.sum::<f64>().min(self.most).max(self.least)
    }
}
