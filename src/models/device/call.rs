//! Answers what a device's model asks for during one call: accesses to its private memories,
//! transactions on its bus, wake-ups and interrupts.

use super::{DeviceTransfer, DeviceWiring, PendingWork};
use crate::bridge::ip::{Message, ModelSpec, Op};
use crate::error::{Error, Result};
use crate::kernel::{Command, Context, Payload, Sideband};
use crate::trace::MemoryId;
use crate::units::{Address, Duration, Time};

/// The largest transaction, in bytes.
const MAX_BYTES: usize = 1 << 24;

pub(super) struct DeviceCall<'a> {
    pub(super) spec: &'a ModelSpec,
    pub(super) wiring: &'a DeviceWiring,
    pub(super) pending: &'a mut PendingWork,
    pub(super) cx: &'a mut Context,
    pub(super) sideband: Sideband,
    pub(super) time: Time,
    /// The call's time, plus what the model's private memories have taken since.
    pub(super) reached: Time,
}

impl DeviceCall<'_> {
    pub(super) fn reply(&mut self, request: &Message, input: &[u8], room: &mut [u8]) -> Result<()> {
        let time = self.reached + Duration::from_ps(request.time);
        match request.op {
            Op::Load => self.access(request, Command::Read, room)?,
            Op::Store => self.access(request, Command::Write, &mut input.to_vec())?,
            Op::Read | Op::Write => {
                self.pending.transfers.push_back(transfer(request, input, time)?)
            }
            Op::Wake => self.pending.add(time, Message::new(Op::Resume), Vec::new()),
            Op::Raise => {
                let line = self.wiring.interrupts.get(request.index as usize);
                let line = line.ok_or_else(|| Error::new("it raises an undeclared interrupt"))?;
                self.cx.notify(*line, time - self.cx.now());
            }
            _ => return Err(request.misplaced()),
        }
        Ok(())
    }

    /// Accesses a private memory. The access counts at the call's own time, because times never
    /// step back: a later one would delay every other initiator's accesses too.
    fn access(&mut self, request: &Message, command: Command, data: &mut [u8]) -> Result<()> {
        let (offset, size) = (request.value, data.len());
        let memory = self.spec.reach(Op::Memory, request, size as u64)?.target;
        let mut payload = Payload::new(command, Address(offset), data);
        payload.sideband = self.sideband;
        let delay = self.time - self.cx.now();
        let added = self.cx.timed_access(MemoryId(memory as u16), offset, &mut payload, delay);
        self.reached = self.reached + added + self.wiring.timings[memory].of(offset, size);
        Ok(())
    }
}

fn transfer(request: &Message, input: &[u8], earliest: Time) -> Result<DeviceTransfer> {
    let (command, size) = match request.op {
        Op::Read => (Command::Read, request.index as usize),
        _ => (Command::Write, input.len()),
    };
    if !(1..=MAX_BYTES).contains(&size) {
        let error = Error::new(format!("it asks for a transaction of {size} bytes"));
        return Err(error.fix("move from 1 byte to 16 MiB at once"));
    }
    let data = if command == Command::Read { vec![0; size] } else { input.to_vec() };
    Ok(DeviceTransfer { earliest, command, address: Address(request.value), data })
}
