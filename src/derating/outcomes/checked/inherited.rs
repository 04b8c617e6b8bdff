//! The credit for checks on data that an upset corrupts, such as a plausibility test of a result.
//!
//! A check counts if wrong data reaches it in time on every path. The credit is the probability of
//! sdc that such a check notices, with no failure beside it. The bound takes that with every
//! probability at its low end, less all further failures that its level assumes.

use crate::derating::basis::RecordedRun;
use crate::derating::flow::{Caution, ErrorFlow, FlowGraph, FlowNode};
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
    let Some(lag) = lag else { return harm };
    if flow.alarms_count() {
        return with_latencies(run, flow, class, lag, harm);
    }
    if !solver.head(&flow.start_of_upset(class), Caution::Estimate).contents.has_detection {
        return harm;
    }
    let in_time = |caution| only_in_time(run, flow, flow.of_upset(class, caution), lag);
    let (graph, nodes) = in_time(Caution::Estimate);
    if !graph.has_detection() {
        return harm;
    }
    let solve = |graph: PropagationGraph| {
        let plain = graph.solve(solver.work);
        let stopped = graph.failing_on_detection().solve(solver.work);
        let detected = stopped.failure.less(plain.failure);
        Noticed { failure: plain.failure, detected, sdc: plain.sdc.less(stopped.sdc) }
    };
    let best = solve(graph);
    let mut entries = nodes.iter().filter_map(|&node| flow.effect(node));
    let [least, most] = match entries.any(|entry| entry.has_interval()) {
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

/// Each check in a graph: its node, its mechanism, and the latest that its verdict can come after
/// the first use, if that is known.
fn verdicts(
    run: RecordedRun<'_>,
    flow: &ErrorFlow<'_>,
    whole: &FlowGraph,
    lag: Duration,
) -> Vec<(usize, usize, Option<Duration>)> {
    if !whole.0.has_detection() {
        return Vec::new();
    }
    let (delays, (graph, nodes)) = (&run.order.delays, whole);
    let arrivals = delays.arrivals(whole).into_iter().enumerate();
    let checks =
        arrivals.filter(|&(at, _)| graph.nodes[at].detect > 0.0).filter_map(|(at, read)| {
            let FlowNode::Read(task, object) = nodes[at] else { return None };
            let (mechanism, entry) = flow.check(task, object)?;
            let takes = entry.of_data(true).latency + delays.job(task);
            Some((at, mechanism, read.map(|read| lag + read + takes)))
        });
    checks.collect()
}

/// A graph without the checks whose verdict may come too late.
fn only_in_time(
    run: RecordedRun<'_>,
    flow: &ErrorFlow<'_>,
    mut whole: FlowGraph,
    lag: Duration,
) -> FlowGraph {
    let late = verdicts(run, flow, &whole, lag).into_iter().filter(|it| !flow.handles(it.2));
    late.for_each(|(node, ..)| whole.0.nodes[node].detect = 0.0);
    whole
}

/// Where every detection counts, gives those of each mechanism the latency of its latest check.
fn with_latencies(
    run: RecordedRun<'_>,
    flow: &ErrorFlow<'_>,
    class: UpsetClass,
    lag: Duration,
    mut harm: ClassHarm,
) -> ClassHarm {
    if harm.detections.0.is_empty() {
        return harm;
    }
    let all = verdicts(run, flow, &flow.of_upset(class, Caution::Estimate), lag);
    for (mechanism, rates) in &mut harm.detections.0 {
        let own = all.iter().filter(|it| it.1 == *mechanism).map(|it| it.2);
        let latest = own.reduce(|one, other| Some(one?.max(other?))).flatten();
        rates.latencies = [(latest.map(Duration::rounded_up), rates.chance.value)].into();
    }
    harm
}
