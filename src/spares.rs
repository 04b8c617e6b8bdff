//! Performance over a lifetime of permanent faults: a schedule for each set of units that may be
//! left, and a Markov reward model over those.

mod allocations;
mod assumptions;
mod dataflow;
mod graph;
mod holding;
mod latency;
mod paces;
mod pool;
pub(crate) mod result;
mod schedule;
#[cfg(test)]
mod tests;
mod throughput;

use std::cmp::Reverse;

use indexmap::{IndexMap, IndexSet};
use rayon::prelude::*;
use rustc_hash::FxBuildHasher;

use self::allocations::{Allocation, area, chain, powered, totals};
pub(crate) use self::graph::ScheduledGraph;
use self::paces::{ScheduleTable, StateSchedules, Units, up_to};
use self::result::{
    AllocationSearch, DegradedState, Firing, SparesDesign, SparesResult, StateProbability,
    TimePoint,
};
use crate::error::{Error, Result};
use crate::spec::platform::unit::Stock;
use crate::spec::workload::spares::SparesSpec;
use crate::units::{Duration, Fit, Hours};

/// Steps of each design's curve over the mission.
const MOMENTS: u32 = 40;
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

/// A question whose schedules are known.
struct DesignAssessor<'a> {
    question: &'a SparesProblem<'a>,
    paces: ScheduleTable,
    /// The length that earns a reward of 1.
    best: i64,
}

type UnitStates = IndexSet<Units, FxBuildHasher>;

impl SparesProblem<'_> {
    pub(crate) fn answer(&self) -> Result<SparesResult> {
        let (spec, all) = (self.spec, allocations::all(self.spec)?);
        let named = spec.designs.len();
        let judge = DesignAssessor::new(self, &all)?;
        let means = all.par_iter().map(|allocation| judge.mean(allocation));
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
        let states = judge.states(listed.values().map(|&index| &all[index]));
        let largest = listed.values().map(|&index| points[index].0).fold(0.0, f64::max);
        let designs = Vec::from_iter(listed).into_par_iter().map(|(name, index)| {
            judge.design(name, &all[index], (points[index].1, largest), &states)
        });
        let designs: Vec<SparesDesign> = designs.collect();
        let states: Vec<DegradedState> =
            states.into_iter().map(|units| judge.state(units)).collect();
        let best = designs.iter().rev().max_by(|one, other| one.merit.total_cmp(&other.merit));
        let cycle_seconds = self.cycle.as_seconds();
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
            error_bound: all
                .iter()
                .map(|it| chain(spec, it).error_bound(self.time.0))
                .fold(0.0, f64::max),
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

fn weighted(probabilities: &[f64], values: impl IntoIterator<Item = f64>) -> f64 {
    probabilities
        .iter()
        .zip(values)
        .fold(0.0, |sum, (probability, value)| sum + probability * value)
}

impl<'a> DesignAssessor<'a> {
    fn new(question: &'a SparesProblem<'a>, all: &[Allocation]) -> Result<Self> {
        let (iteration, designs) = (&question.graph.iteration, all.iter().map(|it| counts(it)));
        let effort = (question.spec.reward, question.work_limit);
        let paces =
            ScheduleTable::new(iteration, designs.clone().rev(), effort, question.progress)?;
        let lengths = designs.filter_map(|units| Some(paces.on(&units)?.rewarded().length));
        let Some(best) = lengths.min() else {
            let units = counts(&all[0]);
            let lacks = |&actor: &usize| {
                iteration.choices(iteration.firings_of(actor).start, &units).next().is_none()
            };
            let actor = (0..question.graph.actors.len()).find(lacks).unwrap_or(0);
            let actor = &question.graph.actors[actor];
            return Err(Error::new(format!(
                "no design can run the graph: the first has no unit for `{actor}`"
            ))
            .fix("raise a unit's `count`, or add to its `operations` or `tasks`"));
        };
        Ok(Self { question, paces, best })
    }

    fn reward(&self, steps: i64) -> f64 {
        if self.question.is_in_time(steps) { self.best as f64 / steps as f64 } else { 0.0 }
    }

    /// By state of its chain.
    fn paces_of(&self, allocation: &[Stock]) -> impl Iterator<Item = Option<&StateSchedules>> {
        up_to(&totals(allocation)).map(|working| self.paces.on(&powered(allocation, &working)))
    }

    fn rewards(&self, allocation: &[Stock]) -> Vec<f64> {
        let reward = |pace: &StateSchedules| self.reward(pace.rewarded().length);
        self.paces_of(allocation).map(|pace| pace.map_or(0.0, reward)).collect()
    }

    /// Performability, averaged over the mission.
    fn mean(&self, allocation: &[Stock]) -> f64 {
        let (spec, Hours(time)) = (self.question.spec, self.question.time);
        match self.paces.on(&counts(allocation)) {
            Some(_) => chain(spec, allocation).accumulated(&self.rewards(allocation), time) / time,
            None => 0.0,
        }
    }

    /// The sets of powered units that can run the graph, the fullest first.
    fn states<'b>(&self, designs: impl Iterator<Item = &'b Allocation>) -> UnitStates {
        let all = designs.flat_map(|allocation| up_to(&counts(allocation)));
        let mut states: UnitStates = all.filter(|units| self.paces.on(units).is_some()).collect();
        states.sort_by_cached_key(|units| Reverse((units.iter().sum::<usize>(), units.clone())));
        states
    }

    fn state(&self, units: Units) -> DegradedState {
        let (question, graph) = (self.question, self.question.graph);
        let pace = self.paces.on(&units).expect("only states that can run are listed");
        let (best, step) = (pace.rewarded(), graph.iteration.step.as_ps() as f64);
        // Overlapping iterations follow each other at once, since their schedule has its own period.
        let asked = graph.period.filter(|_| pace.period.is_none());
        let period =
            asked.map_or(0.0, |period| period.as_ps() as f64 / step).max(best.length as f64);
        let held = graph.stores.iter().map(|store| store.fit(&best.slots, period));
        DegradedState {
            units,
            latency: question.cycles(pace.latency.length),
            latency_bound: question.cycles(pace.latency.bound),
            period: pace.period.as_ref().map(|period| question.cycles(period.length)),
            period_bound: pace.period.as_ref().map(|period| question.cycles(period.bound)),
            optimal: best.length == best.bound,
            reward: self.reward(best.length),
            soft_error_fit: Fit(held.fold(graph.steady, |sum, fit| sum + fit)),
            schedule: if question.with_schedules { self.firings(pace) } else { Vec::new() },
        }
    }

    fn firings(&self, pace: &StateSchedules) -> Vec<Firing> {
        let SparesProblem { spec, graph, .. } = self.question;
        let firings = graph.actors.iter().enumerate().flat_map(|(actor, name)| {
            let slots = pace.rewarded().slots[graph.iteration.firings_of(actor)].iter();
            slots.enumerate().map(|(number, slot)| Firing {
                actor: name.clone(),
                number,
                kind: crate::spec::workload::name_at(&spec.kinds, slot.kind).to_owned(),
                unit: slot.unit,
                start: self.question.cycles(slot.start),
                end: self.question.cycles(slot.end),
            })
        });
        firings.collect()
    }

    fn design(
        &self,
        name: String,
        allocation: &[Stock],
        (mean, largest): (f64, f64),
        states: &UnitStates,
    ) -> SparesDesign {
        let (question, Hours(time)) = (self.question, self.question.time);
        let (chain, rewards) = (chain(question.spec, allocation), self.rewards(allocation));
        let works = || rewards.iter().map(|&reward| f64::from(reward > 0.0));
        let curve = Vec::from_iter((0..=MOMENTS).map(|moment| {
            let hours = time * (f64::from(moment) / f64::from(MOMENTS));
            let states = chain.at(hours).states;
            let performability = weighted(&states, rewards.iter().copied());
            TimePoint {
                hours: Hours(hours),
                reliability: weighted(&states, works()),
                performability,
            }
        }));
        let (TimePoint { reliability, performability, .. }, end) =
            (curve[curve.len() - 1], chain.at(time));
        let at_most = self
            .paces_of(allocation)
            .map(|it| it.map_or(0.0, |it| self.reward(it.rewarded().bound)));
        let visits = up_to(&totals(allocation)).zip(&end.states).zip(&rewards);
        let mut visits = Vec::from_iter(visits.filter(|(_, reward)| **reward > 0.0).filter_map(
            |((units, &probability), _)| {
                Some(StateProbability {
                    state: states.get_index_of(&powered(allocation, &units))?,
                    units,
                    probability,
                })
            },
        ));
        visits.reverse();
        let (whole, area_um2) =
            (self.paces.on(&counts(allocation)), area(question.spec, allocation));
        let weights = question.spec.weights;
        let merit =
            performability.powf(weights.performability) * (largest / area_um2).powf(weights.area);
        SparesDesign {
            name,
            count: counts(allocation),
            cold: allocation.iter().map(|stock| stock.cold).collect(),
            area_um2,
            latency: whole.map(|pace| question.cycles(pace.latency.length)),
            period: whole.and_then(|pace| Some(question.cycles(pace.period.as_ref()?.length))),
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
