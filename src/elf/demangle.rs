//! The names that C++ and Rust symbols have in the source.

use std::fmt::{self, Write};

use cpp_demangle::DemangleOptions;

use super::shortened;
use crate::file::text::{normal, printable};

/// A mangled name can stand for one that is exponentially longer, so demangling stops here.
const MAX_BYTES: usize = 1024;

/// A symbol's name in the source.
pub(super) struct SourceName {
    /// With a C++ function's parameters, which tell overloads apart: `ctl::Pid::step(int)`.
    pub(super) full: String,
    /// Without them: `ctl::Pid::step`.
    pub(super) short: String,
}

/// Text that takes no more once it is full.
#[derive(Default)]
struct BoundedText(String);

impl Write for BoundedText {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0.push_str(text);
        if self.0.len() < MAX_BYTES { Ok(()) } else { Err(fmt::Error) }
    }
}

/// What `write` gives, unless it fails before the text is full.
fn bounded(write: impl FnOnce(&mut BoundedText) -> fmt::Result) -> Option<String> {
    let mut text = BoundedText::default();
    (write(&mut text).is_ok() || text.0.len() >= MAX_BYTES).then(|| printable(&normal(&text.0)))
}

/// What results call a symbol, whether it is mangled or not.
pub(crate) fn shown_name(symbol: &str) -> String {
    let name = demangle(symbol).map_or_else(|| normal(symbol).into_owned(), |source| source.full);
    // A name that starts with a parenthesis is kept for the things that we name ourselves.
    shortened(&name.replace("(anonymous namespace)", "{anonymous}")).to_owned()
}

/// `None` if the symbol is not mangled.
pub(super) fn demangle(symbol: &str) -> Option<SourceName> {
    rust(symbol).or_else(|| cpp(symbol))
}

/// Rust's older scheme is that of C++ with a hash as the last part. The hash is left out.
fn rust(symbol: &str) -> Option<SourceName> {
    let is_hash =
        |rest: &[u8]| rest.get(16) == Some(&b'E') && rest[..16].iter().all(u8::is_ascii_hexdigit);
    let has_hash = symbol.match_indices("17h").any(|(at, _)| is_hash(&symbol.as_bytes()[at + 3..]));
    if !(symbol.starts_with("_R") || (symbol.starts_with("_ZN") && has_hash)) {
        return None;
    }
    let parsed = rustc_demangle::try_demangle(symbol).ok()?;
    let full = bounded(|text| write!(text, "{parsed:#}"))?;
    Some(SourceName { short: full.clone(), full })
}

fn cpp(symbol: &str) -> Option<SourceName> {
    // Without this prefix, a C variable `i` would be taken for the type `int`.
    let parsed = cpp_demangle::Symbol::new(symbol.starts_with("_Z").then_some(symbol)?).ok()?;
    let options = DemangleOptions::new().no_return_type();
    let [full, short] = [options, options.no_params()]
        .map(|options| bounded(|text| parsed.structured_demangle(text, &options)));
    Some(SourceName { full: full?, short: short? })
}
