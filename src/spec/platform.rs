//! The hardware, checked.
//!
//! [`Platform::check`] fills in a [`Platform`] one kind of part at a time, in an order in which
//! each part needs only earlier ones: a bus names memories, and a processor names buses. Each kind
//! of part has a file here with its TOML table and its check.

mod address_map;
mod buildable;
mod bus;
mod cache;
mod core;
pub(crate) mod cost;
mod device;
mod isa;
mod layout;
mod lockstep;
mod memory;
mod peripheral;
mod processor;
mod radiation;
mod scheme;
pub(crate) mod timing;
pub(crate) mod unit;

use std::sync::{Arc, LazyLock};

use schemars::JsonSchema;
use serde::Deserialize;

pub(crate) use self::address_map::{AddressMap, AddressWindow, MappedPart};
pub(crate) use self::bus::{ArbitrationFile as Arbitration, BusSpec};
pub(crate) use self::cache::{CacheContents, CacheSpec, Replacement, WritePolicy};
pub(crate) use self::core::{CoreSpec, Cycles};
pub(crate) use self::device::DeviceSpec;
pub(crate) use self::isa::{Extension, FPSCR_BITS, Isa, IsaFamily, register_numbers};
pub(crate) use self::layout::{MemoryLayout, Stripes};
use self::lockstep::LockstepPair;
pub(crate) use self::memory::{MAX_ALIASES, Memory, MemoryRange, MemoryRole, SocketBinding};
pub(super) use self::peripheral::input_values;
pub(crate) use self::peripheral::{Clearing, MAX_REGISTERS, PeripheralMap, RegisterBit};
pub(crate) use self::processor::{ProcessorKind, ProcessorSpec};
pub(crate) use self::radiation::{Environment, MAX_INTERLEAVE, SourcedSer, Strikes};
pub(crate) use self::scheme::{Mechanism, Protection, Scheme, Schemes};
use super::acknowledgement::{self, Acknowledgement, AcknowledgementFile};
use super::model::{Library, LibraryFile, ModelLoader};
use super::schema::{self, Recorded};
use crate::error::{Error, Result};
use crate::file::text::printable;
use crate::spec::{Facts, Named, Text, TomlFile, TomlKey};
use crate::units::{Clock, Duration, Fit, Latency, Quantity, Ser};

/// The most parts of one kind.
const MAX_PARTS: usize = 1024;

pub(super) static SCHEMA: LazyLock<schemars::Schema> = LazyLock::new(schema::of::<PlatformFile>);

/// The hardware. Parts refer to each other by their indices in these maps.
#[derive(Clone, Default)]
pub(crate) struct Platform {
    /// Those that have addresses, and then the arrays of the caches.
    pub(crate) memories: Named<Memory>,
    /// What each address leads to.
    pub(crate) map: Arc<AddressMap>,
    pub(crate) caches: Named<CacheSpec>,
    pub(crate) buses: Named<BusSpec>,
    pub(crate) processors: Named<ProcessorSpec>,
    pub(crate) peripherals: Arc<PeripheralMap>,
    pub(crate) cores: Named<CoreSpec>,
    pub(crate) lockstep: Named<LockstepPair>,
    pub(crate) devices: Named<DeviceSpec>,
    /// The device that raises each interrupt, by `DEVICE.INTERRUPT`.
    pub(crate) interrupts: Named<usize>,
    pub(super) libraries: Named<Arc<Library>>,
    pub(crate) quantum: Duration,
    pub(crate) schemes: Schemes,
    pub(crate) environment: Environment,
    pub(crate) environment_source: Option<String>,
    pub(crate) outside: Named<UncoveredPart>,
    pub(crate) acknowledgements: Vec<Acknowledgement>,
    /// The one clock, if exactly one is declared.
    pub(crate) clock: Option<Clock>,
    /// No file was given: one memory spans every address, and only what is touched counts.
    pub(crate) assumed: bool,
    /// No file was given: the memories are those that an ELF file needs.
    pub(crate) from_firmware: bool,
    pub(crate) document: TomlFile,
    /// The tables as written. Those for `timing` and `spares` are checked only when they are
    /// needed.
    file: Arc<PlatformFile>,
}

/// A part of the chip that the analysis does not cover.
#[derive(Clone)]
pub(crate) struct UncoveredPart {
    /// Its failure rate, which is charged to every budget.
    pub(crate) fit: Option<Fit>,
    pub(crate) source: Option<String>,
}

type PartCheck<F, T> = fn(&F, &TomlKey, &Platform) -> Result<T>;

impl Platform {
    /// The platform for a trace that comes without one. `guessed` says that the user gave no rate.
    pub(crate) fn assumed(ser: Ser, guessed: bool) -> Self {
        let schemes = scheme::built_in();
        let memory = Memory::assumed(ser, Self::source_of_assumed(guessed), &schemes);
        let map = Arc::new(AddressMap::new(memory.windows(0)));
        let memories = Named::from([("(touched)".to_owned(), memory)]);
        Self { memories, map, schemes, assumed: true, ..Self::default() }
    }

    /// What reports give as the source of that platform's rate.
    pub(crate) fn source_of_assumed(guessed: bool) -> &'static str {
        if guessed { "assumed; set --ser or give a platform" } else { "from --ser" }
    }

    pub(crate) fn library_paths(&self) -> impl Iterator<Item = &std::path::PathBuf> {
        self.libraries.values().map(|library| &library.path)
    }

    /// Checks a file. `loader` opens the C++ libraries that it names.
    pub(crate) fn check(document: &TomlFile, loader: &dyn ModelLoader) -> Result<Self> {
        let (file, root) = (Arc::<PlatformFile>::new(document.deserialize()?), document.root());
        let open = |at: &TomlKey, library: &LibraryFile| library.open(at, loader);
        let libraries = root.key("libraries").each(&file.libraries, MAX_PARTS, open)?;
        let mut platform = Self {
            libraries,
            acknowledgements: acknowledgement::check_all(&root, &file.acknowledge)?,
            environment: file.environment.check(&root.key("environment"))?,
            environment_source: file.environment.source.as_deref().map(printable),
            quantum: file.quantum.unwrap_or_default().0,
            clock: file.clocks.values().next().filter(|_| file.clocks.len() == 1).map(|one| one.0),
            document: document.clone(),
            file: file.clone(),
            ..Self::default()
        };
        platform.schemes = scheme::check_all(&root.key("schemes"), &platform)?;
        platform.memories = memory::check_all(&platform)?;
        let at = root.key("memories");
        if platform.memories.is_empty() {
            return at.refuse("the platform has no memory", "add a [memories.NAME] table");
        }
        platform.map = Arc::new(platform.check_map()?);
        let private = (0..platform.memories.len()).filter(|&it| platform.memories[it].private);
        let cause = "which registers and a device's own memories cannot have";
        platform.refuse_maps(private, cause, "remove that key")?;
        platform.buses = platform.parts("buses", &file.buses, bus::BusFile::check)?;
        platform.devices = platform.parts("devices", &file.devices, device::DeviceFile::check)?;
        platform.connect_devices()?;
        platform.peripherals = Arc::new(PeripheralMap::check(&platform)?);
        platform.cores = platform.parts("cores", &file.cores, core::CoreFile::check)?;
        platform.processors = processor::check_all(&platform)?;
        platform.outside = platform.parts("outside", &file.outside, |part, _, _| {
            let (fit, source) = (part.fit.map(|fit| fit.0), part.source.as_deref().map(printable));
            Ok(UncoveredPart { fit, source })
        })?;
        cache::add_all(&mut platform)?;
        platform.lockstep =
            platform.parts("lockstep", &file.lockstep, lockstep::LockstepFile::check)?;
        lockstep::duplicate_memories(&mut platform)?;
        Ok(platform)
    }

    /// The memories that an access can name, which leaves out the arrays of the caches.
    pub(crate) fn addressed(&self) -> &indexmap::map::Slice<String, Memory> {
        &self.memories[..self.memories.len() - 2 * self.caches.len()]
    }

    /// Checks each entry of a top-level table against the parts that are there so far.
    fn parts<F, T>(&self, key: &str, all: &Named<F>, check: PartCheck<F, T>) -> Result<Named<T>> {
        self.document.root().key(key).each(all, MAX_PARTS, |at, part| check(part, at, self))
    }

    /// Keeps only the upsets in the cores' registers, or only those in everything else.
    pub(crate) fn strike_only(&mut self, registers: bool) -> Result<()> {
        let of_qemu = |memory: &Memory| memory.binding.registers_of().is_some();
        if self.cores.is_empty() && !self.memories.values().any(of_qemu) {
            let error = Error::new("the platform has no core, and so no registers");
            return Err(error.fix("do not restrict where faults strike").option("only"));
        }
        let none = self.environment.rate(Ser::ZERO, Default::default(), Some("left out by --only"));
        for (index, memory) in self.memories.values_mut().enumerate() {
            let of_core = self.cores.values().any(|core| core.registers == index);
            if (of_core || of_qemu(memory)) != registers {
                (memory.rate, memory.retention) = (none.clone(), None);
                memory.ranges.values_mut().for_each(|range| range.rate = None);
            }
        }
        Ok(())
    }

    /// The FIT of the parts outside the analysis, which every budget must also hold.
    pub(crate) fn charged(&self) -> Fit {
        Fit(self.outside.values().filter_map(|part| part.fit).fold(0.0, |sum, fit| sum + fit.0))
    }

    /// The values that shape a simulation. Protection does so only by the time that it takes.
    pub(crate) fn facts(&self) -> Facts {
        let mut facts =
            self.document.facts(|keys| schema::shapes(&SCHEMA, keys, Recorded::Simulated));
        facts.extend(self.devices.iter().map(|(name, device)| device.model.fact(name)));
        for (name, memory) in &self.memories {
            let slow = memory.regions().into_iter().filter(|(_, one)| one.takes_time());
            let slow = String::from_iter(slow.map(|(offsets, one)| {
                let [latency, rmw] = [one.latency, one.rmw_latency].map(Duration::as_ps);
                format!("{offsets:?} {} {latency} {rmw};", one.word_bytes)
            }));
            let key = format!("the latency of protection in {name}");
            facts.extend((!slow.is_empty()).then_some((key, slow)));
        }
        facts
    }

    /// The clock that the table `at` names in its key `clock`, or else the only one.
    fn clock_of(&self, at: &TomlKey, name: &Option<String>) -> Result<Clock> {
        let (at, clocks) = (at.key("clock"), &self.file.clocks);
        match (name, self.clock) {
            (Some(name), _) if name.starts_with(char::is_numeric) && !clocks.contains_key(name) => {
                Clock::parse(name).map_err(|cause| at.error(cause))
            }
            (Some(name), _) => Ok(clocks[at.find("clock", name, clocks)?].0),
            (None, Some(only)) => Ok(only),
            (None, None) => at.refuse("this counts cycles, but has no clock", ADD_CLOCK),
        }
    }

    /// A delay in the table `at`, as a time. A `clock` that is named must exist even if it is
    /// unused.
    fn delay(&self, at: &TomlKey, clock: &Option<String>, delay: DelayKey) -> Result<Duration> {
        clock.as_ref().map(|_| self.clock_of(at, clock)).transpose()?;
        delay.map_or(Ok(Duration::ZERO), |delay| delay.0.time(|| self.clock_of(at, clock)))
    }

    /// The layout of each memory that an access can name.
    pub(crate) fn layouts(&self) -> impl Iterator<Item = MemoryLayout> + Clone {
        self.addressed().values().map(Memory::layout)
    }

    /// Whether a memory belongs to a device or a core.
    fn is_private(&self, memory: &str) -> bool {
        let mut owned = self.file.devices.values().flat_map(|device| device.memories.values());
        owned.any(|name| name == memory) || self.is_register_file(memory)
    }

    /// Whether a memory stands for a core's registers.
    fn is_register_file(&self, memory: &str) -> bool {
        self.file.cores.values().any(|core| core.registers == memory)
    }
}

const ADD_CLOCK: &str = "add `clock = \"100 MHz\"`, or name one from [clocks]";

type DelayKey = Option<Text<Latency>>;

/// The key `priority` of the initiator `at`.
fn bus_priority(at: &TomlKey, priority: u64) -> Result<u8> {
    Ok(at.key("priority").within(priority, 0..=255)? as u8)
}

/// A width in bits, as bytes.
fn whole_bytes(at: &TomlKey, bits: u64) -> Result<u32> {
    if !at.within(bits, 8..=4096)?.is_multiple_of(8) {
        let fix = "give the data bits alone, without check bits, as a multiple of 8";
        return at.refuse(format!("{bits} bits are not a whole number of bytes"), fix);
    }
    Ok(bits as u32 / 8)
}

/// The hardware: memories with their soft-error rates, buses and processors.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(title = "derate platform", extend("required" = ["format", "memories"]))]
struct PlatformFile {
    /// The version of this file format: 1.
    /// Ledger: simulation.
    #[serde(rename = "format")]
    #[schemars(range(min = 1, max = 1))]
    _format: Option<u32>,
    /// Temporal decoupling: how far a processor may run ahead of the others. Contention is exact at
    /// the default, 0.
    /// Ledger: simulation.
    quantum: Option<Text<Duration>>,
    /// Clock domains by name.
    /// Ledger: simulation.
    clocks: Named<Text<Clock>>,
    /// SRAM banks by name.
    memories: Named<memory::MemoryFile>,
    /// Caches by name.
    caches: Named<cache::CacheFile>,
    /// Buses by name. With none, every processor reaches every memory at no cost.
    /// Ledger: simulation.
    buses: Named<bus::BusFile>,
    /// RISC-V and Cortex-M cores, which run firmware.
    /// Ledger: simulation.
    cores: Named<core::CoreFile>,
    /// The peripherals that firmware on those cores uses, by name.
    /// Ledger: simulation.
    peripherals: Named<peripheral::PeripheralFile>,
    /// Pairs of cores in lockstep, by name.
    /// Ledger: ignored.
    lockstep: Named<lockstep::LockstepFile>,
    /// Processors that can run any task, and can be preempted.
    /// Ledger: simulation.
    dsps: Named<processor::ProcessorFile>,
    /// Processors that run each job to its end, without preemption.
    /// Ledger: simulation.
    accelerators: Named<processor::ProcessorFile>,
    /// Engines that only move data, in bursts.
    /// Ledger: simulation.
    dmas: Named<processor::ProcessorFile>,
    /// Files of C++ models by name.
    /// Ledger: ignored.
    libraries: Named<LibraryFile>,
    /// C++ models that are targets or initiators, by name.
    /// Ledger: simulation.
    devices: Named<device::DeviceFile>,
    /// Protection schemes by name, beyond those that are built in.
    /// Ledger: ignored.
    schemes: Named<scheme::SchemeFile>,
    /// Where the product is used, which scales the rates.
    /// Ledger: ignored.
    environment: radiation::EnvironmentFile,
    /// Parts that the analysis does not cover, such as flip-flops and FIFOs, by name.
    /// Ledger: ignored.
    outside: Named<OutsideFile>,
    /// Warnings that have been looked into, each with the reason why it is no concern.
    /// Ledger: ignored.
    acknowledge: Vec<AcknowledgementFile>,
    /// For `derate timing`: the temperature and the fault hypothesis of the whole chip.
    /// Ledger: ignored.
    timing: timing::PlatformTimingFile,
    /// For `derate spares`: kinds of unit that wear out, by name.
    /// Ledger: ignored.
    units: Named<unit::UnitFile>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a part's table")]
struct OutsideFile {
    /// Its failure rate where the product is used, to charge to every budget. Default: unknown.
    fit: Option<Text<Fit>>,
    /// Where that rate comes from; reports quote it.
    source: Option<String>,
}
