//! The backward pass at branches and jumps, and at the operations that set a branch's flags.

use super::super::bits::{self, HarmMask};
use super::super::cells::BankBytes;
use super::super::conditions::BranchCondition;
use super::super::flags::{keeps_flags, turning_through};
use super::super::paths::BranchState;
use super::super::register_sets::members;
use super::super::repairs::CheckInputs;
use super::super::wrong_paths::{BranchExecution, BranchVerdict, RepairVerdict};
use super::BackwardPass;
use crate::cpu::{MicroOp, Opcode, Role, is_taken};

/// The repairs of memory may be followed for so many steps for each that has been undone.
const REPAIR_SHARE: usize = 16;
/// The most branches on the same flags that are judged with the operands of those.
const MAX_FLAG_READERS: usize = 8;

/// What comes of turning a branch round that goes one way.
#[derive(Clone, Copy)]
pub(super) struct TurnVerdict {
    /// For each operand. A bit's verdict stands until the next wrong path that tries it.
    masks: [HarmMask; 2],
    repair: Option<RepairVerdict>,
}

/// A branch on flags whose setter has not been undone yet.
#[derive(Clone, Copy)]
pub(super) struct FlagReader {
    condition: u8,
    masks: [HarmMask; 2],
    /// The flags that each turn it round.
    flags: u32,
}

impl TurnVerdict {
    pub(super) const UNTRIED: Self =
        Self { masks: [HarmMask { harm: !0, ..HarmMask::NONE }; 2], repair: None };

    pub(super) fn learn(&mut self, execution: &BranchExecution, verdict: BranchVerdict) {
        for ((mask, found), tried) in self.masks.iter_mut().zip(verdict.masks).zip(execution.tried)
        {
            *mask = mask.map(|bits| bits & !tried) | found;
        }
        self.repair = verdict.repair;
    }
}

impl BackwardPass<'_> {
    /// For the branch of the node with this `number`, which is that `step`.
    #[inline(always)]
    pub(super) fn undo_branch(
        &mut self,
        number: usize,
        step: usize,
        [a, b]: [u32; 2],
    ) -> [HarmMask; 2] {
        let op = self.nodes[number].op;
        if op.rs1 == op.rs2 || (op.is_last && op.imm == op.after().pc) {
            return [HarmMask::NONE; 2];
        }
        let turn = &self.turns[number][usize::from(is_taken(op.kind, a, b, op.aux))];
        let (masks, turning) = (turn.masks, bits::turning_bits(&op, a, b));
        if let Some(repair) = turn.repair {
            self.undo_repair(&op, step, repair);
        }
        if op.kind != Opcode::BranchIf {
            return [0, 1].map(|side| masks[side].map(|bits| bits & turning[side]));
        }
        if self.flag_readers.len() == MAX_FLAG_READERS {
            self.flag_readers.remove(0);
        }
        self.flag_readers.push(FlagReader { condition: op.aux, masks, flags: turning[0] });
        [masks[0].blame(!0, turning[0]), HarmMask::NONE]
    }

    /// For an operation that sets the flags of some branches. `result` is what matters of those.
    #[inline(always)]
    pub(super) fn undo_setter(
        &mut self,
        op: &MicroOp,
        [a, b]: [u32; 2],
        result: HarmMask,
    ) -> [HarmMask; 2] {
        let (mut masks, mut turned, mut judged) = ([HarmMask::NONE; 2], [0; 2], 0);
        // The wrong path of the first branch that a bit turns has the later branches in it.
        for reader in self.flag_readers.iter().rev() {
            let turning = turning_through(op, [a, b], reader.condition);
            for side in 0..2 {
                masks[side] |= reader.masks[side].map(|bits| bits & turning[side] & !turned[side]);
                turned[side] |= turning[side];
            }
            judged |= reader.flags;
        }
        let rest = result.map(|flags| flags & !judged);
        if rest != HarmMask::NONE {
            let [first, second] = self.arithmetic(op, [a, b], rest);
            masks = [masks[0] | first, masks[1] | second];
        }
        if keeps_flags(op) {
            let operands = [a, b.wrapping_add(op.imm)];
            masks[1] = bits::arithmetic((op.kind, op.aux), operands, result, [0, !0])[1];
        }
        masks
    }

    /// What matters of the register that holds a jump's `target`. A wrong call or return is taken to
    /// crash, and so is any other jump that leaves the code.
    #[inline(always)]
    pub(super) fn wrong_target(&self, op: &MicroOp, target: u32) -> HarmMask {
        let lowest = u32::from(op.kind == Opcode::JumpExchange);
        let wild = match op.role {
            Role::Call | Role::Return => !0,
            _ => {
                let beyond = !(u32::MAX >> (self.code.end - self.code.start).leading_zeros());
                self.bytes(target & !1, 2).map_or(0, |place| place.far) | beyond
            }
        };
        HarmMask { harm: !1 | lowest, wild: wild & !1 | lowest, detected: 0 }
    }

    /// A check that repairs is a write, of registers at once, and of the words that its other path
    /// restores as it reads them. No repair cures a fault that lasts.
    #[inline(never)]
    fn undo_repair(&mut self, branch: &MicroOp, step: usize, repair: RepairVerdict) {
        for register in members(repair.registers) {
            self.cells.repair_register(register, self.machine.hart.x[usize::from(register)]);
        }
        let is_affordable = self.repair_work <= REPAIR_SHARE * (self.log.steps.len() - step);
        if repair.restoring == 0 || !is_affordable || self.cells.has_lasting_faults() {
            return;
        }
        let condition = BranchCondition::of(branch, step, self.log, &self.machine.hart.x);
        let mut state = BranchState::new(&mut self.machine, &condition, repair.join);
        let inputs = CheckInputs::of(step, self.log, &state);
        for input in (0..inputs.len()).filter(|input| repair.restoring >> input & 1 == 1) {
            let words = inputs.walk(input, &mut state, repair.limit).map(|path| path.restored);
            let bytes = words
                .into_iter()
                .flatten()
                .flat_map(|word| (0..4).map(move |it| 4 * word as usize + it));
            let matters =
                |&index: &usize| self.cells.memory(BankBytes { index, size: 1 }) != HarmMask::NONE;
            self.repaired.extend(bytes.filter(matters));
        }
        self.repair_work += state.work;
    }

    /// The last read of some bytes before a check that restores them is taken to be that check's.
    #[inline(never)]
    pub(super) fn undo_checked_read(&mut self, bytes: BankBytes) {
        if self.forget_repairs(bytes) {
            self.cells.repair(bytes, &self.machine.space);
        }
    }

    /// Returns whether a later check restores all of these bytes.
    #[inline(never)]
    pub(super) fn forget_repairs(&mut self, BankBytes { index, size }: BankBytes) -> bool {
        let indices = index..index + size as usize;
        indices.fold(true, |all, index| {
            let is_moot = || self.cells.memory(BankBytes { index, size: 1 }) == HarmMask::NONE;
            all & (self.repaired.remove(&index) || is_moot())
        })
    }
}
