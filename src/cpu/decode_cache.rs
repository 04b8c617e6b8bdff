//! The cache of decoded instructions.
//!
//! Instructions are decoded in *blocks*, each up to a jump. A block's micro-operations lie one after
//! the other, so the interpreter looks an address up only when it jumps. It may enter a block at any
//! instruction. A store to a block's bytes makes the cache forget all of that block.

use std::ops::Range;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{CodePoint, MicroOp};
use crate::trace::TaskId;

const RECENT: usize = 1 << 12;
/// Blocks are listed under the lines of this many bytes that they touch.
const LINE_SHIFT: u32 = 6;
/// The cache starts afresh once this many of its operations, and most of them, are forgotten.
const MAX_FORGOTTEN: usize = 1 << 14;
/// No instruction has an odd address.
const NO_KEY: CodeKey = CodeKey(1);

/// A place in the program, and the thread or handler that is there. Each decodes its own copy of an
/// instruction, since that carries its task.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct CodeKey(u64);

impl CodeKey {
    #[inline(always)]
    pub(super) fn new(point: CodePoint, context: TaskId) -> Self {
        Self(u64::from(point.pc) | u64::from(point.state) << 32 | u64::from(context.0) << 48)
    }

    #[inline(always)]
    fn slot(self) -> usize {
        (self.0 >> 1) as usize % RECENT
    }
}

#[derive(Clone, Default)]
struct Block {
    /// The home addresses of its bytes.
    bytes: Range<u32>,
    /// The places of its operations, and the keys of its instructions.
    places: Range<usize>,
    keys: Vec<CodeKey>,
}

#[derive(Clone)]
pub(super) struct DecodeCache {
    pub(super) ops: Vec<MicroOp>,
    /// The place of each instruction's first operation, and the same for some recent ones.
    places: FxHashMap<CodeKey, usize>,
    recent: Box<[(CodeKey, usize); RECENT]>,
    blocks: Vec<Block>,
    by_line: FxHashMap<u32, SmallVec<[u32; 4]>>,
    forgotten: usize,
    next_id: u32,
}

fn lines(bytes: &Range<u32>) -> Range<u32> {
    bytes.start >> LINE_SHIFT..bytes.end.div_ceil(1 << LINE_SHIFT)
}

impl DecodeCache {
    pub(super) fn new() -> Self {
        let recent = vec![(NO_KEY, 0); RECENT].try_into();
        let recent = recent.unwrap_or_else(|_| unreachable!("it has that length"));
        let (ops, places, blocks, by_line) = Default::default();
        Self { ops, places, recent, blocks, by_line, forgotten: 0, next_id: 0 }
    }

    #[inline(always)]
    pub(super) fn find(&mut self, key: CodeKey) -> Option<usize> {
        let (known, place) = self.recent[key.slot()];
        if known == key { Some(place) } else { self.find_seldom(key) }
    }

    #[cold]
    #[inline(never)]
    fn find_seldom(&mut self, key: CodeKey) -> Option<usize> {
        let place = *self.places.get(&key)?;
        self.recent[key.slot()] = (key, place);
        Some(place)
    }

    /// Adds operations that no key leads to, and returns the place of the first. Any place that was
    /// found earlier may be void after this.
    pub(super) fn insert_once(&mut self, ops: &[MicroOp]) -> usize {
        let first = self.append(ops);
        self.forgotten += ops.len();
        first
    }

    fn append(&mut self, ops: &[MicroOp]) -> usize {
        if self.forgotten > MAX_FORGOTTEN.max(self.ops.len() / 2) {
            *self = Self { next_id: self.next_id, ..Self::new() };
        }
        for op in ops {
            self.ops.push(MicroOp { id: self.next_id, ..*op });
            self.next_id = self.next_id.wrapping_add(1);
        }
        self.ops.len() - ops.len()
    }

    /// The same for a block, which ends with a `Continue`, and was decoded from these `bytes`.
    pub(super) fn insert(&mut self, ops: &[MicroOp], bytes: Range<u32>, context: TaskId) -> usize {
        let first = self.append(ops);
        let mut keys = Vec::new();
        for (place, op) in (first..).zip(&ops[..ops.len() - 1]).filter(|(_, op)| op.is_first()) {
            let key = CodeKey::new(op.point(), context);
            self.places.insert(key, place);
            self.recent[key.slot()] = (key, place);
            keys.push(key);
        }
        let number = self.blocks.len() as u32;
        lines(&bytes).for_each(|line| self.by_line.entry(line).or_default().push(number));
        self.blocks.push(Block { bytes, places: first..self.ops.len(), keys });
        first
    }

    /// Forgets the blocks that have any of these bytes, and returns whether there were some.
    #[cold]
    #[inline(never)]
    pub(super) fn forget(&mut self, bytes: Range<u32>) -> bool {
        let listed = lines(&bytes).filter_map(|line| self.by_line.get(&line)).flatten().copied();
        let is_met = |&number: &u32| {
            let own = &self.blocks[number as usize].bytes;
            own.start < bytes.end && bytes.start < own.end
        };
        let met: SmallVec<[u32; 4]> = listed.filter(is_met).collect();
        met.iter().for_each(|&number| self.forget_block(number));
        !met.is_empty()
    }

    fn forget_block(&mut self, number: u32) {
        let Block { bytes, places, keys } = std::mem::take(&mut self.blocks[number as usize]);
        for line in lines(&bytes) {
            self.by_line.entry(line).or_default().retain(|other| *other != number);
        }
        for key in keys {
            // A later block may have taken the instruction over.
            if self.places.get(&key).is_some_and(|place| places.contains(place)) {
                self.places.remove(&key);
                self.recent[key.slot()].0 = NO_KEY;
            }
        }
        self.forgotten += places.len();
    }
}
