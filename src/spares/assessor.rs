//! Works out the figures of each design, and of each set of units that it can be left with.
//!
//! The schedule on a set of units gives that set's reward. A design's Markov chain gives the
//! probability of each set over time. Reliability and performability are sums over those sets.

use std::cmp::Reverse;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::SparesProblem;
use super::allocations::{Allocation, area, chain, powered, totals};
use super::result::{DegradedState, Firing, SparesDesign, StateProbability, TimePoint};
use super::schedules::{ScheduleTable, StateSchedules, Units, up_to};
use crate::error::{Error, Result};
use crate::spec::platform::unit::Stock;
use crate::units::{Fit, Hours};

/// Steps of each design's curve over the mission.
const CURVE_STEPS: u32 = 40;

/// A problem whose schedules are known.
pub(super) struct DesignAssessor<'a> {
    problem: &'a SparesProblem<'a>,
    table: ScheduleTable,
    /// The length that earns a reward of 1.
    best: i64,
}

type UnitStates = IndexSet<Units, FxBuildHasher>;

fn counts(allocation: &[Stock]) -> Units {
    allocation.iter().map(|stock| stock.count).collect()
}

/// The expected value over some states.
fn weighted(probabilities: &[f64], values: impl IntoIterator<Item = f64>) -> f64 {
    probabilities.iter().zip(values).fold(0.0, |sum, (chance, value)| sum + chance * value)
}

impl<'a> DesignAssessor<'a> {
    pub(super) fn new(problem: &'a SparesProblem<'a>, all: &[Allocation]) -> Result<Self> {
        let iteration = &problem.graph.iteration;
        let designs = Vec::from_iter(all.iter().map(|allocation| counts(allocation)));
        let table = ScheduleTable::new(problem, &designs)?;
        let lengths = designs.iter().filter_map(|units| Some(table.on(units)?.rewarded().length));
        let Some(best) = lengths.min() else {
            let lacks = |&actor: &usize| {
                iteration.choices(iteration.firings_of(actor).start, &designs[0]).next().is_none()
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
    pub(super) fn mean(&self, allocation: &[Stock]) -> f64 {
        let (spec, Hours(time)) = (self.problem.spec, self.problem.time);
        match self.table.on(&counts(allocation)) {
            Some(_) => chain(spec, allocation).accumulated(&self.rewards(allocation), time) / time,
            None => 0.0,
        }
    }

    /// The sets of powered units that can run the graph, the fullest first.
    pub(super) fn states<'b>(&self, designs: impl Iterator<Item = &'b Allocation>) -> UnitStates {
        let all = designs.flat_map(|allocation| up_to(&counts(allocation)));
        let mut states: UnitStates = all.filter(|units| self.table.on(units).is_some()).collect();
        states.sort_by_cached_key(|units| Reverse((units.iter().sum::<usize>(), units.clone())));
        states
    }

    pub(super) fn state(&self, units: Units) -> DegradedState {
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

    pub(super) fn design(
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
        let TimePoint { reliability, performability, .. } = curve[curve.len() - 1];
        let end = chain.at(time);
        let best_reward = |found: &StateSchedules| self.reward(found.rewarded().bound);
        let at_most = self.schedules_of(allocation).map(|found| found.map_or(0.0, best_reward));
        let all = up_to(&totals(allocation)).zip(&end.states).zip(&rewards);
        let mut visits = Vec::from_iter(all.filter_map(|((units, &probability), &reward)| {
            let state = states.get_index_of(&powered(allocation, &units))?;
            (reward > 0.0).then_some(StateProbability { state, units, probability })
        }));
        visits.reverse();
        let whole = self.table.on(&counts(allocation));
        let (area_um2, weights) = (area(problem.spec, allocation), problem.spec.weights);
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
