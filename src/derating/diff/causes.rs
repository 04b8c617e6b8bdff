//! Splits a change of FIT among its causes.
//!
//! What an object adds to the mission in a mode is a product: the mode's share, the rate for each
//! byte, the mean number of live bytes, and the harm that an upset in one does. Each factor gets
//! its Shapley value: its effect, averaged over every order in which the four might have changed.

use std::array;

use indexmap::IndexMap;
use serde::Serialize;

use super::saved::{SavedFigures, SavedRow};
use super::{Paired, paired, without_rounding};
use crate::units::Fit;

/// These sum to the change.
#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct ChangeCauses {
    pub(crate) shares: Fit,
    pub(crate) ser: Fit,
    pub(crate) live_data: Fit,
    /// Protection and task probabilities.
    pub(crate) harm: Fit,
}

impl ChangeCauses {
    fn add(&mut self, [shares, ser, live_data, harm]: [f64; 4]) {
        self.shares.0 += shares;
        self.ser.0 += ser;
        self.live_data.0 += live_data;
        self.harm.0 += harm;
    }
}

#[derive(Default)]
pub(super) struct ChangeSplit<'a> {
    pub(super) whole: ChangeCauses,
    pub(super) by_mode: IndexMap<&'a str, ChangeCauses>,
    pub(super) by_object: IndexMap<&'a str, ChangeCauses>,
}

pub(super) fn split<'a>(modes: &Paired<'a, SavedFigures>) -> ChangeSplit<'a> {
    let mut split = ChangeSplit::default();
    for (&mode, &[before, after]) in modes {
        let shares = [before, after].map(|one| one.map_or(0.0, |one| one.share));
        // A mode that comes or goes changes by its share alone.
        let objects = [before.or(after), after.or(before)];
        let objects = objects.map(|one| one.map_or(&[][..], |one| &one.objects));
        for (object, rows) in paired(objects, |row| &row.name) {
            let parts = shapley(factors(shares, rows));
            split.whole.add(parts);
            split.by_mode.entry(mode).or_default().add(parts);
            split.by_object.entry(object).or_default().add(parts);
        }
    }
    split
}

/// Each factor before and after. One that has no value on a side is taken not to have changed.
fn factors(shares: [f64; 2], rows: [Option<&SavedRow>; 2]) -> [[f64; 2]; 4] {
    let of = |pick: fn(&SavedRow) -> f64| rows.map(|row| row.map_or(0.0, pick));
    let (raw, bytes, fit) = (of(|row| row.fit.raw), of(|row| row.bytes), of(|row| row.total().0));
    let mut live = of(|row| row.bytes * row.lifetime.live);
    // A decoder raises alarms in dead data too, and then the live bytes explain nothing.
    if (0..2).any(|side| live[side] == 0.0 && fit[side] > 0.0) {
        live = bytes;
    }
    let ser = quotients(raw, bytes);
    [shares, ser, live, quotients(fit, [0, 1].map(|side| ser[side] * live[side]))]
}

fn quotients(above: [f64; 2], below: [f64; 2]) -> [f64; 2] {
    let [before, after] = [0, 1].map(|side| (below[side] > 0.0).then(|| above[side] / below[side]));
    [before.or(after), after.or(before)].map(Option::unwrap_or_default)
}

/// For a product, that is a factor's change times the mean of the others' product along the
/// straight path. This is a cubic, for which Simpson's rule is exact.
fn shapley(factors: [[f64; 2]; 4]) -> [f64; 4] {
    array::from_fn(|index| {
        let others = |t: f64| {
            let rest = factors.iter().enumerate().filter(|&(other, _)| other != index);
            rest.map(|(_, [from, to])| from * (1.0 - t) + to * t).product::<f64>()
        };
        let [from, to] = factors[index];
        without_rounding(to - from, from) * (others(0.0) + 4.0 * others(0.5) + others(1.0)) / 6.0
    })
}
