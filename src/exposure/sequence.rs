//! The accesses to one memory, in their order.
//!
//! Lifetimes are sums for each byte, so they do not tell whether two neighbours are live at the
//! same time. A strike that flips several cells harms once, however many live bytes it reaches, so
//! its rate depends on just that. A memory with such strikes therefore keeps its accesses too, up
//! to a limit, and [`rows`](super::rows) reads the joint lifetimes from them.
//!
//! Nor do they tell whether a check reads a byte before its other readers do, or how long after. So
//! the accesses to checked objects are kept in the same way, as a *partial* sequence.
//!
//! A ledger's section is a row of LEB128 numbers: the memory; the number of accesses; and for each
//! the picoseconds since the last, its offset, its size, and 0 for a write or else 1 + its reader.
//! That of a partial sequence starts with the number of its parts, and the start and end of each.
//! Each of its accesses also has twice its task, plus 1 if an unknown time has passed before it.

use std::ops::Range;

use crate::file::varint;
use crate::trace::{Access, TaskId};
use crate::units::Duration;

/// A longer sequence is dropped, which bounds the memory that a recording takes.
const MAX_ACCESSES: usize = 1 << 21;
pub(crate) const MAX_CHECKED_ACCESSES: usize = 1 << 23;

pub(crate) struct AccessSequence {
    pub(crate) memory: usize,
    /// For a partial sequence, the offsets whose accesses it has, ascending and disjoint.
    parts: Option<Vec<Range<u64>>>,
    packed: Vec<u8>,
    count: usize,
    /// The time of the last access, in picoseconds.
    last: u64,
    /// Whether the run's clock has stood still since then.
    has_paused: bool,
}

/// One access of a sequence.
#[derive(Clone)]
pub(crate) struct SequencedAccess {
    /// In picoseconds.
    pub(crate) time: u64,
    pub(crate) offsets: Range<u64>,
    /// Absent for a write.
    pub(crate) reader: Option<TaskId>,
    /// Only a partial sequence tells these two: who made it, and how often the run's clock had
    /// stood still by then. The time between two accesses is known only if they agree in that.
    pub(crate) task: TaskId,
    pub(crate) pauses: u32,
}

impl AccessSequence {
    pub(super) fn new(memory: usize, parts: Option<Vec<Range<u64>>>) -> Self {
        Self { memory, parts, packed: Vec::new(), count: 0, last: 0, has_paused: false }
    }

    fn limit(&self) -> usize {
        if self.parts.is_some() { MAX_CHECKED_ACCESSES } else { MAX_ACCESSES }
    }

    /// The first of its parts that ends after an offset.
    fn part_from(&self, offset: u64) -> Option<&Range<u64>> {
        let parts = self.parts.as_ref()?;
        parts.get(parts.partition_point(|part| part.end <= offset))
    }

    /// Whether one of its parts holds all these offsets.
    pub(crate) fn covers(&self, offsets: &Range<u64>) -> bool {
        let part = self.part_from(offsets.start);
        part.is_some_and(|part| part.start <= offsets.start && offsets.end <= part.end)
    }

    /// Notes that time passes which the run's clock does not show.
    pub(super) fn pause(&mut self) {
        self.has_paused = true;
    }

    /// Adds those of the accesses that go to its bytes. `are_timed` tells whether the run's clock
    /// goes on among them. Returns false once it is too long to keep.
    pub(super) fn extend(&mut self, accesses: &[Access], are_timed: bool) -> bool {
        for access in accesses {
            let (offset, size) = (access.offset, u64::from(access.size));
            let is_own = usize::from(access.memory.0) == self.memory
                && (self.parts.is_none()
                    || self.part_from(offset).is_some_and(|part| part.start < offset + size));
            if !is_own || access.is_initial_load() {
                continue;
            }
            let (now, task) = (access.time.as_ps(), u64::from(access.task.0));
            let reader = if access.kind.writes() { 0 } else { task + 1 };
            for number in [now - self.last, offset, size, reader] {
                varint::put(&mut self.packed, number);
            }
            if self.parts.is_some() {
                varint::put(&mut self.packed, 2 * task + u64::from(self.has_paused || !are_timed));
            }
            (self.last, self.count, self.has_paused) = (now, self.count + 1, !are_timed);
        }
        self.count <= self.limit()
    }

    /// The accesses, in order. They end early if the bytes make no sense.
    pub(crate) fn accesses(&self) -> impl Iterator<Item = SequencedAccess> {
        let (mut bytes, mut time, mut pauses) = (&self.packed[..], 0u64, 0u32);
        std::iter::from_fn(move || {
            let mut take = || varint::take(&mut bytes);
            time = time.checked_add(take()?)?;
            let start = take()?;
            let offsets = start..start.checked_add(take().filter(|&size| size > 0)?)?;
            let reader = u32::try_from(take()?).ok()?.checked_sub(1).map(TaskId);
            let more = if self.parts.is_some() { u32::try_from(take()?).ok()? } else { 0 };
            pauses = pauses.checked_add(more % 2)?;
            Some(SequencedAccess { time, offsets, reader, task: TaskId(more / 2), pauses })
        })
    }

    pub(super) fn pack(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        if let Some(parts) = &self.parts {
            let ends = parts.iter().flat_map(|part| [part.start, part.end]);
            [parts.len() as u64].into_iter().chain(ends).for_each(|it| varint::put(&mut bytes, it));
        }
        varint::put(&mut bytes, self.memory as u64);
        varint::put(&mut bytes, self.count as u64);
        bytes.extend_from_slice(&self.packed);
        bytes
    }

    /// Reads what [`pack`](Self::pack) wrote, if it fits memories of these sizes and the run.
    pub(super) fn unpack(
        mut bytes: &[u8],
        is_partial: bool,
        sizes: &[u64],
        window: Duration,
        tasks: usize,
    ) -> Option<Self> {
        let mut take = || varint::take(&mut bytes);
        let parts = match is_partial {
            true => Some((0..take()?).map(|_| Some(take()?..take()?)).collect::<Option<_>>()?),
            false => None,
        };
        let empty = Self::new(usize::try_from(take()?).ok()?, parts);
        let count = take().filter(|&count| count <= empty.limit() as u64)? as usize;
        let size = *sizes.get(empty.memory)?;
        let sequence = Self { packed: bytes.to_vec(), count, ..empty };
        let fits = |it: &SequencedAccess| {
            it.time <= window.as_ps() && it.offsets.end <= size && (it.task.0 as usize) < tasks
        };
        (sequence.accesses().take_while(fits).count() == count).then_some(sequence)
    }
}
