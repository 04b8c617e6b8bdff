//! Builds and solves the absorbing Markov chain of one job.
//!
//! The chain branches in this order: on how many copies of the processor still work, on whether one
//! stops during this job, on whether the job's input is wrong, and then on each attempt or on the
//! vote. It ends in a right result, a silent error, a signalled error or a stop.

use super::{JobAttempt, MitigationPlan, any_of, binomial};
use crate::markov::absorbing::TransitionTarget::{self, End, State};
use crate::markov::absorbing::{AbsorbingChain, Absorption, NEGLIGIBLE, TimeDistribution};
use crate::spec::workload::timing::MitigationKind;
use crate::units::Duration;

const RIGHT: TransitionTarget = End(0);
/// Each from a transient error, and from one in the input.
const SILENT: [TransitionTarget; 2] = [End(1), End(2)];
const SIGNALLED: [TransitionTarget; 2] = [End(3), End(4)];
const STOPPED: TransitionTarget = End(5);
/// With more recoveries of a lower layer than this in one attempt, it counts as never ending.
const MAX_STALLS: u64 = 48;
const NO_STALLS: [(Duration, f64); 1] = [(Duration::ZERO, 1.0)];

/// Expected numbers of events.
#[derive(Clone, Copy, Default)]
pub(crate) struct ExpectedFaults {
    /// Errors that another execution does not meet: in one execution, on one copy.
    pub(crate) transient: f64,
    /// Errors in a job's input or state, which every execution meets.
    pub(crate) input: f64,
    /// The parts of those two that a memory's decoder reports.
    pub(crate) flagged: [f64; 2],
    /// Faults in one execution that a lower layer recovers from, and the time of each.
    pub(crate) stalls: [(f64, Duration); 2],
    /// Stops of one copy: in one period, and in the mission so far.
    pub(crate) stops: f64,
    pub(crate) age: f64,
}

/// Probabilities, for one job.
pub(crate) struct JobOutcomes {
    /// A wrong result, and no result: from a transient error, and from one in the input.
    pub(crate) silent: [f64; 2],
    pub(crate) signalled: [f64; 2],
    /// Too few copies are left to run it.
    pub(crate) stopped: f64,
    pub(crate) mean_seconds: f64,
    pub(crate) times: TimeDistribution,
}

impl JobOutcomes {
    pub(crate) fn error(&self) -> f64 {
        (self.silent.iter().chain(&self.signalled).sum::<f64>() + self.stopped).min(1.0)
    }
}

struct ChainBuilder<'a> {
    plan: &'a MitigationPlan<'a>,
    faults: &'a ExpectedFaults,
    /// Whether to leave out the transitions to a right result.
    only_failures: bool,
    chain: AbsorbingChain<6>,
}

impl MitigationPlan<'_> {
    fn stands_by(&self) -> bool {
        matches!(self.scheme.kind, MitigationKind::HotStandby | MitigationKind::ColdStandby)
    }

    fn chain(&self, faults: &ExpectedFaults, only_failures: bool) -> AbsorbingChain<6> {
        let chain = AbsorbingChain::default();
        let mut builder = ChainBuilder { plan: self, faults, only_failures, chain };
        let start = builder.chain.add_state();
        for (copies, chance) in builder.survivors() {
            builder.with_copies(start, copies, chance);
        }
        builder.chain
    }

    /// The part of the distribution of a job's time in which it gives no right result.
    pub(crate) fn failing_times(
        &self,
        faults: &ExpectedFaults,
        horizon: Duration,
    ) -> TimeDistribution {
        self.chain(faults, true).solve(horizon).times
    }

    /// Its time is followed up to `horizon`.
    pub(crate) fn solve(&self, faults: &ExpectedFaults, horizon: Duration) -> JobOutcomes {
        let Absorption { ends, mean_seconds, times } = self.chain(faults, false).solve(horizon);
        let [_, silent, inherited, signalled, refused, stopped] = ends;
        let (silent, signalled) = ([silent, inherited], [signalled, refused]);
        JobOutcomes { silent, signalled, stopped, mean_seconds, times }
    }
}

impl ChainBuilder<'_> {
    /// The fewest copies that can give a result.
    fn quorum(&self) -> u64 {
        if self.plan.stands_by() { 1 } else { self.plan.scheme.copies / 2 + 1 }
    }

    /// How many copies still work, given that enough do.
    fn survivors(&self) -> Vec<(u64, f64)> {
        let (all, age) = (self.plan.scheme.copies, self.faults.age.min(30.0));
        let weight = |left: u64| match self.plan.scheme.kind {
            // A cold spare does not age.
            MitigationKind::ColdStandby => age.powi((all - left) as i32),
            _ => binomial(all, all - left, [any_of(age), (-age).exp()]),
        };
        let total: f64 = (self.quorum()..=all).map(weight).sum();
        let chances = (self.quorum()..=all).map(|left| (left, weight(left) / total));
        chances.filter(|&(_, chance)| chance > 0.0).collect()
    }

    fn with_copies(&mut self, from: usize, copies: u64, chance: f64) {
        let (plan, ExpectedFaults { stops, input, .. }) = (self.plan, *self.faults);
        let stands_by = plan.stands_by();
        let attempts = if stands_by { &plan.attempts[..copies as usize] } else { &plan.attempts };
        // The stops that matter, and the share of them that a spare makes up for.
        let (stops, saved) = match copies > self.quorum() {
            true if stands_by => (stops, plan.scheme.coverage),
            true => (0.0, 0.0),
            false => (stops * copies as f64, 0.0),
        };
        let (stopped, running) = (chance * any_of(stops), chance * (-stops).exp());
        self.chain.add(from, STOPPED, stopped * (1.0 - saved), plan.normal());
        if saved > 0.0 {
            let (time, errors) = (plan.normal() + plan.recovery(), self.faults.transient + input);
            self.step(from, RIGHT, stopped * saved * (-errors).exp(), time, &NO_STALLS);
            self.chain.add(from, SILENT[1], stopped * saved * any_of(errors), time);
        }
        self.bad_input(from, attempts.len(), running * any_of(input));
        let first = self.chain.add_state();
        let sound = running * (-input).exp();
        self.chain.add(from, State(first), sound, Duration::ZERO);
        match plan.votes() {
            true => self.vote(first, copies),
            false => self.attempts(first, attempts),
        }
    }

    /// The share of the errors that a check of this coverage or a decoder notices, and the rest.
    fn noticed(&self, coverage: f64, of_input: bool) -> [f64; 2] {
        let all = if of_input { self.faults.input } else { self.faults.transient };
        let flagged = self.faults.flagged[usize::from(of_input)];
        let flagged = if all > 0.0 { (flagged / all).min(1.0) } else { 0.0 };
        [coverage + (1.0 - coverage) * flagged, (1.0 - coverage) * (1.0 - flagged)]
    }

    /// Copies agree on a result from a wrong input, and every attempt repeats it. Only a repair
    /// helps.
    fn bad_input(&mut self, from: usize, attempts: usize, chance: f64) {
        let (plan, scheme) = (self.plan, self.plan.scheme);
        let compares = plan.votes() || scheme.kind == MitigationKind::Duplication;
        let [caught, missed] = self.noticed(if compares { 0.0 } else { scheme.coverage }, true);
        let lost = if plan.endless { plan.recovery() } else { plan.retrying(1..attempts) };
        let repaired =
            if scheme.kind == MitigationKind::ForwardRecovery { scheme.success } else { 0.0 };
        let (stalls, late) = (self.stalls(plan.attempts[0]), plan.normal() + lost);
        self.step(from, SILENT[1], chance * missed, plan.normal(), &stalls);
        self.step(from, RIGHT, chance * caught * repaired, late, &stalls);
        self.step(from, SIGNALLED[1], chance * caught * (1.0 - repaired), late, &stalls);
    }

    /// Wrong copies are taken to agree, which is the worst that they can do.
    fn vote(&mut self, from: usize, copies: u64) {
        let (attempt, coverage) = (self.plan.attempts[0], self.plan.scheme.coverage);
        let errors = self.faults.transient * attempt.exposure;
        let stalls = self.stalls(attempt);
        for wrong in 0..=copies {
            let chance = binomial(copies, wrong, [any_of(errors), (-errors).exp()]);
            let outvoted = match wrong {
                0 => 1.0,
                _ if copies - wrong >= self.quorum() => coverage,
                _ => 0.0,
            };
            self.step(from, RIGHT, chance * outvoted, attempt.time, &stalls);
            self.step(from, SILENT[0], chance * (1.0 - outvoted), attempt.time, &stalls);
        }
    }

    /// A state for each part, for each attempt, and for whether an error has already slipped by.
    fn attempts(&mut self, first: usize, attempts: &[JobAttempt]) {
        let (plan, parts) = (self.plan, self.plan.parts as usize);
        let slipped_states = parts.min(2);
        let state = |part: usize, used: usize, slipped: usize| {
            first + (part * attempts.len() + used) * slipped_states + slipped
        };
        (first + 1..state(parts, 0, 0)).for_each(|_| _ = self.chain.add_state());
        let copies = if plan.scheme.kind == MitigationKind::Duplication { 2.0 } else { 1.0 };
        let [noticed, overlooked] = self.noticed(plan.scheme.coverage, false);
        for (used, &attempt) in attempts.iter().enumerate() {
            let (errors, stalls) =
                (self.faults.transient * attempt.exposure * copies, self.stalls(attempt));
            // Each attempt that a burst spoils must be noticed in its turn.
            let left = if plan.endless { usize::MAX } else { attempts.len() - 1 - used };
            let spoilt = plan.burst_retries.min(left);
            let missed = any_of(-(-overlooked).ln_1p() * (spoilt + 1) as f64);
            let caught = any_of(errors) * noticed.powi(spoilt as i32 + 1) + attempt.unrepaired;
            let (missed, right) =
                (any_of(errors) * missed, (-errors).exp() * (1.0 - attempt.unrepaired));
            let (retry, lost) = match plan.endless {
                true => (Some(used), plan.recovery()),
                false => {
                    let lost = attempt.time + plan.retrying(used + 1..used + 1 + spoilt);
                    let retry = (left > spoilt).then_some(used + spoilt + 1);
                    (retry, lost + retry.map_or(Duration::ZERO, |_| plan.restart))
                }
            };
            let of_part = |part| (0..slipped_states).map(move |slipped| (part, slipped));
            for (part, slipped) in (0..parts).flat_map(of_part) {
                let (from, last) = (state(part, used, slipped), part + 1 == parts);
                let onward = |slipped: usize| match last {
                    true => [RIGHT, SILENT[0]][slipped],
                    false => State(state(part + 1, used, slipped)),
                };
                let time = attempt.time + if last { Duration::ZERO } else { plan.save };
                let back = retry.map_or(SIGNALLED[0], |used| State(state(part, used, slipped)));
                self.step(from, onward(slipped), right, time, &stalls);
                self.step(from, onward(1), missed, time, &stalls);
                self.step(from, back, caught, lost, &stalls);
            }
        }
    }

    /// The time that the lower layers add to an attempt, each value with its probability.
    fn stalls(&self, attempt: JobAttempt) -> Vec<(Duration, f64)> {
        let mut all = NO_STALLS.to_vec();
        for (mean, latency) in self.faults.stalls {
            let mean = mean * attempt.exposure * self.plan.running() as f64;
            if mean == 0.0 || latency == Duration::ZERO || attempt.time == Duration::ZERO {
                continue;
            }
            let (mut counts, mut chance) = (Vec::new(), (-mean).exp());
            for count in 0..=MAX_STALLS {
                counts.push((latency * count, chance));
                chance *= mean / (count + 1) as f64;
            }
            let more = statrs::function::gamma::gamma_lr(MAX_STALLS as f64 + 1.0, mean.min(1e6));
            counts.push((Duration::LIMIT, more));
            counts.retain(|&(_, chance)| chance > NEGLIGIBLE);
            let sums = all.iter().flat_map(|a| counts.iter().map(|b| (a.0 + b.0, a.1 * b.1)));
            all = sums.filter(|&(_, chance)| chance > NEGLIGIBLE).collect();
        }
        all
    }

    fn step(
        &mut self,
        from: usize,
        to: TransitionTarget,
        chance: f64,
        time: Duration,
        stalls: &[(Duration, f64)],
    ) {
        for &(stall, share) in stalls.iter().filter(|_| to != RIGHT || !self.only_failures) {
            self.chain.add(from, to, chance * share, time + stall);
        }
    }
}
