//! Physical memory protection, or PMP: 16 entries, with a grain of 4 bytes.

use std::ops::Range;

use crate::cpu::protection::{EXECUTE, PRIVILEGED, READ, RightsMap, WRITE};

const ENTRIES: usize = 16;
const ALL: u8 = READ | WRITE | EXECUTE;
const LOCKED: u8 = 0x80;
/// The modes of an entry: off, up to its address, 4 bytes, and an aligned power of two.
const OFF: u8 = 0;
const TOP_OF_RANGE: u8 = 1;
const FOUR_BYTES: u8 = 2;
const FIRST_CONFIG: u32 = 0x3a0;
const FIRST_ADDRESS: u32 = 0x3b0;

#[derive(Clone, Default, PartialEq)]
pub(super) struct Pmp {
    configs: [u8; ENTRIES],
    addresses: [u32; ENTRIES],
    /// Absent while every entry is off.
    pub(super) rights: Option<RightsMap>,
}

impl Pmp {
    fn mode(&self, entry: usize) -> u8 {
        self.configs[entry] >> 3 & 3
    }

    fn is_locked(&self, entry: usize) -> bool {
        self.configs[entry] & LOCKED != 0
    }

    /// Whether any entry binds machine mode too.
    pub(super) fn has_lock(&self) -> bool {
        self.configs.iter().any(|config| config & LOCKED != 0)
    }

    fn bytes(&self, entry: usize) -> Range<u64> {
        let address = u64::from(self.addresses[entry]);
        let words = match self.mode(entry) {
            OFF => 0..0,
            TOP_OF_RANGE => entry.checked_sub(1).map_or(0, |it| self.addresses[it].into())..address,
            FOUR_BYTES => address..address + 1,
            _ => address & (address + 1)..(address | (address + 1)) + 1,
        };
        4 * words.start..4 * words.end
    }

    /// The entry with the lowest number decides.
    fn rights_at(&self, address: u32) -> u8 {
        let entry = (0..ENTRIES).find(|&entry| self.bytes(entry).contains(&address.into()));
        let own = entry.map_or(0, |entry| self.configs[entry] & ALL);
        own | if entry.is_some_and(|entry| self.is_locked(entry)) { own } else { ALL } << PRIVILEGED
    }

    /// For a CSR from `pmpcfg0` to `pmpaddr63`.
    pub(super) fn read(&self, number: u32) -> u32 {
        let word = |index: u32| self.configs.as_chunks().0.get(index as usize).copied();
        match number.checked_sub(FIRST_ADDRESS) {
            Some(entry) => self.addresses.get(entry as usize).copied().unwrap_or(0),
            None => word(number - FIRST_CONFIG).map_or(0, u32::from_le_bytes),
        }
    }

    pub(super) fn write(&mut self, number: u32, value: u32) {
        match number.checked_sub(FIRST_ADDRESS).map(|entry| entry as usize) {
            Some(entry @ ..ENTRIES) => {
                let binds = |next: usize| self.is_locked(next) && self.mode(next) == TOP_OF_RANGE;
                if !(self.is_locked(entry) || (entry + 1 < ENTRIES && binds(entry + 1))) {
                    self.addresses[entry] = value;
                }
            }
            Some(_) => {}
            None => {
                let configs = self.configs.iter_mut().skip(4 * (number - FIRST_CONFIG) as usize);
                for (config, new) in configs.zip(value.to_le_bytes()).filter(|it| *it.0 < LOCKED) {
                    // The right to write without that to read is reserved.
                    *config = new & if new & READ == 0 { 0x9f & !WRITE } else { 0x9f };
                }
            }
        }
        let bounds =
            (0..ENTRIES).flat_map(|entry| [self.bytes(entry).start, self.bytes(entry).end]);
        let is_on = (0..ENTRIES).any(|entry| self.mode(entry) != OFF);
        self.rights = is_on.then(|| RightsMap::new(bounds, |address| self.rights_at(address)));
    }
}
