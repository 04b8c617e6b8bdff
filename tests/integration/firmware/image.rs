//! Just enough of an assembler and a linker. Code starts at [`CODE`], and data at [`DATA`].

pub const CODE: u32 = 0x1000;
pub const DATA: u32 = 0x2000;
/// The registers of peripherals, on a platform that has any.
pub const PORT: u32 = 0x4000;

pub const RA: u32 = 1;
pub const T0: u32 = 5;
pub const T1: u32 = 6;
pub const T2: u32 = 7;
pub const A0: u32 = 10;
pub const A1: u32 = 11;
pub const A2: u32 = 12;
pub const A7: u32 = 17;

pub const ECALL: u32 = 0x73;
pub const EBREAK: u32 = 0x10_0073;
pub const MRET: u32 = 0x3020_0073;
pub const WFI: u32 = 0x1050_0073;
pub const NOP: u32 = 0x13;
pub const RET: u32 = 0x8067;
/// Two instructions.
pub const EXIT: [u32; 2] = [addi(A7, 0, 93), ECALL];

/// For a Cortex-M, at a multiple of 4: three instructions that exit by semihosting, and a literal.
pub const THUMB_EXIT: [u16; 6] = [0x2018, 0x4901, 0xbeab, 0xbf00, 0x0026, 0x0002];

/// An instruction with a 12-bit constant.
pub const fn immediate(opcode: u32, minor: u32, rd: u32, rs1: u32, value: i32) -> u32 {
    (value as u32) << 20 | rs1 << 15 | minor << 12 | rd << 7 | opcode
}

pub const fn addi(rd: u32, rs1: u32, value: i32) -> u32 {
    immediate(0x13, 0, rd, rs1, value)
}

pub fn andi(rd: u32, rs1: u32, value: i32) -> u32 {
    immediate(0x13, 7, rd, rs1, value)
}

pub fn srli(rd: u32, rs1: u32, by: i32) -> u32 {
    immediate(0x13, 5, rd, rs1, by)
}

pub fn lui(rd: u32, value: u32) -> u32 {
    value & !0xfff | rd << 7 | 0x37
}

/// `major` is 0, 0x20 for a subtraction or an arithmetic shift, or 1 for the M extension.
pub fn arithmetic((major, minor): (u32, u32), rd: u32, rs1: u32, rs2: u32) -> u32 {
    major << 25 | rs2 << 20 | rs1 << 15 | minor << 12 | rd << 7 | 0x33
}

pub fn add(rd: u32, rs1: u32, rs2: u32) -> u32 {
    arithmetic((0, 0), rd, rs1, rs2)
}

pub fn lw(rd: u32, base: u32, offset: i32) -> u32 {
    immediate(0x03, 2, rd, base, offset)
}

pub fn store(bytes: u32, value: u32, base: u32, offset: u32) -> u32 {
    offset >> 5 << 25 | value << 20 | base << 15 | bytes.ilog2() << 12 | (offset & 31) << 7 | 0x23
}

pub fn sw(value: u32, base: u32, offset: u32) -> u32 {
    store(4, value, base, offset)
}

/// `minor` is 0 for equal, 1 for unequal, 6 for below and 7 for not below.
pub fn branch(minor: u32, rs1: u32, rs2: u32, offset: i32) -> u32 {
    let offset = offset as u32;
    let scattered = (offset >> 12 & 1) << 31 | (offset >> 5 & 63) << 25 | (offset & 30) << 7;
    scattered | (offset >> 11 & 1) << 7 | rs2 << 20 | rs1 << 15 | minor << 12 | 0x63
}

/// By less than 2 KiB, and forwards.
pub fn jal(rd: u32, offset: u32) -> u32 {
    offset << 20 | rd << 7 | 0x6f
}

/// Back by so many instructions.
pub fn jump_back(instructions: i32) -> u32 {
    branch(0, 0, 0, -4 * instructions)
}

/// Three instructions, which make the one at this position in the code the trap handler.
pub fn set_handler(position: i32) -> [u32; 3] {
    [lui(T1, CODE), addi(T1, T1, 4 * position), csrw(0x305, T1)]
}

/// A trap handler that goes on with the next instruction.
pub fn skip_instruction() -> [u32; 4] {
    [csrr(T2, 0x341), addi(T2, T2, 4), csrw(0x341, T2), MRET]
}

/// Two instructions, which print the low byte of a register.
pub fn print(register: u32) -> [u32; 2] {
    [lui(T2, 0x1000_0000), store(1, register, T2, 0)]
}

pub fn csrw(number: i32, rs1: u32) -> u32 {
    immediate(0x73, 1, 0, rs1, number)
}

pub fn csrr(rd: u32, number: i32) -> u32 {
    immediate(0x73, 2, rd, 0, number)
}

#[derive(Clone)]
pub struct Image {
    pub code: Vec<u32>,
    pub data: Vec<u32>,
    /// A name, an address, a size, and whether it is a function.
    pub symbols: Vec<(String, u32, u32, bool)>,
    pub machine: u16,
    pub entry: u32,
}

impl Image {
    /// With the function `main`.
    pub fn new(parts: &[&[u32]]) -> Self {
        Self { code: Vec::new(), data: Vec::new(), symbols: Vec::new(), machine: 243, entry: CODE }
            .function("main", parts)
    }

    /// The same for a Cortex-M, from halfwords.
    pub fn thumb(parts: &[&[u16]]) -> Self {
        let halves = parts.concat();
        let words =
            halves.as_chunks().0.iter().map(|&[low, high]| u32::from(high) << 16 | u32::from(low));
        Self { machine: 40, entry: CODE | 1, ..Self::new(&[&Vec::from_iter(words)]) }
    }

    pub fn function(mut self, name: &str, parts: &[&[u32]]) -> Self {
        let code = parts.concat();
        self.symbols.push((
            name.into(),
            CODE + 4 * self.code.len() as u32,
            4 * code.len() as u32,
            true,
        ));
        self.code.extend(code);
        self
    }

    pub fn variable(mut self, name: &str, words: &[u32]) -> Self {
        self.symbols.push((
            name.into(),
            DATA + 4 * self.data.len() as u32,
            4 * words.len() as u32,
            false,
        ));
        self.data.extend(words);
        self
    }

    pub fn bytes(&self) -> Vec<u8> {
        const HEADERS: u32 = 52 + 2 * 32 + 3 * 40;
        let (mut names, mut table) = (vec![0], vec![0; 4]);
        for (name, address, size, is_code) in &self.symbols {
            table.extend([names.len() as u32, *address, *size, 0xfff1_0011 + u32::from(*is_code)]);
            names.extend(name.bytes().chain([0]));
        }
        let [code, data, symbols] =
            [&self.code, &self.data, &table].map(|words| 4 * words.len() as u32);
        let (table_at, kind) = (HEADERS + code + data, u32::from(self.machine) << 16 | 2);
        let headers: [&[u32]; 6] = [
            &[
                0x464c_457f,
                0x01_0101,
                0,
                0,
                kind,
                1,
                self.entry,
                52,
                116,
                0,
                32 << 16 | 52,
                40 << 16 | 2,
                2 << 16 | 3,
            ],
            &[1, HEADERS, CODE, CODE, code, code, 5, 4],
            &[1, HEADERS + code, DATA, DATA, data, data, 6, 4],
            &[0; 10],
            &[0, 2, 0, 0, table_at, symbols, 2, 1, 4, 16],
            &[0, 3, 0, 0, table_at + symbols, names.len() as u32, 0, 0, 1, 0],
        ];
        let words = [&headers.concat()[..], &self.code, &self.data, &table].concat();
        words.into_iter().flat_map(u32::to_le_bytes).chain(names).collect()
    }
}

/// Ten cycles. `input` waits for cycle 1, and only its bits 4 to 11 reach `result` and the exit
/// code. `result` is written in cycle 5, and read in cycle 7.
pub fn masked_copy() -> Image {
    let start =
        [lui(T0, DATA), lw(T1, T0, 0), NOP, srli(T1, T1, 4), andi(T1, T1, 0xff), sw(T1, T0, 4)];
    Image::new(&[&start, &[NOP, lw(A0, T0, 4)], &EXIT])
        .variable("input", &[0x1234_5005])
        .variable("result", &[0])
}
