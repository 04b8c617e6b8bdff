//! Turns the changes of a port's signals into accesses.
//!
//! At a clock edge, a port sees the values from before that instant, as a flip-flop does.

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::data_bus::DataBus;
use super::port::{PortWires, SkippedEdge};
use super::signals::{SignalTable, VariableId};
use super::wire::{ALWAYS, Level, Wire, is_level};
use crate::error::{Error, Result, refuse};
use crate::spec::workload::{ControlSignal, SramPort};
use crate::trace::intake::Sampling;
use crate::trace::record::TraceRecord;
use crate::trace::{Intake, TaskId};
use crate::units::Time;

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
        let whole =
            format!("select the word's {} data bits, as in `q[{}:0]`", 8 * bytes, 8 * bytes - 1);
        let [write_data, read_data] = [&port.write_data, &port.read_data].map(|name| {
            name.as_ref()
                .map(|name| wire(name, false, &|bits| bits == 8 * bytes, &whole))
                .transpose()
        });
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
            write_data: write_data?,
            read_data: read_data?,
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
    /// Absent unless some port has data signals.
    data_bus: Option<DataBus>,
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
            data_bus: ports
                .iter()
                .any(|it| it.read_data.is_some())
                .then(|| DataBus::new(ports.len())),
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
            (DumpState::Off, true) => {
                self.dump = DumpState::Starting;
                self.forget_data()?;
            }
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
        let (counts, mut has_lost_writes) = (self.time >= self.intake.start, false);
        for port in 0..self.ports.len() {
            let Err(skipped) = self.sample_port(port, counts) else { continue };
            let wires = &self.ports[port];
            match skipped {
                _ if !counts => has_lost_writes |= wires.write.is_some(),
                Unknown(_) if !wires.has_started => self.sampling.unknown_at_start += 1,
                Unknown(_) if wires.port.skips_unknown => self.sampling.unknown_later += 1,
                skipped => return Err(wires.refusal(&skipped, self.time)),
            }
        }
        let Some(data_bus) = &mut self.data_bus else {
            // A read at the same edge as a write gets the old data.
            self.records.sort_by_key(|record| record.kind.writes());
            return self.records.drain(..).try_for_each(|record| self.intake.take(record));
        };
        self.records.clear();
        data_bus.end_instant(self.intake)?;
        if has_lost_writes { self.forget_data() } else { Ok(()) }
    }

    /// Adds a port's accesses of this instant to the records. `counts` is false in the warm-up.
    fn sample_port(&mut self, port: usize, counts: bool) -> Result<(), SkippedEdge> {
        let (wires, earlier) = (&mut self.ports[port], self.records.len());
        if !wires.has_edge(&self.before, &self.levels.now)? {
            return Ok(());
        }
        let sampled = wires.sample(&self.before, &mut self.records);
        if sampled.is_err() {
            self.records.truncate(earlier);
        }
        let records = &mut self.records[earlier..];
        records.iter_mut().for_each(|record| record.time = self.time);
        wires.has_started |= counts && !records.is_empty();
        // Earlier reads get their data at this edge, even if it starts no access.
        self.data_bus.iter_mut().for_each(|bus| bus.edge(port, wires, &self.before, records));
        sampled
    }

    /// Makes every value unknown, after a part of the warm-up in which writes may have gone unseen.
    fn forget_data(&mut self) -> Result<()> {
        let Some(data_bus) = &mut self.data_bus else { return Ok(()) };
        data_bus.flush(self.intake).map(|()| self.intake.forget_values())
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.settle()?;
        self.data_bus.iter_mut().try_for_each(|data_bus| data_bus.flush(self.intake))?;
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
