//! The injector in a [`rerun`](super::super::rerun), which has no kernel. The memory is then the
//! golden run's, with the injector's wrong bytes laid over it.

use std::ops::Range;

use super::{Damage, Fault, Injector, PendingError};
use crate::source::fault::{ByteLocation, ByteRun, Outcome};
use crate::spec::Platform;
use crate::trace::TaskId;

impl Injector {
    /// Whether its fault is nothing but wrong data in what tasks read, or is corrected. A stuck cell,
    /// a cache, a word beyond repair and an output that is always watched need the real memories.
    pub(in super::super) fn needs_no_memory(&self, on: &Platform) -> bool {
        let is_plain = |&PendingError { unit, ref damage, .. }: &PendingError| match damage {
            _ if self.record.is_watched(unit) => false,
            Damage::Cells(cells) => {
                unit.place.code(on).is_none_or(|it| unit.is_corrected(cells, it))
            }
            Damage::Data(_) => true,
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
    pub(in super::super) fn visit(
        &mut self,
        number: u32,
        data: &mut [u8],
        golden: &[u8],
        on: &Platform,
    ) -> bool {
        let access = self.record.accesses[number as usize];
        let start = ByteLocation::of(&access);
        self.counterpart = Some(number);
        if !self.due.is_empty() {
            self.give_verdicts(access.time, None);
        }
        while let Some(error) = self.pending.pop_front_if(|it| it.first_access <= number) {
            if !self.record.checks(error.unit, number) {
                continue;
            }
            self.meet(access.time);
            let place = error.unit.place;
            match error.damage {
                Damage::Cells(_) if place.code(on).is_some() => self.reach(Outcome::Corrected),
                _ => self.lay_over(&error, golden[(place.offset - start.offset) as usize]),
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
        self.compare(&access, number, data, golden);
        is_wrong || access.kind.writes()
    }

    /// Forgets some bytes that will be overwritten unread, unless they hold the upset itself: its
    /// object need not be among the uses. Returns whether it has.
    pub(in super::super) fn forget_results(&mut self, bytes: ByteRun) -> bool {
        let are_results = self.wrong.among(bytes).all(|(_, byte)| byte.writer.is_some());
        if are_results {
            self.wrong.clear(bytes);
        }
        are_results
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
