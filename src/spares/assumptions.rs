//! What a comparison of spares rests on, and what puts it in doubt.

use super::ScheduledGraph;
use super::result::{DegradedState, SparesDesign};
use crate::error::list;
use crate::finding::Finding;
use crate::spec::workload::spares::{Reward, SparesSpec};
use crate::units::significant;

pub(super) fn assumptions(spec: &SparesSpec, graph: &ScheduledGraph) -> Vec<Finding> {
    let rates = spec.kinds.iter().map(|(name, kind)| {
        let source = kind.source.as_deref().unwrap_or("no source given");
        let (coverage, dormancy) = (kind.coverage.get(), kind.dormancy.get());
        let cold = if dormancy > 0.0 { format!(", dormancy {dormancy}") } else { String::new() };
        format!("{name} {}, coverage {coverage}{cold} ({source})", kind.fault_rate)
    });
    let rates = rates.collect::<Vec<_>>().join("; ");
    let measure = match spec.reward {
        Reward::Latency => "latency",
        Reward::Throughput => "period",
    };
    let deadline = spec.deadline.map_or(String::new(), |it| format!(" Beyond {it} it has failed."));
    let (timing, upsets) = match &graph.mode {
        Some(mode) => (
            format!(
                "The graph is that of mode `{mode}`, with every job released at the start. Each \
                 task was timed alone, with no contention."
            ),
            "the mode's analysis, with data between tasks live",
        ),
        None => (
            "Tokens pass between units in no time.".to_owned(),
            "every upset in a token, before any protection and at its memory's highest SER,",
        ),
    };
    [
        (
            "fault_rates",
            format!(
                "Permanent faults are independent, at constant rates, and never repaired: {rates}."
            ),
        ),
        (
            "reward",
            format!(
                "A state's reward is the best {measure} of any design, over its own.{deadline}"
            ),
        ),
        ("graph", format!("{timing} Switching to another schedule takes no time.")),
        (
            "soft_errors",
            format!(
                "Soft errors err high: {upsets} from its writer's start to its last reader's end."
            ),
        ),
    ]
    .map(|(kind, message)| Finding::new(kind, message))
    .into()
}

pub(super) fn warnings(
    designs: &[SparesDesign],
    states: &[DegradedState],
    graph: &ScheduledGraph,
    cycle: f64,
) -> Vec<Finding> {
    let mut warnings = Vec::new();
    let dead = list(designs.iter().filter(|design| design.states.is_empty()).map(|it| &it.name));
    if !dead.is_empty() {
        let message = format!("{dead} cannot run the graph in time, even with no fault");
        warnings.push(Finding::new("design_fails", message));
    }
    let rewarded = |state: &DegradedState| state.period.unwrap_or(state.latency);
    let open = states.iter().filter(|state| !state.optimal);
    let gaps =
        open.map(|state| rewarded(state) / state.period_bound.unwrap_or(state.latency_bound));
    if let Some(gap) = gaps.clone().reduce(f64::max) {
        let (count, gap) = (gaps.count(), significant(100.0 * (gap - 1.0)));
        let message = format!(
            "the schedules of {count} states are not proven best, and are at most {gap} % longer \
             than that; raise --work-limit to narrow this"
        );
        warnings.push(Finding::new("not_optimal", message));
    }
    if let Some(period) = graph.period {
        let is_slow =
            |state: &&DegradedState| rewarded(state) * cycle > period.as_seconds() * (1.0 + 1e-9);
        let slow = states.iter().filter(|state| state.reward > 0.0).filter(is_slow).count();
        warnings.extend((slow > 0).then(|| {
            let message = format!(
                "{slow} states take longer than the period of {period}, and count as working; \
                 a `deadline` would make them failed"
            );
            Finding::new("slower_than_period", message)
        }));
    }
    warnings
}
