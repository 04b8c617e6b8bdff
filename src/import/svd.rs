//! Reads a device's core and peripherals from a CMSIS-SVD file.
//!
//! Such a file tells where each register lies, its value at reset, and who may write it. It does
//! not tell what the hardware does, so each register that is an input is drafted as a constant, and
//! only the names of fields suggest which are ready bits.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::draft::{Draft, DraftCore, UniqueNames};
use super::one_too_many;
use super::peripherals::{DraftPeripheral, DraftReadyBit, DraftRegister};
use super::xml::{Element, Xml};
use crate::error::{Error, Result};
use crate::spec::platform::MAX_REGISTERS;
use crate::units::{Address, AddressRange};

const MAX_PERIPHERALS: usize = 1024;
/// In the whole file.
const MAX_ALL_REGISTERS: usize = 1 << 16;
const MAX_DERIVATIONS: usize = 8;
/// Where a Cortex-M has its own registers.
const PRIVATE_BUS: Range<u64> = 0xe000_0000..0xe010_0000;
/// The names of fields that tell that a peripheral is ready, and how such names end.
const READY_NAMES: [&str; 7] = ["TXE", "TC", "EOC", "THRE", "TEMT", "TXFE", "TXEMPTY"];
/// The names of registers that give received data, even if software also writes them.
const DATA_NAMES: [&str; 10] =
    ["DR", "D", "DAT", "DATA", "RDR", "RBR", "RXD", "RXDR", "RXDATA", "FIFO"];
const READY_ENDINGS: [&str; 3] = ["RDY", "READY", "DONE"];

pub(super) fn recognises(file: &Xml<'_>) -> bool {
    file.root().tag() == "device" && file.root().child("peripherals").is_some()
}

/// An element, and then each from which it is derived.
#[derive(Clone)]
struct Derived<'a>(Vec<Element<'a>>);

impl<'a> Derived<'a> {
    fn child(&self, tag: &'a str) -> Option<Element<'a>> {
        self.0.iter().find_map(|element| element.child(tag))
    }

    fn text(&self, tag: &'a str) -> Option<String> {
        self.child(tag).map(Element::text)
    }

    fn number(&self, tag: &'a str) -> Result<Option<u64>> {
        self.child(tag).map(number).transpose()
    }

    fn needed(&self, tag: &'a str) -> Result<u64> {
        let missing = || self.0[0].error(format!("this has no <{tag}>")).fix("add it");
        self.number(tag)?.ok_or_else(missing)
    }

    /// Each name and its distance from the first. There are several if it is an array or a list.
    fn instances(&self) -> Result<Vec<(String, u64)>> {
        let name = self.text("name").unwrap_or_default();
        let Some(count) = self.number("dim")?.filter(|_| name.contains("%s")) else {
            return Ok(vec![(name, 0)]);
        };
        if count > MAX_REGISTERS as u64 {
            let cause =
                format!("this array has {count} elements, and the limit is {MAX_REGISTERS}");
            return Err(self.0[0].error(cause).fix("remove it from the file"));
        }
        let (step, list) =
            (self.needed("dimIncrement")?, self.text("dimIndex").unwrap_or_default());
        let first = list.split_once('-').map(|(first, _)| first.trim());
        let label = |index: u64| match (first, first.and_then(|it| it.parse::<u32>().ok())) {
            (_, Some(first)) => Some((u64::from(first) + index).to_string()),
            (Some(first), None) => (first.chars().next()?..).nth(index as usize).map(String::from),
            (None, _) => list.split(',').nth(index as usize).map(|it| it.trim().to_owned()),
        };
        let name = |index: u64| {
            let label = label(index).filter(|it| !it.is_empty()).unwrap_or(index.to_string());
            name.replace("[%s]", &label).replace("%s", &label)
        };
        Ok((0..count).map(|index| (name(index), index * step)).collect())
    }
}

/// Decimal, `0x` and hexadecimal, or `#` and binary. Of a value at reset, only the low 32 bits count.
fn number(element: Element<'_>) -> Result<u64> {
    let text = element.text().to_lowercase();
    let forms = [("0x", 16), ("#", 2), ("0b", 2), ("", 10)].into_iter();
    let digits = forms.filter_map(|(prefix, radix)| Some((text.strip_prefix(prefix)?, radix)));
    let value = digits.take(1).find_map(|(digits, radix)| u64::from_str_radix(digits, radix).ok());
    let unreadable =
        || element.error("this is not a number").fix("write it as 32, 0x20 or #100000");
    match value.ok_or_else(unreadable)? {
        value if value >> 32 == 0 || element.tag() == "resetValue" => Ok(value & 0xffff_ffff),
        _ => Err(element.error("this number has more than 32 bits").fix("the core has no more")),
    }
}

/// What a register takes from the levels above it, unless it says otherwise.
#[derive(Clone)]
struct Properties {
    bits: u64,
    reset: u64,
    access: String,
}

impl Properties {
    fn within(&self, element: &Derived<'_>) -> Result<Self> {
        Ok(Self {
            bits: element.number("size")?.unwrap_or(self.bits),
            reset: element.number("resetValue")?.unwrap_or(self.reset),
            access: element.text("access").unwrap_or_else(|| self.access.clone()),
        })
    }
}

struct SvdField {
    name: String,
    mask: u64,
    is_read_only: bool,
}

struct SvdReader<'a> {
    /// The peripherals, clusters and registers, by their dotted paths.
    by_path: FxHashMap<String, Element<'a>>,
    /// The registers and clusters so far.
    count: usize,
}

fn members<'a>(parent: Element<'a>) -> impl Iterator<Item = Element<'a>> {
    let lists =
        [parent].into_iter().chain(parent.child("registers")).chain(parent.child("peripherals"));
    lists
        .flat_map(Element::elements)
        .filter(|it| ["peripheral", "cluster", "register"].contains(&it.tag()))
}

impl<'a> SvdReader<'a> {
    fn index(&mut self, parent: Element<'a>, prefix: &str) {
        for member in members(parent) {
            let path =
                format!("{prefix}{}", member.child("name").map(Element::text).unwrap_or_default());
            self.index(member, &format!("{path}."));
            self.by_path.entry(path).or_insert(member);
        }
    }

    /// A name in `derivedFrom` is that of a sibling, or a whole path.
    fn derived(&self, element: Element<'a>) -> Result<Derived<'a>> {
        let mut chain = vec![element];
        while let Some((last, base)) =
            chain.last().and_then(|it| Some((*it, it.attribute("derivedFrom")?)))
        {
            let is_named =
                |it: &Element<'_>| it.child("name").is_some_and(|name| name.text() == base);
            let sibling = last.parent().and_then(|parent| parent.elements().find(is_named));
            let base = sibling
                .or(self.by_path.get(base).copied())
                .filter(|_| chain.len() <= MAX_DERIVATIONS);
            let cause = "this is derived from something that the file lacks, or from itself";
            chain.push(base.ok_or_else(|| last.error(cause).fix("correct its `derivedFrom`"))?);
        }
        Ok(Derived(chain))
    }

    fn fields(&self, register: &Derived<'a>, own: &Properties) -> Result<Vec<SvdField>> {
        let mut all = Vec::new();
        for field in register.child("fields").into_iter().flat_map(|it| it.children("field")) {
            // Only a field that is derived from a sibling is followed.
            let field = self.derived(field).unwrap_or_else(|_| Derived(vec![field]));
            let range = field.text("bitRange").and_then(|text| {
                let (high, low) = text.trim_matches(['[', ']']).split_once(':')?;
                high.trim().parse::<u32>().ok().zip(low.trim().parse::<u32>().ok())
            });
            let low =
                field.number("bitOffset")?.or(field.number("lsb")?).or(range.map(|it| it.1.into()));
            let (low, high) =
                (low.unwrap_or(0), field.number("msb")?.or(range.map(|it| it.0.into())));
            let width = field.number("bitWidth")?.or(high.map(|it| (it + 1).saturating_sub(low)));
            let is_read_only = field.text("access").as_ref().unwrap_or(&own.access) == "read-only";
            for (name, step) in field.instances()?.into_iter().take(32) {
                let mask = ((1u64 << width.unwrap_or(1).min(32)) - 1) << (low + step).min(32);
                all.push(SvdField { name: name.to_uppercase(), mask, is_read_only });
            }
        }
        Ok(all)
    }

    /// Its name and its offset are yet to be filled in.
    fn register(&self, register: &Derived<'a>, own: &Properties) -> Result<DraftRegister> {
        let (fields, all) = (self.fields(register, own)?, (1 << own.bits.min(32)) - 1);
        let (mut ready, mut inputs, mut writable) = (Vec::new(), 0, all);
        for field in fields.iter().filter(|field| field.is_read_only && field.mask & all != 0) {
            let stem = READY_ENDINGS.iter().find_map(|ending| field.name.strip_suffix(ending));
            let is_switch = |it: &&SvdField| {
                let ending = stem.and_then(|stem| it.name.strip_prefix(stem));
                matches!(ending, Some("ON" | "EN")) && it.mask.is_power_of_two() && it.mask <= all
            };
            writable &= !field.mask;
            if field.mask.is_power_of_two()
                && (stem.is_some() || READY_NAMES.contains(&&field.name[..]))
            {
                let follows = fields.iter().find(is_switch).map(|it| it.mask.ilog2());
                ready.push(DraftReadyBit { bit: field.mask.ilog2(), follows });
            } else {
                inputs |= field.mask;
            }
        }
        let is_read_only = match fields.is_empty() {
            true => own.access == "read-only",
            false => fields.iter().all(|field| field.is_read_only),
        };
        let name = register.text("name").unwrap_or_default().to_uppercase();
        let is_data = DATA_NAMES.contains(&&name[..]) && own.access != "write-only";
        Ok(DraftRegister {
            name: String::new(),
            offset: 0,
            bits: own.bits.clamp(8, 32).next_power_of_two(),
            reset: own.reset & all,
            writable: if is_read_only || is_data { 0 } else { writable },
            is_input: is_data || inputs != 0 || (is_read_only && fields.is_empty()),
            ready,
        })
    }

    /// Adds the registers of a peripheral or a cluster, which starts at this offset.
    fn add_registers(
        &mut self,
        parent: &Derived<'a>,
        (prefix, start): (&str, u64),
        above: &Properties,
        all: &mut Vec<DraftRegister>,
    ) -> Result<()> {
        let list = parent.0.iter().find(|&&it| members(it).next().is_some());
        for member in list.into_iter().flat_map(|&it| members(it)) {
            let member = self.derived(member)?;
            let (own, offset) = (above.within(&member)?, start + member.needed("addressOffset")?);
            let register = (member.0[0].tag() == "register").then(|| self.register(&member, &own));
            let register = register.transpose()?;
            for (name, step) in member.instances()? {
                let (name, offset) = (format!("{prefix}{name}"), offset + step);
                self.count += 1;
                if self.count > MAX_ALL_REGISTERS || name.len() > 1024 {
                    let cause = match self.count > MAX_ALL_REGISTERS {
                        true => one_too_many("a file", MAX_ALL_REGISTERS, "registers"),
                        false => format!(
                            "registers nest without end: a name has {} characters, and the limit \
                             is 1024",
                            name.len()
                        ),
                    };
                    return Err(member.0[0]
                        .error(cause)
                        .fix("remove the peripherals that the program does not use"));
                }
                match &register {
                    Some(register) => all.push(DraftRegister { name, offset, ..register.clone() }),
                    None => {
                        self.add_registers(&member, (&format!("{name}_"), offset), &own, all)?
                    }
                }
            }
        }
        Ok(())
    }
}

/// Of the registers that share a byte, keeps the first input or else the first. Each gets a name of
/// its own.
fn settle(name: &str, mut registers: Vec<DraftRegister>, draft: &mut Draft) -> Vec<DraftRegister> {
    registers.sort_by_key(|register| (register.offset, !register.is_input));
    let (mut end, mut names, mut count) = (0, UniqueNames::default(), 0);
    registers.retain_mut(|register| {
        let is_kept = register.offset >= end && count < MAX_REGISTERS;
        if is_kept {
            (register.name, end, count) =
                (names.unique(&register.name), register.offset + register.bits / 8, count + 1);
        } else {
            let remark =
                "registers at the address of another, or beyond the limit on their number, in";
            draft.notes.leave_out(remark, name);
        }
        is_kept
    });
    registers
}

fn core(device: Element<'_>) -> Result<DraftCore> {
    let cpu = Derived(device.child("cpu").into_iter().collect());
    let isa = match &cpu.text("name").unwrap_or_default()[..] {
        "CM0" | "CM0PLUS" | "CM0+" | "CM1" => Some("armv6-m"),
        "CM3" => Some("armv7-m"),
        // Vendors' files often leave out an FPU that is there, so the ELF file is to tell.
        _ => None,
    };
    Ok(DraftCore {
        isa,
        priority_bits: cpu.number("nvicPrioBits")?.filter(|bits| (2..=8).contains(bits)),
    })
}

/// Adds the file's core and peripherals to a draft that has its memories.
pub(super) fn add(file: &Xml<'_>, draft: &mut Draft) -> Result<()> {
    let (device, mut names) = (file.root(), UniqueNames::default());
    let mut reader = SvdReader { by_path: FxHashMap::default(), count: 0 };
    reader.index(device, "");
    let usual =
        Properties { bits: 32, reset: 0, access: String::new() }.within(&Derived(vec![device]))?;
    for element in members(device) {
        let (peripheral, mut registers) = (reader.derived(element)?, Vec::new());
        reader.add_registers(&peripheral, ("", 0), &usual.within(&peripheral)?, &mut registers)?;
        for (name, step) in peripheral.instances()? {
            let (base, registers) =
                (peripheral.needed("baseAddress")? + step, settle(&name, registers.clone(), draft));
            let Some((first, last)) = registers.first().zip(registers.last()) else { continue };
            let span =
                AddressRange::between(Address(base), Address(base + last.offset + last.bits / 8));
            let taken = draft.peripherals.iter().map(|it| it.span);
            let mut taken = taken.chain(draft.memories.iter().flat_map(|it| it.spans()));
            if base + first.offset < PRIVATE_BUS.end && span.end().0 > PRIVATE_BUS.start {
                draft.notes.leave_out("the core's own registers", &name);
            } else if taken.any(|other| other.overlaps(span)) {
                draft
                    .notes
                    .leave_out("peripherals at the addresses of a memory or of another", &name);
            } else if draft.peripherals.len() == MAX_PERIPHERALS {
                let cause = one_too_many("a platform", MAX_PERIPHERALS, "peripherals");
                return Err(Error::new(cause).fix("remove those that the program does not use"));
            } else {
                let lines = element.children("interrupt").map(|it| Derived(vec![it]));
                let interrupts =
                    lines.filter_map(|it| it.text("name").zip(it.text("value"))).collect();
                draft.peripherals.push(DraftPeripheral {
                    name: names.unique(&name),
                    span,
                    registers,
                    interrupts,
                });
            }
        }
    }
    draft.core = Some(core(device)?);
    draft.note_peripherals();
    Ok(())
}
