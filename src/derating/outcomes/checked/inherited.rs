//! The credit for checks on data that an upset corrupts, such as a plausibility test of a result.
//!
//! A check counts if wrong data reaches it in time on every path. The credit is the probability of
//! sdc that such a check notices, with no failure beside it. The bound takes that with every
//! probability at its low end, less all further failures that its level assumes.

use crate::derating::basis::RecordedRun;
use crate::derating::flow::{Caution, FlowGraph, FlowNode};
use crate::derating::outcomes::{ClassHarm, ClassSolver, LEVELS, position};
use crate::derating::propagation::PropagationGraph;
use crate::derating::tally::UpsetClass;
use crate::units::Duration;
use crate::units::estimate::Estimate;

/// Probabilities in one graph.
#[derive(Clone, Copy)]
struct Noticed {
    failure: Estimate,
    /// With no failure: all that is noticed in time, and the part of it that would be sdc.
    detected: Estimate,
    sdc: Estimate,
}

/// Lowers the `harm` of an upset that has at least the readers of `class`. They have all read it
/// within `lag` of its first use.
pub(super) fn credit(
    run: RecordedRun<'_>,
    solver: ClassSolver<'_>,
    class: UpsetClass,
    lag: Option<Duration>,
    mut harm: ClassHarm,
) -> ClassHarm {
    let flow = solver.flow;
    let Some(lag) = lag.filter(|_| !flow.alarms_count()) else { return harm };
    let in_time = |caution| only_in_time(run, solver, flow.of_upset(class, caution), lag);
    let (graph, nodes) = in_time(Caution::Estimate);
    if !graph.has_detection() {
        return harm;
    }
    let solve = |graph: PropagationGraph| {
        let limits = solver.limits(graph.size());
        let (plain, stopped) = (graph.solve(limits), graph.failing_on_detection().solve(limits));
        let detected = stopped.failure.less(plain.failure);
        Noticed { failure: plain.failure, detected, sdc: plain.sdc.less(stopped.sdc) }
    };
    let best = solve(graph);
    let [least, most] = match nodes.iter().any(|&node| flow.has_interval(node)) {
        true => [Caution::Low, Caution::High].map(|caution| solve(in_time(caution).0)),
        false => [best; 2],
    };
    let at_least = |failure: f64| (least.sdc.low - (failure - least.failure.low).max(0.0)).max(0.0);

    let estimate = &mut harm.estimate;
    let further = (estimate.failure.value - best.failure.value).max(0.0);
    let value = (best.sdc.value - further).max(0.0);
    let (low, high) = (at_least(estimate.failure.high).min(value), most.sdc.high.max(value));
    let saved = Estimate { value, low, high };
    (estimate.sdc, estimate.total) = (estimate.sdc.less(saved), estimate.total.less(saved));
    estimate.counted = estimate.total;
    estimate.detected = Estimate::exact((best.detected.value - further).max(0.0));
    estimate.detected.widen(least.detected.low, most.detected.high);

    // A reader of the upset may meet data made from it first, and then has other probabilities.
    let differs =
        |task| flow.task_ids.effect(task, class.object).is_some_and(|it| it.inherited.is_some());
    let comes_back = class.object.is_some_and(|object| nodes.contains(&FlowNode::Object(object)));
    let is_unsure = comes_back && flow.task_ids.members(class.readers).any(differs);
    harm.settled -= at_least(harm.failure_at(Caution::Proven));
    for level in LEVELS.into_iter().filter(|&level| !is_unsure || level < Caution::AnyOrder) {
        harm.at_most[position(level)] -= at_least(harm.failure_at(level));
    }
    harm
}

/// A graph without the checks whose verdict may come too late.
fn only_in_time(
    run: RecordedRun<'_>,
    ClassSolver { flow, .. }: ClassSolver<'_>,
    whole: FlowGraph,
    lag: Duration,
) -> FlowGraph {
    if !whole.0.has_detection() {
        return whole;
    }
    let (arrivals, (mut graph, nodes)) = (run.order.delays.arrivals(&whole), whole);
    for ((trial, &node), arrival) in graph.nodes.iter_mut().zip(&nodes).zip(arrivals) {
        let FlowNode::Read(task, object) = node else { continue };
        let takes = flow.task_ids.effect(task, object).map(|entry| entry.of_data(true).latency);
        let verdict = |(read, takes)| lag + read + takes + run.order.delays.job(task);
        if !flow.handles(arrival.zip(takes).map(verdict)) {
            trial.detect = 0.0;
        }
    }
    (graph, nodes)
}
