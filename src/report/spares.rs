//! A comparison of spares for a terminal.

use super::figures::{clip, fold, lifespan, row, table};
use crate::spares::result::{DegradedState, SparesDesign, SparesResult};
use crate::spec::workload::spares::Reward;
use crate::units::{Duration, Hours, significant};

/// Designs, and states, that a screen has room for.
const ROOM: usize = 12;

type Rows = Vec<Vec<String>>;

pub(crate) fn render(comparison: &SparesResult, details: bool) -> String {
    let room = if details { usize::MAX } else { ROOM };
    let mut sections = vec![answer(comparison).iter().map(|line| fold("", line)).collect()];
    sections
        .push(table(designs(comparison, room), |column| column < 2) + &fold("", &key(comparison)));
    for design in comparison.designs.iter().filter(|it| details || it.name == comparison.best) {
        let title = fold("", &format!("States of {} at {}:", design.name, comparison.time_hours));
        sections.push(title + &table(states(comparison, design, room), |column| column == 0));
    }
    let assumptions: String =
        comparison.assumptions.iter().map(|one| fold("- ", &one.message())).collect();
    sections.push(format!("Assumptions:\n{assumptions}"));
    sections.join("\n")
}

pub(super) fn answer(comparison: &SparesResult) -> Vec<String> {
    let best = comparison.designs.iter().find(|design| design.name == comparison.best);
    let mut lines = vec![match best.filter(|best| !best.states.is_empty()) {
        None => "No design meets the deadline, even with no fault.".to_owned(),
        Some(best) => format!(
            "Best for its area: {}, with {} in {} µm². At {} its performability is {:.5}, and its \
             reliability {:.5}; mean time to failure {}.",
            best.name,
            contents(comparison, best),
            significant(best.area_um2),
            comparison.time_hours,
            best.performability,
            best.reliability,
            lifespan(best.mttf_hours)
        ),
    }];
    lines.extend(comparison.search.iter().map(|search| {
        let (count, area) = (search.allocations, significant(search.max_area_um2));
        match comparison.front.len() {
            0 => format!(
                "None of the {count} allocations within {area} µm² can run the graph in time."
            ),
            front => {
                format!("Of all {count} allocations within {area} µm², {front} are on the front.")
            }
        }
    }));
    lines
}

fn contents(comparison: &SparesResult, design: &SparesDesign) -> String {
    let kinds = comparison.units.iter().zip(design.count.iter().zip(&design.cold));
    let kinds =
        kinds.filter(|(_, (count, _))| **count > 0).map(|(name, (count, cold))| match cold {
            0 => format!("{count} {name}"),
            _ => format!("{count} {name} and {cold} cold"),
        });
    kinds.collect::<Vec<_>>().join(", ")
}

/// What the columns mean.
pub(super) fn key(comparison: &SparesResult) -> String {
    format!(
        "Units: {}; +n are cold. * is on the front of area against mean performability. A cycle is \
         {}. Merit is performability^{} × (largest area / own)^{}. Probabilities are right to ±{:.0e}.",
        comparison.units.join(", "),
        Duration::from_seconds(comparison.cycle_seconds),
        comparison.weights.performability,
        comparison.weights.area,
        10f64.powf(comparison.error_bound.log10().ceil())
    )
}

pub(super) fn units(numbers: &[usize]) -> String {
    numbers.iter().map(usize::to_string).collect::<Vec<_>>().join(" ")
}

fn cycles(cycles: f64) -> String {
    if cycles.fract() == 0.0 { cycles.to_string() } else { significant(cycles) }
}

fn measure(comparison: &SparesResult) -> &'static str {
    match comparison.reward {
        Reward::Latency => "Latency",
        Reward::Throughput => "Period",
    }
}

/// The last row of a table that is cut short.
fn more(rows: usize, room: usize) -> Option<Vec<String>> {
    (rows > room).then(|| vec![format!("{} more", rows - room)])
}

/// With two rows of headings.
pub(super) fn designs(comparison: &SparesResult, room: usize) -> Rows {
    let rows = comparison.designs.iter().take(room).map(|design| {
        let stocks = design.count.iter().zip(&design.cold).map(|(count, cold)| match cold {
            0 => count.to_string(),
            _ => format!("{count}+{cold}"),
        });
        let name = if design.name.starts_with('(') { "found" } else { &design.name };
        let mark = if comparison.front.contains(&design.name) { "*" } else { "" };
        vec![
            clip(name, 16) + mark,
            stocks.collect::<Vec<_>>().join(" "),
            significant(design.area_um2),
            design.period.or(design.latency).map_or("-".to_owned(), cycles),
            significant(design.failure_probability),
            design.mttf_hours.map_or("-".to_owned(), |it| significant(it.0 / Hours::PER_YEAR)),
            format!("{:.5}", design.performability),
            format!("{:.5}", design.mean_performability),
            significant(design.merit),
        ]
    });
    let headings = [
        row([
            "Design",
            "Units",
            "Area",
            measure(comparison),
            "Failed",
            "MTTF",
            "Perf.",
            "Perf.",
            "Merit",
        ]),
        row(["", "", "µm²", "cycles", "at end", "years", "at end", "mean", ""]),
    ];
    headings.into_iter().chain(rows).chain(more(comparison.designs.len(), room)).collect()
}

/// Such as `12`, or `12 (≥ 11)` where it is not proven best.
pub(super) fn pace(state: &DegradedState) -> String {
    let found = cycles(state.period.unwrap_or(state.latency));
    match state.optimal {
        true => found,
        false => {
            format!("{found} (≥ {})", cycles(state.period_bound.unwrap_or(state.latency_bound)))
        }
    }
}

/// The likeliest first, with two rows of headings.
pub(super) fn states(comparison: &SparesResult, design: &SparesDesign, room: usize) -> Rows {
    let mut visits: Vec<_> = design.states.iter().collect();
    visits.sort_by(|one, other| other.probability.total_cmp(&one.probability));
    let rows = visits.into_iter().take(room).map(|visit| {
        let state = &comparison.states[visit.state];
        let figures = [state.reward, state.soft_error_fit.0].map(significant);
        [units(&visit.units), significant(visit.probability), pace(state)]
            .into_iter()
            .chain(figures)
            .collect()
    });
    let headings = [
        row(["Working", "Probability", measure(comparison), "Reward", "Soft errors"]),
        row(["", "", "cycles", "", "FIT"]),
    ];
    let failed = row(["failed", &significant(design.failure_probability), "-", "0", "-"]);
    headings
        .into_iter()
        .chain(rows)
        .chain(more(design.states.len(), room))
        .chain([failed])
        .collect()
}
