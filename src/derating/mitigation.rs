//! What becomes of one job under a fault-tolerance scheme, such as re-execution or TMR.
//!
//! A [`MitigationPlan`] lists the attempts that the scheme can make, with their times. That gives
//! the worst cases which response-time analysis needs. `chain` turns the plan into an absorbing
//! Markov chain, for the probability of each outcome and the distribution of the job's time.

mod chain;

use std::ops::Range;

pub(crate) use self::chain::{ExpectedFaults, JobOutcomes};
use crate::spec::workload::timing::MitigationKind::{self, *};
use crate::spec::workload::timing::{MitigationScheme, TaskMitigation};
use crate::units::{Duration, Overhead};

/// One try at a job, or at one of its parts.
#[derive(Clone, Copy)]
struct JobAttempt {
    /// Up to the end of its check.
    time: Duration,
    /// Its errors, as a multiple of those in one whole execution.
    exposure: f64,
    /// The probability that it gives a wrong result without any error, which is then noticed.
    unrepaired: f64,
}

/// A fault that lasts, and so may spoil several attempts at one job.
#[derive(Clone, Copy)]
pub(crate) struct FaultBurst {
    pub(crate) length: Duration,
    /// The share of its work that an attempt may do without. Short attempts follow more closely.
    pub(crate) saving: f64,
}

/// A scheme, with the times of one task.
#[derive(Clone)]
pub(crate) struct MitigationPlan<'a> {
    pub(crate) scheme: &'a MitigationScheme,
    /// One execution, without the scheme's overheads.
    pub(crate) work: Duration,
    /// How many times as long as at the nominal point everything takes.
    pub(crate) stretch: f64,
    parts: u64,
    attempts: Vec<JobAttempt>,
    /// Whether its one attempt is repeated for as long as it takes.
    endless: bool,
    /// From a failed check to the next attempt.
    restart: Duration,
    save: Duration,
    /// How long a fault lasts.
    pub(crate) burst: Duration,
    /// How many further attempts the burst that spoils one spoils too.
    burst_retries: usize,
}

impl<'a> MitigationPlan<'a> {
    /// For a job that takes `nominal`, at a point that makes every time `stretch` times as long.
    pub(crate) fn new(
        scheme: &'a MitigationScheme,
        setting: &TaskMitigation,
        nominal: Duration,
        stretch: f64,
        FaultBurst { length: burst, saving }: FaultBurst,
    ) -> Self {
        let time = |overhead: Overhead| overhead.of(nominal).scaled(stretch);
        let (work, check, parts) =
            (nominal.scaled(stretch), time(scheme.check), setting.checkpoints);
        let attempt = |length: Duration| JobAttempt {
            time: length + check,
            exposure: (length + burst).as_seconds() / work.as_seconds(),
            unrepaired: 0.0,
        };
        let first = attempt(Duration::from_ps(work.as_ps().div_ceil(parts)));
        let instant = JobAttempt { time: Duration::ZERO, ..first };
        let retries = setting.retries.unwrap_or(0) as usize;
        let further = match scheme.kind {
            MitigationKind::None | Tmr | Nmr => Vec::new(),
            ReExecution | Checkpoints | Duplication => vec![first; retries],
            RecoveryBlocks => scheme.alternates.iter().map(|&a| attempt(time(a))).collect(),
            ForwardRecovery => {
                vec![JobAttempt { exposure: 0.0, unrepaired: 1.0 - scheme.success, ..instant }]
            }
            HotStandby => vec![instant],
            ColdStandby => vec![first],
        };
        let attempts = [vec![first], further].concat();
        let restart = time(scheme.latency) + time(scheme.recovery);
        // At worst a burst starts as the work ends. A spare is out of its reach.
        let least = |one: &JobAttempt| one.time - (one.time - check).scaled(saving) + restart;
        let shortest = attempts.iter().map(least).min().unwrap_or_default();
        let burst_retries = match scheme.kind {
            HotStandby | ColdStandby => 0,
            _ => (burst - check - restart).as_ps().div_ceil(shortest.as_ps().max(1)),
        };
        let (endless, save) = (setting.retries.is_none(), time(scheme.save));
        let burst_retries = burst_retries.min(1 << 30) as usize;
        Self {
            scheme,
            work,
            stretch,
            parts,
            attempts,
            endless,
            restart,
            save,
            burst,
            burst_retries,
        }
    }

    /// The time of a job that meets no fault.
    pub(crate) fn normal(&self) -> Duration {
        self.attempts[0].time * self.parts + self.save * (self.parts - 1)
    }

    /// The most time that one fault or burst adds. The last attempt that a burst spoils begins
    /// within it, and one more follows.
    pub(crate) fn recovery(&self) -> Duration {
        let retries = if self.endless { &self.attempts } else { &self.attempts[1..] };
        let longest = retries.iter().map(|one| one.time + self.restart).max().unwrap_or_default();
        let time = (longest * (self.burst_retries as u64 + 1)).min(self.burst + longest * 2);
        if self.endless { time } else { time.min(self.retrying(1..self.attempts())) }
    }

    /// The time that a wrong input adds, since every attempt meets it again.
    pub(crate) fn exhaustion(&self) -> Duration {
        if self.endless { self.recovery() } else { self.retrying(1..self.attempts()) }
    }

    /// The times of a job that gives up on a wrong input before its last part. The chain takes the
    /// last, which is the longest.
    pub(crate) fn early_give_ups(&self) -> impl Iterator<Item = Duration> {
        let (longest, part) =
            (self.normal() + self.exhaustion(), self.attempts[0].time + self.save);
        (1..self.parts).map(move |left| longest - part * left)
    }

    /// The time of a job that uses every attempt, if there is a limit to them.
    pub(crate) fn longest(&self) -> Option<Duration> {
        (!self.endless).then(|| self.normal() + self.retrying(1..self.attempts()))
    }

    /// How many faults or bursts it is sure to bring a job through.
    pub(crate) fn tolerated_faults(&self) -> u64 {
        if self.scheme.coverage < 1.0 || self.attempts.iter().any(|one| one.unrepaired > 0.0) {
            0
        } else if self.endless {
            u64::MAX
        } else if self.votes() {
            (self.scheme.copies - 1) / 2
        } else {
            ((self.attempts.len() - 1) / (self.burst_retries + 1)) as u64
        }
    }

    pub(crate) fn attempts(&self) -> usize {
        self.attempts.len()
    }

    /// The processors that work on each job.
    pub(crate) fn running(&self) -> u64 {
        if self.scheme.kind == ColdStandby { 1 } else { self.scheme.copies }
    }

    fn votes(&self) -> bool {
        matches!(self.scheme.kind, Tmr | Nmr)
    }

    /// The time of some attempts, each after its setback.
    fn retrying(&self, which: Range<usize>) -> Duration {
        self.attempts[which].iter().fold(Duration::ZERO, |sum, one| sum + self.restart + one.time)
    }
}

/// The probability of at least one event, where `mean` are expected.
pub(crate) fn any_of(mean: f64) -> f64 {
    -(-mean).exp_m1()
}

/// The probability that any of some independent events happens.
pub(crate) fn either(chances: impl IntoIterator<Item = f64>) -> f64 {
    any_of(chances.into_iter().fold(0.0, |sum, chance| sum - (-chance.min(1.0)).ln_1p()))
}

/// The probability of `hits` in `trials`, given that of a hit and that of a miss.
pub(crate) fn binomial(trials: u64, hits: u64, [hit, miss]: [f64; 2]) -> f64 {
    let power = |chance: f64, times: u64| if times == 0 { 0.0 } else { chance.ln() * times as f64 };
    let ways = statrs::function::factorial::ln_binomial(trials, hits);
    (ways + power(hit, hits) + power(miss, trials - hits)).exp()
}
