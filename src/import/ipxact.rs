//! The memory maps of IP-XACT components: SPIRIT 1.4 and 1.5, and IEEE 1685-2009, -2014 and -2022.
//!
//! An address and a range count units of the map's `addressUnitBits`. The blocks of a serial bank
//! follow each other, and those of a parallel one share their rows.
//!
//! The standard has no word for a mirror. A block is taken for an alias if a `memoryRemap` shows it
//! again under its own name, or if it has another's size and name with `alias` added.

mod parameters;
mod system_verilog;

use self::parameters::IpxactParameters;
use super::draft::{Draft, DraftMemory};
use super::xml::{Element, Xml};
use crate::error::{Result, list};
use crate::units::{Address, AddressRange};

/// A reason for leaving something out.
type Reason = String;

/// The bit of a memory map at which a block starts, or the reason why that is not known.
type Start = Result<u64, Reason>;

pub(super) fn recognises(file: &Xml<'_>) -> bool {
    let namespace = file.root().namespace();
    ["/XMLSchema/SPIRIT", "/XMLSchema/IPXACT"].iter().any(|part| namespace.contains(part))
}

pub(super) fn read(files: &[Xml<'_>]) -> Result<Draft> {
    let mut draft = Draft::default();
    for component in files.iter().map(Xml::root) {
        if component.tag() != "component" {
            let cause = format!("this IP-XACT file is a `{}`, not a component", component.tag());
            return Err(component.error(cause).fix("name the components that hold the memories"));
        }
        let parameters = IpxactParameters::of(component);
        let mut reader = IpxactReader { parameters, draft: &mut draft };
        reader.component(component)?;
        reader.parameters.note_assumptions(&mut draft.notes);
    }
    if draft.memories.is_empty() {
        let (component, why) = (files[0].root(), draft.notes.first_omission().unwrap_or_default());
        let sizes = list(IpxactParameters::of(component).sizes());
        let hint = if sizes.is_empty() { "" } else { "; its parameters include " };
        let fix = "add an addressBlock, or run `derate init` alone and fill in the size";
        let error = component.error(format!("there is no memory to import; {why}"));
        return Err(error.fix(format!("{fix}{hint}{sizes}")));
    }
    draft.drop_overlaps();
    draft.notes.assume("each address is that within its memory map, and not within the chip", "");
    Ok(draft)
}

fn name(element: Element<'_>) -> String {
    text(element, "name").unwrap_or_default()
}

fn text<'a>(element: Element<'a>, tag: &'a str) -> Option<String> {
    element.child(tag).map(Element::text)
}

/// What a block takes from the map and the banks around it.
#[derive(Default)]
struct BlockContext {
    path: String,
    unit_bits: u64,
    usage: Option<String>,
    is_read_only: bool,
}

impl BlockContext {
    fn enter(&self, element: Element<'_>) -> Self {
        let policy = element.child("accessPolicies").and_then(|all| all.child("accessPolicy"));
        let access = text(policy.unwrap_or(element), "access");
        Self {
            path: format!("{:.200}.{:.200}", self.path, name(element)),
            unit_bits: self.unit_bits,
            usage: text(element, "usage").or_else(|| self.usage.clone()),
            is_read_only: access.map_or(self.is_read_only, |access| access == "read-only"),
        }
    }
}

/// The storage of a block or a bank.
#[derive(Clone, Copy)]
struct BlockShape {
    bits: u64,
    width: u64,
}

struct IpxactReader<'a, 'b> {
    parameters: IpxactParameters<'a>,
    draft: &'b mut Draft,
}

impl<'a> IpxactReader<'a, '_> {
    fn component(&mut self, component: Element<'a>) -> Result<()> {
        let below = |all, one| component.children(all).flat_map(move |all| all.children(one));
        let local = below("addressSpaces", "addressSpace")
            .filter_map(|space| Some((space.child("localMemoryMap")?, space)));
        let maps = below("memoryMaps", "memoryMap").map(|map| (map, map));
        let maps = Vec::from_iter(maps.chain(local));
        if maps.is_empty() {
            self.draft.notes.leave_out("a component with no memory map", &name(component));
        }
        for (map, owner) in maps {
            let (path, first) = (name(map), self.draft.memories.len());
            match self.unit_bits(map, owner) {
                Ok(unit_bits) => {
                    self.map(map, &BlockContext { path, unit_bits, ..BlockContext::default() })?;
                    self.join_aliases(first);
                    self.separate(first, &name(map));
                }
                Err(why) => self.draft.notes.leave_out(&why, &path),
            }
        }
        Ok(())
    }

    fn unit_bits(&mut self, map: Element<'a>, owner: Element<'a>) -> Result<u64, Reason> {
        self.check_present(map).and(self.check_present(owner))?;
        owner.child("addressUnitBits").map_or(Ok(8), |bits| self.parameters.evaluate(bits))
    }

    fn check_present(&mut self, element: Element<'a>) -> Result<(), Reason> {
        if self.is_present(element)? { Ok(()) } else { Err("not present".to_owned()) }
    }

    fn is_present(&mut self, element: Element<'a>) -> Result<bool, Reason> {
        element.child("isPresent").map_or(Ok(true), |it| Ok(self.parameters.evaluate(it)? != 0))
    }

    fn number(&mut self, element: Element<'a>, tag: &'a str) -> Result<u64, Reason> {
        self.parameters.evaluate(element.child(tag).ok_or_else(|| format!("has no `{tag}`"))?)
    }

    fn map(&mut self, map: Element<'a>, around: &BlockContext) -> Result<()> {
        let first = self.draft.memories.len();
        for child in map.elements() {
            match child.tag() {
                "addressBlock" | "bank" => {
                    let base = self.number(child, "baseAddress");
                    let bit = base.and_then(|base| product(base, around.unit_bits));
                    self.place(child, bit, around)?;
                }
                "memoryRemap" if self.is_present(child) == Ok(true) => {
                    self.remap(child, first, around)
                }
                "subspaceMap" | "memoryRemap" | "memoryMapDefinitionRef" => {
                    let remark = format!("each `{}` in", child.tag());
                    self.draft.notes.leave_out(&remark, &around.path);
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Gives the memories from `first` on an alias wherever a `memoryRemap` shows them.
    fn remap(&mut self, remap: Element<'a>, first: usize, around: &BlockContext) {
        for block in parts(remap) {
            let base = self.number(block, "baseAddress");
            let bit = base.and_then(|base| product(base, around.unit_bits));
            let shown = self.memory(block, bit, &around.enter(block)).ok();
            let is_shown = |it: &&mut DraftMemory| {
                shown
                    .as_ref()
                    .is_some_and(|own| own.name == it.name && own.span.size() == it.span.size())
            };
            match self.draft.memories[first..].iter_mut().find(is_shown).zip(shown.as_ref()) {
                Some((memory, shown)) => memory.aliases.push(shown.span.base()),
                None => self
                    .draft
                    .notes
                    .leave_out("each other part of a `memoryRemap` in", &around.path),
            }
        }
    }

    /// Among the memories from `first` on, makes each that is named as another's alias one.
    fn join_aliases(&mut self, first: usize) {
        let mut position = first;
        while let Some(copy) = self.draft.memories.get(position) {
            let (wanted, span) = (name_without_alias(&copy.name), copy.span);
            let is_original = |it: &DraftMemory| {
                it.span.size() == span.size()
                    && wanted.as_ref().is_some_and(|name| it.name.eq_ignore_ascii_case(name))
            };
            let Some(original) = self.draft.memories[first..].iter_mut().find(|it| is_original(it))
            else {
                position += 1;
                continue;
            };
            original.aliases.push(span.base());
            let remark = format!("an alias of `{:.40}`, by its name", original.name);
            self.draft.notes.assume(&remark, &self.draft.memories.remove(position).name);
        }
    }

    /// Adds a block or a bank that starts at this bit of the map.
    fn place(&mut self, element: Element<'a>, mut bit: Start, around: &BlockContext) -> Result<()> {
        let own = around.enter(element);
        if is_serial(element) && self.is_present(element) == Ok(true) {
            for part in parts(element) {
                self.place(part, bit.clone(), &own)?;
                bit = bit.and_then(|bit| sum(bit, self.shape(part, own.unit_bits)?.bits));
            }
            return Ok(());
        }
        match self.memory(element, bit, &own) {
            Ok(memory) => self.draft.add_memory(memory)?,
            Err(why) => self.draft.notes.leave_out(&why, &own.path),
        }
        Ok(())
    }

    fn memory(
        &mut self,
        element: Element<'a>,
        bit: Start,
        own: &BlockContext,
    ) -> Result<DraftMemory, Reason> {
        self.check_present(element)?;
        let usage = own.usage.clone().or_else(|| parts(element).find_map(|it| text(it, "usage")));
        let has_registers = element.descendants().any(|inner| inner.tag() == "register");
        match usage.map(|usage| usage.to_lowercase()).as_deref() {
            Some("memory") => {}
            Some("reserved") => return Err("reserved".to_owned()),
            None if !has_registers => self.draft.notes.assume("memory, with no `usage`", &own.path),
            _ => return Err("registers".to_owned()),
        }
        let (bit, BlockShape { bits, width }) = (bit?, self.shape(element, own.unit_bits)?);
        if bits == 0 || bit % 8 != 0 {
            return Err("is empty, or starts within a byte".to_owned());
        }
        if own.unit_bits != 8 {
            let remark = format!("addresses in bytes, and not in units of {} bits", own.unit_bits);
            self.draft.notes.assume(&remark, &own.path);
        }
        let span = AddressRange::between(Address(bit / 8), Address(bit / 8 + bits.div_ceil(8)));
        let word_bits = Some(width).filter(|width| width % 8 == 0 && (8..=4096).contains(width));
        let memory = DraftMemory { word_bits, ..DraftMemory::new(&name(element), span) };
        Ok(memory.with_kind(Some(!own.is_read_only), &mut self.draft.notes))
    }

    fn shape(&mut self, element: Element<'a>, unit_bits: u64) -> Result<BlockShape, Reason> {
        if !self.is_present(element)? {
            return Ok(BlockShape { bits: 0, width: 0 });
        }
        if element.tag() != "bank" {
            let range = self.number(element, "range")?;
            let bits = product(product(range, self.copies(element, range)?)?, unit_bits)?;
            return Ok(BlockShape { bits, width: self.number(element, "width")? });
        }
        let (mut all, mut rows) = (BlockShape { bits: 0, width: 0 }, 0);
        for part in parts(element) {
            let BlockShape { bits, width } = self.shape(part, unit_bits)?;
            rows = rows.max(bits.div_ceil(width.max(1)));
            all = match is_serial(element) {
                true => BlockShape { bits: sum(all.bits, bits)?, width: all.width.max(width) },
                false => {
                    let width = sum(all.width, width)?;
                    BlockShape { bits: product(rows, width)?, width }
                }
            };
        }
        Ok(all)
    }

    /// The elements of an array of blocks, which are taken as one memory.
    fn copies(&mut self, block: Element<'a>, range: u64) -> Result<u64, Reason> {
        let Some(array) = block.child("array") else { return Ok(1) };
        if array.child("stride").is_some() && self.number(array, "stride")? != range {
            return Err("an array with gaps".to_owned());
        }
        array.children("dim").try_fold(1, |all, dim| product(all, self.parameters.evaluate(dim)?))
    }

    /// Moves the memories from `first` on clear of the earlier ones. Each map has its own address
    /// space, so they may collide.
    fn separate(&mut self, first: usize, map: &str) {
        let (others, own) = self.draft.memories.split_at_mut(first);
        if !own.iter().any(|one| others.iter().any(|other| other.span.overlaps(one.span))) {
            return;
        }
        let end = others.iter().map(|other| other.span.end().0).max().unwrap_or(0);
        let Some(step) = end.checked_next_multiple_of(1 << 20) else { return };
        for memory in own {
            let base = memory.span.base().0.checked_add(step).map(Address);
            let moved = base.and_then(|base| AddressRange::new(base, memory.span.size()));
            memory.span = moved.unwrap_or(memory.span);
            memory.aliases.iter_mut().for_each(|base| base.0 = base.0.saturating_add(step));
        }
        let remark = format!("moved up by {step:#x}, as other storage than an earlier map's");
        self.draft.notes.assume(&remark, map);
    }
}

/// `sram` for `sram_alias`, `SRAM_ALIAS1` and `alias_sram`.
fn name_without_alias(name: &str) -> Option<String> {
    let name = name.to_ascii_lowercase();
    let before = name.trim_end_matches(char::is_numeric).strip_suffix("_alias");
    before.or(name.strip_prefix("alias_")).map(str::to_owned)
}

fn is_serial(element: Element<'_>) -> bool {
    element.tag() == "bank" && element.attribute("bankAlignment") != Some("parallel")
}

fn parts(bank: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    bank.elements().filter(|part| ["addressBlock", "bank", "subspaceMap"].contains(&part.tag()))
}

fn product(one: u64, other: u64) -> Result<u64, Reason> {
    one.checked_mul(other).ok_or_else(|| "lies past 2^64 bits".to_owned())
}

fn sum(one: u64, other: u64) -> Result<u64, Reason> {
    one.checked_add(other).ok_or_else(|| "lies past 2^64 bits".to_owned())
}
