//! For each register and each word of memory, the bits that matter at the time which the backward
//! pass has reached.
//!
//! Such a place is a *cell*. At each access, the time until the cell's next read is added to a
//! *link*: the sum for one zone of memory and one reader. A word that is accessed in parts is split
//! into four cells, one for each byte.

use rustc_hash::FxHashMap;

use super::bits::HarmMask;
use super::stuck_at::StuckAtExposure;
use super::{NextReader, ReaderExposure};
use crate::cpu::{AddressSpace, MachineConfig, MemoryBank, REGISTERS, RegisterFile};
use crate::derating::zones::Zones;

/// In a word's entry: its cell is the first of four, one for each byte.
const SPLIT: u32 = 1 << 31;

/// A register, a word, or one byte of a word in its place there.
#[derive(Clone, Copy, Default)]
struct ValueCell {
    mask: HarmMask,
    /// Its next access, which is a read unless `width` is 0.
    until: u64,
    link: u32,
    width: u32,
    zone: u32,
}

/// Some bytes in a bank.
#[derive(Clone, Copy)]
pub(super) struct BankBytes {
    pub(super) index: usize,
    pub(super) size: u32,
}

/// What is known of a cell at the present time.
#[derive(Default)]
pub(super) struct CellVerdict {
    /// The bits of its word in which a fault that starts now does harm.
    pub(super) mask: HarmMask,
    pub(super) zone: u32,
    /// The instruction that reads it next.
    pub(super) reader: Option<u32>,
}

/// The link that a reader has used last, and its zone.
#[derive(Clone, Copy)]
pub(super) struct RecentLink {
    pub(super) reader: NextReader,
    zone: u32,
    link: u32,
}

impl RecentLink {
    pub(super) fn new(reader: NextReader) -> Self {
        Self { reader, zone: u32::MAX, link: 0 }
    }
}

pub(super) struct ValueCells<'a> {
    pub(super) now: u64,
    zones: &'a Zones,
    /// The registers come first, by their numbers.
    cells: Vec<ValueCell>,
    /// By register: the bits that it holds, and how many bits its cells have.
    shapes: [(u32, u32); REGISTERS],
    /// By word of the space, its cell; or 0.
    words: Vec<u32>,
    links: Vec<ReaderExposure>,
    numbers: FxHashMap<(NextReader, u32), u32>,
    lasting: Option<StuckAtExposure>,
}

#[inline(always)]
fn low_bytes(size: u32) -> u32 {
    !0 >> (32 - 8 * size)
}

impl<'a> ValueCells<'a> {
    pub(super) fn new(
        zones: &'a Zones,
        space: &AddressSpace,
        board: &MachineConfig,
        now: u64,
        bursts: Option<[u64; 2]>,
    ) -> Self {
        let shapes = board.register_bits.map(|bits| match bits.checked_ilog2() {
            Some(top) => (bits, (top + 1).next_multiple_of(8)),
            None => (!0, 0),
        });
        let offset = |number: usize| if shapes[number].1 == 0 { 0 } else { 4 * number as u64 };
        let zone = |number: usize| zones.at(board.core.registers, offset(number)) as u32;
        let register = |number| ValueCell { zone: zone(number), ..ValueCell::default() };
        let (cells, words) = ((0..REGISTERS).map(register).collect(), vec![0; space.len() / 4]);
        let lasting = bursts.map(|bursts| StuckAtExposure::new(bursts, now));
        Self {
            now,
            zones,
            cells,
            shapes,
            words,
            links: Vec::new(),
            numbers: FxHashMap::default(),
            lasting,
        }
    }

    /// Counts the time back to the reset, at which the machine now is.
    pub(super) fn finish(mut self, x: &RegisterFile, space: &AddressSpace) -> Vec<ReaderExposure> {
        self.now = 0;
        (1..REGISTERS).for_each(|register| self.expose(register, x[register]));
        for word in 0..self.words.len() {
            let (entry, value) = (self.words[word], || space.get(4 * word, 4));
            let count = if entry & SPLIT == 0 { usize::from(entry != 0) } else { 4 };
            (0..count).for_each(|byte| self.expose((entry & !SPLIT) as usize + byte, value()));
        }
        self.links
    }

    fn link(&mut self, reader: NextReader, zone: u32) -> u32 {
        *self.numbers.entry((reader, zone)).or_insert_with(|| {
            self.links.push(ReaderExposure { reader, zone, exposure: [0.0; 4] });
            self.links.len() as u32 - 1
        })
    }

    pub(super) fn register_link(&mut self, reader: NextReader, register: u8) -> u32 {
        self.link(reader, self.cells[usize::from(register)].zone)
    }

    /// Counts the time from now to a cell's next access, in which it holds `value`.
    #[inline(always)]
    fn expose(&mut self, number: usize, value: u32) {
        let cell = &mut self.cells[number];
        let until = std::mem::replace(&mut cell.until, self.now);
        if cell.width == 0 {
            return;
        }
        let (exposure, time) =
            (&mut self.links[cell.link as usize].exposure, (until - self.now) as i64 as f64);
        let classes = match &mut self.lasting {
            None => cell.mask.classes().map(|bits| f64::from(bits.count_ones()) * time),
            Some(_) if time == 0.0 => [0.0; 3],
            Some(lasting) => lasting.expose(number, cell.mask, value, self.now..until),
        };
        exposure[0] += f64::from(cell.width) * time;
        exposure[1..].iter_mut().zip(classes).for_each(|(sum, part)| *sum += part);
    }

    #[inline(always)]
    fn read_cell(&mut self, number: usize, value: u32, width: u32, mask: HarmMask, link: u32) {
        self.expose(number, value);
        let cell = &mut self.cells[number];
        (cell.mask, cell.link, cell.width) = (mask.before(cell.mask), link, width);
    }

    /// Returns what mattered of the value that is written.
    #[inline(always)]
    fn write_cell(&mut self, number: usize, value: u32) -> HarmMask {
        self.expose(number, value);
        self.cells[number].width = 0;
        std::mem::take(&mut self.cells[number].mask)
    }

    #[inline(always)]
    pub(super) fn register(&self, register: u8) -> HarmMask {
        self.cells[usize::from(register)].mask
    }

    #[inline(always)]
    pub(super) fn read_register(&mut self, register: u8, value: u32, mask: HarmMask, link: u32) {
        if register != 0 {
            let (held, width) = self.shapes[usize::from(register) % REGISTERS];
            self.read_cell(register.into(), value, width, mask.map(|bits| bits & held), link);
        }
    }

    #[inline(always)]
    pub(super) fn write_register(&mut self, register: u8, value: u32) -> HarmMask {
        self.write_cell(register.into(), value)
    }

    pub(super) fn held_bits(&self, register: u8) -> u32 {
        self.shapes[usize::from(register)].0
    }

    pub(super) fn has_lasting_faults(&self) -> bool {
        self.lasting.is_some()
    }

    /// Whether nothing reads a cell's present value.
    pub(super) fn is_dead(&self, number: usize) -> bool {
        self.cells[number].width == 0
    }

    /// No fault from before now does harm later, although the cell stays live.
    fn repair_cell(&mut self, number: usize, value: u32) {
        self.expose(number, value);
        self.cells[number].mask = HarmMask::NONE;
    }

    pub(super) fn repair_register(&mut self, register: u8, value: u32) {
        self.repair_cell(register.into(), value);
    }

    pub(super) fn repair(&mut self, bytes: BankBytes, space: &AddressSpace) {
        self.each_cell(bytes, space, |cells, number, [value, ..]| cells.repair_cell(number, value));
    }

    /// What matters of some bytes, from the lowest bit on.
    #[inline(always)]
    pub(super) fn memory(&self, BankBytes { index, size }: BankBytes) -> HarmMask {
        let (entry, shift) = (self.words[index / 4], 8 * (index % 4) as u32);
        if entry & SPLIT == 0 && shift + 8 * size <= 32 {
            return self.cells[entry as usize].mask.map(|bits| bits >> shift & low_bytes(size));
        }
        (0..size as usize).fold(HarmMask::NONE, |all, byte| {
            let (cell, within) = (self.number_at(index + byte), (index + byte) % 4);
            all | self.cells[cell].mask.map(|bits| (bits >> (8 * within) & 0xff) << (8 * byte))
        })
    }

    /// The number of the cell that holds the byte at an `index` of the space; or 0.
    pub(super) fn number_at(&self, index: usize) -> usize {
        let entry = self.words[index / 4];
        (entry & !SPLIT) as usize + if entry & SPLIT == 0 { 0 } else { index % 4 }
    }

    /// For a cell whose word holds `value`. A fault that lasts holds a bit at `stuck_at`.
    pub(super) fn verdict(&self, number: usize, value: u32, stuck_at: bool) -> CellVerdict {
        let ValueCell { mask, zone, link, .. } = self.cells[number];
        let mask = self.lasting.as_ref().map_or(mask, |lasting| {
            let changed = if stuck_at { !value } else { value };
            mask.map(|bits| bits & changed) | lasting.later_harm(number, !stuck_at)
        });
        CellVerdict { mask, zone, reader: self.links.get(link as usize).and_then(|it| it.reader.1) }
    }

    /// Gives a word its cell, or four if it `is_cut` or its bytes lie in different zones.
    #[cold]
    fn divide(&mut self, word: usize, is_cut: bool, space: &AddressSpace) -> u32 {
        let zones = [0, 1, 2, 3].map(|byte| {
            let holds = |bank: &&MemoryBank| {
                (4 * word + byte).wrapping_sub(bank.start) < bank.size as usize
            };
            space.banks.iter().find(holds).map_or(0, |bank| {
                let offset = u64::from(bank.offset) + (4 * word + byte - bank.start) as u64;
                self.zones.at(bank.memory.into(), offset) as u32
            })
        });
        let (old, first) = (self.words[word] as usize, self.cells.len());
        if !is_cut && zones == [zones[0]; 4] {
            self.cells.push(ValueCell { zone: zones[0], ..ValueCell::default() });
            self.words[word] = first as u32;
            return self.words[word];
        }
        for (byte, zone) in zones.into_iter().enumerate() {
            let whole = self.cells[old];
            let mask = whole.mask.map(|bits| bits & 0xff << (8 * byte));
            self.cells.push(ValueCell { mask, width: whole.width / 4, zone, ..whole });
            self.lasting.iter_mut().for_each(|lasting| lasting.inherit(old, first + byte));
        }
        self.words[word] = first as u32 | SPLIT;
        self.words[word]
    }

    /// Calls `visit` for each cell of some bytes, with its word's value, its width, its first bit
    /// in that word, and its first bit among the bytes.
    #[inline(always)]
    fn each_cell(
        &mut self,
        BankBytes { index, size }: BankBytes,
        space: &AddressSpace,
        mut visit: impl FnMut(&mut Self, usize, [u32; 4]),
    ) {
        if size == 4 && index % 4 == 0 {
            let entry = match self.words[index / 4] {
                0 => self.divide(index / 4, false, space),
                entry => entry,
            };
            if entry & SPLIT == 0 {
                return visit(self, entry as usize, [space.get(index, 4), 32, 0, 0]);
            }
        }
        for (byte, at) in (0..size).zip(index..) {
            let entry = match self.words[at / 4] {
                entry if entry & SPLIT == 0 => self.divide(at / 4, true, space),
                entry => entry,
            };
            let shape = [space.get(at & !3, 4), 8, 8 * (at % 4) as u32, 8 * byte];
            visit(self, (entry & !SPLIT) as usize + at % 4, shape);
        }
    }

    #[inline(always)]
    pub(super) fn read(
        &mut self,
        bytes: BankBytes,
        mask: HarmMask,
        recent: &mut RecentLink,
        space: &AddressSpace,
    ) {
        self.each_cell(bytes, space, |cells, number, [value, width, in_word, in_bytes]| {
            let zone = cells.cells[number].zone;
            if zone != recent.zone {
                (recent.zone, recent.link) = (zone, cells.link(recent.reader, zone));
            }
            let own = mask.map(|bits| (bits >> in_bytes & low_bytes(width / 8)) << in_word);
            cells.read_cell(number, value, width, own, recent.link);
        });
    }

    /// Returns what mattered of the bytes that are written, which `space` must still hold.
    #[inline(always)]
    pub(super) fn write(&mut self, bytes: BankBytes, space: &AddressSpace) -> HarmMask {
        let mut all = HarmMask::NONE;
        self.each_cell(bytes, space, |cells, number, [value, _, in_word, in_bytes]| {
            all |= cells.write_cell(number, value).map(|bits| bits >> in_word << in_bytes);
        });
        all
    }
}
