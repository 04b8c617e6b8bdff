//! Puts a fault into a task graph's run, and follows how the error spreads.
//!
//! The injector is a tap on the kernel. Before an access, it flips the cells that are due. After
//! it, it compares the data with that of the access's *counterpart* in the golden run. So it knows
//! every wrong byte in memory, and whether a job holds wrong data. From those it tells when the run
//! can skip ahead, and when it is over. In a run with no kernel, it [`visits`] only some accesses.

mod caches;
mod checks;
mod remains;
mod visits;
mod wrong_bytes;

use std::collections::VecDeque;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use self::caches::CachedUpset;
use self::checks::DueVerdicts;
pub(super) use self::remains::Survivors;
use self::wrong_bytes::WrongBytes;
use super::carry::{CarriedError, WrongBits};
use super::trials::{ErrorReach, FirstUse, Trial};
use crate::kernel::{Context, Tap};
use crate::models::ecc;
use crate::source::fault::golden::GoldenAccesses;
use crate::source::fault::{
    ByteLocation, ByteRun, DecodeUnit, ErrorEnergy, FaultTrace, Misreads, ObjectUse, Outcome,
    Persistence, StruckCells, by_unit,
};
use crate::spec::workload::{Criterion, Output};
use crate::trace::{Access, TaskId};
use crate::units::{Duration, Time};

/// A task that runs alone stops once it has passed on this many wrong bytes to one reader.
const MAX_MISREADS: usize = 1 << 15;
/// The blocks of wrong bytes that may be looked through at any pause. More are looked through only
/// once the run has made as many accesses, so that this never costs more than the run.
const FEW_BLOCKS: usize = 64;

/// What an injector does to a run.
#[derive(Clone)]
pub(crate) enum Fault {
    /// Cells that flip just before the golden run's access of the number `from`.
    Strike { from: u32, cells: StruckCells },
    /// The same in a cache, or in the memory behind one.
    Cached { from: u32, cells: StruckCells },
    /// The same for one bit of the data, as if its memory had no code.
    Flip(FlippedBit),
    /// Errors that are there when the mode is entered.
    Carried(CarriedError),
    /// A cell that holds `value` from the time `since` on.
    Stuck { since: Time, unit: DecodeUnit, cell: u32, value: bool, persistence: Persistence },
    /// One task reads wrong data, and every other task gets its golden data.
    Alone { task: TaskId, misreads: Arc<Misreads>, inherited: bool },
}

/// A bit that flips just before the golden run's access of the number `from`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FlippedBit {
    pub(crate) from: u32,
    pub(crate) place: ByteLocation,
    pub(crate) bit: u32,
}

impl Fault {
    /// Whether it is an error in memory, which every task may meet and a write removes.
    pub(super) fn is_upset(&self) -> bool {
        matches!(self, Self::Strike { .. } | Self::Cached { .. } | Self::Flip(_) | Self::Carried(_))
    }
}

/// How the runs of a campaign or a measurement are made.
#[derive(Clone)]
pub(crate) struct RunRules {
    /// Seeds the trials of annotated tasks.
    pub(crate) seed: u64,
    /// A run stops once its outcome is this or worse.
    pub(crate) enough: Outcome,
    /// By [`TaskId`], the tasks that get the wrong data which they read; all if this is absent. The
    /// others get their golden data.
    pub(crate) covered: Option<Arc<[bool]>>,
    /// By [`TaskId`], the tasks that get the right data in place of the upset itself. They still
    /// get what other tasks make of it.
    pub(crate) shielded: Option<Arc<[bool]>>,
    /// The safety mechanism whose checks give no verdict.
    pub(crate) without: Option<usize>,
    /// What a run ends as if something wrong leaves a core, and is in no object.
    pub(super) core_output: Outcome,
}

impl RunRules {
    /// Rules under which every task gets the wrong data that it reads.
    pub(crate) fn new(seed: u64, enough: Outcome) -> Self {
        let core_output = Outcome::Sdc;
        Self { seed, enough, covered: None, shielded: None, without: None, core_output }
    }

    /// Rules for measuring probabilities. Those name only objects, so other harm must be a failure.
    pub(crate) fn for_probabilities(seed: u64, covered: Option<Arc<[bool]>>) -> Self {
        Self { covered, core_output: Outcome::Crash, ..Self::new(seed, Outcome::Late) }
    }

    fn shields(&self, task: TaskId) -> bool {
        self.shielded.as_ref().is_some_and(|shielded| shielded[task.0 as usize])
    }
}

/// An error in one unit, which waits for the first access to that.
#[derive(Clone)]
struct PendingError {
    first_access: u32,
    unit: DecodeUnit,
    damage: Damage,
}

#[derive(Clone)]
enum Damage {
    /// Flipped cells, which the unit's decoder has yet to see.
    Cells(SmallVec<[u32; 2]>),
    /// A wrong byte, in a code word that is valid.
    Data(WrongBits),
}

/// A result that an annotated task is to write wrongly: throughout the next job that writes it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct OwedCorruption {
    task: TaskId,
    result: usize,
}

#[derive(Clone)]
pub(super) struct Injector {
    record: Arc<GoldenAccesses>,
    fault: Fault,
    horizon: Duration,
    rules: RunRules,
    pub(super) trace: FaultTrace,
    pub(super) reached: ErrorReach,
    /// The golden run's next access.
    pub(super) next: u32,
    /// The same, as far as the horizon.
    pub(super) followed_to: u32,
    /// Once the accesses have differed from the golden run's: by task, how many it has made.
    diverged: Option<Vec<usize>>,
    /// The golden access that stands for the one under way.
    counterpart: Option<u32>,
    pending: VecDeque<PendingError>,
    /// The errors that no access of the golden run meets.
    unmet: Vec<PendingError>,
    cached: CachedUpset,
    /// How many of a lone task's wrong reads have been made.
    misread: usize,
    pub(super) wrong: WrongBytes,
    /// The golden run's next access when those were last looked through.
    reviewed_at: u32,
    /// Some job holds wrong data until the golden run's access of this number is done.
    tainted_to: Option<u32>,
    /// A user's model has read wrong data, and its state still differs when the run stops.
    pub(super) is_in_model: bool,
    to_corrupt: Vec<OwedCorruption>,
    /// Those that are being written, each with its job.
    corrupting: FxHashMap<OwedCorruption, u32>,
    due: DueVerdicts,
    noise: FxHashMap<usize, ErrorEnergy>,
    /// The objects whose error exceeds their criterion.
    significant: FxHashSet<usize>,
    /// When the fault was first met, and when the horizon is then reached.
    pub(super) met: Option<Time>,
    pub(super) ends: Option<Time>,
    /// Whether a task that runs alone has passed on [`MAX_MISREADS`] bytes.
    pub(super) is_saturated: bool,
}

impl Injector {
    /// `reached` is what the run's earlier legs have reached.
    pub(super) fn new(
        record: Arc<GoldenAccesses>,
        fault: Fault,
        horizon: Duration,
        rules: &RunRules,
        mut reached: ErrorReach,
    ) -> Self {
        if reached.first_use != FirstUse::None {
            reached.first_use = FirstUse::InEarlierLeg;
        }
        let struck = |cells| by_unit(cells).into_iter().map(|(at, own)| (at, Damage::Cells(own)));
        let (from, errors) = match &fault {
            Fault::Strike { from, cells } => (*from, Vec::from_iter(struck(cells))),
            Fault::Cached { from, .. } => (*from, Vec::new()),
            &Fault::Flip(FlippedBit { from, place, bit }) => {
                let damage = Damage::Data(WrongBits { bits: 1 << bit, is_inherited: false });
                (from, vec![(DecodeUnit { place, bytes: 1 }, damage)])
            }
            Fault::Carried(CarriedError { cells, bytes }) => {
                let bytes = bytes
                    .iter()
                    .map(|(&place, &wrong)| (DecodeUnit { place, bytes: 1 }, Damage::Data(wrong)));
                (0, struck(cells).chain(bytes).collect())
            }
            _ => (0, Vec::new()),
        };
        let errors = errors.into_iter().map(|(unit, damage)| {
            // The outside world looks at some outputs all the time.
            let last = (record.accesses.len() as u32).checked_sub(1).map(|it| it.min(from));
            let first = last.filter(|_| record.is_watched(unit)).or(record.next(unit, from));
            PendingError { first_access: first.unwrap_or(u32::MAX), unit, damage }
        });
        let (unmet, mut pending): (_, Vec<_>) = errors.partition(|it| it.first_access == u32::MAX);
        pending.sort_by_key(|one| one.first_access);
        let met = match fault {
            Fault::Stuck { since, .. } => Some(since),
            _ => None,
        };
        Self {
            cached: CachedUpset::new(&fault),
            record,
            fault,
            horizon,
            rules: rules.clone(),
            trace: FaultTrace::default(),
            reached,
            next: 0,
            followed_to: from,
            diverged: None,
            counterpart: None,
            pending: pending.into(),
            unmet,
            misread: 0,
            wrong: WrongBytes::default(),
            reviewed_at: 0,
            tainted_to: None,
            is_in_model: false,
            to_corrupt: Vec::new(),
            corrupting: FxHashMap::default(),
            due: DueVerdicts::default(),
            noise: FxHashMap::default(),
            significant: FxHashSet::default(),
            met,
            ends: met.map(|met| met + horizon),
            is_saturated: false,
        }
    }

    /// Whether a task gets the wrong data that it reads.
    fn covers(&self, task: TaskId) -> bool {
        match (&self.fault, &self.rules.covered) {
            (Fault::Alone { task: alone, .. }, _) => task == *alone,
            (_, Some(covered)) => covered[task.0 as usize],
            (_, None) => true,
        }
    }

    /// Whether the run differs from the golden one in nothing but its `wrong` bytes.
    pub(super) fn follows_golden(&self) -> bool {
        self.diverged.is_none()
            && self.to_corrupt.is_empty()
            && !self.cached.is_under_way()
            && self.tainted_to.is_none_or(|last| last < self.next)
            && !matches!(self.fault, Fault::Stuck { .. })
    }

    /// For a run that follows the golden one, an access before which it cannot differ; `None` if it
    /// never can. Wrong bytes that will be overwritten unread are forgotten.
    pub(super) fn next_divergence(&mut self) -> Option<u32> {
        let (record, from, mut first) = (&self.record, self.next, self.planned());
        if self.wrong.blocks() > FEW_BLOCKS + (from - self.reviewed_at) as usize {
            return Some(from);
        }
        self.reviewed_at = from;
        let pieces = self.wrong.runs().flat_map(|it| it.cut(|place| record.by_byte.room(place)));
        let dead = pieces.filter(|piece| {
            let unit = DecodeUnit { place: piece.start, bytes: 1 };
            let next = record.next(unit, from);
            let read = next.filter(|&number| record.checks(unit, number));
            first = first.into_iter().chain(read).min();
            read != next
        });
        Vec::from_iter(dead).into_iter().for_each(|piece| self.wrong.clear(piece));
        first
    }

    /// The next access at which it is to put a part of its fault in.
    pub(super) fn planned(&self) -> Option<u32> {
        match &self.fault {
            Fault::Alone { misreads, .. } => misreads.get(self.misread).map(|&(number, ..)| number),
            Fault::Cached { from, .. } => self.cached.is_due.then_some(*from),
            _ => self.pending.front().map(|one| one.first_access),
        }
    }

    /// Whether a time lies beyond the horizon.
    pub(super) fn is_over(&self, time: Time) -> bool {
        self.ends.is_some_and(|ends| time > ends)
    }

    /// Raises the outcome to this one, unless it is worse already. A run ends at an alarm, so what
    /// a task does with the flagged data does not count.
    pub(super) fn reach(&mut self, outcome: Outcome) {
        if self.trace.outcome != Outcome::Detected {
            self.trace.outcome = self.trace.outcome.max(outcome);
        }
    }

    /// Whether some task has made fewer accesses than in the golden run by then.
    pub(super) fn lags(&self, number: u32) -> bool {
        let made = self.diverged.iter().flatten().zip(&self.record.by_task);
        made.into_iter().any(|(&made, all)| all.get(made).is_some_and(|&next| next < number))
    }

    fn find_counterpart(&mut self, access: &Access) -> Option<u32> {
        let record = &*self.record;
        if self.diverged.is_none() && record.accesses.get(self.next as usize) == Some(access) {
            self.next += 1;
            return Some(self.next - 1);
        }
        let made = |all: &Vec<u32>| all.partition_point(|&number| number < self.next);
        let all = self.diverged.get_or_insert_with(|| record.by_task.iter().map(made).collect());
        let made = &mut all[access.task.0 as usize];
        let own = &record.by_task[access.task.0 as usize];
        let job_of = |&number: &u32| record.accesses[number as usize].job;
        // A job that is executed again makes the same accesses again.
        if !record.is_opaque(access.task) && own.get(*made).map(job_of) != Some(access.job) {
            *made = own.partition_point(|number| job_of(number) < access.job);
        }
        *made += 1;
        let counterpart = *own.get(*made - 1)?;
        let golden = &record.accesses[counterpart as usize];
        (*access == Access { time: access.time, ..*golden }).then_some(counterpart)
    }

    /// Starts the horizon, the first time that the fault is read.
    fn meet(&mut self, time: Time) {
        self.ends = Some(*self.met.get_or_insert(time) + self.horizon);
    }

    /// Puts an error into its unit, and lets the decoder look, unless the access overwrites it.
    fn apply(&mut self, error: PendingError, time: Time, cx: &mut Context) {
        let PendingError { unit, damage, first_access } = error;
        let watched = self.record.is_watched(unit);
        if !watched && !self.record.checks(unit, first_access) {
            return;
        }
        self.meet(time);
        let (memory, offset) = (unit.place.id(), unit.place.offset);
        let [mut golden, mut decoded] = [(); 2].map(|()| vec![0; unit.bytes as usize]);
        cx.read_unseen(memory, offset, &mut golden);
        let mut writer = None;
        match damage {
            Damage::Cells(all) => all.iter().for_each(|&cell| ecc::flip(cx, memory, offset, cell)),
            Damage::Data(wrong) => {
                cx.write_unseen(memory, offset, &[golden[0] ^ wrong.bits]);
                writer = wrong.writer();
            }
        }
        cx.read_unseen(memory, offset, &mut decoded);
        self.note_alarms(unit, cx);
        if matches!(self.fault, Fault::Carried(_)) {
            // The rest of a code word that is partly retained has been loaded afresh.
            for (index, place) in unit.places().enumerate() {
                let is_kept = self.record.is_retained(DecodeUnit { place, bytes: 1 });
                if !is_kept && decoded[index] != golden[index] {
                    cx.write_unseen(memory, place.offset, &golden[index..=index]);
                    decoded[index] = golden[index];
                }
            }
        }
        self.wrong.store(unit.place, writer, [&decoded, &golden]);
        if watched && decoded != golden && !self.rules.shields(TaskId::OUTSIDE) {
            self.note_use(None, time);
            self.deliver(unit.place, u32::MAX, [&decoded, &golden]);
        }
    }

    /// Shows the outside world the errors in outputs that it always watches. A mode that makes no
    /// access has no other moment for that.
    pub(super) fn apply_while_idle(&mut self, time: Time, cx: &mut Context) {
        let watched = self.unmet.extract_if(.., |error| self.record.is_watched(error.unit));
        Vec::from_iter(watched).into_iter().for_each(|error| self.apply(error, time, cx));
    }

    fn note_alarms(&mut self, unit: DecodeUnit, cx: &mut Context) {
        let alarms = ecc::alarms(cx, unit.place.id());
        if alarms.detections > 0 {
            self.reach(Outcome::Detected);
        } else if alarms.corrections > 0 {
            self.reach(Outcome::Corrected);
        }
    }

    /// Each object in which some data differs, with the place and the range of the data in it.
    fn parts(&self, start: ByteLocation, [data, golden]: [&[u8]; 2]) -> SmallVec<[ObjectSlice; 1]> {
        let (mut parts, mut done) = (SmallVec::new(), 0);
        while done < data.len() {
            let (object, room) = self.record.object_and_room(start.plus(done as u64));
            let bytes = done..done + room.min((data.len() - done) as u64) as usize;
            done = bytes.end;
            if data[bytes.clone()] != golden[bytes.clone()] {
                parts.push((object, start.plus(bytes.start as u64), bytes));
            }
        }
        parts
    }

    fn is_significant(
        &mut self,
        object: usize,
        place: ByteLocation,
        job: u32,
        [data, golden]: [&[u8]; 2],
    ) -> bool {
        if self.record.objects[object].criterion == Criterion::AnyBit {
            return data != golden;
        }
        let (record, noise) = (&self.record, self.noise.entry(object).or_default());
        let (signal, address) = (record.signals[object], record.address(place));
        noise.exceeds(&record.objects[object], signal, address, job, data, golden)
    }

    /// Judges wrong data that has been stored. In an output that is always watched, it is sdc at
    /// once.
    fn deliver(&mut self, start: ByteLocation, job: u32, data: [&[u8]; 2]) {
        for (object, place, bytes) in self.parts(start, data) {
            let Some(object) = object else { continue };
            if self.is_significant(object, place, job, data.map(|all| &all[bytes.clone()])) {
                self.significant.insert(object);
                if self.record.objects[object].output == Output::EachWrite {
                    self.show(object);
                }
            }
        }
    }

    /// Notes that the outside world has seen a wrong output, unless an alarm has ended the run.
    fn show(&mut self, output: usize) {
        if self.trace.outcome == Outcome::Detected {
            return;
        }
        self.trace.corrupted.insert(output);
        self.reached.outputs.insert(output);
        self.reach(Outcome::Sdc);
    }

    /// Sets the data of an access that is done beside that of its counterpart.
    fn compare(&mut self, access: &Access, counterpart: u32, data: &mut [u8], golden: &[u8]) {
        if access.kind.writes() {
            return self.write(access, data, golden);
        }
        if data != golden {
            self.read(access, counterpart, data, golden);
        }
        self.misread(access, counterpart, data);
    }

    fn write(&mut self, access: &Access, data: &[u8], golden: &[u8]) {
        let start = ByteLocation::of(access);
        if data != golden {
            for (object, ..) in self.parts(start, [data, golden]) {
                let usage = ObjectUse { task: access.task, object, writes: true };
                self.trace.uses.entry(usage).or_insert(access.time);
            }
            self.deliver(start, access.job, [data, golden]);
        }
        self.wrong.store(start, Some((access.task, access.job)), [data, golden]);
    }

    /// Follows wrong data that has been read from memory.
    fn read(&mut self, access: &Access, counterpart: u32, data: &mut [u8], golden: &[u8]) {
        if self.rules.shields(access.task) {
            self.shield(access, data, golden);
        }
        let (is_covered, outside) = (self.covers(access.task), access.task == TaskId::OUTSIDE);
        for (object, place, bytes) in self.parts(ByteLocation::of(access), [data, golden]) {
            let pair = [&data[bytes.clone()], &golden[bytes.clone()]];
            let own = ByteRun { start: place, length: bytes.len() as u64 };
            let writer = self.wrong.among(own).find_map(|(_, byte)| byte.writer);
            if let Some(object) = object.filter(|_| outside) {
                self.noise.remove(&object);
                if self.is_significant(object, place, access.job, pair) {
                    self.show(object);
                }
            } else if let Some(object) = object.filter(|one| self.significant.contains(one)) {
                // A job's own scratch data is no result yet.
                self.trace
                    .corrupted
                    .extend((writer != Some((access.task, access.job))).then_some(object));
            }
            match (is_covered, object, &self.fault) {
                (true, ..) => self.consume(access, counterpart, object, writer.is_some()),
                (false, Some(object), Fault::Alone { .. }) => {
                    self.pass_on(access.task, object, counterpart, bytes.start as u32, pair)
                }
                _ if outside => {}
                _ => {
                    let read = ObjectUse { task: access.task, object, writes: false };
                    let trial = || Trial::undrawn(writer.is_some());
                    self.reached.trials.entry(read).or_insert_with(trial);
                }
            }
        }
        if !is_covered {
            data.copy_from_slice(golden);
        }
    }

    /// Gives a task the right data in place of the upset, and notes that it would have read that.
    fn shield(&mut self, access: &Access, data: &mut [u8], golden: &[u8]) {
        for (index, (byte, &right)) in (0..).zip(data.iter_mut().zip(golden)) {
            let place = ByteLocation::of(access).plus(index);
            if *byte != right && self.wrong.get(place).is_none_or(|it| it.writer.is_none()) {
                let read = ObjectUse {
                    task: access.task,
                    object: self.record.object(place),
                    writes: false,
                };
                self.trace.uses.entry(read).or_insert(access.time);
                *byte = right;
            }
        }
    }

    /// Keeps what a reader would have got wrong, for measuring that reader later.
    fn pass_on(
        &mut self,
        task: TaskId,
        object: usize,
        counterpart: u32,
        first: u32,
        [data, golden]: [&[u8]; 2],
    ) {
        let misreads = self.trace.passed_on.entry((task, object)).or_default();
        let bits = (first..)
            .zip(data.iter().zip(golden))
            .map(|(byte, (one, other))| (counterpart, byte, one ^ other));
        let room = MAX_MISREADS.saturating_sub(misreads.len());
        misreads.extend(bits.filter(|&(.., bits)| bits != 0).take(room));
        self.is_saturated |= room == 0;
    }

    /// Notes that a task has got wrong data.
    fn consume(
        &mut self,
        access: &Access,
        counterpart: u32,
        object: Option<usize>,
        inherited: bool,
    ) {
        let task = access.task;
        if self.record.is_opaque(task) {
            self.tainted_to = Some(u32::MAX);
        } else if task != TaskId::OUTSIDE {
            self.tainted_to = self.tainted_to.max(Some(self.record.held_to[counterpart as usize]));
        }
        let read = ObjectUse { task, object, writes: false };
        self.trace.uses.entry(read).or_insert(access.time);
        self.note_use(Some(read), access.time);
        if !self.record.is_annotated(task) {
            return;
        }
        let draw =
            || Trial::draw(&self.record, read, inherited, self.rules.seed, self.rules.without);
        let trial = self.reached.trials.entry(read).or_insert_with(draw);
        for owed in trial.corrupts.iter().map(|&result| OwedCorruption { task, result }) {
            if !self.to_corrupt.contains(&owed) {
                self.to_corrupt.push(owed);
            }
        }
        match (trial.fails, trial.verdict) {
            (true, _) => self.reach(Outcome::Crash),
            (false, Some(verdict)) => self.expect(verdict, access, object),
            (false, None) => {}
        }
    }

    /// Spoils a write of an annotated task, if a trial has corrupted that result.
    fn corrupt(&mut self, access: &Access, data: &mut [u8]) {
        if self.to_corrupt.is_empty() && self.corrupting.is_empty() {
            return;
        }
        let Some(result) = self.record.object(ByteLocation::of(access)) else { return };
        let written = OwedCorruption { task: access.task, result };
        if let Some(position) = self.to_corrupt.iter().position(|&owed| owed == written) {
            self.to_corrupt.swap_remove(position);
            self.corrupting.insert(written, access.job);
            let job_end = self.counterpart.map(|number| self.record.held_to[number as usize]);
            self.tainted_to = self.tainted_to.max(job_end);
        }
        if self.corrupting.get(&written) == Some(&access.job) {
            // The top bits, so that it is wrong by any criterion.
            data.iter_mut().for_each(|byte| *byte ^= 0x80);
        }
    }

    /// Inverts the bits that a task which runs alone is to read wrongly in this access.
    fn misread(&mut self, access: &Access, counterpart: u32, data: &mut [u8]) {
        let Fault::Alone { task, misreads, inherited } = &self.fault else { return };
        let left = &misreads[self.misread..];
        if *task != access.task || left.first().is_none_or(|&(number, ..)| number > counterpart) {
            return;
        }
        let due = &left[..left.iter().take_while(|&&(number, ..)| number <= counterpart).count()];
        let own = due.iter().filter(|&&(number, ..)| number == counterpart);
        own.clone().for_each(|&(_, byte, bits)| data[byte as usize] ^= bits);
        let first = own.map(|&(_, byte, _)| ByteLocation::of(access).plus(byte.into())).next();
        let inherited = *inherited;
        self.misread += due.len();
        if let Some(place) = first {
            self.meet(access.time);
            self.consume(access, counterpart, self.record.object(place), inherited);
        }
    }

    /// An access that the golden run does not make. If it writes, all of it is wrong.
    fn stray(&mut self, access: &Access, data: &[u8]) {
        if access.kind.writes() {
            self.write(access, data, &data.iter().map(|byte| byte ^ 0x80).collect::<Vec<_>>());
        }
    }

    /// The stuck cell's unit, if this access touches it once the fault is there.
    fn stuck_unit(&self, access: &Access) -> Option<DecodeUnit> {
        let Fault::Stuck { since, unit, .. } = self.fault else { return None };
        let (start, place) = (ByteLocation::of(access), unit.place);
        let touches =
            start < place.plus(unit.bytes.into()) && place < start.plus(access.size.into());
        (touches && access.time >= since).then_some(unit)
    }

    /// Holds the stuck cell at its value. An output that is watched shows that at once.
    fn hold(&mut self, unit: DecodeUnit, access: &Access, cx: &mut Context) {
        let Fault::Stuck { since, cell, value, persistence, .. } = self.fault else { return };
        let (memory, offset) = (unit.place.id(), unit.place.offset);
        if !persistence.holds(access.time - since) || ecc::holds(cx, memory, offset, cell) == value
        {
            return;
        }
        if self.record.is_watched(unit) {
            let damage = Damage::Cells([cell][..].into());
            self.apply(PendingError { first_access: 0, unit, damage }, access.time, cx);
        } else {
            ecc::flip(cx, memory, offset, cell);
        }
    }
}

type ObjectSlice = (Option<usize>, ByteLocation, std::ops::Range<usize>);

impl Tap for Injector {
    fn before(&mut self, access: &Access, data: &mut [u8], cx: &mut Context) {
        self.counterpart = self.find_counterpart(access);
        if !self.due.is_empty() {
            self.give_verdicts(access.time, Some(cx));
        }
        if self.is_over(access.time) {
            return self.leave_caches(cx);
        }
        self.followed_to = self.followed_to.max(self.next);
        while self.pending.front().is_some_and(|one| Some(one.first_access) <= self.counterpart) {
            self.pending.pop_front().into_iter().for_each(|one| self.apply(one, access.time, cx));
        }
        self.stuck_unit(access).into_iter().for_each(|unit| self.hold(unit, access, cx));
        if access.kind.writes() {
            self.corrupt(access, data);
        }
        self.before_caches(access, data, cx);
    }

    fn after(&mut self, access: &Access, data: &mut [u8], cx: &mut Context) {
        if self.is_over(access.time) {
            return;
        }
        self.after_caches(access, data, cx);
        if let Some(unit) = self.stuck_unit(access) {
            self.note_alarms(unit, cx);
            self.hold(unit, access, cx);
        }
        let Some(counterpart) = self.counterpart else { return self.stray(access, data) };
        // Most accesses are a few bytes, for which a call to `memcmp` costs more than the loop.
        let golden = self.record.data(counterpart);
        let differs = match data.len() {
            ..=8 => data.iter().zip(golden).any(|(one, other)| one != other),
            _ => *data != *golden,
        };
        if differs || (access.kind.writes() && !self.wrong.is_empty()) {
            let record = self.record.clone();
            self.compare(access, counterpart, data, record.data(counterpart));
        } else if !access.kind.writes() {
            self.misread(access, counterpart, data);
        }
    }
}
