//! Which accesses the core may make, as its PMP or its MPU is set.

use std::ops::Range;
use std::sync::Arc;

pub(super) const READ: u8 = 1;
pub(super) const WRITE: u8 = 2;
pub(super) const EXECUTE: u8 = 4;
/// The rights of privileged code lie so many bits above those of unprivileged code.
pub(super) const PRIVILEGED: u8 = 3;

/// The rights from each of some ascending addresses on. The first is 0.
#[derive(Clone, PartialEq)]
pub(super) struct RightsMap(Arc<[(u32, u8)]>);

impl RightsMap {
    /// `rights_at` may change only at these `bounds`.
    pub(super) fn new(bounds: impl Iterator<Item = u64>, rights_at: impl Fn(u32) -> u8) -> Self {
        let mut bounds = Vec::from_iter(bounds.filter_map(|it| it.try_into().ok()).chain([0]));
        bounds.sort_unstable();
        let mut all = Vec::from_iter(bounds.into_iter().map(|start| (start, rights_at(start))));
        all.dedup_by_key(|part| part.1);
        Self(all.into())
    }

    /// Whether each of some bytes has all of these rights.
    pub(super) fn allows(&self, bytes: Range<u64>, rights: u8) -> bool {
        let first = self.0.partition_point(|part| u64::from(part.0) <= bytes.start) - 1;
        let mut parts = self.0[first..].iter().take_while(|part| u64::from(part.0) < bytes.end);
        parts.all(|part| part.1 & rights == rights)
    }
}

/// What is checked beyond the presence of memory. By default, nothing.
#[derive(Clone, Default)]
pub(crate) struct AccessRules {
    pub(super) rights: Option<RightsMap>,
    pub(super) fetches_privileged: bool,
    pub(super) is_privileged: bool,
    /// Whether every load and store must be aligned.
    pub(super) needs_alignment: bool,
}

impl AccessRules {
    #[inline(always)]
    pub(super) fn checks_data(&self) -> bool {
        self.rights.is_some() || self.needs_alignment
    }

    #[inline]
    pub(super) fn allows(&self, address: u32, size: u32, right: u8, is_privileged: bool) -> bool {
        let bytes = u64::from(address)..u64::from(address) + u64::from(size);
        let right = if is_privileged { right << PRIVILEGED } else { right };
        self.rights.as_ref().is_none_or(|map| map.allows(bytes, right))
    }

    #[inline]
    pub(super) fn allows_fetch(&self, address: u32, size: u32) -> bool {
        self.allows(address, size, EXECUTE, self.fetches_privileged)
    }
}
