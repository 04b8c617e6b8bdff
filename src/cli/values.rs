//! Parsers for the values of flags.

use crate::units::Quantity;

/// Reads a flag's value as it would be read from a file.
pub(super) fn quantity<Q: Quantity>(text: &str) -> Result<Q, String> {
    Q::parse(text)
}

/// A parser for one of several words. Each entry is `"word" | "alias" => value, "help";`.
macro_rules! choice {
    ($($word:literal $(| $alias:literal)* => $value:expr, $help:literal;)*) => {{
        use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
        PossibleValuesParser::new([$(PossibleValue::new($word)$(.alias($alias))*.help($help)),*])
            .map(|word| match word.as_str() {
                $($word $(| $alias)* => $value,)*
                _ => unreachable!("clap has checked the word"),
            })
    }};
}
pub(super) use choice;
