//! Which bits of an instruction matter: those that would make it do something else that matters.

use smallvec::SmallVec;

use super::bits::HarmMask;
use super::cells::{BankBytes, ValueCells};
use super::effect::{Store, Stores, Unfollowed, follow};
use crate::cpu::{CodePoint, Machine, MicroOp, MicroOps, Opcode, RegisterFile, Role};

/// All that a plain instruction does.
struct InstructionEffect {
    next: CodePoint,
    /// Whether it calls or returns.
    calls: bool,
    /// Each register that it writes, and its last value.
    sets: SmallVec<[(u8, u32); 4]>,
    stores: Stores,
}

impl InstructionEffect {
    /// Leaves `x` as it was.
    fn of(ops: &[MicroOp], x: &mut RegisterFile, machine: &Machine) -> Result<Self, Unfollowed> {
        let (mut sets, mut stores) = (SmallVec::<[(u8, u32); 4]>::new(), Stores::new());
        let next = follow(ops, x, machine, &mut stores, |op, x| {
            let further = (op.kind == Opcode::Compound).then(|| op.further_targets());
            for register in further.into_iter().flatten().chain([op.rd]) {
                if sets.iter().all(|set| set.0 != register) {
                    sets.push((register, x[usize::from(register)]));
                }
            }
        });
        sets.iter_mut()
            .for_each(|(register, value)| std::mem::swap(&mut x[usize::from(*register)], value));
        let calls = ops.iter().any(|op| matches!(op.role, Role::Call | Role::Return));
        next.map(|next| Self { next, calls, sets, stores })
    }

    fn register(&self, register: u8) -> Option<u32> {
        self.sets.iter().find(|set| set.0 == register).map(|set| set.1)
    }

    fn byte(&self, address: u32) -> Option<u32> {
        let store = self.stores.iter().rfind(|it| address.wrapping_sub(it.address) < it.size)?;
        Some(store.value >> (8 * (address - store.address)))
    }
}

/// `bit`, as far as the difference between the real effect and another matters. A call or a return
/// that goes astray is taken to crash, and so is a jump into another function.
fn difference(
    effects: [&InstructionEffect; 2],
    bit: u32,
    (x, machine): (&RegisterFile, &Machine),
    cells: &ValueCells<'_>,
) -> HarmMask {
    let [one, other] = effects.map(|effect| effect.next);
    let mut mask = match [one, other].map(|next| machine.board.task_at(next.pc)) {
        _ if one == other => HarmMask::NONE,
        [own, reached] if own != reached || effects[0].calls => HarmMask::wild(bit),
        _ => HarmMask::wrong(bit),
    };
    for &(register, _) in effects.iter().flat_map(|effect| &effect.sets) {
        let [one, other] =
            effects.map(|it| it.register(register).unwrap_or(x[usize::from(register)]));
        mask |= cells.register(register).blame(one ^ other, bit);
    }
    for &Store { address, size, .. } in effects.iter().flat_map(|effect| &effect.stores) {
        for address in (0..size).map(|byte| address + byte) {
            let Some(index) = machine.space.bank(address, 1).map(|bank| bank.index(address)) else {
                continue;
            };
            let [one, other] =
                effects.map(|it| it.byte(address).unwrap_or(machine.space.get(index, 1)));
            mask |= cells.memory(BankBytes { index, size: 1 }).blame(one ^ other, bit);
        }
    }
    mask
}

/// An instruction, and what each flip of one bit makes of it.
pub(super) struct EncodingVariants {
    real: MicroOps,
    /// For the bits that are not yet known to matter.
    flipped: Vec<(u32, MicroOps)>,
}

impl EncodingVariants {
    /// For the instruction that the machine's memory holds where this operation came from.
    pub(super) fn new(op: &MicroOp, machine: &Machine) -> Self {
        let half = |address: u32| machine.space.peek(address, 2).unwrap_or(0);
        let word = half(op.pc) | half(op.pc.wrapping_add(2)) << 16;
        let bits = (0..8 * op.length).map(|position| 1 << position);
        let flipped = bits.map(|bit| (bit, machine.decode(word ^ bit, op.point()))).collect();
        Self { real: machine.decode(word, op.point()), flipped }
    }

    pub(super) fn is_settled(&self) -> bool {
        self.flipped.is_empty()
    }

    /// The further bits that matter if it runs on `x` and the machine's memory. `cells` are those
    /// after it.
    pub(super) fn judge(
        &mut self,
        x: &mut RegisterFile,
        machine: &Machine,
        cells: &ValueCells<'_>,
    ) -> HarmMask {
        let (real, mut found) = (InstructionEffect::of(&self.real, x, machine), HarmMask::NONE);
        self.flipped.retain(|(bit, ops)| {
            found |= match (&real, InstructionEffect::of(ops, x, machine)) {
                (_, Err(Unfollowed::Crashes)) => HarmMask::wild(*bit),
                (Ok(real), Ok(other)) => difference([real, &other], *bit, (x, machine), cells),
                _ => HarmMask::wrong(*bit),
            };
            found.harm & bit == 0
        });
        self.flipped.shrink_to_fit();
        found
    }
}
