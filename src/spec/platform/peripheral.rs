//! Peripherals that the platform describes register by register, for firmware on our own core.
//!
//! By default a store to a register is an output, and a load gives what was stored. Further keys
//! make it a constant or a sequence from a file, give it ready bits, or have it raise an interrupt.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::error::Result;
use crate::file;
use crate::spec::span::{check_disjoint, span};
use crate::spec::{Named, Platform, Text, TomlKey};
use crate::units::{Address, AddressRange, ByteSize, Duration};

/// In one peripheral.
pub(crate) const MAX_REGISTERS: usize = 4096;
const MAX_INPUT_BYTES: u64 = 1 << 28;
/// As many as a Cortex-M can have.
const INTERRUPT_LINES: u64 = 240;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a peripheral's table")]
pub(super) struct PeripheralFile {
    /// Its first address.
    base: Text<Address>,
    /// Its size. A store where it has no register is an output, and a load there is an input that
    /// nothing feeds. Default: up to the end of its last register.
    size: Option<Text<ByteSize>>,
    /// Its registers by name.
    #[serde(default)]
    registers: Named<RegisterFile>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table such as { offset = 4, constant = 0x60 }")]
struct RegisterFile {
    /// From the peripheral's base.
    offset: u64,
    /// Its width: 8, 16 or 32. Default: 32.
    bits: Option<u64>,
    /// What a load gives until the first store. Default: 0.
    reset: Option<u64>,
    /// What every load gives, in all but the `writable` bits.
    constant: Option<u64>,
    /// The bits that a store changes. Default: all, or none in a `constant`.
    writable: Option<u64>,
    /// A file of little-endian values, relative to this file. Each load takes its next bytes, and
    /// it repeats.
    file: Option<PathBuf>,
    /// Whether each store is an output of the system. Default: true.
    output: Option<bool>,
    /// Bits by which the peripheral tells that it is ready.
    #[serde(default)]
    ready: Vec<ReadyFile>,
    /// An interrupt that the peripheral raises.
    interrupt: Option<InterruptFile>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table such as { bit = 1, follows = \"CR.0\" }")]
struct ReadyFile {
    /// Its position.
    bit: u64,
    /// It is 1 while this bit of the same peripheral is, written as REGISTER.POSITION. Default: it
    /// is always 1.
    follows: Option<String>,
    /// How long after a store has set that bit. Default: at once.
    after: Option<Text<Duration>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table such as { line = 28, every = \"1 ms\" }")]
struct InterruptFile {
    /// Its IRQ on a Cortex-M. On RISC-V every line is the external interrupt.
    line: u64,
    /// It is raised with this period.
    every: Option<Text<Duration>>,
    /// Or it is raised once, this long after each store that writes 1 to the bit of `when`.
    after: Option<Text<Duration>>,
    /// It comes only while this bit of the same peripheral is 1, written as REGISTER.POSITION.
    when: Option<String>,
    /// The bit of this register that it sets. The line stays raised until that is cleared. Default:
    /// the line is only pulsed.
    bit: Option<u64>,
    /// What clears that bit: "one" or "zero" stored to it, or else any access to the register of
    /// this name. Default: "one".
    cleared_by: Option<String>,
}

/// One bit of a register, which is given by its place among all peripherals' registers.
#[derive(Clone, Copy)]
pub(crate) struct RegisterBit {
    pub(crate) register: usize,
    pub(crate) mask: u32,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Clearing {
    StoredOne,
    StoredZero,
    /// Any access to this register.
    Access(usize),
}

/// What sets a ready bit, or raises an interrupt.
#[derive(Clone)]
pub(crate) struct PeripheralEvent {
    /// Its mask is 0 for an interrupt that is only pulsed.
    pub(crate) flag: RegisterBit,
    /// Absent if it runs from reset.
    pub(crate) condition: Option<RegisterBit>,
    pub(crate) delay: Duration,
    pub(crate) repeats: bool,
    /// Absent for a ready bit, which is cleared with its condition.
    pub(crate) interrupt: Option<(u32, Clearing)>,
}

#[derive(Clone)]
pub(crate) struct PeripheralRegister {
    /// As PERIPHERAL.REGISTER.
    pub(crate) name: String,
    pub(crate) span: AddressRange,
    pub(crate) reset: u32,
    pub(crate) writable: u32,
    pub(crate) is_output: bool,
    /// Whether it has constant bits, and so stands for an input.
    pub(crate) is_constant: bool,
    pub(crate) values: Option<(PathBuf, Arc<[u8]>)>,
}

/// All the peripherals of a platform.
#[derive(Clone, Default)]
pub(crate) struct PeripheralMap {
    pub(crate) spans: Vec<AddressRange>,
    pub(crate) registers: Vec<PeripheralRegister>,
    /// The places of those, in order of address.
    by_address: Vec<usize>,
    pub(crate) events: Vec<PeripheralEvent>,
}

/// Reads a file of the values that an input gives.
pub(in crate::spec) fn input_values(at: &TomlKey, path: &Path) -> Result<(PathBuf, Arc<[u8]>)> {
    let path = at.document.resolve(path);
    match file::read(&path, MAX_INPUT_BYTES).map_err(|error| at.blame(error))? {
        Some(bytes) if !bytes.is_empty() => Ok((path, bytes.into())),
        Some(_) => at.refuse("this file is empty", "give it the values to read"),
        None => Err(file::too_large(&path, "a file of input values", MAX_INPUT_BYTES)
            .fix("keep only the values that the program reads")),
    }
}

impl PeripheralMap {
    pub(super) fn check(platform: &Platform) -> Result<Self> {
        let (mut map, at) = (Self::default(), platform.document.root().key("peripherals"));
        let files = &platform.file.peripherals;
        at.each(files, super::MAX_PARTS, |_, _| Ok(()))?;
        for (name, file) in files {
            let span = file.add_to(&mut map, &at.key(name))?;
            let window = platform.map.windows().iter().find(|window| window.span.overlaps(span));
            if let Some((memory, _)) = window.and_then(|it| platform.memories.get_index(it.memory))
            {
                let cause = format!("this peripheral overlaps the memory `{memory}`");
                return at
                    .key(name)
                    .key("base")
                    .refuse(cause, "remove that memory, or move either");
            }
            map.spans.push(span);
        }
        check_disjoint(&at, files.keys().zip(map.spans.iter().copied()).collect())?;
        map.by_address = (0..map.registers.len()).collect();
        map.by_address.sort_by_key(|&place| map.registers[place].span.base());
        Ok(map)
    }

    pub(crate) fn has(&self, address: u32) -> bool {
        self.spans.iter().any(|span| span.offset_of(Address(address.into()), 1).is_some())
    }

    /// The places of the registers that have any of these bytes.
    pub(crate) fn registers_in(&self, bytes: Range<u64>) -> impl Iterator<Item = usize> {
        let span = |place: usize| self.registers[place].span;
        let first = self.by_address.partition_point(|&place| span(place).end().0 <= bytes.start);
        self.by_address[first..]
            .iter()
            .copied()
            .take_while(move |&it| span(it).base().0 < bytes.end)
    }
}

/// The registers of one peripheral, as its events name them.
struct RegisterNames<'a> {
    files: &'a Named<RegisterFile>,
    /// The place of the first among all peripherals' registers.
    first: usize,
}

impl RegisterNames<'_> {
    fn bit(&self, at: &TomlKey, own: usize, position: u64) -> Result<RegisterBit> {
        let position = at.within(position, 0..=self.files[own].bits.unwrap_or(32) - 1)?;
        Ok(RegisterBit { register: self.first + own, mask: 1 << position })
    }

    /// From a text such as `CR.0`.
    fn named_bit(&self, at: &TomlKey, text: Option<&String>) -> Result<Option<RegisterBit>> {
        let Some(text) = text else { return Ok(None) };
        let parts = text.rsplit_once('.').and_then(|(name, bit)| Some((name, bit.parse().ok()?)));
        let Some((name, position)) = parts else {
            return at
                .refuse("this names no bit", "write a register and a position, as in \"CR.0\"");
        };
        self.bit(at, at.find("register", name, self.files)?, position).map(Some)
    }
}

impl PeripheralFile {
    /// Returns its addresses.
    fn add_to(&self, map: &mut PeripheralMap, at: &TomlKey) -> Result<AddressRange> {
        let (table, base) = (at.key("registers"), self.base.0);
        at.key("base").within(base.0, 0..=u32::MAX.into())?;
        let registers =
            table.each(&self.registers, MAX_REGISTERS, |key, it| it.check(key, at.name(), base))?;
        check_disjoint(&table, registers.iter().map(|(name, it)| (name, it.span)).collect())?;
        let least = registers.values().map(|it| it.span.end().0 - base.0).max().unwrap_or(1);
        let size = at.key("size").within(self.size.map_or(least, |it| it.0.0), least..=1 << 32)?;
        let names = RegisterNames { files: &self.registers, first: map.registers.len() };
        map.registers.extend(registers.into_values());
        for (own, (name, file)) in self.registers.iter().enumerate() {
            for (index, ready) in file.ready.iter().enumerate() {
                map.events.push(ready.check(
                    &table.key(name).key("ready").key(index),
                    own,
                    &names,
                )?);
            }
            let at = table.key(name).key("interrupt");
            map.events
                .extend(file.interrupt.as_ref().map(|it| it.check(&at, own, &names)).transpose()?);
        }
        let own = map.events.iter().filter(|event| event.flag.register >= names.first);
        let is_flag = |bit: &RegisterBit| {
            own.clone().any(|it| it.flag.register == bit.register && it.flag.mask & bit.mask != 0)
        };
        if let Some(bit) = own.clone().filter_map(|event| event.condition).find(is_flag) {
            let (name, position) = (&map.registers[bit.register].name, bit.mask.ilog2());
            let cause = format!(
                "`follows` or `when` names bit {position} of `{name}`, which no store sets"
            );
            return table
                .refuse(cause, "name the bit that the program sets, and add the delay to `after`");
        }
        // Only its event changes such a bit.
        for RegisterBit { register, mask } in map.events.iter().map(|event| event.flag) {
            map.registers[register].writable &= !mask;
            map.registers[register].reset &= !mask;
        }
        span(at, base, size)
    }
}

impl RegisterFile {
    fn check(&self, at: &TomlKey, peripheral: &str, base: Address) -> Result<PeripheralRegister> {
        let bits = self.bits.unwrap_or(32);
        if ![8, 16, 32].contains(&bits) {
            return at.key("bits").refuse("no register has this width", "give 8, 16 or 32");
        }
        let has_events =
            !self.ready.is_empty() || self.interrupt.as_ref().is_some_and(|it| it.bit.is_some());
        if [self.reset.is_some(), self.constant.is_some(), self.file.is_some()]
            .map(u8::from)
            .iter()
            .sum::<u8>()
            > 1
            || (self.file.is_some() && (has_events || self.writable.is_some()))
        {
            let fix = "keep one of `reset`, `constant` and `file`; a file gives every bit";
            return at.refuse("this register has two values", fix);
        }
        let all = (1 << bits) - 1;
        let value = |key: &str, given: Option<u64>| {
            given.map(|it| at.key(key).within(it, 0..=all)).transpose()
        };
        let reset = value("reset", self.reset)?.or(value("constant", self.constant)?);
        let writable =
            value("writable", self.writable)?.unwrap_or(self.constant.map_or(all, |_| 0));
        let offset = at.key("offset").within(self.offset, 0..=u64::from(u32::MAX) - base.0)?;
        let values = self.file.as_deref().map(|path| input_values(&at.key("file"), path));
        let values = values.transpose()?;
        if values.as_ref().is_some_and(|(_, bytes)| !(bytes.len() as u64).is_multiple_of(bits / 8))
        {
            let cause = format!("this file does not hold whole values of {bits} bits");
            return at.key("file").refuse(cause, "mend the file, or give the register's `bits`");
        }
        Ok(PeripheralRegister {
            name: format!("{peripheral}.{}", at.name()),
            span: span(at, Address(base.0 + offset), bits / 8)?,
            reset: reset.unwrap_or(0) as u32,
            writable: writable as u32,
            is_output: self.output.unwrap_or(true),
            is_constant: self.constant.is_some(),
            values,
        })
    }
}

impl ReadyFile {
    fn check(
        &self,
        at: &TomlKey,
        own: usize,
        names: &RegisterNames<'_>,
    ) -> Result<PeripheralEvent> {
        Ok(PeripheralEvent {
            flag: names.bit(&at.key("bit"), own, self.bit)?,
            condition: names.named_bit(&at.key("follows"), self.follows.as_ref())?,
            delay: self.after.unwrap_or_default().0,
            repeats: false,
            interrupt: None,
        })
    }
}

impl InterruptFile {
    fn check(
        &self,
        at: &TomlKey,
        own: usize,
        names: &RegisterNames<'_>,
    ) -> Result<PeripheralEvent> {
        let ((Some(delay), None) | (None, Some(delay))) =
            (at.key("every").nonzero(self.every)?, self.after.map(|it| it.0))
        else {
            return at.refuse("this interrupt has no one time", "give either `every` or `after`");
        };
        if self.cleared_by.is_some() && self.bit.is_none() {
            return at
                .key("cleared_by")
                .refuse("there is nothing to clear", "give the `bit` that it sets");
        }
        let clearing = match self.cleared_by.as_deref() {
            None | Some("one") => Clearing::StoredOne,
            Some("zero") => Clearing::StoredZero,
            Some(name) => Clearing::Access(
                names.first + at.key("cleared_by").find("register", name, names.files)?,
            ),
        };
        let flag = self.bit.map(|bit| names.bit(&at.key("bit"), own, bit)).transpose()?;
        let line = at.key("line").within(self.line, 0..=INTERRUPT_LINES - 1)? as u32;
        Ok(PeripheralEvent {
            flag: flag.unwrap_or(RegisterBit { register: names.first + own, mask: 0 }),
            condition: names.named_bit(&at.key("when"), self.when.as_ref())?,
            delay,
            repeats: self.every.is_some(),
            interrupt: Some((line, clearing)),
        })
    }
}
