//! The extensions for bit manipulation, Zba, Zbb, Zbc, Zbs, Zbkb, Zbkc and Zbkx, and Zicond.

use crate::cpu::Opcode::*;
use crate::cpu::Unknown;
use crate::cpu::micro_op::{CompoundFunction, CompoundOperands};
use crate::cpu::translation::Operand::{Constant, Register};
use crate::cpu::translation::{Decoded, Translation, field};
use crate::spec::platform::Extension::{self, *};
use crate::spec::platform::Isa;

/// Makes a compound operation of an expression in one or two words.
macro_rules! on_words {
    (|$a:ident| $value:expr) => {
        on_words!(|$a, _unused| $value)
    };
    (|$a:ident, $b:ident| $value:expr) => {
        |operands: CompoundOperands| {
            let [$a, $b, _] = operands.words();
            operands.gives::<u32>($value)
        }
    };
}

/// The signed minimum and maximum, and then the unsigned ones.
pub(super) const EXTREMES: [CompoundFunction; 4] = [
    on_words!(|a, b| a.cast_signed().min(b.cast_signed()).cast_unsigned()),
    on_words!(|a, b| a.cast_signed().max(b.cast_signed()).cast_unsigned()),
    on_words!(|a, b| a.min(b)),
    on_words!(|a, b| a.max(b)),
];

fn carryless_product(a: u32, b: u32) -> u64 {
    (0..32).filter(|bit| b >> bit & 1 == 1).fold(0, |sum, bit| sum ^ u64::from(a) << bit)
}

/// Looks each part of `indices` up in `table`. The parts have `width` bits.
fn crossbar(table: u32, indices: u32, width: u32) -> u32 {
    let part = |word: u32, index: u32| word.unbounded_shr(width * index) & ((1 << width) - 1);
    (0..32 / width).map(|index| part(table, part(indices, index)) << (width * index)).sum()
}

/// Each bit of the result is the bit of `word` at `source`.
fn permute(word: u32, source: impl Fn(u32) -> u32) -> u32 {
    (0..32).map(|bit| (word >> source(bit) & 1) << bit).sum()
}

/// The instructions that are one compound operation, by opcode, minor field and top 12 bits.
fn compound(
    key: (u32, u32, u32),
) -> Option<(&'static str, &'static [Extension], CompoundFunction)> {
    Some(match (key, key.2 >> 5) {
        ((0x13, 1, 0x600), _) => ("clz", &[Zbb], on_words!(|a| a.leading_zeros())),
        ((0x13, 1, 0x601), _) => ("ctz", &[Zbb], on_words!(|a| a.trailing_zeros())),
        ((0x13, 1, 0x602), _) => ("cpop", &[Zbb], on_words!(|a| a.count_ones())),
        ((0x13, 5, 0x698), _) => ("rev8", &[Zbb, Zbkb], on_words!(|a| a.swap_bytes())),
        ((0x13, 5, 0x687), _) => ("brev8", &[Zbkb], on_words!(|a| a.reverse_bits().swap_bytes())),
        ((0x13, 5, 0x287), _) => {
            let bytes =
                on_words!(|a| u32::from_le_bytes(a.to_le_bytes().map(|it| 0xff * it.min(1))));
            ("orc.b", &[Zbb], bytes)
        }
        ((0x13, 1, 0x08f), _) => {
            ("zip", &[Zbkb], on_words!(|a| permute(a, |bit| bit / 2 + bit % 2 * 16)))
        }
        ((0x13, 5, 0x08f), _) => {
            ("unzip", &[Zbkb], on_words!(|a| permute(a, |bit| bit % 16 * 2 + bit / 16)))
        }
        ((0x33, 1, _), 5) => {
            ("clmul", &[Zbc, Zbkc], on_words!(|a, b| carryless_product(a, b) as u32))
        }
        ((0x33, 2, _), 5) => {
            ("clmulr", &[Zbc], on_words!(|a, b| (carryless_product(a, b) >> 31) as u32))
        }
        ((0x33, 3, _), 5) => {
            ("clmulh", &[Zbc, Zbkc], on_words!(|a, b| (carryless_product(a, b) >> 32) as u32))
        }
        ((0x33, 4, _), 5) => ("min", &[Zbb], EXTREMES[0]),
        ((0x33, 6, _), 5) => ("max", &[Zbb], EXTREMES[1]),
        ((0x33, 5, _), 5) => ("minu", &[Zbb], EXTREMES[2]),
        ((0x33, 7, _), 5) => ("maxu", &[Zbb], EXTREMES[3]),
        ((0x33, 4, 0x080), _) => ("zext.h", &[Zbb, Zbkb], on_words!(|a| a & 0xffff)),
        ((0x33, 4, _), 4) => ("pack", &[Zbkb], on_words!(|a, b| b << 16 | a & 0xffff)),
        ((0x33, 7, _), 4) => ("packh", &[Zbkb], on_words!(|a, b| (b & 0xff) << 8 | a & 0xff)),
        ((0x33, 2, _), 0x14) => ("xperm4", &[Zbkx], on_words!(|a, b| crossbar(a, b, 4))),
        ((0x33, 4, _), 0x14) => ("xperm8", &[Zbkx], on_words!(|a, b| crossbar(a, b, 8))),
        ((0x33, 5, _), 7) => ("czero.eqz", &[Zicond], on_words!(|a, b| if b == 0 { 0 } else { a })),
        ((0x33, 7, _), 7) => ("czero.nez", &[Zicond], on_words!(|a, b| if b == 0 { a } else { 0 })),
        _ => return None,
    })
}

/// For the opcodes of arithmetic on a register, 0x33, and on a constant, 0x13.
pub(super) fn decode(isa: Isa, word: u32, into: &mut Translation) -> Decoded {
    let [rd, rs1, rs2] = [7, 15, 20].map(|low| field(word, low + 4, low) as u8);
    let (opcode, minor) = (word & 0x7f, field(word, 14, 12));
    let needs = |any: &[Extension], name: &'static str| {
        isa.needs(any.iter().copied().find(|&one| isa.has(one)).unwrap_or(any[0]), name)
    };
    let has_register = opcode == 0x33;
    if let Some((name, extensions, function)) = compound((opcode, minor, word >> 20)) {
        needs(extensions, name)?;
        into.call(function, rd, [rs1, if has_register { rs2 } else { 0 }, 0]);
        return Ok(());
    }
    let second = if has_register { Register(rs2) } else { Constant(rs2.into()) };
    let named = |names: [&'static str; 2]| names[usize::from(!has_register)];
    match (word >> 25, minor, has_register) {
        (0x10, 2 | 4 | 6, true) => {
            needs(&[Zba], ["sh1add", "sh2add", "sh3add"][minor as usize / 2 - 1])?;
            into.add_shifted(rd, rs2, rs1, minor / 2)
        }
        (0x20, 4 | 6 | 7, true) => {
            let (name, kind) =
                [("xnor", Xor), ("", Xor), ("orn", Or), ("andn", And)][minor as usize - 4];
            needs(&[Zbb, Zbkb], name)?;
            let inverse = into.step(Xor, rs2, Constant(!0));
            into.arithmetic(kind, rd, rs1, Register(inverse))
        }
        (0x30, 5, _) => {
            needs(&[Zbb, Zbkb], named(["ror", "rori"]))?;
            into.arithmetic(Ror, rd, rs1, second)
        }
        (0x30, 1, true) => {
            needs(&[Zbb, Zbkb], "rol")?;
            let places = into.step(Sub, 0, second);
            into.arithmetic(Ror, rd, rs1, Register(places))
        }
        (0x30, 1, false) if rs2 == 4 || rs2 == 5 => {
            needs(&[Zbb], if rs2 == 4 { "sext.b" } else { "sext.h" })?;
            into.extract_signed(rd, rs1, 0, if rs2 == 4 { 8 } else { 16 })
        }
        (0x24, 5, _) => {
            needs(&[Zbs], named(["bext", "bexti"]))?;
            let shifted = into.step(Srl, rs1, second);
            into.arithmetic(And, rd, shifted, Constant(1))
        }
        (major @ (0x14 | 0x24 | 0x34), 1, _) => {
            let all = [(["bset", "bseti"], Or), (["bclr", "bclri"], And), (["binv", "binvi"], Xor)];
            let (names, kind) = all[major as usize / 16 - 1];
            needs(&[Zbs], named(names))?;
            let first = if kind == And { !1u32 } else { 1 };
            let mask = match second {
                Constant(position) => Constant(first.rotate_left(position)),
                Register(_) => {
                    let (first, places) =
                        (into.in_register(Constant(first)), into.step(Sub, 0, second));
                    Register(into.step(Ror, first, Register(places)))
                }
            };
            into.arithmetic(kind, rd, rs1, mask)
        }
        _ => return Err(Unknown::Undefined),
    };
    Ok(())
}
