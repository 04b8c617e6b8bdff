//! Finds and unpacks the DWARF sections of a program.
//!
//! They may be compressed in any of the three ways that binutils offer: with zlib or zstd behind an
//! ELF compression header, or in GNU's older `.zdebug_` sections. They may also lie in another
//! file.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use gimli::{Dwarf, EndianSlice, RunTimeEndian, SectionId};
use object::read::elf::{CompressionHeader, FileHeader, SectionHeader};
use object::{Endian, Endianness, elf};
use rustc_hash::FxHashMap;

use super::MAX_BYTES;
use crate::file;

pub(super) type DwarfBytes<'a> = EndianSlice<'a, RunTimeEndian>;

/// The sections that source lines need. Each name has `.debug_` or `.zdebug_` before it.
const NEEDED: [&str; 7] = ["info", "abbrev", "line", "str", "line_str", "str_offsets", "addr"];
/// `ZLIB`, and the unpacked size.
const GNU_HEADER: usize = 12;

/// The sections of one file, by their names.
#[derive(Default)]
pub(super) struct DebugSections<'a> {
    all: FxHashMap<String, Cow<'a, [u8]>>,
    endian: Endianness,
}

impl<'a> DebugSections<'a> {
    /// A section that cannot be read is left out.
    pub(super) fn of(file: &'a [u8]) -> Self {
        let is_64 = file.get(4) == Some(&2);
        let parse = if is_64 {
            Self::parse::<elf::FileHeader64<_>>
        } else {
            Self::parse::<elf::FileHeader32<_>>
        };
        parse(file).unwrap_or_default()
    }

    fn parse<H: FileHeader<Endian = Endianness>>(file: &'a [u8]) -> Option<Self> {
        let header = H::parse(file).ok()?;
        let (endian, mut all) = (header.endian().ok()?, FxHashMap::default());
        let sections = header.sections(endian, file).ok()?;
        for section in sections.iter() {
            let name = String::from_utf8_lossy(sections.section_name(endian, section).ok()?);
            let plain = name.replace(".zdebug_", ".debug_");
            let kind = plain.strip_prefix(".debug_").map(|kind| kind.trim_end_matches(".dwo"));
            let is_needed = kind.is_some_and(|it| NEEDED.contains(&it)) || name == ".gnu_debuglink";
            if is_needed && !all.contains_key(&plain) {
                let contents = unpack(section, name != plain, endian, file);
                all.insert(plain, contents.unwrap_or_default());
            }
        }
        Some(Self { all, endian })
    }

    /// The file beside `program` that `objcopy --only-keep-debug` has moved its sections to, if the
    /// checksum shows that it is from the same build.
    pub(super) fn linked_file(&self, program: &Path) -> Option<Vec<u8>> {
        let link = self.all.get(".gnu_debuglink")?;
        let name = Path::new(OsStr::from_bytes(link.split(|&byte| byte == 0).next()?));
        let (bytes, mut crc) =
            (read(&program.with_file_name(name.file_name()?))?, flate2::Crc::new());
        crc.update(&bytes);
        (crc.sum() == self.endian.read_u32(*link.last_chunk()?)).then_some(bytes)
    }

    /// `name` gives each section's name, which differs in the files of split DWARF.
    pub(super) fn dwarf(
        &self,
        name: fn(SectionId) -> Option<&'static str>,
    ) -> Dwarf<DwarfBytes<'_>> {
        let is_big = self.endian == Endianness::Big;
        let endian = if is_big { RunTimeEndian::Big } else { RunTimeEndian::Little };
        let Ok(dwarf) = Dwarf::load(|id| {
            let bytes = name(id).and_then(|name| self.all.get(name)).map_or(&[][..], |it| it);
            Ok::<_, std::convert::Infallible>(EndianSlice::new(bytes, endian))
        });
        dwarf
    }
}

/// A file that a program's debugging information names. It might name a pipe, which would block.
pub(super) fn read(path: &Path) -> Option<Vec<u8>> {
    path.is_file().then(|| file::read(path, MAX_BYTES).ok()?)?
}

fn unpack<'a>(
    section: &impl SectionHeader<Endian = Endianness>,
    has_gnu_header: bool,
    endian: Endianness,
    file: &'a [u8],
) -> Option<Cow<'a, [u8]>> {
    let stored = section.data(endian, file).ok()?;
    let (kind, packed) = match section.compression(endian, file).ok()? {
        Some((header, _, size)) => {
            (header.ch_type(endian), &stored[stored.len() - size as usize..])
        }
        None if has_gnu_header => (elf::ELFCOMPRESS_ZLIB, stored.get(GNU_HEADER..)?),
        None => return Some(Cow::Borrowed(stored)),
    };
    let decoder: Box<dyn Read> = match kind {
        elf::ELFCOMPRESS_ZLIB => Box::new(flate2::read::ZlibDecoder::new(packed)),
        elf::ELFCOMPRESS_ZSTD => Box::new(zstd::Decoder::new(packed).ok()?),
        _ => return None,
    };
    let mut bytes = Vec::new();
    decoder.take(MAX_BYTES).read_to_end(&mut bytes).ok()?;
    Some(Cow::Owned(bytes))
}
