//! A memory: its addresses, its soft-error rate, its protection and its named ranges.
//!
//! A range may have a rate and a scheme of its own. [`Memory::regions`] cuts the memory wherever
//! the scheme changes, and each such cut must fall between two code words.

mod aliases;
mod banks;

use std::ops;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

pub(crate) use self::aliases::MAX_ALIASES;
use self::aliases::MemoryAliases;
pub(super) use self::banks::check_all;
use self::banks::{Bank, BankFile};
use super::buildable::DesignLimits;
use super::cost::FixedCost;
use super::layout::MemoryLayout;
use super::radiation::{Environment, SourcedSer, Strikes};
use super::scheme::{Protection, Schemes};
use super::whole_bytes;
use crate::error::Result;
use crate::file::text::printable;
use crate::spec::span::{check_disjoint, span};
use crate::spec::{Named, Platform, Text, TomlKey};
use crate::units::{Address, AddressRange, ByteSize, Clock, Duration, Latency, Probability, Ser};

const MAX_RANGES: usize = 100_000;

#[derive(Clone)]
pub(crate) struct Memory {
    pub(crate) role: MemoryRole,
    /// The addresses among which its bytes lie. A bank shares them with the others, so only
    /// [`layout`](Self::layout) turns addresses into offsets, and gives the size.
    pub(crate) span: AddressRange,
    pub(crate) bank: Option<Bank>,
    pub(super) aliases: MemoryAliases,
    pub(crate) word_bytes: u32,
    pub(crate) rate: SourcedSer,
    /// The stated rate in retention. Its ranges' rates rise in proportion.
    pub(crate) retention: Option<Ser>,
    pub(crate) strikes: Strikes,
    pub(crate) strikes_source: Option<String>,
    /// The protection of all bytes whose range has none of its own.
    pub(crate) protection: Protection,
    pub(crate) clock: Option<Clock>,
    pub(crate) latency: Duration,
    pub(crate) ports: usize,
    /// Whether it belongs to a device or a core. Others reach it only by a bus that lists it.
    pub(crate) private: bool,
    pub(crate) is_immune: bool,
    /// Whether each core of a pair has its own copy. Its rates are those of both together.
    pub(crate) is_in_lockstep: bool,
    /// Whether it stands for the registers of peripherals, if the user says.
    pub(crate) is_peripheral: Option<bool>,
    pub(crate) binding: SocketBinding,
    pub(crate) limits: DesignLimits,
    pub(crate) ranges: Named<MemoryRange>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum MemoryRole {
    /// Accesses name it by its addresses.
    Addressed,
    /// The data array of a cache, which holds so many bytes at a time.
    CacheData { cache: usize, bytes: u64 },
    /// The tag array of a cache. Each entry has so many bits, and is padded to whole bytes.
    CacheTags { cache: usize, bits: u32 },
}

impl MemoryRole {
    pub(crate) fn cache(self) -> Option<usize> {
        match self {
            Self::Addressed => None,
            Self::CacheData { cache, .. } | Self::CacheTags { cache, .. } => Some(cache),
        }
    }
}

/// Where a memory is found in an attached program.
#[derive(Clone, Default)]
pub(crate) struct SocketBinding {
    /// Full names of target sockets, or of their modules.
    pub(crate) sockets: Vec<String>,
    /// The address at which they see the memory's first byte.
    pub(crate) base: Address,
    pub(crate) allow_dmi: bool,
    pub(crate) count_debug_reads: bool,
}

impl SocketBinding {
    /// The processor of QEMU that alone has this memory, which then names the socket `cpuN`.
    pub(crate) fn private_to(&self) -> Option<u16> {
        self.number_after("cpu")
    }

    /// The one whose general registers it stands for, by the socket `registersN`.
    pub(crate) fn registers_of(&self) -> Option<u16> {
        self.number_after("registers")
    }

    fn number_after(&self, port: &str) -> Option<u16> {
        self.sockets.iter().find_map(|socket| socket.strip_prefix(port)?.parse().ok())
    }
}

/// A named part of a memory. What it lacks is the memory's.
#[derive(Clone)]
pub(crate) struct MemoryRange {
    pub(crate) span: AddressRange,
    pub(crate) rate: Option<SourcedSer>,
    pub(crate) protection: Option<Protection>,
}

impl Memory {
    /// A memory that spans every address, with no protection.
    pub(super) fn assumed(ser: Ser, source: &str, schemes: &Schemes) -> Self {
        Self {
            role: MemoryRole::Addressed,
            span: AddressRange::between(Address(0), Address(u64::MAX)),
            bank: None,
            aliases: MemoryAliases::default(),
            word_bytes: 4,
            rate: Environment::default().rate(ser, Probability::default(), Some(source)),
            strikes: Strikes::SINGLE,
            strikes_source: None,
            protection: schemes[0].fit(4, None).expect("`none` fits every memory"),
            clock: None,
            latency: Duration::ZERO,
            ports: 1,
            private: false,
            is_immune: false,
            is_in_lockstep: false,
            retention: None,
            is_peripheral: None,
            binding: SocketBinding::default(),
            limits: DesignLimits::default(),
            ranges: Named::new(),
        }
    }

    #[inline]
    pub(crate) fn layout(&self) -> MemoryLayout {
        MemoryLayout { span: self.span, bank: self.bank.as_ref().map(|bank| bank.position) }
    }

    /// The number of its offsets.
    pub(crate) fn size(&self) -> u64 {
        self.layout().size()
    }

    /// The bytes of storage behind some offsets. Those of a cache's data are all or none of it.
    pub(crate) fn stored_bytes(&self, offsets: &ops::Range<u64>) -> u64 {
        match self.role {
            MemoryRole::CacheData { bytes, .. } if !offsets.is_empty() => bytes,
            _ => offsets.end - offsets.start,
        }
    }

    /// How often it is built.
    pub(crate) fn copies(&self) -> u64 {
        1 + u64::from(self.is_in_lockstep)
    }

    /// The highest rate of any of its bytes.
    pub(crate) fn worst_ser(&self) -> Ser {
        let rates = self.ranges.values().flat_map(|range| &range.rate);
        rates.fold(self.rate.ser, |worst, rate| if rate.ser > worst { rate.ser } else { worst })
    }

    /// The offsets of some addresses, if it holds them all.
    pub(crate) fn offsets(&self, span: AddressRange) -> Option<ops::Range<u64>> {
        let offsets = self.layout().offsets_within(span);
        (self.span.covers(span) && offsets.end - offsets.start == span.size()).then_some(offsets)
    }

    /// The whole memory as offsets, ascending, cut where its scheme changes.
    pub(crate) fn regions(&self) -> Vec<(ops::Range<u64>, &Protection)> {
        let offset = |address: Address| address.0 - self.span.base().0;
        let own = self.ranges.values().filter_map(|range| {
            Some((offset(range.span.base())..offset(range.span.end()), range.protection.as_ref()?))
        });
        let mut own: Vec<_> = own.collect();
        own.sort_by_key(|(offsets, _)| offsets.start);
        let (mut regions, mut reached) = (Vec::new(), 0);
        for (offsets, protection) in own {
            regions.push((reached..offsets.start, &self.protection));
            reached = offsets.end;
            regions.push((offsets, protection));
        }
        regions.push((reached..self.size(), &self.protection));
        regions.retain(|(offsets, _)| !offsets.is_empty());
        regions.dedup_by(|next, kept| {
            let same = next.1.scheme.name == kept.1.scheme.name;
            kept.0.end = if same { next.0.end } else { kept.0.end };
            same
        });
        regions
    }

    /// The same regions, grouped by scheme.
    pub(crate) fn regions_by_scheme(&self) -> Vec<(&Protection, Vec<ops::Range<u64>>)> {
        let mut schemes: IndexMap<&str, (&Protection, Vec<_>)> = IndexMap::new();
        for (offsets, one) in self.regions() {
            schemes.entry(&one.scheme.name).or_insert((one, Vec::new())).1.push(offsets);
        }
        schemes.into_values().collect()
    }
}

impl MemoryFile {
    /// The table that an array of these cells would have.
    pub(super) fn of_cells(
        span: AddressRange,
        word_bytes: u32,
        cells: CellsFile,
        clock: Option<String>,
    ) -> Self {
        Self {
            base: Text(span.base()),
            size: Text(ByteSize(span.size())),
            word_bits: Some(8 * u64::from(word_bytes)),
            ser: cells.ser,
            retention_ser: cells.retention_ser,
            ser_source: cells.ser_source,
            alpha_share: cells.alpha_share,
            strikes: cells.strikes,
            interleave: cells.interleave,
            strikes_source: cells.strikes_source,
            protection: cells.protection,
            immune: cells.immune,
            peripheral: Some(false),
            clock,
            latency: None,
            ports: None,
            socket: None,
            socket_base: None,
            allow_dmi: false,
            count_debug_reads: false,
            region_alignment: None,
            macro_size: None,
            max_regions: None,
            interleave_cost: cells.interleave_cost,
            ranges: Named::new(),
            aliases: Vec::new(),
            decoded_size: None,
            bit_band: None,
            bank_stride: None,
            banks: Named::new(),
        }
    }

    pub(super) fn check(&self, at: &TomlKey, platform: &Platform) -> Result<Memory> {
        let span = span(at, self.base.0, self.size.0.0)?;
        let word_bytes = whole_bytes(&at.key("word_bits"), self.word_bits.unwrap_or(32))?;
        let named_clock = self.clock.as_ref().map(|_| platform.clock_of(at, &self.clock));
        let clock = named_clock.transpose()?.or(platform.clock);
        let protect = |at: &TomlKey, name: &str| {
            let at = at.key("protection");
            let scheme = &platform.schemes[at.find("scheme", name, &platform.schemes)?];
            scheme.fit(word_bytes, clock).map_err(|error| at.blame(error))
        };
        let (rate, ranges_at) = (self.rate(at, platform.environment)?, at.key("ranges"));
        let ranges = ranges_at.each(&self.ranges, MAX_RANGES, |at, range| {
            let source = range.ser_source.as_deref();
            let sourced = |Text(ser)| platform.environment.rate(ser, rate.alpha_share, source);
            Ok(MemoryRange {
                span: range.span(at, span)?,
                rate: range.ser.map(sourced),
                protection: range.protection.as_ref().map(|name| protect(at, name)).transpose()?,
            })
        })?;
        check_disjoint(&ranges_at, ranges.iter().map(|(name, one)| (name, one.span)).collect())?;
        let memory = Memory {
            role: MemoryRole::Addressed,
            span,
            bank: None,
            aliases: MemoryAliases::check(at, self, span)?,
            word_bytes,
            rate,
            strikes: Strikes::check(at, self.strikes.as_deref(), self.interleave)?,
            strikes_source: self.strikes_source.as_deref().map(printable),
            protection: protect(at, self.protection.as_deref().unwrap_or("none"))?,
            clock,
            latency: platform.delay(at, &self.clock, self.latency)?,
            ports: at.key("ports").within(self.ports.unwrap_or(1), 1..=64)? as usize,
            private: platform.is_private(at.name()),
            is_immune: self.immune,
            is_in_lockstep: false,
            retention: self.retention(at)?,
            is_peripheral: self.peripheral,
            binding: self.socket_binding(at)?,
            limits: DesignLimits::check(
                at,
                span.size(),
                [self.region_alignment, self.macro_size],
                self.max_regions,
                &self.interleave_cost,
            )?,
            ranges,
        };
        check_regions(at, &memory).map(|()| memory)
    }

    fn rate(&self, at: &TomlKey, environment: Environment) -> Result<SourcedSer> {
        let rate =
            |ser, source| environment.rate(ser, self.alpha_share.unwrap_or_default().0, source);
        match (self.ser, self.immune) {
            (Some(ser), false) => Ok(rate(ser.0, self.ser_source.as_deref())),
            (None, true) => Ok(rate(Ser::ZERO, self.ser_source.as_deref().or(Some("immune")))),
            (None, false) => {
                let fix = "add your foundry's figure as `ser = \"… FIT/Mbit\"`, or `immune = true`";
                at.refuse("this memory has no soft-error rate", fix)
            }
            (Some(_), true) => {
                let cause = "an immune memory cannot have a soft-error rate";
                at.key("ser").refuse(cause, "remove `ser` or `immune`")
            }
        }
    }

    fn retention(&self, at: &TomlKey) -> Result<Option<Ser>> {
        if self.retention_ser.is_some() && self.ser.is_none_or(|ser| ser.0 == Ser::ZERO) {
            let cause = "a memory that has no upsets when it is on cannot have any in retention";
            return at.key("retention_ser").refuse(cause, "remove it, or give a `ser` above 0");
        }
        Ok(self.retention_ser.map(|ser| ser.0))
    }

    fn socket_binding(&self, at: &TomlKey) -> Result<SocketBinding> {
        let sockets = match &self.socket {
            None => Vec::new(),
            Some(SocketsFile::One(name)) => vec![name.clone()],
            Some(SocketsFile::Several(names)) => names.clone(),
        };
        // These have a meaning of their own in the plan that the probe reads.
        let is_reserved = |name: &str| matches!(name, "" | "*") || name.starts_with('=');
        if sockets.iter().any(|name| is_reserved(name) || name.contains(char::is_control)) {
            let error = at.key("socket").error("this is not the name of a SystemC object");
            return Err(error.fix("have `derate attach` show the names").option("list"));
        }
        let base = self.socket_base.unwrap_or_default().0.0;
        let base = Address(at.key("socket_base").within(base, 0..=u64::MAX - self.size.0.0)?);
        let Self { allow_dmi, count_debug_reads, .. } = *self;
        Ok(SocketBinding { sockets, base, allow_dmi, count_debug_reads })
    }
}

impl RangeFile {
    fn span(&self, at: &TomlKey, memory: AddressRange) -> Result<AddressRange> {
        let span = span(at, self.base.0, self.size.0.0)?;
        if memory.covers(span) {
            return Ok(span);
        }
        let cause = format!("this range ({span}) is not inside its memory ({memory})");
        at.key("base")
            .refuse(cause, "`base` is an address, not an offset; move or shrink the range")
    }
}

/// Refuses a change of scheme, or a memory's end, in the middle of a code word; and regions that the
/// hardware cannot have.
fn check_regions(at: &TomlKey, memory: &Memory) -> Result<()> {
    let protected = Vec::from_iter(memory.regions().into_iter().filter(|(_, one)| !one.is_none()));
    let DesignLimits { grain, max_regions, .. } = memory.limits;
    for (offsets, protection) in &protected {
        let (word, name) = (u64::from(protection.word_bytes), &protection.scheme.name);
        for offset in [offsets.start, offsets.end] {
            let (what, multiple) = if offset % word != 0 {
                (format!("cuts a {}-bit code word of `{name}`", 8 * word), word)
            } else if offset % grain != 0 && offset < memory.size() {
                ("is not where `region_alignment` and `macro_size` allow".to_owned(), grain)
            } else {
                continue;
            };
            let edge = Address(memory.span.base().0 + offset);
            let blamed = memory.ranges.iter().find(|(_, range)| {
                range.protection.is_some() && [range.span.base(), range.span.end()].contains(&edge)
            });
            let at = blamed.map_or(at.key("size"), |(name, _)| at.key("ranges").key(name));
            let fix = format!("move it to a multiple of {multiple} bytes from the memory's base");
            return at.refuse(format!("the edge at {edge} {what}"), fix);
        }
    }
    if max_regions.is_some_and(|most| protected.len() > most) {
        let cause = format!("this memory has {} protected regions", protected.len());
        return at.key("max_regions").refuse(cause, "join some of its ranges, or raise this");
    }
    Ok(())
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a memory's table")]
pub(super) struct MemoryFile {
    /// The first address.
    /// Ledger: simulation.
    base: Text<Address>,
    /// The size in bytes.
    /// Ledger: simulation.
    size: Text<ByteSize>,
    /// Further bases at which the same cells appear.
    /// Ledger: ignored.
    #[serde(default)]
    aliases: Vec<Text<Address>>,
    /// For a memory that ignores upper address bits: it repeats through this many bytes from its
    /// `base`. Default: its `size`.
    /// Ledger: ignored.
    decoded_size: Option<Text<ByteSize>>,
    /// The base of its bit-band region, which has a word of 4 bytes for each of its bits.
    /// Ledger: ignored.
    bit_band: Option<Text<Address>>,
    /// The consecutive bytes that lie in one of its `banks`: 4 if address bit 2 is the lowest that
    /// selects the bank.
    /// Ledger: ignored.
    bank_stride: Option<Text<ByteSize>>,
    /// Its interleaved banks by name, in the order of their addresses.
    #[serde(default)]
    banks: Named<BankFile>,
    /// Data bits in a word, a multiple of 8. Default: 32.
    /// Ledger: simulation.
    word_bits: Option<u64>,
    /// The raw soft-error rate. A megabit is 2^20 bits.
    /// Ledger: ignored.
    ser: Option<Text<Ser>>,
    /// The rate in a mode that keeps it in retention.
    /// Ledger: ignored.
    retention_ser: Option<Text<Ser>>,
    /// Where the rate comes from; reports quote it.
    /// Ledger: ignored.
    ser_source: Option<String>,
    /// The part of `ser` that comes from alpha particles, which no environment scales. Default: 0.
    /// Ledger: ignored.
    alpha_share: Option<Text<Probability>>,
    /// The shares of strikes that flip 1, 2, 3… neighbouring cells. Default: each flips one.
    /// Ledger: ignored.
    strikes: Option<Vec<Text<Probability>>>,
    /// How many words share a row, so that a word's cells lie this far apart. Default: 1.
    /// Ledger: ignored.
    interleave: Option<u64>,
    /// Where `strikes` and `interleave` come from; the FMEDA quotes it.
    /// Ledger: ignored.
    strikes_source: Option<String>,
    /// The name of a built-in scheme, such as "parity" or "secded", or of one in `schemes`.
    /// Default: "none".
    /// Ledger: ignored.
    protection: Option<String>,
    /// True for a memory that has no upsets, such as a ROM.
    /// Ledger: ignored.
    #[serde(default)]
    immune: bool,
    /// For firmware: true for the registers of peripherals, where each store is an output and each
    /// load an input; false for plain memory. Default: true unless it holds the program's data.
    /// Ledger: simulation.
    peripheral: Option<bool>,
    /// A clock's name, or a frequency. Default: the only clock.
    /// Ledger: simulation.
    clock: Option<String>,
    /// How long a port is busy for each word that a transaction touches. Default: 0.
    /// Ledger: simulation.
    latency: Option<Text<Latency>>,
    /// How many accesses it serves at once. Default: 1.
    /// Ledger: simulation.
    ports: Option<u64>,
    /// For `derate attach`: the full name of its target socket or of that socket's module, or a
    /// list of them.
    /// Ledger: attach.
    socket: Option<SocketsFile>,
    /// The address at which that socket sees the memory's first byte. Default: 0.
    /// Ledger: attach.
    socket_base: Option<Text<Address>>,
    /// True to use TLM's direct memory interface, which skips buses and contention.
    /// Ledger: attach.
    #[serde(default)]
    allow_dmi: bool,
    /// For `derate attach`: true if a model uses what it reads by debug transport, as semihosting
    /// may. Those reads then count like any other.
    /// Ledger: attach.
    #[serde(default)]
    count_debug_reads: bool,
    /// The scheme can change only at multiples of this many bytes from its base.
    /// Ledger: ignored.
    region_alignment: Option<Text<ByteSize>>,
    /// The data bytes in each of the macros that it is built from. A macro has one scheme.
    /// Ledger: ignored.
    macro_size: Option<Text<ByteSize>>,
    /// The most regions that can have a scheme other than "none". Default: any number.
    /// Ledger: ignored.
    max_regions: Option<u64>,
    /// For `derate explore`: the interleaves that it can be built with, each with its cost.
    /// Ledger: ignored.
    #[serde(default)]
    interleave_cost: Named<FixedCost>,
    /// Named parts, each of which may have its own rate and protection.
    /// Ledger: ignored.
    #[serde(default)]
    ranges: Named<RangeFile>,
}

/// The keys that say how an array's cells are struck and protected.
#[derive(Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a table of rates and protection")]
pub(super) struct CellsFile {
    /// The raw soft-error rate.
    pub(super) ser: Option<Text<Ser>>,
    /// The rate in a mode that keeps the cells in retention.
    pub(super) retention_ser: Option<Text<Ser>>,
    /// Where the rate comes from; reports quote it.
    pub(super) ser_source: Option<String>,
    /// The part of `ser` that comes from alpha particles.
    pub(super) alpha_share: Option<Text<Probability>>,
    /// The shares of strikes that flip 1, 2, 3… neighbouring cells.
    pub(super) strikes: Option<Vec<Text<Probability>>>,
    /// How many words share a row.
    pub(super) interleave: Option<u64>,
    /// Where `strikes` and `interleave` come from; the FMEDA quotes it.
    pub(super) strikes_source: Option<String>,
    /// For `derate explore`: the interleaves that it can be built with, each with its cost.
    pub(super) interleave_cost: Named<FixedCost>,
    /// A scheme's name.
    pub(super) protection: Option<String>,
    /// True if the cells have no upsets.
    pub(super) immune: bool,
}

impl CellsFile {
    /// These keys, with those of `other` where they are absent. A figure keeps its own source, and
    /// no cost is taken over.
    pub(super) fn or(&self, other: Self) -> Self {
        let own = self.clone();
        let rated = if own.ser.is_some() || own.immune { &own } else { &other };
        let shaped = if own.strikes.is_some() { &own } else { &other };
        Self {
            ser: rated.ser,
            retention_ser: own.retention_ser.or(rated.retention_ser),
            ser_source: own.ser_source.clone().or(rated.ser_source.clone()),
            immune: rated.immune,
            strikes: shaped.strikes.clone(),
            strikes_source: own.strikes_source.clone().or(shaped.strikes_source.clone()),
            alpha_share: own.alpha_share.or(other.alpha_share),
            interleave: own.interleave.or(other.interleave),
            interleave_cost: own.interleave_cost,
            protection: own.protection.or(other.protection),
        }
    }
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a range's table")]
struct RangeFile {
    /// The first address, in the same address space as the memory's `base`.
    base: Text<Address>,
    /// The size in bytes.
    size: Text<ByteSize>,
    /// The raw soft-error rate. Default: the memory's.
    ser: Option<Text<Ser>>,
    /// Where the rate comes from; reports quote it.
    ser_source: Option<String>,
    /// A scheme's name. Default: the memory's.
    protection: Option<String>,
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a socket's name, or a list of names")]
enum SocketsFile {
    One(String),
    Several(Vec<String>),
}
