//! The response of an independent task under EDF.
//!
//! A job may be released anywhere in a busy window, and is worst off when its deadline ties with
//! another's. Those releases are tried in turn, each adding one job's work to the last.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::{ExtraWork, ResponseAnalysis, ResponseTime, TaskDemand};

/// Another task on the processor.
struct EdfInterferer {
    period: u64,
    cost: u64,
    /// From a release.
    deadline: u64,
    most: u64,
    /// Its jobs that are due no later than the one in question, and those of them released so far.
    due: u64,
    counted: u64,
    is_awaited: bool,
}

/// The work of the jobs that go before one job.
struct Backlog {
    interferers: Vec<EdfInterferer>,
    /// The next release of each interferer that has jobs which are due and not counted.
    releases: BinaryHeap<Reverse<(u64, usize)>>,
    work: u64,
}

impl Backlog {
    fn count(&mut self, index: usize, window: u64) {
        let interferer = &mut self.interferers[index];
        let due = interferer.due.min(interferer.most);
        let counted = window.div_ceil(interferer.period).min(due);
        let added = (counted - interferer.counted).saturating_mul(interferer.cost);
        self.work = self.work.saturating_add(added);
        interferer.counted = counted;
        if counted < due && !std::mem::replace(&mut interferer.is_awaited, true) {
            self.releases.push(Reverse((counted * interferer.period, index)));
        }
    }

    /// Counts all that is released within the window, and returns the steps taken.
    fn widen(&mut self, window: u64) -> usize {
        let mut steps = 0;
        while let Some(&Reverse((_, index))) = self.releases.peek().filter(|next| next.0.0 < window)
        {
            self.releases.pop();
            self.interferers[index].is_awaited = false;
            self.count(index, window);
            steps += 1;
        }
        steps
    }
}

fn relative(task: &TaskDemand) -> u64 {
    task.deadline - task.offset
}

/// A stretch of a job that began before the busy window, and that cannot be preempted.
struct Blocker {
    length: u64,
    /// It delays the jobs that are due within this range, from the start of the window.
    deadlines: Range<u64>,
}

/// The longest comes last. A job blocks only those that are due sooner. Under the stack resource
/// policy (Baker, 1991), a lock blocks none that is due sooner than any user of the lock can be.
fn blockers(others: &[&TaskDemand]) -> Vec<Blocker> {
    let all = others.iter().flat_map(|one| {
        let locks = one.sections.iter().map(|section| Blocker {
            length: section.length.saturating_add(one.hold),
            deadlines: section.ceiling.unsigned_abs()..relative(one),
        });
        locks.chain([Blocker { length: one.hold.saturating_sub(1), deadlines: 0..relative(one) }])
    });
    let mut all = Vec::from_iter(all.filter(|one| one.length > 0));
    all.sort_by_key(|one| one.length);
    all
}

impl ResponseAnalysis<'_> {
    pub(super) fn earliest_deadline(
        &self,
        task: usize,
        extra: ExtraWork,
        latest: u64,
    ) -> ResponseTime {
        let (own, all) = (&self.tasks[task], self.interferers(task, extra, |_| 0));
        let others = self.tasks.iter().enumerate();
        let others = others.filter(|&(index, one)| index != task && one.processor == own.processor);
        let others = Vec::from_iter(others.map(|(_, one)| one));
        let mut blockers = blockers(&others);
        let blocking = blockers.last().map_or(0, |one| one.length);
        let busy = self.busy_window(own, &all, extra, u64::MAX)?;
        let fixed = self.overhead(own, extra, busy).saturating_add(blocking);
        let ceiling = ceiling(own, &others, fixed);

        let interferers = others.iter().map(|other| EdfInterferer {
            period: other.period,
            cost: other.cost,
            deadline: relative(other),
            most: extra.most_jobs(own, other),
            due: relative(own).checked_sub(relative(other)).map_or(0, |gap| gap / other.period + 1),
            counted: 0,
            is_awaited: false,
        });
        let mut backlog =
            Backlog { interferers: interferers.collect(), releases: BinaryHeap::new(), work: 0 };
        let tie = |interferer: &EdfInterferer| {
            interferer.due * interferer.period + interferer.deadline - relative(own)
        };
        let mut ties =
            BinaryHeap::from_iter(backlog.interferers.iter().map(tie).zip(0..).map(Reverse));
        (0..others.len()).for_each(|index| backlog.count(index, 1));

        let (mut release, mut window, mut worst, tail) = (0, 1, 0, own.tail());
        while release < busy && ceiling(release) > worst as f64 && worst <= latest {
            let due = release + relative(own);
            while blockers.pop_if(|one| one.deadlines.end <= due).is_some() {}
            let blocker = blockers.iter().rfind(|one| one.deadlines.contains(&due));
            let mine =
                (release / own.period + 1) * own.cost - tail + blocker.map_or(0, |one| one.length);
            loop {
                let overhead = self.overhead(own, extra, window + tail);
                let needed = backlog.work.saturating_add(mine).saturating_add(overhead);
                if needed <= window {
                    break;
                }
                window = needed.min(u64::MAX / 4);
                self.spend(4 * backlog.widen(window))?;
            }
            worst = worst.max((window + tail).saturating_sub(release));
            let next = (release / own.period + 1) * own.period;
            release = ties.peek().map_or(next, |tie| tie.0.0.min(next));
            while let Some(mut first) = ties.peek_mut().filter(|tie| tie.0.0 == release) {
                let index: usize = first.0.1;
                backlog.interferers[index].due += 1;
                first.0.0 = tie(&backlog.interferers[index]);
                backlog.count(index, window);
            }
            self.spend(4)?;
        }
        Ok(worst)
    }
}

/// For a release, a bound on the response at it and at every later one.
fn ceiling(own: &TaskDemand, others: &[&TaskDemand], fixed: u64) -> impl Fn(u64) -> f64 + use<> {
    let all = || others.iter().copied().chain([own]);
    let load: f64 = all().map(TaskDemand::load).sum();
    let early: f64 = all().map(|one| one.load() * (one.period - relative(one)) as f64).sum();
    let first = (fixed as f64 + early + load * relative(own) as f64) * (1.0 + 1e-9);
    move |release| if load < 1.0 { first - (1.0 - load) * release as f64 } else { f64::INFINITY }
}
