//! The progress of a simulation, and the notice that it will be long.

use std::sync::{Arc, Once};

use crate::progress::{Meter, Monitor, Progress};

pub(super) struct Effort {
    /// It counts accesses and releases of jobs.
    pub(super) meter: Meter,
    monitor: Monitor,
    mode: String,
    notice: Once,
}

impl Effort {
    pub(super) fn new(monitor: &Monitor, mode: &str) -> Arc<Self> {
        let (meter, mode) = (monitor.meter("accesses"), mode.to_owned());
        Arc::new(Self { meter, monitor: monitor.clone(), mode, notice: Once::new() })
    }

    /// Tells the user once that the mode's run is long. `why` completes "mode `name` …".
    pub(super) fn announce(&self, why: impl FnOnce() -> String) {
        self.notice.call_once(|| {
            self.monitor.report(Progress::Note(&format!("note: mode `{}` {}", self.mode, why())));
        });
    }
}
