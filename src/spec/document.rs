//! A TOML file, kept as text so that any key's error can point at its line.

use std::fmt::Display;
use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use indexmap::IndexMap;
use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};

use crate::bridge::ip::ErrorLocator;
use crate::error::{Error, Result};
use crate::exposure::Facts;
use crate::file::{self, text};

/// The format version that this release reads.
const FORMAT: i64 = 1;
const MAX_BYTES: u64 = 16 << 20;

#[derive(Clone, Default)]
pub(crate) struct TomlFile {
    path: PathBuf,
    text: Arc<str>,
    table: Arc<toml::Table>,
}

impl TomlFile {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let bytes = file::read(path, MAX_BYTES)?.ok_or_else(|| {
            Error::new("a platform or workload file may hold 16 MiB at most")
                .in_file(&path.display().to_string())
                .fix("if this is a trace, name it with --trace")
        })?;
        Self::new(path, &text::decode(&bytes))
    }

    pub(crate) fn new(path: &Path, text: &str) -> Result<Self> {
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let mut document = Self { path: path.to_owned(), text: text.into(), table: Arc::default() };
        let table = document.text.parse().map_err(|error| document.syntax_error(&error))?;
        document.table = Arc::new(table);
        Ok(document)
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// With every line ending in `\n`.
    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.table.contains_key(key)
    }

    /// Whether it has modes, each of which reads a trace.
    pub(crate) fn has_only_traces(&self) -> bool {
        let modes = self.table.get("modes").and_then(toml::Value::as_table);
        modes.is_some_and(|all| {
            !all.is_empty() && all.values().all(|one| one.get("trace").is_some())
        })
    }

    pub(super) fn deserialize<T: DeserializeOwned>(&self) -> Result<T> {
        self.check_format()?;
        toml::from_str(&self.text)
            .map_err(|error| self.place(reword(error.message()), error.span().unwrap_or(0..0)))
    }

    fn check_format(&self) -> Result<()> {
        let at = self.root().key("format");
        match self.table.get("format").map(toml::Value::as_integer) {
            Some(Some(FORMAT)) => Ok(()),
            Some(Some(newer)) if newer > FORMAT => Err(at
                .error(format!("this release reads format {FORMAT}, and the file has {newer}"))
                .fix("upgrade derate")),
            _ => Err(at
                .error("the file does not give a known format version")
                .fix(format!("start it with `format = {FORMAT}`"))),
        }
    }

    fn syntax_error(&self, error: &toml::de::Error) -> Error {
        let fix = match error.message() {
            "duplicate key" => "give each key once",
            _ if error.span().is_some_and(|span| self.has_comma_in_number(span.start)) => {
                "a comma could mark decimals or thousands; write a point for decimals, and \
                 nothing between thousands"
            }
            _ => "the file must be TOML; quote a value that has a unit, as in \"10 us\"",
        };
        self.place(Error::new(error.message()).fix(fix), error.span().unwrap_or(0..0))
    }

    /// Whether the line of this byte has a value such as `1,024`.
    fn has_comma_in_number(&self, at: usize) -> bool {
        let start =
            self.text[..self.text.floor_char_boundary(at)].rfind('\n').map_or(0, |it| it + 1);
        let line = self.text[start..].lines().next().unwrap_or_default();
        let mut values = line.split('=').skip(1).filter_map(|value| value.trim().split_once(','));
        values.any(|(before, after)| {
            before.parse::<f64>().is_ok() && after.starts_with(char::is_numeric)
        })
    }

    fn place(&self, error: Error, span: Range<usize>) -> Error {
        error.in_text(&self.path.display().to_string(), &self.text, span)
    }

    pub(crate) fn root(&self) -> TomlKey<'_> {
        TomlKey { document: self, keys: Vec::new() }
    }

    /// Every value whose keys `keep` accepts.
    pub(crate) fn facts(&self, keep: impl Fn(&[&str]) -> bool) -> Facts {
        let mut facts = Facts::new();
        let mut tables = vec![(Vec::new(), &*self.table)];
        while let Some((above, table)) = tables.pop() {
            for (key, value) in table {
                let keys = [&above[..], &[key.as_str()]].concat();
                match value {
                    _ if !keep(&keys) => {}
                    toml::Value::Table(inner) => tables.push((keys, inner)),
                    _ => drop(facts.insert(keys.join("."), value.to_string())),
                }
            }
        }
        facts
    }
}

/// Rewords serde's message; it quotes the word found, then the words allowed.
pub(super) fn reword(message: &str) -> Error {
    let mut quoted = message.split('`').skip(1).step_by(2);
    let word = quoted.next().unwrap_or_default();
    if message.starts_with("unknown field") {
        Error::new(format!("unknown key `{word}`")).suggest(word, quoted)
    } else if let Some((unknown, known)) = message.split_once(", available keys: ") {
        let word = unknown.rsplit([' ', ',']).next().unwrap_or_default();
        Error::new(format!("unknown key `{word}`")).suggest(word, known.split(", "))
    } else if message.starts_with("unknown variant") {
        Error::new(format!("unknown choice `{word}`")).suggest(word, quoted)
    } else if message.starts_with("missing field") {
        Error::new(format!("missing key `{word}`")).fix(format!("add `{word} = …` here"))
    } else if let Some((cause, fix)) = message.split_once("; ") {
        Error::new(cause).fix(fix)
    } else {
        Error::new(message)
    }
}

/// A key of a document, which need not be present.
#[derive(Clone)]
pub(crate) struct TomlKey<'a> {
    document: &'a TomlFile,
    keys: Vec<String>,
}

impl TomlKey<'_> {
    /// A key below this one, or an index into this array.
    pub(crate) fn key(&self, key: impl Display) -> Self {
        let mut below = self.clone();
        below.keys.push(key.to_string());
        below
    }

    pub(super) fn root(&self) -> Self {
        self.document.root()
    }

    /// An error that points at this key's value or, if it is absent, the nearest key above.
    pub(crate) fn error(&self, cause: impl Into<String>) -> Error {
        self.blame(Error::new(cause))
    }

    pub(crate) fn blame(&self, error: Error) -> Error {
        self.document.place(error, self.span().unwrap_or(0..0))
    }

    /// Blames keys below this one, for as long as a model runs.
    pub(super) fn blamer(&self) -> ErrorLocator {
        let (document, keys) = (self.document.clone(), self.keys.clone());
        Box::new(move |below, error| {
            let table = TomlKey { document: &document, keys: keys.clone() };
            below.iter().fold(table, |at, key| at.key(key)).blame(error)
        })
    }

    fn span(&self) -> Option<Range<usize>> {
        let root = DeValue::Table(DeTable::parse(&self.document.text).ok()?.into_inner());
        let (mut value, mut span) = (&root, None);
        for key in &self.keys {
            let below = match value {
                DeValue::Array(items) => key.parse().ok().and_then(|index: usize| items.get(index)),
                _ => value.get(key.as_str()),
            };
            let Some(below) = below else { break };
            (value, span) = (below.get_ref(), Some(below.span()));
        }
        span
    }

    /// The position of `name` among the declared things of one `kind`.
    pub(super) fn find<T>(
        &self,
        kind: &str,
        name: &str,
        among: &IndexMap<String, T>,
    ) -> Result<usize> {
        among.get_index_of(name).ok_or_else(|| {
            self.error(format!("there is no {kind} `{name}`"))
                .suggest(name, among.keys().map(String::as_str))
        })
    }

    /// The positions of a list of names, each given once.
    pub(super) fn find_all<T>(
        &self,
        kind: &str,
        names: &[String],
        among: &IndexMap<String, T>,
    ) -> Result<Vec<usize>> {
        let mut found = indexmap::IndexSet::new();
        for (position, name) in names.iter().enumerate() {
            let at = self.key(position);
            if !found.insert(at.find(kind, name, among)?) {
                return Err(at.error(format!("`{name}` is listed twice")).fix("list it once"));
            }
        }
        Ok(found.into_iter().collect())
    }

    /// The things that a list names; all of them if there is no list.
    pub(super) fn listed<T>(
        &self,
        kind: &str,
        names: &Option<Vec<String>>,
        among: &IndexMap<String, T>,
    ) -> Result<Vec<usize>> {
        match names {
            Some(names) => self.find_all(kind, names, among),
            None => Ok((0..among.len()).collect()),
        }
    }

    pub(super) fn within(&self, value: u64, allowed: RangeInclusive<u64>) -> Result<u64> {
        if allowed.contains(&value) {
            return Ok(value);
        }
        let key = self.name();
        Err(self.error(format!("`{key}` cannot be {value}")).fix(format!(
            "give a value from {} to {}",
            allowed.start(),
            allowed.end()
        )))
    }

    /// Checks every entry of this table, of which there may be `limit`.
    pub(super) fn each<F, T>(
        &self,
        entries: &IndexMap<String, F>,
        limit: usize,
        mut check: impl FnMut(&Self, &F) -> Result<T>,
    ) -> Result<IndexMap<String, T>> {
        self.check_names(entries, limit)?;
        entries.iter().map(|(name, one)| Ok((name.clone(), check(&self.key(name), one)?))).collect()
    }

    /// The last key.
    pub(super) fn name(&self) -> &str {
        self.keys.last().map_or("", String::as_str)
    }

    fn check_names<T>(&self, entries: &IndexMap<String, T>, limit: usize) -> Result<()> {
        if entries.len() > limit {
            let (count, key) = (entries.len(), self.keys.join("."));
            return Err(self
                .error(format!("`{key}` has {count} entries, and the limit is {limit}"))
                .fix("merge some of them"));
        }
        let unfit = |name: &&String| {
            name.is_empty()
                || name.len() > 200
                || name.starts_with('(')
                || name.contains(char::is_control)
        };
        entries.keys().find(unfit).map_or(Ok(()), |name| {
            Err(self
                .key(name)
                .error("this name cannot be used")
                .fix("use 1 to 200 printable characters, the first of them not `(`"))
        })
    }
}
