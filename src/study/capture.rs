//! [`Study::capture`]: the values that an object takes over time, such as a radio's audio.

use super::{Study, find, single_mode};
use crate::error::{Error, Result};
use crate::report::wav;
use crate::source::task_graph;
use crate::units::Duration;

/// The values of an object, one for each period of the task that writes it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Capture {
    /// The values, one after another.
    pub bytes: Vec<u8>,
    /// The size of one value, in bytes.
    pub size: u64,
    /// The time from one value to the next.
    pub period: Duration,
}

impl Study {
    /// Runs the only or the selected mode from reset, and collects the values of `object`.
    pub fn capture(&self, object: &str, duration: Duration) -> Result<Capture> {
        let (system, workload) = (&self.system, &self.system.workload);
        let mode = &workload.modes[single_mode(workload, self.settings.only_mode, "a capture")?];
        let object = find(&workload.objects, "object", workload.object_named(object))?;
        let (bytes, period) = system
            .monitor
            .stage("Running", || task_graph::capture(system, mode, object, duration))?;
        Ok(Capture { bytes, size: workload.objects[object].size(), period })
    }
}

impl Capture {
    /// The frames in a second, if the values are 16-bit audio with this many interleaved channels.
    pub fn sample_rate(&self, channels: u16) -> Result<u32> {
        let (&Self { size, period, .. }, frame) = (self, 2 * u64::from(channels));
        let rate = (size as f64 / frame as f64 / period.as_seconds()).round();
        // A WAV header holds the bytes in a frame in 16 bits, and those in a second in 32.
        let fits = frame < 1 << 16 && rate >= 1.0 && rate * (frame as f64) < f64::from(u32::MAX);
        (size.is_multiple_of(frame) && fits).then_some(rate as u32).ok_or_else(|| {
            let error = Error::new(format!(
                "{size} bytes every {period} are not audio with {channels} channels"
            ));
            error.fix("save the bytes as they are, or correct the channels").option("channels")
        })
    }

    /// That audio as a WAV file.
    pub fn to_wav(&self, channels: u16) -> Result<Vec<u8>> {
        let file = wav::render(&self.bytes, channels, self.sample_rate(channels)?);
        file.map_err(|error| Error::new(format!("cannot make a WAV file: {error}")))
    }
}
