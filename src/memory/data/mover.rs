//! Moves the bytes of [`CachedData`] as the hierarchy serves one access.

use std::ops::Range;

use super::{CacheAlarm, CachedData, FlatMemory, MISPLACED, StoredByte, StruckPlace, flat_block};
use crate::memory::{Cache, CacheObserver, Lookup, Slot, cut_at};
use crate::spec::platform::WritePolicy;

pub(super) struct DataMover<'a, F> {
    pub(super) all: &'a mut CachedData,
    pub(super) flat: &'a mut F,
    /// Of the first byte of `data`.
    pub(super) address: u64,
    pub(super) data: &'a mut [u8],
    pub(super) is_made_up: bool,
}

impl<F: FlatMemory> DataMover<'_, F> {
    /// The positions of some bytes in the access's data.
    #[inline(always)]
    fn within(address: u64, bytes: &Range<u64>) -> Range<usize> {
        (bytes.start - address) as usize..(bytes.end - address) as usize
    }

    /// Copies a line from one place to another.
    fn copy(&mut self, from: Option<Slot>, to: Option<Slot>, bytes: Range<u64>) {
        let (all, flat) = (&mut *self.all, &mut *self.flat);
        all.decode(from, &bytes, false);
        all.decode(to, &bytes, true);
        let (mut line, blocks) = (std::mem::take(&mut all.line), all.block_bytes);
        line.clear();
        match from {
            Some(slot) => line.extend(&*all.in_slot(slot.cache, slot.index, bytes.clone())),
            None => cut_at(bytes.clone(), blocks).for_each(|it| match all.memory.get(&it.start) {
                Some(block) => line.extend(block),
                None => line.extend(flat_block(flat, it)),
            }),
        }
        let is_cached = |CachedData { platform, .. }: &CachedData| {
            platform.memory_at(bytes.start).is_some_and(|(memory, _)| platform.is_cached(memory))
        };
        match to {
            Some(slot) => all.in_slot(slot.cache, slot.index, bytes).copy_from_slice(&line),
            None if !is_cached(all) && !flat.is_memory(bytes.start) => {
                all.raise(CacheAlarm::NoMemory(bytes.start))
            }
            None => {
                for block in cut_at(bytes.clone(), blocks) {
                    let own = &line[Self::within(bytes.start, &block)];
                    all.in_memory(block.clone(), flat).copy_from_slice(own);
                    all.rejoin(block.start..block.start, flat);
                }
            }
        }
        all.line = line;
    }
}

impl<F: FlatMemory> CacheObserver for DataMover<'_, F> {
    #[inline(always)]
    fn look_up(&mut self, number: usize, cache: &Cache, lookup: Lookup) {
        self.all.decode_tags(number, cache, Some(lookup.address));
    }

    #[inline(always)]
    fn search(&mut self, number: usize, cache: &Cache, address: Option<u64>) {
        self.all.decode_tags(number, cache, address);
    }

    #[inline]
    fn read(&mut self, at: Option<Slot>, bytes: Range<u64>) {
        let Self { ref mut all, address, ref mut data, is_made_up, .. } = *self;
        all.decode(at, &bytes, false);
        let mut take = |stored: &[StoredByte], bytes: &Range<u64>| {
            for (byte, &stored) in data[Self::within(address, bytes)].iter_mut().zip(stored) {
                let seems_right = is_made_up && stored == MISPLACED | StoredByte::from(*byte);
                *byte = stored as u8 ^ if seems_right { 0x80 } else { 0 };
            }
        };
        if let Some(slot) = at {
            return take(all.in_slot(slot.cache, slot.index, bytes.clone()), &bytes);
        }
        for part in cut_at(bytes, all.block_bytes) {
            let (start, within) = all.block_of(&part);
            all.memory.get(&start).inspect(|block| take(&block[within], &part));
        }
    }

    fn write(&mut self, at: Option<Slot>, bytes: Range<u64>) {
        let Self { ref mut all, ref mut flat, address, ref data, .. } = *self;
        all.decode(at, &bytes, true);
        for part in cut_at(bytes, all.block_bytes) {
            let put = |stored: &mut [StoredByte]| {
                let own = &data[Self::within(address, &part)];
                stored.iter_mut().zip(own).for_each(|(stored, &byte)| *stored = byte.into());
            };
            match at {
                Some(slot) => {
                    put(all.in_slot(slot.cache, slot.index, part.clone()));
                    if all.platform.caches[slot.cache].write == WritePolicy::Back {
                        // The real memory keeps the old value.
                        all.in_memory(part, *flat);
                    }
                }
                None if all.memory.contains_key(&all.block_of(&part).0) => {
                    put(all.in_memory(part.clone(), *flat));
                    all.rejoin(part, *flat);
                }
                None => {}
            }
        }
    }

    fn fill(&mut self, from: Option<Slot>, to: Slot, bytes: Range<u64>) {
        self.copy(from, Some(to), bytes);
    }

    fn write_back(&mut self, from: Slot, to: Option<Slot>, bytes: Range<u64>) {
        self.copy(Some(from), to, bytes);
    }

    fn evict(&mut self, at: Slot, _: Range<u64>) {
        self.all.words.retain(|word| word.place != StruckPlace::of(Some(at)));
    }
}
