//! A delay line: each sample takes the place of the oldest in a ring, which goes out.

use crate::error::Result;
use crate::models::behaviour::{
    JobStep, ObjectPort, Ports, ReadValues, Stateless, StepBatch, ring_cycle, ring_position,
};

#[derive(Clone)]
pub(super) struct Delay {
    input: ObjectPort,
    output: ObjectPort,
    line: ObjectPort,
}

impl Delay {
    pub(super) fn new(ports: &mut Ports, [input, output, line]: [&str; 3]) -> Result<Self> {
        let input = ports.groups(input, false, 1)?;
        let output = ports.exactly(output, true, input.len())?;
        Ok(Self { input, output, line: ports.groups(line, true, 1)? })
    }

    fn oldest(&self, step: JobStep) -> usize {
        (ring_position(self.line.len(), self.input.len(), step.job) + step.index) % self.line.len()
    }
}

impl Stateless for Delay {
    fn gather(&self, step: JobStep, batch: &mut StepBatch) -> bool {
        if step.index == self.input.len() {
            return false;
        }
        batch.read(self.input, step.index, 1);
        batch.read(self.line, self.oldest(step), 1);
        batch.compute(1);
        true
    }

    fn scatter(&self, step: JobStep, read: ReadValues<'_>, batch: &mut StepBatch) {
        let [newest, oldest] = read.first();
        batch.write(self.line, self.oldest(step), [newest]);
        batch.write(self.output, step.index, [oldest]);
    }

    fn cycles(&self) -> Vec<u64> {
        vec![ring_cycle(self.line.len(), self.input.len())]
    }
}
