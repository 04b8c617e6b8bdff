//! Arm Tarmac traces, as Fast Models, gem5, Cycle Models and RTL monitors write them.
//!
//! A line is `[time [unit]] [source] EVENT …`; one without a time keeps the last. These events
//! are accesses, and all others are passed over:
//!
//! | event | example | access |
//! |---|---|---|
//! | `IT`, `IS`, `IF` | `IT (7) 8000[:physical] e3a00001 A svc : …` | fetch |
//! | `ES` | `ES (00008000:e3a00001) A svc: …` | fetch |
//! | `MR4`, `MNW4___D`, `R08` | `MR4 2000[:physical] 0000002a` | read or write |
//! | `MU4_ADD` | `MU4_ADD 2000 0000002a` | read, then write |
//! | `LD`, `ST` | `LD 2000 ........ ........ 0000002a ........ S:2000` | each run of bytes shown |
//!
//! The physical address is used wherever there is one. The source, such as `cpu0`, is the task.

use super::lines::LineReader;
use super::record::TraceRecord;
use super::{AccessKind, Intake};
use crate::error::{Error, Result};
use crate::file::text;
use crate::units::{Address, Decimal, Time, picosecond_exponent};

type TarmacWords<'a> = std::iter::Peekable<std::str::SplitAsciiWhitespace<'a>>;

#[derive(Clone, Copy)]
enum TarmacEvent {
    Instruction,
    Executed,
    Memory(AccessKind, u64),
    Update(u64),
    Diagram(AccessKind),
}

/// A number of cycles, or of some power of ten of picoseconds.
#[derive(Clone, Copy)]
struct Timestamp<'a> {
    figure: &'a str,
    unit: Option<&'a str>,
}

/// Whether a line can only be Tarmac.
pub(super) fn recognises(line: &[u8]) -> bool {
    let line = text::plain(line);
    let mut words = line.split_ascii_whitespace().peekable();
    let stamp = stamp(&mut words);
    let other = words.clone().take(2).any(|word| ["R", "E", "SIGNAL:"].contains(&word));
    line.starts_with("Tarmac Text")
        || (other && stamp.is_some_and(|stamp| stamp.unit.is_some()))
        || (stamp.is_some() && source_and_event(&mut words).is_some())
}

/// Reads from the current line on.
pub(super) fn read(lines: &mut LineReader, intake: &mut Intake<'_>) -> Result<()> {
    let mut reader =
        TarmacReader { intake, record: TraceRecord::BLANK, diagram: None, has_data: false };
    loop {
        reader.line(&text::plain(lines.current()))?;
        if !lines.advance()? {
            break;
        }
    }
    if !reader.has_data {
        return Err(Error::new("this Tarmac trace ends without one load or store")
            .fix("record it with memory accesses switched on, or all data would look unused"));
    }
    Ok(())
}

struct TarmacReader<'a, 'b> {
    intake: &'a mut Intake<'b>,
    /// Holds the time and the task.
    record: TraceRecord,
    /// Whether the last line was an `LD` or an `ST`, whose diagram of bytes the next line may
    /// continue.
    diagram: Option<AccessKind>,
    /// Whether there has been a data access.
    has_data: bool,
}

impl TarmacReader<'_, '_> {
    fn line(&mut self, line: &str) -> Result<()> {
        let mut words = line.split_ascii_whitespace().peekable();
        if let Some(kind) = self.diagram.take()
            && let Some((address, touched)) = diagram(&mut words.clone())
        {
            return self.diagram(kind, address, touched);
        }
        if let Some(stamp) = stamp(&mut words) {
            self.record.time = self.time(stamp).ok_or_else(|| malformed("timestamp"))?;
        }
        let rest = words.clone();
        let Some((source, event)) = source_and_event(&mut words) else {
            return if hides_access(rest) { Err(malformed("memory access")) } else { Ok(()) };
        };
        if let Some(source) = source {
            self.record.task = self.intake.names.intern(source.as_bytes())?;
        }
        match event {
            TarmacEvent::Instruction => {
                let (address, size) =
                    instruction(&mut words).ok_or_else(|| malformed("instruction"))?;
                self.access(AccessKind::Fetch, address, size)
            }
            TarmacEvent::Executed => match words.next().and_then(|word| word.strip_prefix('(')) {
                Some(pair) if !pair.contains("--") => {
                    let (address, size) = executed(pair).ok_or_else(|| malformed("instruction"))?;
                    self.access(AccessKind::Fetch, address, size)
                }
                // An exception, a reset or a fetch that failed.
                _ => Ok(()),
            },
            TarmacEvent::Memory(kind, size) => self.memory(&mut words, &[kind], size),
            TarmacEvent::Update(size) => {
                self.memory(&mut words, &[AccessKind::Read, AccessKind::Write], size)
            }
            TarmacEvent::Diagram(kind) => {
                let (address, touched) =
                    diagram(&mut words).ok_or_else(|| malformed("load or store"))?;
                self.diagram(kind, address, touched)
            }
        }
    }

    fn time(&mut self, stamp: Timestamp<'_>) -> Option<Time> {
        let (number, "") = Decimal::prefix(stamp.figure)? else { return None };
        match stamp.unit.filter(|unit| !CYCLES.contains(unit)).and_then(picosecond_exponent) {
            Some(exponent) => Some(Time::from_ps(number.scaled(1, exponent)?.0)),
            None => Some(self.intake.at_cycle(number.whole(1)?)),
        }
    }

    fn access(&mut self, kind: AccessKind, address: u64, size: u64) -> Result<()> {
        self.has_data |= kind != AccessKind::Fetch;
        self.intake.take(TraceRecord { kind, address: Address(address), size, ..self.record })
    }

    fn memory(&mut self, words: &mut TarmacWords, kinds: &[AccessKind], size: u64) -> Result<()> {
        // An exclusive mark, and the instruction that made the access.
        words.next_if_eq(&"X");
        words.next_if(|word| word.starts_with('('));
        match (words.next(), words.next()) {
            (Some("TRANSFER"), _) | (_, Some("(ABORTED)" | "(abort)" | "(wait)")) => Ok(()),
            (Some(word), Some(_)) if let Some(address) = address(word) => {
                kinds.iter().try_for_each(|&kind| self.access(kind, address, size))
            }
            _ => Err(malformed("memory access")),
        }
    }

    fn diagram(&mut self, kind: AccessKind, base: u64, mut touched: u32) -> Result<()> {
        self.diagram = Some(kind);
        while touched != 0 {
            let first = touched.trailing_zeros();
            let size = (touched >> first).trailing_ones();
            touched &= !0 << (first + size);
            self.access(kind, base.saturating_add(first.into()), size.into())?;
        }
        Ok(())
    }
}

fn malformed(what: &str) -> Error {
    Error::new(format!("this Tarmac {what} is cut short, or in an unknown dialect"))
        .fix("remove a last line that is incomplete, or convert the trace to CSV")
}

const CYCLES: [&str; 4] = ["clk", "cs", "cyc", "tic"];

fn stamp<'a>(words: &mut TarmacWords<'a>) -> Option<Timestamp<'a>> {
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

fn source_and_event<'a>(words: &mut TarmacWords<'a>) -> Option<(Option<&'a str>, TarmacEvent)> {
    let first = words.next()?;
    match event(first) {
        Some(event) => Some((None, event)),
        // A register's or an exception's name may look like an event.
        None if ["R", "E"].contains(&first) || first.starts_with('#') => None,
        None => Some((Some(first), event(words.next()?)?)),
    }
}

/// Whether a line that gave no event has a memory access further on, behind unknown words.
fn hides_access(words: TarmacWords<'_>) -> bool {
    let pairs = words.clone().zip(words.clone().skip(1)).skip(2).take(3);
    let is_access = |word: &str| word.starts_with('M') && event(word).is_some();
    !words.take(2).any(|word| word == "R" || word.starts_with('#'))
        && pairs.into_iter().any(|(word, next)| is_access(word) && address(next).is_some())
}

fn event(word: &str) -> Option<TarmacEvent> {
    let direction = |letter| if letter == b'R' { AccessKind::Read } else { AccessKind::Write };
    let size = |from: usize| {
        let digits = word[from..].bytes().take_while(u8::is_ascii_digit).count();
        word[from..from + digits].parse().ok()
    };
    let from = match word.as_bytes() {
        b"IT" | b"IS" | b"IF" => return Some(TarmacEvent::Instruction),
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
    Some(TarmacEvent::Memory(kind, size(from)?))
}

fn hex(word: &str) -> Option<u64> {
    u64::from_str_radix(word, 16).ok()
}

/// Reads `virtual[:physical[_NS][,second half]]`, or `[NS:]physical`.
fn address(word: &str) -> Option<u64> {
    let first_half = word.split(',').next()?;
    let last = first_half.rsplit(':').next()?;
    hex(last.split_once('_').map_or(last, |(digits, _)| digits))
}

fn opcode_size(word: &str) -> Option<u64> {
    hex(word).filter(|_| matches!(word.len(), 4 | 8)).map(|_| word.len() as u64 / 2)
}

/// Reads `[(count)] address opcode` or `(address) opcode`.
fn instruction(words: &mut TarmacWords<'_>) -> Option<(u64, u64)> {
    let bracketed = words.next_if(|word| word.starts_with('('));
    let first = words.next()?;
    match words.next()? {
        "A" | "T" | "O" | "T16" | "T32" => {
            Some((hex(bracketed?.trim_matches(['(', ')']))?, opcode_size(first)?))
        }
        opcode => Some((address(first)?, opcode_size(opcode)?)),
    }
}

/// Reads `address:opcode)`.
fn executed(pair: &str) -> Option<(u64, u64)> {
    let (address, opcode) = pair.strip_suffix(')')?.split_once(':')?;
    Some((hex(address)?, opcode_size(opcode)?))
}

/// Reads an address and 16 bytes, highest first, with dots for those not touched. Bit `n` of the
/// mask is the byte at `address + n`.
fn diagram(words: &mut TarmacWords<'_>) -> Option<(u64, u32)> {
    let base = hex(words.next()?)?;
    let (mut touched, mut bytes) = (0u32, 0);
    while bytes < 16 {
        let (pairs, []) = words.next()?.as_bytes().as_chunks::<2>() else { return None };
        for pair in pairs {
            let shown = pair.iter().all(|c| c.is_ascii_hexdigit() || b"#xX".contains(c));
            if !shown && pair != b".." {
                return None;
            }
            touched = touched << 1 | u32::from(shown);
            bytes += 1;
        }
    }
    // Some writers give the physical address of the line, and some that of the first byte.
    let physical = words.next().filter(|word| word.len() >= 8).and_then(address);
    (bytes == 16).then(|| (physical.map_or(base, |physical| physical & !15 | base & 15), touched))
}
