//! Numbers, names and parts of sentences as text, in the same way for every command.

use std::fmt;

use crate::trace::AccessCounts;
use crate::units::estimate::Estimate;
use crate::units::{Fit, Hours, significant};
use crate::verdict::OutcomeRate;

pub(super) const NO_SOURCE: &str = "no source given";

/// A part of a sentence that is there only if `condition` holds.
pub(super) fn when(condition: bool, text: impl Into<String>) -> String {
    if condition { text.into() } else { String::new() }
}

/// A part of a sentence that is there only if `value` is.
pub(super) fn some<T>(value: Option<T>, text: impl FnOnce(T) -> String) -> String {
    value.map(text).unwrap_or_default()
}

/// A table's cell, which is a dash if there is no value.
pub(super) fn or_dash<T, S: ToString>(value: Option<T>, text: impl FnOnce(T) -> S) -> String {
    value.map_or("-".to_owned(), |value| text(value).to_string())
}

pub(super) fn join(parts: impl IntoIterator<Item = impl ToString>, separator: &str) -> String {
    Vec::from_iter(parts.into_iter().map(|part| part.to_string())).join(separator)
}

/// Such as `1 point` or `2 points`, and `2 accesses`.
pub(super) fn counted(count: usize, noun: &str) -> String {
    let ending = if noun.ends_with('s') || noun.ends_with("ch") { "es" } else { "s" };
    format!("{count} {noun}{}", when(count != 1, ending))
}

/// Such as `1 read was` or `2 reads were`.
pub(super) fn counted_were(count: u64, noun: &str) -> String {
    format!("{} {}", counted(count as usize, noun), if count == 1 { "was" } else { "were" })
}

/// Such as `2 reads`, `1 write` and `0 fetches`.
pub(super) fn access_counts(AccessCounts { reads, writes, fetches }: AccessCounts) -> [String; 3] {
    [(reads, "read"), (writes, "write"), (fetches, "fetch")]
        .map(|(count, noun)| counted(count as usize, noun))
}

/// What a result is about: one mode, or else the mission.
pub(super) fn scope(only_mode: &Option<String>) -> String {
    only_mode.as_ref().map_or("Mission".to_owned(), |mode| format!("Mode {mode}"))
}

/// A name cut to `width` characters.
pub(super) fn clip(name: &str, width: usize) -> String {
    match name.char_indices().nth(width - 1).filter(|_| name.chars().count() > width) {
        Some((end, _)) => format!("{}…", &name[..end]),
        None => name.to_owned(),
    }
}

/// The FIT that a campaign measured, with its interval.
pub(super) fn measured(OutcomeRate { fit, low, high, .. }: OutcomeRate) -> Estimate {
    Estimate { value: fit.0, low: low.0, high: high.0 }
}

/// A rate without its unit, for a column whose heading has that.
pub(super) fn bare(fit: Fit) -> String {
    significant(fit.0)
}

/// A bound without its unit. It has all its digits if rounding would make it equal its budget.
pub(super) fn beside_budget(bound: Fit, budget: Fit) -> String {
    if bare(bound) == bare(budget) { bound.0.to_string() } else { bare(bound) }
}

pub(super) fn percent(share: f64) -> String {
    format!("{} %", significant(100.0 * share))
}

/// A share in percent to one decimal, without its unit. It is never shown as zero unless it is.
pub(super) fn share(share: f64) -> String {
    match 100.0 * share {
        0.0 => "0".to_owned(),
        ..0.05 => "<0.1".to_owned(),
        percent => format!("{percent:.1}"),
    }
}

pub(super) fn lifespan(hours: Option<Hours>) -> String {
    match hours {
        None => "infinite".to_owned(),
        Some(Hours(hours)) if hours < Hours::PER_YEAR => format!("{} h", significant(hours)),
        Some(Hours(hours)) => format!("{} years", significant(hours / Hours::PER_YEAR)),
    }
}

/// A quantity with the SI prefix that suits it, such as `1.50 ms`.
pub(super) fn measure(value: f64, unit: &str) -> String {
    let (size, prefix) = si_prefix(value);
    let finite = format!("{} {prefix}{unit}", significant(value / size));
    if value.is_finite() { finite } else { "infinite".to_owned() }
}

/// The prefix that suits a value, with its size.
pub(super) fn si_prefix(value: f64) -> (f64, &'static str) {
    let mut prefixes = [(1.0, ""), (1e-3, "m"), (1e-6, "u"), (1e-9, "n")].into_iter();
    prefixes.find(|(size, _)| value >= size * 0.9995 || value == 0.0).unwrap_or((1e-12, "p"))
}

fn signed(value: f64) -> String {
    when(value < 0.0, "-") + &significant(value.abs())
}

impl Estimate {
    /// Such as `11.2 FIT (9.6 to 12.4)`, or `11.2 FIT` if the figure is exact.
    pub(super) fn with_unit(self, unit: &str) -> String {
        let (value, unit) = (signed(self.value), when(!unit.is_empty(), format!(" {unit}")));
        // An end has the decimals of the value, unless it is too small to show in those.
        let decimals = value.split_once('.').map_or(0, |(_, decimals)| decimals.len());
        let is_plain = self.value != 0.0 && !value.contains('e');
        let end = |end: f64| match is_plain && end.abs() > self.value.abs() / 10.0 {
            true => format!("{end:.decimals$}"),
            false => signed(end),
        };
        let interval = format!(" ({} to {})", end(self.low), end(self.high));
        format!("{value}{unit}{}", when(self.low < self.high, interval))
    }
}

/// Such as `11.2 (9.6 to 12.4)`.
impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.with_unit(""))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_interval_shows_both_its_ends() {
        let shown = |value, low, high| Estimate { value, low, high }.with_unit("FIT");
        assert_eq!(shown(11.24, 9.61, 12.38), "11.2 FIT (9.6 to 12.4)");
        assert_eq!(shown(11.24, 11.24, 11.24), "11.2 FIT");
        assert_eq!(shown(11.24, 0.0312, 40.0), "11.2 FIT (0.0312 to 40.0)");
        assert_eq!(shown(0.0, 0.0, 0.00384), "0 FIT (0 to 0.00384)");
        assert_eq!(shown(-0.5, -0.75, 0.25), "-0.500 FIT (-0.750 to 0.250)");
    }
}
