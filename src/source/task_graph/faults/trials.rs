//! The trials of tasks that do not compute in a faulty run, and the outputs that it has reached.
//!
//! An annotated task computes nothing, so its stated probabilities stand in for it. It has one
//! trial for each object in which it reads wrong data, in all modes together. Whenever it reads
//! wrong data there again, the same results are wrong again, and a check has the same verdict.

use std::collections::BTreeSet;

use indexmap::{IndexMap, IndexSet};
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use crate::random;
use crate::source::fault::ObjectUse;
use crate::source::fault::golden::GoldenAccesses;
use crate::trace::TaskId;
use crate::units::{Duration, Time};

/// What wrong data in one object does to one task.
#[derive(Clone, Default)]
pub(crate) struct Trial {
    /// Whether a task had written that data when it was first read, as opposed to a strike.
    pub(crate) is_inherited: bool,
    pub(super) fails: bool,
    pub(super) corrupts: SmallVec<[usize; 2]>,
    pub(super) verdict: Option<CheckVerdict>,
}

/// What a check does about wrong data, so long after it has read that.
#[derive(Clone, Copy)]
pub(super) enum CheckVerdict {
    Detects { mechanism: usize, after: Duration },
    Repairs { after: Duration },
}

/// When wrong data was first used. The times of two legs cannot be compared.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum FirstUse {
    #[default]
    None,
    At(Time),
    InEarlierLeg,
}

impl Trial {
    /// That of a task which the run does not cover. The analysis supplies its outcome.
    pub(super) fn undrawn(is_inherited: bool) -> Self {
        Self { is_inherited, ..Self::default() }
    }

    /// Draws an annotated task's trial. A read for which it states nothing fails. The mechanism
    /// `without` gives no verdict.
    pub(super) fn draw(
        record: &GoldenAccesses,
        read: ObjectUse,
        inherited: bool,
        seed: u64,
        without: Option<usize>,
    ) -> Self {
        let task = record.task(read.task).expect("an annotated task is in the workload");
        let failure = Self { is_inherited: inherited, fails: true, ..Self::default() };
        let effect = read.object.and_then(|object| Some((object, task.effects.get(&object)?)));
        let Some((object, effect)) = effect else { return failure };
        let mechanism = effect.mechanism.as_ref().and_then(|it| record.mechanisms.get_index_of(it));
        let effect = effect.of_data(inherited);
        let mut stream = random::stream(seed, u64::from(read.task.0) << 32 | object as u64);
        let fail = effect.fail.get();
        if random::unit(&mut stream) < fail {
            return failure;
        }
        let wrong = effect.corrupt.iter().filter(|(result, wrong)| {
            random::unit(&mut stream) * (1.0 - fail) < wrong.get() && task.results.contains(result)
        });
        let (corrupts, after) = (wrong.map(|&(result, _)| result).collect(), effect.latency);
        let verdict = mechanism.filter(|&it| Some(it) != without).and_then(|mechanism| {
            let [detects, repairs] =
                [effect.detect, effect.repair].map(|it| random::unit(&mut stream) < it.get());
            let repair = repairs.then_some(CheckVerdict::Repairs { after });
            detects.then_some(CheckVerdict::Detects { mechanism, after }).or(repair)
        });
        Self { fails: false, corrupts, verdict, ..failure }
    }
}

/// What an error has reached so far, in all the legs of its run.
#[derive(Clone, Default)]
pub(crate) struct ErrorReach {
    /// The reads of wrong data by annotated tasks, and by tasks that the run does not cover.
    pub(crate) trials: IndexMap<ObjectUse, Trial, FxBuildHasher>,
    /// The outputs in which the outside world has seen it.
    pub(crate) outputs: BTreeSet<usize>,
    /// The objects in which it may lie when one of its modes is left.
    pub(crate) left: BTreeSet<usize>,
    /// Whether a leg has ended while the error could still do more in that leg's mode.
    pub(crate) is_unread: bool,
    pub(super) first_use: FirstUse,
}

impl ErrorReach {
    /// All the objects that wrong data in these can get into, if it can do nothing new in this
    /// mode: every path from it ends at a trial that has been made, or at an output that it has
    /// reached. `computes` tells the tasks whose results follow from the wrong data.
    pub(super) fn final_spread(
        &self,
        record: &GoldenAccesses,
        mut wrong: IndexSet<Option<usize>, FxBuildHasher>,
        computes: impl Fn(TaskId) -> bool,
    ) -> Option<Vec<usize>> {
        for index in 0.. {
            let Some(&object) = wrong.get_index(index) else { break };
            let object = object?;
            let (spec, users) = (&record.objects[object], &record.users[object]);
            // Whether a retained result stays wrong is known only when the mode is left.
            if (spec.is_output() && !self.outputs.contains(&object))
                || (spec.retained && users.is_written)
            {
                return None;
            }
            for &task in &users.readers {
                let read = ObjectUse { task, object: Some(object), writes: false };
                let results = match (computes(task), self.trials.get(&read)) {
                    (true, _) if record.is_opaque(task) => return None,
                    (true, _) => record.task(task).map_or(&[][..], |task| &task.results),
                    (false, Some(trial)) => &trial.corrupts,
                    (false, None) => return None,
                };
                wrong.extend(results.iter().copied().map(Some));
            }
        }
        Some(wrong.into_iter().flatten().collect())
    }
}
