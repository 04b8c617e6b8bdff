//! The core as a model on the kernel, where it shares buses and memories with other initiators. It
//! runs one instruction at a time, and sends every fetch, load and store over its bus. Each register
//! that an instruction reads comes from the register file's memory, so an upset there is seen too.

use std::sync::Arc;

use super::{AddressSpace, CoreAccess, Machine, MachineConfig, Observer, RegisterFile};
use crate::error::Result;
use crate::kernel::{Command, Context, Event, Model, ModelId, Payload, Response, Sideband, Wait};
use crate::trace::{AccessKind, MemoryId};
use crate::units::{Address, Clock, Duration, Time};

#[derive(Clone)]
pub(crate) struct CoreModel {
    pub(crate) machine: Machine,
    bus: ModelId,
    wake: Event,
}

/// Takes an interrupt to a core.
#[derive(Clone)]
pub(crate) struct InterruptLatch {
    pub(crate) core: ModelId,
    pub(crate) raised: Event,
    /// False until it has been resumed at reset.
    pub(crate) armed: bool,
}

struct CoreSocket<'a> {
    cx: &'a mut Context,
    bus: ModelId,
    clock: Clock,
    priority: u8,
    register_bits: &'a RegisterFile,
}

impl CoreSocket<'_> {
    fn delay(&self, cycle: u64) -> Duration {
        (Time::ZERO + self.clock.cycles(cycle)) - self.cx.now()
    }

    fn payload<'a>(&self, address: u32, data: &'a mut [u8], touch: CoreAccess) -> Payload<'a> {
        let command = match touch.kind {
            AccessKind::Read => Command::Read,
            AccessKind::Fetch => Command::Fetch,
            _ => Command::Write,
        };
        let sideband = Sideband { task: touch.task, job: 0, priority: self.priority };
        Payload { sideband, ..Payload::new(command, Address(address.into()), data) }
    }
}

impl Observer for CoreSocket<'_> {
    #[inline(always)]
    fn watches(&self) -> bool {
        true
    }

    fn touch_register(&mut self, touch: CoreAccess, value: &mut u32) {
        let (mut data, delay) = (value.to_le_bytes(), self.delay(touch.cycle));
        let mut payload = self.payload(0, &mut data[..touch.size as usize], touch);
        self.cx.access(MemoryId(touch.memory), touch.offset.into(), &mut payload, delay);
        *value = u32::from_le_bytes(data) & self.register_bits[touch.offset as usize / 4];
    }

    fn transfer(
        &mut self,
        address: u32,
        data: &mut [u8],
        touch: Option<CoreAccess>,
    ) -> Option<u64> {
        let Some(touch) = touch else {
            let mut payload = Payload::new(Command::Read, Address(address.into()), data);
            return (self.cx.transport_debug(self.bus, &mut payload) > 0).then_some(0);
        };
        let (start, mut payload) = (self.delay(touch.cycle), self.payload(address, data, touch));
        let mut delay = start;
        while matches!(payload.response, Response::Incomplete | Response::Retry) {
            self.cx.transport(self.bus, &mut payload, &mut delay);
        }
        (payload.response == Response::Ok).then(|| self.clock.cycles_in(delay - start))
    }
}

impl CoreModel {
    pub(crate) fn new(board: Arc<MachineConfig>, bus: ModelId, wake: Event) -> Self {
        Self { machine: Machine::new(board, AddressSpace::default()), bus, wake }
    }
}

impl Model for CoreModel {
    fn resume(&mut self, cx: &mut Context) -> Result<Wait> {
        let (machine, now) = (&mut self.machine, cx.now());
        let (clock, priority) = (machine.board.core.clock, machine.board.core.priority);
        let register_bits = &machine.board.clone().register_bits;
        let mut socket = CoreSocket { cx, bus: self.bus, clock, priority, register_bits };
        if machine.hart.asleep_until.is_some() {
            machine.hart.cycle = machine.hart.cycle.max(clock.cycles_in(now - Time::ZERO));
        }
        while machine.stop.is_none() {
            let delay = socket.delay(machine.hart.cycle);
            if socket.cx.needs_sync(delay) {
                return Ok(Wait::For(delay));
            }
            let next_event = machine.attend(&mut socket);
            if machine.hart.asleep_until.is_some() {
                return Ok(Wait::OnOrAfter(self.wake, socket.delay(next_event)));
            }
            machine.run(machine.hart.cycle + 1, &mut socket);
        }
        Ok(Wait::Forever)
    }
}

impl Model for InterruptLatch {
    fn resume(&mut self, cx: &mut Context) -> Result<Wait> {
        if std::mem::replace(&mut self.armed, true)
            && let Some(core) = cx.model::<CoreModel>(self.core)
        {
            core.machine.hart.devices.pulses.set(0, true);
            let wake = core.wake;
            cx.notify(wake, Duration::ZERO);
        }
        Ok(Wait::On(self.raised))
    }
}
