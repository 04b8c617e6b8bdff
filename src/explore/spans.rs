//! Stretches of a memory, as offsets from its base.

use std::ops::Range;

use crate::packed::overlapping;
use crate::spec::platform::Memory;
use crate::units::AddressRange;

pub(crate) type Offsets = Range<u64>;

/// The part of `span` that lies in a memory, if any does.
pub(crate) fn offsets_in(memory: &Memory, span: AddressRange) -> Option<Offsets> {
    Some(memory.layout().offsets_within(span)).filter(|offsets| !offsets.is_empty())
}

pub(crate) fn addresses(memory: &Memory, offsets: &Offsets) -> AddressRange {
    memory.layout().addresses(offsets)
}

/// What some ascending, disjoint holes leave of `whole`.
pub(crate) fn without(whole: &Offsets, holes: &[Offsets]) -> Vec<Offsets> {
    let holes = overlapping(holes, whole, |hole| hole);
    let starts = [whole.start].into_iter().chain(holes.iter().map(|hole| hole.end));
    let ends = holes.iter().map(|hole| hole.start).chain([whole.end]);
    starts.zip(ends).map(|(start, end)| start..end).filter(|part| !part.is_empty()).collect()
}
