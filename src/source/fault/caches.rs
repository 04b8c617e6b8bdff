//! Strikes on a cache's arrays, and on the memory behind them.
//!
//! Such a strike goes into the [`CachedData`] of a run, and into the tags of its hierarchy. An
//! entry of the tag array has the tag's bits from the lowest, then the valid bit, then any dirty
//! bit.

use super::{ByteLocation, FaultKind, Outcome, StruckCells, by_unit, sites};
use crate::error::{Error, Result};
use crate::memory::{CacheAlarm, CacheHierarchy, CachedData, FlatMemory, Line, StruckPlace};
use crate::source::System;
use crate::spec::platform::{CacheSpec, MemoryRole};
use crate::spec::workload::{Object, Output};
use crate::spec::{Platform, TomlKey};
use crate::units::Ser;

/// Refuses a campaign that could not follow its faults through the platform's caches.
pub(crate) fn check(system: &System, kind: FaultKind) -> Result<()> {
    let System { platform, workload, .. } = system;
    for (name, cache) in &platform.caches {
        let at = platform.document.root().key("caches").key(name);
        check_faults(&at, cache, platform, kind)?;
        for (name, object) in &workload.objects {
            check_object(&workload.document.root().key("objects").key(name), object, cache)?;
        }
    }
    Ok(())
}

fn check_faults(at: &TomlKey, cache: &CacheSpec, on: &Platform, kind: FaultKind) -> Result<()> {
    let mut memories = cache.memories.iter().map(|it| it.memory).chain([cache.data, cache.tags]);
    let is_struck = |memory: usize| on.memories[memory].worst_ser() != Ser::ZERO;
    if kind.persistence().is_some() && memories.any(is_struck) {
        let error = at.error("a fault that lasts cannot be injected into or behind a cache");
        return Err(error.fix("inject strikes or flips").option("faults"));
    }
    let data = &on.memories[cache.data];
    let row = u64::from(data.strikes.interleave * data.protection.word_bytes);
    let spans_lines = !cache.line_bytes.is_multiple_of(row);
    if is_struck(cache.data) && spans_lines && !sites::flips_one_cell(data, kind) {
        let cause = format!("a campaign cannot strike rows of {row} bytes that span lines");
        let error = at.key("interleave").error(cause);
        return Err(error
            .fix("interleave the words of one line, or inject flips")
            .option("faults"));
    }
    Ok(())
}

fn check_object(at: &TomlKey, object: &Object, cache: &CacheSpec) -> Result<()> {
    // A line with a wrong tag may be written back to any memory, so this holds for all of them.
    if object.retained {
        let cause = "a campaign through caches cannot carry an error into another mode";
        return at.key("retained").refuse(cause, "remove `retained` for a campaign");
    }
    let is_cached = cache.memories.iter().any(|it| it.span.overlaps(object.span));
    if object.output == Output::EachWrite && is_cached {
        let cause = "a campaign through caches cannot watch each write to a cached memory";
        return at.key("output").refuse(cause, "put this output in a memory that no cache serves");
    }
    Ok(())
}

/// Refuses a golden run that has lost data, since the simulation has kept it.
pub(crate) fn check_nothing_discarded(caches: &CacheHierarchy) -> Result<()> {
    if caches.caches.iter().all(|cache| cache.counts.discarded == 0) {
        return Ok(());
    }
    let error = Error::new("a task invalidates a dirty line, so a run with no fault loses data");
    Err(error.fix("for a campaign, list that cache or object in `flushes`, not `invalidates`"))
}

/// Whether a byte has cells now. The copy of an address has none while the cache lacks its line.
pub(crate) fn is_present(place: ByteLocation, on: &Platform, caches: &CacheHierarchy) -> bool {
    locate(place, on, caches).is_some()
}

fn locate(place: ByteLocation, on: &Platform, caches: &CacheHierarchy) -> Option<StruckPlace> {
    let memory = &on.memories[usize::from(place.memory)];
    Some(match memory.role {
        MemoryRole::Addressed => StruckPlace::Memory,
        MemoryRole::CacheData { cache, .. } => {
            StruckPlace::Data { cache, slot: caches.caches[cache].find(place.home(on).0)? }
        }
        MemoryRole::CacheTags { cache, .. } => {
            StruckPlace::Tag { cache, slot: (place.offset / u64::from(memory.word_bytes)) as usize }
        }
    })
}

/// Flips cells. Returns whether that has changed a tag, a valid bit or a dirty bit.
pub(crate) fn strike(
    cells: &StruckCells,
    platform: &Platform,
    caches: &mut CacheHierarchy,
    data: &mut CachedData,
    flat: &mut impl FlatMemory,
) -> bool {
    let mut has_changed_tags = false;
    for (unit, own) in by_unit(cells) {
        let Some(place) = locate(unit.place, platform, caches) else { continue };
        let wrong = unit.decode(&own, unit.place.code(platform)).unwrap_or_else(|outcome| {
            let start = unit.place.home(platform).0;
            let bytes = start..start + u64::from(unit.bytes);
            data.await_decoder(place, bytes, outcome == Outcome::Corrected);
            Default::default()
        });
        for (byte, bits) in wrong {
            let StruckPlace::Tag { cache, slot } = place else {
                data.invert(place, byte.home(platform).0, bits, flat);
                continue;
            };
            let (spec, line) = (&platform.caches[cache], &mut caches.caches[cache].lines[slot]);
            let (within, address) =
                (byte.offset % u64::from(spec.entry_bits().div_ceil(8)), line.address);
            invert_entry(line, spec, u128::from(bits) << (8 * within));
            if line.address != address {
                data.misplace(cache, slot);
            }
            has_changed_tags = true;
        }
    }
    has_changed_tags
}

fn invert_entry(line: &mut Line, cache: &CacheSpec, bits: u128) {
    // A decoder may also "correct" the bits with which an entry is padded.
    let state = (bits & ((1 << cache.entry_bits()) - 1)) >> cache.tag_bits;
    line.address ^= ((bits & ((1 << cache.tag_bits) - 1)) as u64) << cache.tag_shift();
    line.is_valid ^= state & 1 != 0;
    line.is_dirty ^= state & 2 != 0;
}

impl From<CacheAlarm> for Outcome {
    fn from(alarm: CacheAlarm) -> Self {
        match alarm {
            CacheAlarm::Corrected => Self::Corrected,
            CacheAlarm::Detected => Self::Detected,
            CacheAlarm::NoMemory(_) => Self::Crash,
        }
    }
}
