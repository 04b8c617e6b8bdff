//! Runs of bytes in which a strike on one is like a strike on any other.
//!
//! Such bytes have the same accesses, the same object and the same rate. A burst usually makes one
//! run, so whatever is worked out for a run's first byte is worked out for all of the burst.

use std::ops::Range;

use super::golden::GoldenRun;
use super::sites::StrikeRates;
use super::{ByteLocation, ByteRun, DecodeUnit};
use crate::source::System;
use crate::spec::Platform;
use crate::spec::platform::MemoryRole;
use crate::spec::workload::Output;
use crate::units::AddressRange;

/// Finds those runs in one golden run.
pub(crate) struct AlikeBytes<'a> {
    platform: &'a Platform,
    own: &'a GoldenRun,
    /// The golden runs that may read what it retains. There are none if no object is retained.
    heirs: &'a [GoldenRun],
    /// The outputs that the outside world reads all the time.
    watched: Vec<AddressRange>,
    /// By memory.
    pub(crate) rates: Vec<StrikeRates<'a>>,
}

impl<'a> AlikeBytes<'a> {
    /// For the one of `runs` at the position `own`.
    pub(crate) fn new(system: &'a System, runs: &'a [GoldenRun], own: usize) -> Self {
        let (platform, objects) = (&system.platform, || system.workload.objects.values());
        let watched = objects().filter(|object| object.output == Output::EachWrite);
        Self {
            platform,
            own: &runs[own],
            heirs: if objects().any(|object| object.retained) { runs } else { &[] },
            watched: watched.map(|object| object.span).collect(),
            rates: platform.memories.values().map(StrikeRates::new).collect(),
        }
    }

    /// The bytes from a place on that are like it.
    pub(crate) fn room(&self, place: ByteLocation) -> u64 {
        let (record, memory) = (&*self.own.record, usize::from(place.memory));
        let records = self.heirs.iter().map(|heir| &*heir.record);
        let records = records.chain([record, self.own.cell_accesses().0]);
        let own = match self.platform.memories[memory].role {
            MemoryRole::Addressed => u64::MAX,
            MemoryRole::CacheData { cache, .. } => {
                let (home, line) =
                    (place.home(self.platform), self.platform.caches[cache].line_bytes);
                (record.spans.at(home).1.0 - home.0).min(line - home.0 % line)
            }
            MemoryRole::CacheTags { .. } => u64::MAX,
        };
        let own =
            own.min(record.object_and_room(place).1).min(self.rates[memory].room(place.offset));
        records.map(|record| record.by_byte.room(place)).fold(own, u64::min)
    }

    /// The offsets in a memory whose cells the mode touches or retains, ascending. `with_watched`
    /// adds those that it shows to the outside world.
    pub(crate) fn in_use(&self, memory: u16, with_watched: bool) -> Vec<Range<u64>> {
        let retained = self.heirs.iter().flat_map(|heir| heir.record.touched(memory));
        let retained = retained
            .filter(|it| self.own.record.is_retained(DecodeUnit { place: it.start, bytes: 1 }));
        let layout = self.own.record.layouts[usize::from(memory)];
        let watched = self.watched.iter().filter(|_| with_watched);
        let mut all = Vec::from_iter(self.own.cell_accesses().0.by_byte.touched(memory));
        all.extend(retained.map(ByteRun::offsets));
        all.extend(watched.map(|&span| layout.offsets_within(span)).filter(|it| !it.is_empty()));
        all.sort_by_key(|offsets| offsets.start);
        all.dedup_by(|next, kept| {
            let joins = next.start <= kept.end;
            kept.end = if joins { kept.end.max(next.end) } else { kept.end };
            joins
        });
        all
    }

    /// The same for all memories, cut into runs of bytes that are alike.
    pub(crate) fn runs(&self, with_watched: bool) -> impl Iterator<Item = ByteRun> {
        let all = (0..self.rates.len() as u16).flat_map(move |memory| {
            self.in_use(memory, with_watched).into_iter().map(move |it| ByteRun::of(memory, it))
        });
        all.flat_map(|bytes| bytes.cut(|place| self.room(place)))
    }
}
