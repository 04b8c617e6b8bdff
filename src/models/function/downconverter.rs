//! A complex mixer: `y[n] = x[n] · conj(oscillator[n × step])`.

use super::{complex_product, round};
use crate::error::Result;
use crate::models::behaviour::{
    JobStep, ObjectPort, Ports, ReadValues, Stateless, StepBatch, ring_cycle, ring_position,
};

#[derive(Clone)]
pub(super) struct Downconverter {
    input: ObjectPort,
    output: ObjectPort,
    oscillator: ObjectPort,
    step: usize,
}

impl Downconverter {
    pub(super) fn new(ports: &mut Ports, names: [&str; 3], step: usize) -> Result<Self> {
        let [input, output, oscillator] = names;
        let input = ports.groups(input, false, 2)?;
        let output = ports.exactly(output, true, input.len())?;
        Ok(Self { input, output, oscillator: ports.groups(oscillator, false, 2)?, step })
    }

    /// The oscillator's entries, and how many of them a job advances.
    fn ring(&self) -> (usize, usize) {
        (self.oscillator.len() / 2, self.input.len() / 2 * self.step)
    }
}

impl Stateless for Downconverter {
    fn gather(&self, step: JobStep, batch: &mut StepBatch) -> bool {
        if 2 * step.index == self.input.len() {
            return false;
        }
        let (entries, advance) = self.ring();
        let phase = (ring_position(entries, advance, step.job) + step.index * self.step) % entries;
        batch.read(self.input, 2 * step.index, 2);
        batch.read(self.oscillator, 2 * phase, 2);
        batch.compute(4);
        true
    }

    fn scatter(&self, step: JobStep, read: ReadValues<'_>, batch: &mut StepBatch) {
        let [i, q, cosine, sine] = read.first();
        let product = complex_product([i, q], [cosine, -sine]);
        batch.write(self.output, 2 * step.index, product.map(|part| round(part, 15)));
    }

    fn cycles(&self) -> Vec<u64> {
        let (entries, advance) = self.ring();
        vec![ring_cycle(entries, advance)]
    }
}
