//! Shows on a terminal how far long work has come. In a pipe, only notes are printed.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::output::tell;
use crate::Progress;

/// The spinner or the bar that is on the terminal. It is cleared when it is dropped.
static SHOWN: Mutex<Option<ProgressBar>> = Mutex::new(None);

fn styled(bar: ProgressBar, template: &str, message: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("a valid template");
    bar.with_style(style).with_message(message.to_owned()).with_finish(ProgressFinish::AndClear)
}

pub(super) fn show(progress: Progress<'_>) {
    let mut shown = SHOWN.lock().unwrap_or_else(PoisonError::into_inner);
    match (progress, &*shown) {
        (Progress::Count { done, total, .. }, Some(bar)) if bar.length() == Some(total) => {
            bar.set_position(done)
        }
        (Progress::Count { things, done, total }, _) => {
            let bar = ProgressBar::new(total).with_position(done);
            // Runs that a log has supplied tell nothing about the speed.
            bar.reset_eta();
            *shown = Some(styled(bar, "{wide_bar} {pos} of {len} {msg}, {eta} left", things));
        }
        (Progress::Stage(name), _) => {
            let spinner = shown.insert(styled(
                ProgressBar::new_spinner(),
                "{spinner} {msg}, {elapsed}",
                name,
            ));
            if !spinner.is_hidden() {
                spinner.enable_steady_tick(Duration::from_millis(200));
            }
        }
        (Progress::Note(text), Some(bar)) => bar.suspend(|| tell(text)),
        (Progress::Note(text), None) => tell(text),
        (Progress::Done, _) => *shown = None,
    }
}
