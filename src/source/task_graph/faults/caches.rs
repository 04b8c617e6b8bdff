//! The data in the caches of a task graph.
//!
//! [`DataCaches`] follows the accesses from the kernel's tap. It has a hierarchy of its own, in the
//! same state as the one that gives the kernel its times. The golden run keeps a copy of it with
//! each snapshot, and a faulty run takes that copy if its fault is in a cache or behind one.

use std::sync::Arc;

use super::pauses::MAX_BYTES;
use crate::error::{Error, Result};
use crate::kernel::{Context, ModelId, Tap};
use crate::memory::{
    CacheAlarm, CachedData, CellAccess, CellReporter, DataAccess, FlatMemory, RoutedCaches,
};
use crate::models::caches::shared_caches;
use crate::source::System;
use crate::source::fault::golden::{GoldenAccesses, GoldenCells};
use crate::source::fault::{ByteLocation, StruckCells, caches};
use crate::source::task_graph::soc::Soc;
use crate::spec::Platform;
use crate::spec::workload::Behaviour;
use crate::trace::{Access, AccessKind, MemoryId};
use crate::units::{Address, ByteSize};

/// The kernel's memories, as the flat ones behind the caches.
struct KernelMemories<'a> {
    platform: &'a Platform,
    cx: &'a mut Context,
}

impl FlatMemory for KernelMemories<'_> {
    fn read(&mut self, address: u64, data: &mut [u8]) {
        let mut done = 0;
        while done < data.len() {
            let found = self.platform.memory_at(address.saturating_add(done as u64));
            done += found.map_or(1, |(memory, offset)| {
                let room = self.platform.memories[memory].layout().consecutive(offset);
                let size = room.min((data.len() - done) as u64) as usize;
                self.cx.read_unseen(MemoryId(memory as u16), offset, &mut data[done..done + size]);
                size
            });
        }
    }

    fn is_memory(&self, address: u64) -> bool {
        let memory =
            self.platform.memory_at(address).map(|(memory, _)| &self.platform.memories[memory]);
        memory.is_some_and(|memory| !memory.private && memory.is_peripheral != Some(true))
    }
}

#[derive(Clone)]
pub(super) struct DataCaches {
    platform: Arc<Platform>,
    /// The caches that give the kernel its times.
    timed: ModelId,
    own: RoutedCaches,
    data: CachedData,
}

impl DataCaches {
    /// For a system at reset, if it has caches.
    pub(super) fn new(soc: &mut Soc<'_>) -> Option<Self> {
        let (timed, System { platform, workload, .. }) = (soc.caches?, soc.system);
        let mut tasks = soc.schedule.slots.iter().map(|slot| &workload.tasks[slot.task]);
        let marks = tasks.any(|task| matches!(task.behaviour, Some(Behaviour::Annotation(_))));
        let (platform, own) = (Arc::new(platform.clone()), shared_caches(timed, soc.context()));
        Some(Self {
            data: CachedData::new(platform.clone(), marks),
            platform,
            timed,
            own: own.clone(),
        })
    }

    /// Takes a write before it reaches the flat memory, or a read after that has served it.
    pub(super) fn pass(&mut self, access: DataAccess<'_>, cx: &mut Context) {
        let flat = &mut KernelMemories { platform: &self.platform, cx };
        self.data.pass(access, &mut self.own, flat, ());
    }

    /// Returns the addresses whose data it has struck, unless it has changed a tag or a state bit.
    pub(super) fn strike(&mut self, cells: &StruckCells, cx: &mut Context) -> Option<Vec<Address>> {
        let (platform, hierarchy) = (&*self.platform, &mut self.own.hierarchy);
        let flat = &mut KernelMemories { platform, cx };
        if caches::strike(cells, platform, hierarchy, &mut self.data, flat) {
            shared_caches(self.timed, cx).hierarchy.clone_from(hierarchy);
            return None;
        }
        Some(cells.iter().flat_map(|(unit, _)| unit.places()).map(|it| it.home(platform)).collect())
    }

    pub(super) fn awaits_decoder(&self) -> bool {
        self.data.awaits_decoder()
    }

    pub(super) fn alarm(&self) -> Option<CacheAlarm> {
        self.data.alarm
    }

    /// Whether every later read of a byte that `matters` would give the flat memory's value.
    pub(super) fn is_right(
        &mut self,
        matters: impl Fn(ByteLocation) -> bool,
        cx: &mut Context,
    ) -> bool {
        let matters = |address| {
            let place = self.platform.memory_at(address);
            place.is_some_and(|(memory, offset)| {
                matters(ByteLocation { memory: memory as u16, offset })
            })
        };
        self.data.is_right(
            &self.own.hierarchy,
            &mut KernelMemories { platform: &self.platform, cx },
            matters,
        )
    }

    /// Whether the same accesses would take the same time in both.
    pub(super) fn is_as_fast_as(&self, other: &Self) -> bool {
        // Even on a bus that takes no time, a miss may have to wait for another initiator.
        (self.platform.buses.is_empty() && !self.platform.caches_take_time())
            || self.own.hierarchy.behaves_like(&other.own.hierarchy)
    }

    /// What some `accesses` that follow do to the cells.
    pub(super) fn cells(&self, accesses: &[Access], system: &System) -> Result<GoldenCells> {
        let (mut own, platform) = (self.own.clone(), &*self.platform);
        let (mut record, mut causes, mut bytes) = (GoldenAccesses::default(), Vec::new(), 0);
        for (number, access) in (0..).zip(accesses) {
            let (all, first) = (&mut record.accesses, causes.len());
            let report = |CellAccess { memory, offset, size, writes }| {
                let kind = if writes { AccessKind::Write } else { AccessKind::Read };
                all.push(Access { memory: MemoryId(memory), offset, size, kind, ..*access });
            };
            if !own.pass(access, &mut CellReporter { platform, report }) {
                all.push(*access);
            }
            causes.resize(all.len(), number);
            bytes += all[first..].iter().map(|access| u64::from(access.size)).sum::<u64>();
            if bytes > 2 * MAX_BYTES {
                let error = Error::new(format!(
                    "a golden run's caches move more than the limit of {}, in {number} of its {} \
                     accesses",
                    ByteSize(2 * MAX_BYTES),
                    accesses.len()
                ));
                let fix = "give the mode a shorter `duration`, or shorten the horizon";
                return Err(error.fix(fix).option("horizon"));
            }
        }
        caches::check_nothing_discarded(&own.hierarchy)?;
        record.index_bytes(system);
        Ok(GoldenCells { record, causes, last: own.hierarchy })
    }
}

/// The tap of a golden run. It keeps the data in the caches up to date, if they hold any, and shows
/// each access to the `next` tap once it is done.
#[derive(Clone)]
pub(super) struct CacheFollower<T> {
    pub(super) caches: Option<DataCaches>,
    pub(super) next: T,
}

impl<T: Tap + Clone> Tap for CacheFollower<T> {
    fn before(&mut self, access: &Access, data: &mut [u8], cx: &mut Context) {
        if let Some(caches) = self.caches.as_mut().filter(|_| access.kind.writes()) {
            caches.pass(DataAccess { access, data, is_made_up: false }, cx);
        }
    }

    fn after(&mut self, access: &Access, data: &mut [u8], cx: &mut Context) {
        if let Some(caches) = self.caches.as_mut().filter(|_| !access.kind.writes()) {
            caches.pass(DataAccess { access, data, is_made_up: false }, cx);
        }
        self.next.after(access, data, cx);
    }
}

impl Tap for () {
    fn before(&mut self, _: &Access, _: &mut [u8], _: &mut Context) {}

    fn after(&mut self, _: &Access, _: &mut [u8], _: &mut Context) {}
}
