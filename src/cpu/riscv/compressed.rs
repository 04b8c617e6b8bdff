//! The C extension: gives the full instruction that a compressed one stands for.

use crate::cpu::Unknown;
use crate::cpu::translation::{field, gather, signed};
use crate::spec::platform::{Extension, Isa};

const SP: u32 = 2;

fn immediate(opcode: u32, minor: u32, rd: u32, rs1: u32, imm: u32) -> u32 {
    imm << 20 | rs1 << 15 | minor << 12 | rd << 7 | opcode
}

fn add_immediate(rd: u32, rs1: u32, imm: u32) -> u32 {
    immediate(0x13, 0, rd, rs1, imm)
}

pub(super) fn expand(isa: Isa, word: u32) -> Result<u32, Unknown> {
    let full = full_form(word).ok_or(Unknown::Undefined)?;
    isa.needs(Extension::C, "a compressed instruction").map(|()| full)
}

fn full_form(word: u32) -> Option<u32> {
    let (rd, rs2, minor) = (field(word, 11, 7), field(word, 6, 2), word >> 13);
    let (high, low) = (8 + (rd & 7), 8 + (rs2 & 7));
    let (small, top) = (signed(gather(word, [(12, 12, 5), (6, 2, 0)]), 6), word >> 12 & 1);
    let nonzero = |imm: u32| Some(imm).filter(|&imm| imm != 0);
    // The low bits of `minor` choose between a double, a word and a float.
    let (is_double, float) = (minor & 3 == 1, (minor & 1) << 2);
    let width = if is_double { 3 } else { 2 };
    let store = |source: u32, base: u32, offset: u32| {
        immediate(0x23 | float, width, offset & 31, base, offset & !31 | source)
    };
    let offset = |of_word: u32, of_double: u32| if is_double { of_double } else { of_word };
    let place = offset(
        gather(word, [(12, 10, 3), (6, 6, 2), (5, 5, 6)]),
        gather(word, [(12, 10, 3), (6, 5, 6)]),
    );
    Some(match (word & 3, minor) {
        (0, 0) => {
            let imm = gather(word, [(12, 11, 4), (10, 7, 6), (6, 6, 2), (5, 5, 3)]);
            add_immediate(low, SP, nonzero(imm)?)
        }
        (0, 1..=3) => immediate(0x03 | float, width, low, high, place),
        (0, 5..=7) => store(low, high, place),
        (1, 0) => add_immediate(rd, rd, small),
        (1, 1 | 5) => {
            let upper = gather(word, [(12, 12, 11), (11, 11, 4), (10, 9, 8), (8, 8, 10)]);
            let lower = gather(word, [(7, 7, 6), (6, 6, 7), (5, 3, 1), (2, 2, 5)]);
            let fields = [(20, 20, 31), (10, 1, 21), (11, 11, 20), (19, 12, 12)];
            gather(signed(upper | lower, 12), fields) | u32::from(minor == 1) << 7 | 0x6f
        }
        (1, 2) => add_immediate(rd, 0, small),
        (1, 3) if rd == SP => {
            let imm = gather(word, [(12, 12, 9), (6, 6, 4), (5, 5, 6), (4, 3, 7), (2, 2, 5)]);
            add_immediate(SP, SP, signed(nonzero(imm)?, 10))
        }
        (1, 3) => nonzero(small)? << 12 | rd << 7 | 0x37,
        (1, 4) => match (field(word, 11, 10), top) {
            (kind @ (0 | 1), 0) => immediate(0x13, 5, high, high, kind << 10 | rs2),
            (2, _) => immediate(0x13, 7, high, high, small),
            (3, 0) => {
                let (minor, major) =
                    [(0, 0x400), (4, 0), (6, 0), (7, 0)][field(word, 6, 5) as usize];
                immediate(0x33, minor, high, high, major | low)
            }
            _ => return None,
        },
        (1, 6 | 7) => {
            let offset = gather(word, [(12, 12, 8), (11, 10, 3), (6, 5, 6), (4, 3, 1), (2, 2, 5)]);
            let fields = [(12, 12, 31), (10, 5, 25), (4, 1, 8), (11, 11, 7)];
            gather(signed(offset, 9), fields) | immediate(0x63, minor & 1, 0, high, 0)
        }
        (2, 0) if top == 0 => immediate(0x13, 1, rd, rd, rs2),
        (2, 1..=3) if rd != 0 || float != 0 => {
            let of_word = gather(word, [(12, 12, 5), (6, 4, 2), (3, 2, 6)]);
            let of_double = gather(word, [(12, 12, 5), (6, 5, 3), (4, 2, 6)]);
            immediate(0x03 | float, width, rd, SP, offset(of_word, of_double))
        }
        (2, 4) => match (top, rd, rs2) {
            (1, 0, 0) => 0x10_0073,
            (_, _, 0) => immediate(0x67, 0, top, nonzero(rd)?, 0),
            _ => immediate(0x33, 0, rd, rd * top, rs2),
        },
        (2, 5..=7) => {
            let of_word = gather(word, [(12, 9, 2), (8, 7, 6)]);
            store(rs2, SP, offset(of_word, gather(word, [(12, 10, 3), (9, 7, 6)])))
        }
        _ => return None,
    })
}
