//! Keeps the classes of upset few in a run that has very many sets of readers.
//!
//! With 32 readers, nearly every lifetime has sets of its own, and each would be a graph to solve.
//! But a reader for which the workload has no entry is assumed to fail, and corrupts nothing. So
//! such readers differ only in their names. An upset that meets `n` of them is tallied as `n` equal
//! parts, each of which meets one, beside all the described readers. That gives every rate and every
//! task's share as before, to a byte-picosecond.
//!
//! Codes, multi-cell strikes, checks and measured origins all look at the sets themselves, so there
//! is no pooling where one of them is present.

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::{ByteTime, Fate, UpsetClass};
use crate::derating::task_index::{IndexedRecording, TaskIndex};
use crate::exposure::Readers;
use crate::spec::Workload;
use crate::trace::TaskId;

/// Up to this many sets of readers are solved one by one in a few milliseconds.
const FEW_SETS: usize = 1000;
/// Each subset of the described readers has pools of its own. With more, those outnumber the sets.
const FEW_DESCRIBED: usize = 3;

/// The time of one stretch's pooled upsets.
#[derive(Default)]
pub(super) struct ReaderPools {
    /// Each has the described readers alone, and the number of the others.
    fates: IndexSet<Fate, FxBuildHasher>,
    /// By position among those, the whole time in which each of the others is a reader.
    times: FxHashMap<(u32, TaskId), ByteTime>,
    /// The readers of the class that was divided last.
    described: Vec<TaskId>,
    undescribed: Vec<TaskId>,
}

impl ReaderPools {
    /// For a zone of this `object`, which comes with all its readers.
    pub(super) fn are_wanted(
        workload: &Workload,
        view: &IndexedRecording<'_>,
        object: Option<(usize, Readers)>,
        task_ids: &TaskIndex<'_>,
    ) -> bool {
        let is_plain = workload.mechanisms.is_empty() && workload.measurements.is_empty();
        let has_few_described = |(object, readers)| {
            let described = |task: &TaskId| !task_ids.is_undescribed(*task, Some(object));
            task_ids.members(readers).filter(described).count() <= FEW_DESCRIBED
        };
        is_plain
            && view.recording.lifetimes.sets.iter().len() > FEW_SETS
            && object.is_none_or(has_few_described)
    }

    fn divide(&mut self, class: UpsetClass, task_ids: &TaskIndex<'_>) {
        self.described.clear();
        self.undescribed.clear();
        for &task in task_ids.sets.tasks(class.readers) {
            match task_ids.is_undescribed(task, class.object) {
                true => self.undescribed.push(task),
                false => self.described.push(task),
            }
        }
    }

    /// Pools the `time` of a fate, or else returns the fate under which to tally it.
    pub(super) fn take(
        &mut self,
        fate: Fate,
        time: ByteTime,
        task_ids: &mut TaskIndex<'_>,
    ) -> Option<Fate> {
        let Some(class) = fate.estimate.filter(|&class| {
            self.divide(class, task_ids);
            !self.undescribed.is_empty()
        }) else {
            let at_worst = fate.at_worst.map(|it| it.map(|it| self.with_one(it, task_ids)));
            return Some(Fate { at_worst, ..fate });
        };
        let readers = task_ids.sets.of(self.described.iter().copied());
        let estimate = Some(UpsetClass { readers, pooled: self.undescribed.len() as u32, ..class });
        // A failure is certain already, so further readers change nothing at worst.
        let pool = Fate { estimate, at_worst: fate.at_worst.map(|_| None), ..fate };
        let pool = self.fates.insert_full(pool).0 as u32;
        for &task in &self.undescribed {
            *self.times.entry((pool, task)).or_default() += time;
        }
        None
    }

    /// A class that does the same harm, with at most one undescribed reader.
    fn with_one(&mut self, class: UpsetClass, task_ids: &mut TaskIndex<'_>) -> UpsetClass {
        self.divide(class, task_ids);
        let kept = self.described.iter().chain(self.undescribed.first());
        UpsetClass { readers: task_ids.sets.of(kept.copied()), ..class }
    }

    /// Calls `add` with each part's fate and time.
    pub(super) fn finish(self, task_ids: &mut TaskIndex<'_>, mut add: impl FnMut(Fate, ByteTime)) {
        let mut times = Vec::from_iter(self.times);
        times.sort_unstable();
        for parts in times.chunk_by(|one, next| one.0.0 == next.0.0) {
            let pool = self.fates[parts[0].0.0 as usize];
            let (class, mut rest) = (pool.estimate.expect("a pool has readers"), 0);
            for &((_, task), time) in parts {
                let readers = task_ids.sets.with(class.readers, task);
                let estimate = Some(UpsetClass { readers, ..class });
                // What a division leaves goes to the next part, so that the sum is exact.
                let (whole, count) = (rest + time, ByteTime::from(class.pooled));
                rest = whole % count;
                add(
                    Fate { estimate, at_worst: pool.at_worst.map(|_| estimate), ..pool },
                    whole / count,
                );
            }
        }
    }
}
