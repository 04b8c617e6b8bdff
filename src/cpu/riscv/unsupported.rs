//! Names the instructions of ratified extensions that the core lacks.

use crate::cpu::Unknown;
use crate::cpu::translation::field;

/// A mask, the bits under it, a name and an extension. The first row that fits counts.
const INSTRUCTIONS: [(u32, u32, &str, &str); 55] = [
    (0xfc03, 0x8000, "c.lbu", "Zcb"),
    (0xfc43, 0x8400, "c.lhu", "Zcb"),
    (0xfc43, 0x8440, "c.lh", "Zcb"),
    (0xfc03, 0x8800, "c.sb", "Zcb"),
    (0xfc43, 0x8c00, "c.sh", "Zcb"),
    (0xfc7f, 0x9c61, "c.zext.b", "Zcb"),
    (0xfc7f, 0x9c65, "c.sext.b", "Zcb"),
    (0xfc7f, 0x9c69, "c.zext.h", "Zcb"),
    (0xfc7f, 0x9c6d, "c.sext.h", "Zcb"),
    (0xfc7f, 0x9c75, "c.not", "Zcb"),
    (0xfc63, 0x9c41, "c.mul", "Zcb"),
    (0xffff_ffff, 0x1020_0073, "sret", "S"),
    (0xfe00_7fff, 0x1200_0073, "sfence.vma", "S"),
    (0xffff_ffff, 0x7020_0073, "mnret", "Smrnmi"),
    (0xffff_ffff, 0x7b20_0073, "dret", "Sdext"),
    (0xffff_ffff, 0x00d0_0073, "wrs.nto", "Zawrs"),
    (0xffff_ffff, 0x01d0_0073, "wrs.sto", "Zawrs"),
    (0xb000_707f, 0x8000_4073, "mop", "Zimop"),
    (0xf200_707f, 0x6000_4073, "hlv", "H"),
    (0xf200_707f, 0x6200_4073, "hsv", "H"),
    (0xfff0_7fff, 0x0000_200f, "cbo.inval", "Zicbom"),
    (0xfff0_7fff, 0x0010_200f, "cbo.clean", "Zicbom"),
    (0xfff0_7fff, 0x0020_200f, "cbo.flush", "Zicbom"),
    (0xfff0_7fff, 0x0040_200f, "cbo.zero", "Zicboz"),
    (0xf800_407f, 0x2800_002f, "amocas", "Zacas"),
    (0x0000_607f, 0x0000_002f, "an atomic operation on a byte or a halfword", "Zabha"),
    (0x3a00_707f, 0x2200_0033, "aes32es", "Zkne"),
    (0x3a00_707f, 0x2a00_0033, "aes32ds", "Zknd"),
    (0xffc0_707f, 0x1000_1013, "sha256", "Zknh"),
    (0xe000_707f, 0x4000_0033, "sha512", "Zknh"),
    (0xffe0_707f, 0x1080_1013, "sm3p", "Zksh"),
    (0x3a00_707f, 0x3000_0033, "sm4", "Zksed"),
    (0x707f, 0x1007, "flh", "Zfh"),
    (0x707f, 0x1027, "fsh", "Zfh"),
    (0x707f, 0x4007, "flq", "Q"),
    (0x707f, 0x4027, "fsq", "Q"),
    (0xfdf0_007f, 0x4020_0053, "fcvt from half precision", "Zfh"),
    (0xfdf0_707f, 0xf010_0053, "fli", "Zfa"),
    (0xfc00_607f, 0x2800_2053, "fminm or fmaxm", "Zfa"),
    (0xfde0_007f, 0x4040_0053, "fround", "Zfa"),
    (0xfc00_607f, 0xa000_4053, "fleq or fltq", "Zfa"),
    (0xfff0_707f, 0xe210_0053, "fmvh.x.d", "Zfa"),
    (0xfe00_707f, 0xb200_0053, "fmvp.d.x", "Zfa"),
    (0x8000_707f, 0x0000_7057, "vsetvli", "V"),
    (0xc000_707f, 0xc000_7057, "vsetivli", "V"),
    (0x707f, 0x7057, "vsetvl", "V"),
    (0x7f, 0x57, "vector arithmetic", "V"),
    (0x7f, 0x07, "a vector load", "V"),
    (0x7f, 0x27, "a vector store", "V"),
    (0x707f, 0x3003, "ld", "RV64I"),
    (0x707f, 0x3023, "sd", "RV64I"),
    (0x7f, 0x0b, "custom-0", "a vendor's own"),
    (0x7f, 0x2b, "custom-1", "a vendor's own"),
    (0x7f, 0x5b, "custom-2", "a vendor's own"),
    (0x7f, 0x7b, "custom-3", "a vendor's own"),
];

/// For bits that the decoder knows nothing of.
pub(super) fn identify(word: u32) -> Unknown {
    let is_float = matches!(word & 0x7f, 0x43 | 0x47 | 0x4b | 0x4f | 0x53);
    let (name, extension) = match field(word, 26, 25) {
        2 if is_float => ("arithmetic in half precision", "Zfh"),
        3 if is_float => ("arithmetic in quadruple precision", "Q"),
        _ => match INSTRUCTIONS.iter().find(|row| word & row.0 == row.1) {
            Some(&(_, _, name, extension)) => (name, extension),
            None => return Unknown::Undefined,
        },
    };
    Unknown::Unsupported { name, extension }
}
