//! Gathers the addresses that lie in no memory into a few ranges, which a user can then declare.
//!
//! Any of them may be a mirror of a memory, so the stream is not whole until they are declared.

use super::result::{OutsideRange, Span};
use crate::trace::AccessKind;
use crate::units::{Address, AddressRange, Time};

/// Ranges are rounded out to pages of this size, as far as no memory is in the way.
const PAGE: u64 = 4096;
/// Beyond this many ranges, the two nearest are joined.
const MAX_RANGES: usize = 8;

#[derive(Clone, Default)]
pub(crate) struct OutsideRanges {
    /// In order of address, each with the first address after the memory below it.
    ranges: Vec<(OutsideRange, Address)>,
}

impl OutsideRanges {
    /// Notes the parts of an `access` that none of the `memories` holds. Those are ascending. A
    /// loader's write is left out, since it neither reads data nor passes corruption on.
    pub(crate) fn note(
        &mut self,
        kind: AccessKind,
        access: AddressRange,
        time: Time,
        memories: impl Iterator<Item = AddressRange>,
    ) {
        let is_known = self.ranges.iter().any(|(range, _)| range.span.range().covers(access));
        if is_known || kind == AccessKind::Load {
            return;
        }
        let mut start = Address(0);
        for memory in memories.chain([AddressRange::between(Address(u64::MAX), Address(0))]) {
            let free = AddressRange::between(start, memory.base());
            if free.size() > 0 && free.overlaps(access) {
                self.add(access.within(free), time, free);
            }
            start = memory.end();
        }
    }

    fn add(&mut self, part: AddressRange, time: Time, free: AddressRange) {
        let end = part.end().0.checked_next_multiple_of(PAGE).unwrap_or(u64::MAX);
        let pages = AddressRange::between(Address(part.base().0 / PAGE * PAGE), Address(end));
        let (span, first) = (Span::from(pages.within(free)), part.base().0);
        let range = OutsideRange { span, base: span.start, first, time: Some(time - Time::ZERO) };
        let position = self.ranges.partition_point(|(other, _)| other.span.start <= span.start);
        self.ranges.insert(position, (range, free.base()));
        while let Some((distance, index)) = self.nearest()
            && (distance == 0 || self.ranges.len() > MAX_RANGES)
        {
            let (upper, _) = self.ranges.remove(index + 1);
            let lower = &mut self.ranges[index].0;
            lower.span.end = lower.span.end.max(upper.span.end);
            if upper.time < lower.time {
                (lower.first, lower.time) = (upper.first, upper.time);
            }
        }
    }

    /// The least distance between two ranges with no memory between them, and the lower one.
    fn nearest(&self) -> Option<(u64, usize)> {
        let pairs = self.ranges.windows(2).enumerate().filter(|(_, pair)| pair[0].1 == pair[1].1);
        pairs.map(|(at, two)| (two[1].0.span.start.saturating_sub(two[0].0.span.end), at)).min()
    }

    /// In order of address.
    pub(crate) fn ranges(&self) -> Vec<OutsideRange> {
        self.ranges.iter().map(|&(range, _)| range).collect()
    }
}
