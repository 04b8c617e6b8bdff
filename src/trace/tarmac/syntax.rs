//! The words of a Tarmac line: times, events, addresses, instructions and data.

use crate::trace::AccessKind;

/// The widest access whose value is read, in bytes.
const MAX_VALUE: u64 = 256;

pub(super) type TarmacWords<'a> = std::iter::Peekable<std::str::SplitAsciiWhitespace<'a>>;

#[derive(Clone, Copy)]
pub(super) enum TarmacEvent {
    /// `is_taken` is false if its condition failed.
    Instruction {
        is_taken: bool,
    },
    Executed,
    Memory {
        kind: AccessKind,
        size: u64,
        is_exclusive: bool,
    },
    Update(u64),
    Diagram(AccessKind),
}

/// A number of cycles, or of some power of ten of picoseconds.
#[derive(Clone, Copy)]
pub(super) struct Timestamp<'a> {
    pub(super) figure: &'a str,
    pub(super) unit: Option<&'a str>,
}

/// An instruction that was fetched.
#[derive(Clone, Copy)]
pub(super) struct Executed {
    pub(super) address: u64,
    pub(super) size: u64,
    opcode: u64,
}

impl Executed {
    fn new(address: u64, opcode: &str) -> Option<Self> {
        let size = matches!(opcode.len(), 4 | 8).then_some(opcode.len() as u64 / 2)?;
        Some(Self { address, size, opcode: hex(opcode)? })
    }

    /// The encodings are those of Arm's "Semihosting for AArch32 and AArch64".
    pub(super) fn is_semihosting_call(self) -> bool {
        match self.size {
            // SVC 0xab, BKPT 0xab and HLT 0x3c in T32.
            2 => [0xdfab, 0xbeab, 0xbabc].contains(&self.opcode),
            // HLT 0xf000 in A64 and in A32, and SVC 0x123456 under any condition.
            _ => {
                [0xd45e_0000, 0xe10f_0070].contains(&self.opcode)
                    || self.opcode & 0x0fff_ffff == 0x0f12_3456
            }
        }
    }
}

/// The 16 bytes of an `LD` or `ST` line.
pub(super) struct Diagram {
    pub(super) base: u64,
    /// Bit `n` is the byte at `base + n`.
    pub(super) touched: u32,
    pub(super) bytes: [Option<u8>; 16],
}

pub(super) const CYCLES: [&str; 4] = ["clk", "cs", "cyc", "tic"];

pub(super) fn stamp<'a>(words: &mut TarmacWords<'a>) -> Option<Timestamp<'a>> {
    let is_unit =
        |word: &&str| CYCLES.contains(word) || ["fs", "ps", "ns", "us", "ms", "s"].contains(word);
    let word = *words.peek().filter(|word| word.starts_with(|c: char| c.is_ascii_digit()))?;
    let (figure, joined) =
        word.split_at(word.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(word.len()));
    if !joined.is_empty() && !is_unit(&joined) {
        return None;
    }
    words.next();
    let unit = if joined.is_empty() { words.next_if(is_unit) } else { Some(joined) };
    Some(Timestamp { figure, unit })
}

pub(super) fn source_and_event<'a>(
    words: &mut TarmacWords<'a>,
) -> Option<(Option<&'a str>, TarmacEvent)> {
    let first = words.next()?;
    match event(first) {
        Some(event) => Some((None, event)),
        // A register's or an exception's name may look like an event.
        None if ["R", "E"].contains(&first) || first.starts_with('#') => None,
        None => Some((Some(first), event(words.next()?)?)),
    }
}

/// Whether there is an access among these words. With a line break missing, its event may be joined
/// to the word before it.
pub(super) fn hides_record(mut words: TarmacWords<'_>) -> bool {
    while let Some(word) = words.next() {
        let is_long_address = word.len() >= 8 && words.peek().is_some_and(|it| it.contains(".."));
        if is_long_address && hex(word).is_some() && bytes_shown(&mut words.clone()).is_some() {
            return true;
        }
        let starts = word.bytes().enumerate().filter(|(_, letter)| b"MRWLSIE".contains(letter));
        if starts.filter_map(|(at, _)| event(&word[at..])).any(|it| is_whole(it, words.clone())) {
            return true;
        }
    }
    false
}

/// Whether these words complete an event, as words in a disassembly or a message would not.
fn is_whole(event: TarmacEvent, mut words: TarmacWords<'_>) -> bool {
    match event {
        TarmacEvent::Instruction { .. } => instruction(&mut words).is_some(),
        TarmacEvent::Executed => {
            words.next().and_then(|word| executed(word.strip_prefix('(')?)).is_some()
        }
        TarmacEvent::Diagram(_) => diagram(&mut words).is_some(),
        TarmacEvent::Memory { size, .. } | TarmacEvent::Update(size) => {
            words.next_if_eq(&"X");
            words.next_if(|word| word.starts_with('('));
            let has_address = words.next().filter(|word| word.len() >= 4).and_then(address);
            size.is_power_of_two() && has_address.is_some() && words.next().is_some_and(is_data)
        }
    }
}

fn event(word: &str) -> Option<TarmacEvent> {
    let direction = |letter| if letter == b'R' { AccessKind::Read } else { AccessKind::Write };
    let size = |from: usize| {
        let digits = word[from..].bytes().take_while(u8::is_ascii_digit).count();
        word[from..from + digits].parse().ok()
    };
    let from = match word.as_bytes() {
        b"IT" | b"IF" => return Some(TarmacEvent::Instruction { is_taken: true }),
        b"IS" => return Some(TarmacEvent::Instruction { is_taken: false }),
        b"ES" => return Some(TarmacEvent::Executed),
        b"LD" => return Some(TarmacEvent::Diagram(AccessKind::Read)),
        b"ST" => return Some(TarmacEvent::Diagram(AccessKind::Write)),
        [b'M', b'U', b'0'..=b'9', ..] => return size(2).map(TarmacEvent::Update),
        [b'R' | b'W', b'0'..=b'9', b'0'..=b'9'] => 1,
        [b'M', b'R' | b'W', b'0'..=b'9', ..] => 2,
        [b'M', b'A'..=b'Z', b'R' | b'W', b'0'..=b'9', ..] => 3,
        _ => return None,
    };
    let kind = match direction(word.as_bytes()[from - 1]) {
        // RTL monitors flag an opcode with O.
        AccessKind::Read if word[from..].contains('O') => AccessKind::Fetch,
        kind => kind,
    };
    Some(TarmacEvent::Memory { kind, size: size(from)?, is_exclusive: word[from..].contains('X') })
}

fn hex(word: &str) -> Option<u64> {
    u64::from_str_radix(word, 16).ok()
}

/// Reads `virtual[:physical[_NS][,second half]]`, or `[NS:]physical`.
pub(super) fn address(word: &str) -> Option<u64> {
    let first_half = word.split(',').next()?;
    let last = first_half.rsplit(':').next()?;
    hex(last.split_once('_').map_or(last, |(digits, _)| digits))
}

/// Reads `[(count)] address opcode` or `(address) opcode`.
pub(super) fn instruction(words: &mut TarmacWords<'_>) -> Option<Executed> {
    let bracketed = words.next_if(|word| word.starts_with('('));
    let first = words.next()?;
    match words.next()? {
        "A" | "T" | "O" | "T16" | "T32" => {
            Executed::new(hex(bracketed?.trim_matches(['(', ')']))?, first)
        }
        opcode => Executed::new(address(first)?, opcode),
    }
}

/// Reads `address:opcode)`.
pub(super) fn executed(pair: &str) -> Option<Executed> {
    let (address, opcode) = pair.strip_suffix(')')?.split_once(':')?;
    Executed::new(hex(address)?, opcode)
}

/// Whether the disassembly after a lone colon is that of an instruction that loads and never
/// stores. Atomic operations such as `LDADD` do both.
pub(super) fn is_load(mut words: TarmacWords<'_>) -> bool {
    const LOADS: [&str; 15] = [
        "LDR", "LDP", "LDNP", "LDUR", "LDTR", "LDM", "LDX", "LDAX", "LDAR", "LD1", "LD2", "LD3",
        "LD4", "POP", "VLD",
    ];
    let starts = |word: &str, with: &str| {
        word.get(..with.len()).is_some_and(|start| start.eq_ignore_ascii_case(with))
    };
    let mnemonic = words.find(|&word| word == ":").and_then(|_| words.next());
    mnemonic.is_some_and(|it| starts(it, "VPOP") || LOADS.iter().any(|load| starts(it, load)))
}

fn is_data(word: &str) -> bool {
    word.bytes().all(|digit| digit.is_ascii_hexdigit() || b"_#xX-".contains(&digit))
}

fn byte(high: u8, low: u8) -> Option<u8> {
    Some((char::from(high).to_digit(16)? << 4 | char::from(low).to_digit(16)?) as u8)
}

/// Reads the `size` bytes of a number that starts with the word `first`, least significant first.
/// A wide number goes on in the words after it. It is left empty if it cannot be read.
pub(super) fn number<'a>(
    first: &'a str,
    rest: impl Iterator<Item = &'a str>,
    size: u64,
    bytes: &mut Vec<Option<u8>>,
) {
    bytes.clear();
    if size > MAX_VALUE || !is_data(first) {
        return;
    }
    let mut digits = smallvec::SmallVec::<[u8; 32]>::new();
    for word in [first].into_iter().chain(rest.take_while(|it| size > 8 && is_data(it))) {
        if digits.len() < 2 * size as usize {
            digits.extend(word.bytes().filter(|&digit| digit != b'_'));
        }
    }
    let mut digits = digits.into_iter().rev();
    bytes.extend((0..size).map(|_| {
        let [low, high] = [digits.next(), digits.next()].map(|digit| digit.unwrap_or(b'0'));
        byte(high, low)
    }));
}

/// Reads an address and its 16 bytes.
pub(super) fn diagram(words: &mut TarmacWords<'_>) -> Option<Diagram> {
    let base = hex(words.next()?)?;
    let shown = bytes_shown(words)?;
    // Some writers give the physical address of the line, and some that of the first byte.
    let physical = words.peek().filter(|word| word.len() >= 8).and_then(|word| address(word));
    Some(Diagram { base: physical.map_or(base, |physical| physical & !15 | base & 15), ..shown })
}

/// Reads 16 bytes, highest first, with dots for those not touched.
fn bytes_shown(words: &mut TarmacWords<'_>) -> Option<Diagram> {
    let (mut diagram, mut left) = (Diagram { base: 0, touched: 0, bytes: [None; 16] }, 16usize);
    while left > 0 {
        let (pairs, []) = words.next()?.as_bytes().as_chunks::<2>() else { return None };
        for pair @ &[high, low] in pairs {
            let shown = pair.iter().all(|c| c.is_ascii_hexdigit() || b"#xX".contains(c));
            if !shown && pair != b".." {
                return None;
            }
            left = left.checked_sub(1)?;
            diagram.touched |= u32::from(shown) << left;
            diagram.bytes[left] = byte(high, low);
        }
    }
    Some(diagram)
}
