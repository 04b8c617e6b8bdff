//! The cache of decoded instructions.
//!
//! They are stored in the order in which they first ran. The next instruction therefore nearly
//! always lies in the next place, and the interpreter can load it without waiting for its address.

use super::Instruction;

/// Enough for 64 KiB of code. A place is a `u16`.
const PLACES: usize = 1 << 15;
/// Marks an address as forgotten. No instruction has an odd one.
const STALE: u32 = 1;

#[derive(Clone)]
pub(super) struct DecodeCache {
    ops: Box<[Instruction; PLACES]>,
    /// By the low bits of an address. An instruction is only kept while this points to it.
    places: Box<[u16; PLACES]>,
    newest: u16,
}

#[inline(always)]
fn slot(pc: u32) -> usize {
    (pc >> 1) as usize % PLACES
}

fn filled<T: Clone>(value: T) -> Box<[T; PLACES]> {
    vec![value; PLACES].try_into().unwrap_or_else(|_| unreachable!("it has that length"))
}

impl DecodeCache {
    pub(super) fn new() -> Self {
        Self {
            ops: filled(Instruction { pc: u32::MAX, ..Instruction::default() }),
            places: filled(0),
            newest: 0,
        }
    }

    #[inline(always)]
    pub(super) fn at(&self, place: usize) -> &Instruction {
        &self.ops[place % PLACES]
    }

    #[inline(always)]
    pub(super) fn find(&self, pc: u32) -> Option<usize> {
        Some(usize::from(self.places[slot(pc)])).filter(|&place| self.at(place).pc == pc)
    }

    /// Returns its place, which is its old one if it has been forgotten.
    pub(super) fn insert(&mut self, op: Instruction) -> usize {
        let place = &mut self.places[slot(op.pc)];
        if slot(self.ops[usize::from(*place)].pc) != slot(op.pc) {
            self.newest = (self.newest + 1) % PLACES as u16;
            *place = self.newest;
        }
        self.ops[usize::from(*place)] = op;
        usize::from(*place)
    }

    pub(super) fn forget(&mut self, pc: u32) {
        if let Some(place) = self.find(pc) {
            self.ops[place].pc |= STALE;
        }
    }

    pub(super) fn forget_all(&mut self) {
        self.ops.iter_mut().for_each(|op| op.pc |= STALE);
    }
}
