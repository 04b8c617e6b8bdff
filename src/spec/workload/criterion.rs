//! What counts as wrong data in an object when faults are injected: any changed bit, a sample that
//! is off by more than a tolerance, or a signal-to-noise ratio that is too low.

use schemars::JsonSchema;
use serde::Deserialize;

/// The type of a sample: a little-endian integer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum SampleFormat {
    I8,
    U8,
    #[default]
    I16,
    U16,
    I32,
    U32,
}

impl SampleFormat {
    pub(crate) fn bytes(self) -> usize {
        1 << (self as usize / 2)
    }

    pub(crate) fn is_signed(self) -> bool {
        matches!(self, Self::I8 | Self::I16 | Self::I32)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Criterion {
    AnyBit,
    /// A sample differs from the correct one by more than this.
    Tolerance(SampleFormat, f64),
    /// The ratio of a buffer's mean energy to the energy of one job's error is below this.
    Snr(SampleFormat, f64),
}
