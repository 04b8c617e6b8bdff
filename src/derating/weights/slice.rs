//! Some bytes with the strikes that get through to them, and the harm that those do.
//!
//! The rate of harm from some bytes is the rate of wrong data in them, times the share of the time
//! for which they are live, times the probability that the upset then does harm. `analyze`, the
//! goals, the FMEDA and `explore` all sum these same products.

use std::iter::zip;
use std::ops::Range;

use super::HarmedRun;
use crate::derating::basis::RecordedRun;
use crate::derating::bound::{Doubt, RisingBound, Withheld};
use crate::derating::outcomes::HarmRates;
use crate::derating::tally::ByteRun;
use crate::units::Ser;

/// Rates for one byte, in FIT.
#[derive(Clone, Copy, Default)]
pub(in crate::derating) struct StrikeWeights {
    /// Wrong data that its readers get, if it has any; and the part of that which is one flipped
    /// bit in an object that is struck alike throughout.
    pub(in crate::derating) wrong: f64,
    pub(super) one_bit: f64,
    /// What the bound adds to `wrong`, for [`Doubt::Spread`] and for [`Doubt::Age`].
    pub(super) spread: f64,
    pub(super) aged: f64,
    /// These two leave out the upsets that are overwritten before the decoder sees them.
    pub(super) detected: f64,
    pub(super) corrected: f64,
    /// What the bound adds to `detected`.
    pub(super) undecided: Withheld,
    /// Reads, narrow writes and full writes of code words.
    pub(in crate::derating) accesses: [f64; 3],
}

/// Some bytes of one stretch.
pub(in crate::derating) struct WeightedSlice<'a> {
    pub(in crate::derating) stretch: &'a ByteRun,
    pub(in crate::derating) offsets: Range<u64>,
    pub(in crate::derating) ser: Ser,
    pub(in crate::derating) weights: StrikeWeights,
}

/// What the strikes on a slice lead to, in FIT.
#[derive(Default)]
pub(in crate::derating) struct SliceRates {
    pub(in crate::derating) harm: HarmRates,
    pub(in crate::derating) detected: f64,
    pub(in crate::derating) corrected: f64,
    /// What the bound adds to the harm, and to the detections if those count.
    pub(in crate::derating) withheld: Withheld,
    /// What it would add beyond that, if only a part of the object had this protection.
    pub(in crate::derating) if_cut: f64,
}

/// What `more` has beyond `less` and rounding.
pub(super) fn excess(more: f64, less: f64) -> f64 {
    if more > less * (1.0 + 1e-12) { more - less } else { 0.0 }
}

impl StrikeWeights {
    fn add(&mut self, other: &Self, weight: f64) {
        let Self { wrong, one_bit, spread, aged, detected, corrected, .. } = self;
        let parts =
            [other.wrong, other.one_bit, other.spread, other.aged, other.detected, other.corrected];
        for (sum, part) in zip([wrong, one_bit, spread, aged, detected, corrected], parts) {
            *sum += part * weight;
        }
        self.undecided.add(&other.undecided, weight);
    }
}

impl WeightedSlice<'_> {
    /// The bytes at `offsets`, which repeat the slices of one row over and over.
    pub(super) fn repeated(row: &[Self], offsets: Range<u64>) -> Self {
        let (size, mut weights) =
            (row.iter().map(Self::size).sum::<f64>(), StrikeWeights::default());
        row.iter().for_each(|slice| weights.add(&slice.weights, slice.size() / size));
        Self { offsets, weights, ..row[0] }
    }

    /// Turns all wrong data that a core reads into a detection: its twin reads the right data, and
    /// the two are taken to differ whether or not the error would have been masked.
    pub(super) fn compare_in_lockstep(&mut self, run: RecordedRun<'_>) {
        let (stretch, weights) = (self.stretch, &mut self.weights);
        let StrikeWeights { wrong, spread, aged, .. } = *weights;
        let share = |time| stretch.share(time, run.length());
        let (live, doubtful) = (share(stretch.live), share(run.doubtful_time(stretch)));
        let doubts = stretch.fates.iter().map(|&(fate, _)| run.tally.fates[fate as usize].at_worst);
        let doubt = { doubts }.find_map(Result::err).unwrap_or(Doubt::Carried);
        let missing = if stretch.fates.is_empty() { 0.0 } else { run.evidence.missing_share };
        let mut alarms = RisingBound::from(wrong * live);
        weights.detected += alarms.value;
        alarms.raise(doubt, wrong * doubtful);
        alarms.raise(Doubt::Spread, (wrong + spread) * doubtful);
        alarms.raise(Doubt::Age, (wrong + spread + aged) * doubtful);
        alarms.raise(
            Doubt::PartOfCycle,
            (wrong + spread + aged) * (doubtful + missing * (1.0 - doubtful)),
        );
        alarms.raise(Doubt::Divergence, (wrong + spread + aged) * run.divergent_share(stretch));
        weights.undecided.add(&alarms.withheld, 1.0);
        (weights.wrong, weights.one_bit, weights.spread, weights.aged) = (0.0, 0.0, 0.0, 0.0);
    }

    fn size(&self) -> f64 {
        (self.offsets.end - self.offsets.start) as f64
    }

    /// Its part of so many of its stretch's bytes.
    pub(in crate::derating) fn part_of(&self, bytes: f64) -> f64 {
        bytes * (self.size() / (self.stretch.offsets.end - self.stretch.offsets.start) as f64)
    }

    /// In FIT, its part of the strikes on so many of its stretch's bytes.
    pub(in crate::derating) fn fit_of_bytes(&self, bytes: f64) -> f64 {
        self.ser.over_bytes(self.part_of(bytes)).0
    }

    pub(in crate::derating) fn rates(&self, harmed: HarmedRun<'_>) -> SliceRates {
        let StrikeWeights { wrong, one_bit, spread, aged, detected, corrected, .. } = self.weights;
        let (bytes, at_most) = (self.part_of(self.stretch.bytes as f64), wrong + spread + aged);
        let (detected, corrected) = (detected * bytes, corrected * bytes);
        let mut rates = SliceRates { detected, corrected, ..SliceRates::default() };
        if harmed.alarms_count {
            rates.withheld.add(&self.weights.undecided, bytes);
        }
        for &(fate, time) in &self.stretch.fates {
            let harm = &harmed.harms[fate as usize];
            let bytes = self.part_of(time as f64 / harmed.run.length());
            let (chance, unmeasured) = (harm.estimate.counted.value, harm.any_error - harm.one_bit);
            rates.harm.add(&harm.estimate, wrong * bytes);
            harm.withheld.iter().for_each(|it| rates.withheld.add(it, at_most * bytes));
            rates.withheld[Doubt::Spread] += chance * spread * bytes;
            rates.withheld[Doubt::Age] += chance * aged * bytes;
            rates.withheld[Doubt::OtherError] += unmeasured * excess(at_most, one_bit) * bytes;
            rates.if_cut += unmeasured * one_bit * bytes;
        }
        rates
    }
}
