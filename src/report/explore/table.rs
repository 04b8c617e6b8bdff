//! Every point, place or configuration of an exploration as CSV, with all its digits.

use crate::derating::result::with_interval;
use crate::error::{Error, Result};
use crate::explore::result::{
    Configuration, DesignScore, ExplorationKind, ExplorationResult, GridSetting,
};
use crate::report::document::{Table, TableBuilder};
use crate::report::figures::{join, some, when};
use crate::units::Address;
use crate::units::estimate::Estimate;

pub(crate) fn csv(result: &ExplorationResult) -> Result<Vec<u8>> {
    let unit = &result.objective.cost_unit.replace('µ', "u").replace('²', "2");
    let table = match &result.answer {
        ExplorationKind::Front(found) => {
            let table = with_score(Table::of(&found.front), unit, |point| Some(&point.score));
            let table = table.name("changes", |point| {
                text(&join(point.changes.0.iter().map(|(name, to)| format!("{name}={to}")), "; "))
            });
            let table = table.name("interleave", |point| {
                text(&join(
                    point.score.interleave.iter().map(|(name, it)| format!("{name}={it}")),
                    "; ",
                ))
            });
            Table::from(table.only_if(found.front.iter().any(|it| !it.score.interleave.is_empty())))
        }
        ExplorationKind::Placement(found) => {
            let table = Table::of(&found.placement)
                .name("object", |place| text(&place.object.name))
                .name("present_bank", |place| text(&place.present_bank))
                .name("bank", |place| text(&place.bank))
                .name("scheme", |place| text(&place.scheme))
                .figure("base", |place| Address(place.object.base))
                .figure("bytes", |place| place.object.bytes);
            with_fit(table, |place| Some(with_interval(place.fit, place.fit_interval))).into()
        }
        ExplorationKind::Sweep(found) => {
            let setting = |cell: fn(&GridSetting) -> Option<String>| {
                move |row: &Configuration| row.setting.as_ref().and_then(cell).unwrap_or_default()
            };
            let table = Table::of(&found.sweep)
                .name("name", |row| text(&row.name))
                .name("scheme", setting(|it| Some(text(&it.scheme))))
                .figure("word_bits", setting(|it| Some(it.word_bits?.to_string())))
                .figure("interleave", setting(|it| Some(it.interleave?.to_string())))
                .figure("scrub_hours", setting(|it| Some(number(it.scrub_hours?.0))));
            let missed = |row: &Configuration| some(row.trial.missed_deadline.as_deref(), text);
            let table = with_score(table, unit, |row| row.trial.score.as_ref());
            table.name("missed_deadline", missed).into()
        }
    };
    table.to_csv().map_err(|error| Error::new(format!("cannot make the CSV: {error}")))
}

/// A spreadsheet takes a cell for a formula by its first sign, unless a quote stands before that.
fn text(name: &str) -> String {
    when(name.trim_start().starts_with(['=', '+', '-', '@']), "'") + name
}

/// With every digit, and an exponent where that is shorter.
fn number(value: f64) -> String {
    format!("{value:?}")
}

fn with_fit<T: Copy>(
    table: TableBuilder<T>,
    fit: impl Fn(T) -> Option<Estimate>,
) -> TableBuilder<T> {
    table
        .figure("fit", |row| some(fit(row), |fit| number(fit.value)))
        .figure("fit_low", |row| some(fit(row), |fit| number(fit.low)))
        .figure("fit_high", |row| some(fit(row), |fit| number(fit.high)))
}

/// A row that has no score has these cells empty.
fn with_score<'a, T: Copy>(
    table: TableBuilder<T>,
    unit: &str,
    score: impl Fn(T) -> Option<&'a DesignScore>,
) -> TableBuilder<T> {
    let table = table
        .figure("protected_bits", |row| some(score(row), |it| it.protected_bits.to_string()))
        .figure("extra_bits", |row| some(score(row), |it| it.extra_bits.to_string()))
        .figure("cost", |row| some(score(row), |it| number(it.cost)))
        .name("cost_unit", |row| when(score(row).is_some(), unit));
    with_fit(table, |row| score(row).map(|it| with_interval(it.fit, it.fit_interval)))
        .figure("failure_fit", |row| some(score(row), |it| number(it.failure.0)))
        .figure("sdc_fit", |row| some(score(row), |it| number(it.sdc.0)))
        .figure("detected_fit", |row| some(score(row), |it| number(it.detected.0)))
        .figure("bound_fit", |row| some(score(row), |it| number(it.bound.0)))
}
