//! A memory and its ranges, checked.

use std::ops;

use indexmap::IndexMap;

use super::file::{MemoryFile, RangeFile};
use super::plug::SocketBinding;
use super::radiation::{Environment, SourcedSer, Strikes};
use super::scheme::{Protection, Schemes};
use super::{PlatformChecker, whole_bytes};
use crate::error::Result;
use crate::spec::document::TomlKey;
use crate::spec::span::{check_disjoint, span};
use crate::units::{Address, AddressRange, Clock, Duration, Probability, Ser};

const MAX_RANGES: usize = 100_000;

#[derive(Clone)]
pub(crate) struct Memory {
    pub(crate) span: AddressRange,
    pub(crate) word_bytes: u32,
    pub(crate) rate: SourcedSer,
    pub(crate) strikes: Strikes,
    /// Of the bytes whose range has none of its own.
    pub(crate) protection: Protection,
    pub(crate) clock: Option<Clock>,
    pub(crate) latency: Duration,
    pub(crate) ports: usize,
    /// Whether only its device reaches it, and any bus that lists it.
    pub(crate) private: bool,
    pub(crate) plug: SocketBinding,
    pub(crate) ranges: IndexMap<String, MemoryRange>,
}

#[derive(Clone)]
pub(crate) struct MemoryRange {
    pub(crate) span: AddressRange,
    pub(crate) rate: Option<SourcedSer>,
    pub(crate) protection: Option<Protection>,
}

impl Memory {
    /// Spans every address, with no protection.
    pub(super) fn assumed(ser: Ser, source: &str, schemes: &Schemes) -> Self {
        Self {
            span: AddressRange::between(Address(0), Address(u64::MAX)),
            word_bytes: 4,
            rate: Environment::REFERENCE.rate(ser, Probability::default(), Some(source)),
            strikes: Strikes::SINGLE,
            protection: schemes[0].fit(4, None).expect("`none` fits every memory"),
            clock: None,
            latency: Duration::ZERO,
            ports: 1,
            private: false,
            plug: SocketBinding::NONE,
            ranges: IndexMap::new(),
        }
    }

    /// The highest rate of any of its bytes.
    pub(crate) fn worst_ser(&self) -> Ser {
        let rates = self.ranges.values().flat_map(|range| &range.rate);
        rates.fold(self.rate.ser, |worst, rate| if rate.ser > worst { rate.ser } else { worst })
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
        regions.push((reached..self.span.size(), &self.protection));
        regions.retain(|(offsets, _)| !offsets.is_empty());
        regions.dedup_by(|next, kept| {
            let same = next.1.scheme.name == kept.1.scheme.name;
            kept.0.end = if same { next.0.end } else { kept.0.end };
            same
        });
        regions
    }

    /// The same, gathered for each scheme.
    pub(crate) fn regions_by_scheme(&self) -> Vec<(&Protection, Vec<ops::Range<u64>>)> {
        let mut schemes: IndexMap<&str, (&Protection, Vec<_>)> = IndexMap::new();
        for (offsets, one) in self.regions() {
            schemes.entry(&one.scheme.name).or_insert((one, Vec::new())).1.push(offsets);
        }
        schemes.into_values().collect()
    }
}

/// Fits each scheme to one memory once, however many ranges name it.
struct ProtectionCache<'a> {
    schemes: &'a Schemes,
    word_bytes: u32,
    clock: Option<Clock>,
    fitted: IndexMap<usize, Protection>,
}

impl ProtectionCache<'_> {
    fn protection(&mut self, at: &TomlKey<'_>, name: &str) -> Result<Protection> {
        let at = at.key("protection");
        let scheme = at.find("scheme", name, self.schemes)?;
        if !self.fitted.contains_key(&scheme) {
            let fitted = self.schemes[scheme].fit(self.word_bytes, self.clock);
            self.fitted.insert(scheme, fitted.map_err(|error| at.blame(error))?);
        }
        Ok(self.fitted[&scheme].clone())
    }
}

impl PlatformChecker<'_> {
    pub(super) fn memory(&self, at: &TomlKey<'_>, file: &MemoryFile) -> Result<Memory> {
        let span = span(at, file.base.0, file.size.0.0)?;
        let word_bytes = whole_bytes(&at.key("word_bits"), file.word_bits.unwrap_or(32))?;
        let named_clock = file.clock.as_deref().map(|name| self.clock(at, Some(name)));
        let clock = named_clock.transpose()?.or(self.only_clock());
        let mut fitter =
            ProtectionCache { schemes: &self.schemes, word_bytes, clock, fitted: IndexMap::new() };
        let mut memory = Memory {
            span,
            word_bytes,
            rate: self.rate(at, file)?,
            strikes: Strikes::check(at, file.strikes.as_deref(), file.interleave)?,
            protection: fitter.protection(at, file.protection.as_deref().unwrap_or("none"))?,
            clock,
            latency: self.delay(at, file.clock.as_deref(), file.latency)?,
            ports: at.key("ports").within(file.ports.unwrap_or(1), 1..=64)? as usize,
            private: self.is_private(at.name()) || self.is_register_file(at.name()),
            plug: SocketBinding::check(at, file, span)?,
            ranges: IndexMap::new(),
        };
        let ranges_at = at.key("ranges");
        let range =
            |at: &TomlKey<'_>, range: &RangeFile| self.range(at, range, &memory, &mut fitter);
        memory.ranges = ranges_at.each(&file.ranges, MAX_RANGES, range)?;
        let spans = memory.ranges.iter().map(|(name, range)| (name.as_str(), range.span));
        check_disjoint(&ranges_at, spans)?;
        check_whole_words(at, &memory)?;
        Ok(memory)
    }

    fn rate(&self, at: &TomlKey<'_>, file: &MemoryFile) -> Result<SourcedSer> {
        let alpha_share = file.alpha_share.map(|share| share.0).unwrap_or_default();
        let rate = |ser, source| Ok(self.environment.rate(ser, alpha_share, source));
        match (file.ser, file.immune) {
            (Some(ser), false) => rate(ser.0, file.ser_source.as_deref()),
            (None, true) => rate(Ser::ZERO, file.ser_source.as_deref().or(Some("immune"))),
            (None, false) => Err(at
                .error("this memory has no soft-error rate")
                .fix("add your foundry's figure as `ser = \"… FIT/Mbit\"`, or `immune = true`")),
            (Some(_), true) => Err(at
                .key("ser")
                .error("an immune memory cannot have a soft-error rate")
                .fix("remove `ser` or `immune`")),
        }
    }

    fn range(
        &self,
        at: &TomlKey<'_>,
        file: &RangeFile,
        memory: &Memory,
        fitter: &mut ProtectionCache<'_>,
    ) -> Result<MemoryRange> {
        let span = span(at, file.base.0, file.size.0.0)?;
        if !memory.span.covers(span) {
            return Err(at
                .key("base")
                .error(format!("this range ({span}) is not inside its memory ({})", memory.span))
                .fix("`base` is an address, not an offset; move or shrink the range"));
        }
        let source = file.ser_source.as_deref();
        Ok(MemoryRange {
            span,
            rate: file.ser.map(|ser| self.environment.rate(ser.0, memory.rate.alpha_share, source)),
            protection: file
                .protection
                .as_ref()
                .map(|name| fitter.protection(at, name))
                .transpose()?,
        })
    }
}

fn check_whole_words(at: &TomlKey<'_>, memory: &Memory) -> Result<()> {
    for (offsets, protection) in memory.regions().into_iter().filter(|(_, one)| !one.is_none()) {
        let word = u64::from(protection.word_bytes);
        let Some(edge) = [offsets.start, offsets.end].into_iter().find(|edge| edge % word != 0)
        else {
            continue;
        };
        let edge = Address(memory.span.base().0 + edge);
        let blamed = memory.ranges.iter().find(|(_, range)| {
            range.protection.is_some() && [range.span.base(), range.span.end()].contains(&edge)
        });
        let at = blamed.map_or(at.key("size"), |(name, _)| at.key("ranges").key(name));
        let name = &protection.scheme.name;
        return Err(at
            .error(format!("the edge at {edge} cuts a {}-bit code word of `{name}`", 8 * word))
            .fix(format!("move it to a multiple of {word} bytes from the memory's base")));
    }
    Ok(())
}
