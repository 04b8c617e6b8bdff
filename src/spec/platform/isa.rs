//! The instruction set of a core, and the registers that come with it.
//!
//! It is the one that the platform names, or else the one for which the ELF file was built.
//!
//! A register has a number, and lies at four times that number in the memory that stands for the
//! register file. Number 0 always reads zero and has no cells. A register of 64 bits takes two.

use std::fmt;

use self::Extension::*;
use crate::elf::Elf;
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum IsaFamily {
    RiscV,
    CortexM,
}

/// An optional part of an instruction set. The letters and the names with Z are RISC-V's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Extension {
    /// Only 16 registers.
    E,
    M,
    A,
    /// Floating point in single precision, and in double precision. Arm has these too.
    F,
    D,
    C,
    /// User mode.
    U,
    Zba,
    Zbb,
    Zbc,
    Zbs,
    Zbkb,
    Zbkc,
    Zbkx,
    Zicond,
    /// What ARMv7-M adds to ARMv6-M, what ARMv7E-M adds to that, and what FPv5 adds to FPv4.
    Thumb2,
    Dsp,
    Fpv5,
}

impl Extension {
    /// Its name in a message about a core of this instruction set.
    pub(crate) fn title(self, isa: Isa) -> String {
        match (isa.family, self) {
            (IsaFamily::RiscV, _) => format!("the extension {self:?}"),
            (_, Thumb2) => "ARMv7-M".to_owned(),
            (_, Dsp) => "the DSP extension of ARMv7E-M".to_owned(),
            (_, Fpv5) => "the FPv5 extension".to_owned(),
            (_, D) => "the floating-point extension for double precision".to_owned(),
            _ => "the floating-point extension".to_owned(),
        }
    }
}

const RISCV_EXTENSIONS: [Extension; 15] =
    [E, M, A, F, D, C, U, Zba, Zbb, Zbc, Zbs, Zbkb, Zbkc, Zbkx, Zicond];
/// Extensions that every RISC-V core here has, or that are parts of others.
const RISCV_IMPLIED: [&str; 9] =
    ["i", "zicsr", "zifencei", "zicntr", "zmmul", "zaamo", "zalrsc", "zca", "zihintpause"];

/// By their names in GCC's `-march`.
const ARM_PROFILES: [(&str, &[Extension]); 6] = [
    ("armv6-m", &[]),
    ("armv7-m", &[Thumb2]),
    ("armv7e-m", &[Thumb2, Dsp]),
    ("armv7e-m+fp", &[Thumb2, Dsp, F]),
    ("armv7e-m+fpv5", &[Thumb2, Dsp, F, Fpv5]),
    ("armv7e-m+fp.dp", &[Thumb2, Dsp, F, Fpv5, D]),
];

const RISCV_NAMES: [&str; 31] = [
    "ra", "sp", "gp", "tp", "t0", "t1", "t2", "s0", "s1", "a0", "a1", "a2", "a3", "a4", "a5", "a6",
    "a7", "s2", "s3", "s4", "s5", "s6", "s7", "s8", "s9", "s10", "s11", "t3", "t4", "t5", "t6",
];

/// The numbers of the registers. Arm's `r0` to `r12` have 1 to 13, and RISC-V's `x1` to `x31` their
/// own. The floating-point registers follow their status register.
pub(crate) mod register_numbers {
    pub(crate) const MSP: u8 = 14;
    pub(crate) const LR: u8 = 15;
    pub(crate) const PSP: u8 = 16;
    /// N, Z, C and V, from bit 3 down.
    pub(crate) const NZCV: u8 = 17;
    /// Q in bit 4, and the four GE flags below it.
    pub(crate) const QGE: u8 = 18;
    pub(crate) const FPSCR: u8 = 19;
    pub(crate) const FCSR: u8 = 32;
}

/// The bits of Arm's FPSCR that exist.
pub(crate) const FPSCR_BITS: u32 = 0xf7c0_009f;

/// A register that has cells.
pub(crate) struct RegisterSpec {
    pub(crate) name: String,
    pub(crate) number: u8,
    /// The bits that exist. They lie in its lowest [`bytes`](Self::bytes).
    pub(crate) bits: u64,
}

impl RegisterSpec {
    pub(crate) fn bytes(&self) -> u64 {
        u64::from(self.bits.ilog2() / 8 + 1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Isa {
    pub(crate) family: IsaFamily,
    extensions: u32,
}

impl Isa {
    /// What every RISC-V core has, unless the platform names its instruction set.
    pub(crate) const RV32IMC: Self =
        Self { family: IsaFamily::RiscV, extensions: 1 << M as u32 | 1 << C as u32 };

    fn new(family: IsaFamily, extensions: &[Extension]) -> Self {
        Self { family, extensions: 0 }.with(extensions)
    }

    pub(crate) fn with(self, more: &[Extension]) -> Self {
        let extensions = more.iter().fold(self.extensions, |all, &one| all | 1 << one as u32);
        Self { extensions, ..self }
    }

    #[inline]
    pub(crate) fn has(self, extension: Extension) -> bool {
        self.extensions >> extension as u32 & 1 == 1
    }

    /// Reads a name as GCC's `-march` takes it. The error is the part that no core here has.
    pub(super) fn parse(name: &str) -> Result<Self, String> {
        let name = name.trim().to_lowercase().replace("armv6s-m", "armv6-m");
        if let Some((_, extensions)) = ARM_PROFILES.iter().find(|profile| profile.0 == name) {
            return Ok(Self::new(IsaFamily::CortexM, extensions));
        }
        let parts = name.strip_prefix("rv32").filter(|rest| rest.starts_with(['i', 'e', 'g']));
        let mut isa = Self::new(IsaFamily::RiscV, &[]);
        for part in riscv_parts(parts.ok_or_else(|| name.clone())?) {
            isa = isa.with(&riscv_extensions(part).ok_or(part)?);
        }
        Ok(isa)
    }

    /// The one that a program was built for, as far as a core here has it.
    pub(crate) fn of(elf: &Elf) -> Result<Self> {
        let unknown = |machine: String| {
            let cause = format!("this is for {machine}, and our own core runs RV32 and Cortex-M");
            let fix = "run it under QEMU, as in `derate attach soc.toml --elf FILE -- \
                       qemu-system-arm …`, or add a trace of its run";
            elf.blame(Error::new(cause).fix(fix).option("trace"))
        };
        let isa = match (elf.machine, elf.pointer_bytes(), elf.is_big_endian()) {
            (243, 4, false) => Ok(Self::of_riscv(elf)),
            (243, 4, true) => Err("big-endian RISC-V".to_owned()),
            (243, ..) => Err("64-bit RISC-V".to_owned()),
            (40, _, false) => Self::of_arm(elf).map_err(str::to_owned),
            (40, ..) => Err("big-endian Arm".to_owned()),
            (183, ..) => Err("64-bit Arm".to_owned()),
            (3 | 62, ..) => Err("x86".to_owned()),
            (other, ..) => Err(format!("machine number {other}")),
        };
        let isa = isa.map_err(unknown)?;
        elf.check_runnable().map(|()| isa)
    }

    fn of_riscv(elf: &Elf) -> Self {
        const ARCHITECTURE: u64 = 5;
        let name = elf.attributes.texts.get(&ARCHITECTURE).and_then(|it| it.strip_prefix("rv32"));
        let named = riscv_parts(name.unwrap_or_default()).filter_map(riscv_extensions).flatten();
        // The header's flags tell the calling convention.
        let floats: &[Extension] = [&[][..], &[F], &[F, D], &[F, D]][elf.flags as usize >> 1 & 3];
        let reduced = (elf.flags & 8 != 0).then_some(E);
        Self::RV32IMC.with(floats).with(&Vec::from_iter(named.chain(reduced)))
    }

    fn of_arm(elf: &Elf) -> Result<Self, &'static str> {
        let [architecture, profile, floats, precision] =
            [6, 7, 10, 27].map(|tag| elf.attributes.numbers.get(&tag).copied());
        let base: &[Extension] = match (architecture, profile.and_then(|it| it.try_into().ok())) {
            (Some(11 | 12), _) => &[],
            (Some(10), None | Some(0 | b'M')) => &[Thumb2],
            (Some(13), _) => &[Thumb2, Dsp],
            (Some(16 | 17 | 21), _) => return Err("Armv8-M"),
            // Only a Thumb function has an odd address.
            (None, _) if elf.entry & 1 == 1 => &[Thumb2, Dsp, F],
            _ => return Err("Arm's A or R profile, or a core from before those"),
        };
        let isa = Self::new(IsaFamily::CortexM, base);
        Ok(match (floats, precision) {
            (None | Some(0), _) => isa,
            (Some(..=6), Some(1)) => isa.with(&[F]),
            (_, Some(1)) => isa.with(&[F, Fpv5]),
            _ => isa.with(&[F, Fpv5, D]),
        })
    }

    /// The same, without the floating point whose registers do not fit in so many bytes.
    pub(super) fn within(self, register_bytes: u64) -> Self {
        let without = |extensions: &[Extension]| {
            let dropped = Self::new(self.family, extensions).extensions;
            Self { extensions: self.extensions & !dropped, ..self }
        };
        let fits = |isa: &Self| isa.register_bytes() <= register_bytes;
        [self, without(&[D])].into_iter().find(fits).unwrap_or(without(&[F, D, Fpv5]))
    }

    pub(crate) fn stack_pointers(self) -> &'static [u8] {
        match self.family {
            IsaFamily::RiscV => &[2],
            IsaFamily::CortexM => &[register_numbers::MSP, register_numbers::PSP],
        }
    }

    /// The size of its register file.
    pub(crate) fn register_bytes(self) -> u64 {
        let ends = self.registers().into_iter().map(|it| 4 * u64::from(it.number) + it.bytes());
        ends.max().unwrap_or(0).next_multiple_of(4)
    }

    /// The number of a floating-point register, counted as the instructions do. On Arm, those are
    /// the registers of single precision.
    #[inline]
    pub(crate) fn float_register(self, index: u32) -> u8 {
        match self.family {
            IsaFamily::CortexM => register_numbers::FPSCR + 1 + index as u8,
            IsaFamily::RiscV => register_numbers::FCSR + 1 + (index << u8::from(self.has(D))) as u8,
        }
    }

    pub(crate) fn registers(self) -> Vec<RegisterSpec> {
        use register_numbers::*;
        const WORD: u64 = 0xffff_ffff;
        let one = |name: &str, number: u8, bits: u64| RegisterSpec {
            name: name.to_owned(),
            number,
            bits,
        };
        let floats = |prefix: char, bits: u64| {
            let all = 0..if self.has(F) { 32 } else { 0 };
            all.map(move |index| one(&format!("{prefix}{index}"), self.float_register(index), bits))
        };
        let mut all = Vec::new();
        match self.family {
            IsaFamily::RiscV => {
                let named = (1..if self.has(E) { 16 } else { 32 }).zip(RISCV_NAMES);
                all.extend(named.map(|(number, name)| one(name, number, WORD)));
                all.extend(self.has(F).then(|| one("fcsr", FCSR, 0xff)));
                all.extend(floats('f', if self.has(D) { u64::MAX } else { WORD }));
            }
            IsaFamily::CortexM => {
                all.extend((0..13).map(|index| one(&format!("r{index}"), index + 1, WORD)));
                all.extend([one("msp", MSP, WORD & !3), one("lr", LR, WORD)]);
                all.extend([one("psp", PSP, WORD & !3), one("nzcv", NZCV, 0xf)]);
                let sticky = if self.has(Dsp) { 0x1f } else { 0x10 };
                all.extend(self.has(Thumb2).then(|| one("qge", QGE, sticky)));
                all.extend(self.has(F).then(|| one("fpscr", FPSCR, FPSCR_BITS.into())));
                all.extend(floats('s', WORD));
            }
        }
        all
    }
}

/// The extensions in a name such as `imac_zba` or `i2p1_m2p0_zba1p0`, without their versions.
fn riscv_parts(name: &str) -> impl Iterator<Item = &str> {
    name.split('_').flat_map(|word| {
        let minor = word.trim_end_matches(char::is_numeric);
        let major = minor.strip_suffix('p').filter(|rest| rest.ends_with(char::is_numeric));
        let word = major.unwrap_or(minor).trim_end_matches(char::is_numeric);
        let (letters, long) = word.split_at(word.find(['z', 'x', 's']).unwrap_or(word.len()));
        letters.split_inclusive(|_| true).chain((!long.is_empty()).then_some(long))
    })
}

fn riscv_extensions(part: &str) -> Option<Vec<Extension>> {
    match part {
        "g" => Some(vec![M, A, F, D]),
        "d" => Some(vec![F, D]),
        "b" => Some(vec![Zba, Zbb, Zbs]),
        _ if RISCV_IMPLIED.contains(&part) => Some(Vec::new()),
        _ => {
            let is_named = |one: &Extension| format!("{one:?}").eq_ignore_ascii_case(part);
            RISCV_EXTENSIONS.into_iter().find(is_named).map(|one| vec![one])
        }
    }
}

impl fmt::Display for Isa {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.family == IsaFamily::CortexM {
            let has_all = |extensions: &[Extension]| extensions.iter().all(|&one| self.has(one));
            return f
                .write_str(ARM_PROFILES.iter().rfind(|it| has_all(it.1)).map_or("", |it| it.0));
        }
        f.write_str(if self.has(E) { "rv32" } else { "rv32i" })?;
        for extension in RISCV_EXTENSIONS.into_iter().filter(|&one| self.has(one)) {
            let name = format!("{extension:?}").to_lowercase();
            write!(f, "{}{name}", if name.len() > 1 { "_" } else { "" })?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_read_with_or_without_versions() {
        let names = ["RV32IMAC_Zba", "rv32i2p1_m2p0_a2p1_c2p0_zicsr2p0_zba1p0", "rv32imaczba"];
        for name in names {
            assert_eq!(Isa::parse(name).unwrap().to_string(), "rv32imac_zba");
        }
        assert_eq!(Isa::parse("rv32gc").unwrap().to_string(), "rv32imafdc");
        assert_eq!(Isa::parse("rv32imcv"), Err("v".to_owned()));
    }

    #[test]
    fn a_register_file_has_four_bytes_for_each_number() {
        let sizes = [
            ("rv32ec", 4 * 16),
            ("rv32imc", 4 * 32),
            ("rv32imfc", 4 * (32 + 1 + 32)),
            ("rv32gc", 4 * (32 + 1 + 64)),
            ("armv6-m", 4 * (1 + 16 + 1)),
            ("armv7e-m+fp", 4 * (1 + 16 + 2 + 1 + 32)),
        ];
        for (name, bytes) in sizes {
            assert_eq!(Isa::parse(name).unwrap().register_bytes(), bytes, "{name}");
        }
    }
}
