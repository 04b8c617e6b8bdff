//! Exposure by code word. A decoder checks a whole word at each read of any part of it, and at each
//! narrower write. The bytes' own lifetimes therefore do not tell what the decoder will see, and
//! each word's accesses are summed up here as well.
//!
//! A ledger's section is a row of LEB128 numbers: the memory; the bytes in a word; and for each run
//! the gap after the last, its words, and the fields of its [`WordHistory`] in order. `written`,
//! `loaded` and `opens_clean` are bits 0, 1 and 2 of one number, whose bit 3 says that `clean`
//! follows the other fields. Squared times are the bits of an `f64`.

mod map;

use std::ops::Range;

use self::map::WordMap;
use crate::file::varint;
use crate::packed::{PackedRun, PackedRuns, RunReader, RunWriter};
use crate::spec::platform::CacheSpec;
use crate::trace::{Access, AccessKind, MemoryId, Window};
use crate::units::Duration;

/// A summary of one word's accesses. A *gap* is the time between two of them. It is *checked* if
/// the second is a read or a narrower write.
///
/// Times are in picoseconds. The chance that two strikes pile up in a gap grows as ∫ t dt, so the
/// fields that end in `_squares` are sums of t²/2.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct WordHistory {
    pub(crate) reads: u64,
    pub(crate) narrow_writes: u64,
    pub(crate) full_writes: u64,
    written: bool,
    /// Its last write was a loader's, which happens only once.
    pub(crate) loaded: bool,
    /// The times of its first access, its last access and its last write.
    pub(crate) first: u64,
    pub(crate) last: u64,
    pub(crate) last_write: u64,
    /// The last check up to and including its first write; absent if it begins with a full write.
    pub(crate) early_check: Option<u64>,
    /// The sum of the checked gaps.
    pub(crate) checked: u64,
    pub(crate) checked_squares: f64,
    pub(crate) unchecked_squares: f64,
    /// Over the times from each write but the last, to the last check before the next write.
    pub(crate) written_squares: f64,
    /// In a cache: whether its first access checks a clean line, and the sum of the later gaps that
    /// end in such a check.
    opens_clean: bool,
    clean: u64,
}

/// An access, as each of its words needs it.
#[derive(Clone, Copy)]
pub(super) struct WordAccess {
    pub(super) now: u64,
    pub(super) kind: AccessKind,
    pub(super) is_counted: bool,
    /// Whether it finds a clean line of a cache.
    pub(super) is_clean: bool,
}

#[inline]
pub(crate) fn half_square(time: u64) -> f64 {
    // Times stay below 2⁶³, and a signed number converts in one instruction.
    let time = time as i64 as f64;
    0.5 * time * time
}

impl WordHistory {
    pub(crate) fn is_written(&self) -> bool {
        self.written
    }

    pub(crate) fn is_touched(&self) -> bool {
        self.written || self.early_check.is_some()
    }

    /// The time in which an upset first meets the decoder on a clean line of a cache.
    pub(crate) fn checked_clean(&self, window: Window) -> u64 {
        let tail = if window.wraps { window.length.as_ps() - self.last } else { 0 };
        self.clean + if self.opens_clean { self.first + tail } else { 0 }
    }

    #[inline(always)]
    fn touch(&mut self, access: WordAccess, whole: bool) {
        let WordAccess { now, kind, is_counted: counted, is_clean } = access;
        let (writes, checks) = (kind.writes(), !(kind.writes() && whole));
        if !self.is_touched() {
            (self.first, self.last, self.opens_clean) = (now, now, checks && is_clean);
        }
        let gap = now - self.last;
        if checks {
            self.clean += if is_clean { gap } else { 0 };
            self.checked += gap;
            self.checked_squares += half_square(gap);
        } else {
            self.unchecked_squares += half_square(gap);
        }
        if !self.is_written() {
            self.early_check = checks.then_some(now).or(self.early_check);
        } else if writes {
            let last_check = if checks { now } else { self.last };
            self.written_squares += half_square(last_check - self.last_write);
        }
        self.last = now;
        self.last_write = if writes { now } else { self.last_write };
        self.written |= writes;
        self.loaded = if writes { kind == AccessKind::Load } else { self.loaded };
        self.reads += u64::from(counted && !writes);
        self.narrow_writes += u64::from(counted && writes && !whole);
        self.full_writes += u64::from(counted && !checks);
    }

    fn numbers(&self) -> impl Iterator<Item = u64> {
        let flags = [self.written, self.loaded, self.opens_clean, self.clean > 0];
        [
            self.reads,
            self.narrow_writes,
            self.full_writes,
            flags.into_iter().rfold(0, |all, flag| all << 1 | u64::from(flag)),
            self.first,
            self.last,
            self.last_write,
            self.early_check.map_or(0, |time| time + 1),
            self.checked,
            self.checked_squares.to_bits(),
            self.unchecked_squares.to_bits(),
            self.written_squares.to_bits(),
        ]
        .into_iter()
        .chain((self.clean > 0).then_some(self.clean))
    }

    /// The history whose [`numbers`](Self::numbers) these are.
    #[inline]
    fn of_numbers(mut take: impl FnMut() -> Option<u64>) -> Option<Self> {
        let [reads, narrow_writes, full_writes, flags] = [take()?, take()?, take()?, take()?];
        Some(Self {
            reads,
            narrow_writes,
            full_writes,
            written: flags & 3 != 0,
            loaded: flags & 2 != 0,
            first: take()?,
            last: take()?,
            last_write: take()?,
            early_check: take()?.checked_sub(1),
            checked: take()?,
            checked_squares: f64::from_bits(take()?),
            unchecked_squares: f64::from_bits(take()?),
            written_squares: f64::from_bits(take()?),
            opens_clean: flags & 4 != 0,
            clean: if flags & 8 != 0 { take()? } else { 0 },
        })
    }

    /// Whether it can be that of a run of so many picoseconds.
    fn is_sound(&self, window: u64) -> bool {
        let Self { first, last, last_write, early_check, checked, clean, .. } = *self;
        let squares = [self.checked_squares, self.unchecked_squares, self.written_squares];
        last <= window
            && first.max(last_write).max(early_check.unwrap_or(0)) <= last
            && checked <= last - first
            && clean <= checked
            && squares.iter().all(|sum| (0.0..1e40).contains(sum))
    }
}

/// The numbers of consecutive words with one history.
struct WordRun {
    words: Range<u64>,
    history: WordHistory,
}

impl PackedRun for WordRun {
    fn positions(&self) -> &Range<u64> {
        &self.words
    }

    fn pack(&self, row: &mut Vec<u64>) {
        row.extend(self.history.numbers());
    }

    fn unpack(words: Range<u64>, numbers: &[u64]) -> Self {
        let mut numbers = numbers.iter().copied();
        Self { words, history: WordHistory::of_numbers(|| numbers.next()).expect("it was packed") }
    }
}

/// The touched words of one memory, for one size of word.
pub(crate) struct WordHistories {
    pub(crate) memory: usize,
    pub(crate) word_bytes: u32,
    runs: PackedRuns<WordRun>,
}

/// Looks up words, which is quickest in their order.
pub(crate) struct WordReader<'a> {
    pub(crate) word_bytes: u32,
    runs: RunReader<'a, WordRun>,
}

impl WordReader<'_> {
    /// The history of a word, and the first later word that has another.
    pub(crate) fn at(&mut self, word: u64) -> (WordHistory, u64) {
        match self.runs.seek(word) {
            Some(WordRun { words, history }) if words.start <= word => (*history, words.end),
            next => (WordHistory::default(), next.map_or(u64::MAX, |run| run.words.start)),
        }
    }
}

impl WordHistories {
    /// The entries of a cache's tag array. Each lookup checks all those of its set, so every upset
    /// is taken to meet the decoder. An entry is `dirty` for so many of the window's picoseconds.
    pub(super) fn of_tags(cache: &CacheSpec, lookups: u64, dirty: u64, window: u64) -> Self {
        let history = WordHistory {
            reads: lookups.div_ceil(cache.sets),
            last: window,
            early_check: Some(window),
            checked: window,
            checked_squares: half_square(window),
            clean: window - dirty,
            ..WordHistory::default()
        };
        let word_bytes = cache.entry_bits().div_ceil(8);
        let runs = PackedRuns::from_iter([WordRun { words: 0..cache.slots(), history }]);
        Self { memory: cache.tags, word_bytes, runs }
    }

    pub(crate) fn reader(&self) -> WordReader<'_> {
        WordReader { word_bytes: self.word_bytes, runs: self.runs.reader() }
    }

    pub(super) fn pack(&self) -> Vec<u8> {
        let (mut bytes, mut reached) = (Vec::new(), 0);
        let mut put = |value: u64| varint::put(&mut bytes, value);
        put(self.memory as u64);
        put(self.word_bytes.into());
        for WordRun { words, history } in self.runs.iter() {
            put(words.start - reached);
            put(words.end - words.start);
            history.numbers().for_each(&mut put);
            reached = words.end;
        }
        bytes
    }

    /// Reads what [`pack`](Self::pack) wrote, if it fits the run.
    pub(super) fn unpack(mut bytes: &[u8], memories: usize, window: Duration) -> Option<Self> {
        let memory = varint::take(&mut bytes).filter(|&memory| memory < memories as u64)? as usize;
        let word_bytes = varint::take(&mut bytes)?.try_into().ok()?;
        let (mut runs, mut reached) = (RunWriter::default(), 0u64);
        while !bytes.is_empty() {
            let start = reached.checked_add(varint::take(&mut bytes)?)?;
            reached = start.checked_add(varint::take(&mut bytes).filter(|&count| count > 0)?)?;
            let history = WordHistory::of_numbers(|| varint::take(&mut bytes));
            let history = history.filter(|history| history.is_sound(window.as_ps()))?;
            runs.push(&WordRun { words: start..reached, history });
        }
        Some(Self { memory, word_bytes, runs: runs.finish() })
    }
}

/// By memory, a map for each size of word.
pub(super) struct WordTracker(Vec<Vec<WordMap>>);

impl WordTracker {
    /// For these sizes of word in each memory; `None` if there are none.
    pub(super) fn new(sizes: &[Vec<u32>]) -> Option<Self> {
        let of_memory = |sizes: &Vec<u32>| sizes.iter().copied().map(WordMap::new).collect();
        let maps = || sizes.iter().map(of_memory).collect();
        sizes.iter().any(|sizes| !sizes.is_empty()).then(|| Self(maps()))
    }

    /// Accesses that are not `counted` cut the gaps all the same.
    pub(super) fn touch(&mut self, accesses: &[Access], counted: bool) {
        for access in accesses.iter().filter(|access| !access.is_initial_load()) {
            let (now, kind) = (access.time.as_ps(), access.kind);
            let offsets = access.offset..access.offset + u64::from(access.size);
            let each = WordAccess { now, kind, is_counted: counted, is_clean: false };
            self.touch_one(access.memory, offsets, each);
        }
    }

    #[inline(always)]
    pub(super) fn touch_one(&mut self, memory: MemoryId, offsets: Range<u64>, access: WordAccess) {
        self.0[usize::from(memory.0)].iter_mut().for_each(|map| map.touch(offsets.clone(), access));
    }

    pub(super) fn finish(self) -> Vec<WordHistories> {
        let memories = self.0.into_iter().enumerate();
        memories
            .flat_map(|(memory, maps)| maps.into_iter().map(move |map| map.finish(memory)))
            .collect()
    }
}
