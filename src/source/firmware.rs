//! Modes that run compiled firmware on a core which has the memories to itself.
//!
//! Such a core needs no kernel, which makes it much faster. A [`FirmwareProgram`] configures it
//! from the platform and the ELF file. [`record`] follows its accesses, and [`faults`] runs it with
//! faults. Before either, a first run finds the [`stack`] and any [`threads`], and
//! if there is no platform
//! [`assume`](mod@assume)s one. [`peripherals`] decides which stores are outputs, and [`flaws`]
//! checks that a run with no fault can stand for the product. [`detectors`] stops the core when a
//! safety mechanism fires.

mod assume;
mod caches;
pub(crate) mod detectors;
mod exit_code;
mod failure;
pub(crate) mod faults;
mod flaws;
mod peripherals;
mod record;
mod stack;
mod threads;
mod unread;

use std::ops::Range;
use std::sync::Arc;

pub(crate) use self::assume::assume;
pub(super) use self::stack::settle_stack;
pub(super) use self::threads::survey;
use super::system::ACCELERATOR;
use super::{Driver, System, each_mode};
use crate::cpu::{
    AddressSpace, CoreCaches, Hart, InputRange, Machine, MachineConfig, MemoryBank, Observer,
    REGISTERS, StopReason, reset_hart,
};
use crate::elf::Elf;
use crate::error::{Error, Result};
use crate::exposure::FirmwareRun;
use crate::file::text;
use crate::progress::Meter;
use crate::spec::Platform;
use crate::spec::platform::CoreSpec;
use crate::spec::workload::{Firmware, HEAP_END, HEAP_START, Mode, Output, Source, name_at};
use crate::trace::{TaskId, TaskNames};
use crate::units::{Address, AddressRange, Clock, Duration};

pub(super) const DRIVER: Driver = Driver {
    serves: Source::is_firmware_alone,
    record: |system, modes, options| {
        each_mode(system, modes, |mode| {
            record::record(system, mode, options, record::Following::Never)
        })
    },
    golden_runs: Some(|system, modes, options| {
        Ok(Box::new(faults::FirmwareTarget::new(system, modes, options, false)?))
    }),
};

/// Where a program that sets no stack pointer finds it, if there is memory.
const USUAL_STACK: u32 = 0x7fff_fff0;
/// The most that a heap may grow to, if the platform is assumed.
const ASSUMED_HEAP: u32 = 1 << 27;
/// A fetch's wait must fit in a byte beside its instruction's cycles.
const MAX_WAIT: u64 = 150;
/// Cycles between two looks at the limit on instructions.
const SLICE: u64 = 1 << 20;
/// Bytes of printed text that a result quotes.
const QUOTED: usize = 4096;

/// A mode's firmware, ready to run.
#[derive(Clone)]
pub(crate) struct FirmwareProgram<'a> {
    pub(crate) elf: &'a Elf,
    pub(crate) board: Arc<MachineConfig>,
    pub(crate) names: TaskNames,
    pub(crate) core_name: &'a str,
    firmware: &'a Firmware,
    system: &'a System,
    banks: Vec<MemoryBank>,
    /// At reset, if the core is to run with them.
    caches: Option<Box<CoreCaches>>,
    /// The cycle at which a mode with a `duration` ends.
    pub(crate) last_cycle: u64,
    /// Follows the cycles of each run from reset.
    meter: Arc<Meter>,
}

fn narrow(span: AddressRange) -> Range<u32> {
    let clamp = |address: Address| address.0.min(u32::MAX.into()) as u32;
    clamp(span.base())..clamp(span.end())
}

impl<'a> FirmwareProgram<'a> {
    /// The firmware of a mode that has some.
    pub(super) fn new(system: &'a System, mode: &'a Mode) -> Result<Self> {
        let System { platform, workload, .. } = system;
        let (elf, firmware) =
            workload.image.as_deref().zip(mode.source.firmware()).expect("the mode has firmware");
        let (core, mut names) = (&platform.cores[firmware.core], system.task_names());
        let (mut banks, interleaved) = join_interleaved(platform, banks(platform, core)?);
        let rtos = threads::config(workload, &mut names);
        let mut board = machine_config(system, elf, core, &banks, names.clone(), mode);
        board.interleaved = interleaved;
        // Beside tasks or devices, other initiators may feed and read any memory.
        if mode.source.is_firmware_alone() && system.initiators.is_empty() {
            board.peripherals = peripherals::find(platform, workload, elf);
            board.rtos = rtos;
        }
        for bank in &mut banks {
            let peripherals = board.peripherals.iter().map(|range| &range.addresses);
            let mut all = peripherals.chain(board.inputs.iter().map(|input| &input.addresses));
            bank.is_unusual = bank.is_interleaved
                || all
                    .any(|it| bank.base < it.end && it.start < bank.base.saturating_add(bank.size));
        }
        let program = Self {
            elf,
            board: Arc::new(board),
            names,
            core_name: name_at(&platform.cores, firmware.core),
            firmware,
            system,
            banks,
            caches: None,
            last_cycle: mode.duration.map_or(u64::MAX, |length| core.clock.cycles_in(length)),
            meter: Arc::new(system.monitor.meter("cycles")),
        };
        mode.duration.iter().for_each(|_| program.meter.expect(program.last_cycle));
        let caches = platform.caches_take_time().then(|| program.empty_caches(mode));
        Ok(Self { caches, ..program })
    }

    /// The same, if nothing else runs in the mode; `purpose` completes "… needs".
    pub(crate) fn alone(system: &'a System, mode: &'a Mode, purpose: &str) -> Result<Self> {
        if !mode.source.is_firmware_alone() || !system.initiators.is_empty() {
            return Err(Self::not_alone(purpose));
        }
        if mode.warmup.is_some_and(|warmup| warmup > Duration::ZERO) {
            let error = Error::new("firmware counts from its reset, and can have no warm-up");
            return Err(error.fix("remove the `warmup`").option("warmup"));
        }
        Self::new(system, mode)
    }

    /// The error for a mode in which firmware does not run alone.
    pub(super) fn not_alone(purpose: &str) -> Error {
        let cause = "needs firmware that runs with no tasks, devices or trace beside it";
        let error = Error::new(format!("{purpose} {cause}"));
        error.fix("name an ELF file, or choose such a mode").option("elf").option("mode")
    }

    pub(crate) fn clock(&self) -> Clock {
        self.board.core.clock
    }

    /// Each address with what is loaded there.
    pub(super) fn contents(&self) -> impl Iterator<Item = (Address, &'a [u8])> + use<'a> {
        let (elf, inputs) = (self.elf, self.firmware.inputs.iter());
        let segments = elf.loads().map(|load| (load.span.base(), load.bytes));
        segments.chain(inputs.map(|(_, address, bytes)| (*address, &bytes[..])))
    }

    /// Refuses a program that does not lie in the memories which the core reaches.
    pub(super) fn check_fit(&self) -> Result<()> {
        let outputs = self.board.streams.iter().chain(&self.board.results).cloned();
        let loaded = self.elf.loads().filter(|load| !load.is_filler).map(|load| load.span);
        let linked = loaded.chain(self.elf.sections.iter().map(|section| section.span));
        let homes = linked.flat_map(|span| self.board.map.homes(span)).map(narrow);
        for Range { start: mut reached, end } in homes.chain(outputs) {
            while reached < end {
                let holds = |bank: &&MemoryBank| reached.wrapping_sub(bank.base) < bank.size;
                let bank = self.banks.iter().find(holds).ok_or_else(|| {
                    let (place, core) =
                        (self.elf.describe(Address(reached.into())), self.core_name);
                    let error = Error::new(format!("no memory that `{core}` reaches has {place}"));
                    self.elf.blame(error).fix("make the platform and the linker script agree")
                })?;
                reached = bank.base.saturating_add(bank.size);
            }
        }
        Ok(())
    }

    /// The core at reset, with the program loaded.
    pub(crate) fn reset(&self) -> Result<Machine> {
        self.check_fit()?;
        let mut machine = Machine::new(self.board.clone(), AddressSpace::new(self.banks.clone()));
        machine.caches.clone_from(&self.caches);
        for (base, bytes) in self.contents() {
            for (address, &byte) in (base.0..).zip(bytes) {
                machine.poke(self.board.home(address as u32), 1, byte.into());
            }
        }
        Ok(machine)
    }

    /// Runs up to the cycle `until`. Returns whether the run is over, and then its outputs have
    /// been read.
    pub(crate) fn advance<O: Observer>(
        &self,
        machine: &mut Machine,
        until: u64,
        observer: &mut O,
    ) -> Result<bool> {
        self.run_to(machine, until.min(self.last_cycle), observer)?;
        let is_over = machine.stop.is_some() || machine.hart.cycle >= self.last_cycle;
        if is_over {
            machine.show_outputs(observer);
        }
        Ok(is_over)
    }

    /// Runs until the program stops, the observer pauses it, or the cycle `until` comes.
    fn run_to<O: Observer>(
        &self,
        machine: &mut Machine,
        until: u64,
        observer: &mut O,
    ) -> Result<()> {
        let limit = self.firmware.max_instructions;
        // No instruction may start at the longest time there is, or later.
        let too_late = self.clock().cycles_in(Duration::LIMIT);
        while machine.stop.is_none() && machine.hart.cycle < until && !observer.pauses() {
            let Hart { cycle, retired, .. } = machine.hart;
            if retired >= limit || cycle >= too_late {
                return Err(self.failure(machine));
            }
            self.system.monitor.check().and_then(|()| self.meter.reach(cycle))?;
            let slice = machine.sleep_left().max(SLICE.min(limit - retired));
            machine.run(until.min(too_late).min(cycle.saturating_add(slice)), observer);
        }
        self.check_stop(machine)
    }

    /// Fails unless the program is still running or has exited. An exit with an error status after
    /// an exception is a failure too, since its handler has only reported the fault.
    pub(super) fn check_stop(&self, machine: &Machine) -> Result<()> {
        match (machine.stop, machine.hart.first_fault) {
            (None | Some(StopReason::Exited(0)), _) | (Some(StopReason::Exited(_)), None) => Ok(()),
            _ => Err(self.failure(machine)),
        }
    }

    /// Why the program cannot go on.
    fn failure(&self, machine: &Machine) -> Error {
        let Hart { at, retired, first_fault, conduct, .. } = machine.hart;
        let no_end = match conduct.has_handled_exit {
            true => {
                "its own handler took a call 93; if that is to exit, set `firmware.host_calls = \
                     true`; else give a duration"
            }
            false => "let it exit, or give a duration to a program that is meant to go on",
        };
        let (place, time) = (self.elf.describe(Address(at.pc.into())), self.length(machine));
        self.elf.blame(match (first_fault, machine.stop) {
            (Some(exception), _) | (_, Some(StopReason::Faulted(exception))) => {
                self.exception_error(exception)
            }
            (_, Some(StopReason::Stalled)) => {
                let cause = format!("the program never ends: it waits for ever at {place}");
                Error::new(cause).fix(no_end).option("duration")
            }
            (_, Some(_)) => {
                let cause = format!(
                    "the program's output passes the limit of 64 MiB after {time}, at {place}"
                );
                Error::new(cause).fix("let it print less, or cut the run off").option("duration")
            }
            (_, None) => {
                let run = format!("{retired} instructions and {time}, and is at {place}");
                let limit = match self.firmware.max_instructions {
                    most if retired >= most => format!("{most} instructions"),
                    _ => "53 days".to_owned(),
                };
                let cause = format!("the program has not ended after {run}; the limit is {limit}");
                let error = Error::new(cause);
                let error = error.fix(format!("{no_end}, or raise the limit"));
                error.option("duration").option("max_instructions")
            }
        })
    }

    /// The length of a run that is over.
    pub(crate) fn length(&self, machine: &Machine) -> Duration {
        self.clock().cycles(machine.hart.cycle)
    }

    /// What the program has done so far, with only those flaws that the core itself shows.
    pub(crate) fn execution(&self, machine: &Machine) -> FirmwareRun {
        let printed = &machine.output.printed;
        FirmwareRun {
            instructions: machine.hart.retired,
            cycles: machine.hart.cycle,
            clock_hz: self.clock().as_hz(),
            exit_code: machine.exit_code(),
            printed: text::lenient(&printed[..printed.len().min(QUOTED)]).into_owned(),
            printed_bytes: printed.len() as u64,
            handled_fault: machine.hart.first_fault.map(|fault| self.describe(fault)),
            peripheral_stores: Some(machine.hart.outside.output.stores),
            peripheral_extent: machine.hart.outside.extent,
            has_peripherals: machine.hart.outside.extent.is_some()
                || self.board.peripherals.iter().any(|range| range.is_certain),
            handles_calls: machine.hart.conduct.handles_calls,
            unread_variables: Vec::new(),
            constant_inputs: machine.constant_inputs(),
            flaw: self.evident_flaw(machine),
        }
    }
}

/// Checks a run from a ledger that is older than the rules for outputs and host calls, by running
/// the program again. Returns the new run if the ledger's accesses still hold for it.
pub(crate) fn recheck(
    system: &System,
    mode: &Mode,
    old: &FirmwareRun,
) -> Result<Option<FirmwareRun>> {
    let program = FirmwareProgram::new(system, mode)?;
    let (new, _) = program.plain_run()?;
    // A register with upsets now stays live from one store to the next.
    let mut struck = program.board.peripherals.iter().filter(|range| range.has_upsets);
    let is_struck = struck.any(|range| peripherals::is_used(range, &new));
    Ok((new.cycles == old.cycles && new.exit_code == old.exit_code && !is_struck).then_some(new))
}

fn machine_config(
    System { platform, workload, .. }: &System,
    elf: &Elf,
    core: &CoreSpec,
    banks: &[MemoryBank],
    mut names: TaskNames,
    mode: &Mode,
) -> MachineConfig {
    let map = &workload.map;
    let home = |address: Address| map.home(address).0 as u32;
    let functions = elf.symbols.iter().filter(|symbol| symbol.is_code).map(|symbol| {
        let TaskId(task) = names.add(&symbol.name);
        (narrow(map.first_home(symbol.span)), u16::try_from(task).unwrap_or(0))
    });
    let mut functions = Vec::from_iter(functions);
    functions.sort_by_key(|(code, _)| code.start);
    let outputs = |kind: Output| {
        let objects = workload.objects.values().filter(|object| object.output == kind);
        objects.map(|object| narrow(object.span)).collect()
    };
    let holding = |address: u32| banks.iter().find(|one| address.wrapping_sub(one.base) < one.size);
    // The heap and the stack follow the C library's data, and not what has been placed elsewhere.
    let label = elf.label(HEAP_START);
    let data = elf.segments.iter().rfind(|one| one.writable).or(elf.segments.last());
    let end =
        label.into_iter().chain(data.map(|it| it.span.base())).find_map(|at| holding(home(at)));
    let end = end.map(|bank| bank.base.saturating_add(bank.size));
    let stack = match end {
        Some(end)
            if !platform.from_firmware && holding(home(Address(USUAL_STACK.into()))).is_none() =>
        {
            end.wrapping_sub(16) & !15
        }
        _ => USUAL_STACK,
    };
    let heap_start = label.or(data.map(|it| it.span.end())).map_or(0, |it| it.0 as u32);
    let heap_end = match (elf.label(HEAP_END), platform.from_firmware) {
        (Some(end), _) => end.0 as u32,
        (None, true) => heap_start.saturating_add(ASSUMED_HEAP),
        (None, false) => end.unwrap_or(heap_start),
    };
    let [tohost, fromhost] = ["tohost", "fromhost"].map(|one| elf.label(&[one]).map(home));
    let firmware = mode.source.firmware().expect("the mode has firmware");
    let inputs = firmware.peripheral_inputs.iter().map(|input| InputRange {
        name: input.name.clone(),
        driven: input.driven,
        is_described: input.is_described,
        addresses: narrow(map.first_home(input.span)),
        values: input.values.as_ref().map(|(_, bytes)| bytes.clone()),
    });
    let mut register_bits = [0; REGISTERS];
    for register in firmware.isa.registers() {
        let number = usize::from(register.number);
        register_bits[number] = register.bits as u32;
        register_bits[number + 1] = (register.bits >> 32) as u32;
    }
    MachineConfig {
        core: core.clone(),
        isa: firmware.isa,
        register_bits,
        reset: reset_hart(firmware.isa, core, elf, stack),
        stack,
        heap: heap_start..heap_end.max(heap_start),
        folder: firmware.folder.clone(),
        map: map.clone(),
        has_bit_band: map.windows().iter().any(|window| window.is_bit_band),
        interleaved: Vec::new(),
        functions,
        rtos: None,
        accelerator: names.add(ACCELERATOR),
        tohost,
        fromhost,
        streams: outputs(Output::EachWrite),
        results: outputs(Output::AtEnd),
        outputs_exit_code: firmware.outputs_exit_code,
        peripherals: Vec::new(),
        inputs: inputs.collect(),
        host_calls: firmware.host_calls,
        fatal_functions: flaws::fatal_functions(elf).map(home).collect(),
        may_idle: mode.duration.is_some(),
    }
}

/// The memories that a core reaches, cut where their timing changes.
fn banks(platform: &Platform, core: &CoreSpec) -> Result<Vec<MemoryBank>> {
    let mut banks: Vec<MemoryBank> = Vec::new();
    for (index, (name, memory)) in platform.addressed().iter().enumerate() {
        let mut buses = core.buses.iter().map(|&bus| &platform.buses[bus]);
        let bus = buses.find(|bus| bus.memories.contains(&index));
        if bus.is_none() && (memory.private || !platform.buses.is_empty()) {
            continue;
        }
        let beats =
            bus.and_then(|bus| bus.beat).map(|(bytes, beat)| beat * 4u64.div_ceil(bytes.into()));
        let words = memory.latency * 4u64.div_ceil(memory.word_bytes.into());
        for (offsets, protection) in memory.regions() {
            let addresses = narrow(memory.layout().addresses(&offsets));
            let extras =
                [protection.latency, Duration::ZERO, protection.latency + protection.rmw_latency];
            let waits = extras.map(|extra| {
                let latency = bus.map_or(Duration::ZERO, |bus| bus.latency);
                core.clock.cycles_in(latency + (words + extra).max(beats.unwrap_or_default()))
            });
            // The caches tell how long an access to a cached memory takes.
            let waits = if platform.is_cached(index) { [0; 3] } else { waits };
            if waits[2] > MAX_WAIT {
                let cause = format!(
                    "an access to `{name}` takes {} cycles, and the limit is {MAX_WAIT}",
                    waits[2]
                );
                return Err(
                    Error::new(cause).fix("lower its latency, or take it off the core's buses")
                );
            }
            let (memory, waits) = (index as u16, waits.map(|wait| wait as u32));
            let word_bytes = if waits[1] == waits[2] { 0 } else { protection.word_bytes };
            let (base, size, offset) =
                (addresses.start, addresses.len() as u32, offsets.start as u32);
            let timing = |bank: &MemoryBank| (bank.memory, bank.waits, bank.word_bytes);
            let bank =
                MemoryBank { base, size, memory, offset, waits, word_bytes, ..Default::default() };
            match banks.last_mut().filter(|last| timing(last) == timing(&bank)) {
                Some(last) => last.size += size,
                None => banks.push(bank),
            }
        }
    }
    banks.retain(|bank| bank.size > 0);
    Ok(banks)
}

/// Makes one stretch of the interleaved banks of each memory. Returns all stretches, and then those
/// banks as they were.
fn join_interleaved(
    platform: &Platform,
    all: Vec<MemoryBank>,
) -> (Vec<MemoryBank>, Vec<MemoryBank>) {
    let spec = |bank: &MemoryBank| &platform.memories[usize::from(bank.memory)];
    let (interleaved, mut whole): (Vec<_>, Vec<_>) =
        all.into_iter().partition(|it| spec(it).bank.is_some());
    let first =
        interleaved.iter().filter(|it| spec(it).layout().offset_of(spec(it).span.base()).is_some());
    whole.extend(first.map(|bank| MemoryBank {
        size: narrow(spec(bank).span).len() as u32,
        is_interleaved: true,
        ..*bank
    }));
    (whole, interleaved)
}
