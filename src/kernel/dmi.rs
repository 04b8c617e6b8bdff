//! Direct memory access: a short cut past the interconnect, whose accesses are still reported.

use crate::trace::MemoryId;
use crate::units::{Address, AddressRange, Duration};

/// Permission to use a memory directly, through [`Context::direct`](super::Context::direct).
#[derive(Clone, Copy, Debug)]
pub struct Dmi {
    pub(super) range: AddressRange,
    pub(super) memory: MemoryId,
    /// Where in the memory the range starts.
    pub(super) offset: u64,
    pub(super) timing: WordTiming,
    pub(super) epoch: u32,
}

impl Dmi {
    /// The addresses that it covers, as the caller sees them.
    pub fn range(&self) -> AddressRange {
        self.range
    }

    /// The memory and the offset of an address that it covers.
    pub(crate) fn locate(&self, address: Address) -> (MemoryId, u64) {
        (self.memory, self.offset + (address.0 - self.range.base().0))
    }

    /// For an interconnect that shows the target's addresses from `local` on as `window`: the
    /// grant as its own initiators see it, if any of it is visible.
    pub fn through(self, window: AddressRange, local: Address) -> Option<Self> {
        let end = Address(local.0.checked_add(window.size())?);
        let visible =
            AddressRange::between(self.range.base().max(local), self.range.end().min(end));
        let base = Address(window.base().0.checked_add(visible.base().0 - local.0)?);
        Some(Self {
            range: AddressRange::new(base, visible.size()).filter(|range| range.size() > 0)?,
            offset: self.offset + (visible.base().0 - self.range.base().0),
            ..self
        })
    }
}

/// The time that a memory needs for each word touched.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WordTiming {
    pub(crate) bytes: u64,
    pub(crate) latency: Duration,
    /// The bytes in a word less 1, if they are a power of two. Otherwise it has every bit.
    within: u64,
}

impl WordTiming {
    /// A word has at least one byte.
    #[inline]
    pub(crate) fn new(bytes: u32, latency: Duration) -> Self {
        let bytes = u64::from(bytes.max(1));
        Self { bytes, latency, within: if bytes.is_power_of_two() { bytes - 1 } else { u64::MAX } }
    }

    /// Whether it is plain without a division that some bytes lie within one word.
    #[inline(always)]
    pub(crate) fn is_one_word(self, offset: u64, length: usize) -> bool {
        self.bytes.checked_sub(length as u64).is_some_and(|room| offset & self.within <= room)
    }

    /// How long `length` bytes from `offset` take.
    #[inline(always)]
    pub(crate) fn of(self, offset: u64, length: usize) -> Duration {
        if self.is_one_word(offset, length) {
            return self.latency;
        }
        self.latency * (offset % self.bytes + length as u64).div_ceil(self.bytes)
    }
}
