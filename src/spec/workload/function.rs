//! The parameters of the built-in functions, and of the tables that they read. `models::function`
//! has the code that runs them.
//!
//! Samples are 16-bit, little-endian and Q15. A complex sample is I, then Q. A job handles its
//! whole input, so the objects' sizes set the block length.

use std::num::NonZeroU16;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::spec::text::Text;
use crate::units::{Clock, Probability};

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Function {
    /// Copies bytes.
    Copy { input: String, output: String },
    /// Generates test input, as a converter or a tuner would deliver it: tones, plain or modulated.
    Signal(Signal),
    /// A finite impulse response filter.
    Fir {
        input: String,
        output: String,
        coefficients: String,
        /// Holds (taps - 1) × channels earlier samples.
        state: String,
        /// Keeps one output in this many. Default: 1.
        decimate: Option<NonZeroU16>,
        /// Interleaved channels; 2 for complex samples. Default: 1.
        channels: Option<NonZeroU16>,
    },
    /// A polyphase filter that changes the sample rate by up / down.
    Resampler {
        input: String,
        output: String,
        /// A multiple of `up` taps, at the raised rate.
        coefficients: String,
        /// Holds (taps / up - 1) × channels earlier samples.
        state: String,
        up: NonZeroU16,
        down: NonZeroU16,
        /// Interleaved channels. Default: 1.
        channels: Option<NonZeroU16>,
    },
    /// A cascade of second-order sections in direct form I.
    Biquad {
        input: String,
        output: String,
        /// b0, b1, b2, a1 and a2 for each section, in Q14.
        coefficients: String,
        /// Holds 4 samples for each section.
        state: String,
    },
    /// A radix-2 transform of real or complex samples to complex bins, divided by its length.
    Fft {
        input: String,
        output: String,
        /// Half as many complex factors as bins.
        twiddles: String,
    },
    /// Shifts complex samples down in frequency.
    Downconverter {
        input: String,
        output: String,
        /// One turn of a complex oscillator.
        oscillator: String,
        /// Entries that the oscillator advances with each sample. Default: 1.
        step: Option<NonZeroU16>,
    },
    /// The magnitude of complex samples.
    AmDemodulator { input: String, output: String },
    /// The phase step between complex samples, as a share of half a turn.
    FmDemodulator {
        input: String,
        output: String,
        /// Holds the last complex sample.
        state: String,
    },
    /// The weighted sum of several inputs.
    Mixer {
        inputs: Vec<String>,
        output: String,
        /// One weight for each input.
        gains: String,
    },
    /// Scales its input.
    Gain {
        input: String,
        output: String,
        /// Holds the factor.
        gain: String,
    },
    /// Delays its input by the length of `line`.
    Delay { input: String, output: String, line: String },
    /// Multiplies two matrices, each stored row by row.
    MatrixProduct {
        left: String,
        right: String,
        output: String,
        /// Rows of `left` and of the output.
        rows: NonZeroU16,
        /// Columns of `right` and of the output.
        columns: NonZeroU16,
    },
    /// Convolves an image with a kernel, wherever that lies wholly inside.
    Convolution {
        input: String,
        kernel: String,
        output: String,
        /// Samples in a row of the input.
        width: NonZeroU16,
        /// Samples in a row of the kernel.
        kernel_width: NonZeroU16,
    },
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Signal {
    pub(crate) output: String,
    /// Samples in a second.
    pub(crate) sample_rate: Text<Clock>,
    /// The frequencies of the tones, which are summed at equal amplitude.
    pub(crate) tones: Vec<Text<Clock>>,
    /// The peak, as a share of full scale. Default: 0.5.
    pub(crate) level: Option<Text<Probability>>,
    /// Makes the output complex: a carrier that the tones modulate.
    pub(crate) modulation: Option<Modulation>,
    /// The carrier's distance from the centre of the band. Default: none.
    pub(crate) carrier: Option<Text<Clock>>,
    /// The peak of added white noise, as a share of full scale. Default: 0.
    pub(crate) noise: Option<Text<Probability>>,
    /// Seeds the noise. Default: 0.
    #[serde(default)]
    pub(crate) seed: u64,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Modulation {
    Am { depth: Text<Probability> },
    Fm { deviation: Text<Clock> },
}

/// An object's initial value. A list must fill the object exactly.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Contents {
    /// 16-bit integers.
    Values(Vec<i16>),
    /// Numbers from -1 to 1, stored in Q15.
    Fractions(Vec<f64>),
    /// b0, b1, b2, a1 and a2 of each section, from -2 to 2, stored in Q14.
    Biquads(Vec<[f64; 5]>),
    /// The taps of a Hamming-windowed low-pass filter.
    Lowpass {
        /// The cut-off as a share of the sample rate, below 0.5.
        cutoff: f64,
        /// The gain at 0 Hz; a resampler needs its `up`. Default: 1.
        gain: Option<f64>,
    },
    /// One turn of a complex oscillator, for a downconverter.
    Oscillator,
    /// The factors of an FFT.
    Twiddles,
    /// Seeded white noise.
    Noise {
        seed: u64,
        /// The peak, as a share of full scale.
        level: Text<Probability>,
    },
}

impl Function {
    /// Whether it reads each sample once, just before it writes that sample's result.
    pub(super) fn works_in_place(&self) -> bool {
        use Function::{Biquad, Copy, Delay, Downconverter, Gain, Mixer};
        matches!(self, Biquad { .. } | Copy { .. } | Delay { .. })
            || matches!(self, Downconverter { .. } | Gain { .. } | Mixer { .. })
    }

    /// The objects that it reads, and those that it writes: its output, then any state.
    pub(super) fn objects(&self) -> (Vec<&String>, Vec<&String>) {
        use Function::*;
        match self {
            Signal(signal) => (vec![], vec![&signal.output]),
            Copy { input, output } | AmDemodulator { input, output } => (vec![input], vec![output]),
            Fir { input, output, coefficients, state, .. }
            | Resampler { input, output, coefficients, state, .. }
            | Biquad { input, output, coefficients, state } => {
                (vec![input, coefficients, state], vec![output, state])
            }
            FmDemodulator { input, output, state } | Delay { input, output, line: state } => {
                (vec![input, state], vec![output, state])
            }
            Fft { input, output, twiddles: table }
            | Downconverter { input, output, oscillator: table, .. }
            | Gain { input, output, gain: table }
            | MatrixProduct { left: input, right: table, output, .. }
            | Convolution { input, kernel: table, output, .. } => {
                (vec![input, table], vec![output])
            }
            Mixer { inputs, output, gains } => {
                (inputs.iter().chain([gains]).collect(), vec![output])
            }
        }
    }
}
