//! Follows a program's run for the signs that a safety mechanism has fired.
//!
//! A target tells a [`DetectorWatch`] what the program fetches, stores and prints, and how it ends.
//! The watch knows nothing of the target, and counts time in the target's own *ticks*: cycles on
//! our core, and picoseconds in another simulator. The watch of the golden run measures how long
//! each watchdog goes without a kick, and [`arm`](DetectorWatch::arm)s those of the faulty runs.

use super::{Detection, DetectionKind, GoalHarm, Overwrite};
use crate::error::{Error, Result};
use crate::spec::Workload;
use crate::spec::workload::{Detector, ProgramEvent, StorePattern, Watchdog};
use crate::units::{Address, AddressRange, Duration};

/// What an event means.
#[derive(Clone, Copy)]
enum EventRole<'a> {
    /// The mechanism with this position fires.
    Alarm(usize, &'a Detector),
    /// That mechanism's watchdog starts again.
    Kick(usize),
}

#[derive(Clone)]
struct WatchdogTimer<'a> {
    mechanism: usize,
    spec: &'a Watchdog,
    /// The ticks after a kick at which it expires. It is absent in the golden run.
    allowed: Option<u64>,
    /// Absent until it starts.
    last_kick: Option<u64>,
    longest_gap: u64,
}

/// The first sign of a detection in a run.
#[derive(Clone, Copy)]
pub(crate) struct Firing<'a> {
    pub(crate) mechanism: usize,
    /// Absent for a watchdog.
    pub(crate) detector: Option<&'a Detector>,
    /// It came at this time or earlier. Absent if that is not known.
    pub(crate) time: Option<u64>,
}

#[derive(Clone, Default)]
pub(crate) struct DetectorWatch<'a> {
    fetches: Vec<(Address, EventRole<'a>)>,
    stores: Vec<(StorePattern, EventRole<'a>)>,
    /// Exits and texts, each with its mechanism.
    others: Vec<(usize, &'a Detector)>,
    watchdogs: Vec<WatchdogTimer<'a>>,
    pub(crate) firing: Option<Firing<'a>>,
}

impl WatchdogTimer<'_> {
    fn kick(&mut self, now: u64) {
        let last = self.last_kick.replace(now).unwrap_or(now);
        self.longest_gap = self.longest_gap.max(now.saturating_sub(last));
    }

    fn deadline(&self) -> Option<u64> {
        Some(self.last_kick?.saturating_add(self.allowed?))
    }
}

impl<'a> DetectorWatch<'a> {
    /// The watch for a golden run.
    pub(crate) fn new(workload: &'a Workload) -> Result<Self> {
        let mut watch = Self::default();
        for (mechanism, spec) in workload.mechanisms.values().enumerate() {
            for detector in &spec.detectors {
                watch.add(detector, EventRole::Alarm(mechanism, detector))?;
            }
            let Some(spec) = &spec.watchdog else { continue };
            spec.kick.iter().try_for_each(|kick| watch.add(kick, EventRole::Kick(mechanism)))?;
            let (allowed, last_kick) = (None, spec.kick.is_none().then_some(0));
            let timer = WatchdogTimer { mechanism, spec, allowed, last_kick, longest_gap: 0 };
            watch.watchdogs.push(timer);
        }
        Ok(watch)
    }

    fn add(&mut self, detector: &'a Detector, role: EventRole<'a>) -> Result<()> {
        match (&detector.event, role) {
            (&ProgramEvent::Function(entry), _) => self.fetches.push((entry, role)),
            (&ProgramEvent::Write(pattern), _) => self.stores.push((pattern, role)),
            (ProgramEvent::Unresolved, _) => {
                let error = detector.error(
                    "names a symbol, and there is no ELF file",
                    "name the program's ELF file, or give an address",
                );
                return Err(error.option("elf"));
            }
            (_, EventRole::Alarm(mechanism, _)) => self.others.push((mechanism, detector)),
            (_, EventRole::Kick(_)) => {}
        }
        Ok(())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.fetches.is_empty()
            && self.stores.is_empty()
            && self.others.is_empty()
            && self.watchdogs.is_empty()
    }

    /// Whether it needs to hear of the program's output as that comes.
    pub(crate) fn follows_output(&self) -> bool {
        self.others.iter().any(|(_, it)| matches!(it.event, ProgramEvent::Prints(_)))
            || self.watchdogs.iter().any(|timer| timer.spec.kick.is_none())
    }

    fn fire(&mut self, mechanism: usize, detector: Option<&'a Detector>, time: Option<u64>) {
        self.firing.get_or_insert(Firing { mechanism, detector, time });
    }

    #[cold]
    fn act(&mut self, role: EventRole<'a>, now: u64) {
        match role {
            EventRole::Alarm(mechanism, detector) => {
                self.fire(mechanism, Some(detector), Some(now))
            }
            EventRole::Kick(mechanism) => {
                let own = self.watchdogs.iter_mut().filter(|timer| timer.mechanism == mechanism);
                own.for_each(|timer| timer.kick(now));
            }
        }
    }

    /// The program fetches from this address. Returns whether that means anything.
    #[inline(always)]
    pub(crate) fn on_fetch(&mut self, address: Address, now: u64) -> bool {
        let mut is_met = false;
        for index in 0..self.fetches.len() {
            let (entry, role) = self.fetches[index];
            if address == entry {
                self.act(role, now);
                is_met = true;
            }
        }
        is_met
    }

    /// The same for a store.
    #[inline(always)]
    pub(crate) fn on_store(&mut self, bytes: AddressRange, value: Option<u64>, now: u64) -> bool {
        let mut is_met = false;
        for index in 0..self.stores.len() {
            if self.stores[index].0.matches(bytes, value) {
                self.act(self.stores[index].1, now);
                is_met = true;
            }
        }
        is_met
    }

    /// A program that never ends has given some output, which restarts a watchdog with no kick.
    pub(crate) fn on_output(&mut self, now: u64) {
        let plain = self.watchdogs.iter_mut().filter(|timer| timer.spec.kick.is_none());
        plain.for_each(|timer| timer.kick(now));
    }

    /// Looks for the first text in `printed` that ends beyond its first `known` bytes. If there is
    /// one, it fires in place of any later sign, and this returns where it starts.
    pub(crate) fn on_printed(
        &mut self,
        printed: &[u8],
        known: usize,
        now: Option<u64>,
    ) -> Option<usize> {
        let found = self.others.iter().filter_map(|&(mechanism, detector)| {
            let ProgramEvent::Prints(text) = &detector.event else { return None };
            let from = (known + 1).saturating_sub(text.len());
            let mut windows = printed.get(from..)?.windows(text.len());
            Some((from + windows.position(|it| it == text.as_bytes())?, mechanism, detector))
        });
        let (start, mechanism, detector) = found.min_by_key(|&(start, ..)| start)?;
        self.firing = Some(Firing { mechanism, detector: Some(detector), time: now });
        Some(start)
    }

    pub(crate) fn on_exit(&mut self, status: u32, now: Option<u64>) {
        let mut all = self.others.iter().copied();
        if let Some((mechanism, it)) = all.find(|it| it.1.event == ProgramEvent::Exit(status)) {
            self.fire(mechanism, Some(it), now);
        }
    }

    /// When the next watchdog expires, unless it is kicked before.
    pub(crate) fn deadline(&self) -> Option<u64> {
        self.watchdogs.iter().filter_map(WatchdogTimer::deadline).min()
    }

    /// No watchdog expires before this time, even if it has yet to start.
    pub(crate) fn earliest_expiry(&self, now: u64) -> Option<u64> {
        let expiry = |timer: &WatchdogTimer<'_>| {
            timer.deadline().or(timer.allowed.map(|allowed| now.saturating_add(allowed)))
        };
        self.watchdogs.iter().filter_map(expiry).min()
    }

    /// The longest time for which any watchdog waits.
    pub(crate) fn longest_wait(&self) -> Option<u64> {
        self.watchdogs.iter().filter_map(|timer| timer.allowed).max()
    }

    /// Time has come so far, with no further kick.
    pub(crate) fn pass_time(&mut self, now: u64) {
        let due = self.watchdogs.iter().filter_map(|it| Some((it.deadline()?, it.mechanism)));
        if let Some((deadline, mechanism)) = due.min().filter(|&(deadline, _)| deadline <= now) {
            self.fire(mechanism, None, Some(deadline));
        }
    }

    /// The program has been given up as hung while it still ran, and may go on kicking.
    pub(crate) fn on_endless_run(&mut self) {
        self.watchdogs.retain(|timer| timer.spec.kick.is_none());
        self.pass_time(u64::MAX);
    }

    pub(crate) fn stop_watchdog(&mut self, mechanism: usize) {
        self.watchdogs.retain(|timer| timer.mechanism != mechanism);
    }

    /// Refuses a golden run in which a mechanism has fired. `time` converts ticks.
    pub(crate) fn check_silent(&self, time: impl Fn(u64) -> Duration) -> Result<()> {
        let Some(Firing { detector: Some(detector), time: at, .. }) = self.firing else {
            return Ok(());
        };
        let when = at.map(|at| format!(", by {}", time(at))).unwrap_or_default();
        let fix = match detector.event {
            ProgramEvent::Write(_) => "add the value that only an error stores, as in `=1`",
            _ => "name something that the program does only once it has noticed an error",
        };
        Err(detector.error(&format!("happens in the run with no fault{when}"), fix))
    }

    /// Refuses a golden run, which has ended at `end`, in which a watchdog would have expired.
    pub(crate) fn check_kicked(&mut self, end: u64, time: impl Fn(u64) -> Duration) -> Result<()> {
        for timer in &mut self.watchdogs {
            let Watchdog { timeout, kick, given_at } = timer.spec;
            if let (Some(kick), None) = (kick, timer.last_kick) {
                let fix = "name what the program does to restart its watchdog";
                return Err(kick.error("never happens in the run with no fault", fix));
            }
            timer.kick(end);
            let gap = time(timer.longest_gap);
            if kick.is_some() && gap >= *timeout {
                let cause =
                    format!("this watchdog expires with no fault: a kick takes up to {gap}");
                let error = Error::new(cause).fix("give a longer time, or kick more often");
                return Err(given_at.blame(error));
            }
        }
        Ok(())
    }

    /// Lets the watchdogs expire. `golden` is the watch at the golden run's end, and `ticks`
    /// converts a time.
    pub(crate) fn arm(&mut self, golden: &Self, ticks: impl Fn(Duration) -> u64) {
        for (timer, seen) in self.watchdogs.iter_mut().zip(&golden.watchdogs) {
            let usual = if timer.spec.kick.is_none() { seen.longest_gap } else { 0 };
            timer.allowed = Some(ticks(timer.spec.timeout).saturating_add(usual));
        }
    }
}

/// The outputs in which wrong data has left.
#[derive(Default)]
pub(crate) struct WrongOutputs {
    pub(crate) objects: Vec<usize>,
    /// Whether it has left in another way, such as printed text, which counts for every goal.
    pub(crate) has_others: bool,
}

impl WrongOutputs {
    pub(crate) fn is_any(&self) -> bool {
        self.has_others || !self.objects.is_empty()
    }

    /// Absent if there is no goal, or no wrong output.
    pub(crate) fn goals(&self, workload: &Workload) -> Option<GoalHarm> {
        let violated = workload.goals.values().enumerate().fold(0, |all, (index, goal)| {
            let is_met = self.has_others || goal.outputs.iter().any(|it| self.objects.contains(it));
            all | u64::from(is_met) << index
        });
        (!workload.goals.is_empty() && self.is_any())
            .then_some(GoalHarm { violated, is_unread: false })
    }
}

/// Who has read an upset in a run, and when, in ticks.
#[derive(Clone, Default)]
pub(crate) struct UpsetReads {
    /// The tasks' names, with the latest reader last.
    pub(crate) readers: Vec<String>,
    pub(crate) first: Option<u64>,
    /// The first read by a task that is no part of a mechanism.
    pub(crate) first_use: Option<u64>,
}

impl UpsetReads {
    /// A task, or the outside world, has got the wrong bits at this time.
    pub(crate) fn note(&mut self, time: u64, is_use: bool) {
        let earliest = |known: Option<u64>| Some(known.map_or(time, |known| known.min(time)));
        self.first = earliest(self.first);
        self.first_use = if is_use { earliest(self.first_use) } else { self.first_use };
    }
}

impl Overwrite {
    /// A store that follows any `earlier` one to other bytes of the same upset.
    pub(crate) fn new(earlier: Option<Self>, task: &str, restores_after: Option<Duration>) -> Self {
        let is_right = earlier.is_none_or(|earlier| earlier.restores_after.is_some());
        Self { task: task.to_owned(), restores_after: restores_after.filter(|_| is_right) }
    }
}

impl Firing<'_> {
    /// The detection that it stands for. `time` converts ticks.
    ///
    /// Its latency counts from the first use. A check may itself pass an error on, so if wrong
    /// output or a hang has come first, it counts from the first read by anyone.
    pub(crate) fn detection(
        &self,
        workload: &Workload,
        reads: &UpsetReads,
        follows_wrong_output: bool,
        time: impl Fn(u64) -> Duration,
    ) -> Detection {
        let kind = self.detector.map_or(DetectionKind::Watchdog, |_| DetectionKind::Check);
        let latency = match (follows_wrong_output || self.detector.is_none(), reads.first_use) {
            (true, _) => self.time.map(|end| end.saturating_sub(reads.first.unwrap_or(0))),
            (false, Some(start)) => self.time.map(|end| end.saturating_sub(start)),
            (false, None) => Some(0),
        };
        let (mechanism, latency) = (self.owner(workload, reads), latency.map(time));
        Detection { mechanism, kind, latency, follows_wrong_output }
    }

    /// Of the mechanisms that share its sign, the one that has read the upset last.
    fn owner(&self, workload: &Workload, reads: &UpsetReads) -> usize {
        let Some(Detector { event, .. }) = self.detector else { return self.mechanism };
        let shares = |&it: &usize| {
            workload.mechanisms[it].detectors.iter().any(|detector| detector.event == *event)
        };
        let mut readers = reads.readers.iter().rev();
        readers.find_map(|task| workload.mechanisms_of(task).find(shares)).unwrap_or(self.mechanism)
    }
}
