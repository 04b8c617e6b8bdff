//! Cuts a memory into the parts that have rows: its ranges, and the rest.

use std::ops::Range;

use indexmap::IndexMap;

use crate::spec::Platform;
use crate::spec::platform::{Protection, SourcedSer};
use crate::spec::workload::name_at;
use crate::units::AddressRange;

#[derive(Clone, Copy)]
pub(crate) struct FmedaPart<'a> {
    pub(crate) memory: &'a str,
    /// Absent for the bytes in no range.
    pub(crate) range: Option<&'a str>,
    /// Absent if it is what ranges leave, or what a trace with no platform touches.
    pub(crate) span: Option<AddressRange>,
    pub(crate) rate: &'a SourcedSer,
    pub(crate) protection: &'a Protection,
}

/// What is under one scheme, and is assessed in one go.
pub(super) struct SchemeGroup<'a> {
    pub(super) protection: &'a Protection,
    /// Offsets, ascending.
    pub(super) pieces: Vec<Range<u64>>,
    /// The part to which each piece belongs.
    pub(super) owners: Vec<usize>,
}

/// The ranges in order of address, then the rest if there is any; and their pieces by scheme.
pub(super) fn of(platform: &Platform, index: usize) -> (Vec<FmedaPart<'_>>, Vec<SchemeGroup<'_>>) {
    let memory = &platform.memories[index];
    let rest = FmedaPart {
        memory: name_at(&platform.memories, index),
        range: None,
        span: (memory.ranges.is_empty() && !platform.assumed).then_some(memory.span),
        rate: &memory.rate,
        protection: &memory.protection,
    };
    let mut ranges: Vec<_> = memory.ranges.iter().collect();
    ranges.sort_by_key(|(_, range)| range.span.base());
    let (mut parts, mut pieces, mut reached) = (Vec::new(), Vec::new(), 0);
    for &(name, range) in &ranges {
        let start = range.span.base().0 - memory.span.base().0;
        pieces.push((reached..start, ranges.len()));
        reached = start + range.span.size();
        pieces.push((start..reached, parts.len()));
        parts.push(FmedaPart {
            range: Some(name),
            span: Some(range.span),
            rate: range.rate.as_ref().unwrap_or(rest.rate),
            protection: range.protection.as_ref().unwrap_or(rest.protection),
            ..rest
        });
    }
    pieces.push((reached..memory.span.size(), ranges.len()));
    pieces.retain(|(offsets, _)| !offsets.is_empty());
    parts.extend(pieces.iter().any(|&(_, owner)| owner == ranges.len()).then_some(rest));
    let groups = by_scheme(pieces, &parts);
    (parts, groups)
}

fn by_scheme<'a>(
    pieces: Vec<(Range<u64>, usize)>,
    parts: &[FmedaPart<'a>],
) -> Vec<SchemeGroup<'a>> {
    let mut groups = IndexMap::new();
    for (piece, owner) in pieces {
        let protection = parts[owner].protection;
        let blank = || SchemeGroup { protection, pieces: Vec::new(), owners: Vec::new() };
        let group = groups.entry(&protection.scheme.name).or_insert_with(blank);
        group.pieces.push(piece);
        group.owners.push(owner);
    }
    groups.into_values().collect()
}
