//! Which cells a strike flips, and at what rate.
//!
//! The cells of a memory lie in rows, in which `interleave` words take turns bit by bit. A strike
//! starts at any cell and flips some neighbours in its row. A *fault site* is a set of units that
//! some strikes reach together.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use smallvec::SmallVec;

use super::{ByteLocation, DecodeUnit, StruckCells, by_unit};
use crate::spec::platform::{self, Mechanism, Memory, Protection};
use crate::units::{Address, Fit, Spans};

/// A row of cells in which some words take turns, as far as it lies under one protection.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct InterleavedRow {
    memory: u16,
    /// The offset of its first word, which may lie before the region; and the region.
    first: u64,
    region: [u64; 2],
    interleave: u32,
    word_bytes: u32,
    /// The cells in a word, check bits included. With no code, each byte is a unit by itself.
    cells: u32,
    coded: bool,
}

impl InterleavedRow {
    fn at(
        place: ByteLocation,
        memory: &Memory,
        region: &Range<u64>,
        protection: &Protection,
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

    fn strike(&self, start: u32, size: u32) -> StruckCells {
        (start..(start + size).min(self.cells * self.interleave))
            .filter_map(|cell| self.cell(cell))
            .collect()
    }
}

/// The units that some strikes reach together, with those strikes.
pub(crate) struct FaultSite {
    row: InterleavedRow,
    pub(crate) units: SmallVec<[DecodeUnit; 2]>,
    /// Each strike's first cell in the row and its size, with its rate.
    strikes: Vec<((u32, u32), Fit)>,
}

impl FaultSite {
    pub(crate) fn strikes(&self) -> impl ExactSizeIterator<Item = (StruckCells, Fit)> {
        self.strikes.iter().map(|&((start, size), rate)| (self.row.strike(start, size), rate))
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

    /// The rate for one cell of the byte at `offset`, with no protection.
    pub(crate) fn unprotected(&self, offset: u64) -> Fit {
        let rate = self.range(offset).and_then(|range| range.rate.as_ref());
        rate.unwrap_or(&self.memory.rate).ser.over_bytes(1.0 / 8.0)
    }

    /// The same, but never zero: what is immune here is measured too, for another platform.
    pub(crate) fn for_measuring(&self, offset: u64) -> f64 {
        self.unprotected(offset).0.max(1e-100)
    }

    /// The rate for one cell. Under a datasheet's scheme, only the strikes that it lets through
    /// count.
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
pub(crate) fn sites(
    memory: &Memory,
    places: &BTreeSet<ByteLocation>,
    single: bool,
) -> Vec<FaultSite> {
    let (regions, rates) = (memory.regions(), StrikeRates::new(memory));
    let rows = BTreeSet::from_iter(places.iter().map(|&place| {
        let (region, protection) = &regions[regions.partition_point(|it| it.0.end <= place.offset)];
        InterleavedRow::at(place, memory, region, protection)
    }));
    let sizes: Vec<_> = if single { vec![(1, 1.0)] } else { memory.strikes.sizes().collect() };
    let sites = rows.into_iter().flat_map(|row| {
        let mut by_units: BTreeMap<SmallVec<[DecodeUnit; 2]>, Vec<_>> = BTreeMap::new();
        for start in 0..row.cells * row.interleave {
            let rate = row.cell(start).map(|(unit, cell)| rates.at(unit.place_of(cell).offset));
            for (&(size, share), Fit(rate)) in sizes.iter().filter_map(|size| Some((size, rate?))) {
                let units = by_unit(&row.strike(start, size)).iter().map(|own| own.0).collect();
                by_units.entry(units).or_default().push(((start, size), Fit(rate * share)));
            }
        }
        by_units.into_iter().map(move |(units, strikes)| FaultSite {
            row: row.clone(),
            units,
            strikes,
        })
    });
    sites.collect()
}
