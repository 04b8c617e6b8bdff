//! A weighted sum of inputs; with one input, a gain. The weights are read once a job.

use super::round;
use crate::error::{Error, Result};
use crate::models::behaviour::{JobStep, ObjectPort, Ports, ReadValues, StepBatch, TaskProgram};

#[derive(Clone)]
pub(super) struct Mixer {
    inputs: Vec<ObjectPort>,
    output: ObjectPort,
    gains: ObjectPort,
    weights: Vec<i64>,
}

impl Mixer {
    pub(super) fn new(
        ports: &mut Ports,
        inputs: &[String],
        output: &str,
        gains: &str,
    ) -> Result<Self> {
        if inputs.is_empty() {
            return Err(Error::new("a mixer needs an input").fix("name one in `inputs`"));
        }
        let output = ports.groups(output, true, 1)?;
        let gains = ports.exactly(gains, false, inputs.len())?;
        let inputs = inputs.iter().map(|input| ports.exactly(input, false, output.len()));
        Ok(Self { inputs: inputs.collect::<Result<_>>()?, output, gains, weights: Vec::new() })
    }
}

impl TaskProgram for Mixer {
    fn gather(&mut self, step: JobStep, batch: &mut StepBatch) -> bool {
        match step.index.checked_sub(1) {
            None => batch.read(self.gains, 0, self.inputs.len()),
            Some(sample) if sample == self.output.len() => return false,
            Some(sample) => {
                self.inputs.iter().for_each(|&input| batch.read(input, sample, 1));
                batch.compute(self.inputs.len() as u64);
            }
        }
        true
    }

    fn scatter(&mut self, step: JobStep, read: ReadValues<'_>, batch: &mut StepBatch) {
        let Some(sample) = step.index.checked_sub(1) else {
            self.weights.clear();
            return self.weights.extend(read.samples());
        };
        let sum = read.samples().zip(&self.weights).map(|(sample, weight)| sample * weight).sum();
        batch.write(self.output, sample, [round(sum, 15)]);
    }
}
