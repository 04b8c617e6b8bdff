//! The cells of one page of memory.
//!
//! Cells are as wide as every access to the page allows: a page that only sees whole bursts is a
//! single cell, and a narrower access splits them all.

use std::ops::Range;

use super::arena::Arena;
use super::cell::{CellStore, TrackedCell};
use crate::page_map::{PAGE_BYTES, PAGE_SHIFT};

/// A page keeps only its touched cells until they are one in this many.
const SPARSE_UP_TO: usize = 8;
/// Up to this many cells in all, pages are dense however thinly they are used, which keeps a small
/// program on the quick path.
const DENSE_REGARDLESS: usize = 1 << 14;

enum PageCells {
    /// The touched positions, ascending, each with the index of its cell; and those cells.
    Sparse(Vec<(u16, u16)>, Vec<TrackedCell>),
    /// All of them, from this index in the arena.
    Dense(usize),
}

pub(super) struct CellPage {
    cells: PageCells,
    /// Log₂ of the bytes in a cell.
    pub(super) shift: u32,
}

impl Default for CellPage {
    fn default() -> Self {
        Self { cells: PageCells::Sparse(Vec::new(), Vec::new()), shift: PAGE_SHIFT }
    }
}

impl CellPage {
    /// For a dense page, the index of its first cell in the arena.
    #[inline]
    pub(super) fn first_cell(&self) -> Option<usize> {
        match self.cells {
            PageCells::Sparse(..) => None,
            PageCells::Dense(first) => Some(first),
        }
    }

    /// Changes the cells of these bytes of the page, splitting or making them as needed. `change`
    /// is also given the size of a cell.
    pub(super) fn touch(
        &mut self,
        bytes: Range<usize>,
        arena: &mut Arena,
        store: &mut CellStore,
        change: impl Fn(&mut TrackedCell, u64, &mut CellStore),
    ) {
        let shift = (bytes.start | bytes.end).trailing_zeros();
        if shift < self.shift {
            self.split(shift, arena, store);
        }
        let wanted = bytes.start >> self.shift..bytes.end >> self.shift;
        if let PageCells::Sparse(positions, cells) = &self.cells {
            let crowded = cells.len() + wanted.len() > (PAGE_BYTES >> self.shift) / SPARSE_UP_TO;
            if crowded || arena.used() < DENSE_REGARDLESS {
                let first = arena.block(self.shift);
                for &(position, cell) in positions {
                    arena.cells_mut()[first + usize::from(position)] = cells[usize::from(cell)];
                }
                self.cells = PageCells::Dense(first);
            }
        }
        let touch = |cell: &mut TrackedCell| change(cell, 1 << self.shift, store);
        match &mut self.cells {
            PageCells::Dense(first) => {
                arena.cells_mut()[*first..][wanted].iter_mut().for_each(touch)
            }
            PageCells::Sparse(positions, cells) => each_sparse(positions, cells, wanted, touch),
        }
    }

    /// Narrows every cell. The page becomes sparse, since a wide untouched cell needs no parts.
    fn split(&mut self, shift: u32, arena: &mut Arena, store: &mut CellStore) {
        let parts = 1 << (self.shift - shift);
        let count = self.touched(arena).count() * parts;
        let (mut positions, mut cells) = (Vec::with_capacity(count), Vec::with_capacity(count));
        for (offset, cell) in self.touched(arena) {
            let places = (offset >> shift..).zip(cells.len()..).take(parts);
            positions.extend(places.map(|(position, cell)| (position as u16, cell as u16)));
            cells.push(*cell);
            cells.extend((1..parts).map(|_| cell.split_off(store)));
        }
        if let PageCells::Dense(first) = self.cells {
            arena.release(first, self.shift);
        }
        *self = Self { cells: PageCells::Sparse(positions, cells), shift };
    }

    /// Each touched cell with its offset, ascending.
    pub(super) fn touched<'a>(
        &'a self,
        arena: &'a Arena,
    ) -> impl Iterator<Item = (usize, &'a TrackedCell)> {
        let (positions, cells) = match &self.cells {
            PageCells::Sparse(positions, cells) => (Some(positions), &cells[..]),
            PageCells::Dense(first) => (None, &arena.cells()[*first..][..PAGE_BYTES >> self.shift]),
        };
        let place = move |index: usize| {
            positions.map_or((index, index), |all| (all[index].0.into(), all[index].1.into()))
        };
        let all = (0..cells.len())
            .map(place)
            .map(|(position, cell)| (position << self.shift, &cells[cell]));
        all.filter(|(_, cell)| !cell.is_untouched())
    }
}

/// Visits the cells at these positions, making those that are missing.
fn each_sparse(
    positions: &mut Vec<(u16, u16)>,
    cells: &mut Vec<TrackedCell>,
    wanted: Range<usize>,
    mut visit: impl FnMut(&mut TrackedCell),
) {
    let first = positions.partition_point(|&(position, _)| usize::from(position) < wanted.start);
    if positions.is_empty() {
        cells.reserve_exact(wanted.len());
    }
    for (index, position) in (first..).zip(wanted) {
        if positions.get(index).is_none_or(|&(found, _)| usize::from(found) != position) {
            positions.insert(index, (position as u16, cells.len() as u16));
            cells.push(TrackedCell::default());
        }
        visit(&mut cells[usize::from(positions[index].1)]);
    }
}
