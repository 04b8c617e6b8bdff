//! Puts a fault into a run, and follows it by holding each access against the clean run's.

use std::collections::VecDeque;
use std::sync::Arc;

use indexmap::IndexSet;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::criterion::ErrorEnergy;
use super::golden::GoldenAccesses;
use super::{ByteLocation, DecodeUnit, Fault, FaultTrace, ObjectUse, Outcome};
use crate::kernel::{Context, Tap};
use crate::models::ecc;
use crate::random;
use crate::spec::workload::Output;
use crate::trace::{Access, TaskId};
use crate::units::{Duration, Time};

/// A task that runs alone stops once it has passed on this many wrong bytes to one reader.
const PLENTY: usize = 1 << 15;

/// A wrong byte in memory, and the job that wrote it, if one did.
#[derive(Clone, Copy)]
pub(super) struct WrongByte {
    pub(super) value: u8,
    writer: Option<(TaskId, u32)>,
}

/// Struck cells, which wait for the first access to their unit.
#[derive(Clone)]
struct PendingStrike {
    wakes: u32,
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
    pub(super) story: FaultTrace,
    /// The clean run's next access.
    pub(super) next: u32,
    /// Once the accesses have differed from the clean run's: by task, how many it has made.
    strayed: Option<Vec<usize>>,
    /// The clean access that stands for the one under way.
    twin: Option<u32>,
    dormant: VecDeque<PendingStrike>,
    /// How many misreads are done.
    misread: usize,
    pub(super) wrong: FxHashMap<ByteLocation, WrongByte>,
    /// Some job holds wrong data until the clean run's access of this number is done.
    tainted_to: Option<u32>,
    /// What annotated tasks are to write wrongly.
    owed: Vec<(TaskId, usize)>,
    noise: FxHashMap<usize, ErrorEnergy>,
    /// The objects whose wrong data is wrong enough.
    significant: FxHashSet<usize>,
    /// When the horizon is reached, once the fault has been met.
    pub(super) ends: Option<Time>,
    pub(super) has_plenty: bool,
}

impl Injector {
    pub(super) fn new(
        record: Arc<GoldenAccesses>,
        fault: Fault,
        horizon: Duration,
        seed: u64,
    ) -> Self {
        let mut dormant: Vec<PendingStrike> = Vec::new();
        if let Fault::Strike { from, cells } = &fault {
            for &(unit, cell) in cells {
                // The outside world looks at some outputs all the time.
                let last =
                    (record.accesses.len() as u32).checked_sub(1).map(|last| last.min(*from));
                let wakes = last.filter(|_| record.is_watched(unit)).or(record.next(unit, *from));
                match dormant.iter_mut().find(|one| one.unit == unit) {
                    Some(known) => known.cells.push(cell),
                    None => dormant.extend(wakes.map(|wakes| PendingStrike {
                        wakes,
                        unit,
                        cells: [cell][..].into(),
                    })),
                }
            }
        }
        dormant.sort_by_key(|one| one.wakes);
        let ends = match fault {
            Fault::Stuck { since, .. } => Some(since + horizon),
            _ => None,
        };
        Self {
            record,
            fault,
            horizon,
            seed,
            story: FaultTrace::default(),
            next: 0,
            strayed: None,
            twin: None,
            dormant: dormant.into(),
            misread: 0,
            wrong: FxHashMap::default(),
            tainted_to: None,
            owed: Vec::new(),
            noise: FxHashMap::default(),
            significant: FxHashSet::default(),
            ends,
            has_plenty: false,
        }
    }

    /// Whether the run differs from the clean one in nothing but its `wrong` bytes.
    pub(super) fn is_calm(&self) -> bool {
        self.strayed.is_none()
            && self.owed.is_empty()
            && self.tainted_to.is_none_or(|last| last < self.next)
            && !matches!(self.fault, Fault::Stuck { .. })
    }

    /// For a calm run, the next access at which it can differ, if there is one. Wrong bytes that
    /// will be overwritten unread are forgotten.
    pub(super) fn next_stir(&mut self) -> Option<u32> {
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
            _ => self.dormant.front().map(|one| one.wakes),
        };
        first.into_iter().chain(planned).min()
    }

    /// Whether a strike can never do more: each way from its wrong data ends at an annotation that
    /// has had its one trial.
    pub(super) fn is_spent(&self) -> bool {
        let (record, deeds) = (&self.record, &self.story.deeds);
        let Fault::Strike { cells, .. } = &self.fault else { return false };
        let has_drawn = || deeds.keys().any(|deed| record.is_annotated(deed.task));
        if !(self.dormant.is_empty() && self.owed.is_empty() && has_drawn()) {
            return false;
        }
        let struck = cells.iter().flat_map(|(unit, _)| {
            (0..unit.bytes).map(|byte| record.object(unit.place.plus(byte.into())))
        });
        let mut wrong: IndexSet<_> = struck.chain(deeds.keys().map(|deed| deed.object)).collect();
        for index in 0.. {
            let Some(&object) = wrong.get_index(index) else { break };
            if object.is_some_and(|object| record.objects[object].output != Output::Never) {
                return false;
            }
            for read in record.uses.iter().filter(|deed| !deed.writes && deed.object == object) {
                let is_annotated = record.is_annotated(read.task);
                if record.is_opaque(read.task) || (is_annotated && !deeds.contains_key(read)) {
                    return false;
                }
                let writes =
                    record.uses.iter().filter(|deed| deed.writes && deed.task == read.task);
                wrong.extend(writes.filter(|_| !is_annotated).map(|deed| deed.object));
            }
        }
        true
    }

    pub(super) fn reach(&mut self, outcome: Outcome) {
        self.story.outcome = self.story.outcome.max(outcome);
    }

    /// Whether some task has made fewer accesses than in the clean run by then.
    pub(super) fn lags(&self, number: u32) -> bool {
        let made = self.strayed.iter().flatten().zip(&self.record.by_task);
        made.into_iter().any(|(&made, all)| all.get(made).is_some_and(|&next| next < number))
    }

    fn find_twin(&mut self, access: &Access) -> Option<u32> {
        let record = &*self.record;
        if self.strayed.is_none() && record.accesses.get(self.next as usize) == Some(access) {
            self.next += 1;
            return Some(self.next - 1);
        }
        let made = |all: &Vec<u32>| all.partition_point(|&number| number < self.next);
        let all = self.strayed.get_or_insert_with(|| record.by_task.iter().map(made).collect());
        let made = &mut all[access.task.0 as usize];
        let own = &record.by_task[access.task.0 as usize];
        let job_of = |&number: &u32| record.accesses[number as usize].job;
        // A job that is executed again makes the same accesses again.
        if !record.is_opaque(access.task) && own.get(*made).map(job_of) != Some(access.job) {
            *made = own.partition_point(|number| job_of(number) < access.job);
        }
        *made += 1;
        let twin = *own.get(*made - 1)?;
        let clean = &record.accesses[twin as usize];
        (*access == Access { time: access.time, ..*clean }).then_some(twin)
    }

    fn meet(&mut self, time: Time) {
        self.ends.get_or_insert(time + self.horizon);
    }

    /// Flips a unit's cells, and lets its decoder look, unless the access overwrites it.
    fn wake(
        &mut self,
        PendingStrike { unit, cells, wakes }: PendingStrike,
        access: &Access,
        cx: &mut Context,
    ) {
        let watched = self.record.is_watched(unit);
        if !watched && !self.record.checks(unit, wakes) {
            return;
        }
        self.meet(access.time);
        let (memory, offset) = (unit.place.id(), unit.place.offset);
        let [mut clean, mut decoded] = [(); 2].map(|()| vec![0; unit.bytes as usize]);
        cx.read_unseen(memory, offset, &mut clean);
        cells.iter().for_each(|&cell| ecc::flip(cx, memory, offset, cell));
        cx.read_unseen(memory, offset, &mut decoded);
        self.hear_decoder(unit, cx);
        self.note_stored(unit.place, None, [&decoded, &clean]);
        if watched && decoded != clean {
            self.deliver(unit.place, u32::MAX, [&decoded, &clean]);
        }
    }

    fn hear_decoder(&mut self, unit: DecodeUnit, cx: &mut Context) {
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
        [data, clean]: [&[u8]; 2],
    ) {
        for (index, (&value, &clean)) in (0..).zip(data.iter().zip(clean)) {
            match value == clean {
                true => self.wrong.remove(&start.plus(index)),
                false => self.wrong.insert(start.plus(index), WrongByte { value, writer }),
            };
        }
    }

    /// Each object in which some data differs, with the place and the range of the data in it.
    fn parts(&self, start: ByteLocation, [data, clean]: [&[u8]; 2]) -> SmallVec<[ObjectSlice; 1]> {
        let (mut parts, mut done) = (SmallVec::new(), 0);
        while done < data.len() {
            let (object, room) = self.record.object_and_room(start.plus(done as u64));
            let bytes = done..done + room.min((data.len() - done) as u64) as usize;
            done = bytes.end;
            if data[bytes.clone()] != clean[bytes.clone()] {
                parts.push((object, start.plus(bytes.start as u64), bytes));
            }
        }
        parts
    }

    fn is_significant(
        &mut self,
        object: usize,
        (place, job): (ByteLocation, u32),
        data: [&[u8]; 2],
    ) -> bool {
        let (record, noise) = (&self.record, self.noise.entry(object).or_default());
        noise.exceeds(
            (&record.objects[object], record.signals[object]),
            (record.address(place), job),
            data,
        )
    }

    /// Wrong data that the outside world sees at once, if it lies in such an output.
    fn deliver(&mut self, start: ByteLocation, job: u32, data: [&[u8]; 2]) {
        for (object, place, bytes) in self.parts(start, data) {
            let Some(object) = object else { continue };
            if self.is_significant(object, (place, job), data.map(|all| &all[bytes.clone()])) {
                self.significant.insert(object);
                if self.record.objects[object].output == Output::EachWrite {
                    self.story.corrupted.insert(object);
                    self.reach(Outcome::Sdc);
                }
            }
        }
    }

    fn write(&mut self, access: &Access, data: &[u8], clean: &[u8]) {
        let start = ByteLocation::of(access);
        if data != clean {
            for (object, ..) in self.parts(start, [data, clean]) {
                let deed = ObjectUse { task: access.task, object, writes: true };
                self.story.deeds.entry(deed).or_insert(access.time);
            }
            self.deliver(start, access.job, [data, clean]);
        }
        self.note_stored(start, Some((access.task, access.job)), [data, clean]);
    }

    /// Wrong data that has come out of memory.
    fn read(&mut self, access: &Access, twin: u32, data: &mut [u8], clean: &[u8]) {
        let alone = match self.fault {
            Fault::Alone { task, .. } => Some(task),
            _ => None,
        };
        let outside = access.task == TaskId::OUTSIDE;
        for (object, place, bytes) in self.parts(ByteLocation::of(access), [data, clean]) {
            let pair = [&data[bytes.clone()], &clean[bytes.clone()]];
            let writer =
                (0..bytes.len() as u64).find_map(|byte| self.wrong.get(&place.plus(byte))?.writer);
            if let Some(object) = object.filter(|_| outside) {
                self.noise.remove(&object);
                if self.is_significant(object, (place, access.job), pair) {
                    self.story.corrupted.insert(object);
                    self.reach(Outcome::Sdc);
                }
            } else if let Some(object) = object.filter(|one| self.significant.contains(one)) {
                // A job's own scratch data is no result yet.
                self.story
                    .corrupted
                    .extend((writer != Some((access.task, access.job))).then_some(object));
            }
            match object.filter(|_| alone.is_some_and(|task| task != access.task)) {
                Some(object) => {
                    self.pass_on((access.task, object), (twin, bytes.start as u32), pair)
                }
                None => self.consume(access, twin, object, writer.is_some()),
            }
        }
        if alone.is_some_and(|task| task != access.task) {
            data.copy_from_slice(clean);
        }
    }

    fn pass_on(
        &mut self,
        reader: (TaskId, usize),
        (twin, first): (u32, u32),
        [data, clean]: [&[u8]; 2],
    ) {
        let misreads = self.story.passed_on.entry(reader).or_default();
        let bits = (first..)
            .zip(data.iter().zip(clean))
            .map(|(byte, (one, other))| (twin, byte, one ^ other));
        let room = PLENTY.saturating_sub(misreads.len());
        misreads.extend(bits.filter(|&(.., bits)| bits != 0).take(room));
        self.has_plenty |= room == 0;
    }

    /// A task gets wrong data.
    fn consume(&mut self, access: &Access, twin: u32, object: Option<usize>, inherited: bool) {
        let task = access.task;
        if self.record.is_opaque(task) {
            self.tainted_to = Some(u32::MAX);
        } else if task != TaskId::OUTSIDE {
            self.tainted_to = self.tainted_to.max(Some(self.record.held_to[twin as usize]));
        }
        let deed = ObjectUse { task, object, writes: false };
        if !self.story.deeds.contains_key(&deed) {
            self.story.deeds.insert(deed, access.time);
            if self.record.is_annotated(task) {
                self.draw_trial(task, object, inherited);
            }
        }
    }

    /// An annotation computes nothing, so its stated probabilities stand in for it.
    fn draw_trial(&mut self, id: TaskId, object: Option<usize>, inherited: bool) {
        let record = self.record.clone();
        let task = record.task(id).expect("an annotated task is in the workload");
        let Some((object, effect)) =
            object.and_then(|object| Some((object, task.effects.get(&object)?)))
        else {
            return self.reach(Outcome::Crash);
        };
        let (effect, mut stream) = (
            effect.of_data(inherited),
            random::stream(self.seed, u64::from(id.0) << 32 | object as u64),
        );
        let fail = effect.fail.get();
        if random::unit(&mut stream) < fail {
            return self.reach(Outcome::Crash);
        }
        for (result, wrong) in &effect.corrupt {
            if random::unit(&mut stream) * (1.0 - fail) < wrong.get()
                && task.results.contains(result)
            {
                self.owed.push((id, *result));
            }
        }
    }

    fn misread(&mut self, access: &Access, twin: u32, data: &mut [u8]) {
        let Fault::Alone { task, misreads, inherited } = &self.fault else { return };
        let left = &misreads[self.misread..];
        if *task != access.task || left.first().is_none_or(|&(number, ..)| number > twin) {
            return;
        }
        let due = &left[..left.iter().take_while(|&&(number, ..)| number <= twin).count()];
        let own = due.iter().filter(|&&(number, ..)| number == twin);
        own.clone().for_each(|&(_, byte, bits)| data[byte as usize] ^= bits);
        let first = own.map(|&(_, byte, _)| ByteLocation::of(access).plus(byte.into())).next();
        let inherited = *inherited;
        self.misread += due.len();
        if let Some(place) = first {
            self.meet(access.time);
            self.consume(access, twin, self.record.object(place), inherited);
        }
    }

    /// An access that the clean run does not make. If it writes, all of it is wrong.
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
            self.wake(PendingStrike { wakes: 0, unit, cells: [cell][..].into() }, access, cx);
        } else {
            ecc::flip(cx, memory, offset, cell);
        }
    }
}

type ObjectSlice = (Option<usize>, ByteLocation, std::ops::Range<usize>);

impl Tap for Injector {
    fn before(&mut self, access: &Access, data: &mut [u8], cx: &mut Context) {
        self.twin = self.find_twin(access);
        if self.ends.is_some_and(|ends| access.time > ends) {
            return;
        }
        while self.dormant.front().is_some_and(|one| Some(one.wakes) <= self.twin) {
            self.dormant.pop_front().into_iter().for_each(|one| self.wake(one, access, cx));
        }
        self.stuck_unit(access).into_iter().for_each(|unit| self.hold(unit, access, cx));
        if !self.owed.is_empty() && access.kind.writes() {
            let debt =
                self.record.object(ByteLocation::of(access)).map(|object| (access.task, object));
            if self.owed.iter().any(|&owed| Some(owed) == debt) {
                self.owed.retain(|&owed| Some(owed) != debt);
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
            self.hear_decoder(unit, cx);
            self.hold(unit, access, cx);
        }
        let Some(twin) = self.twin else { return self.stray(access, data) };
        // Most accesses are a few bytes, for which a call to `memcmp` costs more than the loop.
        let clean = self.record.data(twin);
        let differs = match data.len() {
            ..=8 => data.iter().zip(clean).any(|(one, other)| one != other),
            _ => *data != *clean,
        };
        if differs || (access.kind.writes() && !self.wrong.is_empty()) {
            let record = self.record.clone();
            match access.kind.writes() {
                true => self.write(access, data, record.data(twin)),
                false => self.read(access, twin, data, record.data(twin)),
            }
        }
        if !access.kind.writes() {
            self.misread(access, twin, data);
        }
    }
}
