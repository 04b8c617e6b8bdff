//! An ELF file: what it loads, and the names of its code and data.
//!
//! Files of any architecture are read, because their symbols can name the addresses in a trace.
//! [`Elf::check_runnable`] says whether our own core can run one.

mod lines;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use object::read::elf::{FileHeader, ProgramHeader, SectionHeader, Sym};
use object::{Endianness, elf};
use rustc_hash::FxHashMap;

use self::lines::LineTable;
use crate::error::{Error, Result, refuse};
use crate::file::{self, text};
use crate::units::{Address, AddressRange};

const MAX_BYTES: u64 = 1 << 29;
/// Leaves room for a prefix and a suffix within the limit on names.
const MAX_NAME: usize = 160;

#[derive(Default)]
pub(crate) struct Elf {
    pub(crate) path: PathBuf,
    bytes: Vec<u8>,
    machine: u16,
    is_64: bool,
    endian: Endianness,
    pub(crate) entry: u64,
    pub(crate) segments: Vec<Segment>,
    /// The sections that take up memory.
    pub(crate) sections: Vec<ElfSection>,
    /// The functions and variables, in order of address and without overlaps.
    pub(crate) symbols: Vec<Symbol>,
    /// The value of every symbol, sized or not.
    labels: FxHashMap<String, u64>,
    /// Where in the file each debugging section lies.
    debug: FxHashMap<String, Range<usize>>,
    lines: OnceLock<LineTable>,
}

pub(crate) struct Segment {
    /// Where the program sees it, with its zeroed part.
    pub(crate) span: AddressRange,
    /// Where its contents are loaded.
    pub(crate) physical: AddressRange,
    pub(crate) writable: bool,
    contents: Range<usize>,
}

pub(crate) struct ElfSection {
    pub(crate) name: String,
    pub(crate) span: AddressRange,
    pub(crate) is_code: bool,
}

pub(crate) struct Symbol {
    pub(crate) name: String,
    pub(crate) span: AddressRange,
    pub(crate) is_code: bool,
}

fn damaged(what: impl std::fmt::Display) -> Error {
    Error::new(format!("this ELF file is damaged or cut short: {what}"))
        .fix("link it again, or copy it again in binary mode")
}

impl From<object::Error> for Error {
    fn from(error: object::Error) -> Self {
        damaged(error)
    }
}

fn range(base: impl Into<u64>, size: impl Into<u64>) -> Result<AddressRange> {
    AddressRange::new(Address(base.into()), size.into())
        .ok_or_else(|| damaged("a part runs past the last address"))
}

fn name(bytes: &[u8]) -> String {
    let name = text::printable(&text::lenient(bytes));
    name[..name.floor_char_boundary(MAX_NAME)].to_owned()
}

impl Elf {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let in_file = |error: Error| error.in_file(&path.display().to_string());
        let too_large =
            || Error::new("an ELF file may hold 512 MiB at most").fix("strip some of it");
        let bytes = file::read(path, MAX_BYTES)?.ok_or_else(|| in_file(too_large()))?;
        let elf = match bytes[..] {
            [0x7f, b'E', b'L', b'F', 2, ..] => Self::parse::<elf::FileHeader64<_>>(&bytes),
            [0x7f, b'E', b'L', b'F', ..] => Self::parse::<elf::FileHeader32<_>>(&bytes),
            _ => Err(Error::new("this is not an ELF file")
                .fix("name the linker's output, and not a .hex or .bin made from it")),
        };
        Ok(Self { path: path.to_owned(), bytes, ..elf.map_err(in_file)? })
    }

    fn parse<H: FileHeader<Endian = Endianness>>(bytes: &[u8]) -> Result<Self> {
        let header = H::parse(bytes)?;
        let endian = header.endian()?;
        let (machine, entry) = (header.e_machine(endian).0, header.e_entry(endian).into());
        let mut elf =
            Self { machine, is_64: header.is_type_64(), endian, entry, ..Self::default() };
        if header.e_type(endian) == elf::ET_REL {
            return refuse("this is an object file, with no addresses yet", "link it");
        }
        let headers = header.program_headers(endian, bytes)?.iter();
        for segment in headers.filter(|one| one.p_type(endian) == elf::PT_LOAD) {
            let (start, size) = segment.file_range(endian);
            let whole: u64 = segment.p_memsz(endian).into();
            if size > whole || segment.data(endian, bytes).is_err() {
                return Err(damaged("a segment lies beyond the end of the file"));
            }
            elf.segments.extend((whole > 0).then_some(Segment {
                span: range(segment.p_vaddr(endian), whole)?,
                physical: range(segment.p_paddr(endian), size)?,
                writable: segment.p_flags(endian).contains(elf::PF_W),
                contents: if size > 0 { start as usize..(start + size) as usize } else { 0..0 },
            }));
        }
        elf.read_names(header, bytes)?;
        Ok(elf)
    }

    fn read_names(
        &mut self,
        header: &impl FileHeader<Endian = Endianness>,
        bytes: &[u8],
    ) -> Result<()> {
        let endian = self.endian;
        let sections = header.sections(endian, bytes)?;
        for section in sections.iter() {
            let (name, flags) =
                (name(sections.section_name(endian, section)?), section.sh_flags(endian));
            let span = range(section.sh_addr(endian), section.sh_size(endian))?;
            if flags.contains(elf::SHF_ALLOC) && span.size() > 0 {
                let is_code = flags.contains(elf::SHF_EXECINSTR);
                self.sections.push(ElfSection { name, span, is_code });
            } else if name.starts_with(".debug_") && !flags.contains(elf::SHF_COMPRESSED) {
                let (start, _) = section.file_range(endian).unwrap_or_default();
                let size = section.data(endian, bytes)?.len();
                self.debug.insert(name, start as usize..start as usize + size);
            }
        }
        let table = sections.symbols(endian, bytes, elf::SHT_SYMTAB)?;
        let mut entries = Vec::new();
        for symbol in table.iter().filter(|symbol| !symbol.is_undefined(endian)) {
            let (name, kind) = (name(table.symbol_name(endian, symbol)?), symbol.st_type());
            let is_code = kind == elf::STT_FUNC;
            // The lowest bit of a Thumb function's address is a flag.
            let thumb = u64::from(is_code && self.machine == elf::EM_ARM.0);
            let span = range(symbol.st_value(endian).into() & !thumb, symbol.st_size(endian))?;
            if name.is_empty() || name.starts_with('$') || name.starts_with(".L") {
                continue;
            }
            self.labels.entry(name.clone()).or_insert(span.base().0);
            if (is_code || kind == elf::STT_OBJECT) && span.size() > 0 {
                self.symbols.push(Symbol { name, span, is_code });
            } else if (is_code || kind == elf::STT_NOTYPE) && !symbol.is_absolute(endian) {
                entries.push((span.base(), symbol.is_local(), name));
            }
        }
        self.keep_disjoint();
        self.add_assembly(entries);
        Ok(())
    }

    /// Drops aliases and overlapping symbols. Of those that start together, the largest stays, and
    /// then the one with the shortest name.
    fn keep_disjoint(&mut self) {
        let rank = |one: &Symbol| (one.span.base(), !one.span.size(), one.name.len());
        self.symbols.sort_by_key(rank);
        self.symbols.dedup_by(|next, kept| kept.span.overlaps(next.span));
    }

    /// Names code that lies in no sized symbol after the label before it, as start-up code needs.
    /// Each label is its address, whether it is local, and its name.
    fn add_assembly(&mut self, mut labels: Vec<(Address, bool, String)>) {
        labels.sort();
        labels.dedup_by_key(|label| label.0);
        let mut found = Vec::new();
        for (index, (base, _, name)) in labels.iter().enumerate() {
            let holds = |one: &&ElfSection| one.is_code && one.span.offset_of(*base, 1).is_some();
            let Some(section) = self.sections.iter().find(holds) else { continue };
            let next = self.symbols.get(self.symbols.partition_point(|s| s.span.end() <= *base));
            let ends = [labels.get(index + 1).map(|next| next.0), next.map(|s| s.span.base())];
            let end = ends.into_iter().flatten().fold(section.span.end(), Address::min);
            let span = AddressRange::between(*base, end);
            found.extend((end > *base).then(|| Symbol { name: name.clone(), span, is_code: true }));
        }
        self.symbols.append(&mut found);
        self.keep_disjoint();
    }

    /// Refuses a file that the core cannot run.
    pub(crate) fn check_runnable(&self) -> Result<()> {
        let machine = match (self.machine, self.is_64) {
            (243, false) if self.endian == Endianness::Little => None,
            (243, false) => Some("big-endian RISC-V".to_owned()),
            (243, true) => Some("64-bit RISC-V".to_owned()),
            (3 | 62, _) => Some("x86".to_owned()),
            (40 | 183, _) => Some("Arm".to_owned()),
            (other, _) => Some(format!("machine number {other}")),
        };
        let entry = Address(self.entry);
        let error = match machine {
            Some(machine) => Error::new(format!("this is for {machine}, and the core is RV32IMC"))
                .fix("build it with -march=rv32imc -mabi=ilp32, or add a trace of its run")
                .option("trace"),
            None if self.segments.iter().any(|one| one.span.end().0 > 1 << 32) => {
                damaged("a segment runs past the last address")
            }
            None if self.segments.iter().all(|one| one.span.offset_of(entry, 2).is_none()) => {
                damaged(format!("it loads nothing at its entry point, {entry}"))
            }
            None => return Ok(()),
        };
        Err(self.blame(error))
    }

    pub(crate) fn blame(&self, error: Error) -> Error {
        error.in_file(&self.path.display().to_string())
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn contents(&self, segment: &Segment) -> &[u8] {
        &self.bytes[segment.contents.clone()]
    }

    /// The value of the first of these symbols that there is.
    pub(crate) fn label(&self, names: &[&str]) -> Option<Address> {
        names.iter().find_map(|&name| self.labels.get(name).copied().map(Address))
    }

    pub(crate) fn symbol_at(&self, address: Address) -> Option<&Symbol> {
        let next = self.symbols.get(self.symbols.partition_point(|s| s.span.end() <= address));
        next.filter(|symbol| symbol.span.base() <= address)
    }

    /// Where the initial value of some bytes is loaded, if they have one.
    pub(crate) fn load_address(&self, span: AddressRange) -> Option<Address> {
        self.segments.iter().find_map(|segment| {
            let offset = segment.span.offset_of(span.base(), span.size())?;
            (offset + span.size() <= segment.physical.size())
                .then(|| Address(segment.physical.base().0 + offset))
        })
    }

    /// `file:line` of the code at an address, or of the variable that starts there.
    pub(crate) fn source(&self, address: Address) -> Option<String> {
        self.lines.get_or_init(|| LineTable::of(self)).at(address.0)
    }

    /// An address of code, with its function and line as far as they are known.
    pub(crate) fn describe(&self, address: Address) -> String {
        let function = self.symbol_at(address).map(|symbol| format!(" in `{}`", symbol.name));
        let source = self.source(address).map(|source| format!(" ({source})"));
        format!("{address}{}{}", function.unwrap_or_default(), source.unwrap_or_default())
    }
}
