use std::num::NonZeroUsize;

use super::*;
use crate::error::Result;
use crate::trace::{Access, AccessKind, MemoryId};
use crate::units::{Address, Duration, Time};

const fn ns(nanoseconds: u64) -> Duration {
    Duration::from_ns(nanoseconds)
}

/// Serves a memory in 10 ns.
#[derive(Clone)]
struct Target(MemoryId);

impl Model for Target {
    fn transport(&mut self, payload: &mut Payload<'_>, delay: &mut Duration, cx: &mut Context) {
        cx.access(self.0, payload.address.0, payload, *delay);
        *delay += ns(10);
    }
}

fn write_byte(cx: &mut Context, target: ModelId, address: u64, value: u8, delay: &mut Duration) {
    cx.transport(target, &mut Payload::new(Command::Write, Address(address), &mut [value]), delay);
}

/// Writes its own byte each time that it is resumed, and then takes the next of its waits.
#[derive(Clone)]
struct Script {
    target: ModelId,
    byte: u64,
    waits: std::vec::IntoIter<Wait>,
}

impl Model for Script {
    fn resume(&mut self, cx: &mut Context) -> Result<Wait> {
        write_byte(cx, self.target, self.byte, self.waits.len() as u8, &mut ns(0));
        Ok(self.waits.next().unwrap_or(Wait::Forever))
    }
}

/// Writes its own byte four times, running ahead as far as it may.
#[derive(Clone)]
struct Decoupled(ModelId, u64, u32);

impl Model for Decoupled {
    fn resume(&mut self, cx: &mut Context) -> Result<Wait> {
        let mut delay = ns(0);
        while self.2 < 4 {
            write_byte(cx, self.0, self.1, 0, &mut delay);
            self.2 += 1;
            if cx.needs_sync(delay) {
                return Ok(Wait::For(delay));
            }
        }
        Ok(Wait::Forever)
    }
}

struct KernelFixture {
    simulation: Simulation,
    memory: MemoryId,
    target: ModelId,
}

impl KernelFixture {
    fn new(quantum: Duration) -> Self {
        let mut simulation = Simulation::new(quantum);
        let memory = simulation.add_memory(1 << 32);
        Self { target: simulation.add(Target(memory)), simulation, memory }
    }

    fn script(&mut self, byte: u64, waits: Vec<Wait>) {
        self.simulation.add(Script { target: self.target, byte, waits: waits.into_iter() });
    }

    fn accesses(&mut self, until: u64) -> Vec<Access> {
        let mut accesses = Vec::new();
        self.simulation.run_until(Time::ZERO + ns(until), &mut accesses).unwrap();
        accesses
    }

    /// The nanosecond and the offset of each access.
    fn run(&mut self, until: u64) -> Vec<(u64, u64)> {
        let accesses = self.accesses(until).into_iter();
        accesses.map(|access| (access.time.as_ps() / 1000, access.offset)).collect()
    }

    fn debug<const N: usize>(&mut self, command: Command, at: u64, mut data: [u8; N]) -> [u8; N] {
        let mut payload = Payload::new(command, Address(0), &mut data);
        assert_eq!(self.simulation.context().access_debug(self.memory, at, &mut payload), N);
        data
    }
}

#[test]
fn ties_go_in_the_order_in_which_they_were_scheduled() {
    let mut fixture = KernelFixture::new(ns(0));
    fixture.script(0, vec![Wait::For(ns(2)), Wait::For(ns(3))]);
    fixture.script(1, vec![Wait::For(ns(5)), Wait::For(ns(0))]);
    assert_eq!(fixture.run(5), [(0, 0), (0, 1), (2, 0), (5, 1), (5, 0), (5, 1)]);
}

#[test]
fn an_event_or_a_time_out_resumes_a_model_once() {
    let mut fixture = KernelFixture::new(ns(0));
    let event = fixture.simulation.add_event();
    fixture.script(0, vec![Wait::OnOrAfter(event, ns(50)), Wait::On(event)]);
    fixture.script(1, vec![Wait::OnOrAfter(event, ns(5)), Wait::For(ns(60))]);
    fixture.simulation.context().notify(event, ns(20));
    fixture.simulation.context().notify(event, ns(70));
    assert_eq!(fixture.run(100), [(0, 0), (0, 1), (5, 1), (20, 0), (65, 1), (70, 0)]);
}

#[test]
fn under_a_quantum_accesses_keep_their_order_and_time_never_steps_back() {
    let run = |quantum| {
        let mut fixture = KernelFixture::new(ns(quantum));
        (0..2).for_each(|byte| _ = fixture.simulation.add(Decoupled(fixture.target, byte, 0)));
        fixture.run(100)
    };
    assert_eq!(run(0), [(0, 0), (0, 1), (10, 0), (10, 1), (20, 0), (20, 1), (30, 0), (30, 1)]);
    assert_eq!(run(15), [(0, 0), (10, 0), (10, 1), (10, 1), (20, 0), (30, 0), (30, 1), (30, 1)]);
}

#[test]
fn only_enabled_bytes_move_and_are_reported() {
    let mut fixture = KernelFixture::new(ns(0));
    let mut data = [1, 2, 3, 4, 5, 6];
    let mut payload = Payload::new(Command::Write, Address(4094), &mut data);
    payload.byte_enable = &[true, false, true];
    fixture.simulation.context().transport(fixture.target, &mut payload, &mut ns(0));
    let runs: Vec<_> =
        fixture.accesses(0).iter().map(|access| (access.offset, access.size)).collect();
    assert_eq!(runs, [(4094, 1), (4096, 2), (4099, 1)]);
    assert_eq!(fixture.debug(Command::Read, 4094, [9; 6]), [1, 0, 3, 4, 0, 6]);
}

#[test]
fn a_stream_returns_to_its_first_address() {
    let mut fixture = KernelFixture::new(ns(0));
    let mut data = [1, 2, 3, 4, 5];
    let mut payload = Payload::new(Command::Write, Address(8), &mut data);
    payload.streaming_width = NonZeroUsize::new(2);
    fixture.simulation.context().transport(fixture.target, &mut payload, &mut ns(0));
    assert_eq!(fixture.run(0), [(0, 8); 3]);
    assert_eq!(fixture.debug(Command::Read, 8, [9; 3]), [5, 4, 0]);
}

#[test]
fn an_access_past_the_end_is_an_address_error_and_does_nothing() {
    let mut fixture = KernelFixture::new(ns(0));
    let mut data = [0; 4];
    let mut payload = Payload::new(Command::Read, Address((1 << 32) - 2), &mut data);
    fixture.simulation.context().transport(fixture.target, &mut payload, &mut ns(0));
    assert_eq!(payload.response, Response::AddressError);
    assert_eq!(fixture.run(0), []);
}

#[test]
fn a_loaders_write_is_reported_and_a_debuggers_read_is_not() {
    let mut fixture = KernelFixture::new(ns(0));
    fixture.debug(Command::Write, 0, [7]);
    assert_eq!(fixture.debug(Command::Read, 0, [0]), [7]);
    let kinds = Vec::from_iter(fixture.accesses(0).iter().map(|access| access.kind));
    assert_eq!(kinds, [AccessKind::Load]);
}

#[test]
fn direct_access_is_reported_until_it_is_withdrawn() {
    let mut fixture = KernelFixture::new(ns(0));
    let cx = fixture.simulation.context();
    let window = crate::units::AddressRange::new(Address(0x100), 16).unwrap();
    let dmi = cx.grant_direct(fixture.memory, 4, ns(3)).through(window, Address(0x40)).unwrap();
    let mut delay = ns(0);
    let mut read = |cx: &mut Context, address| {
        cx.direct(&dmi, &mut Payload::new(Command::Read, Address(address), &mut [0; 4]), &mut delay)
    };
    assert!(read(cx, 0x102) && !read(cx, 0x10e));
    cx.invalidate_direct(fixture.memory);
    assert!(!read(cx, 0x102));
    assert_eq!((delay, fixture.run(0)), (ns(6), vec![(0, 0x42)]));
}

#[test]
fn a_snapshot_takes_back_the_time_the_models_and_the_memory() {
    let mut fixture = KernelFixture::new(ns(0));
    fixture.script(0, vec![Wait::For(ns(10)); 3]);
    fixture.run(15);
    let snapshot = fixture.simulation.snapshot();
    for _ in 0..2 {
        assert_eq!(fixture.debug(Command::Read, 0, [9]), [2]);
        assert_eq!(fixture.run(100), [(20, 0), (30, 0)]);
        assert_eq!(fixture.debug(Command::Read, 0, [9]), [0]);
        fixture.simulation.restore(&snapshot);
    }
}
