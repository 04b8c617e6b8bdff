//! What counts as wrong data in an object, when faults are injected.

use schemars::JsonSchema;
use serde::Deserialize;

use super::file::ObjectFile;
use crate::error::Result;
use crate::spec::document::TomlKey;
use crate::spec::text::Text;

/// A whole number, with its lowest byte first.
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
    /// A sample is off by more than this many of its lowest bit.
    Tolerance(SampleFormat, f64),
    /// A buffer's mean energy is less than this many times that of one job's error.
    Snr(SampleFormat, f64),
}

impl Criterion {
    pub(super) fn check(at: &TomlKey<'_>, file: &ObjectFile) -> Result<Self> {
        let sample = file.sample.unwrap_or_default();
        match (file.tolerance, file.min_snr) {
            (Some(_), Some(_)) => Err(at
                .key("min_snr")
                .error("an object has a `tolerance` or a `min_snr`, not both")
                .fix("remove one of the two")),
            (Some(most), None) => Ok(Self::Tolerance(sample, most as f64)),
            (None, Some(Text(ratio))) => Ok(Self::Snr(sample, ratio.power_ratio())),
            (None, None) if file.sample.is_some() => Err(at
                .key("sample")
                .error("`sample` has no effect by itself")
                .fix("add `tolerance` or `min_snr`")),
            (None, None) => Ok(Self::AnyBit),
        }
    }
}
