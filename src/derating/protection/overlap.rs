//! Counts a strike once, however many bytes and words it harms.
//!
//! The words that detect a strike come first, and then the bytes that it makes wrong. Each is
//! booked only the harm that those before it leave over, at each moment of the run. Its *overlap
//! factor* is that harm as a share of what it would do alone.
//!
//! The estimate takes the larger of two risks where one includes the other. For others it asks how
//! far they share their trials, and else treats them as independent. The bound adds them up to 1,
//! which holds however they are related. It merges only bytes that give the very same trials.

use std::iter::zip;

use smallvec::{SmallVec, smallvec};

use super::strikes::{RowEffects, RowRates, StrikeEffect, StrikeRate};
use crate::derating::tally::UpsetClass;
use crate::trace::TaskId;

/// The least risk of a live byte, so that a strike counts as read once even if it is masked.
pub(crate) const MASKED: f64 = 1e-100;

/// The probability that wrong data in a byte does harm.
#[derive(Clone, Copy, Default)]
pub(crate) struct ByteRisk<'a> {
    pub(in crate::derating) estimate: f64,
    pub(in crate::derating) at_most: f64,
    pub(in crate::derating) object: Option<usize>,
    /// Its readers and its class by the estimate, and its class in the bound. A mean over time has
    /// none of them.
    pub(in crate::derating) readers: &'a [TaskId],
    pub(in crate::derating) likeliest: Option<UpsetClass>,
    pub(in crate::derating) class: Option<UpsetClass>,
}

/// The probability that a decoder sees an upset in a word.
#[derive(Clone, Copy, Default)]
pub(crate) struct WordRisk {
    pub(crate) estimate: f64,
    pub(crate) at_most: f64,
    /// What the bound adds for a scrubber, which may come at any of the moments.
    pub(crate) scrubbed: f64,
}

/// A row during a share of the run.
pub(crate) struct RowMoment<'a> {
    pub(crate) share: f64,
    pub(crate) bytes: SmallVec<[ByteRisk<'a>; 8]>,
    pub(crate) words: SmallVec<[WordRisk; 2]>,
}

pub(crate) struct RowRisks<'a> {
    pub(crate) moments: Vec<RowMoment<'a>>,
    /// Whether a detection is harm. If not, it is no reason for the bound to pass over wrong data.
    pub(crate) alarms_count: bool,
    /// Whether the whole row is certain to have this protection. If not, the bound takes no credit
    /// for any overlap.
    pub(crate) is_settled: bool,
}

/// Sums over the moments, of the harm that one word or byte does alone and of what it is booked.
#[derive(Clone, Copy, Default)]
struct Booking {
    alone: f64,
    booked: f64,
}

impl Booking {
    fn add(&mut self, share: f64, alone: f64, booked: f64) {
        self.alone += share * alone;
        self.booked += share * booked;
    }

    fn factor(self) -> f64 {
        if self.alone > 0.0 { self.booked / self.alone } else { 0.0 }
    }
}

type Bookings = SmallVec<[Booking; 4]>;

/// For the last of some classes, the share of its harm that is left if the others have done none.
type ShareLeft<'a> = &'a dyn Fn(&[UpsetClass]) -> Option<f64>;

impl ByteRisk<'_> {
    /// Whether the trials of one of the two bytes are among those of the other.
    fn is_nested_with(&self, other: &Self) -> bool {
        let within = |few: &[TaskId], all: &[TaskId]| few.iter().all(|task| all.contains(task));
        self.object == other.object
            && (within(self.readers, other.readers) || within(other.readers, self.readers))
    }

    /// The probability that it does harm, given that the `earlier` bytes have done none.
    fn after<'a>(
        &'a self,
        earlier: impl Iterator<Item = &'a Self> + Clone,
        left: ShareLeft<'_>,
    ) -> f64 {
        let is_uncertain = MASKED < self.estimate && self.estimate < 1.0;
        let risky = earlier.clone().filter(|it| it.estimate > MASKED);
        let joint = || {
            let classes = risky.clone().chain([self]).map(|it| it.likeliest);
            left(&classes.collect::<Option<SmallVec<[UpsetClass; 4]>>>()?)
        };
        let is_mixed = is_uncertain && risky.clone().any(|it| !it.is_nested_with(self));
        if let Some(share) = is_mixed.then(joint).flatten() {
            return self.estimate * share;
        }
        let nested = earlier.filter(|it| it.is_nested_with(self));
        let known = nested.map(|it| it.estimate).fold(0.0, f64::max);
        if self.estimate > known { (self.estimate - known) / (1.0 - known) } else { 0.0 }
    }
}

impl RowRisks<'_> {
    /// For each of some words and then of some bytes, by the estimate.
    fn estimate(&self, words: &[usize], bytes: &[usize], share_left: ShareLeft<'_>) -> Bookings {
        let mut bookings: Bookings = smallvec![Booking::default(); words.len() + bytes.len()];
        let (of_words, of_bytes) = bookings.split_at_mut(words.len());
        for moment in &self.moments {
            let mut seen = 0.0f64;
            for (booking, &word) in zip(&mut *of_words, words) {
                let own = moment.words[word].estimate;
                booking.add(moment.share, own, (own - seen).max(0.0));
                seen = seen.max(own);
            }
            let mut left = 1.0 - seen;
            for (index, (booking, &byte)) in zip(&mut *of_bytes, bytes).enumerate() {
                let own = &moment.bytes[byte];
                let earlier = bytes[..index].iter().map(|&byte| &moment.bytes[byte]);
                let more = if left > 0.0 { own.after(earlier, share_left) } else { 0.0 };
                booking.add(moment.share, own.estimate, left * more);
                left -= left * more;
            }
        }
        bookings
    }

    /// The same for the bound.
    fn at_most(&self, words: &[usize], bytes: &[usize]) -> Bookings {
        let mut bookings: Bookings = smallvec![Booking::default(); words.len() + bytes.len()];
        let (of_words, of_bytes) = bookings.split_at_mut(words.len());
        for moment in &self.moments {
            let mut left = 1.0f64;
            for (booking, &word) in zip(&mut *of_words, words) {
                let WordRisk { at_most, scrubbed, .. } = moment.words[word];
                booking.add(moment.share, at_most + scrubbed, at_most.min(left) + scrubbed);
                left -= at_most.min(left);
            }
            left = if self.alarms_count { left } else { 1.0 };
            for (index, (booking, &byte)) in zip(&mut *of_bytes, bytes).enumerate() {
                let own = &moment.bytes[byte];
                let earlier = bytes[..index].iter().map(|&byte| &moment.bytes[byte]);
                let same = earlier.filter(|it| it.class.is_some() && it.class == own.class);
                let known = same.map(|it| it.at_most).fold(0.0, f64::max);
                let more = (own.at_most - known).clamp(0.0, left);
                booking.add(moment.share, own.at_most, more);
                left -= more;
            }
        }
        bookings
    }

    /// The rates of a row whose strikes have these effects.
    pub(in crate::derating) fn rates(
        &self,
        effects: &RowEffects,
        share_left: ShareLeft<'_>,
    ) -> RowRates {
        let mut rates = effects.alone.clone();
        for (StrikeEffect { detected, wrong, corrected, .. }, fit) in &effects.joint {
            for (&word, booking) in zip(corrected, self.estimate(corrected, &[], share_left)) {
                rates.corrected[word] += fit * booking.factor();
            }
            let mut bookings =
                zip(self.estimate(detected, wrong, share_left), self.at_most(detected, wrong));
            let mut book = |rate: &mut StrikeRate| {
                let (estimate, at_most) = bookings.next().expect("each has a booking");
                let is_known = self.is_settled && at_most.alone > 0.0;
                rate.estimate += fit * estimate.factor();
                rate.at_most += fit * if is_known { at_most.factor() } else { 1.0 };
            };
            detected.iter().for_each(|&word| book(&mut rates.detected[word]));
            wrong.iter().for_each(|&byte| book(&mut rates.wrong[byte]));
        }
        rates
    }
}
