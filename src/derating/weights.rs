//! Applies a protection to the bytes of a run, and finds what share of their strikes gets through.
//!
//! Every figure here is a *weight*: a multiple of the bytes' own raw rate. With no protection,
//! wrong data has the weight 1. With a code, the weight depends on the code word: on what its
//! decoder makes of each pattern of flips, and on how long upsets pile up between its checks.
//! Neighbouring words with the same history are weighed once.

use std::ops::Range;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::basis::RecordedRun;
use super::protection::{
    BeyondRecording, ByOrder, CodeResponse, DecoderChecks, DecoderShares, FlipCause, ScrubPolicy,
    spread_over_bytes,
};
use super::tally::{ByteRun, UncertainTime};
use crate::error::{Error, Result};
use crate::exposure::{WordHistories, WordHistory};
use crate::spec::platform::{Mechanism, Memory, Protection, Strikes};
use crate::spec::workload::name_at;
use crate::units::Ser;

/// A protection, and the memory that it works in.
#[derive(Clone, Copy)]
pub(crate) struct AppliedProtection<'a> {
    pub(crate) protection: &'a Protection,
    pub(crate) strikes: &'a Strikes,
    /// In place of the platform's rates: for data that is tried in another memory.
    pub(crate) ser: Option<Ser>,
}

impl<'a> AppliedProtection<'a> {
    /// With the memory's own strikes and rates.
    pub(crate) fn in_memory(protection: &'a Protection, memory: &'a Memory) -> Self {
        Self { protection, strikes: &memory.strikes, ser: None }
    }
}

/// A strike may reach several bytes or words. The best estimate counts it `once`, and the bound
/// counts `each` of them by itself.
#[derive(Clone, Copy, Default)]
pub(super) struct StrikeWeight {
    pub(super) once: f64,
    pub(super) each: f64,
}

impl StrikeWeight {
    /// What the bound adds, beyond rounding.
    pub(super) fn excess(self) -> f64 {
        if self.each > self.once * (1.0 + 1e-12) { self.each - self.once } else { 0.0 }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct StrikeWeights {
    /// Upsets that the bytes' readers get, if it has any.
    pub(super) wrong: StrikeWeight,
    /// These two leave out the upsets that are overwritten before the decoder sees them.
    pub(super) detected: StrikeWeight,
    pub(super) corrected: f64,
    /// What the bound adds for each kind of doubtful time.
    pub(super) doubt_wrong: UncertainTime,
    pub(super) doubt_detected: UncertainTime,
    /// Reads, narrow writes and full writes of code words, for each byte.
    pub(super) accesses: [f64; 3],
}

/// Some bytes of one stretch.
pub(super) struct WeightedSlice<'a> {
    pub(super) stretch: &'a ByteRun,
    pub(super) offsets: Range<u64>,
    pub(super) ser: Ser,
    pub(super) weights: StrikeWeights,
}

impl WeightedSlice<'_> {
    /// In FIT, its part of the strikes on so many of its stretch's bytes.
    pub(super) fn fit_of_bytes(&self, bytes: f64) -> f64 {
        let size = |offsets: &Range<u64>| (offsets.end - offsets.start) as f64;
        self.ser.over_bytes(bytes * (size(&self.offsets) / size(&self.stretch.offsets))).0
    }

    pub(super) fn raw(&self) -> f64 {
        self.fit_of_bytes(self.stretch.bytes as f64)
    }
}

/// For each stretch in a word: a mask of its bytes, and whether it is the first of its object.
type WordLayout = SmallVec<[(u64, bool); 4]>;

/// One memory in one run, under one protection.
pub(super) struct ProtectedMemory<'a> {
    run: RecordedRun<'a>,
    memory: usize,
    applied: AppliedProtection<'a>,
    only: Option<FlipCause>,
    /// For each entry of a layout, the wrong data that it gets: once, and each.
    shares: FxHashMap<WordLayout, Vec<[ByOrder; 2]>>,
}

pub(super) fn dot(rates: ByOrder, factors: ByOrder) -> f64 {
    rates.iter().zip(factors).map(|(rate, factor)| rate * factor).sum()
}

/// The wrong data that reaches `bytes` and none of `taken`.
fn reaching(outcomes: &DecoderShares, bytes: u64, taken: u64) -> ByOrder {
    let hits = outcomes.wrong.iter().filter(|&(wrong, _)| wrong & bytes != 0 && wrong & taken == 0);
    hits.fold(ByOrder::default(), |sum, (_, rates)| std::array::from_fn(|i| sum[i] + rates[i]))
}

fn overlap(one: &Range<u64>, other: &Range<u64>) -> Range<u64> {
    one.start.max(other.start)..one.end.min(other.end)
}

impl<'a> ProtectedMemory<'a> {
    pub(super) fn new(
        run: RecordedRun<'a>,
        memory: usize,
        applied: AppliedProtection<'a>,
        only: Option<FlipCause>,
    ) -> Self {
        Self { run, memory, applied, only, shares: FxHashMap::default() }
    }

    /// Visits all the bytes of each of `pieces`, with its index.
    pub(super) fn slices(
        mut self,
        pieces: &[Range<u64>],
        mut visit: impl FnMut(usize, WeightedSlice<'a>),
    ) -> Result<()> {
        let AppliedProtection { protection, strikes, .. } = self.applied;
        let Some(response) = self.run.basis.responses.of(protection, strikes, self.only) else {
            return self.uncoded(pieces, visit);
        };
        let (own, others) = self.words()?;
        let size = u64::from(protection.word_bytes);
        for (index, piece) in pieces.iter().enumerate() {
            let mut offset = piece.start;
            while offset < piece.end {
                let number = offset / size;
                let (history, mut alike_to) = own.at(number);
                let mut checked_elsewhere = false;
                for (other, end) in others.iter().map(|words| words.at(number)) {
                    checked_elsewhere |= other.early_check.is_some();
                    alike_to = alike_to.min(end);
                }
                let word = number * size..(number * size).saturating_add(size);
                let stretches = self.stretches(&word);
                let alike_to = alike_to.min(stretches[0].offsets.end / size).saturating_mul(size);
                let alike = offset..alike_to.max(word.end).min(piece.end);
                let weights = self.word(&response, &word, &history, stretches, checked_elsewhere);
                for (stretch, weights) in stretches.iter().zip(weights) {
                    let offsets = overlap(&stretch.offsets, &alike);
                    if !offsets.is_empty() {
                        let ser = self.ser(stretch);
                        visit(index, WeightedSlice { stretch, offsets, ser, weights });
                    }
                }
                offset = alike.end;
            }
        }
        Ok(())
    }

    fn stretches(&self, offsets: &Range<u64>) -> &'a [ByteRun] {
        self.run.tally.overlapping(self.memory, offsets)
    }

    fn ser(&self, stretch: &ByteRun) -> Ser {
        self.applied.ser.unwrap_or(self.run.basis.zones.zones[stretch.zone].ser)
    }

    /// The code words of this run, and of the other modes.
    fn words(&self) -> Result<(&'a WordHistories, Vec<&'a WordHistories>)> {
        let (views, size) = (&self.run.basis.views, self.applied.protection.word_bytes);
        let missing = || {
            let memory = name_at(&self.run.basis.platform.memories, self.memory);
            Error::new(format!("the ledger has no {}-bit code words for `{memory}`", 8 * size))
                .fix("declare a scheme with that `word_bits` in the platform, and record again")
        };
        let own = self.run.view;
        let others = views.iter().filter(|view| view.is_main() && view.mode != own.mode);
        let others = others.map(|view| view.recording.words(self.memory, size));
        own.recording.words(self.memory, size).zip(others.collect()).ok_or_else(missing)
    }

    /// With no code, bytes have nothing to do with their neighbours.
    fn uncoded(
        &self,
        pieces: &[Range<u64>],
        mut visit: impl FnMut(usize, WeightedSlice<'a>),
    ) -> Result<()> {
        let AppliedProtection { protection, strikes, .. } = self.applied;
        let length = self.run.length();
        let once = FlipCause::share(self.only, strikes);
        let each = match strikes.are_single() || !protection.is_none() {
            true => once,
            false => spread_over_bytes(strikes, protection.word_bytes, self.only),
        };
        let scale = self.run.basis.platform.memories[self.memory].rate.scale;
        let counted = if protection.is_none() { None } else { Some(self.words()?.0) };
        for (index, piece) in pieces.iter().enumerate() {
            for stretch in self.stretches(piece) {
                let (ser, offsets) = (self.ser(stretch), overlap(&stretch.offsets, piece));
                let passes = match protection.scheme.mechanism {
                    Mechanism::Datasheet { residual, .. } if ser != Ser::ZERO => {
                        residual * scale / ser
                    }
                    _ => 1.0,
                };
                let weights = StrikeWeights {
                    wrong: StrikeWeight { once: once * passes, each: each * passes },
                    corrected: once * (1.0 - passes).max(0.0) * stretch.live_share(length),
                    doubt_wrong: stretch.doubts(length).map(|share| share * each * passes),
                    accesses: counted.map(|words| accesses(words, &offsets)).unwrap_or_default(),
                    ..StrikeWeights::default()
                };
                visit(index, WeightedSlice { stretch, offsets, ser, weights });
            }
        }
        Ok(())
    }

    /// The weights of each stretch in one word.
    fn word(
        &mut self,
        response: &CodeResponse,
        word: &Range<u64>,
        history: &WordHistory,
        stretches: &[ByteRun],
        checked_elsewhere: bool,
    ) -> SmallVec<[StrikeWeights; 4]> {
        let (basis, length) = (self.run.basis, self.run.length());
        let objects = stretches.iter().filter_map(|stretch| basis.owner(stretch));
        let objects = objects.map(|object| &basis.workload.objects[object]);
        let retained = objects.clone().any(|object| object.retained);
        let reloaded = objects.clone().map(|one| one.reloaded).reduce(|a, b| a && b);
        let window = self.run.window();
        let stays = !(window.wraps && history.is_written());
        let beyond = BeyondRecording {
            checked: stretches.iter().any(|stretch| stretch.ends_live)
                || (retained && checked_elsewhere && stays),
            retained,
            live: stretches.iter().map(|stretch| stretch.live_share(length)).fold(0.0, f64::max),
        };
        let scrubbing = ScrubPolicy::new(&self.applied.protection.scheme, basis.workload.uptime());
        let checks = DecoderChecks::new(history, window, beyond, scrubbing);
        let carried = checked_elsewhere && reloaded != Some(true);
        let doubts = word_doubts(stretches, length, &checks, carried);

        let bits = 8.0 * (word.end - word.start) as f64;
        let shares = self.share_out(response, word, stretches);
        let weights = stretches.iter().zip(shares).map(|(stretch, [once, each])| {
            let (ser, own) = (self.ser(stretch), overlap(&stretch.offsets, word));
            let (factors, worst) = (checks.factors(ser), scrubbing.worst_factors(ser));
            let own_bits = 8.0 * (own.end - own.start) as f64;
            let seen = |of: &DecoderShares| dot(of.detected, factors) * checks.seen / bits;
            let detected = StrikeWeight { once: seen(&response.once), each: seen(&response.each) };
            let at_most = checks.factors_at_most(ser, stretch.live_share(length));
            let [once, most] = [dot(once, factors), dot(each, at_most)].map(|sum| sum / own_bits);
            let [all_wrong, all_detected] = [each, response.each.detected].map(|it| dot(it, worst));
            StrikeWeights {
                wrong: StrikeWeight { once, each: most },
                detected,
                corrected: response.once.corrected * checks.seen / bits,
                doubt_wrong: stretch.doubts(length).map(|share| share * all_wrong / own_bits),
                doubt_detected: doubts.map(|share| share * all_detected / bits),
                accesses: counts(history).map(|count| count * 8.0 / bits),
            }
        });
        weights.collect()
    }

    /// Wrong data in several bytes of one object is one upset, which the longest-lived of them
    /// gets. For the bound, they all do.
    fn share_out(
        &mut self,
        response: &CodeResponse,
        word: &Range<u64>,
        stretches: &[ByteRun],
    ) -> SmallVec<[[ByOrder; 2]; 4]> {
        let length = self.run.length();
        let mut order: SmallVec<[usize; 4]> = (0..stretches.len()).collect();
        order.sort_by(|&one, &other| {
            let (one, other) = (&stretches[one], &stretches[other]);
            let longer = other.live_share(length).total_cmp(&one.live_share(length));
            self.run.basis.owner(one).cmp(&self.run.basis.owner(other)).then(longer)
        });
        let layout = order.iter().enumerate().map(|(place, &index)| {
            let own = overlap(&stretches[index].offsets, word);
            let bytes = u64::MAX >> (64 - (own.end - own.start)) << (own.start - word.start);
            let owner = |place: usize| self.run.basis.owner(&stretches[order[place]]);
            (bytes, place == 0 || owner(place - 1) != owner(place))
        });
        let shares = self.shares.entry(layout.collect()).or_insert_with_key(|layout| {
            let mut taken = 0;
            let shares = layout.iter().map(|&(bytes, first)| {
                let before = if first { 0 } else { taken };
                taken = before | bytes;
                [reaching(&response.once, bytes, before), reaching(&response.each, bytes, 0)]
            });
            shares.collect()
        });
        let mut by_stretch: SmallVec<_> = smallvec::smallvec![Default::default(); order.len()];
        order.iter().zip(shares).for_each(|(&index, share)| by_stretch[index] = *share);
        by_stretch
    }
}

/// A word is in doubt while any of its bytes is. Another mode's narrow write, or its read of a
/// neighbouring byte, also checks what this one has `carried` over.
fn word_doubts(
    stretches: &[ByteRun],
    length: f64,
    checks: &DecoderChecks,
    carried: bool,
) -> UncertainTime {
    let mut room = 1.0 - checks.seen;
    std::array::from_fn(|kind| {
        let least = if kind == 2 && carried { checks.left } else { 0.0 };
        let shares = stretches.iter().map(|stretch| stretch.doubts(length)[kind]);
        let share = shares.fold(least, f64::max).min(room);
        room -= share;
        share
    })
}

fn counts(word: &WordHistory) -> [f64; 3] {
    [word.reads, word.narrow_writes, word.full_writes].map(|count| count as f64)
}

/// The mean of [`StrikeWeights::accesses`] over some bytes.
fn accesses(words: &WordHistories, offsets: &Range<u64>) -> [f64; 3] {
    let (size, mut offset, mut sums) = (u64::from(words.word_bytes), offsets.start, [0.0; 3]);
    while offset < offsets.end {
        let (history, alike_to) = words.at(offset / size);
        let end = alike_to.saturating_mul(size).min(offsets.end);
        let share = (end - offset) as f64 / (offsets.end - offsets.start) as f64 / size as f64;
        sums.iter_mut().zip(counts(&history)).for_each(|(sum, count)| *sum += count * share);
        offset = end;
    }
    sums
}
