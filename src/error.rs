//! The one error type: a cause, where it lies, and how to fix it.

use std::fmt;
use std::ops::Range;
use std::path::Path;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

/// The result of anything that can fail on a user's input.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Bad input or a failed run. Its `Display` gives the file, the line, the cause and the fix.
#[derive(Clone)]
pub struct Error(Box<ErrorDetail>);

#[derive(Clone)]
struct ErrorDetail {
    cause: String,
    fix: Option<String>,
    place: Option<ErrorLocation>,
    /// The options that the fix is about.
    options: Vec<&'static str>,
    kind: ErrorKind,
}

/// The errors that callers tell from bad input.
#[derive(Clone, Copy, PartialEq)]
enum ErrorKind {
    Other,
    Overrun,
    Cancelled,
}

#[derive(Clone)]
struct ErrorLocation {
    file: String,
    line: Option<usize>,
    excerpt: String,
    marked: Range<usize>,
}

/// Longest part of a line that an error quotes, in bytes.
const EXCERPT: usize = 400;

impl Error {
    /// An error with this cause.
    pub fn new(cause: impl Into<String>) -> Self {
        let (cause, options) = (cause.into(), Vec::new());
        Self(Box::new(ErrorDetail {
            cause,
            fix: None,
            place: None,
            options,
            kind: ErrorKind::Other,
        }))
    }

    /// Adds what the user can do about it.
    #[must_use]
    pub fn fix(mut self, fix: impl Into<String>) -> Self {
        self.0.fix = Some(fix.into());
        self
    }

    /// Names an option that the fix is about, as the library spells it: `max_instructions`. The
    /// program shows it after the fix as the flag `--max-instructions`.
    #[must_use]
    pub(crate) fn option(mut self, name: &'static str) -> Self {
        self.0.options.push(name);
        self
    }

    /// The cause alone, without the place and the fix.
    pub fn cause(&self) -> &str {
        &self.0.cause
    }

    /// A missed deadline, which is a finding where designs or faults are tried.
    pub(crate) fn overrun(cause: String) -> Self {
        let mut error = Self::new(cause);
        error.0.kind = ErrorKind::Overrun;
        error
    }

    pub(crate) fn is_overrun(&self) -> bool {
        self.0.kind == ErrorKind::Overrun
    }

    pub(crate) fn cancelled() -> Self {
        let mut error = Self::new("the work was interrupted");
        error.0.kind = ErrorKind::Cancelled;
        error
    }

    /// Whether the work ended because the callback of
    /// [`Study::cancel_when`](crate::Study::cancel_when) asked for that.
    pub fn is_cancelled(&self) -> bool {
        self.0.kind == ErrorKind::Cancelled
    }

    pub(crate) fn io(action: &str, path: &Path, error: &std::io::Error) -> Self {
        Self::new(format!("cannot {action} {}: {error}", path.display()))
    }

    /// Puts `context` before the cause.
    pub(crate) fn during(mut self, context: impl fmt::Display) -> Self {
        self.0.cause = format!("{context}: {}", self.0.cause);
        self
    }

    /// Suggests the candidate nearest to a misspelt `word`, or else lists the candidates.
    pub(crate) fn suggest<'a>(self, word: &str, among: impl IntoIterator<Item = &'a str>) -> Self {
        let among: Vec<&str> = among.into_iter().collect();
        let fix = match nearest(word, among.iter().copied()) {
            Some(best) => format!("did you mean `{best}`?"),
            None if among.is_empty() => "none is declared; declare it first".to_owned(),
            None => format!("choose from {}", list_up_to(24, among)),
        };
        self.fix(fix)
    }

    /// Places the error in a file, unless it has a place already.
    pub(crate) fn in_file(self, file: &str) -> Self {
        self.placed(ErrorLocation {
            file: file.into(),
            line: None,
            excerpt: String::new(),
            marked: 0..0,
        })
    }

    /// Places the error on a line (from 1), of which `marked` is to blame.
    pub(crate) fn on_line(self, file: &str, line: usize, text: &str, marked: Range<usize>) -> Self {
        let excerpt = &text[..text.floor_char_boundary(EXCERPT)];
        let marked =
            excerpt.floor_char_boundary(marked.start)..excerpt.floor_char_boundary(marked.end);
        self.placed(ErrorLocation {
            file: file.into(),
            line: Some(line),
            excerpt: excerpt.into(),
            marked,
        })
    }

    /// Places the error on the line of `text` in which the bytes `span` start.
    pub(crate) fn in_text(self, file: &str, text: &str, span: Range<usize>) -> Self {
        let at = text.floor_char_boundary(span.start);
        let start = text[..at].rfind('\n').map_or(0, |newline| newline + 1);
        let line = text[start..].lines().next().unwrap_or_default();
        let number = text[..start].matches('\n').count() + 1;
        self.on_line(file, number, line, at - start..span.end.max(at) - start)
    }

    fn placed(mut self, place: ErrorLocation) -> Self {
        self.0.place.get_or_insert(place);
        self
    }
}

impl Error {
    /// The whole message, in which `spell` gives the name of each option.
    pub(crate) fn render(&self, spell: fn(&str) -> String) -> String {
        let ErrorDetail { cause, fix, place, options, .. } = &*self.0;
        let mut group = Group::with_title(Level::ERROR.primary_title(cause));
        if let Some(place) = place {
            group = match place.line {
                Some(line) => group.element(
                    Snippet::source(&place.excerpt)
                        .line_start(line)
                        .path(&place.file)
                        .annotation(AnnotationKind::Primary.span(place.marked.clone())),
                ),
                None => group.element(Origin::path(&place.file)),
            };
        }
        if let Some(fix) = fix {
            let options = Vec::from_iter(options.iter().map(|name| spell(name))).join(", ");
            let fix = if options.is_empty() { fix.clone() } else { format!("{fix} ({options})") };
            group = group.element(Level::HELP.message(fix));
        }
        Renderer::plain().render(&[group])
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(|name| format!("option `{name}`")))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

/// The candidate that `word` is most likely a misspelling of.
fn nearest<'a>(word: &str, among: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word: String = word.to_lowercase().chars().take(64).collect();
    among
        .into_iter()
        .map(|candidate| (strsim::jaro_winkler(&word, &candidate.to_lowercase()), candidate))
        .filter(|(likeness, _)| *likeness > 0.78)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

/// Names in backticks for a message; a long list is cut short.
pub(crate) fn list<T: fmt::Display>(names: impl IntoIterator<Item = T>) -> String {
    list_up_to(6, names)
}

fn list_up_to<T: fmt::Display>(shown: usize, names: impl IntoIterator<Item = T>) -> String {
    let names: Vec<String> = names.into_iter().map(|name| format!("`{name}`")).collect();
    match names.len().checked_sub(shown) {
        Some(rest @ 1..) => format!("{} and {rest} more", names[..shown].join(", ")),
        _ => names.join(", "),
    }
}
