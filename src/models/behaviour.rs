//! What a task does, as a state machine that a processor can suspend at any access.
//!
//! A job is a sequence of steps. In each, the task first *gathers*: it queues its reads and its
//! computing. Once the processor has carried those out, the task *scatters*: it is given the data,
//! and queues its writes. The processor works through each queue one transaction at a time.

use dyn_clone::DynClone;

pub(crate) use crate::bridge::ip::SavedState;
use crate::error::Error;
use crate::spec::Workload;

pub(crate) trait TaskProgram: DynClone + Send + Sync {
    /// Queues the reads and the computing of a step; false if the job has no more steps.
    fn gather(&mut self, step: JobStep, batch: &mut StepBatch) -> bool;

    /// Queues the writes of a step, given what it read.
    fn scatter(&mut self, _step: JobStep, _read: ReadValues<'_>, _batch: &mut StepBatch) {}

    /// For each position in a ring that advances from job to job, the number of jobs after which it
    /// is back at its start.
    fn cycles(&self) -> Vec<u64> {
        Vec::new()
    }

    /// Whether it keeps no data between steps, so that a wrong operand can spoil only what its own
    /// step writes.
    fn forgets(&self) -> bool {
        false
    }

    /// What a user's model keeps outside the memories.
    fn saved_state(&self) -> SavedState {
        SavedState::Known(None)
    }
}

dyn_clone::clone_trait_object!(TaskProgram);

/// A [`TaskProgram`] that cannot change, and so keeps no data from one step to the next.
pub(super) trait Stateless: Clone + Send + Sync {
    fn gather(&self, step: JobStep, batch: &mut StepBatch) -> bool;

    fn scatter(&self, step: JobStep, read: ReadValues<'_>, batch: &mut StepBatch);

    fn cycles(&self) -> Vec<u64> {
        Vec::new()
    }
}

impl<T: Stateless> TaskProgram for T {
    fn gather(&mut self, step: JobStep, batch: &mut StepBatch) -> bool {
        Stateless::gather(self, step, batch)
    }

    fn scatter(&mut self, step: JobStep, read: ReadValues<'_>, batch: &mut StepBatch) {
        Stateless::scatter(self, step, read, batch);
    }

    fn cycles(&self) -> Vec<u64> {
        Stateless::cycles(self)
    }

    fn forgets(&self) -> bool {
        true
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct JobStep {
    /// Counted from 0 at reset.
    pub(crate) job: u64,
    /// Counted from 0 in each job.
    pub(crate) index: usize,
    /// The processor's largest transaction, in bytes.
    pub(crate) burst: usize,
}

/// An object as one task uses it. Its address is settled when a job starts.
#[derive(Clone, Copy)]
pub(crate) struct ObjectPort {
    pub(super) index: usize,
    pub(super) bytes: usize,
}

impl ObjectPort {
    /// How many 16-bit samples it holds.
    pub(super) fn len(self) -> usize {
        self.bytes / 2
    }
}

/// Hands out a task's ports.
pub(crate) struct Ports<'a> {
    pub(super) workload: &'a Workload,
    /// Each port's object, and whether the task writes through it.
    pub(crate) uses: Vec<(usize, bool)>,
}

impl<'a> Ports<'a> {
    pub(crate) fn new(workload: &'a Workload) -> Self {
        Self { workload, uses: Vec::new() }
    }

    pub(super) fn open(&mut self, object: usize, writes: bool) -> ObjectPort {
        self.uses.push((object, writes));
        let bytes = self.workload.objects[object].size() as usize;
        ObjectPort { index: self.uses.len() - 1, bytes }
    }
}

#[derive(Clone, Copy)]
pub(super) enum StepOp {
    /// Its bytes lie in the batch's data, after those of the transfers before it.
    Transfer { port: usize, offset: usize, size: usize, writes: bool },
    /// Cycles of an annotation, or operations of a function.
    Compute(u64),
    /// Stops the run with the batch's fault.
    Fail,
}

#[derive(Clone, Default)]
pub(crate) struct StepBatch {
    pub(super) ops: Vec<StepOp>,
    pub(super) data: Vec<u8>,
    pub(super) fault: Option<Error>,
}

impl StepBatch {
    pub(super) fn clear(&mut self) {
        self.ops.clear();
        self.data.clear();
    }

    /// Stops the run, in place of all that is queued.
    pub(super) fn fail(&mut self, error: Error) {
        (self.ops, self.fault) = (vec![StepOp::Fail], Some(error));
    }

    /// Queues a read, or a write of zeros, and returns its bytes.
    #[inline]
    pub(super) fn transfer(
        &mut self,
        port: ObjectPort,
        offset: usize,
        size: usize,
        writes: bool,
    ) -> &mut [u8] {
        debug_assert!(offset + size <= port.bytes, "a task strays out of its object");
        self.ops.push(StepOp::Transfer { port: port.index, offset, size, writes });
        let start = self.data.len();
        self.data.resize(start + size, 0);
        &mut self.data[start..]
    }

    /// Queues a read of `count` samples.
    #[inline]
    pub(super) fn read(&mut self, port: ObjectPort, index: usize, count: usize) {
        self.transfer(port, 2 * index, 2 * count, false);
    }

    /// Queues a write of samples, each saturated to 16 bits.
    #[inline]
    pub(super) fn write(
        &mut self,
        port: ObjectPort,
        index: usize,
        samples: impl IntoIterator<Item = i64>,
    ) {
        let start = self.data.len();
        self.data.extend(samples.into_iter().flat_map(|sample| saturate(sample).to_le_bytes()));
        let (offset, size) = (2 * index, self.data.len() - start);
        debug_assert!(offset + size <= port.bytes, "a task strays out of its object");
        self.ops.push(StepOp::Transfer { port: port.index, offset, size, writes: true });
    }

    #[inline]
    pub(super) fn compute(&mut self, operations: u64) {
        self.ops.push(StepOp::Compute(operations));
    }
}

pub(super) fn saturate(sample: i64) -> i16 {
    sample.clamp(i16::MIN.into(), i16::MAX.into()) as i16
}

/// What a step read, in the order in which it asked.
#[derive(Clone, Copy)]
pub(crate) struct ReadValues<'a>(pub(super) &'a [u8]);

impl ReadValues<'_> {
    #[inline]
    pub(super) fn sample(self, index: usize) -> i64 {
        i16::from_le_bytes([self.0[2 * index], self.0[2 * index + 1]]).into()
    }

    pub(super) fn samples(self) -> impl Iterator<Item = i64> {
        (0..self.0.len() / 2).map(move |index| self.sample(index))
    }

    /// The first `N` samples.
    pub(super) fn first<const N: usize>(self) -> [i64; N] {
        std::array::from_fn(|index| self.sample(index))
    }

    /// The sum of the products of neighbouring samples, taken in pairs.
    pub(super) fn dot(self) -> i64 {
        (0..self.0.len() / 4).map(|pair| self.sample(2 * pair) * self.sample(2 * pair + 1)).sum()
    }
}

/// The jobs after which a position that moves by `step` in a ring of `size` is back.
pub(super) fn ring_cycle(size: usize, step: usize) -> u64 {
    (size / num_integer::gcd(size, step)) as u64
}

/// Where that position is in a job.
pub(super) fn ring_position(size: usize, step: usize, job: u64) -> usize {
    (u128::from(job) * step as u128 % size as u128) as usize
}
