//! The accesses to one memory, in their order.
//!
//! Lifetimes are sums for each byte, so they do not tell whether two neighbours are live at the
//! same time. A strike that flips several cells harms once, however many live bytes it reaches, so
//! its rate depends on just that. A memory with such strikes therefore keeps its accesses too, up
//! to a limit, and [`rows`](super::rows) reads the joint lifetimes from them.
//!
//! A ledger's section is a row of LEB128 numbers: the memory; the number of accesses; and for each
//! the picoseconds since the last, its offset, its size, and 0 for a write or else 1 + its reader.

use std::ops::Range;

use crate::file::varint;
use crate::trace::{Access, TaskId};
use crate::units::Duration;

/// A longer sequence is dropped, which bounds the memory that a recording takes.
const MAX_ACCESSES: usize = 1 << 21;

pub(crate) struct AccessSequence {
    pub(crate) memory: usize,
    packed: Vec<u8>,
    count: usize,
    /// The time of the last access, in picoseconds.
    last: u64,
}

/// One access of a sequence.
#[derive(Clone)]
pub(super) struct SequencedAccess {
    /// In picoseconds.
    pub(super) time: u64,
    pub(super) offsets: Range<u64>,
    /// Absent for a write.
    pub(super) reader: Option<TaskId>,
}

impl AccessSequence {
    pub(super) fn new(memory: usize) -> Self {
        Self { memory, packed: Vec::new(), count: 0, last: 0 }
    }

    /// Adds those of the accesses that go to its memory. Returns false once it is too long to keep.
    pub(super) fn extend(&mut self, accesses: &[Access]) -> bool {
        let own = accesses.iter().filter(|it| usize::from(it.memory.0) == self.memory);
        for access in own.filter(|access| !access.is_initial_load()) {
            let (now, reader) = (access.time.as_ps(), u64::from(access.task.0) + 1);
            let reader = if access.kind.writes() { 0 } else { reader };
            for number in [now - self.last, access.offset, access.size.into(), reader] {
                varint::put(&mut self.packed, number);
            }
            (self.last, self.count) = (now, self.count + 1);
        }
        self.count <= MAX_ACCESSES
    }

    /// The accesses, in order. They end early if the bytes make no sense.
    pub(super) fn accesses(&self) -> impl Iterator<Item = SequencedAccess> {
        let (mut bytes, mut time) = (&self.packed[..], 0u64);
        std::iter::from_fn(move || {
            let mut take = || varint::take(&mut bytes);
            time = time.checked_add(take()?)?;
            let start = take()?;
            let offsets = start..start.checked_add(take().filter(|&size| size > 0)?)?;
            let reader = u32::try_from(take()?).ok()?.checked_sub(1).map(TaskId);
            Some(SequencedAccess { time, offsets, reader })
        })
    }

    pub(super) fn pack(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        varint::put(&mut bytes, self.memory as u64);
        varint::put(&mut bytes, self.count as u64);
        bytes.extend_from_slice(&self.packed);
        bytes
    }

    /// Reads what [`pack`](Self::pack) wrote, if it fits memories of these sizes and the run.
    pub(super) fn unpack(mut bytes: &[u8], sizes: &[u64], window: Duration) -> Option<Self> {
        let memory = usize::try_from(varint::take(&mut bytes)?).ok()?;
        let count =
            varint::take(&mut bytes).filter(|&count| count <= MAX_ACCESSES as u64)? as usize;
        let (size, sequence) = (*sizes.get(memory)?, Self::new(memory));
        let sequence = Self { packed: bytes.to_vec(), count, ..sequence };
        let fits = |it: &SequencedAccess| it.time <= window.as_ps() && it.offsets.end <= size;
        (sequence.accesses().take_while(fits).count() == count).then_some(sequence)
    }
}
