//! Decides which credits the runs have earned. This is the one place that does.
//!
//! The bound counts every upset as a failure, unless the runs show *all* who could read it. Only
//! then do the readers' probabilities count, and with no reader the upset is harmless. So each rule
//! here names a piece of evidence that closes the list of readers:
//!
//! | The value | The evidence |
//! |---|---|
//! | is overwritten within the run | the stream is whole, and the window is typical of its mode |
//! | is overwritten in the next period | the window also repeats |
//! | is left in memory | the run repeats or really ends, and so does each mode that inherits it |
//! | does not exist | the byte is in no object, and no mode touches it |
//!
//! Whatever no rule clears keeps its [`Doubt`]. The same holds for an object that a task corrupts.

use std::ops::Range;

use super::bound::Doubt;
use super::cache_evidence::{CacheDoubt, RunInMission};
use super::gaps;
use super::task_index::IndexedRecording;
use super::usage::{ObjectUsage, is_rewritten};
use super::zones::{Zone, Zones};
use crate::exposure::{HistoryRun, ProgramExit};
use crate::spec::platform::{Memory, MemoryRole};
use crate::spec::workload::{Mode, Object, ObjectRole, Output};
use crate::spec::{Platform, Workload};
use crate::trace::Window;
use crate::trace::audit::StreamGap;

/// What follows a run's window.
#[derive(Clone, Copy, PartialEq)]
enum Sequel {
    /// The same accesses again, as the simulation has shown.
    ProvenCycle,
    /// The same accesses again, as the workload says.
    ClaimedCycle,
    /// Nothing: the program really ends.
    End,
    Unknown,
}

/// What one run shows, and what it does not.
pub(super) struct RunEvidence {
    sequel: Sequel,
    /// By memory, the offsets at which its stream is not whole, and why.
    gaps: Vec<Vec<(Range<u64>, Doubt)>>,
    /// By object.
    pub(super) usage: Vec<ObjectUsage>,
    /// By object, why none of its time earns a credit in this run.
    objects: Vec<Option<Doubt>>,
    /// The share of the time that the window lacks to be whole cycles of its task graph.
    pub(super) missing_share: f64,
}

/// The evidence of all runs together.
pub(super) struct Evidence<'a> {
    platform: &'a Platform,
    workload: &'a Workload,
    /// In the order of the recordings.
    pub(super) runs: Vec<RunEvidence>,
    /// By object, whether it is declared and no recorded mode touches it.
    pub(super) untouched: Vec<bool>,
    /// By run and by cache.
    caches: Vec<Vec<Option<CacheDoubt>>>,
    has_every_mode: bool,
    /// Each mode that repeats the run of an earlier one, and that mode.
    copies: Vec<[usize; 2]>,
    /// The mission is nothing but one run that really ends, however many modes name it.
    is_one_program: bool,
}

/// Some bytes of a zone, with the one history that they have in a run if it touches them.
#[derive(Clone, Copy)]
pub(super) struct SeenBytes<'a> {
    pub(super) zone: &'a Zone,
    pub(super) history: Option<&'a HistoryRun>,
}

/// What becomes of the value that a window leaves in some bytes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LastValue {
    /// The next period overwrites it, or nothing that follows can read it.
    Ends,
    /// It may pass to the modes that follow, and all who would read it there are known.
    PassesOn,
    Unknown(Doubt),
}

/// The credits that some bytes have earned in one run.
#[derive(Clone, Copy)]
pub(super) struct ByteEvidence {
    /// Why none of their time earns a credit, if none does.
    pub(super) throughout: Option<Doubt>,
    pub(super) last_value: LastValue,
}

impl Default for ByteEvidence {
    fn default() -> Self {
        Self::lacking(Doubt::Unseen)
    }
}

impl ByteEvidence {
    fn lacking(doubt: Doubt) -> Self {
        Self { throughout: Some(doubt), last_value: LastValue::Unknown(doubt) }
    }
}

/// A task graph's window of k cycles and a rest is completed to k + 1 cycles. The time that this
/// adds was not seen, so every upset in it fails. The bound of a short window thus covers the
/// rate of whole cycles.
fn missing_share(window: Window, mode: &Mode) -> f64 {
    if window.wraps || mode.ends || mode.period.and(window.simulated_period).is_none() {
        return 0.0;
    }
    let Some(cycle) = window.cycle.map(|cycle| cycle.as_ps().max(1)) else { return 1.0 };
    let length = window.length.as_ps();
    1.0 - length as f64 / (length.div_ceil(cycle) as f64 * cycle as f64)
}

/// The parts of some gaps that lie in a memory, as offsets.
fn gaps_in(memory: &Memory, gaps: &[StreamGap]) -> Vec<(Range<u64>, Doubt)> {
    let spans = gaps.iter().flat_map(|gap| gap.spans.iter().map(|span| (span.range(), &gap.cause)));
    let parts =
        spans.map(|(span, cause)| (memory.layout().offsets_within(span), gaps::doubt(cause)));
    parts.filter(|(offsets, _)| !offsets.is_empty()).collect()
}

/// Widens the gaps of each memory. A missing access to any cached one may have replaced any line.
fn through_caches(
    platform: &Platform,
    mut gaps: Vec<Vec<(Range<u64>, Doubt)>>,
) -> Vec<Vec<(Range<u64>, Doubt)>> {
    let cached = (0..gaps.len()).filter(|&memory| platform.is_cached(memory));
    let doubt = cached.flat_map(|memory| &gaps[memory]).map(|&(_, doubt)| doubt).next();
    for (index, (own, memory)) in gaps.iter_mut().zip(platform.memories.values()).enumerate() {
        if platform.is_cached(index) || memory.role != MemoryRole::Addressed {
            *own = Vec::from_iter(doubt.map(|doubt| (0..memory.size(), doubt)));
        }
    }
    gaps
}

/// The doubt of the first gap that touches a zone.
fn gap_at(gaps: &[Vec<(Range<u64>, Doubt)>], zone: &Zone) -> Option<Doubt> {
    let mut own = gaps[zone.memory].iter();
    own.find(|(gap, _)| gap.start < zone.end && zone.start < gap.end).map(|&(_, doubt)| doubt)
}

/// An untouched output has the outside world as its reader, but other data must have been missed.
fn is_overlooked(workload: &Workload, untouched: &[bool], object: usize) -> bool {
    untouched[object] && workload.objects[object].output == Output::Never
}

impl RunEvidence {
    pub(super) fn new(
        platform: &Platform,
        workload: &Workload,
        zones: &Zones,
        view: &IndexedRecording<'_>,
        usage: Vec<ObjectUsage>,
    ) -> Self {
        let (summary, mode) = (&view.recording.summary, &workload.modes[view.mode]);
        let ending = summary.attached.as_ref().map_or(ProgramExit::Exited(0), |run| run.ending);
        let sequel = match summary.window {
            Window { wraps: true, simulated_period: Some(_), .. } => Sequel::ProvenCycle,
            Window { wraps: true, .. } => Sequel::ClaimedCycle,
            _ if mode.ends && ending == ProgramExit::Exited(0) => Sequel::End,
            _ => Sequel::Unknown,
        };
        let all = gaps::of_run(platform, mode, summary);
        let is_flawed = summary.firmware.as_ref().is_some_and(|run| run.flaw.is_some());
        let gaps = platform.memories.values().map(|memory| match is_flawed {
            true => vec![(0..memory.size(), Doubt::FlawedRun)],
            false => gaps_in(memory, &all),
        });
        let gaps = through_caches(platform, gaps.collect());
        let objects = workload.objects.values().zip(&usage).map(|(object, usage)| {
            (sequel == Sequel::ClaimedCycle && usage.is_partial(object))
                .then_some(Doubt::PartlySeen)
        });
        let mut objects = Vec::from_iter(objects);
        for (zone, object) in zones.zones.iter().filter_map(|zone| Some((zone, zone.object?))) {
            objects[object] = gap_at(&gaps, zone).or(objects[object]);
        }
        Self { sequel, gaps, usage, objects, missing_share: missing_share(summary.window, mode) }
    }

    /// Why the run may have missed accesses to a zone, even within its window.
    fn gap(&self, zone: &Zone) -> Option<Doubt> {
        gap_at(&self.gaps, zone).or(zone.object.and_then(|object| self.objects[object]))
    }

    /// Whether the run shows every task of its mode that reads an object.
    pub(super) fn knows_readers(&self, object: usize) -> bool {
        self.sequel != Sequel::Unknown && self.objects[object].is_none()
    }

    /// Whether it shows every task that would read a value left in the object by an earlier mode.
    pub(super) fn knows_early_readers(&self, index: usize, object: &Object) -> bool {
        let is_overwritten = self.usage[index].rewritten_bytes == object.span.size();
        self.knows_readers(index) || (self.objects[index].is_none() && is_overwritten)
    }
}

impl<'a> Evidence<'a> {
    pub(super) fn new(
        platform: &'a Platform,
        workload: &'a Workload,
        views: &[IndexedRecording<'_>],
        runs: Vec<RunEvidence>,
    ) -> Self {
        let main = || views.iter().zip(&runs).filter(|(view, _)| view.is_main());
        let untouched = workload.objects.values().enumerate().map(|(index, object)| {
            object.role == ObjectRole::Declared
                && main().all(|(_, run)| run.usage[index].touched_bytes == 0)
        });
        let has_every_mode = main().count() == workload.modes.len();
        let copies = Vec::from_iter(main().filter_map(|(view, _)| {
            let (first, _) = main().find(|(other, _)| view.is_copy_of(other))?;
            (first.mode != view.mode).then_some([view.mode, first.mode])
        }));
        let is_one_program = copies.len() + 1 == workload.modes.len()
            && main().all(|(_, run)| run.sequel == Sequel::End);
        let untouched = Vec::from_iter(untouched);
        let caches = views.iter().zip(&runs).map(|(view, run)| {
            let unseen = run.objects.iter().enumerate().map(|(object, doubt)| {
                doubt.or(is_overlooked(workload, &untouched, object).then_some(Doubt::Untouched))
            });
            let run = RunInMission {
                platform,
                workload,
                view,
                views,
                unseen: unseen.collect(),
                is_cut_short: run.sequel == Sequel::Unknown,
                has_every_mode,
                is_one_program,
            };
            run.cache_doubts()
        });
        let caches = caches.collect();
        Self { platform, workload, untouched, caches, has_every_mode, copies, is_one_program, runs }
    }

    /// Whether the runs must have missed an object's accesses.
    pub(super) fn is_overlooked(&self, object: usize) -> bool {
        is_overlooked(self.workload, &self.untouched, object)
    }

    /// Some modes, one bit for each, with every copy of a mode replaced by that mode.
    pub(super) fn without_copies(&self, modes: u64) -> u64 {
        let copies = self.copies.iter().filter(|&&[copy, _]| modes >> copy & 1 == 1);
        copies.fold(modes, |modes, &[copy, first]| modes & !(1 << copy) | 1 << first)
    }

    pub(super) fn has_every_mode(&self) -> bool {
        self.has_every_mode
    }

    fn object(&self, zone: &Zone) -> Option<&'a Object> {
        zone.object.map(|object| &self.workload.objects[object])
    }

    /// Whether some bytes may hold a value that a longer run would read. The stack, the heap and a
    /// register hold none until they are touched.
    pub(super) fn may_hold_data(&self, bytes: SeenBytes<'_>) -> bool {
        use ObjectRole::{Code, Declared, Part, Section, Variable};
        let role = self.object(bytes.zone).map(|object| object.role);
        bytes.history.is_some() || matches!(role, Some(Declared | Variable | Part | Code | Section))
    }

    /// Whether a run shows every task that would read a value left in the bytes by an earlier mode.
    pub(super) fn knows_heirs(&self, view: &IndexedRecording<'_>, bytes: SeenBytes<'_>) -> bool {
        let run = &self.runs[view.run];
        let is_closed = match bytes.history.filter(|history| history.writes.is_some()) {
            Some(history) => is_rewritten(view, history),
            None => run.sequel != Sequel::Unknown || !self.may_hold_data(bytes),
        };
        is_closed && run.gap(bytes.zone).is_none()
    }

    /// The credits of some bytes in a run. `heirs_known` tells whether every other recorded mode
    /// [knows its heirs](Self::knows_heirs) for them.
    pub(super) fn of_bytes(
        &self,
        view: &IndexedRecording<'_>,
        bytes: SeenBytes<'_>,
        heirs_known: bool,
    ) -> ByteEvidence {
        let is_overlooked = bytes.zone.object.is_some_and(|object| self.is_overlooked(object));
        let gap = self.runs[view.run].gap(bytes.zone).or(is_overlooked.then_some(Doubt::Untouched));
        let memory = &self.platform.memories[bytes.zone.memory];
        let in_cache = memory.role.cache().and_then(|cache| {
            self.caches[view.run][cache]?.at(&self.platform.caches[cache], bytes.zone)
        });
        if let Some(doubt) = gap.or(in_cache) {
            return ByteEvidence::lacking(doubt);
        }
        let last_value = match memory.role {
            // The recording tells only what one flipped bit can do to a tag.
            MemoryRole::CacheTags { .. } if !memory.strikes.are_single() => {
                return ByteEvidence::lacking(Doubt::Tag);
            }
            MemoryRole::CacheTags { .. } => LastValue::Unknown(Doubt::Tag),
            _ => self.last_value(view, bytes, heirs_known),
        };
        ByteEvidence { throughout: None, last_value }
    }

    fn last_value(
        &self,
        view: &IndexedRecording<'_>,
        bytes: SeenBytes<'_>,
        heirs_known: bool,
    ) -> LastValue {
        let written = bytes.history.filter(|history| history.writes.is_some());
        let is_accessed = bytes.history.is_some_and(HistoryRun::is_accessed);
        let is_reloaded = self.object(bytes.zone).is_some_and(|object| object.reloaded);
        match self.runs[view.run].sequel {
            Sequel::Unknown if is_accessed => LastValue::Unknown(Doubt::CutShort),
            Sequel::Unknown if self.may_hold_data(bytes) => LastValue::Unknown(Doubt::NotReached),
            Sequel::End if self.is_one_program => LastValue::Ends,
            Sequel::ProvenCycle | Sequel::ClaimedCycle if let Some(history) = written => {
                match is_rewritten(view, history) {
                    true => LastValue::Ends,
                    false => LastValue::Unknown(Doubt::OldLedger),
                }
            }
            _ if is_reloaded => LastValue::Ends,
            _ if heirs_known && self.has_every_mode => LastValue::PassesOn,
            _ => LastValue::Unknown(Doubt::UnknownMode),
        }
    }
}
