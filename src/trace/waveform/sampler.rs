//! Turns the changes of a port's signals into accesses.
//!
//! At a clock edge, a port sees the values from before that instant, as a flip-flop does.

use std::ops::Not;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::signals::{SignalTable, VariableId};
use crate::error::{Error, Result, refuse};
use crate::spec::workload::{ControlSignal, SramPort};
use crate::trace::intake::Sampling;
use crate::trace::record::TraceRecord;
use crate::trace::{AccessKind, Intake, TaskId};
use crate::units::{Address, Time};

/// In this order, `min` is AND and `max` is OR.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Low,
    Unknown,
    High,
}

impl Level {
    /// Verilog's four values, and VHDL's nine.
    fn of(letter: u8) -> Option<Self> {
        match letter.to_ascii_lowercase() {
            b'0' | b'l' => Some(Self::Low),
            b'1' | b'h' => Some(Self::High),
            b'x' | b'z' | b'u' | b'w' | b'-' | b'?' => Some(Self::Unknown),
            _ => None,
        }
    }
}

impl Not for Level {
    type Output = Self;

    fn not(self) -> Self {
        [Self::High, Self::Unknown, Self::Low][self as usize]
    }
}

pub(super) fn is_level(letter: u8) -> bool {
    Level::of(letter).is_some()
}

/// Where a signal's bits are among the levels, the rightmost first.
struct Wire {
    bits: Vec<usize>,
    active_low: bool,
}

/// The place of a level that is always high.
const ALWAYS: usize = 0;

impl Wire {
    fn active(&self, bit: usize, levels: &[Level]) -> Level {
        if self.active_low { !levels[self.bits[bit]] } else { levels[self.bits[bit]] }
    }

    fn any(&self, levels: &[Level]) -> Level {
        (0..self.bits.len()).map(|bit| self.active(bit, levels)).max().unwrap_or(Level::Low)
    }

    /// Whether byte number `byte` of a word of `bytes` is wholly selected. The wire's bits share
    /// the word evenly.
    fn lane(&self, byte: usize, bytes: usize, levels: &[Level]) -> Level {
        let first = byte * self.bits.len() / bytes;
        let bits = first..((byte + 1) * self.bits.len() / bytes).max(first + 1);
        bits.map(|bit| self.active(bit, levels)).min().unwrap_or(Level::Low)
    }
}

struct PortWires<'a> {
    port: &'a SramPort,
    /// Active after the edge.
    clock: Wire,
    enable: Option<Wire>,
    read: Option<Wire>,
    write: Option<Wire>,
    mask: Option<Wire>,
    address: Wire,
    task: TaskId,
    has_started: bool,
}

/// Why an edge gives no accesses.
enum SkippedEdge {
    /// The signal in this role is X or Z.
    Unknown(&'static str),
    PastTheEnd(u128),
}

type Sampled = Result<(), SkippedEdge>;

impl PortWires<'_> {
    /// Adds the accesses of this instant to `records`, with no time.
    fn sample(&self, before: &[Level], now: &[Level], records: &mut Vec<TraceRecord>) -> Sampled {
        match (self.clock.active(0, before), self.clock.active(0, now)) {
            (Level::Low, Level::High) => {}
            (Level::Low | Level::High, Level::Unknown) => {
                return Err(SkippedEdge::Unknown("clock"));
            }
            _ => return Ok(()),
        }
        let is = |wire: &Option<Wire>, role| match wire.as_ref().map(|wire| wire.any(before)) {
            Some(Level::Unknown) => Err(SkippedEdge::Unknown(role)),
            level => Ok(level.map(|level| level == Level::High)),
        };
        let enabled = is(&self.enable, "enable")?;
        if enabled == Some(false) {
            return Ok(());
        }
        let writes = is(&self.write, "write")?.unwrap_or(false);
        let reads = is(&self.read, "read")?.unwrap_or(enabled.is_some() && !writes);
        if reads || writes {
            let (address, size) = (self.word(before)?, self.port.word_bytes.into());
            let read = TraceRecord { address, size, task: self.task, ..TraceRecord::BLANK };
            if writes {
                self.written(read, before, records)?;
            }
            records.extend(reads.then_some(read));
        }
        Ok(())
    }

    fn word(&self, levels: &[Level]) -> Result<Address, SkippedEdge> {
        let number =
            self.address.bits.iter().rev().try_fold(0u128, |all, &bit| match levels[bit] {
                Level::Unknown => Err(SkippedEdge::Unknown("address")),
                level => Ok(all << 1 | u128::from(level == Level::High)),
            })?;
        let word = u128::from(self.port.word_bytes);
        let offset = if self.port.counts_bytes { number - number % word } else { number * word };
        let within = self.port.size.is_none_or(|size| offset < size.into());
        let address = u64::try_from(offset + u128::from(self.port.base.0)).ok().filter(|_| within);
        address.map(Address).ok_or(SkippedEdge::PastTheEnd(number))
    }

    /// Adds a write for each run of selected bytes in a `word`.
    fn written(&self, word: TraceRecord, levels: &[Level], out: &mut Vec<TraceRecord>) -> Sampled {
        let (bytes, mut run) = (word.size as usize, 0);
        for byte in 0..=bytes {
            let wires = [&self.write, &self.mask].into_iter().flatten().filter(|_| byte < bytes);
            match wires.map(|wire| wire.lane(byte, bytes, levels)).min() {
                Some(Level::High) => run += 1,
                Some(Level::Unknown) => return Err(SkippedEdge::Unknown("mask")),
                _ if run == 0 => {}
                _ => {
                    let address = Address(word.address.0.saturating_add(byte as u64 - run));
                    let size = std::mem::take(&mut run);
                    out.push(TraceRecord { address, size, kind: AccessKind::Write, ..word });
                }
            }
        }
        Ok(())
    }

    fn refusal(&self, skipped: &SkippedEdge, time: Time) -> Error {
        let address = &self.port.address;
        match skipped {
            SkippedEdge::Unknown(role) => {
                let cause = format!("at {time}, the {role} of the port of `{address}` is X or Z");
                let fix = "correct the simulation, add `unknown=skip` to the signals to count no \
                           access there, or leave the reset out as a warm-up";
                Error::new(cause).fix(fix).option("warmup")
            }
            SkippedEdge::PastTheEnd(number) => {
                let cause = format!("at {time}, `{address}` is {number:#x}, past its memory's end");
                let fix = "check `word_bits`, and whether it is an `address` of words or a \
                           `byte_address`; for whole bus addresses, add `base=0`";
                Error::new(cause).fix(fix)
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum DumpState {
    On,
    Off,
    /// It starts, or starts again; its first values are no edges.
    Starting,
}

/// The levels of the wanted variables, one after the other.
struct SignalLevels {
    /// Where each variable's bits are.
    variables: IndexMap<VariableId, std::ops::Range<usize>, FxBuildHasher>,
    now: Vec<Level>,
}

impl SignalLevels {
    fn wire(&mut self, table: &SignalTable, name: &str, active_low: bool) -> Result<Wire> {
        if name == "1" {
            return Ok(Wire { bits: vec![ALWAYS], active_low });
        }
        let bits = table.find(name)?.into_iter().map(|place| {
            let bits = self.variables.entry(place.id.clone()).or_insert_with(|| {
                self.now.resize(self.now.len() + place.width, Level::Unknown);
                self.now.len() - place.width..self.now.len()
            });
            (bits.len() == place.width).then_some(bits.start + place.bit).ok_or_else(|| {
                Error::new(format!("`{name}` is declared with two widths")).fix("dump it again")
            })
        });
        Ok(Wire { bits: bits.collect::<Result<_>>()?, active_low })
    }

    fn connect<'a>(
        &mut self,
        table: &SignalTable,
        port: &'a SramPort,
        task: TaskId,
    ) -> Result<PortWires<'a>> {
        let bytes = port.word_bytes as usize;
        let mut wire = |name: &str, active_low, fits: &dyn Fn(usize) -> bool, fix: &str| {
            let wire = self.wire(table, name, active_low)?;
            let cause = || format!("`{name}` cannot have {} bits", wire.bits.len());
            if fits(wire.bits.len()) { Ok(wire) } else { refuse(cause(), fix) }
        };
        const ONE: &str = "name a signal of one bit, or select one, as in `cs[0]`";
        let clock = wire(&port.clock, port.on_falling_edge, &|bits| bits == 1, ONE)?;
        let address = wire(&port.address, false, &|bits| bits <= 64, "select 64 at most")?;
        let shares_word = |bits| bytes.is_multiple_of(bits) || bits == 8 * bytes;
        let lanes =
            format!("its bits must share a word of {bytes} bytes evenly; check `word_bits`");
        let mut control =
            |control: &Option<ControlSignal>, fits: &dyn Fn(usize) -> bool, fix: &str| {
                control.as_ref().map(|it| wire(&it.name, it.active_low, fits, fix)).transpose()
            };
        Ok(PortWires {
            enable: control(&port.enable, &|bits| bits == 1, ONE)?,
            read: control(&port.read, &|bits| bits == 1, ONE)?,
            write: control(&port.write, &shares_word, &lanes)?,
            mask: control(&port.mask, &shares_word, &lanes)?,
            port,
            clock,
            address,
            task,
            has_started: false,
        })
    }
}

pub(super) struct PortSampler<'a, 'b> {
    intake: &'a mut Intake<'b>,
    ports: Vec<PortWires<'a>>,
    levels: SignalLevels,
    /// The levels before this instant.
    before: Vec<Level>,
    has_changed: bool,
    time: Time,
    dump: DumpState,
    records: Vec<TraceRecord>,
    sampling: Sampling,
}

impl<'a, 'b> PortSampler<'a, 'b> {
    pub(super) fn new(
        table: &SignalTable,
        ports: &'a [SramPort],
        intake: &'a mut Intake<'b>,
    ) -> Result<Self> {
        let mut levels = SignalLevels { variables: IndexMap::default(), now: vec![Level::High] };
        let wires = ports.iter().map(|port| {
            let task = intake.names.intern(port.task.as_deref().unwrap_or_default().as_bytes())?;
            levels.connect(table, port, task)
        });
        let described = ports.iter().map(SramPort::to_string).collect();
        Ok(Self {
            ports: wires.collect::<Result<_>>()?,
            intake,
            before: levels.now.clone(),
            levels,
            has_changed: false,
            time: Time::ZERO,
            dump: DumpState::Starting,
            records: Vec::new(),
            sampling: Sampling { ports: described, ..Sampling::default() },
        })
    }

    pub(super) fn variables(&self) -> impl Iterator<Item = &VariableId> {
        self.levels.variables.keys()
    }

    /// Takes a variable's new value, its leftmost bit first. One that is too short is extended
    /// with zeros, or with the X or Z that it starts with.
    #[inline]
    pub(super) fn change(&mut self, id: &[u8], value: &[u8]) -> Result<()> {
        let Some(bits) = self.levels.variables.get(id) else { return Ok(()) };
        let levels = &mut self.levels.now[bits.clone()];
        if !(1..=levels.len()).contains(&value.len()) || !value.iter().copied().all(is_level) {
            let cause = format!("a signal of {} bits cannot have this value", levels.len());
            let fix = "name signals that are vectors of bits, and check that the file is whole";
            return refuse(cause, fix);
        }
        let level = |&letter| Level::of(letter).unwrap_or(Level::Unknown);
        levels[value.len()..].fill(level(&value[0]).min(!level(&value[0])));
        levels.iter_mut().zip(value.iter().rev()).for_each(|(bit, letter)| *bit = level(letter));
        self.has_changed = true;
        Ok(())
    }

    /// Ends the current instant. Two instants may round to one picosecond.
    pub(super) fn advance(&mut self, time: Time) -> Result<()> {
        self.settle()?;
        self.time = time;
        Ok(())
    }

    pub(super) fn switch_dump(&mut self, on: bool) -> Result<()> {
        self.settle()?;
        match (self.dump, on) {
            (DumpState::Off, true) if self.ports.iter().any(|port| port.has_started) => {
                let error = Error::new(format!("the dump has a gap, which ends at {}", self.time));
                let fix = "dump one stretch with no $dumpoff, or skip the gap as a warm-up";
                return Err(error.fix(fix).option("warmup"));
            }
            (DumpState::Off, true) => self.dump = DumpState::Starting,
            (_, true) => {}
            (_, false) => self.dump = DumpState::Off,
        }
        Ok(())
    }

    /// Samples the ports, if any signal has changed in the instant that is ending.
    fn settle(&mut self) -> Result<()> {
        if !std::mem::take(&mut self.has_changed) {
            return Ok(());
        }
        match self.dump {
            DumpState::On => self.sample()?,
            DumpState::Starting => {
                self.dump = DumpState::On;
                self.sampling.undumped = self.time - self.intake.start;
            }
            DumpState::Off => {}
        }
        self.before.copy_from_slice(&self.levels.now);
        Ok(())
    }

    fn sample(&mut self) -> Result<()> {
        use SkippedEdge::Unknown;
        let (records, counts) = (&mut self.records, self.time >= self.intake.start);
        for wires in &mut self.ports {
            let earlier = records.len();
            match wires.sample(&self.before, &self.levels.now, records) {
                Ok(()) => {
                    wires.has_started |= counts && records.len() > earlier;
                    continue;
                }
                Err(_) if !counts => {}
                Err(Unknown(_)) if !wires.has_started => self.sampling.unknown_at_start += 1,
                Err(Unknown(_)) if wires.port.skips_unknown => self.sampling.unknown_later += 1,
                Err(skipped) => return Err(wires.refusal(&skipped, self.time)),
            }
            records.truncate(earlier);
        }
        // A read at the same edge as a write gets the old data.
        records.sort_by_key(|record| record.kind.writes());
        let time = self.time;
        records.drain(..).try_for_each(|record| self.intake.take(TraceRecord { time, ..record }))
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.settle()?;
        if self.ports.iter().all(|port| !port.has_started) {
            let (unknown, ports) = (self.sampling.unknown_at_start, self.sampling.ports.join("; "));
            let cause =
                format!("the waveform shows no access, and X or Z at {unknown} edges: {ports}");
            let fix = "check the names and the warm-up; `!` before a name makes it active low";
            return refuse(cause, fix);
        }
        self.intake.summary.sampling = Some(self.sampling);
        Ok(())
    }
}
