//! Which bytes wait for which task in the golden runs, and for how long.

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use rand::Rng;
use rand::rngs::ChaCha8Rng;

use crate::error::Result;
use crate::random::WeightedSampler;
use crate::source::System;
use crate::source::fault::alike::AlikeBytes;
use crate::source::fault::golden::GoldenRun;
use crate::source::fault::{ByteLocation, ByteRun, Misreads};
use crate::trace::TaskId;
use crate::units::Duration;

/// A task, and an object that it reads.
pub(super) type TaskAndObject = (TaskId, usize);

/// What a task reads wrongly in one run.
#[derive(Clone)]
pub(super) struct WrongInput {
    /// The position of the golden run.
    pub(super) golden: usize,
    pub(super) misreads: Arc<Misreads>,
}

/// Bytes that are alike, and that a task reads in one of the golden runs.
#[derive(Clone, Copy)]
pub(super) struct LiveRun {
    pub(super) golden: usize,
    pub(super) bytes: ByteRun,
}

/// One of those bytes.
#[derive(Clone, Copy)]
pub(super) struct LiveByte {
    pub(super) golden: usize,
    pub(super) place: ByteLocation,
}

/// Each read of a byte within the window: its task, its number, and the time since that task last
/// read the byte or anything wrote it. An upset in that time first meets the task in this read.
fn waits(golden: &GoldenRun, place: ByteLocation) -> Vec<(TaskId, u32, Duration)> {
    let (record, window) = (&golden.record, golden.window);
    let numbers = record.touching(place);
    let numbers = &numbers[..numbers.partition_point(|&number| number < golden.count)];
    let (mut written, mut read, mut waits) = (Duration::ZERO, IndexMap::new(), Vec::new());
    // A window that wraps is gone through twice, for what its start inherits from its end.
    for round in u64::from(!window.wraps)..2 {
        let shift = if window.wraps { window.length * round } else { Duration::ZERO };
        for &number in numbers {
            let (access, time) =
                (&record.accesses[number as usize], shift + golden.time_of(number));
            if access.kind.writes() {
                written = time;
                continue;
            }
            let since = read.insert(access.task, time).unwrap_or_default().max(written);
            waits.extend((round == 1 && access.task != TaskId::OUTSIDE).then_some((
                access.task,
                number,
                time - since,
            )));
        }
    }
    waits
}

/// For each pair, its bytes by the rate of the upsets that the task would read in them.
pub(super) fn by_reader(
    system: &System,
    goldens: &[GoldenRun],
) -> Result<IndexMap<TaskAndObject, WeightedSampler<LiveRun>>> {
    let mut all: IndexMap<TaskAndObject, WeightedSampler<LiveRun>> = IndexMap::new();
    for (index, golden) in goldens.iter().enumerate().filter(|(_, one)| one.weight > 0.0) {
        let alike = AlikeBytes::new(system, goldens, index);
        let touched = (0..alike.rates.len() as u16).flat_map(|it| golden.record.touched(it));
        for (number, bytes) in touched.flat_map(|it| it.cut(|at| alike.room(at))).enumerate() {
            system.monitor.check_seldom(number)?;
            let place = bytes.start;
            let Some(object) = golden.record.object(place) else { continue };
            let rate = alike.rates[usize::from(place.memory)].for_measuring(place.offset);
            let rate = rate * bytes.length as f64;
            let mut by_task: IndexMap<TaskId, f64> = IndexMap::new();
            for (task, _, time) in waits(golden, place) {
                // Data that never waits is measured too, for another schedule.
                *by_task.entry(task).or_default() +=
                    time.as_ps().max(1) as f64 / golden.window.length.as_ps() as f64;
            }
            for (task, share) in by_task {
                all.entry((task, object))
                    .or_default()
                    .add(LiveRun { golden: index, bytes }, 8.0 * rate * golden.weight * share);
            }
        }
    }
    Ok(all)
}

impl LiveByte {
    pub(super) fn draw(runs: &WeightedSampler<LiveRun>, stream: &mut ChaCha8Rng) -> Self {
        let (run, share) = runs.draw_within(stream);
        Self { golden: run.golden, place: run.bytes.at(share) }
    }

    /// The number of the read in which `task` first meets an upset at a random time.
    pub(super) fn first_read(
        self,
        task: TaskId,
        goldens: &[GoldenRun],
        stream: &mut ChaCha8Rng,
    ) -> u32 {
        let own = waits(&goldens[self.golden], self.place).into_iter().filter(|it| it.0 == task);
        let own = own.map(|(_, number, time)| (number, time.as_ps().max(1) as f64));
        *WeightedSampler::from_iter(own).draw(stream)
    }

    /// A random bit at a random time, as `task` reads it until it is overwritten.
    pub(super) fn strike(
        self,
        task: TaskId,
        goldens: &[GoldenRun],
        stream: &mut ChaCha8Rng,
    ) -> WrongInput {
        let (golden, first) = (&goldens[self.golden], self.first_read(task, goldens, stream));
        let (bit, accesses) = (1 << (stream.next_u32() % 8), &golden.record.accesses);
        let later = golden.record.touching(self.place).iter().filter(|&&number| number >= first);
        let later = later.map(|&number| (number, &accesses[number as usize]));
        let reads = later
            .take_while(|(_, access)| !access.kind.writes())
            .filter(|(_, access)| access.task == task);
        let misreads =
            reads.map(|(number, access)| (number, (self.place.offset - access.offset) as u32, bit));
        WrongInput { golden: self.golden, misreads: Arc::new(misreads.collect()) }
    }
}

/// Which task writes which object, in the golden runs that are struck.
#[derive(Default)]
pub(super) struct Writes {
    results: IndexMap<TaskId, IndexSet<usize>>,
    writers: IndexMap<usize, IndexSet<TaskId>>,
}

impl Writes {
    pub(super) fn of(goldens: &[GoldenRun]) -> Self {
        let uses = goldens.iter().filter(|it| it.weight > 0.0).flat_map(|it| &it.record.uses);
        let mut all = Self::default();
        for (task, object) in
            uses.filter(|it| it.writes).filter_map(|it| Some((it.task, it.object?)))
        {
            all.results.entry(task).or_default().insert(object);
            all.writers.entry(object).or_default().insert(task);
        }
        all
    }

    /// The objects that a task writes.
    pub(super) fn results(&self, task: TaskId) -> impl Iterator<Item = usize> {
        self.results.get(&task).into_iter().flatten().copied()
    }

    pub(super) fn writers(&self, object: usize) -> impl Iterator<Item = TaskId> {
        self.writers.get(&object).into_iter().flatten().copied()
    }

    /// The pairs of the tasks that are `wanted`, and of all that feed them. Each comes after those
    /// of its object's writers, as far as feedback allows.
    pub(super) fn upstream_first(
        &self,
        pairs: impl Iterator<Item = TaskAndObject>,
        wanted: impl Fn(TaskId) -> bool,
    ) -> Vec<TaskAndObject> {
        let mut inputs: IndexMap<TaskId, Vec<TaskAndObject>> = IndexMap::new();
        let mut feeds = petgraph::graphmap::DiGraphMap::<TaskId, ()>::new();
        for pair @ (task, object) in pairs {
            inputs.entry(task).or_default().push(pair);
            feeds.add_node(task);
            self.writers(object).for_each(|writer| _ = feeds.add_edge(task, writer, ()));
        }
        let (mut walk, mut order) = (petgraph::visit::DfsPostOrder::empty(&feeds), Vec::new());
        for &task in inputs.keys().filter(|&&task| wanted(task)) {
            walk.move_to(task);
            let tasks = std::iter::from_fn(|| walk.next(&feeds));
            order.extend(tasks.filter_map(|task| inputs.get(&task)).flatten());
        }
        order
    }
}
