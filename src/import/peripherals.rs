//! The peripherals of a draft, and their tables in the platform file.

use crate::file::toml::{address, comment, key, string};
use crate::units::AddressRange;

pub(super) struct DraftPeripheral {
    pub(super) name: String,
    pub(super) span: AddressRange,
    pub(super) registers: Vec<DraftRegister>,
    /// The name and the line of each, as the file writes them.
    pub(super) interrupts: Vec<(String, String)>,
}

#[derive(Clone)]
pub(super) struct DraftRegister {
    pub(super) name: String,
    pub(super) offset: u64,
    pub(super) bits: u64,
    pub(super) reset: u64,
    pub(super) writable: u64,
    /// Whether the hardware sets any bits that are not ready bits.
    pub(super) is_input: bool,
    pub(super) ready: Vec<DraftReadyBit>,
}

#[derive(Clone, Copy)]
pub(super) struct DraftReadyBit {
    pub(super) bit: u32,
    /// A bit of the same register.
    pub(super) follows: Option<u32>,
}

impl DraftPeripheral {
    pub(super) fn table(&self) -> String {
        let (name, base) = (key(&self.name), address(self.span.base().0));
        let mut text = format!("\n[peripherals.{name}]\nbase = {base}\n");
        for (interrupt, line) in &self.interrupts {
            text += &comment(&format!("Its interrupt {interrupt} is line {line}."), "");
        }
        text += &format!("[peripherals.{name}.registers]\n");
        text + &String::from_iter(self.registers.iter().map(DraftRegister::line))
    }
}

impl DraftRegister {
    fn line(&self) -> String {
        let Self { name, offset, bits, reset, writable, is_input, ready } = self;
        let usual_writable = if *is_input { 0 } else { (1 << bits) - 1 };
        let ready =
            Vec::from_iter(ready.iter().map(|DraftReadyBit { bit, follows }| match follows {
                Some(other) => {
                    format!("{{ bit = {bit}, follows = {} }}", string(&format!("{name}.{other}")))
                }
                None => format!("{{ bit = {bit} }}"),
            }));
        let keys = [
            Some(format!("offset = {offset:#x}")),
            (*bits != 32).then(|| format!("bits = {bits}")),
            is_input.then(|| format!("constant = {reset:#x}")),
            (!is_input && *reset != 0).then(|| format!("reset = {reset:#x}")),
            (*writable != usual_writable).then(|| format!("writable = {writable:#x}")),
            (!ready.is_empty()).then(|| format!("ready = [{}]", ready.join(", "))),
        ];
        format!("{} = {{ {} }}\n", key(name), Vec::from_iter(keys.into_iter().flatten()).join(", "))
    }
}
