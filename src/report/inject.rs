//! A fault-injection campaign as a document, and the course of a single run.

mod mechanisms;

use super::charts::injection::{fault_space, rates};
use super::document::{Document, Table, View};
use super::figures::{beside_budget, join, measured, or_dash, percent, scope, some, when};
use crate::campaign::result::{
    BeamResult, BoundScope, InjectionResult, NamedComparison, Predicted, Refutation, ReplayResult,
};
use crate::derating::result::with_interval;
use crate::error::list;
use crate::source::fault::aim::NamedAim;
use crate::units::estimate::Estimate;
use crate::units::{Address, Duration, Fit, significant};
use crate::verdict::{MeasuredBudget, Verdict};

/// The objects in a summary.
const WORST: usize = 6;

/// For a terminal.
pub(crate) fn render(result: &InjectionResult, details: bool) -> String {
    document(result, View::terminal(details)).to_text()
}

fn predicted(prediction: Predicted) -> Estimate {
    with_interval(prediction.fit, prediction.interval)
}

/// Completes the scope of an aimed campaign.
fn aim_words(NamedAim { objects, memories, tasks, times: [from, until], .. }: &NamedAim) -> String {
    let names = |word, all: &[String]| when(!all.is_empty(), format!(" {word} {}", list(all)));
    format!(
        ", only upsets{}{}{}{}{}",
        names("in", objects),
        names("in memory", memories),
        names("read by", tasks),
        some(*from, |time| format!(" from {time}")),
        some(*until, |time| format!(" until {time}")),
    )
}

pub(super) fn document(result: &InjectionResult, view: View) -> Document {
    let (whole, total) = (&result.whole, result.whole.measured.total);
    let (scope, found) = (scope(&result.only_mode), measured(total).with_unit("FIT"));
    let expected =
        some(whole.predicted, |it| format!("; predicted {}", predicted(it).with_unit("FIT")));
    let aim = some(result.aim.as_ref(), aim_words);
    let document = Document::new(view, format!("{scope}{aim}: measured {found}{expected}"));
    let mut document = document.with_findings(&result.warnings, &result.assumptions);
    let (runs, confidence) = (total.runs, percent(result.confidence.get()));
    document.paragraph(match result.exhaustive && total.low == total.high {
        true => format!("The measurement is exact, from {runs} runs"),
        false => format!("Measured in {runs} runs, with {confidence} intervals"),
    });
    match &result.refutations[..] {
        [] => result
            .bound
            .iter()
            .for_each(|it| document.paragraph(format!("The analysis's bound is {it}"))),
        all => all.iter().for_each(|it| document.verdict(refutation_line(it), false)),
    }
    result.residuals.iter().for_each(|it| document.paragraph(mechanisms::residual_line(it)));
    result.budgets.iter().for_each(|budget| document.verdict(budget_line(budget), budget.met));
    document.charts(|| [rates(result)]);
    let replay = |outcome| some(result.examples.get(outcome), |run| format!("--replay {run}"));
    let outcomes = Table::of(whole.measured.outcomes.iter().filter(|(_, rate)| rate.runs > 0))
        .name("Outcome", |(name, _)| name)
        .figure("Runs", |(_, rate)| rate.runs)
        .figure("FIT", |(_, &rate)| measured(rate))
        .figure("For one of them", |(name, _)| replay(name));
    document.table(outcomes);
    mechanisms::add(&mut document, result);
    if result.modes.len() > 1 {
        document.table(comparisons("Mode", &result.modes, usize::MAX));
    }
    document.table(beam(&result.beam));
    document.table(comparisons("Struck memory", &result.memories, usize::MAX));
    document.table(comparisons("Struck object", &result.objects, WORST));
    document.charts(|| (0..result.modes.len()).filter_map(|mode| fault_space(result, mode)));
    document
}

/// Says that a measurement has refuted a bound, and what to do about it.
pub(crate) fn refutation_line(refutation: &Refutation) -> String {
    let Refutation { scope, name, measured: found, bound } = refutation;
    let whose = match scope {
        BoundScope::Mission => "the mission",
        BoundScope::Goal => "goal",
        BoundScope::Mode => "mode",
        BoundScope::Memory => "memory",
        BoundScope::Object => "object",
    };
    format!(
        "BOUND REFUTED for {whose}{}: injection measures {}, and the bound is {} FIT. Check the \
         stated probabilities, and run `derate characterize` again",
        some(name.as_ref(), |name| format!(" `{name}`")),
        measured(*found).with_unit("FIT"),
        beside_budget(*bound, found.fit),
    )
}

/// A campaign's verdict on a budget, with each reason for which it is not met.
pub(crate) fn budget_line(budget: &MeasuredBudget) -> String {
    let MeasuredBudget { max_fit, measured: found, unread, at_most, bound, .. } = *budget;
    let is_over = |rate: Fit| !Verdict::of(rate, max_fit).is_met();
    let relation = |rate: Fit| {
        let word = if is_over(rate) { "over" } else { "within" };
        format!("{} FIT is {word} {} FIT", beside_budget(rate, max_fit), max_fit.0)
    };
    let remedy = match (is_over(found.fit), is_over(Fit(found.fit.0 + unread.0))) {
        _ if budget.is_outdated => "; the runs are from an outdated log, so start a new one",
        (false, true) => "; try a longer --horizon",
        (false, false) if is_over(at_most) && found.low < found.high => "; try more --runs",
        _ => "",
    };
    format!(
        "Budget {}{}: the measurement's upper end of {}{}, and the bound of {}{}{remedy}",
        budget.verdict.words(),
        some(budget.goal.as_ref(), |goal| format!(" for goal {goal}")),
        relation(at_most),
        when(unread.0 > 0.0, format!(" (it includes {unread} of unread errors)")),
        relation(bound),
        when(budget.refuted, "; the measurement refutes a bound"),
    )
}

fn beam(tests: &[BeamResult]) -> impl Into<Table> {
    Table::of(tests)
        .name("Beam test", |test| &test.mode)
        .figure("Events", |test| test.events)
        .figure("n/cm²", |test| significant(test.fluence_per_cm2))
        .figure("Beam FIT", |it| Estimate { value: it.fit.0, low: it.low.0, high: it.high.0 })
        .figure("Predicted FIT", |test| predicted(test.predicted))
}

fn comparisons(kind: &str, rows: &[NamedComparison], room: usize) -> impl Into<Table> {
    let ratio = |row: &NamedComparison| {
        let found = Some(row.comparison.measured.total.fit.0).filter(|&fit| fit > 0.0)?;
        Some(row.comparison.predicted?.fit.0 / found)
    };
    Table::of(rows)
        .name(kind, |row| &row.name)
        .optional_figure("Runs", |row| row.comparison.measured.total.runs)
        .figure("Measured FIT", |row| measured(row.comparison.measured.total))
        .figure("Predicted FIT", |row| or_dash(row.comparison.predicted, predicted))
        .figure("Ratio", |row| or_dash(ratio(row), significant))
        .room(room)
}

/// The fault of one run, and each task's first read and write of wrong data, for a terminal.
pub(crate) fn replay(replay: &ReplayResult) -> String {
    let ReplayResult { run, mode, object, cells, steps, .. } = replay;
    let cells = cells.iter().map(|it| match it.slot {
        Some(slot) => format!("bit {} of entry {slot}", it.bit),
        None => format!("bit {} at {}", it.bit, Address(it.address)),
    });
    let memory = some(replay.memory.as_ref().filter(|&it| it != object), |it| format!(" in {it}"));
    let cells = join(cells, ", ");
    let fault = replay.stuck_at.map_or("flipped".to_owned(), |value| format!("stuck at {value}"));
    let (outcome, time) = (replay.outcome.name(), Duration::from_seconds(replay.seconds));
    let cause = some(replay.cause.as_ref(), |cause| format!(" ({cause})"));
    let answer = format!(
        "Run {run}: {outcome}{cause}. In mode {mode}, at {time}: {cells} {fault}, in {object}{memory}."
    );
    let mut document = Document::new(View::Details, answer);
    replay.detection.iter().for_each(|it| document.paragraph(mechanisms::replay_line(it)));
    if steps.is_empty() && !replay.outcome.is_harm() {
        document.paragraph("No task gets wrong data.");
    }
    let action = |writes| if writes { "writes wrong data to" } else { "reads wrong data in" };
    let steps = Table::of(steps)
        .name("Mode", |step| &step.mode)
        .figure("Time", |step| Duration::from_seconds(step.seconds))
        .name("Task", |it| it.task.clone() + &some(it.source.as_ref(), |at| format!(" ({at})")))
        .name("First", |step| format!("{} {}", action(step.writes), step.object));
    document.table(steps);
    document.to_text()
}
