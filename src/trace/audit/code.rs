//! Looks for the fetches of a program whose ELF file is given.
//!
//! A processor that holds a pointer to its code, or a trace that leaves fetches out, makes the code
//! look unused. TLM does not tell a fetch from a read, and loads read code too: for its constants,
//! or for a checksum. So plain reads count as fetches only if they do what a load would not:
//!
//! - take the program's entry before anything has been written, or
//! - jump to the start of a function. A checksum jumps only to the lowest one.

use std::ops::Range;

use super::result::{AuditResult, GapCause, StreamGap};
use crate::elf::Elf;
use crate::spec::Platform;
use crate::spec::platform::{AddressMap, MemoryLayout};
use crate::trace::{Access, AccessKind, Sink};
use crate::units::{Address, AddressRange};

/// The code in one memory.
#[derive(Default)]
struct MemoryCode {
    sections: Vec<AddressRange>,
    /// The offsets of its functions, ascending.
    functions: Vec<Range<u64>>,
    /// The offset of the program's entry, and the memory's addresses, if the entry lies here.
    entry: Option<(u64, AddressRange)>,
    /// Where the last read within a function has ended.
    reached: Option<u64>,
    /// Whether it has code, of which none has been fetched yet.
    is_awaited: bool,
}

pub(crate) struct CodeAudit {
    memories: Vec<MemoryCode>,
    has_written: bool,
}

impl CodeAudit {
    /// With no `elf`, there is nothing to look for.
    pub(crate) fn new(platform: &Platform, elf: Option<&Elf>) -> Self {
        let code =
            |memory| elf.map(|elf| MemoryCode::new(memory, elf, &platform.map)).unwrap_or_default();
        Self { memories: platform.layouts().map(code).collect(), has_written: false }
    }

    /// Adds what it has found to a result.
    ///
    /// If the stream is `live` from a simulator and lacks even the code at the entry, the processor
    /// has a way round the probe, and its data may take that way too. Otherwise only the code is in
    /// doubt: a trace may list data accesses alone, and a routine may never have been called.
    pub(crate) fn conclude(&self, live: bool, result: &mut AuditResult) {
        let with_code = self.memories.iter().filter(|code| !code.sections.is_empty());
        result.has_code |= with_code.clone().next().is_some();
        result.gaps.extend(with_code.filter(|code| code.is_awaited).map(|code| {
            let cause = GapCause::CodeNotFetched { has_entry: code.entry.is_some() };
            match code.entry.filter(|_| live) {
                Some((_, memory)) => StreamGap::new([memory], cause),
                None => StreamGap::new(code.sections.iter().copied(), cause),
            }
        }));
    }
}

impl Sink for CodeAudit {
    fn accept(&mut self, accesses: &[Access]) {
        let has_awaited = self.memories.iter().any(|code| code.is_awaited);
        for access in accesses.iter().take_while(|_| has_awaited) {
            let code = &mut self.memories[usize::from(access.memory.0)];
            match access.kind {
                AccessKind::Fetch => code.is_awaited = false,
                AccessKind::Read if code.is_awaited => {
                    code.is_awaited = !code.is_fetch(access, self.has_written)
                }
                AccessKind::Write => self.has_written = true,
                _ => {}
            }
        }
    }
}

impl MemoryCode {
    fn new(memory: MemoryLayout, elf: &Elf, map: &AddressMap) -> Self {
        let sections =
            elf.sections.iter().filter(|it| it.is_code).flat_map(|it| map.homes(it.span));
        let sections = sections.filter(|&span| !memory.offsets_within(span).is_empty());
        let sections = Vec::from_iter(sections.map(|span| span.within(memory.span)));
        let functions = elf.symbols.iter().filter(|it| it.is_code && !it.is_label);
        let homes = functions.map(|function| map.first_home(function.span));
        let own = homes.filter(|home| memory.span.offset_of(home.base(), 1).is_some());
        let functions = own.map(|home| memory.offsets_within(home)).filter(|it| !it.is_empty());
        let mut functions = Vec::from_iter(functions);
        functions.sort_by_key(|function| function.start);
        // The entry of a Thumb program has its lowest bit set.
        let entry = memory.offset_of(map.home(Address(elf.entry & !1))).map(|it| (it, memory.span));
        let is_awaited = !sections.is_empty();
        Self { sections, functions, entry, reached: None, is_awaited }
    }

    fn is_fetch(&mut self, read: &Access, has_written: bool) -> bool {
        let bytes = read.offset..read.offset + u64::from(read.size);
        // A program with no symbols shows nothing better than its entry.
        let may_start = !has_written || self.functions.is_empty();
        if may_start && self.entry.is_some_and(|(entry, _)| bytes.contains(&entry)) {
            return true;
        }
        let index = self.functions.partition_point(|function| function.end <= bytes.start);
        let mut touched = self.functions[index..].iter().take_while(|it| it.start < bytes.end);
        if touched.clone().next().is_none() {
            return false;
        }
        // Padding and constants between two functions are no jump.
        let previous_end = index.checked_sub(1).map(|previous| self.functions[previous].end);
        let is_jump = match self.reached.replace(bytes.end) {
            Some(reached) => previous_end
                .is_some_and(|end| reached < end.min(bytes.start) || reached > bytes.end),
            // A routine that is called from another memory.
            None => self.entry.is_none(),
        };
        is_jump && touched.any(|function| bytes.contains(&function.start))
    }
}
