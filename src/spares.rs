//! Compares designs with spare units, by how well they perform over a lifetime of permanent faults.
//!
//! A design has some units of each kind, such as adders and multipliers. As units fail, the work is
//! scheduled again on those that are left, and takes longer. So:
//!
//! 1. `graph` and `dataflow` expand the work into the firings of one iteration.
//! 2. `schedules` finds the best schedule on every set of units that a design can be left with, by
//!    `latency` or by `throughput`. A set's *reward* is the best time of any design over its own.
//! 3. `allocations` lists the designs, each with a Markov chain over those sets. Its
//!    *performability* is the expected reward.

mod allocations;
mod assumptions;
mod dataflow;
mod firings;
mod graph;
mod latency;
mod pool;
pub(crate) mod result;
mod schedules;
mod soft_errors;
#[cfg(test)]
mod tests;
mod throughput;

use std::cmp::Reverse;

use indexmap::{IndexMap, IndexSet};
use rayon::prelude::*;
use rustc_hash::FxBuildHasher;

use self::allocations::{Allocation, area, chain, powered, totals};
pub(crate) use self::graph::ScheduledGraph;
use self::result::{
    AllocationSearch, DegradedState, Firing, SparesDesign, SparesResult, StateProbability,
    TimePoint,
};
use self::schedules::{ScheduleTable, StateSchedules, Units, up_to};
use crate::error::{Error, Result};
use crate::spec::platform::unit::Stock;
use crate::spec::workload::spares::SparesSpec;
use crate::units::{Duration, Fit, Hours};

/// Steps of each design's curve over the mission.
const CURVE_STEPS: u32 = 40;
/// Two performabilities that differ by less than this share are taken as equal.
const NOISE: f64 = 1e-13;

pub(crate) struct SparesProblem<'a> {
    pub(crate) spec: &'a SparesSpec,
    pub(crate) graph: &'a ScheduledGraph,
    pub(crate) time: Hours,
    /// In which latencies are given.
    pub(crate) cycle: Duration,
    pub(crate) work_limit: u64,
    pub(crate) with_schedules: bool,
    pub(crate) progress: &'a (dyn Fn(u64, u64) + Sync),
}

/// A problem whose schedules are known.
struct DesignAssessor<'a> {
    problem: &'a SparesProblem<'a>,
    table: ScheduleTable,
    /// The length that earns a reward of 1.
    best: i64,
}

type UnitStates = IndexSet<Units, FxBuildHasher>;

impl SparesProblem<'_> {
    pub(crate) fn answer(&self) -> Result<SparesResult> {
        let (spec, all) = (self.spec, allocations::all(self.spec)?);
        let named = spec.designs.len();
        let assessor = DesignAssessor::new(self, &all)?;
        let means = all.par_iter().map(|allocation| assessor.mean(allocation));
        let points: Vec<(f64, f64)> =
            all.iter().map(|it| area(spec, it)).zip(means.collect::<Vec<_>>()).collect();
        let front = front(&points, spec.max_area.map_or(0, |_| named));
        let mut listed: IndexMap<String, usize> = spec.designs.keys().cloned().zip(0..).collect();
        let front = Vec::from_iter(front.into_iter().map(|index| {
            let known = spec.designs.iter().find(|(_, allocation)| **allocation == all[index]);
            known.map(|(name, _)| name.clone()).unwrap_or_else(|| {
                let name = label(&all[index]);
                listed.insert(name.clone(), index);
                name
            })
        }));
        let states = assessor.states(listed.values().map(|&index| &all[index]));
        let largest = listed.values().map(|&index| points[index].0).fold(0.0, f64::max);
        let designs = Vec::from_iter(listed).into_par_iter().map(|(name, index)| {
            assessor.design(name, &all[index], points[index].1, largest, &states)
        });
        let designs: Vec<SparesDesign> = designs.collect();
        let states: Vec<DegradedState> =
            states.into_iter().map(|units| assessor.state(units)).collect();
        let best = designs.iter().rev().max_by(|one, other| one.merit.total_cmp(&other.merit));
        let cycle_seconds = self.cycle.as_seconds();
        let errors = all.iter().map(|allocation| chain(spec, allocation).error_bound(self.time.0));
        Ok(SparesResult {
            time_hours: self.time,
            reward: spec.reward,
            weights: spec.weights,
            cycle_seconds,
            units: spec.kinds.keys().cloned().collect(),
            best: best.map(|design| design.name.clone()).unwrap_or_default(),
            search: spec.max_area.map(|max_area| AllocationSearch {
                max_area_um2: max_area.0,
                allocations: all.len() - named,
            }),
            front,
            error_bound: errors.fold(0.0, f64::max),
            assumptions: assumptions::assumptions(spec, self.graph),
            warnings: assumptions::warnings(&designs, &states, self.graph, cycle_seconds),
            designs,
            states,
        })
    }

    fn cycles(&self, steps: i64) -> f64 {
        steps as f64 * self.graph.iteration.step.as_ps() as f64 / self.cycle.as_ps() as f64
    }

    fn is_in_time(&self, steps: i64) -> bool {
        let step = self.graph.iteration.step.as_ps();
        self.spec.deadline.is_none_or(|deadline| steps as u64 <= deadline.as_ps() / step)
    }
}

/// Of the (area, performability) points from `first` on, those that beat all cheaper ones.
fn front(points: &[(f64, f64)], first: usize) -> Vec<usize> {
    let mut order: Vec<usize> = (first..points.len()).collect();
    order.sort_by(|&a, &b| {
        points[a].0.total_cmp(&points[b].0).then(points[b].1.total_cmp(&points[a].1))
    });
    let mut best = 0.0;
    order.retain(|&index| {
        let gains = points[index].1 > best * (1.0 + NOISE);
        best = if gains { points[index].1 } else { best };
        gains
    });
    order
}

/// Such as `(2 1+1 0)`. No name in a file starts with a bracket.
fn label(allocation: &[Stock]) -> String {
    let stocks = allocation.iter().map(|Stock { count, cold }| match cold {
        0 => count.to_string(),
        _ => format!("{count}+{cold}"),
    });
    format!("({})", stocks.collect::<Vec<_>>().join(" "))
}

fn counts(allocation: &[Stock]) -> Units {
    allocation.iter().map(|stock| stock.count).collect()
}

/// The expected value over some states.
fn weighted(probabilities: &[f64], values: impl IntoIterator<Item = f64>) -> f64 {
    probabilities.iter().zip(values).fold(0.0, |sum, (chance, value)| sum + chance * value)
}

impl<'a> DesignAssessor<'a> {
    fn new(problem: &'a SparesProblem<'a>, all: &[Allocation]) -> Result<Self> {
        let (iteration, designs) = (&problem.graph.iteration, all.iter().map(|it| counts(it)));
        let table = ScheduleTable::new(problem, designs.clone().rev())?;
        let lengths = designs.filter_map(|units| Some(table.on(&units)?.rewarded().length));
        let Some(best) = lengths.min() else {
            let units = counts(&all[0]);
            let lacks = |&actor: &usize| {
                iteration.choices(iteration.firings_of(actor).start, &units).next().is_none()
            };
            let actor = (0..problem.graph.actors.len()).find(lacks).unwrap_or(0);
            let actor = &problem.graph.actors[actor];
            let cause = format!("no design can run the graph: the first has no unit for `{actor}`");
            let fix = "raise a unit's `count`, or add to its `operations` or `tasks`";
            return Err(Error::new(cause).fix(fix));
        };
        Ok(Self { problem, table, best })
    }

    fn reward(&self, steps: i64) -> f64 {
        if self.problem.is_in_time(steps) { self.best as f64 / steps as f64 } else { 0.0 }
    }

    /// By state of its chain.
    fn schedules_of(&self, allocation: &[Stock]) -> impl Iterator<Item = Option<&StateSchedules>> {
        up_to(&totals(allocation)).map(|working| self.table.on(&powered(allocation, &working)))
    }

    fn rewards(&self, allocation: &[Stock]) -> Vec<f64> {
        let reward = |found: &StateSchedules| self.reward(found.rewarded().length);
        self.schedules_of(allocation).map(|found| found.map_or(0.0, reward)).collect()
    }

    /// Performability, averaged over the mission.
    fn mean(&self, allocation: &[Stock]) -> f64 {
        let (spec, Hours(time)) = (self.problem.spec, self.problem.time);
        match self.table.on(&counts(allocation)) {
            Some(_) => chain(spec, allocation).accumulated(&self.rewards(allocation), time) / time,
            None => 0.0,
        }
    }

    /// The sets of powered units that can run the graph, the fullest first.
    fn states<'b>(&self, designs: impl Iterator<Item = &'b Allocation>) -> UnitStates {
        let all = designs.flat_map(|allocation| up_to(&counts(allocation)));
        let mut states: UnitStates = all.filter(|units| self.table.on(units).is_some()).collect();
        states.sort_by_cached_key(|units| Reverse((units.iter().sum::<usize>(), units.clone())));
        states
    }

    fn state(&self, units: Units) -> DegradedState {
        let (problem, graph) = (self.problem, self.problem.graph);
        let found = self.table.on(&units).expect("only states that can run are listed");
        let (best, step) = (found.rewarded(), graph.iteration.step.as_ps() as f64);
        // Overlapping iterations follow each other at once, since their schedule has its own
        // period.
        let asked = graph.period.filter(|_| found.period.is_none());
        let period =
            asked.map_or(0.0, |period| period.as_ps() as f64 / step).max(best.length as f64);
        let held = graph.stores.iter().map(|store| store.fit(&best.slots, period));
        DegradedState {
            units,
            latency: problem.cycles(found.latency.length),
            latency_bound: problem.cycles(found.latency.bound),
            period: found.period.as_ref().map(|period| problem.cycles(period.length)),
            period_bound: found.period.as_ref().map(|period| problem.cycles(period.bound)),
            optimal: best.length == best.bound,
            reward: self.reward(best.length),
            soft_error_fit: Fit(held.fold(graph.steady, |sum, fit| sum + fit)),
            schedule: if problem.with_schedules { self.firings(found) } else { Vec::new() },
        }
    }

    fn firings(&self, found: &StateSchedules) -> Vec<Firing> {
        let SparesProblem { spec, graph, .. } = self.problem;
        let firings = graph.actors.iter().enumerate().flat_map(|(actor, name)| {
            let slots = found.rewarded().slots[graph.iteration.firings_of(actor)].iter();
            slots.enumerate().map(|(number, slot)| Firing {
                actor: name.clone(),
                number,
                kind: crate::spec::workload::name_at(&spec.kinds, slot.kind).to_owned(),
                unit: slot.unit,
                start: self.problem.cycles(slot.start),
                end: self.problem.cycles(slot.end),
            })
        });
        firings.collect()
    }

    fn design(
        &self,
        name: String,
        allocation: &[Stock],
        mean: f64,
        largest_area: f64,
        states: &UnitStates,
    ) -> SparesDesign {
        let (problem, Hours(time)) = (self.problem, self.problem.time);
        let (chain, rewards) = (chain(problem.spec, allocation), self.rewards(allocation));
        let works = || rewards.iter().map(|&reward| f64::from(reward > 0.0));
        let curve = Vec::from_iter((0..=CURVE_STEPS).map(|moment| {
            let hours = time * (f64::from(moment) / f64::from(CURVE_STEPS));
            let states = chain.at(hours).states;
            let performability = weighted(&states, rewards.iter().copied());
            let reliability = weighted(&states, works());
            TimePoint { hours: Hours(hours), reliability, performability }
        }));
        let (TimePoint { reliability, performability, .. }, end) =
            (curve[curve.len() - 1], chain.at(time));
        let best_reward = |found: &StateSchedules| self.reward(found.rewarded().bound);
        let at_most = self.schedules_of(allocation).map(|found| found.map_or(0.0, best_reward));
        let all = up_to(&totals(allocation)).zip(&end.states).zip(&rewards);
        let mut visits = Vec::from_iter(all.filter_map(|((units, &probability), &reward)| {
            let state = states.get_index_of(&powered(allocation, &units))?;
            (reward > 0.0).then_some(StateProbability { state, units, probability })
        }));
        visits.reverse();
        let (whole, area_um2) =
            (self.table.on(&counts(allocation)), area(problem.spec, allocation));
        let weights = problem.spec.weights;
        let merit = performability.powf(weights.performability)
            * (largest_area / area_um2).powf(weights.area);
        SparesDesign {
            name,
            count: counts(allocation),
            cold: allocation.iter().map(|stock| stock.cold).collect(),
            area_um2,
            latency: whole.map(|found| problem.cycles(found.latency.length)),
            period: whole.and_then(|found| Some(problem.cycles(found.period.as_ref()?.length))),
            reliability,
            failure_probability: end.lost + weighted(&end.states, works().map(|works| 1.0 - works)),
            mttf_hours: Some(Hours(chain.mean_life(|state| rewards[state] > 0.0)))
                .filter(|it| it.0.is_finite()),
            performability,
            accumulated_hours: Hours(mean * time),
            mean_performability: mean,
            performability_at_most: weighted(&end.states, at_most),
            merit: if visits.is_empty() { 0.0 } else { merit },
            states: visits,
            curve,
        }
    }
}
