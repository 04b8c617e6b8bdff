//! A timing analysis as a document: the verdict and each requirement that is not met, then what
//! the searches found, and then each mode's tasks.

pub(super) mod searches;
mod tables;

use std::cmp::Reverse;

use super::charts::{schedule, timing as charts};
use super::document::{Document, Provenance, View};
use super::figures::{bare, some, when};
use crate::error::Result;
use crate::spec::workload::timing::Policy;
use crate::timing::result::{FailureRate, ModeTiming, TimingResult};
use crate::verdict::BudgetVerdict;

/// What a summary shows: unmet requirements, and the tasks of all modes together.
const SHORTFALLS: usize = 4;
const TASKS: usize = 10;

/// For a terminal.
pub(crate) fn render(result: &TimingResult, details: bool) -> String {
    document(result, View::terminal(details)).to_text()
}

pub(crate) fn page(result: &TimingResult, provenance: &Provenance) -> Result<String> {
    document(result, View::Page).to_html(provenance)
}

fn document(result: &TimingResult, view: View) -> Document {
    let document = Document::new(view, answer(result));
    let mut document = document.with_findings(&result.warnings, &result.assumptions);
    document.list(shortfalls(result, view != View::Summary), true);
    let rate @ FailureRate { bound, average_fit, max_fit, .. } = result.application;
    let budget = some(max_fit, |most| format!(", budget {}", bare(most)));
    let (fit, bound) = (rate.estimate().with_unit("FIT"), bare(bound));
    document.paragraph(format!(
        "Application: {fit}, bound {bound}{budget}; {average_fit} with average times"
    ));
    document.charts(|| result.searches.front.as_ref().and_then(charts::front));
    searches::add(&mut document, result);
    let shown = view.rows((TASKS / result.modes.len()).max(2));
    for (index, mode) in result.modes.iter().enumerate() {
        match view {
            View::Page => document.section(describe(mode, shown), index == 0),
            _ => document.heading(describe(mode, shown)),
        }
        document.table(tables::tasks(mode, shown));
        document
            .charts(|| [schedule::worst_case(mode)].into_iter().chain(charts::completion(mode)));
        if view != View::Summary {
            tables::details(&mut document, mode);
        }
    }
    document
}

fn answer(result: &TimingResult) -> String {
    let mut tasks = result.modes.iter().flat_map(|mode| &mode.tasks);
    let has_budget = result.application.max_fit.is_some()
        || tasks.any(|task| task.rate.max_fit.is_some() || task.at_least.is_some());
    let is_shown = result.verdict == BudgetVerdict::Exceeded;
    let verdict = if is_shown { "NOT MET" } else { BudgetVerdict::NotShown.words() };
    match result.shortfalls.len() {
        0 if has_budget => "Every deadline and every failure budget is met".to_owned(),
        0 => "Every deadline is met; no failure budget is given".to_owned(),
        1 => format!("{verdict}: one requirement"),
        count => format!("{verdict}: {count} requirements"),
    }
}

/// The requirements that are not met: `all` of them, or the first few. Those that are exceeded come
/// first, and a task that only waits for a late one comes last.
pub(crate) fn shortfalls(result: &TimingResult, all: bool) -> Vec<String> {
    let mut misses = Vec::from_iter(&result.shortfalls);
    misses.sort_by_key(|miss| (miss.reason.kind() == "awaits", Reverse(miss.verdict)));
    let shown = if all { misses.len() } else { SHORTFALLS };
    let lines = misses.iter().take(shown).map(|miss| {
        let mode = miss.mode.as_ref().filter(|_| result.modes.len() > 1);
        let verdict = miss.verdict.words().to_lowercase();
        let mode = some(mode, |mode| format!("mode `{mode}`: "));
        format!("{mode}{} ({verdict})", miss.reason.message())
    });
    let more = (misses.len() > shown).then(|| format!("and {} more", misses.len() - shown));
    lines.chain(more).collect()
}

fn describe(mode: &ModeTiming, shown: usize) -> String {
    let policy = match mode.policy {
        Policy::FixedPriority => "fixed priority",
        Policy::RateMonotonic => "rate-monotonic",
        Policy::DeadlineMonotonic => "deadline-monotonic",
        Policy::Edf => "EDF",
    };
    let (not, loads, all) = (when(!mode.preemptive, "not "), tables::loads(mode), mode.tasks.len());
    let cut = when(all > shown, format!("; the worst {shown} of {all} tasks"));
    format!("Mode {}: {policy}, {not}preemptive; {loads}{cut}", mode.name)
}
