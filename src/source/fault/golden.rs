//! The run without a fault: every access with its data, and snapshots along the way.

use std::ops::Range;
use std::sync::Arc;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::criterion::samples;
use super::pauses::pauses;
use super::{DecodeUnit, ObjectUse};
use crate::error::{Error, Result};
use crate::kernel::{Context, Tap};
use crate::models::behaviour::Ports;
use crate::models::function;
use crate::page_map::{PAGE_BYTES, PAGE_SHIFT, PageMap, pages_of};
use crate::source::System;
use crate::source::task_graph::soc::Soc;
use crate::source::task_graph::window;
use crate::spec::Workload;
use crate::spec::workload::{Behaviour, Criterion, Mode, Object, Output, Task};
use crate::trace::{Access, AccessKind, MemoryId, TaskId, TaskNames, Window};
use crate::units::{Address, Duration, Spans, Time};

/// A byte of a memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ByteLocation {
    pub(crate) memory: u16,
    pub(crate) offset: u64,
}

impl ByteLocation {
    pub(crate) fn of(access: &Access) -> Self {
        Self { memory: access.memory.0, offset: access.offset }
    }

    pub(crate) fn plus(self, bytes: u64) -> Self {
        Self { offset: self.offset + bytes, ..self }
    }

    pub(super) fn id(self) -> MemoryId {
        MemoryId(self.memory)
    }
}

/// What a faulty run needs to know of the clean one. Accesses are known by their number.
#[derive(Default)]
pub(crate) struct GoldenAccesses {
    pub(crate) accesses: Vec<Access>,
    /// By access, where its data starts.
    starts: Vec<u32>,
    data: Vec<u8>,
    /// By memory and byte, and by task: the accesses, ascending.
    by_byte: Vec<PageMap<Vec<Vec<u32>>>>,
    pub(super) by_task: Vec<Vec<u32>>,
    /// By access, the last up to which its task may hold what it has read.
    pub(super) held_to: Vec<u32>,
    /// Each object that each task reads or writes.
    pub(crate) uses: IndexSet<ObjectUse, FxBuildHasher>,
    bases: Vec<Address>,
    spans: Spans,
    pub(super) objects: Vec<Object>,
    /// By object, the energy of one buffer, if its criterion needs that.
    pub(super) signals: Vec<f64>,
    /// By [`TaskId`]; absent for the outside world, a device or a library user's model.
    tasks: Vec<Option<Task>>,
}

impl GoldenAccesses {
    #[inline]
    pub(crate) fn data(&self, number: u32) -> &[u8] {
        let size = self.accesses[number as usize].size as usize;
        &self.data[self.starts[number as usize] as usize..][..size]
    }

    pub(crate) fn touching(&self, place: ByteLocation) -> &[u32] {
        let page = self.by_byte[usize::from(place.memory)].get(place.offset >> PAGE_SHIFT);
        page.map_or(&[], |page| &page[place.offset as usize % PAGE_BYTES])
    }

    /// The first access to any byte of a unit, from the number `from` on.
    pub(crate) fn next(&self, unit: DecodeUnit, from: u32) -> Option<u32> {
        let lists = (0..unit.bytes).map(|byte| self.touching(unit.place.plus(byte.into())));
        lists
            .filter_map(|list| list.get(list.partition_point(|&number| number < from)).copied())
            .min()
    }

    /// Whether an access to a unit looks at what it holds.
    pub(crate) fn checks(&self, unit: DecodeUnit, number: u32) -> bool {
        let Access { offset, size, kind, .. } = self.accesses[number as usize];
        let whole = offset <= unit.place.offset
            && unit.place.offset + u64::from(unit.bytes) <= offset + u64::from(size);
        !(kind.writes() && whole)
    }

    pub(crate) fn address(&self, place: ByteLocation) -> Address {
        Address(self.bases[usize::from(place.memory)].0 + place.offset)
    }

    pub(crate) fn object(&self, place: ByteLocation) -> Option<usize> {
        self.spans.at(self.address(place)).0
    }

    /// The same, and the bytes up to where that changes.
    pub(super) fn object_and_room(&self, place: ByteLocation) -> (Option<usize>, u64) {
        let (object, end) = self.spans.at(self.address(place));
        (object, end.0 - self.address(place).0)
    }

    /// The objects that a unit's bytes lie in.
    pub(crate) fn objects_of(&self, unit: DecodeUnit) -> impl Iterator<Item = &Object> {
        let objects =
            (0..unit.bytes).filter_map(move |byte| self.object(unit.place.plus(byte.into())));
        objects.map(|object| &self.objects[object])
    }

    /// Whether the outside world reads it all the time.
    pub(crate) fn is_watched(&self, unit: DecodeUnit) -> bool {
        self.objects_of(unit).any(|object| object.output == Output::EachWrite)
    }

    pub(crate) fn task(&self, task: TaskId) -> Option<&Task> {
        self.tasks.get(task.0 as usize)?.as_ref()
    }

    /// Whether a task may keep wrong data from job to job, or stray, or stop.
    pub(crate) fn is_opaque(&self, task: TaskId) -> bool {
        let behaviour = self.task(task).and_then(|task| task.behaviour.as_ref());
        task != TaskId::OUTSIDE
            && !matches!(behaviour, Some(Behaviour::Annotation(_) | Behaviour::Function(_)))
    }

    pub(crate) fn is_annotated(&self, task: TaskId) -> bool {
        self.task(task).is_some_and(|task| matches!(task.behaviour, Some(Behaviour::Annotation(_))))
    }

    /// Data is held to the end of the job; or by a function that forgets, to the step's last write.
    fn index_holding(&mut self, workload: &Workload, mitigated: bool) {
        let mut held_to = vec![0; self.accesses.len()];
        for (own, task) in self.by_task.iter().zip(&self.tasks) {
            let behaviour = task.as_ref().and_then(|task| task.behaviour.as_ref());
            // Re-execution and voting compare across steps.
            let forgets = match behaviour.filter(|_| !mitigated) {
                Some(Behaviour::Function(function)) => {
                    function::build(function, &mut Ports::new(workload))
                        .is_ok_and(|it| it.forgets())
                }
                _ => false,
            };
            let together = |&one: &u32, &next: &u32| {
                let [one, next] = [one, next].map(|number| &self.accesses[number as usize]);
                one.job == next.job && !(forgets && one.kind.writes() && !next.kind.writes())
            };
            for stretch in own.chunk_by(together) {
                let last = stretch[stretch.len() - 1];
                stretch.iter().for_each(|&number| held_to[number as usize] = last);
            }
        }
        self.held_to = held_to;
    }

    /// Each touched byte, ascending.
    pub(crate) fn places(&self) -> impl Iterator<Item = ByteLocation> {
        (0..).zip(&self.by_byte).flat_map(|(memory, pages)| {
            pages.sorted().flat_map(move |(number, page)| {
                let touched =
                    (number << PAGE_SHIFT..).zip(page).filter(|(_, list)| !list.is_empty());
                touched.map(move |(offset, _)| ByteLocation { memory, offset })
            })
        })
    }

    fn index(&mut self, blueprint: &System, names: &TaskNames) {
        let System { platform, workload, .. } = blueprint;
        self.bases = platform.memories.values().map(|memory| memory.span.base()).collect();
        self.spans = Spans::new(workload.objects.values().map(|object| object.span));
        self.objects = workload.objects.values().cloned().collect();
        self.tasks =
            (0..names.len()).map(|id| workload.tasks.get(names.name(id)).cloned()).collect();
        (self.by_byte, self.by_task) =
            (vec![PageMap::default(); self.bases.len()], vec![Vec::new(); names.len()]);
        for (number, access) in (0..).zip(&self.accesses) {
            self.by_task[access.task.0 as usize].push(number);
            for (page, bytes) in pages_of(access.offset, access.size as usize) {
                let page = self.by_byte[usize::from(access.memory.0)].entry(page);
                page.resize(PAGE_BYTES, Vec::new());
                page[bytes].iter_mut().for_each(|list| list.push(number));
            }
        }
        let record = &*self;
        let uses = record.places().flat_map(|place| {
            let (object, accesses) = (record.object(place), record.touching(place).iter());
            let accesses = accesses.map(|&number| &record.accesses[number as usize]);
            accesses.map(move |access| ObjectUse {
                task: access.task,
                object,
                writes: access.kind.writes(),
            })
        });
        self.uses = uses.collect();
        self.signals = self.signals(workload);
    }

    fn signals(&self, workload: &Workload) -> Vec<f64> {
        let mut sums = vec![(0.0, 0.0); self.objects.len()];
        let wanted =
            workload.objects.values().any(|one| matches!(one.criterion, Criterion::Snr(..)));
        for (number, access) in (0..).zip(&self.accesses).filter(|_| wanted) {
            let Some(index) = self.object(ByteLocation::of(access)) else { continue };
            let (object, address) = (&self.objects[index], self.address(ByteLocation::of(access)));
            if let Criterion::Snr(sample, _) = object.criterion {
                sums[index].0 +=
                    samples(object, sample, address, self.data(number)).map(|x| x * x).sum::<f64>();
                sums[index].1 += f64::from(access.size) / object.size() as f64;
            }
        }
        sums.into_iter()
            .map(|(energy, buffers)| if buffers > 0.0 { energy / buffers } else { 0.0 })
            .collect()
    }
}

/// Takes down the accesses with their data.
#[derive(Clone, Default)]
struct AccessCapture {
    accesses: Vec<Access>,
    starts: Vec<u32>,
    data: Vec<u8>,
}

impl Tap for AccessCapture {
    fn before(&mut self, _: &Access, _: &mut [u8], _: &mut Context) {}

    fn after(&mut self, access: &Access, data: &mut [u8], _: &mut Context) {
        self.accesses.push(*access);
        self.starts.push(self.data.len() as u32);
        self.data.extend_from_slice(data);
    }
}

/// A mode's window, and a horizon beyond it if the mode repeats.
pub(crate) struct GoldenRun<'a> {
    pub(crate) record: Arc<GoldenAccesses>,
    pub(crate) names: TaskNames,
    pub(crate) window: Window,
    pub(crate) start: Time,
    /// How long a run goes on once its fault has been met.
    pub(crate) horizon: Duration,
    /// The accesses within the window.
    pub(crate) numbers: Range<u32>,
    /// Each with the number of its next access. Every run pauses at these very times, since a pause
    /// ends a quantum.
    pub(super) snapshots: Vec<(u32, Soc<'a>)>,
    pub(super) end: Time,
}

impl<'a> GoldenRun<'a> {
    pub(crate) fn new(
        blueprint: &'a System,
        mode: &'a Mode,
        horizon: Option<Duration>,
    ) -> Result<Self> {
        let schedule = mode.schedules.first().filter(|_| mode.trace.is_none()).ok_or_else(|| {
            Error::new("faults need a task graph to run in, and a trace holds no data")
                .fix("choose a mode that runs tasks, or inject into the simulator that wrote the trace")
        })?;
        let mut soc = blueprint.build(mode, schedule)?;
        let window = window::settle(&mut soc, mode)?;
        let horizon = horizon.unwrap_or(window.length.max(window::longest_period(&soc) * 2));
        let (start, length) =
            (soc.now(), if window.wraps { window.length + horizon } else { window.length });
        let pauses = pauses(&mut soc, window.length, length)?;
        let (mut scribe, mut snapshots) = (Box::<AccessCapture>::default(), Vec::new());
        for elapsed in pauses {
            snapshots.push((scribe.accesses.len() as u32, soc.snapshot()));
            let result;
            (scribe, result) = soc.tapped(scribe, |soc| {
                soc.advance(start + elapsed, &mut ())?;
                Ok::<_, Error>((elapsed == length && !window.wraps).then(|| soc.finish(&mut ())))
            });
            result?;
        }
        let AccessCapture { accesses, starts, data } = *scribe;
        let inside =
            accesses.partition_point(|one| !window.wraps || one.time <= start + window.length);
        let (mut record, names) = (
            GoldenAccesses { accesses, starts, data, ..GoldenAccesses::default() },
            blueprint.task_names(),
        );
        record.index(blueprint, &names);
        record.index_holding(
            &blueprint.workload,
            schedule.slots.iter().any(|slot| slot.guard.is_some()),
        );
        let (record, numbers, end) = (Arc::new(record), 0..inside as u32, start + length);
        let clean = Self { record, names, window, start, horizon, numbers, snapshots, end };
        let is_foreign = clean.record.uses.iter().any(|deed| clean.record.is_opaque(deed.task));
        if is_foreign || !blueprint.platform.devices.is_empty() {
            clean.check_restarts()?;
        }
        Ok(clean)
    }

    /// A model that does not go on from a snapshot as it did before would read as faulty.
    fn check_restarts(&self) -> Result<()> {
        let (record, middle) = (&self.record, self.snapshots.len() / 2);
        let (first, mut soc) = self.snapshots[middle].clone();
        let mut pauses = middle + 1..=self.snapshots.len();
        let (scribe, result) = soc.tapped(Box::<AccessCapture>::default(), |soc| {
            pauses.try_for_each(|pause| self.advance(soc, pause))
        });
        result?;
        if scribe.accesses == record.accesses[first as usize..]
            && record.data.ends_with(&scribe.data)
        {
            return Ok(());
        }
        Err(Error::new("a run from a snapshot differs from the first, with no fault in either")
            .fix(
                "have each model save and restore all its state, and use no other source of chance",
            ))
    }

    /// A mode in another simulator, of which only the accesses are known. The outside world's reads
    /// at its end are added to them.
    pub(in crate::source) fn attached(
        blueprint: &System,
        mut accesses: Vec<Access>,
        window: Window,
        names: TaskNames,
    ) -> Self {
        let (end, last) = (Time::ZERO + window.length, accesses.last().map_or(0, |last| last.job));
        for object in blueprint.workload.objects.values().filter(|one| one.output == Output::AtEnd)
        {
            let memories = (0..).map(MemoryId).zip(blueprint.platform.memories.values());
            for (memory, spec) in memories.filter(|(_, spec)| spec.span.overlaps(object.span)) {
                let (from, to) = (
                    object.span.base().max(spec.span.base()),
                    object.span.end().min(spec.span.end()),
                );
                let (offset, size) = (from.0 - spec.span.base().0, (to.0 - from.0) as u32);
                let (task, kind) = (TaskId::OUTSIDE, AccessKind::Read);
                accesses.push(Access { time: end, offset, size, task, job: last, memory, kind });
            }
        }
        let (numbers, mut record) =
            (0..accesses.len() as u32, GoldenAccesses { accesses, ..GoldenAccesses::default() });
        record.index(blueprint, &names);
        // Its tasks are the program's own, whatever the workload says of them.
        record.tasks.clear();
        let (record, start, horizon) = (Arc::new(record), Time::ZERO, Duration::ZERO);
        Self { record, names, window, start, horizon, numbers, snapshots: Vec::new(), end }
    }

    pub(crate) fn is_attached(&self) -> bool {
        self.snapshots.is_empty()
    }

    /// From the window's start to an access in it.
    pub(crate) fn time_of(&self, number: u32) -> Duration {
        (self.record.accesses[number as usize].time - self.start).min(self.window.length)
    }
}
