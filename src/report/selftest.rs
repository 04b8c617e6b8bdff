//! The record of a self-test, as text to file.

use super::figures::{fold, row, table};
use crate::selftest::{CaseOutcome, SelftestCase, SelftestRecord};

const SCOPE: &str = "Each case runs the program above, as a user would. The expected values are \
    worked without it. The record shows that this installation computes these cases rightly; it does \
    not show that the model suits a product, nor that any input is right.";

pub(crate) fn render(record: &SelftestRecord) -> String {
    let count = |outcome| record.cases.iter().filter(|case| case.outcome == outcome).count();
    let [passed, failed, left] =
        [CaseOutcome::Passed, CaseOutcome::Failed, CaseOutcome::NotRun].map(count);
    let verdict = if record.passed { "PASSED" } else { "FAILED" };
    let it = &record.installation;
    let head = format!(
        "Self-test {verdict}. Cases: {passed} passed, {failed} failed, {left} not run\n\n\
         Program  derate {}\nSHA-256  {}\nSystem   {}\nTime     {}\n\n{}",
        it.build,
        it.sha256,
        it.system,
        it.time,
        fold("", SCOPE).replace("\n  ", "\n"),
    );
    let cases = (1..).zip(&record.cases).map(|(number, one)| format!("\n{number}. {}", case(one)));
    head + &cases.collect::<String>()
}

fn case(case: &SelftestCase) -> String {
    let verdict = match case.outcome {
        CaseOutcome::NotRun => return format!("{}: not run; --attach runs it\n", case.name),
        CaseOutcome::Passed => "passed",
        CaseOutcome::Failed => "FAILED",
    };
    let rows = case.checks.iter().map(|check| {
        let found = check.found.map_or("nothing".to_owned(), digits);
        let mark = if check.passed { "" } else { "WRONG" };
        row([&check.what, &digits(check.expected), &found, &check.unit, mark])
    });
    let rows = [row(["Figure", "Expected", "Found", "Unit", ""])].into_iter().chain(rows);
    let results = match &case.error {
        Some(error) => format!("{}\n", error.trim_end()),
        None => table(rows, |column| !matches!(column, 1 | 2)),
    };
    let working = format!("{} Relative tolerance {:e}.", case.working, case.tolerance);
    format!(
        "{}: {verdict}\n  derate {}\n{}{}",
        case.name,
        case.command,
        fold("  ", &working),
        textwrap::indent(&results, "    ")
    )
}

/// Ten significant digits, without trailing zeros.
fn digits(value: f64) -> String {
    let rounded: f64 = format!("{value:.9e}").parse().unwrap_or(value);
    if rounded != 0.0 && rounded.abs() < 1e-3 {
        format!("{rounded:e}")
    } else {
        rounded.to_string()
    }
}
