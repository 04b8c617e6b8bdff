//! What the searches and comparisons of a timing analysis have found: for each a sentence, and
//! for most a table.

use super::tables::{self, loads, setting};
use crate::report::document::{Document, Table};
use crate::report::figures::{bare, join, measure, or_dash, percent, when};
use crate::timing::TimingCost;
use crate::timing::result::{DesignResult, OrderResult, PointResult, SearchResult, TimingResult};
use crate::units::significant;

/// The rows of a table of changes, or of a front, in a summary.
const ROWS: usize = 8;

pub(super) fn add(document: &mut Document, result: &TimingResult) {
    let searches = &result.searches;
    for (title, found) in [
        ("Cheapest change", &searches.cheapest),
        ("Fewest re-executions", &searches.retries),
        ("Best checkpoint counts", &searches.checkpoints),
    ] {
        found.iter().for_each(|found| best_design(document, title, found));
    }
    searches.front.iter().for_each(|found| front(document, found));
    searches.orders.iter().for_each(|found| order(document, found));
    for options in result.options.chunk_by(|one, other| one.mode == other.mode) {
        let (task, mode) = (&options[0].task.name, &options[0].mode);
        document.heading(format!("Options of task `{task}` in mode `{mode}`"));
        document.table(tables::options(options));
        document.note("+ retries, / parts, @ operating point; ! is not met, ? not shown to be.");
    }
    if !result.points.is_empty() {
        document.heading(points(&result.points));
        document.table(tables::points(&result.points));
    }
}

pub(crate) fn price(cost: TimingCost, value: f64) -> String {
    match cost {
        TimingCost::Energy => measure(value, "W"),
        TimingCost::Time => format!("{} load", percent(value)),
        TimingCost::Area => format!("{} mm2 extra", significant(value * 1e-6)),
    }
}

pub(crate) fn changes(design: &DesignResult) -> String {
    let each = design.changes.iter().map(|one| format!("{}: {}", one.task, setting(&one.setting)));
    join(each, ", ") + &when(design.changes.is_empty(), "as given")
}

fn proof(proven: bool, judged: usize) -> String {
    if proven { "proven best".to_owned() } else { format!("best found among {judged}, not proven") }
}

/// Why a search has no result.
fn none(found: &SearchResult) -> String {
    const NONE: &str = "there is none (proven)";
    let judged = found.designs_judged;
    match (&found.obstacle, found.proven) {
        (Some(obstacle), _) => format!("{NONE}; {}", obstacle.message()),
        (None, true) => format!("{NONE}; no mix of the options meets the requirements"),
        (None, false) => format!("none found among {judged}, not proven; raise --search-limit"),
    }
}

fn best_design(document: &mut Document, title: &str, found: &SearchResult) {
    let Some(DesignResult { cost, bound, changes, modes, .. }) = found.designs.first() else {
        return document.heading(format!("{title}: {}", none(found)));
    };
    let title = format!("{title} ({})", proof(found.proven, found.designs_judged));
    if changes.is_empty() {
        return document.heading(format!("{title}: the files as they are"));
    }
    let [before, after] = [found.given_cost, *cost].map(|value| price(found.cost, value));
    let loads = if let [only] = &modes[..] { format!("; {}", loads(only)) } else { String::new() };
    document.heading(format!("{title}: {after}, from {before}; application bound {bound}{loads}"));
    let worst_bound = |task: &str| {
        let results = modes.iter().flat_map(|mode| &mode.tasks).filter(|one| one.name == task);
        results.map(|one| one.rate.bound.0).fold(0.0, f64::max)
    };
    let table = Table::of(changes)
        .name("Task", |change| &change.task)
        .name("mitigation", |change| &change.setting.mitigation)
        .name("point", |change| &change.setting.point)
        .figure("retries", |change| or_dash(change.setting.retries, |count| count.to_string()))
        .figure("checkpoints", |it| or_dash(it.setting.checkpoints, |count| count.to_string()))
        .figure("Bound FIT", |change| significant(worst_bound(&change.task)));
    document.table(table.room(ROWS));
}

fn front(document: &mut Document, found: &SearchResult) {
    let (count, shown) = (found.designs.len(), found.designs.len().min(document.view.rows(ROWS)));
    if count == 0 {
        return document.heading(format!("Front: {}", none(found)));
    }
    let cut = when(shown < count, format!("; {shown} of them"));
    let proof = proof(found.proven, found.designs_judged);
    document.heading(format!("Front ({proof}): {count} designs that meet the deadlines{cut}"));
    let evenly = (0..shown).map(|row| &found.designs[row * (count - 1) / (shown - 1).max(1)]);
    let table = Table::of(evenly)
        .figure("Cost", |design| price(found.cost, design.cost))
        .figure("Bound FIT", |design| bare(design.bound))
        .name("Budgets", |design| if design.meets_budgets { "met" } else { "not met" })
        .name("Changes (+ retries, / parts, @ point)", changes);
    document.table(table);
}

fn order(document: &mut Document, found: &OrderResult) {
    let (title, judged) = (format!("Order of mode `{}`", found.mode), found.orders_judged);
    let Some(fit) = found.fit else {
        let proof = if found.proven { "proven" } else { "not proven" };
        return document
            .heading(format!("{title}: none of {judged} meets the deadlines ({proof})"));
    };
    let given = found.given_fit.map_or("a schedule that is late".to_owned(), |it| it.to_string());
    let proof = proof(found.proven, judged);
    document.heading(format!("{title} ({proof}): waiting buffers collect {fit}, from {given}."));
    let simulated = match (found.simulated_fit, found.simulated_given_fit) {
        (Some(after), Some(before)) if after.0 > before.0 * (1.0 + 1e-9) => {
            format!("But simulated, the mode has {after}, from {before}: keep it as it is. ")
        }
        (Some(after), Some(before)) => format!("Simulated, the mode has {after}, from {before}. "),
        (Some(after), None) => format!("Simulated, the mode has {after}. "),
        (None, before) => when(before.is_some(), "BUT ITS SIMULATION MISSES A DEADLINE. "),
    };
    document.paragraph(format!("{simulated}`order = {:?}`", found.order));
}

/// Names the operating point that saves power at the greatest loss of reliability.
fn points(all: &[PointResult]) -> String {
    let processors = all.chunk_by(|one, other| one.processor == other.processor);
    let pairs = processors.flat_map(|own| own[1..].iter().map(move |point| (&own[0], point)));
    let worse = pairs.filter(|(own, it)| own.on_time && it.on_time && it.bound > own.bound);
    let trades = worse.filter_map(|(own, point)| {
        let saving = 1.0 - point.mean_power_watts? / own.mean_power_watts?;
        (saving > 0.0).then_some((point, percent(saving), point.bound.0 / own.bound.0))
    });
    match trades.max_by(|one, other| one.2.total_cmp(&other.2)) {
        Some((PointResult { point, processor, .. }, saving, factor)) => format!(
            "Slowing down costs reliability: at `{point}`, `{processor}` saves {saving} of its \
             energy, and the application fails {} times as often",
            significant(factor)
        ),
        None => "Each processor with all its tasks at one operating point".to_owned(),
    }
}
