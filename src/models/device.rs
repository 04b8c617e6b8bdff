//! A C++ model as a target and an initiator.
//!
//! The model never runs ahead. It queues its transactions, and is called again as each one ends, so
//! it meets the same arbitration as a processor.

mod call;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use self::call::DeviceCall;
use crate::bridge::ip::{Instance, Message, ModelSpec, Op};
use crate::error::{Error, Result};
use crate::kernel::{
    Command, Context, Event, Model, ModelId, Payload, Response, Sideband, Wait, WordTiming,
};
use crate::trace::MemoryId;
use crate::units::{Address, Duration, Time};

/// Calls at one instant, after which time is taken to stand still for ever.
const MOST_AT_ONCE: u32 = 1 << 20;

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

/// What a model has set in motion.
#[derive(Clone, Default)]
struct PendingWork {
    /// Calls to make, each with its input, by time and then in the order planned.
    calls: BTreeMap<(Time, u64), (Message, Vec<u8>)>,
    planned: u64,
    transfers: VecDeque<DeviceTransfer>,
}

impl PendingWork {
    fn add(&mut self, time: Time, call: Message, input: Vec<u8>) {
        self.planned += 1;
        self.calls.insert((time, self.planned), (call, input));
    }
}

#[derive(Clone)]
pub(crate) struct DeviceModel {
    instance: Instance,
    pub(crate) wiring: DeviceWiring,
    plans: PendingWork,
    /// When its last transaction ends, or may be tried again.
    port_free: Time,
    /// The end of the mode's period. What starts then waits for the next, as a task's job does.
    period_end: Time,
    /// The time of the model's last call, and how many it has had at that time.
    clock: (Time, u32),
}

impl DeviceModel {
    pub(crate) fn new(recipe: &Arc<ModelSpec>, wiring: DeviceWiring) -> Self {
        let (instance, mut plans) = (Instance::new(recipe), PendingWork::default());
        plans.add(Time::ZERO, Message::new(Op::Resume), Vec::new());
        Self {
            instance,
            wiring,
            plans,
            port_free: Time::ZERO,
            period_end: Time::ZERO,
            clock: (Time::ZERO, 0),
        }
    }

    pub(crate) fn at(id: ModelId, cx: &mut Context) -> &mut Self {
        cx.model(id).expect("a device is in its place unless it is running")
    }

    /// Lets it run until `end`, and returns the event that makes it go on.
    pub(crate) fn start_period(&mut self, end: Time) -> Event {
        self.period_end = end;
        self.wiring.wake
    }

    /// Takes note of an interrupt, and returns the event that makes it act on that.
    pub(super) fn interrupt(&mut self, listener: u32, now: Time) -> Event {
        let call = Message { index: listener, ..Message::new(Op::Interrupted) };
        self.plans.add(now, call, Vec::new());
        self.wiring.wake
    }

    fn sideband(&self, time: Time) -> Sideband {
        Sideband { job: (time.as_ps() / self.wiring.period.as_ps()) as u32, ..self.wiring.sideband }
    }

    /// Calls the model at `time`, or at that of its last call if a decoupled initiator was ahead.
    /// Returns its answer, and when its private memories have done.
    fn call(
        &mut self,
        (time, message): (Time, Message),
        bytes: (&[u8], &mut [u8]),
        cx: &mut Context,
    ) -> Result<(Message, Time)> {
        self.clock = if time > self.clock.0 { (time, 0) } else { (self.clock.0, self.clock.1 + 1) };
        let (time, calls) = self.clock;
        if calls > MOST_AT_ONCE {
            let error = Error::new(format!("it keeps time from passing at {time}"));
            return Err(self.instance.fault(error.fix("let it wait between two things it does")));
        }
        let (sideband, Self { instance, wiring, plans, .. }) = (self.sideband(time), self);
        let mut call = DeviceCall { wiring, plans, cx, sideband, time, reached: time };
        let message = Message { time: time.as_ps(), ..message };
        let answer = instance.call(message, bytes, |recipe, request, input, room| {
            call.answer(recipe, request, input, room)
        })?;
        Ok((answer, call.reached))
    }

    fn catch_up(&mut self, until: Time, cx: &mut Context) -> Result<()> {
        while let Some(due) = self.plans.calls.first_entry().filter(|due| due.key().0 <= until) {
            let ((time, _), (message, input)) = due.remove_entry();
            self.call((time, message), (&input, &mut []), cx)?;
        }
        Ok(())
    }

    fn next_transfer(&self) -> Option<Time> {
        self.plans.transfers.front().map(|transfer| transfer.earliest.max(self.port_free))
    }

    fn send(&mut self, cx: &mut Context) -> Result<()> {
        let (Some(mut transfer), Some(bus)) = (self.plans.transfers.pop_front(), self.wiring.bus)
        else {
            return Ok(());
        };
        let (command, address, mut delay) = (transfer.command, transfer.address, Duration::ZERO);
        let mut payload = Payload::new(command, address, &mut transfer.data);
        payload.sideband = self.sideband(cx.now());
        cx.transport(bus, &mut payload, &mut delay);
        self.port_free = cx.now() + delay;
        match payload.response {
            Response::Ok => {
                let read = if command == Command::Read { transfer.data } else { Vec::new() };
                self.plans.add(self.port_free, Message::new(Op::Completed), read);
            }
            Response::Retry => self.plans.transfers.push_front(transfer),
            _ => {
                let size = transfer.data.len();
                let cause = format!("no memory that it reaches has the {size} bytes at {address}");
                let fix = "check its `buses`, and the addresses that it is given";
                return Err(self.instance.fault(Error::new(cause).fix(fix)));
            }
        }
        Ok(())
    }

    /// Records the registers as a memory that the device reads right after each write, and writes
    /// right before each read. Wrong data then spreads through it as through any task.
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
        let (op, command, bytes): (_, _, (&[u8], &mut [u8])) = match writes {
            true => (Op::ServeWrite, Command::Read, (payload.data, &mut [])),
            false => (Op::ServeRead, Command::Write, (&[], payload.data)),
        };
        let message = Message { value: offset, ..Message::new(op) };
        let (answer, reached) = self.call((arrival, message), bytes, cx)?;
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
        let call = self.plans.calls.first_key_value().map(|(&(time, _), _)| time);
        Ok(match call.into_iter().chain(self.next_transfer()).min() {
            Some(next) => Wait::OnOrAfter(self.wiring.wake, next - now),
            None => Wait::On(self.wiring.wake),
        })
    }

    fn transport(&mut self, payload: &mut Payload<'_>, delay: &mut Duration, cx: &mut Context) {
        match self.wiring.registers {
            None => payload.response = Response::AddressError,
            _ if !payload.byte_enable.is_empty() => payload.response = Response::ByteEnableError,
            _ if payload.streaming_width.is_some() || payload.data.is_empty() => {
                payload.response = Response::BurstError;
            }
            Some(registers) => {
                if let Err(error) = self.serve(registers, payload, delay, cx) {
                    payload.response = Response::GenericError;
                    cx.fail(error);
                }
            }
        }
    }
}
