//! Which cells a strike flips, and at what rate.
//!
//! The cells of a memory lie in rows, in which `interleave` words take turns bit by bit. A strike
//! starts at any cell and flips some neighbours in its row. A *fault site* is a set of units that
//! some strikes reach together.
//!
//! The words of a row may have different codes. The row is then as wide as its widest word, and a
//! cell that a word lacks starts no strike and flips nothing. Words of another size lie in rows
//! of their own.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use num_integer::Integer;
use smallvec::SmallVec;

use super::{ByteLocation, DecodeUnit, FaultKind, StruckCells, by_unit};
use crate::spec::Platform;
use crate::spec::platform::{self, Mechanism, Memory, MemoryRole, Protection};
use crate::units::{AddressRange, Fit, Spans};

/// A memory's offsets, ascending, cut where its protection changes.
type Regions<'a> = [(Range<u64>, &'a Protection)];

/// A row of cells in which some words take turns.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct InterleavedRow {
    memory: u16,
    /// The offset of its first word, which it may lack.
    first: u64,
    /// The offsets that it has of each region, with that region's check bits if it has a code.
    parts: SmallVec<[([u64; 2], Option<u32>); 1]>,
    interleave: u32,
    word_bytes: u32,
    /// The data bits that a word really has. An entry of a cache's tags need not fill its bytes.
    word_bits: u32,
}

/// The aligned block of `size` bytes that holds `offset`.
fn block(offset: u64, size: u64) -> Range<u64> {
    offset - offset % size..(offset - offset % size).saturating_add(size)
}

/// Some bytes around `offset` that no strike leaves or enters. With `single`, each strike flips one
/// cell, so they are those of its row under one protection.
pub(crate) fn row_extent(
    memory: &Memory,
    regions: &Regions<'_>,
    offset: u64,
    single: bool,
) -> Range<u64> {
    let (own, protection) = &regions[regions.partition_point(|(region, _)| region.end <= offset)];
    // Rows with words of several sizes may take turns.
    let common = || regions.iter().fold(1, |all, (_, it)| it.word_bytes.lcm(&all));
    let (within, word_bytes) = match single {
        true => (own.clone(), protection.word_bytes),
        false => (0..memory.size(), common()),
    };
    let row = block(offset, u64::from(memory.strikes.interleave * word_bytes));
    row.start.max(within.start)..row.end.min(within.end)
}

/// Whether each strike on a memory flips one cell, in a campaign of this `kind`.
pub(crate) fn flips_one_cell(memory: &Memory, kind: FaultKind) -> bool {
    kind != FaultKind::Strikes || memory.strikes.sizes().all(|(size, _)| size == 1)
}

/// Whether some strike on a platform may flip cells under two protections.
pub(crate) fn may_span_codes(platform: &Platform, kind: FaultKind) -> bool {
    platform
        .memories
        .values()
        .any(|memory| !flips_one_cell(memory, kind) && memory.regions().len() > 1)
}

impl InterleavedRow {
    fn at(place: ByteLocation, memory: &Memory, regions: &Regions<'_>, single: bool) -> Self {
        let own = regions.partition_point(|(region, _)| region.end <= place.offset);
        let (interleave, word_bytes) = (memory.strikes.interleave, regions[own].1.word_bytes);
        let row = block(place.offset, u64::from(interleave * word_bytes));
        let near = match single {
            true => &regions[own..=own],
            false => &regions[regions.partition_point(|(region, _)| region.end <= row.start)..],
        };
        let near = near.iter().take_while(|(region, _)| region.start < row.end);
        let parts = near.filter(|(_, it)| it.word_bytes == word_bytes).map(|(region, it)| {
            let offsets = [region.start.max(row.start), region.end.min(row.end)];
            (offsets, it.code.as_ref().map(|code| code.check_bits()))
        });
        Self {
            memory: place.memory,
            first: row.start,
            parts: parts.collect(),
            interleave,
            word_bytes,
            word_bits: match memory.role {
                MemoryRole::CacheTags { bits, .. } => bits,
                _ => 8 * word_bytes,
            },
        }
    }

    fn bytes(&self) -> u64 {
        u64::from(self.interleave * self.word_bytes)
    }

    /// Whether it has all its words, under one protection.
    fn is_whole(&self) -> bool {
        matches!(self.parts[..], [([from, to], _)] if to - from == self.bytes())
    }

    /// The number of its cells, with those that its narrower words lack.
    fn width(&self) -> u32 {
        let check_bits = self.parts.iter().filter_map(|&(_, check_bits)| check_bits).max();
        (self.word_bits + check_bits.unwrap_or(0)) * self.interleave
    }

    /// A cell of the row as its unit and its cell in that, if the row has it. With no code, each
    /// byte is a unit by itself.
    fn cell(&self, number: u32) -> Option<(DecodeUnit, u32)> {
        let (word, cell) = (number % self.interleave, number / self.interleave);
        let cell = cell.checked_sub(self.word_bits).map_or(cell, |it| 8 * self.word_bytes + it);
        let start = self.first + u64::from(word * self.word_bytes);
        let within = start + u64::from((cell / 8).min(self.word_bytes - 1));
        let &(_, check_bits) =
            self.parts.iter().find(|([from, to], _)| (from..to).contains(&&within))?;
        let exists = cell < 8 * self.word_bytes + check_bits.unwrap_or(0);
        let (offset, bytes, cell) = match check_bits {
            Some(_) => (start, self.word_bytes, cell),
            None => (within, 1, cell % 8),
        };
        let unit = DecodeUnit { place: ByteLocation { memory: self.memory, offset }, bytes };
        exists.then_some((unit, cell))
    }

    fn strike(&self, start: u32, size: u32) -> StruckCells {
        (start..(start + size).min(self.width())).filter_map(|cell| self.cell(cell)).collect()
    }
}

/// The units that some strikes reach together, with those strikes.
pub(crate) struct FaultSite {
    pub(crate) units: SmallVec<[DecodeUnit; 2]>,
    /// Each strike's first cell in the row and its size, with its rate.
    strikes: Vec<((u32, u32), Fit)>,
    /// The sum of those rates.
    pub(crate) rate: f64,
}

impl FaultSite {
    pub(crate) fn strike_count(&self) -> u64 {
        self.strikes.len() as u64
    }
}

/// The sites of a row. They serve for each row that differs from it only in its place, and which
/// lies some `shift` bytes further on.
pub(crate) struct RowSites {
    row: InterleavedRow,
    /// In the order of their units.
    pub(crate) sites: Vec<FaultSite>,
}

impl RowSites {
    fn new(row: InterleavedRow, rates: &StrikeRates<'_>, sizes: &[(u32, f64)]) -> Self {
        let mut by_units: BTreeMap<SmallVec<[DecodeUnit; 2]>, Vec<_>> = BTreeMap::new();
        for start in 0..row.width() {
            let rate = row.cell(start).map(|(unit, cell)| rates.at(unit.place_of(cell).offset));
            for (&(size, share), Fit(rate)) in sizes.iter().filter_map(|size| Some((size, rate?))) {
                let units = by_unit(&row.strike(start, size)).iter().map(|own| own.0).collect();
                by_units.entry(units).or_default().push(((start, size), Fit(rate * share)));
            }
        }
        let sites = by_units.into_iter().map(|(units, strikes)| {
            let rate = strikes.iter().map(|(_, rate)| rate.0).sum();
            FaultSite { units, strikes, rate }
        });
        Self { row, sites: sites.collect() }
    }

    /// The first byte of the row, which it may lack.
    pub(crate) fn start(&self, shift: u64) -> ByteLocation {
        ByteLocation { memory: self.row.memory, offset: self.row.first + shift }
    }

    /// The distance from one row to the next.
    pub(crate) fn bytes(&self) -> u64 {
        self.row.bytes()
    }

    pub(crate) fn units(&self, site: usize, shift: u64) -> SmallVec<[DecodeUnit; 2]> {
        self.sites[site].units.iter().map(|&unit| shifted(unit, shift)).collect()
    }

    pub(crate) fn strikes(
        &self,
        site: usize,
        shift: u64,
    ) -> impl Iterator<Item = (StruckCells, Fit)> {
        self.sites[site].strikes.iter().map(move |&((start, size), rate)| {
            let cells = self.row.strike(start, size).into_iter();
            (cells.map(|(unit, cell)| (shifted(unit, shift), cell)).collect(), rate)
        })
    }
}

fn shifted(unit: DecodeUnit, shift: u64) -> DecodeUnit {
    DecodeUnit { place: unit.place.plus(shift), ..unit }
}

/// Consecutive rows with the same sites.
pub(crate) struct RowRun {
    pub(crate) sites: Arc<RowSites>,
    /// That of the first row.
    pub(crate) shift: u64,
    pub(crate) rows: u64,
}

impl RowRun {
    /// Every strike on them, site after site.
    pub(crate) fn strikes(&self) -> impl Iterator<Item = (StruckCells, Fit)> {
        let shifts = (0..self.rows).map(|row| self.shift + row * self.sites.bytes());
        shifts.flat_map(move |shift| {
            (0..self.sites.sites.len()).flat_map(move |site| self.sites.strikes(site, shift))
        })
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
        let (range, _) = self.ranges.at(self.memory.layout().address_of(offset));
        range.map(|range| &self.memory.ranges[range])
    }

    /// The bytes from `offset` on that lie in the same range, or in none.
    pub(crate) fn room(&self, offset: u64) -> u64 {
        let layout = self.memory.layout();
        let address = layout.address_of(offset);
        layout.offsets_within(AddressRange::between(address, self.ranges.at(address).1)).end
            - offset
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

/// The rows that hold some `offsets` of the memory with this `number`, ascending.
pub(crate) fn rows(
    number: u16,
    rates: &StrikeRates<'_>,
    offsets: &[Range<u64>],
    kind: FaultKind,
) -> Vec<RowRun> {
    let memory = rates.memory;
    let (regions, single) = (memory.regions(), flips_one_cell(memory, kind));
    // A row of larger words may start among the last rows of the region before it.
    let words =
        || regions.iter().map(|(_, it)| u64::from(it.word_bytes * memory.strikes.interleave));
    let margin = words().max().filter(|&most| Some(most) != words().min()).unwrap_or(0);
    let (mut runs, mut offset) = (Vec::new(), 0);
    for wanted in offsets {
        offset = wanted.start.max(offset);
        while offset < wanted.end {
            let row = InterleavedRow::at(
                ByteLocation { memory: number, offset },
                memory,
                &regions,
                single,
            );
            let region = &regions[regions.partition_point(|(it, _)| it.end <= offset)].0;
            let room = match row.is_whole() {
                true => rates
                    .room(row.first)
                    .min(region.end.saturating_sub(margin).saturating_sub(row.first)),
                false => 0,
            };
            let count = (room / row.bytes()).min((wanted.end - row.first).div_ceil(row.bytes()));
            offset = row.first.saturating_add(count.max(1) * row.bytes()).min(region.end);
            runs.push((row, count));
        }
    }
    runs.sort();
    runs.dedup();
    let sizes: Vec<_> = if single { vec![(1, 1.0)] } else { memory.strikes.sizes().collect() };
    // The sites of the last whole row, and the offset up to which they serve.
    let mut last: Option<(Arc<RowSites>, u64)> = None;
    let runs = runs.into_iter().map(|(row, count)| {
        let first = row.first;
        if count == 0 {
            return RowRun {
                sites: Arc::new(RowSites::new(row, rates, &sizes)),
                shift: 0,
                rows: 1,
            };
        }
        last.take_if(|(_, end)| *end <= first);
        let (sites, _) = last.get_or_insert_with(|| {
            let region = &regions[regions.partition_point(|(it, _)| it.end <= first)].0;
            let end = region.end.min(first + rates.room(first));
            (Arc::new(RowSites::new(row, rates, &sizes)), end)
        });
        RowRun { sites: sites.clone(), shift: first - sites.row.first, rows: count }
    });
    runs.collect()
}
