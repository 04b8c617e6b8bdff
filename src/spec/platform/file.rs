//! A platform file as written. The doc comments become the JSON Schema's descriptions.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::core::CoreFile;
use super::device::DeviceFile;
use super::library::LibraryFile;
use super::plug::SocketsFile;
use super::radiation::EnvironmentFile;
use super::scheme::SchemeFile;
use super::timing::{PlatformTimingFile, ProcessorTimingFile};
use super::unit::UnitFile;
use crate::spec::text::Text;
use crate::units::{Address, ByteSize, Clock, Duration, Fit, Latency, Probability, Ser};

/// The hardware: memories with their soft-error rates, buses and processors.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "derate platform")]
pub(crate) struct PlatformFile {
    /// The version of this file format: 1.
    #[serde(rename = "format")]
    #[schemars(range(min = 1, max = 1))]
    _format: u32,
    /// How far a processor may run ahead of the others. Contention is exact at the default, 0.
    pub(super) quantum: Option<Text<Duration>>,
    /// Clock domains by name.
    #[serde(default)]
    pub(super) clocks: IndexMap<String, Text<Clock>>,
    /// SRAM banks by name.
    pub(super) memories: IndexMap<String, MemoryFile>,
    /// Buses by name. With none, every processor reaches every memory at no cost.
    #[serde(default)]
    pub(super) buses: IndexMap<String, BusFile>,
    /// RISC-V cores, which run firmware.
    #[serde(default)]
    pub(super) cores: IndexMap<String, CoreFile>,
    /// Processors that run any task.
    #[serde(default)]
    pub(super) dsps: IndexMap<String, ProcessorFile>,
    /// Engines that run each job to its end, beside the DSPs.
    #[serde(default)]
    pub(super) accelerators: IndexMap<String, ProcessorFile>,
    /// Engines that move data in bursts.
    #[serde(default)]
    pub(super) dmas: IndexMap<String, ProcessorFile>,
    /// Files of C++ models by name.
    #[serde(default)]
    pub(super) libraries: IndexMap<String, LibraryFile>,
    /// C++ models that are targets or initiators, by name.
    #[serde(default)]
    pub(super) devices: IndexMap<String, DeviceFile>,
    /// Protection schemes by name, beyond those that are built in.
    #[serde(default)]
    pub(super) schemes: IndexMap<String, SchemeFile>,
    /// Where the product is used, which scales the rates.
    #[serde(default)]
    pub(super) environment: EnvironmentFile,
    /// Parts that the analysis does not cover, such as caches and flip-flops, by name.
    #[serde(default)]
    pub(super) outside: IndexMap<String, OutsideFile>,
    /// For `derate timing`: what holds for the whole chip.
    #[serde(default)]
    pub(super) timing: PlatformTimingFile,
    /// For `derate spares`: kinds of unit that wear out, by name.
    #[serde(default)]
    pub(super) units: IndexMap<String, UnitFile>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a part's table")]
pub(super) struct OutsideFile {
    /// Its failure rate where the product is used, to charge to every budget. Default: unknown.
    pub(super) fit: Option<Text<Fit>>,
    /// Where that rate comes from; reports quote it.
    pub(super) source: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a memory's table")]
pub(super) struct MemoryFile {
    /// The first address.
    pub(super) base: Text<Address>,
    /// The size in bytes.
    pub(super) size: Text<ByteSize>,
    /// Data bits in a word, a multiple of 8. Default: 32.
    pub(super) word_bits: Option<u64>,
    /// The raw soft-error rate. A megabit is 2^20 bits.
    pub(super) ser: Option<Text<Ser>>,
    /// Where the rate comes from; reports quote it.
    pub(super) ser_source: Option<String>,
    /// The part of `ser` that comes from alpha particles, which no environment scales. Default: 0.
    pub(super) alpha_share: Option<Text<Probability>>,
    /// The shares of strikes that flip 1, 2, 3… neighbouring cells. Default: each flips one.
    pub(super) strikes: Option<Vec<Text<Probability>>>,
    /// How many words share a row, so that a word's cells lie this far apart. Default: 1.
    pub(super) interleave: Option<u64>,
    /// A scheme's name: none, parity, sec, secded, extended-hamming, dected, duplication, tmr, or
    /// one from `schemes`. Default: "none".
    pub(super) protection: Option<String>,
    /// True for a memory that has no upsets, such as a ROM.
    #[serde(default)]
    pub(super) immune: bool,
    /// A clock's name, or a frequency. Default: the only clock.
    pub(super) clock: Option<String>,
    /// How long each word holds a port. Default: 0.
    pub(super) latency: Option<Text<Latency>>,
    /// How many accesses it serves at once. Default: 1.
    pub(super) ports: Option<u64>,
    /// For `derate attach`: the full name of its target socket or of that socket's module, or a
    /// list of them.
    pub(super) socket: Option<SocketsFile>,
    /// The address at which that socket sees the memory's first byte. Default: 0.
    pub(super) socket_base: Option<Text<Address>>,
    /// True to let an attached program have a DMI pointer, whose accesses it must then report.
    #[serde(default)]
    pub(super) allow_dmi: bool,
    /// Named parts, each of which may have its own rate and protection.
    #[serde(default)]
    pub(super) ranges: IndexMap<String, RangeFile>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a range's table")]
pub(super) struct RangeFile {
    /// The first address, in the same address space as the memory's `base`.
    pub(super) base: Text<Address>,
    /// The size in bytes.
    pub(super) size: Text<ByteSize>,
    /// The raw soft-error rate. Default: the memory's.
    pub(super) ser: Option<Text<Ser>>,
    /// Where the rate comes from; reports quote it.
    pub(super) ser_source: Option<String>,
    /// A scheme's name. Default: the memory's.
    pub(super) protection: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a bus's table")]
pub(super) struct BusFile {
    /// The memories that it decodes. Default: all but the private ones of devices.
    pub(super) memories: Option<Vec<String>>,
    /// A clock's name, or a frequency. Default: the only clock.
    pub(super) clock: Option<String>,
    /// Bits moved in one cycle, a multiple of 8. Default: data takes no time of its own.
    pub(super) width_bits: Option<u64>,
    /// The delay before each transaction reaches its memory. Default: 0.
    pub(super) latency: Option<Text<Latency>>,
    /// Who goes next when several wait. Default: "fifo".
    #[serde(default)]
    pub(super) arbitration: ArbitrationFile,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ArbitrationFile {
    /// In order of arrival.
    #[default]
    Fifo,
    /// The highest `priority` first.
    Priority,
    /// Each in turn.
    RoundRobin,
    /// A crossbar: nobody waits for the bus, only for a memory's ports.
    None,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a processor's table")]
pub(super) struct ProcessorFile {
    /// A clock's name, or a frequency. Default: the only clock.
    pub(super) clock: Option<String>,
    /// The buses that it drives; a memory is reached by the first that has it. Default: all.
    pub(super) buses: Option<Vec<String>>,
    /// The largest transaction, in bytes. Default: 4 for a DSP, else 64.
    pub(super) burst: Option<Text<ByteSize>>,
    /// The delay before each job. Default: 0.
    pub(super) setup: Option<Text<Latency>>,
    /// Operations in one cycle, by which a function's computing is faster. Default: 1.
    pub(super) lanes: Option<u64>,
    /// Its rank on a bus that arbitrates by priority, 0 to 255; the highest wins. Default: 0.
    pub(super) priority: Option<u64>,
    /// True to use direct memory access, which skips buses and contention.
    #[serde(default)]
    pub(super) dmi: bool,
    /// For `derate timing`: its own faults, power and operating points.
    #[serde(default)]
    pub(super) timing: ProcessorTimingFile,
}
