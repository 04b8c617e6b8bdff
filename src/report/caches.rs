//! The caches in a report: what is assumed of each, and its hits and misses.

use super::document::{Table, TableBuilder};
use super::figures::{share, some, when};
use crate::derating::result::ModeResult;
use crate::error::list;
use crate::memory::CacheCounts;
use crate::spec::platform::{CacheContents, CacheSpec, Replacement, WritePolicy};
use crate::units::ByteSize;

pub(super) const RULES: &str = "The caches are empty at reset, and hardware or drivers keep them \
    coherent, and write their dirty lines back before they are turned off. An error that a code \
    detects on a clean line is cured by fetching the line again. A flipped tag that returns or \
    loses data is a failure, and the delay of a needless miss does no harm. Hits and misses take \
    time in task graphs and firmware; a trace or an attached program keeps its own times.";

pub(super) fn describe(name: &str, cache: &CacheSpec, next: Option<&str>) -> String {
    let (size, CacheSpec { ways, line_bytes, .. }) = (ByteSize(cache.bytes()), cache);
    let (kind, write) = match (cache.holds, cache.write) {
        (CacheContents::Instructions, _) => ("instructions", ""),
        (holds, write) => (
            if holds == CacheContents::Data { "data" } else { "instructions and data" },
            if write == WritePolicy::Back { ", write-back" } else { ", write-through" },
        ),
    };
    let replacement = match cache.replacement {
        Replacement::Lru => "LRU",
        Replacement::Plru => "pseudo-LRU",
        Replacement::Fifo => "FIFO",
        Replacement::Random => "random replacement, of which the run is one sample",
    };
    format!(
        "`{name}` holds {size} of {kind} for {}{}: {ways}-way, {line_bytes}-byte lines{write}{}; \
         {} bits of tag and state for each line; a hit takes {}{}.",
        cache.serves.as_ref().map_or("everything".to_owned(), list),
        when(!cache.bypassed_by.is_empty(), format!(" but {}", list(&cache.bypassed_by))),
        when(*ways > 1, format!(", {replacement}")),
        cache.entry_bits(),
        cache.latency,
        some(next, |next| format!("; it fills from `{next}`")),
    )
}

/// A cache in a mode.
type CacheRow<'a> = (&'a str, &'a str, CacheCounts);

pub(super) fn lookups(modes: &[ModeResult]) -> TableBuilder<CacheRow<'_>> {
    let rows = modes.iter().flat_map(|mode| {
        mode.run.caches.iter().map(|(name, &counts)| (&name[..], &mode.name[..], counts))
    });
    let hits = |counts: CacheCounts| counts.read_hits.saturating_add(counts.write_hits);
    Table::of(rows.clone())
        .name("Cache", |(name, ..)| name)
        .name("Mode", |(_, mode, _)| mode)
        .figure("Hits", |(.., counts)| hits(counts))
        .figure("Read\nmisses", |(.., counts)| counts.read_misses)
        .figure("Write\nmisses", |(.., counts)| counts.write_misses)
        .figure("Hit rate\n%", |(.., it)| share(hits(it) as f64 / it.lookups().max(1) as f64))
        .figure("Write-\nbacks", |(.., counts)| counts.write_backs)
        .figure("Dirty lines\ndiscarded", |(.., counts)| counts.discarded)
        .only_if(rows.clone().any(|(.., counts)| counts.discarded > 0))
}
