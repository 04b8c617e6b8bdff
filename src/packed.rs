//! Long lists that are kept in memory in packed form.
//!
//! A task that goes through a buffer gives each burst of it a history of its own, which differs
//! from the last one's only in times that advance by equal steps. So a list is stored as *rows* of
//! numbers, and each number is predicted from those in its place in the two rows before. A row is
//! its length, and for each eight numbers a byte that tells which of them miss their prediction,
//! followed by the errors of those. A row with no error takes 2 to 4 bytes.
//!
//! No file has this form.

use std::marker::PhantomData;
use std::ops::Range;

use crate::file::varint;

/// Runs that are unpacked together.
const BLOCK: usize = 128;

/// For each place in a row: its last number, and the step to that from the one before.
#[derive(Default)]
struct Prediction {
    last: Vec<u64>,
    steps: Vec<u64>,
}

impl Prediction {
    fn of_row(&mut self, length: usize) -> (&mut [u64], &mut [u64]) {
        if self.last.len() < length {
            self.last.resize(length, 0);
            self.steps.resize(length, 0);
        }
        (&mut self.last[..length], &mut self.steps[..length])
    }
}

#[derive(Default)]
pub(crate) struct RowWriter {
    bytes: Vec<u8>,
    prediction: Prediction,
}

impl RowWriter {
    pub(crate) fn push(&mut self, row: &[u64]) {
        varint::put(&mut self.bytes, row.len() as u64);
        let ((last, steps), mut marks) = (self.prediction.of_row(row.len()), 0);
        for (place, &number) in row.iter().enumerate() {
            if place % 8 == 0 {
                marks = self.bytes.len();
                self.bytes.push(0);
            }
            let step = number.wrapping_sub(std::mem::replace(&mut last[place], number));
            let error = step.wrapping_sub(std::mem::replace(&mut steps[place], step)) as i64;
            if error != 0 {
                self.bytes[marks] |= 1 << (place % 8);
                // The sign goes into the lowest bit, so that a small error is short either way.
                varint::put(&mut self.bytes, (error << 1 ^ error >> 63) as u64);
            }
        }
    }

    pub(crate) fn finish(mut self) -> Vec<u8> {
        self.bytes.shrink_to_fit();
        self.bytes
    }
}

/// Reads what a [`RowWriter`] has written.
pub(crate) struct RowReader<'a> {
    bytes: &'a [u8],
    prediction: Prediction,
}

impl<'a> RowReader<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, prediction: Prediction::default() }
    }

    pub(crate) fn next_row(&mut self) -> Option<&[u64]> {
        let length = varint::take(&mut self.bytes)? as usize;
        let (last, steps) = self.prediction.of_row(length);
        for first in (0..length).step_by(8) {
            let mut marks = *self.bytes.split_off_first()?;
            while marks != 0 {
                let (error, place) = (varint::take(&mut self.bytes)?, marks.trailing_zeros());
                let step = &mut steps[first + place as usize];
                *step = step.wrapping_add(error >> 1 ^ (error & 1).wrapping_neg());
                marks &= marks - 1;
            }
        }
        last.iter_mut().zip(steps).for_each(|(last, step)| *last = last.wrapping_add(*step));
        Some(last)
    }
}

/// Something that holds for a run of consecutive positions, such as bytes or words.
pub(crate) trait PackedRun {
    fn positions(&self) -> &Range<u64>;
    /// Appends all else of it to a row.
    fn pack(&self, row: &mut Vec<u64>);
    fn unpack(positions: Range<u64>, numbers: &[u64]) -> Self;
}

/// Ascending, disjoint runs, which can be looked up by position.
pub(crate) struct PackedRuns<T> {
    bytes: Vec<u8>,
    /// For each block of runs: the position and the byte at which it ends.
    blocks: Vec<(u64, usize)>,
    runs: PhantomData<T>,
}

/// Collects [`PackedRuns`].
pub(crate) struct RunWriter<T> {
    rows: RowWriter,
    blocks: Vec<(u64, usize)>,
    count: usize,
    row: Vec<u64>,
    runs: PhantomData<T>,
}

/// Looks up runs, and keeps the blocks that it has unpacked last.
pub(crate) struct RunReader<'a, T> {
    packed: &'a PackedRuns<T>,
    runs: Vec<T>,
    /// For each of these positions, `runs` has the first run that ends after it, if any does.
    covered: Range<u64>,
}

impl<T> Default for RunWriter<T> {
    fn default() -> Self {
        let (rows, blocks, count, row, runs) = Default::default();
        Self { rows, blocks, count, row, runs }
    }
}

impl<T: PackedRun> RunWriter<T> {
    pub(crate) fn push(&mut self, run: &T) {
        let &Range { start, end } = run.positions();
        if self.count.is_multiple_of(BLOCK) {
            self.rows.prediction = Prediction::default();
        } else {
            self.blocks.pop();
        }
        self.row.clear();
        self.row.extend([start, end - start]);
        run.pack(&mut self.row);
        self.rows.push(&self.row);
        self.blocks.push((end, self.rows.bytes.len()));
        self.count += 1;
    }

    pub(crate) fn finish(self) -> PackedRuns<T> {
        PackedRuns { bytes: self.rows.finish(), blocks: self.blocks, runs: PhantomData }
    }
}

impl<T: PackedRun> FromIterator<T> for PackedRuns<T> {
    fn from_iter<I: IntoIterator<Item = T>>(runs: I) -> Self {
        let mut writer = RunWriter::default();
        runs.into_iter().for_each(|run| writer.push(&run));
        writer.finish()
    }
}

impl<T: PackedRun> PackedRuns<T> {
    pub(crate) fn iter(&self) -> impl Iterator<Item = T> {
        (0..self.blocks.len()).flat_map(|block| self.block(block))
    }

    pub(crate) fn reader(&self) -> RunReader<'_, T> {
        RunReader { packed: self, runs: Vec::new(), covered: 0..0 }
    }

    /// The position and the byte at which the blocks before this one end.
    fn before(&self, block: usize) -> (u64, usize) {
        block.checked_sub(1).map_or((0, 0), |before| self.blocks[before])
    }

    fn block(&self, block: usize) -> impl Iterator<Item = T> {
        let mut rows = RowReader::new(&self.bytes[self.before(block).1..self.blocks[block].1]);
        std::iter::from_fn(move || {
            let (&[start, length], numbers) = rows.next_row()?.split_first_chunk()?;
            Some(T::unpack(start..start + length, numbers))
        })
    }
}

impl<T: PackedRun> RunReader<'_, T> {
    /// The runs that share a position with these.
    pub(crate) fn overlapping(&mut self, positions: &Range<u64>) -> &[T] {
        self.cover(positions);
        overlapping(&self.runs, positions, T::positions)
    }

    /// The first run that ends after a position.
    pub(crate) fn seek(&mut self, position: u64) -> Option<&T> {
        self.cover(&(position..position.saturating_add(1)));
        self.runs.get(self.runs.partition_point(|run| run.positions().end <= position))
    }

    fn cover(&mut self, &Range { start, end }: &Range<u64>) {
        if self.covered.start <= start && end <= self.covered.end {
            return;
        }
        let (packed, blocks) = (self.packed, &self.packed.blocks);
        let first = blocks.partition_point(|block| block.0 <= start);
        let last = blocks.partition_point(|block| block.0 < end);
        self.runs.clear();
        (first..blocks.len().min(last + 1)).for_each(|it| self.runs.extend(packed.block(it)));
        self.covered = packed.before(first).0..blocks.get(last).map_or(u64::MAX, |block| block.0);
    }
}

/// Those of some ascending, disjoint runs that share a position with `whole`.
pub(crate) fn overlapping<'a, T>(
    all: &'a [T],
    whole: &Range<u64>,
    positions: impl Fn(&T) -> &Range<u64>,
) -> &'a [T] {
    let rest = &all[all.partition_point(|one| positions(one).end <= whole.start)..];
    &rest[..rest.iter().take_while(|one| positions(one).start < whole.end).count()]
}

#[cfg(test)]
mod tests {
    use rand::{Rng, RngExt};

    use super::*;

    #[derive(Clone, Debug, PartialEq)]
    struct Numbers(Range<u64>, Vec<u64>);

    impl PackedRun for Numbers {
        fn positions(&self) -> &Range<u64> {
            &self.0
        }

        fn pack(&self, row: &mut Vec<u64>) {
            row.extend(&self.1);
        }

        fn unpack(positions: Range<u64>, numbers: &[u64]) -> Self {
            Self(positions, numbers.to_vec())
        }
    }

    #[test]
    fn any_lookup_finds_what_a_plain_list_has() {
        let (mut random, mut end) = (crate::random::stream(1, 0), 0);
        let all = Vec::from_iter((0..1000).map(|_| {
            let start = end + random.random_range(0..3);
            end = start + random.random_range(1..4);
            let numbers = 0..random.random_range(0..20);
            let numbers = numbers.map(|_| random.next_u64() >> random.random_range(0..64));
            Numbers(start..end, numbers.collect())
        }));
        let packed = PackedRuns::from_iter(all.iter().cloned());
        assert_eq!(Vec::from_iter(packed.iter()), all);
        let mut reader = packed.reader();
        for _ in 0..500 {
            let start = random.random_range(0..end + 20);
            let span = start..start + (1 << random.random_range(0..11));
            assert_eq!(reader.seek(start), all.iter().find(|run| run.0.end > start));
            let shared = all.iter().filter(|run| run.0.start < span.end && start < run.0.end);
            assert_eq!(reader.overlapping(&span), Vec::from_iter(shared.cloned()));
        }
    }

    #[test]
    fn runs_that_advance_by_equal_steps_take_a_few_bytes_each() {
        let run = |at: u64| Numbers(64 * at..64 * at + 64, vec![7, 8000 * at, (1 << 40) - at]);
        assert!(PackedRuns::from_iter((0..10_000).map(run)).bytes.len() < 3 * 10_000);
    }
}
