//! Puts a fault into a task graph's run, and follows how the error spreads.
//!
//! The injector is a tap on the kernel. Before an access, it flips the cells that are due. After
//! it, it compares the data with that of the access's *counterpart* in the golden run. So it knows
//! every wrong byte in memory, and whether a job holds wrong data. From those it tells when the run
//! can skip ahead, and when it is over.

use std::collections::VecDeque;
use std::sync::Arc;

use indexmap::IndexSet;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use crate::kernel::{Context, Tap};
use crate::models::ecc;
use crate::random;
use crate::source::fault::golden::GoldenAccesses;
use crate::source::fault::{
    ByteLocation, DecodeUnit, ErrorEnergy, FaultTrace, Misreads, ObjectUse, Outcome, Persistence,
    StruckCells, by_unit,
};
use crate::spec::workload::Output;
use crate::trace::{Access, TaskId};
use crate::units::{Duration, Time};

/// A task that runs alone stops once it has passed on this many wrong bytes to one reader.
const MAX_MISREADS: usize = 1 << 15;

/// What an injector does to a run.
#[derive(Clone)]
pub(crate) enum Fault {
    /// Cells that flip just before the golden run's access of the number `from`.
    Strike { from: u32, cells: StruckCells },
    /// A cell that holds `value` from the time `since` on.
    Stuck { since: Time, unit: DecodeUnit, cell: u32, value: bool, persistence: Persistence },
    /// One task reads wrong data, and every other task gets its golden data.
    Alone { task: TaskId, misreads: Arc<Misreads>, inherited: bool },
}

/// A wrong byte in memory, and the job that wrote it, if one did.
#[derive(Clone, Copy)]
pub(super) struct WrongByte {
    pub(super) value: u8,
    writer: Option<(TaskId, u32)>,
}

/// Struck cells, which wait for the first access to their unit.
#[derive(Clone)]
struct PendingStrike {
    first_access: u32,
    unit: DecodeUnit,
    cells: SmallVec<[u32; 2]>,
}

#[derive(Clone)]
pub(super) struct Injector {
    record: Arc<GoldenAccesses>,
    fault: Fault,
    horizon: Duration,
    /// Seeds the trials of annotated tasks.
    seed: u64,
    pub(super) trace: FaultTrace,
    /// The golden run's next access.
    pub(super) next: u32,
    /// Once the accesses have differed from the golden run's: by task, how many it has made.
    diverged: Option<Vec<usize>>,
    /// The golden access that stands for the one under way.
    counterpart: Option<u32>,
    pending: VecDeque<PendingStrike>,
    /// How many of a lone task's wrong reads have been made.
    misread: usize,
    pub(super) wrong: FxHashMap<ByteLocation, WrongByte>,
    /// Some job holds wrong data until the golden run's access of this number is done.
    tainted_to: Option<u32>,
    /// What annotated tasks are to write wrongly.
    to_corrupt: Vec<(TaskId, usize)>,
    noise: FxHashMap<usize, ErrorEnergy>,
    /// The objects whose error exceeds their criterion.
    significant: FxHashSet<usize>,
    /// When the horizon is reached, once the fault has been met.
    pub(super) ends: Option<Time>,
    /// Whether a task that runs alone has passed on [`MAX_MISREADS`] bytes.
    pub(super) is_saturated: bool,
}

impl Injector {
    pub(super) fn new(
        record: Arc<GoldenAccesses>,
        fault: Fault,
        horizon: Duration,
        seed: u64,
    ) -> Self {
        let mut pending: Vec<PendingStrike> = Vec::new();
        if let Fault::Strike { from, cells } = &fault {
            for (unit, cells) in by_unit(cells) {
                // The outside world looks at some outputs all the time.
                let last = (record.accesses.len() as u32).checked_sub(1).map(|it| it.min(*from));
                let first = last.filter(|_| record.is_watched(unit)).or(record.next(unit, *from));
                pending.extend(first.map(|first_access| PendingStrike {
                    first_access,
                    unit,
                    cells,
                }));
            }
        }
        pending.sort_by_key(|one| one.first_access);
        let ends = match fault {
            Fault::Stuck { since, .. } => Some(since + horizon),
            _ => None,
        };
        Self {
            record,
            fault,
            horizon,
            seed,
            trace: FaultTrace::default(),
            next: 0,
            diverged: None,
            counterpart: None,
            pending: pending.into(),
            misread: 0,
            wrong: FxHashMap::default(),
            tainted_to: None,
            to_corrupt: Vec::new(),
            noise: FxHashMap::default(),
            significant: FxHashSet::default(),
            ends,
            is_saturated: false,
        }
    }

    /// Whether the run differs from the golden one in nothing but its `wrong` bytes.
    pub(super) fn follows_golden(&self) -> bool {
        self.diverged.is_none()
            && self.to_corrupt.is_empty()
            && self.tainted_to.is_none_or(|last| last < self.next)
            && !matches!(self.fault, Fault::Stuck { .. })
    }

    /// For a run that follows the golden one, the next access at which it can differ, if there is
    /// one. Wrong bytes that will be overwritten unread are forgotten.
    pub(super) fn next_divergence(&mut self) -> Option<u32> {
        let (record, from, mut first) = (&self.record, self.next, None::<u32>);
        self.wrong.retain(|&place, _| {
            let unit = DecodeUnit { place, bytes: 1 };
            let next = record.next(unit, from);
            let read = next.filter(|&number| record.checks(unit, number));
            first = first.into_iter().chain(read).min();
            read == next
        });
        let planned = match &self.fault {
            Fault::Alone { misreads, .. } => misreads.get(self.misread).map(|&(number, ..)| number),
            _ => self.pending.front().map(|one| one.first_access),
        };
        first.into_iter().chain(planned).min()
    }

    /// Whether the strike can have no further effect, because every path from its wrong data ends
    /// at an annotated task that has drawn its outcome already.
    pub(super) fn is_settled(&self) -> bool {
        let (record, uses) = (&self.record, &self.trace.uses);
        let Fault::Strike { cells, .. } = &self.fault else { return false };
        let has_drawn = || uses.keys().any(|usage| record.is_annotated(usage.task));
        if !(self.pending.is_empty() && self.to_corrupt.is_empty() && has_drawn()) {
            return false;
        }
        let struck =
            cells.iter().flat_map(|(unit, _)| unit.places().map(|place| record.object(place)));
        let mut wrong: IndexSet<_> = struck.chain(uses.keys().map(|usage| usage.object)).collect();
        for index in 0.. {
            let Some(&object) = wrong.get_index(index) else { break };
            if object.is_some_and(|object| record.objects[object].output != Output::Never) {
                return false;
            }
            for read in record.uses.iter().filter(|usage| !usage.writes && usage.object == object) {
                let is_annotated = record.is_annotated(read.task);
                if record.is_opaque(read.task) || (is_annotated && !uses.contains_key(read)) {
                    return false;
                }
                let writes =
                    record.uses.iter().filter(|usage| usage.writes && usage.task == read.task);
                wrong.extend(writes.filter(|_| !is_annotated).map(|usage| usage.object));
            }
        }
        true
    }

    /// Raises the outcome to this one, unless it is worse already.
    pub(super) fn reach(&mut self, outcome: Outcome) {
        self.trace.outcome = self.trace.outcome.max(outcome);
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
        self.ends.get_or_insert(time + self.horizon);
    }

    /// Flips a unit's cells, and lets its decoder look, unless the access overwrites it.
    fn apply(&mut self, strike: PendingStrike, access: &Access, cx: &mut Context) {
        let PendingStrike { unit, cells, first_access } = strike;
        let watched = self.record.is_watched(unit);
        if !watched && !self.record.checks(unit, first_access) {
            return;
        }
        self.meet(access.time);
        let (memory, offset) = (unit.place.id(), unit.place.offset);
        let [mut golden, mut decoded] = [(); 2].map(|()| vec![0; unit.bytes as usize]);
        cx.read_unseen(memory, offset, &mut golden);
        cells.iter().for_each(|&cell| ecc::flip(cx, memory, offset, cell));
        cx.read_unseen(memory, offset, &mut decoded);
        self.note_alarms(unit, cx);
        self.note_stored(unit.place, None, [&decoded, &golden]);
        if watched && decoded != golden {
            self.deliver(unit.place, u32::MAX, [&decoded, &golden]);
        }
    }

    fn note_alarms(&mut self, unit: DecodeUnit, cx: &mut Context) {
        let alarms = ecc::alarms(cx, unit.place.id());
        if alarms.detections > 0 {
            self.reach(Outcome::Detected);
        } else if alarms.corrections > 0 {
            self.reach(Outcome::Corrected);
        }
    }

    fn note_stored(
        &mut self,
        start: ByteLocation,
        writer: Option<(TaskId, u32)>,
        [data, golden]: [&[u8]; 2],
    ) {
        for (index, (&value, &golden)) in (0..).zip(data.iter().zip(golden)) {
            match value == golden {
                true => self.wrong.remove(&start.plus(index)),
                false => self.wrong.insert(start.plus(index), WrongByte { value, writer }),
            };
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
                    self.trace.corrupted.insert(object);
                    self.reach(Outcome::Sdc);
                }
            }
        }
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
        self.note_stored(start, Some((access.task, access.job)), [data, golden]);
    }

    /// Follows wrong data that has been read from memory.
    fn read(&mut self, access: &Access, counterpart: u32, data: &mut [u8], golden: &[u8]) {
        let alone = match self.fault {
            Fault::Alone { task, .. } => Some(task),
            _ => None,
        };
        let outside = access.task == TaskId::OUTSIDE;
        for (object, place, bytes) in self.parts(ByteLocation::of(access), [data, golden]) {
            let pair = [&data[bytes.clone()], &golden[bytes.clone()]];
            let writer =
                (0..bytes.len() as u64).find_map(|byte| self.wrong.get(&place.plus(byte))?.writer);
            if let Some(object) = object.filter(|_| outside) {
                self.noise.remove(&object);
                if self.is_significant(object, place, access.job, pair) {
                    self.trace.corrupted.insert(object);
                    self.reach(Outcome::Sdc);
                }
            } else if let Some(object) = object.filter(|one| self.significant.contains(one)) {
                // A job's own scratch data is no result yet.
                self.trace
                    .corrupted
                    .extend((writer != Some((access.task, access.job))).then_some(object));
            }
            match object.filter(|_| alone.is_some_and(|task| task != access.task)) {
                Some(object) => {
                    self.pass_on(access.task, object, counterpart, bytes.start as u32, pair)
                }
                None => self.consume(access, counterpart, object, writer.is_some()),
            }
        }
        if alone.is_some_and(|task| task != access.task) {
            data.copy_from_slice(golden);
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
        let usage = ObjectUse { task, object, writes: false };
        if !self.trace.uses.contains_key(&usage) {
            self.trace.uses.insert(usage, access.time);
            if self.record.is_annotated(task) {
                self.draw_trial(task, object, inherited);
            }
        }
    }

    /// An annotation computes nothing, so its stated probabilities stand in for it.
    fn draw_trial(&mut self, id: TaskId, object: Option<usize>, inherited: bool) {
        let record = self.record.clone();
        let task = record.task(id).expect("an annotated task is in the workload");
        let effect = object.and_then(|object| Some((object, task.effects.get(&object)?)));
        let Some((object, effect)) = effect else { return self.reach(Outcome::Crash) };
        let effect = effect.of_data(inherited);
        let mut stream = random::stream(self.seed, u64::from(id.0) << 32 | object as u64);
        let fail = effect.fail.get();
        if random::unit(&mut stream) < fail {
            return self.reach(Outcome::Crash);
        }
        for (result, wrong) in &effect.corrupt {
            if random::unit(&mut stream) * (1.0 - fail) < wrong.get()
                && task.results.contains(result)
            {
                self.to_corrupt.push((id, *result));
            }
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
            let strike = PendingStrike { first_access: 0, unit, cells: [cell][..].into() };
            self.apply(strike, access, cx);
        } else {
            ecc::flip(cx, memory, offset, cell);
        }
    }
}

type ObjectSlice = (Option<usize>, ByteLocation, std::ops::Range<usize>);

impl Tap for Injector {
    fn before(&mut self, access: &Access, data: &mut [u8], cx: &mut Context) {
        self.counterpart = self.find_counterpart(access);
        if self.ends.is_some_and(|ends| access.time > ends) {
            return;
        }
        while self.pending.front().is_some_and(|one| Some(one.first_access) <= self.counterpart) {
            self.pending.pop_front().into_iter().for_each(|one| self.apply(one, access, cx));
        }
        self.stuck_unit(access).into_iter().for_each(|unit| self.hold(unit, access, cx));
        if !self.to_corrupt.is_empty() && access.kind.writes() {
            let written =
                self.record.object(ByteLocation::of(access)).map(|object| (access.task, object));
            if self.to_corrupt.iter().any(|&to_corrupt| Some(to_corrupt) == written) {
                self.to_corrupt.retain(|&to_corrupt| Some(to_corrupt) != written);
                // The top bits, so that it is wrong by any criterion.
                data.iter_mut().for_each(|byte| *byte ^= 0x80);
            }
        }
    }

    fn after(&mut self, access: &Access, data: &mut [u8], cx: &mut Context) {
        if self.ends.is_some_and(|ends| access.time > ends) {
            return;
        }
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
            match access.kind.writes() {
                true => self.write(access, data, record.data(counterpart)),
                false => self.read(access, counterpart, data, record.data(counterpart)),
            }
        }
        if !access.kind.writes() {
            self.misread(access, counterpart, data);
        }
    }
}
