//! Source lines for addresses, from DWARF debugging information. They only label results, so
//! whatever cannot be read is skipped.

use gimli::{AttributeValue, EndianSlice, Operation, RunTimeEndian, UnitRef};
use indexmap::IndexSet;
use rustc_hash::FxHashMap;

use super::Elf;
use crate::units::Address;

type DwarfBytes<'a> = EndianSlice<'a, RunTimeEndian>;

/// An index of `files`, and a line.
type SourceLine = (usize, u64);

#[derive(Default)]
pub(super) struct LineTable {
    files: IndexSet<String>,
    /// Ascending: each stretch of code, as its start and its end.
    code: Vec<(u64, u64, SourceLine)>,
    /// By the address at which a variable or a function starts.
    definitions: FxHashMap<u64, SourceLine>,
}

impl LineTable {
    pub(super) fn of(elf: &Elf) -> Self {
        let is_big = elf.endian == object::Endianness::Big;
        let endian = if is_big { RunTimeEndian::Big } else { RunTimeEndian::Little };
        let Ok(dwarf) = gimli::Dwarf::load(|id| {
            let range = elf.debug.get(id.name()).and_then(|range| elf.bytes.get(range.clone()));
            Ok::<_, std::convert::Infallible>(EndianSlice::new(range.unwrap_or(&[]), endian))
        });
        let (mut lines, mut units) = (Self::default(), dwarf.units());
        while let Ok(Some(header)) = units.next() {
            if let Ok(unit) = dwarf.unit(header) {
                let _ = lines.read_code(unit.unit_ref(&dwarf), elf);
                let _ = lines.read_variables(unit.unit_ref(&dwarf));
            }
        }
        lines.code.sort_unstable();
        lines
    }

    /// The index of a source file. Its folders are dropped, since they would tie a result to the
    /// machine that built the program.
    fn file(&mut self, unit: UnitRef<'_, DwarfBytes<'_>>, index: u64) -> Option<usize> {
        let file = unit.line_program.as_ref()?.header().file(index)?;
        let path = unit.attr_string(file.path_name()).ok()?;
        let name = path.slice().rsplit(|byte| b"/\\".contains(byte)).next()?;
        Some(self.files.insert_full(super::name(name)).0)
    }

    fn read_code(&mut self, unit: UnitRef<'_, DwarfBytes<'_>>, elf: &Elf) -> Option<()> {
        let (mut rows, mut files) = (unit.line_program.clone()?.rows(), FxHashMap::default());
        let (mut open, mut sequence): (Option<(u64, Option<SourceLine>)>, _) = (None, None);
        while let Some((_, row)) = rows.next_row().ok()? {
            // The linker leaves the lines of discarded code at address 0.
            let discarded = *sequence.get_or_insert(row.address()) == 0 && elf.entry != 0;
            if let Some((start, Some(line))) = open.filter(|o| o.0 < row.address() && !discarded) {
                self.code.push((start, row.address(), line));
            }
            let index = row.file_index();
            let file = *files.entry(index).or_insert_with(|| self.file(unit, index));
            open = Some((row.address(), file.zip(row.line().map(u64::from))));
            let symbol = elf.symbol_at(Address(row.address()));
            if row.end_sequence() {
                (open, sequence) = (None, None);
            } else if let Some((start, Some(line))) = open
                && symbol.is_some_and(|symbol| symbol.span.base().0 == start && !discarded)
            {
                self.definitions.entry(start).or_insert(line);
            }
        }
        Some(())
    }

    fn read_variables(&mut self, unit: UnitRef<'_, DwarfBytes<'_>>) -> Option<()> {
        let mut entries = unit.entries();
        while let Some(entry) = entries.next_dfs().ok()? {
            let location = entry.attr_value(gimli::DW_AT_location);
            let Some(AttributeValue::Exprloc(place)) = location else { continue };
            let address = match place.operations(unit.encoding()).next() {
                Ok(Some(Operation::Address { address })) => address,
                Ok(Some(Operation::AddressIndex { index })) => unit.address(index).ok()?,
                _ => continue,
            };
            let file = match entry.attr_value(gimli::DW_AT_decl_file) {
                Some(AttributeValue::FileIndex(index)) => self.file(unit, index),
                _ => None,
            };
            let line = entry.attr_value(gimli::DW_AT_decl_line).and_then(|one| one.udata_value());
            if let Some(line) = file.zip(line).filter(|_| address != 0) {
                self.definitions.entry(address).or_insert(line);
            }
        }
        Some(())
    }

    pub(super) fn at(&self, address: u64) -> Option<String> {
        let before = self.code[..self.code.partition_point(|row| row.0 <= address)].last();
        let code = before.filter(|row| address < row.1).map(|row| row.2);
        let (file, line) = self.definitions.get(&address).copied().or(code)?;
        Some(format!("{}:{line}", self.files[file]))
    }
}
