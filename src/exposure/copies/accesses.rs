//! The sums of the accesses to one copy of a block, while one task at most reads it.

use crate::trace::TaskId;

/// [`MEMORY`], or a cache's number plus 1.
pub(super) type Place = u8;
pub(super) const MEMORY: Place = 0;

/// Some bytes of a block, one bit for each.
pub(super) type Bytes = u32;

/// Bytes that are accessed together. Times are in picoseconds.
#[derive(Clone, Copy)]
pub(super) struct CopyCell {
    /// Its last write and its last access; the start of the sums if it has had none.
    pub(super) written: u64,
    pub(super) touched: u64,
    /// The time from the start of the sums that a read has followed.
    pub(super) live: u64,
}

#[derive(Clone, Default)]
pub(super) struct CopyAccesses {
    pub(super) block: u32,
    pub(super) place: Place,
    /// Log₂ of the bytes in a cell.
    pub(super) shift: u8,
    /// When the sums start.
    pub(super) since: u64,
    pub(super) reader: Option<TaskId>,
    /// The bytes that were read, those that were read before any write, and those written.
    pub(super) read: Bytes,
    pub(super) read_first: Bytes,
    pub(super) written: Bytes,
    /// Empty until it is accessed.
    pub(super) cells: Vec<CopyCell>,
}

impl CopyAccesses {
    /// Starts the sums anew, for a copy of this block.
    #[inline]
    pub(super) fn begin(&mut self, block: u32, place: Place, now: u64) {
        (self.block, self.place, self.since, self.reader) = (block, place, now, None);
        (self.read, self.read_first, self.written) = (0, 0, 0);
        self.cells.clear();
    }

    pub(super) fn is_touched(&self) -> bool {
        !self.cells.is_empty()
    }

    /// The shifts are log₂ of the bytes in the block and in a cell.
    #[inline]
    pub(super) fn make_cells(&mut self, block_shift: u32, shift: u32) {
        let cell = CopyCell { written: self.since, touched: self.since, live: 0 };
        self.cells.resize(1 << (block_shift - shift), cell);
        self.shift = shift as u8;
    }

    /// Adds a read `by` a task, or with none a write, if that is of whole cells and by no second
    /// reader.
    #[inline(always)]
    pub(super) fn try_touch(
        &mut self,
        offset: u32,
        size: u32,
        by: Option<TaskId>,
        now: u64,
    ) -> bool {
        let is_other = by.zip(self.reader).is_some_and(|(by, reader)| by != reader);
        let is_cut = (offset | size) & ((1 << self.shift) - 1) != 0;
        let wanted = (offset >> self.shift) as usize..((offset + size) >> self.shift) as usize;
        let Some(cells) = self.cells.get_mut(wanted).filter(|_| !is_other && !is_cut) else {
            return false;
        };
        let bytes = Bytes::MAX >> (Bytes::BITS - size) << offset;
        if by.is_some() {
            for cell in cells {
                cell.live += now - std::mem::replace(&mut cell.touched, now);
            }
            self.reader = by;
            self.read |= bytes;
            self.read_first |= bytes & !self.written;
        } else {
            cells.iter_mut().for_each(|cell| (cell.written, cell.touched) = (now, now));
            self.written |= bytes;
        }
        true
    }
}
