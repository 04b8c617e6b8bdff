//! Copies an object, one burst at a time.

use crate::error::Result;
use crate::models::behaviour::{JobStep, ObjectPort, Ports, ReadValues, Stateless, StepBatch};

#[derive(Clone)]
pub(super) struct Copy {
    input: ObjectPort,
    output: ObjectPort,
}

impl Copy {
    pub(super) fn new(ports: &mut Ports, input: &str, output: &str) -> Result<Self> {
        let input = ports.named(input, false)?;
        Ok(Self { input, output: ports.sized(output, true, input.bytes)? })
    }
}

impl Stateless for Copy {
    fn gather(&self, step: JobStep, batch: &mut StepBatch) -> bool {
        let offset = step.index * step.burst;
        if offset >= self.input.bytes {
            return false;
        }
        batch.transfer(self.input, offset, step.burst.min(self.input.bytes - offset), false);
        batch.compute(1);
        true
    }

    fn scatter(&self, step: JobStep, read: ReadValues<'_>, batch: &mut StepBatch) {
        batch
            .transfer(self.output, step.index * step.burst, read.0.len(), true)
            .copy_from_slice(read.0);
    }
}
