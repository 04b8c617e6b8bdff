//! Names the threads, handlers, stacks and heap blocks of a program that has an RTOS.
//!
//! A [`survey`] reads them from the kernel's own data while the program runs, and walks the
//! [`heap`]. Both our own core and an attached program make one. This file finds the instructions
//! at which handlers start and return.

mod heap;
mod memory;
mod survey;

use std::collections::BTreeMap;

pub(super) use self::memory::ProgramMemory;
pub(super) use self::survey::ThreadSurvey;
use crate::cpu::makes_frame;
use crate::elf::{Elf, Symbol};
use crate::spec::workload::Rtos;
use crate::trace::{CodeMark, TaskNames};
use crate::units::Address;

/// RISC-V's return from a trap.
pub(super) const MRET: u32 = 0x3020_0073;

/// The addresses of a function's `mret` instructions.
pub(super) fn returns(elf: &Elf, function: &Symbol) -> Vec<Address> {
    let code = elf.contents(function.span).filter(|_| elf.is_riscv()).unwrap_or_default();
    let words = (function.span.base().0..).zip(code.windows(4)).step_by(2);
    words.filter(|(_, word)| *word == MRET.to_le_bytes()).map(|(at, _)| Address(at)).collect()
}

/// Whether a function makes a frame on the stack and returns with `mret`, as one does that is
/// compiled with `__attribute__((interrupt))`.
fn is_compiled_handler(elf: &Elf, function: &Symbol) -> bool {
    let first = elf.contents(function.span).and_then(<[u8]>::first_chunk);
    first.is_some_and(|&word| makes_frame(u32::from_le_bytes(word)))
        && !function.is_label
        && !returns(elf, function).is_empty()
}

/// The instructions at which the processor enters a trap, as far as the files tell.
fn trap_entries(rtos: &Rtos, elf: Option<&Elf>) -> Vec<Address> {
    let compiled = elf.into_iter().flat_map(|elf| {
        elf.symbols.iter().filter(|symbol| symbol.is_code && is_compiled_handler(elf, symbol))
    });
    let listed = rtos.handlers.iter().copied().filter(|it| !rtos.dispatched.contains(it));
    listed.chain(compiled.map(|function| function.span.base())).collect()
}

/// The task of the handler that starts at an address.
fn handler_name(elf: Option<&Elf>, entry: Address) -> String {
    match elf.and_then(|elf| elf.symbol_at(entry)) {
        Some(function) => format!("isr:{}", function.name),
        None => format!("isr:{entry}"),
    }
}

/// The first instruction of each handler and each switch. `seen` are further entries to traps.
pub(super) fn code_marks(
    rtos: &Rtos,
    elf: Option<&Elf>,
    seen: impl Iterator<Item = Address>,
    names: &mut TaskNames,
) -> BTreeMap<Address, CodeMark> {
    let mut marks = BTreeMap::new();
    for entry in trap_entries(rtos, elf).into_iter().chain(seen) {
        marks.insert(entry, CodeMark::Handler(names.add(&handler_name(elf, entry))));
    }
    for &entry in &rtos.dispatched {
        marks.insert(entry, CodeMark::Dispatched(names.add(&handler_name(elf, entry))));
    }
    marks.extend(rtos.switches.iter().map(|&entry| (entry, CodeMark::Switch)));
    marks
}
