//! What an instruction would do, worked out on a copy of the registers.

use smallvec::SmallVec;

use crate::cpu::{CodePoint, Machine, MicroOp, Opcode, REGISTERS, RegisterFile, compute, is_taken};

#[derive(Clone, Copy)]
pub(super) struct Store {
    pub(super) address: u32,
    pub(super) size: u32,
    pub(super) value: u32,
}

pub(super) type Stores = SmallVec<[Store; 2]>;

/// Why an instruction cannot be followed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unfollowed {
    /// It reaches a device.
    Acts,
    /// It calls the host, traps, waits, or reaches the core's own control.
    Calls,
    Crashes,
}

/// Runs the operations of an instruction on `x`, and returns the place of the next. Its stores only
/// go into `stores`. `before` sees each operation in front of it.
#[inline(always)]
pub(super) fn follow(
    ops: &[MicroOp],
    x: &mut RegisterFile,
    machine: &Machine,
    stores: &mut Stores,
    mut before: impl FnMut(&MicroOp, &RegisterFile),
) -> Result<CodePoint, Unfollowed> {
    let mut next = ops[0].after();
    for op in ops {
        before(op, x);
        let ([a, b], kind) = (op.operands(x), op.kind);
        let (address, size) = (a.wrapping_add(op.imm), kind.size());
        x[usize::from(op.rd) % REGISTERS] = match kind {
            _ if kind.is_arithmetic() => compute(kind, a, b.wrapping_add(op.imm), op.aux),
            _ if kind.is_load() && machine.is_plain_load(op, address) => {
                kind.extend(machine.space.peek(address, size).unwrap_or(0))
            }
            _ if kind.is_store() && machine.is_plain_store(op, address) => {
                stores.push(Store { address, size, value: b });
                0
            }
            _ if kind.is_load() || kind.is_store() => {
                let is_served =
                    machine.space.bank(address, size).is_some() || machine.is_device(address);
                let is_allowed = is_served && machine.check_access(op, address, size).is_ok();
                return Err(if is_allowed { Unfollowed::Acts } else { Unfollowed::Crashes });
            }
            _ if kind.is_branch() && is_taken(kind, a, b, op.aux) => {
                next = op.target(kind, a);
                break;
            }
            _ if kind.is_branch() => 0,
            _ if kind.is_jump() => {
                next = op.target(kind, a);
                op.link()
            }
            Opcode::Compound => {
                let [value, upper, status] = op.evaluate(x).ok_or(Unfollowed::Crashes)?;
                let [first, second] = op.further_targets().map(usize::from);
                (x[first], x[second]) = (upper, status);
                value
            }
            Opcode::Undefined => return Err(Unfollowed::Crashes),
            _ => return Err(Unfollowed::Calls),
        };
    }
    match machine.space.bank(next.pc, 2) {
        Some(_) if !next.is_in_wrong_set() => Ok(next),
        _ if machine.hart.is_trap_return(next.pc) => Err(Unfollowed::Acts),
        _ => Err(Unfollowed::Crashes),
    }
}

/// Where a path starts after a branch: at an instruction, or within the branch's own.
#[derive(Clone, Copy)]
pub(super) struct Route {
    pub(super) at: CodePoint,
    pub(super) part: usize,
}

impl Route {
    pub(super) fn of(branch: &MicroOp, is_taken: bool) -> Self {
        match (is_taken, branch.is_last) {
            (true, _) => Self { at: branch.target(branch.kind, 0), part: 0 },
            (false, true) => Self { at: branch.after(), part: 0 },
            (false, false) => Self { at: branch.point(), part: 1 },
        }
    }
}
