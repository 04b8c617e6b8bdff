//! A plain discrete-event simulator of a task set, written from the manual. It shares no code with
//! the product. Times are microseconds.
//!
//! A job is a queue of steps, such as a piece of work, a critical section or a check. When the
//! queue runs out, the job's scheme decides what comes next: a retry, the next part, or the end.

use std::collections::VecDeque;

use super::task_sets::{Kind, Task, TaskSet};

/// One execution of a job, or of one of its parts.
#[derive(Clone, Copy)]
pub struct Attempt {
    pub task: usize,
    pub job: u64,
    pub part: u64,
    /// How many of the job's attempts have failed before it.
    pub failed: u64,
}

/// What a fault does to an attempt.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Effect {
    #[default]
    Nothing,
    /// The circuits catch it, which takes time.
    Stall,
    /// A wrong result that the check misses.
    Missed,
    Noticed,
    /// It is noticed, but lies in the input, or is beyond repair.
    Incurable,
}

/// A fault that spoils all that its processor works on, from within the microsecond `start`.
#[derive(Clone, Copy)]
pub struct Burst {
    pub processor: usize,
    pub start: u64,
}

pub struct Faults<'a> {
    pub on_attempt: &'a mut dyn FnMut(Attempt) -> Effect,
    pub bursts: &'a [Burst],
}

/// Settles all that a task set leaves open, the same in every cycle. Behaviour 0 has worst-case
/// times and no delays.
#[derive(Clone, Copy)]
pub struct Behaviour(pub u64);

impl Behaviour {
    /// A number up to `most`, which is often at either end.
    fn draw(self, about: [u64; 3], most: u64) -> u64 {
        let mix = |sum: u64, part: &u64| {
            let product = (sum ^ part).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            product ^ (product >> 29)
        };
        let bits = about.iter().chain(&[1]).fold(self.0.wrapping_mul(0x2545_f491), mix);
        match bits % 3 {
            _ if self.0 == 0 => 0,
            0 => 0,
            1 => most,
            _ => (bits >> 8) % (most + 1),
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
pub struct JobRecord {
    pub period_start: u64,
    pub start: Option<u64>,
    pub end: Option<u64>,
    pub is_late: bool,
    pub is_wrong: bool,
    pub is_dropped: bool,
    /// A job that it waits for was dropped or starved.
    pub is_starved: bool,
}

impl JobRecord {
    pub fn has_failed(&self) -> bool {
        self.is_late || self.is_wrong || self.is_dropped || self.is_starved
    }
}

#[derive(Clone, Copy, Default)]
struct Step {
    left: u64,
    has_begun: bool,
    is_work: bool,
    lock: Option<usize>,
}

/// The oldest unfinished job of a task.
#[derive(Default)]
struct Current {
    job: usize,
    steps: VecDeque<Step>,
    ran: u64,
    part: u64,
    failed: u64,
    effect: Effect,
    /// Whether it ends when its steps run out.
    is_ending: bool,
}

struct Simulator<'a> {
    set: &'a TaskSet,
    behaviour: Behaviour,
    faults: Faults<'a>,
    cycle: u64,
    now: u64,
    /// By task.
    jobs: Vec<Vec<JobRecord>>,
    releases: Vec<Vec<u64>>,
    current: Vec<Current>,
    /// By processor: its task, and the criticality below which it drops jobs.
    running: Vec<Option<usize>>,
    drops_below: Vec<u64>,
}

/// A sporadic task has any phase. It may also leave out one job of each cycle, and share that time
/// between two pauses.
fn period_starts(
    task: &Task,
    draw: impl Fn(u64, u64) -> u64,
    cycle: u64,
) -> impl Iterator<Item = u64> + Clone {
    let draw = |what, most| if task.sporadic { draw(what, most) } else { 0 };
    let (period, phase) = (task.period, draw(0, task.period - 1));
    let left_out = draw(5, 1).min(cycle / period - 1);
    let count = cycle / period - left_out;
    let (pause, before) = (left_out * draw(6, period), 1 + draw(7, count - 1));
    (0..).map(move |job| {
        let paused = if job % count >= before { pause } else { 0 };
        phase + job / count * cycle + job % count * period + paused
    })
}

/// By task, the jobs whose deadlines lie within so many cycles.
pub fn simulate(
    set: &TaskSet,
    behaviour: Behaviour,
    cycles: u64,
    faults: Faults<'_>,
) -> Vec<Vec<JobRecord>> {
    let cycle = set.cycle();
    let (length, mut jobs, mut releases) = (cycles * cycle, Vec::new(), Vec::new());
    for (index, task) in (0..).zip(&set.tasks) {
        let starts =
            period_starts(task, |what, most| behaviour.draw([what, index, 0], most), cycle);
        let starts = starts.take((length / task.period + 2) as usize);
        let late = |start: u64| behaviour.draw([1, index, start % cycle], task.jitter);
        releases.push(starts.clone().map(|start| start + task.offset + late(start)).collect());
        jobs.push(starts.map(|it| JobRecord { period_start: it, ..Default::default() }).collect());
    }
    let current = set.tasks.iter().map(|_| Current::default()).collect();
    let (running, drops_below) = (vec![None; set.processors], vec![0; set.processors]);
    let faults = Faults { on_attempt: &mut *faults.on_attempt, bursts: faults.bursts };
    let mut simulator = Simulator {
        set,
        behaviour,
        faults,
        cycle,
        now: 0,
        jobs,
        releases,
        current,
        running,
        drops_below,
    };
    while simulator.now < length {
        simulator.drop_jobs();
        simulator.run_to_next_event(length);
    }
    simulator.records(length)
}

impl Simulator<'_> {
    fn job(&self, task: usize) -> &JobRecord {
        &self.jobs[task][self.current[task].job]
    }

    fn job_mut(&mut self, task: usize) -> &mut JobRecord {
        &mut self.jobs[task][self.current[task].job]
    }

    fn tasks_on(&self, processor: usize) -> impl Iterator<Item = usize> {
        (0..self.set.tasks.len()).filter(move |&it| self.set.tasks[it].processor == processor)
    }

    fn is_ready(&self, task: usize) -> bool {
        let is_done = |&other: &usize| self.job(other).period_start > self.job(task).period_start;
        self.releases[task][self.current[task].job] <= self.now
            && self.set.tasks[task].after.iter().all(is_done)
    }

    /// The lower, the more urgent. Under EDF this is the preemption level.
    fn rank(&self, task: usize) -> [u64; 3] {
        let Task { period, offset, deadline, priority, .. } = self.set.tasks[task];
        match self.set.policy {
            "fixed-priority" => [!priority, 0, 0],
            "rate-monotonic" => [period, !priority, task as u64],
            "deadline-monotonic" => [deadline, !priority, task as u64],
            _ => [deadline - offset, 0, 0],
        }
    }

    fn urgency(&self, task: usize) -> [u64; 3] {
        match self.set.policy {
            "edf" => [self.job(task).period_start + self.set.tasks[task].deadline, 0, 0],
            _ => self.rank(task),
        }
    }

    fn held_lock(&self, task: usize) -> Option<usize> {
        self.current[task].steps.front().filter(|step| step.has_begun)?.lock
    }

    fn ceiling(&self, lock: usize) -> [u64; 3] {
        let takes = |&task: &usize| self.set.tasks[task].locks.iter().any(|one| one.0 == lock);
        (0..self.set.tasks.len()).filter(takes).map(|task| self.rank(task)).min().unwrap()
    }

    fn choose(&self, processor: usize) -> Option<usize> {
        let running = self.running[processor];
        if running.is_some() && !self.set.preemptive {
            return running;
        }
        let yields = |task: usize| self.set.ties_preempt || Some(task) != running;
        let order = |&it: &usize| (self.urgency(it), yields(it), !self.set.tasks[it].priority);
        let first = self.tasks_on(processor).filter(|&it| self.is_ready(it)).min_by_key(order)?;
        let holders = self.tasks_on(processor);
        let highest = holders.filter_map(|it| Some((self.ceiling(self.held_lock(it)?), it))).min();
        match highest.filter(|_| self.job(first).start.is_none()) {
            Some((ceiling, holder)) if ceiling <= self.rank(first) => Some(holder),
            _ => Some(first),
        }
    }

    /// Whether a processor is in its timer interrupt, and until when that stays so.
    fn tick(&self, processor: usize) -> (bool, u64) {
        let Some((period, time)) = self.set.tick else { return (false, u64::MAX) };
        let into = (self.now + self.behaviour.draw([2, processor as u64, 0], period - 1)) % period;
        (into < time, self.now + if into < time { time } else { period } - into)
    }

    /// The time that a job takes at most without a fault.
    fn budget(&self, task: usize) -> u64 {
        let own = &self.set.tasks[task];
        own.normal() + 2 * self.set.switch * own.stretch
    }

    fn run_to_next_event(&mut self, end: u64) {
        let (mut next, mut working) = (end, Vec::new());
        for processor in 0..self.set.processors {
            let (is_in_tick, until) = self.tick(processor);
            next = next.min(until);
            if !is_in_tick {
                self.running[processor] = self.choose(processor);
                working.extend(self.running[processor]);
            }
        }
        for &task in &working {
            if self.job(task).start.is_none() {
                self.job_mut(task).start = Some(self.now);
                self.add_step(task, self.set.switch);
                self.add_attempt(task);
            }
            let Current { steps, ran, .. } = &self.current[task];
            let to_overrun = self.budget(task).checked_sub(*ran).filter(|&time| time > 0);
            next = next.min(self.now + steps[0].left.min(to_overrun.unwrap_or(u64::MAX)));
        }
        for (releases, current) in self.releases.iter().zip(&self.current) {
            let later = releases[current.job..].iter().find(|&&release| release > self.now);
            next = next.min(*later.unwrap());
        }
        let from = std::mem::replace(&mut self.now, next);
        working.into_iter().for_each(|task| self.work(task, from));
    }

    fn work(&mut self, task: usize, from: u64) {
        let (own, step) = (&self.set.tasks[task], self.current[task].steps[0]);
        let has_lock = |other: usize| other != task && self.held_lock(other) == step.lock;
        assert!(step.lock.is_none() || !self.tasks_on(own.processor).any(has_lock), "a lock broke");
        let covers = |burst: &Burst| {
            let is_during = burst.start < self.now && burst.start + self.set.burst >= from;
            burst.processor == own.processor && is_during
        };
        // A spare is another processor.
        let current = &mut self.current[task];
        let is_spare = own.scheme.kind == Kind::ColdStandby && current.failed > 0;
        if step.is_work && !is_spare && self.faults.bursts.iter().any(covers) {
            current.effect =
                if own.scheme.kind == Kind::None { Effect::Missed } else { Effect::Noticed };
        }
        current.ran += self.now - from;
        current.steps[0] = Step { left: step.left - (self.now - from), has_begun: true, ..step };
        current.steps.pop_front_if(|step| step.left == 0);
        while self.current[task].steps.is_empty() {
            if self.current[task].is_ending {
                return self.end_job(task);
            }
            self.conclude_attempt(task);
        }
        if self.current[task].ran == self.budget(task) {
            let level = &mut self.drops_below[own.processor];
            *level = own.criticality.max(*level);
        }
    }

    fn add_step(&mut self, task: usize, time: u64) {
        self.add(task, Step { left: time, ..Step::default() });
    }

    fn add(&mut self, task: usize, step: Step) {
        let left = step.left * self.set.tasks[task].stretch;
        self.current[task].steps.extend((left > 0).then_some(Step { left, ..step }));
    }

    /// Every attempt takes the task's locks anew, and has released them by its check.
    fn add_attempt(&mut self, task: usize) {
        let (own, &Current { job, part, failed, .. }) =
            (&self.set.tasks[task], &self.current[task]);
        let about = |what: u64| [what, task as u64, self.job(task).period_start % self.cycle];
        let (shorter, before) = (about(3), about(4));
        let mut work = match own.scheme.kind {
            Kind::RecoveryBlocks if failed > 0 => own.scheme.alternates[failed as usize - 1],
            _ => own.cycles / own.scheme.parts,
        };
        let saving = if own.has_best_case { work / 2 } else { work - 1 };
        work -= if own.varies { self.behaviour.draw(shorter, saving) } else { 0 };
        let effect = (self.faults.on_attempt)(Attempt { task, job: job as u64, part, failed });
        self.current[task].effect = effect;
        let mut stall = if effect == Effect::Stall { self.set.stall } else { 0 };
        let free = work.saturating_sub(own.locks.iter().map(|one| one.1).sum());
        let pieces = [(None, self.behaviour.draw(before, free))].into_iter();
        let pieces = pieces.chain(own.locks.iter().map(|&(lock, time)| (Some(lock), time)));
        for (lock, time) in pieces.chain([(None, u64::MAX)]) {
            let time = time.min(work);
            work -= time;
            // A stall does most harm within a critical section.
            let stalled = if lock.is_some() { std::mem::take(&mut stall) } else { 0 };
            self.add(task, Step { left: time + stalled, has_begun: false, is_work: true, lock });
        }
        self.add_step(task, stall + own.scheme.check);
    }

    fn conclude_attempt(&mut self, task: usize) {
        let (scheme, current) = (&self.set.tasks[task].scheme, &mut self.current[task]);
        let (effect, failed) = (current.effect, current.failed);
        let is_noticed = matches!(effect, Effect::Noticed | Effect::Incurable);
        if !is_noticed || matches!(scheme.kind, Kind::Tmr | Kind::Nmr) {
            current.part += 1;
            let is_last = current.part == scheme.parts;
            self.job_mut(task).is_wrong |= effect == Effect::Missed;
            if is_last {
                return self.wind_up(task, false);
            }
            self.add_step(task, scheme.save);
            return self.add_attempt(task);
        }
        current.failed += 1;
        let retries = match scheme.kind {
            Kind::RecoveryBlocks => scheme.alternates.len() as u64,
            Kind::ForwardRecovery | Kind::HotStandby | Kind::ColdStandby => 1,
            _ if effect == Effect::Incurable => scheme.retries.unwrap_or(1),
            _ => scheme.retries.unwrap_or(u64::MAX),
        };
        if failed >= retries {
            return self.wind_up(task, true);
        }
        self.add_step(task, scheme.latency + scheme.recovery);
        match scheme.kind {
            Kind::ForwardRecovery | Kind::HotStandby => {
                self.wind_up(task, effect == Effect::Incurable)
            }
            _ => self.add_attempt(task),
        }
    }

    fn wind_up(&mut self, task: usize, has_no_result: bool) {
        self.job_mut(task).is_wrong |= has_no_result;
        self.current[task].is_ending = true;
        self.add_step(task, self.set.switch);
    }

    fn end_job(&mut self, task: usize) {
        self.job_mut(task).end = Some(self.now);
        self.current[task] = Current { job: self.current[task].job + 1, ..Current::default() };
        self.running[self.set.tasks[task].processor].take_if(|running| *running == task);
    }

    fn drop_jobs(&mut self) {
        for (task, own) in self.set.tasks.iter().enumerate() {
            if own.criticality < self.drops_below[own.processor] {
                let open = self.jobs[task].iter_mut().zip(&self.releases[task]);
                let open = open.skip(self.current[task].job).take_while(|it| *it.1 <= self.now);
                open.for_each(|(job, _)| job.is_dropped = true);
            }
            while self.job(task).is_dropped && self.is_ready(task) && self.held_lock(task).is_none()
            {
                self.end_job(task);
            }
        }
        for processor in 0..self.set.processors {
            if self.drops_below[processor] > 0
                && !self.tasks_on(processor).any(|it| self.is_ready(it))
            {
                self.drops_below[processor] = 0;
            }
        }
    }

    fn records(mut self, length: u64) -> Vec<Vec<JobRecord>> {
        for (task, own) in self.set.tasks.iter().enumerate() {
            let (earlier, later) = self.jobs.split_at_mut(task);
            for job in &mut later[0] {
                let (start, due) = (job.period_start, job.period_start + own.deadline);
                job.is_late = !job.is_dropped && job.end.is_none_or(|end| end > due);
                job.is_starved = own.after.iter().any(|&other| {
                    let (all, reach) =
                        (&earlier[other], own.period.max(self.set.tasks[other].period));
                    let awaited = all[..all.partition_point(|it| it.period_start <= start)].iter();
                    let mut awaited =
                        awaited.rev().take_while(|it| it.period_start + reach > start);
                    awaited.any(|it| it.is_dropped || it.is_starved)
                });
            }
        }
        for (jobs, own) in self.jobs.iter_mut().zip(&self.set.tasks) {
            jobs.retain(|job| job.period_start + own.deadline <= length);
        }
        self.jobs
    }
}
