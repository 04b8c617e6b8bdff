//! Pieces of a TOML file that we write for people to edit. Each quotes or cleans a user's text, so
//! that the text cannot change the file's structure.

use toml_edit::TableLike;

use super::text::{normal, printable};

pub(crate) fn key(name: &str) -> String {
    toml_edit::Key::new(name).to_string()
}

/// A table's own spelling of a key, whose accents and spaces may differ from those of `name`.
pub(crate) fn written_key(table: &dyn TableLike, name: &str) -> Option<String> {
    let respelt = || table.iter().map(|(key, _)| key).find(|key| normal(key) == normal(name));
    table.contains_key(name).then_some(name).or_else(respelt).map(str::to_owned)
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
