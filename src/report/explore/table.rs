//! An exploration's rows: rounded for people, and in full as CSV.

use super::verdict::amount;
use crate::error::{Error, Result};
use crate::explore::price::CostKind;
use crate::explore::result::{
    Configuration, DesignScore, ExplorationKind, ExplorationResult, FrontPoint, Objective,
    ParetoFront, PlacedObject, Placement,
};
use crate::report::figures::{fit, row};
use crate::units::{Address, ByteSize};

pub(crate) struct Table {
    /// The headings first.
    pub(crate) rows: Vec<Vec<String>>,
    /// How many columns at the left hold names, and not figures.
    pub(crate) names: usize,
}

pub(crate) fn shown(exploration: &ExplorationResult) -> Table {
    let objective = &exploration.objective;
    match &exploration.answer {
        ExplorationKind::Front(found) => scores("Design", outline(found), objective),
        ExplorationKind::Placement(found) => seats(found),
        ExplorationKind::Sweep(found) => {
            let rows = found.sweep.iter().map(|one| (one.name.clone(), one.trial.score.as_ref()));
            scores("Configuration", rows.collect(), objective)
        }
    }
}

/// Some points of the front, and each scheme on everything if that is not among them.
fn outline(found: &ParetoFront) -> Vec<(String, Option<&DesignScore>)> {
    let points = found.outline.iter().map(|sample| {
        let knee = if Some(sample.point) == found.knee { ", the knee" } else { "" };
        (format!("point {}{knee}", sample.point), &sample.design.score)
    });
    let listed = |score: &DesignScore| {
        let mut scores = found.outline.iter().map(|sample| &sample.design.score);
        scores.any(|one| (one.cost, one.fit) == (score.cost, score.fit))
    };
    let uniform = found.uniform.iter().filter(|one| !listed(&one.score));
    let uniform = uniform.map(|one| (format!("all {}", one.name), &one.score));
    let chosen = found.chosen.iter().map(|design| ("chosen".to_owned(), &design.score));
    let mut rows: Vec<_> = points.chain(chosen).chain(uniform).collect();
    rows.sort_by(|a, b| a.1.cost.total_cmp(&b.1.cost));
    rows.into_iter().map(|(name, score)| (name, Some(score))).collect()
}

fn scores(kind: &str, scores: Vec<(String, Option<&DesignScore>)>, objective: &Objective) -> Table {
    let priced = scores.iter().filter_map(|(_, score)| *score).any(|score| {
        objective.cost != CostKind::Bits || score.cost.round() != score.extra_bits as f64
    });
    let cost = format!("Cost {}", objective.cost_unit);
    let mut rows = vec![row([kind, &cost, "Extra bits", "Protected", "FIT", "Bound FIT"])];
    rows.extend(scores.into_iter().map(|(name, score)| match score {
        None => row([&name, "-", "-", "-", "late", "-"]),
        Some(score) => vec![
            name,
            amount(score.cost, objective),
            score.extra_bits.to_string(),
            ByteSize(score.protected_bits / 8).to_string(),
            fit(score.fit, score.fit_interval),
            fit(score.bound, None),
        ],
    }));
    rows.iter_mut().filter(|_| !priced).for_each(|row| drop(row.remove(1)));
    Table { rows, names: 1 }
}

/// Those that change their bank first.
fn seats(found: &Placement) -> Table {
    let mut seats: Vec<&PlacedObject> = found.placement.iter().collect();
    seats.sort_by_key(|seat| seat.bank == seat.present_bank);
    let rows = seats.into_iter().map(|seat| {
        let (base, size) =
            (Address(seat.object.base).to_string(), ByteSize(seat.object.bytes).to_string());
        let fit = fit(seat.fit, seat.fit_interval);
        row([&seat.object.name, &seat.present_bank, &seat.bank, &seat.scheme, &base, &size, &fit])
    });
    let headings = row(["Object", "From", "To", "Scheme", "Address", "Size", "FIT"]);
    Table { rows: [headings].into_iter().chain(rows).collect(), names: 4 }
}

pub(crate) fn csv(exploration: &ExplorationResult) -> Result<String> {
    let figures = "protected_bits,extra_bits,cost,cost_unit,fit,fit_low,fit_high,\
                   failure_fit,sdc_fit,detected_fit,bound_fit";
    let unit = exploration.objective.cost_unit;
    let (headings, rows): (String, Vec<Vec<String>>) = match &exploration.answer {
        ExplorationKind::Front(found) => {
            (format!("{figures},changes"), found.front.iter().map(|one| step(one, unit)).collect())
        }
        ExplorationKind::Placement(found) => (
            "object,present_bank,bank,scheme,base,bytes,fit,fit_low,fit_high".to_owned(),
            found.placement.iter().map(seat).collect(),
        ),
        ExplorationKind::Sweep(found) => (
            format!("name,scheme,word_bits,interleave,scrub_hours,{figures},missed_deadline"),
            found.sweep.iter().map(|one| configuration(one, unit)).collect(),
        ),
    };
    let failed =
        |error: &dyn std::error::Error| Error::new(format!("cannot make the CSV: {error}"));
    let mut writer = csv::Writer::from_writer((headings + "\n").into_bytes());
    rows.iter().try_for_each(|row| writer.write_record(row)).map_err(|error| failed(&error))?;
    let bytes = writer.into_inner().map_err(|error| failed(&error))?;
    String::from_utf8(bytes).map_err(|error| failed(&error))
}

/// A spreadsheet takes a cell for a formula by its first sign, unless a quote stands before that.
fn text(name: &str) -> String {
    let quote = if name.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    format!("{quote}{name}")
}

/// With every digit, and an exponent where that is shorter.
fn number(value: f64) -> String {
    format!("{value:?}")
}

fn score(score: &DesignScore, unit: &str) -> Vec<String> {
    let [low, high] = score.fit_interval.map_or([score.fit; 2], |span| [span.low, span.high]);
    let fits = [score.fit, low, high, score.failure, score.sdc, score.detected, score.bound];
    let bits = [score.protected_bits, score.extra_bits].map(|bits| bits.to_string());
    let cost = [number(score.cost), unit.replace('µ', "u").replace('²', "2")];
    bits.into_iter().chain(cost).chain(fits.map(|fit| number(fit.0))).collect()
}

fn step(step: &FrontPoint, unit: &str) -> Vec<String> {
    let changes = step.changes.0.iter().map(|(name, scheme)| format!("{name}={scheme}"));
    [score(&step.score, unit), vec![text(&changes.collect::<Vec<_>>().join("; "))]].concat()
}

fn seat(seat: &PlacedObject) -> Vec<String> {
    let [low, high] = seat.fit_interval.map_or([seat.fit; 2], |span| [span.low, span.high]);
    let names = [&*seat.object.name, &seat.present_bank, &seat.bank, &seat.scheme].map(text);
    let place = [Address(seat.object.base).to_string(), seat.object.bytes.to_string()];
    names.into_iter().chain(place).chain([seat.fit, low, high].map(|fit| number(fit.0))).collect()
}

fn configuration(
    Configuration { name, setting, trial }: &Configuration,
    unit: &str,
) -> Vec<String> {
    let setting = setting.as_ref().map(|setting| {
        [
            Some(text(&setting.scheme)),
            setting.word_bits.map(|bits| bits.to_string()),
            setting.interleave.map(|words| words.to_string()),
            setting.scrub_hours.map(|hours| number(hours.0)),
        ]
    });
    let mut cells = vec![text(name)];
    cells.extend(setting.unwrap_or_default().map(Option::unwrap_or_default));
    cells.extend(trial.score.as_ref().map_or(vec![String::new(); 11], |one| score(one, unit)));
    cells.push(text(trial.missed_deadline.as_deref().unwrap_or_default()));
    cells
}
