//! The responses of tasks on processors where tasks wait for others, or are released late.
//!
//! A job that ends late makes its successors ready late, which bunches their jobs, which delays
//! others in turn. So each response depends on the others. All of them start at their least, and
//! are raised until none changes. They then hold by induction: the first job to exceed its
//! response would have met only jobs that kept theirs, and its response allows for all of those.
//!
//! Within this file, time 0 is the start of the period of the job in question.

use num_integer::Integer;

use super::{Extent, FaultLoad, ResponseAnalysis, ResponseTime, TaskDemand, Unbounded};

/// Some consecutive jobs of one task, by the times at which their periods may start.
#[derive(Clone, Copy)]
struct JobRange {
    slot: usize,
    /// Periods start only at multiples of this.
    grid: u64,
    /// The starts lie strictly between these two.
    after: i128,
    before: i128,
}

/// Further from time 0 than any period starts.
const FAR: i128 = 1 << 65;

impl JobRange {
    fn after(self, time: i128) -> Self {
        Self { after: self.after.max(time), ..self }
    }

    fn before(self, time: i128) -> Self {
        Self { before: self.before.min(time), ..self }
    }

    /// The earliest start, if there is any.
    fn first(self) -> Option<i128> {
        let grid = i128::from(self.grid);
        Some((self.after.div_euclid(grid) + 1) * grid).filter(|&first| first < self.before)
    }
}

/// Jobs that may go before the one in question, once that is ready.
struct Rival<'a> {
    slot: usize,
    task: &'a TaskDemand,
    /// The earliest release, and a time after the last.
    first: i128,
    before: i128,
    /// The longest from a release to the end of its job.
    active: u64,
}

impl Rival<'_> {
    /// How many of them can run in a window that starts at `ready`.
    fn jobs(&self, ready: u64, window: u64) -> u64 {
        let in_phase = self.before.min(i128::from(ready + window)) - self.first;
        let in_any_phase = window.saturating_add(self.active);
        (in_phase.clamp(0, in_any_phase.into()) as u64).div_ceil(self.task.period)
    }
}

/// One job, and some of the jobs of its period that lead up to it on its processor. From `ready`
/// until that job ends, one of them is always ready.
struct JobChain<'a> {
    /// The slot of the last job comes first.
    members: &'a [usize],
    /// By when all are released, and by when all else that they wait for has ended.
    released: u64,
    ready: u64,
    cost: u64,
    /// Those of the least urgent member.
    priority: i64,
    deadline: u64,
}

/// What can delay a [`JobChain`].
#[derive(Default)]
struct Contention<'a> {
    rivals: Vec<Rival<'a>>,
    /// The slots of less urgent jobs that may be under way when it becomes ready.
    blockers: Vec<usize>,
}

impl ResponseAnalysis<'_> {
    /// Raises the `responses` of these slots, which are in order, until all of them hold.
    pub(super) fn settle_graph(
        &self,
        slots: &[usize],
        load: &FaultLoad,
        extent: Extent,
        responses: &mut [ResponseTime],
    ) {
        // By slot, the latest that a job becomes ready.
        let mut ready = Vec::from_iter(self.tasks.iter().map(|task| Ok(task.offset)));
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for &task in slots {
                let before = (ready[task], responses[task]);
                ready[task] = self.chain(&[task], responses).map(|chain| chain.ready);
                if let Ok(so_far) = responses[task] {
                    let found = self.linked(task, load, extent, &ready, responses);
                    responses[task] = found.map(|found| found.max(so_far));
                }
                has_changed |= before != (ready[task], responses[task]);
            }
        }
    }

    /// The least of three safe responses: of the job alone, from when it is ready; of the job with
    /// its predecessors on its processor, which another job can delay only once; and of the worst
    /// job in a busy window, with each task's wait as its release jitter.
    fn linked(
        &self,
        task: usize,
        load: &FaultLoad,
        extent: Extent,
        ready: &[ResponseTime],
        known: &[ResponseTime],
    ) -> ResponseTime {
        let (own, chain) = (&self.tasks[task], &self.precedence.chains[task]);
        let latest = if extent == Extent::Whole { self.horizon } else { own.deadline };
        self.begin();
        self.spend(4 * self.tasks.len())?;
        let jitter = |slot: usize| ready[slot].map_or(u64::MAX, |it| it - self.tasks[slot].offset);
        let extra = self.extra(load, self.recovering_before(task));
        let all = self.interferers(task, extra, jitter);
        self.check_load(own, &all, extra)?;
        let mut best = self.together(&[task], load, latest, known);
        if chain.len() > 1 {
            best = self.together(chain, load, best.unwrap_or(latest), known).or(best);
        }
        if all.iter().any(|one| one.jitter == u64::MAX) {
            return best;
        }
        let in_window = self.fixed_priority(task, &all, extra, best.unwrap_or(latest) - own.offset);
        in_window.map(|response| response + own.offset).or(best)
    }

    fn chain<'m>(
        &self,
        members: &'m [usize],
        known: &[ResponseTime],
    ) -> Result<JobChain<'m>, Unbounded> {
        let mut chain =
            JobChain { members, released: 0, ready: 0, cost: 0, priority: i64::MAX, deadline: 0 };
        for &member in members {
            let one = &self.tasks[member];
            chain.released = chain.released.max(one.offset + one.jitter);
            for &other in self.precedence.waits[member].iter().filter(|&&it| !is_in(members, it)) {
                chain.ready = chain.ready.max(known[other].map_err(|_| Unbounded::Awaits(other))?);
            }
            chain.cost = chain.cost.saturating_add(one.cost);
            chain.priority = chain.priority.min(one.priority);
            chain.deadline = chain.deadline.max(one.deadline);
        }
        chain.ready = chain.ready.max(chain.released);
        Ok(chain)
    }

    /// Until all `members` are done, if that is by `latest`.
    fn together(
        &self,
        members: &[usize],
        load: &FaultLoad,
        latest: u64,
        known: &[ResponseTime],
    ) -> ResponseTime {
        let (own, chain) = (&self.tasks[members[0]], self.chain(members, known)?);
        let room = latest.checked_sub(chain.ready).filter(|&room| room >= chain.cost);
        let room = room.ok_or(Unbounded::TooLate)?;
        let Contention { rivals, blockers } = self.contention(&chain, known)?;
        let blocking = self.chain_blocking(&chain, &blockers);
        let recovering = blockers.iter().filter(|&&it| self.tasks[it].blocks_while_recovering());
        let recovering = recovering.chain(members).copied();
        let window = self.settle(chain.cost, rivals.len() + members.len(), room, |window| {
            let jobs = |rival: &Rival<'_>| rival.jobs(chain.ready, window - own.tail());
            let running = rivals.iter().filter(|rival| jobs(rival) > 0).map(|rival| rival.slot);
            let extra = self.extra(load, running.chain(recovering.clone()));
            let work = rivals.iter().map(|rival| jobs(rival).saturating_mul(rival.task.cost));
            let rest = [chain.cost, blocking, self.overhead(own, extra, window)];
            work.chain(rest).fold(0, u64::saturating_add)
        })?;
        Ok(chain.ready + window)
    }

    /// The jobs of a slot that the waits allow to run while a chain is ready, apart from the
    /// chain's own. Those that its last job waits for have ended, and those that wait for it cannot
    /// start.
    fn unordered_jobs(&self, chain: &JobChain<'_>, slot: usize) -> [Option<JobRange>; 2] {
        let task = chain.members[0];
        let (own, other) = (&self.tasks[task], &self.tasks[slot]);
        let grid = match slot == task || own.shares_frames(other) {
            true => own.period,
            false if own.is_in_step(other) => own.period.gcd(&other.period),
            false => 1,
        };
        let all = JobRange { slot, grid, after: -FAR, before: FAR };
        if slot == task || self.waits_for(slot, task) {
            [Some(all.before(0)), None]
        } else if self.waits_for(task, slot) {
            [Some(all.after(0)), is_in(chain.members, slot).then_some(all.before(0))]
        } else {
            [Some(all), None]
        }
    }

    /// Whether a job of `slot` waits for every job of `other` whose period starts no later.
    fn waits_for(&self, slot: usize, other: usize) -> bool {
        self.precedence.precedes(other, slot) || self.precedence.waits[slot].contains(&other)
    }

    fn contention(
        &self,
        chain: &JobChain<'_>,
        known: &[ResponseTime],
    ) -> Result<Contention<'_>, Unbounded> {
        let processor = self.tasks[chain.members[0]].processor;
        let slots = (0..self.tasks.len()).filter(|&slot| self.tasks[slot].processor == processor);
        let mut found = Contention::default();
        for jobs in slots.flat_map(|slot| self.unordered_jobs(chain, slot)).flatten() {
            let (slot, task) = (jobs.slot, &self.tasks[jobs.slot]);
            let offset = i128::from(task.offset);
            let ended = known[slot].map_or(-FAR, |it| i128::from(chain.released) - i128::from(it));
            // The jobs whose periods start up to this time go first.
            let last = match self.by_deadline {
                true => i128::from(chain.deadline) - i128::from(task.deadline),
                false if task.priority >= chain.priority => FAR,
                false => -FAR,
            };
            let ahead = jobs.after(ended).before(last + 1);
            if let Some(first) = ahead.first() {
                if ahead.after == -FAR {
                    return Err(Unbounded::Awaits(slot));
                }
                let active = known[slot].map_or(u64::MAX, |response| response - task.offset);
                let (first, before) = (first + offset, ahead.before + offset);
                found.rivals.push(Rival { slot, task, first, before, active });
            }
            // A blocker may start at the very instant at which another processor ends a wait. Only
            // a task that waits for the chain is trusted to have ended its earlier jobs in time.
            let started = i128::from(chain.ready + u64::from(chain.ready > chain.released));
            let behind = jobs.after(last).before(started - offset);
            let behind = if jobs.before == 0 { behind.after(ended) } else { behind };
            found.blockers.extend(behind.first().map(|_| slot));
        }
        Ok(found)
    }

    /// Under fixed priorities one job blocks, once. Under EDF a job that becomes ready late may
    /// find several locks held, since its preemption level does not tell how urgent it is.
    fn chain_blocking(&self, chain: &JobChain<'_>, blockers: &[usize]) -> u64 {
        let blockers = || blockers.iter().map(|&slot| &self.tasks[slot]);
        let hold = blockers().map(|one| one.hold).max().unwrap_or(0);
        match self.by_deadline {
            true => blockers().map(|one| one.locks_out(i64::MIN)).fold(hold, u64::saturating_add),
            false => blockers().map(|one| one.locks_out(chain.priority)).fold(hold, u64::max),
        }
    }
}

/// The members of a chain ascend, after the first.
fn is_in(members: &[usize], slot: usize) -> bool {
    members[0] == slot || members[1..].binary_search(&slot).is_ok()
}
