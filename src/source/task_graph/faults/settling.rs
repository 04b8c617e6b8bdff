//! How long a task graph remembers: the time after which a value has passed through every buffer,
//! filter and ring on its way.
//!
//! That one time answers two questions. A mode that has run for so long has forgotten the zeros
//! that it started from, and is in its steady state. And an error that is still in memory after so
//! long is no longer passing through, but persists.
//!
//! It is the longest path through the tasks. Each task adds its period, and further periods for its
//! buffers, its rings and the state of its filter.

use petgraph::algo::tarjan_scc;
use petgraph::graphmap::DiGraphMap;

use crate::source::System;
use crate::source::task_graph::soc::Soc;
use crate::spec::workload::function::Function;
use crate::spec::workload::{Behaviour, Slot, Task};
use crate::units::Duration;

/// How often a value is taken to go round a loop of computing tasks, whose gain is not known.
const LOOP_ROUNDS: f64 = 16.0;
/// A recursive filter has forgotten a sample once that has fallen by its whole range.
const SAMPLE_RANGE: f64 = 65536.0;
/// The value of 1 among a biquad's coefficients.
const BIQUAD_ONE: f64 = 16384.0;

pub(super) fn settling_time(soc: &Soc<'_>) -> Duration {
    let (system, slots) = (soc.system, &soc.schedule.slots);
    let task = |slot: usize| &system.workload.tasks[slots[slot].task];
    let mut writers = vec![Vec::new(); system.workload.objects.len()];
    for slot in 0..slots.len() {
        task(slot).results.iter().for_each(|&result| writers[result].push(slot));
    }
    let mut fed_by = DiGraphMap::<usize, ()>::new();
    for slot in 0..slots.len() {
        fed_by.add_node(slot);
        let feeders = task(slot).inputs.iter().flat_map(|&input| &writers[input]);
        feeders.for_each(|&writer| _ = fed_by.add_edge(slot, writer, ()));
    }
    // By slot, in picoseconds. Each group of tasks comes after all the groups that feed it.
    let mut settled = vec![0.0; slots.len()];
    for group in tarjan_scc(&fed_by) {
        let feeders = group.iter().flat_map(|&slot| fed_by.neighbors(slot));
        let upstream = feeders.map(|feeder| settled[feeder]).fold(0.0, f64::max);
        let once: f64 = group.iter().map(|&slot| delay(soc, &slots[slot])).sum();
        let recirculates = |&slot: &usize| match &task(slot).behaviour {
            Some(Behaviour::Function(_)) if group.len() == 1 => {
                task(slot).inputs.contains(&task(slot).results[0])
            }
            Some(Behaviour::Annotation(_)) => false,
            _ => true,
        };
        let rounds = if group.iter().any(recirculates) { LOOP_ROUNDS } else { 1.0 };
        group.iter().for_each(|&slot| settled[slot] = upstream + rounds * once);
    }
    to_duration(settled.into_iter().fold(0.0, f64::max))
}

/// The same for the task that remembers longest, taken alone.
pub(super) fn longest_delay(soc: &Soc<'_>) -> Duration {
    to_duration(soc.schedule.slots.iter().map(|slot| delay(soc, slot)).fold(0.0, f64::max))
}

fn to_duration(picoseconds: f64) -> Duration {
    Duration::from_ps((picoseconds as u64).min(Duration::LIMIT.as_ps() / 8))
}

/// The picoseconds from when a task's input is ready until it no longer affects the task's results.
fn delay(soc: &Soc<'_>, slot: &Slot) -> f64 {
    let (system, task) = (soc.system, &soc.system.workload.tasks[slot.task]);
    let buffers = task.results.iter().map(|&result| system.workload.objects[result].buffers - 1);
    let ring = system.program(slot.task).behaviour.cycles().into_iter().max().unwrap_or(0);
    // At a rate of its own, it may wait a period for its release and take another to finish.
    let own = if slot.period == soc.period { 1 } else { 2 };
    let jobs =
        (own + buffers.max().unwrap_or(0)) as f64 + state_jobs(system, task).max(ring as f64);
    jobs * slot.period.as_ps() as f64
}

/// The jobs for which a function's state holds an input sample.
fn state_jobs(system: &System, task: &Task) -> f64 {
    let (Some(Behaviour::Function(function)), &[_, state]) = (&task.behaviour, &task.results[..])
    else {
        return 0.0;
    };
    let objects = &system.workload.objects;
    let samples = |object: usize| objects[object].size() as f64 / 2.0;
    let held = match function {
        Function::Biquad { coefficients, .. } => {
            let table = objects.get_index_of(coefficients);
            let contents = system.contents.iter().filter(|(object, _)| Some(*object) == table);
            contents.flat_map(|(_, bytes)| bytes.chunks_exact(10)).map(decay_samples).sum()
        }
        _ => 0.0,
    };
    ((samples(state) + held) / samples(task.inputs[0])).ceil()
}

/// The samples in which a section of a biquad forgets. One that is not stable never does, and so
/// has no steady state to wait for.
fn decay_samples(section: &[u8]) -> f64 {
    let coefficient =
        |at: usize| f64::from(i16::from_le_bytes([section[at], section[at + 1]])) / BIQUAD_ONE;
    let (a1, a2) = (coefficient(6), coefficient(8));
    // The larger magnitude of the roots of z² + a1·z + a2.
    let radius = match a1 * a1 - 4.0 * a2 {
        ..0.0 => a2.sqrt(),
        discriminant => (a1.abs() + discriminant.sqrt()) / 2.0,
    };
    if radius < 1.0 { SAMPLE_RANGE.ln() / -radius.ln() } else { 0.0 }
}
