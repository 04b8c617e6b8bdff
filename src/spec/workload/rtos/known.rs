//! The kernels that need no description in a workload.
//!
//! Each is a file here, whose table `rtos` has the form that a workload's has. To add a kernel, add
//! a file.

use std::path::Path;

use serde::Deserialize;

use super::{Rtos, RtosFile, RtosGap, RtosLayout, RtosResolver};
use crate::elf::Elf;
use crate::spec::TomlFile;

const FILES: [&str; 2] = [include_str!("freertos.toml"), include_str!("zephyr.toml")];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct KnownKernel {
    kernel: String,
    /// A program that has one of these symbols has this kernel.
    symbols: Vec<String>,
    /// One that has one of these runs it on several cores.
    several_cores: Vec<String>,
    rtos: RtosFile,
    /// The documented layout for 32-bit pointers, in place of the members that `rtos` names.
    without_dwarf: RtosFile,
}

impl KnownKernel {
    fn parse(text: &str) -> Self {
        let document = TomlFile::new(Path::new("a built-in kernel"), text).ok();
        document.and_then(|it| it.deserialize_built_in()).expect("the built-in files are valid")
    }

    fn resolve(&self, elf: &Elf) -> Result<Rtos, RtosGap> {
        if has_any(elf, &self.several_cores) {
            return Err(RtosGap::SeveralCores);
        } else if elf.is_big_endian() {
            return Err(RtosGap::BigEndian);
        }
        let at = &TomlFile::default().root();
        let resolve = |file| RtosResolver { at, file, elf: Some(elf), is_built_in: true }.resolve();
        let RtosFile { current, name, stack, self_pointers, .. } = self.without_dwarf.clone();
        let documented = RtosFile { current, name, stack, self_pointers, ..self.rtos.clone() };
        let mut rtos = match resolve(&self.rtos) {
            Ok(rtos) if self.has_types(elf) || elf.pointer_bytes() != 4 => rtos,
            _ if elf.pointer_bytes() == 4 => {
                resolve(&documented).map_err(|_| RtosGap::NoPointer)?
            }
            _ => return Err(RtosGap::NoPointer),
        };
        if self.rtos.running.is_some() && rtos.running.is_none() {
            return Err(RtosGap::NoPointer);
        }
        rtos.kernel = Some(self.kernel.clone());
        rtos.gaps.extend(rtos.name.is_none().then_some(RtosGap::NoNames));
        rtos.gaps.extend(rtos.stack.is_none().then_some(RtosGap::NoStacks));
        Ok(rtos)
    }

    /// Whether the debugging information describes the control blocks, or at least the member that
    /// points to one.
    fn has_types(&self, elf: &Elf) -> bool {
        let at = &TomlFile::default().root();
        let resolver = RtosResolver { at, file: &self.rtos, elf: Some(elf), is_built_in: true };
        let stack = self.rtos.stack.as_ref().map(|it| resolver.member(at.clone(), &it.0));
        stack.is_some_and(|found| found.is_ok()) || self.without_dwarf.stack.is_none()
    }
}

fn has_any(elf: &Elf, symbols: &[String]) -> bool {
    symbols.iter().any(|name| elf.label(&[name]).is_some())
}

/// The program's kernel, if it is a known one. If its threads cannot be followed, the error is a
/// layout that says why.
pub(super) fn find(elf: &Elf) -> Option<Result<Rtos, RtosLayout>> {
    let known = FILES.into_iter().map(KnownKernel::parse).find(|it| has_any(elf, &it.symbols))?;
    let unusable = |gap| RtosLayout {
        kernel: Some(known.kernel.clone()),
        gaps: vec![gap],
        ..RtosLayout::default()
    };
    Some(known.resolve(elf).map_err(unusable))
}
