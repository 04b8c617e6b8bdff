//! Decides which addresses of a platform's memories are the registers of peripherals.
//!
//! A store to a peripheral is an output. Missing one would make its data look harmless, so a memory
//! counts as plain only on evidence:
//!
//! | The memory | Its peripherals |
//! |---|---|
//! | has the key `peripheral` | all of it, or none |
//! | holds the stack, the heap, or variables with initial values | none |
//! | has upsets, and holds any variable | none |
//! | any other | all but the code and the constants that are loaded into it |
//!
//! Variables with no initial value prove nothing in an immune memory, since a linker script may
//! place a block of registers in that way. An object that is declared as an output is left out,
//! and is judged as such.
//!
//! An idle bank of RAM, and the free part of a ROM, are peripherals only by this caution. If the
//! fault-free run stores nothing there, a faulty run's stray store there is no output.

use std::ops::Range;

use super::narrow;
use crate::cpu::PeripheralRange;
use crate::elf::Elf;
use crate::error::Result;
use crate::exposure::FirmwareRun;
use crate::spec::platform::{CacheSpec, Memory};
use crate::spec::workload::ObjectRole;
use crate::spec::{Platform, Workload};
use crate::units::{Address, AddressRange};

pub(super) fn find(platform: &Platform, workload: &Workload, elf: &Elf) -> Vec<PeripheralRange> {
    let outputs = workload.objects.values().filter(|object| object.is_output());
    let outputs = Vec::from_iter(outputs.map(|object| narrow(object.span)));
    // The last word of a constant may be read whole.
    let loaded =
        elf.segments.iter().map(|segment| narrow(platform.map.first_home(segment.physical)));
    let loaded =
        loaded.map(|bytes| bytes.start..bytes.end.checked_next_multiple_of(4).unwrap_or(!0));
    let mut all = Vec::new();
    for memory in platform.addressed().values() {
        if !memory.is_peripheral.unwrap_or_else(|| !holds_data(memory, workload, elf)) {
            continue;
        }
        let (is_inferred, has_upsets) = (memory.is_peripheral.is_none(), !memory.is_immune);
        let left_out = outputs.iter().cloned().chain(loaded.clone().filter(|_| is_inferred));
        let mut homes = elf.segments.iter().flat_map(|it| platform.map.homes(it.physical));
        let holds_program = homes.any(|home| home.overlaps(memory.span));
        let (may_be_memory, is_certain) =
            (is_inferred && has_upsets, !is_inferred || !(has_upsets || holds_program));
        all.extend(
            without(narrow(memory.span), left_out).into_iter().map(|addresses| PeripheralRange {
                addresses,
                has_upsets,
                may_be_memory,
                is_certain,
            }),
        );
    }
    all
}

/// Whether any of a run's stores to peripherals may lie in this range.
pub(super) fn is_used(range: &PeripheralRange, run: &FirmwareRun) -> bool {
    let Range { start, end } = range.addresses;
    run.peripheral_extent.is_some_and(|[low, high]| low < end && start <= high.saturating_add(3))
}

/// Refuses a cache that would keep a run's stores to a peripheral from leaving.
pub(super) fn check_uncached(
    platform: &Platform,
    ranges: &[PeripheralRange],
    run: &FirmwareRun,
) -> Result<()> {
    let starts =
        ranges.iter().filter(|it| is_used(it, run)).map(|it| u64::from(it.addresses.start));
    for address in starts {
        let holds = |cache: &CacheSpec| cache.cacheable.iter().any(|it| it.contains(&address));
        let cache = platform.caches.iter().find(|(_, cache)| holds(cache));
        let mut memories = platform.addressed().iter();
        let memory = memories.find(|(_, it)| it.span.offset_of(Address(address), 1).is_some());
        if let Some(((cache, _), (name, _))) = cache.zip(memory) {
            let cause =
                format!("the cache `{cache}` serves `{name}`, whose stores count as outputs");
            let fix =
                "set `peripheral`: true for registers, which no cache holds; false for memory";
            return platform.document.root().key("memories").key(name).refuse(cause, fix);
        }
    }
    Ok(())
}

/// Whether the program is known to keep its own data in a memory.
fn holds_data(memory: &Memory, workload: &Workload, elf: &Elf) -> bool {
    let holds = |span: AddressRange| workload.map.homes(span).any(|it| it.overlaps(memory.span));
    let mut writable = elf.segments.iter().filter(|segment| segment.writable);
    let mut rooms = workload
        .objects
        .values()
        .filter(|object| matches!(object.role, ObjectRole::Stack | ObjectRole::Heap));
    rooms.any(|object| holds(object.span))
        || writable.any(|it| holds(it.span) && (!memory.is_immune || it.physical.size() > 0))
}

/// The parts of `whole` that lie in none of the `holes`.
fn without(whole: Range<u32>, holes: impl Iterator<Item = Range<u32>>) -> Vec<Range<u32>> {
    let mut holes = Vec::from_iter(holes.filter(|hole| !hole.is_empty()));
    holes.sort_by_key(|hole| hole.start);
    let (mut parts, mut reached) = (Vec::new(), whole.start);
    for hole in holes {
        parts.push(reached..hole.start.min(whole.end));
        reached = reached.max(hole.end);
    }
    parts.push(reached..whole.end);
    parts.retain(|part| !part.is_empty());
    parts
}
