//! The upsets of one block of addresses, in all its copies.
//!
//! Upsets are followed forwards in time. Those that struck the same place, now lie in the same
//! places, and have met the same readers have the same future, so only their total time is kept.
//! An upset that lies in no place any more is *settled*.

use smallvec::{SmallVec, smallvec};

use super::accesses::{Bytes, CopyAccesses, CopyCell, MEMORY, Place};
use crate::exposure::lifetimes::{LivePiece, Phase};
use crate::exposure::readers::{ReaderSets, Readers};
use crate::units::Duration;

pub(super) const MAX_BLOCK_BYTES: u64 = Bytes::BITS as u64;

/// One bit for each place.
pub(super) type Places = u64;

/// What some upsets have in common.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct UpsetState {
    places: Places,
    readers: Readers,
    struck: Place,
    /// They were there when the window started. They have no time of their own, and show what
    /// becomes of the upsets that a repeating window leaves at its end.
    is_initial: bool,
}

struct Upsets {
    state: UpsetState,
    bytes: Bytes,
    /// By cell, the picoseconds in which they can have struck; 0 outside `bytes`.
    times: SmallVec<[u64; 8]>,
}

pub(super) struct Block {
    /// Log₂ of its bytes, and of those in a cell.
    shift: u8,
    cell_shift: u8,
    followed: Vec<Upsets>,
    /// In order of state. Those that nobody has read are left out.
    settled: Vec<Upsets>,
    /// For how long each place has had a copy. The memory comes first.
    stays: SmallVec<[(Place, u64); 2]>,
}

/// What is known of a block at the end of the window.
pub(super) struct RunEnd<'a> {
    /// The places whose copies nobody can read any more.
    pub(super) stale: Places,
    /// Whether the window's start follows, with the same copies.
    pub(super) is_steady: bool,
    /// The result's number for each of the tracker's sets of readers.
    pub(super) readers: &'a [Readers],
}

impl Block {
    pub(super) fn new(shift: u32) -> Self {
        let (shift, followed, settled) = (shift as u8, Vec::new(), Vec::new());
        let stays = smallvec![(MEMORY, 0)];
        let mut block = Self { shift, cell_shift: shift, followed, settled, stays };
        block.note_initial_copy(MEMORY);
        block
    }

    pub(super) fn note_initial_copy(&mut self, struck: Place) {
        let (places, readers) = (1 << struck, Readers::NONE);
        self.add(UpsetState { places, readers, struck, is_initial: true }, self.all(), |_| 0);
    }

    fn all(&self) -> Bytes {
        Bytes::MAX >> (Bytes::BITS - (1 << self.shift))
    }

    pub(super) fn cell_shift(&self) -> u32 {
        self.cell_shift.into()
    }

    pub(super) fn was_cached(&self) -> bool {
        self.stays.len() > 1
    }

    pub(super) fn stays(&self) -> impl Iterator<Item = (Place, u64)> {
        self.stays.iter().copied()
    }

    /// Splits the cells, if they have more bytes than 2 to this power.
    #[inline]
    pub(super) fn narrow_cells(&mut self, shift: u32) {
        let Some(steps @ 1..) = self.cell_shift().checked_sub(shift) else { return };
        for Upsets { times, .. } in self.followed.iter_mut().chain(&mut self.settled) {
            *times = (0..times.len() << steps).map(|cell| times[cell >> steps]).collect();
        }
        self.cell_shift = shift as u8;
    }

    /// Applies the accesses to a copy, adds the upsets that have struck it meanwhile, and starts its
    /// sums anew.
    pub(super) fn take(&mut self, copy: &mut CopyAccesses, now: u64, sets: &mut ReaderSets) {
        let (struck, own, elapsed) = (copy.place, 1 << copy.place, now - copy.since);
        match self.stays.iter_mut().find(|(place, _)| *place == struck) {
            Some((_, time)) => *time += elapsed,
            None => self.stays.push((struck, elapsed)),
        }
        let fresh = UpsetState { places: own, readers: Readers::NONE, struck, is_initial: false };
        if let Some(task) = copy.reader {
            self.change(copy.read_first, |state| match state.places & own {
                0 => state,
                _ => UpsetState { readers: sets.with(state.readers, task), ..state },
            });
        }
        self.change(copy.written, |state| UpsetState { places: state.places & !own, ..state });
        let steps = copy.shift.saturating_sub(self.cell_shift);
        let cell = |index: usize| copy.cells[index >> steps];
        if let Some(task) = copy.reader {
            let read = UpsetState { readers: sets.with(Readers::NONE, task), ..fresh };
            let since_write = |CopyCell { written, touched, .. }| touched - written;
            self.add(read, copy.read, |at| since_write(cell(at)));
            let overwritten = UpsetState { places: 0, ..read };
            self.add(overwritten, copy.read & copy.written, |at| {
                cell(at).live - since_write(cell(at))
            });
        }
        match copy.is_touched() {
            true => self.add(fresh, self.all(), |at| now - cell(at).touched),
            false if elapsed > 0 => self.add(fresh, self.all(), |_| elapsed),
            false => {}
        }
        copy.begin(copy.block, struck, now);
    }

    /// Overwrites the copy in one place with that in another.
    pub(super) fn copy(&mut self, from: Place, to: Place) {
        self.change(self.all(), |state| {
            let places = state.places & !(1 << to) | (state.places >> from & 1) << to;
            UpsetState { places, ..state }
        });
    }

    pub(super) fn drop_copy(&mut self, place: Place) {
        self.change(self.all(), |state| UpsetState {
            places: state.places & !(1 << place),
            ..state
        });
    }

    /// Gives the upsets in some bytes a new state. Applying `next` twice must change nothing more.
    #[inline(always)]
    fn change(&mut self, bytes: Bytes, mut next: impl FnMut(UpsetState) -> UpsetState) {
        if bytes == 0 {
            return;
        }
        for index in (0..self.followed.len()).rev() {
            let Upsets { state: old, bytes: own, .. } = self.followed[index];
            let state = if own & bytes == 0 { old } else { next(old) };
            if state == old {
                continue;
            }
            let is_new = || state.places != 0 && self.followed.iter().all(|it| it.state != state);
            if own & !bytes != 0 {
                self.split_off(index, own & bytes, state);
            } else if is_new() {
                self.followed[index].state = state;
            } else {
                let Upsets { times, .. } = self.followed.swap_remove(index);
                let times = &times[..];
                self.add(state, own, |cell| times[cell]);
            }
        }
    }

    /// Moves a part of the upsets at `index` to another state.
    fn split_off(&mut self, index: usize, bytes: Bytes, state: UpsetState) {
        let (upsets, mut moved) = (&mut self.followed[index], [0; MAX_BLOCK_BYTES as usize]);
        upsets.bytes &= !bytes;
        for (cell, time) in upsets.times.iter_mut().enumerate() {
            if bytes >> (cell << self.cell_shift) & 1 == 1 {
                moved[cell] = std::mem::take(time);
            }
        }
        self.add(state, bytes, |cell| moved[cell]);
    }

    /// Adds upsets to some bytes, with a `time` for each cell. It is 0 for a cell outside them.
    #[inline(always)]
    fn add(&mut self, state: UpsetState, bytes: Bytes, time: impl Fn(usize) -> u64) {
        if bytes == 0 || (state.places == 0 && state.readers == Readers::NONE) {
            return;
        }
        let upsets = self.entry(state);
        upsets.bytes |= bytes;
        upsets.times.iter_mut().enumerate().for_each(|(cell, sum)| *sum += time(cell));
    }

    fn entry(&mut self, state: UpsetState) -> &mut Upsets {
        let (list, found) = if state.places == 0 {
            let found = self.settled.binary_search_by_key(&state, |upsets| upsets.state);
            (&mut self.settled, found)
        } else {
            let found = self.followed.iter().position(|upsets| upsets.state == state);
            let found = found.ok_or(self.followed.len());
            (&mut self.followed, found)
        };
        let index = found.unwrap_or_else(|index| {
            let times = smallvec![0; 1 << (self.shift - self.cell_shift)];
            list.insert(index, Upsets { state, bytes: 0, times });
            index
        });
        &mut list[index]
    }

    /// Sets `pieces` to all the time for which a place has had a copy of one byte.
    pub(super) fn pieces(
        &self,
        place: Place,
        byte: u32,
        end: &RunEnd<'_>,
        sets: &mut ReaderSets,
        pieces: &mut Vec<LivePiece>,
    ) {
        let mut unread = self.stays().find(|stay| stay.0 == place).map_or(0, |(_, time)| time);
        pieces.clear();
        for Upsets { state, times, .. } in self.followed.iter().chain(&self.settled) {
            let time = times[(byte >> self.cell_shift) as usize];
            if state.struck != place || time == 0 {
                continue;
            }
            let mut readers = end.readers[state.readers.0 as usize];
            if end.is_steady {
                let later = self.later_readers(state.places, byte);
                readers =
                    later.fold(readers, |all, it| sets.union(all, end.readers[it.0 as usize]));
            }
            let phase = if state.places & !end.stale == 0 { Phase::Middle } else { Phase::Closing };
            pieces.push(LivePiece { phase, readers, length: Duration::from_ps(time) });
            unread -= time;
        }
        let (phase, length) = (Phase::Middle, Duration::from_ps(unread));
        pieces.extend((unread > 0).then_some(LivePiece { phase, readers: Readers::NONE, length }));
        pieces.sort_by_key(|piece| (piece.phase as u8, piece.readers));
        pieces.dedup_by(|next, kept| {
            let is_same = (next.phase, next.readers) == (kept.phase, kept.readers);
            kept.length = if is_same { kept.length + next.length } else { kept.length };
            is_same
        });
    }

    /// Who reads an upset in the periods that follow, if the window leaves it in these `places`.
    fn later_readers(&self, mut places: Places, byte: u32) -> impl Iterator<Item = Readers> {
        let initial = self.followed.iter().chain(&self.settled);
        let initial = initial.filter(move |it| it.state.is_initial && it.bytes >> byte & 1 == 1);
        let from = move |places: Places| {
            initial.clone().map(|it| it.state).filter(move |it| places >> it.struck & 1 == 1)
        };
        loop {
            match from(places).fold(places, |all, state| all | state.places) {
                more if more != places => places = more,
                _ => return from(places).map(|state| state.readers),
            }
        }
    }
}
