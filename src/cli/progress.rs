//! How far long work has come, on a terminal. In a pipe it is silent.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::output::tell;
use crate::campaign::executor::Watcher;

/// Shows that `work` goes on, and for how long, where its length is not known beforehand.
pub(super) fn during<T>(what: &'static str, work: impl FnOnce() -> T) -> T {
    let style = ProgressStyle::with_template("{spinner} {msg}, {elapsed}");
    let spinner = ProgressBar::new_spinner().with_style(style.expect("a valid template"));
    let spinner = spinner.with_message(what).with_finish(ProgressFinish::AndClear);
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(Duration::from_millis(200));
    }
    work()
}

pub(super) struct Progress(ProgressBar);

impl Progress {
    /// `things` is what it counts. It goes away when dropped.
    pub(super) fn new(things: &'static str) -> Self {
        let style = ProgressStyle::with_template("{wide_bar} {pos} of {len} {msg}, {eta} left");
        let bar = ProgressBar::no_length().with_style(style.expect("a valid template"));
        Self(bar.with_message(things).with_finish(ProgressFinish::AndClear))
    }

    pub(super) fn set(&self, done: u64, all: u64) {
        self.0.set_length(all);
        self.0.set_position(done);
    }
}

impl Watcher for Progress {
    fn begin(&self, done: u64, all: u64) {
        self.set(done, all);
        // Runs that a log has supplied tell nothing about the speed.
        self.0.reset_eta();
    }

    fn advance(&self, runs: u64) {
        self.0.inc(runs);
    }

    fn remark(&self, text: &str) {
        self.0.suspend(|| tell(&format!("{text}\n")));
    }
}
