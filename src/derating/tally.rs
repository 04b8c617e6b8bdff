//! Settles who would read an upset at each moment of a run, and sums the byte-time by those
//! readers.
//!
//! A recording knows only the reads within its own window. Three more kinds of reader are added
//! here: the next period of a mode that repeats, the outside world for an output, and other modes
//! for data that is retained. Time with a reader is live, and the rest is dead, open or unused.
//!
//! That is the best estimate. For the bound, `evidence` tells whether the readers are all known,
//! and any data that may outlive its mode is taken to do so. A [`Fate`] holds both answers. The
//! sums are kept for each *stretch*, a run of consecutive bytes within one zone.
//!
//! Where a cache has held copies of some bytes, each place's time comes from the lifetimes of the
//! copies. What follows the window is still judged by the history that the program gives the data.

mod packing;
mod pooling;

use std::ops::Range;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use self::pooling::ReaderPools;
use super::bound::Doubt;
use super::evidence::{ByteEvidence, Evidence, LastValue, SeenBytes};
use super::task_index::{IndexedRecording, TaskIndex};
use super::zones::Zone;
use crate::exposure::{HistoryReader, HistoryRun, LivePiece, Phase, Readers};
use crate::packed::{PackedRuns, RunWriter};
use crate::spec::workload::{Object, Output};
use crate::spec::{Platform, Workload};
use crate::trace::TaskId;
use crate::units::Duration;

/// Modes, one bit for each.
pub(super) type ModeSet = u64;

/// Bytes times picoseconds.
pub(super) type ByteTime = u128;

/// A position in [`LifetimeTally::fates`].
pub(super) type FateId = u32;

/// Upsets that have the same consequences: they strike one object, and meet the same readers.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct UpsetClass {
    pub(super) object: Option<usize>,
    pub(super) readers: Readers,
    /// The modes in which they meet those readers.
    pub(super) modes: ModeSet,
    /// The readers for which each undescribed one stands. It is 1 but for [`pooling`].
    pub(super) pooled: u32,
}

impl UpsetClass {
    /// The upsets that one of its readers meets, for each that is tallied in this class.
    pub(super) fn weight_of(self, reader: TaskId, task_ids: &TaskIndex<'_>) -> f64 {
        let is_pooled = self.pooled > 1 && task_ids.is_undescribed(reader, self.object);
        if is_pooled { self.pooled.into() } else { 1.0 }
    }
}

/// What becomes of an upset. `None` stands for one that nobody reads.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Fate {
    /// By the best estimate.
    pub(super) estimate: Option<UpsetClass>,
    /// With everyone who could read it, or else why they are not all known.
    pub(super) at_worst: Result<Option<UpsetClass>, Doubt>,
    /// Present for a checked object.
    pub(super) reads: Option<RecordedReads>,
}

/// The reads of an upset that the run itself shows, and whose order is therefore known.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct RecordedReads {
    pub(super) object: usize,
    pub(super) readers: Readers,
    /// Whether the upset strikes after the run's last write.
    pub(super) is_closing: bool,
}

/// A stretch: the consecutive bytes of a zone that have one history, or else the whole zone.
#[derive(Default)]
pub(super) struct ByteRun {
    pub(super) zone: usize,
    pub(super) offsets: Range<u64>,
    /// Its bytes that count, and those of them that are not unused.
    pub(super) bytes: u64,
    pub(super) used_bytes: u64,
    /// The time of each fate, ascending. Time that is certainly harmless has none.
    pub(super) fates: SmallVec<[(FateId, ByteTime); 2]>,
    pub(super) live: ByteTime,
    pub(super) dead: ByteTime,
    pub(super) open: ByteTime,
    pub(super) unused: ByteTime,
    /// The rest of the time, in which a cache has no copy of its bytes.
    pub(super) absent: ByteTime,
    /// Whether a line that has its bytes may be filled or written back after the window.
    pub(super) may_be_moved: bool,
    /// Something beyond the window reads what the run leaves in it: by the estimate, and at worst.
    pub(super) ends_live: bool,
    pub(super) may_end_live: bool,
    /// Only for a stretch with one history.
    pub(super) evidence: ByteEvidence,
    /// The fate of each piece of its history, in a memory whose strikes flip several cells.
    pub(super) pieces: Vec<((Phase, Readers), FateId)>,
}

impl ByteRun {
    /// The share that some of its time has, in a run of `length` picoseconds.
    pub(super) fn share(&self, time: ByteTime, length: f64) -> f64 {
        if time == 0 { 0.0 } else { time as f64 / length / self.bytes as f64 }
    }

    /// The mean number of its bytes that are stored, and of those that are in use.
    pub(super) fn stored_bytes(&self, length: f64) -> [f64; 2] {
        let used = self.live + self.dead + self.open;
        match self.absent {
            0 => [self.bytes, self.used_bytes].map(|bytes| bytes as f64),
            _ => [used + self.unused, used].map(|time| time as f64 / length),
        }
    }

    fn time_of(&mut self, fate: FateId) -> &mut ByteTime {
        let found = self.fates.binary_search_by_key(&fate, |&(known, _)| known);
        let index = found.unwrap_or_else(|index| {
            self.fates.insert(index, (fate, 0));
            index
        });
        &mut self.fates[index].1
    }
}

/// What would become of an upset: it is read, is overwritten, meets the end of the run, or lies in
/// a byte that is never accessed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum LifetimeClass {
    Live,
    Dead,
    Open,
    Unused,
}

/// A byte that a map shows.
pub(super) struct MapByte {
    pub(super) memory: usize,
    pub(super) offset: u64,
    pub(super) writes: Option<[Duration; 2]>,
    /// By [`Phase`], the state of the time that no read within the window makes live.
    pub(super) unread: [LifetimeClass; 3],
}

#[derive(Default)]
pub(super) struct LifetimeTally {
    pub(super) map_bytes: Vec<MapByte>,
    /// By memory, and in order of address.
    pub(super) stretches: Vec<PackedRuns<ByteRun>>,
    pub(super) fates: IndexSet<Fate, FxBuildHasher>,
}

impl LifetimeTally {
    pub(super) fn all_stretches(&self) -> impl Iterator<Item = ByteRun> {
        self.stretches.iter().flat_map(PackedRuns::iter)
    }
}

/// What the other modes do with some bytes.
#[derive(Clone, Copy, Default, PartialEq)]
struct OtherModesUse {
    touched: bool,
    /// Those who read them before writing, and in which modes.
    readers: Readers,
    modes: ModeSet,
    /// Some mode may have further such readers.
    is_open: bool,
}

/// Bytes that have one history in this run, and one in each other mode.
struct AlikeBytes<'a> {
    seen: SeenBytes<'a>,
    count: u64,
    /// Their history, which is that of untouched bytes if the run has none.
    history: &'a HistoryRun,
    /// The time of this copy of them, if a cache has held any.
    copy: Option<&'a [LivePiece]>,
    object: Option<&'a Object>,
    elsewhere: OtherModesUse,
}

pub(super) struct TallyBuilder<'a, 'b> {
    pub(super) platform: &'a Platform,
    pub(super) workload: &'a Workload,
    pub(super) evidence: &'a Evidence<'b>,
    pub(super) task_ids: &'a mut TaskIndex<'b>,
    pub(super) view: &'a IndexedRecording<'b>,
    /// The other modes' own runs.
    pub(super) others: Vec<&'a IndexedRecording<'b>>,
    /// By memory, whether each history gets a stretch of its own.
    pub(super) detailed: &'a [bool],
    /// By object, whether it is checked.
    pub(super) checked: &'a [bool],
    /// The bytes to probe that lie ahead, as memory and offset, ascending.
    pub(super) map_bytes: &'a [(usize, u64)],
}

/// The run at `offset`, if there is one; `end` is lowered to where that changes.
fn run_at<'a>(
    runs: &'a mut HistoryReader<'_>,
    offset: u64,
    end: &mut u64,
) -> Option<&'a HistoryRun> {
    let run = runs.seek(offset)?;
    let inside = run.offset <= offset;
    *end = (*end).min(if inside { run.offset + run.size } else { run.offset });
    inside.then_some(run)
}

impl TallyBuilder<'_, '_> {
    pub(super) fn tally(mut self, zones: &[Zone]) -> LifetimeTally {
        let (mut tally, mut numbers) = (LifetimeTally::default(), 0..);
        let mut writers =
            Vec::from_iter(self.platform.memories.iter().map(|_| RunWriter::default()));
        let is_alike =
            |one: &Zone, next: &Zone| (one.memory, one.home.0) == (next.memory, next.home.0);
        for zones in zones.chunk_by(is_alike) {
            let views = || [self.view].into_iter().chain(self.others.iter().copied());
            let Zone { memory, home: (home, _), .. } = zones[0];
            let mut histories = Vec::from_iter(views().map(|it| it.recording.runs(home)));
            let mut copies = Vec::from_iter(views().map(|it| it.recording.copy_runs(memory)));
            for (zone, number) in zones.iter().zip(&mut numbers) {
                self.zone(
                    number,
                    zone,
                    [&mut histories, &mut copies],
                    &mut writers[memory],
                    &mut tally,
                );
            }
        }
        LifetimeTally { stretches: writers.into_iter().map(RunWriter::finish).collect(), ..tally }
    }

    /// Tallies the zone with this `number`. `histories` and `copies` each read this run, and then
    /// the other modes.
    fn zone<'r>(
        &mut self,
        number: usize,
        zone: &Zone,
        [histories, copies]: [&mut [HistoryReader<'r>]; 2],
        stretches: &mut RunWriter<ByteRun>,
        tally: &mut LifetimeTally,
    ) {
        let (own, others) = histories.split_first_mut().expect("this run comes first");
        let (own_copies, other_copies) = copies.split_first_mut().expect("this run comes first");
        let object = zone.object.map(|object| &self.workload.objects[object]);
        let untouched = HistoryRun::untouched(self.view.recording.summary.window.length);
        let in_cache = self.platform.cache_of(zone.memory).is_some();
        let (mut offset, mut previous, mut current) = (zone.start, None, None);
        // Unless it is detailed, the whole zone is one stretch.
        let usage = &self.evidence.runs[self.view.run].usage;
        let readers = zone.object.map(|object| (object, usage[object].readers));
        let mut pools = (!self.detailed[zone.memory]
            && ReaderPools::are_wanted(self.workload, self.view, readers, self.task_ids))
        .then(ReaderPools::default);
        while offset < zone.end {
            let mut end = zone.end;
            let copy = run_at(own_copies, offset, &mut end);
            let is_moved =
                self.may_be_moved(other_copies, zone, offset, &mut end) || copy.is_some();
            let home = |offset: u64| zone.home.1 + (offset - zone.start);
            let mut home_end = home(end);
            let run = run_at(own, home(offset), &mut home_end);
            let elsewhere = self.elsewhere(others, zone, home(offset), &mut home_end);
            let end = offset + (home_end - home(offset));
            let starts = [run, copy].map(|run| run.map(|run| run.offset));
            let key = self.detailed[zone.memory].then_some((starts, elsewhere, is_moved));
            if previous.replace(key) != Some(key) {
                current.take().iter().for_each(|done| stretches.push(done));
            }
            let blank = || ByteRun { zone: number, offsets: offset..end, ..Default::default() };
            let sums = current.get_or_insert_with(blank);
            let (seen, history) = (SeenBytes { zone, history: run }, run.unwrap_or(&untouched));
            let copy = copy.map(|copy| &copy.pieces[..]).or(in_cache.then_some(&[]));
            let bytes = AlikeBytes { seen, count: end - offset, history, copy, object, elsewhere };
            (sums.offsets.end, sums.may_be_moved, offset) = (end, is_moved, end);
            // With no platform, bytes that no mode touches and no object holds do not exist.
            let exists =
                run.is_some() || elsewhere.touched || object.is_some() || !self.platform.assumed;
            let mut unread =
                exists.then(|| self.add(sums, &bytes, &mut tally.fates, pools.as_mut()));
            let passed = self.map_bytes.iter().take_while(|&&at| at < (zone.memory, end)).count();
            if passed > 0 && copy.is_some() {
                // The map shows the data as the program sees it.
                let (bytes, mut fates) = (AlikeBytes { copy: None, ..bytes }, IndexSet::default());
                unread = Some(self.add(&mut ByteRun::default(), &bytes, &mut fates, None));
            }
            for &(memory, offset) in self.map_bytes.split_off(..passed).unwrap_or_default() {
                let byte = |unread| MapByte { memory, offset, writes: history.writes, unread };
                tally.map_bytes.extend(unread.filter(|_| memory == zone.memory).map(byte));
            }
        }
        if let Some((pools, sums)) = pools.zip(current.as_mut()) {
            pools.finish(self.task_ids, |fate, time| {
                *sums.time_of(tally.fates.insert_full(fate).0 as FateId) += time;
            });
        }
        current.iter().for_each(|done| stretches.push(done));
    }

    /// Whether a cached byte shares a line with an object, or with what another mode has accessed.
    /// `end` is lowered to where that changes.
    fn may_be_moved(
        &self,
        others: &mut [HistoryReader<'_>],
        zone: &Zone,
        offset: u64,
        end: &mut u64,
    ) -> bool {
        if !self.platform.is_cached(zone.memory) {
            return false;
        }
        let (line, size) =
            (self.platform.longest_line(), self.platform.memories[zone.memory].size());
        let inner_end = if zone.end == size { size } else { zone.end / line * line };
        let inner = zone.start.next_multiple_of(line)..inner_end;
        *end = [inner.start, inner.end].into_iter().filter(|&it| it > offset).fold(*end, u64::min);
        let elsewhere = others.iter_mut().filter_map(|runs| run_at(runs, offset, end)).count();
        elsewhere > 0 || zone.object.is_some() || !inner.contains(&offset)
    }

    fn elsewhere(
        &mut self,
        others: &mut [HistoryReader<'_>],
        zone: &Zone,
        offset: u64,
        end: &mut u64,
    ) -> OtherModesUse {
        let mut elsewhere = OtherModesUse::default();
        for (runs, view) in others.iter_mut().zip(&self.others) {
            let history = run_at(runs, offset, end);
            elsewhere.is_open |= !self.evidence.knows_heirs(view, SeenBytes { zone, history });
            elsewhere.touched |= history.is_some();
            if let Some(run) = history.filter(|run| run.early_readers != Readers::NONE) {
                elsewhere.readers =
                    self.task_ids.sets.union(elsewhere.readers, view.readers(run.early_readers));
                elsewhere.modes |= 1 << view.mode;
            }
        }
        elsewhere
    }

    /// Whether the outside world reads what a phase holds, beyond the reads that were recorded.
    /// `has_past` tells whether the bytes hold a value before their first write.
    fn escapes(&self, bytes: &AlikeBytes<'_>, phase: Phase, has_past: bool) -> bool {
        match bytes.object.map_or(Output::Never, |object| object.output) {
            Output::Never => false,
            Output::AtEnd => {
                let is_recorded = self.task_ids.escapes(self.view.readers(bytes.history.readers));
                phase == Phase::Closing && !is_recorded
            }
            Output::EachWrite => phase != Phase::Opening || has_past,
        }
    }

    /// Who reads an upset in a piece of time, if the bytes are `retained` or not.
    fn class(
        &mut self,
        bytes: &AlikeBytes<'_>,
        piece: &LivePiece,
        retained: bool,
        has_past: bool,
    ) -> Option<UpsetClass> {
        let (wraps, history) = (self.view.recording.summary.window.wraps, bytes.history);
        let (closing, mut readers) =
            (piece.phase == Phase::Closing, self.view.readers(piece.readers));
        let is_steady = self.view.recording.summary.caches.as_ref().is_some_and(|it| it.is_steady);
        // A mode that repeats overwrites its last value too, but for once in its life.
        let passes_on = closing && retained && (history.writes.is_none() || !wraps);
        // Retained data comes back to its own mode too, even to one that happens once at a time.
        if passes_on || (closing && wraps && !(bytes.copy.is_some() && is_steady)) {
            readers = self.task_ids.sets.union(readers, self.view.readers(history.early_readers));
        }
        if self.escapes(bytes, piece.phase, has_past) {
            readers = self.task_ids.sets.with(readers, TaskId::OUTSIDE);
        }
        let mut modes = if readers == Readers::NONE { 0 } else { 1 << self.view.mode };
        if passes_on {
            readers = self.task_ids.sets.union(readers, bytes.elsewhere.readers);
            modes |= bytes.elsewhere.modes;
        }
        let object = bytes.seen.zone.object;
        (readers != Readers::NONE).then_some(UpsetClass { object, readers, modes, pooled: 1 })
    }

    fn fate(&mut self, bytes: &AlikeBytes<'_>, piece: &LivePiece, evidence: ByteEvidence) -> Fate {
        let window = self.view.recording.summary.window;
        let retained = bytes.object.is_some_and(|object| object.retained);
        let has_past = window.wraps || window.warmup > Duration::ZERO;
        let at_worst = match (evidence.throughout, evidence.last_value) {
            (Some(doubt), _) => Err(doubt),
            (_, LastValue::Unknown(doubt)) if piece.phase == Phase::Closing => Err(doubt),
            (_, last) => {
                Ok(self.class(bytes, piece, retained || last == LastValue::PassesOn, true))
            }
        };
        let reads = bytes.seen.zone.object.filter(|&object| self.checked[object]).map(|object| {
            let (is_closing, own) =
                (piece.phase == Phase::Closing, self.view.readers(piece.readers));
            let early = if is_closing && window.wraps {
                bytes.history.early_readers
            } else {
                Readers::NONE
            };
            let readers = self.task_ids.sets.union(own, self.view.readers(early));
            RecordedReads { object, readers, is_closing }
        });
        Fate { estimate: self.class(bytes, piece, retained, has_past), at_worst, reads }
    }

    /// Adds bytes with one history, and returns the state of each phase's unread time.
    fn add(
        &mut self,
        sums: &mut ByteRun,
        bytes: &AlikeBytes<'_>,
        fates: &mut IndexSet<Fate, FxBuildHasher>,
        mut pools: Option<&mut ReaderPools>,
    ) -> [LifetimeClass; 3] {
        let (wraps, seen) = (self.view.recording.summary.window.wraps, bytes.seen);
        let evidence = self.evidence.of_bytes(self.view, seen, !bytes.elsewhere.is_open);
        let may_be_missed = self.evidence.runs[self.view.run].missing_share > 0.0
            && (self.evidence.may_hold_data(seen)
                || self.platform.cache_of(seen.zone.memory).is_some());
        let keeps_pieces = sums.bytes == 0
            && self.view.recording.sequences.iter().any(|it| it.memory == seen.zone.memory);
        let is_tag =
            self.platform.cache_of(seen.zone.memory).is_some_and(|it| it.tags == seen.zone.memory);
        let touched = seen.history.is_some() || is_tag;
        let mut absent = self.view.recording.summary.window.length;
        let (mut used, mut unread) = (touched, [LifetimeClass::Live; 3]);
        for piece in bytes.copy.unwrap_or(&bytes.history.pieces) {
            absent = absent - piece.length;
            let (fate, closing) =
                (self.fate(bytes, piece, evidence), piece.phase == Phase::Closing);
            let time = ByteTime::from(bytes.count) * ByteTime::from(piece.length.as_ps());
            let (state, sum) = match (fate.estimate, touched) {
                (Some(_), _) => (LifetimeClass::Live, &mut sums.live),
                (None, false) => (LifetimeClass::Unused, &mut sums.unused),
                (None, true) if closing && !wraps => (LifetimeClass::Open, &mut sums.open),
                (None, true) => (LifetimeClass::Dead, &mut sums.dead),
            };
            *sum += time;
            used |= state == LifetimeClass::Live;
            if piece.readers == Readers::NONE {
                unread[piece.phase as usize] = state;
                sums.ends_live |= closing && state == LifetimeClass::Live;
                sums.may_end_live |= closing && fate.at_worst != Ok(None);
            }
            if (fate.at_worst != Ok(None) || may_be_missed)
                && let Some(fate) =
                    pools.as_mut().map_or(Some(fate), |it| it.take(fate, time, self.task_ids))
            {
                let id = fates.insert_full(fate).0 as FateId;
                *sums.time_of(id) += time;
                sums.pieces.extend(keeps_pieces.then_some(((piece.phase, piece.readers), id)));
            }
        }
        sums.absent += ByteTime::from(bytes.count) * ByteTime::from(absent.as_ps());
        sums.evidence = evidence;
        sums.bytes += bytes.count;
        sums.used_bytes += if used { bytes.count } else { 0 };
        unread
    }
}
