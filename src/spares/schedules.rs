//! The best schedule on each set of units that some design can be left with.

use std::sync::atomic::{AtomicU64, Ordering};

use indexmap::{IndexMap, IndexSet};
use rayon::prelude::*;
use rustc_hash::FxBuildHasher;

use super::dataflow::Iteration;
use super::firings::{FiringSchedule, SearchSteps};
use super::{SparesProblem, latency, throughput};
use crate::error::{Error, Result};
use crate::spec::workload::spares::Reward;

/// Sets of units that can run the graph, times the square of the firings, which the first schedule
/// of each costs.
const MAX_EFFORT: f64 = 4e9;
/// All sets together get this many times the work limit.
const SHARED: u64 = 50;

/// A number for each kind of unit.
pub(super) type Units = Vec<usize>;

/// The best schedules on one set of units.
#[derive(Clone)]
pub(super) struct StateSchedules {
    pub(super) latency: FiringSchedule,
    /// Only if throughput is rewarded.
    pub(super) period: Option<FiringSchedule>,
}

pub(super) struct ScheduleTable {
    /// By kind: the firings that it can do, beyond which more units are of no use.
    useful: Units,
    /// `None` where the graph cannot run.
    by_units: IndexMap<Units, Option<StateSchedules>, FxBuildHasher>,
}

/// Every set of units up to these, the last kind changing fastest.
pub(super) fn up_to(most: &[usize]) -> impl Iterator<Item = Units> + use<> {
    let most = most.to_vec();
    std::iter::successors(Some(vec![0; most.len()]), move |units| {
        let kind = (0..most.len()).rfind(|&kind| units[kind] < most[kind])?;
        let mut next = units.clone();
        next[kind] += 1;
        next[kind + 1..].fill(0);
        Some(next)
    })
}

impl StateSchedules {
    fn find(iteration: &Iteration, units: &[usize], reward: Reward, work: u64) -> Option<Self> {
        let alone = latency::shortest(iteration, units, SearchSteps(work))?;
        let overlapped = || throughput::fastest(iteration, units, &alone, work);
        Some(Self { period: (reward == Reward::Throughput).then(overlapped), latency: alone })
    }

    pub(super) fn rewarded(&self) -> &FiringSchedule {
        self.period.as_ref().unwrap_or(&self.latency)
    }

    fn with(&mut self, other: &Self, merge: impl Fn(&mut FiringSchedule, &FiringSchedule)) {
        merge(&mut self.latency, &other.latency);
        self.period.iter_mut().zip(&other.period).for_each(|(own, other)| merge(own, other));
    }
}

impl ScheduleTable {
    /// For each of the `designs` and whatever it can be left with.
    pub(super) fn new(problem: &SparesProblem<'_>, designs: &[Units]) -> Result<Self> {
        let SparesProblem { work_limit, monitor, .. } = *problem;
        let (iteration, reward) = (&problem.graph.iteration, problem.spec.reward);
        let can_do = |kind: usize| iteration.times.iter().filter(|it| it[kind].is_some()).count();
        let useful = (0..iteration.times[0].len()).map(can_do).collect();
        let mut table = Self { useful, by_units: IndexMap::default() };
        let mut sets: IndexSet<Units, FxBuildHasher> = IndexSet::default();
        for design in designs.iter().rev().map(|design| table.of_use(design)) {
            if !sets.contains(&design) {
                sets.extend(up_to(&design));
            }
        }
        let (count, firings) = (sets.len() as u64, iteration.times.len());
        let needs = iteration.times.iter().map(|it| Vec::from_iter(it.iter().map(Option::is_some)));
        let needs = IndexSet::<_, FxBuildHasher>::from_iter(needs);
        let can_run = |units: &&Units| {
            needs
                .iter()
                .all(|kinds| kinds.iter().zip(*units).any(|(&is_able, &it)| is_able && it > 0))
        };
        let working = sets.iter().filter(can_run).count();
        if working as f64 * (firings * firings) as f64 > MAX_EFFORT {
            let effort = format!("{working} sets of units times the square of {firings} firings");
            return Err(Error::new(format!("{effort} is past the limit of {MAX_EFFORT:e}"))
                .fix("compare designs with fewer units, or let each firing do more"));
        }
        sets.sort_unstable();
        let (work, done) =
            (work_limit.min(work_limit.saturating_mul(SHARED) / count), AtomicU64::new(0));
        let sets: Vec<Units> = sets.into_iter().collect();
        let found = sets.into_par_iter().map(|units| {
            monitor.check()?;
            let found = StateSchedules::find(iteration, &units, reward, work);
            monitor.count("sets of units", done.fetch_add(1, Ordering::Relaxed) + 1, count);
            Ok((units, found))
        });
        table.by_units = found.collect::<Result<Vec<_>>>()?.into_iter().collect();
        table.share();
        Ok(table)
    }

    /// A schedule is valid on more units too, and a lower bound holds for fewer. Passing both on
    /// makes sure that no fault ever improves a design.
    fn share(&mut self) {
        let neighbours = self.by_units.keys().enumerate().flat_map(|(more, units)| {
            let by_units = &self.by_units;
            (0..units.len()).filter(|&kind| units[kind] > 0).filter_map(move |kind| {
                let mut fewer = units.clone();
                fewer[kind] -= 1;
                Some([more, by_units.get_index_of(&fewer)?])
            })
        });
        let neighbours: Vec<[usize; 2]> = neighbours.collect();
        let mut merge = |pair: [usize; 2], merge: fn(&mut FiringSchedule, &FiringSchedule)| {
            let both = self.by_units.get_disjoint_indices_mut(pair);
            if let Ok([(_, Some(own)), (_, Some(other))]) = both {
                own.with(other, merge);
            }
        };
        for &[more, fewer] in &neighbours {
            merge([more, fewer], |own, other| {
                if other.length < own.length {
                    *own = FiringSchedule { bound: own.bound, ..other.clone() };
                }
            });
        }
        for &[more, fewer] in neighbours.iter().rev() {
            merge([fewer, more], |own, other| own.bound = own.bound.max(other.bound));
        }
    }

    fn of_use(&self, units: &[usize]) -> Units {
        units.iter().zip(&self.useful).map(|(&units, &useful)| units.min(useful)).collect()
    }

    pub(super) fn on(&self, units: &[usize]) -> Option<&StateSchedules> {
        self.by_units[&self.of_use(units)].as_ref()
    }
}
