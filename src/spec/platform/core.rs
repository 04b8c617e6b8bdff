//! A RISC-V or Cortex-M core, which runs a mode's firmware.
//!
//! Its register file is declared as a memory, so that it has a rate and a scheme like any other.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Isa, PeripheralMap, bus_priority};
use crate::elf::Elf;
use crate::error::{Error, Result};
use crate::spec::{Platform, Text, TomlKey};
use crate::units::{Address, Clock};

/// The sizes that a register file can have.
const REGISTER_BYTES: RangeInclusive<u64> = 64..=512;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a core's table")]
pub(super) struct CoreFile {
    /// A clock's name, or a frequency. Default: the only clock.
    clock: Option<String>,
    /// Its instruction set, as in GCC's `-march`: "rv32imafc_zba", "armv6-m", "armv7-m", "armv7e-m",
    /// or that with "+fp", "+fpv5" or "+fp.dp". Default: the one that the ELF file was built for.
    isa: Option<String>,
    /// The memory that stands for its register file, which loads and stores cannot reach. 128 bytes
    /// are enough without an FPU. With one, Cortex-M needs 208, and RISC-V 260, or 388 with D.
    pub(super) registers: String,
    /// The cycles that each class of instruction takes. Waiting for memory is added.
    #[serde(default)]
    cycles: CyclesFile,
    /// The address of the CLINT timer of a RISC-V core. Default: 0x0200_0000.
    timer: Option<Text<Address>>,
    /// Cycles in one tick of that timer, or of SysTick's reference clock. Default: 10.
    timer_divider: Option<u64>,
    /// The bits of priority in a Cortex-M's NVIC. Default: 2 on ARMv6-M, and otherwise 8.
    priority_bits: Option<u64>,
    /// The address of its 16550 UART. Default: 0x1000_0000.
    uart: Option<Text<Address>>,
    /// The address of its engine for dot products. Default: 0x1001_0000.
    accelerator: Option<Text<Address>>,
    /// The device's interrupt that raises its external interrupt, or IRQ 0, as DEVICE.INTERRUPT.
    interrupt: Option<String>,
    /// The buses that it drives; a memory is reached by the first that has it. Default: all.
    buses: Option<Vec<String>>,
    /// Its rank on a bus that arbitrates by priority, 0 to 255; the highest wins. Default: 0.
    priority: Option<u64>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table of cycles")]
struct CyclesFile {
    /// Default: 2.
    load: Option<u64>,
    /// Default: 1.
    store: Option<u64>,
    /// A jump, or a branch that is taken. Default: 2.
    jump: Option<u64>,
    /// Default: 2.
    multiply: Option<u64>,
    /// Default: 16.
    divide: Option<u64>,
    /// Every other instruction. Default: 1.
    other: Option<u64>,
}

/// The cycles that each class of instruction takes.
#[derive(Clone, Copy)]
pub(crate) struct Cycles {
    pub(crate) load: u8,
    pub(crate) store: u8,
    pub(crate) jump: u8,
    pub(crate) multiply: u8,
    pub(crate) divide: u8,
    pub(crate) other: u8,
}

#[derive(Clone)]
pub(crate) struct CoreSpec {
    pub(crate) clock: Clock,
    /// The memory that stands for its register file.
    pub(crate) registers: usize,
    pub(crate) register_bytes: u64,
    /// Absent if the program's ELF file is to tell.
    pub(crate) isa: Option<Isa>,
    pub(crate) cycles: Cycles,
    pub(crate) priority_bits: Option<u8>,
    pub(crate) timer: u32,
    pub(crate) timer_divider: u64,
    pub(crate) uart: u32,
    pub(crate) accelerator: u32,
    pub(crate) peripherals: Arc<PeripheralMap>,
    pub(crate) interrupt: Option<usize>,
    pub(crate) buses: Vec<usize>,
    pub(crate) priority: u8,
    /// The addresses that are memory. A memory hides any of the core's devices at the same address.
    pub(crate) memories: Vec<Range<u64>>,
}

impl CoreSpec {
    /// Its instruction set while it runs a program. It has an FPU only if it has room for the
    /// registers of one.
    pub(crate) fn isa_for(&self, elf: &Elf) -> Result<Isa> {
        let built = Isa::of(elf)?;
        let isa = self.isa.unwrap_or(built.within(self.register_bytes));
        let error = if isa.family != built.family {
            Error::new(format!("this is for {built}, and the core is {isa}"))
                .fix("change the core's `isa`, or leave it out")
        } else if isa.register_bytes() > self.register_bytes {
            Error::new(format!("the registers of {isa} take {} bytes", isa.register_bytes()))
                .fix("give the core's `registers` that size")
        } else {
            return Ok(isa);
        };
        Err(elf.blame(error))
    }
}

impl CoreFile {
    pub(super) fn check(&self, at: &TomlKey, platform: &Platform) -> Result<CoreSpec> {
        let Platform { memories, interrupts, file, .. } = platform;
        let registers = at.key("registers").find("memory", &self.registers, memories)?;
        let mut sharers = file.cores.values().filter(|core| core.registers == self.registers);
        let isa = self.isa.as_deref().map(Isa::parse).transpose().or_else(|part| {
            let fix = "write it as in \"rv32imafdc_zba_zbb\" or \"armv7e-m+fp\", or leave it out";
            at.key("isa").refuse(format!("our own core does not have `{part}`"), fix)
        })?;
        let (register_bytes, needed) =
            (memories[registers].span.size(), isa.map(Isa::register_bytes));
        if !REGISTER_BYTES.contains(&register_bytes)
            || needed.is_some_and(|needed| needed > register_bytes)
            || sharers.nth(1).is_some()
        {
            let cause = "this memory cannot be the core's register file";
            let fix = format!("declare one of {} bytes for each core", needed.unwrap_or(128));
            return at.key("registers").refuse(cause, fix);
        }
        let priority_bits =
            self.priority_bits.map(|bits| at.key("priority_bits").within(bits, 2..=8));
        let address = |key: &str, given: Option<Text<Address>>, usual: u64| -> Result<u32> {
            let address = given.map_or(usual, |given| given.0.0);
            Ok(at.key(key).within(address, 0..=u32::MAX.into())? as u32)
        };
        let find = |name: &String| at.key("interrupt").find("interrupt", name, interrupts);
        let divider = self.timer_divider.unwrap_or(10);
        let windows = platform.map.windows().iter().filter(|it| !memories[it.memory].private);
        let spans = windows.map(|window| window.span);
        Ok(CoreSpec {
            clock: platform.clock_of(at, &self.clock)?,
            registers,
            register_bytes,
            isa,
            priority_bits: priority_bits.transpose()?.map(|bits| bits as u8),
            cycles: cycles(&at.key("cycles"), &self.cycles)?,
            timer: address("timer", self.timer, 0x0200_0000)?,
            timer_divider: at.key("timer_divider").within(divider, 1..=1 << 24)?,
            uart: address("uart", self.uart, 0x1000_0000)?,
            accelerator: address("accelerator", self.accelerator, 0x1001_0000)?,
            peripherals: platform.peripherals.clone(),
            interrupt: self.interrupt.as_ref().map(find).transpose()?,
            buses: at.key("buses").listed("bus", &self.buses, &platform.buses)?,
            priority: bus_priority(at, self.priority.unwrap_or(0))?,
            memories: spans.map(|span| span.base().0..span.end().0).collect(),
        })
    }
}

fn cycles(at: &TomlKey, file: &CyclesFile) -> Result<Cycles> {
    let cost = |key: &str, given: Option<u64>, usual: u64| -> Result<u8> {
        Ok(at.key(key).within(given.unwrap_or(usual), 1..=100)? as u8)
    };
    let other = cost("other", file.other, 1)?;
    let jump = file.jump.unwrap_or(u64::from(other).max(2));
    Ok(Cycles {
        load: cost("load", file.load, 2)?,
        store: cost("store", file.store, 1)?,
        jump: at.key("jump").within(jump, other.into()..=100)? as u8,
        multiply: cost("multiply", file.multiply, 2)?,
        divide: cost("divide", file.divide, 16)?,
        other,
    })
}
