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
    timing: WordTiming,
    port: PortArbiter,
    more_ports: Vec<PortArbiter>,
}

impl Sram {
    /// A single-ported bank with words of `word_bytes`.
    pub fn new(memory: MemoryId, word_bytes: u32, latency: Duration) -> Self {
        let timing = WordTiming::new(word_bytes, latency);
        Self { memory, timing, port: PortArbiter::default(), more_ports: Vec::new() }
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

    /// The same as [`serve`](Self::serve) for `N` bytes. An access within one word of a
    /// single-ported bank takes less than half the instructions.
    #[inline(always)]
    fn serve_word<const N: usize>(
        &mut self,
        payload: &mut Payload<'_>,
        delay: &mut Duration,
        cx: &mut Context,
    ) {
        let arrival = cx.now() + *delay;
        let is_simple = self.more_ports.is_empty()
            && self.timing.is_one_word(payload.address.0, N)
            && !self.port.delays(arrival, cx);
        if !is_simple || cx.try_access_word::<N>(self.memory, payload, arrival).is_none() {
            return self.serve(payload, delay, cx);
        }
        self.port.hold(arrival, arrival + self.timing.latency);
        *delay += self.timing.latency;
    }

    /// Serves a payload that is not of 4 bytes, the usual size.
    #[inline(never)]
    fn serve_other(&mut self, payload: &mut Payload<'_>, delay: &mut Duration, cx: &mut Context) {
        match payload.data.len() {
            8 => self.serve_word::<8>(payload, delay, cx),
            2 => self.serve_word::<2>(payload, delay, cx),
            1 => self.serve_word::<1>(payload, delay, cx),
            _ => self.serve(payload, delay, cx),
        }
    }

    #[inline(never)]
    fn serve(&mut self, payload: &mut Payload<'_>, delay: &mut Duration, cx: &mut Context) {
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
            let end = start + added + self.timing.of(offset, payload.data.len());
            port.hold(arrival, end);
            *delay = end - now;
        }
    }
}

impl Model for Sram {
    fn transport(&mut self, payload: &mut Payload<'_>, delay: &mut Duration, cx: &mut Context) {
        match payload.data.len() {
            4 => self.serve_word::<4>(payload, delay, cx),
            _ => self.serve_other(payload, delay, cx),
        }
    }

    fn transport_debug(&mut self, payload: &mut Payload<'_>, cx: &mut Context) -> usize {
        cx.access_debug(self.memory, payload.address.0, payload)
    }

    fn direct_memory(&mut self, _: Address, cx: &mut Context) -> Option<Dmi> {
        Some(cx.grant_direct(self.memory, self.timing.bytes as u32, self.timing.latency))
    }
}
