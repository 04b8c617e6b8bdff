//! The special registers, as `mrs`, `msr` and `cps` reach them.

use super::CortexM;
use crate::cpu::MicroOp;
use crate::cpu::machine::Requester;
use crate::cpu::translation::{bit, field};
use crate::spec::platform::Extension;
use crate::spec::platform::register_numbers::{MSP, NZCV, PSP, QGE};

const PRIMASK: u32 = 16;
const BASEPRI: u32 = 17;
const BASEPRI_MAX: u32 = 18;
const FAULTMASK: u32 = 19;
const CONTROL: u32 = 20;
/// The flags of APSR: N, Z, C, V and Q, and then GE.
pub(super) const CONDITION_FLAGS: u32 = 0xf800_0000;
pub(super) const GE_FLAGS: u32 = 0xf_0000;

/// The value of APSR.
pub(super) fn read_flags(by: &mut Requester<'_>) -> u32 {
    let [conditions, others] = [NZCV, QGE].map(|register| by.register(register, 0x1f));
    conditions << 28 | (others & 0x10) << 23 | (others & 15) << 16
}

/// Gives these `flags` of APSR their bits in `value`.
pub(super) fn write_flags(value: u32, flags: u32, by: &mut Requester<'_>) {
    if flags & CONDITION_FLAGS != 0 {
        by.set_register(NZCV, value >> 28);
    }
    let existing = by.machine.board.register_bits[usize::from(QGE)];
    let [new, changed] = [value, flags].map(|it| (it >> 23 & 0x10 | field(it, 19, 16)) & existing);
    let kept = existing & !changed;
    let old = if kept == 0 { 0 } else { by.register(QGE, kept) & kept };
    by.set_register(QGE, old | new & changed);
}

/// Only `msr` and `mrs` can name the stack pointer in a way that its decoder does not align.
fn set(register: u8, value: u32, by: &mut Requester<'_>) {
    by.set_register(register, if [MSP, PSP].contains(&register) { value & !3 } else { value });
}

impl CortexM {
    fn set_faultmask(&mut self, is_set: bool) {
        let may_set = self.isa.has(Extension::Thumb2) && self.nvic.execution_priority() >= 0;
        self.nvic.faultmask = is_set && (self.nvic.faultmask || may_set);
    }

    pub(super) fn change_masks(&mut self, instruction: u32) {
        if self.is_privileged() && bit(instruction, 1) {
            self.nvic.primask = bit(instruction, 4);
        }
        if self.is_privileged() && bit(instruction, 0) {
            self.set_faultmask(bit(instruction, 4));
        }
    }

    pub(super) fn read_special(&mut self, op: &MicroOp, by: &mut Requester<'_>) {
        let value = match op.imm & 0xff {
            number @ 0..8 => {
                (if bit(number, 2) { 0 } else { read_flags(by) }) | ((number & 1) * self.current)
            }
            CONTROL => {
                let bits = [self.is_thread_unprivileged, self.uses_psp, self.has_float_context];
                bits.into_iter().rfold(0, |all, is_set| all << 1 | u32::from(is_set))
            }
            _ if !self.is_privileged() => 0,
            8 => by.register(MSP, !0),
            9 => by.register(PSP, !0),
            PRIMASK => self.nvic.primask.into(),
            BASEPRI | BASEPRI_MAX => self.nvic.basepri.into(),
            FAULTMASK => self.nvic.faultmask.into(),
            _ => 0,
        };
        set(op.rd, value, by);
    }

    pub(super) fn write_special(&mut self, op: &MicroOp, by: &mut Requester<'_>) {
        let ([value, _], number) = (op.operands(&by.machine.hart.x), op.imm & 0xff);
        let flags =
            u32::from(bit(op.imm, 11)) * CONDITION_FLAGS + u32::from(bit(op.imm, 10)) * GE_FLAGS;
        let priority = value as u8 & self.nvic.priority_mask;
        let raises = priority != 0 && (self.nvic.basepri == 0 || priority < self.nvic.basepri);
        let has_basepri = self.isa.has(Extension::Thumb2);
        let used = match number {
            0..4 => flags,
            8 | 9 => !3,
            BASEPRI | BASEPRI_MAX => self.nvic.priority_mask.into(),
            CONTROL => 7,
            _ => 1,
        };
        by.uses(op.rs1, used);
        match number {
            0..4 => write_flags(value, flags, by),
            _ if !self.is_privileged() => {}
            8 => set(MSP, value, by),
            9 => set(PSP, value, by),
            PRIMASK => self.nvic.primask = bit(value, 0),
            BASEPRI | BASEPRI_MAX if has_basepri && (number == BASEPRI || raises) => {
                self.nvic.basepri = priority;
            }
            FAULTMASK => self.set_faultmask(bit(value, 0)),
            CONTROL => {
                self.is_thread_unprivileged = bit(value, 0);
                self.uses_psp = bit(value, 1) && self.current == 0;
                self.has_float_context = bit(value, 2) && self.isa.has(Extension::F);
            }
            _ => {}
        }
    }
}
