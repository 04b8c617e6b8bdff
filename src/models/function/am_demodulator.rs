//! An envelope detector: `y = √(I² + Q²)`.

use crate::error::Result;
use crate::models::behaviour::{JobStep, ObjectPort, Ports, ReadValues, Stateless, StepBatch};

/// Two squares, and a root taken bit by bit.
const OPERATIONS: u64 = 2 + 16;

#[derive(Clone)]
pub(super) struct AmDemodulator {
    input: ObjectPort,
    output: ObjectPort,
}

impl AmDemodulator {
    pub(super) fn new(ports: &mut Ports, input: &str, output: &str) -> Result<Self> {
        let input = ports.groups(input, false, 2)?;
        Ok(Self { input, output: ports.exactly(output, true, input.len() / 2)? })
    }
}

impl Stateless for AmDemodulator {
    fn gather(&self, step: JobStep, batch: &mut StepBatch) -> bool {
        if step.index == self.output.len() {
            return false;
        }
        batch.read(self.input, 2 * step.index, 2);
        batch.compute(OPERATIONS);
        true
    }

    fn scatter(&self, step: JobStep, read: ReadValues<'_>, batch: &mut StepBatch) {
        let [i, q] = read.first();
        batch.write(self.output, step.index, [(i * i + q * q).isqrt()]);
    }
}
