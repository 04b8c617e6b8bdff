//! The functions and variables of an ELF file, with one name at most for each byte.
//!
//! The symbol table is read in these steps:
//!
//! 1. Of symbols that overlap within a section, one stays. A variable keeps its aliases' names.
//! 2. Symbols in overlays share their addresses, so nothing tells which of them is meant. They
//!    become one symbol, whose name lists them all.
//! 3. Code that no sized symbol covers is named after the label before it.
//! 4. C++ and Rust names are demangled. Where that makes two names equal, addresses tell them
//!    apart.

use indexmap::IndexSet;
use object::read::elf::{FileHeader, SectionHeader, SectionTable, Sym};
use object::{Endianness, elf};
use rustc_hash::{FxHashMap, FxHashSet};

use super::demangle::{demangle, shown_name};
use super::{Elf, ElfSection, MAX_NAME, range, shortened};
use crate::error::Result;
use crate::file::text;
use crate::units::{Address, AddressRange};

/// A function or a variable.
#[derive(Clone)]
pub(crate) struct Symbol {
    /// What results call it. No two functions have the same. Static variables of several files may.
    pub(crate) name: String,
    /// The name in the symbol table.
    pub(crate) mangled: String,
    /// Other names that users may give it. Other symbols may have them too.
    pub(crate) aliases: Vec<String>,
    pub(crate) span: AddressRange,
    pub(crate) is_code: bool,
    /// Whether it is only a label in a section of code, so that it may stand before constants.
    pub(crate) is_label: bool,
}

/// A place in code that has a name and no size.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct CodeLabel {
    address: Address,
    is_local: bool,
    name: String,
}

impl Symbol {
    fn new(mangled: String, span: AddressRange, is_code: bool) -> Self {
        Self { name: String::new(), mangled, aliases: Vec::new(), span, is_code, is_label: false }
    }

    /// Fills in the name, and adds the forms in the source to the aliases.
    fn demangle(&mut self) {
        self.name = shown_name(&self.mangled);
        let others = Vec::from_iter(self.aliases.iter().map(|alias| shown_name(alias)));
        self.aliases.extend(others);
        if let Some(source) = demangle(&self.mangled) {
            self.aliases.extend([self.name.clone(), source.full, source.short]);
        }
        self.mangled = shortened(&self.mangled).to_owned();
    }
}

impl Elf {
    pub(super) fn read_symbols<H: FileHeader<Endian = Endianness>>(
        &mut self,
        sections: &SectionTable<'_, H>,
        bytes: &[u8],
    ) -> Result<()> {
        let (endian, mut labels) = (self.endian, Vec::new());
        let table = sections.symbols(endian, bytes, elf::SHT_SYMTAB)?;
        for (index, symbol) in table.enumerate().filter(|(_, one)| !one.is_undefined(endian)) {
            let name = text::printable(&text::lenient(table.symbol_name(endian, symbol)?));
            let (kind, is_code) = (symbol.st_type(), symbol.st_type() == elf::STT_FUNC);
            // The lowest bit of a Thumb function's address is a flag.
            let thumb = u64::from(is_code && self.machine == elf::EM_ARM.0);
            let span = range(symbol.st_value(endian).into() & !thumb, symbol.st_size(endian))?;
            // In a section for debuggers, a symbol's value is an offset and no address.
            let section = table.symbol_section(endian, symbol, index).ok().flatten();
            let is_offset = section.and_then(|it| sections.section(it).ok()).is_some_and(|it| {
                !it.sh_flags(endian).contains(elf::SHF_ALLOC) && it.sh_addr(endian).into() == 0
            });
            if is_offset || name.is_empty() || name.starts_with('$') || name.starts_with(".L") {
                continue;
            }
            self.labels.entry(name.clone()).or_insert(span.base().0);
            if (is_code || kind == elf::STT_OBJECT) && span.size() > 0 {
                self.symbols.push(Symbol::new(name, span, is_code));
            } else if (is_code || kind == elf::STT_NOTYPE) && !symbol.is_absolute(endian) {
                labels.push(CodeLabel { address: span.base(), is_local: symbol.is_local(), name });
            }
        }
        self.overlays = shared_addresses(&self.sections);
        self.join_overlaid();
        self.keep_disjoint();
        self.add_assembly(labels);
        self.symbols.iter_mut().for_each(Symbol::demangle);
        tell_apart(&mut self.symbols);
        Ok(())
    }

    /// Replaces each group of symbols that overlap in an overlay by one, such as
    /// `overlay: decode or encode`.
    fn join_overlaid(&mut self) {
        let is_overlaid = |one: &mut Symbol| {
            let next = self.overlays.partition_point(|span| span.end() <= one.span.base());
            self.overlays.get(next).is_some_and(|span| span.overlaps(one.span))
        };
        let mut overlaid = Vec::from_iter(self.symbols.extract_if(.., is_overlaid));
        overlaid.sort_by_cached_key(|one| (one.span.base(), one.mangled.clone()));
        let mut overlaid = overlaid.into_iter().peekable();
        while let Some(mut joined) = overlaid.next() {
            let mut members = vec![joined.clone()];
            while let Some(next) = overlaid.next_if(|next| next.span.overlaps(joined.span)) {
                let end = joined.span.end().max(next.span.end());
                joined.span = AddressRange::between(joined.span.base(), end);
                joined.is_code |= next.is_code;
                members.push(next);
            }
            members.iter_mut().for_each(Symbol::demangle);
            let mut names = IndexSet::<_>::from_iter(members.iter().map(|one| &one.name[..]));
            names.extend((members.len() == 1).then_some("unnamed bytes"));
            let mangled = format!("overlay: {}", Vec::from_iter(names).join(" or "));
            self.symbols.push(Symbol { mangled, ..joined });
        }
    }

    /// Drops aliases and overlapping symbols. Of those that start together, the largest stays, and
    /// then the one with the shortest name.
    fn keep_disjoint(&mut self) {
        let rank =
            |one: &Symbol| (one.span.base(), !one.span.size(), one.mangled.len().min(MAX_NAME));
        self.symbols.sort_by_key(rank);
        self.symbols.dedup_by(|next, kept| {
            // What a user says of one function need not hold for another with the same code.
            if next.span == kept.span && !kept.is_code {
                kept.aliases.push(next.mangled.clone());
            }
            kept.span.overlaps(next.span)
        });
    }

    /// Names code that lies in no sized symbol after the label before it, as start-up code needs.
    fn add_assembly(&mut self, mut labels: Vec<CodeLabel>) {
        labels.sort();
        labels.dedup_by_key(|label| label.address);
        let mut found = Vec::new();
        for (index, CodeLabel { address: base, name, .. }) in labels.iter().enumerate() {
            let holds = |one: &&ElfSection| one.is_code && one.span.offset_of(*base, 1).is_some();
            let Some(section) = self.sections.iter().find(holds) else { continue };
            let next = self.symbols.get(self.symbols.partition_point(|s| s.span.end() <= *base));
            let ends = [labels.get(index + 1).map(|it| it.address), next.map(|s| s.span.base())];
            let end = ends.into_iter().flatten().fold(section.span.end(), Address::min);
            let span = AddressRange::between(*base, end);
            let is_overlaid = self.overlays.iter().any(|shared| shared.overlaps(span));
            let name =
                if is_overlaid { format!("overlay: {name} or other code") } else { name.clone() };
            found.extend(
                (end > *base).then(|| Symbol { is_label: true, ..Symbol::new(name, span, true) }),
            );
        }
        self.symbols.append(&mut found);
        self.keep_disjoint();
    }
}

/// The addresses that lie in several sections, ascending.
fn shared_addresses(sections: &[ElfSection]) -> Vec<AddressRange> {
    let sections = sections.iter().filter(|section| !section.is_thread_local);
    let mut spans = Vec::from_iter(sections.map(|section| section.span));
    spans.sort_by_key(|span| span.base());
    let (mut shared, mut reached) = (Vec::<AddressRange>::new(), Address(0));
    for span in spans {
        let base = shared.last().map_or(span.base(), |last| last.end().max(span.base()));
        let end = span.end().min(reached);
        shared.extend((base < end).then(|| AddressRange::between(base, end)));
        reached = reached.max(span.end());
    }
    shared
}

/// Adds its address to a name that would otherwise stand for several symbols.
///
/// Of static functions with one name in the symbol table, the first keeps it. Symbols that only
/// demangling has made equal all get their addresses, so that none is taken for another.
fn tell_apart(symbols: &mut [Symbol]) {
    let mut spellings = FxHashMap::<String, FxHashSet<String>>::default();
    for symbol in symbols.iter() {
        spellings.entry(symbol.name.clone()).or_default().insert(symbol.mangled.clone());
    }
    let mut functions = FxHashSet::default();
    for symbol in symbols {
        let is_shared = symbol.name != symbol.mangled && spellings[&symbol.name].len() > 1;
        if is_shared || (symbol.is_code && !functions.insert(symbol.name.clone())) {
            symbol.name = format!("{}@{}", symbol.name, symbol.span.base());
        }
    }
}
