//! The weights that a decoder adds: what it detects and corrects, and what piles up before it.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::slice::excess;
use super::{AppliedProtection, HarmedRun, WeightedSlice, overlap};
use crate::derating::basis::RecordedRun;
use crate::derating::bound::{Doubt, RisingBound};
use crate::derating::evidence::LastValue;
use crate::derating::protection::{
    BeyondRecording, ByOrder, DecoderChecks, FlipCause, PileUp, ScrubPolicy, StrikeRate, dot,
};
use crate::derating::tally::{ByteRun, ByteTime};
use crate::exposure::{WordHistory, WordReader};
use crate::spec::platform::{Protection, WritePolicy};
use crate::spec::workload::PowerState;
use crate::units::Ser;

/// A word under a code, and when its decoder sees an upset.
pub(super) struct CodeWord<'a> {
    offsets: Range<u64>,
    stretches: &'a [ByteRun],
    /// By the estimate, and in the bound.
    pub(super) checks: DecoderChecks,
    pub(super) at_worst: DecoderChecks,
    /// Why those two differ.
    doubt: Doubt,
    /// The share of the time that the window lacks, if the word may be in use.
    missing_share: f64,
    /// The offset up to which all words have the same accesses, in every mode.
    pub(super) alike_to: u64,
}

impl<'a> CodeWord<'a> {
    /// The word at the offset `start`. `words` are those of the run, and then of the other modes.
    pub(super) fn new(
        run: RecordedRun<'a>,
        protection: &Protection,
        start: u64,
        stretches: &'a [ByteRun],
        words: &mut [WordReader<'_>],
    ) -> Self {
        let (size, window, length) = (u64::from(protection.word_bytes), run.window(), run.length());
        let ((history, mut alike_to), mut checked_elsewhere) = (words[0].at(start / size), false);
        for (other, end) in words[1..].iter_mut().map(|words| words.at(start / size)) {
            checked_elsewhere |= other.early_check.is_some();
            alike_to = alike_to.min(end);
        }
        // Another mode's narrow write, or its read of a neighbouring byte, is a check too.
        let is_checked_later = checked_elsewhere && !(window.wraps && history.is_written());
        let any = |applies: &dyn Fn(&ByteRun) -> bool| stretches.iter().any(applies);
        let most =
            |share: &dyn Fn(&ByteRun) -> f64| stretches.iter().map(share).fold(0.0, f64::max);
        let objects = &run.basis.workload.objects;
        let retained = any(&|it| run.basis.owner(it).is_some_and(|one| objects[one].retained));
        let beyond = BeyondRecording {
            checked: any(&|it| it.ends_live) || (retained && is_checked_later),
            retained,
            stays: history.loaded,
            live: most(&|it| it.share(it.live, length)),
        };
        let unknown = stretches.iter().find_map(|stretch| match stretch.evidence.last_value {
            LastValue::Unknown(doubt) => Some(doubt),
            _ => None,
        });
        let outlives =
            unknown.is_some() || any(&|it| it.evidence.last_value == LastValue::PassesOn);
        // A line takes its dead words through the decoder too.
        let is_checked_later = is_checked_later || any(&|it| it.may_be_moved);
        let at_worst = BeyondRecording {
            checked: beyond.checked || any(&|it| it.may_end_live) || (outlives && is_checked_later),
            retained: retained || outlives,
            stays: beyond.stays || unknown.is_some(),
            live: most(&|it| it.share(run.doubtful_time(it), length)),
        };
        let (workload, memory) =
            (run.basis.workload, run.basis.zones.zones[stretches[0].zone].memory);
        let is_paused = workload.modes[run.view.mode].power_of(memory) != PowerState::On;
        let scrubbing = ScrubPolicy::new(&protection.scheme, workload.uptime()).paused(is_paused);
        let checks = DecoderChecks::new(&history, window, beyond, scrubbing);
        let is_in_use = any(&|it| !it.fates.is_empty());
        let missing_share = if is_in_use { run.evidence.missing_share } else { 0.0 };
        let missing = (missing_share > 0.0).then_some(Doubt::PartOfCycle);
        let throughout = stretches.iter().find_map(|stretch| stretch.evidence.throughout);
        // What a scrubber finds then depends on whole gaps between accesses, which the run may cut.
        let is_scrubbed_often =
            unknown.is_some() && window.cycle.is_some_and(|cycle| scrubbing.comes_within(cycle));
        let at_worst = match throughout {
            Some(_) => scrubbing.worst_checks(),
            None if is_scrubbed_often => scrubbing.worst_checks(),
            None if at_worst == beyond => checks,
            None => DecoderChecks::new(&history, window, at_worst, scrubbing),
        };
        let word = Self {
            offsets: start..start.saturating_add(size),
            stretches,
            checks,
            at_worst: if missing.is_some() { at_worst.at_oldest(scrubbing) } else { at_worst },
            doubt: throughout.or(unknown).or(missing).unwrap_or(Doubt::Carried),
            missing_share,
            alike_to: alike_to.saturating_mul(size),
        };
        let is_seen = throughout.is_none_or(|doubt| doubt == Doubt::Tag);
        word.in_cache(run, history.checked_clean(window) as f64 / length, is_seen)
    }

    /// Applies what holds in a cache, if the word is in one. It is checked on a clean line for the
    /// share `clean` of the time, which the bound believes if the cache's traffic `is_seen`.
    fn in_cache(self, run: RecordedRun<'_>, clean: f64, is_seen: bool) -> Self {
        let memory = run.basis.zones.zones[self.stretches[0].zone].memory;
        let Some(cache) = run.basis.platform.cache_of(memory) else { return self };
        let held = self.stretches.iter().map(|it| 1.0 - it.share(it.absent, run.length()));
        let held = if memory == cache.tags { 1.0 } else { held.fold(0.0, f64::max) };
        let (clean, at_worst, missing_share) = match cache.write {
            WritePolicy::Back => {
                (clean, if is_seen { clean } else { 0.0 }, self.missing_share * held)
            }
            WritePolicy::Through => (1.0, 1.0, 0.0),
        };
        Self {
            checks: self.checks.in_cache(held, clean),
            at_worst: self.at_worst.in_cache(held, at_worst),
            missing_share,
            ..self
        }
    }

    /// One bit for each of its bytes that lies in a stretch.
    fn mask(&self, stretch: &ByteRun) -> u64 {
        let own = overlap(&stretch.offsets, &self.offsets);
        u64::MAX >> (64 - (own.end - own.start)) << (own.start - self.offsets.start)
    }

    /// A share of the time in the bound, with that which the window lacks.
    pub(super) fn with_missing(&self, share: f64) -> f64 {
        share + self.missing_share * (1.0 - share)
    }
}

/// The bytes of one stretch in a word, and those that are booked before it. All are masks.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct BookedBytes {
    own: u64,
    /// Those of its object, and the part of them that has the same risk at worst.
    earlier: u64,
    alike: u64,
}

/// The pile-up that makes a stretch of a word wrong.
#[derive(Clone, Copy, Default)]
struct WrongShare {
    estimate: ByOrder,
    at_most: ByOrder,
    /// No earlier stretch has the same risk at worst.
    is_first: bool,
}

/// What wrong data in a stretch can come to at any moment of the run.
#[derive(PartialEq)]
struct WorstRisk {
    /// Each set of readers that it may meet, ascending. `None` stands for unknown ones.
    readers: SmallVec<[Option<u32>; 4]>,
    /// The highest probability of harm.
    highest: f64,
}

/// Weighs the code words of one memory under one protection.
pub(super) struct WordWeigher<'a> {
    harmed: HarmedRun<'a>,
    /// Absent with no code, or if only single strikes are asked for.
    pile_up: Option<Arc<PileUp>>,
    shares: FxHashMap<BookedBytes, WrongShare>,
}

impl<'a> WordWeigher<'a> {
    pub(super) fn new(
        harmed: HarmedRun<'a>,
        AppliedProtection { protection, strikes, .. }: AppliedProtection<'_>,
        only: Option<FlipCause>,
    ) -> Self {
        let is_wanted = only.is_none_or(|only| only == FlipCause::PileUp);
        let pile_up = is_wanted.then(|| harmed.run.basis.responses.pile_up(protection, strikes));
        Self { harmed, pile_up: pile_up.flatten(), shares: FxHashMap::default() }
    }

    /// Adds to the weights of a word's slices. `detected` and `corrected` are the FIT of the single
    /// strikes that are booked to the word, and `worst` is the highest rate in its row.
    pub(super) fn add(
        &mut self,
        word: &CodeWord<'_>,
        detected: StrikeRate,
        corrected: f64,
        worst: Ser,
        slices: &mut [WeightedSlice<'_>],
    ) {
        let (shares, size) = (self.share_out(word), (word.offsets.end - word.offsets.start) as f64);
        let (CodeWord { checks, at_worst, .. }, none) = (word, PileUp::default());
        let pile_up = self.pile_up.as_deref().unwrap_or(&none);
        let fit = |rates, factors, ser: Ser| dot(rates, factors) * ser.over_bytes(0.125).0;
        let piled_at_worst = fit(pile_up.detected, at_worst.factors(worst), worst);
        for WeightedSlice { stretch, ser, weights, .. } in slices {
            let piled = fit(pile_up.detected, checks.factors(*ser), *ser);
            let mut alarms = RisingBound::from((detected.estimate + piled) * checks.reported());
            weights.detected = alarms.value / size;
            let cured = (detected.estimate + piled) * checks.cured;
            weights.corrected = (corrected * checks.seen + cured) / size;
            alarms.raise(Doubt::Spread, (detected.at_most + piled) * checks.reported());
            let older = fit(pile_up.detected, at_worst.factors(*ser), *ser);
            alarms.raise(word.doubt, (detected.at_most + older) * at_worst.reported());
            let rate = detected.at_most + piled_at_worst;
            alarms.raise(Doubt::Age, rate * at_worst.reported());
            alarms.raise(Doubt::PartOfCycle, rate * word.with_missing(at_worst.reported()));
            weights.undecided.add(&alarms.withheld, 1.0 / size);

            let place =
                word.stretches.partition_point(|it| it.offsets.end <= stretch.offsets.start);
            let (own, share) = (overlap(&stretch.offsets, &word.offsets), shares[place]);
            let factors = at_worst.factors_at_most(worst, self.evenness(stretch));
            let mut at_most = fit(share.at_most, factors, worst);
            if !self.harmed.alarms_count && share.is_first {
                // A further strike before the check may hide what would have been detected.
                at_most += piled_at_worst * pile_up.struck * factors[1] * 2.0;
            }
            let (wrong, bytes) =
                (fit(share.estimate, checks.factors(*ser), *ser), own.end - own.start);
            weights.wrong += wrong / bytes as f64;
            weights.aged = excess(at_most, wrong) / bytes as f64;
        }
    }

    /// A stretch's mean probability of harm over the run, as a share of its highest.
    fn evenness(&self, stretch: &ByteRun) -> f64 {
        let shares = stretch.fates.iter().map(|&(fate, time)| {
            self.harmed.harms[fate as usize].any_error
                * stretch.share(time, self.harmed.run.length())
        });
        shares.sum::<f64>() / self.worst_risk(stretch).highest.max(f64::MIN_POSITIVE)
    }

    fn worst_risk(&self, stretch: &ByteRun) -> WorstRisk {
        let mut risk = WorstRisk { readers: SmallVec::new(), highest: 0.0 };
        for &(fate, _) in &stretch.fates {
            let class = self.harmed.run.tally.fates[fate as usize].at_worst;
            risk.readers.extend(class.transpose().map(|it| it.ok().map(|it| it.readers.0)));
            risk.highest = risk.highest.max(self.harmed.harms[fate as usize].any_error);
        }
        risk.readers.sort_unstable();
        risk.readers.dedup();
        risk
    }

    /// Wrong data in several bytes of one object is one upset, which the longest-lived of them
    /// gets. For the bound they all do, unless their risks are the same.
    fn share_out(&mut self, word: &CodeWord<'_>) -> SmallVec<[WrongShare; 4]> {
        let (run, stretches) = (self.harmed.run, word.stretches);
        let mut by_stretch: SmallVec<_> = smallvec::smallvec![Default::default(); stretches.len()];
        let Some(pile_up) = &self.pile_up else { return by_stretch };
        let mut order: SmallVec<[usize; 4]> = (0..stretches.len()).collect();
        order.sort_by_key(|&index| {
            let stretch = &stretches[index];
            (run.basis.owner(stretch), Reverse(stretch.live / ByteTime::from(stretch.bytes.max(1))))
        });
        let mut booked: SmallVec<[(Option<usize>, WorstRisk, u64); 4]> = SmallVec::new();
        for index in order {
            let stretch = &stretches[index];
            let (object, risk) = (run.basis.owner(stretch), self.worst_risk(stretch));
            let mut bytes = BookedBytes { own: word.mask(stretch), earlier: 0, alike: 0 };
            for (_, known, mask) in booked.iter().filter(|(owner, ..)| *owner == object) {
                bytes.earlier |= mask;
                bytes.alike |= if *known == risk { *mask } else { 0 };
            }
            booked.push((object, risk, bytes.own));
            by_stretch[index] = *self.shares.entry(bytes).or_insert_with(|| WrongShare {
                estimate: pile_up.reaching(bytes.own, bytes.earlier),
                at_most: pile_up.reaching(bytes.own, bytes.alike),
                is_first: bytes.alike == 0,
            });
        }
        by_stretch
    }
}

/// For one of some bytes: its share of the reads, narrow writes and full writes of its code word.
pub(super) fn accesses(words: &mut WordReader<'_>, offsets: &Range<u64>) -> [f64; 3] {
    let (size, mut offset, mut sums) = (u64::from(words.word_bytes), offsets.start, [0.0; 3]);
    while offset < offsets.end {
        let (WordHistory { reads, narrow_writes, full_writes, .. }, alike_to) =
            words.at(offset / size);
        let end = alike_to.saturating_mul(size).min(offsets.end);
        let share = (end - offset) as f64 / (offsets.end - offsets.start) as f64 / size as f64;
        let counts = [reads, narrow_writes, full_writes];
        sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count as f64 * share);
        offset = end;
    }
    sums
}
