//! A processor that runs tasks through the bus.
//!
//! DSPs, accelerators and DMA engines are this one model. They differ in burst size, set-up time
//! and lanes, in the tasks that they accept, and in that only a DSP can be preempted.

use super::behaviour::SavedState;
use super::job::{Job, JobAction};
use super::scheduler::Scheduler;
use crate::error::{Error, Result};
use crate::kernel::{Command, Context, Dmi, Event, Model, ModelId, Payload, Response, Wait};
use crate::spec::platform;
use crate::units::{Address, Duration, Time};

/// A job yields after this many operations even if they took no time, so that its accesses reach
/// the sink.
const MAX_OPERATIONS_AT_ONCE: usize = 4096;

/// What a processor is wired to.
#[derive(Clone, Copy)]
pub(crate) struct ProcessorWiring {
    /// Its number at the scheduler.
    pub(crate) index: usize,
    pub(crate) bus: ModelId,
    pub(crate) scheduler: ModelId,
    /// Notified whenever a job may have become ready.
    pub(crate) changed: Event,
}

#[derive(Clone, Copy, PartialEq)]
enum ProcessorState {
    Running,
    /// Waits to repeat a transaction, and is not preempted meanwhile.
    Retrying,
    /// Computes until then, unless it is preempted.
    Computing(Time),
    /// Has done its last operation, and waits for the others to reach that time.
    Finishing,
}

#[derive(Clone)]
pub(crate) struct ProcessorModel {
    name: String,
    spec: platform::ProcessorSpec,
    preemptive: bool,
    wiring: ProcessorWiring,
    /// In the order of the scheduler's queue for it.
    jobs: Vec<Job>,
    active: Option<usize>,
    state: ProcessorState,
    /// How long the active job has run since it could last be preempted.
    held: Duration,
    grants: Vec<Dmi>,
}

impl ProcessorModel {
    /// One for each of its tasks.
    pub(crate) fn saved_states(&self) -> impl Iterator<Item = SavedState> {
        self.jobs.iter().map(|job| job.behaviour.saved_state())
    }

    pub(crate) fn new(
        name: &str,
        spec: &platform::ProcessorSpec,
        preemptive: bool,
        wiring: ProcessorWiring,
        jobs: Vec<Job>,
    ) -> Self {
        Self {
            name: name.to_owned(),
            spec: spec.clone(),
            preemptive: preemptive && spec.kind == platform::ProcessorKind::Dsp,
            wiring,
            jobs,
            active: None,
            state: ProcessorState::Running,
            held: Duration::ZERO,
            grants: Vec::new(),
        }
    }

    /// Settles which job runs from now on.
    fn dispatch(&mut self, cx: &mut Context) {
        let (now, ProcessorWiring { index, scheduler, changed, .. }) = (cx.now(), self.wiring);
        match (std::mem::replace(&mut self.state, ProcessorState::Running), self.active) {
            (ProcessorState::Finishing, Some(active)) => {
                Scheduler::at(scheduler, cx).complete(index, active, self.jobs[active].hold, now);
                cx.notify(changed, Duration::ZERO);
                self.active = None;
            }
            (ProcessorState::Retrying, _) => return,
            (_, Some(_)) if !self.preemptive => return,
            (ProcessorState::Computing(until), Some(active)) => {
                self.jobs[active].owed = until - now
            }
            _ => {}
        }
        let Some(turn) = Scheduler::at(scheduler, cx).choose(index, self.active, now) else {
            return;
        };
        self.active = Some(turn.position);
        let job = &mut self.jobs[turn.position];
        if !job.started {
            job.start(&turn, self.spec.burst as usize);
            job.owed = self.spec.setup;
        }
    }

    fn run(&mut self, active: usize, cx: &mut Context) -> Result<Wait> {
        let job = &mut self.jobs[active];
        let mut delay = Duration::ZERO;
        for _ in 0..MAX_OPERATIONS_AT_ONCE {
            if self.preemptive && job.owed > Duration::ZERO && cx.needs_sync(delay + job.owed) {
                if delay > Duration::ZERO {
                    break;
                }
                self.state = ProcessorState::Computing(cx.now() + job.owed);
                return Ok(Wait::OnOrAfter(self.wiring.changed, job.owed));
            }
            delay += std::mem::take(&mut job.owed);
            // Finishing takes no time, so a job that has done all its work cannot be preempted.
            if job.is_done() {
                self.state = ProcessorState::Finishing;
                break;
            }
            if cx.needs_sync(delay) {
                break;
            }
            let lanes = if job.parallel { self.spec.lanes } else { 1 };
            match job.next() {
                JobAction::Compute(from, to) => {
                    let [from, to] = [from, to]
                        .map(|done| Time::ZERO + self.spec.clock.cycles(done.div_ceil(lanes)));
                    job.owed = to - from;
                }
                JobAction::Fail(error) => return Err(error.during(format!("task `{}`", job.name))),
                JobAction::Transfer(mut payload) => {
                    payload.sideband.priority = self.spec.priority;
                    if !(self.spec.dmi
                        && direct(&mut self.grants, self.wiring.bus, &mut payload, &mut delay, cx))
                    {
                        cx.transport(self.wiring.bus, &mut payload, &mut delay);
                    }
                    let Payload { response, command, address, .. } = payload;
                    let moved = payload.data.len();
                    match response {
                        Response::Ok => job.moved(moved),
                        Response::Retry => {
                            self.state = ProcessorState::Retrying;
                            break;
                        }
                        _ => return Err(unmapped_address(&job.name, &self.name, command, address)),
                    }
                }
            }
        }
        self.held += delay;
        if self.state != ProcessorState::Retrying {
            job.hold = job.hold.max(std::mem::take(&mut self.held));
        }
        Ok(Wait::For(delay))
    }
}

fn unmapped_address(task: &str, processor: &str, command: Command, address: Address) -> Error {
    let verb = if command == Command::Write { "writes" } else { "reads" };
    let cause =
        format!("task `{task}` {verb} {address}, outside every memory that `{processor}` reaches");
    Error::new(cause).fix("put that memory on one of its buses, or move the object or the task")
}

/// Tries direct access, asking for it where none was granted yet.
fn direct(
    grants: &mut Vec<Dmi>,
    bus: ModelId,
    payload: &mut Payload<'_>,
    delay: &mut Duration,
    cx: &mut Context,
) -> bool {
    if grants.iter().any(|grant| cx.direct(grant, payload, delay)) {
        return true;
    }
    let Some(grant) = cx.direct_memory(bus, payload.address) else { return false };
    grants.retain(|old| !old.range().overlaps(grant.range()));
    grants.push(grant);
    cx.direct(&grant, payload, delay)
}

impl Model for ProcessorModel {
    fn resume(&mut self, cx: &mut Context) -> Result<Wait> {
        self.dispatch(cx);
        match self.active {
            Some(active) => self.run(active, cx),
            None => Ok(Wait::On(self.wiring.changed)),
        }
    }
}
