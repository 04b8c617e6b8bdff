//! A bus: address decoding, arbitration and transfer time.

use std::cmp::Reverse;

use super::port::PortArbiter;
use crate::error::{Error, Result};
use crate::kernel::{Context, Dmi, Model, ModelId, Payload, Response, WordTiming};
use crate::units::{Address, AddressRange, Duration, Time};

/// Who gets a bus next when several initiators wait for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Arbitration {
    /// A crossbar: nobody waits for the bus.
    None,
    /// In order of arrival.
    Fifo,
    /// The highest [`priority`](crate::kernel::Sideband::priority). Others get
    /// [`Response::Retry`].
    Priority,
    /// The next initiator after the last one served. Others get [`Response::Retry`].
    RoundRobin,
}

#[derive(Clone, Copy)]
struct BusRoute {
    window: AddressRange,
    target: ModelId,
    /// The target's address for the start of the window.
    local: Address,
}

#[derive(Clone, Copy)]
struct BusRequest {
    initiator: ModelId,
    priority: u8,
    /// When it last stood back from a free bus.
    yielded: Option<Time>,
}

/// An interconnect. Unless it is a crossbar, a transaction holds it until its target has answered.
#[derive(Clone)]
pub struct Bus {
    /// In order of address.
    routes: Vec<BusRoute>,
    arbitration: Arbitration,
    latency: Duration,
    beats: WordTiming,
    port: PortArbiter,
    /// In order of arrival.
    requests: Vec<BusRequest>,
    last_served: Option<ModelId>,
}

impl Bus {
    /// A bus that takes no time and has no targets.
    pub fn new(arbitration: Arbitration) -> Self {
        Self {
            routes: Vec::new(),
            arbitration,
            latency: Duration::ZERO,
            beats: WordTiming::new(1 << 31, Duration::ZERO),
            port: PortArbiter::default(),
            requests: Vec::new(),
            last_served: None,
        }
    }

    /// Delays each transaction on its way to the target.
    #[must_use]
    pub fn with_latency(self, latency: Duration) -> Self {
        Self { latency, ..self }
    }

    /// Moves at most `bytes` in each `beat`.
    #[must_use]
    pub fn with_width(self, bytes: u32, beat: Duration) -> Self {
        Self { beats: WordTiming::new(bytes, beat), ..self }
    }

    /// Sends `window` to `target`, which sees it as addresses from `local` on. Fails if the window
    /// overlaps another.
    pub fn map(&mut self, window: AddressRange, target: ModelId, local: Address) -> Result<()> {
        if let Some(other) = self.routes.iter().find(|route| route.window.overlaps(window)) {
            return Err(Error::new(format!("{window} overlaps {} on one bus", other.window)));
        }
        let index = self.routes.partition_point(|route| route.window.base() < window.base());
        self.routes.insert(index, BusRoute { window, target, local });
        Ok(())
    }

    /// The route that has all of these bytes, and the target's address for the first.
    #[inline(always)]
    fn decode(&self, address: Address, size: u64) -> Option<(BusRoute, Address)> {
        let index = self.routes.partition_point(|route| route.window.end() <= address);
        let route = *self.routes.get(index)?;
        Some((route, Address(route.local.0.wrapping_add(route.window.offset_of(address, size)?))))
    }

    /// Queues the running initiator, and says whether it may have the bus at `start`.
    ///
    /// Every waiting initiator tries again when the bus is free. One that is outranked yields for
    /// that instant only, so a request that is never repeated blocks nobody.
    fn grant(&mut self, initiator: ModelId, priority: u8, arrival: Time, start: Time) -> bool {
        let own = self.requests.iter().position(|request| request.initiator == initiator);
        let own = own.unwrap_or_else(|| {
            self.requests.push(BusRequest { initiator, priority, yielded: None });
            self.requests.len() - 1
        });
        if start > arrival {
            return false;
        }
        let winner = (self.requests.iter()).min_by_key(|request| match self.arbitration {
            Arbitration::RoundRobin => {
                (Reverse(0), Some(request.initiator) <= self.last_served, Some(request.initiator))
            }
            _ => (Reverse(request.priority), false, None),
        });
        let outranked = winner.is_some_and(|winner| winner.initiator != initiator);
        if outranked && self.requests[own].yielded.replace(start) != Some(start) {
            return false;
        }
        self.requests.remove(own);
        self.last_served = Some(initiator);
        true
    }
}

impl Model for Bus {
    fn transport(&mut self, payload: &mut Payload<'_>, delay: &mut Duration, cx: &mut Context) {
        let (now, address) = (cx.now(), payload.address);
        let Some((route, local)) = self.decode(address, payload.span()) else {
            payload.response = Response::AddressError;
            return;
        };
        let arrival = now + *delay;
        let start = match self.arbitration {
            Arbitration::None => arrival,
            _ => self.port.start(arrival, cx),
        };
        if matches!(self.arbitration, Arbitration::Priority | Arbitration::RoundRobin)
            && !self.grant(cx.initiator(), payload.sideband.priority, arrival, start)
        {
            (*delay, payload.response) = (start - now, Response::Retry);
            return;
        }
        let reached = start + self.latency;
        (*delay, payload.address) = (reached - now, local);
        cx.transport(route.target, payload, delay);
        payload.address = address;
        if payload.response != Response::Retry {
            let end = (now + *delay).max(reached + self.beats.of(address.0, payload.data.len()));
            self.port.hold(arrival, end);
            *delay = end - now;
        }
    }

    fn transport_debug(&mut self, payload: &mut Payload<'_>, cx: &mut Context) -> usize {
        let address = payload.address;
        let Some((route, local)) = self.decode(address, payload.span()) else {
            payload.response = Response::AddressError;
            return 0;
        };
        payload.address = local;
        let moved = cx.transport_debug(route.target, payload);
        payload.address = address;
        moved
    }

    fn direct_memory(&mut self, address: Address, cx: &mut Context) -> Option<Dmi> {
        let (route, local) = self.decode(address, 1)?;
        cx.direct_memory(route.target, local)?.through(route.window, route.local)
    }
}
