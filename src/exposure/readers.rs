//! Sets of tasks, each stored once and known by a number.
//!
//! A trace with many readers can have nearly as many sets as reads. So all sets lie in one list, and
//! only recent results are remembered.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use crate::trace::TaskId;

/// Log₂ of the results that a [`RecentResults`] holds.
const RECENT_BITS: u32 = 13;

/// A set in a [`ReaderSets`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Readers(pub(crate) u32);

impl Readers {
    pub(crate) const NONE: Self = Self(0);
}

/// A direct-mapped cache from two numbers to a set that is not empty.
#[derive(Clone)]
struct RecentResults(Box<[[u32; 3]; 1 << RECENT_BITS]>);

impl RecentResults {
    fn new() -> Self {
        Self(vec![[0; 3]; 1 << RECENT_BITS].try_into().expect("it has that length"))
    }

    /// Multiplicative hashing, by 2⁶⁴ over the golden ratio.
    #[inline(always)]
    fn slot([one, other]: [u32; 2]) -> usize {
        let key = u64::from(one) << 20 ^ u64::from(other);
        (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - RECENT_BITS)) as usize
    }

    #[inline(always)]
    fn get(&self, key: [u32; 2]) -> Option<Readers> {
        let [one, other, result] = self.0[Self::slot(key)];
        ([one, other] == key && result != 0).then_some(Readers(result))
    }

    fn insert(&mut self, key: [u32; 2], result: Readers) -> Readers {
        self.0[Self::slot(key)] = [key[0], key[1], result.0];
        result
    }
}

#[derive(Clone)]
pub(crate) struct ReaderSets {
    /// The tasks of one set after another, each in ascending order.
    tasks: Vec<TaskId>,
    /// Where each set starts among those, and then where the last one ends.
    starts: Vec<usize>,
    /// Each set with its hash, so that the table can grow without reading the sets.
    index: HashTable<(Readers, u32)>,
    additions: RecentResults,
    unions: RecentResults,
}

fn hash(tasks: &[TaskId]) -> u32 {
    FxBuildHasher.hash_one(tasks) as u32
}

/// The table uses both the lowest and the highest bits of a hash.
fn widened(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Default for ReaderSets {
    fn default() -> Self {
        let (additions, unions) = (RecentResults::new(), RecentResults::new());
        let mut sets =
            Self { tasks: Vec::new(), starts: vec![0], index: HashTable::new(), additions, unions };
        sets.of([]);
        sets
    }
}

impl ReaderSets {
    #[inline]
    pub(crate) fn tasks(&self, set: Readers) -> &[TaskId] {
        &self.tasks[self.starts[set.0 as usize]..self.starts[set.0 as usize + 1]]
    }

    /// Every set, in order of number.
    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = &[TaskId]> {
        self.starts.windows(2).map(|ends| &self.tasks[ends[0]..ends[1]])
    }

    /// The set of these tasks, in any order and with any repeats.
    pub(crate) fn of(&mut self, tasks: impl IntoIterator<Item = TaskId>) -> Readers {
        self.tasks.extend(tasks);
        self.sort_and_store()
    }

    /// Adds the sets of another, whose tasks have these numbers here. Returns each one's number.
    pub(crate) fn add_all(&mut self, other: &Self, tasks: &[TaskId]) -> Vec<Readers> {
        // A copy is far quicker than a search for each set.
        if self.iter().len() == 1 && (0..).zip(tasks).all(|(own, task)| task.0 == own) {
            self.clone_from(other);
            return (0..other.iter().len() as u32).map(Readers).collect();
        }
        other.iter().map(|set| self.of(set.iter().map(|task| tasks[task.0 as usize]))).collect()
    }

    /// The set of some tasks, which are sorted and distinct, if it is stored already.
    pub(super) fn find(&self, tasks: &[TaskId]) -> Option<Readers> {
        self.find_hashed(tasks, hash(tasks))
    }

    fn find_hashed(&self, tasks: &[TaskId], hash: u32) -> Option<Readers> {
        let is_same = |&(set, own): &(Readers, u32)| own == hash && self.tasks(set) == tasks;
        self.index.find(widened(hash), is_same).map(|&(set, _)| set)
    }

    /// Where the tasks start that have been appended for a set which is yet to be stored.
    fn pending_start(&self) -> usize {
        self.starts[self.starts.len() - 1]
    }

    fn append(&mut self, set: Readers) {
        self.tasks.extend_from_within(self.starts[set.0 as usize]..self.starts[set.0 as usize + 1]);
    }

    /// Makes a set of those tasks, which are sorted and distinct.
    fn store(&mut self) -> Readers {
        let start = self.pending_start();
        let hash = hash(&self.tasks[start..]);
        if let Some(known) = self.find_hashed(&self.tasks[start..], hash) {
            self.tasks.truncate(start);
            return known;
        }
        let set = Readers(self.starts.len() as u32 - 1);
        self.starts.push(self.tasks.len());
        self.index.insert_unique(widened(hash), (set, hash), |&(_, hash)| widened(hash));
        set
    }

    fn sort_and_store(&mut self) -> Readers {
        let start = self.pending_start();
        self.tasks[start..].sort_unstable();
        let mut end = start;
        for index in start..self.tasks.len() {
            if end == start || self.tasks[end - 1] != self.tasks[index] {
                self.tasks[end] = self.tasks[index];
                end += 1;
            }
        }
        self.tasks.truncate(end);
        self.store()
    }

    #[inline]
    pub(crate) fn with(&mut self, set: Readers, task: TaskId) -> Readers {
        self.additions.get([set.0, task.0]).unwrap_or_else(|| self.add(set, task))
    }

    #[inline(never)]
    fn add(&mut self, set: Readers, task: TaskId) -> Readers {
        let larger = self.tasks(set).binary_search(&task).map_or_else(
            |place| {
                self.append(set);
                self.tasks.insert(self.pending_start() + place, task);
                self.store()
            },
            |_| set,
        );
        self.additions.insert([set.0, task.0], larger)
    }

    pub(crate) fn union(&mut self, one: Readers, other: Readers) -> Readers {
        if one == Readers::NONE || other == Readers::NONE || one == other {
            return one.max(other);
        }
        self.unions.get([one.0, other.0]).unwrap_or_else(|| {
            self.append(one);
            self.append(other);
            let both = self.sort_and_store();
            self.unions.insert([one.0, other.0], both)
        })
    }
}
