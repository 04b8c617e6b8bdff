//! Figures and tables as text.

use comfy_table::{CellAlignment, Table, presets};

use crate::derating::result::{ConfidenceInterval, OutcomeRates};
use crate::units::{Fit, Hours, significant};

/// The columns of a terminal.
pub(super) const WIDTH: usize = 80;

pub(super) const NO_SOURCE: &str = "no source given";

/// A part of a sentence that is there only if `condition` holds.
pub(super) fn when(condition: bool, text: impl Into<String>) -> String {
    if condition { text.into() } else { String::new() }
}

/// A part of a sentence that is there only if `value` is.
pub(super) fn some<T>(value: Option<T>, text: impl FnOnce(T) -> String) -> String {
    value.map(text).unwrap_or_default()
}

pub(super) fn join(parts: impl IntoIterator<Item = impl ToString>, separator: &str) -> String {
    Vec::from_iter(parts.into_iter().map(|part| part.to_string())).join(separator)
}

/// A bound, with all its digits if rounding would make it look equal to its budget.
pub(super) fn beside_budget(bound: Fit, budget: Fit) -> String {
    let rounded = significant(bound.0);
    if rounded == significant(budget.0) { bound.0.to_string() } else { rounded }
}

pub(super) fn percent(share: f64) -> String {
    format!("{} %", significant(100.0 * share))
}

/// A share of byte-time, which is never shown as zero unless it is.
pub(super) fn share(share: f64) -> String {
    match 100.0 * share {
        0.0 => "0".to_owned(),
        ..0.05 => "<0.1".to_owned(),
        percent => format!("{percent:.1}"),
    }
}

/// A figure, with the reach of its interval if it is an estimate.
pub(super) fn estimate(value: f64, span: Option<ConfidenceInterval<f64>>) -> String {
    let reach = span.map_or(0.0, |span| (span.high - value).max(value - span.low));
    if reach <= 0.0 {
        return significant(value);
    }
    // The reach is rounded up to one digit, which is all that it has.
    let power = reach.log10().floor();
    let reach = (reach / 10f64.powf(power)).ceil() * 10f64.powf(power);
    match power as i32 {
        power @ -4..=5 => format!("{}±{reach:.1$}", significant(value), (-power).max(0) as usize),
        _ => format!("{}±{reach:.0e}", significant(value)),
    }
}

pub(super) fn fit(value: Fit, span: Option<ConfidenceInterval<Fit>>) -> String {
    estimate(value.0, span.map(|span| ConfidenceInterval { low: span.low.0, high: span.high.0 }))
}

/// In percent.
pub(super) fn ratio(value: f64, span: Option<ConfidenceInterval<f64>>) -> String {
    estimate(
        100.0 * value,
        span.map(|span| ConfidenceInterval { low: 100.0 * span.low, high: 100.0 * span.high }),
    )
}

/// Failure, sdc, and both.
pub(super) fn fits(outcome: &OutcomeRates) -> [String; 3] {
    let spans = outcome.interval.as_ref();
    [
        fit(outcome.fit.failure, spans.map(|spans| spans.failure)),
        fit(outcome.fit.sdc, spans.map(|spans| spans.sdc)),
        fit(outcome.fit.total(), spans.map(|spans| spans.total)),
    ]
}

pub(super) fn lifespan(hours: Option<Hours>) -> String {
    match hours {
        None => "unbounded".to_owned(),
        Some(Hours(hours)) if hours < Hours::PER_YEAR => format!("{} h", significant(hours)),
        Some(Hours(hours)) => format!("{} years", significant(hours / Hours::PER_YEAR)),
    }
}

/// A name cut to `width` characters.
pub(super) fn clip(name: &str, width: usize) -> String {
    match name.char_indices().nth(width - 1).filter(|_| name.chars().count() > width) {
        Some((end, _)) => format!("{}…", &name[..end]),
        None => name.to_owned(),
    }
}

/// Folds a sentence to the terminal, indenting all but its first line.
pub(super) fn fold(first_indent: &str, text: &str) -> String {
    let options =
        textwrap::Options::new(WIDTH).initial_indent(first_indent).subsequent_indent("  ");
    textwrap::fill(
        text,
        options.word_splitter(textwrap::WordSplitter::NoHyphenation).break_words(false),
    ) + "\n"
}

/// Rows under their headings. The columns that `is_name` picks go left, the rest right.
pub(super) fn table(
    rows: impl IntoIterator<Item = Vec<String>>,
    is_name: impl Fn(usize) -> bool,
) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).add_rows(rows).discover_columns();
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((if index == 0 { 0 } else { 2 }, 0));
        column.set_cell_alignment(if is_name(index) {
            CellAlignment::Left
        } else {
            CellAlignment::Right
        });
    }
    table.trim_fmt() + "\n"
}

pub(super) fn row<const N: usize>(cells: [&str; N]) -> Vec<String> {
    cells.map(str::to_owned).into()
}
