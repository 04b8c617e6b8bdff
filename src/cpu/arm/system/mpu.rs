//! The memory protection unit, or MPU, of the PMSAv7 architecture, with 8 regions.

use super::PRIVATE_BUS;
use crate::cpu::protection::{EXECUTE, PRIVILEGED, READ, RightsMap, WRITE};
use crate::cpu::translation::{bit, field};

const REGIONS: usize = 8;

/// Whether the default memory map lets code run at an address.
pub(super) fn is_executable(address: u32) -> bool {
    matches!(address >> 29, 0 | 1 | 3 | 4)
}

/// Its registers RBAR and RASR.
#[derive(Clone, Copy, Default, PartialEq)]
struct Region {
    base: u32,
    attributes: u32,
}

impl Region {
    fn size(self) -> u64 {
        2 << field(self.attributes, 5, 1).max(4)
    }

    fn start(self) -> u64 {
        u64::from(self.base) & !(self.size() - 1)
    }

    /// One of 256 bytes or more has eight parts, each of which can be switched off.
    fn has(self, address: u32) -> bool {
        let part = u64::from(address).wrapping_sub(self.start()) / (self.size() / 8);
        bit(self.attributes, 0)
            && part < 8
            && (self.size() < 256 || !bit(self.attributes, 8 + part as u32))
    }

    fn rights(self) -> u8 {
        const BOTH: u8 = READ | WRITE;
        let all = [
            [0, 0],
            [BOTH, 0],
            [BOTH, READ],
            [BOTH, BOTH],
            [0, 0],
            [READ, 0],
            [READ; 2],
            [READ; 2],
        ];
        let [privileged, unprivileged] = all[field(self.attributes, 26, 24) as usize]
            .map(|own| if own == 0 || bit(self.attributes, 28) { own } else { own | EXECUTE });
        privileged << PRIVILEGED | unprivileged
    }
}

#[derive(Clone, Default, PartialEq)]
pub(super) struct Mpu {
    /// ENABLE, HFNMIENA and PRIVDEFENA.
    control: u32,
    selected: usize,
    regions: [Region; REGIONS],
    /// Present while it is enabled.
    rights: Option<RightsMap>,
}

impl Mpu {
    /// `is_in_hard_fault` says whether the priority is below 0, where it may be bypassed.
    #[inline]
    pub(super) fn rights(&self, is_in_hard_fault: impl FnOnce() -> bool) -> Option<RightsMap> {
        self.rights.as_ref().filter(|_| bit(self.control, 1) || !is_in_hard_fault()).cloned()
    }

    /// The region with the highest number decides.
    fn rights_at(&self, address: u32) -> u8 {
        let usual = READ | WRITE | if is_executable(address) { EXECUTE } else { 0 };
        match self.regions.iter().rfind(|region| region.has(address)) {
            _ if PRIVATE_BUS.contains(&address) => usual << PRIVILEGED | usual,
            Some(region) if address >= PRIVATE_BUS.start => {
                region.rights() & !(EXECUTE << PRIVILEGED | EXECUTE)
            }
            Some(region) => region.rights(),
            None if bit(self.control, 2) => usual << PRIVILEGED,
            None => 0,
        }
    }

    /// By the number of a register: TYPE, CTRL, RNR, and then RBAR and RASR with their aliases.
    pub(super) fn read(&self, register: u32) -> u32 {
        match register {
            0 => (REGIONS as u32) << 8,
            1 => self.control,
            2 => self.selected as u32,
            _ if register % 2 == 1 => self.regions[self.selected].base | self.selected as u32,
            _ => self.regions[self.selected].attributes,
        }
    }

    pub(super) fn write(&mut self, register: u32, value: u32) {
        match register {
            0 => {}
            1 => self.control = value & 7,
            2 => self.selected = value as usize % REGIONS,
            _ if register % 2 == 1 => {
                self.selected =
                    if bit(value, 4) { value as usize % REGIONS } else { self.selected };
                self.regions[self.selected].base = value & !0x1f;
            }
            _ => self.regions[self.selected].attributes = value & 0x173f_ff3f,
        }
        let parts = self
            .regions
            .iter()
            .flat_map(|it| (0..=8).map(|part| it.start() + part * it.size() / 8));
        let bounds = parts.chain((0..8).map(|it| it << 29)).chain([PRIVATE_BUS.end.into()]);
        self.rights = bit(self.control, 0).then(|| RightsMap::new(bounds, |it| self.rights_at(it)));
    }
}
