//! The function `signal`, which generates test input: tones, plain or on a carrier, as a converter
//! would deliver them.
//!
//! Each sample follows from its number alone, so the generator has no state to be struck.

use std::f64::consts::TAU;
use std::ops::Range;

use super::contents::{noise, q15};
use crate::error::{Result, refuse};
use crate::models::behaviour::{JobStep, ObjectPort, Ports, ReadValues, StepBatch, TaskProgram};
use crate::spec::workload::function::{Modulation, Signal};
use crate::units::Clock;

#[derive(Clone)]
pub(super) struct Generator {
    output: ObjectPort,
    signal: Signal,
    /// Values in a sample: 2 if it is complex.
    parts: usize,
}

impl Generator {
    pub(super) fn new(ports: &mut Ports, signal: &Signal) -> Result<Self> {
        if signal.carrier.is_some() && signal.modulation.is_none() {
            return refuse("a carrier needs a modulation", "add `modulation`");
        }
        let parts = if signal.modulation.is_some() { 2 } else { 1 };
        let output = ports.groups(&signal.output, true, parts)?;
        Ok(Self { output, signal: signal.clone(), parts })
    }

    /// The samples of a step, within the output.
    fn samples(&self, step: JobStep) -> Range<usize> {
        let count = (step.burst / (2 * self.parts)).max(1);
        step.index * count..((step.index + 1) * count).min(self.output.len() / self.parts)
    }

    /// The phase that a frequency has at a sample. Whole turns are dropped exactly.
    fn phase(&self, frequency: Clock, sample: u64) -> f64 {
        let rate = self.signal.sample_rate.0.as_hz();
        let turns = u128::from(frequency.as_hz()) * u128::from(sample) % u128::from(rate);
        TAU * turns as f64 / rate as f64
    }

    fn value(&self, sample: u64) -> [f64; 2] {
        let Signal { tones, level, modulation, carrier, .. } = &self.signal;
        let level = level.map_or(0.5, |level| level.0.get());
        let mean = |of: &dyn Fn(Clock) -> f64| {
            tones.iter().map(|tone| of(tone.0)).sum::<f64>() / tones.len().max(1) as f64
        };
        let audio = || mean(&|tone| self.phase(tone, sample).sin());
        let (envelope, swing) = match modulation {
            None => return [level * audio(), 0.0],
            Some(Modulation::Am { depth }) => {
                ((1.0 + depth.0.get() * audio()) / (1.0 + depth.0.get()), 0.0)
            }
            // The phase is the integral of the frequency, deviation × audio.
            Some(Modulation::Fm { deviation }) => {
                let index = |tone: Clock| deviation.0.as_hz() as f64 / tone.as_hz() as f64;
                (1.0, mean(&|tone| -index(tone) * self.phase(tone, sample).cos()))
            }
        };
        let phase = swing + carrier.map_or(0.0, |carrier| self.phase(carrier.0, sample));
        [phase.cos(), phase.sin()].map(|part| level * envelope * part)
    }
}

impl TaskProgram for Generator {
    fn gather(&mut self, step: JobStep, batch: &mut StepBatch) -> bool {
        let count = self.samples(step).len();
        if count > 0 {
            batch.compute(count as u64);
        }
        count > 0
    }

    fn scatter(&mut self, step: JobStep, _: ReadValues<'_>, batch: &mut StepBatch) {
        let (samples, parts) = (self.samples(step), self.parts);
        let first = step.job * (self.output.len() / parts) as u64 + samples.start as u64;
        let noise_level = self.signal.noise.map_or(0.0, |noise| noise.0.get());
        let clean =
            (first..).take(samples.len()).flat_map(|n| self.value(n).into_iter().take(parts));
        let noisy = clean.zip(noise(self.signal.seed, first * parts as u64));
        let values = noisy.map(|(value, noise)| q15(value + noise_level * noise));
        batch.write(self.output, samples.start * parts, values);
    }
}
