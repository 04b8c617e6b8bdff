//! A bank of SRAM.

use super::ecc::Ecc;
use super::port::PortArbiter;
use crate::error::Result;
use crate::kernel::{Context, Dmi, Model, Payload, Response, Simulation, WordTiming};
use crate::spec::platform::Memory;
use crate::trace::MemoryId;
use crate::units::{Address, Duration};

/// A target that serves one memory from local address 0. Each word touched holds a port for the
/// latency, and a transaction waits while every port is held.
#[derive(Clone)]
pub struct Sram {
    memory: MemoryId,
    word_bytes: u32,
    latency: Duration,
    port: PortArbiter,
    more_ports: Vec<PortArbiter>,
}

impl Sram {
    /// A single-ported bank with words of `word_bytes`.
    pub fn new(memory: MemoryId, word_bytes: u32, latency: Duration) -> Self {
        Self { memory, word_bytes, latency, port: PortArbiter::default(), more_ports: Vec::new() }
    }

    /// A platform's memory with its protection, whose contents are added to `simulation`.
    pub(crate) fn of(spec: &Memory, simulation: &mut Simulation) -> Result<Self> {
        let memory = match Ecc::of(spec)? {
            Some(ecc) => simulation.add_controlled_memory(spec.size(), ecc),
            None => simulation.add_memory(spec.size()),
        };
        Ok(Self::new(memory, spec.word_bytes, spec.latency).with_ports(spec.ports))
    }

    /// Serves this many transactions at once, and at least one.
    #[must_use]
    pub fn with_ports(self, ports: usize) -> Self {
        Self { more_ports: vec![PortArbiter::default(); ports.saturating_sub(1)], ..self }
    }
}

impl Model for Sram {
    fn transport(&mut self, payload: &mut Payload<'_>, delay: &mut Duration, cx: &mut Context) {
        let (now, offset) = (cx.now(), payload.address.0);
        let arrival = now + *delay;
        let (mut start, mut port) = (self.port.start(arrival, cx), &mut self.port);
        for other in &mut self.more_ports {
            if other.start(arrival, cx) < start {
                (start, port) = (other.start(arrival, cx), other);
            }
        }
        let added = cx.timed_access(self.memory, offset, payload, start - now);
        if payload.response == Response::Ok {
            let timing = WordTiming::new(self.word_bytes, self.latency);
            let end = start + added + timing.of(offset, payload.data.len());
            port.hold(arrival, end);
            *delay = end - now;
        }
    }

    fn transport_debug(&mut self, payload: &mut Payload<'_>, cx: &mut Context) -> usize {
        cx.access_debug(self.memory, payload.address.0, payload)
    }

    fn direct_memory(&mut self, _: Address, cx: &mut Context) -> Option<Dmi> {
        Some(cx.grant_direct(self.memory, self.word_bytes, self.latency))
    }
}
