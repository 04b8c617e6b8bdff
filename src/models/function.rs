//! The built-in functions: tasks that really compute, in fixed point and through the bus.
//!
//! Every operand is read from memory where a DSP would read it, so a flipped bit changes the
//! output just when the lifetimes say that it can. Sums are kept in a wide accumulator, and
//! rounded and saturated when written. Ring positions live in address registers, not in memory.

mod am_demodulator;
mod biquad;
pub(crate) mod contents;
mod convolution;
mod copy;
mod delay;
mod downconverter;
mod fft;
mod fm_demodulator;
mod matrix_product;
mod mixer;
mod polyphase;
mod signal;
#[cfg(test)]
mod tests;

use std::num::NonZeroU16;

use self::convolution::Convolution;
use self::downconverter::Downconverter;
use self::matrix_product::MatrixProduct;
use self::polyphase::{Polyphase, ResamplerShape};
use super::behaviour::{ObjectPort, Ports, TaskProgram};
use crate::error::{Error, Result, refuse};
use crate::spec::workload::function::Function;
use crate::units::ByteSize;

/// The largest object that a function takes, in bytes.
const MAX_BYTES: u64 = 1 << 26;

/// Builds a function, or says which of its objects has the wrong size.
pub(crate) fn build(function: &Function, ports: &mut Ports) -> Result<Box<dyn TaskProgram>> {
    let count = |given: &NonZeroU16| usize::from(given.get());
    let or_one = |given: &Option<NonZeroU16>| given.as_ref().map_or(1, count);
    Ok(match function {
        Function::Copy { input, output } => Box::new(copy::Copy::new(ports, input, output)?),
        Function::Signal(signal) => Box::new(signal::Generator::new(ports, signal)?),
        Function::Fir { input, output, coefficients, state, decimate, channels } => {
            let shape =
                ResamplerShape { up: 1, down: or_one(decimate), channels: or_one(channels) };
            Box::new(Polyphase::new(ports, [input, output, coefficients, state], shape)?)
        }
        Function::Resampler { input, output, coefficients, state, up, down, channels } => {
            let shape =
                ResamplerShape { up: count(up), down: count(down), channels: or_one(channels) };
            Box::new(Polyphase::new(ports, [input, output, coefficients, state], shape)?)
        }
        Function::Biquad { input, output, coefficients, state } => {
            Box::new(biquad::Biquad::new(ports, [input, output, coefficients, state])?)
        }
        Function::Fft { input, output, twiddles } => {
            Box::new(fft::Fft::new(ports, [input, output, twiddles])?)
        }
        Function::Downconverter { input, output, oscillator, step } => {
            Box::new(Downconverter::new(ports, [input, output, oscillator], or_one(step))?)
        }
        Function::AmDemodulator { input, output } => {
            Box::new(am_demodulator::AmDemodulator::new(ports, input, output)?)
        }
        Function::FmDemodulator { input, output, state } => {
            Box::new(fm_demodulator::FmDemodulator::new(ports, [input, output, state])?)
        }
        Function::Mixer { inputs, output, gains } => {
            Box::new(mixer::Mixer::new(ports, inputs, output, gains)?)
        }
        Function::Gain { input, output, gain } => {
            Box::new(mixer::Mixer::new(ports, std::slice::from_ref(input), output, gain)?)
        }
        Function::Delay { input, output, line } => {
            Box::new(delay::Delay::new(ports, [input, output, line])?)
        }
        Function::MatrixProduct { left, right, output, rows, columns } => {
            Box::new(MatrixProduct::new(ports, [left, right, output], count(rows), count(columns))?)
        }
        Function::Convolution { input, kernel, output, width, kernel_width } => {
            let objects = [&input[..], kernel, output];
            Box::new(Convolution::new(ports, objects, count(width), count(kernel_width))?)
        }
    })
}

impl Ports<'_> {
    fn named(&mut self, name: &str, writes: bool) -> Result<ObjectPort> {
        let objects = &self.workload.objects;
        let object = self.workload.find_object(name).expect("the workload's names are checked");
        if objects[object].size() > MAX_BYTES {
            let size = ByteSize(objects[object].size());
            return Err(Error::new(format!(
                "`{name}` has {size}, past a function's limit of 64 MiB"
            ))
            .fix("handle it in smaller blocks, or use an annotation"));
        }
        Ok(self.open(object, writes))
    }

    /// Opens an object that must hold a whole number of groups of `group` samples.
    fn groups(&mut self, name: &str, writes: bool, group: usize) -> Result<ObjectPort> {
        let port = self.named(name, writes)?;
        if !port.bytes.is_multiple_of(2 * group) {
            let cause =
                format!("`{name}` has {} bytes, which does not suit this function", port.bytes);
            return refuse(cause, format!("make its size a multiple of {} bytes", 2 * group));
        }
        Ok(port)
    }

    /// Opens an object that must hold exactly this many samples.
    fn exactly(&mut self, name: &str, writes: bool, samples: usize) -> Result<ObjectPort> {
        self.sized(name, writes, 2 * samples)
    }

    fn sized(&mut self, name: &str, writes: bool, bytes: usize) -> Result<ObjectPort> {
        let port = self.named(name, writes)?;
        if port.bytes != bytes {
            let cause =
                format!("`{name}` has {} bytes, where this function needs {bytes}", port.bytes);
            return refuse(cause, format!("give it `size = {bytes}`; a sample has 2 bytes"));
        }
        Ok(port)
    }
}

/// Drops `bits` binary places, rounding to nearest.
fn round(accumulator: i64, bits: u32) -> i64 {
    (accumulator + (1 << (bits - 1))) >> bits
}

/// The product of two complex numbers, with 15 more binary places.
fn complex_product([a, b]: [i64; 2], [c, d]: [i64; 2]) -> [i64; 2] {
    [a * c - b * d, a * d + b * c]
}
