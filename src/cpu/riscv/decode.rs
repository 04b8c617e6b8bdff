//! Decodes RV32I with M, A and Zicsr. The other extensions have their own files.

use super::operations::{CSR, EBREAK, ECALL, MISALIGNED, MRET, WFI};
use super::{bit_manipulation, compressed, float, unsupported};
use crate::cpu::Opcode::{self, *};
use crate::cpu::micro_op::RESERVATION;
use crate::cpu::translation::Operand::{Constant, Register};
use crate::cpu::translation::{Cost, Decoded, Translation, defined, field, gather, signed};
use crate::cpu::{MicroOp, Role, Unknown};
use crate::spec::platform::{Extension, Isa};

/// The registers that hold a return address.
const LINKS: [u8; 2] = [1, 5];

pub(super) fn length(first: u32) -> u32 {
    if first & 3 == 3 { 4 } else { 2 }
}

pub(super) fn decode(isa: Isa, word: u32, into: &mut Translation) -> Decoded {
    if !isa.has(Extension::C) && !into.at.pc.is_multiple_of(4) {
        into.slow(System, MISALIGNED, word);
        return Ok(());
    }
    let full = if into.length == 4 { Ok(word) } else { compressed::expand(isa, word) };
    let decoded = full.and_then(|full| decode_full(isa, full, into));
    let is_upper = |register: &u8| (16..32).contains(register);
    let uses_upper = |op: &MicroOp| [op.rd, op.rs1, op.rs2].iter().any(is_upper);
    match decoded {
        Err(Unknown::Undefined) => Err(unsupported::identify(word)),
        _ => decoded.and(defined(!(isa.has(Extension::E) && into.ops.iter().any(uses_upper)))),
    }
}

fn decode_full(isa: Isa, word: u32, into: &mut Translation) -> Decoded {
    const BASE: [Opcode; 8] = [Add, Sll, Slt, Sltu, Xor, Srl, Or, And];
    const PRODUCTS: [Opcode; 8] = [Mul, Mulh, Mulhsu, Mulhu, Div, Divu, Rem, Remu];
    const PRODUCT_NAMES: [&str; 8] =
        ["mul", "mulh", "mulhsu", "mulhu", "div", "divu", "rem", "remu"];
    let [rd, rs1, rs2] = [7, 15, 20].map(|low| field(word, low + 4, low) as u8);
    let (minor, imm, pc) = (field(word, 14, 12) as usize, signed(word >> 20, 12), into.at.pc);
    let role = |base: u8| match rd {
        _ if LINKS.contains(&rd) => Role::Call,
        0 if LINKS.contains(&base) => Role::Return,
        _ => Role::Plain,
    };
    match (word & 0x7f, minor, word >> 25) {
        (0x37, ..) => _ = into.constant(rd, word & !0xfff),
        (0x17, ..) => _ = into.constant(rd, pc.wrapping_add(word & !0xfff)),
        (0x6f, ..) => {
            let offset = gather(word, [(31, 31, 20), (30, 21, 1), (20, 20, 11), (19, 12, 12)]);
            into.jump(Jump, rd, 0, pc.wrapping_add(signed(offset, 21)), role(0));
        }
        (0x67, 0, _) => into.jump(JumpRegister, rd, rs1, imm, role(rs1)),
        (0x63, 0 | 1 | 4.., _) => {
            let offset = gather(word, [(31, 31, 12), (30, 25, 5), (11, 8, 1), (7, 7, 11)]);
            let kind = [Beq, Bne, Undefined, Undefined, Blt, Bge, Bltu, Bgeu][minor];
            into.branch(kind, [rs1, rs2], pc.wrapping_add(signed(offset, 13)));
        }
        (0x03, 0..=2 | 4 | 5, _) => {
            into.access([Lb, Lh, Lw, Undefined, Lbu, Lhu][minor], rd, rs1, imm);
        }
        (0x23, 0..=2, _) => {
            _ = into.access([Sb, Sh, Sw][minor], rs2, rs1, imm & !31 | u32::from(rd))
        }
        (0x13, 1 | 5, 0) => _ = into.arithmetic(BASE[minor], rd, rs1, Constant(rs2.into())),
        (0x13, 5, 0x20) => _ = into.arithmetic(Sra, rd, rs1, Constant(rs2.into())),
        (0x13, 0 | 2..=4 | 6 | 7, _) => _ = into.arithmetic(BASE[minor], rd, rs1, Constant(imm)),
        (0x33, _, 0) => _ = into.arithmetic(BASE[minor], rd, rs1, Register(rs2)),
        (0x33, _, 1) => {
            isa.needs(Extension::M, PRODUCT_NAMES[minor])?;
            into.arithmetic(PRODUCTS[minor], rd, rs1, Register(rs2));
        }
        (0x33, 0, 0x20) => _ = into.arithmetic(Sub, rd, rs1, Register(rs2)),
        (0x33, 5, 0x20) => _ = into.arithmetic(Sra, rd, rs1, Register(rs2)),
        (0x13 | 0x33, ..) => bit_manipulation::decode(isa, word, into)?,
        (0x2f, 2, _) => atomic(isa, word, [rd, rs1, rs2], into)?,
        (0x07 | 0x27 | 0x43 | 0x47 | 0x4b | 0x4f | 0x53, ..) => float::decode(isa, word, into)?,
        // Accesses and fetches are in order already, so a fence does nothing.
        (0x0f, 0 | 1, _) => {}
        (0x73, 1..=3 | 5..=7, _) => {
            if matches!(word >> 20, 1..=3) {
                isa.needs(Extension::F, "an access to fcsr")?;
            }
            let rs1 = if minor < 4 { rs1 } else { 0 };
            into.push(MicroOp { kind: System, aux: CSR, rd, rs1, imm: word, ..MicroOp::default() });
        }
        _ => {
            let all = [(0x73, ECALL), (0x10_0073, EBREAK), (0x3020_0073, MRET), (0x1050_0073, WFI)];
            let (_, operation) =
                all.into_iter().find(|it| it.0 == word).ok_or(Unknown::Undefined)?;
            into.slow(System, operation, word);
            if operation == MRET {
                (into.cost, into.last().role) = (Cost::Jump, Role::Return);
            }
        }
    }
    Ok(())
}

fn atomic(isa: Isa, word: u32, [rd, base, rs2]: [u8; 3], into: &mut Translation) -> Decoded {
    const NAMES: [&str; 8] = [
        "amoadd.w",
        "amoxor.w",
        "amoor.w",
        "amoand.w",
        "amomin.w",
        "amomax.w",
        "amominu.w",
        "amomaxu.w",
    ];
    let (upper, lower) = (word as usize >> 29, field(word, 28, 27));
    let name = match (upper, lower) {
        (_, 0) => NAMES[upper],
        (0, 1) => "amoswap.w",
        (0, 2) if rs2 == 0 => "lr.w",
        (0, 3) => "sc.w",
        _ => return Err(Unknown::Undefined),
    };
    isa.needs(Extension::A, name)?;
    if lower == 3 {
        into.push(MicroOp {
            kind: StoreConditional,
            aux: 4,
            rd,
            rs1: base,
            rs2,
            ..MicroOp::default()
        });
        return Ok(());
    }
    let old = into.temporary();
    into.aligned_access(Lw, old, base, 0);
    if lower == 2 {
        into.arithmetic(Or, RESERVATION, base, Constant(1));
    } else {
        into.last().role = Role::Modify;
        let new = into.temporary();
        match upper {
            _ if lower == 1 => into.copy(new, rs2),
            0..4 => into.arithmetic([Add, Xor, Or, And][upper], new, old, Register(rs2)),
            _ => into.call(bit_manipulation::EXTREMES[upper - 4], new, [old, rs2, 0]),
        };
        into.access(Sw, new, base, 0);
    }
    into.copy(rd, old);
    Ok(())
}
