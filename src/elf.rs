//! An ELF file: what it loads, and the names of its code and data.
//!
//! Files of any architecture are read, because their symbols can name the addresses in a trace.
//! [`attributes`] tells the instructions that one was built for. [`symbols`] gives each byte one
//! name at most, and [`lines`] finds its place in the source. [`location`] goes the other way, from
//! a symbol to its address, and asks [`members`] for the parts of a variable.

mod attributes;
mod debug_sections;
mod demangle;
mod lines;
mod location;
mod members;
mod names;
mod symbols;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};

use object::read::elf::{FileHeader, ProgramHeader, SectionHeader};
use object::{Endianness, elf};
use rustc_hash::FxHashMap;

use self::attributes::BuildAttributes;
pub(crate) use self::demangle::shown_name;
use self::lines::LineTable;
pub(crate) use self::location::Location;
pub(crate) use self::members::Member;
pub(crate) use self::symbols::Symbol;
use crate::error::{Error, Result, refuse};
use crate::file::{self, text};
use crate::units::{Address, AddressRange};

const MAX_BYTES: u64 = 1 << 29;
/// Leaves room for a prefix and a suffix within the limit on names.
const MAX_NAME: usize = 160;
/// A gap between two sections of a segment is for alignment if it is shorter than this.
const MAX_PADDING: usize = 64;

#[derive(Default)]
pub(crate) struct Elf {
    pub(crate) path: PathBuf,
    bytes: Vec<u8>,
    /// The header's numbers for the processor and its variant.
    pub(crate) machine: u16,
    pub(crate) flags: u32,
    pub(crate) attributes: BuildAttributes,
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
    /// The addresses that several sections share, which the program loads there in turn.
    overlays: Vec<AddressRange>,
    lines: OnceLock<LineTable>,
    /// The paths to members that have been looked up.
    members: Mutex<BTreeMap<String, Option<Member>>>,
}

pub(crate) struct Segment {
    /// Where the program sees it, with its zeroed part.
    pub(crate) span: AddressRange,
    /// Where its contents are loaded.
    pub(crate) physical: AddressRange,
    pub(crate) writable: bool,
    contents: Range<usize>,
}

/// Bytes of the file, and the address at which they are loaded.
pub(crate) struct ElfLoad<'a> {
    pub(crate) span: AddressRange,
    pub(crate) bytes: &'a [u8],
    /// They are in no section, like the file's own headers, so they need no memory.
    pub(crate) is_filler: bool,
}

pub(crate) struct ElfSection {
    pub(crate) name: String,
    pub(crate) span: AddressRange,
    pub(crate) is_code: bool,
    /// It describes the variables of a thread, and may take no room at its own address.
    is_thread_local: bool,
    /// Where it lies in the file, if it has any contents.
    contents: Option<Range<usize>>,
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
    shortened(&text::printable(&text::lenient(bytes))).to_owned()
}

fn shortened(name: &str) -> &str {
    &name[..name.floor_char_boundary(MAX_NAME)]
}

impl Elf {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let in_file = |error: Error| error.in_file(&path.display().to_string());
        let too_large = || file::too_large(path, "an ELF file", MAX_BYTES).fix("strip some of it");
        let bytes = file::read(path, MAX_BYTES)?.ok_or_else(too_large)?;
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
        elf.flags = header.e_flags(endian).0;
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
        let sections = header.sections(endian, bytes)?;
        for section in sections.iter() {
            // RISC-V has the same type. What cannot be read leaves the core with fewer instructions.
            if section.sh_type(endian) == elf::SHT_ARM_ATTRIBUTES {
                _ = section.attributes(endian, bytes).and_then(|it| elf.attributes.read(&it));
            }
            let flags = section.sh_flags(endian);
            let span = range(section.sh_addr(endian), section.sh_size(endian))?;
            let contents = section.file_range(endian);
            let section = ElfSection {
                name: name(sections.section_name(endian, section)?),
                span,
                is_code: flags.contains(elf::SHF_EXECINSTR),
                is_thread_local: flags.contains(elf::SHF_TLS),
                contents: contents.map(|(at, size)| at as usize..at.saturating_add(size) as usize),
            };
            elf.sections
                .extend((flags.contains(elf::SHF_ALLOC) && span.size() > 0).then_some(section));
        }
        elf.read_symbols(&sections, bytes)?;
        Ok(elf)
    }

    /// Refuses a file that no core with 32-bit addresses could start.
    pub(crate) fn check_runnable(&self) -> Result<()> {
        let entry = Address(self.entry & !1);
        let error = if self.segments.iter().any(|one| one.span.end().0 > 1 << 32) {
            damaged("a segment runs past the last address")
        } else if self.segments.iter().all(|one| one.span.offset_of(entry, 2).is_none()) {
            damaged(format!("it loads nothing at its entry point, {entry}"))
        } else {
            return Ok(());
        };
        Err(self.blame(error))
    }

    pub(crate) fn blame(&self, error: Error) -> Error {
        error.in_file(&self.path.display().to_string())
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn is_riscv(&self) -> bool {
        self.machine == elf::EM_RISCV.0
    }

    pub(crate) fn is_big_endian(&self) -> bool {
        self.endian == Endianness::Big
    }

    pub(crate) fn pointer_bytes(&self) -> u64 {
        if self.is_64 { 8 } else { 4 }
    }

    /// The initial value of some bytes, if they have one.
    pub(crate) fn contents(&self, span: AddressRange) -> Option<&[u8]> {
        self.segments.iter().find_map(|segment| {
            let offset = segment.span.offset_of(span.base(), span.size())? as usize;
            self.bytes[segment.contents.clone()].get(offset..offset + span.size() as usize)
        })
    }

    /// The functions that the initial value of a little-endian table points to.
    pub(crate) fn functions_in(&self, table: AddressRange) -> impl Iterator<Item = Address> {
        let pointers = self.contents(table).unwrap_or_default();
        pointers.chunks_exact(self.pointer_bytes() as usize).filter_map(|bytes| {
            // The lowest bit of a Thumb function's address is a flag.
            let address = bytes.iter().rfold(0, |all, &byte| all << 8 | u64::from(byte)) & !1;
            let function = self.symbol_at(Address(address)).filter(|it| it.is_code && address != 0);
            function.map(|it| it.span.base()).filter(|base| base.0 == address)
        })
    }

    /// All that the segments load.
    pub(crate) fn loads(&self) -> impl Iterator<Item = ElfLoad<'_>> {
        self.segments.iter().flat_map(move |segment| {
            let Range { start, end } = segment.contents;
            let address = move |at: usize| Address(segment.physical.base().0 + (at - start) as u64);
            // Filler and sections alternate between these places in the file.
            let used = self.sections_in(start..end).into_iter().flat_map(|it| [it.start, it.end]);
            let places = Vec::from_iter([start].into_iter().chain(used).chain([end]));
            let loads = (1..places.len()).map(move |next| {
                let (from, to) = (places[next - 1], places[next]);
                let span = AddressRange::between(address(from), address(to));
                ElfLoad { span, bytes: &self.bytes[from..to], is_filler: next % 2 == 1 }
            });
            loads.filter(|load| !load.bytes.is_empty())
        })
    }

    /// The parts of a stretch of the file that sections fill, ascending. If the file lists no
    /// sections, that is all of it.
    fn sections_in(&self, stretch: Range<usize>) -> Vec<Range<usize>> {
        if self.sections.is_empty() {
            return vec![stretch];
        }
        let contents = self.sections.iter().filter_map(|section| section.contents.as_ref());
        let parts = contents.map(|it| it.start.max(stretch.start)..it.end.min(stretch.end));
        let mut parts = Vec::from_iter(parts.filter(|part| !part.is_empty()));
        parts.sort_by_key(|part| part.start);
        parts.dedup_by(|next, kept| {
            let joins = next.start < kept.end + MAX_PADDING;
            kept.end = if joins { kept.end.max(next.end) } else { kept.end };
            joins
        });
        parts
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

    /// `file:line` of the code at an address, or of the variable that starts there. An address
    /// in an overlay has none, since it has several.
    pub(crate) fn source(&self, address: Address) -> Option<String> {
        if self.overlays.iter().any(|span| span.offset_of(address, 1).is_some()) {
            return None;
        }
        self.lines.get_or_init(|| LineTable::of(self)).at(address.0)
    }

    /// Whether a variable is one of newlib or picolibc, which are built without `-fdata-sections`.
    /// Where they have no DWARF, most of their variables still have names that C reserves.
    pub(crate) fn is_library_variable(&self, mangled: &str, address: Address) -> bool {
        let is_reserved =
            mangled.starts_with('_') && !["_Z", "_R"].iter().any(|it| mangled.starts_with(it));
        self.label(&["_impure_ptr", "__data_source"]).is_some()
            && (is_reserved
                || ["errno", "environ", "impure_data"].contains(&mangled)
                || self.lines.get_or_init(|| LineTable::of(self)).of_libraries.contains(&address.0))
    }

    /// An address of code, with its function and line as far as they are known.
    pub(crate) fn describe(&self, address: Address) -> String {
        let function = self.symbol_at(address).map(|symbol| format!(" in `{}`", symbol.name));
        let source = self.source(address).map(|source| format!(" ({source})"));
        format!("{address}{}{}", function.unwrap_or_default(), source.unwrap_or_default())
    }
}
