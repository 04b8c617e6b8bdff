//! What a campaign has measured of the safety mechanisms.

use crate::campaign::result::{
    InjectionResult, LatencySpread, MeasuredMechanism, MeasuredResidual, MeasuredShare,
    ReplayDetection,
};
use crate::report::charts::injection::latencies;
use crate::report::document::{Document, Table};
use crate::report::figures::{bare, counted, measure, measured, or_dash, some, when};
use crate::units::estimate::Estimate;

pub(super) fn residual_line(residual: &MeasuredResidual) -> String {
    let found = measured(residual.measured).with_unit("FIT");
    let predicted = some(residual.predicted, |fit| format!("; predicted {fit}"));
    match &residual.goal {
        Some(goal) => format!("Residual for goal {goal}: measured {found}{predicted}"),
        None => format!("Residual, before any detection: measured {found}{predicted}"),
    }
}

pub(super) fn add(document: &mut Document, result: &InjectionResult) {
    let (all, time) = (&result.mechanisms, |seconds: f64| measure(seconds, "s"));
    let latency = |it: &MeasuredMechanism, of: fn(&LatencySpread) -> f64| {
        or_dash(it.latency.as_ref().map(of), time)
    };
    let is_known = |it: &&MeasuredMechanism| it.unknown_without.runs < it.detected.runs.max(1);
    let table = Table::of(all)
        .name("Mechanism", |it| &it.name)
        .figure("Detected\nFIT", |it| measured(it.detected))
        .figure("Predicted\nFIT", |it| or_dash(it.predicted, |it| bare(it.fit)))
        .figure("False stops\nFIT", |it| {
            or_dash(Some(it).filter(is_known), |it| measured(it.false_stops))
        })
        .figure("Repaired\nFIT", |it| measured(it.repaired))
        .only_if(all.iter().any(|it| it.repaired.runs > 0));
    document.table(table);
    let table = Table::of(all.iter().filter(|it| it.detected.runs > 0))
        .name("Latency of", |it| &it.name)
        .figure("Median", |it| latency(it, |it| it.median_seconds))
        .figure("90 %", |it| latency(it, |it| it.p90_seconds))
        .figure("99 %", |it| latency(it, |it| it.p99_seconds))
        .figure("Longest", |it| latency(it, |it| it.max_seconds))
        .optional_figure("For one of them", |it| some(it.example, |run| format!("--replay {run}")));
    document.table(table);
    for (index, MeasuredResidual { goal, .. }) in result.residuals.iter().enumerate() {
        let heading = goal.as_ref().map_or("Mechanism".to_owned(), |goal| format!("For {goal}"));
        let table = Table::of(all.iter().map(|it| (&it.name, &it.goals[index])))
            .name(&heading, |(name, _)| name)
            .figure("Residual without it\nFIT", |(_, it)| {
                or_dash(it.coverage, |_| measured(it.residual_without))
            })
            .figure("Coverage\n%", |(_, it)| or_dash(it.coverage, in_percent))
            .figure("Predicted\n%", |(_, it)| {
                or_dash(it.predicted, |share| Estimate::exact(100.0 * share))
            });
        document.table(table);
    }
    all.iter().flat_map(notes).for_each(|note| document.note(note));
    document.charts(|| latencies(result));
}

fn in_percent(MeasuredShare { value, low, high }: MeasuredShare) -> Estimate {
    Estimate { value, low, high } * 100.0
}

/// What the tables leave out, or could not measure.
fn notes(mechanism: &MeasuredMechanism) -> impl Iterator<Item = String> {
    let MeasuredMechanism { name, detected, after_wrong_output, unknown_without, .. } = mechanism;
    let untimed = mechanism.latency.as_ref().map_or(detected.runs, |it| it.unknown_runs);
    let of_all = |runs: u64| format!("{runs} of its {}", counted(detected.runs as usize, "run"));
    let notes = [
        (after_wrong_output.runs, "wrong output had left before it fired."),
        (untimed, "the time of the detection is unknown, so no goal takes it to be in time."),
        (
            unknown_without.runs,
            match unknown_without.runs == detected.runs {
                true => {
                    "no run without it was possible, so it has no coverage. Give it `tasks`: the \
                         functions that check the data."
                }
                false => "no run without it was possible; those earn no coverage.",
            },
        ),
    ];
    let notes = notes
        .map(|(runs, text)| (runs > 0).then(|| format!("{name}: in {}, {text}", of_all(runs))));
    notes.into_iter().flatten()
}

pub(super) fn replay_line(detection: &ReplayDetection) -> String {
    let ReplayDetection { mechanism, latency_seconds, after_wrong_output, without } = detection;
    format!(
        "Mechanism {mechanism} fires {} after the first use of the wrong data{}. {}",
        latency_seconds.map_or("an unknown time".to_owned(), |seconds| measure(seconds, "s")),
        when(*after_wrong_output, ", and after wrong output"),
        match without {
            Some(outcome) => format!("Without it: {}.", outcome.name()),
            None => "No run without it is possible.".to_owned(),
        },
    )
}
