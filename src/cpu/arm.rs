//! Cortex-M: ARMv6-M, ARMv7-M and ARMv7E-M, with the FPU, the NVIC, SysTick and the MPU.
//!
//! It follows the "Armv7-M Architecture Reference Manual". Most encodings whose effect that leaves
//! unpredictable are undefined here.

mod decode;
mod system;

use self::system::CortexM;
use super::{CodePoint, Hart};
use crate::elf::Elf;
use crate::spec::platform::register_numbers::{LR, MSP};
use crate::spec::platform::{CoreSpec, Isa};
use crate::units::Address;

/// The state of a [`CodePoint`]: the IT state, and whether `sp` is the process stack pointer.
const IT_STATE: u16 = 0xff;
const USES_PSP: u16 = 1 << 8;
/// A floating-point instruction may run, and has no context to save or to start first.
const FLOAT_READY: u16 = 1 << 9;
const TRAPS_DIVISION: u16 = 1 << 10;

/// The `aux` of a `System` operation.
mod operations {
    pub(super) const SVC: u8 = 0;
    pub(super) const BKPT: u8 = 1;
    pub(super) const CPS: u8 = 2;
    pub(super) const MRS: u8 = 3;
    pub(super) const MSR: u8 = 4;
    pub(super) const WFI: u8 = 5;
    pub(super) const WFE: u8 = 6;
    pub(super) const SEV: u8 = 7;
    /// Makes the FPU ready, and then has its instruction run again.
    pub(super) const PREPARE_FLOAT: u8 = 8;
    /// A division, while one by zero traps.
    pub(super) const DIVIDE: u8 = 9;
    /// It only raises its exception.
    pub(super) const WRONG_SET: u8 = 10;
}

/// What the usual start-up files call the vector table, and its section.
const TABLE_SYMBOLS: [&str; 5] =
    ["__Vectors", "g_pfnVectors", "__isr_vector", "_vector_table", "__interrupt_vector"];
const TABLE_SECTIONS: [&str; 4] = [".isr_vector", ".vectors", ".vector_table", ".intvec"];

/// A vector table's address, and its first four words: the stack pointer and the handlers of the
/// reset, the NMI and the hard fault.
#[derive(Clone, Copy)]
struct VectorTable {
    address: u32,
    words: [u32; 4],
}

impl VectorTable {
    fn at(elf: &Elf, address: Address) -> Option<Self> {
        let load = elf.loads().find_map(|it| Some((it.bytes, it.span.offset_of(address, 8)?)));
        let (bytes, offset) = load.filter(|_| address.0.is_multiple_of(4))?;
        let word = |index: usize| bytes[offset as usize..].as_chunks().0.get(index).copied();
        let words = std::array::from_fn(|index| word(index).map_or(0, u32::from_le_bytes));
        let reset = Address((words[1] & !1).into());
        let is_loaded = elf.segments.iter().any(|it| it.span.offset_of(reset, 2).is_some());
        let table = Self { address: address.0.try_into().ok()?, words };
        (is_loaded && words[1] & 1 == 1 && words[0].is_multiple_of(4)).then_some(table)
    }

    /// The one that has a usual name; or else one at the start of a section whose reset vector is
    /// the entry point; or else one at the lowest address.
    fn find(elf: &Elf) -> Option<Self> {
        let at = |address: Address| Self::at(elf, address);
        let sections = elf.sections.iter().filter(|it| TABLE_SECTIONS.contains(&&it.name[..]));
        let labels = TABLE_SYMBOLS.iter().filter_map(|&name| elf.label(&[name]));
        let loaded = elf.loads().filter(|load| !load.is_filler).map(|load| load.span.base());
        let mut starts = Vec::from_iter(loaded.chain(elf.sections.iter().map(|it| it.span.base())));
        starts.sort_unstable();
        let is_entry = |table: &Self| u64::from(table.words[1]) == elf.entry | 1;
        (labels.chain(sections.map(|section| section.span.base())).find_map(at))
            .or_else(|| starts.iter().copied().filter_map(at).find(is_entry))
            .or_else(|| at(*starts.first()?))
    }
}

/// A program with no vector table starts at its entry point, and has no handlers.
pub(super) fn reset(isa: Isa, core: &CoreSpec, elf: &Elf, stack: u32) -> Hart {
    let table = VectorTable::find(elf);
    let [stack, entry, ..] = table.map_or([stack, elf.entry as u32, 0, 0], |table| table.words);
    let mut hart =
        Hart::new(CodePoint { pc: entry & !1, state: 0 }, core, CortexM::new(isa, core, table));
    (hart.x[usize::from(MSP)], hart.x[usize::from(LR)]) = (stack, !0);
    hart
}
