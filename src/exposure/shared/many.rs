//! The reads of a cell that any number of tasks have read.

use crate::exposure::readers::{ReaderSets, Readers};
use crate::trace::TaskId;

/// Up to this many sums are searched at each addition.
const SEARCHED: usize = 32;

#[derive(Clone, Default)]
pub(super) struct ManyReaders {
    /// The last read since the last write of each task but the latest reader, earliest first.
    pub(super) reads: Vec<(TaskId, u64)>,
    /// Every task that has read in a finished lifetime, ascending.
    pub(super) readers: Vec<TaskId>,
    /// The live time of those lifetimes by readers.
    sums: Vec<(Readers, u64)>,
    /// So many of those are sorted, with each set once. The others are yet to be merged into them.
    merged: usize,
}

impl ManyReaders {
    /// Adds the last read of the latest reader, whose place the `next` one takes.
    #[inline]
    pub(super) fn add_read(&mut self, latest: (TaskId, u64), next: TaskId) {
        // Without a branch on the task, which would be mispredicted.
        let (reads, mut kept) = (&mut self.reads[..], 0);
        for index in 0..reads.len() {
            let read = reads[index];
            reads[kept] = read;
            kept += usize::from(read.0 != next);
        }
        self.reads.truncate(kept);
        self.reads.push(latest);
    }

    #[inline]
    pub(super) fn add_reader(&mut self, task: TaskId) {
        if let Err(place) = self.readers.binary_search(&task) {
            self.readers.insert(place, task);
        }
    }

    /// Inserting each new set in order would take time with the square of their number.
    #[inline]
    pub(super) fn add_live(&mut self, readers: Readers, length: u64) {
        if length == 0 {
            return;
        }
        match self.sums[..self.merged].binary_search_by_key(&readers, |&(known, _)| known) {
            Ok(index) => self.sums[index].1 += length,
            Err(index) if self.merged < SEARCHED => {
                self.sums.insert(index, (readers, length));
                self.merged += 1;
            }
            Err(_) => {
                self.sums.push((readers, length));
                if self.sums.len() > 2 * self.merged {
                    self.sums();
                }
            }
        }
    }

    /// The live time by readers, with each set once.
    pub(super) fn sums(&mut self) -> &[(Readers, u64)] {
        self.sums.sort_by_key(|&(readers, _)| readers);
        self.sums.dedup_by(|later, first| {
            first.1 += if later.0 == first.0 { later.1 } else { 0 };
            later.0 == first.0
        });
        self.merged = self.sums.len();
        &self.sums
    }
}

/// Calls `piece` for each piece of a lifetime, latest first, and returns all its readers. Each
/// reader's last read is the `latest`, or one of the `earlier` ones.
#[inline]
pub(super) fn cut(
    sets: &mut ReaderSets,
    written: u64,
    earlier: &[(TaskId, u64)],
    latest: (TaskId, u64),
    mut piece: impl FnMut(Readers, u64),
) -> Readers {
    let (mut readers, mut end) = (sets.with(Readers::NONE, latest.0), latest.1);
    for &(task, time) in earlier.iter().rev() {
        piece(readers, end - time);
        (readers, end) = (sets.with(readers, task), time);
    }
    piece(readers, end - written);
    readers
}
