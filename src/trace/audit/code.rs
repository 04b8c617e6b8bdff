//! Looks for the fetches of a program whose ELF file is given.
//!
//! A processor that holds a pointer to its code, or a trace that leaves fetches out, makes the code
//! look unused. TLM does not tell a fetch from a read, and code holds constants that loads read. So
//! a read counts as a fetch only if it takes the first byte of a function.

use super::result::{AuditResult, GapCause, StreamGap};
use crate::elf::Elf;
use crate::trace::{Access, AccessKind, Sink};
use crate::units::{Address, AddressRange};

/// The code in one memory.
#[derive(Default)]
struct MemoryCode {
    memory: Option<AddressRange>,
    sections: Vec<AddressRange>,
    /// The offset at which each function starts, ascending.
    functions: Vec<u64>,
    /// Whether it has code, of which none has been fetched yet.
    is_awaited: bool,
}

pub(crate) struct CodeAudit(Vec<MemoryCode>);

impl CodeAudit {
    /// With no `elf`, there is nothing to look for.
    pub(crate) fn new(memories: impl IntoIterator<Item = AddressRange>, elf: Option<&Elf>) -> Self {
        let code = |memory| elf.map(|elf| MemoryCode::new(memory, elf)).unwrap_or_default();
        Self(memories.into_iter().map(code).collect())
    }

    /// Adds what it has found to a result.
    ///
    /// If the stream is `live` from a simulator and no code at all was fetched, the processor has a
    /// way round the probe, and its data may take that way too. Otherwise only the code is in
    /// doubt: a trace may list data accesses alone, and a routine may never have been called.
    pub(crate) fn conclude(&self, live: bool, result: &mut AuditResult) {
        let with_code = self.0.iter().filter(|code| !code.sections.is_empty());
        result.has_code |= with_code.clone().next().is_some();
        let other_code_ran = with_code.clone().any(|code| !code.is_awaited);
        result.gaps.extend(with_code.filter(|code| code.is_awaited).map(|code| {
            let cause = GapCause::CodeNotFetched { other_code_ran };
            match live && !other_code_ran {
                true => StreamGap::new(code.memory, cause),
                false => StreamGap::new(code.sections.iter().copied(), cause),
            }
        }));
    }
}

impl Sink for CodeAudit {
    fn accept(&mut self, accesses: &[Access]) {
        let has_awaited = self.0.iter().any(|code| code.is_awaited);
        for access in accesses.iter().take_while(|_| has_awaited) {
            let code = &mut self.0[usize::from(access.memory.0)];
            code.is_awaited = code.is_awaited && !code.is_fetch(access);
        }
    }
}

impl MemoryCode {
    fn new(memory: AddressRange, elf: &Elf) -> Self {
        let sections = elf.sections.iter().filter(|it| it.is_code && it.span.overlaps(memory));
        let sections = Vec::from_iter(sections.map(|section| section.span.within(memory)));
        let starts = elf.symbols.iter().filter(|it| it.is_code).map(|it| it.span.base());
        // The entry of a Thumb program has its lowest bit set.
        let starts = starts.chain([Address(elf.entry & !1)]);
        let starts = starts.chain(sections.iter().map(|section| section.base()));
        let mut functions = Vec::from_iter(starts.filter_map(|start| memory.offset_of(start, 1)));
        functions.sort_unstable();
        Self { memory: Some(memory), is_awaited: !sections.is_empty(), sections, functions }
    }

    fn is_fetch(&self, &Access { offset, size, kind, .. }: &Access) -> bool {
        match kind {
            AccessKind::Fetch => true,
            AccessKind::Read => {
                let next = self.functions.partition_point(|&start| start < offset);
                self.functions.get(next).is_some_and(|start| start - offset < size.into())
            }
            AccessKind::Write | AccessKind::Load => false,
        }
    }
}
