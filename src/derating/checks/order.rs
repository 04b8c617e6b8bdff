//! The order in which an upset meets its readers, for each moment of a run.
//!
//! The accesses to an object are passed from the last to the first. Each cell then knows who will
//! read it before its next write, and when each first does. A run that repeats is passed twice, so
//! that its end sees its start.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::{Cells, ObjectAccesses};
use crate::derating::tally::RecordedReads;
use crate::derating::task_index::TaskIndex;
use crate::exposure::Readers;
use crate::spec::Workload;
use crate::spec::workload::Output;
use crate::trace::{TaskId, Window};
use crate::units::Duration;

/// A weight for each latency, rounded up. `None` is a latency that is not known.
pub(in crate::derating) type Latencies = BTreeMap<Option<Duration>, f64>;

/// A check's place among the readers of an upset.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::derating) struct TimedCheck {
    pub(in crate::derating) task: TaskId,
    /// Those who have read the upset by the time of its verdict, itself among them.
    pub(in crate::derating) earlier: Readers,
    /// A bit for each goal that is handled in time after that verdict.
    pub(in crate::derating) in_time: u64,
}

/// The checks that some upsets meet, in the order of their verdicts.
pub(in crate::derating) struct ReadOrder {
    /// Of the time of all upsets with these readers.
    pub(in crate::derating) share: f64,
    /// Each with the shares of its latencies.
    pub(in crate::derating) checks: Vec<(TimedCheck, Latencies)>,
    /// The longest time from the first use until all the readers have read, if it is known.
    pub(in crate::derating) lag: Option<Duration>,
}

/// A time on the run's clock, and how often that had stood still by then.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Moment {
    pauses: u32,
    time: u64,
}

impl Moment {
    /// The time since an earlier moment, or 0 if that is not earlier. `None` if it is unknown.
    fn since(self, other: Self) -> Option<Duration> {
        (self.pauses == other.pauses || self < other)
            .then(|| Duration::from_ps(self.time.saturating_sub(other.time)))
    }
}

#[derive(Clone)]
struct CellFuture {
    /// Each task's first read before the next write, the earliest first.
    reads: SmallVec<[(TaskId, Moment); 4]>,
    /// The time of the next access.
    next: u64,
    is_closing: bool,
}

type OrderKey = (RecordedReads, SmallVec<[TimedCheck; 2]>);

struct OrderFinder<'a, 'b> {
    workload: &'a Workload,
    object: usize,
    jobs: &'a FxHashMap<TaskId, Duration>,
    task_ids: &'a mut TaskIndex<'b>,
    /// Until the end, shares and weights are bytes times picoseconds.
    found: IndexMap<OrderKey, ReadOrder, FxBuildHasher>,
}

/// The orders of one object's upsets. `jobs` has the longest job of each simulated task.
pub(super) fn find(
    workload: &Workload,
    ObjectAccesses { object, accesses }: &ObjectAccesses,
    window: Window,
    jobs: &FxHashMap<TaskId, Duration>,
    task_ids: &mut TaskIndex<'_>,
) -> FxHashMap<RecordedReads, Vec<ReadOrder>> {
    let (cells, length) = (Cells::of(accesses), window.length.as_ps());
    let blank = CellFuture { reads: SmallVec::new(), next: length, is_closing: true };
    let mut futures = vec![blank; cells.len()];
    let mut finder =
        OrderFinder { workload, object: *object, jobs, task_ids, found: IndexMap::default() };
    let all_pauses = accesses.last().map_or(0, |last| last.pauses);
    for lap in (0..=u32::from(window.wraps)).rev() {
        for access in accesses.iter().rev() {
            let time = access.time + u64::from(lap) * length;
            let now = Moment { pauses: access.pauses + lap * all_pauses, time };
            for cell in cells.within(access) {
                let future = &mut futures[cell];
                if lap == 0 {
                    finder.book(future, now, cells.bytes(cell));
                    future.next = now.time;
                    future.is_closing &= access.reader.is_some();
                }
                future.reads.retain(|(task, _)| access.reader.is_some_and(|it| it != *task));
                future.reads.insert_many(0, access.reader.map(|task| (task, now)));
            }
        }
    }
    for (cell, future) in futures.iter().enumerate() {
        finder.book(future, Moment { pauses: 0, time: 0 }, cells.bytes(cell));
    }
    finder.finish()
}

impl OrderFinder<'_, '_> {
    /// Books the upsets that strike a cell between `start` and its next access.
    fn book(&mut self, future: &CellFuture, start: Moment, bytes: u64) {
        let Some(&(_, last)) = future.reads.last().filter(|_| future.next > start.time) else {
            return;
        };
        let (object, reads) = (self.object, &future.reads[..]);
        let effect = |task| self.task_ids.effect(task, Some(object));
        // The outside world may look at an output without an access to show for it.
        let is_exposed = match self.workload.objects[object].output {
            Output::Never => false,
            Output::AtEnd => future.is_closing && reads.iter().all(|it| it.0 != TaskId::OUTSIDE),
            Output::EachWrite => true,
        };
        let uses = reads.iter().find(|it| effect(it.0).is_none_or(|own| !own.is_harmless()));
        let first_use = is_exposed.then_some(start).or(uses.map(|it| it.1));
        let after_use = |then: Moment| first_use.map_or(Some(Duration::ZERO), |it| then.since(it));
        let verdicts = reads.iter().enumerate().filter_map(|(index, &(task, read))| {
            let takes = effect(task).filter(|effect| effect.is_check())?.latency;
            let verdict = Moment { time: read.time.saturating_add(takes.as_ps()), ..read };
            let meanwhile = reads[index + 1..]
                .iter()
                .take_while(|(_, later)| later.since(read).unwrap_or_default() < takes);
            Some((verdict, task, index + 1 + meanwhile.count()))
        });
        let mut verdicts: SmallVec<[_; 2]> = verdicts.collect();
        verdicts.sort_by_key(|&(verdict, _, count)| (count, verdict));

        let (sets, mut firsts) = (&mut self.task_ids.sets, SmallVec::<[Readers; 4]>::new());
        for &(task, _) in reads {
            firsts.push(sets.with(firsts.last().copied().unwrap_or_default(), task));
        }
        let (mut checks, mut latencies) = (SmallVec::new(), SmallVec::<[_; 2]>::new());
        for (verdict, task, count) in verdicts {
            let job = self.jobs.get(&task).copied().unwrap_or_default();
            let latency = after_use(Moment { time: verdict.time + job.as_ps(), ..verdict });
            let goals = self.workload.goals.values().enumerate();
            let handled = goals.filter(|(_, goal)| latency.is_some_and(|it| goal.handles(it)));
            let in_time = handled.fold(0, |all, (goal, _)| all | 1 << goal);
            let earlier = firsts[count - 1];
            let earlier = if is_exposed { sets.with(earlier, TaskId::OUTSIDE) } else { earlier };
            checks.push(TimedCheck { task, earlier, in_time });
            latencies.push(latency.map(Duration::rounded_up));
        }
        let (readers, is_closing) = (firsts[reads.len() - 1], future.is_closing);
        let entry = self.found.entry((RecordedReads { object, readers, is_closing }, checks));
        let order = entry.or_insert_with_key(|(_, checks)| ReadOrder {
            share: 0.0,
            checks: checks.iter().map(|&check| (check, Latencies::new())).collect(),
            lag: Some(Duration::ZERO),
        });
        let weight = bytes as f64 * (future.next - start.time) as f64;
        order.share += weight;
        order.lag = order.lag.zip(after_use(last)).map(|(known, own)| known.max(own));
        for ((_, all), latency) in order.checks.iter_mut().zip(latencies) {
            *all.entry(latency).or_default() += weight;
        }
    }

    fn finish(self) -> FxHashMap<RecordedReads, Vec<ReadOrder>> {
        let mut all = FxHashMap::<RecordedReads, Vec<ReadOrder>>::default();
        self.found.into_iter().for_each(|((reads, _), it)| all.entry(reads).or_default().push(it));
        for orders in all.values_mut() {
            let whole: f64 = orders.iter().map(|order| order.share).sum();
            for ReadOrder { share, checks, .. } in orders {
                let weights = checks.iter_mut().flat_map(|(_, all)| all.values_mut());
                weights.for_each(|weight| *weight /= *share);
                *share /= whole;
            }
        }
        all
    }
}
