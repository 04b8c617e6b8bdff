//! Shows how far long work has come.
//!
//! A terminal gets a spinner or a bar. Work that turns out to be long also says so in a line, with
//! what would shorten it. A pipe gets that line and the notes, and then a line now and then.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{
    HumanBytes, HumanCount, HumanDuration, ProgressBar, ProgressFinish, ProgressStyle,
};

use super::output::tell;
use crate::Progress;

/// Work is long if it takes this much more, which is judged once it has run for a moment.
const LONG: Duration = Duration::from_secs(10);
const MOMENT: Duration = Duration::from_secs(1);
/// So few things tell too little of the speed, unless they have taken long themselves.
const FEW_STEPS: u64 = 50;
/// The time between two lines in a pipe.
const LINE_INTERVAL: Duration = Duration::from_secs(30);

static SHOWN: Mutex<Shown> = Mutex::new(Shown { bar: None, count: None, notes: Vec::new() });

struct Shown {
    /// The spinner or the bar that is on the terminal. It is cleared when it is dropped.
    bar: Option<ProgressBar>,
    count: Option<RunningCount>,
    /// A command may simulate a mode many times, and says once that this is long.
    notes: Vec<String>,
}

/// The things that are being counted.
struct RunningCount {
    things: String,
    /// When they were first heard of, and how many were done by then. Runs that a log has supplied
    /// tell nothing about the speed.
    start: Instant,
    first: u64,
    updated: Instant,
    /// When a line last told of them.
    told: Option<Instant>,
}

impl RunningCount {
    /// The line that is due at the time `now`, if any is.
    fn line(
        &mut self,
        done: u64,
        total: Option<u64>,
        now: Instant,
        in_pipe: bool,
    ) -> Option<String> {
        let (elapsed, made) =
            (now - self.start, done.checked_sub(self.first).filter(|&it| it > 0)?);
        let left = total.map(|total| total.saturating_sub(done) as f64 / made as f64);
        let left = left.and_then(|it| Duration::try_from_secs_f64(it * elapsed.as_secs_f64()).ok());
        let is_due = match self.told {
            None if made < FEW_STEPS && elapsed < LONG => false,
            None => elapsed >= MOMENT && left.unwrap_or(elapsed) >= LONG,
            Some(told) => in_pipe && now - told >= LINE_INTERVAL,
        };
        if !is_due {
            return None;
        }
        let (amount, rest) = (self.amount(done, total), left.map(HumanDuration));
        let state = rest.map_or(format!("{amount} so far"), |it| format!("{amount}, {it} left"));
        Some(match self.told.replace(now) {
            None => format!("note: this is a long run: {state}{}", self.remedy()),
            Some(_) => state,
        })
    }

    fn amount(&self, done: u64, total: Option<u64>) -> String {
        let (number, unit): (fn(u64) -> String, _) = match &self.things[..] {
            "bytes" => (|it| HumanBytes(it).to_string(), "of trace"),
            things => (|it| HumanCount(it).to_string(), things),
        };
        let of = total.map(|total| format!(" of {}", number(total))).unwrap_or_default();
        format!("{}{of} {unit}", number(done))
    }

    fn remedy(&self) -> &'static str {
        match &self.things[..] {
            "runs" => ". Fewer --runs or a wider --margin shorten it",
            "origins" | "tasks and objects" => ". Fewer --runs, or --task, shorten it",
            "accesses" | "cycles" => ". A shorter `duration` shortens it, and may raise the bound",
            "bytes" => ". With --ledger-out, the trace need be read only once",
            "kinds of upset" => ". A lower --work-limit, or --mode, shortens it",
            "memories" => ". Fewer --schemes, or --mode, shorten it",
            "stretches" => ". Fewer kinds of protected bank, or --mode, shorten it",
            _ => "",
        }
    }
}

fn styled(bar: ProgressBar, template: &str, message: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("a valid template");
    bar.with_style(style).with_message(message.to_owned()).with_finish(ProgressFinish::AndClear)
}

fn spinner(message: &str) -> ProgressBar {
    let spinner = styled(ProgressBar::new_spinner(), "{spinner} {msg}, {elapsed}", message);
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(Duration::from_millis(200));
    }
    spinner
}

impl Shown {
    fn tell(&self, text: &str) {
        match &self.bar {
            Some(bar) => bar.suspend(|| tell(text)),
            None => tell(text),
        }
    }

    fn advance(&mut self, things: &str, done: u64, total: Option<u64>) {
        let now = Instant::now();
        // Threads report a little out of order, so only a fall below the start is a new count.
        let is_new = self.count.take_if(|it| it.things != things || done < it.first).is_some();
        let is_new = is_new || self.count.is_none();
        let count = self.count.get_or_insert_with(|| {
            let things = things.to_owned();
            RunningCount { things, start: now, first: done, updated: now, told: None }
        });
        count.updated = now;
        let bar = match self
            .bar
            .take()
            .filter(|it| !is_new && it.length().is_some() == total.is_some())
        {
            Some(bar) => bar,
            None => total.map_or_else(
                || spinner(""),
                |total| {
                    let bar = ProgressBar::new(total).with_position(done);
                    bar.reset_eta();
                    styled(bar, "{wide_bar} {msg}, {eta} left", "")
                },
            ),
        };
        total.into_iter().for_each(|total| bar.set_length(total));
        if !bar.is_hidden() {
            bar.set_message(count.amount(done, total));
            bar.set_position(done);
        }
        let line = count.line(done, total, now, bar.is_hidden());
        self.bar = Some(bar);
        line.into_iter().for_each(|line| self.tell(&line));
    }
}

pub(super) fn show(progress: Progress<'_>) {
    let mut shown = SHOWN.lock().unwrap_or_else(PoisonError::into_inner);
    match progress {
        Progress::Count { things, done, total } => shown.advance(things, done, Some(total)),
        Progress::Work { things, done, total } => {
            // One mode may read a trace while another is simulated. The first keeps the bar.
            let is_other = |it: &RunningCount| it.things != things && it.updated.elapsed() < MOMENT;
            if !shown.count.as_ref().is_some_and(is_other) {
                shown.advance(things, done, total);
            }
        }
        Progress::Stage(name) => (shown.bar, shown.count) = (Some(spinner(name)), None),
        Progress::Note(text) if shown.notes.iter().any(|note| note == text) => {}
        Progress::Note(text) => {
            shown.notes.push(text.to_owned());
            shown.tell(text);
        }
        Progress::Done => (shown.bar, shown.count) = (None, None),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_work_is_announced_once_and_then_followed_in_a_pipe() {
        let (start, things) = (Instant::now(), "runs".to_owned());
        let mut count = RunningCount { things, start, first: 100, updated: start, told: None };
        let mut line = |done, total, seconds, in_pipe| {
            count.line(done, Some(total), start + Duration::from_secs(seconds), in_pipe)
        };
        // 50 runs in a second, so that 400 more take 8 s, and 9,000 more take three minutes.
        assert_eq!(line(200, 600, 2, true), None);
        assert_eq!(line(102, 9200, 2, true), None);
        let first = line(200, 9200, 2, true).unwrap();
        assert!(first.contains("200 of 9,200 runs, 3 minutes left. Fewer --runs"), "{first}");
        assert_eq!(line(600, 9200, 10, true), None);
        assert_eq!(line(3100, 9200, 60, false), None);
        assert_eq!(line(3100, 9200, 60, true).unwrap(), "3,100 of 9,200 runs, 2 minutes left");
    }
}
