//! Checks that repair: `if (x != copy) x = spare;`, a vote by comparisons, or a checksum that has a
//! table loaded again.
//!
//! Later reads seem to depend on `x`. But a fault in it turns the check round, and the other path
//! then puts everything right. To find that out, each value that feeds a test for equality is
//! inverted, and the other path is followed. If all that differs at the join is dead, the check has
//! repaired that value, and counts as a write.

use smallvec::SmallVec;

use super::conditions::BranchCondition;
use super::effect::Route;
use super::flags::{keeps_flags, sets_flags};
use super::paths::{BranchState, ExecutionPath, WrongBytes};
use super::recent_steps::{RecentSteps, RegisterFlip};
use super::register_sets::{members, sources_of};
use super::undo_log::UndoLog;

/// How many steps before a check its inputs are looked for, and how many of them are tried.
const REACH: usize = 12;
const MAX_INPUTS: usize = 4;

/// The values from which the operands of a check were computed.
pub(super) struct CheckInputs {
    recent: RecentSteps,
    /// Each is in a register from a position among those steps on.
    inputs: SmallVec<[(usize, u8); MAX_INPUTS]>,
}

/// What a check's other path does with one wrong input.
pub(super) struct RepairPath {
    pub(super) path: ExecutionPath,
    /// The registers that are wrong at the branch.
    pub(super) wrong: u128,
    /// The words that it writes, and leaves as they are without a fault.
    pub(super) restored: Vec<u32>,
}

impl CheckInputs {
    /// For the branch that is about to run as this `step`.
    pub(super) fn of(step: usize, log: &UndoLog, state: &BranchState<'_>) -> Self {
        let count = REACH.min(log.plain_up_to(step).len() - 1);
        let recent = RecentSteps::before(step, count, log, &state.machine.hart.x);
        let (mut wanted, mut inputs) = (sources_of(&state.condition.branch) & !1, SmallVec::new());
        for (position, (op, _)) in recent.steps.iter().enumerate().rev() {
            if wanted >> op.rd & 1 == 0 {
                continue;
            }
            wanted &= !(1 << op.rd);
            match op.kind.is_arithmetic() {
                true if sets_flags(op) && keeps_flags(op) => wanted |= 1 << op.rs1 & !1,
                true => wanted |= sources_of(op) & !1,
                false => inputs.push((position + 1, op.rd)),
            }
        }
        inputs.extend(members(wanted).map(|register| (0, register)));
        inputs.truncate(MAX_INPUTS);
        Self { recent, inputs }
    }

    pub(super) fn len(&self) -> usize {
        self.inputs.len()
    }

    fn flip(&self, input: usize, bits: u32) -> RegisterFlip {
        let (position, register) = self.inputs[input];
        RegisterFlip { position, registers: 1 << register, bits }
    }

    /// The bytes that an input was loaded from, if they still hold it.
    fn origin(&self, input: usize, state: &BranchState<'_>) -> Option<WrongBytes> {
        let position = self.inputs[input].0.checked_sub(1)?;
        let (op, value) = self.recent.steps[position];
        let (address, size) = (op.address(&self.recent.registers_at(position)), op.kind.size());
        let now = op.kind.is_load().then(|| state.machine.space.peek(address, size))??;
        (op.kind.extend(now) == value).then_some(WrongBytes { address, size, bits: !0 })
    }

    /// Whether the check notices each wrong bit of an input.
    pub(super) fn is_covered(&self, input: usize, state: &BranchState<'_>) -> bool {
        let (condition, real): (&BranchCondition, _) = (state.condition, state.machine.hart.x);
        (0..32).all(|position| {
            let mut x = real;
            self.recent.replay(self.flip(input, 1 << position), &mut x);
            condition.is_turned_by(&x)
        })
    }

    /// Follows the other path with every bit of an input wrong. Where that goes unnoticed, as by a
    /// parity, its lowest bit stays right.
    pub(super) fn walk(
        &self,
        input: usize,
        state: &mut BranchState<'_>,
        limit: usize,
    ) -> Option<RepairPath> {
        let condition = state.condition;
        let (x, wrong, bits) = [!0, !1].into_iter().find_map(|bits| {
            let mut x = state.machine.hart.x;
            let wrong = self.recent.replay(self.flip(input, bits), &mut x);
            condition.is_turned_by(&x).then_some((x, wrong & !condition.flags(), bits))
        })?;
        let origin = self.origin(input, state).map(|origin| WrongBytes { bits, ..origin });
        let route = Route::of(&condition.branch, !condition.is_taken);
        let path = state.walk_from(x, origin, route, limit);
        let is_right =
            |&&(word, value): &&(u32, u32)| state.machine.space.get(4 * word as usize, 4) == value;
        let restored = path.words.iter().filter(is_right).map(|&(word, _)| word).collect();
        Some(RepairPath { path, wrong, restored })
    }
}
