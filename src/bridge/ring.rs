//! Our end of the memory that an attached simulator writes its records into.
//!
//! `cpp/src/channel.c` is the other end, and has the same layout. Everything here is an atomic,
//! since the other program may write to it at any time.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicI32, AtomicU32, AtomicU64};

use memmap2::MmapRaw;

use super::event::{FIRST_WITH_TEXT, InjectionReport, ProbeMessage};
use crate::error::{Error, Result};
use crate::exposure::prefetch;

const VERSION: u32 = 1;
const CAPACITY: u64 = 1 << 16;
const RECORD_BYTES: usize = 32;
/// Records after which their room is given back.
const STRIDE: u64 = 1 << 12;
/// A record is fetched this many before it is needed.
const AHEAD: u64 = 32;

pub(super) struct RingRecord {
    pub(super) time_ps: u64,
    pub(super) address: u64,
    pub(super) size: u32,
    pub(super) source: u32,
    pub(super) process: u32,
    pub(super) kind: u32,
}

#[repr(C, align(64))]
struct CacheLine<T>(T);

#[repr(C)]
struct RingHeader {
    version: AtomicU32,
    owner: AtomicI32,
    rivals: AtomicU32,
    /// Two numbers that are the simulator's own.
    _theirs: [AtomicU32; 2],
    answer: AtomicU32,
}

#[repr(C)]
struct WriterState {
    head: AtomicU64,
    /// Its limit and its lock.
    _theirs: [AtomicU64; 2],
    /// The fields of a [`InjectionReport`].
    tampering: [AtomicU64; 3],
}

#[repr(C)]
struct RingLayout {
    header: CacheLine<RingHeader>,
    head: CacheLine<WriterState>,
    tail: CacheLine<AtomicU64>,
    records: [[AtomicU64; RECORD_BYTES / 8]; CAPACITY as usize],
}

pub(super) struct Ring {
    mapping: MmapRaw,
    tail: u64,
    /// Its lock tells the simulator that we are still here.
    _file: File,
}

fn garbled() -> Error {
    Error::new("the simulator has overwritten its channel to derate")
        .fix("look for a stray pointer in it")
}

impl Ring {
    pub(super) fn create(path: &Path) -> io::Result<Self> {
        // Written out, since a hole that later finds no room would end both programs.
        std::fs::write(path, vec![0; size_of::<RingLayout>()])?;
        let file = File::options().read(true).write(true).open(path)?;
        file.lock()?;
        let ring = Self { mapping: MmapRaw::map_raw(&file)?, tail: 0, _file: file };
        ring.shared().header.0.version.store(VERSION, Release);
        Ok(ring)
    }

    #[allow(unsafe_code, reason = "memory that two programs share")]
    fn shared(&self) -> &RingLayout {
        // SAFETY: the mapping is page-aligned, has this size and lives as long as `self`. Any bytes
        // are valid atomics, and the padding is never read.
        unsafe { &*self.mapping.as_ptr().cast() }
    }

    /// The process that has joined, if one has.
    pub(super) fn owner(&self) -> Option<i32> {
        Some(self.shared().header.0.owner.load(Relaxed)).filter(|&pid| pid > 0)
    }

    /// How many more have tried to.
    pub(super) fn rivals(&self) -> u32 {
        self.shared().header.0.rivals.load(Relaxed)
    }

    pub(super) fn tampering(&self) -> InjectionReport {
        let [accesses, digest, applied] =
            self.shared().head.0.tampering.each_ref().map(|one| one.load(Relaxed));
        InjectionReport { accesses, digest, applied }
    }

    /// Lets a simulator that waits for a probe go on, with one or without.
    pub(super) fn answer(&self, ready: bool) {
        self.shared().header.0.answer.store(if ready { 1 } else { 2 }, Release);
    }

    fn words(&self, index: u64) -> [u64; RECORD_BYTES / 8] {
        self.shared().records[(index % CAPACITY) as usize].each_ref().map(|word| word.load(Relaxed))
    }

    /// Takes the messages that are there now, and returns how many records they filled.
    #[inline]
    pub(super) fn drain(
        &mut self,
        mut take: impl FnMut(&Self, ProbeMessage<'_>) -> Result<()>,
    ) -> Result<u64> {
        let (start, head) = (self.tail, self.shared().head.0.head.load(Acquire));
        if head.wrapping_sub(start) > CAPACITY {
            return Err(garbled());
        }
        while self.tail < head {
            // The other core wrote them, so each is a miss. Beyond the head it is still writing.
            prefetch(
                &self.shared().records[((self.tail + AHEAD).min(head - 1) % CAPACITY) as usize],
            );
            let record = self.record(self.tail);
            self.tail += 1;
            if record.kind < FIRST_WITH_TEXT {
                take(self, ProbeMessage::decode(&record, &[], "").ok_or_else(garbled)?)?;
            } else {
                let bytes = self.text(record.size as usize, head)?;
                let text = String::from_utf8_lossy(&bytes);
                take(self, ProbeMessage::decode(&record, &bytes, &text).ok_or_else(garbled)?)?;
            }
            if self.tail.is_multiple_of(STRIDE) {
                self.shared().tail.0.store(self.tail, Release);
            }
        }
        self.shared().tail.0.store(self.tail, Release);
        Ok(head - start)
    }

    #[inline(always)]
    fn record(&self, index: u64) -> RingRecord {
        let [time_ps, address, third, fourth] = self.words(index);
        let [size, source, process, kind] = bytemuck::cast([third, fourth]);
        RingRecord { time_ps, address, size, source, process, kind }
    }

    fn text(&mut self, length: usize, head: u64) -> Result<Vec<u8>> {
        let records = self.tail..self.tail + length.div_ceil(RECORD_BYTES) as u64;
        if records.end > head {
            return Err(garbled());
        }
        self.tail = records.end;
        let words = records.flat_map(|index| self.words(index));
        Ok(words.flat_map(u64::to_ne_bytes).take(length).collect())
    }
}
