//! [`Analysis::map`]: the lifetimes of a mode's bytes over time, as numbers.

use super::Analysis;
use crate::derating::result::{LifetimeClass, RunPicture};
use crate::units::{Address, Duration};

/// The map of address against time that a page draws: evenly spaced bytes, in steps of time.
///
/// Each list of shares runs byte by byte, with one share for each step, in 255ths. The four shares
/// of a byte and a step sum to 1. No rate depends on the map.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LifetimeMap {
    /// The address of each byte that is shown.
    pub addresses: Vec<Address>,
    /// The object of each such byte, or else its memory.
    pub names: Vec<String>,
    /// The start of each step from the start of the window, and then the end of the last.
    pub times: Vec<Duration>,
    /// The share of the step in which an upset would be read.
    pub live: Vec<f64>,
    /// The share in which it would be overwritten.
    pub dead: Vec<f64>,
    /// The share of which the run does not show what comes next.
    pub open: Vec<f64>,
    /// The share in which the byte is not in use.
    pub unused: Vec<f64>,
}

impl Analysis {
    /// The map of a mode. There is one if [`for_page`](super::AnalyzeOptions::for_page) was set,
    /// and [`modes`](Self::modes) has this name.
    pub fn map(&self, mode: &str) -> Option<LifetimeMap> {
        let mode = self.result.modes.iter().find(|it| it.name == mode)?;
        let RunPicture { length, map, .. } = mode.picture.as_ref()?;
        let shares = |class: LifetimeClass| {
            let parts = map.cells.iter().map(|&(read, rest)| {
                let read_part = if class == LifetimeClass::Live { read } else { 0 };
                read_part + if class == rest { u8::MAX - read } else { 0 }
            });
            parts.map(|part| f64::from(part) / 255.0).collect()
        };
        let starts = (0..=map.cells.ncols() as u64).map(|step| step * map.step.as_ps());
        Some(LifetimeMap {
            addresses: map.rows.iter().map(|row| row.address).collect(),
            names: map.rows.iter().map(|row| row.name.clone()).collect(),
            times: starts.map(|start| Duration::from_ps(start).min(*length)).collect(),
            live: shares(LifetimeClass::Live),
            dead: shares(LifetimeClass::Dead),
            open: shares(LifetimeClass::Open),
            unused: shares(LifetimeClass::Unused),
        })
    }
}
