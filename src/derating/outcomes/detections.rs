//! Which safety mechanism notices an upset first, and how long after its first use.

use std::collections::BTreeMap;
use std::iter::zip;

use crate::derating::checks::Latencies;
use crate::derating::flow::{ErrorFlow, FlowGraph, FlowNode};
use crate::units::estimate::Estimate;

/// What one mechanism detects: in FIT, or for one upset as probabilities.
#[derive(Clone, Default)]
pub(in crate::derating) struct DetectionRates {
    pub(in crate::derating) chance: Estimate,
    /// The part of that which would have been masked.
    pub(in crate::derating) false_stops: f64,
    /// Its parts by latency. What they lack has no known latency.
    pub(in crate::derating) latencies: Latencies,
}

/// By mechanism.
#[derive(Clone, Default)]
pub(in crate::derating) struct Detections(pub(in crate::derating) BTreeMap<usize, DetectionRates>);

impl Detections {
    pub(super) fn by(mechanism: usize, rates: DetectionRates) -> Self {
        Self([(mechanism, rates)].into())
    }

    pub(in crate::derating) fn add(&mut self, other: &Self, weight: f64) {
        other.0.iter().for_each(|(&mechanism, rates)| self.add_one(mechanism, rates, weight));
    }

    fn add_one(&mut self, mechanism: usize, other: &DetectionRates, weight: f64) {
        let own = self.0.entry(mechanism).or_default();
        own.chance += other.chance * weight;
        own.false_stops += other.false_stops * weight;
        for (&latency, part) in &other.latencies {
            *own.latencies.entry(latency).or_default() += part * weight;
        }
    }

    /// Shares `all` that the checks in a graph detect among them, by how likely each is to notice
    /// by itself. `reached` is by node.
    pub(super) fn among(
        flow: &ErrorFlow<'_>,
        (graph, nodes): &FlowGraph,
        reached: &[f64],
        all: &DetectionRates,
    ) -> Self {
        let checks =
            zip(zip(nodes, &graph.nodes), reached).filter_map(|((&node, trial), reached)| {
                let FlowNode::Read(task, object) = node else { return None };
                let weight = reached * (1.0 - trial.fail) * trial.detect;
                Some((flow.check(task, object)?.0, weight)).filter(|_| weight > 0.0)
            });
        let (mut shared, sum) = (Self::default(), checks.clone().map(|it| it.1).sum::<f64>());
        checks.for_each(|(mechanism, weight)| shared.add_one(mechanism, all, weight / sum));
        shared
    }
}
