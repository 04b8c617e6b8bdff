//! Where strikes can land, and the intervals in which one would be noticed.
//!
//! A *site* is the units that a strike reaches together. All strikes on it between the same two
//! accesses give the same run, so one run stands for that interval, by its length.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use smallvec::SmallVec;

use super::plan::Stage;
use crate::source::fault::{ByteLocation, DecodeUnit};
use crate::spec::platform::{self, Mechanism, Memory, Protection};
use crate::units::{Address, Duration, Fit, Spans};

pub(super) type StruckCells = SmallVec<[(DecodeUnit, u32); 2]>;

/// Words that share their cells in turn, as far as they lie in one region.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct InterleavedRow {
    memory: u16,
    /// The offset of its first word, which may lie before the region; and the region.
    first: u64,
    region: [u64; 2],
    interleave: u32,
    word_bytes: u32,
    /// In a word. With no code, each byte is a unit by itself.
    cells: u32,
    coded: bool,
}

impl InterleavedRow {
    fn at(
        place: ByteLocation,
        memory: &Memory,
        (region, protection): &(Range<u64>, &Protection),
    ) -> Self {
        let (interleave, word_bytes) = (memory.strikes.interleave, protection.word_bytes);
        let check_bits = protection.code.as_ref().map(|code| code.check_bits());
        Self {
            memory: place.memory,
            first: place.offset - place.offset % u64::from(interleave * word_bytes),
            region: [region.start, region.end],
            interleave,
            word_bytes,
            cells: 8 * word_bytes + check_bits.unwrap_or(0),
            coded: check_bits.is_some(),
        }
    }

    /// A cell of the row as its unit and its cell in that, unless it lies outside the region.
    fn cell(&self, number: u32) -> Option<(DecodeUnit, u32)> {
        let (word, cell) = (number % self.interleave, number / self.interleave);
        let (byte, bytes, cell) =
            if self.coded { (0, self.word_bytes, cell) } else { (cell / 8, 1, cell % 8) };
        let offset = self.first + u64::from(word * self.word_bytes + byte);
        let unit = DecodeUnit { place: ByteLocation { memory: self.memory, offset }, bytes };
        (self.region[0]..self.region[1]).contains(&offset).then_some((unit, cell))
    }

    fn strike(&self, (start, size): (u32, u32)) -> StruckCells {
        (start..(start + size).min(self.cells * self.interleave))
            .filter_map(|cell| self.cell(cell))
            .collect()
    }
}

/// The byte that a cell counts for. Check bits are shared out over their word.
pub(super) fn place_of((unit, cell): (DecodeUnit, u32)) -> ByteLocation {
    let data_bits = 8 * unit.bytes;
    unit.place
        .plus(if cell < data_bits { cell / 8 } else { (cell - data_bits) % unit.bytes }.into())
}

/// Time before an access of the clean run, or after the window's last.
#[derive(Clone, Copy)]
pub(super) struct LiveInterval {
    /// The number of that access.
    pub(super) before: u32,
    /// In a window that wraps, the first interval starts near its end.
    pub(super) start: Duration,
    pub(super) length: Duration,
}

pub(super) struct FaultSite {
    pub(super) stage: usize,
    row: InterleavedRow,
    units: SmallVec<[DecodeUnit; 2]>,
    /// Each strike's first cell in the row and its size, with its rate.
    strikes: Vec<((u32, u32), Fit)>,
}

impl FaultSite {
    pub(super) fn strikes(&self) -> impl ExactSizeIterator<Item = (StruckCells, Fit)> {
        self.strikes.iter().map(|&(shape, rate)| (self.row.strike(shape), rate))
    }

    /// The intervals in which a strike would be noticed, and the time in which that is unknown.
    pub(super) fn intervals(&self, stages: &[Stage<'_>]) -> (Vec<LiveInterval>, Duration) {
        let clean = &stages[self.stage].clean;
        let (record, window) = (&clean.record, clean.window);
        let mut events: Vec<(u32, usize)> = Vec::new();
        for (index, unit) in self.units.iter().enumerate() {
            for list in (0..unit.bytes).map(|byte| record.touching(unit.place.plus(byte.into()))) {
                events.extend(
                    list.iter()
                        .take_while(|&&one| one < clean.numbers.end)
                        .map(|&one| (one, index)),
                );
            }
        }
        events.sort();
        events.dedup();
        let always = self.units.iter().any(|&unit| record.is_watched(unit));
        let outlives = |unit: DecodeUnit| {
            stages[self.stage].hands_on(unit, clean.numbers.end, stages).next().is_some()
        };
        let beyond = |unit: DecodeUnit| match record.next(unit, 0).filter(|_| window.wraps) {
            Some(first) => record.checks(unit, first),
            None => outlives(unit),
        };
        // From the last access back, whether the next access to each unit looks at it.
        let mut checked: SmallVec<[bool; 2]> =
            self.units.iter().map(|&unit| beyond(unit)).collect();
        let last = events.last().map_or(Duration::ZERO, |&(number, _)| clean.time_of(number));
        let tail =
            LiveInterval { before: clean.numbers.end, start: last, length: window.length - last };
        let (mut intervals, mut open) = (Vec::new(), Duration::ZERO);
        match (events.is_empty(), always || checked.contains(&true)) {
            // The first interval takes it in.
            (false, _) if window.wraps => {}
            (_, true) => intervals.push(tail),
            (false, false) => open = tail.length,
            (true, false) => {}
        }
        for (position, &(number, unit)) in events.iter().enumerate().rev() {
            checked[unit] = record.checks(self.units[unit], number);
            let start = position.checked_sub(1).map(|earlier| clean.time_of(events[earlier].0));
            let length = clean.time_of(number) - start.unwrap_or_default();
            let interval = match start {
                None if window.wraps => {
                    LiveInterval { before: number, length: length + tail.length, ..tail }
                }
                _ => LiveInterval { before: number, start: start.unwrap_or_default(), length },
            };
            intervals.extend((always || checked.contains(&true)).then_some(interval));
        }
        intervals.retain(|interval| interval.length > Duration::ZERO);
        (intervals, open)
    }
}

/// The rate of strikes on each byte of a memory.
pub(crate) struct StrikeRates<'a> {
    memory: &'a Memory,
    ranges: Spans,
}

impl<'a> StrikeRates<'a> {
    pub(crate) fn new(memory: &'a Memory) -> Self {
        Self { memory, ranges: Spans::new(memory.ranges.values().map(|range| range.span)) }
    }

    fn range(&self, offset: u64) -> Option<&'a platform::MemoryRange> {
        let (range, _) = self.ranges.at(Address(self.memory.span.base().0 + offset));
        range.map(|range| &self.memory.ranges[range])
    }

    /// For one cell.
    pub(crate) fn unprotected(&self, offset: u64) -> Fit {
        let rate = self.range(offset).and_then(|range| range.rate.as_ref());
        rate.unwrap_or(&self.memory.rate).ser.over_bytes(1.0 / 8.0)
    }

    /// The same, of the strikes that a datasheet's scheme lets through if it has one.
    pub(crate) fn at(&self, offset: u64) -> Fit {
        let protection = self.range(offset).and_then(|range| range.protection.as_ref());
        match protection.unwrap_or(&self.memory.protection).scheme.mechanism {
            Mechanism::Datasheet { residual, .. } if self.unprotected(offset).0 > 0.0 => {
                (residual * self.memory.rate.scale).over_bytes(1.0 / 8.0)
            }
            _ => self.unprotected(offset),
        }
    }
}

/// Every site in the rows of these bytes of one memory. With `single`, each strike flips one cell.
pub(super) fn sites(
    stage: usize,
    memory: &Memory,
    places: &BTreeSet<ByteLocation>,
    single: bool,
) -> Vec<FaultSite> {
    let (regions, rates) = (memory.regions(), StrikeRates::new(memory));
    let region = |place: ByteLocation| {
        &regions[regions.partition_point(|(offsets, _)| offsets.end <= place.offset)]
    };
    let rows: BTreeSet<InterleavedRow> =
        places.iter().map(|&place| InterleavedRow::at(place, memory, region(place))).collect();
    let sizes: Vec<_> = if single { vec![(1, 1.0)] } else { memory.strikes.sizes().collect() };
    let sites = rows.into_iter().flat_map(|row| {
        let mut by_units: BTreeMap<SmallVec<[DecodeUnit; 2]>, Vec<_>> = BTreeMap::new();
        for start in 0..row.cells * row.interleave {
            let rate = row.cell(start).map(|cell| rates.at(place_of(cell).offset));
            for (&(size, share), Fit(rate)) in sizes.iter().filter_map(|size| Some((size, rate?))) {
                let mut units: SmallVec<_> =
                    row.strike((start, size)).iter().map(|&(unit, _)| unit).collect();
                units.sort();
                units.dedup();
                by_units.entry(units).or_default().push(((start, size), Fit(rate * share)));
            }
        }
        by_units.into_iter().map(move |(units, strikes)| FaultSite {
            stage,
            row: row.clone(),
            units,
            strikes,
        })
    });
    sites.collect()
}
