//! Sorts the live time of the golden runs by origin: by mode, by object, and by all the tasks that
//! would read an upset. These are the readers that the analysis finds for it.

use std::collections::BTreeMap;

use rand::Rng;
use rand::rngs::ChaCha8Rng;
use smallvec::SmallVec;

use crate::error::Result;
use crate::random::WeightedSampler;
use crate::source::System;
use crate::source::fault::alike::AlikeBytes;
use crate::source::fault::golden::{GoldenAccesses, GoldenRun};
use crate::source::fault::sites::StrikeRates;
use crate::source::fault::{ByteLocation, ByteRun, DecodeUnit};
use crate::source::task_graph::faults::FlippedBit;
use crate::trace::TaskId;
use crate::units::Duration;

/// Tasks, ascending.
type ReaderList = SmallVec<[TaskId; 4]>;

/// The upsets in one object that have the same readers, in one golden run.
pub(super) struct OriginSites {
    /// The position of that run.
    pub(super) golden: usize,
    pub(super) object: usize,
    pub(super) readers: ReaderList,
    /// Each byte is weighted by the share of the time for which it waits for those readers.
    bytes: WeightedSampler<ByteRun>,
}

/// The time before an access to a byte, or after the last in the window.
struct ReadInterval {
    /// The number of that access.
    before: u32,
    /// As a share of the window.
    length: f64,
    readers: ReaderList,
}

fn add_reader(readers: &mut ReaderList, task: TaskId) {
    if let Err(position) = readers.binary_search(&task) {
        readers.insert(position, task);
    }
}

/// The tasks that read a byte before the run writes it.
fn early_readers(record: &GoldenAccesses, place: ByteLocation) -> impl Iterator<Item = TaskId> {
    let accesses = record.touching(place).iter().map(|&number| &record.accesses[number as usize]);
    accesses.take_while(|access| !access.kind.writes()).map(|access| access.task)
}

/// The intervals of a byte that have a reader, in the golden run at the position `own`.
fn intervals(goldens: &[GoldenRun], own: usize, place: ByteLocation) -> Vec<ReadInterval> {
    let (golden, unit) = (&goldens[own], DecodeUnit { place, bytes: 1 });
    let GoldenRun { record, window, count, .. } = golden;
    let watchers = ReaderList::from_iter(record.is_watched(unit).then_some(TaskId::OUTSIDE));
    let is_retained = record.is_retained(unit);
    let is_passed_on = is_retained && !(window.wraps && record.is_written(place, 0));
    let mut readers = watchers.clone();
    for (index, next) in goldens.iter().enumerate() {
        if is_passed_on || (index == own && window.wraps) {
            early_readers(&next.record, place).for_each(|task| add_reader(&mut readers, task));
        }
    }
    let numbers = record.touching(place);
    let numbers = &numbers[..numbers.partition_point(|number| number < count)];
    let (mut all, mut before, mut end) = (Vec::new(), *count, window.length);
    for number in numbers.iter().rev().copied().map(Some).chain([None]) {
        let start = number.map_or(Duration::ZERO, |number| golden.time_of(number));
        if start < end && !readers.is_empty() {
            let length = (end - start).as_ps() as f64 / window.length.as_ps() as f64;
            all.push(ReadInterval { before, length, readers: readers.clone() });
        }
        let Some(number) = number else { break };
        match record.accesses[number as usize] {
            access if access.kind.writes() => readers.clone_from(&watchers),
            access => add_reader(&mut readers, access.task),
        }
        (before, end) = (number, start);
    }
    all
}

/// The origins in the golden run at the position `own`.
pub(super) fn of_run(
    system: &System,
    goldens: &[GoldenRun],
    own: usize,
) -> Result<Vec<OriginSites>> {
    let mut origins: BTreeMap<_, WeightedSampler<_>> = BTreeMap::new();
    for (number, bytes) in AlikeBytes::new(system, goldens, own).runs(false).enumerate() {
        system.monitor.check_seldom(number)?;
        let Some(object) = goldens[own].record.object(bytes.start) else { continue };
        let mut waits: BTreeMap<_, f64> = BTreeMap::new();
        for interval in intervals(goldens, own, bytes.start) {
            *waits.entry(interval.readers).or_default() += interval.length;
        }
        for (readers, share) in waits {
            origins.entry((object, readers)).or_default().add(bytes, share * bytes.length as f64);
        }
    }
    let origins = origins.into_iter().map(|((object, readers), bytes)| OriginSites {
        golden: own,
        object,
        readers,
        bytes,
    });
    Ok(origins.collect())
}

impl OriginSites {
    /// The mean number of bytes that are live for its readers.
    pub(super) fn live_bytes(&self) -> f64 {
        self.bytes.total()
    }

    /// Whether any of its bytes can be struck.
    pub(super) fn is_exposed(&self, rates: &[StrikeRates<'_>]) -> bool {
        let rate =
            |place: &ByteLocation| rates[usize::from(place.memory)].unprotected(place.offset);
        self.bytes.items().any(|bytes| rate(&bytes.start).0 > 0.0)
    }

    /// One of its upsets, all of which are equally likely.
    pub(super) fn draw(&self, goldens: &[GoldenRun], stream: &mut ChaCha8Rng) -> FlippedBit {
        let (bytes, share) = self.bytes.draw_within(stream);
        let (golden, place, bit) = (&goldens[self.golden], bytes.at(share), stream.next_u32() % 8);
        // An upset that is never overwritten meets every part of the cycle, whenever it strikes.
        if golden.window.wraps && !golden.record.is_written(place, 0) {
            return FlippedBit { from: 0, place, bit };
        }
        let own = intervals(goldens, self.golden, place).into_iter();
        let own = own.filter(|it| it.readers == self.readers).map(|it| (it.before, it.length));
        FlippedBit { from: *WeightedSampler::from_iter(own).draw(stream), place, bit }
    }
}
