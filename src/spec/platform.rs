//! The hardware, checked.

mod core;
pub(crate) mod cost;
mod device;
pub(super) mod file;
pub(super) mod library;
mod memory;
mod plug;
mod radiation;
mod scheme;
pub(crate) mod timing;
pub(crate) mod unit;

use indexmap::IndexMap;

pub(crate) use self::core::{CoreSpec, Cycles};
pub(crate) use self::device::DeviceSpec;
use self::device::Interrupts;
pub(crate) use self::file::ArbitrationFile as Arbitration;
use self::file::{BusFile, OutsideFile, PlatformFile, ProcessorFile};
use self::library::Libraries;
pub(crate) use self::memory::{Memory, MemoryRange};
pub(crate) use self::radiation::{Environment, MAX_INTERLEAVE, SourcedSer, Strikes};
pub(crate) use self::scheme::{Mechanism, Protection, Scheme, Schemes};
use super::Facts;
use super::document::{TomlFile, TomlKey};
use super::span::check_disjoint;
use super::text::Text;
use crate::error::{Error, Result};
use crate::file::text::printable;
use crate::units::{Clock, Duration, Fit, Latency, Quantity, Ser};

const MAX_PARTS: usize = 1024;

#[derive(Clone)]
pub(crate) struct Platform {
    pub(crate) memories: IndexMap<String, Memory>,
    pub(crate) buses: IndexMap<String, BusSpec>,
    pub(crate) processors: IndexMap<String, ProcessorSpec>,
    pub(crate) cores: IndexMap<String, CoreSpec>,
    pub(crate) devices: IndexMap<String, DeviceSpec>,
    pub(crate) interrupts: Interrupts,
    pub(super) libraries: Libraries,
    pub(crate) quantum: Duration,
    pub(crate) schemes: Schemes,
    pub(crate) environment: Environment,
    pub(crate) outside: IndexMap<String, UncoveredPart>,
    /// The one clock, if exactly one is declared.
    pub(crate) clock: Option<Clock>,
    /// No file was given: one memory spans every address, and only what is touched counts.
    pub(crate) assumed: bool,
    /// No file was given: the memories are those that an ELF file needs.
    pub(crate) from_firmware: bool,
    pub(crate) document: TomlFile,
}

/// A part of the chip that the analysis does not cover.
#[derive(Clone)]
pub(crate) struct UncoveredPart {
    /// Its failure rate, which is charged to every budget.
    pub(crate) fit: Option<Fit>,
    pub(crate) source: Option<String>,
}

#[derive(Clone)]
pub(crate) struct BusSpec {
    pub(crate) memories: Vec<usize>,
    pub(crate) latency: Duration,
    /// Bytes moved in one beat, and the time that it takes.
    pub(crate) beat: Option<(u32, Duration)>,
    pub(crate) arbitration: Arbitration,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ProcessorKind {
    Dsp,
    Accelerator,
    Dma,
}

#[derive(Clone)]
pub(crate) struct ProcessorSpec {
    pub(crate) kind: ProcessorKind,
    pub(crate) clock: Clock,
    pub(crate) buses: Vec<usize>,
    pub(crate) burst: u32,
    pub(crate) setup: Duration,
    pub(crate) lanes: u64,
    pub(crate) priority: u8,
    pub(crate) dmi: bool,
}

impl Platform {
    /// The platform of a trace that comes alone, at a rate that may be `guessed` too.
    pub(crate) fn assumed(ser: Ser, guessed: bool) -> Self {
        let source = Self::source_of_assumed(guessed);
        let schemes = scheme::built_in();
        let memory = Memory::assumed(ser, source, &schemes);
        Self {
            memories: IndexMap::from([("(touched)".to_owned(), memory)]),
            buses: IndexMap::new(),
            processors: IndexMap::new(),
            cores: IndexMap::new(),
            devices: IndexMap::new(),
            interrupts: IndexMap::new(),
            libraries: Libraries::default(),
            quantum: Duration::ZERO,
            schemes,
            environment: Environment::REFERENCE,
            outside: IndexMap::new(),
            clock: None,
            assumed: true,
            from_firmware: false,
            document: TomlFile::default(),
        }
    }

    pub(crate) fn source_of_assumed(guessed: bool) -> &'static str {
        if guessed { "assumed; set --ser or give a platform" } else { "from --ser" }
    }

    pub(crate) fn check(document: &TomlFile) -> Result<Self> {
        let file: PlatformFile = document.deserialize()?;
        let root = document.root();
        let libraries = Libraries::open(&root.key("libraries"), &file.libraries, document.path())?;
        let checker = PlatformChecker {
            file: &file,
            schemes: scheme::check_all(&root.key("schemes"), &file.schemes, &libraries)?,
            libraries,
            environment: Environment::check(&root.key("environment"), &file.environment)?,
        };
        let at = root.key("memories");
        let memories = at.each(&file.memories, MAX_PARTS, |at, m| checker.memory(at, m))?;
        if memories.is_empty() {
            return Err(at.error("the platform has no memory").fix("add a [memories.NAME] table"));
        }
        check_disjoint(&at, memories.iter().map(|(name, memory)| (name.as_str(), memory.span)))?;
        let bus = |at: &TomlKey<'_>, bus: &BusFile| checker.bus(at, bus, &memories);
        let buses = root.key("buses").each(&file.buses, MAX_PARTS, bus)?;
        let (devices, interrupts) = checker.devices(&root.key("devices"), &memories)?;
        let core = |at: &TomlKey<'_>, core: &_| checker.core(at, core, (&memories, &interrupts));
        Ok(Self {
            cores: root.key("cores").each(&file.cores, MAX_PARTS, core)?,
            memories,
            devices,
            interrupts,
            buses,
            processors: checker.processors(&root)?,
            quantum: file.quantum.map_or(Duration::ZERO, |quantum| quantum.0),
            clock: checker.only_clock(),
            assumed: false,
            from_firmware: false,
            outside: root.key("outside").each(&file.outside, MAX_PARTS, |_, o| Ok(outside(o)))?,
            environment: checker.environment,
            schemes: checker.schemes,
            libraries: checker.libraries,
            document: document.clone(),
        })
    }

    /// Leaves upsets in the cores' registers alone, or else in everything but those.
    pub(crate) fn strike_only(&mut self, registers: bool) -> Result<()> {
        if self.cores.is_empty() {
            return Err(
                Error::new("the platform has no core, and so no registers").fix("leave out --only")
            );
        }
        let none = self.environment.rate(Ser::ZERO, Default::default(), Some("left out by --only"));
        for (index, memory) in self.memories.values_mut().enumerate() {
            if self.cores.values().any(|core| core.registers == index) != registers {
                memory.rate = none.clone();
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
        let mut facts = self.document.facts(|keys| match keys {
            ["memories", _, key] => {
                ["base", "size", "word_bits", "clock", "latency", "ports"].contains(key)
            }
            [key] => {
                !["schemes", "environment", "outside", "libraries", "timing", "units"].contains(key)
            }
            _ => true,
        });
        facts.extend(self.devices.iter().map(|(name, device)| library::fact(name, &device.recipe)));
        for (name, memory) in &self.memories {
            let slow = memory.regions().into_iter().filter(|(_, one)| one.takes_time());
            let slow =
                slow.map(|(offsets, Protection { word_bytes, latency, rmw_latency, .. })| {
                    format!("{offsets:?} {word_bytes} {} {};", latency.as_ps(), rmw_latency.as_ps())
                });
            let slow = Some(slow.collect::<String>()).filter(|slow| !slow.is_empty());
            facts.extend(slow.map(|slow| (format!("the latency of protection in {name}"), slow)));
        }
        facts
    }
}

struct PlatformChecker<'a> {
    file: &'a PlatformFile,
    schemes: Schemes,
    libraries: Libraries,
    environment: Environment,
}

impl PlatformChecker<'_> {
    fn only_clock(&self) -> Option<Clock> {
        self.file.clocks.first().filter(|_| self.file.clocks.len() == 1).map(|(_, clock)| clock.0)
    }

    /// The clock that the table `at` names, or else the only one.
    fn clock(&self, at: &TomlKey<'_>, name: Option<&str>) -> Result<Clock> {
        let (at, clocks) = (at.key("clock"), &self.file.clocks);
        match name {
            Some(name) if name.starts_with(char::is_numeric) && !clocks.contains_key(name) => {
                Clock::parse(name).map_err(|cause| at.error(cause))
            }
            Some(name) => Ok(clocks[at.find("clock", name, clocks)?].0),
            None => self.only_clock().ok_or_else(|| {
                at.error("this counts cycles, but has no clock")
                    .fix("add `clock = \"100 MHz\"`, or name one from [clocks]")
            }),
        }
    }

    fn delay(
        &self,
        at: &TomlKey<'_>,
        clock: Option<&str>,
        delay: Option<Text<Latency>>,
    ) -> Result<Duration> {
        if clock.is_some() {
            self.clock(at, clock)?;
        }
        match delay {
            None => Ok(Duration::ZERO),
            Some(Text(Latency::Fixed(time))) => Ok(time),
            Some(Text(Latency::Cycles(cycles))) => Ok(self.clock(at, clock)?.cycles(cycles)),
        }
    }

    fn bus(
        &self,
        at: &TomlKey<'_>,
        bus: &BusFile,
        all: &IndexMap<String, Memory>,
    ) -> Result<BusSpec> {
        let clock = bus.clock.as_deref();
        let beat = bus.width_bits.map(|bits| -> Result<_> {
            Ok((whole_bytes(&at.key("width_bits"), bits)?, self.clock(at, clock)?.cycles(1)))
        });
        let mut memories = at.key("memories").listed("memory", &bus.memories, all)?;
        memories.retain(|&memory| bus.memories.is_some() || !all[memory].private);
        memories.retain(|&memory| !self.is_register_file(super::workload::name_at(all, memory)));
        Ok(BusSpec {
            memories,
            latency: self.delay(at, clock, bus.latency)?,
            beat: beat.transpose()?,
            arbitration: bus.arbitration,
        })
    }

    fn processors(&self, root: &TomlKey<'_>) -> Result<IndexMap<String, ProcessorSpec>> {
        let mut processors = IndexMap::new();
        for (key, kind, entries) in [
            ("dsps", ProcessorKind::Dsp, &self.file.dsps),
            ("accelerators", ProcessorKind::Accelerator, &self.file.accelerators),
            ("dmas", ProcessorKind::Dma, &self.file.dmas),
        ] {
            let at = root.key(key);
            for (name, one) in at.each(entries, MAX_PARTS, |at, p| self.processor(at, kind, p))? {
                if processors.insert(name.clone(), one).is_some() {
                    let error = at.key(&name).error(format!("two processors are named `{name}`"));
                    return Err(error.fix("rename one"));
                }
            }
        }
        Ok(processors)
    }

    fn processor(
        &self,
        at: &TomlKey<'_>,
        kind: ProcessorKind,
        file: &ProcessorFile,
    ) -> Result<ProcessorSpec> {
        let usual_burst = if kind == ProcessorKind::Dsp { 4 } else { 64 };
        let burst = file.burst.map_or(usual_burst, |burst| burst.0.0);
        Ok(ProcessorSpec {
            kind,
            clock: self.clock(at, file.clock.as_deref())?,
            buses: at.key("buses").listed("bus", &file.buses, &self.file.buses)?,
            burst: at.key("burst").within(burst, 1..=4096)? as u32,
            setup: self.delay(at, file.clock.as_deref(), file.setup)?,
            lanes: at.key("lanes").within(file.lanes.unwrap_or(1), 1..=65536)?,
            priority: at.key("priority").within(file.priority.unwrap_or(0), 0..=255)? as u8,
            dmi: file.dmi,
        })
    }
}

fn outside(file: &OutsideFile) -> UncoveredPart {
    UncoveredPart { fit: file.fit.map(|fit| fit.0), source: file.source.as_deref().map(printable) }
}

fn whole_bytes(at: &TomlKey<'_>, bits: u64) -> Result<u32> {
    if !at.within(bits, 8..=4096)?.is_multiple_of(8) {
        return Err(at
            .error(format!("{bits} bits are not a whole number of bytes"))
            .fix("give the data bits alone, without check bits, as a multiple of 8"));
    }
    Ok(bits as u32 / 8)
}
