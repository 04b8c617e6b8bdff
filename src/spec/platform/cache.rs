//! A cache: its geometry and its policies, whom it serves, and which addresses it holds.
//!
//! Its data and its tags are two further [`Memory`]s, named `CACHE.data` and `CACHE.tags`, so they
//! have rates and codes like any other. They follow the platform's own memories, and lie at
//! addresses that nothing accesses.
//!
//! A slot of the data array holds now one variable and now another. To keep the variables apart,
//! the array is laid out by what it holds: it has a place for each byte of each memory that the
//! cache serves, which is empty while the cache lacks that byte. The slots that hold nothing come
//! last. [`Memory::stored_bytes`] gives the real size.

use std::ops::Range;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::cost::FixedCost;
use super::memory::{CellsFile, Memory, MemoryFile, MemoryRole};
use super::whole_bytes;
use crate::error::Result;
use crate::spec::schema::{self, Recorded};
use crate::spec::span::span;
use crate::spec::{Facts, Named, Platform, Text, TomlKey, fits_pattern, name_at};
use crate::units::{Address, AddressRange, ByteSize, Duration, Latency, Probability, Ser};

pub(crate) const MAX_CACHES: usize = 32;
const MAX_BYTES: u64 = 64 << 20;
const MAX_WAYS: u64 = 64;
const LINE_BYTES: std::ops::RangeInclusive<u64> = 4..=1024;
/// The arrays lie in the first free addresses from here on.
const FIRST_ARRAY: u64 = 1 << 62;

#[derive(Clone)]
pub(crate) struct CacheSpec {
    pub(crate) line_bytes: u64,
    pub(crate) sets: u64,
    pub(crate) ways: u64,
    pub(crate) write: WritePolicy,
    pub(crate) replacement: Replacement,
    pub(crate) holds: CacheContents,
    /// The time of a lookup, which is all that a hit takes.
    pub(crate) latency: Duration,
    /// The cache that it fills from and writes to. With none, that is the memory.
    pub(crate) next: Option<usize>,
    /// Patterns of the names of processors, cores, devices and tasks. `None` stands for them all.
    pub(crate) serves: Option<Vec<String>>,
    pub(crate) bypassed_by: Vec<String>,
    /// The memories of which it holds copies, in order of address.
    pub(crate) memories: Vec<CachedMemory>,
    /// The addresses that it may hold, ascending.
    pub(crate) cacheable: Vec<Range<u64>>,
    /// The bits of the address in a tag.
    pub(crate) tag_bits: u32,
    /// Its two arrays, among the platform's memories.
    pub(crate) data: usize,
    pub(crate) tags: usize,
}

/// A memory, and where its copies lie in a cache's data array.
#[derive(Clone, Copy)]
pub(crate) struct CachedMemory {
    pub(crate) memory: usize,
    pub(crate) span: AddressRange,
    /// The offset of the copy of its first byte.
    pub(crate) start: u64,
}

/// What a write does.
#[derive(Clone, Copy, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum WritePolicy {
    /// It stays in the cache until the line leaves. A miss fills the line first.
    Back,
    /// It goes on to the next level at once. A miss fills no line.
    Through,
}

impl WritePolicy {
    /// Its value in a file.
    pub(crate) fn name(self) -> &'static str {
        if self == Self::Back { "back" } else { "through" }
    }
}

/// Which line of a full set a miss replaces.
#[derive(Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Replacement {
    /// The one that was read or written longest ago.
    #[default]
    Lru,
    /// Pseudo-LRU: the one that a binary tree of bits points to.
    Plru,
    /// The one that was filled longest ago.
    Fifo,
    /// Any, by a generator with a fixed seed.
    Random,
}

/// Which accesses a cache takes.
#[derive(Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum CacheContents {
    /// Fetches, reads and writes.
    #[default]
    Both,
    /// Fetches.
    Instructions,
    /// Reads and writes.
    Data,
}

impl CacheSpec {
    pub(crate) fn slots(&self) -> u64 {
        self.sets * self.ways
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.slots() * self.line_bytes
    }

    /// The bits of an entry in the tag array: the tag, the valid bit, and any dirty bit.
    pub(crate) fn entry_bits(&self) -> u32 {
        self.tag_bits + 1 + u32::from(self.write == WritePolicy::Back)
    }

    /// The lowest bit of an address that belongs to its tag.
    pub(crate) fn tag_shift(&self) -> u32 {
        (self.sets * self.line_bytes).trailing_zeros()
    }

    /// The number of a tag's bits in which two cacheable addresses can differ. A flip of any other
    /// gives a tag that no lookup has.
    pub(crate) fn varying_tag_bits(&self) -> u32 {
        let first = self.cacheable[0].start;
        let varying = self.cacheable.iter().map(|range| {
            let within = u64::MAX.unbounded_shr((range.start ^ (range.end - 1)).leading_zeros());
            within | (range.start ^ first)
        });
        (varying.fold(0, |all, bits| all | bits) >> self.tag_shift()).count_ones()
    }

    /// The offset in the data array at which the slots that hold nothing start.
    pub(crate) fn empty_start(&self) -> u64 {
        let last = self.memories.last().expect("a cache serves a memory");
        last.start + last.span.size().next_multiple_of(self.line_bytes)
    }

    /// The offset in the data array of the copy of a cacheable address.
    pub(crate) fn offset_of(&self, address: u64) -> u64 {
        let later = self.memories.partition_point(|it| it.span.base().0 <= address);
        let CachedMemory { span, start, .. } = self.memories[later - 1];
        start + (address - span.base().0)
    }

    /// The address whose copy lies at an offset in the data array.
    pub(crate) fn address_at(&self, offset: u64) -> Option<Address> {
        let CachedMemory { span, start, .. } =
            self.memories.iter().rfind(|it| it.start <= offset)?;
        (offset - start < span.size()).then(|| Address(span.base().0 + (offset - start)))
    }

    pub(crate) fn has_copies_of(&self, memory: usize) -> bool {
        self.memories.iter().any(|it| it.memory == memory)
    }

    /// Whether it takes the fetches, or else the reads and writes, of one who has these `names`.
    pub(crate) fn takes(&self, names: &[&str], fetches: bool) -> bool {
        let lists = |patterns: &[String]| {
            patterns.iter().any(|pattern| names.iter().any(|name| fits_pattern(pattern, name)))
        };
        let other = if fetches { CacheContents::Data } else { CacheContents::Instructions };
        self.holds != other && self.serves.as_deref().is_none_or(lists) && !lists(&self.bypassed_by)
    }
}

impl Platform {
    /// The cache that a memory is an array of.
    pub(crate) fn cache_of(&self, memory: usize) -> Option<&CacheSpec> {
        self.memories[memory].role.cache().map(|cache| &self.caches[cache])
    }

    /// Whether any cache holds copies of a memory.
    pub(crate) fn is_cached(&self, memory: usize) -> bool {
        self.caches.values().any(|cache| cache.has_copies_of(memory))
    }

    /// The memory that has an address, and the offset in it.
    pub(crate) fn memory_at(&self, address: u64) -> Option<(usize, u64)> {
        let mut memories = self.addressed().values().enumerate();
        memories.find_map(|(at, it)| Some((at, it.layout().offset_of(Address(address))?)))
    }

    /// Whether any cache, or any memory or bus behind one, has a latency.
    pub(crate) fn caches_take_time(&self) -> bool {
        let is_slow = |(index, memory): (usize, &Memory)| {
            let mut buses = self.buses.values().filter(|bus| bus.memories.contains(&index));
            (self.is_cached(index) || memory.role.cache().is_some())
                && (memory.latency > Duration::ZERO
                    || memory.regions().iter().any(|(_, it)| it.takes_time())
                    || buses.any(|bus| bus.latency > Duration::ZERO || bus.beat.is_some()))
        };
        self.caches.values().any(|cache| cache.latency > Duration::ZERO)
            || self.memories.values().enumerate().any(is_slow)
    }

    /// The memories that a name stands for: both arrays of a cache, or else a memory or its banks.
    pub(crate) fn find_cells(&self, at: &TomlKey, name: &str) -> Result<Vec<usize>> {
        if let Some(cache) = self.memories.get(name).and_then(|memory| memory.role.cache()) {
            let fix = format!("name the whole cache, `{}`", name_at(&self.caches, cache));
            return at.refuse("a cache's data and its tags go together here", fix);
        }
        Ok(match (self.caches.get(name), self.memories_named(name)) {
            (Some(cache), _) => vec![cache.data, cache.tags],
            (None, Some(banks)) => banks.collect(),
            (None, None) => vec![at.find("memory or cache", name, &self.memories)?],
        })
    }

    /// Adds to so many bytes of some memories the most that the caches can hold of them.
    pub(crate) fn with_copies(&self, bytes: Vec<(usize, u64)>) -> Vec<(usize, u64)> {
        let mut all = IndexMap::<usize, u64>::from_iter(bytes);
        for cache in self.caches.values() {
            let cached: u64 = cache.memories.iter().filter_map(|it| all.get(&it.memory)).sum();
            if cached > 0 {
                let lines = (cached.div_ceil(cache.line_bytes) + 1).min(cache.slots());
                *all.entry(cache.data).or_default() += cached.min(cache.bytes());
                *all.entry(cache.tags).or_default() +=
                    lines * u64::from(cache.entry_bits().div_ceil(8));
            }
        }
        all.into_iter().collect()
    }

    /// The longest line of any cache, or 1 if there is none.
    pub(crate) fn longest_line(&self) -> u64 {
        self.caches.values().map(|cache| cache.line_bytes).max().unwrap_or(1)
    }

    /// A cache, and then each level below it.
    pub(crate) fn levels_from(&self, cache: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(cache), |&cache| self.caches[cache].next)
    }

    /// Fails with this `cause` if there is a cache.
    pub(crate) fn refuse_caches(&self, cause: &str) -> Result<()> {
        let Some(name) = self.caches.keys().next() else { return Ok(()) };
        let fix = "`analyze` follows upsets through caches; for this command, remove them";
        self.document.root().key("caches").key(name).refuse(cause, fix)
    }

    /// The values that decide what the caches hold at each moment.
    pub(crate) fn cache_facts(&self) -> Facts {
        let shapes = |keys: &[&str]| schema::shapes(&super::SCHEMA, keys, Recorded::Attached);
        self.document.facts(|keys| keys[0] == "caches" && shapes(keys))
    }
}

/// Adds the caches and their arrays to a platform that has all its other parts.
pub(super) fn add_all(platform: &mut Platform) -> Result<()> {
    let (at, file) = (platform.document.root().key("caches"), platform.file.clone());
    platform.caches = at.each(&file.caches, MAX_CACHES, |at, it| it.check(at, platform))?;
    for (index, (name, cache)) in file.caches.iter().enumerate() {
        let at = at.key(name);
        check_level(&at, index, platform)?;
        cache.check_alignment(&at, &platform.caches[index], platform)?;
        let [data, tags] = cache.add_arrays(&at, index, platform)?;
        (platform.caches[index].data, platform.caches[index].tags) = (data, tags);
    }
    check_one_first_level(&at, platform)
}

fn check_level(at: &TomlKey, index: usize, platform: &Platform) -> Result<()> {
    let own = &platform.caches[index];
    if platform.levels_from(index).nth(platform.caches.len()).is_some() {
        let fix = "leave `next` out of the last level, which fills from memory";
        return at.key("next").refuse("these caches fill from each other in a circle", fix);
    }
    let Some((name, next)) = own.next.and_then(|next| platform.caches.get_index(next)) else {
        return Ok(());
    };
    if next.line_bytes < own.line_bytes {
        let cause = format!("the next level, `{name}`, has lines of {} bytes", next.line_bytes);
        return at.key("line").refuse(cause, "give a line that is no longer than those");
    }
    if next.holds != CacheContents::Both && next.holds != own.holds {
        let cause = format!("the next level, `{name}`, does not hold all that this cache does");
        return at.key("next").refuse(cause, "check `holds` in both");
    }
    Ok(())
}

/// Refuses two caches that would both be the first to take some accesses.
fn check_one_first_level(at: &TomlKey, platform: &Platform) -> Result<()> {
    let listed = platform.caches.values().flat_map(|cache| cache.serves.iter().flatten());
    for name in listed.map(String::as_str).chain([""]) {
        for fetches in [false, true] {
            let [first, second, ..] = platform.first_levels(&[name], fetches)[..] else { continue };
            let [first, second] = [first, second].map(|cache| name_at(&platform.caches, cache));
            let whom = if name.is_empty() { "everything".to_owned() } else { format!("`{name}`") };
            let fix = "tell them apart by `serves` or `holds`, or make one the `next` of the other";
            let cause = format!("`{first}` and `{second}` both serve {whom}");
            return at.key(second).refuse(cause, fix);
        }
    }
    Ok(())
}

impl Platform {
    /// The caches that take some accesses, without those that lie below another that does.
    pub(crate) fn first_levels(&self, names: &[&str], fetches: bool) -> Vec<usize> {
        let all = (0..self.caches.len()).filter(|&it| self.caches[it].takes(names, fetches));
        let mut first = Vec::from_iter(all.clone());
        for lower in all.flat_map(|cache| self.levels_from(cache).skip(1)) {
            first.retain(|&cache| cache != lower);
        }
        first
    }

    /// Addresses of this size that no memory has.
    fn free_addresses(&self, size: u64) -> Option<AddressRange> {
        let ends = self.memories.values().map(|memory| memory.span.end().0);
        let starts = ends.filter(|&end| end > FIRST_ARRAY).chain([FIRST_ARRAY]);
        let spans = starts.filter_map(|start| AddressRange::new(Address(start), size));
        let free = spans.filter(|&span| self.memories.values().all(|it| !it.span.overlaps(span)));
        free.min_by_key(|span| span.base())
    }
}

impl CacheFile {
    fn check(&self, at: &TomlKey, platform: &Platform) -> Result<CacheSpec> {
        let (line_bytes, sets) = self.geometry(at)?;
        let memories = self.memories(at, platform, line_bytes)?;
        let cacheable = self.cacheable(at, &memories)?;
        let find = |name: &String| at.key("next").find("cache", name, &platform.file.caches);
        if self.serves.as_ref().is_some_and(Vec::is_empty) {
            return at
                .key("serves")
                .refuse("this cache serves nobody", "name a processor or a task");
        }
        Ok(CacheSpec {
            line_bytes,
            sets,
            ways: self.ways,
            write: self.write_policy(at)?,
            replacement: self.replacement,
            holds: self.holds,
            latency: platform.delay(at, &self.clock, self.latency)?,
            next: self.next.as_ref().map(find).transpose()?,
            serves: self.serves.clone(),
            bypassed_by: self.bypassed_by.clone(),
            tag_bits: self.tag_bits(at, &cacheable, sets * line_bytes)?,
            memories,
            cacheable,
            data: 0,
            tags: 0,
        })
    }

    /// The bytes in a line, and the number of sets.
    fn geometry(&self, at: &TomlKey) -> Result<(u64, u64)> {
        let line = at.key("line").within(self.line.0.0, LINE_BYTES)?;
        let ways = at.key("ways").within(self.ways, 1..=MAX_WAYS)?;
        let size = at.key("size").within(self.size.0.0, 1..=MAX_BYTES)?;
        if !line.is_power_of_two() {
            let cause = format!("a line cannot have {line} bytes");
            return at.key("line").refuse(cause, "give a power of two, in bytes");
        }
        let sets = size / (line * ways);
        if sets * line * ways != size || !sets.is_power_of_two() {
            let cause = format!(
                "{size} bytes in {ways} ways of {line}-byte lines give no power of two of sets"
            );
            let nearest = ByteSize(sets.next_power_of_two() * line * ways);
            return at.key("size").refuse(cause, format!("give the data alone, such as {nearest}"));
        }
        if self.replacement == Replacement::Plru && !ways.is_power_of_two() {
            let cause = format!("pseudo-LRU needs a power of two of ways, and not {ways}");
            return at.key("replacement").refuse(cause, "choose another policy");
        }
        Ok((line, sets))
    }

    fn write_policy(&self, at: &TomlKey) -> Result<WritePolicy> {
        match (self.write, self.holds) {
            (_, CacheContents::Instructions) => Ok(WritePolicy::Through),
            (Some(policy), _) => Ok(policy),
            (None, _) => {
                let fix = "add `write = \"back\"` or `write = \"through\"`";
                at.refuse("this cache has no write policy", fix)
            }
        }
    }

    fn memories(&self, at: &TomlKey, platform: &Platform, line: u64) -> Result<Vec<CachedMemory>> {
        let (at, all) = (at.key("memories"), &platform.memories);
        let can_cache = |memory: &Memory| !memory.private && memory.is_peripheral != Some(true);
        let mut listed = platform.listed_memories(&at, &self.memories)?;
        let unfit = listed.iter().position(|&memory| !can_cache(&all[memory]));
        if let Some(position) = unfit.filter(|_| self.memories.is_some()) {
            let cause =
                "registers, peripherals and a core's or a device's own memory cannot be cached";
            return at.key(position).refuse(cause, "remove it from the list");
        }
        listed.retain(|&memory| can_cache(&all[memory]));
        let cause = "and upsets in such a memory cannot be followed through a cache";
        let fix = "leave it out of the cache's `memories`, or remove that key";
        platform.refuse_maps(listed.iter().copied(), cause, fix)?;
        listed.sort_by_key(|&memory| all[memory].span.base());
        let (mut memories, mut start) = (Vec::new(), 0u64);
        for memory in listed {
            let span = all[memory].span;
            memories.push(CachedMemory { memory, span, start });
            let size = span.size().checked_next_multiple_of(line).unwrap_or(u64::MAX);
            start = start.saturating_add(size);
        }
        if start >= FIRST_ARRAY / MAX_CACHES as u64 {
            let cause = format!(
                "a cache may serve under 128 PiB of memory, and these have {} PiB",
                start >> 50
            );
            return at.refuse(cause, "give the memories their real sizes");
        }
        Ok(memories)
    }

    fn cacheable(&self, at: &TomlKey, memories: &[CachedMemory]) -> Result<Vec<Range<u64>>> {
        let mut left = Vec::from_iter(memories.iter().map(|it| it.span.base().0..it.span.end().0));
        for (position, range) in self.uncached.iter().enumerate() {
            let at = at.key("uncached").key(position);
            let cut = span(&at, range.base.0, range.size.0.0)?;
            if memories.iter().all(|it| !it.span.overlaps(cut)) {
                let cause = format!("{cut} lies in no memory that this cache serves");
                return at.key("base").refuse(cause, "`base` is an address; move or remove it");
            }
            let parts = left.iter().flat_map(|range| {
                [range.start..range.end.min(cut.base().0), range.start.max(cut.end().0)..range.end]
            });
            left = parts.filter(|range| !range.is_empty()).collect();
        }
        match left.is_empty() {
            true => at.refuse("this cache can hold no address", "check `memories` and `uncached`"),
            false => Ok(left),
        }
    }

    fn tag_bits(&self, at: &TomlKey, cacheable: &[Range<u64>], way_bytes: u64) -> Result<u32> {
        let highest = cacheable.last().map_or(0, |range| range.end - 1);
        let (needed, below) = (64 - highest.leading_zeros(), way_bytes.trailing_zeros());
        let bits = self.address_bits.unwrap_or(needed.max(32).into());
        Ok(at.key("address_bits").within(bits, needed.max(below + 1).into()..=64)? as u32 - below)
    }

    /// Refuses a line that would be partly cached, or would lie in two memories.
    fn check_alignment(&self, at: &TomlKey, own: &CacheSpec, platform: &Platform) -> Result<()> {
        let line = platform.longest_line();
        let fix = format!("move it to a multiple of {line} bytes, which is the longest line");
        if let Some(it) = own.memories.iter().find(|it| it.span.base().0 % line != 0) {
            let name = name_at(&platform.memories, it.memory);
            let base = at.document.root().key("memories").key(name).key("base");
            let cause = format!("`{name}` starts within a line of the cache `{}`", at.name());
            return base.refuse(cause, format!("{fix}; or leave it out of the cache's `memories`"));
        }
        let is_cut = |it: &UncachedFile| !(it.base.0.0 | it.size.0.0).is_multiple_of(line);
        match self.uncached.iter().position(is_cut) {
            Some(position) => at.key("uncached").key(position).refuse("this cuts a line", fix),
            None => Ok(()),
        }
    }

    /// Returns the positions of the data and of the tags among the memories.
    fn add_arrays(&self, at: &TomlKey, index: usize, on: &mut Platform) -> Result<[usize; 2]> {
        let own = on.caches[index].clone();
        let cells = CellsFile {
            ser: self.ser,
            retention_ser: self.retention_ser,
            ser_source: self.ser_source.clone(),
            alpha_share: self.alpha_share,
            strikes: self.strikes.clone(),
            interleave: self.interleave,
            strikes_source: self.strikes_source.clone(),
            interleave_cost: self.interleave_cost.clone(),
            protection: self.protection.clone(),
            immune: self.immune,
        };
        let word = whole_bytes(&at.key("word_bits"), self.word_bits.unwrap_or(32))?;
        let entry = own.entry_bits().div_ceil(8);
        let data = CacheArray {
            name: format!("{}.data", at.name()),
            role: MemoryRole::CacheData { cache: index, bytes: own.bytes() },
            size: own.empty_start() + own.bytes(),
            word_bytes: word,
            cells: cells.clone(),
        };
        let tags = CacheArray {
            name: format!("{}.tags", at.name()),
            role: MemoryRole::CacheTags { cache: index, bits: own.entry_bits() },
            size: own.slots() * u64::from(entry),
            word_bytes: entry,
            cells: self.tags.or(cells),
        };
        Ok([self.add_array(at, data, on)?, self.add_array(&at.key("tags"), tags, on)?])
    }

    fn add_array(&self, at: &TomlKey, array: CacheArray, on: &mut Platform) -> Result<usize> {
        let CacheArray { name, role, size, word_bytes, cells } = array;
        let Some(span) = on.free_addresses(size).filter(|_| !on.memories.contains_key(&name))
        else {
            let cause = format!("a memory has the name `{name}`, or takes all high addresses");
            return at.refuse(cause, "rename or shrink that memory");
        };
        let scheme = cells.protection.as_ref().and_then(|scheme| on.schemes.get(scheme));
        let code_word = scheme.and_then(|scheme| scheme.word_bytes).unwrap_or(word_bytes);
        if let Some(cause) = role.misfit(code_word, on) {
            let key = if code_word == word_bytes { "word_bits" } else { "protection" };
            let fix = "choose another size of word, or give the tags a `protection` of their own";
            return at.key(key).refuse(cause, fix);
        }
        let memory = MemoryFile::of_cells(span, word_bytes, cells, self.clock.clone());
        let memory = Memory { role, private: true, ..memory.check(at, on)? };
        Ok(on.memories.insert_full(name, memory).0)
    }
}

impl MemoryRole {
    /// Why a memory in this role cannot have code words of this size, if it cannot.
    pub(crate) fn misfit(self, word_bytes: u32, platform: &Platform) -> Option<String> {
        let bits = 8 * word_bytes;
        match self {
            Self::Addressed => None,
            Self::CacheData { cache, .. } => {
                let line = platform.caches[cache].line_bytes;
                (!line.is_multiple_of(word_bytes.into())).then(|| {
                    format!("a line of {line} bytes is no whole number of {bits}-bit words")
                })
            }
            Self::CacheTags { bits: entry, .. } => (entry.div_ceil(8) != word_bytes)
                .then(|| format!("a code of {bits} bits does not fit tags of {entry} bits")),
        }
    }
}

/// One of a cache's two memories, before it is checked.
struct CacheArray {
    name: String,
    role: MemoryRole,
    size: u64,
    word_bytes: u32,
    cells: CellsFile,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a cache's table")]
pub(super) struct CacheFile {
    /// The bytes of data that it holds.
    size: Text<ByteSize>,
    /// The lines in a set: 1 for a direct-mapped cache.
    ways: u64,
    /// The bytes in a line.
    line: Text<ByteSize>,
    /// The write policy. A cache of instructions needs none.
    write: Option<WritePolicy>,
    /// The replacement policy. Default: "lru".
    #[serde(default)]
    replacement: Replacement,
    /// What it holds. Default: "both".
    #[serde(default)]
    holds: CacheContents,
    /// The cache of the next level. Default: it fills from memory.
    next: Option<String>,
    /// The processors, cores, devices and tasks that it serves. A `*` stands for any text.
    /// Default: everything.
    serves: Option<Vec<String>>,
    /// Those that go round it, such as DMA engines.
    #[serde(default)]
    bypassed_by: Vec<String>,
    /// The memories that it holds copies of. Default: all but registers and peripherals.
    memories: Option<Vec<String>>,
    /// Addresses in those that it never holds.
    #[serde(default)]
    uncached: Vec<UncachedFile>,
    /// The bits in an address, from which the size of a tag follows. Default: 32, or as many as its
    /// memories need.
    address_bits: Option<u64>,
    /// A clock's name, or a frequency. Default: the only clock.
    /// Ledger: simulation.
    clock: Option<String>,
    /// The time of a hit. A miss takes this, and then the time of the next level. Default: 0.
    /// Ledger: simulation.
    latency: Option<Text<Latency>>,
    /// Data bits in a word of the data array. Default: 32.
    /// Ledger: ignored.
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
    /// For `derate explore`: the interleaves that its data can be built with, each with its cost.
    /// Ledger: ignored.
    #[serde(default)]
    interleave_cost: Named<FixedCost>,
    /// The name of a scheme, such as "parity" or "secded". Default: "none".
    /// Ledger: ignored.
    protection: Option<String>,
    /// True for a cache that has no upsets, and only changes those of the memory behind it.
    /// Ledger: ignored.
    #[serde(default)]
    immune: bool,
    /// The keys in which the tags, with their valid and dirty bits, differ from the data.
    /// Ledger: ignored.
    #[serde(default)]
    tags: CellsFile,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table with `base` and `size`")]
struct UncachedFile {
    /// The first address.
    base: Text<Address>,
    /// The size in bytes.
    size: Text<ByteSize>,
}
