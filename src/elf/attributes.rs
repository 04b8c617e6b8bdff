//! The build attributes of an ELF file, in which the linker notes the instructions that the program
//! may use. Their form is in Arm's "Addenda to the ABI" and in the RISC-V ELF psABI.

use std::collections::BTreeMap;

use object::elf::Tag_File;
use object::read::elf::{AttributesSection, FileHeader};

use crate::file::text;

/// Arm's `Tag_compatibility`, which has a number and then a text.
const COMPATIBILITY: u64 = 32;

/// The attributes of the whole file, by their tags.
#[derive(Default)]
pub(crate) struct BuildAttributes {
    pub(crate) numbers: BTreeMap<u64, u64>,
    pub(crate) texts: BTreeMap<u64, String>,
}

impl BuildAttributes {
    /// Adds those of a section, up to any damage in it.
    pub(super) fn read(
        &mut self,
        section: &AttributesSection<'_, impl FileHeader>,
    ) -> object::Result<()> {
        for subsection in section.subsections()? {
            let subsection = subsection?;
            let is_arm = match subsection.vendor() {
                b"aeabi" => true,
                b"riscv" => false,
                _ => continue,
            };
            for part in subsection.subsubsections() {
                let part = part?;
                let mut reader = part.attributes();
                while let Some(tag) = reader.read_tag()?.filter(|_| part.tag() == Tag_File) {
                    let is_text = match tag {
                        ..COMPATIBILITY if is_arm => tag == 4 || tag == 5,
                        _ => tag % 2 == 1,
                    };
                    if !is_text {
                        self.numbers.insert(tag, reader.read_integer()?);
                    }
                    if is_text || (is_arm && tag == COMPATIBILITY) {
                        self.texts.insert(tag, text::lenient(reader.read_string()?).into_owned());
                    }
                }
            }
        }
        Ok(())
    }
}
