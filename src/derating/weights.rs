//! Applies a protection to the bytes of a run, and finds the rates of the strikes that get through.
//!
//! The memory is taken row by row. A row's strikes are booked to its bytes and words, by what the
//! decoders make of them. `word` then adds when each decoder looks, and how upsets pile up in
//! between. Neighbouring rows with the same history are weighed once.

mod joint;
mod risks;
mod slice;
mod word;

use std::iter::zip;
use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use self::joint::JointHarm;
pub(super) use self::slice::{SliceRates, StrikeWeights, WeightedSlice};
use self::word::{CodeWord, WordWeigher};
use super::basis::RecordedRun;
use super::flow::ErrorFlow;
use super::outcomes::FateHarm;
use super::protection::{FlipCause, RowEffects, RowLayout, RowRates};
use super::tally::ByteRun;
use crate::error::{Error, Result};
use crate::exposure::{RowShape, WordReader};
use crate::packed::overlapping;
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
    /// The memory, if the protection of all its other bytes is settled too.
    pub(crate) design: Option<&'a Memory>,
}

impl<'a> AppliedProtection<'a> {
    /// One that is tried on parts of a memory, whose other parts may get any other.
    pub(crate) fn tried(protection: &'a Protection, memory: &'a Memory) -> Self {
        Self { protection, strikes: &memory.strikes, ser: None, design: None }
    }

    /// One that a memory really has in some of its regions.
    pub(crate) fn in_memory(protection: &'a Protection, memory: &'a Memory) -> Self {
        Self { design: Some(memory), ..Self::tried(protection, memory) }
    }
}

/// A run, and what upsets lead to in it.
#[derive(Clone, Copy)]
pub(super) struct HarmedRun<'a> {
    pub(super) run: RecordedRun<'a>,
    pub(super) flow: &'a ErrorFlow<'a>,
    /// By fate.
    pub(super) harms: &'a [FateHarm],
    /// Whether a detection is harm.
    pub(super) alarms_count: bool,
}

/// One memory in one run, under one protection.
pub(super) struct ProtectedMemory<'a> {
    harmed: HarmedRun<'a>,
    memory: usize,
    applied: AppliedProtection<'a>,
    only: Option<FlipCause>,
    shape: RowShape,
    /// Those of the design, if there is one.
    regions: Vec<(Range<u64>, &'a Protection)>,
    /// The last row's, which the next one mostly shares.
    effects: Option<(RowLayout<'a>, Arc<RowEffects>)>,
    weigher: WordWeigher<'a>,
    joint: JointHarm<'a>,
}

/// One row, as far as it is needed to weigh its bytes.
struct MemoryRow<'a> {
    offsets: Range<u64>,
    stretches: &'a [ByteRun],
    /// Absent for a word that has no code.
    words: SmallVec<[Option<CodeWord<'a>>; 2]>,
    /// The offset up to which all rows are like this one.
    alike_to: u64,
}

/// The code words of this run, and then those of the other modes.
type AllWords<'a> = Vec<WordReader<'a>>;

fn overlap(one: &Range<u64>, other: &Range<u64>) -> Range<u64> {
    one.start.max(other.start)..one.end.min(other.end)
}

impl<'a> ProtectedMemory<'a> {
    pub(super) fn new(
        harmed: HarmedRun<'a>,
        memory: usize,
        applied: AppliedProtection<'a>,
        only: Option<FlipCause>,
    ) -> Self {
        let AppliedProtection { protection, strikes, design, .. } = applied;
        // A strike on one cell has nothing to do with other words, or with no code other bytes.
        let shape = match (strikes.are_single(), protection.word_bytes as usize) {
            (true, _) if protection.code.is_none() => RowShape { words: 1, word_bytes: 1 },
            (true, word_bytes) => RowShape { words: 1, word_bytes },
            (false, word_bytes) => RowShape { words: strikes.interleave as usize, word_bytes },
        };
        let regions = design.map(Memory::regions).unwrap_or_default();
        let (weigher, joint) =
            (WordWeigher::new(harmed, applied, only), JointHarm::new(harmed.run, harmed.flow));
        Self { harmed, memory, applied, only, shape, regions, effects: None, weigher, joint }
    }

    /// Visits all the bytes of each of `pieces`, with its index.
    pub(super) fn slices(
        mut self,
        pieces: &[Range<u64>],
        mut visit: impl FnMut(usize, WeightedSlice<'_>),
    ) -> Result<()> {
        self.harmed.run.basis.monitor.check()?;
        let size = self.shape.bytes() as u64;
        let is_alike = |it: &Protection| it.word_bytes == self.applied.protection.word_bytes;
        let has_coded_neighbours = self.shape.words > 1
            && self.regions.iter().any(|it| is_alike(it.1) && it.1.code.is_some());
        let needs_words = !self.applied.protection.is_none() || has_coded_neighbours;
        let mut words = if needs_words { self.words()? } else { Vec::new() };
        let mut stretches = self.harmed.run.tally.stretches[self.memory].reader();
        for (index, piece) in pieces.iter().enumerate() {
            let mut offset = piece.start;
            while offset < piece.end {
                let start = offset - offset % size;
                let offsets = start..start.saturating_add(size);
                let is_whole = piece.start <= offsets.start && offsets.end <= piece.end;
                let stretches = stretches.overlapping(&offsets);
                let (mut row, effects) = self.row(offsets, stretches, &mut words);
                let rates = match effects.has_joint() {
                    true => &self
                        .risks(&mut row, is_whole)
                        .rates(&effects, &|it| self.joint.share_left(it)),
                    false => &effects.alone,
                };
                let alike_to = row.alike_to.min(piece.end) / size * size;
                let mut slices = self.weigh(&row, rates, piece);
                if is_whole && alike_to > row.offsets.end {
                    slices =
                        [WeightedSlice::repeated(&slices, start..alike_to)].into_iter().collect();
                }
                offset = slices.last().map_or(row.offsets.end, |last| last.offsets.end);
                for mut slice in slices {
                    if !self.applied.protection.is_none() {
                        slice.weights.accesses = word::accesses(&mut words[0], &slice.offsets);
                    }
                    if self.harmed.run.basis.platform.memories[self.memory].is_in_lockstep {
                        slice.compare_in_lockstep(self.harmed.run);
                    }
                    visit(index, slice);
                }
            }
        }
        Ok(())
    }

    fn ser(&self, stretch: &ByteRun) -> Ser {
        self.applied.ser.unwrap_or(self.harmed.run.ser(stretch))
    }

    /// The rate of strikes on a stretch that matter. A datasheet gives those that get through.
    fn struck(&self, stretch: &ByteRun, protection: &Protection) -> Ser {
        match (protection.scheme.mechanism.clone(), self.ser(stretch)) {
            (Mechanism::Datasheet { residual, .. }, ser) if ser != Ser::ZERO => {
                let RecordedRun { basis, power, .. } = self.harmed.run;
                residual
                    * basis.platform.memories[self.memory].rate.scale
                    * power.factor(stretch.zone)
            }
            (_, ser) => ser,
        }
    }

    fn region(&self, offset: u64) -> Option<&(Range<u64>, &'a Protection)> {
        self.regions.get(self.regions.partition_point(|(offsets, _)| offsets.end <= offset))
    }

    /// The protection of a byte, unless its words have another size and so lie in other rows.
    fn protection_at(&self, offset: u64) -> Option<&'a Protection> {
        let own = self.applied.protection;
        let protection = self.region(offset).map_or(own, |&(_, protection)| protection);
        (protection.word_bytes == own.word_bytes).then_some(protection)
    }

    fn words(&self) -> Result<AllWords<'a>> {
        let (RecordedRun { basis, view, .. }, size) =
            (self.harmed.run, self.applied.protection.word_bytes);
        let missing = || {
            let memory = name_at(&basis.platform.memories, self.memory);
            Error::new(format!("the ledger has no {}-bit code words for `{memory}`", 8 * size))
                .fix("declare a scheme with that `word_bits` in the platform, and record again")
        };
        let others = basis.views.iter().filter(|it| it.is_main() && it.mode != view.mode);
        let words =
            [view].into_iter().chain(others).map(|it| it.recording.words(self.memory, size));
        words.map(|words| Some(words?.reader())).collect::<Option<_>>().ok_or_else(missing)
    }

    /// `stretches` are those that overlap its `offsets`.
    fn row<'s>(
        &mut self,
        offsets: Range<u64>,
        stretches: &'s [ByteRun],
        words: &mut AllWords<'a>,
    ) -> (MemoryRow<'s>, Arc<RowEffects>)
    where
        'a: 's,
    {
        let size = self.shape.word_bytes;
        let mut layout = RowLayout::default();
        layout.words.resize(self.shape.words, None);
        layout.rates.resize(self.shape.bytes(), None);
        for stretch in stretches {
            for offset in overlap(&stretch.offsets, &offsets) {
                let Some(protection) = self.protection_at(offset) else { continue };
                let byte = (offset - offsets.start) as usize;
                layout.words[byte / size] = Some(protection);
                layout.rates[byte] = Some(self.struck(stretch, protection).over_bytes(0.125).0);
            }
        }
        let mut alike_to = stretches[0].offsets.end;
        let starts = (offsets.start..).step_by(size);
        let code_words = zip(&layout.words, starts).map(|(protection, start)| {
            let protection = protection.filter(|it| it.code.is_some())?;
            let stretches = overlapping(stretches, &(start..start + size as u64), |it| &it.offsets);
            let word = CodeWord::new(self.harmed.run, protection, start, stretches, words);
            alike_to = alike_to.min(word.alike_to);
            Some(word)
        });
        let words = code_words.collect();
        let effects = match self.effects.take().filter(|(last, _)| last.is_same(&layout)) {
            Some((_, effects)) => effects,
            None => self.harmed.run.basis.responses.row(&layout, self.applied.strikes, self.only),
        };
        self.effects = Some((layout, effects.clone()));
        (MemoryRow { offsets, stretches, words, alike_to }, effects)
    }

    /// A slice for each stretch in each word of a row, as far as it lies in `piece`.
    fn weigh<'s>(
        &mut self,
        row: &MemoryRow<'s>,
        rates: &RowRates,
        piece: &Range<u64>,
    ) -> SmallVec<[WeightedSlice<'s>; 4]> {
        let (size, mut slices) = (self.shape.word_bytes as u64, SmallVec::new());
        let rates_of_row = row.stretches.iter().map(|stretch| self.ser(stretch));
        let worst =
            rates_of_row.fold(Ser::ZERO, |worst, ser| if ser > worst { ser } else { worst });
        for (index, word) in row.words.iter().enumerate() {
            let start = row.offsets.start + index as u64 * size;
            let (whole, first) = (start..start.saturating_add(size), slices.len());
            for stretch in row.stretches {
                let offsets = overlap(&overlap(&stretch.offsets, &whole), piece);
                if !offsets.is_empty() {
                    let bytes = (offsets.start - row.offsets.start) as usize
                        ..(offsets.end - row.offsets.start) as usize;
                    let weights = self.of_bytes(stretch, rates, bytes);
                    slices.push(WeightedSlice {
                        stretch,
                        offsets,
                        ser: self.ser(stretch),
                        weights,
                    });
                }
            }
            if let Some(word) = word.as_ref().filter(|_| slices.len() > first) {
                let (detected, corrected) = (rates.detected[index], rates.corrected[index]);
                self.weigher.add(word, detected, corrected, worst, &mut slices[first..]);
            }
        }
        slices
    }

    /// The weights that some bytes of a row have, but for those of a decoder.
    fn of_bytes(&self, stretch: &ByteRun, rates: &RowRates, bytes: Range<usize>) -> StrikeWeights {
        let mean =
            |of: &dyn Fn(usize) -> f64| bytes.clone().map(of).sum::<f64>() / bytes.len() as f64;
        let wrong = mean(&|byte| rates.wrong[byte].estimate);
        let stopped = self.ser(stretch).over_bytes(1.0).0
            - self.struck(stretch, self.applied.protection).over_bytes(1.0).0;
        let live = stretch.share(stretch.live, self.harmed.run.length());
        StrikeWeights {
            wrong,
            spread: slice::excess(mean(&|byte| rates.wrong[byte].at_most), wrong),
            one_bit: if self.is_struck_alike(stretch) {
                mean(&|byte| rates.one_bit[byte])
            } else {
                0.0
            },
            corrected: stopped.max(0.0) * live * FlipCause::share(self.only, self.applied.strikes),
            ..StrikeWeights::default()
        }
    }

    /// Whether all bytes of a stretch's object have one protection and one rate, as far as is
    /// known. A mean that was measured over the whole object holds for no part of it.
    fn is_struck_alike(&self, stretch: &ByteRun) -> bool {
        let basis = self.harmed.run.basis;
        let Some(object) = basis.owner(stretch) else { return true };
        let span = basis.workload.objects[object].span;
        let (platform, layout) = (basis.platform, basis.platform.memories[self.memory].layout());
        let is_within = self.region(stretch.offsets.start).is_none_or(|(region, own)| {
            let mut banks = platform.memories[platform.banks_with(self.memory)].values();
            match layout.bank {
                Some(_) => {
                    layout.span.covers(span)
                        && banks.all(|it| it.protection.scheme.name == own.scheme.name)
                }
                None => layout.addresses(region).covers(span),
            }
        });
        is_within && (self.applied.ser.is_some() || basis.zones.has_one_rate[object])
    }
}
