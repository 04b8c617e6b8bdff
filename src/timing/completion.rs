//! When a whole graph of tasks is done, given the distribution of each task's time.
//!
//! Tasks in sequence add their times, and a join waits for the last of its inputs. Branches that
//! share an ancestor are not independent, so this follows the joint state of all that is pending.

use std::collections::BTreeMap;

use petgraph::unionfind::UnionFind;

use super::demand::TaskDemand;
use super::dispatch::Dispatcher;
use super::fault_free;
use super::mode::ModeModel;
use crate::markov::absorbing::{NEGLIGIBLE, TimeDistribution};
use crate::spec::workload::Slot;
use crate::units::Duration;

/// The most joint states, times the tasks of the graph. The least likely beyond that never end.
const MAX_WORK: usize = 200_000;

/// Each set of two or more slots of one period that are joined by waits, in the order in which
/// they start when nothing else runs.
pub(super) fn graphs(model: &ModeModel, demands: &[TaskDemand]) -> Vec<Vec<usize>> {
    let (slots, mut joined) = (&model.slots, UnionFind::new(model.slots.len()));
    for (index, slot) in slots.iter().enumerate() {
        for &other in slot.waits_for.iter().filter(|&&other| slots[other].period == slot.period) {
            joined.union(index, other);
        }
    }
    let mut sets = indexmap::IndexMap::<usize, Vec<usize>>::new();
    (0..slots.len()).for_each(|slot| sets.entry(joined.find(slot)).or_default().push(slot));
    let ordered = sets.into_values().filter(|set| set.len() > 1).map(|set| {
        let own = |slot: &usize| set.binary_search(slot).ok();
        let waits = set.iter().map(|&it| slots[it].waits_for.iter().filter_map(own).collect());
        let never = Duration::LIMIT.as_ps();
        let once = |&slot: &usize| TaskDemand {
            preemptible: false,
            period: never,
            deadline: never,
            ..demands[slot].clone()
        };
        let (once, waits) = (Vec::from_iter(set.iter().map(once)), Vec::from_iter(waits));
        let dispatcher = Dispatcher::new(&once, &waits, 0..set.len(), false);
        let mut jobs = fault_free::run(&dispatcher, Duration::from_ps(never - 1), |_, _| {}).jobs;
        jobs.sort_by_key(|job| job.start);
        Vec::from_iter(jobs.iter().map(|job| set[job.slot]))
    });
    ordered.filter(|order| order.len() > 1).collect()
}

/// From the start of the period. Each processor keeps to the order of `graph`, and `times` gives a
/// slot's distribution with what it takes beyond that.
pub(super) fn completion<'a>(
    slots: &[Slot],
    graph: &[usize],
    times: impl Fn(usize) -> (&'a TimeDistribution, Duration),
) -> TimeDistribution {
    let follows = |later: usize, earlier: usize| {
        slots[later].processor == slots[earlier].processor
            || slots[later].waits_for.contains(&earlier)
    };
    // A state holds when each task is ready so far, the next one last; and before them, the end.
    let ready = graph.iter().rev().map(|&slot| slots[slot].offset);
    let mut states = vec![(Vec::from_iter([Duration::ZERO].into_iter().chain(ready)), 1.0)];
    let mut rest = 0.0;
    for (position, &slot) in graph.iter().enumerate() {
        let waiting = graph[position + 1..].iter().rev().map(|&later| follows(later, slot));
        let waiting = Vec::from_iter([true].into_iter().chain(waiting));
        let ((own, more), mut next) = (times(slot), BTreeMap::<Vec<Duration>, f64>::new());
        for (state, chance) in &states {
            rest += chance * own.rest;
            for &(time, share) in &own.atoms {
                if chance * share < NEGLIGIBLE {
                    rest += chance * share;
                    continue;
                }
                let end = state[waiting.len()] + time + more;
                let ready = state.iter().zip(&waiting);
                let after = ready.map(|(&at, &waits)| if waits { at.max(end) } else { at });
                *next.entry(after.collect()).or_default() += chance * share;
            }
        }
        states = Vec::from_iter(next);
        states.sort_by(|one, other| other.1.total_cmp(&one.1));
        let kept = (MAX_WORK / graph.len() / graph.len()).max(16).min(states.len());
        rest += states.drain(kept..).map(|state| state.1).sum::<f64>();
    }
    let mut atoms = Vec::from_iter(states.into_iter().map(|(state, chance)| (state[0], chance)));
    atoms.sort_by_key(|atom| atom.0);
    TimeDistribution { atoms, rest }
}
