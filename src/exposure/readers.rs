//! Sets of tasks, each stored once and known by a number.

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::trace::TaskId;

/// A set in a [`ReaderSets`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Readers(pub(crate) u32);

impl Readers {
    pub(crate) const NONE: Self = Self(0);
}

pub(crate) struct ReaderSets {
    /// Each is sorted.
    sets: IndexSet<Box<[TaskId]>, FxBuildHasher>,
    additions: FxHashMap<(Readers, TaskId), Readers>,
    unions: FxHashMap<(Readers, Readers), Readers>,
}

impl Default for ReaderSets {
    fn default() -> Self {
        let sets = [Box::default()].into_iter().collect();
        Self { sets, additions: FxHashMap::default(), unions: FxHashMap::default() }
    }
}

impl ReaderSets {
    pub(crate) fn tasks(&self, set: Readers) -> &[TaskId] {
        &self.sets[set.0 as usize]
    }

    /// Every set, in order of number.
    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = &[TaskId]> {
        self.sets.iter().map(|set| &set[..])
    }

    pub(crate) fn of(&mut self, mut tasks: Vec<TaskId>) -> Readers {
        tasks.sort();
        tasks.dedup();
        Readers(self.sets.insert_full(tasks.into()).0 as u32)
    }

    #[inline]
    pub(crate) fn with(&mut self, set: Readers, task: TaskId) -> Readers {
        self.additions.get(&(set, task)).copied().unwrap_or_else(|| self.add(set, task))
    }

    /// The set of some tasks, which are sorted and distinct, if it is stored already.
    pub(super) fn find(&self, tasks: &[TaskId]) -> Option<Readers> {
        self.sets.get_index_of(tasks).map(|index| Readers(index as u32))
    }

    #[cold]
    fn add(&mut self, set: Readers, task: TaskId) -> Readers {
        let larger = self.of([self.tasks(set), &[task]].concat());
        self.additions.insert((set, task), larger);
        larger
    }

    /// The union of many sets, which stores none of the unions on the way.
    pub(super) fn union_of(&mut self, all: &[Readers]) -> Readers {
        self.of(all.iter().flat_map(|&set| self.tasks(set)).copied().collect())
    }

    pub(crate) fn union(&mut self, one: Readers, other: Readers) -> Readers {
        if one == Readers::NONE || other == Readers::NONE || one == other {
            return one.max(other);
        }
        if let Some(&known) = self.unions.get(&(one, other)) {
            return known;
        }
        let both = self.of([self.tasks(one), self.tasks(other)].concat());
        self.unions.insert((one, other), both);
        both
    }
}
