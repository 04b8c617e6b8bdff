//! Names the Thumb instructions of other architectures and extensions.

use crate::cpu::Unknown;

const V8: &str = "Armv8-M";
const SECURITY: &str = "Armv8-M's security";
const V8_1: &str = "Armv8.1-M";
const COPROCESSOR: &str = "a coprocessor";
const OTHER_PROFILES: &str = "Arm's A and R profiles";

/// A mask, the bits under it, a name and an extension. The first row that fits counts.
const INSTRUCTIONS: [(u32, u32, &str, &str); 21] = [
    (0xffff_ff87, 0x4704, "bxns", SECURITY),
    (0xffff_ff87, 0x4784, "blxns", SECURITY),
    (0xffff_ffff, 0xe97f_e97f, "sg", SECURITY),
    (0xfff0_f03f, 0xe840_f000, "tt", SECURITY),
    (0xffe0_ff7f, 0xec20_0a00, "vlstm or vlldm", SECURITY),
    (0xfff0_0fc0, 0xe8d0_0f80, "lda", V8),
    (0xfff0_0fc0, 0xe8d0_0fc0, "ldaex", V8),
    (0xfff0_0fc0, 0xe8c0_0f80, "stl", V8),
    (0xfff0_0fc0, 0xe8c0_0fc0, "stlex", V8),
    (0xffff_2000, 0xe89f_0000, "clrm", V8_1),
    (0xfff0_c000, 0xea50_8000, "csel", V8_1),
    (0xff80_d001, 0xf000_c001, "a low-overhead loop", V8_1),
    (0xf800_d000, 0xf000_c000, "blx", OTHER_PROFILES),
    (0xffe0_00f0, 0xe8c0_0070, "ldrexd or strexd", OTHER_PROFILES),
    (0xef00_0000, 0xef00_0000, "a vector instruction", "MVE or Neon"),
    (0xec00_0e00, 0xec00_0a00, "a floating-point instruction", "a larger FPU"),
    (0xef10_0010, 0xee00_0010, "mcr", COPROCESSOR),
    (0xef10_0010, 0xee10_0010, "mrc", COPROCESSOR),
    (0xef00_0010, 0xee00_0000, "cdp", COPROCESSOR),
    (0xefe0_0000, 0xec40_0000, "mcrr or mrrc", COPROCESSOR),
    (0xee00_0000, 0xec00_0000, "ldc or stc", COPROCESSOR),
];

/// For bits that the decoder knows nothing of.
pub(super) fn identify(word: u32) -> Unknown {
    let row = INSTRUCTIONS.iter().find(|row| word & row.0 == row.1);
    row.map_or(Unknown::Undefined, |&(_, _, name, extension)| Unknown::Unsupported {
        name,
        extension,
    })
}
