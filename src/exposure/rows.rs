//! Joint lifetimes: for each row of cells, how long its bytes and words spend in each combination
//! of states.
//!
//! Take two neighbouring bytes that are each live for half of a run. A strike on both does harm for
//! half of the time if they are live together, and all the time if they take turns. The states of
//! a row tell which it is. They come from a sweep backwards through the row's accesses.

use std::ops::Range;

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::sequence::{AccessSequence, SequencedAccess};
use super::{Phase, ReaderSets, Readers};
use crate::trace::TaskId;
use crate::units::Duration;

/// The most that a sweep may cost: the bytes of a row, summed over each row of each access.
const MAX_WORK: u64 = 1 << 25;

/// A row holds `words` words of `word_bytes` each. Rows count from the memory's base.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct RowShape {
    pub(crate) words: usize,
    pub(crate) word_bytes: usize,
}

/// The next access to a word.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum NextAccess {
    /// A read or a narrower write, at which a decoder sees the word.
    Check,
    Overwrite,
    /// There is none within the window.
    None,
}

/// What would become of an upset in each part of a row, at one moment.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct RowState {
    /// For each byte, who reads it within the window, as in its lifetimes.
    pub(crate) bytes: Box<[(Phase, Readers)]>,
    pub(crate) words: Box<[NextAccess]>,
}

/// Each state of a row, with the picoseconds that the row spends in it.
pub(crate) type RowHistory = Vec<(RowState, u64)>;

/// The touched rows of one memory.
pub(crate) struct RowHistories {
    /// Numbers of consecutive rows with one history, ascending.
    runs: Vec<(Range<u64>, RowHistory)>,
    untouched: RowHistory,
}

impl RowShape {
    pub(crate) fn bytes(self) -> usize {
        self.words * self.word_bytes
    }

    fn after_last_access(self) -> RowState {
        RowState {
            bytes: vec![(Phase::Closing, Readers::NONE); self.bytes()].into(),
            words: vec![NextAccess::None; self.words].into(),
        }
    }
}

impl RowHistories {
    /// `None` if that takes too much work, or if the sequence names readers that `sets` lacks.
    pub(crate) fn new(
        sequence: &AccessSequence,
        shape: RowShape,
        sets: &ReaderSets,
        window: Duration,
    ) -> Option<Self> {
        let (size, accesses) = (shape.bytes() as u64, Vec::from_iter(sequence.accesses()));
        let rows = |it: &SequencedAccess| it.offsets.start / size..it.offsets.end.div_ceil(size);
        let mut work = accesses.iter().map(rows).map(|it| (it.end - it.start).saturating_mul(size));
        work.try_fold(MAX_WORK, u64::checked_sub)?;
        let mut visits = Vec::new();
        for (index, access) in (0u32..).zip(&accesses) {
            visits.extend(rows(access).map(|row| (row, index)));
        }
        visits.sort_unstable();
        let mut sweep =
            RowSweep { shape, sets, window, passing: Vec::new(), additions: FxHashMap::default() };
        let mut runs: Vec<(Range<u64>, RowHistory)> = Vec::new();
        for own in visits.chunk_by(|one, next| one.0 == next.0) {
            let row = own[0].0;
            let own = own.iter().map(|&(_, index)| &accesses[index as usize]);
            let history = sweep.history(row * size, own)?;
            match runs.last_mut() {
                Some((rows, same)) if rows.end == row && *same == history => rows.end += 1,
                _ => runs.push((row..row + 1, history)),
            }
        }
        Some(Self { runs, untouched: vec![(shape.after_last_access(), window.as_ps())] })
    }

    /// The history of a row, and the first later row that has another.
    pub(crate) fn at(&self, row: u64) -> (&RowHistory, u64) {
        match self.runs.get(self.runs.partition_point(|(rows, _)| rows.end <= row)) {
            Some((rows, history)) if rows.start <= row => (history, rows.end),
            next => (&self.untouched, next.map_or(u64::MAX, |(rows, _)| rows.start)),
        }
    }
}

struct RowSweep<'a> {
    shape: RowShape,
    sets: &'a ReaderSets,
    window: Duration,
    /// Sets that `sets` lacks, numbered after its own. They can last for no time, between reads at
    /// one instant.
    passing: Vec<Vec<TaskId>>,
    /// Each set with one more reader.
    additions: FxHashMap<(Readers, TaskId), Readers>,
}

impl RowSweep<'_> {
    /// The history of the row at the offset `base`, from its accesses in order.
    fn history<'a>(
        &mut self,
        base: u64,
        accesses: impl DoubleEndedIterator<Item = &'a SequencedAccess> + Clone,
    ) -> Option<RowHistory> {
        let size = self.shape.bytes();
        let within = |access: &SequencedAccess| {
            let place = |offset: u64| offset.saturating_sub(base).min(size as u64) as usize;
            place(access.offsets.start)..place(access.offsets.end)
        };
        let mut earlier_writes = vec![0u32; size];
        for write in accesses.clone().filter(|access| access.reader.is_none()) {
            earlier_writes[within(write)].iter_mut().for_each(|count| *count += 1);
        }
        let mut times: IndexMap<RowState, u64, FxBuildHasher> = IndexMap::default();
        let mut spend = |state: &RowState, time: u64| match times.get_mut(state) {
            Some(sum) => *sum += time,
            None => times.extend((time > 0).then(|| (state.clone(), time))),
        };
        let (mut state, mut until) = (self.shape.after_last_access(), self.window.as_ps());
        for access in accesses.rev() {
            spend(&state, until - access.time);
            until = access.time;
            for byte in within(access) {
                let (phase, readers) = state.bytes[byte];
                earlier_writes[byte] -= u32::from(access.reader.is_none());
                state.bytes[byte] = match access.reader {
                    Some(task) => (phase, self.with(readers, task)),
                    None if earlier_writes[byte] == 0 => (Phase::Opening, Readers::NONE),
                    None => (Phase::Middle, Readers::NONE),
                };
            }
            self.note_words(&mut state, within(access), access.reader.is_none());
        }
        spend(&state, until);
        let known = self.sets.iter().len();
        let is_known = |state: &RowState| state.bytes.iter().all(|it| (it.1.0 as usize) < known);
        times.keys().all(is_known).then(|| times.into_iter().collect())
    }

    fn with(&mut self, readers: Readers, task: TaskId) -> Readers {
        *self.additions.entry((readers, task)).or_insert_with(|| {
            let known = self.sets.iter().len();
            let passing = (readers.0 as usize).checked_sub(known).map(|at| &self.passing[at][..]);
            let mut tasks = passing.unwrap_or_else(|| self.sets.tasks(readers)).to_vec();
            if let Err(place) = tasks.binary_search(&task) {
                tasks.insert(place, task);
            }
            self.sets.find(&tasks).unwrap_or_else(|| {
                self.passing.push(tasks);
                Readers((known + self.passing.len() - 1) as u32)
            })
        })
    }

    fn note_words(&self, state: &mut RowState, bytes: Range<usize>, writes: bool) {
        let size = self.shape.word_bytes;
        for word in bytes.start / size..bytes.end.div_ceil(size) {
            let is_whole = bytes.start <= word * size && (word + 1) * size <= bytes.end;
            state.words[word] =
                if writes && is_whole { NextAccess::Overwrite } else { NextAccess::Check };
        }
    }
}
