//! The injector in a [`rerun`](super::super::rerun), which has no kernel. The memory is then the
//! golden run's, with the injector's wrong bytes laid over it.

use std::ops::Range;

use super::{Damage, Fault, Injector, PendingError};
use crate::source::fault::{ByteLocation, ByteRun};
use crate::spec::Platform;
use crate::trace::TaskId;

impl Injector {
    /// Whether its fault is nothing but wrong data in what tasks read. A stuck cell, a cache, a
    /// decoder and an output that is always watched need the real memories.
    pub(in super::super) fn needs_no_memory(&self, on: &Platform) -> bool {
        let is_plain = |error: &PendingError| {
            !self.record.is_watched(error.unit)
                && (matches!(error.damage, Damage::Data(_)) || error.unit.place.code(on).is_none())
        };
        !matches!(self.fault, Fault::Stuck { .. } | Fault::Cached { .. })
            && self.pending.iter().chain(&self.unmet).all(is_plain)
    }

    /// Whether an annotated task has yet to write a result wrongly.
    pub(in super::super) fn owes_corruption(&self, task: TaskId) -> bool {
        self.to_corrupt.iter().any(|owed| owed.task == task)
    }

    /// Follows the golden run's access of this number. `data` is what it writes, or else the golden
    /// data, which becomes what its task gets. Returns whether it may leave wrong bytes in memory.
    pub(in super::super) fn visit(&mut self, number: u32, data: &mut [u8]) -> bool {
        let access = self.record.accesses[number as usize];
        let start = ByteLocation::of(&access);
        self.counterpart = Some(number);
        if !self.due.is_empty() {
            self.give_verdicts(access.time, None);
        }
        while let Some(error) = self.pending.pop_front_if(|it| it.first_access <= number) {
            if !access.kind.writes() {
                self.meet(access.time);
                self.lay_over(&error, data[(error.unit.place.offset - start.offset) as usize]);
            }
        }
        let mut is_wrong = false;
        if access.kind.writes() {
            self.corrupt(&access, data);
        } else {
            for (index, wrong) in self.wrong.among(ByteRun { start, length: access.size.into() }) {
                (data[index], is_wrong) = (wrong.value, true);
            }
        }
        self.compare(&access, number, data);
        is_wrong || access.kind.writes()
    }

    /// Puts an error into a byte that has no code, and whose right value is `golden`.
    fn lay_over(&mut self, error: &PendingError, golden: u8) {
        let (bits, writer) = match &error.damage {
            Damage::Cells(cells) => (cells.iter().fold(0, |bits, cell| bits ^ 1 << cell), None),
            Damage::Data(wrong) => (wrong.bits, wrong.writer()),
        };
        self.wrong.store(error.unit.place, writer, [&[golden ^ bits], &[golden]]);
    }

    /// Takes the accesses with these `numbers` as made, also those that it has not visited.
    pub(in super::super) fn pass_over(&mut self, numbers: Range<u32>) {
        let accesses = &self.record.accesses[numbers.start as usize..numbers.end as usize];
        let followed = accesses.partition_point(|access| !self.is_over(access.time)) as u32;
        if followed > 0 {
            self.followed_to = self.followed_to.max(numbers.start + followed);
        }
        if let Some(last) = accesses.last().filter(|_| !self.due.is_empty()) {
            self.give_verdicts(last.time, None);
        }
        self.next = numbers.end;
    }
}
