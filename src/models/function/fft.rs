//! A radix-2 FFT by decimation in time: `X[k] = Σₙ x[n]·e^(-2πikn/N) / N`.
//!
//! The input is copied to the output in bit-reversed order, where each stage halves it in place.

use super::{complex_product, round};
use crate::error::{Error, Result};
use crate::models::behaviour::{JobStep, ObjectPort, Ports, ReadValues, Stateless, StepBatch};

/// A complex product, a sum and a difference.
const BUTTERFLY_OPERATIONS: u64 = 4 + 4;

#[derive(Clone)]
pub(super) struct Fft {
    input: ObjectPort,
    output: ObjectPort,
    twiddles: ObjectPort,
    points: usize,
}

/// The two points of a butterfly, and its factor.
struct Butterfly {
    upper: usize,
    lower: usize,
    twiddle: usize,
}

impl Fft {
    pub(super) fn new(ports: &mut Ports, [input, name, twiddles]: [&str; 3]) -> Result<Self> {
        let output = ports.groups(name, true, 4)?;
        let points = output.len() / 2;
        if !points.is_power_of_two() {
            return Err(Error::new(format!("`{name}` holds {points} bins, not a power of two"))
                .fix(format!("give it `size = {}`", 4 * points.next_power_of_two())));
        }
        let real = ports.exactly(input, false, points);
        let input = real.or_else(|_| ports.exactly(input, false, 2 * points))?;
        Ok(Self { input, output, twiddles: ports.exactly(twiddles, false, points)?, points })
    }

    /// The butterfly with this number, counted through all stages.
    fn butterfly(&self, number: usize) -> Option<Butterfly> {
        let (stage, index) = (number / (self.points / 2), number % (self.points / 2));
        let (half, within) = (1 << stage, index % (1 << stage));
        let upper = 2 * (index - within) + within;
        let twiddle = within * self.points / (2 * half);
        (half < self.points).then_some(Butterfly { upper, lower: upper + half, twiddle })
    }
}

impl Stateless for Fft {
    fn gather(&self, step: JobStep, batch: &mut StepBatch) -> bool {
        let parts = self.input.len() / self.points;
        match step.index.checked_sub(self.points).map(|number| self.butterfly(number)) {
            None => {
                batch.read(self.input, parts * step.index, parts);
                batch.compute(1);
            }
            Some(None) => return false,
            Some(Some(Butterfly { upper, lower, twiddle })) => {
                batch.read(self.output, 2 * upper, 2);
                batch.read(self.output, 2 * lower, 2);
                batch.read(self.twiddles, 2 * twiddle, 2);
                batch.compute(BUTTERFLY_OPERATIONS);
            }
        }
        true
    }

    fn scatter(&self, step: JobStep, read: ReadValues<'_>, batch: &mut StepBatch) {
        let butterfly = step.index.checked_sub(self.points).and_then(|n| self.butterfly(n));
        let Some(Butterfly { upper, lower, .. }) = butterfly else {
            let reversed = step.index.reverse_bits() >> (usize::BITS - self.points.ilog2());
            return batch.write(self.output, 2 * reversed, read.samples().chain([0]).take(2));
        };
        let [a, b, c, d, cosine, sine] = read.first();
        let ([a, b], [c, d]) = ([a << 15, b << 15], complex_product([c, d], [cosine, sine]));
        batch.write(self.output, 2 * upper, [round(a + c, 16), round(b + d, 16)]);
        batch.write(self.output, 2 * lower, [round(a - c, 16), round(b - d, 16)]);
    }
}
