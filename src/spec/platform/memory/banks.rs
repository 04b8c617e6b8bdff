//! A memory that is built from banks which are interleaved on address bits.
//!
//! Each bank becomes a [`Memory`] of its own, named `MEMORY.BANK`, so it has its rows of cells, its
//! rate, its code and its ports like any other. The banks follow each other among the platform's
//! memories. They all have the whole memory's `span`, of which each holds its stripes.

use std::ops::Range;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Memory, MemoryFile, SocketBinding, SocketsFile};
use crate::error::Result;
use crate::spec::platform::MAX_PARTS;
use crate::spec::platform::layout::{BankPosition, Stripes};
use crate::spec::{Named, Platform, Text, TomlKey, name_at};
use crate::units::{Address, ByteSize, Ser};

const MAX_BANKS: usize = 64;

/// What makes a memory one bank of another.
#[derive(Clone)]
pub(crate) struct Bank {
    /// The name of the whole memory.
    pub(crate) of: String,
    pub(crate) position: BankPosition,
    /// The sockets in front of all the banks, which see the whole memory.
    pub(crate) front: SocketBinding,
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a bank's table")]
pub(super) struct BankFile {
    /// The raw soft-error rate. Default: the memory's.
    /// Ledger: ignored.
    ser: Option<Text<Ser>>,
    /// The rate in a mode that keeps it in retention. Default: the memory's, unless the bank has a
    /// `ser` of its own.
    /// Ledger: ignored.
    retention_ser: Option<Text<Ser>>,
    /// Where the rate comes from; reports quote it.
    /// Ledger: ignored.
    ser_source: Option<String>,
    /// How many of the bank's words share a row. Default: the memory's.
    /// Ledger: ignored.
    interleave: Option<u64>,
    /// A scheme's name. Default: the memory's.
    /// Ledger: ignored.
    protection: Option<String>,
    /// For `derate attach`: the target socket that sees this bank alone, with the bank's address
    /// bits taken out; or a list of them.
    /// Ledger: attach.
    socket: Option<SocketsFile>,
    /// The address at which that socket sees the bank's first byte. Default: 0.
    /// Ledger: attach.
    socket_base: Option<Text<Address>>,
}

/// The platform's memories, each followed by its further banks.
pub(in crate::spec::platform) fn check_all(platform: &Platform) -> Result<Named<Memory>> {
    let (at, mut all) = (platform.document.root().key("memories"), Named::new());
    let declared = platform.parts("memories", &platform.file.memories, MemoryFile::check_banks)?;
    let count: usize = declared.values().map(|banks| banks.len()).sum();
    if count > MAX_PARTS {
        let cause = format!("there are {count} memories and banks, and the limit is {MAX_PARTS}");
        return at.refuse(cause, "merge some of them");
    }
    for (name, memory) in declared.into_values().flatten() {
        let table = at.key(memory.bank.as_ref().map_or(&name, |bank| &bank.of));
        if memory.bank.is_some() && platform.file.memories.contains_key(&name) {
            let cause = format!("a bank and a memory both have the name `{name}`");
            return table.key("banks").refuse(cause, "rename one of them");
        }
        if all.insert(name, memory).is_some() {
            let cause = "memories and banks need names of their own";
            return table.refuse(cause, "rename one of them");
        }
    }
    Ok(all)
}

impl MemoryFile {
    /// The memory `at` with its name, or else each of its banks.
    fn check_banks(&self, at: &TomlKey, platform: &Platform) -> Result<Named<Memory>> {
        let of_banks = self.banks.values().find_map(|bank| bank.ser).filter(|_| !self.immune);
        let mut whole = self.clone();
        whole.ser = self.ser.or(of_banks);
        let whole = whole.check(at, platform)?;
        let Some(stripes) = self.stripes(at, &whole)? else {
            return Ok(Named::from([(at.name().to_owned(), whole)]));
        };
        let mut indices = 0..;
        let banks = at.key("banks").each(&self.banks, MAX_BANKS, |own, bank| {
            let position = BankPosition { stripes, index: indices.next().unwrap_or_default() };
            let mut memory = self.of_bank(bank).check(own, platform)?;
            memory.bank =
                Some(Bank { of: at.name().into(), position, front: whole.binding.clone() });
            memory.private = whole.private || platform.is_private(&bank_name(at, own.name()));
            let words = [memory.word_bytes, memory.protection.word_bytes];
            match words.into_iter().find_map(|word| memory.misfit(word, platform)) {
                Some(cause) => at.key("bank_stride").refuse(cause, "give a multiple of the word"),
                None => Ok(memory),
            }
        })?;
        Ok(banks.into_iter().map(|(name, bank)| (bank_name(at, &name), bank)).collect())
    }

    /// How its banks take turns, if it has any.
    fn stripes(&self, at: &TomlKey, whole: &Memory) -> Result<Option<Stripes>> {
        let (banks, stride_at) = (self.banks.len() as u64, at.key("bank_stride"));
        let stride = match self.bank_stride {
            None if banks == 0 => return Ok(None),
            None => {
                let fix = "add `bank_stride`: the bytes after which the next bank follows";
                return at.key("banks").refuse("nothing says how these banks take turns", fix);
            }
            Some(Text(ByteSize(stride))) => stride,
        };
        if banks < 2 || !banks.is_power_of_two() {
            let fix = "give 2, 4, 8… tables under `banks`, in the order of their addresses";
            return stride_at
                .refuse(format!("address bits cannot select among {banks} banks"), fix);
        }
        if !stride.is_power_of_two() {
            let cause = format!("address bits cannot change the bank every {stride} bytes");
            return stride_at
                .refuse(cause, "give a power of two: 4 if bit 2 is the lowest of them");
        }
        let round = stride.saturating_mul(banks);
        let (base, size) = (whole.span.base().0, whole.span.size());
        let is_cut = |(_, value): &(&str, u64)| !value.is_multiple_of(round);
        if let Some((key, _)) = [("size", size), ("base", base)].into_iter().find(is_cut) {
            let cause =
                format!("{banks} banks at a stride of {stride} bytes do not fit this `{key}`");
            return at.key(key).refuse(cause, format!("give a multiple of {round} bytes"));
        }
        if !whole.ranges.is_empty() {
            let cause = "a memory with `banks` can have no `ranges`";
            return at.key("ranges").refuse(cause, "declare each such part as a memory of its own");
        }
        Ok(Some(Stripes { stride, banks }))
    }

    /// The table that the memory would have if it were all like this bank.
    fn of_bank(&self, bank: &BankFile) -> Self {
        let mut file = self.clone();
        let inherited_source = file.ser_source.filter(|_| bank.ser.is_none());
        file.ser_source = bank.ser_source.clone().or(inherited_source);
        file.retention_ser =
            bank.retention_ser.or(file.retention_ser.filter(|_| bank.ser.is_none()));
        file.ser = bank.ser.or(file.ser);
        file.interleave = bank.interleave.or(file.interleave);
        file.protection = bank.protection.clone().or(file.protection);
        (file.socket, file.socket_base) = (bank.socket.clone(), bank.socket_base);
        file
    }
}

fn bank_name(memory: &TomlKey, bank: &str) -> String {
    format!("{}.{bank}", memory.name())
}

impl Memory {
    /// Why it cannot have words of this size, if it cannot.
    pub(crate) fn misfit(&self, word_bytes: u32, platform: &Platform) -> Option<String> {
        let Some(bank) = &self.bank else { return self.role.misfit(word_bytes, platform) };
        let (stride, bits) = (bank.position.stripes.stride, 8 * word_bytes);
        (!stride.is_multiple_of(word_bytes.into()))
            .then(|| format!("a stride of {stride} bytes is no whole number of {bits}-bit words"))
    }
}

impl Platform {
    /// A memory itself, or all the banks among which it is one.
    pub(crate) fn banks_with(&self, memory: usize) -> Range<usize> {
        let Some(BankPosition { stripes, index }) = self.memories[memory].layout().bank else {
            return memory..memory + 1;
        };
        let first = memory - index as usize;
        first..first + stripes.banks as usize
    }

    /// A memory's name in the file. For a bank, that is the whole memory's.
    pub(crate) fn declared_name(&self, memory: usize) -> &str {
        let bank = self.memories[memory].bank.as_ref();
        bank.map_or(name_at(&self.memories, memory), |bank| &bank.of)
    }

    /// The table of that name.
    pub(crate) fn memory_table(&self, memory: usize) -> TomlKey {
        self.document.root().key("memories").key(self.declared_name(memory))
    }

    /// The memory or the bank with this name, or all the banks of the memory that has it.
    pub(crate) fn memories_named(&self, name: &str) -> Option<Range<usize>> {
        let whole = || (0..self.memories.len()).find(|&it| self.declared_name(it) == name);
        let own = self.memories.get_index_of(name).map(|memory| memory..memory + 1);
        own.or_else(|| Some(self.banks_with(whole()?)))
    }

    /// The same for the value of the key `at`.
    pub(crate) fn find_memories(&self, at: &TomlKey, name: &str) -> Result<Range<usize>> {
        let single = || at.find("memory", name, &self.memories).map(|it| it..it + 1);
        self.memories_named(name).map_or_else(single, Ok)
    }

    /// The memories and banks that the list `at` names, or all of them if there is no list.
    pub(crate) fn listed_memories(
        &self,
        at: &TomlKey,
        names: &Option<Vec<String>>,
    ) -> Result<Vec<usize>> {
        let Some(names) = names else { return Ok((0..self.memories.len()).collect()) };
        let mut found = indexmap::IndexSet::new();
        for (position, name) in names.iter().enumerate() {
            let at = at.key(position);
            if !self.find_memories(&at, name)?.all(|memory| found.insert(memory)) {
                return at.refuse(format!("`{name}` is listed twice"), "list it once");
            }
        }
        Ok(found.into_iter().collect())
    }

    /// Whether the file declares only one memory, with or without banks.
    pub(crate) fn has_one_memory(&self) -> bool {
        self.banks_with(0).len() == self.addressed().len()
    }
}
