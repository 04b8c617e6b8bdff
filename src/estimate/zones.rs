//! The memories, cut wherever the object, the rate or the protection changes.

use std::ops::Range;

use crate::campaign::StrikeRates;
use crate::source::System;
use crate::units::{Address, Fit, Spans};

pub(super) struct RateZone {
    pub(super) memory: usize,
    pub(super) offsets: Range<u64>,
    pub(super) object: Option<usize>,
    /// Of one cell, with no protection.
    pub(super) rate: Fit,
}

/// By memory and offset.
pub(super) struct RateZones(pub(super) Vec<RateZone>);

impl RateZones {
    pub(super) fn new(System { platform, workload, .. }: &System) -> Self {
        let (objects, mut zones) =
            (Spans::new(workload.objects.values().map(|one| one.span)), Vec::new());
        for (memory, spec) in platform.memories.values().enumerate() {
            let (ranges, rates) =
                (Spans::new(spec.ranges.values().map(|one| one.span)), StrikeRates::new(spec));
            let (base, mut start) = (spec.span.base().0, 0);
            while start < spec.span.size() {
                let (object, object_end) = objects.at(Address(base + start));
                let end = object_end.min(ranges.at(Address(base + start)).1).min(spec.span.end());
                let (offsets, rate) = (start..end.0 - base, rates.unprotected(start));
                start = offsets.end;
                zones.push(RateZone { memory, offsets, object, rate });
            }
        }
        Self(zones)
    }

    pub(super) fn at(&self, memory: usize, offset: u64) -> u32 {
        self.0.partition_point(|zone| (zone.memory, zone.offsets.end) <= (memory, offset)) as u32
    }
}
