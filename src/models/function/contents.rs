//! The tables that functions read, generated from a few parameters.

use std::f64::consts::{PI, TAU};

use rand::RngExt;

use super::MAX_BYTES;
use crate::error::{Error, Result, refuse};
use crate::models::behaviour::saturate;
use crate::random;
use crate::spec::workload::function::Contents;
use crate::units::ByteSize;

pub(super) fn q15(value: f64) -> i64 {
    (value * 32768.0).round() as i64
}

/// Uniform noise from -1 to 1, from its value number `first` on.
pub(super) fn noise(seed: u64, first: u64) -> impl Iterator<Item = f64> {
    let mut random = random::stream(seed, 0);
    random.set_word_pos(first.into());
    std::iter::repeat_with(move || f64::from(random.random::<i32>()) / f64::from(1u32 << 31))
}

/// The bytes of an object of this size.
pub(crate) fn generate(contents: &Contents, size: u64) -> Result<Vec<u8>> {
    if size > MAX_BYTES {
        let cause = "an object with contents may have 64 MiB at most";
        return refuse(format!("{cause}, and this has {}", ByteSize(size)), "remove `contents`");
    }
    let count = size as usize / 2;
    let turn = |entries: usize, turns: f64| -> Vec<f64> {
        let phases = (0..entries).map(|entry| TAU * turns * entry as f64 / entries as f64);
        phases.flat_map(|phase| [phase.cos(), phase.sin()]).collect()
    };
    let fractions: Vec<f64> = match contents {
        Contents::Values(values) => values.iter().map(|&it| f64::from(it) / 32768.0).collect(),
        Contents::Fractions(fractions) => fractions.clone(),
        Contents::Biquads(sections) => sections.iter().flatten().map(|value| value / 2.0).collect(),
        Contents::Lowpass { cutoff, gain } => lowpass(count, *cutoff, gain.unwrap_or(1.0))?,
        Contents::Oscillator => turn(count / 2, 1.0),
        Contents::Twiddles => turn(count / 2, -0.5),
        Contents::Noise { seed, level } => {
            noise(*seed, 0).take(count).map(|value| value * level.0.get()).collect()
        }
    };
    if 2 * fractions.len() as u64 != size {
        let cause =
            format!("these contents have {} bytes, and the object {size}", 2 * fractions.len());
        return refuse(cause, "make the two agree; a value has 2 bytes");
    }
    if !fractions.iter().all(|value| (-1.0..=1.0).contains(value)) {
        return Err(Error::new("a value does not fit in 16 bits")
            .fix("keep fractions and taps between -1 and 1, and biquads between -2 and 2"));
    }
    Ok(fractions.into_iter().flat_map(|value| saturate(q15(value)).to_le_bytes()).collect())
}

/// A sinc under a Hamming window, scaled to `gain` at 0 Hz.
fn lowpass(taps: usize, cutoff: f64, gain: f64) -> Result<Vec<f64>> {
    if !(cutoff > 0.0 && cutoff < 0.5) {
        return Err(Error::new(format!("a cut-off of {cutoff} is not between 0 and 0.5"))
            .fix("divide the cut-off frequency by the sample rate"));
    }
    let middle = (taps as f64 - 1.0) / 2.0;
    let hamming = |x: f64| 0.54 + 0.46 * (PI * x / middle).cos();
    let shape = |tap: usize| match tap as f64 - middle {
        0.0 => 1.0,
        x => (TAU * cutoff * x).sin() / (TAU * cutoff * x) * hamming(x),
    };
    let sum: f64 = (0..taps).map(shape).sum();
    Ok((0..taps).map(|tap| gain * shape(tap) / sum).collect())
}
