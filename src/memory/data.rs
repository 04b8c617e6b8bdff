//! The data in the caches and behind them, for a run with a fault.
//!
//! A simulation keeps one flat memory, which always has the value that was stored last. Beside it,
//! [`CachedData`] holds each slot's bytes, and those blocks of the real memory that differ from the
//! flat one. It serves each read from where the hierarchy finds it. With no fault, that gives the
//! flat memory's value. With one, wrong data moves as it would in hardware: fills and write-backs
//! carry it, and a line with a wrong tag answers for another address.
//!
//! Once every read would give the flat value again, the run can go on without it.

mod mover;

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use self::mover::DataMover;
use super::{Cache, CacheHierarchy, CacheObserver, RoutedCaches, Slot, cut_at};
use crate::spec::Platform;
use crate::trace::Access;

/// A byte's value, and perhaps the mark [`MISPLACED`].
type StoredByte = u16;
/// The byte is not the one that was last written to its address, whatever its value.
const MISPLACED: StoredByte = 0x100;

/// The memories of a simulation.
pub(crate) trait FlatMemory {
    /// Leaves alone the bytes that no memory has.
    fn read(&mut self, address: u64, data: &mut [u8]);

    /// Whether there is plain memory at an address.
    fn is_memory(&self, address: u64) -> bool;
}

/// What a fault has made the hardware report, in order of precedence.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum CacheAlarm {
    /// A decoder has corrected it, or a clean line was fetched again.
    Corrected,
    Detected,
    /// A line was written back to this address, which has no memory.
    NoMemory(u64),
}

/// Where a struck code word lies.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum StruckPlace {
    Memory,
    Data { cache: usize, slot: usize },
    Tag { cache: usize, slot: usize },
}

impl StruckPlace {
    fn of(at: Option<Slot>) -> Self {
        at.map_or(Self::Memory, |slot| Self::Data { cache: slot.cache, slot: slot.index })
    }
}

/// A code word that its decoder has yet to see, and what that will say.
#[derive(Clone)]
struct StruckWord {
    place: StruckPlace,
    bytes: Range<u64>,
    is_corrected: bool,
}

/// The bytes of all of a cache's slots.
#[derive(Clone)]
struct DataArray {
    line_bytes: u64,
    bytes: Vec<StoredByte>,
}

impl DataArray {
    /// The positions of some addresses of the line in a slot.
    #[inline(always)]
    fn positions(&self, slot: usize, bytes: Range<u64>) -> Range<usize> {
        let first = slot as u64 * self.line_bytes + (bytes.start & (self.line_bytes - 1));
        first as usize..(first + (bytes.end - bytes.start)) as usize
    }
}

#[derive(Clone)]
pub(crate) struct CachedData {
    platform: Arc<Platform>,
    /// By cache.
    arrays: Vec<DataArray>,
    /// By address, blocks of the shortest line.
    memory: FxHashMap<u64, Vec<StoredByte>>,
    block_bytes: u64,
    /// Whether it marks bytes as misplaced. Their values cannot show that if they are made up.
    marks: bool,
    words: Vec<StruckWord>,
    /// The block that was last found to be wrong.
    suspect: Option<u64>,
    /// The line that is being copied.
    line: Vec<StoredByte>,
    pub(crate) alarm: Option<CacheAlarm>,
}

/// An access with its data.
pub(crate) struct DataAccess<'a> {
    pub(crate) access: &'a Access,
    /// For a write, it has yet to reach the flat memory. For a read it has come from there, and
    /// becomes what the reader gets.
    pub(crate) data: &'a mut [u8],
    /// Whether the values are made up, so that a misplaced byte must not be right by chance.
    pub(crate) is_made_up: bool,
}

fn flat_block(flat: &mut impl FlatMemory, bytes: Range<u64>) -> Vec<StoredByte> {
    let mut data = vec![0; (bytes.end - bytes.start) as usize];
    flat.read(bytes.start, &mut data);
    data.into_iter().map(StoredByte::from).collect()
}

impl CachedData {
    /// For empty caches.
    pub(crate) fn new(platform: Arc<Platform>, marks: bool) -> Self {
        let caches = platform.caches.values();
        let arrays = caches.clone().map(|cache| DataArray {
            line_bytes: cache.line_bytes,
            bytes: vec![0; cache.bytes() as usize],
        });
        Self {
            arrays: arrays.collect(),
            block_bytes: caches.map(|it| it.line_bytes).min().unwrap_or(1),
            platform,
            memory: FxHashMap::default(),
            marks,
            words: Vec::new(),
            suspect: None,
            line: Vec::new(),
            alarm: None,
        }
    }

    /// Takes an access to any memory through the caches.
    #[inline]
    pub(crate) fn pass(
        &mut self,
        DataAccess { access, data, is_made_up }: DataAccess<'_>,
        caches: &mut RoutedCaches,
        flat: &mut impl FlatMemory,
        observer: impl CacheObserver,
    ) {
        let memory = usize::from(access.memory.0);
        let address = self.platform.memories[memory].layout().address_of(access.offset).0;
        let (bytes, writes) = (address..address + data.len() as u64, access.kind.writes());
        if self.marks && writes && self.platform.is_cached(memory) {
            self.mark_outdated(bytes.clone(), &caches.hierarchy, flat);
        }
        let mut both = (DataMover { all: self, flat, address, data, is_made_up }, observer);
        let (is_served, mut mover) = (caches.pass(access, &mut both), both.0);
        // A stray write-back may have reached a memory that has no cache.
        if !is_served && !mover.all.memory.is_empty() {
            if writes { mover.write(None, bytes) } else { mover.read(None, bytes) }
        }
    }

    /// Marks every copy of some bytes that are about to be written.
    fn mark_outdated(
        &mut self,
        bytes: Range<u64>,
        at: &CacheHierarchy,
        flat: &mut impl FlatMemory,
    ) {
        let mark = |all: &mut [StoredByte]| all.iter_mut().for_each(|byte| *byte |= MISPLACED);
        for part in cut_at(bytes, self.block_bytes) {
            mark(self.in_memory(part.clone(), flat));
            for (number, cache) in at.caches.iter().enumerate() {
                let start = cache.line_of(part.start).start;
                for slot in cache.set_of(start).filter(|&it| cache.lines[it].address == start) {
                    mark(self.in_slot(number, slot, part.clone()));
                }
            }
        }
    }

    #[inline(always)]
    fn in_slot(&mut self, cache: usize, slot: usize, bytes: Range<u64>) -> &mut [StoredByte] {
        let positions = self.arrays[cache].positions(slot, bytes);
        &mut self.arrays[cache].bytes[positions]
    }

    /// The start of the block that has some bytes, and their positions in it.
    fn block_of(&self, bytes: &Range<u64>) -> (u64, Range<usize>) {
        let start = bytes.start & !(self.block_bytes - 1);
        (start, (bytes.start - start) as usize..(bytes.end - start) as usize)
    }

    /// Some bytes of one block, which is kept apart from the flat memory from now on.
    fn in_memory(&mut self, bytes: Range<u64>, flat: &mut impl FlatMemory) -> &mut [StoredByte] {
        let ((start, within), size) = (self.block_of(&bytes), self.block_bytes);
        let fresh = || flat_block(flat, start..start.saturating_add(size));
        &mut self.memory.entry(start).or_insert_with(fresh)[within]
    }

    /// Stops keeping the block of some bytes apart, if all its other bytes are as in the flat
    /// memory.
    fn rejoin(&mut self, bytes: Range<u64>, flat: &mut impl FlatMemory) {
        let (start, within) = self.block_of(&bytes);
        let right = flat_block(flat, start..start.saturating_add(self.block_bytes));
        let mut pairs = self.memory[&start].iter().zip(right).enumerate();
        if pairs.all(|(at, (&own, right))| own == right || within.contains(&at)) {
            self.memory.remove(&start);
        }
    }

    /// Inverts bits of the byte at an address, in the memory or in a slot's data.
    pub(crate) fn invert(
        &mut self,
        place: StruckPlace,
        address: u64,
        bits: u8,
        flat: &mut impl FlatMemory,
    ) {
        let byte = match place {
            StruckPlace::Data { cache, slot } => self.in_slot(cache, slot, address..address + 1),
            _ => self.in_memory(address..address + 1, flat),
        };
        byte[0] ^= StoredByte::from(bits);
    }

    /// Notes that a slot now stands for another address.
    pub(crate) fn misplace(&mut self, cache: usize, slot: usize) {
        let (line, mark) = (self.arrays[cache].line_bytes, if self.marks { MISPLACED } else { 0 });
        self.in_slot(cache, slot, 0..line).iter_mut().for_each(|byte| *byte |= mark);
    }

    /// Notes a struck word that its decoder is going to correct, or else to detect.
    pub(crate) fn await_decoder(&mut self, place: StruckPlace, bytes: Range<u64>, corrects: bool) {
        self.words.push(StruckWord { place, bytes, is_corrected: corrects });
    }

    pub(crate) fn awaits_decoder(&self) -> bool {
        !self.words.is_empty()
    }

    fn raise(&mut self, alarm: CacheAlarm) {
        if self.alarm.is_none_or(|known| known == CacheAlarm::Corrected) {
            self.alarm = Some(alarm);
        }
    }

    /// Lets the decoder see the struck words among some bytes, unless they are overwritten.
    #[inline(always)]
    fn decode(&mut self, at: Option<Slot>, bytes: &Range<u64>, writes: bool) {
        let place = StruckPlace::of(at);
        let is_met = |word: &StruckWord| {
            word.place == place && word.bytes.start < bytes.end && bytes.start < word.bytes.end
        };
        while let Some(index) = self.words.iter().position(is_met) {
            let word = self.words.swap_remove(index);
            if !(writes && bytes.start <= word.bytes.start && word.bytes.end <= bytes.end) {
                self.report(&word, at.is_some_and(|slot| !slot.is_dirty));
            }
        }
    }

    /// The same for the entries of the set that has an address, or for all.
    #[inline(always)]
    fn decode_tags(&mut self, number: usize, cache: &Cache, address: Option<u64>) {
        let met = |(index, word): (usize, &StruckWord)| match word.place {
            StruckPlace::Tag { cache: own, slot } if own == number => {
                address.is_none_or(|it| cache.set_of(it).contains(&slot)).then_some((index, slot))
            }
            _ => None,
        };
        while let Some((index, slot)) = self.words.iter().enumerate().find_map(met) {
            let word = self.words.swap_remove(index);
            self.report(&word, !cache.lines[slot].is_dirty);
        }
    }

    fn report(&mut self, word: &StruckWord, is_clean: bool) {
        let is_cured = word.is_corrected || is_clean;
        self.raise(if is_cured { CacheAlarm::Corrected } else { CacheAlarm::Detected });
    }

    /// Whether every later read would give the flat memory's value, in each byte that `matters`.
    pub(crate) fn is_right(
        &mut self,
        caches: &CacheHierarchy,
        flat: &mut impl FlatMemory,
        matters: impl Fn(u64) -> bool,
    ) -> bool {
        let held = caches.caches.iter().flat_map(|cache| {
            let valid = cache.lines.iter().filter(|line| line.is_valid);
            valid.flat_map(|line| cut_at(cache.line_of(line.address), self.block_bytes))
        });
        let known = self.suspect.into_iter().chain(self.memory.keys().copied());
        let mut blocks = known.chain(held.map(|block| block.start));
        let suspect = blocks.find(|&start| !self.is_block_right(start, caches, flat, &matters));
        drop(blocks);
        self.suspect = suspect;
        suspect.is_none() && !self.awaits_decoder()
    }

    fn is_block_right(
        &self,
        start: u64,
        caches: &CacheHierarchy,
        flat: &mut impl FlatMemory,
        matters: impl Fn(u64) -> bool,
    ) -> bool {
        let block = start..start.saturating_add(self.block_bytes);
        let right = flat_block(flat, block.clone());
        let agrees = |copy: &[StoredByte]| {
            let mut pairs = (start..).zip(copy.iter().zip(&right));
            pairs.all(|(address, (own, right))| own == right || !matters(address))
        };
        let is_below = |lower: usize, upper: usize| {
            self.platform.levels_from(upper).skip(1).any(|level| level == lower)
        };
        let owner = caches.holders(start).find(|slot| slot.is_dirty).map(|slot| slot.cache);
        let is_copy_right = |Slot { cache: number, index, is_dirty }: Slot| {
            let (cache, array) = (&caches.caches[number], &self.arrays[number]);
            let is_twin = |slot: usize| {
                let (other, own) = (cache.lines[slot], cache.lines[index]);
                slot != index && other.is_valid && other.address == own.address
            };
            let copy = &array.bytes[array.positions(index, block.clone())];
            match owner {
                _ if cache.set_of(start).any(is_twin) => false,
                // No lookup finds this line.
                _ if !cache.may_hold(start) => !is_dirty,
                // The owner's write-back is going to replace it.
                Some(owner) if is_below(number, owner) => true,
                Some(owner) if owner != number && !is_below(owner, number) => false,
                _ => agrees(copy),
            }
        };
        caches.holders(start).all(is_copy_right)
            && (owner.is_some() || self.memory.get(&start).is_none_or(|block| agrees(block)))
    }
}
