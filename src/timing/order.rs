//! Searches for the order of a mode's tasks that leaves its buffers exposed least, and still meets
//! every deadline.
//!
//! A buffer is exposed from the end of its writer to the end of its last reader, and that time is
//! weighted by its rate of harm. On each processor, only the tasks of the most common period are
//! reordered. The search tries every order if its steps allow, and otherwise improves the best one
//! by moving a few tasks at a time.

use indexmap::IndexMap;

use super::TimingModel;
use super::demand::TaskDemand;
use super::fault_free::{self, run_jobs};
use super::mode::{ExecutionCase, ModeModel};
use super::precedence::Precedence;
use super::response::Extent;
use super::shortfall::missed_deadlines;
use crate::spec::workload::{Output, Slot};

/// For each processor, some of its slots.
type TaskOrder = Vec<Vec<usize>>;

pub(super) struct BestOrder {
    /// Harm per second, as the mode is given; absent if it misses a deadline.
    pub(super) given: Option<f64>,
    /// The slots of each processor in turn, and their harm per second.
    pub(super) best: Option<(Vec<usize>, f64)>,
    pub(super) proven: bool,
    pub(super) tried: usize,
}

/// An object with its one writer, and who reads it: each with the seconds that its value lags.
struct SharedBuffer {
    weight: f64,
    writer: usize,
    readers: Vec<(usize, f64)>,
    /// When the outside world reads it, within the writer's period.
    polled: Option<f64>,
}

struct OrderEvaluator<'a> {
    timing: &'a TimingModel<'a>,
    model: &'a ModeModel,
    demands: Vec<TaskDemand>,
    buffers: Vec<SharedBuffer>,
    /// Without any order.
    needs: Precedence,
    best: Option<(TaskOrder, f64)>,
    tried: usize,
    steps_left: u64,
}

impl TimingModel<'_> {
    pub(super) fn order(&self, model: &ModeModel, steps: u64) -> BestOrder {
        let timeline =
            self.timeline(model, &self.given(), ExecutionCase::Worst, Extent::UpToDeadline);
        let needs = model.slots.iter().map(|slot| slot.needs.clone()).collect();
        let mut evaluator = OrderEvaluator {
            timing: self,
            model,
            needs: Precedence::new(&timeline.demands, needs).expect("fewer waits make no deadlock"),
            demands: timeline.demands,
            buffers: self.buffers(model),
            best: None,
            tried: 0,
            steps_left: steps / 2,
        };
        let (given, first) = (evaluator.exposure(&model.slots), groups(model, &evaluator.demands));
        evaluator.try_order(&first);
        let proven = evaluator.permute(&mut first.clone(), 0, 0);
        if !proven {
            evaluator.steps_left = steps / 2;
            evaluator.improve(first);
        }
        let best = evaluator.best.map(|(order, harm)| (order.concat(), harm));
        BestOrder { given, best, proven, tried: evaluator.tried }
    }

    fn buffers(&self, model: &ModeModel) -> Vec<SharedBuffer> {
        let task = |slot: usize| &self.workload.tasks[model.slots[slot].task];
        let mut users = IndexMap::<usize, [Vec<usize>; 2]>::new();
        for slot in 0..model.slots.len() {
            task(slot).results.iter().for_each(|&it| users.entry(it).or_default()[0].push(slot));
            task(slot).inputs.iter().for_each(|&it| users.entry(it).or_default()[1].push(slot));
        }
        let buffers = users.into_iter().filter_map(|(object, [writers, readers])| {
            let &[writer] = &writers[..] else { return None };
            let (spec, period) =
                (&self.workload.objects[object], model.slots[writer].period.as_seconds());
            let is_direct =
                |reader: usize| model.slots[reader].needs.contains(&writer) && spec.buffers == 1;
            let lag = |reader| if is_direct(reader) { 0.0 } else { period };
            let readers = readers.into_iter().map(|reader| (reader, lag(reader))).collect();
            let polled = (spec.output == Output::AtEnd).then_some(period);
            let buffer =
                SharedBuffer { weight: model.weights[object] / period, writer, readers, polled };
            (spec.output != Output::EachWrite).then_some(buffer)
        });
        buffers.collect()
    }
}

/// In the order in which they first start as the mode is given.
fn groups(model: &ModeModel, demands: &[TaskDemand]) -> TaskOrder {
    let longest = model.slots.iter().map(|slot| slot.period).max().unwrap_or_default();
    let mut jobs =
        run_jobs(&model.slots, demands, longest.min(fault_free::affordable(demands.iter()))).jobs;
    jobs.sort_by_key(|job| job.start);
    let started = jobs.iter().map(|job| job.slot).chain(model.precedence.order.iter().copied());
    let mut groups = IndexMap::<_, IndexMap<_, Vec<usize>>>::new();
    for slot in indexmap::IndexSet::<usize>::from_iter(started) {
        let Slot { processor, period, .. } = model.slots[slot];
        groups.entry(processor).or_default().entry(period).or_default().push(slot);
    }
    let largest = |periods: IndexMap<_, _>| periods.into_values().rev().max_by_key(Vec::len);
    groups.into_values().filter_map(largest).collect()
}

impl OrderEvaluator<'_> {
    /// The harm per second from the waiting buffers. `None` for a deadlock or a missed deadline.
    fn exposure(&mut self, slots: &[Slot]) -> Option<f64> {
        let count = slots.len() as u64;
        self.steps_left = self.steps_left.saturating_sub(400 * count);
        let rank = |slot: usize| self.demands[slot].criticality;
        let awaits_lesser = |at: usize| slots[at].waits_for.iter().any(|&it| rank(it) < rank(at));
        if (0..slots.len()).any(awaits_lesser) {
            return None;
        }
        let waits = slots.iter().map(|slot| slot.waits_for.clone()).collect();
        let precedence = Precedence::new(&self.demands, waits)?;
        let analyser = self.timing.analyser(self.model, &self.demands, &precedence);
        let extent = self.timing.extent_for_a_verdict(self.model);
        let normal = analyser.normal(extent);
        let faulted = analyser.faulted(&normal, extent);
        let is_late = missed_deadlines(&analyser, &normal, &faulted).iter().any(Option::is_some);
        self.steps_left = self.steps_left.saturating_sub(analyser.steps());
        if is_late {
            return None;
        }
        let jobs = run_jobs(slots, &self.demands, fault_free::usual_span(&self.demands)).jobs;
        self.steps_left = self.steps_left.saturating_sub(4 * count * jobs.len() as u64);
        let mut ends = vec![(0.0, 0.0); slots.len()];
        for job in jobs {
            ends[job.slot] =
                (ends[job.slot].0 + (job.end - job.release).as_seconds(), ends[job.slot].1 + 1.0);
        }
        let end = |slot: usize| ends[slot].0 / f64::max(ends[slot].1, 1.0);
        let each = self.buffers.iter().map(|buffer| {
            let reads =
                buffer.readers.iter().map(|&(reader, lag)| end(reader) + lag).chain(buffer.polled);
            buffer.weight * (reads.fold(0.0, f64::max) - end(buffer.writer)).max(0.0)
        });
        Some(each.fold(0.0, |sum, harm| sum + harm))
    }

    /// Whether it is the best so far.
    fn try_order(&mut self, order: &TaskOrder) -> bool {
        let mut slots = self.model.slots.clone();
        slots.iter_mut().for_each(|slot| slot.waits_for.clone_from(&slot.needs));
        let pairs = order.iter().flat_map(|group| group.windows(2));
        pairs.for_each(|pair| slots[pair[1]].waits_for.push(pair[0]));
        self.tried += 1;
        let harm = self.exposure(&slots);
        let better = harm
            .filter(|&harm| self.best.as_ref().is_none_or(|best| harm < best.1 * (1.0 - 1e-12)));
        better.map(|harm| self.best = Some((order.clone(), harm))).is_some()
    }

    /// Tries every order that keeps all before this position; false if the steps run out.
    fn permute(&mut self, order: &mut TaskOrder, group: usize, position: usize) -> bool {
        let Some(own) = order.get(group) else {
            self.try_order(order);
            return true;
        };
        if position == own.len() {
            return self.permute(order, group + 1, 0);
        }
        (position..own.len()).all(|pick| {
            let left = &order[group][position..];
            if left.iter().any(|&other| self.needs.precedes(other, order[group][pick])) {
                return true;
            }
            order[group][position..=pick].rotate_right(1);
            let proven = self.steps_left > 0 && self.permute(order, group, position + 1);
            order[group][position..=pick].rotate_left(1);
            proven
        })
    }

    /// Moves runs of up to three tasks, for as long as that helps.
    fn improve(&mut self, first: TaskOrder) {
        let mut gained = true;
        while std::mem::take(&mut gained) {
            for (group, count) in first.iter().map(Vec::len).enumerate() {
                let spans = (0..count).flat_map(|from| (from + 2..=count).map(move |to| from..to));
                let runs = [1isize, -1, 2, -2, 3, -3];
                for (span, run) in spans.flat_map(|span| runs.map(|run| (span.clone(), run))) {
                    if self.steps_left == 0 {
                        return;
                    } else if run.unsigned_abs() < span.len() {
                        let mut order = self.best.as_ref().map_or(&first, |best| &best.0).clone();
                        let shift = run.rem_euclid(span.len() as isize) as usize;
                        order[group][span].rotate_left(shift);
                        gained |= self.try_order(&order);
                    }
                }
            }
        }
    }
}
