//! Settles who would read an upset at each moment of a run, and sums the byte-time by those
//! readers.
//!
//! A recording knows only the reads within its own window. Three more kinds of reader are added
//! here: the next period of a mode that repeats, the outside world for an output, and other modes
//! for data that is retained. Time with a reader is live, and the rest is dead, open or unused.
//! The sums are kept for each *stretch*, a run of consecutive bytes within one zone.

use std::ops::Range;

use smallvec::SmallVec;

use super::task_index::{IndexedRecording, TaskIndex};
use super::zones::Zone;
use crate::exposure::{HistoryReader, HistoryRun, Phase, Readers};
use crate::spec::Workload;
use crate::spec::workload::{Object, ObjectRole, Output};
use crate::trace::TaskId;
use crate::units::Duration;

/// Modes, one bit for each.
pub(super) type ModeSet = u64;

/// A figure for each kind of doubtful time: see [`ByteRun::doubts`].
pub(super) type UncertainTime = [f64; 4];

/// Bytes times picoseconds.
pub(super) type ByteTime = u128;

/// Upsets that have the same consequences: they strike one object, and meet the same readers.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct UpsetClass {
    pub(super) object: Option<usize>,
    pub(super) readers: Readers,
    pub(super) modes: ModeSet,
}

/// A stretch: the consecutive bytes of a zone that have one history, or else the whole zone.
#[derive(Default)]
pub(super) struct ByteRun {
    pub(super) zone: usize,
    pub(super) offsets: Range<u64>,
    /// Its bytes that count, and those of them that are not unused.
    pub(super) bytes: u64,
    pub(super) used_bytes: u64,
    /// Sorted by the readers that an upset meets, and the modes in which it meets them.
    live: SmallVec<[((Readers, ModeSet), ByteTime); 1]>,
    pub(super) dead: ByteTime,
    pub(super) open: ByteTime,
    pub(super) unused: ByteTime,
    /// Unused time that is not carried.
    idle: ByteTime,
    /// Open time, unless the program has really ended.
    undecided: ByteTime,
    /// Time that is not live, although another mode may read what it leaves.
    pub(super) carried: ByteTime,
    /// Something beyond the window reads what the run leaves in it.
    pub(super) ends_live: bool,
    /// Its unused time may really be live, because its object was never touched.
    pub(super) suspect: bool,
    /// All its time may really be live, because accesses may have gone unseen.
    pub(super) unseen: bool,
}

impl ByteRun {
    /// Its live time by kind of upset, as a part of `object`.
    pub(super) fn upsets(
        &self,
        object: Option<usize>,
    ) -> impl Iterator<Item = (UpsetClass, ByteTime)> {
        let live = self.live.iter().copied();
        live.map(move |((readers, modes), time)| (UpsetClass { object, readers, modes }, time))
    }

    pub(super) fn live(&self) -> ByteTime {
        self.live.iter().map(|(_, time)| time).sum()
    }

    /// In a run of `length` picoseconds.
    pub(super) fn live_share(&self, length: f64) -> f64 {
        self.share(self.live(), length)
    }

    /// The shares of its time that the bound counts as failing: open, untouched, carried, unseen.
    pub(super) fn doubts(&self, length: f64) -> UncertainTime {
        if self.unseen {
            return [0.0, 0.0, 0.0, self.share(self.dead + self.open + self.unused, length)];
        }
        let untouched = if self.suspect { self.idle } else { 0 };
        [self.undecided, untouched, self.carried, 0].map(|time| self.share(time, length))
    }

    fn share(&self, time: ByteTime, length: f64) -> f64 {
        if time == 0 { 0.0 } else { time as f64 / length / self.bytes as f64 }
    }

    fn live_for(&mut self, readers: Readers, modes: ModeSet) -> &mut ByteTime {
        let kind = (readers, modes);
        let found = self.live.binary_search_by_key(&kind, |&(known, _)| known);
        let index = found.unwrap_or_else(|index| {
            self.live.insert(index, (kind, 0));
            index
        });
        &mut self.live[index].1
    }
}

/// What a run did with an object.
#[derive(Clone, Default)]
pub(super) struct ObjectUsage {
    pub(super) readers: Readers,
    /// Those who read some of it before the run had written that part.
    pub(super) early_readers: Readers,
    pub(super) touched_bytes: u64,
    pub(super) written: bool,
    pub(super) overwritten: bool,
    /// It is a simulated ring that the run was too short to go round.
    pub(super) unfinished: bool,
}

impl ObjectUsage {
    /// Whether it carries state, of which the run touched only a part.
    pub(super) fn is_partial(&self, object: &Object) -> bool {
        self.written
            && matches!(object.role, ObjectRole::Declared | ObjectRole::Variable)
            && self.early_readers != Readers::NONE
            && self.touched_bytes < object.span.size()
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

pub(super) struct LifetimeTally {
    pub(super) map_bytes: Vec<MapByte>,
    /// By memory, and in order of address.
    pub(super) stretches: Vec<Vec<ByteRun>>,
    /// By object.
    pub(super) usage: Vec<ObjectUsage>,
}

impl LifetimeTally {
    pub(super) fn overlapping(&self, memory: usize, offsets: &Range<u64>) -> &[ByteRun] {
        let all = &self.stretches[memory];
        let later = &all[all.partition_point(|one| one.offsets.end <= offsets.start)..];
        &later[..later.iter().take_while(|one| one.offsets.start < offsets.end).count()]
    }
}

/// What the other modes do with some bytes.
#[derive(Clone, Copy, Default, PartialEq)]
struct OtherModesUse {
    touched: bool,
    /// Those who read them before writing, and in which modes.
    readers: Readers,
    modes: ModeSet,
}

pub(super) struct TallyBuilder<'a, 'b> {
    pub(super) workload: &'a Workload,
    pub(super) task_ids: &'a mut TaskIndex<'b>,
    pub(super) view: &'a IndexedRecording<'b>,
    /// The other modes' own runs.
    pub(super) others: Vec<&'a IndexedRecording<'b>>,
    /// Bytes that no mode touches and no object holds do not exist.
    pub(super) touched_only: bool,
    /// By memory, whether each history gets a stretch of its own.
    pub(super) detailed: &'a [bool],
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
        let usage = vec![ObjectUsage::default(); self.workload.objects.len()];
        let mut tally = LifetimeTally { map_bytes: Vec::new(), stretches: Vec::new(), usage };
        let mut numbers = 0..;
        for zones in zones.chunk_by(|one, next| one.memory == next.memory) {
            let views = [self.view].into_iter().chain(self.others.iter().copied());
            let mut histories = Vec::from_iter(views.map(|it| it.recording.runs(zones[0].memory)));
            tally.stretches.push(Vec::new());
            for (zone, number) in zones.iter().zip(&mut numbers) {
                self.zone(number, zone, &mut histories, &mut tally);
            }
        }
        let window = self.view.recording.summary.window;
        let ends = self.workload.modes[self.view.mode].ends;
        let cut_short = window.simulated_period.is_some() && !window.wraps && !ends;
        for (usage, object) in tally.usage.iter_mut().zip(self.workload.objects.values()) {
            usage.unfinished = cut_short && usage.is_partial(object);
        }
        tally
    }

    /// Tallies the zone with this `number`. `histories` reads this run, and then the other modes.
    fn zone(
        &mut self,
        number: usize,
        zone: &Zone,
        histories: &mut [HistoryReader<'_>],
        tally: &mut LifetimeTally,
    ) {
        let (own, others) = histories.split_first_mut().expect("this run comes first");
        let stretches = &mut tally.stretches[zone.memory];
        let object = zone.object.map(|object| &self.workload.objects[object]);
        let untouched = HistoryRun::untouched(self.view.recording.summary.window.length);
        let (mut offset, mut previous) = (zone.start, None);
        while offset < zone.end {
            let mut end = zone.end;
            let run = run_at(own, offset, &mut end);
            let elsewhere = self.elsewhere(others, offset, &mut end);
            let history =
                self.detailed[zone.memory].then_some((run.map(|run| run.offset), elsewhere));
            if previous.replace(history) != Some(history) {
                let offsets = offset..end;
                stretches.push(ByteRun { zone: number, offsets, ..Default::default() });
            }
            let sums = stretches.last_mut().expect("a zone starts with a new stretch");
            let bytes = end - offset;
            sums.offsets.end = end;
            offset = end;
            if let Some((run, object)) = run.zip(zone.object) {
                self.note_usage(&mut tally.usage[object], run, bytes);
            }
            let counts =
                run.is_some() || elsewhere.touched || object.is_some() || !self.touched_only;
            let (touched, run) = (run.is_some(), run.unwrap_or(&untouched));
            let unread = counts.then(|| self.add(sums, bytes, run, touched, object, &elsewhere));
            let passed = self.map_bytes.iter().take_while(|&&at| at < (zone.memory, end)).count();
            for &(memory, offset) in self.map_bytes.split_off(..passed).unwrap_or_default() {
                let byte = |unread| MapByte { memory, offset, writes: run.writes, unread };
                tally.map_bytes.extend(unread.filter(|_| memory == zone.memory).map(byte));
            }
        }
    }

    fn elsewhere(
        &mut self,
        others: &mut [HistoryReader<'_>],
        offset: u64,
        end: &mut u64,
    ) -> OtherModesUse {
        let mut elsewhere = OtherModesUse::default();
        for (runs, view) in others.iter_mut().zip(&self.others) {
            let Some(run) = run_at(runs, offset, end) else { continue };
            elsewhere.touched = true;
            if run.early_readers != Readers::NONE {
                elsewhere.readers =
                    self.task_ids.sets.union(elsewhere.readers, view.readers(run.early_readers));
                elsewhere.modes |= 1 << view.mode;
            }
        }
        elsewhere
    }

    fn note_usage(&mut self, usage: &mut ObjectUsage, run: &HistoryRun, bytes: u64) {
        let sets = &mut self.task_ids.sets;
        usage.readers = sets.union(usage.readers, self.view.readers(run.readers));
        usage.early_readers = sets.union(usage.early_readers, self.view.readers(run.early_readers));
        usage.touched_bytes += bytes;
        usage.written |= run.writes.is_some();
        usage.overwritten |= run.overwritten;
    }

    /// Whether the outside world reads what a phase holds, beyond the reads that were recorded.
    fn escapes(&self, run: &HistoryRun, phase: Phase, object: Option<&Object>) -> bool {
        match object.map_or(Output::Never, |object| object.output) {
            Output::Never => false,
            Output::AtEnd => {
                phase == Phase::Closing && !self.task_ids.escapes(self.view.readers(run.readers))
            }
            Output::EachWrite => {
                // Before its first write it holds a value only if the window has a past.
                let window = self.view.recording.summary.window;
                phase != Phase::Opening || window.wraps || window.warmup > Duration::ZERO
            }
        }
    }

    /// Adds bytes with one history, and returns the state of each phase's unread time.
    fn add(
        &mut self,
        sums: &mut ByteRun,
        bytes: u64,
        run: &HistoryRun,
        touched: bool,
        object: Option<&Object>,
        elsewhere: &OtherModesUse,
    ) -> [LifetimeClass; 3] {
        let wraps = self.view.recording.summary.window.wraps;
        let ends = self.workload.modes[self.view.mode].ends;
        let (retained, reloaded) = object.map_or((false, false), |o| (o.retained, o.reloaded));
        let unrecorded_modes = self.others.len() + 1 < self.workload.modes.len();
        let (mut used, mut unread) = (touched, [LifetimeClass::Live; 3]);
        for piece in &run.pieces {
            let closing = piece.phase == Phase::Closing;
            let mut readers = self.view.readers(piece.readers);
            // Retained data comes back to its own mode too, even to one that happens once at a
            // time.
            if closing && (wraps || retained) {
                readers = self.task_ids.sets.union(readers, self.view.readers(run.early_readers));
            }
            if self.escapes(run, piece.phase, object) {
                readers = self.task_ids.sets.with(readers, TaskId::OUTSIDE);
            }
            let mut modes = if readers == Readers::NONE { 0 } else { 1 << self.view.mode };
            // A mode that repeats overwrites its last value too, but for once in its life.
            let outlives_mode = closing && (run.writes.is_none() || !wraps);
            if outlives_mode && retained {
                readers = self.task_ids.sets.union(readers, elsewhere.readers);
                modes |= elsewhere.modes;
            }
            let time = ByteTime::from(bytes) * ByteTime::from(piece.length.as_ps());
            let state = match (readers, touched) {
                (Readers::NONE, false) => LifetimeClass::Unused,
                (Readers::NONE, true) if closing && !wraps => LifetimeClass::Open,
                (Readers::NONE, true) => LifetimeClass::Dead,
                _ => LifetimeClass::Live,
            };
            if piece.readers == Readers::NONE {
                unread[piece.phase as usize] = state;
                sums.ends_live |= closing && state == LifetimeClass::Live;
            }
            *match state {
                LifetimeClass::Live => sums.live_for(readers, modes),
                LifetimeClass::Dead => &mut sums.dead,
                LifetimeClass::Open => &mut sums.open,
                LifetimeClass::Unused => &mut sums.unused,
            } += time;
            if state == LifetimeClass::Live {
                used = true;
                continue;
            }
            let may_be_read =
                if retained { unrecorded_modes } else { elsewhere.modes != 0 && !reloaded };
            if state == LifetimeClass::Open && !ends {
                sums.undecided += time;
            } else if outlives_mode && may_be_read {
                sums.carried += time;
            } else if state == LifetimeClass::Unused {
                sums.idle += time;
            }
        }
        sums.bytes += bytes;
        sums.used_bytes += if used { bytes } else { 0 };
        unread
    }
}
