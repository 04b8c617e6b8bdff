//! `derate capture`.

use std::num::NonZeroU16;
use std::path::PathBuf;

use clap::Args;

use super::output::{deliver, tell};
use super::values::quantity;
use super::{Exit, progress};
use crate::Study;
use crate::study::check_outputs;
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
    pub(super) fn run(&self) -> Exit {
        let mut study = Study::load(&self.platform, &self.workload)?;
        check_outputs([&self.out], &study.files_in_use())?;
        self.mode.iter().try_for_each(|mode| study.select_mode(mode))?;
        study.on_progress(progress::show);
        let (mut capture, channels) =
            (study.capture(&self.object, self.duration)?, self.channels.get());
        let crate::Capture { size, period, .. } = capture;
        let mut summary = format!(
            "{} values of {size} bytes, one every {period}",
            capture.bytes.len() as u64 / size
        );
        if self.out.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("wav")) {
            summary += &format!(", as audio at {} Hz", capture.sample_rate(channels)?);
            capture.bytes = capture.to_wav(channels)?;
        }
        deliver(&capture.bytes, Some(&self.out))?;
        tell(&format!("Saved {summary}."));
        Ok(None)
    }
}
