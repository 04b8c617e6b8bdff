//! A golden run that keeps every access, indexed by byte and by task.
//!
//! The index answers what a faulty run keeps asking: which access meets this byte next, and does
//! that access read it or overwrite it?

mod index;

use std::sync::Arc;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use self::index::AccessIndex;
use super::criterion::samples;
use super::{ByteLocation, ByteRun, DecodeUnit, ObjectUse};
use crate::memory::CacheHierarchy;
use crate::models::behaviour::Ports;
use crate::models::function;
use crate::source::System;
use crate::spec::Workload;
use crate::spec::platform::MemoryLayout;
use crate::spec::workload::{Behaviour, Criterion, Object, Output, Task};
use crate::trace::{Access, TaskId, TaskNames, Window};
use crate::units::{Address, Duration, Spans, Time};

/// Who uses an object in a golden run.
#[derive(Clone, Default)]
pub(crate) struct ObjectUsers {
    /// Without the outside world.
    pub(crate) readers: Vec<TaskId>,
    pub(crate) is_written: bool,
    /// Whether it is a result of an annotated task, and so has no real values.
    pub(crate) is_made_up: bool,
}

/// What a faulty run needs to know of the golden one. Accesses are known by their number.
#[derive(Default)]
pub(crate) struct GoldenAccesses {
    pub(crate) accesses: Vec<Access>,
    /// By access, where its data starts.
    pub(crate) starts: Vec<u32>,
    pub(crate) data: Vec<u8>,
    pub(crate) by_byte: AccessIndex,
    /// By task, its accesses, ascending.
    pub(crate) by_task: Vec<Vec<u32>>,
    /// By access, the last up to which its task may hold what it has read.
    pub(crate) held_to: Vec<u32>,
    /// Each object that each task reads or writes.
    pub(crate) uses: IndexSet<ObjectUse, FxBuildHasher>,
    /// The same by object.
    pub(crate) users: Vec<ObjectUsers>,
    pub(crate) layouts: Vec<MemoryLayout>,
    pub(crate) spans: Spans,
    pub(crate) objects: Vec<Object>,
    /// By object, the energy of one buffer, if its criterion needs that.
    pub(crate) signals: Vec<f64>,
    /// By [`TaskId`]; absent for the outside world, a device or a library user's model.
    pub(crate) tasks: Vec<Option<Task>>,
    /// The names of the workload's safety mechanisms.
    pub(crate) mechanisms: IndexSet<String>,
}

impl GoldenAccesses {
    #[inline]
    pub(crate) fn data(&self, number: u32) -> &[u8] {
        let size = self.accesses[number as usize].size as usize;
        &self.data[self.starts[number as usize] as usize..][..size]
    }

    #[inline]
    pub(crate) fn touching(&self, place: ByteLocation) -> &[u32] {
        self.by_byte.touching(place)
    }

    /// The accesses to some bytes, as one list for each run of them that has the same.
    #[inline]
    pub(crate) fn lists(&self, bytes: ByteRun) -> impl Iterator<Item = &[u32]> {
        bytes.cut(|place| self.by_byte.room(place)).map(|piece| self.touching(piece.start))
    }

    /// The first access to any byte of a unit, from the number `from` on.
    pub(crate) fn next(&self, unit: DecodeUnit, from: u32) -> Option<u32> {
        self.lists(unit.into())
            .filter_map(|list| list.get(list.partition_point(|&number| number < from)).copied())
            .min()
    }

    /// Whether an access to a unit reads it, as a write to only a part of a code word does too.
    pub(crate) fn checks(&self, unit: DecodeUnit, number: u32) -> bool {
        let Access { offset, size, kind, .. } = self.accesses[number as usize];
        let whole = offset <= unit.place.offset
            && unit.place.offset + u64::from(unit.bytes) <= offset + u64::from(size);
        !(kind.writes() && whole)
    }

    /// Whether the run reads a unit before it overwrites it.
    pub(crate) fn reads_first(&self, unit: DecodeUnit) -> bool {
        self.next(unit, 0).is_some_and(|first| self.checks(unit, first))
    }

    /// Whether any access from the number `from` on writes a byte.
    pub(crate) fn is_written(&self, place: ByteLocation, from: u32) -> bool {
        let later = self.touching(place).iter().rev().take_while(|&&number| number >= from);
        later.into_iter().any(|&number| self.accesses[number as usize].kind.writes())
    }

    /// Whether some of a unit keeps its value from one mode to the next.
    pub(crate) fn is_retained(&self, unit: DecodeUnit) -> bool {
        self.objects_of(unit).any(|object| object.retained)
    }

    pub(crate) fn address(&self, place: ByteLocation) -> Address {
        self.layouts[usize::from(place.memory)].address_of(place.offset)
    }

    pub(crate) fn object(&self, place: ByteLocation) -> Option<usize> {
        self.spans.at(self.address(place)).0
    }

    /// The same, and the bytes up to where that changes.
    pub(crate) fn object_and_room(&self, place: ByteLocation) -> (Option<usize>, u64) {
        let (object, end) = self.spans.at(self.address(place));
        let consecutive = self.layouts[usize::from(place.memory)].consecutive(place.offset);
        (object, consecutive.min(end.0 - self.address(place).0))
    }

    /// The objects that a unit's bytes lie in.
    pub(crate) fn objects_of(&self, unit: DecodeUnit) -> impl Iterator<Item = &Object> {
        unit.places().filter_map(|place| self.object(place)).map(|object| &self.objects[object])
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

    /// Works out how long a task may hold what it reads: to the end of its job, or for a function
    /// that keeps nothing from one step to the next, to that step's last write.
    pub(crate) fn index_holding(&mut self, workload: &Workload, mitigated: bool) {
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

    /// The touched bytes of a memory, ascending, cut where their accesses or their object change.
    pub(crate) fn touched(&self, memory: u16) -> impl Iterator<Item = ByteRun> {
        let pieces = self.by_byte.touched(memory).map(move |it| ByteRun::of(memory, it));
        pieces.flat_map(|piece| piece.cut(|place| self.object_and_room(place).1))
    }

    /// Indexes the accesses by byte, which is all that finding faults in them needs.
    pub(crate) fn index_bytes(&mut self, system: &System) {
        let System { platform, workload, .. } = system;
        self.layouts = platform.memories.values().map(|memory| memory.layout()).collect();
        self.spans = Spans::new(workload.objects.values().map(|object| object.span));
        self.objects = workload.objects.values().cloned().collect();
        self.by_byte = AccessIndex::new(&self.accesses, self.layouts.len());
    }

    pub(crate) fn index(&mut self, system: &System, names: &TaskNames) {
        let workload = &system.workload;
        self.index_bytes(system);
        self.mechanisms = workload.mechanisms.keys().cloned().collect();
        self.tasks =
            (0..names.len()).map(|id| workload.tasks.get(names.name(id)).cloned()).collect();
        self.by_task = vec![Vec::new(); names.len()];
        for (number, access) in (0..).zip(&self.accesses) {
            self.by_task[access.task.0 as usize].push(number);
        }
        let record = &*self;
        let uses = (0..record.layouts.len() as u16).flat_map(|memory| record.touched(memory));
        let uses = uses.flat_map(|ByteRun { start: place, .. }| {
            let (object, accesses) = (record.object(place), record.touching(place).iter());
            let accesses = accesses.map(|&number| &record.accesses[number as usize]);
            accesses.map(move |access| ObjectUse {
                task: access.task,
                object,
                writes: access.kind.writes(),
            })
        });
        self.uses = uses.collect();
        self.users = vec![ObjectUsers::default(); self.objects.len()];
        for &ObjectUse { task, object, writes } in &self.uses {
            let Some(users) = object.map(|object| &mut self.users[object]) else { continue };
            users.is_written |= writes;
            users.readers.extend((!writes && task != TaskId::OUTSIDE).then_some(task));
        }
        for task in self.tasks.iter().flatten().filter(|task| !task.computes()) {
            task.results.iter().for_each(|&result| self.users[result].is_made_up = true);
        }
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

/// The accesses that reach the cells, in a golden run on a platform with caches.
pub(crate) struct GoldenCells {
    /// With no data, and indexed only by byte.
    pub(crate) record: GoldenAccesses,
    /// For each of them, the number of the program's access that has caused it.
    pub(crate) causes: Vec<u32>,
    /// The caches at the run's end.
    pub(crate) last: CacheHierarchy,
}

/// A mode's run without a fault.
pub(crate) struct GoldenRun {
    pub(crate) mode: usize,
    /// Its weight in the mission; 0 if it runs only to read what other modes retain.
    pub(crate) weight: f64,
    pub(crate) record: Arc<GoldenAccesses>,
    pub(crate) cells: Option<GoldenCells>,
    pub(crate) names: TaskNames,
    pub(crate) window: Window,
    /// When the window starts.
    pub(crate) start: Time,
    /// How long a faulty run goes on once its fault has been met. If the window repeats, the
    /// record goes on for this long after it.
    pub(crate) horizon: Duration,
    /// How many of the accesses lie within the window.
    pub(crate) count: u32,
    /// Whether the mode would go on after its window, in a way that the run does not show.
    pub(crate) is_cut_short: bool,
}

impl GoldenRun {
    /// The accesses to the cells, and how many of them lie within the window.
    pub(crate) fn cell_accesses(&self) -> (&GoldenAccesses, u32) {
        self.cells.as_ref().map_or((&self.record, self.count), |cells| {
            (&cells.record, cells.causes.partition_point(|&cause| cause < self.count) as u32)
        })
    }

    /// The program's access that has caused one of those, or else the first after the window.
    pub(crate) fn cause_of(&self, number: u32) -> u32 {
        let Some(cells) = &self.cells else { return number };
        cells.causes.get(number as usize).map_or(self.count, |&cause| cause.min(self.count))
    }

    /// The time from the window's start to an access in it.
    pub(crate) fn time_of(&self, number: u32) -> Duration {
        (self.record.accesses[number as usize].time - self.start).min(self.window.length)
    }

    pub(crate) fn task_name(&self, task: TaskId) -> &str {
        self.names.name(task.0 as usize)
    }
}
