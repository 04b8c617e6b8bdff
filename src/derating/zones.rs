//! Cuts each memory where a range or an object starts or ends.

use crate::exposure::Recording;
use crate::spec::{Platform, Workload};
use crate::units::{Address, AddressRange, Ser, Spans};

/// The name under which a result lists the bytes that lie in no object.
pub(crate) const NO_OBJECT: &str = "(no object)";
/// Without a platform, touched addresses are grouped into at most this many ranges.
const MAX_FOUND_RANGES: usize = 32;

/// Bytes that share their memory, range and object.
pub(super) struct Zone {
    pub(super) memory: usize,
    /// Offsets in the memory.
    pub(super) start: u64,
    pub(super) end: u64,
    pub(super) range: Option<usize>,
    pub(super) object: Option<usize>,
    pub(super) ser: Ser,
}

pub(super) struct NamedRange {
    pub(super) name: String,
    span: AddressRange,
    ser: Option<Ser>,
}

pub(super) struct Zones {
    /// By memory, then by address.
    pub(super) zones: Vec<Zone>,
    /// Those of all memories.
    pub(super) ranges: Vec<NamedRange>,
}

impl Zones {
    pub(super) fn new(platform: &Platform, workload: &Workload, recordings: &[Recording]) -> Self {
        let ranges =
            if platform.assumed { found_ranges(recordings) } else { declared_ranges(platform) };
        let range_spans = Spans::new(ranges.iter().map(|range| range.span));
        let object_spans = Spans::new(workload.objects.values().map(|object| object.span));
        let mut zones = Vec::new();
        for (index, memory) in platform.memories.values().enumerate() {
            let (base, mut address) = (memory.span.base().0, memory.span.base());
            while address < memory.span.end() {
                let ((range, range_end), (object, object_end)) =
                    (range_spans.at(address), object_spans.at(address));
                let next = range_end.min(object_end).min(memory.span.end());
                let ser = range.and_then(|range| ranges[range].ser).unwrap_or(memory.rate.ser);
                zones.push(Zone {
                    memory: index,
                    start: address.0 - base,
                    end: next.0 - base,
                    range,
                    object,
                    ser,
                });
                address = next;
            }
        }
        Self { zones, ranges }
    }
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
    let spans =
        spans.into_iter().map(|(base, end)| AddressRange::between(Address(base), Address(end)));
    spans.map(|span| NamedRange { name: span.to_string(), span, ser: None }).collect()
}
