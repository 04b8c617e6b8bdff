//! The names of an ELF file without its code and data, in the form in which a ledger keeps them.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::PoisonError;

use serde::{Deserialize, Serialize};

use super::lines::LineTable;
use super::{Elf, ElfSection, Member, Segment, Symbol};
use crate::units::{Address, AddressRange};

/// A base and a size.
type StoredSpan = (u64, u64);

#[derive(Serialize, Deserialize)]
struct StoredNames {
    entry: u64,
    segments: Vec<StoredSegment>,
    sections: Vec<StoredSection>,
    symbols: Vec<StoredSymbol>,
    labels: BTreeMap<String, u64>,
    /// The members of variables that the workload has named.
    #[serde(default)]
    members: BTreeMap<String, Option<Member>>,
}

#[derive(Serialize, Deserialize)]
struct StoredSegment {
    span: StoredSpan,
    physical: StoredSpan,
    writable: bool,
}

#[derive(Serialize, Deserialize)]
struct StoredSection {
    name: String,
    span: StoredSpan,
    is_code: bool,
}

#[derive(Serialize, Deserialize)]
struct StoredSymbol {
    name: String,
    mangled: String,
    aliases: Vec<String>,
    span: StoredSpan,
    is_code: bool,
    is_label: bool,
    /// `file:line`.
    source: Option<String>,
}

fn stored(span: AddressRange) -> StoredSpan {
    (span.base().0, span.size())
}

fn restored((base, size): StoredSpan) -> Option<AddressRange> {
    AddressRange::new(Address(base), size)
}

impl Elf {
    /// All that names addresses, as JSON. None of the program's contents is in it.
    pub(crate) fn names(&self) -> Vec<u8> {
        let segments = self.segments.iter().map(|it| StoredSegment {
            span: stored(it.span),
            physical: stored(it.physical),
            writable: it.writable,
        });
        let sections = self.sections.iter().map(|it| StoredSection {
            name: it.name.clone(),
            span: stored(it.span),
            is_code: it.is_code,
        });
        let symbols = self.symbols.iter().cloned().map(|it| StoredSymbol {
            name: it.name,
            mangled: it.mangled,
            aliases: it.aliases,
            span: stored(it.span),
            is_code: it.is_code,
            is_label: it.is_label,
            source: self.source(it.span.base()),
        });
        let names = StoredNames {
            entry: self.entry,
            segments: segments.collect(),
            sections: sections.collect(),
            symbols: symbols.collect(),
            labels: self.labels.clone().into_iter().collect(),
            members: self.members.lock().unwrap_or_else(PoisonError::into_inner).clone(),
        };
        serde_json::to_vec(&names).expect("plain data")
    }

    /// A file that has only the [`names`](Self::names) which are stored at `path`; `None` if they
    /// are damaged.
    pub(crate) fn of_names(json: &[u8], path: &Path) -> Option<Self> {
        let names: StoredNames = serde_json::from_slice(json).ok()?;
        let sources =
            names.symbols.iter().filter_map(|it| Some((it.span.0, it.source.as_deref()?)));
        let lines = LineTable::of_definitions(sources);
        let segments = names.segments.into_iter().map(|it| {
            let (span, physical) = (restored(it.span)?, restored(it.physical)?);
            Some(Segment { span, physical, writable: it.writable, contents: 0..0 })
        });
        let sections = names.sections.into_iter().map(|StoredSection { name, span, is_code }| {
            let span = restored(span)?;
            Some(ElfSection { name, span, is_code, is_thread_local: false, contents: None })
        });
        let symbols = names.symbols.into_iter().map(|it| {
            let StoredSymbol { name, mangled, aliases, is_code, is_label, .. } = it;
            Some(Symbol { name, mangled, aliases, span: restored(it.span)?, is_code, is_label })
        });
        Some(Self {
            path: path.to_owned(),
            entry: names.entry,
            segments: segments.collect::<Option<_>>()?,
            sections: sections.collect::<Option<_>>()?,
            symbols: symbols.collect::<Option<_>>()?,
            labels: names.labels.into_iter().collect(),
            lines: lines.into(),
            members: names.members.into(),
            ..Self::default()
        })
    }

    /// Whether both files have the same symbols at the same addresses.
    pub(crate) fn has_layout_of(&self, other: &Self) -> bool {
        fn layout(elf: &Elf) -> impl Iterator<Item = (&str, AddressRange)> {
            elf.symbols.iter().map(|symbol| (&symbol.mangled[..], symbol.span))
        }
        layout(self).eq(layout(other))
    }
}
