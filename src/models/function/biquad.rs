//! Second-order sections in direct form I: `y = b0·x + b1·x₁ + b2·x₂ - a1·y₁ - a2·y₂`.
//!
//! Each section loads its coefficients and state, filters the block, and stores its state. Those
//! after the first work in place, on the output.

use super::round;
use crate::error::Result;
use crate::models::behaviour::{
    JobStep, ObjectPort, Ports, ReadValues, StepBatch, TaskProgram, saturate,
};

#[derive(Clone)]
pub(super) struct Biquad {
    input: ObjectPort,
    output: ObjectPort,
    coefficients: ObjectPort,
    state: ObjectPort,
    /// The section's coefficients, then x₁, x₂, y₁ and y₂.
    registers: [i64; 9],
}

impl Biquad {
    pub(super) fn new(ports: &mut Ports, names: [&str; 4]) -> Result<Self> {
        let [input, output, coefficients, state] = names;
        let input = ports.groups(input, false, 1)?;
        let output = ports.exactly(output, true, input.len())?;
        let coefficients = ports.groups(coefficients, false, 5)?;
        let state = ports.exactly(state, true, coefficients.len() / 5 * 4)?;
        Ok(Self { input, output, coefficients, state, registers: [0; 9] })
    }

    /// The section of a step, and its sample; none for the step that loads the section.
    fn place(&self, step: JobStep) -> (usize, Option<usize>) {
        let steps = self.input.len() + 1;
        (step.index / steps, (step.index % steps).checked_sub(1))
    }
}

impl TaskProgram for Biquad {
    fn gather(&mut self, step: JobStep, batch: &mut StepBatch) -> bool {
        match self.place(step) {
            (section, _) if 5 * section == self.coefficients.len() => return false,
            (section, None) => {
                batch.read(self.coefficients, 5 * section, 5);
                batch.read(self.state, 4 * section, 4);
            }
            (section, Some(sample)) => {
                batch.read(if section == 0 { self.input } else { self.output }, sample, 1);
                batch.compute(5);
            }
        }
        true
    }

    fn scatter(&mut self, step: JobStep, read: ReadValues<'_>, batch: &mut StepBatch) {
        let (section, Some(sample)) = self.place(step) else {
            return self.registers = read.first();
        };
        let ([b0, b1, b2, a1, a2, x1, x2, y1, y2], x) = (self.registers, read.sample(0));
        let y = saturate(round(b0 * x + b1 * x1 + b2 * x2 - a1 * y1 - a2 * y2, 14)).into();
        self.registers[5..].copy_from_slice(&[x, x1, y, y1]);
        batch.write(self.output, sample, [y]);
        if sample + 1 == self.input.len() {
            batch.write(self.state, 4 * section, [x, x1, y, y1]);
        }
    }
}
