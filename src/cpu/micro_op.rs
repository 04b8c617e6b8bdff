//! Micro-operations: the one form to which every instruction set decodes.
//!
//! A micro-operation reads at most two registers and writes one, like an instruction of RISC-V. An
//! instruction becomes one or more of them, which pass values on in temporary registers. Whatever
//! does not fit that form is a [`Compound`](Opcode::Compound), which calls a pure function.
//!
//! | Arm's instruction | Its micro-operations |
//! |---|---|
//! | `adds r0, r1, #4` | `FlagsOfAdd nzcv, r1, 4` and `Add r0, r1, 4` |
//! | `ldr r0, [r1, r2, lsl #2]` | `AddShifted t, r1, r2` and `Lw r0, t` |
//! | `moveq r0, r1` | `BranchIf` not equal, to the next instruction, and `Add r0, r1, 0` |
//!
//! A conditional branch is always the first micro-operation of its instruction, and a jump or a
//! [`System`](Opcode::System) operation always the last.

use std::ops::Range;

use smallvec::SmallVec;

/// The numbers of registers end here. The instruction set's own come first, from 1 on. Number 0
/// reads zero.
pub(crate) const REGISTERS: usize = 128;
pub(super) const TEMPORARIES: Range<u8> = 104..126;
/// Nonzero between a load-reserved, or an exclusive load, and the store that belongs to it.
pub(super) const RESERVATION: u8 = 126;
/// Takes the result of an operation that has none, so that no test is needed.
pub(crate) const SINK: u8 = 127;

pub(crate) type RegisterFile = [u32; REGISTERS];

/// A place in the program: an address, and whatever else decides what the bytes there mean, such
/// as Arm's IT state. Each instruction set assigns the bits of `state`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct CodePoint {
    pub(crate) pc: u32,
    pub(crate) state: u16,
}

impl CodePoint {
    /// In `state`: a jump has asked for an instruction set that the core lacks.
    pub(super) const WRONG_SET: u16 = 1 << 15;

    #[inline(always)]
    pub(crate) fn is_in_wrong_set(self) -> bool {
        self.state & Self::WRONG_SET != 0
    }
}

/// What a micro-operation does. An arithmetic operation's second operand is `rs2 + imm`, so `addi`
/// and `add` are the same. An address is `rs1 + imm`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Opcode {
    Add,
    /// Adds the second operand, shifted left by `aux`.
    AddShifted,
    Sub,
    Sll,
    Slt,
    Sltu,
    Xor,
    Srl,
    Sra,
    Ror,
    Or,
    And,
    Mul,
    Mulh,
    Mulhsu,
    Mulhu,
    Div,
    Divu,
    Rem,
    Remu,
    /// The flags N, Z, C and V, from bit 3 down, of a sum and of a difference.
    FlagsOfAdd,
    FlagsOfSub,
    /// The flags in the second operand, with N and Z taken from the first.
    FlagsOfResult,
    /// The same, with N, Z and C taken from the first after the shift that `aux` describes.
    FlagsOfShift,
    /// For loads and stores, `aux` has the bits of the address that must be zero.
    Lb,
    Lh,
    Lw,
    Lbu,
    Lhu,
    Sb,
    Sh,
    Sw,
    /// For branches and `Jump`, `imm` is the target.
    Beq,
    Bne,
    Blt,
    Bge,
    Bltu,
    Bgeu,
    /// Taken if the flags in `rs1` meet the condition `aux`, as Arm numbers them.
    BranchIf,
    /// The result of a jump is the address of the next instruction, plus `aux`.
    Jump,
    /// To an address, whose lowest bit is dropped if it is not `JumpExchange`, which needs it set.
    JumpRegister,
    JumpExchange,
    /// Calls `function`. `aux` has the operands that are [wide](MicroOp::WIDE_RD).
    Compound,
    /// No instruction: the decoded ones end here, and the run goes on at its own place.
    Continue,
    /// This and the later ones take the slow path. A jump to itself.
    Spin,
    /// Stores `aux` bytes if [`RESERVATION`] is for their address. The result is 0 if so, else 1.
    StoreConditional,
    /// The instruction set carries it out. Its `imm` is the instruction, as that writes it.
    System,
    #[default]
    Undefined,
}

impl Opcode {
    #[inline(always)]
    pub(crate) fn is_arithmetic(self) -> bool {
        self <= Self::FlagsOfShift
    }

    #[inline(always)]
    pub(crate) fn is_load(self) -> bool {
        (Self::Lb..=Self::Lhu).contains(&self)
    }

    #[inline(always)]
    pub(crate) fn is_store(self) -> bool {
        (Self::Sb..=Self::Sw).contains(&self)
    }

    #[inline(always)]
    pub(crate) fn is_branch(self) -> bool {
        (Self::Beq..=Self::BranchIf).contains(&self)
    }

    #[inline(always)]
    pub(crate) fn is_jump(self) -> bool {
        (Self::Jump..=Self::JumpExchange).contains(&self)
    }

    /// The bytes that a load or store moves.
    #[inline(always)]
    pub(crate) fn size(self) -> u32 {
        match self {
            Self::Lb | Self::Lbu | Self::Sb => 1,
            Self::Lh | Self::Lhu | Self::Sh => 2,
            _ => 4,
        }
    }

    /// What a load makes of the bytes that it has read.
    #[inline(always)]
    pub(crate) fn extend(self, value: u32) -> u32 {
        match self {
            Self::Lb => value as i8 as u32,
            Self::Lh => value as i16 as u32,
            _ => value,
        }
    }
}

/// What a jump, a load or a store is for.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Role {
    #[default]
    Plain,
    Call,
    Return,
    /// It loads a constant that lies in the code.
    Literal,
    /// It is the load of an atomic read-modify-write, and faults as a store does.
    Modify,
    /// It has the rights of unprivileged code.
    Unprivileged,
}

/// What a compound operation is given. A narrow operand's upper half is zero.
#[derive(Clone, Copy)]
pub(crate) struct CompoundOperands {
    pub(super) a: u64,
    pub(super) b: u64,
    pub(super) c: u64,
    pub(super) status: u32,
    pub(super) imm: u32,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct CompoundResults {
    pub(super) value: u64,
    pub(super) status: u32,
}

/// Gives `None` if the instruction is undefined with this status.
pub(super) type CompoundFunction = fn(CompoundOperands) -> Option<CompoundResults>;

/// An operand that it lacks is register 0, and a result that it lacks [`SINK`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct MicroOp {
    pub(super) function: Option<CompoundFunction>,
    /// The address of its instruction.
    pub(crate) pc: u32,
    /// That instruction's bytes.
    pub(super) word: u32,
    pub(crate) imm: u32,
    /// Counts up as one machine decodes, so no two of its operations have the same.
    pub(crate) id: u32,
    /// The state of its instruction's [`CodePoint`], and that of whichever instruction comes next.
    pub(crate) state: u16,
    pub(crate) next_state: u16,
    /// The [`TaskId`](crate::trace::TaskId) for which it counts.
    pub(crate) task: u16,
    /// The last operation has the cycles of its instruction and of the fetch, and the others none.
    /// Waiting for data is added.
    pub(super) cycles: u16,
    pub(crate) kind: Opcode,
    pub(crate) rd: u8,
    pub(crate) rs1: u8,
    pub(crate) rs2: u8,
    /// Only a compound operation has a third operand, and a register that it reads and writes.
    pub(super) rs3: u8,
    pub(super) status: u8,
    pub(crate) aux: u8,
    pub(crate) role: Role,
    /// The bytes of its instruction, and its position among that one's operations.
    pub(crate) length: u8,
    pub(crate) part: u8,
    pub(crate) is_last: bool,
    /// The cycles of the instruction, if this is a branch that is taken.
    pub(super) taken_cycles: u8,
}

impl MicroOp {
    /// In a compound operation's `aux`: the operand has its upper half in the next register.
    pub(super) const WIDE_RD: u8 = 1;
    pub(super) const WIDE_RS1: u8 = 2;
    pub(super) const WIDE_RS2: u8 = 4;
    pub(super) const WIDE_RS3: u8 = 8;

    #[inline(always)]
    pub(crate) fn is_first(&self) -> bool {
        self.part == 0
    }

    /// The place of its instruction.
    #[inline(always)]
    pub(crate) fn point(&self) -> CodePoint {
        CodePoint { pc: self.pc, state: self.state }
    }

    /// The place of the instruction that follows in memory.
    #[inline(always)]
    pub(crate) fn after(&self) -> CodePoint {
        CodePoint { pc: self.pc.wrapping_add(self.length.into()), state: self.next_state }
    }

    /// Where a jump or a taken branch leads, if `rs1` holds `base`.
    #[inline(always)]
    pub(crate) fn target(&self, kind: Opcode, base: u32) -> CodePoint {
        let (address, state) = (base.wrapping_add(self.imm), self.next_state);
        match kind {
            Opcode::JumpExchange if address & 1 == 0 => {
                CodePoint { pc: address, state: state | CodePoint::WRONG_SET }
            }
            Opcode::JumpExchange | Opcode::JumpRegister => CodePoint { pc: address & !1, state },
            _ => CodePoint { pc: self.imm, state },
        }
    }

    /// The result of a jump.
    #[inline(always)]
    pub(crate) fn link(&self) -> u32 {
        self.after().pc.wrapping_add(self.aux.into())
    }

    /// The values of `rs1` and `rs2`.
    #[inline(always)]
    pub(crate) fn operands(&self, x: &RegisterFile) -> [u32; 2] {
        [x[usize::from(self.rs1) % REGISTERS], x[usize::from(self.rs2) % REGISTERS]]
    }

    /// The address of a load or a store.
    #[inline(always)]
    pub(crate) fn address(&self, x: &RegisterFile) -> u32 {
        self.operands(x)[0].wrapping_add(self.imm)
    }

    #[inline(always)]
    fn upper_half(&self, register: u8, flag: u8) -> u8 {
        if self.aux & flag == 0 { 0 } else { register + 1 }
    }

    /// What a compound operation reads besides `rs1` and `rs2`.
    #[inline]
    pub(crate) fn further_sources(&self) -> impl Iterator<Item = u8> + use<> {
        let uppers = [
            self.upper_half(self.rs1, Self::WIDE_RS1),
            self.upper_half(self.rs2, Self::WIDE_RS2),
            self.upper_half(self.rs3, Self::WIDE_RS3),
        ];
        uppers.into_iter().chain([self.rs3, self.status]).filter(|&register| register != 0)
    }

    /// What a compound operation writes besides `rd`: the upper half of its result and its status.
    /// Either may be [`SINK`].
    #[inline(always)]
    pub(crate) fn further_targets(&self) -> [u8; 2] {
        [self.upper_half(self.rd, Self::WIDE_RD), self.status]
            .map(|register| if register == 0 { SINK } else { register })
    }

    /// Every register that it reads. Register 0 may be among them.
    pub(crate) fn sources(&self) -> SmallVec<[u8; 8]> {
        let further = (self.kind == Opcode::Compound).then(|| self.further_sources());
        [self.rs1, self.rs2].into_iter().chain(further.into_iter().flatten()).collect()
    }

    /// What a compound operation gives for `rd` and for its [further
    /// targets](Self::further_targets); `None` if it is undefined.
    #[inline(always)]
    pub(crate) fn evaluate(&self, x: &RegisterFile) -> Option<[u32; 3]> {
        let word = |register: u8| x[usize::from(register) % REGISTERS];
        let operand = |register: u8, flag: u8| {
            u64::from(word(self.upper_half(register, flag))) << 32 | u64::from(word(register))
        };
        let CompoundResults { value, status } = self.function?(CompoundOperands {
            a: operand(self.rs1, Self::WIDE_RS1),
            b: operand(self.rs2, Self::WIDE_RS2),
            c: operand(self.rs3, Self::WIDE_RS3),
            status: word(self.status),
            imm: self.imm,
        })?;
        Some([value as u32, (value >> 32) as u32, status])
    }
}

impl CompoundOperands {
    /// The low halves of the three operands.
    #[inline(always)]
    pub(super) fn words(&self) -> [u32; 3] {
        [self.a as u32, self.b as u32, self.c as u32]
    }

    /// A result that leaves the status as it is.
    #[inline(always)]
    pub(super) fn gives<T: Into<u64>>(&self, value: T) -> Option<CompoundResults> {
        Some(CompoundResults { value: value.into(), status: self.status })
    }
}
