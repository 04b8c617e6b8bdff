//! Two results side by side: the change first, then its causes, and then where it lies.

use super::document::{Document, Table, TableBuilder, View};
use super::figures::{percent, scope, some, when};
use crate::derating::diff::{
    ChangeCauses, DiffResult, DiffSide, FigureChange, GoalChange, MissionDiff, PartChange,
};
use crate::derating::result::with_interval;
use crate::file::text::printable;
use crate::units::estimate::Estimate;

/// The rows of each table in a summary.
const LARGEST: usize = 5;

/// For a terminal.
pub(crate) fn render(diff: &DiffResult, details: bool) -> String {
    let MissionDiff { only_mode, fit, raw, failure, sdc, detected, bound, causes } = &diff.mission;
    let movement = match (fit.before.0, fit.change.0) {
        (_, 0.0) => "no change".to_owned(),
        (0.0, _) => format!("a change of {}", signed(change(fit), "FIT")),
        (from, by) => {
            let share = format!("{}{}", if by < 0.0 { "-" } else { "+" }, percent(by.abs() / from));
            format!("a change of {}, or {share}", signed(change(fit), "FIT"))
        }
    };
    let (from, to) = (before(fit), after(fit).with_unit("FIT"));
    let answer = format!("{}: from {from} to {to}, {movement}", printable(&scope(only_mode)));
    let mut document = Document::new(View::terminal(details), answer);
    if fit.change.0 != 0.0 && change(fit).low <= 0.0 && change(fit).high >= 0.0 {
        document.paragraph("The two intervals overlap, so sampling alone could explain this.");
    }
    diff.goals.iter().for_each(|one| document.paragraph(goal(one)));
    if let FigureChange { before, after, change, .. } = diff.extra_bits
        && change != 0.0
    {
        document.paragraph(format!("Protection: from {before:.0} to {after:.0} extra bits"));
    }
    let names = ["failure", "sdc", "detected", "bound", "raw"];
    let all = names.into_iter().zip([failure, sdc, detected, bound, raw]);
    document.table(with_change(Table::of(all).name("Figure", |row| row.0), |row| row.1));
    let table = Table::of(ranked(causes)).name("Cause", |cause| cause.name);
    let table = table.figure("Change FIT", |cause| signed(Estimate::exact(cause.fit), ""));
    document.table(table.name("", |cause| cause.meaning));
    if fit.change_interval.is_some() && !ranked(causes).is_empty() {
        document.note("The causes divide the best estimate, and share its uncertainty.");
    }
    for (kind, rows, is_shown) in [
        ("Mode", &diff.modes, diff.modes.len() > 1),
        ("Detected by", &diff.mechanisms, true),
        ("Object", &diff.objects, true),
        ("Memory", &diff.memories, details),
        ("Range", &diff.ranges, details),
        ("Task", &diff.tasks, details),
    ] {
        document.table(parts(kind, if is_shown { rows } else { &[] }));
    }
    for (heading, findings) in [("Only before", &diff.dropped), ("Only after", &diff.added)] {
        if !findings.is_empty() {
            document.heading(heading);
            document.list(findings.iter().map(|one| printable(&one.message)).collect(), false);
        }
    }
    document.to_text()
}

/// How a goal's residual has moved, and its bound with the verdict on that.
fn goal(GoalChange { name, residual, bound, verdicts }: &GoalChange) -> String {
    let [then, now] = verdicts
        .each_ref()
        .map(|it| some(it.as_ref(), |it| format!(" ({})", it.replace('_', " "))));
    let (from, to) = (before(residual), after(residual).with_unit("FIT"));
    let bounds = format!("from {}{then} to {}{now}", bound.before, bound.after);
    printable(&format!("Goal {name}: residual from {from} to {to}; bound {bounds}"))
}

fn before(of: &FigureChange) -> Estimate {
    with_interval(of.before, of.before_interval)
}

fn after(of: &FigureChange) -> Estimate {
    with_interval(of.after, of.after_interval)
}

fn change(of: &FigureChange) -> Estimate {
    with_interval(of.change, of.change_interval.filter(|_| of.change.0 != 0.0))
}

fn signed(change: Estimate, unit: &str) -> String {
    when(change.value > 0.0, "+") + &change.with_unit(unit)
}

fn with_change<'a, T: Copy>(
    table: TableBuilder<T>,
    of: impl Fn(T) -> &'a FigureChange,
) -> TableBuilder<T> {
    table
        .figure("Before FIT", |row| before(of(row)))
        .figure("After FIT", |row| after(of(row)))
        .figure("Change FIT", |row| signed(change(of(row)), ""))
}

#[derive(Clone, Copy)]
struct NamedCause {
    name: &'static str,
    meaning: &'static str,
    fit: f64,
}

/// The causes that played a part, largest first.
fn ranked(causes: &ChangeCauses) -> Vec<NamedCause> {
    let all = [
        ("shares", "how the mission divides among the modes", causes.shares.0),
        ("SER", "the raw rate for each bit", causes.ser.0),
        ("live data", "how many bytes are live, and for how long", causes.live_data.0),
        ("harm", "what an upset does: codes, checks and probabilities", causes.harm.0),
    ];
    let mut all = all.map(|(name, meaning, fit)| NamedCause { name, meaning, fit }).to_vec();
    all.retain(|cause| cause.fit != 0.0);
    all.sort_by(|a, b| b.fit.abs().total_cmp(&a.fit.abs()));
    all
}

/// The rows that changed, with the chief cause of each where that is known.
fn parts(kind: &str, rows: &[PartChange]) -> impl Into<Table> {
    let why = |row: &PartChange| match row.only {
        Some(DiffSide::Before) => "removed",
        Some(DiffSide::After) => "added",
        None => row.causes.and_then(|all| Some(ranked(&all).first()?.name)).unwrap_or_default(),
    };
    let changed = Table::of(rows.iter().filter(|row| row.fit.change.0 != 0.0)).room(LARGEST);
    let table = with_change(changed.name(kind, |row| printable(&row.name)), |row| &row.fit);
    table.name(&when(rows.iter().any(|row| row.causes.is_some()), "Chiefly"), why)
}
