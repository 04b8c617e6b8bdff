//! Data objects, and their placement in memory.
//!
//! Objects that have a `base` are placed first. Each of the others then takes the first free words
//! of its memory, in the order listed.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;

use super::address::AddressFile;
use super::criterion::{Criterion, SampleFormat};
use super::function::Contents;
use crate::error::Result;
use crate::spec::span::{check_disjoint, span};
use crate::spec::{Named, Platform, Text, TomlKey, Workload};
use crate::units::{Address, AddressRange, ByteSize, Decibels};

const MAX_OBJECTS: usize = 100_000;

pub(super) type Objects = Named<Object>;

#[derive(Clone)]
pub(crate) struct Object {
    /// All its buffers, one after the other.
    pub(crate) span: AddressRange,
    pub(crate) buffers: u64,
    pub(crate) output: Output,
    pub(crate) retained: bool,
    pub(crate) reloaded: bool,
    pub(crate) contents: Option<Contents>,
    pub(crate) criterion: Criterion,
    pub(crate) role: ObjectRole,
}

/// Where an object comes from: the workload file, or some part of the firmware.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ObjectRole {
    Declared,
    Register,
    Variable,
    /// A thread's stack, a block of a heap, or what those leave of a variable.
    Part,
    Code,
    /// Data that has no symbol.
    Section,
    Heap,
    Stack,
}

/// When the outside world reads an object.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Output {
    Never,
    AtEnd,
    EachWrite,
}

impl Object {
    /// Bytes in one buffer.
    pub(crate) fn size(&self) -> u64 {
        self.span.size() / self.buffers
    }

    pub(crate) fn is_output(&self) -> bool {
        self.output != Output::Never
    }
}

pub(super) fn check_all(at: &TomlKey, workload: &Workload, on: &Platform) -> Result<Objects> {
    let given = at.each(&workload.file.objects, MAX_OBJECTS, |at, object| {
        let Some(base) = &object.base else { return Ok(None) };
        let base = base.0.check(&at.key("base"), workload.image.as_deref())?.address;
        let span = home(&at.key("base"), span(at, base, object.total_size(at)?)?, on)?;
        check_in_memory(at, span, workload, on).map(|()| Some(span))
    })?;
    let fixed = Vec::from_iter(given.iter().filter_map(|(name, span)| Some((name, (*span)?))));
    let mut taken = UsedAddresses::default();
    fixed.iter().for_each(|&(_, span)| taken.add(span));
    check_disjoint(at, fixed)?;
    at.each(&workload.file.objects, MAX_OBJECTS, |at, object| {
        if object.retained && object.reloaded {
            let cause = "an object cannot be both retained and reloaded";
            return at.key("reloaded").refuse(cause, "remove one of the two");
        }
        let span = object.locate(at, given[at.name()], on, &mut taken)?;
        let mut registers = on.devices.values().filter_map(|device| device.registers);
        if object.contents.is_some() && registers.any(|one| on.memories[one].span.overlaps(span)) {
            let cause = "a device's registers cannot have contents";
            return at.key("contents").refuse(cause, "let a task copy them there");
        }
        Ok(Object {
            span,
            buffers: object.buffers.unwrap_or(1),
            output: match object.output {
                None | Some(OutputFile::AtEnd(false)) => Output::Never,
                Some(OutputFile::AtEnd(true)) => Output::AtEnd,
                Some(OutputFile::Word(OutputWord::EachWrite)) => Output::EachWrite,
            },
            retained: object.retained,
            reloaded: object.reloaded,
            contents: object.contents.clone(),
            criterion: object.criterion(at)?,
            role: ObjectRole::Declared,
        })
    })
}

/// The home addresses of some bytes that the key `at` gives.
pub(super) fn home(at: &TomlKey, span: AddressRange, on: &Platform) -> Result<AddressRange> {
    let home = on.map.first_home(span);
    if home.size() < span.size() {
        let edge = Address(span.base().0 + home.size());
        let cause = format!("{span} runs over the edge of an alias at {edge}");
        return at.refuse(cause, "give bytes that follow each other in the memory itself");
    }
    Ok(home)
}

/// An object may run over several memories, as long as they leave no gap.
fn check_in_memory(at: &TomlKey, span: AddressRange, of: &Workload, on: &Platform) -> Result<()> {
    let mut reached = span.base();
    while reached < span.end() {
        let mut spans = on.memories.values().map(|memory| memory.span);
        let Some(memory) = spans.find(|memory| memory.offset_of(reached, 1).is_some()) else {
            let (name, users) = (at.name(), of.users_of(at.name()));
            let users = if users.is_empty() { users } else { format!(", used by {users},") };
            let cause = format!("`{name}` ({span}){users} lies outside every memory at {reached}");
            let fix = "correct `base` or `size`, or add the memory to the platform";
            return at.key("base").refuse(cause, fix);
        };
        reached = memory.end();
    }
    Ok(())
}

impl ObjectFile {
    /// The bytes of all its buffers.
    fn total_size(&self, at: &TomlKey) -> Result<u64> {
        let buffers = at.key("buffers").within(self.buffers.unwrap_or(1), 1..=64)?;
        Ok(at.key("size").within(self.size.0.0, 1..=u64::MAX / 64)? * buffers)
    }

    fn criterion(&self, at: &TomlKey) -> Result<Criterion> {
        let sample = self.sample.unwrap_or_default();
        match (self.tolerance, self.min_snr) {
            (Some(_), Some(_)) => {
                let cause = "an object has a `tolerance` or a `min_snr`, not both";
                at.key("min_snr").refuse(cause, "remove one of the two")
            }
            (Some(most), None) => Ok(Criterion::Tolerance(sample, most as f64)),
            (None, Some(Text(ratio))) => Ok(Criterion::Snr(sample, ratio.power_ratio())),
            (None, None) if self.sample.is_none() => Ok(Criterion::AnyBit),
            _ => at
                .key("sample")
                .refuse("`sample` does nothing alone", "add `tolerance` or `min_snr`"),
        }
    }

    /// The object's `given` range, or else the first free one in its memory.
    fn locate(
        &self,
        at: &TomlKey,
        given: Option<AddressRange>,
        platform: &Platform,
        taken: &mut UsedAddresses,
    ) -> Result<AddressRange> {
        let index = match (&self.memory, given) {
            (Some(name), _) => platform.find_memories(&at.key("memory"), name)?.start,
            (None, Some(given)) if self.range.is_none() => return Ok(given),
            (None, _) if platform.has_one_memory() && !platform.assumed => 0,
            (None, _) => return at.refuse("this object has no place", "add `base` or `memory`"),
        };
        if platform.cache_of(index).is_some() {
            let cause = "a cache holds only copies of objects";
            return at.key("memory").refuse(cause, "name the memory behind it");
        }
        let memory = &platform.memories[index];
        let (mut name, mut room) = (platform.declared_name(index), memory.span);
        if memory.bank.is_some() && self.memory.as_ref().is_some_and(|given| given != name) {
            let cause = "an object's bytes lie in each bank in turn";
            return at.key("memory").refuse(cause, format!("name `{name}`"));
        }
        if let Some(range) = &self.range {
            let found = at.key("range").find("range", range, &memory.ranges)?;
            (name, room) = (range, memory.ranges[found].span);
        }
        if let Some(given) = given.filter(|&given| !room.covers(given)) {
            let cause = format!("this object ({given}) is not inside `{name}` ({room})");
            return at.key("base").refuse(cause, "remove `base` to have it placed");
        }
        let size = self.total_size(at)?;
        given.or_else(|| taken.first_fit(room, memory.word_bytes.into(), size)).ok_or_else(|| {
            let cause = format!("`{name}` has no {} left for `{}`", ByteSize(size), at.name());
            at.key("size").error(cause).fix("enlarge the memory, or move an object to another")
        })
    }
}

/// The addresses in use, as ends by base. Neighbours are merged, so a search passes few entries.
#[derive(Default)]
struct UsedAddresses(BTreeMap<u64, u64>);

impl UsedAddresses {
    fn add(&mut self, span: AddressRange) {
        let (base, end) = (span.base().0, span.end().0);
        let end = self.0.remove(&end).unwrap_or(end);
        match self.0.range_mut(..base).next_back() {
            Some((_, before)) if *before == base => *before = end,
            _ => drop(self.0.insert(base, end)),
        }
    }

    /// Takes the first `size` free bytes of `room` that start on a word.
    fn first_fit(&mut self, room: AddressRange, word: u64, size: u64) -> Option<AddressRange> {
        let first = room.base().0;
        let on_word = |at: u64| (at - first).checked_next_multiple_of(word)?.checked_add(first);
        let mut base = first;
        loop {
            let span = AddressRange::new(Address(base), size).filter(|&span| room.covers(span))?;
            match self.0.range(..span.end().0).next_back() {
                Some((_, &end)) if end > base => base = on_word(end)?,
                _ => {
                    let next = self.0.range(base..).next().map_or(u64::MAX, |(&next, _)| next);
                    let padded = on_word(span.end().0)?.min(next).min(room.end().0);
                    self.add(AddressRange::between(span.base(), Address(padded)));
                    return Some(span);
                }
            }
        }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an object's table")]
pub(super) struct ObjectFile {
    /// The size in bytes, of one buffer if there are several.
    /// Ledger: ignored.
    size: Text<ByteSize>,
    /// The first address, or a symbol. Without it, the object is placed in `memory`.
    /// Ledger: ignored.
    base: Option<Text<AddressFile>>,
    /// The memory to place it in. Default: the only one.
    /// Ledger: ignored.
    memory: Option<String>,
    /// A named range of that memory to place it in.
    /// Ledger: ignored.
    range: Option<String>,
    /// 2 for a double buffer: its writer fills one while readers use the one filled before.
    buffers: Option<u64>,
    /// True if the outside world reads it when the period or the run ends; "each-write" if it reads
    /// every value that is written.
    /// Ledger: ignored.
    output: Option<OutputFile>,
    /// True if its value outlives a change of mode.
    /// Ledger: ignored.
    #[serde(default)]
    retained: bool,
    /// True if it is loaded afresh on entering each mode that reads it.
    /// Ledger: ignored.
    #[serde(default)]
    reloaded: bool,
    /// Its initial value, for functions to read. Default: zeros.
    /// Ledger: ignored.
    contents: Option<Contents>,
    /// For fault injection: a sample that is off by no more than this still counts as correct.
    /// Ledger: ignored.
    tolerance: Option<u64>,
    /// In place of `tolerance`: a job's output counts as correct while the signal-to-noise ratio is
    /// at least this, such as "60 dB".
    /// Ledger: ignored.
    min_snr: Option<Text<Decibels>>,
    /// The type of the samples that `tolerance` or `min_snr` compares. Default: "i16".
    /// Ledger: ignored.
    sample: Option<SampleFormat>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected true, false or \"each-write\"")]
enum OutputFile {
    AtEnd(bool),
    Word(OutputWord),
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum OutputWord {
    EachWrite,
}
