//! A task as response-time analysis sees it, and the response time that the analysis finds.

/// What a task asks of its processor. Times are picoseconds.
#[derive(Clone, PartialEq)]
pub(super) struct TaskDemand {
    pub(super) processor: usize,
    pub(super) period: u64,
    pub(super) offset: u64,
    pub(super) jitter: u64,
    pub(super) deadline: u64,
    pub(super) sporadic: bool,
    pub(super) priority: i64,
    pub(super) criticality: i64,
    /// Its execution time without a fault, which is at least 1.
    pub(super) cost: u64,
    pub(super) preemptible: bool,
    /// The longest that it keeps its processor from a more urgent job.
    pub(super) hold: u64,
    /// What one fault adds to its cost.
    pub(super) recovery: u64,
    /// The same for an upset in its input, which every attempt meets again.
    pub(super) exhaustion: u64,
    /// The period and the cost of its processor's timer interrupt.
    pub(super) tick: Option<(u64, u64)>,
}

/// Why no response time is known.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unbounded {
    /// The load of this task, those that go before it, and any recoveries.
    Overloaded(f64),
    /// The analysis does not reach beyond the period, or beyond the deadline in a search.
    TooLate,
    /// This slot, which it waits for, has no bound.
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

    /// The most jobs of `other` that are under way at some time before one's deadline.
    pub(super) fn meets_jobs_of(&self, other: &Self) -> u64 {
        if self.shares_frames(other) {
            1
        } else {
            (self.deadline + other.deadline).div_ceil(other.period)
        }
    }

    /// Whether its overrun drops the jobs of `other`.
    pub(super) fn drops(&self, other: &Self) -> bool {
        let outranks = self.processor == other.processor && self.criticality > other.criticality;
        outranks && self.recovery > 0
    }

    pub(super) fn slowed(&self, factor: f64) -> Self {
        let slow = |time: u64| ((time as f64 * factor).round() as u64).min(u64::MAX / 4);
        let tick = self.tick.map(|(period, cost)| (period, slow(cost)));
        let [cost, hold, recovery, exhaustion] =
            [self.cost, self.hold, self.recovery, self.exhaustion].map(slow);
        Self { cost, hold, recovery, exhaustion, tick, ..self.clone() }
    }

    /// The work that is left once a job can no longer be preempted.
    pub(super) fn tail(&self) -> u64 {
        if self.preemptible { 0 } else { self.cost - 1 }
    }
}
