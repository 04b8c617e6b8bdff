//! Our end of the ring buffer that an attached simulator writes its records into.
//!
//! The ring is a file that both programs map. The simulator adds records and advances the *head*,
//! and we read them and advance the *tail*. `cpp/src/ring.h` is the other end, and both sides
//! assert the same offsets at compile time. Every field is an atomic, since the simulator may write
//! to it at any time.

use std::fs::File;
use std::io;
use std::mem::offset_of;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicI32, AtomicU32, AtomicU64};

use memmap2::MmapRaw;

use super::event::{
    DATA, InjectionReport, PackedAccess, ProbeAccess, ProbeMessage, RingRecord, WITH_TEXT,
};
use crate::error::{Error, Result};
use crate::exposure::prefetch;
use crate::units::Time;

const VERSION: u32 = 1;
const CAPACITY: u64 = 1 << 16;
const RECORD_BYTES: usize = 32;
/// We give room back to the simulator after this many records. It divides the capacity.
const STRIDE: u64 = 1 << 12;
/// How many records ahead to prefetch.
const AHEAD: usize = 32;

#[repr(C)]
struct RingLayout {
    version: AtomicU32,
    /// The id of the one process that may write, and how many others have tried to.
    owner: AtomicI32,
    rejected_writers: AtomicU32,
    _sources_and_sockets_claimed: [AtomicU32; 2],
    /// Becomes 1 once the probe that the simulator waits for is ready.
    answer: AtomicU32,
    /// Changes with the owner, and is 0 if the simulator's libderate is too old to set it.
    turn: AtomicU64,
    /// The `turn` of the last owner that has exited or called `derate_finish`.
    finished_turn: AtomicU64,
    /// The end of the simulation, if it was reported while a fork was undecided.
    finish_ps: AtomicU64,
    _announced_and_skips_waits: [AtomicU32; 2],
    /// What the owner has given to `exit`, or 0 if that is not known.
    exit_status: AtomicI32,
    _generation: AtomicU32,
    writer: WriterState,
    reader: ReaderState,
    records: [RingSlot; CAPACITY as usize],
}

type RingSlot = [AtomicU64; RECORD_BYTES / 8];

#[inline(always)]
fn load(slot: &RingSlot) -> RingRecord {
    let [a, b, c, d] = slot;
    bytemuck::cast([a.load(Relaxed), b.load(Relaxed), c.load(Relaxed), d.load(Relaxed)])
}

/// The cache line that the simulator writes to.
#[repr(C, align(64))]
struct WriterState {
    head: AtomicU64,
    _limit_and_lock: [AtomicU64; 2],
    /// The fields of an [`InjectionReport`].
    injection: [AtomicU64; 3],
}

/// The cache line that we write to.
#[repr(C, align(64))]
struct ReaderState {
    tail: AtomicU64,
    /// Twice the number of questions that we have answered, plus our last answer.
    replies: AtomicU64,
    /// Unless this is zero, the simulator asks after each access from this time on.
    question_ps: AtomicU64,
}

const _: () = {
    assert!(offset_of!(RingLayout, version) == 0 && offset_of!(RingLayout, owner) == 4);
    assert!(offset_of!(RingLayout, rejected_writers) == 8 && offset_of!(RingLayout, answer) == 20);
    assert!(offset_of!(RingLayout, turn) == 24 && offset_of!(RingLayout, finished_turn) == 32);
    assert!(offset_of!(RingLayout, finish_ps) == 40 && offset_of!(RingLayout, exit_status) == 56);
    assert!(offset_of!(RingLayout, writer.head) == 64);
    assert!(offset_of!(RingLayout, writer.injection) == 88);
    assert!(offset_of!(RingLayout, reader.tail) == 128 && offset_of!(RingLayout, records) == 192);
    assert!(offset_of!(RingLayout, reader.replies) == 136);
    assert!(offset_of!(RingLayout, reader.question_ps) == 144);
    assert!(size_of::<RingLayout>() == 192 + 65536 * 32 && size_of::<RingRecord>() == RECORD_BYTES);
    assert!(offset_of!(RingRecord, time_ps) == 0 && offset_of!(RingRecord, address) == 8);
    assert!(offset_of!(RingRecord, size) == 16 && offset_of!(RingRecord, source) == 20);
    assert!(offset_of!(RingRecord, process) == 24 && offset_of!(RingRecord, kind) == 28);
};

pub(super) struct Ring {
    mapping: MmapRaw,
    tail: u64,
    /// The data that has come for the next record.
    data: Vec<u8>,
    /// Its lock tells the simulator that we are still here.
    file: File,
}

/// The records that come next in a ring.
#[derive(Clone, Copy)]
pub(crate) struct NextAccesses<'a>(&'a [RingSlot]);

impl NextAccesses<'_> {
    /// How many records are left.
    pub(crate) fn records(self) -> usize {
        self.0.len()
    }

    /// The first record, whatever it is.
    #[inline(always)]
    pub(crate) fn first(self) -> Option<PackedAccess> {
        // Another core wrote the records, so each is a cache miss.
        prefetch(self.0.as_ptr().wrapping_add(AHEAD));
        self.0.first().map(|slot| PackedAccess::new(load(slot)))
    }

    /// The first record, if it is a whole access.
    #[inline(always)]
    pub(crate) fn first_access(self) -> Option<ProbeAccess<'static>> {
        ProbeAccess::in_record(&load(self.0.first()?))
    }

    /// The first records alone.
    pub(crate) fn at_most(self, records: usize) -> Self {
        Self(&self.0[..records.min(self.0.len())])
    }

    /// Drops so many records, which must exist.
    #[inline(always)]
    pub(crate) fn skip(&mut self, records: usize) {
        self.0 = &self.0[records..];
    }
}

fn garbled() -> Error {
    Error::new("the simulator has overwritten its channel to derate")
        .fix("look for a stray pointer in it")
}

impl Ring {
    pub(super) fn create(path: &Path) -> io::Result<Self> {
        // The zeros are really written. If a sparse file later found no room, both programs would
        // crash.
        std::fs::write(path, vec![0; size_of::<RingLayout>()])?;
        let file = File::options().read(true).write(true).open(path)?;
        file.lock()?;
        let ring = Self { mapping: MmapRaw::map_raw(&file)?, tail: 0, data: Vec::new(), file };
        ring.shared().version.store(VERSION, Release);
        Ok(ring)
    }

    /// Makes it as new, once no other process has it. What a run has not reached is still zero.
    pub(super) fn clear(&mut self) -> io::Result<()> {
        let used =
            offset_of!(RingLayout, records) + self.tail.min(CAPACITY) as usize * RECORD_BYTES;
        self.file.write_all_at(&vec![0; used], 0)?;
        self.tail = 0;
        self.data.clear();
        self.shared().version.store(VERSION, Release);
        Ok(())
    }

    #[allow(unsafe_code, reason = "memory that two programs share")]
    #[inline(always)]
    fn shared(&self) -> &RingLayout {
        // SAFETY: the mapping is page-aligned, has this size and lives as long as `self`. Any bytes
        // are valid atomics, and the padding is never read.
        unsafe { &*self.mapping.as_ptr().cast() }
    }

    /// The process that has joined, if one has.
    pub(super) fn owner(&self) -> Option<i32> {
        Some(self.shared().owner.load(Relaxed)).filter(|&pid| pid > 0)
    }

    /// How many other processes have tried to join.
    pub(super) fn rejected_writers(&self) -> u32 {
        self.shared().rejected_writers.load(Relaxed)
    }

    /// Whether the owner has neither exited nor called `derate_finish`, as far as that is known.
    pub(super) fn is_unfinished(&self) -> bool {
        self.shared().turn.load(Relaxed) != self.shared().finished_turn.load(Relaxed)
    }

    /// The owner's exit status, if it is known to be another than 0.
    pub(super) fn failing_status(&self) -> Option<i32> {
        Some(self.shared().exit_status.load(Relaxed)).filter(|&status| status != 0)
    }

    /// The end of the simulation if no record has told it, and otherwise time zero.
    pub(super) fn finish(&self) -> Time {
        Time::from_ps(self.shared().finish_ps.load(Relaxed))
    }

    pub(super) fn injection(&self) -> InjectionReport {
        let [accesses, digest, applied] =
            self.shared().writer.injection.each_ref().map(|one| one.load(Relaxed));
        InjectionReport { accesses, digest, applied }
    }

    /// Has the simulator ask a question at its first access from this time on.
    pub(super) fn expect_question(&self, time: Option<Time>) {
        self.shared().reader.question_ps.store(time.map_or(0, |it| it.as_ps().max(1)), Relaxed);
    }

    /// Lets a simulator go on that has asked a question.
    pub(super) fn reply(&self, answer: bool) {
        let replies = &self.shared().reader.replies;
        replies.store((replies.load(Relaxed) | 1).wrapping_add(1) | u64::from(answer), Release);
    }

    /// Lets a simulator go on that waits for its probe.
    pub(super) fn announce_probe(&self) {
        self.shared().answer.store(1, Release);
    }

    fn record(&self, index: u64) -> RingRecord {
        load(&self.shared().records[(index % CAPACITY) as usize])
    }

    /// Takes the messages that are there now, and returns how many records they filled. The
    /// `listener` is first offered the accesses that come next, and `take` gets all else.
    #[inline]
    pub(super) fn drain<L>(
        &mut self,
        listener: &mut L,
        offer: impl Fn(&mut L, &mut NextAccesses<'_>),
        mut take: impl FnMut(&mut L, &Self, ProbeMessage<'_>) -> Result<()>,
    ) -> Result<u64> {
        let (start, head) = (self.tail, self.shared().writer.head.load(Acquire));
        if head.wrapping_sub(start) > CAPACITY {
            return Err(garbled());
        }
        while self.tail < head {
            if self.data.is_empty() {
                let end = head.min((self.tail + 1).next_multiple_of(STRIDE));
                let slots = &self.shared().records[(self.tail % CAPACITY) as usize..];
                let mut next = NextAccesses(&slots[..(end - self.tail) as usize]);
                offer(listener, &mut next);
                self.tail = end - next.records() as u64;
                if self.tail == end {
                    self.shared().reader.tail.store(self.tail, Release);
                    continue;
                }
            }
            let record = self.record(self.tail);
            self.tail += 1;
            if !WITH_TEXT.contains(&record.kind) {
                let message = ProbeMessage::decode(&record, &self.data, "");
                take(listener, self, message.ok_or_else(garbled)?)?;
                self.data.clear();
            } else if record.kind == DATA {
                let bytes = self.text(record.size as usize, head)?;
                self.data.extend(bytes);
            } else {
                let bytes = self.text(record.size as usize, head)?;
                let text = String::from_utf8_lossy(&bytes);
                let message = ProbeMessage::decode(&record, &bytes, &text);
                take(listener, self, message.ok_or_else(garbled)?)?;
            }
            if self.tail.is_multiple_of(STRIDE) {
                self.shared().reader.tail.store(self.tail, Release);
            }
        }
        self.shared().reader.tail.store(self.tail, Release);
        Ok(head - start)
    }

    /// Takes the text behind a record, which fills whole records of its own.
    fn text(&mut self, length: usize, head: u64) -> Result<Vec<u8>> {
        let records = self.tail..self.tail + length.div_ceil(RECORD_BYTES) as u64;
        if records.end > head {
            return Err(garbled());
        }
        self.tail = records.end;
        let mut bytes =
            bytemuck::cast_slice(&Vec::from_iter(records.map(|at| self.record(at)))).to_vec();
        bytes.truncate(length);
        Ok(bytes)
    }
}
