//! Compares designs with spare units, by how well they perform over a lifetime of permanent faults.
//!
//! A design has some units of each kind, such as adders and multipliers. As units fail, the work is
//! scheduled again on those that are left, and takes longer. So:
//!
//! 1. `graph` and `dataflow` expand the work into the firings of one iteration.
//! 2. `schedules` finds the best schedule on every set of units that a design can be left with, by
//!    `latency` or by `throughput`. A set's *reward* is the best time of any design over its own.
//! 3. `allocations` lists the designs, each with a Markov chain over those sets. Its
//!    *performability* is the expected reward, which `assessor` works out.

mod allocations;
mod assessor;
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

use indexmap::IndexMap;
use rayon::prelude::*;

use self::allocations::{area, chain};
use self::assessor::DesignAssessor;
pub(crate) use self::graph::ScheduledGraph;
use self::result::{AllocationSearch, SparesDesign, SparesResult};
use crate::error::Result;
use crate::progress::Monitor;
use crate::spec::platform::unit::Stock;
use crate::spec::workload::spares::SparesSpec;
use crate::units::{Duration, Hours};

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
    pub(crate) monitor: &'a Monitor,
}

impl SparesProblem<'_> {
    pub(crate) fn answer(&self) -> Result<SparesResult> {
        let (spec, all) = (self.spec, allocations::all(self.spec)?);
        let named = spec.designs.len();
        let assessor = DesignAssessor::new(self, &all)?;
        let point = |it: &_| self.monitor.check().map(|()| (area(spec, it), assessor.mean(it)));
        let points = all.par_iter().map(|it| point(&it[..])).collect::<Result<Vec<_>>>()?;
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
        let states = Vec::from_iter(states.into_iter().map(|units| assessor.state(units)));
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
