//! Which bytes wait for which task in the clean runs, and for how long.

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::Rng;

use super::InheritedError;
use crate::campaign::{Stage, StrikeRates};
use crate::random::WeightedSampler;
use crate::source::System;
use crate::source::fault::{ByteLocation, GoldenRun};
use crate::trace::TaskId;
use crate::units::Duration;

/// A task, and an object that it reads.
pub(super) type TaskAndObject = (TaskId, usize);

/// A byte that a task reads in one stage.
#[derive(Clone, Copy)]
pub(super) struct LiveByte {
    pub(super) stage: usize,
    place: ByteLocation,
}

/// Each read of a byte within the window, with the time in which an upset would first meet the
/// same task in that very read.
fn waits(clean: &GoldenRun<'_>, place: ByteLocation) -> Vec<(TaskId, u32, Duration)> {
    let (record, window) = (&clean.record, clean.window);
    let numbers = record.touching(place);
    let numbers = &numbers[..numbers.partition_point(|&number| number < clean.numbers.end)];
    let (mut written, mut read, mut waits) = (Duration::ZERO, IndexMap::new(), Vec::new());
    // A window that wraps is gone through twice, for what its start inherits from its end.
    for round in u64::from(!window.wraps)..2 {
        let shift = if window.wraps { window.length * round } else { Duration::ZERO };
        for &number in numbers {
            let (access, time) = (&record.accesses[number as usize], shift + clean.time_of(number));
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
pub(super) fn waiting(
    blueprint: &System,
    stages: &[Stage<'_>],
) -> IndexMap<TaskAndObject, WeightedSampler<LiveByte>> {
    let rates: Vec<_> = blueprint.platform.memories.values().map(StrikeRates::new).collect();
    let mut all: IndexMap<TaskAndObject, WeightedSampler<LiveByte>> = IndexMap::new();
    for (stage, Stage { clean, weight, .. }) in
        stages.iter().enumerate().filter(|(_, one)| one.weight > 0.0)
    {
        for place in clean.record.places() {
            let Some(object) = clean.record.object(place) else { continue };
            // What is immune or never waits is measured too, for another platform or schedule.
            let rate = rates[usize::from(place.memory)].unprotected(place.offset).0.max(1e-100);
            let mut by_task: IndexMap<TaskId, f64> = IndexMap::new();
            for (task, _, time) in waits(clean, place) {
                *by_task.entry(task).or_default() +=
                    time.as_ps().max(1) as f64 / clean.window.length.as_ps() as f64;
            }
            for (task, share) in by_task {
                all.entry((task, object))
                    .or_default()
                    .add(LiveByte { stage, place }, 8.0 * rate * weight * share);
            }
        }
    }
    all
}

impl LiveByte {
    /// A random bit at a random time, as `task` reads it until it is overwritten.
    pub(super) fn strike(
        self,
        task: TaskId,
        stages: &[Stage<'_>],
        stream: &mut ChaCha8Rng,
    ) -> InheritedError {
        let clean = &stages[self.stage].clean;
        let own = waits(clean, self.place).into_iter().filter(|&(reader, ..)| reader == task);
        let first = *own
            .map(|(_, number, time)| (number, time.as_ps().max(1) as f64))
            .collect::<WeightedSampler<_>>()
            .draw(stream);
        let (bit, accesses) = (1 << (stream.next_u32() % 8), &clean.record.accesses);
        let later = clean.record.touching(self.place).iter().filter(|&&number| number >= first);
        let later = later.map(|&number| (number, &accesses[number as usize]));
        let reads = later
            .take_while(|(_, access)| !access.kind.writes())
            .filter(|(_, access)| access.task == task);
        let misreads =
            reads.map(|(number, access)| (number, (self.place.offset - access.offset) as u32, bit));
        (self.stage, Arc::new(misreads.collect()))
    }
}

fn writes<'a>(stages: &'a [Stage<'_>]) -> impl Iterator<Item = TaskAndObject> + 'a {
    let uses =
        stages.iter().filter(|stage| stage.weight > 0.0).flat_map(|stage| &stage.clean.record.uses);
    uses.filter(|deed| deed.writes).filter_map(|deed| Some((deed.task, deed.object?)))
}

/// The objects that a task writes.
pub(super) fn results(stages: &[Stage<'_>], task: TaskId) -> impl Iterator<Item = usize> {
    let own = writes(stages).filter(|&(writer, _)| writer == task);
    own.map(|(_, object)| object).collect::<IndexSet<_>>().into_iter()
}

pub(super) fn writers(stages: &[Stage<'_>], object: usize) -> impl Iterator<Item = TaskId> {
    let own = writes(stages).filter(|&(_, written)| written == object);
    own.map(|(task, _)| task).collect::<IndexSet<_>>().into_iter()
}

/// The pairs of the tasks that are `wanted`, and of all that feed them. Each comes after those of
/// its object's writers, as far as feedback allows.
pub(super) fn upstream_first(
    stages: &[Stage<'_>],
    pairs: impl Iterator<Item = TaskAndObject>,
    wanted: impl Fn(TaskId) -> bool,
) -> Vec<TaskAndObject> {
    let pairs: Vec<TaskAndObject> = pairs.collect();
    let inputs = |task: TaskId| pairs.iter().copied().filter(move |&(reader, _)| reader == task);
    let mut feeds = petgraph::graphmap::DiGraphMap::<TaskId, ()>::new();
    for &(task, object) in &pairs {
        feeds.add_node(task);
        writers(stages, object).for_each(|writer| _ = feeds.add_edge(task, writer, ()));
    }
    let (mut walk, mut order) = (petgraph::visit::DfsPostOrder::empty(&feeds), Vec::new());
    for &(task, _) in pairs.iter().filter(|&&(task, _)| wanted(task)) {
        walk.move_to(task);
        order.extend(std::iter::from_fn(|| walk.next(&feeds)).flat_map(inputs));
    }
    order
}
