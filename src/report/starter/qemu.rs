//! The memory map of one of QEMU's machines, as a platform file to start from.
//!
//! Each RAM gets a table with its aliases. ROMs are immune, and so are the devices, of which
//! neighbours share one table. Addresses that show only a part of a RAM get no table, so that the
//! audit objects if the program uses them.

use indexmap::IndexSet;

use super::PLACEHOLDER;
use crate::bridge::{QemuMachine, QemuRegion, RegionKind};
use crate::file::toml::{address, key};
use crate::report::figures::join;
use crate::units::{Address, AddressRange};

const INTRODUCTION: &str = "\
# A platform file to start from, with QEMU's own memory map. Each rate is a placeholder: put in the
# real ones. QEMU often has more RAM than the chip, and plays flash as RAM, so check each size, and
# make what is no SRAM `immune`.
format = 1
";
/// A Cortex-M's bit-band region for SRAM, and the bytes that it stands for.
const BIT_BAND: u64 = 0x2200_0000;
const BANDED: u64 = 0x2000_0000;
const BANDED_BYTES: u64 = 1 << 20;
const COMMENT_WIDTH: usize = 98;

fn is_bit_band(region: &QemuRegion) -> bool {
    region.name == "bitband" && region.span.base().0 == BIT_BAND
}

#[derive(Default)]
struct Draft {
    names: IndexSet<String>,
    text: String,
}

impl Draft {
    fn comment(&mut self, text: &str) {
        let lines = textwrap::wrap(text, COMMENT_WIDTH);
        self.text += &format!("\n{}", join(lines.iter().map(|line| format!("# {line}")), "\n"));
    }

    fn table(&mut self, name: &str, span: AddressRange, keys: &str) {
        let plain = name.replace(|it: char| !it.is_ascii_alphanumeric(), "_");
        let numbered = (2..).map(|number| format!("{plain}_{number}"));
        let mut names = [plain.clone()].into_iter().chain(numbered);
        let name = names.find(|name| self.names.insert(name.clone())).unwrap_or_default();
        let (name, base, size) = (key(&name), address(span.base().0), span.size());
        self.text += &format!("\n[memories.{name}]\nbase = {base}\nsize = {size:#x}\n{keys}");
    }

    /// `region` is one of `all`.
    fn ram(&mut self, region: &QemuRegion, all: &[QemuRegion]) {
        let same = all.iter().filter(|it| it.kind == RegionKind::Ram && it.name == region.name);
        let largest = same.clone().map(|it| it.span.size()).max();
        let mut whole = same.filter(|it| it.is_from_start && Some(it.span.size()) == largest);
        let is_whole = whole.clone().any(|it| it.span == region.span);
        if !is_whole && whole.clone().next().is_some() {
            self.comment(&format!("{} shows a part of {}.", region.span, region.name));
            self.text.push('\n');
        } else if whole.next().is_none_or(|first| first.span == region.span) {
            let aliases = join(whole.map(|it| address(it.span.base().0)), ", ");
            let mut keys = PLACEHOLDER.to_owned();
            if !aliases.is_empty() {
                keys += &format!("aliases = [{aliases}]\n");
            }
            let is_banded = region.span.base().0 == BANDED && region.span.size() <= BANDED_BYTES;
            if is_banded && all.iter().any(is_bit_band) {
                keys += &format!("bit_band = {}\n", address(BIT_BAND));
            }
            self.table(&region.name, region.span, &keys);
        }
    }

    fn devices(&mut self, regions: &[QemuRegion]) {
        let (base, end) = (regions[0].span.base(), regions[regions.len() - 1].span.end());
        let names = IndexSet::<_>::from_iter(regions.iter().map(|region| &region.name));
        self.comment(&join(names, ", "));
        let name = format!("devices_{:x}", base.0);
        self.table(&name, AddressRange::between(base, end), "immune = true\n");
    }

    fn registers(&mut self, machine: &QemuMachine) {
        let end = machine.regions.last().map_or(0, |region| region.span.end().0);
        let Some(first) = end.checked_next_multiple_of(1 << 32) else { return };
        self.comment("The general registers of each processor, at addresses that nothing has.");
        for number in 0..machine.processors as u64 {
            let (name, base) = (format!("registers{number}"), Address(first + (number << 12)));
            let span = AddressRange::between(base, Address(base.0 + machine.register_bytes));
            self.table(&name, span, &format!("socket = \"{name}\"\n{PLACEHOLDER}"));
        }
    }
}

pub(crate) fn render(machine: &QemuMachine) -> String {
    let mut draft = Draft::default();
    let is_device = |it: &QemuRegion| it.kind == RegionKind::Device && !is_bit_band(it);
    for group in machine.regions.chunk_by(|one, next| is_device(one) && is_device(next)) {
        match group[0].kind {
            RegionKind::Ram => draft.ram(&group[0], &machine.regions),
            RegionKind::Rom => draft.table(&group[0].name, group[0].span, "immune = true\n"),
            RegionKind::Device if is_device(&group[0]) => draft.devices(group),
            RegionKind::Device => {}
        }
    }
    draft.registers(machine);
    format!("{INTRODUCTION}{}", draft.text)
}
