//! What is left of an error: whether it can still do anything new, where it lies when its leg
//! stops, and what of it the next mode finds.

use super::{Damage, Injector};
use crate::source::fault::{ByteLocation, ByteRun, DecodeUnit};
use crate::source::task_graph::faults::carry::{CarriedError, WrongBits};
use crate::spec::Platform;

/// Which wrong bytes outlive a mode, given that the golden run does not go on to overwrite them.
#[derive(Clone, Copy, PartialEq)]
pub(in super::super) enum Survivors {
    All,
    /// Those that the mode never writes, and those that its tasks keep writing wrongly.
    Persistent,
    NeverWritten,
}

impl Injector {
    /// A number that grows whenever [`final_spread`](Self::final_spread) may have changed.
    pub(in super::super) fn progress(&self) -> usize {
        let reached = self.reached.trials.len() + self.reached.outputs.len();
        let is_applied = self.pending.is_empty() && self.cached.wrong_objects().is_some();
        self.trace.uses.len() + reached + usize::from(is_applied)
    }

    /// The objects that the error can lie in from now on, if it has *settled*: it has had some
    /// effect, and can have no further one in this mode.
    pub(in super::super) fn final_spread(&self) -> Option<Vec<usize>> {
        let (record, reached) = (&*self.record, &self.reached);
        if !self.fault.is_upset()
            || !self.pending.is_empty()
            || (reached.trials.is_empty() && reached.outputs.is_empty())
        {
            return None;
        }
        let stored = self.wrong_places().map(|place| record.object(place));
        let stored = stored.chain(self.cached.wrong_objects()?.iter().copied());
        let wrong = stored.chain(self.trace.uses.keys().map(|usage| usage.object)).collect();
        reached.final_spread(record, wrong, |task| self.covers(task) && !record.is_annotated(task))
    }

    /// Whether a user's model has read wrong data.
    pub(in super::super) fn has_reached_model(&self) -> bool {
        self.tainted_to == Some(u32::MAX)
    }

    /// Whether a task has read wrong data, and has yet to write its results or still keeps it.
    fn is_held(&self) -> bool {
        let is_tainted = |last| (self.followed_to..u32::MAX).contains(&last);
        self.is_in_model || !self.to_corrupt.is_empty() || self.tainted_to.is_some_and(is_tainted)
    }

    /// One byte of each run of wrong bytes that have the same accesses and the same object.
    fn wrong_places(&self) -> impl Iterator<Item = ByteLocation> {
        let room =
            |place| self.record.by_byte.room(place).min(self.record.object_and_room(place).1);
        self.wrong.runs().flat_map(move |bytes| bytes.cut(room)).map(|alike| alike.start)
    }

    /// The units that the error is still in, and that the golden run does not overwrite next.
    fn wrong_units(&self, wraps: bool) -> impl Iterator<Item = DecodeUnit> {
        let record = &*self.record;
        let stored = self.wrong_places().map(|place| DecodeUnit { place, bytes: 1 });
        stored.chain(self.pending.iter().map(|error| error.unit)).filter(move |&unit| {
            let next = record.next(unit, self.followed_to);
            let next = next.or_else(|| record.next(unit, 0).filter(|_| wraps));
            next.is_none_or(|next| record.checks(unit, next))
        })
    }

    /// Whether the mode, if it went on, might yet do harm with the error.
    pub(in super::super) fn is_unread(&self, wraps: bool, is_cut_short: bool) -> bool {
        let record = &*self.record;
        let has_access = |unit, from| record.next(unit, from).is_some();
        let may_be_read = |unit| match wraps {
            true => has_access(unit, 0) || !record.is_retained(unit),
            false => is_cut_short || has_access(unit, self.followed_to),
        };
        let goes_on = wraps || is_cut_short || (self.followed_to as usize) < record.accesses.len();
        let is_met_later = |unit| match wraps {
            true => record.reads_first(unit),
            false => is_cut_short && has_access(unit, 0),
        };
        ((self.is_held() || self.cached.is_wrong) && goes_on)
            || self.wrong_units(wraps).any(may_be_read)
            || self.unmet.iter().any(|error| is_met_later(error.unit))
    }

    /// The objects that hold wrong data, or whose wrong data a job may hold.
    pub(in super::super) fn left_objects(&self, wraps: bool) -> Vec<usize> {
        let units = self.wrong_units(wraps).chain(self.unmet.iter().map(|error| error.unit));
        let stored = units.flat_map(|unit| unit.places()).map(|place| self.record.object(place));
        let reads = self.trace.uses.keys().filter(|usage| !usage.writes && self.is_held());
        stored.chain(reads.map(|usage| usage.object)).flatten().collect()
    }

    /// What is still in retained objects when the mode is left.
    pub(in super::super) fn carried(&self, survivors: Survivors, on: &Platform) -> CarriedError {
        let (record, mut carried) = (&*self.record, CarriedError::default());
        let survives = |place: ByteLocation, is_inherited: bool| {
            let is_current =
                survivors == Survivors::All || (survivors == Survivors::Persistent && is_inherited);
            record.is_retained(DecodeUnit { place, bytes: 1 })
                && !record.is_written(place, if is_current { self.followed_to } else { 0 })
        };
        let is_retained =
            |it: &ByteRun| record.is_retained(DecodeUnit { place: it.start, bytes: 1 });
        let stored = self.wrong.runs().flat_map(|it| it.cut(|at| record.object_and_room(at).1));
        let stored = stored.filter(is_retained).flat_map(|bytes| {
            self.wrong.among(bytes).map(move |(index, wrong)| {
                let is_inherited = wrong.writer.is_some();
                (bytes.start.plus(index as u64), WrongBits { bits: wrong.bits, is_inherited })
            })
        });
        carried.bytes.extend(stored);
        for error in self.unmet.iter().chain(&self.pending) {
            let (unit, place) = (error.unit, error.unit.place);
            match &error.damage {
                Damage::Data(wrong) => _ = carried.bytes.insert(place, *wrong),
                Damage::Cells(cells) if place.code(on).is_none() => {
                    let bits = cells.iter().fold(0, |bits, cell| bits | 1 << cell);
                    carried.bytes.insert(place, WrongBits { bits, is_inherited: false });
                }
                Damage::Cells(cells) => {
                    let from = if survivors == Survivors::All { self.followed_to } else { 0 };
                    let is_written = unit.places().any(|place| record.is_written(place, from));
                    let stays = record.is_retained(unit) && !is_written;
                    carried.cells.extend(cells.iter().filter(|_| stays).map(|&cell| (unit, cell)));
                }
            }
        }
        carried.bytes.retain(|&place, wrong| survives(place, wrong.is_inherited));
        carried
    }
}
