//! Whether wrong data is wrong enough to count: by any bit, by a tolerance, or by a least
//! signal-to-noise ratio.

use crate::spec::workload::{Criterion, Object, SampleFormat};
use crate::units::Address;

/// What is compared to tell a faulty run of an attached program from the golden run.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Comparand {
    /// The exit status.
    Status,
    /// What the program prints.
    Stdout,
    /// What the program writes to the workload's outputs.
    Objects,
}

impl Comparand {
    pub(crate) const ALL: [Self; 3] = [Self::Status, Self::Stdout, Self::Objects];
}

/// The value of each sample that some bytes of `object` from `address` belong to. Bytes of a sample
/// that lie outside them count as zero.
pub(in crate::source) fn samples<'a>(
    object: &Object,
    sample: SampleFormat,
    address: Address,
    data: &'a [u8],
) -> impl Iterator<Item = f64> + use<'a> {
    let size = sample.bytes();
    let skipped = ((address.0 - object.span.base().0) % size as u64) as usize;
    (0..(skipped + data.len()).div_ceil(size)).map(move |index| {
        let byte = |at: usize| data.get((index * size + at).checked_sub(skipped)?).copied();
        let value =
            (0..size).fold(0u64, |all, at| all | u64::from(byte(at).unwrap_or(0)) << (8 * at));
        let unused = 64 - 8 * size;
        if sample.is_signed() { ((value << unused) as i64 >> unused) as f64 } else { value as f64 }
    })
}

/// The error that one job has put into an object so far.
#[derive(Clone, Copy, Default)]
pub(in crate::source) struct ErrorEnergy {
    job: u32,
    energy: f64,
}

impl ErrorEnergy {
    /// Takes in an access's wrong data beside its golden data. `signal` is the energy of one buffer
    /// of the object.
    pub(in crate::source) fn exceeds(
        &mut self,
        object: &Object,
        signal: f64,
        address: Address,
        job: u32,
        wrong: &[u8],
        golden: &[u8],
    ) -> bool {
        let errors = |sample: SampleFormat| {
            let [wrong, golden] =
                [wrong, golden].map(|data| samples(object, sample, address, data));
            wrong.zip(golden).map(|(wrong, golden)| (wrong - golden).abs())
        };
        match object.criterion {
            Criterion::AnyBit => wrong != golden,
            Criterion::Tolerance(sample, most) => errors(sample).any(|error| error > most),
            Criterion::Snr(sample, ratio) => {
                let before = if self.job == job { self.energy } else { 0.0 };
                let energy = errors(sample).fold(before, |sum, error| sum + error * error);
                *self = Self { job, energy };
                energy * ratio > signal
            }
        }
    }
}
