//! A comparison of spare units as a document: the best design, all designs side by side, and the
//! states that each can be left in.

use super::charts::spares as charts;
use super::document::{Document, Provenance, Table, View};
use super::figures::{join, lifespan, or_dash, when};
use crate::error::Result;
use crate::spares::result::{DegradedState, SparesDesign, SparesResult, StateProbability};
use crate::spec::workload::spares::Reward;
use crate::units::{Duration, Hours, significant};

/// The rows of each table in a summary.
const ROWS: usize = 12;
/// The states of each design on a page.
const PAGE_STATES: usize = 50;

/// For a terminal.
pub(crate) fn render(result: &SparesResult, details: bool) -> String {
    document(result, View::terminal(details)).to_text()
}

pub(crate) fn page(result: &SparesResult, provenance: &Provenance) -> Result<String> {
    document(result, View::Page).to_html(provenance)
}

fn document(result: &SparesResult, view: View) -> Document {
    let working = result.designs.iter().filter(|design| !design.states.is_empty());
    let best = working.clone().find(|design| design.name == result.best);
    let answer =
        best.map_or("No design meets the deadline, even with no fault".to_owned(), |best| {
            let (name, area) = (&best.name, significant(best.area_um2));
            format!("Best for its area: {name}, with {} in {area} µm²", contents(result, best))
        });
    let mut document =
        Document::new(view, answer).with_findings(&result.warnings, &result.assumptions);
    let time = result.time_hours;
    if let Some(SparesDesign { performability, reliability, mttf_hours, .. }) = best {
        document.paragraph(format!(
            "At {time} its performability is {performability:.5}, and its reliability \
             {reliability:.5}; mean time to failure {}",
            lifespan(*mttf_hours)
        ));
    }
    if let Some(search) = &result.search {
        let area = significant(search.max_area_um2);
        let all = format!("{} allocations within {area} µm²", search.allocations);
        document.paragraph(match result.front.len() {
            0 => format!("None of the {all} can run the graph in time"),
            front => format!("Of all {all}, {front} are on the front"),
        });
    }
    document.table(designs(result));
    document.note(key(result));
    document.charts(|| charts::over_time(result, "Performability", |point| point.performability));
    document.charts(|| charts::over_time(result, "Reliability", |point| point.reliability));
    document.charts(|| charts::front(result));
    for design in working.filter(|design| view != View::Summary || design.name == result.best) {
        document
            .section(format!("States of {} at {time}", design.name), design.name == result.best);
        document.charts(|| charts::states(result, design));
        let shown = if view == View::Page { PAGE_STATES } else { view.rows(ROWS) };
        document.table(states(result, design, shown));
        let more = design.states.len().saturating_sub(shown);
        let more = when(more > 0, format!("{more} less likely states are left out. "));
        let failed = significant(design.failure_probability);
        document.note(format!("{more}The design has failed with probability {failed}."));
    }
    document
}

/// Such as `2 adder and 1 cold, 1 multiplier`.
fn contents(result: &SparesResult, design: &SparesDesign) -> String {
    let kinds = result.units.iter().zip(&design.count).zip(&design.cold);
    let kinds = kinds.filter(|((_, count), _)| **count > 0).map(|((name, count), &cold)| {
        format!("{count} {name}{}", when(cold > 0, format!(" and {cold} cold")))
    });
    join(kinds, ", ")
}

/// What the columns of the designs mean.
fn key(result: &SparesResult) -> String {
    let (units, cycle) = (result.units.join(", "), Duration::from_seconds(result.cycle_seconds));
    let (weights, error) = (result.weights, 10f64.powf(result.error_bound.log10().ceil()));
    format!(
        "Units: {units}; +n are cold. * is on the front of area against mean performability \
         (Perf.). A cycle is {cycle}. Merit is performability^{} × (largest area / own)^{}. \
         Probabilities are right to within {error:.0e}.",
        weights.performability, weights.area
    )
}

fn cycles(cycles: f64) -> String {
    if cycles.fract() == 0.0 { cycles.to_string() } else { significant(cycles) }
}

fn rewarded(result: &SparesResult) -> &'static str {
    if result.reward == Reward::Latency { "Latency\ncycles" } else { "Period\ncycles" }
}

fn designs(result: &SparesResult) -> impl Into<Table> {
    let name = |SparesDesign { name, .. }: &SparesDesign| {
        let mark = when(result.front.contains(name), "*");
        format!("{}{mark}", if name.starts_with('(') { "found" } else { name })
    };
    let units = |design: &SparesDesign| {
        let stocks = design.count.iter().zip(&design.cold);
        let cold = |cold: usize| when(cold > 0, format!("+{cold}"));
        join(stocks.map(|(count, &spares)| format!("{count}{}", cold(spares))), " ")
    };
    let years = |Hours(hours)| significant(hours / Hours::PER_YEAR);
    Table::of(&result.designs)
        .name("Design", name)
        .figure("Units", units)
        .figure("Area\nµm²", |design| significant(design.area_um2))
        .figure(rewarded(result), |design| or_dash(design.period.or(design.latency), cycles))
        .figure("Failed\nat end", |design| significant(design.failure_probability))
        .figure("MTTF\nyears", |design| or_dash(design.mttf_hours, years))
        .figure("Perf.\nat end", |design| format!("{:.5}", design.performability))
        .figure("Perf.\nmean", |design| format!("{:.5}", design.mean_performability))
        .figure("Merit", |design| significant(design.merit))
        .room(ROWS)
}

/// Such as `12`, or `12 (≥ 11)` for a schedule that is not proven best.
fn schedule_length(state: &DegradedState) -> String {
    cycles(state.rewarded())
        + &when(!state.optimal, format!(" (≥ {})", cycles(state.rewarded_bound())))
}

/// So many of a design's likeliest states.
fn states(result: &SparesResult, design: &SparesDesign, count: usize) -> impl Into<Table> {
    let mut rows = Vec::from_iter(&design.states);
    rows.sort_by(|one, other| other.probability.total_cmp(&one.probability));
    let state = |row: &StateProbability| &result.states[row.state];
    Table::of(rows.into_iter().take(count))
        .name("Working", |row| join(&row.units, " "))
        .figure("Probability", |row| significant(row.probability))
        .figure(rewarded(result), |row| schedule_length(state(row)))
        .figure("Reward", |row| significant(state(row).reward))
        .figure("Soft errors\nFIT", |row| significant(state(row).soft_error_fit.0))
}
