//! The crate's one error type: a cause, the place where it lies, and a fix.
//!
//! The code that finds a problem gives the cause and the fix. Its callers know the file and the
//! line, and add the place on the way up. The first place that is added stays, because the
//! innermost caller knows it most exactly.

use std::fmt;
use std::ops::Range;
use std::path::Path;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

/// The result of anything that can fail on a user's input.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Bad input or a failed run. Its `Display` gives the file, the line, the cause and the fix.
#[derive(Clone)]
pub struct Error(Box<ErrorDetail>);

#[derive(Clone, Default)]
struct ErrorDetail {
    cause: String,
    fix: Option<String>,
    place: Option<ErrorLocation>,
    /// The options that the fix is about.
    options: Vec<&'static str>,
    kind: ErrorKind,
}

/// The errors that callers treat differently from bad input.
#[derive(Clone, Copy, Default, PartialEq)]
enum ErrorKind {
    #[default]
    Other,
    /// With the late task's position in the workload.
    Overrun(usize),
    Cancelled,
}

#[derive(Clone, Default)]
struct ErrorLocation {
    file: String,
    line: Option<usize>,
    /// The start of the line, and the bytes of it to underline.
    excerpt: String,
    marked: Range<usize>,
}

/// The longest part of a line that an error quotes, in bytes.
const EXCERPT: usize = 400;

/// Fails with a cause and its fix.
pub(crate) fn refuse<T>(cause: impl Into<String>, fix: impl Into<String>) -> Result<T> {
    Err(Error::new(cause).fix(fix))
}

impl Error {
    /// An error with this cause.
    #[cold]
    pub fn new(cause: impl Into<String>) -> Self {
        Self::of_kind(ErrorKind::Other, cause.into())
    }

    fn of_kind(kind: ErrorKind, cause: String) -> Self {
        Self(Box::new(ErrorDetail { cause, kind, ..ErrorDetail::default() }))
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

    /// What the user can do about it, if the error says.
    pub fn remedy(&self) -> Option<&str> {
        self.0.fix.as_deref()
    }

    /// The file in which the cause lies, if it lies in one.
    pub fn file(&self) -> Option<&str> {
        self.0.place.as_ref().map(|place| &place.file[..])
    }

    /// The line in that file, counted from 1, if it is known.
    pub fn line(&self) -> Option<usize> {
        self.0.place.as_ref()?.line
    }

    /// A missed deadline. Code that tries designs or faults treats it as an outcome.
    pub(crate) fn overrun(task: usize, cause: String) -> Self {
        Self::of_kind(ErrorKind::Overrun(task), cause)
    }

    pub(crate) fn is_overrun(&self) -> bool {
        self.late_task().is_some()
    }

    /// The task that has missed its deadline, if that is the error.
    pub(crate) fn late_task(&self) -> Option<usize> {
        if let ErrorKind::Overrun(task) = self.0.kind { Some(task) } else { None }
    }

    pub(crate) fn cancelled() -> Self {
        Self::of_kind(ErrorKind::Cancelled, "the work was interrupted".to_owned())
    }

    /// Whether the work ended because the callback of
    /// [`Study::cancel_when`](crate::Study::cancel_when) asked for that.
    pub fn is_cancelled(&self) -> bool {
        self.0.kind == ErrorKind::Cancelled
    }

    /// A failure of `action`, such as "read", on a file.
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
        self.fix(suggestion(word, &mut among.into_iter()))
    }

    /// Places the error in a file, unless it has a place already.
    pub(crate) fn in_file(self, file: &str) -> Self {
        self.placed(ErrorLocation { file: file.into(), ..ErrorLocation::default() })
    }

    /// Places the error on a line, counted from 1, and underlines the bytes `marked` of its `text`.
    pub(crate) fn on_line(self, file: &str, line: usize, text: &str, marked: Range<usize>) -> Self {
        let excerpt = text[..text.floor_char_boundary(EXCERPT)].to_owned();
        let [start, end] = [marked.start, marked.end].map(|at| excerpt.floor_char_boundary(at));
        let (file, line) = (file.to_owned(), Some(line));
        self.placed(ErrorLocation { file, line, excerpt, marked: start..end })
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

    /// The whole message, in which `spell` gives the name of each option.
    pub(crate) fn render(&self, spell: fn(&str) -> String) -> String {
        let ErrorDetail { cause, fix, place, options, .. } = &*self.0;
        let mut group = Group::with_title(Level::ERROR.primary_title(cause));
        if let Some(ErrorLocation { file, line: Some(line), excerpt, marked }) = place {
            let snippet = Snippet::source(excerpt).line_start(*line).path(file);
            group = group.element(snippet.annotation(AnnotationKind::Primary.span(marked.clone())));
        } else if let Some(place) = place {
            group = group.element(Origin::path(&place.file));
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

/// The name that `word` may have been meant for, or else all of them.
pub(crate) fn suggestion(word: &str, among: &mut dyn Iterator<Item = &str>) -> String {
    let among = Vec::from_iter(among);
    let word: String = word.to_lowercase().chars().take(64).collect();
    let rated = among.iter().map(|name| (strsim::jaro_winkler(&word, &name.to_lowercase()), name));
    match rated.filter(|(likeness, _)| *likeness > 0.78).max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((_, nearest)) => format!("did you mean `{nearest}`?"),
        None if among.is_empty() => "none is declared; declare it first".to_owned(),
        None => format!("choose from {}", list_up_to(24, &mut among.into_iter().map(String::from))),
    }
}

/// Names in backticks for a message. A long list is cut short.
pub(crate) fn list<T: fmt::Display>(names: impl IntoIterator<Item = T>) -> String {
    list_up_to(6, &mut names.into_iter().map(|name| name.to_string()))
}

fn list_up_to(shown: usize, names: &mut dyn Iterator<Item = String>) -> String {
    let names: Vec<String> = names.map(|name| format!("`{name}`")).collect();
    match names.len().checked_sub(shown) {
        Some(rest @ 1..) => format!("{} and {rest} more", names[..shown].join(", ")),
        _ => names.join(", "),
    }
}
