//! Source lines for addresses, from DWARF 2 to 5. They only label results, so whatever cannot be
//! read is skipped.
//!
//! The linker leaves the lines and variables that it has discarded at address 0, where a program
//! may have real ones too. What is said of address 0 therefore counts only if it fits the symbol
//! there.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use gimli::{
    AttributeValue, DebuggingInformationEntry, DwAt, Dwarf, DwarfFileType, Operation, SectionId,
    Unit, UnitRef,
};
use indexmap::IndexSet;
use rustc_hash::{FxHashMap, FxHashSet};

use super::debug_sections::{self, DebugSections, DwarfBytes};
use super::{Elf, Symbol};
use crate::units::Address;

/// A definition refers to its declaration, and that may refer to another. This many are followed.
const MAX_REFERENCES: usize = 8;

pub(super) type DwarfUnit<'u, 'a> = UnitRef<'u, DwarfBytes<'a>>;
pub(super) type DwarfEntry<'a> = DebuggingInformationEntry<DwarfBytes<'a>>;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct SourceLine {
    /// An index of [`LineTable::files`].
    file: usize,
    line: u64,
}

/// The code of one line, from `start` up to `end`. It may be empty.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct LineRow {
    start: u64,
    end: u64,
    place: SourceLine,
}

#[derive(Default)]
pub(super) struct LineTable {
    files: IndexSet<String>,
    /// Ascending.
    code: Vec<LineRow>,
    /// By the address at which a variable or a function starts.
    definitions: FxHashMap<u64, SourceLine>,
    /// The addresses of the variables that a C library or the compiler's own defines.
    pub(super) of_libraries: FxHashSet<u64>,
}

impl LineTable {
    pub(super) fn of(elf: &Elf) -> Self {
        let own = DebugSections::of(&elf.bytes);
        let linked = own.linked_file(&elf.path);
        let sections = linked.as_deref().map_or(own, DebugSections::of);
        let dwarf = sections.dwarf(|id| Some(id.name()));
        let units = units(&dwarf);
        let mut reader = LineReader {
            elf,
            at_zero: elf.symbol_at(Address(0)),
            table: Self::default(),
            sequences_at_zero: Vec::new(),
            function_at_zero: None,
        };
        for unit in units.iter().map(|unit| unit.unit_ref(&dwarf)) {
            reader.read_code(unit);
            reader.read_definitions(unit, &units, None);
            reader.read_split_unit(unit);
        }
        reader.finish()
    }

    /// A table that knows only the `file:line` of these addresses.
    pub(super) fn of_definitions<'a>(sources: impl Iterator<Item = (u64, &'a str)>) -> Self {
        let mut files = IndexSet::new();
        let definitions = sources.filter_map(|(address, source)| {
            let (file, line) = source.rsplit_once(':')?;
            let (line, file) = (line.parse().ok()?, files.insert_full(file.to_owned()).0);
            Some((address, SourceLine { file, line }))
        });
        let definitions = definitions.collect();
        Self { files, definitions, ..Self::default() }
    }

    pub(super) fn at(&self, address: u64) -> Option<String> {
        let before = self.code[..self.code.partition_point(|row| row.start <= address)].last();
        let code = before.filter(|row| address < row.end).map(|row| row.place);
        let SourceLine { file, line } = self.definitions.get(&address).copied().or(code)?;
        Some(format!("{}:{line}", self.files[file]))
    }
}

pub(super) fn units<'a>(dwarf: &Dwarf<DwarfBytes<'a>>) -> Vec<Unit<DwarfBytes<'a>>> {
    let mut headers = dwarf.units();
    let headers = std::iter::from_fn(|| headers.next().ok()?);
    headers.filter_map(|header| dwarf.unit(header).ok()).collect()
}

/// An attribute of an entry, or else of the declaration that the entry completes. It comes with the
/// unit that has it, which after link-time optimisation is another of the `units`.
pub(super) fn attribute<'u, 'a>(
    mut unit: DwarfUnit<'u, 'a>,
    units: &'u [Unit<DwarfBytes<'a>>],
    entry: &DwarfEntry<'a>,
    name: DwAt,
) -> Option<(DwarfUnit<'u, 'a>, AttributeValue<DwarfBytes<'a>>)> {
    let mut entry = entry.clone();
    for _ in 0..MAX_REFERENCES {
        if let Some(value) = entry.attr_value(name) {
            return Some((unit, value));
        }
        let references = [gimli::DW_AT_specification, gimli::DW_AT_abstract_origin];
        let reference = references.into_iter().find_map(|it| entry.attr_value(it))?;
        (unit, entry) = referred(unit, units, reference)?;
    }
    None
}

/// The entry that an attribute in `unit` refers to, with its own unit.
pub(super) fn referred<'u, 'a>(
    mut unit: DwarfUnit<'u, 'a>,
    units: &'u [Unit<DwarfBytes<'a>>],
    reference: AttributeValue<DwarfBytes<'a>>,
) -> Option<(DwarfUnit<'u, 'a>, DwarfEntry<'a>)> {
    let offset = match reference {
        AttributeValue::UnitRef(offset) => offset,
        AttributeValue::DebugInfoRef(offset) => {
            let before = units.partition_point(|other| other.header.offset().0 <= offset.0);
            unit = units[..before].last()?.unit_ref(unit.dwarf);
            offset.to_unit_offset(&unit.header)?
        }
        _ => return None,
    };
    Some((unit, unit.entry(offset).ok()?))
}

/// The fixed address of a variable, or the start of a function.
pub(super) fn address_of<'a>(unit: DwarfUnit<'_, 'a>, entry: &DwarfEntry<'a>) -> Option<u64> {
    if entry.tag() == gimli::DW_TAG_subprogram {
        return unit.attr_address(entry.attr_value(gimli::DW_AT_low_pc)?).ok()?;
    }
    let mut operations =
        entry.attr_value(gimli::DW_AT_location)?.exprloc_value()?.operations(unit.encoding());
    // With any further operation, the address is only a part of the variable, or is its value.
    match (operations.next().ok()??, operations.next().ok()?) {
        (Operation::Address { address }, None) => Some(address),
        (Operation::AddressIndex { index }, None) => unit.address(index).ok(),
        _ => None,
    }
}

/// Whether a unit's file lies in the source tree of newlib, picolibc or libgcc.
fn is_library(unit: DwarfUnit<'_, '_>) -> bool {
    let path = unit.name.map(|name| name.to_string_lossy()).unwrap_or_default();
    ["newlib/lib", "libgloss/", "/semihost/", "libgcc/"].iter().any(|folder| path.contains(folder))
}

struct LineReader<'a> {
    elf: &'a Elf,
    at_zero: Option<&'a Symbol>,
    table: LineTable,
    /// The sequences of rows that may be those of the code at address 0.
    sequences_at_zero: Vec<Vec<LineRow>>,
    /// Where the function at address 0 is declared.
    function_at_zero: Option<SourceLine>,
}

impl LineReader<'_> {
    /// The index of a source file. Its folders are dropped, since they would tie a result to the
    /// machine that built the program.
    fn file(&mut self, unit: DwarfUnit<'_, '_>, index: u64) -> Option<usize> {
        let file = unit.line_program.as_ref()?.header().file(index)?;
        let path = unit.attr_string(file.path_name()).ok()?;
        let name = path.slice().rsplit(|byte| b"/\\".contains(byte)).next()?;
        Some(self.table.files.insert_full(super::name(name)).0)
    }

    fn read_code(&mut self, unit: DwarfUnit<'_, '_>) -> Option<()> {
        let (mut rows, mut files) = (unit.line_program.clone()?.rows(), FxHashMap::default());
        let (mut sequence, mut open, mut first) = (Vec::new(), None, None);
        while let Some((_, row)) = rows.next_row().ok()? {
            let (address, index) = (row.address(), row.file_index());
            sequence.extend(open.map(|(start, place)| LineRow { start, end: address, place }));
            let file = *files.entry(index).or_insert_with(|| self.file(unit, index));
            let place =
                file.zip(row.line()).map(|(file, line)| SourceLine { file, line: line.get() });
            open = place.filter(|_| !row.end_sequence()).map(|place| (address, place));
            first.get_or_insert(address);
            if !row.end_sequence() {
                continue;
            }
            match (first.take(), std::mem::take(&mut sequence)) {
                (Some(0), rows) if self.may_end_code_at_zero(address) => {
                    self.sequences_at_zero.push(rows)
                }
                (Some(0), _) => {}
                (_, rows) => self.add(&rows),
            }
        }
        Some(())
    }

    /// Whether the program has code at address 0, and some function or section ends here.
    fn may_end_code_at_zero(&self, end: u64) -> bool {
        let mut sections =
            self.elf.sections.iter().filter(|one| one.is_code && one.span.base().0 == 0);
        let last = end.checked_sub(1).and_then(|last| self.elf.symbol_at(Address(last)));
        let ends_function = last.is_some_and(|symbol| symbol.span.end().0 == end);
        sections.any(|one| one.span.end().0 == end || (one.span.end().0 > end && ends_function))
    }

    /// Adds a sequence. A function is defined at the first line that its first address has.
    fn add(&mut self, rows: &[LineRow]) {
        let end = rows.last().map_or(0, |last| last.end);
        for row in rows.iter().filter(|row| row.start < end) {
            let function = self.elf.symbol_at(Address(row.start)).filter(|symbol| symbol.is_code);
            if function.is_some_and(|function| function.span.base().0 == row.start) {
                self.table.definitions.entry(row.start).or_insert(row.place);
            }
        }
        self.table.code.extend(rows.iter().filter(|row| row.start < row.end));
    }

    /// Notes where each variable is defined, and the function at address 0. A unit of split DWARF
    /// has its file names in its `skeleton`.
    fn read_definitions<'u, 'a>(
        &mut self,
        unit: DwarfUnit<'u, 'a>,
        units: &'u [Unit<DwarfBytes<'a>>],
        skeleton: Option<DwarfUnit<'_, '_>>,
    ) -> Option<()> {
        let mut entries = unit.unit.entries();
        while let Some(entry) = entries.next_dfs().ok()? {
            let is_function = entry.tag() == gimli::DW_TAG_subprogram;
            let Some(address) = address_of(unit, entry).filter(|&it| it == 0 || !is_function)
            else {
                continue;
            };
            let get = |name| attribute(unit, units, entry, name);
            let names =
                [gimli::DW_AT_linkage_name, gimli::DW_AT_MIPS_linkage_name, gimli::DW_AT_name];
            let name = || {
                names.into_iter().find_map(get).and_then(|(unit, name)| unit.attr_string(name).ok())
            };
            if address == 0 && !name().is_some_and(|name| self.is_at_zero(name.slice())) {
                continue;
            }
            let file = match (get(gimli::DW_AT_decl_file), skeleton) {
                (Some((_, AttributeValue::FileIndex(index))), Some(unit)) => self.file(unit, index),
                (Some((unit, AttributeValue::FileIndex(index))), None) => self.file(unit, index),
                _ => None,
            };
            let line = get(gimli::DW_AT_decl_line).and_then(|(_, line)| line.udata_value());
            self.table.of_libraries.extend(is_library(unit).then_some(address));
            match file.zip(line).map(|(file, line)| SourceLine { file, line }) {
                Some(place) if is_function => self.function_at_zero = Some(place),
                Some(place) => _ = self.table.definitions.entry(address).or_insert(place),
                None => {}
            }
        }
        Some(())
    }

    /// Whether the symbol at address 0 has this name, perhaps after its C++ scopes, or before a
    /// suffix such as `.constprop.0`.
    fn is_at_zero(&self, name: &[u8]) -> bool {
        let name = super::name(name);
        let spellings =
            self.at_zero.into_iter().flat_map(|it| it.aliases.iter().chain([&it.mangled]));
        let mut stems = spellings.filter_map(|it| it.split(" [clone").next()?.split('.').next());
        stems.any(|stem| {
            stem.strip_suffix(&name).is_some_and(|it| it.is_empty() || it.ends_with("::"))
        })
    }

    /// Reads the variables that `-gsplit-dwarf` has left in a `.dwo` file. That is looked for where
    /// the compiler wrote it, and beside the program.
    fn read_split_unit(&mut self, skeleton: DwarfUnit<'_, '_>) -> Option<()> {
        let path = |bytes| Path::new(OsStr::from_bytes(bytes));
        let name = path(skeleton.attr_string(skeleton.dwo_name().ok()??).ok()?.slice());
        let written = path(skeleton.comp_dir.map_or(&[][..], |folder| folder.slice())).join(name);
        let beside = self.elf.path.with_file_name(name.file_name()?);
        let bytes = debug_sections::read(&written).or_else(|| debug_sections::read(&beside))?;
        let sections = DebugSections::of(&bytes);
        let mut dwarf = sections.dwarf(SectionId::dwo_name);
        (dwarf.file_type, dwarf.debug_addr) = (DwarfFileType::Dwo, skeleton.dwarf.debug_addr);
        let mut unit = units(&dwarf).into_iter().find(|unit| unit.dwo_id == skeleton.dwo_id)?;
        // Before DWARF 4 this offset is a plain number, which gimli does not take for one.
        let root = skeleton.entry(skeleton.header.root_offset()).ok()?;
        let offset = root.attr_value(gimli::DW_AT_GNU_addr_base).and_then(|it| it.udata_value());
        unit.addr_base = offset.map_or(skeleton.addr_base, |it| gimli::DebugAddrBase(it as usize));
        self.read_definitions(unit.unit_ref(&dwarf), &[], Some(skeleton))
    }

    /// Of the sequences at address 0, adds the first that follows the declaration of the function
    /// there. Assembly has no declaration, so its sequence must be the only one that fits.
    fn finish(mut self) -> LineTable {
        let mut sequences = std::mem::take(&mut self.sequences_at_zero);
        sequences.retain(|rows| !rows.is_empty());
        let real = match self.function_at_zero {
            Some(declared) => {
                let follows = |rows: &&Vec<LineRow>| {
                    rows[0].place.file == declared.file && rows[0].place >= declared
                };
                sequences.iter().filter(follows).min_by_key(|rows| rows[0].place)
            }
            None => sequences.first().filter(|_| sequences.len() == 1),
        };
        self.add(real.map_or(&[], |rows| rows));
        self.table.code.sort_unstable();
        self.table
    }
}
