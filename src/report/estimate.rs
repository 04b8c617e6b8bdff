//! An estimate for firmware: its summary for a terminal, and its probabilities for a workload.

use toml_edit::Key;

use super::document::{Document, Table, TableBuilder, View};
use super::figures::{bare, counted, or_dash, some, when};
use super::probabilities::PARTS;
use crate::estimate::result::{EstimateResult, EstimatedEffect, EstimatedRates};
use crate::units::estimate::Estimate;
use crate::units::significant;

/// The rows of each table in a summary.
const WORST: usize = 4;
/// The source of each probability. Without its last words, the bound takes it to be outdated.
const SOURCE: &str = concat!("derate ", env!("CARGO_PKG_VERSION"), " estimate, for all outputs");

/// For a terminal.
pub(crate) fn render(result: &EstimateResult, details: bool) -> String {
    let EstimateResult { faults, whole, register_file, memory, inputs, network, runs, .. } = result;
    let has_detected = whole.detected.0 > 0.0 || network.whole.detected.0 > 0.0;
    let bound = some(whole.lifetime_bound, |fit| format!("; lifetime bound {fit}"));
    let answer = format!("Estimate: {}{bound}", sum(whole, has_detected));
    let view = View::terminal(details);
    let mut document =
        Document::new(view, answer).with_findings(&result.warnings, &result.assumptions);
    document.paragraph(match whole.interval {
        Some(_) => format!(
            "Corrected by {}. The network alone, as in the tables: {}",
            counted(*runs as usize, "injection"),
            sum(&network.whole, has_detected)
        ),
        None => "This is the network alone. With no injections, it has no interval".to_owned(),
    });
    let [registers, memory] = [register_file, memory].map(|part| total(part).with_unit("FIT"));
    document.paragraph(format!("Registers {registers}, memory {memory}, for {faults} faults"));
    let wrong = significant(result.chances.probability_wrong);
    document.paragraph(format!("Probability of correct output from one run: 1 - {wrong}"));

    let table = Table::of(inputs.iter().filter(|_| inputs.len() > 1)).name("Input", |it| &it.name);
    let table = table.figure("Weight", |it| significant(it.weight));
    let table =
        table.figure("Corrected FIT", |it| total(&it.rates)).only_if(whole.interval.is_some());
    document.table(with_rates(table, has_detected, |it| it.network));
    for (kind, place, rows) in [
        ("Struck register", "", &result.registers),
        ("Struck memory", "Source", &result.variables),
        ("Read first by", "Source", &result.functions),
        ("Read first in", "Line", &result.lines),
    ] {
        let table = Table::of(rows.iter().take(view.rows(WORST))).name(kind, |row| &row.name);
        let table = table.name(place, |row| row.source.as_deref().unwrap_or_default());
        document.table(with_rates(table.only_if(!place.is_empty()), has_detected, |row| row.rates));
    }
    let title = match result.seen {
        "crash" => "Origin of a crash",
        "sdc" => "Origin of wrong output",
        _ => "Origin of a failure",
    };
    let origins = Table::of(result.origins.iter().take(view.rows(WORST)))
        .name(title, |origin| &origin.object)
        .name("Read by", |origin| &origin.function)
        .name("Line", |origin| origin.source.as_deref().unwrap_or_default())
        .figure("Chance %", |origin| significant(100.0 * origin.probability.get()));
    document.table(origins);
    document.to_text()
}

/// The whole rate, with its interval if it has one.
fn total(rates: &EstimatedRates) -> Estimate {
    let mut total = Estimate::exact(rates.fit.0);
    rates.interval.inspect(|all| total.widen(all.total.low.0, all.total.high.0));
    total
}

/// Such as `11.2 FIT (9.6 to 12.4) = crash 1.20 + sdc 10.0`.
fn sum(rates: &EstimatedRates, has_detected: bool) -> String {
    let [failure, sdc, detected] = [rates.failure, rates.sdc, rates.detected].map(bare);
    let detected = when(has_detected, format!(" + detected {detected}"));
    format!("{} = crash {failure} + sdc {sdc}{detected}", total(rates).with_unit("FIT"))
}

fn with_rates<T: Copy>(
    table: TableBuilder<T>,
    has_detected: bool,
    of: impl Fn(T) -> EstimatedRates,
) -> TableBuilder<T> {
    table
        .figure("FIT", |row| bare(of(row).fit))
        .figure("Crash", |row| bare(of(row).failure))
        .figure("SDC", |row| bare(of(row).sdc))
        .figure("Detected", |row| bare(of(row).detected))
        .only_if(has_detected)
        .optional_figure("Lifetime bound", |row| or_dash(of(row).lifetime_bound, bare))
}

/// A file that a workload can include. Probabilities are rounded up, but never to a sum above 1.
pub(crate) fn probabilities(result: &EstimateResult) -> String {
    let mut file = "# Estimated from one run, with no injection.\n".to_owned();
    file += "# Name this file in a workload's `include`.\nformat = 1\n";
    for EstimatedEffect { task, object, fail, corrupt } in &result.effects {
        let fail = (fail * PARTS).ceil().min(PARTS);
        file += &format!("\n[tasks.{}.reads.{}]\n", Key::new(task), Key::new(object));
        file += &format!("source = \"{SOURCE}\"\n");
        file += &format!("fail = {}\n", fail / PARTS);
        if let Some((output, chance)) = corrupt {
            let chance = (chance * PARTS).ceil().min(PARTS - fail) / PARTS;
            file += &format!("corrupt.{} = {chance}\n", Key::new(output));
        }
    }
    file
}
