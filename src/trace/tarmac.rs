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
//! The values of loads and stores go to the audit. `syntax` reads the words of a line.

mod syntax;

use self::syntax::{
    CYCLES, Diagram, Executed, TarmacEvent, TarmacWords, Timestamp, address, diagram, executed,
    hides_record, instruction, number, source_and_event, stamp,
};
use super::audit::Values;
use super::lines::LineReader;
use super::record::TraceRecord;
use super::{AccessKind, Intake, TaskId};
use crate::error::{Error, Result};
use crate::file::text;
use crate::units::{Address, Decimal, Time, picosecond_exponent};

/// The semihosting operations in which the host writes to memory: `SYS_READ`, `SYS_TMPNAM`,
/// `SYS_GET_CMDLINE`, `SYS_HEAPINFO` and `SYS_ELAPSED`. Those from 0x100 on are a vendor's own.
const HOST_WRITES: [u64; 5] = [0x06, 0x0d, 0x15, 0x16, 0x30];
const FIRST_VENDOR_CALL: u64 = 0x100;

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
    let (record, has_data) = (TraceRecord::BLANK, false);
    let (diagram, load, first_register, bytes) = Default::default();
    let (has_load, has_read) = (false, false);
    let mut reader = TarmacReader {
        intake,
        record,
        diagram,
        has_data,
        has_load,
        has_read,
        load,
        first_register,
        bytes,
    };
    loop {
        reader.line(&text::plain(lines.current()))?;
        if !lines.advance()? {
            break;
        }
    }
    if !reader.has_data {
        return Err(Error::new("this Tarmac trace ends without one load or store")
            .fix("record it with memory accesses switched on, or all data would look unused"));
    } else if reader.has_load && !reader.has_read {
        return Err(Error::new("this Tarmac trace has instructions that load, and not one read")
            .fix("record it with reads switched on, or all data would look dead"));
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
    /// Whether there has been an instruction that loads, and whether there has been a read.
    has_load: bool,
    has_read: bool,
    /// The time and the task of the last instruction, if it only loads and no read has followed.
    load: Option<(Time, TaskId)>,
    /// The last value of `r0` or `x0`, which selects a semihosting operation, and whose it is.
    first_register: Option<(u64, TaskId)>,
    /// Buffers for the data of an access, in each byte order.
    bytes: [Vec<Option<u8>>; 2],
}

impl TarmacReader<'_, '_> {
    fn line(&mut self, line: &str) -> Result<()> {
        let mut words = line.split_ascii_whitespace().peekable();
        if let Some(kind) = self.diagram.take()
            && let mut rest = words.clone()
            && let Some(diagram) = diagram(&mut rest)
        {
            return check_rest(rest).and_then(|()| self.diagram(kind, diagram));
        }
        if let Some(stamp) = stamp(&mut words) {
            self.record.time = self.time(stamp).ok_or_else(|| malformed("timestamp"))?;
        }
        let all = words.clone();
        let Some((source, event)) = source_and_event(&mut words) else {
            return self.other_event(all);
        };
        if let Some(source) = source {
            self.record.task = self.intake.names.intern(source.as_bytes())?;
        }
        self.event(event, &mut words)?;
        check_rest(words)
    }

    fn event(&mut self, event: TarmacEvent, words: &mut TarmacWords<'_>) -> Result<()> {
        match event {
            TarmacEvent::Instruction { is_taken } => {
                let fetch = instruction(words).ok_or_else(|| malformed("instruction"))?;
                self.instruction(fetch, is_taken, words.clone())
            }
            TarmacEvent::Executed => match words.next().and_then(|word| word.strip_prefix('(')) {
                Some(pair) if !pair.contains("--") => {
                    let fetch = executed(pair).ok_or_else(|| malformed("instruction"))?;
                    self.instruction(fetch, true, words.clone())
                }
                // An exception, a reset or a fetch that failed.
                _ => Ok(()),
            },
            TarmacEvent::Memory { .. } | TarmacEvent::Update(_) => self.memory(event, words),
            TarmacEvent::Diagram(kind) => {
                self.diagram(kind, diagram(words).ok_or_else(|| malformed("load or store"))?)
            }
        }
    }

    /// Takes a line that is no access, from after its time.
    fn other_event(&mut self, mut words: TarmacWords<'_>) -> Result<()> {
        if words.peek().is_some_and(|word| word.starts_with('#')) {
            return Ok(());
        }
        let all = words.clone();
        words.next_if(|word| !["R", "E"].contains(word));
        match words.next() {
            // A register's name may look like an event.
            Some("R") if let Some(name) = words.next() => {
                if ["r0", "x0", "w0"].iter().any(|first| name.eq_ignore_ascii_case(first)) {
                    let mut digits = words.clone().filter(|word| !word.starts_with('('));
                    let value = digits.next().filter(|_| digits.next().is_none());
                    let value = value.and_then(|word| u64::from_str_radix(word, 16).ok());
                    self.first_register = value.map(|value| (value, self.record.task));
                }
                return check_rest(words);
            }
            // The writes that follow an exception are its own.
            Some("E") => self.load = None,
            _ => {}
        }
        check_rest(all)
    }

    fn time(&mut self, stamp: Timestamp<'_>) -> Option<Time> {
        let (number, "") = Decimal::prefix(stamp.figure)? else { return None };
        match stamp.unit.filter(|unit| !CYCLES.contains(unit)).and_then(picosecond_exponent) {
            Some(exponent) => Some(Time::from_ps(number.scaled(1, exponent)?.0)),
            None => Some(self.intake.at_cycle(number.whole(1)?)),
        }
    }

    fn record(&mut self, kind: AccessKind, address: u64, size: u64) -> TraceRecord {
        self.has_data |= kind != AccessKind::Fetch;
        self.has_read |= kind == AccessKind::Read;
        TraceRecord { kind, address: Address(address), size, ..self.record }
    }

    fn instruction(&mut self, it: Executed, is_taken: bool, text: TarmacWords<'_>) -> Result<()> {
        let TraceRecord { time, task, .. } = self.record;
        self.load = (is_taken && syntax::is_load(text)).then_some((time, task));
        self.has_load |= self.load.is_some();
        if is_taken && it.is_semihosting_call() {
            self.intake.audit.host_calls += 1;
            let only_reads = self.first_register.is_some_and(|(operation, whose)| {
                whose == task && operation < FIRST_VENDOR_CALL && !HOST_WRITES.contains(&operation)
            });
            if !only_reads {
                self.intake.forget_values();
            }
        }
        let record = self.record(AccessKind::Fetch, it.address, it.size);
        self.intake.take(record)
    }

    fn memory(&mut self, event: TarmacEvent, words: &mut TarmacWords<'_>) -> Result<()> {
        // An exclusive mark, and the instruction that made the access.
        let has_mark = words.next_if_eq(&"X").is_some();
        words.next_if(|word| word.starts_with('('));
        let (address, data) = match (words.next(), words.peek().copied()) {
            (Some("TRANSFER"), _) | (_, Some("(ABORTED)" | "(abort)" | "(wait)")) => return Ok(()),
            (Some(word), Some(data)) if let Some(address) = address(word) => (address, data),
            _ => return Err(malformed("memory access")),
        };
        let (kind, size, is_exclusive) = match event {
            TarmacEvent::Memory { kind, size, is_exclusive } => (kind, size, is_exclusive),
            TarmacEvent::Update(size) => {
                self.without_values(AccessKind::Read, address, size)?;
                return self.without_values(AccessKind::Write, address, size);
            }
            _ => unreachable!("only memory events come here"),
        };
        match kind {
            // gem5 logs an instruction that loads several registers as one write, with the value
            // of the last register.
            AccessKind::Write if self.load == Some((self.record.time, self.record.task)) => {
                let record = self.record(AccessKind::Read, address, size);
                self.intake.take(record).map(|()| self.intake.forget(record))
            }
            // An exclusive store may have failed.
            AccessKind::Write if is_exclusive || has_mark => {
                self.without_values(kind, address, size)
            }
            AccessKind::Fetch => self.without_values(kind, address, size),
            _ => {
                self.load = None;
                let record = self.record(kind, address, size);
                let [little, big] = &mut self.bytes;
                number(data, words.clone().skip(1), size, little);
                big.clear();
                big.extend(little.iter().rev());
                self.intake.take_either(record, [Values::Partial(little), Values::Partial(big)])
            }
        }
    }

    fn without_values(&mut self, kind: AccessKind, address: u64, size: u64) -> Result<()> {
        let record = self.record(kind, address, size);
        self.intake.take_with(record, Values::Unknown)
    }

    fn diagram(&mut self, kind: AccessKind, diagram: Diagram) -> Result<()> {
        (self.diagram, self.load) = (Some(kind), None);
        let Diagram { base, mut touched, bytes } = diagram;
        while touched != 0 {
            let first = touched.trailing_zeros();
            let size = (touched >> first).trailing_ones();
            touched &= !0 << (first + size);
            let record = self.record(kind, base.saturating_add(first.into()), size.into());
            self.intake.take_with(record, Values::Partial(&bytes[first as usize..]))?;
        }
        Ok(())
    }
}

/// Refuses a line in whose remaining words there is a further access, which would be lost.
fn check_rest(words: TarmacWords<'_>) -> Result<()> {
    if !hides_record(words) {
        return Ok(());
    }
    Err(Error::new("this line has an access behind other words, so a line break may be missing")
        .fix("give each record a line of its own, or convert a trace in an unknown dialect to CSV"))
}

fn malformed(what: &str) -> Error {
    Error::new(format!("this Tarmac {what} is cut short, or in an unknown dialect"))
        .fix("remove a last line that is incomplete, or convert the trace to CSV")
}
