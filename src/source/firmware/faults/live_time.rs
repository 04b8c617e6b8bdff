//! The live time of firmware's data: the time in which a strike would be noticed.
//!
//! Bytes that are always accessed together form a [`ByteGroup`]. Each time between two accesses to
//! a group is an *interval*, which is live unless the later access overwrites the whole group. The
//! [`LiveTimeRecorder`] keeps only the sum of each group's live intervals between two snapshots. An
//! [`IntervalFinder`] runs that stretch again to find one of those intervals.
//!
//! In a cache and behind one, the accesses that count are those to the cells, and not the program's.

use std::ops::Range;

use smallvec::SmallVec;

use super::golden::FirmwareGoldenRun;
use crate::cpu::{AddressSpace, CoreAccess, MicroOp, Observer, RegisterFile};
use crate::page_map::{PAGE_BYTES, PAGE_SHIFT, PageMap};
use crate::source::fault::{ByteLocation, FaultKind, sites};
use crate::spec::Platform;
use crate::spec::platform::{MemoryRole, Protection};
use crate::trace::TaskId;
use crate::units::Spans;

const WORD: u64 = 4;

/// Bytes that are accessed together, so that a strike on any of them meets the same next access.
#[derive(Clone)]
pub(super) struct ByteGroup {
    pub(super) place: ByteLocation,
    pub(super) bytes: u32,
    /// Whether each strike flips one data bit, so that the group can be split into bytes. Otherwise
    /// the group is a row of interleaved words.
    pub(super) is_plain: bool,
    /// Whether it lies in a cache or behind one.
    is_cached: bool,
    /// False once its bytes have become groups of their own.
    pub(super) is_current: bool,
    /// The cycle of its last access.
    pub(super) touched: u64,
    /// The last snapshot after which it has live time, and the positions of those entries.
    latest: (usize, SmallVec<[u32; 2]>),
}

/// The intervals of one group that end between two snapshots.
#[derive(Default)]
pub(super) struct LiveTime {
    pub(super) group: usize,
    /// The task whose reads end them, if readers are told apart.
    pub(super) reader: Option<TaskId>,
    pub(super) cycles: u64,
    pub(super) intervals: u64,
    snapshot: usize,
    /// When the first of them starts.
    since: u64,
}

pub(super) struct LiveTimeRecorder<'a> {
    platform: &'a Platform,
    objects: &'a Spans,
    faults: FaultKind,
    /// Whether to ignore protection, and tell readers apart.
    unprotected: bool,
    regions: Vec<Vec<(Range<u64>, &'a Protection)>>,
    /// By memory, whether it is a cache's or lies behind one, unless that is ignored too.
    is_cached: Vec<bool>,
    /// By memory and byte, the position of its group plus 1, or 0 if it has none.
    index: Vec<PageMap<Vec<u32>>>,
    groups: Vec<ByteGroup>,
    live_times: Vec<LiveTime>,
    snapshot: usize,
    /// By group, if it is to [find](Self::find_all) intervals.
    searches: Vec<GroupSearch>,
}

/// Positions in all the live time of one group.
#[derive(Clone, Default)]
struct GroupSearch {
    /// The live cycles so far.
    passed: u64,
    /// Descending: the positions that lie ahead, each with its number.
    wanted: Vec<(u64, usize)>,
    found: Vec<(usize, FoundInterval)>,
}

impl GroupSearch {
    /// Passes the live interval from `since` to this access.
    fn pass(&mut self, since: u64, CoreAccess { cycle, task, .. }: CoreAccess) {
        let interval = FoundInterval { since, cycle, task, pc: None, passed: self.passed };
        self.passed += cycle - since;
        while let Some((_, number)) = self.wanted.pop_if(|(position, _)| *position < self.passed) {
            self.found.push((number, interval));
        }
    }
}

impl<'a> LiveTimeRecorder<'a> {
    pub(super) fn new(
        platform: &'a Platform,
        objects: &'a Spans,
        faults: FaultKind,
        unprotected: bool,
    ) -> Self {
        let regions = platform.memories.values().map(|memory| memory.regions()).collect();
        let starts =
            (0..platform.memories.len() as u16).map(|memory| ByteLocation { memory, offset: 0 });
        let is_cached = starts.map(|it| !unprotected && it.is_cached(platform)).collect();
        let (index, groups, live_times) =
            (vec![PageMap::default(); platform.memories.len()], Vec::new(), Vec::new());
        Self {
            platform,
            objects,
            faults,
            unprotected,
            regions,
            is_cached,
            index,
            groups,
            live_times,
            snapshot: 0,
            searches: Vec::new(),
        }
    }

    /// The interval at each of some `positions`, which are a group and a number of its live cycles.
    /// It repeats the run, and so makes the same groups as the recorder of the `golden` run did.
    pub(super) fn find_all(
        mut self,
        golden: &FirmwareGoldenRun<'_>,
        positions: Vec<(usize, u64)>,
    ) -> Vec<FoundInterval> {
        let groups = positions.iter().map(|&(group, _)| group + 1).max().unwrap_or(0);
        self.searches = vec![GroupSearch::default(); groups];
        for (number, &(group, position)) in positions.iter().enumerate() {
            self.searches[group].wanted.push((position, number));
        }
        self.searches.iter_mut().for_each(|it| it.wanted.sort_unstable_by(|a, b| b.cmp(a)));
        golden.review(0, &mut self);
        let mut found = Vec::from_iter(self.searches.into_iter().flat_map(|search| search.found));
        assert_eq!(found.len(), positions.len(), "the run repeats itself");
        found.sort_unstable_by_key(|&(number, _)| number);
        found.into_iter().map(|(_, interval)| interval).collect()
    }

    pub(super) fn pause(&mut self) {
        self.snapshot += 1;
    }

    /// A fault that lasts outlives writes, so for it each group is live for the whole run.
    pub(super) fn finish(mut self, cycles: u64) -> (Vec<ByteGroup>, Vec<LiveTime>) {
        if self.faults.persistence().is_some() {
            self.groups.retain(|group| group.is_current);
            self.groups.iter_mut().for_each(|group| group.touched = cycles);
            let whole = |group| LiveTime { group, cycles, intervals: 1, ..LiveTime::default() };
            self.live_times = (0..self.groups.len()).map(whole).collect();
        }
        (self.groups, self.live_times)
    }

    fn add(&mut self, group: ByteGroup) {
        for offset in (0..group.bytes).map(|byte| group.place.offset + u64::from(byte)) {
            let page = self.index[usize::from(group.place.memory)].entry(offset >> PAGE_SHIFT);
            page.resize(PAGE_BYTES, 0);
            page[offset as usize % PAGE_BYTES] = self.groups.len() as u32 + 1;
        }
        self.groups.push(group);
    }

    /// Makes the group of a byte that has none.
    #[cold]
    fn discover(&mut self, ByteLocation { memory, offset }: ByteLocation) {
        let (spec, regions) =
            (&self.platform.memories[usize::from(memory)], &self.regions[usize::from(memory)]);
        let (region, protection) = &regions[regions.partition_point(|one| one.0.end <= offset)];
        let is_single = sites::flips_one_cell(spec, self.faults);
        let is_tags = matches!(spec.role, MemoryRole::CacheTags { .. });
        let is_plain = self.unprotected || (is_single && protection.code.is_none() && !is_tags);
        let word = offset - offset % WORD;
        let Range { start, end } = match is_plain {
            true => word.max(region.start)..(word + WORD).min(region.end),
            false => sites::row_extent(spec, regions, offset, is_single),
        };
        let (place, latest) = (ByteLocation { memory, offset: start }, (0, SmallVec::new()));
        let bytes = (end - start) as u32;
        let (is_cached, home) = (self.is_cached[usize::from(memory)], place.home(self.platform));
        self.add(ByteGroup {
            place,
            bytes,
            is_plain,
            is_cached,
            is_current: true,
            touched: 0,
            latest,
        });
        let extent = spec.layout().addresses(&(start..end)).size();
        if is_plain && self.objects.at(home).1.0 < home.0 + extent {
            self.split(self.groups.len() - 1);
        }
    }

    #[cold]
    fn split(&mut self, group: usize) {
        let whole = ByteGroup { latest: (0, SmallVec::new()), ..self.groups[group] };
        self.groups[group].is_current = false;
        for byte in 0..whole.bytes {
            self.add(ByteGroup { place: whole.place.plus(byte.into()), bytes: 1, ..whole.clone() });
        }
    }

    #[inline(always)]
    fn note(&mut self, index: usize, touch: CoreAccess) {
        let group = &mut self.groups[index];
        let since = std::mem::replace(&mut group.touched, touch.cycle);
        if since == touch.cycle || touch.overwrites(group.place.offset, group.bytes) {
            return;
        } else if let Some(search) = self.searches.get_mut(index) {
            return search.pass(since, touch);
        }
        let (snapshot, reader) = (self.snapshot, self.unprotected.then_some(touch.task));
        if std::mem::replace(&mut group.latest.0, snapshot) != snapshot {
            group.latest.1.clear();
        }
        let known =
            group.latest.1.iter().find(|&&live| self.live_times[live as usize].reader == reader);
        let live = known.map(|&live| live as usize).unwrap_or_else(|| {
            group.latest.1.push(self.live_times.len() as u32);
            self.live_times.push(LiveTime {
                group: index,
                reader,
                snapshot,
                since,
                ..LiveTime::default()
            });
            self.live_times.len() - 1
        });
        self.live_times[live].cycles += touch.cycle - since;
        self.live_times[live].intervals += 1;
    }
}

impl Observer for LiveTimeRecorder<'_> {
    #[inline(always)]
    fn watches(&self) -> bool {
        true
    }

    #[inline(always)]
    fn touch(&mut self, touch: CoreAccess) {
        if !self.is_cached[usize::from(touch.memory)] {
            self.touch_cells(touch);
        }
    }

    fn touch_cells(&mut self, touch: CoreAccess) {
        let (start, memory) = (u64::from(touch.offset), touch.memory);
        let (mut offset, end) = (start, start + u64::from(touch.size));
        while offset < end {
            let page = self.index[usize::from(memory)].get(offset >> PAGE_SHIFT);
            let known =
                page.and_then(|page| page.get(offset as usize % PAGE_BYTES)?.checked_sub(1));
            let Some(index) = known.map(|index| index as usize) else {
                self.discover(ByteLocation { memory, offset });
                continue;
            };
            let ByteGroup { place, bytes, is_plain, .. } = self.groups[index];
            if is_plain && (place.offset < start || place.offset + u64::from(bytes) > end) {
                self.split(index);
                continue;
            }
            self.note(index, touch);
            offset = place.offset + u64::from(bytes);
        }
    }
}

/// A position in a [`LiveTime`], counted from its start.
#[derive(Clone, Copy)]
pub(super) enum Position {
    Cycle(u64),
    Interval(u64),
}

/// The interval that holds a [`Position`].
#[derive(Clone, Copy)]
pub(super) struct FoundInterval {
    pub(super) since: u64,
    /// The access that ends it.
    pub(super) cycle: u64,
    pub(super) task: TaskId,
    pub(super) pc: Option<u32>,
    /// The live cycles before it.
    pub(super) passed: u64,
}

pub(super) struct IntervalFinder<'a> {
    group: &'a ByteGroup,
    reader: Option<TaskId>,
    position: Position,
    touched: u64,
    /// The cycles and the intervals that it has passed.
    cycles: u64,
    intervals: u64,
    /// The last instruction, and its task.
    last: (u32, u16),
    found: Option<FoundInterval>,
}

impl<'a> IntervalFinder<'a> {
    pub(super) fn find(
        golden: &FirmwareGoldenRun<'_>,
        group: &'a ByteGroup,
        live: &LiveTime,
        position: Position,
    ) -> FoundInterval {
        let (reader, touched) = (live.reader, live.since);
        let (cycles, intervals, last, found) = Default::default();
        let mut finder = Self { group, reader, position, touched, cycles, intervals, last, found };
        golden.review(live.snapshot, &mut finder);
        finder.found.expect("the run repeats itself")
    }
}

impl Observer for IntervalFinder<'_> {
    #[inline(always)]
    fn watches(&self) -> bool {
        true
    }

    #[inline(always)]
    fn step(&mut self, op: &MicroOp, _: u64, _: &RegisterFile, _: &AddressSpace) {
        self.last = (op.pc, op.task);
    }

    #[inline(always)]
    fn touch(&mut self, touch: CoreAccess) {
        if !self.group.is_cached {
            self.touch_cells(touch);
        }
    }

    #[inline(always)]
    fn touch_cells(&mut self, touch: CoreAccess) {
        let ByteGroup { place, bytes, .. } = *self.group;
        if !touch.meets(place.memory, place.offset, bytes) || touch.cycle <= self.touched {
            return;
        }
        let since = std::mem::replace(&mut self.touched, touch.cycle);
        if touch.overwrites(place.offset, bytes) || self.reader.is_some_and(|one| one != touch.task)
        {
            return;
        }
        let passed = self.cycles;
        (self.cycles, self.intervals) = (passed + touch.cycle - since, self.intervals + 1);
        let is_there = match self.position {
            Position::Cycle(cycle) => cycle < self.cycles,
            Position::Interval(interval) => interval < self.intervals,
        };
        if is_there && self.found.is_none() {
            let pc = Some(self.last.0).filter(|_| TaskId(self.last.1.into()) == touch.task);
            let CoreAccess { cycle, task, .. } = touch;
            self.found = Some(FoundInterval { since, cycle, task, pc, passed });
        }
    }

    #[inline(always)]
    fn pauses(&self) -> bool {
        self.found.is_some()
    }
}
