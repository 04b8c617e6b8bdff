//! Holds every value that is read to the one that was last written.
//!
//! A byte that has not been written takes its value from the first read or sweep, so a later change
//! shows too. A difference means that a write went round the stream, that a record was misread, or
//! that two addresses lead to the same cells.

use super::result::{AuditResult, GapCause, StreamGap, WrongValue};
use super::shadow::{Agreement, Shadow, ShadowWord, Values, WORD, WordMask, WordPart, each_word};
use crate::spec::platform::MemoryLayout;
use crate::trace::{Access, MemoryId};
use crate::units::Time;

/// The smallest memory whose mirrors are looked for, in words.
const SMALLEST_MIRROR: u64 = 8;

#[derive(Clone)]
struct AuditedMemory {
    layout: MemoryLayout,
    shadow: Shadow,
    /// Whether any value has been seen. Until then, nothing needs to be forgotten.
    has_values: bool,
    wrong: Option<WrongValue>,
}

#[derive(Clone)]
pub(crate) struct ValueAudit {
    memories: Vec<AuditedMemory>,
    compared_reads: u64,
}

impl ValueAudit {
    pub(crate) fn new(memories: impl IntoIterator<Item = MemoryLayout>) -> Self {
        let blank = |layout| AuditedMemory {
            layout,
            shadow: Shadow::default(),
            has_values: false,
            wrong: None,
        };
        Self { memories: memories.into_iter().map(blank).collect(), compared_reads: 0 }
    }

    /// Takes the next access of the stream. A write whose values are unknown makes its bytes so.
    #[inline(always)]
    pub(crate) fn take(&mut self, access: &Access, values: Values<'_>) {
        let memory = &mut self.memories[usize::from(access.memory.0)];
        match (values, access.kind.writes()) {
            (Values::Unknown, true) if memory.has_values => {
                memory.forget(access.offset, access.size)
            }
            (Values::Unknown, _) => {}
            (_, true) => memory.write(access, values),
            (_, false) => self.compared_reads += u64::from(memory.read(access, values, false)),
        }
    }

    /// Does the same for an access whose data is the `bits` of a `word`, if that takes no call.
    /// Returns false, and does nothing, for one that shows anything new or wrong, or that needs more.
    #[inline(always)]
    pub(crate) fn try_take(&mut self, access: &Access, word: u64, bits: WordMask) -> bool {
        let Some(memory) = self.memories.get_mut(usize::from(access.memory.0)) else {
            return false;
        };
        if bits.is_empty() {
            return !(access.kind.writes() && memory.has_values);
        }
        let Some(data) = bits.place(word, access.offset) else { return false };
        let Some(known) = memory.shadow.near_word_mut(access.offset / WORD) else { return false };
        if access.kind.writes() {
            known.replace(data, data.known);
            memory.has_values = true;
        } else if known.holds(data) {
            self.compared_reads += 1;
        } else {
            return false;
        }
        true
    }

    /// Takes what a debugger finds in some bytes.
    pub(crate) fn sweep(&mut self, bytes: &Access, values: Values<'_>) {
        self.memories[usize::from(bytes.memory.0)].read(bytes, values, true);
    }

    /// Compares an access's values with what its bytes should hold now, and changes nothing.
    pub(crate) fn compare(&self, access: &Access, values: Values<'_>) -> Agreement {
        let shadow = &self.memories[usize::from(access.memory.0)].shadow;
        let mut agreement = Agreement::Unknown;
        each_word(access.offset, access.size.into(), values, |WordPart { index, data, .. }| {
            let word = shadow.word(index);
            agreement = agreement.max(match (word.differences(data), word.known & data.known) {
                (0, 0) => Agreement::Unknown,
                (0, _) => Agreement::Same,
                _ => Agreement::Different,
            });
        });
        agreement
    }

    /// The value that a byte should hold now, if that is known.
    pub(crate) fn byte(&self, memory: MemoryId, offset: u64) -> Option<u8> {
        let word = self.memories[usize::from(memory.0)].shadow.word(offset / WORD);
        let [value, known] =
            [word.value, word.known].map(|all| (all >> (8 * (offset % WORD))) as u8);
        (known != 0).then_some(value)
    }

    /// Makes every byte unknown.
    pub(crate) fn forget_all(&mut self) {
        for memory in self.memories.iter_mut().filter(|memory| memory.has_values) {
            (memory.shadow, memory.has_values) = (Shadow::default(), false);
        }
    }

    pub(crate) fn has_values(&self) -> bool {
        self.memories.iter().any(|memory| memory.has_values)
    }

    /// How many words have been found wrong so far.
    pub(crate) fn wrong_words(&self) -> u64 {
        self.memories.iter().filter_map(|memory| memory.wrong).map(|wrong| wrong.count).sum()
    }

    /// Adds what it has found to a result. Whatever wrote to a memory unseen may have read it too,
    /// so the whole memory is in doubt.
    pub(crate) fn conclude(&self, result: &mut AuditResult) {
        result.compared_reads += self.compared_reads;
        result.gaps.extend(self.memories.iter().filter_map(|memory| {
            Some(StreamGap::new([memory.layout.span], GapCause::WrongValue(memory.wrong?)))
        }));
    }
}

impl AuditedMemory {
    #[inline(always)]
    fn write(&mut self, access: &Access, values: Values<'_>) {
        self.has_values = true;
        each_word(
            access.offset,
            access.size.into(),
            values,
            #[inline(always)]
            |part| self.shadow.word_mut(part.index).replace(part.data, part.touched),
        );
    }

    #[inline(never)]
    fn forget(&mut self, offset: u64, size: u32) {
        each_word(offset, size.into(), Values::Unknown, |part| {
            self.shadow.forget(part.index, part.touched)
        });
    }

    /// Returns whether any byte was known before.
    #[inline(always)]
    fn read(&mut self, access: &Access, values: Values<'_>, by_sweep: bool) -> bool {
        let mut compared = 0;
        each_word(
            access.offset,
            access.size.into(),
            values,
            #[inline(always)]
            |part| {
                let word = *self.shadow.word_mut(part.index);
                compared |= word.known & part.data.known;
                if !word.holds(part.data) {
                    self.learn(part, access.time, by_sweep);
                }
            },
        );
        compared != 0
    }

    /// Takes bytes that were unknown or are wrong. They hold their new value from here on, so that
    /// one hidden write counts once.
    #[cold]
    fn learn(&mut self, WordPart { index, data, .. }: WordPart, time: Time, by_sweep: bool) {
        let word = self.shadow.word(index);
        let differences = word.differences(data);
        if differences != 0 && self.wrong.is_none() {
            let byte = differences.trailing_zeros() / 8;
            let [expected, found] = [word, data].map(|it| (it.value >> (8 * byte)) as u8);
            self.wrong = Some(WrongValue {
                address: self.layout.address_of(index * WORD + u64::from(byte)).0,
                time: time - Time::ZERO,
                expected,
                found,
                by_sweep,
                mirror_distance: self.mirror_distance(index, data),
                count: 0,
            });
        }
        self.wrong.iter_mut().for_each(|wrong| wrong.count += u64::from(differences != 0));
        self.shadow.word_mut(index).replace(data, data.known);
        self.has_values = true;
    }

    /// A memory that ignores an address bit returns what was written a power of two away. Zeros
    /// are too common to say so.
    fn mirror_distance(&self, index: u64, found: ShadowWord) -> Option<u64> {
        let distances = (0..u64::BITS).rev().map(|bit| 1 << bit);
        let distance = distances
            .filter(|words| (SMALLEST_MIRROR..self.layout.size() / WORD).contains(words))
            .find(|words| {
                let other = self.shadow.word(index ^ words);
                other.known & found.known == found.known && other.differences(found) == 0
            })?;
        let bytes = self.layout.address_of(distance * WORD).0 - self.layout.address_of(0).0;
        (found.value & found.known != 0).then_some(bytes)
    }
}
