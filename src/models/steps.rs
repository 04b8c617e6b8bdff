//! Runs single steps of a task's program on given data, with no processor and no memory.

use super::behaviour::{JobStep, ReadValues, StepBatch, TaskProgram};

pub(crate) struct StepRunner {
    program: Box<dyn TaskProgram>,
    batch: StepBatch,
}

impl StepRunner {
    /// For a program whose steps only read when they gather, and only write when they scatter.
    pub(crate) fn new(program: Box<dyn TaskProgram>) -> Self {
        Self { program, batch: StepBatch::default() }
    }

    /// Starts a step, and returns how many bytes it reads; `None` if the job has no such step.
    pub(crate) fn gather(&mut self, step: JobStep) -> Option<usize> {
        self.batch.clear();
        self.program.gather(step, &mut self.batch).then_some(self.batch.data.len())
    }

    /// Ends the step, given what it has read.
    pub(crate) fn scatter(&mut self, step: JobStep, read: &[u8]) {
        self.batch.clear();
        self.program.scatter(step, ReadValues(read), &mut self.batch);
    }

    /// All that the step writes, in order, once it has ended.
    pub(crate) fn written(&self) -> &[u8] {
        &self.batch.data
    }
}
