//! The controller of a protected memory: its code words, its encoders and decoders, and its
//! scrubber.
//!
//! A read of any part of a word decodes all of it, and a narrower write decodes, merges and
//! encodes. A word that raises the alarm passes on as it was stored.

mod cells;
mod region;

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

pub(crate) use self::cells::Alarms;
use self::cells::CodedCells;
use self::region::CodedRegion;
use crate::error::Result;
use crate::kernel::{Context, Controller, Pages};
use crate::spec::platform::Memory;
use crate::trace::MemoryId;
use crate::units::{Duration, Time};

#[derive(Clone)]
pub(crate) struct Ecc {
    /// Ascending, over the whole memory.
    regions: Arc<[CodedRegion]>,
    cells: CodedCells,
    /// When the scrubber next comes to each word that was struck. Its visits to other words would
    /// change nothing, so they are not simulated.
    visits: BTreeSet<(Time, u64)>,
}

impl Ecc {
    /// `None` if no part of the memory has a code or takes time for its protection.
    pub(super) fn of(memory: &Memory) -> Result<Option<Self>> {
        let regions = CodedRegion::all(memory)?;
        let is_needed = !regions.iter().all(CodedRegion::is_plain);
        let (cells, visits) = Default::default();
        Ok(is_needed.then(|| Self { regions: regions.into(), cells, visits }))
    }

    #[inline]
    fn scrub_until(&mut self, time: Time) {
        while let Some(&(_, offset)) = self.visits.first().filter(|&&(due, _)| due <= time) {
            self.visits.pop_first();
            self.cells.scrub(region_at(&self.regions, offset), offset);
        }
    }

    /// Sums what `serve` takes for each part of an access: a region, an offset, and a range of the
    /// access's bytes that lies within one word.
    #[inline(always)]
    fn each_word(
        &mut self,
        offset: u64,
        length: usize,
        time: Time,
        mut serve: impl FnMut(&mut CodedCells, &CodedRegion, u64, Range<usize>) -> Duration,
    ) -> Duration {
        self.scrub_until(time);
        let (mut done, mut added) = (0, Duration::ZERO);
        while done < length {
            let at = offset + done as u64;
            let region = region_at(&self.regions, at);
            let part = region.reach(at).min((length - done) as u64) as usize;
            added += serve(&mut self.cells, region, at, done..done + part);
            done += part;
        }
        added
    }
}

#[inline]
fn region_at(regions: &[CodedRegion], offset: u64) -> &CodedRegion {
    &regions[regions.partition_point(|region| region.offsets.end <= offset)]
}

impl Controller for Ecc {
    fn read(&mut self, offset: u64, data: &mut [u8], time: Time) -> Duration {
        self.each_word(offset, data.len(), time, |cells, region, at, bytes| {
            cells.read(region, at, &mut data[bytes]);
            region.protection.latency
        })
    }

    fn write(&mut self, offset: u64, data: &[u8], time: Time) -> Duration {
        self.each_word(offset, data.len(), time, |cells, region, at, bytes| {
            cells.write(region, at, &data[bytes.clone()]);
            match bytes.len() < region.word_bytes() {
                true => region.protection.latency + region.protection.rmw_latency,
                false => Duration::ZERO,
            }
        })
    }

    fn peek(&mut self, offset: u64, data: &mut [u8], time: Time) {
        self.each_word(offset, data.len(), time, |cells, region, at, bytes| {
            cells.peek(region, at, &mut data[bytes]);
            Duration::ZERO
        });
    }

    fn share(&mut self) {
        self.cells.share();
    }
}

/// Inverts a cell of the code word that holds `offset`: its data bits come first, then its check
/// bits. With no code, the word is that one byte.
pub(crate) fn flip(cx: &mut Context, memory: MemoryId, offset: u64, cell: u32) {
    let (time, mut byte) = (cx.effective(Duration::ZERO), [0]);
    if let Some(ecc) = cx.controller::<Ecc>(memory) {
        ecc.scrub_until(time);
        ecc.visits.extend(region_at(&ecc.regions, offset).next_visit(offset, time));
    }
    let (pages, offset, bit) = locate(cx, memory, offset, cell);
    pages.read(offset, &mut byte);
    pages.write(offset, &[byte[0] ^ 1 << bit]);
}

/// The value of a cell, which is counted as for [`flip`].
pub(crate) fn holds(cx: &mut Context, memory: MemoryId, offset: u64, cell: u32) -> bool {
    let ((pages, offset, bit), mut byte) = (locate(cx, memory, offset, cell), [0]);
    pages.read(offset, &mut byte);
    byte[0] >> bit & 1 == 1
}

fn locate(cx: &mut Context, memory: MemoryId, offset: u64, cell: u32) -> (&mut Pages, u64, u32) {
    if cx.controller::<Ecc>(memory).is_none() {
        return (cx.pages(memory), offset, cell);
    }
    let ecc = cx.controller::<Ecc>(memory).expect("it has one");
    ecc.cells.locate(region_at(&ecc.regions, offset), offset, cell)
}

/// What the decoders of a memory have reported so far, for its scrubber too.
pub(crate) fn alarms(cx: &mut Context, memory: MemoryId) -> Alarms {
    let time = cx.effective(Duration::ZERO);
    cx.controller::<Ecc>(memory).map_or_else(Alarms::default, |ecc| {
        ecc.scrub_until(time);
        ecc.cells.alarms
    })
}

#[cfg(test)]
mod fixture;
#[cfg(test)]
mod strikes;
#[cfg(test)]
mod tests;
