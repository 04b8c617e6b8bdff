//! Deadlines and failure rates in words and tables: the verdict first.

pub(super) mod found;
pub(super) mod tables;

use super::explore::table::Table;
use super::figures::{fold, table};
use crate::spec::workload::timing::Policy;
use crate::timing::result::{FailureRate, ModeTiming, TimingResult};
use crate::units::significant;

/// Without `--details`: the shortfalls shown, and the tasks of all modes together.
const SHORTFALLS: usize = 4;
const TASKS: usize = 10;

pub(crate) fn render(timing: &TimingResult, details: bool) -> String {
    let mut text = fold("", &answer(timing));
    text.extend(shortfalls(timing, details).iter().map(|line| fold("- ", line)));
    text += &fold("", &application(timing));
    for (sentence, rows) in found::sections(timing, details) {
        text += &format!("\n{}{}", fold("", &sentence), rows.map_or(String::new(), plain));
    }
    let shown = if details { usize::MAX } else { (TASKS / timing.modes.len()).max(2) };
    for mode in &timing.modes {
        text +=
            &format!("\n{}{}", fold("", &summary(mode, shown)), plain(tables::tasks(mode, shown)));
        let more = tables::details(mode).into_iter().filter(|_| details);
        text.extend(more.map(|(title, rows)| format!("\n{}{}", fold("", title), plain(rows))));
    }
    text +=
        if details { "\nAssumptions:\n" } else { "\nAssumptions (--details shows every table):\n" };
    text.extend(timing.assumptions.iter().map(|finding| fold("- ", &finding.message())));
    text
}

fn plain(Table { rows, names }: Table) -> String {
    table(rows, |column| column < names)
}

pub(super) fn answer(timing: &TimingResult) -> String {
    let tasks = || timing.modes.iter().flat_map(|mode| &mode.tasks);
    let has_budget = tasks().any(|task| task.rate.max_fit.is_some() || task.at_least.is_some());
    match timing.shortfalls.len() {
        0 if has_budget || timing.application.max_fit.is_some() => {
            "Every deadline and every failure budget is met".to_owned()
        }
        0 => "Every deadline is met; no failure budget is given".to_owned(),
        1 => "NOT MET: one requirement".to_owned(),
        count => format!("NOT MET: {count} requirements"),
    }
}

/// Causes come before what merely follows from them.
pub(crate) fn shortfalls(timing: &TimingResult, all: bool) -> Vec<String> {
    let mut misses = Vec::from_iter(&timing.shortfalls);
    misses.sort_by_key(|miss| miss.reason.kind() == "awaits");
    let shown = if all { misses.len() } else { SHORTFALLS };
    let lines = misses.iter().take(shown).map(|miss| {
        match miss.mode.as_ref().filter(|_| timing.modes.len() > 1) {
            Some(mode) => format!("mode `{mode}`: {}", miss.reason.message()),
            None => miss.reason.message(),
        }
    });
    lines
        .chain((misses.len() > shown).then(|| format!("and {} more", misses.len() - shown)))
        .collect()
}

pub(super) fn application(timing: &TimingResult) -> String {
    let FailureRate { fit, interval, bound, average_fit, max_fit } = timing.application;
    let from = if interval.low < fit {
        format!("at least {}, ", significant(interval.low.0))
    } else {
        String::new()
    };
    let budget = max_fit.map_or(String::new(), |most| format!(", budget {}", significant(most.0)));
    format!(
        "Application: {fit} ({from}bound {}{budget}); {average_fit} with average times",
        significant(bound.0)
    )
}

pub(super) fn summary(mode: &ModeTiming, shown: usize) -> String {
    let policy = match mode.policy {
        Policy::FixedPriority => "fixed priority",
        Policy::RateMonotonic => "rate-monotonic",
        Policy::DeadlineMonotonic => "deadline-monotonic",
        Policy::Edf => "EDF",
    };
    let preemptive = if mode.preemptive { "preemptive" } else { "not preemptive" };
    let cut = if mode.tasks.len() > shown {
        format!("; the worst {shown} of {} tasks", mode.tasks.len())
    } else {
        String::new()
    };
    format!("Mode {}: {policy}, {preemptive}; {}{cut}", mode.name, loads(mode))
}

/// Of the busiest processors.
fn loads(mode: &ModeTiming) -> String {
    let mut processors = Vec::from_iter(&mode.processors);
    processors.sort_by(|one, other| other.load.total_cmp(&one.load));
    let loads = processors.iter().take(4).map(|one| {
        let retried = one.load_with_every_retry.filter(|&most| most > one.load);
        let retried = retried.map_or(String::new(), |most| {
            format!(" ({} % with every retry)", significant(100.0 * most))
        });
        format!("{} {} %{retried}", one.name, significant(100.0 * one.load))
    });
    format!("load {}", Vec::from_iter(loads).join(", "))
}

/// A figure with the prefix that suits it.
pub(super) fn measure(value: f64, unit: &str) -> String {
    let (size, prefix) = prefix(value);
    if value.is_finite() {
        format!("{} {prefix}{unit}", significant(value / size))
    } else {
        "endless".to_owned()
    }
}

pub(super) fn prefix(value: f64) -> (f64, &'static str) {
    let prefixes = [(1.0, ""), (1e-3, "m"), (1e-6, "u"), (1e-9, "n")];
    prefixes
        .into_iter()
        .find(|(size, _)| value >= size * 0.9995 || value == 0.0)
        .unwrap_or((1e-12, "p"))
}
