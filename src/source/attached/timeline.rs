//! One mode's view of a run.
//!
//! A mode has a clock of its own, which stands still while the product is in another. It still
//! sees the other modes' accesses: an upset in this mode meets whoever reads the byte next.

use super::background::{BackgroundRecorder, RecorderCall};
use crate::error::{Error, Result};
use crate::exposure::{Attachment, Recording, RecordingOrigin};
use crate::source::RecordOptions;
use crate::spec::{Platform, Workload};
use crate::trace::{Access, IntakeSummary, Sink, TaskNames, Window};
use crate::units::{Duration, Time};

pub(super) struct ModeTimeline {
    recorder: BackgroundRecorder,
    /// On its own clock: where its window starts, and how long that is if it has a length.
    warmup: Duration,
    length: Option<Duration>,
    wraps: bool,
    /// When it was last entered, if it is active.
    since: Option<Time>,
    /// Its own clock at that time, or when it was last left. Absent until it is first entered.
    elapsed: Option<Duration>,
    /// Its own first and last access within the window.
    busy: Option<[Duration; 2]>,
    /// A buffer for accesses with their times on its own clock.
    shifted: Vec<Access>,
    /// Every access that it has seen, for a campaign's golden run.
    kept: Option<Vec<Access>>,
}

impl ModeTimeline {
    pub(super) fn new(
        platform: &Platform,
        workload: &Workload,
        mode: usize,
        options: RecordOptions<'_>,
        keeps: bool,
    ) -> Self {
        let mode = &workload.modes[mode];
        let length = mode.duration.or(mode.period);
        let wraps = mode.period.is_some() && mode.duration.is_none();
        let recorder = options.recorder(platform, workload, length).repeating(wraps);
        Self {
            recorder: BackgroundRecorder::new(recorder),
            warmup: mode.warmup.unwrap_or_default(),
            length,
            wraps,
            since: None,
            elapsed: None,
            busy: None,
            shifted: Vec::new(),
            kept: keeps.then(Vec::new),
        }
    }

    fn clock(&self, now: Time) -> Option<Duration> {
        Some(self.elapsed? + self.since.map_or(Duration::ZERO, |since| now - since))
    }

    pub(super) fn set_active(&mut self, active: bool, now: Time) {
        if self.since.is_some() && !active {
            self.recorder.pause();
        }
        self.elapsed = self.clock(now).or(active.then_some(Duration::ZERO));
        self.since = active.then_some(now);
    }

    pub(super) fn name_tasks(&mut self, names: &TaskNames) {
        self.recorder.name_tasks(names);
    }

    /// Whether it has got past its warm-up by then.
    pub(super) fn has_begun(&self, now: Time) -> bool {
        self.clock(now).is_some_and(|clock| clock > self.warmup)
    }

    /// Its window on its own clock.
    pub(super) fn span(&self) -> [Duration; 2] {
        [self.warmup, self.length.map_or(Duration::LIMIT, |length| self.warmup + length)]
    }

    pub(super) fn finish(
        self,
        name: &str,
        end: Time,
        names: &TaskNames,
        intake: &IntakeSummary,
        attachment: &Attachment,
    ) -> Result<(Recording, Vec<Access>)> {
        let Some(clock) = self.clock(end).filter(|_| self.has_begun(end)) else {
            return Err(self.never_began(name, end));
        };
        let lived = clock - self.warmup;
        let missed = self.length.map_or(Duration::ZERO, |length| length - lived);
        let attachment = Attachment { missed, ..attachment.clone() };
        let cut_short = attachment.is_cut_short();
        let length = self.length.filter(|_| !cut_short).unwrap_or(lived);
        let (wraps, warmup) = (self.wraps && !cut_short, self.warmup);
        let window = Window { wraps, warmup, ..Window::once(length) };
        let last = self.busy.filter(|_| self.length.is_some()).map_or(length, |[_, last]| last);
        let intake =
            IntakeSummary { first: self.busy.map(|[first, _]| first), last, ..intake.clone() };
        let origin = RecordingOrigin::Trace(intake);
        let mut recording = self.recorder.finish().finish(name, window, names.clone(), origin);
        recording.summary.attached = Some(attachment);
        Ok((recording, self.kept.unwrap_or_default()))
    }

    fn never_began(&self, name: &str, end: Time) -> Error {
        match self.clock(end) {
            None => Error::new(format!("the run never entered mode `{name}`"))
                .fix("check its marker or its `when`, or record the modes one by one")
                .option("mode"),
            Some(Duration::ZERO) => Error::new(format!(
                "no simulated time passed in mode `{name}`"
            ))
            .fix("lifetimes need a model with timing, even if it is only a delay per instruction"),
            Some(clock) => Error::new(format!(
                "mode `{name}` lasted {clock}, which is within its warm-up of {}",
                self.warmup
            ))
            .fix("shorten its `warmup`, or run for longer"),
        }
    }
}

impl Sink for ModeTimeline {
    fn accept(&mut self, accesses: &[Access]) {
        let Some(elapsed) = self.elapsed else {
            return self.recorder.take(RecorderCall::WarmUp, accesses);
        };
        let (since, [start, end]) = (self.since, self.span());
        let clock =
            |access: &Access| elapsed + since.map_or(Duration::ZERO, |since| access.time - since);
        let (early, accesses) = accesses.split_at(accesses.partition_point(|it| clock(it) < start));
        self.recorder.take(RecorderCall::WarmUp, early);
        // Accesses after the window show who reads the data next. If it wraps, its own start shows
        // that.
        let seen = accesses.partition_point(|access| !self.wraps || clock(access) <= end);
        let own = accesses.partition_point(|access| since.is_some() && clock(access) < end);
        let shift = |access: &Access| Access {
            time: Time::ZERO + (clock(access).min(end) - start),
            ..*access
        };
        // Usually its clock is the program's, and nothing need be copied.
        let mut shifted = &accesses[..seen];
        if since != Some(Time::ZERO + elapsed) || start > Duration::ZERO || own < seen {
            self.shifted.clear();
            self.shifted.extend(shifted.iter().map(shift));
            shifted = &self.shifted;
        }
        self.kept.accept(shifted);
        let (own, others) = shifted.split_at(own);
        if let Some((first, last)) = own.first().zip(own.last()) {
            let first = self.busy.map_or(first.time - Time::ZERO, |[first, _]| first);
            self.busy = Some([first, last.time - Time::ZERO]);
        }
        self.recorder.take(RecorderCall::Accept, own);
        self.recorder.take(RecorderCall::AcceptUncounted, others);
    }
}
