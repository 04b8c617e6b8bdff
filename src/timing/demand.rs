//! A task as its processor sees it, and the response time that the analysis finds for it.

use crate::spec::workload::timing::AtLeast;

/// What a task asks of its processor. Times are picoseconds.
#[derive(Clone)]
pub(super) struct TaskDemand {
    pub(super) processor: usize,
    pub(super) period: u64,
    pub(super) offset: u64,
    pub(super) jitter: u64,
    pub(super) deadline: u64,
    pub(super) sporadic: bool,
    pub(super) priority: i64,
    pub(super) criticality: i64,
    pub(super) at_least: Option<AtLeast>,
    /// Its execution time without a fault, which is at least 1.
    pub(super) cost: u64,
    /// Whether a job may take less than `cost`.
    pub(super) varies: bool,
    pub(super) preemptible: bool,
    /// The longest that it keeps its processor from a more urgent job, without a lock.
    pub(super) hold: u64,
    pub(super) sections: Vec<CriticalSection>,
    /// What one fault adds to its cost.
    pub(super) recovery: u64,
    /// The same for an upset in its input, which every attempt meets again.
    pub(super) exhaustion: u64,
    /// Whether its processor can stall to recover from a fault, which may be at any instruction.
    pub(super) stalls: bool,
    /// How many faults its scheme is sure to bring a job through.
    pub(super) tolerated_faults: u64,
    /// The period and the cost of its processor's timer interrupt.
    pub(super) tick: Option<(u64, u64)>,
}

/// The longest time for which a job holds one lock.
#[derive(Clone, Copy)]
pub(super) struct CriticalSection {
    /// The highest preemption level among the tasks that take the lock. A task's level is its
    /// priority. Under EDF it is the time from its offset to its deadline, negated.
    pub(super) ceiling: i64,
    pub(super) length: u64,
}

impl CriticalSection {
    pub(super) fn shorter(self, other: Self) -> Self {
        Self { length: self.length.min(other.length), ..self }
    }
}

/// Why no response time is known.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unbounded {
    /// The load of this task, those that go before it, and any recoveries.
    Overloaded(f64),
    /// It is beyond the horizon of the analysis, or beyond the deadline in a search.
    TooLate,
    /// This slot, which it waits for or which runs before it, has no bound.
    Awaits(usize),
    OutOfSteps,
}

/// The longest that a job can take from the start of its period, in picoseconds.
pub(super) type ResponseTime = Result<u64, Unbounded>;

impl TaskDemand {
    pub(super) fn load(&self) -> f64 {
        self.cost as f64 / self.period as f64
    }

    pub(super) fn is_met(&self, response: ResponseTime) -> bool {
        response.is_ok_and(|response| response <= self.deadline)
    }

    /// Whether their periods are counted from the same instant.
    pub(super) fn is_in_step(&self, other: &Self) -> bool {
        !self.sporadic && !other.sporadic
    }

    /// Whether their periods are equal, and start together.
    pub(super) fn shares_frames(&self, other: &Self) -> bool {
        self.is_in_step(other) && self.period == other.period
    }

    /// Whether its overrun drops the jobs of `other`.
    pub(super) fn drops(&self, other: &Self) -> bool {
        let outranks = self.processor == other.processor && self.criticality > other.criticality;
        outranks && self.recovery > 0
    }

    /// The most that any one fault adds to its cost, be it in its input or not.
    pub(super) fn longest_overrun(&self) -> u64 {
        self.recovery.max(self.exhaustion)
    }

    /// The longest that its locks keep a job of this preemption level from starting.
    pub(super) fn locks_out(&self, level: i64) -> u64 {
        let relevant = self.sections.iter().filter(|section| section.ceiling >= level);
        relevant.map(|section| section.length.saturating_add(self.hold)).max().unwrap_or(0)
    }

    /// The longest that a more urgent job of this preemption level waits for it.
    pub(super) fn blocks(&self, level: i64) -> u64 {
        self.locks_out(level).max(self.hold.saturating_sub(1))
    }

    /// Whether a more urgent job may have to wait for its recovery too.
    pub(super) fn blocks_while_recovering(&self) -> bool {
        !self.preemptible || (self.stalls && !self.sections.is_empty())
    }

    /// The work that is left once a job can no longer be preempted.
    pub(super) fn tail(&self) -> u64 {
        if self.preemptible { 0 } else { self.cost - 1 }
    }
}
