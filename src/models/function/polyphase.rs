//! FIR filters and resamplers: `y[m] = Σₖ h[p + k·up] · x[n - k]`, where `m·down = n·up + p`.
//!
//! The samples before a block are kept in the state, which is moved on after the last output.

use super::round;
use crate::error::{Error, Result};
use crate::models::behaviour::{JobStep, ObjectPort, Ports, ReadValues, Stateless, StepBatch};

#[derive(Clone, Copy)]
pub(super) struct ResamplerShape {
    pub(super) up: usize,
    pub(super) down: usize,
    pub(super) channels: usize,
}

#[derive(Clone)]
pub(super) struct Polyphase {
    input: ObjectPort,
    output: ObjectPort,
    coefficients: ObjectPort,
    state: ObjectPort,
    shape: ResamplerShape,
    /// Frames in the state, and in the output. A frame is a sample of each channel.
    history: usize,
    outputs: usize,
}

impl Polyphase {
    pub(super) fn new(ports: &mut Ports, names: [&str; 4], shape: ResamplerShape) -> Result<Self> {
        let [input, output, coefficients, state] = names;
        let ResamplerShape { up, down, channels } = shape;
        let input = ports.groups(input, false, channels * down / num_integer::gcd(up, down))?;
        let coefficients = ports.groups(coefficients, false, up)?;
        let (history, outputs) = (coefficients.len() / up - 1, input.len() / channels * up / down);
        if history == 0 {
            return Err(Error::new("this filter has a single tap for each output")
                .fix("give it more coefficients, or use `gain`"));
        }
        let output = ports.exactly(output, true, outputs * channels)?;
        let state = ports.exactly(state, true, history * channels)?;
        Ok(Self { input, output, coefficients, state, shape, history, outputs })
    }

    /// Reads a frame, counted through the state and on through the input.
    fn read_frame(&self, frame: usize, batch: &mut StepBatch) {
        let channels = self.shape.channels;
        match frame.checked_sub(self.history) {
            Some(frame) => batch.read(self.input, frame * channels, channels),
            None => batch.read(self.state, frame * channels, channels),
        }
    }
}

impl Stateless for Polyphase {
    fn gather(&self, step: JobStep, batch: &mut StepBatch) -> bool {
        let ResamplerShape { up, down, channels } = self.shape;
        match step.index.checked_sub(self.outputs) {
            None => {
                let (newest, phase) = (step.index * down / up, step.index * down % up);
                for tap in 0..=self.history {
                    batch.read(self.coefficients, phase + tap * up, 1);
                    self.read_frame(self.history + newest - tap, batch);
                }
                batch.compute(((self.history + 1) * channels) as u64);
            }
            Some(kept) if kept == self.history => return false,
            Some(kept) => self.read_frame(self.input.len() / channels + kept, batch),
        }
        true
    }

    fn scatter(&self, step: JobStep, read: ReadValues<'_>, batch: &mut StepBatch) {
        let channels = self.shape.channels;
        if let Some(kept) = step.index.checked_sub(self.outputs) {
            return batch.write(self.state, kept * channels, read.samples());
        }
        let filtered = (1..=channels).map(|channel| {
            let taps = (0..=self.history).map(|tap| tap * (channels + 1));
            round(taps.map(|at| read.sample(at) * read.sample(at + channel)).sum(), 15)
        });
        batch.write(self.output, step.index * channels, filtered);
    }
}
