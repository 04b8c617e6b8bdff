//! Numbers as people and spreadsheets write them, with a decimal point or comma and with marks
//! between thousands.
//!
//! `1,5` and `1,024,000` can each be read in only one way, but `1,024` has two readings. It is
//! refused, unless an earlier number in the same file has shown that the comma marks decimals.

use super::Decimal;

/// Learns a file's decimal mark from the first number that leaves no doubt.
pub(crate) struct Numerals {
    /// The decimal mark, once it is known.
    pub(crate) mark: Option<u8>,
}

impl Numerals {
    /// Where either mark could be the decimal one.
    pub(crate) const UNDECIDED: Self = Self { mark: None };
    /// Where a point marks decimals. A comma still may, if it cannot mark thousands.
    pub(crate) const WITH_POINT: Self = Self { mark: Some(b'.') };

    /// The number that `text` starts with, if any, and the unit after it. An error is the figure
    /// whose marks could be read in two ways.
    pub(crate) fn read<'a>(
        &mut self,
        text: &'a str,
    ) -> Result<Option<(Decimal, &'a str)>, &'a str> {
        let length = text.find(|c: char| !c.is_ascii_digit() && !".,+".contains(c));
        let (figure, rest) = text.split_at(length.unwrap_or(text.len()));
        let Some(at) = figure.rfind(['.', ',']) else {
            return Ok(Decimal::prefix(text).map(|(number, unit)| (number, unit.trim())));
        };
        let plain = self.plain(figure, at, rest).ok_or(figure)? + rest;
        let number = Decimal::prefix(&plain).filter(|(_, unit)| unit.len() <= rest.len());
        Ok(number.map(|(number, unit)| (number, rest[rest.len() - unit.len()..].trim())))
    }

    /// Rewrites a figure whose last mark is at `at` with a decimal point and no thousands marks.
    fn plain(&mut self, figure: &str, at: usize, rest: &str) -> Option<String> {
        let last = figure.as_bytes()[at];
        let other = if last == b'.' { b',' } else { b'.' };
        let (before, after) = (&figure[..at], &figure[at + 1..]);
        let could_group = is_grouped(figure, last) && !rest.starts_with(['e', 'E']);
        let mark = match before.find(['.', ',']).map(|first| before.as_bytes()[first]) {
            Some(first) if first == last && could_group => Some(other),
            Some(first) => (first == other && is_grouped(before, other)).then_some(last),
            None if !could_group => Some(last),
            // A 1,024 among points may come from either kind of region.
            None => self.mark.filter(|&mark| mark == last),
        }?;
        self.mark.get_or_insert(mark);
        let whole = before.replace(['.', ','], "");
        Some(if mark == last { format!("{whole}.{after}") } else { whole + after })
    }
}

/// Whether `figure` reads as digits in groups of three.
fn is_grouped(figure: &str, mark: u8) -> bool {
    let mut groups = figure.trim_start_matches('+').split(char::from(mark));
    let leads = |first: &str| (1..=3).contains(&first.len()) && !first.starts_with('0');
    groups.next().is_some_and(leads)
        && groups.all(|group| group.len() == 3 && group.bytes().all(|b| b.is_ascii_digit()))
}
