//! A running simulation of one mode.
//!
//! The kernel runs the models. This file does what lies outside them: it releases jobs at their
//! periods, checks their deadlines, and reads the outputs as the outside world would.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use super::effort::Effort;
use crate::cpu::{CoreModel, Machine};
use crate::error::{Error, Result};
use crate::exposure::{FirmwareRun, SimulatedTiming};
use crate::kernel::{Command, Context, Event, ModelId, Payload, Simulation, Tap};
use crate::models::behaviour::SavedState;
use crate::models::device::DeviceModel;
use crate::models::job::PortBinding;
use crate::models::processor::ProcessorModel;
use crate::models::scheduler::{ScheduleHistory, Scheduler};
use crate::source::System;
use crate::source::firmware::FirmwareProgram;
use crate::spec::workload::{Output, Schedule, name_at};
use crate::trace::{BATCH, MemoryId, Sink, TaskId};
use crate::units::{Address, AddressRange, Duration, Time};

/// The outside world reads an output in parts of this many bytes.
const POLL_BYTES: usize = 1 << 16;

/// The whole state of a simulated system, so that a clone is a snapshot.
#[derive(Clone)]
pub(super) struct Soc<'a> {
    pub(super) system: &'a System,
    pub(super) schedule: &'a Schedule,
    pub(super) period: Duration,
    pub(super) program: Option<Arc<FirmwareProgram<'a>>>,
    /// The model that holds the state of the caches, if the platform has any.
    pub(super) caches: Option<ModelId>,
    /// Follows a run that may be long, with the trials that are made on its copies.
    pub(super) effort: Option<Arc<Effort>>,
    simulation: Simulation,
    scheduler: ModelId,
    /// Tells the processors that the scheduler has released a job.
    changed: Event,
    devices: Vec<ModelId>,
    /// Each object that is read at the end of a period, with its size.
    outputs: Vec<(PortBinding, u64)>,
    /// Jobs are released when the run goes on, so that an instant ends a window before it starts
    /// the next.
    next_release: Time,
    next_poll: Time,
    now: Time,
}

impl<'a> Soc<'a> {
    pub(super) fn new(
        system: &'a System,
        schedule: &'a Schedule,
        simulation: Simulation,
        scheduler: ModelId,
        changed: Event,
        devices: Vec<ModelId>,
        period: Duration,
    ) -> Self {
        let objects = system.workload.objects.values().zip(system.fill_periods(schedule));
        let outputs = objects.filter(|(object, _)| object.output == Output::AtEnd).map(
            |(object, filled_every)| (PortBinding::new(object, filled_every, false), object.size()),
        );
        Self {
            system,
            schedule,
            period,
            program: None,
            caches: None,
            effort: None,
            simulation,
            scheduler,
            changed,
            devices,
            outputs: outputs.collect(),
            next_release: Time::ZERO,
            next_poll: Time::ZERO + period,
            now: Time::ZERO,
        }
    }

    pub(super) fn now(&self) -> Time {
        self.now
    }

    /// The longest period of any task, or of the mode.
    pub(super) fn longest_period(&self) -> Duration {
        self.schedule.slots.iter().map(|slot| slot.period).fold(self.period, Duration::max)
    }

    /// Saves the state, sharing the memory pages; assign it back to restore it.
    pub(super) fn snapshot(&mut self) -> Self {
        self.simulation.share_pages();
        self.clone()
    }

    /// What each task and device keeps outside the memories.
    pub(super) fn saved_states(&self) -> Vec<SavedState> {
        let tasks = self.simulation.models().flat_map(ProcessorModel::saved_states);
        tasks.chain(self.simulation.models().map(DeviceModel::saved_state)).collect()
    }

    /// Whether users' models are known to be in these states.
    pub(super) fn has_states(&self, states: &[SavedState]) -> bool {
        self.saved_states().iter().zip(states).all(|(own, other)| own.matches(other))
    }

    fn scheduler(&mut self) -> &mut Scheduler {
        Scheduler::at(self.scheduler, self.simulation.context())
    }

    /// By slot, the number of its next job; `None` while some job is under way.
    pub(super) fn next_jobs(&mut self) -> Option<Vec<u64>> {
        self.scheduler().next_jobs()
    }

    /// Runs up to `until`: what ends then is done, and what starts then is not.
    pub(super) fn advance(&mut self, until: Time, sink: &mut dyn Sink) -> Result<()> {
        let (effort, mut steps) = (self.effort.clone(), 0);
        // A stretch with no access counts as one, so that its jobs are seen too.
        let mut watch = |accesses: usize| {
            steps += accesses as u64 + 1;
            match &effort {
                Some(effort) if steps >= BATCH as u64 => {
                    effort.meter.add(std::mem::take(&mut steps))
                }
                _ => Ok(()),
            }
        };
        while self.now < until {
            let now = self.now;
            if now == self.next_release {
                self.next_release = self.scheduler().release(now);
                self.simulation.context().notify(self.changed, Duration::ZERO);
            }
            if now + self.period == self.next_poll {
                self.start_devices();
            }
            self.now = until.min(self.next_release).min(self.next_poll);
            self.simulation.run_watched(self.now, sink, &mut watch)?;
            self.check_deadlines()?;
            self.check_core()?;
            if self.now == self.next_poll {
                self.poll_outputs();
                self.next_poll = self.now + self.period;
            }
        }
        self.simulation.report(sink);
        effort.map_or(Ok(()), |effort| effort.meter.add(steps))
    }

    /// The core that runs its firmware, if it has any.
    pub(super) fn machine(&self) -> Option<&Machine> {
        self.simulation.models().map(|core: &CoreModel| &core.machine).next()
    }

    fn check_core(&self) -> Result<()> {
        self.program
            .iter()
            .zip(self.machine())
            .try_for_each(|(program, core)| program.check_stop(core))
    }

    /// What its firmware has done, if it has any.
    pub(super) fn execution(&self) -> Option<FirmwareRun> {
        Some(self.program.as_ref()?.execution(self.machine()?))
    }

    fn start_devices(&mut self) {
        let cx = self.simulation.context();
        for &device in &self.devices {
            let wake = DeviceModel::at(device, cx).start_period(self.next_poll);
            cx.notify(wake, Duration::ZERO);
        }
    }

    /// Ends a run that does not repeat: the outside world reads, unless it just has.
    pub(super) fn finish(&mut self, sink: &mut dyn Sink) {
        if self.next_poll - self.now < self.period {
            self.poll_outputs();
            self.simulation.report(sink);
        }
    }

    fn check_deadlines(&mut self) -> Result<()> {
        let now = self.now;
        let Some((late, awaited)) = self.scheduler().overrun(now) else { return Ok(()) };
        let interrupt = self.scheduler().awaited_interrupt(late).filter(|_| awaited.is_none());
        let interrupt = interrupt.map(|line| name_at(&self.system.platform.interrupts, line));
        let (workload, slots) = (&self.system.workload, &self.schedule.slots);
        let name = |slot: usize| workload.task_name(slots[slot].task);
        let why = awaited
            .map(name)
            .or(interrupt)
            .map_or_else(|| "is not done".to_owned(), |other| format!("still waits for `{other}`"));
        let (task, deadline) = (name(late), slots[late].deadline);
        let limit = if deadline < slots[late].period { "deadline" } else { "period" };
        let cause = format!("task `{task}` overruns its {limit} of {deadline}: at {now} it {why}");
        let error = Error::overrun(slots[late].task, cause);
        Err(workload.document.root().key("tasks").key(task).blame(error).fix(match awaited {
            Some(_) => "list that input in the task's `previous`, or give it `buffers = 2`",
            None if interrupt.is_some() => "each period needs an interrupt; lengthen the period",
            None => "lengthen the period, lighten its processor, or let it preempt by `priority`",
        }))
    }

    /// The parts of `size` bytes from `address`: a memory, an offset in it, and a range of the
    /// bytes.
    fn parts(
        &self,
        address: Address,
        size: usize,
    ) -> impl Iterator<Item = (MemoryId, u64, Range<usize>)> + use<'a> {
        let end = Address(address.0 + size as u64);
        let parts = self.system.platform.map.parts(AddressRange::between(address, end));
        parts.filter(|part| part.bit.is_none()).map(move |part| {
            let first = (part.addresses.base().0 - address.0) as usize;
            (MemoryId(part.memory as u16), part.offset, first..first + part.size() as usize)
        })
    }

    fn poll_outputs(&mut self) {
        let mut scratch = Vec::new();
        for &(binding, size) in &self.outputs {
            let buffer = binding.address(self.now - Time::ZERO);
            for (memory, offset, bytes) in self.parts(buffer, size as usize) {
                for done in (0..bytes.len()).step_by(POLL_BYTES) {
                    scratch.resize(POLL_BYTES.min(bytes.len() - done), 0);
                    let mut payload = Payload::new(Command::Read, buffer, &mut scratch);
                    payload.sideband.task = TaskId::OUTSIDE;
                    let cx = self.simulation.context();
                    cx.access(memory, offset + done as u64, &mut payload, Duration::ZERO);
                }
            }
        }
    }

    fn debug(&mut self, command: Command, address: Address, data: &mut [u8]) {
        for (memory, offset, bytes) in self.parts(address, data.len()) {
            let mut payload = Payload::new(command, address, &mut data[bytes]);
            self.simulation.context().access_debug(memory, offset, &mut payload);
        }
    }

    /// Writes as a loader does.
    pub(super) fn load(&mut self, address: Address, bytes: &[u8]) {
        self.debug(Command::Write, address, &mut bytes.to_vec());
    }

    /// Reads as a debugger does.
    pub(super) fn peek(&mut self, address: Address, size: u64) -> Vec<u8> {
        let mut bytes = vec![0; size as usize];
        self.debug(Command::Read, address, &mut bytes);
        bytes
    }

    pub(super) fn context(&mut self) -> &mut Context {
        self.simulation.context()
    }

    /// Does `work` with a tap on every access, and gives the tap back.
    pub(super) fn tapped<T: Tap, R>(
        &mut self,
        tap: Box<T>,
        work: impl FnOnce(&mut Self) -> R,
    ) -> (Box<T>, R) {
        self.context().tap = Some(tap);
        let result = work(self);
        let tap: Box<dyn Any> = self.context().tap.take().expect("nothing takes the tap away");
        (tap.downcast().expect("nothing replaces the tap"), result)
    }

    /// After a missed deadline, whether the late jobs ever end, given some more periods.
    pub(super) fn catches_up(&mut self) -> bool {
        const GRACE_PERIODS: u64 = 8;
        let (now, longest) = (self.now, self.longest_period());
        let ran = self.simulation.run_until(now + longest * GRACE_PERIODS, &mut ());
        ran.is_ok() && self.scheduler().overrun(now).is_none()
    }

    /// Inverts a cell of the code word that holds `address`; with no code, of that byte.
    #[cfg(test)]
    pub(super) fn flip(&mut self, address: Address, cell: u32) {
        let (memory, offset, _) = self.parts(address, 1).next().expect("an address in a memory");
        crate::models::ecc::flip(self.context(), memory, offset, cell);
    }

    /// What the decoders of a memory have reported so far.
    #[cfg(test)]
    pub(super) fn alarms(&mut self, memory: MemoryId) -> crate::models::ecc::Alarms {
        crate::models::ecc::alarms(self.context(), memory)
    }

    /// The timing since the last call, which was at `start`.
    pub(super) fn take_timing(&mut self, start: Time) -> SimulatedTiming {
        let now = self.now;
        let ScheduleHistory { busy, responses, turns, jobs } = self.scheduler().take_history(now);
        let turns = turns.into_iter().map(|(slot, from, to)| {
            (slot, self.schedule.slots[slot].processor, from - start, to - start)
        });
        let System { platform, workload, .. } = self.system;
        let tasks = self.schedule.slots.iter().map(|slot| workload.task_name(slot.task).to_owned());
        SimulatedTiming {
            busy: platform.processors.keys().cloned().zip(busy).collect(),
            responses: tasks.zip(responses).collect(),
            turns: turns.collect(),
            jobs,
        }
    }
}
