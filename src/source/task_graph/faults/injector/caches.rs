//! An upset in a cache, or in the memory behind one.
//!
//! It never enters the kernel's memories. Each read gets its data from the caches instead, and the
//! injector follows it from there like any wrong data. The run skips nothing until the caches are
//! right again.

use smallvec::SmallVec;

use super::{Fault, Injector};
use crate::kernel::Context;
use crate::memory::{CacheAlarm, DataAccess};
use crate::source::fault::ByteLocation;
use crate::source::fault::golden::GoldenAccesses;
use crate::source::task_graph::faults::caches::DataCaches;
use crate::trace::Access;
use crate::units::Address;

#[derive(Clone)]
pub(super) struct CachedUpset {
    /// Whether the strike is yet to come.
    pub(super) is_due: bool,
    /// Whether the caches could still give wrong data, when that was last asked.
    pub(super) is_wrong: bool,
    /// Once it has struck, the objects to which it is confined. Absent if it has changed a tag or a
    /// state bit, which can move any data and delay any task.
    confined_to: Option<Vec<Option<usize>>>,
    /// Present from the run's start, until they make no difference any more.
    caches: Option<DataCaches>,
}

impl CachedUpset {
    pub(super) fn new(fault: &Fault) -> Self {
        let is_due = matches!(fault, Fault::Cached { .. });
        Self { is_due, is_wrong: false, confined_to: None, caches: None }
    }

    pub(super) fn is_under_way(&self) -> bool {
        !self.is_due && (self.caches.is_some() || self.is_wrong)
    }

    /// The objects whose copies may be wrong, if wrong data in those is all that can still come of
    /// the upset.
    pub(super) fn wrong_objects(&self) -> Option<&[Option<usize>]> {
        match self.caches.as_ref().is_some_and(DataCaches::awaits_decoder) {
            true => None,
            false if self.is_under_way() => self.confined_to.as_deref(),
            false => Some(&[]),
        }
    }
}

/// Whether an annotated task makes a read, or writes its object. Such data has no real values.
fn is_made_up(record: &GoldenAccesses, read: &Access) -> bool {
    record.is_annotated(read.task)
        || record.object(ByteLocation::of(read)).is_some_and(|it| record.users[it].is_made_up)
}

impl Injector {
    /// Takes the caches of the snapshot from which the run goes on, if the strike is yet to come.
    pub(in super::super) fn restore_caches(&mut self, golden: Option<&DataCaches>) {
        self.cached.caches = golden.filter(|_| self.cached.is_due).cloned();
    }

    #[inline]
    pub(super) fn before_caches(&mut self, access: &Access, data: &mut [u8], cx: &mut Context) {
        let (Some(caches), Fault::Cached { from, cells }) = (&mut self.cached.caches, &self.fault)
        else {
            return;
        };
        if self.cached.is_due && Some(*from) <= self.counterpart {
            let homes = caches.strike(cells, cx);
            let object = |home| self.record.spans.at(home).0;
            self.cached.confined_to = homes.map(|homes| homes.into_iter().map(object).collect());
            self.cached.is_due = false;
        }
        if access.kind.writes() {
            caches.pass(DataAccess { access, data, is_made_up: false }, cx);
        }
    }

    #[inline]
    pub(super) fn after_caches(&mut self, access: &Access, data: &mut [u8], cx: &mut Context) {
        let (Some(caches), record) = (&mut self.cached.caches, &self.record) else { return };
        let mut is_met = false;
        if !access.kind.writes() {
            let is_made_up = !self.cached.is_due && is_made_up(record, access);
            let flat = SmallVec::<[u8; 64]>::from_slice(data);
            caches.pass(DataAccess { access, data, is_made_up }, cx);
            is_met = *flat != *data;
        }
        if let Some(alarm) = caches.alarm() {
            if let CacheAlarm::NoMemory(address) = alarm {
                let cause = || format!("a write-back finds no memory at {}", Address(address));
                self.trace.cause.get_or_insert_with(cause);
            }
            self.reach(alarm.into());
        }
        if is_met {
            self.meet(access.time);
        }
    }

    fn check_caches(&mut self, cx: &mut Context) {
        // A user's model that has read wrong data may go on to read anything.
        let (may_stray, record) = (self.has_reached_model(), &self.record);
        let matters = |place| {
            let mut accesses = record.touching(place).iter();
            may_stray || accesses.any(|&number| !record.accesses[number as usize].kind.writes())
        };
        if let Some(caches) = self.cached.caches.as_mut().filter(|_| !self.cached.is_due) {
            self.cached.is_wrong = !caches.is_right(matters, cx);
        }
    }

    /// Stops following the caches at the horizon.
    pub(super) fn leave_caches(&mut self, cx: &mut Context) {
        self.check_caches(cx);
        self.cached.caches = None;
    }

    /// The same at a pause, if they are right, and as fast as the `golden` ones.
    pub(in super::super) fn review_caches(
        &mut self,
        golden: Option<&DataCaches>,
        cx: &mut Context,
    ) {
        self.check_caches(cx);
        let CachedUpset { is_due, is_wrong, ref mut caches, .. } = self.cached;
        caches.take_if(|own| !is_due && !is_wrong && golden.is_none_or(|it| own.is_as_fast_as(it)));
    }
}
