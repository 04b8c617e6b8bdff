//! A user's C++ model as a target and an initiator on the kernel.
//!
//! The model never runs ahead. It queues its transactions, and is called again as each one ends, so
//! it meets the same arbitration as a processor.

mod call;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use self::call::DeviceCall;
use super::behaviour::SavedState;
use crate::bridge::ip::{Instance, Message, ModelCall, ModelSpec, Op};
use crate::error::{Error, Result};
use crate::kernel::{
    Command, Context, Event, Model, ModelId, Payload, Response, Sideband, Wait, WordTiming,
};
use crate::trace::MemoryId;
use crate::units::{Address, Duration, Time};

/// After this many calls at one instant, the model is taken to keep time from passing.
const MAX_CALLS_AT_ONCE: u32 = 1 << 20;

/// What a device is wired to.
#[derive(Clone)]
pub(crate) struct DeviceWiring {
    /// Set once the buses exist, since they in turn lead to the device.
    pub(crate) bus: Option<ModelId>,
    pub(crate) registers: Option<MemoryId>,
    /// Of every memory of the platform.
    pub(crate) timings: Arc<[WordTiming]>,
    /// Raises each of its interrupts.
    pub(crate) interrupts: Vec<Event>,
    /// Notified when it has something new to do.
    pub(crate) wake: Event,
    pub(crate) sideband: Sideband,
    /// Its accesses in this time count as one job.
    pub(crate) period: Duration,
}

#[derive(Clone)]
struct DeviceTransfer {
    earliest: Time,
    command: Command,
    address: Address,
    data: Vec<u8>,
}

/// The calls and transactions that a model has asked for, and that have not happened yet.
#[derive(Clone, Default)]
struct PendingWork {
    /// Calls to make, each with its input, by time and then in the order planned.
    calls: BTreeMap<(Time, u64), (Message, Vec<u8>)>,
    added: u64,
    transfers: VecDeque<DeviceTransfer>,
}

impl PendingWork {
    fn add(&mut self, time: Time, call: Message, input: Vec<u8>) {
        self.added += 1;
        self.calls.insert((time, self.added), (call, input));
    }
}

#[derive(Clone)]
pub(crate) struct DeviceModel {
    spec: Arc<ModelSpec>,
    instance: Instance,
    pub(crate) wiring: DeviceWiring,
    pending: PendingWork,
    /// When its last transaction ends, or may be tried again.
    port_free: Time,
    /// The end of the mode's period. What starts then waits for the next, as a task's job does.
    period_end: Time,
    /// The time of the model's last call, and how many calls it has had at that time.
    last_call: Time,
    calls_then: u32,
}

impl DeviceModel {
    pub(crate) fn new(spec: &Arc<ModelSpec>, wiring: DeviceWiring) -> Self {
        let (spec, instance, mut pending) =
            (spec.clone(), Instance::new(spec), PendingWork::default());
        pending.add(Time::ZERO, Message::new(Op::Resume), Vec::new());
        let [port_free, period_end, last_call] = [Time::ZERO; 3];
        Self { spec, instance, wiring, pending, port_free, period_end, last_call, calls_then: 0 }
    }

    pub(crate) fn at(id: ModelId, cx: &mut Context) -> &mut Self {
        cx.model(id).expect("a device is in its place unless it is running")
    }

    pub(crate) fn saved_state(&self) -> SavedState {
        self.instance.saved_state()
    }

    /// Lets it run until `end`, and returns the event that makes it go on.
    pub(crate) fn start_period(&mut self, end: Time) -> Event {
        self.period_end = end;
        self.wiring.wake
    }

    /// Takes note of an interrupt, and returns the event that makes it act on that.
    pub(super) fn interrupt(&mut self, listener: u32, now: Time) -> Event {
        let call = Message { index: listener, ..Message::new(Op::Interrupted) };
        self.pending.add(now, call, Vec::new());
        self.wiring.wake
    }

    fn sideband(&self, time: Time) -> Sideband {
        Sideband { job: (time.as_ps() / self.wiring.period.as_ps()) as u32, ..self.wiring.sideband }
    }

    /// Calls the model at time `at`, or at the time of its last call if a decoupled initiator was
    /// ahead. Returns its answer, and the time at which its private memories have finished.
    fn call(&mut self, at: Time, mut call: ModelCall, cx: &mut Context) -> Result<(Message, Time)> {
        self.calls_then = if at > self.last_call { 0 } else { self.calls_then + 1 };
        self.last_call = self.last_call.max(at);
        let (time, sideband) = (self.last_call, self.sideband(self.last_call));
        if self.calls_then > MAX_CALLS_AT_ONCE {
            let error = Error::new(format!(
                "it keeps time from passing at {time}, past the limit of {MAX_CALLS_AT_ONCE} calls"
            ));
            let fix = "let it wait between two things it does";
            return Err(self.spec.request.blame(error.fix(fix)));
        }
        let Self { spec, instance, wiring, pending, .. } = self;
        let mut host = DeviceCall { spec, wiring, pending, cx, sideband, time, reached: time };
        call.message.time = time.as_ps();
        let answer =
            instance.call(call, &mut |request, input, room| host.reply(request, input, room));
        Ok((answer.map_err(|error| spec.request.blame(error))?, host.reached))
    }

    /// Makes every pending call that is due by `until`.
    fn catch_up(&mut self, until: Time, cx: &mut Context) -> Result<()> {
        while let Some(due) = self.pending.calls.first_entry().filter(|due| due.key().0 <= until) {
            let ((time, _), (message, input)) = due.remove_entry();
            self.call(time, ModelCall { message, input: &input, output: &mut [] }, cx)?;
        }
        Ok(())
    }

    fn next_transfer(&self) -> Option<Time> {
        self.pending.transfers.front().map(|transfer| transfer.earliest.max(self.port_free))
    }

    fn send(&mut self, cx: &mut Context) -> Result<()> {
        let Some(mut transfer) = self.pending.transfers.pop_front() else { return Ok(()) };
        let Some(bus) = self.wiring.bus else { return Ok(()) };
        let (command, address, mut delay) = (transfer.command, transfer.address, Duration::ZERO);
        let mut payload = Payload::new(command, address, &mut transfer.data);
        payload.sideband = self.sideband(cx.now());
        cx.transport(bus, &mut payload, &mut delay);
        self.port_free = cx.now() + delay;
        match payload.response {
            Response::Ok => {
                let read = if command == Command::Read { transfer.data } else { Vec::new() };
                self.pending.add(self.port_free, Message::new(Op::Completed), read);
            }
            Response::Retry => self.pending.transfers.push_front(transfer),
            _ => {
                let size = transfer.data.len();
                let cause = format!("no memory that it reaches has the {size} bytes at {address}");
                let fix = "check its `buses`, and the addresses that it is given";
                return Err(self.spec.request.blame(Error::new(cause).fix(fix)));
            }
        }
        Ok(())
    }

    /// Serves an access to the device's registers. They are recorded as a memory that the device
    /// reads right after each write, and writes right before each read. Wrong data then spreads
    /// through the device as it does through a task.
    fn serve(
        &mut self,
        registers: MemoryId,
        payload: &mut Payload<'_>,
        delay: &mut Duration,
        cx: &mut Context,
    ) -> Result<()> {
        let (arrival, offset) = (cx.now() + *delay, payload.address.0);
        self.catch_up(arrival, cx)?;
        let (writes, sideband) = (payload.command == Command::Write, self.sideband(arrival));
        let command = if writes { Command::Read } else { Command::Write };
        let mut call = match writes {
            true => ModelCall::new(Op::ServeWrite, payload.data),
            false => ModelCall { output: payload.data, ..ModelCall::new(Op::ServeRead, &[]) },
        };
        call.message.value = offset;
        let (answer, reached) = self.call(arrival, call, cx)?;
        if writes {
            cx.access(registers, offset, payload, *delay);
        }
        let mut own = Payload::new(command, payload.address, payload.data);
        own.sideband = sideband;
        cx.access(registers, offset, &mut own, *delay);
        if !writes {
            cx.access(registers, offset, payload, *delay);
        }
        *delay = reached + Duration::from_ps(answer.time) - cx.now();
        cx.notify(self.wiring.wake, Duration::ZERO);
        Ok(())
    }
}

impl Model for DeviceModel {
    fn resume(&mut self, cx: &mut Context) -> Result<Wait> {
        let now = cx.now();
        if now >= self.period_end {
            return Ok(Wait::On(self.wiring.wake));
        }
        self.catch_up(now, cx)?;
        if self.next_transfer().is_some_and(|time| time <= now) {
            self.send(cx)?;
        }
        let call = self.pending.calls.first_key_value().map(|(&(time, _), _)| time);
        Ok(match call.into_iter().chain(self.next_transfer()).min() {
            Some(next) => Wait::OnOrAfter(self.wiring.wake, next - now),
            None => Wait::On(self.wiring.wake),
        })
    }

    fn transport(&mut self, payload: &mut Payload<'_>, delay: &mut Duration, cx: &mut Context) {
        let is_bad_burst = payload.streaming_width.is_some() || payload.data.is_empty();
        match self.wiring.registers {
            None => payload.response = Response::AddressError,
            _ if !payload.byte_enable.is_empty() => payload.response = Response::ByteEnableError,
            _ if is_bad_burst => payload.response = Response::BurstError,
            Some(registers) => {
                if let Err(error) = self.serve(registers, payload, delay, cx) {
                    payload.response = Response::GenericError;
                    cx.fail(error);
                }
            }
        }
    }
}
