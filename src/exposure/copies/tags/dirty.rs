//! For how long a dirty line is *needed*: it holds a written byte that is read before its next write.
//!
//! The needed time is the union, over all reads, of the time since the bytes' last write. The rest
//! is *spare* so far. A write marks its bytes with the spare time up to then, and a read takes the
//! spare time back to the lowest of their marks. So no list of intervals is kept.

use std::ops::Range;

/// The mark of a byte that has not been written.
const CLEAN: u64 = u64::MAX;
/// That of a byte that was written before the window. Any other is 1 more than the spare time.
const INHERITED: u64 = 0;

/// Times are in picoseconds, and bytes count from the start of the line.
#[derive(Clone, Default)]
pub(super) struct DirtyLine {
    marks: Vec<u64>,
    /// Of the written bytes.
    highest_mark: u64,
    /// When the line became dirty, plus its needed time.
    spare_from: u64,
    pub(super) last_write: u64,
    /// Covers the bytes whose values from before the window have been read.
    pub(super) inherited_reads: Option<Range<usize>>,
}

impl DirtyLine {
    /// Starts anew, with no byte written.
    pub(super) fn begin(&mut self, line_bytes: usize, now: u64) {
        self.marks.clear();
        self.marks.resize(line_bytes, CLEAN);
        self.spare_from = now;
    }

    /// Ends a warm-up, all of which has had the time 0.
    pub(super) fn start_window(&mut self) {
        self.marks.iter_mut().filter(|mark| **mark != CLEAN).for_each(|mark| *mark = INHERITED);
    }

    pub(super) fn spare(&self, now: u64) -> u64 {
        now - self.spare_from
    }

    #[inline(always)]
    pub(super) fn write(&mut self, bytes: Range<usize>, now: u64) {
        (self.highest_mark, self.last_write) = (self.spare(now) + 1, now);
        self.marks[bytes].fill(self.highest_mark);
    }

    #[inline(always)]
    pub(super) fn read(&mut self, bytes: Range<usize>, now: u64) {
        let lowest = self.marks[bytes.clone()].iter().fold(CLEAN, |all, &mark| all.min(mark));
        if lowest == CLEAN {
            return;
        } else if lowest == INHERITED {
            let known = self.inherited_reads.take().unwrap_or(bytes.clone());
            self.inherited_reads = Some(known.start.min(bytes.start)..known.end.max(bytes.end));
        }
        let lowest = lowest.max(1);
        self.spare_from = now - (lowest - 1);
        if lowest < self.highest_mark {
            self.highest_mark = lowest;
            let written = self.marks.iter_mut().filter(|mark| **mark != CLEAN);
            written.for_each(|mark| *mark = lowest.min(*mark));
        }
    }
}
