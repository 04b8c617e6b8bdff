//! An estimate for a terminal, and its probabilities for a workload.

use toml_edit::Key;

use super::figures::{clip, fold, row, table};
use crate::estimate::result::{EstimateResult, EstimatedEffect, EstimatedRates, EstimatedRow};
use crate::units::significant;

/// Rows that a screen has room for, in each table.
const WORST: usize = 4;
/// Rounding to this many parts keeps the file short.
const PARTS: f64 = 1e6;

fn cells(name: &str, source: Option<&str>, rates: &EstimatedRates) -> Vec<String> {
    let bound = rates.lifetime_bound.map_or("-".to_owned(), |fit| significant(fit.0));
    let figures = [rates.fit, rates.failure, rates.sdc].map(|fit| significant(fit.0));
    let names = [clip(name, 22), clip(source.unwrap_or_default(), 20)];
    names.into_iter().chain(figures).chain([bound]).collect()
}

fn answer(estimation: &EstimateResult) -> String {
    let EstimateResult { faults, whole, register_file, memory, chances, .. } = estimation;
    let [failure, sdc] = [whole.failure, whole.sdc].map(|fit| significant(fit.0));
    let detected =
        (whole.detected.0 > 0.0).then(|| format!(" + detected {}", significant(whole.detected.0)));
    let bound = whole.lifetime_bound.map(|fit| format!("; lifetime bound {fit}"));
    let (detected, bound) = (detected.unwrap_or_default(), bound.unwrap_or_default());
    let lines = [
        format!("Estimate: {} (crash {failure} + sdc {sdc}{detected}){bound}", whole.fit),
        format!("Registers {}, memory {}, for {faults} faults", register_file.fit, memory.fit),
        format!(
            "Probability of correct output from one run: 1 - {}",
            significant(chances.probability_wrong)
        ),
    ];
    lines.map(|line| fold("", &line)).concat()
}

fn rates(estimation: &EstimateResult, most: usize) -> String {
    let mut rows = Vec::new();
    let mut section = |title: [&str; 2], body: Vec<Vec<String>>| {
        if !body.is_empty() {
            rows.extend((!rows.is_empty()).then(Vec::new));
            rows.push(row([title[0], title[1], "FIT", "Crash", "SDC", "Bound"]));
            rows.extend(body);
        }
    };
    let inputs = estimation.inputs.iter().filter(|_| estimation.inputs.len() > 1);
    let inputs = inputs.map(|one| cells(&one.name, Some(&significant(one.weight)), &one.rates));
    section(["Input", "Weight"], inputs.collect());
    let worst = |all: &[EstimatedRow]| {
        all.iter()
            .take(most)
            .map(|one| cells(&one.name, one.source.as_deref(), &one.rates))
            .collect()
    };
    section(["Struck register", ""], worst(&estimation.registers));
    section(["Struck memory", "Source"], worst(&estimation.variables));
    section(["Read first by", "Source"], worst(&estimation.functions));
    section(["Read first in", "Line"], worst(&estimation.lines));
    table(rows, |column| column < 2)
}

fn origins(estimation: &EstimateResult, most: usize) -> String {
    let title = match estimation.seen {
        "crash" => "Origin of a crash",
        "sdc" => "Origin of wrong output",
        _ => "Origin of a failure",
    };
    let rows = estimation.origins.iter().take(most).map(|one| {
        let source = one.source.as_deref().unwrap_or_default();
        let chance = significant(100.0 * one.probability.get());
        vec![clip(&one.object, 22), clip(&one.function, 20), clip(source, 20), chance]
    });
    let headings = row([title, "Read by", "Line", "Chance %"]);
    table([headings].into_iter().chain(rows), |column| column < 3)
}

pub(crate) fn render(estimation: &EstimateResult, details: bool) -> String {
    let most = if details { usize::MAX } else { WORST };
    let assumptions: String =
        estimation.assumptions.iter().map(|one| fold("- ", &one.message())).collect();
    let sections = [answer(estimation), rates(estimation, most), origins(estimation, most)];
    format!("{}\nAssumptions:\n{assumptions}", sections.join("\n"))
}

pub(crate) fn probabilities(estimation: &EstimateResult) -> String {
    let version = env!("CARGO_PKG_VERSION");
    let entries =
        estimation.effects.iter().map(|EstimatedEffect { task, object, fail, corrupt }| {
            // The two must never sum to more than 1.
            let fail = (fail * PARTS).ceil().min(PARTS);
            let corrupt = corrupt.as_ref().map(|(output, chance)| {
                format!(
                    "corrupt.{} = {}\n",
                    Key::new(output),
                    (chance * PARTS).ceil().min(PARTS - fail) / PARTS
                )
            });
            format!(
                "\n[tasks.{}.reads.{}]\nsource = \"derate {version} estimate\"\nfail = {}\n{}",
                Key::new(task),
                Key::new(object),
                fail / PARTS,
                corrupt.unwrap_or_default()
            )
        });
    let introduction = "# Estimated from one run, with no injection.\n\
        # Name this file in a workload's `include`.\nformat = 1\n";
    introduction.to_owned() + &entries.collect::<String>()
}
