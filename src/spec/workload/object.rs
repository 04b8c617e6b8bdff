//! Data objects, and their placement in memory.

use std::collections::BTreeMap;

use indexmap::IndexMap;

use super::criterion::Criterion;
use super::file::{ObjectFile, OutputFile, OutputWord, WorkloadFile};
use super::function::Contents;
use super::name_at;
use crate::error::{Result, list};
use crate::spec::Platform;
use crate::spec::document::TomlKey;
use crate::spec::span::{check_disjoint, span};
use crate::units::{Address, AddressRange, ByteSize};

const MAX_OBJECTS: usize = 100_000;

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

/// What an object is to firmware, unless the workload declares it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ObjectRole {
    Declared,
    Register,
    Variable,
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
}

pub(super) fn check_all(
    at: &TomlKey<'_>,
    file: &WorkloadFile,
    platform: &Platform,
) -> Result<IndexMap<String, Object>> {
    let given = at.each(&file.objects, MAX_OBJECTS, |at, object| {
        let Some(base) = object.base else { return Ok(None) };
        let span = span(at, base.0, total_size(at, object)?)?;
        check_in_memory(at, span, file, platform)?;
        Ok(Some(span))
    })?;
    let fixed = || given.iter().filter_map(|(name, span)| Some((name.as_str(), (*span)?)));
    check_disjoint(at, fixed())?;
    let mut taken = UsedAddresses::default();
    fixed().for_each(|(_, span)| taken.add(span));
    at.each(&file.objects, MAX_OBJECTS, |at, object| {
        if object.retained && object.reloaded {
            return Err(at
                .key("reloaded")
                .error("an object cannot be both retained and reloaded")
                .fix("remove one of the two"));
        }
        let span = locate(at, object, given[at.name()], platform, &mut taken)?;
        let mut registers = platform.devices.values().filter_map(|device| device.registers);
        if object.contents.is_some()
            && registers.any(|one| platform.memories[one].span.overlaps(span))
        {
            let error = at.key("contents").error("a device's registers cannot have contents");
            return Err(error.fix("let a task copy them there"));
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
            criterion: Criterion::check(at, object)?,
            role: ObjectRole::Declared,
        })
    })
}

fn total_size(at: &TomlKey<'_>, object: &ObjectFile) -> Result<u64> {
    let buffers = at.key("buffers").within(object.buffers.unwrap_or(1), 1..=64)?;
    Ok(at.key("size").within(object.size.0.0, 1..=u64::MAX / 64)? * buffers)
}

/// An object may run over several memories, as long as they leave no gap.
fn check_in_memory(
    at: &TomlKey<'_>,
    span: AddressRange,
    file: &WorkloadFile,
    platform: &Platform,
) -> Result<()> {
    let mut reached = span.base();
    while reached < span.end() {
        let mut spans = platform.memories.values().map(|memory| memory.span);
        let Some(memory) = spans.find(|memory| memory.offset_of(reached, 1).is_some()) else {
            let name = at.name();
            let users = file.tasks.iter().filter(|(_, task)| task.uses(name));
            let users = list(users.map(|(task, _)| task));
            let users = if users.is_empty() { users } else { format!(", used by {users},") };
            return Err(at
                .key("base")
                .error(format!("`{name}` ({span}){users} lies outside every memory at {reached}"))
                .fix("correct `base` or `size`, or add the memory to the platform"));
        };
        reached = memory.end();
    }
    Ok(())
}

/// The object's given range, or the first free one in its memory.
fn locate(
    at: &TomlKey<'_>,
    object: &ObjectFile,
    given: Option<AddressRange>,
    platform: &Platform,
    taken: &mut UsedAddresses,
) -> Result<AddressRange> {
    let index = match (&object.memory, given) {
        (Some(name), _) => at.key("memory").find("memory", name, &platform.memories)?,
        (None, Some(given)) if object.range.is_none() => return Ok(given),
        (None, _) if platform.memories.len() == 1 && !platform.assumed => 0,
        (None, _) => {
            return Err(at.error("this object has no place").fix("add `base` or `memory`"));
        }
    };
    let memory = &platform.memories[index];
    let (name, room) = match &object.range {
        Some(range) => {
            let found = at.key("range").find("range", range, &memory.ranges)?;
            (range.as_str(), memory.ranges[found].span)
        }
        None => (name_at(&platform.memories, index), memory.span),
    };
    let size = total_size(at, object)?;
    match given {
        Some(given) if room.covers(given) => Ok(given),
        Some(given) => Err(at
            .key("base")
            .error(format!("this object ({given}) is not inside `{name}` ({room})"))
            .fix("remove `base` to have it placed")),
        None => taken.first_fit(room, memory.word_bytes.into(), size).ok_or_else(|| {
            at.key("size")
                .error(format!("`{name}` has no {} left for `{}`", ByteSize(size), at.name()))
                .fix("enlarge the memory, or move an object to another")
        }),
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
