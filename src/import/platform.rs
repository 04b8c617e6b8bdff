//! Writes a draft's hardware as a platform file.

use super::draft::{CORE_REGISTERS, Draft, DraftCore, DraftMemory, PLACEHOLDER_CLOCK};
use super::peripherals::DraftPeripheral;
use crate::file::toml::{address, comment, key};
use crate::units::{Address, AddressRange, ByteSize, Clock, significant};

const ADVICE: &str = include_str!("platform.toml");
/// The register file of a RISC-V core with double precision, which is the largest.
const FLOAT_REGISTER_BYTES: u64 = 388;

impl Draft {
    /// Why the clocks differ from the files' own, if they do.
    pub(crate) fn speed_warning(&self) -> Option<String> {
        (self.speed > 1).then(|| {
            format!(
                "As imported, the model misses its deadlines; its busiest processor is {} % \
                 loaded. So that it runs, every clock is {} times the model's, which changes the \
                 lifetimes. Map the tasks anew, and restore the clocks.",
                significant(100.0 * self.highest_load()),
                self.speed
            )
        })
    }

    /// The first line of comment of both files.
    pub(super) fn title(&self, what: &str) -> String {
        match self.origins.is_empty() {
            true => comment(&format!("A {what} to start from."), ""),
            false => comment(&format!("A {what} made from {}.", self.origins.join(", ")), ""),
        }
    }

    pub(crate) fn platform(&self) -> String {
        let mut text = self.title("platform") + &self.notes.as_comments();
        text.extend(self.speed_warning().map(|warning| comment(&warning, "")));
        text += "format = 1\n";
        text.extend(self.memories.iter().map(|memory| self.memory(memory)));
        for processor in &self.processors {
            text += &format!("\n[dsps.{}]\n{}", key(&processor.name), self.clock(processor.clock));
        }
        text.extend(self.core.as_ref().map(|core| self.core(core)));
        text.extend(self.peripherals.iter().map(DraftPeripheral::table));
        for part in &self.outside {
            text += &format!("\n[outside.{}]\n# fit = \"… FIT\"\n", key(part));
        }
        text + "\n" + ADVICE
    }

    /// Its registers lie beyond all other memories, and have room for any FPU that it may have.
    fn core(&self, DraftCore { isa, priority_bits }: &DraftCore) -> String {
        let ends = self.memories.iter().flat_map(DraftMemory::spans).map(|span| span.end().0);
        let base = ends.fold(1 << 32, u64::max).min(u64::MAX - FLOAT_REGISTER_BYTES);
        let bytes = if isa.is_some() { 128 } else { FLOAT_REGISTER_BYTES };
        let span = AddressRange::between(Address(base), Address(base + bytes));
        let mut text = self.memory(&DraftMemory::new(CORE_REGISTERS, span));
        text += &format!(
            "\n[cores.core]\nclock = \"{PLACEHOLDER_CLOCK}\"\nregisters = \"{CORE_REGISTERS}\"\n"
        );
        text.extend(isa.map(|isa| format!("isa = \"{isa}\"\n")));
        text.extend(priority_bits.map(|bits| format!("priority_bits = {bits}\n")));
        text
    }

    fn clock(&self, clock: Clock) -> String {
        match Clock::from_hz(clock.as_hz().saturating_mul(self.speed)) {
            same if same == clock => format!("clock = \"{clock}\"\n"),
            faster => format!("clock = \"{faster}\"  # the model has {clock}\n"),
        }
    }

    fn memory(&self, memory: &DraftMemory) -> String {
        let (name, base) = (key(&memory.name), address(memory.span.base().0));
        let mut text =
            format!("\n[memories.{name}]\nbase = {base}\nsize = {}\n", size(memory.span.size()));
        if !memory.aliases.is_empty() {
            let bases = Vec::from_iter(memory.aliases.iter().map(|base| address(base.0)));
            text += &format!("aliases = [{}]\n", bases.join(", "));
        }
        text.extend(memory.word_bits.map(|bits| format!("word_bits = {bits}\n")));
        if let Some((cycles, clock)) = memory.latency {
            text += &format!("{}latency = \"{cycles} cycles\"\n", self.clock(clock));
        }
        let immune = "immune = true  # if it is SRAM, give it a `ser` instead\n";
        let placeholder = "ser = \"1000 FIT/Mbit\"  # put in your foundry's figure\n\
                           ser_source = \"placeholder\"\n";
        text + if memory.immune { immune } else { placeholder }
    }
}

/// Exact, and with a unit where that is shorter.
pub(super) fn size(bytes: u64) -> String {
    match bytes.ilog2() / 10 {
        power @ 1..=4 if bytes.trailing_zeros() >= 10 * power => format!("\"{}\"", ByteSize(bytes)),
        ..=4 => bytes.to_string(),
        _ => address(bytes),
    }
}
