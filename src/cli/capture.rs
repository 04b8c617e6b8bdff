//! `derate capture`.

use std::num::NonZeroU16;
use std::path::PathBuf;

use clap::Args;

use super::output::{check_outputs, deliver, tell};
use super::progress::during;
use super::{Verdict, find, quantity, single_mode};
use crate::error::{Error, Result};
use crate::report::wav;
use crate::source;
use crate::study::Study;
use crate::units::Duration;

const EXAMPLE: &str = "\
Example:
  derate capture platforms/car-radio.toml workloads/car-radio.toml \\
      --mode fm --object speaker --duration 1s --out fm.wav";

/// Runs a mode from reset and saves each value of an object, such as a radio's audio
#[derive(Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Capture {
    /// The platform file
    platform: PathBuf,
    /// The workload file
    workload: PathBuf,
    /// The mode to run [default: the only one]
    #[arg(long, value_name = "NAME")]
    mode: Option<String>,
    /// The object to save, at the end of each period of its writer
    #[arg(long, value_name = "NAME")]
    object: String,
    /// How long to run, such as "100 ms"
    #[arg(long, value_name = "TIME", value_parser = quantity::<Duration>)]
    duration: Duration,
    /// Interleaved channels in a WAV file
    #[arg(long, value_name = "N", default_value_t = NonZeroU16::MIN)]
    channels: NonZeroU16,
    /// The file to write: 16-bit audio if its name ends in .wav, else the bytes as they are
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

impl Capture {
    pub(super) fn run(&self) -> Result<Verdict> {
        check_outputs([&self.out], [&self.platform, &self.workload])?;
        let blueprint = Study::load(&self.platform, &self.workload)?.blueprint;
        let (workload, name) = (&blueprint.workload, &self.object);
        let chosen =
            self.mode.as_deref().map(|name| find(&workload.modes, "mode", name)).transpose()?;
        let mode = &workload.modes[single_mode(workload, chosen, "a capture")?];
        let object = find(&workload.objects, "object", name)?;
        let (mut bytes, period) =
            during("Running", || source::capture(&blueprint, mode, object, self.duration))?;
        let size = workload.objects[object].size();
        let mut summary =
            format!("{} values of {size} bytes, one every {period}", bytes.len() as u64 / size);
        if self.out.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("wav")) {
            let rate = self.sample_rate(size, period)?;
            bytes = wav::render(&bytes, self.channels.get(), rate)
                .map_err(|error| Error::new(format!("cannot make a WAV file: {error}")))?;
            summary += &format!(", as audio at {rate} Hz");
        }
        deliver(&bytes, Some(&self.out))?;
        tell(&format!("Saved {summary}.\n"));
        Ok(Verdict::Done)
    }

    /// Frames in a second, for `size` bytes in each `period`.
    fn sample_rate(&self, size: u64, period: Duration) -> Result<u32> {
        let frame = 2 * u64::from(self.channels.get());
        let rate = ((size / frame) as f64 / period.as_seconds()).round();
        // A WAV header holds the bytes in a frame in 16 bits, and those in a second in 32.
        if size.is_multiple_of(frame)
            && frame < 1 << 16
            && rate >= 1.0
            && rate * (frame as f64) < f64::from(u32::MAX)
        {
            return Ok(rate as u32);
        }
        Err(Error::new(format!(
            "{size} bytes every {period} are not audio with {} channels",
            self.channels
        ))
        .fix("check --channels, or save the bytes under a name that does not end in .wav"))
    }
}
