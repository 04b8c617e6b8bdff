//! The stage of a recorder that takes each access through the platform's caches.
//!
//! The caches see the warm-up too, so that the window starts with the lines that it would have.
//! From then on, what they do goes to the trackers of copies and of tags. The tracker of code words
//! gets the accesses that each array of cells really sees, in place of the program's.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::copies::{CopyTracker, TagTracker};
use super::lifetimes::{HistoryWriter, Lifetimes};
use super::words::{WordAccess, WordHistories, WordTracker};
use crate::memory::{Cache, CacheCounts, CacheHierarchy, CacheObserver, Lookup, Slot, TaskRoutes};
use crate::spec::workload::{Mode, Schedule};
use crate::spec::{Facts, Platform, Workload};
use crate::trace::{Access, AccessKind, MemoryId, Sink, TaskId, TaskNames, Window};

/// What the caches did in a run.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct CacheRun {
    /// The values that shaped it, to tell when it is out of date.
    pub(crate) facts: Facts,
    /// By cache.
    pub(crate) counts: Vec<CacheCounts>,
    /// Whether they held nothing when the window started.
    pub(crate) starts_empty: bool,
    /// Whether the window wraps onto caches that are as they were at its start. The readers of the
    /// periods that follow are then in the lifetimes of the copies already.
    pub(crate) is_steady: bool,
}

/// The trackers, and the access that they are being told of.
struct Trackers {
    platform: Platform,
    /// The caches at the window's start.
    start: CacheHierarchy,
    copies: CopyTracker,
    tags: Vec<TagTracker>,
    words: Option<WordTracker>,
    now: u64,
    task: TaskId,
    kind: AccessKind,
    is_counted: bool,
}

/// As a sink, it takes a warm-up.
pub(crate) struct CacheStage {
    pub(super) routes: TaskRoutes,
    caches: CacheHierarchy,
    platform: Platform,
    facts: Facts,
    /// During the warm-up, they learn which bytes are dirty, and who has written them.
    tags: Vec<TagTracker>,
    /// Absent during the warm-up.
    trackers: Option<Box<Trackers>>,
}

impl CacheStage {
    /// `None` for a platform that has no cache.
    pub(crate) fn new(platform: &Platform, workload: &Workload) -> Option<Self> {
        (!platform.caches.is_empty()).then(|| Self {
            routes: TaskRoutes::new(platform, workload),
            caches: CacheHierarchy::new(platform),
            platform: platform.clone(),
            facts: workload.cache_facts(platform),
            tags: platform.caches.values().map(TagTracker::new).collect(),
            trackers: None,
        })
    }

    /// Says that these tasks run as a mode, and perhaps its schedule, place them.
    pub(crate) fn simulate(
        &mut self,
        workload: &Workload,
        mode: &Mode,
        schedule: Option<&Schedule>,
        names: &TaskNames,
    ) {
        self.routes.simulate(workload, mode, schedule);
        self.routes.name_tasks(names);
    }

    fn counts(&self) -> Vec<CacheCounts> {
        self.caches.caches.iter().map(|cache| cache.counts).collect()
    }

    fn set_counts(&mut self, counts: impl IntoIterator<Item = CacheCounts>) {
        self.caches.caches.iter_mut().zip(counts).for_each(|(cache, counts)| cache.counts = counts);
    }

    /// The trackers, which take over `words` when the window starts.
    fn take_trackers(&mut self, words: &mut Option<WordTracker>) -> Box<Trackers> {
        self.trackers.take().unwrap_or_else(|| {
            self.set_counts(std::iter::repeat(CacheCounts::default()));
            self.tags.iter_mut().for_each(TagTracker::start_window);
            Box::new(Trackers {
                platform: self.platform.clone(),
                start: self.caches.clone(),
                copies: CopyTracker::new(&self.caches),
                tags: std::mem::take(&mut self.tags),
                words: words.take(),
                now: 0,
                task: TaskId::UNNAMED,
                kind: AccessKind::Read,
                is_counted: true,
            })
        })
    }

    /// Takes accesses within the window. Those that are not `counted` are of another mode.
    pub(super) fn follow(
        &mut self,
        accesses: &[Access],
        counted: bool,
        words: &mut Option<WordTracker>,
    ) {
        if accesses.is_empty() {
            return;
        }
        let mut trackers = self.take_trackers(words);
        let before = (!counted).then(|| self.counts());
        trackers.is_counted = counted;
        for access in accesses.iter().filter(|access| !access.is_initial_load()) {
            (trackers.now, trackers.task) = (access.time.as_ps(), access.task);
            trackers.kind = access.kind;
            if !self.routes.pass(access, &mut self.caches, &mut *trackers) {
                trackers.words.iter_mut().for_each(|it| it.touch(&[*access], counted));
            }
        }
        // Whether any dirty line is ever discarded also matters to the other modes.
        let kept = before.into_iter().flatten().zip(self.counts());
        self.set_counts(kept.map(|(old, new)| CacheCounts { discarded: new.discarded, ..old }));
        self.trackers = Some(trackers);
    }

    /// Ends the run, and adds the lifetimes of the copies to those of the program's data.
    pub(super) fn finish(
        mut self,
        window: Window,
        mut words: Option<WordTracker>,
        lifetimes: &mut Lifetimes,
    ) -> (CacheRun, Vec<WordHistories>) {
        let Trackers { start, copies, tags, words, .. } = *self.take_trackers(&mut words);
        let is_steady = window.wraps && self.caches.behaves_like(&start);
        let (platform, sets) = (&self.platform, &mut lifetimes.sets);
        let mut writers =
            Vec::from_iter(platform.memories.iter().map(|_| HistoryWriter::default()));
        let mut words = words.map(WordTracker::finish).unwrap_or_default();
        for (number, (tags, spec)) in tags.into_iter().zip(platform.caches.values()).enumerate() {
            let (start, end) = (&start.caches[number], &self.caches.caches[number]);
            let (run, own) =
                tags.finish(spec, start, end, window, |it| copies.is_touched(it), sets);
            writers[spec.tags].push(&run);
            words.retain(|it| it.memory != spec.tags);
            words.push(own);
        }
        copies.finish(platform, &self.caches, (window, is_steady), sets, &mut writers);
        lifetimes.copies = writers.into_iter().map(HistoryWriter::finish).collect();
        let starts_empty = start.caches.iter().flat_map(|it| &it.lines).all(|line| !line.is_valid);
        (CacheRun { counts: self.counts(), facts: self.facts, starts_empty, is_steady }, words)
    }
}

impl Sink for CacheStage {
    fn accept(&mut self, accesses: &[Access]) {
        for access in accesses {
            let writes = &mut WarmUpWrites { tags: &mut self.tags, task: access.task };
            self.routes.pass(access, &mut self.caches, writes);
        }
    }
}

/// Tells the trackers of tags what one access of the warm-up writes.
struct WarmUpWrites<'a> {
    tags: &'a mut [TagTracker],
    task: TaskId,
}

impl CacheObserver for WarmUpWrites<'_> {
    #[inline(always)]
    fn write(&mut self, at: Option<Slot>, bytes: Range<u64>) {
        at.inspect(|&slot| self.tags[slot.cache].write(slot, &bytes, self.task, 0));
    }

    fn write_back(&mut self, from: Slot, to: Option<Slot>, bytes: Range<u64>) {
        let writer = self.tags[from.cache].writer(from.index);
        to.inspect(|&slot| self.tags[slot.cache].write(slot, &bytes, writer, 0));
    }
}

impl Trackers {
    /// Tells the tracker of code words of an access to the cells of a slot, or of the memory.
    #[inline(always)]
    fn touch_words(&mut self, at: Option<Slot>, bytes: &Range<u64>, kind: AccessKind) {
        if self.words.is_some() {
            self.touch_each_word(at, bytes, kind);
        }
    }

    #[inline(never)]
    fn touch_each_word(&mut self, at: Option<Slot>, bytes: &Range<u64>, kind: AccessKind) {
        let (memory, offset) = match at.map(|slot| &self.platform.caches[slot.cache]) {
            Some(cache) => (cache.data, cache.offset_of(bytes.start)),
            None => {
                let all = self.platform.caches.values().flat_map(|cache| &cache.memories);
                let earlier = all.filter(|it| it.span.base().0 <= bytes.start);
                let own = earlier.max_by_key(|it| it.span.base()).expect("the bytes are cacheable");
                (own.memory, bytes.start - own.span.base().0)
            }
        };
        let access = WordAccess {
            now: self.now,
            kind,
            is_counted: self.is_counted,
            is_clean: at.is_some_and(|slot| !slot.is_dirty),
        };
        let offsets = offset..offset + (bytes.end - bytes.start);
        let words = self.words.iter_mut();
        words.for_each(|words| words.touch_one(MemoryId(memory as u16), offsets.clone(), access));
    }

    #[inline(always)]
    fn touch(&mut self, at: Option<Slot>, bytes: Range<u64>, reader: Option<TaskId>) {
        self.touch_words(at, &bytes, self.kind);
        self.copies.touch(at, bytes, reader, self.now);
    }

    fn transfer(&mut self, from: Option<Slot>, to: Option<Slot>, bytes: &Range<u64>) {
        for (place, kind) in [(from, AccessKind::Read), (to, AccessKind::Write)] {
            self.touch_words(place, bytes, kind);
        }
    }
}

impl CacheObserver for Trackers {
    #[inline(always)]
    fn look_up(&mut self, number: usize, cache: &Cache, lookup: Lookup) {
        self.tags[number].look_up(cache, lookup, self.task, self.now);
    }

    #[inline(always)]
    fn read(&mut self, at: Option<Slot>, bytes: Range<u64>) {
        at.inspect(|&slot| self.tags[slot.cache].read(slot, &bytes, self.now));
        self.touch(at, bytes, Some(self.task));
    }

    #[inline(always)]
    fn write(&mut self, at: Option<Slot>, bytes: Range<u64>) {
        at.inspect(|&slot| self.tags[slot.cache].write(slot, &bytes, self.task, self.now));
        self.touch(at, bytes, None);
    }

    fn fill(&mut self, from: Option<Slot>, to: Slot, bytes: Range<u64>) {
        from.inspect(|&slot| self.tags[slot.cache].read(slot, &bytes, self.now));
        self.tags[to.cache].fill(to.index, self.now);
        self.transfer(from, Some(to), &bytes);
        self.copies.fill(from, to, bytes, self.now);
    }

    fn write_back(&mut self, from: Slot, to: Option<Slot>, bytes: Range<u64>) {
        self.tags[from.cache].write_back(from, &bytes, self.now);
        let writer = self.tags[from.cache].writer(from.index);
        to.inspect(|&slot| self.tags[slot.cache].write(slot, &bytes, writer, self.now));
        self.transfer(Some(from), to, &bytes);
        self.copies.write_back(from, to, bytes, self.now);
    }

    fn mark(&mut self, at: Slot, is_dirty: bool) {
        self.tags[at.cache].change(at.index, Some(!is_dirty), self.now);
    }

    fn evict(&mut self, at: Slot, bytes: Range<u64>) {
        self.tags[at.cache].change(at.index, Some(false), self.now);
        self.copies.evict(at, bytes, self.now);
    }
}
