//! Gives the core of firmware that runs alone its caches.

use super::FirmwareProgram;
use crate::cpu::{CoreCaches, JobCounter, MemoryTime};
use crate::error::Result;
use crate::kernel::WordTiming;
use crate::memory::{CodeTime, TaskRoutes};
use crate::source::System;
use crate::spec::workload::Mode;
use crate::units::Duration;

impl FirmwareProgram<'_> {
    /// The caches for a campaign's golden run.
    pub(super) fn caches_with_data(&self, mode: &Mode) -> Result<Box<CoreCaches>> {
        let platform = &self.system.platform;
        let mut all = platform.caches.iter();
        if let Some((name, _)) = all.find(|(_, cache)| cache.empty_start() > u32::MAX.into()) {
            let at = platform.document.root().key("caches").key(name);
            let cause = "a campaign on firmware needs a cache that serves less than 4 GiB";
            return at.refuse(cause, "list the program's memories in `memories`");
        }
        let mut caches = self.empty_caches(mode);
        caches.hold_data();
        caches.reports_cells = true;
        Ok(caches)
    }

    /// The caches at reset, which give only times.
    pub(super) fn empty_caches(&self, mode: &Mode) -> Box<CoreCaches> {
        let System { platform, workload, .. } = self.system;
        let memories = platform.addressed().values().enumerate();
        let times = memories.filter(|&(index, _)| platform.is_cached(index)).map(|(index, it)| {
            let mut buses = self.board.core.buses.iter().map(|&bus| &platform.buses[bus]);
            let bus = buses.find(|bus| bus.memories.contains(&index));
            let codes = it.regions().into_iter().filter(|(_, code)| code.takes_time());
            MemoryTime {
                span: it.span,
                bus_latency: bus.map_or(Duration::ZERO, |bus| bus.latency),
                beats: bus.and_then(|bus| bus.beat).map(|it| WordTiming::new(it.0, it.1)),
                words: WordTiming::new(it.word_bytes, it.latency),
                codes: codes.map(|(offsets, code)| (offsets, CodeTime::new(code))).collect(),
            }
        });
        let routes = TaskRoutes::simulated(platform, workload, mode, None, &self.names);
        let jobs = JobCounter::new(&self.board, self.names.len());
        Box::new(CoreCaches::new(platform, routes, times.collect(), jobs))
    }
}
