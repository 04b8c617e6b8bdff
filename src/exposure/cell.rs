//! A *cell*: the state of bytes that have always been accessed together.
//!
//! Between two writes, each reader's last read cuts the lifetime into pieces: an upset before the
//! earliest of them meets all the readers, and each later piece has one fewer. A cell keeps all
//! that concerns its *latest reader* in its own 32 bytes. Most cells never have another, and most
//! reads of the rest are by the same task as the one before.

use bytemuck::{Pod, Zeroable};
use smallvec::SmallVec;

use super::condensed::LifetimeSum;
use super::lifetimes::{HistoryRun, LivePiece, Phase};
use super::occupancy::Occupancy;
use super::prefetch::prefetch;
use super::readers::{ReaderSets, Readers};
use super::shared::{Lifetime, SharedByFew, SharedReads};
use crate::trace::{Access, TaskId};
use crate::units::{Duration, Time};

/// In the tag: its latest reader plus 1, or 0 for none.
const READER: u32 = (1 << 27) - 1;
/// Its [`SharedReads`] take its reads, and `live` means nothing. That is so from the second task
/// that reads in a lifetime, at least until the next write.
const MIXED: u32 = 1 << 27;
/// It has had several readers, and so has [`SharedReads`].
const SHARED: u32 = 1 << 28;
const WRITTEN: u32 = 1 << 29;
/// A task has written it, and nobody has read it since. Without [`WRITTEN`], it marks a cell that
/// only an initial load has touched.
const UNREAD: u32 = 1 << 30;
/// It was written while [`UNREAD`].
const OVERWRITTEN: u32 = UNREAD << 1;

/// Times are in picoseconds.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct TrackedCell {
    /// The last write.
    written: u64,
    /// The last access.
    touched: u64,
    /// The time from its last write, or from the start, to its last access; and the lifetimes
    /// before that which its latest reader had to itself.
    live: u64,
    tag: u32,
    /// If it is [`SHARED`], its [`SharedReads`]. Otherwise its [`BeforeFirstWrite`], once written.
    link: u32,
}

/// A cell's *opening*: the time before its first write, and who read it then. It never changes
/// afterwards, so cells share it.
#[derive(Clone, Copy)]
struct BeforeFirstWrite {
    end: u64,
    readers: Readers,
    /// Its pieces reach from the last opening's `pieces_end` to here.
    pieces_end: u32,
}

/// What cells keep outside themselves.
pub(super) struct CellStore {
    pub(super) sets: ReaderSets,
    pub(super) occupancy: Occupancy,
    pub(super) shared: SharedReads,
    openings: Vec<BeforeFirstWrite>,
    opening_pieces: Vec<(Readers, u64)>,
}

impl CellStore {
    /// For a run of this many picoseconds, if that is known.
    pub(super) fn new(length: Option<u64>) -> Self {
        Self {
            sets: ReaderSets::default(),
            occupancy: Occupancy::new(length),
            shared: SharedReads::default(),
            // Entry 0 is only where entry 1's pieces start.
            openings: vec![BeforeFirstWrite { end: 0, readers: Readers::NONE, pieces_end: 0 }],
            opening_pieces: Vec::new(),
        }
    }
}

/// One access, as each of its cells needs it.
#[derive(Clone, Copy)]
pub(super) struct CellAccess {
    now: u64,
    task: TaskId,
    rule: &'static AccessMasks,
}

/// What a kind of access does, as masks: reads and writes alternate too freely for a branch.
struct AccessMasks {
    /// All ones for a read.
    reads: u64,
    /// The bits of the tag that tell whether the cell alone can take the access, and the value that
    /// they must have, beyond a reader's task.
    tested: u32,
    wanted: u32,
    /// The bits of the tag that it may set.
    overwritten: u32,
    unread: u32,
}

const READ: AccessMasks =
    AccessMasks { reads: !0, tested: READER, wanted: 1, overwritten: 0, unread: 0 };
const LOAD: AccessMasks = AccessMasks {
    reads: 0,
    tested: WRITTEN | MIXED,
    wanted: WRITTEN,
    overwritten: OVERWRITTEN,
    unread: 0,
};
const WRITE: AccessMasks = AccessMasks { unread: UNREAD, ..LOAD };

impl CellAccess {
    #[inline(always)]
    pub(super) fn new(access: &Access) -> Self {
        // In the order of `AccessKind`.
        static RULES: [AccessMasks; 4] = [READ, READ, WRITE, LOAD];
        Self { now: access.time.as_ps(), task: access.task, rule: &RULES[access.kind as usize] }
    }

    /// For an access that is known to be a read or a fetch. Its masks are then constants.
    #[inline(always)]
    pub(super) fn read(access: &Access) -> Self {
        Self { now: access.time.as_ps(), task: access.task, rule: &READ }
    }

    /// The same for a task's write.
    #[inline(always)]
    pub(super) fn write(access: &Access) -> Self {
        Self { rule: &WRITE, ..Self::read(access) }
    }

    /// The same access at another time.
    #[inline(always)]
    pub(super) fn at(self, time: Time) -> Self {
        Self { now: time.as_ps(), ..self }
    }
}

impl TrackedCell {
    /// Applies an access that needs nothing outside the cell, and returns the time that it shows to
    /// have been live. `mark` is the occupancy's.
    #[inline(always)]
    pub(super) fn try_touch(&mut self, touch: CellAccess, mark: u64) -> Option<u64> {
        let CellAccess { now, task, rule } = touch;
        if self.tag & rule.tested != rule.wanted + (task.0 & rule.reads as u32)
            || self.touched < mark
        {
            return None;
        }
        let live = (now - self.touched) & rule.reads;
        self.live += live;
        self.stamp(touch);
        Some(live)
    }

    #[inline(always)]
    fn stamp(&mut self, CellAccess { now, rule, .. }: CellAccess) {
        self.written = self.written & rule.reads | now & !rule.reads;
        self.touched = now;
        self.tag = self.tag & !UNREAD | self.tag << 1 & rule.overwritten | rule.unread;
    }

    /// Applies any access to this cell of `bytes` bytes.
    #[inline(always)]
    pub(super) fn touch(&mut self, access: &Access, bytes: u64, store: &mut CellStore) {
        match self.try_touch(CellAccess::new(access), store.occupancy.mark) {
            Some(live) => store.occupancy.live += u128::from(live) * u128::from(bytes),
            None => self.touch_slowly(access, bytes, store),
        }
    }

    /// The same as [`try_touch`](Self::try_touch), for a cell that few tasks take turns to read. It
    /// stays [`MIXED`] through a write, so that the next reader takes the same path.
    #[inline(always)]
    pub(super) fn try_touch_shared(
        &mut self,
        access: &Access,
        mark: u64,
        shared: &mut SharedByFew<'_>,
    ) -> Option<u64> {
        if self.tag & (MIXED | WRITTEN) != MIXED | WRITTEN || self.touched < mark {
            return None;
        } else if access.kind.writes() {
            shared.try_end(self.link, self.written, self.touched)?;
            self.stamp(CellAccess::new(access));
            return Some(0);
        }
        shared.try_read(self.link, self.touched, access.task)?;
        let (read, touched) = (CellAccess::read(access), self.touched);
        self.tag = self.tag & !READER | (access.task.0 + 1);
        self.stamp(read);
        Some(read.now - touched)
    }

    /// Applies an access that [`try_touch`](Self::try_touch) has refused: a first read or write,
    /// one by another task, or the first after a mark.
    #[cold]
    #[inline(never)]
    pub(super) fn touch_slowly(&mut self, access: &Access, bytes: u64, store: &mut CellStore) {
        let touch = CellAccess::new(access);
        if touch.rule.reads != 0 {
            store.occupancy.add(self.touched, touch.now, bytes);
            self.read(touch.task, touch.now, store);
        } else if access.is_initial_load() && self.tag & WRITTEN == 0 {
            return self.tag |= UNREAD;
        } else if self.tag & WRITTEN == 0 {
            self.end_opening(touch.now, store);
        } else if self.tag & MIXED != 0 {
            self.end_mixed_lifetime(store);
        }
        self.stamp(touch);
    }

    /// The index of its shared part, or 0 if it has none. That is good enough for prefetching.
    #[inline(always)]
    pub(super) fn shared_part(&self) -> u32 {
        if self.tag & SHARED != 0 { self.link } else { 0 }
    }

    /// Starts fetching its opening; or at depth 1, its pieces. Openings lie in order of time, and cells in order of address.
    pub(super) fn prefetch_opening(&self, store: &CellStore, depth: u8) {
        let opening = &store.openings[self.opening(store)];
        let pieces_end = store.opening_pieces.as_ptr().wrapping_add(opening.pieces_end as usize);
        if depth == 0 { prefetch(opening) } else { prefetch(pieces_end.wrapping_sub(1)) }
    }

    fn opening(&self, store: &CellStore) -> usize {
        let is_shared = self.tag & SHARED != 0;
        (if is_shared { store.shared.opening(self.link) } else { self.link }) as usize
    }

    #[inline(always)]
    fn latest_reader(&self) -> Option<TaskId> {
        (self.tag & READER).checked_sub(1).map(TaskId)
    }

    /// The lifetime that is under way, with this latest reader.
    #[inline(always)]
    fn lifetime(&self, latest: TaskId) -> Lifetime {
        let written = (self.tag & WRITTEN != 0).then_some(self.written);
        Lifetime { written, latest: (latest, self.touched) }
    }

    #[inline(always)]
    fn read(&mut self, task: TaskId, now: u64, store: &mut CellStore) {
        if let Some(latest) = self.latest_reader().filter(|&latest| latest != task) {
            if self.tag & MIXED == 0 {
                self.share_alone(latest, self.middle_live(), store);
                self.live = self.touched - self.written;
            }
            let has_read = self.tag & (WRITTEN | UNREAD) != WRITTEN | UNREAD;
            if has_read || self.tag & MIXED != 0 {
                store.shared.add_read(self.link, self.lifetime(latest), task, &mut store.sets);
                self.tag |= MIXED;
            }
        }
        self.live += now - self.touched;
        self.tag = self.tag & !READER | (task.0 + 1);
    }

    /// Adds whole lifetimes to this cell of `bytes` bytes, which has been written.
    pub(super) fn add_sum(&mut self, sum: &LifetimeSum, bytes: u64, store: &mut CellStore) {
        let (task, length) = (sum.access.task, sum.live.as_ps());
        self.tag |= if sum.has_unread { OVERWRITTEN } else { 0 };
        store.occupancy.live += u128::from(length) * u128::from(bytes);
        if !sum.has_read {
            return;
        } else if self.tag & MIXED == 0 && self.latest_reader().is_none_or(|it| it == task) {
            self.live += length;
            return self.tag |= task.0 + 1;
        }
        self.share_alone(task, length, store);
    }

    /// The lifetimes that have ended, and that its latest reader had to itself.
    #[inline]
    fn middle_live(&self) -> u64 {
        self.live - (self.touched - self.written)
    }

    /// Hands finished lifetimes with one reader to its shared part, which it gets if it has none.
    #[inline]
    fn share_alone(&mut self, task: TaskId, length: u64, store: &mut CellStore) {
        if self.tag & SHARED == 0 {
            (self.link, self.tag) = (store.shared.add(self.link), self.tag | SHARED);
        }
        let lifetime = self.lifetime(self.latest_reader().unwrap_or(task));
        store.shared.add_alone(self.link, (task, length), lifetime, &mut store.sets);
    }

    fn end_mixed_lifetime(&mut self, store: &mut CellStore) {
        let lifetime = self.lifetime(self.latest_reader().expect("it is mixed"));
        store.shared.end(self.link, lifetime, &mut store.sets);
        (self.live, self.tag) = (0, self.tag & !(MIXED | READER));
    }

    /// Cuts the lifetime that is under way, once, and returns its readers. After a write, those may
    /// include the readers of earlier lifetimes.
    fn cut_current(&self, store: &mut CellStore, mut piece: impl FnMut(Readers, u64)) -> Readers {
        let Some(latest) = self.latest_reader() else { return Readers::NONE };
        if self.tag & MIXED != 0 {
            return store.shared.cut(self.link, self.lifetime(latest), &mut store.sets, piece);
        }
        let alone = store.sets.with(Readers::NONE, latest);
        piece(alone, self.touched - self.written);
        alone
    }

    fn end_opening(&mut self, end: u64, store: &mut CellStore) {
        let mut pieces: SmallVec<[(Readers, u64); 4]> = SmallVec::new();
        let readers = self.cut_current(store, |readers, length| pieces.push((readers, length)));
        // The cells of a burst have the same opening.
        let last = store.openings.len() - 1;
        let is_alike = (store.openings[last].end, store.openings[last].readers) == (end, readers);
        if last == 0 || !is_alike || store.pieces_of(last) != &pieces[..] {
            store.opening_pieces.extend(pieces);
            let pieces_end = store.opening_pieces.len() as u32;
            store.openings.push(BeforeFirstWrite { end, readers, pieces_end });
        }
        let opening = store.openings.len() as u32 - 1;
        if self.tag & SHARED != 0 {
            store.shared.set_opening(self.link, opening);
        } else {
            self.link = opening;
        }
        (self.live, self.tag) = (0, self.tag & !(UNREAD | MIXED | READER) | WRITTEN);
    }

    /// A copy that goes on by itself, for a part of these bytes.
    pub(super) fn split_off(&self, store: &mut CellStore) -> Self {
        if self.tag & SHARED == 0 {
            return *self;
        }
        Self { link: store.shared.copy(self.link), ..*self }
    }

    pub(super) fn is_untouched(&self) -> bool {
        self.tag == 0
    }

    /// Describes the cell's whole history in `run`, and counts the time that wraps as occupied.
    /// Call it only once.
    pub(super) fn close(&self, run: &mut HistoryRun, wraps_at: Option<u64>, store: &mut CellStore) {
        run.pieces.clear();
        let mut add = |phase, readers, length| {
            if length > 0 {
                run.pieces.push(LivePiece { phase, readers, length: Duration::from_ps(length) });
            }
        };
        let closing =
            self.cut_current(store, |readers, length| add(Phase::Closing, readers, length));
        (run.writes, run.early_readers, run.readers) = (None, closing, closing);
        if self.tag & WRITTEN != 0 {
            let opening = store.openings[self.opening(store)];
            for &(readers, length) in store.pieces_of(self.opening(store)) {
                add(Phase::Opening, readers, length);
            }
            run.writes = Some([opening.end, self.written].map(Duration::from_ps));
            run.early_readers = opening.readers;
            run.readers = store.sets.union(closing, opening.readers);
            if self.tag & SHARED != 0 {
                if let Some(latest) = self.latest_reader().filter(|_| self.tag & MIXED == 0) {
                    { *self }.share_alone(latest, self.middle_live(), store);
                }
                let middle = |readers, length| add(Phase::Middle, readers, length);
                let readers = store.shared.finished(self.link, &mut store.sets, middle);
                run.readers = store.sets.union(run.readers, readers);
            } else {
                add(Phase::Middle, closing, self.middle_live());
            }
        }
        run.overwritten = self.tag & OVERWRITTEN != 0;
        if let Some(end) = wraps_at.filter(|_| run.early_readers != Readers::NONE) {
            store.occupancy.add(self.touched, end, run.size);
        }
    }
}

impl CellStore {
    fn pieces_of(&self, opening: usize) -> &[(Readers, u64)] {
        let [start, end] = [opening - 1, opening].map(|at| self.openings[at].pieces_end as usize);
        &self.opening_pieces[start..end]
    }
}
