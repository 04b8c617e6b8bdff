//! Pieces of a TOML file that we write for people to edit. Each quotes or cleans a user's text, so
//! that the text cannot change the file's structure.

use super::text::printable;

pub(crate) fn key(name: &str) -> String {
    toml_edit::Key::new(name).to_string()
}

pub(crate) fn string(text: &str) -> String {
    toml::Value::from(text).to_string()
}

/// TOML's integers are signed, so the upper half of the addresses needs quotes.
pub(crate) fn address(address: u64) -> String {
    if i64::try_from(address).is_ok() {
        format!("{address:#x}")
    } else {
        format!("\"{address:#x}\"")
    }
}

/// Whole lines of comment, of which all but the first start with `indent`.
pub(crate) fn comment(text: &str, indent: &str) -> String {
    let options = textwrap::Options::new(98).subsequent_indent(indent).break_words(false);
    textwrap::wrap(&printable(text), options).iter().map(|line| format!("# {line}\n")).collect()
}
