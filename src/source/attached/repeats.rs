//! Takes the accesses that are like an earlier one, which is nearly all, in one short loop.
//!
//! Two accesses have the same *form* if they differ only in time, address and data. What the session
//! has worked out for one access holds for all others of its form in the same memory, and is kept
//! in a table, as in a translation look-aside buffer. The loop makes no call, so that its state
//! stays in registers. It stops at the first access that needs anything else.

use super::context::RunningJob;
use super::traffic::{AccessShape, TrafficHash};
use crate::bridge::{AccessForm, NextAccesses, PackedAccess};
use crate::trace::audit::{ValueAudit, WordMask};
use crate::trace::{Access, AccessKind, MemoryId};
use crate::units::{Address, AddressRange, Duration, Time};

/// Log₂ of the entries in the table, and of the bytes that share one.
const ENTRY_BITS: u32 = 10;
const SPAN_BITS: u32 = 12;

/// What holds for each access of one form that lies wholly in one memory.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct KnownForm {
    pub(super) form: AccessForm,
    /// The memory's first byte at the port, and in the platform. The second is needed only if the
    /// access may be a fetch.
    pub(super) local: u64,
    pub(super) base: u64,
    /// The offsets at which such an access can start lie below this.
    pub(super) offsets: u64,
    pub(super) shape: AccessShape,
    pub(super) data: WordMask,
    pub(super) size: u32,
    pub(super) memory: MemoryId,
    pub(super) kind: AccessKind,
    /// Whether it may be a fetch that changes the task.
    pub(super) is_followed: bool,
}

pub(super) struct KnownForms {
    entries: Box<[KnownForm; 1 << ENTRY_BITS]>,
    is_empty: bool,
}

/// What each access carries forward.
#[derive(Clone, Copy)]
pub(super) struct StreamPosition {
    pub(super) traffic: TrafficHash,
    pub(super) latest: Time,
}

/// Multiplicative hashing, by 2⁶⁴ over the golden ratio.
#[inline(always)]
fn slot(PackedAccess { form, address, .. }: &PackedAccess) -> usize {
    let key = form.bits() ^ address.0 >> SPAN_BITS;
    (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - ENTRY_BITS)) as usize
}

#[inline(always)]
fn contains(range: AddressRange, address: Address) -> bool {
    address.0.wrapping_sub(range.base().0) < range.size()
}

impl KnownForms {
    pub(super) fn new() -> Self {
        let (form, local, base, offsets, shape, data, size, is_followed) = Default::default();
        let (memory, kind) = (MemoryId(0), AccessKind::Read);
        let blank =
            KnownForm { form, local, base, offsets, shape, data, size, memory, kind, is_followed };
        Self { entries: Box::new([blank; _]), is_empty: true }
    }

    /// Call it whenever a port is added, since that may replace one.
    pub(super) fn forget(&mut self) {
        if !self.is_empty {
            *self = Self::new();
        }
    }

    pub(super) fn learn(&mut self, access: &PackedAccess, known: KnownForm) {
        (self.entries[slot(access)], self.is_empty) = (known, false);
    }

    /// Takes accesses from the front of `next`, while they are of a known form, come in order of
    /// time, belong to the `running` job and fit into the `batch`.
    #[inline(never)]
    pub(super) fn take(
        &self,
        next: &mut NextAccesses<'_>,
        running: &mut RunningJob,
        position: &mut StreamPosition,
        values: &mut ValueAudit,
        batch: &mut Vec<Access>,
    ) {
        let StreamPosition { mut traffic, mut latest } = *position;
        let mut rest = next.at_most(batch.capacity() - batch.len());
        let offered = rest.records();
        while let Some(access) = rest.first() {
            let (known, PackedAccess { form, time, address, word }) =
                (&self.entries[slot(&access)], access);
            let offset = address.0.wrapping_sub(known.local);
            if form != known.form || offset >= known.offsets || form.process() != running.process {
                break;
            }
            if time < latest || time >= Time::ZERO + Duration::LIMIT {
                break;
            }
            if known.is_followed {
                let home = Address(known.base + offset);
                if contains(running.own_code, home) {
                    running.fetched = Some(home);
                } else if contains(running.all_code, home) {
                    break;
                }
            }
            let KnownForm { size, memory, kind, .. } = *known;
            let (task, job) = (running.task, running.job);
            let own = Access { time, offset, size, task, job, memory, kind };
            if !values.try_take(&own, word, known.data) {
                break;
            }
            batch.push(own);
            traffic.add_parts(known.shape, time, address, word);
            latest = time;
            rest.skip(1);
        }
        next.skip(offered - rest.records());
        *position = StreamPosition { traffic, latest };
    }
}
