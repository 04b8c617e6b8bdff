//! Decodes RV32IMC instructions, and computes the results of arithmetic and branches. A compressed
//! instruction decodes to the same [`Instruction`] as the full one that it stands for.

/// A register beyond the 32, which takes what is written to `x0`, so that `x0` stays zero without a
/// test.
pub(crate) const SINK: u8 = 32;

/// What an instruction does. An arithmetic operation's second operand is `rs2 + imm`, of which one
/// is zero, so `addi` and `add` are the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Opcode {
    Add,
    Sub,
    Sll,
    Slt,
    Sltu,
    Xor,
    Srl,
    Sra,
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
    Lb,
    Lh,
    Lw,
    Lbu,
    Lhu,
    Sb,
    Sh,
    Sw,
    Beq,
    Bne,
    Blt,
    Bge,
    Bltu,
    Bgeu,
    Jal,
    Jalr,
    /// A jump to itself.
    Spin,
    /// For this and the opcodes after it, `imm` holds the whole instruction.
    Csr,
    FenceI,
    Ecall,
    Ebreak,
    Mret,
    Wfi,
    #[default]
    Illegal,
}

impl Opcode {
    #[inline(always)]
    pub(crate) fn is_arithmetic(self) -> bool {
        self <= Self::Remu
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
        (Self::Beq..=Self::Bgeu).contains(&self)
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

/// A decoded instruction. An operand that it lacks is `x0`, and a result that it lacks [`SINK`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(16))]
pub(crate) struct Instruction {
    pub(crate) pc: u32,
    pub(crate) imm: u32,
    pub(crate) kind: Opcode,
    pub(crate) rd: u8,
    pub(crate) rs1: u8,
    pub(crate) rs2: u8,
    pub(crate) length: u8,
    /// The cycles that it takes with its fetch, but without its memory access or a taken branch.
    pub(crate) cycles: u8,
    /// Its function's [`TaskId`](crate::trace::TaskId).
    pub(crate) task: u16,
}

#[inline(always)]
pub(crate) fn compute(kind: Opcode, a: u32, b: u32) -> u32 {
    let (signed_a, signed_b) = (a as i32, b as i32);
    match kind {
        Opcode::Sub => a.wrapping_sub(b),
        Opcode::Sll => a << (b & 31),
        Opcode::Slt => (signed_a < signed_b).into(),
        Opcode::Sltu => (a < b).into(),
        Opcode::Xor => a ^ b,
        Opcode::Srl => a >> (b & 31),
        Opcode::Sra => (signed_a >> (b & 31)) as u32,
        Opcode::Or => a | b,
        Opcode::And => a & b,
        Opcode::Mul => a.wrapping_mul(b),
        Opcode::Mulh => ((i64::from(signed_a) * i64::from(signed_b)) >> 32) as u32,
        Opcode::Mulhsu => ((i64::from(signed_a) * i64::from(b)) >> 32) as u32,
        Opcode::Mulhu => ((u64::from(a) * u64::from(b)) >> 32) as u32,
        Opcode::Div if b == 0 => !0,
        Opcode::Div => signed_a.wrapping_div(signed_b) as u32,
        Opcode::Divu => a.checked_div(b).unwrap_or(!0),
        Opcode::Rem if b == 0 => a,
        Opcode::Rem => signed_a.wrapping_rem(signed_b) as u32,
        Opcode::Remu => a.checked_rem(b).unwrap_or(a),
        _ => a.wrapping_add(b),
    }
}

#[inline(always)]
pub(crate) fn is_taken(kind: Opcode, a: u32, b: u32) -> bool {
    match kind {
        Opcode::Beq => a == b,
        Opcode::Bne => a != b,
        Opcode::Blt => (a as i32) < b as i32,
        Opcode::Bge => a as i32 >= b as i32,
        Opcode::Bltu => a < b,
        _ => a >= b,
    }
}

/// The kind, `rd`, `rs1`, `rs2` and the immediate.
type DecodedFields = (Opcode, u32, u32, u32, u32);

/// The instruction in the low bits of `word`, with neither its cycles nor its task.
pub(crate) fn decode(word: u32, pc: u32) -> Instruction {
    let (length, word) = if word & 3 == 3 { (4, word) } else { (2, word & 0xffff) };
    let parts = if length == 4 { full(word, pc) } else { compressed(word) };
    let (kind, rd, rs1, rs2, imm) = parts.unwrap_or((Opcode::Illegal, 0, 0, 0, word));
    Instruction {
        pc,
        imm,
        kind: if (kind, rd, imm) == (Opcode::Jal, 0, 0) { Opcode::Spin } else { kind },
        rd: if rd == 0 { SINK } else { rd as u8 },
        rs1: rs1 as u8,
        rs2: rs2 as u8,
        length,
        cycles: 0,
        task: 0,
    }
}

/// Gathers fields of an instruction into an immediate. Each field is its highest bit, its lowest
/// bit, and the bit of the result to which the lowest goes.
#[inline(always)]
fn gather<const N: usize>(word: u32, fields: [(u32, u32, u32); N]) -> u32 {
    let field = |(high, low, to): (u32, u32, u32)| (word >> low & ((2 << (high - low)) - 1)) << to;
    fields.into_iter().fold(0, |all, one| all | field(one))
}

fn signed(value: u32, bits: u32) -> u32 {
    ((value << (32 - bits)) as i32 >> (32 - bits)) as u32
}

fn full(word: u32, pc: u32) -> Option<DecodedFields> {
    use Opcode::*;
    const BASE: [Opcode; 8] = [Add, Sll, Slt, Sltu, Xor, Srl, Or, And];
    const PRODUCTS: [Opcode; 8] = [Mul, Mulh, Mulhsu, Mulhu, Div, Divu, Rem, Remu];
    const LOADS: [Opcode; 8] = [Lb, Lh, Lw, Illegal, Lbu, Lhu, Illegal, Illegal];
    const BRANCHES: [Opcode; 8] = [Beq, Bne, Illegal, Illegal, Blt, Bge, Bltu, Bgeu];
    let (rd, rs1, rs2) = (word >> 7 & 31, word >> 15 & 31, word >> 20 & 31);
    let (minor, imm) = ((word >> 12 & 7) as usize, signed(word >> 20, 12));
    let parts = match (word & 0x7f, minor, word >> 25) {
        (0x37, ..) => (Add, rd, 0, 0, word & !0xfff),
        (0x17, ..) => (Add, rd, 0, 0, pc.wrapping_add(word & !0xfff)),
        (0x6f, ..) => {
            let offset = gather(word, [(31, 31, 20), (30, 21, 1), (20, 20, 11), (19, 12, 12)]);
            (Jal, rd, 0, 0, signed(offset, 21))
        }
        (0x67, 0, _) => (Jalr, rd, rs1, 0, imm),
        (0x63, ..) => {
            let offset = gather(word, [(31, 31, 12), (30, 25, 5), (11, 8, 1), (7, 7, 11)]);
            (BRANCHES[minor], 0, rs1, rs2, signed(offset, 13))
        }
        (0x03, ..) => (LOADS[minor], rd, rs1, 0, imm),
        (0x23, 0..=2, _) => ([Sb, Sh, Sw][minor], 0, rs1, rs2, imm & !31 | rd),
        (0x13, 1 | 5, 0) => (BASE[minor], rd, rs1, 0, rs2),
        (0x13, 5, 0x20) => (Sra, rd, rs1, 0, rs2),
        (0x13, 0 | 2..=4 | 6 | 7, _) => (BASE[minor], rd, rs1, 0, imm),
        (0x33, _, 0) => (BASE[minor], rd, rs1, rs2, 0),
        (0x33, _, 1) => (PRODUCTS[minor], rd, rs1, rs2, 0),
        (0x33, 0, 0x20) => (Sub, rd, rs1, rs2, 0),
        (0x33, 5, 0x20) => (Sra, rd, rs1, rs2, 0),
        // Accesses are in order already, so a fence does nothing.
        (0x0f, 0, _) => (Add, 0, 0, 0, 0),
        (0x0f, 1, _) => (FenceI, 0, 0, 0, word),
        (0x73, 1..=3, _) => (Csr, rd, rs1, 0, word),
        (0x73, 5..=7, _) => (Csr, rd, 0, 0, word),
        _ => {
            let all = [(0x73, Ecall), (0x10_0073, Ebreak), (0x3020_0073, Mret), (0x1050_0073, Wfi)];
            (all.into_iter().find(|one| one.0 == word)?.1, 0, 0, 0, word)
        }
    };
    Some(parts).filter(|parts| parts.0 != Illegal)
}

fn compressed(word: u32) -> Option<DecodedFields> {
    use Opcode::*;
    let (rd, rs2) = (word >> 7 & 31, word >> 2 & 31);
    let (high, low) = (8 + (rd & 7), 8 + (rs2 & 7));
    let (small, top) = (signed(gather(word, [(12, 12, 5), (6, 2, 0)]), 6), word >> 12 & 1);
    let place = gather(word, [(12, 10, 3), (6, 6, 2), (5, 5, 6)]);
    let nonzero = |imm: u32| Some(imm).filter(|&imm| imm != 0);
    Some(match (word & 3, word >> 13) {
        (0, 0) => {
            let imm = gather(word, [(12, 11, 4), (10, 7, 6), (6, 6, 2), (5, 5, 3)]);
            (Add, low, 2, 0, nonzero(imm)?)
        }
        (0, 2) => (Lw, low, high, 0, place),
        (0, 6) => (Sw, 0, high, low, place),
        (1, 0) => (Add, rd, rd, 0, small),
        (1, minor @ (1 | 5)) => {
            let upper = gather(word, [(12, 12, 11), (11, 11, 4), (10, 9, 8), (8, 8, 10)]);
            let lower = gather(word, [(7, 7, 6), (6, 6, 7), (5, 3, 1), (2, 2, 5)]);
            (Jal, (minor == 1).into(), 0, 0, signed(upper | lower, 12))
        }
        (1, 2) => (Add, rd, 0, 0, small),
        (1, 3) if rd == 2 => {
            let imm = gather(word, [(12, 12, 9), (6, 6, 4), (5, 5, 6), (4, 3, 7), (2, 2, 5)]);
            (Add, 2, 2, 0, signed(nonzero(imm)?, 10))
        }
        (1, 3) => (Add, rd, 0, 0, nonzero(small)? << 12),
        (1, 4) => match (word >> 10 & 3, top) {
            (0, 0) => (Srl, high, high, 0, rs2),
            (1, 0) => (Sra, high, high, 0, rs2),
            (2, _) => (And, high, high, 0, small),
            (3, 0) => ([Sub, Xor, Or, And][(word >> 5 & 3) as usize], high, high, low, 0),
            _ => return None,
        },
        (1, minor @ (6 | 7)) => {
            let offset = gather(word, [(12, 12, 8), (11, 10, 3), (6, 5, 6), (4, 3, 1), (2, 2, 5)]);
            (if minor == 6 { Beq } else { Bne }, 0, high, 0, signed(offset, 9))
        }
        (2, 0) if top == 0 => (Sll, rd, rd, 0, rs2),
        (2, 2) => (Lw, nonzero(rd)?, 2, 0, gather(word, [(12, 12, 5), (6, 4, 2), (3, 2, 6)])),
        (2, 4) => match (top, rd, rs2) {
            (1, 0, 0) => (Ebreak, 0, 0, 0, word),
            (_, _, 0) => (Jalr, top, nonzero(rd)?, 0, 0),
            _ => (Add, rd, rd * top, rs2, 0),
        },
        (2, 6) => (Sw, 0, 2, rs2, gather(word, [(12, 9, 2), (8, 7, 6)])),
        _ => return None,
    })
}
