//! Walks a heap from one block's header to the next.
//!
//! The walk counts only if the blocks fill the area, up to what alignment and an end marker take.
//! So a heap that has no headers, or other ones than were described, gives no blocks at all.

use super::memory::ProgramMemory;
use crate::spec::workload::Heap;
use crate::units::{Address, AddressRange};

/// The alignments that an allocator may give its first block.
const ALIGNMENTS: [u64; 6] = [1, 4, 8, 16, 32, 64];
/// The most bytes at either end of the area that belong to no block, or to a block's header.
pub(super) const MAX_SLACK: u64 = 128;

/// The blocks that are allocated, each with its header. `None` if the walk fails.
pub(super) fn blocks(heap: &Heap, memory: &impl ProgramMemory) -> Option<Vec<AddressRange>> {
    let starts = ALIGNMENTS.into_iter().map(|it| heap.area.base().0.checked_next_multiple_of(it));
    starts.flatten().find_map(|start| walk(heap, start, memory))
}

fn walk(heap: &Heap, start: u64, memory: &impl ProgramMemory) -> Option<Vec<AddressRange>> {
    let (end, header) = (heap.area.end().0, heap.size_at + heap.size_bytes);
    let (mut reached, mut used) = (start, Vec::new());
    while end.checked_sub(reached)? >= header {
        let field = memory.number(reached + heap.size_at, heap.size_bytes).unwrap_or(0);
        let size = (field & !heap.used).checked_mul(heap.unit)?;
        if size < header || size > end - reached {
            break;
        }
        let block = AddressRange::between(Address(reached), Address(reached + size));
        used.extend((field & heap.used != 0).then_some(block));
        reached += size;
    }
    (reached > start && end - reached <= MAX_SLACK).then_some(used)
}

/// Whether the allocator has written nothing yet where its first block would start.
pub(super) fn is_unused(heap: &Heap, memory: &impl ProgramMemory) -> bool {
    let start = heap.area.base().0..heap.area.end().0;
    start.take(MAX_SLACK as usize).all(|address| memory.byte(Address(address)).unwrap_or(0) == 0)
}
