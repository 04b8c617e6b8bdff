//! An access as a trace file gives it, with an absolute address and a time that is not yet checked.

use super::{AccessKind, TaskId};
use crate::units::{Address, AddressRange, Time};

/// An access as a file gives it.
#[derive(Clone, Copy)]
pub(super) struct TraceRecord {
    pub(super) time: Time,
    pub(super) address: Address,
    pub(super) size: u64,
    pub(super) kind: AccessKind,
    pub(super) task: TaskId,
    pub(super) job: u32,
}

impl TraceRecord {
    pub(super) const BLANK: Self = Self {
        time: Time::ZERO,
        address: Address(0),
        size: 0,
        kind: AccessKind::Read,
        task: TaskId::UNNAMED,
        job: 0,
    };

    /// Its bytes, as far as there are addresses.
    pub(super) fn range(&self) -> AddressRange {
        AddressRange::between(self.address, Address(self.address.0.saturating_add(self.size)))
    }
}
