//! Which bytes wait for which task in the golden runs, and for how long.

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use rand::Rng;
use rand::rngs::ChaCha8Rng;

use crate::random::WeightedSampler;
use crate::source::System;
use crate::source::fault::golden::GoldenRun;
use crate::source::fault::sites::StrikeRates;
use crate::source::fault::{ByteLocation, Misreads};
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

/// A byte that a task reads in one of the golden runs.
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
) -> IndexMap<TaskAndObject, WeightedSampler<LiveByte>> {
    let rates: Vec<_> = system.platform.memories.values().map(StrikeRates::new).collect();
    let mut all: IndexMap<TaskAndObject, WeightedSampler<LiveByte>> = IndexMap::new();
    for (index, golden) in goldens.iter().enumerate().filter(|(_, one)| one.weight > 0.0) {
        for place in golden.record.places() {
            let Some(object) = golden.record.object(place) else { continue };
            let rate = rates[usize::from(place.memory)].for_measuring(place.offset);
            let mut by_task: IndexMap<TaskId, f64> = IndexMap::new();
            for (task, _, time) in waits(golden, place) {
                // Data that never waits is measured too, for another schedule.
                *by_task.entry(task).or_default() +=
                    time.as_ps().max(1) as f64 / golden.window.length.as_ps() as f64;
            }
            for (task, share) in by_task {
                all.entry((task, object))
                    .or_default()
                    .add(LiveByte { golden: index, place }, 8.0 * rate * golden.weight * share);
            }
        }
    }
    all
}

impl LiveByte {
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

fn writes(goldens: &[GoldenRun]) -> impl Iterator<Item = TaskAndObject> {
    let uses = goldens.iter().filter(|it| it.weight > 0.0).flat_map(|it| &it.record.uses);
    uses.filter(|usage| usage.writes).filter_map(|usage| Some((usage.task, usage.object?)))
}

/// The objects that a task writes.
pub(super) fn results(goldens: &[GoldenRun], task: TaskId) -> impl Iterator<Item = usize> {
    let own = writes(goldens).filter(|&(writer, _)| writer == task);
    own.map(|(_, object)| object).collect::<IndexSet<_>>().into_iter()
}

pub(super) fn writers(goldens: &[GoldenRun], object: usize) -> impl Iterator<Item = TaskId> {
    let own = writes(goldens).filter(|&(_, written)| written == object);
    own.map(|(task, _)| task).collect::<IndexSet<_>>().into_iter()
}

/// The pairs of the tasks that are `wanted`, and of all that feed them. Each comes after those of
/// its object's writers, as far as feedback allows.
pub(super) fn upstream_first(
    goldens: &[GoldenRun],
    pairs: impl Iterator<Item = TaskAndObject>,
    wanted: impl Fn(TaskId) -> bool,
) -> Vec<TaskAndObject> {
    let pairs: Vec<TaskAndObject> = pairs.collect();
    let inputs = |task: TaskId| pairs.iter().copied().filter(move |&(reader, _)| reader == task);
    let mut feeds = petgraph::graphmap::DiGraphMap::<TaskId, ()>::new();
    for &(task, object) in &pairs {
        feeds.add_node(task);
        writers(goldens, object).for_each(|writer| _ = feeds.add_edge(task, writer, ()));
    }
    let (mut walk, mut order) = (petgraph::visit::DfsPostOrder::empty(&feeds), Vec::new());
    for &(task, _) in pairs.iter().filter(|&&(task, _)| wanted(task)) {
        walk.move_to(task);
        order.extend(std::iter::from_fn(|| walk.next(&feeds)).flat_map(inputs));
    }
    order
}
