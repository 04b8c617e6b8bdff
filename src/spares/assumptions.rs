//! Lists what a comparison of spares assumes, and what puts it in doubt.

use super::ScheduledGraph;
use super::result::{DegradedState, SparesDesign};
use crate::finding::{Finding, SparesFinding, UnitFaults, Warnings, any_names};
use crate::spec::platform::unit::UnitKind;
use crate::spec::workload::spares::SparesSpec;

pub(super) fn assumptions(spec: &SparesSpec, graph: &ScheduledGraph) -> Vec<Finding> {
    let rates = spec.kinds.iter().map(|(name, kind)| {
        let UnitKind { fault_rate, coverage, dormancy, ref source, .. } = *kind;
        UnitFaults { name: name.clone(), fault_rate, coverage, dormancy, source: source.clone() }
    });
    let findings = [
        SparesFinding::FaultRates(rates.collect()),
        SparesFinding::Reward { reward: spec.reward, deadline: spec.deadline },
        SparesFinding::Graph(graph.mode.clone()),
        SparesFinding::SoftErrors { from_analysis: graph.mode.is_some() },
    ];
    findings.map(Finding::Spares).into()
}

/// `cycle` is the length in seconds of the cycle in which the states' times are counted.
pub(super) fn warnings(
    designs: &[SparesDesign],
    states: &[DegradedState],
    graph: &ScheduledGraph,
    cycle: f64,
) -> Warnings {
    let failed = designs.iter().filter(|design| design.states.is_empty());
    let failed = any_names(failed.map(|design| &design.name)).map(SparesFinding::DesignsFail);
    let unproven = states.iter().filter(|state| !state.optimal);
    let gaps = unproven.map(|state| state.rewarded() / state.rewarded_bound() - 1.0);
    let largest = gaps.clone().reduce(f64::max);
    let unproven = largest.map(|gap| SparesFinding::NotOptimal { states: gaps.count(), gap });
    let slow = graph.period.and_then(|period| {
        let working = states.iter().filter(|state| state.reward > 0.0);
        let longest = period.as_seconds() * (1.0 + 1e-9);
        let states = working.filter(|state| state.rewarded() * cycle > longest).count();
        (states > 0).then_some(SparesFinding::SlowerThanPeriod { states, period })
    });
    [failed, unproven, slow].into_iter().flatten().map(Finding::Spares).collect()
}
