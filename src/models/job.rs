//! A task on its processor, and how far its current job has come.
//!
//! A [`Job`] asks the task's program for one batch of operations after another, and hands them to
//! the processor singly. It cuts each transfer into bursts, and finds the address of each object's
//! current buffer.

mod mitigation;

use std::sync::Arc;

use self::mitigation::{AfterAttempt, JobMitigation};
use super::behaviour::{JobStep, ReadValues, StepBatch, StepOp, TaskProgram};
use super::scheduler::Dispatch;
use crate::error::Error;
use crate::kernel::{Command, Payload};
use crate::spec::workload::Object;
use crate::trace::TaskId;
use crate::units::{Address, Duration};

/// The object behind one of a task's ports, and how to find its current buffer.
#[derive(Clone, Copy)]
pub(crate) struct PortBinding {
    base: Address,
    size: u64,
    buffers: u64,
    /// The period of the object's writer; `None` if nobody writes it.
    filled_every: Option<Duration>,
    writes: bool,
}

impl PortBinding {
    pub(crate) fn new(object: &Object, filled_every: Option<Duration>, writes: bool) -> Self {
        let (base, size, buffers) = (object.span.base(), object.size(), object.buffers);
        Self { base, size, buffers, filled_every, writes }
    }

    /// The buffer for a period that starts `elapsed` after reset: a writer's is the next in turn,
    /// and a reader's the one whose writer's period ended last.
    pub(crate) fn address(self, elapsed: Duration) -> Address {
        let turn = self.filled_every.map_or(0, |period| {
            elapsed.as_ps() / period.as_ps() + if self.writes { 0 } else { self.buffers - 1 }
        });
        Address(self.base.0 + turn % self.buffers * self.size)
    }
}

/// What a job does next.
pub(super) enum JobAction<'a> {
    Transfer(Payload<'a>),
    /// Computes. The two numbers are the job's operations so far, before and after this.
    Compute(u64, u64),
    Fail(Error),
}

#[derive(Clone, Default)]
pub(crate) struct Job {
    pub(super) name: String,
    pub(super) task: TaskId,
    /// Whether a processor's lanes share its computing.
    pub(super) parallel: bool,
    /// Time that must pass on the processor before it goes on.
    pub(super) owed: Duration,
    pub(super) started: bool,
    /// The longest stretch so far in which a job could not be preempted.
    pub(super) hold: Duration,
    pub(super) behaviour: Box<dyn TaskProgram>,
    mitigation: Option<Box<JobMitigation>>,
    bindings: Arc<[PortBinding]>,
    /// By port, for this job.
    addresses: Vec<Address>,
    step: JobStep,
    /// Whether `batch` holds the step's reads, and not its writes.
    gathering: bool,
    batch: StepBatch,
    /// The buffer that is not `batch`'s, kept to spare allocations.
    spare: Vec<u8>,
    /// The current operation, its bytes done, and all the batch's bytes done.
    op: usize,
    op_done: usize,
    data_done: usize,
    computed: u64,
}

impl Job {
    pub(crate) fn new(
        name: &str,
        task: TaskId,
        behaviour: Box<dyn TaskProgram>,
        bindings: Arc<[PortBinding]>,
        parallel: bool,
    ) -> Self {
        Self { name: name.to_owned(), task, parallel, behaviour, bindings, ..Self::default() }
    }

    pub(super) fn start(&mut self, turn: &Dispatch, burst: usize) {
        let Dispatch { job, period, mitigation, .. } = *turn;
        self.mitigation =
            mitigation.map(|scheme| Box::new(JobMitigation::new(scheme, self.behaviour.clone())));
        self.addresses.clear();
        self.addresses.extend(self.bindings.iter().map(|binding| binding.address(period * job)));
        self.step = JobStep { job, index: 0, burst };
        (self.started, self.computed) = (true, 0);
    }

    /// Fills the batch with the next half of a step; false if the job is over.
    fn refill(&mut self) -> bool {
        (self.op, self.data_done) = (0, 0);
        if self.gathering {
            if let Some(mitigation) = &mut self.mitigation {
                mitigation.after_reads(self.step, &mut self.batch, &self.addresses);
            }
            std::mem::swap(&mut self.spare, &mut self.batch.data);
            self.batch.clear();
            self.behaviour.scatter(self.step, ReadValues(&self.spare), &mut self.batch);
            if let Some(mitigation) = &mut self.mitigation {
                mitigation.before_writes(self.step, &mut self.batch, &self.addresses);
            }
            (self.gathering, self.step.index) = (false, self.step.index + 1);
            return true;
        }
        self.batch.clear();
        self.gathering = self.behaviour.gather(self.step, &mut self.batch);
        self.gathering || self.next_attempt()
    }

    /// Starts another attempt if the mitigation asks for one. False if the job is over.
    fn next_attempt(&mut self) -> bool {
        let Some(mitigation) = &mut self.mitigation else { return false };
        match mitigation.conclude() {
            AfterAttempt::Done => return false,
            AfterAttempt::Again(fresh) => (self.behaviour, self.step.index) = (fresh, 0),
            AfterAttempt::GiveUp => {
                self.batch.fail(Error::new("every attempt has failed its check"))
            }
        }
        true
    }

    /// Whether no operation is left. The job is then over, and the next must be started.
    #[inline]
    pub(super) fn is_done(&mut self) -> bool {
        while self.started && self.op == self.batch.ops.len() {
            self.started = self.refill();
        }
        !self.started
    }

    /// The next operation of a job that is not done. A transfer is offered again until
    /// [`moved`](Self::moved) confirms it.
    #[inline]
    pub(super) fn next(&mut self) -> JobAction<'_> {
        match self.batch.ops[self.op] {
            StepOp::Compute(operations) => {
                let before = self.computed;
                (self.op, self.computed) = (self.op + 1, before + operations);
                JobAction::Compute(before, self.computed)
            }
            StepOp::Fail => {
                JobAction::Fail(self.batch.fault.clone().expect("a batch fails with a fault"))
            }
            StepOp::Transfer { port, offset, size, writes } => {
                let address = self.addresses[port].0 + (offset + self.op_done) as u64;
                let to_edge = self.step.burst - (address % self.step.burst as u64) as usize;
                let data =
                    &mut self.batch.data[self.data_done..][..to_edge.min(size - self.op_done)];
                let command = if writes { Command::Write } else { Command::Read };
                let mut payload = Payload::new(command, Address(address), data);
                (payload.sideband.task, payload.sideband.job) = (self.task, self.step.job as u32);
                JobAction::Transfer(payload)
            }
        }
    }

    #[inline]
    pub(super) fn moved(&mut self, bytes: usize) {
        self.data_done += bytes;
        self.op_done += bytes;
        if matches!(self.batch.ops[self.op], StepOp::Transfer { size, .. } if size == self.op_done)
        {
            (self.op, self.op_done) = (self.op + 1, 0);
        }
    }
}
