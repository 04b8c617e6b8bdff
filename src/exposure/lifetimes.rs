//! The result of tracking: for each run of addresses with one history, how long an upset there
//! would have met each set of readers.
//!
//! Each run is a row of numbers, which are [packed](crate::packed) in memory and LEB128 in a ledger
//! file: the gap after the last run; the size; flags (1 written, 2 overwritten unread); the early
//! readers; all readers; if written, the first write and the time from it to the last; the number
//! of pieces; and for each piece `4 × readers + phase` and its length. Times are picoseconds.
//!
//! The runs of [copies](super::copies) have the same form, with nothing but their pieces.

use std::ops::Range;

use super::readers::{ReaderSets, Readers};
use crate::file::varint;
use crate::packed::{RowReader, RowWriter};
use crate::trace::TaskId;
use crate::units::Duration;

/// Where a piece lies among its bytes' writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Phase {
    /// Before the first write.
    Opening,
    /// Between the first write and the last.
    Middle,
    /// After the last write; all the time, if there is none.
    Closing,
}

impl Phase {
    pub(crate) const ALL: [Self; 3] = [Self::Opening, Self::Middle, Self::Closing];
}

/// Time during which an upset would be read by exactly these tasks within the window.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LivePiece {
    pub(crate) phase: Phase,
    pub(crate) readers: Readers,
    pub(crate) length: Duration,
}

/// Consecutive bytes with one history.
#[derive(Clone, Debug, Default)]
pub(crate) struct HistoryRun {
    pub(crate) offset: u64,
    pub(crate) size: u64,
    /// From the window's start to the first write, and to the last.
    pub(crate) writes: Option<[Duration; 2]>,
    /// A task's value was replaced before anyone had read it.
    pub(crate) overwritten: bool,
    /// The tasks that read it before its first write.
    pub(crate) early_readers: Readers,
    /// Every task that read it.
    pub(crate) readers: Readers,
    pub(crate) pieces: Vec<LivePiece>,
}

impl HistoryRun {
    /// Whether a task has accessed the bytes, and not only a loader before the run.
    pub(crate) fn is_accessed(&self) -> bool {
        self.writes.is_some() || self.readers != Readers::NONE
    }

    /// The history of bytes that nothing accessed.
    pub(crate) fn untouched(window: Duration) -> Self {
        let piece = LivePiece { phase: Phase::Closing, readers: Readers::NONE, length: window };
        Self { pieces: vec![piece], ..Self::default() }
    }
}

#[derive(Default)]
pub(super) struct HistoryWriter {
    rows: RowWriter,
    written_to: u64,
    /// The bytes of the run that may still grow, and its row but for the gap and the size.
    held: Range<u64>,
    held_history: Vec<u64>,
    /// The same for the run that is being added.
    history: Vec<u64>,
}

impl HistoryWriter {
    /// Adds a run past all earlier ones. Unless it is of copies, its pieces all have readers.
    pub(super) fn push(&mut self, run: &HistoryRun) {
        self.history.clear();
        self.history.extend([0, 0]);
        let mut put = |value: u64| self.history.push(value);
        put(u64::from(run.writes.is_some()) | u64::from(run.overwritten) << 1);
        put(run.early_readers.0.into());
        put(run.readers.0.into());
        if let Some([first, last]) = run.writes.map(|writes| writes.map(Duration::as_ps)) {
            put(first);
            put(last - first);
        }
        put(run.pieces.len() as u64);
        for piece in &run.pieces {
            put(u64::from(piece.readers.0) << 2 | piece.phase as u64);
            put(piece.length.as_ps());
        }
        if self.held.end != run.offset || self.held_history != self.history {
            self.write_held();
            self.held.start = run.offset;
            std::mem::swap(&mut self.held_history, &mut self.history);
        }
        self.held.end = run.offset + run.size;
    }

    fn write_held(&mut self) {
        if !self.held.is_empty() {
            self.held_history[0] = self.held.start - self.written_to;
            self.held_history[1] = self.held.end - self.held.start;
            self.rows.push(&self.held_history);
            self.written_to = self.held.end;
        }
    }

    pub(super) fn finish(mut self) -> Vec<u8> {
        self.write_held();
        self.rows.finish()
    }
}

/// Unpacks one memory's runs, in order of address.
pub(crate) struct HistoryReader<'a> {
    rows: RowReader<'a>,
    window: u64,
    /// Whether its runs are of copies, whose pieces are all stored and need not fill the window.
    is_of_copies: bool,
    run: HistoryRun,
    /// Whether `run` holds a run.
    holding: bool,
    /// Whether some bytes made no sense.
    damaged: bool,
}

impl<'a> HistoryReader<'a> {
    fn new(bytes: &'a [u8], window: Duration, is_of_copies: bool) -> Self {
        let (window, run) = (window.as_ps(), HistoryRun::default());
        Self {
            rows: RowReader::new(bytes),
            window,
            is_of_copies,
            run,
            holding: false,
            damaged: false,
        }
    }

    /// The first run that ends after `offset`, which never goes back. Its pieces fill the window:
    /// time that nobody reads is a piece with no readers.
    pub(crate) fn seek(&mut self, offset: u64) -> Option<&HistoryRun> {
        while !self.holding || self.run.offset + self.run.size <= offset {
            self.holding = false;
            let row = self.rows.next_row().filter(|_| !self.damaged)?;
            self.holding = self.run.follow_with(row, self.window, self.is_of_copies).is_some();
            self.damaged = !self.holding;
        }
        Some(&self.run)
    }

    fn are_sound(mut self, size: u64, last_set: u64) -> bool {
        let mut offset = 0;
        while let Some(run) = self.seek(offset) {
            offset = run.offset + run.size;
            let sets = run.pieces.iter().map(|piece| piece.readers);
            let mut sets = sets.chain([run.early_readers, run.readers]);
            if offset > size || sets.any(|set| u64::from(set.0) > last_set) {
                return false;
            }
        }
        !self.damaged
    }
}

impl HistoryRun {
    /// Becomes the run after itself, which has this row. `None` if that makes no sense.
    fn follow_with(&mut self, row: &[u64], window: u64, is_of_copies: bool) -> Option<()> {
        let (run, mut numbers) = (self, row.iter().copied());
        let mut take = || numbers.next();
        let readers = |number: u64| number.try_into().ok().map(Readers);
        let offset = (run.offset + run.size).checked_add(take()?)?;
        let size = take().filter(|&size| size > 0 && offset.checked_add(size).is_some())?;
        let flags = take()?;
        (run.offset, run.size, run.overwritten) = (offset, size, flags & 2 != 0);
        (run.early_readers, run.readers) = (readers(take()?)?, readers(take()?)?);
        let (first, middle) = if flags & 1 != 0 { (take()?, take()?) } else { (0, 0) };
        let last = first.checked_add(middle)?;
        run.writes = (flags & 1 != 0).then(|| [first, last].map(Duration::from_ps));
        let mut unread = [first, middle, window.checked_sub(last)?];
        run.pieces.clear();
        for _ in 0..take()? {
            let (code, length) = (take()?, take()?);
            let phase = *Phase::ALL.get(code as usize & 3)?;
            let left = &mut unread[if is_of_copies { Phase::Closing } else { phase } as usize];
            *left = left.checked_sub(length)?;
            let (readers, length) = (readers(code >> 2)?, Duration::from_ps(length));
            run.pieces.push(LivePiece { phase, readers, length });
        }
        let rest = Phase::ALL.into_iter().zip(unread).filter(|_| !is_of_copies);
        for (phase, length) in rest.filter(|&(_, length)| length > 0) {
            let length = Duration::from_ps(length);
            run.pieces.push(LivePiece { phase, readers: Readers::NONE, length });
        }
        Some(())
    }
}

/// Packed rows, in the form of a ledger file.
fn stored(packed: &[u8]) -> Vec<u8> {
    let (mut rows, mut bytes) = (RowReader::new(packed), Vec::new());
    while let Some(row) = rows.next_row() {
        row.iter().for_each(|&number| varint::put(&mut bytes, number));
    }
    bytes
}

/// The other way; `None` if the last row is cut short.
fn packed(mut stored: &[u8]) -> Option<Vec<u8>> {
    let (mut rows, mut row) = (RowWriter::default(), Vec::new());
    while !stored.is_empty() {
        row.clear();
        // Takes so many numbers, and returns the last.
        let mut take = |count: u64| {
            (0..count).try_fold(0, |_, _| varint::take(&mut stored).inspect(|&it| row.push(it)))
        };
        let flags = take(3)?;
        let pieces = take(3 + 2 * (flags & 1))?;
        take(pieces.checked_mul(2)?)?;
        rows.push(&row);
    }
    Some(rows.finish())
}

pub(crate) struct Lifetimes {
    pub(crate) sets: ReaderSets,
    /// Each memory's runs, packed.
    pub(super) memories: Vec<Vec<u8>>,
    /// The same for the copies that each has held. Empty if there is no cache.
    pub(super) copies: Vec<Vec<u8>>,
}

impl Lifetimes {
    /// Whether two runs have the same history in every byte, if their sets of readers are the same.
    pub(crate) fn has_same_histories(&self, other: &Self) -> bool {
        self.memories == other.memories && self.copies == other.copies
    }

    pub(crate) fn runs(&self, memory: usize, window: Duration) -> HistoryReader<'_> {
        HistoryReader::new(&self.memories[memory], window, false)
    }

    pub(crate) fn copy_runs(&self, memory: usize, window: Duration) -> HistoryReader<'_> {
        HistoryReader::new(self.copies.get(memory).map_or(&[], Vec::as_slice), window, true)
    }

    /// The number of reader sets but the empty one; each as its length and tasks; and each
    /// memory's runs behind their length; and then its runs of copies, if there is a cache.
    pub(super) fn pack(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        varint::put(&mut bytes, self.sets.iter().len() as u64 - 1);
        for set in self.sets.iter().skip(1) {
            varint::put(&mut bytes, set.len() as u64);
            set.iter().for_each(|task| varint::put(&mut bytes, task.0.into()));
        }
        self.memories
            .iter()
            .chain(&self.copies)
            .for_each(|runs| varint::put_block(&mut bytes, &stored(runs)));
        bytes
    }

    /// Reads what [`pack`](Self::pack) wrote; `None` unless it fits these sizes in every detail.
    pub(super) fn unpack(
        mut bytes: &[u8],
        tasks: usize,
        sizes: &[u64],
        window: Duration,
        has_copies: bool,
    ) -> Option<Self> {
        let mut sets = ReaderSets::default();
        let count = varint::take(&mut bytes)?;
        for number in 1..=count {
            let size = varint::take(&mut bytes)?;
            let mut task = || varint::take(&mut bytes).filter(|&task| task < tasks as u64);
            let set = (0..size).map(|_| Some(TaskId(task()? as u32)));
            if u64::from(sets.of(set.collect::<Option<Vec<_>>>()?).0) != number {
                return None;
            }
        }
        let mut blocks = || {
            let blocks = sizes.iter().map(|_| varint::take_block(&mut bytes).and_then(packed));
            blocks.collect::<Option<Vec<_>>>()
        };
        let memories = blocks()?;
        let copies = if has_copies { blocks()? } else { Vec::new() };
        let lifetimes = Self { sets, memories, copies };
        let sound = sizes.iter().enumerate().all(|(memory, &size)| {
            let both = [lifetimes.runs(memory, window), lifetimes.copy_runs(memory, window)];
            both.into_iter().all(|runs| runs.are_sound(size, count))
        });
        sound.then_some(lifetimes)
    }
}
