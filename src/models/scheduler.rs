//! The scheduler, which knows which jobs are released, ready and done on every processor.
//!
//! It never runs by itself. The code that drives a mode releases jobs, and each processor asks it
//! for the most urgent job that is ready. It also times the jobs, for the ledger.

use std::cmp::Reverse;
use std::mem::take;

use crate::exposure::JobTimes;
use crate::kernel::{Context, Model, ModelId};
use crate::spec::workload::Slot;
use crate::spec::workload::timing::SimulatedMitigation;
use crate::units::{Duration, Time};

/// A *turn* is a stretch in which one job runs on a processor. This many are enough for a picture
/// of the schedule.
const MAX_TURNS: usize = 1500;

#[derive(Clone, Default)]
pub(crate) struct Scheduler {
    tasks: Vec<TaskProgress>,
    queues: Vec<ReadyQueue>,
    /// Jobs are released up to here, and the next follow at `next_release`.
    released_to: Option<Time>,
    next_release: Time,
    /// The first turns since the timing was last taken: a slot, a start and an end. None are kept
    /// until then, so that a snapshot has none to copy.
    turns: Option<Vec<(usize, Time, Time)>>,
}

#[derive(Clone)]
struct TaskProgress {
    slot: Slot,
    /// Jobs done, which is also the number of the job that is due.
    done: u64,
    /// How often its interrupt has been raised.
    raised: u64,
    response: Duration,
    /// The time that its due job has had, once it has started.
    ran: Option<Duration>,
    began: Time,
    times: JobTimes,
}

#[derive(Clone, Default)]
struct ReadyQueue {
    /// Its slots, the most urgent first.
    slots: Vec<usize>,
    /// How many at their front have no job before the next release.
    resting: usize,
    /// Whether a job may have become ready since it last looked.
    stale: bool,
    /// The slot that runs, and since when.
    running: Option<(usize, Time)>,
    busy: Duration,
}

/// The job that a processor is to run.
pub(crate) struct Dispatch {
    /// In the processor's queue.
    pub(crate) position: usize,
    pub(crate) job: u64,
    pub(super) period: Duration,
    pub(super) mitigation: Option<SimulatedMitigation>,
}

impl Model for Scheduler {}

impl TaskProgress {
    fn period_start(&self) -> Time {
        Time::ZERO + self.slot.period * self.done
    }

    fn is_released(&self, released_to: Option<Time>) -> bool {
        Some(self.period_start() + self.slot.offset) <= released_to
    }

    /// The interrupt that its due job still waits for.
    fn awaited_interrupt(&self) -> Option<usize> {
        self.slot.interrupt.filter(|_| self.raised <= self.done)
    }

    fn deadline(&self) -> Time {
        self.period_start() + self.slot.deadline
    }
}

impl Scheduler {
    pub(crate) fn new(slots: &[Slot], processors: usize) -> Self {
        let mut queues = vec![ReadyQueue::default(); processors];
        let mut by_urgency: Vec<usize> = (0..slots.len()).collect();
        by_urgency.sort_by_key(|&slot| Reverse(slots[slot].priority));
        by_urgency.into_iter().for_each(|slot| queues[slots[slot].processor].slots.push(slot));
        let progress = |slot: &Slot| TaskProgress {
            slot: slot.clone(),
            done: 0,
            raised: 0,
            response: Duration::ZERO,
            ran: None,
            began: Time::ZERO,
            times: JobTimes::default(),
        };
        Self { tasks: slots.iter().map(progress).collect(), queues, ..Self::default() }
    }

    #[inline]
    pub(crate) fn at(id: ModelId, cx: &mut Context) -> &mut Self {
        cx.model(id).expect("the scheduler calls nobody, so it is always in its place")
    }

    pub(crate) fn queue(&self, processor: usize) -> &[usize] {
        &self.queues[processor].slots
    }

    /// Releases the jobs that may start at `now`, and returns the next release or deadline.
    pub(crate) fn release(&mut self, now: Time) -> Time {
        let next = self.tasks.iter().map(|task| {
            let start = task.period_start() + task.slot.offset;
            if start > now { start.min(task.deadline()) } else { task.deadline() }
        });
        self.next_release = next.min().unwrap_or(Time::from_ps(u64::MAX));
        self.released_to = Some(now);
        self.queues.iter_mut().for_each(|queue| (queue.stale, queue.resting) = (true, 0));
        self.next_release
    }

    /// Lets one more job start of each task that waits for `interrupt`. False if a task then has
    /// more than two jobs outstanding, since hardware would lose an interrupt.
    pub(super) fn interrupt(&mut self, interrupt: usize) -> bool {
        self.queues.iter_mut().for_each(|queue| queue.stale = true);
        self.tasks.iter_mut().filter(|task| task.slot.interrupt == Some(interrupt)).all(|task| {
            task.raised += 1;
            task.raised <= task.done + 2
        })
    }

    /// By slot, the number of its next job; `None` while some job is under way.
    pub(crate) fn next_jobs(&self) -> Option<Vec<u64>> {
        let is_idle = self.queues.iter().all(|queue| queue.running.is_none());
        self.tasks.iter().map(|task| (is_idle && task.ran.is_none()).then_some(task.done)).collect()
    }

    pub(crate) fn awaited_interrupt(&self, slot: usize) -> Option<usize> {
        self.tasks[slot].awaited_interrupt()
    }

    fn is_ready(&self, task: &TaskProgress, now: Time) -> bool {
        // At a release, only a job that must end now goes ahead of those about to be released.
        let may_start = now < self.next_release || task.deadline() <= now;
        may_start
            && task.is_released(self.released_to)
            && task.awaited_interrupt().is_none()
            && self.awaited(task).is_none()
    }

    /// A slot whose job the due job of `task` still waits for.
    fn awaited(&self, task: &TaskProgress) -> Option<usize> {
        let unfinished = |&other: &usize| self.tasks[other].period_start() <= task.period_start();
        task.slot.waits_for.iter().copied().find(unfinished)
    }

    /// The most urgent ready job, if it goes before the `active` one.
    pub(crate) fn choose(
        &mut self,
        processor: usize,
        active: Option<usize>,
        now: Time,
    ) -> Option<Dispatch> {
        if !take(&mut self.queues[processor].stale) {
            return None;
        }
        let ReadyQueue { slots, resting, .. } = &mut self.queues[processor];
        let rests = |&&slot: &&usize| !self.tasks[slot].is_released(self.released_to);
        *resting += slots[*resting..].iter().take_while(rests).count();
        let ReadyQueue { slots, resting, .. } = &self.queues[processor];
        let active = active.map(|active| &self.tasks[slots[active]]);
        let rivals = (*resting..).zip(slots[*resting..].iter().map(|&slot| &self.tasks[slot]));
        let (position, task) = if self.tasks[*slots.first()?].slot.goes_by_deadline() {
            let sooner =
                |task: &TaskProgress| active.is_none_or(|it| task.deadline() < it.deadline());
            let ready = rivals.filter(|(_, task)| sooner(task) && self.is_ready(task, now));
            ready.min_by_key(|(_, task)| task.deadline())?
        } else {
            let to_beat = active.map(|active| active.slot.priority);
            let mut higher = rivals.take_while(|(_, task)| Some(task.slot.priority) > to_beat);
            higher.find(|(_, task)| self.is_ready(task, now))?
        };
        let Slot { period, mitigation, .. } = task.slot;
        let turn = Dispatch { position, job: task.done, period, mitigation };
        self.switch(processor, Some(slots[position]), now);
        Some(turn)
    }

    /// Ends a processor's turn, if it has one, and starts that of `next`.
    fn switch(&mut self, processor: usize, next: Option<usize>, now: Time) {
        let queue = &mut self.queues[processor];
        let ended = std::mem::replace(&mut queue.running, next.map(|next| (next, now)));
        let Some((slot, since)) = ended else { return };
        queue.busy += now - since;
        let task = &mut self.tasks[slot];
        if task.ran.is_none() {
            task.began = since;
            task.times.start = task.times.start.max(since - task.period_start());
        }
        *task.ran.get_or_insert_default() += now - since;
        if let Some(turns) = self.turns.as_mut().filter(|turns| turns.len() < MAX_TURNS) {
            turns.push((slot, since, now));
        }
    }

    /// Ends the job at `place` in a processor's queue. `hold` is the longest stretch in which it
    /// could not be preempted.
    pub(crate) fn complete(&mut self, processor: usize, place: usize, hold: Duration, now: Time) {
        self.switch(processor, None, now);
        let task = &mut self.tasks[self.queues[processor].slots[place]];
        let response = now - task.period_start();
        task.response = task.response.max(response);
        task.times.responses += response;
        task.times.spans += now - task.began;
        let (ran, times) = (task.ran.take().unwrap_or_default(), &mut task.times);
        (times.count, times.total) = (times.count + 1, times.total + ran);
        (times.longest, times.hold) = (times.longest.max(ran), times.hold.max(hold));
        task.done += 1;
        self.queues.iter_mut().for_each(|queue| queue.stale = true);
    }

    /// A slot whose deadline has come with its job unfinished, and the slot that it waits for.
    /// A job that is late by itself is named before one that only waits.
    pub(crate) fn overrun(&self, now: Time) -> Option<(usize, Option<usize>)> {
        let late = self.tasks.iter().enumerate().filter(|(_, task)| task.deadline() <= now);
        late.map(|(slot, task)| (slot, self.awaited(task))).min_by_key(|(_, other)| other.is_some())
    }

    /// What has happened since the last call.
    pub(crate) fn take_history(&mut self, now: Time) -> ScheduleHistory {
        for processor in 0..self.queues.len() {
            self.switch(processor, self.queues[processor].running.map(|(slot, _)| slot), now);
        }
        let (tasks, queues) = (&mut self.tasks, &mut self.queues);
        ScheduleHistory {
            busy: queues.iter_mut().map(|queue| take(&mut queue.busy)).collect(),
            responses: tasks.iter_mut().map(|task| take(&mut task.response)).collect(),
            jobs: tasks.iter_mut().map(|task| take(&mut task.times)).collect(),
            turns: self.turns.replace(Vec::new()).unwrap_or_default(),
        }
    }
}

pub(crate) struct ScheduleHistory {
    /// By processor.
    pub(crate) busy: Vec<Duration>,
    /// The worst, by slot.
    pub(crate) responses: Vec<Duration>,
    pub(crate) jobs: Vec<JobTimes>,
    pub(crate) turns: Vec<(usize, Time, Time)>,
}
