//! The sheet with a row for each safety mechanism in software and each goal: its diagnostic
//! coverage, what it costs, and the evidence for its figures.

use super::rows::NO_GOAL;
use super::sheet::{CellValue, Sheet, SheetCell, all_but};
use crate::derating::fmeda::{Fmeda, MechanismEvidence};
use crate::derating::result::{DeratingResult, MechanismCoverage, MechanismResult};
use crate::report::figures::{NO_SOURCE, join};

const COLUMNS: [(&str, u8); 15] = [
    ("Mechanism", 20),
    ("Goal", 16),
    ("Coverage", 11),
    ("Coverage, low", 11),
    ("Coverage, high", 11),
    ("Residual FIT with it", 12),
    ("Residual FIT without it", 12),
    ("Detected FIT", 13),
    ("False stops FIT", 11),
    ("Median latency (s)", 11),
    ("Longest latency (s)", 11),
    ("Processor time", 11),
    ("Tasks", 20),
    ("Evidence", 40),
    ("Source", 30),
];

/// Absent if the workload has no mechanism.
pub(super) fn sheet(fmeda: &Fmeda<'_>, derating: &DeratingResult) -> Option<Sheet> {
    let mut sheet = Sheet::new("Mechanisms", &COLUMNS);
    for (mechanism, evidence) in derating.mechanisms.iter().zip(&fmeda.mechanisms) {
        for coverage in &mechanism.coverage {
            sheet.rows.push(row(mechanism, coverage, evidence, sheet.next_row()));
        }
    }
    (!sheet.rows.is_empty()).then_some(sheet)
}

fn row(
    mechanism: &MechanismResult,
    coverage: &MechanismCoverage,
    evidence: &MechanismEvidence<'_>,
    number: usize,
) -> Vec<SheetCell> {
    let MechanismCoverage { goal, residual_with, residual_without, value, interval } = coverage;
    let ends = interval.map_or([*value; 2], |ends| [Some(ends.low), Some(ends.high)]);
    let formula = all_but(&format!("F{number}"), &format!("G{number}"));
    let rates =
        [Some(*residual_with), *residual_without, Some(mechanism.detected), mechanism.false_stops];
    let rates = rates.map(|rate| rate.map_or(CellValue::Share(None), |fit| CellValue::Fit(fit.0)));
    let latencies = [0.5, 1.0].map(|share| match mechanism.latency(share) {
        Some(time) => CellValue::Number(time.as_seconds()),
        None => CellValue::Share(None),
    });
    let figures = ends.map(CellValue::Share).into_iter().chain(rates);
    let figures = figures.chain(latencies).chain([CellValue::Share(mechanism.time_share)]);
    let mut cells =
        Vec::from([&mechanism.name, goal.as_deref().unwrap_or(NO_GOAL)].map(SheetCell::text));
    cells.push(match residual_without {
        Some(_) => SheetCell::computed(CellValue::Share(*value), formula),
        None => CellValue::Share(None).into(),
    });
    cells.extend(figures.map(SheetCell::from));
    let source = evidence.source.unwrap_or(NO_SOURCE).to_owned();
    cells.extend([join(&mechanism.tasks, ", "), grounds(evidence), source].map(SheetCell::text));
    cells
}

fn grounds(evidence: &MechanismEvidence<'_>) -> String {
    let campaigns = evidence.campaigns.iter();
    let campaigns =
        campaigns.map(|(file, all, own)| format!("{own} of {all} injected runs in {file}"));
    let stated = evidence.is_stated.then(|| "stated probabilities".to_owned());
    let tasks = evidence.measured_tasks.iter().map(|it| format!("runs of its tasks alone ({it})"));
    match join(stated.into_iter().chain(campaigns).chain(tasks), "; ") {
        none if none.is_empty() => "none, so it earns no credit in the bound".to_owned(),
        grounds => grounds,
    }
}
