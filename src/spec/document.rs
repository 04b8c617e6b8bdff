//! A platform or workload file, and a cursor for its keys.
//!
//! The text is kept beside the parsed values. Checks pass a [`TomlKey`] down as they descend, and
//! only when one fails is the text parsed again to find that key's line.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};
use toml_edit::DocumentMut;

use super::Named;
use super::deserializer::{ValueError, ValueReader};
use super::spelling::{SymbolSpellings, WrittenStrings, normalise};
use super::text::Text;
use crate::error::{Error, Result};
use crate::file::{self, text};
use crate::units::Duration;

/// The format version that this release reads.
const FORMAT: i64 = 1;
/// The key of the tables that acknowledge warnings, in both kinds of file.
pub(super) const ACKNOWLEDGE: &str = "acknowledge";
const MAX_BYTES: u64 = 16 << 20;

/// The values that shaped a run, by their dotted keys in the input files. A ledger stores them, to
/// tell when it is out of date.
pub(crate) type Facts = BTreeMap<String, String>;

/// A parsed file. Clones share its contents.
#[derive(Clone, Default)]
pub(crate) struct TomlFile {
    path: Arc<PathBuf>,
    text: Arc<str>,
    /// A table. It is absent only where no file was given.
    root: Option<Arc<toml::Value>>,
    written: Arc<WrittenStrings>,
    /// How else the file may spell the objects and tasks of an ELF file.
    pub(super) spellings: Arc<SymbolSpellings>,
}

impl TomlFile {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let bytes = file::read(path, MAX_BYTES)?.ok_or_else(|| {
            let error = file::too_large(path, "a platform or workload file", MAX_BYTES);
            error.fix("if this file is a trace, give it as one").option("trace")
        })?;
        Self::new(path, &text::decode(&bytes))
    }

    pub(crate) fn new(path: &Path, text: &str) -> Result<Self> {
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let mut document =
            Self { path: path.to_owned().into(), text: text.into(), ..Self::default() };
        let mut table = document.text.parse();
        if table.is_err() && !document.text.is_ascii() {
            // TOML allows a no-break space only in strings and comments.
            document.text = text::plain_spaces(&document.text).into();
            table = document.text.parse();
        }
        let mut root = toml::Value::Table(table.map_err(|error| document.syntax_error(&error))?);
        let mut written = WrittenStrings::default();
        if let Err(keys) = normalise(&mut root, 0, &mut written) {
            let cause = format!("`{}` is given twice, with other accents or spaces", keys[0]);
            return document.below(&keys).refuse(cause, "give each key once");
        }
        Ok(Self { root: Some(root.into()), written: written.into(), ..document })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// A path that this file gives, which is relative to its own folder.
    pub(super) fn resolve(&self, path: &Path) -> PathBuf {
        let folder = self.path.parent().unwrap_or(Path::new(""));
        let written = path.to_str().and_then(|path| self.written.get(path));
        let written = written.map(|path| folder.join(path)).filter(|path| path.exists());
        written.unwrap_or_else(|| folder.join(path))
    }

    /// The text, with every line ending in `\n`.
    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// The text as it was before any `[[acknowledge]]` table was added.
    pub(crate) fn text_without_acknowledgements(&self) -> String {
        let parsed = self.has(ACKNOWLEDGE).then(|| self.text.parse::<DocumentMut>());
        let Some(Ok(mut document)) = parsed else { return self.text.to_string() };
        document.remove(ACKNOWLEDGE);
        document.to_string()
    }

    fn get(&self, key: &str) -> Option<&toml::Value> {
        self.root.as_ref()?.get(key)
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    /// Whether it has modes, each of which reads a trace.
    pub(crate) fn has_only_traces(&self) -> bool {
        let modes = self.get("modes").and_then(toml::Value::as_table).filter(|all| !all.is_empty());
        modes.is_some_and(|all| all.values().all(|mode| mode.get("trace").is_some()))
    }

    pub(super) fn deserialize<T: DeserializeOwned>(&self) -> Result<T> {
        self.deserialize_up_to(FORMAT)
    }

    /// The same for a kind of file that has later formats, up to `newest`.
    pub(super) fn deserialize_up_to<T: DeserializeOwned>(&self, newest: i64) -> Result<T> {
        let at = self.root().key("format");
        let root = match (self.get("format").and_then(toml::Value::as_integer), &self.root) {
            (Some(known @ FORMAT..), Some(root)) if known <= newest => root,
            (Some(newer @ FORMAT..), _) => {
                let cause = format!("this release reads format {newest}, and the file has {newer}");
                return at.refuse(cause, "upgrade derate");
            }
            _ => {
                let fix = format!("start it with `format = {FORMAT}`");
                return at.refuse("the file does not give a known format version", fix);
            }
        };
        T::deserialize(ValueReader(root)).map_err(|ValueError { error, keys, in_key }| {
            self.place(error, self.below(&keys).span(in_key))
        })
    }

    /// The same for a file that is built into the program, and so has no version.
    pub(super) fn deserialize_built_in<T: DeserializeOwned>(&self) -> Option<T> {
        T::deserialize(ValueReader(self.root.as_ref()?)).ok()
    }

    /// Every key of every table.
    pub(super) fn keys(&self) -> Vec<String> {
        let (mut keys, mut waiting) = (Vec::new(), Vec::from_iter(self.root.as_deref()));
        while let Some(value) = waiting.pop() {
            keys.extend(value.as_table().into_iter().flat_map(|table| table.keys().cloned()));
            waiting.extend(value.as_table().into_iter().flat_map(|table| table.values()));
        }
        keys
    }

    /// The key that these lead to, the innermost first.
    fn below(&self, keys: &[String]) -> TomlKey {
        keys.iter().rfold(self.root(), |at, key| at.key(key))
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
        self.place(Error::new(error.message()).fix(fix), error.span())
    }

    /// Whether the line of this byte has a value such as `1,024`.
    fn has_comma_in_number(&self, at: usize) -> bool {
        let before = &self.text[..self.text.floor_char_boundary(at)];
        let line = self.text[before.rfind('\n').map_or(0, |newline| newline + 1)..].lines().take(1);
        let values = line.flat_map(|line| line.split('=').skip(1));
        values.filter_map(|value| value.trim().split_once(',')).any(|(before, after)| {
            before.parse::<f64>().is_ok() && after.starts_with(char::is_numeric)
        })
    }

    fn place(&self, error: Error, span: Option<Range<usize>>) -> Error {
        error.in_text(&self.path.display().to_string(), &self.text, span.unwrap_or(0..0))
    }

    pub(crate) fn root(&self) -> TomlKey {
        TomlKey { document: self.clone(), keys: Vec::new() }
    }

    /// Every value whose keys `keep` accepts. It is not asked about keys below one that it refuses.
    pub(super) fn facts(&self, keep: impl Fn(&[&str]) -> bool) -> Facts {
        let mut facts = Facts::new();
        let mut waiting = Vec::from_iter(self.root.as_deref().map(|root| (Vec::new(), root)));
        while let Some((keys, value)) = waiting.pop() {
            let Some(table) = value.as_table() else {
                facts.insert(keys.join("."), value.to_string());
                continue;
            };
            let below = table.iter().map(|(key, value)| ([&keys[..], &[&key[..]]].concat(), value));
            waiting.extend(below.filter(|(keys, _)| keep(keys)));
        }
        facts
    }
}

/// A key of a file, which need not be present.
#[derive(Clone)]
pub(crate) struct TomlKey {
    pub(super) document: TomlFile,
    keys: Vec<String>,
}

impl TomlKey {
    /// A key below this one, or an index into this array.
    pub(crate) fn key(&self, key: impl Display) -> Self {
        let mut below = self.clone();
        below.keys.push(key.to_string());
        below
    }

    /// The last key.
    pub(super) fn name(&self) -> &str {
        self.keys.last().map_or("", String::as_str)
    }

    /// An error that points at this key's value or, if that is absent, at the nearest key above.
    pub(crate) fn error(&self, cause: impl Into<String>) -> Error {
        self.blame(Error::new(cause))
    }

    /// Fails with such an error and its fix.
    pub(crate) fn refuse<T>(&self, cause: impl Into<String>, fix: impl Into<String>) -> Result<T> {
        Err(self.error(cause).fix(fix))
    }

    /// Points an error at this key, unless it has a place already.
    pub(crate) fn blame(&self, error: Error) -> Error {
        self.document.place(error, self.span(false))
    }

    /// Where the value stands in the text, or else the key itself.
    fn span(&self, of_key: bool) -> Option<Range<usize>> {
        let root = DeValue::Table(DeTable::parse(&self.document.text).ok()?.into_inner());
        let (mut value, mut span) = (&root, None);
        for key in self.keys.iter().map(String::as_str) {
            let item = value.as_array().and_then(|items| items.get(key.parse::<usize>().ok()?));
            let mut entries = value.as_table().into_iter().flatten();
            let entry = entries.find(|(written, _)| text::normal(written.get_ref()) == key);
            let Some(below) = item.or(entry.map(|(_, below)| below)) else { break };
            span = Some(entry.filter(|_| of_key).map_or(below.span(), |(key, _)| key.span()));
            value = below.get_ref();
        }
        span
    }

    /// The index of `name` among the declared things of one `kind`, such as "memory".
    pub(super) fn find<T>(&self, kind: &str, name: &str, among: &Named<T>) -> Result<usize> {
        let unknown = || self.error(format!("there is no {kind} `{name}`"));
        let names = among.keys().map(String::as_str);
        let SymbolSpellings { objects, tasks, .. } = &*self.document.spellings;
        let found = objects.find(name, among).or_else(|| tasks.find(name, among));
        found.ok_or_else(|| unknown().suggest(name, names))
    }

    /// The indices of a list of names, each of which may be given once.
    pub(super) fn find_all<T>(
        &self,
        kind: &str,
        names: &[String],
        among: &Named<T>,
    ) -> Result<Vec<usize>> {
        let mut found = indexmap::IndexSet::new();
        for (position, name) in names.iter().enumerate() {
            let at = self.key(position);
            if !found.insert(at.find(kind, name, among)?) {
                return at.refuse(format!("`{name}` is listed twice"), "list it once");
            }
        }
        Ok(found.into_iter().collect())
    }

    /// The things that a list names, or all of them if there is no list.
    pub(super) fn listed<T>(
        &self,
        kind: &str,
        names: &Option<Vec<String>>,
        among: &Named<T>,
    ) -> Result<Vec<usize>> {
        let all = || Ok((0..among.len()).collect());
        names.as_ref().map_or_else(all, |names| self.find_all(kind, names, among))
    }

    /// This key's `value`, if it lies in the allowed range.
    pub(super) fn within(&self, value: u64, allowed: RangeInclusive<u64>) -> Result<u64> {
        if allowed.contains(&value) {
            return Ok(value);
        }
        let fix = format!("give a value from {} to {}", allowed.start(), allowed.end());
        self.refuse(format!("`{}` cannot be {value}", self.name()), fix)
    }

    /// This key's time, such as a period, which cannot be zero.
    pub(super) fn nonzero(&self, time: Option<Text<Duration>>) -> Result<Option<Duration>> {
        if let Some(Text(Duration::ZERO)) = time {
            return self.refuse(format!("`{}` cannot be zero", self.name()), "give a longer time");
        }
        Ok(time.map(|time| time.0))
    }

    /// Checks every entry of this table, of which there may be `limit`.
    pub(super) fn each<F, T>(
        &self,
        entries: &Named<F>,
        limit: usize,
        mut check: impl FnMut(&Self, &F) -> Result<T>,
    ) -> Result<Named<T>> {
        self.check_names(&Vec::from_iter(entries.keys()), limit)?;
        let checked =
            |(name, entry): (&String, _)| Ok((name.clone(), check(&self.key(name), entry)?));
        entries.iter().map(checked).collect()
    }

    /// Refuses a list or a table that has more than `limit` entries.
    pub(super) fn check_count(&self, count: usize, limit: usize) -> Result<()> {
        if count <= limit {
            return Ok(());
        }
        let cause =
            format!("`{}` has {count} entries, and the limit is {limit}", self.keys.join("."));
        self.refuse(cause, "merge some of them")
    }

    fn check_names(&self, names: &[&String], limit: usize) -> Result<()> {
        self.check_count(names.len(), limit)?;
        let unfit = names.iter().find(|it| {
            !(1..=200).contains(&it.len()) || it.starts_with('(') || it.contains(char::is_control)
        });
        let fix = "use 1 to 200 printable characters, the first of them not `(`";
        unfit.map_or(Ok(()), |name| self.key(name).refuse("this name cannot be used", fix))
    }
}
