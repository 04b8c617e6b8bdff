//! The live byte-time before the middle of a run and after it, to tell whether the run was steady.
//!
//! The sum is noted at *marks* in time. A run of known length has one, at its middle. Any other has
//! marks at 2, 3, 4, 6, 8, 12… ps, one of which ends up near its middle. Only a cell's first access
//! after a mark needs more than one addition.

use serde::{Deserialize, Serialize};

/// Times are picoseconds.
pub(super) struct Occupancy {
    /// All the live byte-time that reads have confirmed.
    pub(super) live: u128,
    /// The last mark that has been passed.
    pub(super) mark: u64,
    /// Each mark, and the live byte-time before it once it has been passed.
    marks: Vec<(u64, u128)>,
    passed: usize,
}

/// The mean live bytes in the first and the second half of a run.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct HalfOccupancies {
    pub(crate) first: f64,
    pub(crate) second: f64,
}

impl Occupancy {
    pub(super) fn new(length: Option<u64>) -> Self {
        let marks = match length {
            Some(length) => vec![(length / 2, 0)],
            None => (0..62).flat_map(|power| [(2 << power, 0), (3 << power, 0)]).collect(),
        };
        Self { live: 0, mark: 0, marks, passed: 0 }
    }

    pub(super) fn next_mark(&self) -> u64 {
        self.marks.get(self.passed).map_or(u64::MAX, |&(mark, _)| mark)
    }

    /// The first mark from some time on, or one that no run reaches.
    pub(super) fn mark_from(&self, time: u64) -> u64 {
        self.marks.iter().map(|mark| mark.0).find(|&mark| mark >= time).unwrap_or(u64::MAX)
    }

    /// To be called between the last access up to the next mark and the first after it.
    pub(super) fn pass_mark(&mut self) {
        self.marks[self.passed].1 = self.live;
        (self.mark, self.passed) = (self.next_mark(), self.passed + 1);
    }

    /// Counts `bytes` as live from an earlier time until now.
    #[inline]
    pub(super) fn add(&mut self, from: u64, now: u64, bytes: u64) {
        self.live += u128::from(bytes) * u128::from(now - from);
        for (mark, before) in
            self.marks[..self.passed].iter_mut().rev().take_while(|mark| mark.0 > from)
        {
            *before += u128::from(bytes) * u128::from(*mark - from);
        }
    }

    pub(super) fn halves(&self, end: u64) -> HalfOccupancies {
        let inside = self.marks[..self.passed].iter().filter(|&&(mark, _)| mark > 0);
        let middle = inside.min_by_key(|&&(mark, _)| mark.abs_diff(end / 2));
        let Some(&(mark, before)) = middle else { return HalfOccupancies::default() };
        let second = (self.live - before) as f64 / (end - mark) as f64;
        HalfOccupancies { first: before as f64 / mark as f64, second }
    }
}
