//! The time that caches take on the kernel.
//!
//! On a platform with caches, each initiator reaches its bus through a [`CachePort`]. The data
//! stays in the memories, so an access that a cache takes is carried out there at once. The port
//! then asks the shared caches what that access would have cost, and spends the time: for each
//! fill, write-back and write-through, in a transaction on the bus that nobody is told of.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use crate::kernel::{Command, Context, Model, ModelId, Payload, Response, Sideband};
use crate::memory::{CacheStep, CacheTimes, RoutedCaches};
use crate::spec::Platform;
use crate::trace::Access;
use crate::units::{Address, Duration};

impl Model for RoutedCaches {}

/// The caches that all ports share.
pub(crate) fn shared_caches(id: ModelId, cx: &mut Context) -> &mut RoutedCaches {
    cx.model(id).expect("the caches call nobody")
}

/// What all ports are wired to.
pub(crate) struct CacheWiring {
    pub(crate) platform: Platform,
    pub(crate) times: CacheTimes,
    pub(crate) caches: ModelId,
    /// Reaches every memory, since a shared cache also evicts the lines of other initiators.
    pub(crate) any_bus: ModelId,
}

/// A transaction that has taken effect, but whose steps have lost an arbitration.
#[derive(Clone)]
struct WaitingTransaction {
    command: Command,
    address: Address,
    data: Vec<u8>,
}

impl WaitingTransaction {
    fn is_repeated_by(&self, payload: &Payload<'_>) -> bool {
        (self.command, self.address) == (payload.command, payload.address)
            && self.data.len() == payload.data.len()
    }
}

/// Where one initiator meets the caches.
#[derive(Clone)]
pub(crate) struct CachePort {
    wiring: Arc<CacheWiring>,
    bus: ModelId,
    /// Whether it skips the bus, by direct memory access.
    is_direct: bool,
    /// Those that it has yet to take.
    steps: VecDeque<CacheStep>,
    waiting: Option<WaitingTransaction>,
    /// These two are only kept to save allocations.
    accesses: Vec<Access>,
    line: Vec<u8>,
}

impl CachePort {
    pub(crate) fn new(wiring: Arc<CacheWiring>, bus: ModelId, is_direct: bool) -> Self {
        let (steps, waiting, accesses, line) = Default::default();
        Self { wiring, bus, is_direct, steps, waiting, accesses, line }
    }

    fn send(
        &self,
        bus: ModelId,
        payload: &mut Payload<'_>,
        delay: &mut Duration,
        cx: &mut Context,
    ) {
        let grant = self.is_direct.then(|| cx.direct_memory(bus, payload.address)).flatten();
        if !grant.is_some_and(|grant| cx.direct(&grant, payload, delay)) {
            cx.transport(bus, payload, delay);
        }
    }

    /// Carries a transaction out in no time, if a cache takes it.
    fn try_cache(&self, payload: &mut Payload<'_>, mut delay: Duration, cx: &mut Context) -> bool {
        let Some(grant) = cx.direct_memory(self.bus, payload.address) else { return false };
        let (memory, offset) = grant.locate(payload.address);
        let address = self.wiring.platform.memories[usize::from(memory.0)].span.base().0 + offset;
        let RoutedCaches { routes, hierarchy } = shared_caches(self.wiring.caches, cx);
        let first = routes.first_level(payload.sideband.task, payload.command == Command::Fetch);
        hierarchy.level_for(first, address).is_some() && cx.direct(&grant, payload, &mut delay)
    }

    /// Carries a transaction out, and queues the steps that it has yet to take.
    fn start(&mut self, payload: &mut Payload<'_>, delay: &mut Duration, cx: &mut Context) {
        let (mut accesses, mut is_cached) = (std::mem::take(&mut self.accesses), false);
        cx.listing(&mut accesses, |cx| {
            is_cached = self.try_cache(payload, *delay, cx);
            if !is_cached {
                self.send(self.bus, payload, delay, cx);
            }
        });
        let caches = shared_caches(self.wiring.caches, cx);
        let mut timer = self.wiring.times.timer(|step| match step {
            CacheStep::Memory { is_own: true, .. } if !is_cached => {}
            step => self.steps.push_back(step),
        });
        accesses.drain(..).for_each(|access| _ = caches.pass(&access, &mut timer));
        self.accesses = accesses;
    }

    /// Reads some bytes of the memory, or writes what it holds already. Returns false if that must
    /// be tried again.
    fn transfer(
        &mut self,
        bytes: Range<u64>,
        writes: bool,
        sideband: Sideband,
        delay: &mut Duration,
        cx: &mut Context,
    ) -> bool {
        let platform = &self.wiring.platform;
        // Only a line with a wrong tag can lie elsewhere.
        let found = platform.memory_at(bytes.start).filter(|it| platform.is_cached(it.0));
        let Some((memory, offset)) = found else { return true };
        let size = (bytes.end - bytes.start).min(platform.memories[memory].span.size() - offset);
        let mut line = std::mem::take(&mut self.line);
        line.resize(size as usize, 0);
        let mut payload = Payload::new(Command::Read, Address(bytes.start), &mut line);
        let mut buses = [self.bus, self.wiring.any_bus].into_iter();
        let bus = buses.find(|&bus| cx.transport_debug(bus, &mut payload) > 0);
        payload.command = if writes { Command::Write } else { Command::Read };
        (payload.sideband, payload.response) = (sideband, Response::Incomplete);
        bus.inspect(|&bus| cx.unreported(|cx| self.send(bus, &mut payload, delay, cx)));
        let is_done = payload.response != Response::Retry;
        self.line = line;
        is_done
    }
}

impl Model for CachePort {
    fn transport(&mut self, payload: &mut Payload<'_>, delay: &mut Duration, cx: &mut Context) {
        match self.waiting.take().filter(|waiting| waiting.is_repeated_by(payload)) {
            Some(WaitingTransaction { data, .. }) => {
                payload.data.copy_from_slice(&data);
                payload.response = Response::Ok;
            }
            None => self.start(payload, delay, cx),
        }
        while let Some(step) = self.steps.front().filter(|_| payload.response == Response::Ok) {
            match step.clone() {
                CacheStep::Wait(time) => *delay += time,
                CacheStep::Memory { bytes, writes, .. } => {
                    if !self.transfer(bytes, writes, payload.sideband, delay, cx) {
                        let (Payload { command, address, .. }, data) =
                            (&*payload, payload.data.to_vec());
                        self.waiting =
                            Some(WaitingTransaction { command: *command, address: *address, data });
                        payload.response = Response::Retry;
                        return;
                    }
                }
            }
            self.steps.pop_front();
        }
    }

    fn transport_debug(&mut self, payload: &mut Payload<'_>, cx: &mut Context) -> usize {
        cx.transport_debug(self.bus, payload)
    }
}
