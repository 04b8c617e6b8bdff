//! What a cell keeps outside itself once several tasks have read it: each one's last read, and the
//! live time of its finished lifetimes by set of readers.
//!
//! Nearly all such cells have [`few`] readers, for which there is a form of fixed size. A fifth
//! reader turns that into the form for [`many`].

mod few;
mod many;

use bytemuck::{Pod, Zeroable};

use self::few::{FewReaders, MaskSums};
use self::many::ManyReaders;
use super::mapped::MappedArray;
use super::prefetch::prefetch;
use super::readers::{ReaderSets, Readers};
use crate::trace::TaskId;

/// The lifetime that is under way in a cell. Times are in picoseconds.
#[derive(Clone, Copy)]
pub(super) struct Lifetime {
    /// The write that began it, unless it began with the run.
    pub(super) written: Option<u64>,
    /// The cell's latest reader, and its last access. That is the write if nobody has read since.
    pub(super) latest: (TaskId, u64),
}

/// One cache line.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct SharedHead {
    few: FewReaders,
    /// The index of its [`ManyReaders`] plus 1, or 0 while `few` holds.
    many: u32,
    /// The cell's link to the time before its first write.
    opening: u32,
}

/// The shared parts of all cells, each known by its index.
#[derive(Default)]
pub(super) struct SharedReads {
    heads: MappedArray<SharedHead>,
    /// Beside each head. They lie apart, since a read does not need them.
    sums: MappedArray<MaskSums>,
    many: Vec<ManyReaders>,
}

impl SharedReads {
    pub(super) fn len(&self) -> usize {
        self.heads.used()
    }

    /// Adds a part with no readers.
    pub(super) fn add(&mut self, opening: u32) -> u32 {
        let index = self.heads.extend(1).max(self.sums.extend(1)) as u32;
        self.set_opening(index, opening);
        index
    }

    /// Adds a copy of a part.
    pub(super) fn copy(&mut self, index: u32) -> u32 {
        let (mut head, copy) = (*self.head(index), self.add(0));
        if let Some(many) = self.many(index).cloned() {
            self.many.push(many);
            head.many = self.many.len() as u32;
        }
        *self.head(copy) = head;
        *self.sums(copy) = *self.sums(index);
        copy
    }

    #[inline(always)]
    fn head(&mut self, index: u32) -> &mut SharedHead {
        &mut self.heads.items_mut()[index as usize]
    }

    #[inline(always)]
    fn sums(&mut self, index: u32) -> &mut MaskSums {
        &mut self.sums.items_mut()[index as usize]
    }

    #[inline(always)]
    fn many(&mut self, index: u32) -> Option<&mut ManyReaders> {
        let place = self.head(index).many.checked_sub(1)?;
        Some(&mut self.many[place as usize])
    }

    pub(super) fn opening(&self, index: u32) -> u32 {
        self.heads.items()[index as usize].opening
    }

    pub(super) fn set_opening(&mut self, index: u32, opening: u32) {
        self.head(index).opening = opening;
    }

    /// Both arrays, for a loop that makes many accesses to parts with few readers.
    #[inline(always)]
    pub(super) fn of_few(&mut self) -> SharedByFew<'_> {
        SharedByFew { heads: self.heads.items_mut(), sums: self.sums.items_mut(), many: &self.many }
    }

    /// The slots of some tasks in the form for few. If they do not fit, it has the other form.
    #[inline(always)]
    fn slots<const N: usize>(
        &mut self,
        index: u32,
        tasks: [TaskId; N],
        lifetime: Lifetime,
        sets: &mut ReaderSets,
    ) -> Result<[usize; N], &mut ManyReaders> {
        let head = self.head(index);
        if head.many == 0 {
            let slots = tasks.map(|task| head.few.slot(task));
            if slots.iter().all(Option::is_some) {
                return Ok(slots.map(Option::unwrap_or_default));
            }
            self.widen(index, lifetime, sets);
        }
        Err(self.many(index).expect("it has that form"))
    }

    #[cold]
    fn widen(&mut self, index: u32, lifetime: Lifetime, sets: &mut ReaderSets) {
        let mut many = ManyReaders::default();
        let all = self.finished(index, sets, |readers, length| many.add_live(readers, length));
        many.readers.extend(sets.tasks(all));
        let is_earlier = |&(task, last): &(TaskId, u64)| {
            task != lifetime.latest.0 && lifetime.written.is_none_or(|written| last > written)
        };
        many.reads.extend(self.head(index).few.reads().filter(is_earlier));
        many.reads.sort_by_key(|&(_, last)| last);
        self.many.push(many);
        self.head(index).many = self.many.len() as u32;
    }

    /// Adds finished lifetimes that one task had to itself. Even with no `length`, that shows that
    /// it has read the cell.
    #[inline]
    pub(super) fn add_alone(
        &mut self,
        index: u32,
        (task, length): (TaskId, u64),
        lifetime: Lifetime,
        sets: &mut ReaderSets,
    ) {
        match self.slots(index, [task], lifetime, sets) {
            Ok(_) if length == 0 => {}
            Ok([slot]) => self.sums(index).0[1 << slot] += length,
            Err(many) => {
                many.add_reader(task);
                many.add_live(sets.with(Readers::NONE, task), length);
            }
        }
    }

    /// Keeps the last read of the latest reader, whose place the `next` one takes.
    #[inline]
    pub(super) fn add_read(
        &mut self,
        index: u32,
        lifetime: Lifetime,
        next: TaskId,
        sets: &mut ReaderSets,
    ) {
        match self.slots(index, [lifetime.latest.0, next], lifetime, sets) {
            Ok([latest, next]) => {
                let few = &mut self.head(index).few;
                few.set_latest(latest);
                few.note_latest(lifetime.latest.1);
                few.set_latest(next);
            }
            Err(many) => many.add_read(lifetime.latest, next),
        }
    }

    /// Ends a lifetime in which [`add_read`](Self::add_read) was called, and which a write began.
    #[inline]
    pub(super) fn end(&mut self, index: u32, lifetime: Lifetime, sets: &mut ReaderSets) {
        let (written, latest) = (lifetime.written.unwrap_or(0), lifetime.latest);
        let Some(many) = self.many(index) else {
            return self.of_few().end(index, written, latest.1);
        };
        let mut reads = std::mem::take(&mut many.reads);
        many::cut(sets, written, &reads, latest, |set, length| many.add_live(set, length));
        reads.drain(..).chain([latest]).for_each(|(task, _)| many.add_reader(task));
        many.reads = reads;
    }

    /// Calls `piece` for each piece of such a lifetime, or of one that began with the run, and
    /// forgets its reads. Returns its readers, and perhaps those of earlier lifetimes with them.
    pub(super) fn cut(
        &mut self,
        index: u32,
        lifetime: Lifetime,
        sets: &mut ReaderSets,
        mut piece: impl FnMut(Readers, u64),
    ) -> Readers {
        let written = lifetime.written.unwrap_or(0);
        if let Some(many) = self.many(index) {
            let reads = std::mem::take(&mut many.reads);
            return many::cut(sets, written, &reads, lifetime.latest, piece);
        }
        let few = &mut self.head(index).few;
        few.note_latest(lifetime.latest.1);
        for (mask, length) in few.cut(written).into_iter().filter(|&(_, length)| length > 0) {
            piece(few.set(mask, sets), length);
        }
        few.set(usize::MAX, sets)
    }

    /// Calls `sum` for each set of readers in the finished lifetimes, and returns all their tasks.
    pub(super) fn finished(
        &mut self,
        index: u32,
        sets: &mut ReaderSets,
        mut sum: impl FnMut(Readers, u64),
    ) -> Readers {
        if let Some(many) = self.many(index) {
            many.sums().iter().for_each(|&(readers, length)| sum(readers, length));
            return sets.of(many.readers.iter().copied());
        }
        let (few, sums) = (self.head(index).few, self.sums(index));
        for (mask, &length) in sums.0.iter().enumerate().filter(|&(_, &length)| length > 0) {
            sum(few.set(mask, sets), length);
        }
        few.set(usize::MAX, sets)
    }
}

/// The shared parts, as far as they have few readers.
pub(super) struct SharedByFew<'a> {
    heads: &'a mut [SharedHead],
    sums: &'a mut [MaskSums],
    many: &'a [ManyReaders],
}

impl SharedByFew<'_> {
    /// Starts fetching what a read needs, or what a write needs. The index may be any number.
    #[inline(always)]
    pub(super) fn prefetch(&self, index: u32, writes: bool) {
        let head = self.heads.as_ptr().wrapping_add(index as usize).cast::<u8>();
        let sums = self.sums.as_ptr().wrapping_add(index as usize).cast::<u8>();
        // A read fetches its head three times, which costs less than a branch.
        prefetch(head);
        prefetch(std::hint::select_unpredictable(writes, sums, head));
        prefetch(std::hint::select_unpredictable(writes, sums.wrapping_add(64), head));
    }

    /// Whether more than so many parts have many readers.
    #[inline(always)]
    pub(super) fn has_many(&self, parts: usize) -> bool {
        self.many.len() > parts
    }

    /// Starts fetching a part's form for many readers; or at depth 1, its last reads.
    #[inline(always)]
    pub(super) fn prefetch_many(&self, index: u32, depth: u8) {
        let place = self.heads[index as usize].many.wrapping_sub(1);
        let Some(many) = self.many.get(place as usize) else { return };
        let (first, offsets): (*const u8, &[usize]) = match depth {
            0 => (std::ptr::from_ref(many).cast(), &[0, 64]),
            _ => (many.reads.as_ptr().cast(), &[0, 64, 128]),
        };
        offsets.iter().for_each(|&offset| prefetch(first.wrapping_add(offset)));
    }

    #[inline(always)]
    fn end(&mut self, index: u32, written: u64, touched: u64) {
        let (few, sums) = (&mut self.heads[index as usize].few, &mut self.sums[index as usize]);
        few.note_latest(touched);
        few.cut(written).into_iter().for_each(|(mask, length)| sums.0[mask] += length);
    }

    /// Does [`SharedReads::end`], unless the part has many readers.
    #[inline(always)]
    pub(super) fn try_end(&mut self, index: u32, written: u64, touched: u64) -> Option<()> {
        (self.heads[index as usize].many == 0).then(|| self.end(index, written, touched))
    }

    /// Does [`SharedReads::add_read`], which has been called before, if `next` keeps the readers
    /// few. It may be the latest reader again.
    #[inline(always)]
    pub(super) fn try_read(&mut self, index: u32, touched: u64, next: TaskId) -> Option<()> {
        let head = Some(&mut self.heads[index as usize]).filter(|head| head.many == 0)?;
        let slot = head.few.slot(next)?;
        head.few.note_latest(touched);
        head.few.set_latest(slot);
        Some(())
    }
}
