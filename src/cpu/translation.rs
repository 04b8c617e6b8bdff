//! What a decoder fills in: the micro-operations of one instruction.

use smallvec::SmallVec;

use super::micro_op::{CompoundFunction, TEMPORARIES};
use super::{CodePoint, MicroOp, Opcode, Role, SINK};
use crate::spec::platform::{Cycles, Extension, Isa};

pub(crate) type MicroOps = SmallVec<[MicroOp; 4]>;

/// Why some bits decode to nothing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Unknown {
    /// They are no instruction, or one whose effect the architecture leaves open.
    Undefined,
    /// This core lacks the instruction's extension, and another core here may have it.
    Optional { name: &'static str, extension: Extension },
    /// No core here has the instruction's extension.
    Unsupported { name: &'static str, extension: &'static str },
}

pub(super) type Decoded = Result<(), Unknown>;

/// The second operand of arithmetic.
#[derive(Clone, Copy)]
pub(super) enum Operand {
    Register(u8),
    Constant(u32),
}

/// The class of an instruction, where its micro-operations do not show it.
#[derive(Clone, Copy, Default)]
pub(super) enum Cost {
    #[default]
    Other,
    Multiply,
    Divide,
    Jump,
}

/// The registers of a compound operation. Those that it lacks are 0.
#[derive(Clone, Copy, Default)]
pub(super) struct CompoundRegisters {
    pub(super) rd: u8,
    pub(super) sources: [u8; 3],
    pub(super) status: u8,
    /// Some of [`MicroOp::WIDE_RD`] and the like.
    pub(super) wide: u8,
}

/// Each method that adds an operation returns the register of its result. A result for register 0
/// is dropped.
pub(crate) struct Translation {
    pub(super) at: CodePoint,
    pub(super) length: u32,
    pub(super) next_state: u16,
    pub(super) cost: Cost,
    pub(super) ops: MicroOps,
    /// How many of those are the condition under which the instruction runs: none or one.
    pub(super) guards: usize,
    temporary: u8,
}

/// Bits `high` down to `low` of a word.
#[inline(always)]
pub(super) fn field(word: u32, high: u32, low: u32) -> u32 {
    word >> low & !0 >> (31 - (high - low))
}

#[inline(always)]
pub(super) fn bit(word: u32, position: u32) -> bool {
    word >> position & 1 == 1
}

/// Gathers fields of an instruction into an immediate. Each field is its highest bit, its lowest
/// bit, and the bit of the result to which the lowest goes.
#[inline(always)]
pub(super) fn gather<const N: usize>(word: u32, fields: [(u32, u32, u32); N]) -> u32 {
    fields.into_iter().fold(0, |all, (high, low, to)| all | field(word, high, low) << to)
}

/// Extends the sign of a number of so many bits.
#[inline(always)]
pub(super) fn signed(value: u32, bits: u32) -> u32 {
    ((value << (32 - bits)) as i32 >> (32 - bits)) as u32
}

/// Goes on only with an encoding that is defined.
#[inline(always)]
pub(super) fn defined(is_defined: bool) -> Decoded {
    if is_defined { Ok(()) } else { Err(Unknown::Undefined) }
}

impl Isa {
    /// Goes on only if it has the extension to which the instruction `name` belongs.
    #[inline]
    pub(super) fn needs(self, extension: Extension, name: &'static str) -> Decoded {
        if self.has(extension) { Ok(()) } else { Err(Unknown::Optional { name, extension }) }
    }
}

impl Translation {
    pub(super) fn new(at: CodePoint, length: u32) -> Self {
        let (cost, ops, temporary) = (Cost::Other, MicroOps::new(), TEMPORARIES.start);
        Self { at, length, next_state: at.state, cost, ops, guards: 0, temporary }
    }

    /// A register that has no cells, for a value within this instruction. Two in a row make a wide
    /// operand.
    pub(super) fn temporary(&mut self) -> u8 {
        self.temporary += 1;
        debug_assert!(self.temporary <= TEMPORARIES.end);
        self.temporary - 1
    }

    pub(super) fn push(&mut self, op: MicroOp) -> u8 {
        self.ops.push(MicroOp { rd: if op.rd == 0 { SINK } else { op.rd }, ..op });
        op.rd
    }

    /// Amends the operation that was added last.
    pub(super) fn last(&mut self) -> &mut MicroOp {
        self.ops.last_mut().expect("an operation has been added")
    }

    pub(super) fn arithmetic(&mut self, kind: Opcode, rd: u8, rs1: u8, second: Operand) -> u8 {
        let (rs2, imm) = match second {
            Operand::Register(register) => (register, 0),
            Operand::Constant(value) => (0, value),
        };
        self.push(MicroOp { kind, rd, rs1, rs2, imm, ..MicroOp::default() })
    }

    /// Arithmetic into a new temporary register.
    pub(super) fn step(&mut self, kind: Opcode, rs1: u8, second: Operand) -> u8 {
        let rd = self.temporary();
        self.arithmetic(kind, rd, rs1, second)
    }

    pub(super) fn add_shifted(&mut self, rd: u8, rs1: u8, rs2: u8, places: u32) -> u8 {
        let kind = if places == 0 { Opcode::Add } else { Opcode::AddShifted };
        self.push(MicroOp { kind, rd, rs1, rs2, aux: places as u8, ..MicroOp::default() })
    }

    pub(super) fn copy(&mut self, rd: u8, source: u8) -> u8 {
        self.arithmetic(Opcode::Add, rd, source, Operand::Constant(0))
    }

    pub(super) fn constant(&mut self, rd: u8, value: u32) -> u8 {
        self.arithmetic(Opcode::Add, rd, 0, Operand::Constant(value))
    }

    /// A register that holds an operand.
    pub(super) fn in_register(&mut self, operand: Operand) -> u8 {
        match operand {
            Operand::Register(register) => register,
            Operand::Constant(_) => self.step(Opcode::Add, 0, operand),
        }
    }

    /// Extends the sign of `width` bits of a register, from its bit `lowest` on.
    pub(super) fn extract_signed(&mut self, rd: u8, source: u8, lowest: u32, width: u32) -> u8 {
        let top = match 32 - lowest - width {
            0 => source,
            above => self.step(Opcode::Sll, source, Operand::Constant(above)),
        };
        self.arithmetic(Opcode::Sra, rd, top, Operand::Constant(32 - width))
    }

    /// A load into `register`, or a store from it.
    pub(super) fn access(&mut self, kind: Opcode, register: u8, base: u8, offset: u32) -> u8 {
        let (rd, rs2) = if kind.is_load() { (register, 0) } else { (0, register) };
        self.push(MicroOp { kind, rd, rs1: base, rs2, imm: offset, ..MicroOp::default() })
    }

    /// The same, at an address that must be a multiple of the size.
    pub(super) fn aligned_access(&mut self, kind: Opcode, register: u8, base: u8, offset: u32) {
        self.access(kind, register, base, offset);
        self.last().aux = kind.size() as u8 - 1;
    }

    pub(super) fn branch(&mut self, kind: Opcode, [rs1, rs2]: [u8; 2], target: u32) {
        self.push(MicroOp { kind, rs1, rs2, imm: target, ..MicroOp::default() });
    }

    /// `link` takes the address of the next instruction.
    pub(super) fn jump(&mut self, kind: Opcode, link: u8, base: u8, imm: u32, role: Role) {
        let spins = kind == Opcode::Jump && link == 0 && imm == self.at.pc && self.ops.is_empty();
        let kind = if spins { Opcode::Spin } else { kind };
        self.push(MicroOp { kind, rd: link, rs1: base, imm, role, ..MicroOp::default() });
    }

    pub(super) fn compound(
        &mut self,
        function: CompoundFunction,
        CompoundRegisters { rd, sources: [rs1, rs2, rs3], status, wide }: CompoundRegisters,
        imm: u32,
    ) -> u8 {
        let (kind, function, aux) = (Opcode::Compound, Some(function), wide);
        self.push(MicroOp {
            function,
            kind,
            rd,
            rs1,
            rs2,
            rs3,
            status,
            aux,
            imm,
            ..Default::default()
        })
    }

    /// A compound operation on up to three narrow operands, with no status.
    pub(super) fn call(&mut self, function: CompoundFunction, rd: u8, sources: [u8; 3]) -> u8 {
        self.compound(function, CompoundRegisters { rd, sources, ..Default::default() }, 0)
    }

    /// An operation of the slow path that has no registers.
    pub(super) fn slow(&mut self, kind: Opcode, aux: u8, word: u32) {
        self.push(MicroOp { kind, aux, imm: word, ..MicroOp::default() });
    }

    /// Makes such an operation all that the instruction does, if its condition holds.
    pub(super) fn replace(&mut self, kind: Opcode, aux: u8, word: u32) {
        self.ops.truncate(self.guards);
        self.cost = Cost::Other;
        self.slow(kind, aux, word);
    }

    /// The cycles of the instruction, if it is not a branch that is taken. Each load or store after
    /// the first adds one.
    fn cycles(&self, costs: Cycles) -> u16 {
        let of_class = |cost: Cost| match cost {
            Cost::Other => None,
            Cost::Multiply => Some(costs.multiply),
            Cost::Divide => Some(costs.divide),
            Cost::Jump => Some(costs.jump),
        };
        let own = self.ops.iter().map(|op| match op.kind {
            Opcode::Mul | Opcode::Mulh | Opcode::Mulhsu | Opcode::Mulhu => Some(costs.multiply),
            Opcode::Div | Opcode::Divu | Opcode::Rem | Opcode::Remu => Some(costs.divide),
            Opcode::StoreConditional => Some(costs.store),
            kind if kind.is_load() => Some(costs.load),
            kind if kind.is_store() => Some(costs.store),
            _ => None,
        });
        let longest = own.chain([of_class(self.cost)]).flatten().max().unwrap_or(costs.other);
        let accesses = self.ops.iter().filter(|op| op.kind.is_load() || op.kind.is_store()).count();
        let jumps = self.ops.last().is_some_and(|op| op.kind.is_jump() || op.kind == Opcode::Spin);
        let refill = if jumps { costs.jump - costs.other } else { 0 };
        u16::from(longest) + u16::from(refill) + accesses.saturating_sub(1) as u16
    }

    /// The operations, with all but their tasks and numbers. The fetch takes `wait` cycles.
    pub(super) fn finish(mut self, word: u32, costs: Cycles, wait: u8) -> MicroOps {
        if self.ops.len() == self.guards {
            self.constant(0, 0);
        }
        let (cycles, count) = (self.cycles(costs) + u16::from(wait), self.ops.len());
        for (part, op) in self.ops.iter_mut().enumerate() {
            (op.pc, op.state, op.next_state) = (self.at.pc, self.at.state, self.next_state);
            (op.length, op.part, op.is_last) = (self.length as u8, part as u8, part + 1 == count);
            op.word = word;
            op.cycles = if op.is_last { cycles } else { 0 };
            // A branch that has other operations behind it only skips its own instruction.
            op.taken_cycles = wait + if op.is_last { costs.jump } else { costs.other };
        }
        self.ops
    }
}
