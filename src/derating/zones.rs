//! Cuts each memory into *zones*, wherever a range or an object starts or ends.
//!
//! All bytes of a zone have the same SER and appear in the same rows of a result, so sums are kept
//! by zone.

use std::ops::Range;

use crate::exposure::Recording;
use crate::spec::platform::{CacheSpec, Memory, MemoryRole, Protection, SourcedSer};
use crate::spec::{Platform, Workload, name_at};
use crate::units::{Address, AddressRange, Ser, Spans};

/// Without a platform, touched addresses are grouped into at most this many ranges.
const MAX_FOUND_RANGES: usize = 32;

/// Bytes that share their memory, range and object.
pub(crate) struct Zone {
    pub(crate) memory: usize,
    /// Offsets in the memory.
    pub(crate) start: u64,
    pub(crate) end: u64,
    pub(crate) range: Option<usize>,
    pub(crate) object: Option<usize>,
    pub(crate) ser: Ser,
    /// The memory and the offset at which the program knows its first byte. For copies in a cache,
    /// those are not the zone's own.
    pub(crate) home: (usize, u64),
}

impl Zone {
    /// The zones of a cache's two arrays. `all` are those of the memories that have addresses.
    fn of_cache(platform: &Platform, cache: &CacheSpec, all: &[Self]) -> Vec<Self> {
        let own = |memory: usize, start, end| {
            let (ser, home) = (platform.memories[memory].rate.ser, (memory, start));
            Self { memory, start, end, range: None, object: None, ser, home }
        };
        let mut zones: Vec<Self> = Vec::new();
        // Each memory's copies are padded to whole lines, and the empty slots come last.
        let fill_to = |zones: &mut Vec<Self>, end| {
            let start = zones.last().map_or(0, |last| last.end);
            zones.extend((start < end).then(|| own(cache.data, start, end)));
        };
        for cached in &cache.memories {
            fill_to(&mut zones, cached.start);
            let copies = all.iter().filter(|zone| zone.memory == cached.memory).map(|zone| {
                let copy = own(cache.data, cached.start + zone.start, cached.start + zone.end);
                Self { object: zone.object, home: zone.home, ..copy }
            });
            zones.extend(copies);
        }
        fill_to(&mut zones, platform.memories[cache.data].span.size());
        zones.push(own(cache.tags, 0, platform.memories[cache.tags].span.size()));
        zones
    }

    /// Its addresses.
    pub(super) fn span(&self, platform: &Platform) -> AddressRange {
        platform.memories[self.memory].layout().addresses(&(self.start..self.end))
    }
}

pub(crate) struct NamedRange {
    pub(crate) name: String,
    span: AddressRange,
    ser: Option<Ser>,
}

pub(crate) struct Zones {
    /// By memory, then by address.
    pub(crate) zones: Vec<Zone>,
    /// Those of all memories.
    pub(crate) ranges: Vec<NamedRange>,
    /// By object, whether all its zones have the same SER, and no cache holds copies of it.
    pub(crate) has_one_rate: Vec<bool>,
}

impl Zones {
    pub(crate) fn new(platform: &Platform, workload: &Workload, recordings: &[Recording]) -> Self {
        let ranges =
            if platform.assumed { found_ranges(recordings) } else { declared_ranges(platform) };
        let range_spans = Spans::new(ranges.iter().map(|range| range.span));
        let object_spans = Spans::new(workload.objects.values().map(|object| object.span));
        let mut zones = Vec::new();
        for (index, memory) in platform.addressed().values().enumerate() {
            let mut address = memory.span.base();
            while address < memory.span.end() {
                let (range, range_end) = range_spans.at(address);
                let (object, object_end) = object_spans.at(address);
                let next = range_end.min(object_end).min(memory.span.end());
                let ser = range.and_then(|range| ranges[range].ser).unwrap_or(memory.rate.ser);
                let Range { start, end } =
                    memory.layout().offsets_within(AddressRange::between(address, next));
                let zone =
                    Zone { memory: index, start, end, range, object, ser, home: (index, start) };
                zones.extend((start < end).then_some(zone));
                address = next;
            }
        }
        let mut has_one_rate = vec![true; workload.objects.len()];
        let mut first_rates = vec![None; workload.objects.len()];
        for (object, ser) in zones.iter().filter_map(|zone| Some((zone.object?, zone.ser))) {
            has_one_rate[object] &= *first_rates[object].get_or_insert(ser) == ser;
        }
        let arrays = platform.caches.values().flat_map(|it| Zone::of_cache(platform, it, &zones));
        let arrays = Vec::from_iter(arrays);
        // An upset in one copy meets only some of the reads of the data.
        arrays.iter().flat_map(|zone| zone.object).for_each(|object| has_one_rate[object] = false);
        zones.extend(arrays);
        Self { zones, ranges, has_one_rate }
    }

    /// Cuts some bytes of a memory at its zones, and gives each piece with its object.
    pub(super) fn within(
        &self,
        memory: usize,
        offsets: Range<u64>,
    ) -> impl Iterator<Item = (Option<usize>, Range<u64>)> {
        let zones = &self.zones[self.at(memory, offsets.start)..=self.at(memory, offsets.end - 1)];
        zones
            .iter()
            .map(move |it| (it.object, it.start.max(offsets.start)..it.end.min(offsets.end)))
    }

    /// The position of the zone that holds an offset in a memory.
    pub(crate) fn at(&self, memory: usize, offset: u64) -> usize {
        self.zones.partition_point(|zone| (zone.memory, zone.end) <= (memory, offset))
    }
}

/// The name under which a result lists an object, or the bytes that lie in none.
pub(crate) fn object_name(workload: &Workload, object: Option<usize>) -> &str {
    object.map_or("(no object)", |object| workload.object_name(object))
}

/// The same for some bytes of a memory, where the tags of a cache have their own name.
pub(crate) fn holder_name<'a>(
    platform: &'a Platform,
    workload: &'a Workload,
    memory: usize,
    object: Option<usize>,
) -> &'a str {
    match platform.memories[memory].role {
        MemoryRole::CacheTags { .. } => name_at(&platform.memories, memory),
        _ => object_name(workload, object),
    }
}

/// A declared range of a memory, or a gap between its ranges.
#[derive(Clone)]
pub(crate) struct MemoryPart<'a> {
    /// Absent for a gap.
    pub(crate) range: Option<&'a str>,
    pub(crate) offsets: Range<u64>,
    pub(crate) rate: &'a SourcedSer,
    pub(crate) protection: &'a Protection,
}

/// A memory's ranges in order of address, and then the gaps that they leave.
pub(crate) fn parts(memory: &Memory) -> Vec<MemoryPart<'_>> {
    let (base, rate, protection) = (memory.span.base().0, &memory.rate, &memory.protection);
    let mut parts = Vec::from_iter(memory.ranges.iter().map(|(name, range)| MemoryPart {
        range: Some(name),
        offsets: range.span.base().0 - base..range.span.end().0 - base,
        rate: range.rate.as_ref().unwrap_or(rate),
        protection: range.protection.as_ref().unwrap_or(protection),
    }));
    parts.sort_by_key(|part| part.offsets.start);
    let starts = [0].into_iter().chain(parts.iter().map(|part| part.offsets.end));
    let ends = parts.iter().map(|part| part.offsets.start).chain([memory.size()]);
    let gaps = starts.zip(ends).map(|(start, end)| start..end).filter(|gap| !gap.is_empty());
    let gaps = gaps.map(|offsets| MemoryPart { range: None, offsets, rate, protection });
    parts.iter().cloned().chain(gaps).collect()
}

fn declared_ranges(platform: &Platform) -> Vec<NamedRange> {
    let ranges = platform.memories.iter().flat_map(|(memory, spec)| {
        spec.ranges.iter().map(move |(name, range)| NamedRange {
            name: format!("{memory}.{name}"),
            span: range.span,
            ser: range.rate.as_ref().map(|rate| rate.ser),
        })
    });
    ranges.collect()
}

/// The clusters of addresses that were touched in the one assumed memory.
fn found_ranges(recordings: &[Recording]) -> Vec<NamedRange> {
    let mut gap = 4096u64;
    let mut spans: Vec<(u64, u64)> = Vec::new();
    for recording in recordings {
        let (mut runs, mut offset, first) = (recording.runs(0), 0, spans.len());
        while let Some(run) = runs.seek(offset) {
            offset = run.offset + run.size;
            match spans[first..].last_mut() {
                Some((_, end)) if run.offset - *end < gap => *end = offset,
                _ => spans.push((run.offset, offset)),
            }
        }
    }
    spans.sort_unstable();
    loop {
        spans.dedup_by(|next, kept| {
            let near = next.0.saturating_sub(kept.1) < gap;
            kept.1 = if near { kept.1.max(next.1) } else { kept.1 };
            near
        });
        if spans.len() <= MAX_FOUND_RANGES {
            break;
        }
        gap = gap.saturating_mul(2);
    }
    let spans = spans.iter().map(|&(base, end)| AddressRange::between(Address(base), Address(end)));
    spans.map(|span| NamedRange { name: span.to_string(), span, ser: None }).collect()
}
