//! How long work reports its progress, and how it is cancelled. Both are callbacks of the caller's.

mod meter;

use std::sync::Arc;

pub(crate) use self::meter::Meter;
use self::meter::OpenMeters;
use crate::error::{Error, Result};

/// A report from work that is under way. See [`Study::on_progress`](crate::Study::on_progress).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Progress<'a> {
    /// A stage of unknown length has begun, such as `"Analysing"`.
    Stage(&'a str),
    /// A stage of known length has begun or advanced.
    #[non_exhaustive]
    Count {
        /// What is counted, such as `"runs"`.
        things: &'a str,
        /// How many are done.
        done: u64,
        /// How many there are. A campaign that runs to a margin raises this as it goes.
        total: u64,
    },
    /// The stage has come this far in simulating a task graph, reading a trace or running firmware.
    /// Modes that run at once are added up. It comes about ten times a second for each of them, and
    /// not at all for work that takes less than a tenth of a second.
    #[non_exhaustive]
    Work {
        /// What is counted: `"accesses"`, `"bytes"` or `"cycles"`.
        things: &'a str,
        /// How many are done.
        done: u64,
        /// How many are expected, if that is known. It may change as the work goes on.
        total: Option<u64>,
    },
    /// A line for the user, such as how many runs a log has already, or why a run will be long.
    Note(&'a str),
    /// The stage that began last has ended.
    Done,
}

type ProgressCallback = dyn Fn(Progress<'_>) + Send + Sync;

/// The caller's callbacks. The default reports to nobody, and is never cancelled.
#[derive(Clone, Default)]
pub(crate) struct Monitor {
    pub(crate) on_progress: Option<Arc<ProgressCallback>>,
    pub(crate) is_cancelled: Option<Arc<dyn Fn() -> bool + Send + Sync>>,
    meters: OpenMeters,
}

impl Monitor {
    pub(crate) fn report(&self, progress: Progress<'_>) {
        self.on_progress.iter().for_each(|callback| callback(progress));
    }

    pub(crate) fn count(&self, things: &str, done: u64, total: u64) {
        self.report(Progress::Count { things, done, total });
    }

    /// Fails if the caller has cancelled the work.
    pub(crate) fn check(&self) -> Result<()> {
        match self.is_cancelled.as_ref().is_some_and(|callback| callback()) {
            true => Err(Error::cancelled()),
            false => Ok(()),
        }
    }

    /// The same in one of many quick steps, which has this number.
    pub(crate) fn check_seldom(&self, step: usize) -> Result<()> {
        if step % 4096 == 4095 { self.check() } else { Ok(()) }
    }

    /// Does `work` as a stage with this name, unless the caller has cancelled.
    pub(crate) fn stage<T>(&self, name: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.report(Progress::Stage(name));
        let result = self.check().and_then(|()| work());
        self.report(Progress::Done);
        result
    }
}
