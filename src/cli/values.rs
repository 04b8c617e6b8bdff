//! Parsers for the values of flags.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use crate::study::choices::{Choice, choose};
use crate::units::Quantity;

/// Reads a flag's value as it would be read from a file.
pub(super) fn quantity<Q: Quantity>(text: &str) -> Result<Q, String> {
    Q::parse(text)
}

/// The names in lists that are separated by commas. A comma within brackets is part of a C++ or
/// Rust name, as in `Ring<int, 32>::push`.
pub(super) fn names(lists: &[String]) -> Vec<String> {
    let names = lists.iter().flat_map(|list| {
        let mut depth = 0usize;
        list.split(move |letter| {
            depth = depth.saturating_add_signed(match letter {
                '<' | '(' | '[' | '{' => 1,
                '>' | ')' | ']' | '}' => -1,
                _ => 0,
            });
            letter == ',' && depth == 0
        })
    });
    names.map(str::to_owned).collect()
}

/// A parser for one of several words.
pub(super) fn choice<T: Copy + Send + Sync>(
    among: &'static [Choice<T>],
) -> impl TypedValueParser<Value = T> {
    let words = among.iter().map(|Choice { words, help, .. }| {
        PossibleValue::new(words[0]).aliases(&words[1..]).help(help)
    });
    PossibleValuesParser::new(words).try_map(|word| choose(among, &word))
}
