//! A campaign's result, and the story of one run, for a terminal.

use super::figures::{clip, fit, fold, percent, row, table};
use crate::campaign::result::{
    InjectionResult, NamedComparison, OutcomeRate, PredictedAndMeasured, ReplayResult,
};
use crate::derating::result::ConfidenceInterval;
use crate::units::{Address, Duration, significant};

/// Objects that a screen has room for.
const WORST: usize = 6;

type Rows = Vec<Vec<String>>;

fn measured(counts: OutcomeRate) -> String {
    fit(counts.fit, Some(ConfidenceInterval { low: counts.low, high: counts.high }))
}

/// The answer, in a sentence.
pub(super) fn answer(injection: &InjectionResult) -> String {
    let PredictedAndMeasured { predicted, measured: found } = &injection.whole;
    let OutcomeRate { runs, fit: value, low, high } = found.total;
    let subject =
        injection.only_mode.as_ref().map_or("Mission".to_owned(), |mode| format!("Mode {mode}"));
    let how = match injection.exhaustive && low == high {
        true => format!("exact, from {runs} runs"),
        false => format!(
            "{} to {high} at {}, from {runs} runs",
            significant(low.0),
            percent(injection.confidence.get())
        ),
    };
    let predicted = predicted
        .map_or(String::new(), |one| format!("; predicted {} FIT", fit(one.fit, one.interval)));
    format!("{subject}: measured {value} ({how}){predicted}")
}

pub(crate) fn render(injection: &InjectionResult, details: bool) -> String {
    let tables = tables(injection, if details { usize::MAX } else { WORST }).into_iter();
    let mut sections = vec![fold("", &answer(injection))];
    sections.extend(tables.map(|rows| table(rows, |column| column == 0)));
    let assumptions: String =
        injection.assumptions.iter().map(|one| fold("- ", &one.message())).collect();
    sections.push(format!("Assumptions:\n{assumptions}"));
    sections.join("\n")
}

/// Each with its headings, and with no more than so many `objects`.
pub(super) fn tables(injection: &InjectionResult, objects: usize) -> Vec<Rows> {
    let objects = &injection.objects[..objects.min(injection.objects.len())];
    let mut tables = vec![outcomes(injection)];
    tables.extend((injection.modes.len() > 1).then(|| comparisons("Mode", &injection.modes)));
    tables.extend((!injection.beam.is_empty()).then(|| beam(injection)));
    tables.push(comparisons("Struck object", objects));
    tables
}

fn beam(injection: &InjectionResult) -> Rows {
    let rows = injection.beam.iter().map(|test| {
        vec![
            clip(&test.mode, 24),
            test.events.to_string(),
            significant(test.fluence_per_cm2),
            significant(test.fit.0),
            format!("{} to {}", significant(test.low.0), significant(test.high.0)),
            fit(test.predicted.fit, test.predicted.interval),
        ]
    });
    let interval = format!("{} interval", percent(injection.confidence.get()));
    let headings = row(["Beam test", "Events", "n/cm²", "Beam FIT", &interval, "Predicted FIT"]);
    [headings].into_iter().chain(rows).collect()
}

fn outcomes(injection: &InjectionResult) -> Rows {
    let seen = injection.whole.measured.outcomes.iter().filter(|(_, counts)| counts.runs > 0);
    let rows = seen.map(|(name, &counts)| {
        let example =
            injection.examples.get(name).map_or(String::new(), |run| format!("--replay {run}"));
        vec![(*name).to_owned(), counts.runs.to_string(), measured(counts), example]
    });
    [row(["Outcome", "Runs", "FIT", "For one of them"])].into_iter().chain(rows).collect()
}

fn comparisons(kind: &str, all: &[NamedComparison]) -> Rows {
    let rows = all.iter().map(|NamedComparison { name, comparison }| {
        let (found, predicted) = (comparison.measured.total, comparison.predicted);
        let ratio =
            predicted.filter(|_| found.fit.0 > 0.0).map(|one| significant(one.fit.0 / found.fit.0));
        let [predicted, ratio] = [predicted.map(|one| fit(one.fit, one.interval)), ratio]
            .map(|cell| cell.unwrap_or("-".into()));
        vec![clip(name, 24), found.runs.to_string(), measured(found), predicted, ratio]
    });
    let headings = row([kind, "Runs", "Measured FIT", "Predicted FIT", "Ratio"]);
    [headings].into_iter().chain(rows).collect()
}

pub(crate) fn story(replay: &ReplayResult) -> String {
    let time = |seconds: f64| Duration::from_seconds(seconds).to_string();
    let cells =
        replay.cells.iter().map(|cell| format!("bit {} at {}", cell.bit, Address(cell.address)));
    let fault = replay.stuck_at.map_or("flipped".to_owned(), |value| format!("stuck at {value}"));
    let ReplayResult { run, mode, object, outcome, .. } = replay;
    let (cells, at) = (cells.collect::<Vec<_>>().join(", "), time(replay.seconds));
    let cause = replay.cause.as_ref().map_or(String::new(), |cause| format!(" ({cause})"));
    let opening = format!(
        "Run {run}: {}{cause}. In mode {mode}, at {at}: {cells} {fault}, in {object}.",
        outcome.name()
    );
    let rows = replay.steps.iter().map(|step| {
        let deed = if step.writes { "writes wrong data to" } else { "reads wrong data in" };
        vec![
            step.mode.clone(),
            time(step.seconds),
            step.source.iter().fold(step.task.clone(), |task, line| format!("{task} ({line})")),
            format!("{deed} {}", step.object),
        ]
    });
    let steps = match replay.steps.is_empty() {
        true if replay.outcome.is_harm() => String::new(),
        true => "No task gets wrong data.\n".to_owned(),
        false => {
            table([row(["Mode", "Time", "Task", "First"])].into_iter().chain(rows), |column| {
                column != 1
            })
        }
    };
    format!("{}\n{steps}", fold("", &opening))
}
