//! The record of a self-test, as text to file with a safety case.

use super::document::{Document, Table, View};
use super::figures::when;
use crate::selftest::{CaseOutcome, Installation, SelftestCase, SelftestRecord};

const SCOPE: &str = "Each case runs the program above, as a user would. The expected values are \
    worked out without it. The record shows that this installation computes these cases correctly. \
    It does not show that the model suits a product, nor that any input is right.";

pub(crate) fn render(record: &SelftestRecord) -> String {
    let count = |outcome| record.cases.iter().filter(|case| case.outcome == outcome).count();
    let [passed, failed, left] =
        [CaseOutcome::Passed, CaseOutcome::Failed, CaseOutcome::NotRun].map(count);
    let verdict = if record.passed { "PASSED" } else { "FAILED" };
    let answer =
        format!("Self-test {verdict}. Cases: {passed} passed, {failed} failed, {left} not run");
    let mut document = Document::new(View::Details, answer);
    let Installation { build, sha256, system, time } = &record.installation;
    let facts = [("SHA-256", sha256), ("System", system), ("Time", time)];
    let program = format!("derate {build}");
    document.table(Table::of(facts).name("Program", |fact| fact.0).name(&program, |fact| fact.1));
    document.heading("Scope");
    document.paragraph(SCOPE);
    (1..).zip(&record.cases).for_each(|(number, one)| case(&mut document, number, one));
    document.to_text()
}

fn case(document: &mut Document, number: usize, case: &SelftestCase) {
    let verdict = match case.outcome {
        CaseOutcome::NotRun => "not run; --attach runs it",
        CaseOutcome::Passed => "passed",
        CaseOutcome::Failed => "FAILED",
    };
    document.heading(format!("{number}. {}: {verdict}", case.name));
    if case.outcome == CaseOutcome::NotRun {
        return;
    }
    let working = format!("{} Relative tolerance {:e}.", case.working, case.tolerance);
    document.list(vec![format!("derate {}", case.command), working], false);
    let checks = Table::of(&case.checks)
        .name("Figure", |check| &check.what)
        .figure("Expected", |check| digits(check.expected))
        .figure("Found", |check| check.found.map_or("nothing".to_owned(), digits))
        .name("Unit", |check| &check.unit)
        .name("", |check| when(!check.passed, "WRONG"));
    match &case.error {
        Some(error) => document.paragraph(error.trim_end()),
        None => document.table(checks),
    }
}

/// Ten significant digits, without trailing zeros.
fn digits(value: f64) -> String {
    let rounded: f64 = format!("{value:.9e}").parse().unwrap_or(value);
    let is_tiny = rounded != 0.0 && rounded.abs() < 1e-3;
    if is_tiny { format!("{rounded:e}") } else { rounded.to_string() }
}
