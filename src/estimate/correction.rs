//! Corrects the network's figure with a stratified sample of real injections.
//!
//! Candidate faults are drawn from the live time of the registers, and from that of the memory. The
//! backward pass predicts the outcome of each, and a [`StratifiedSample`] runs a few of them.
//!
//! Memory that has a code gets no runs. Nearly all its strikes end in the decoder, where a single
//! fault tells nothing that `analyze` does not know exactly.

use std::ops::Range;

use rand::Rng;

use super::BayesianNetwork;
use super::predictions::{PredictedOutcome, Predictions};
use crate::campaign::stratified::{CandidatePool, FIRST_RUNS, LEAST_POOL_SHARE, StratifiedSample};
use crate::error::Result;
use crate::progress::Progress;
use crate::random;
use crate::source::System;
use crate::source::fault::{ByteLocation, FaultKind, FaultOptions, Outcome};
use crate::source::firmware::faults::{CandidateFaults, FirmwareTarget};
use crate::units::Fit;
use crate::units::estimate::Estimate;

/// With so many candidates for each run, their own variance is a small part of the whole.
const CANDIDATES_PER_RUN: u64 = 256;
const MAX_CANDIDATES: u64 = 1 << 19;
/// If the runs may take more instructions than this, the network's figure is told before them.
const LONG_RUNS: u64 = 2_000_000_000;

/// The injections that are asked for.
#[derive(Clone, Copy)]
pub(crate) struct CorrectionRequest {
    pub(crate) faults: FaultKind,
    /// A fixed number of runs, in place of the default.
    pub(crate) runs: Option<u64>,
    pub(crate) seed: u64,
    /// The number of the input, each of which has its own random streams.
    pub(crate) input: u64,
}

/// A rate and its three parts, in FIT.
#[derive(Clone, Copy, Default)]
pub(super) struct OutcomeEstimates {
    pub(super) total: Estimate,
    pub(super) failure: Estimate,
    pub(super) sdc: Estimate,
    pub(super) detected: Estimate,
}

/// What the runs have measured of the cells that have no code.
pub(crate) struct Correction {
    pub(super) runs: u64,
    /// Of the registers, and of the memory.
    pub(super) parts: [OutcomeEstimates; 2],
}

impl OutcomeEstimates {
    /// Gives `combine` a function that picks one of the four, for each in turn.
    pub(super) fn from_each(combine: impl Fn(fn(&Self) -> Estimate) -> Estimate) -> Self {
        Self {
            total: combine(|it| it.total),
            failure: combine(|it| it.failure),
            sdc: combine(|it| it.sdc),
            detected: combine(|it| it.detected),
        }
    }

    fn measured(sample: &StratifiedSample<'_>, pool: usize) -> Self {
        Self {
            total: sample.rate(pool, Outcome::is_harm),
            failure: sample.rate(pool, Outcome::is_failure),
            sdc: sample.rate(pool, |outcome| outcome == Outcome::Sdc),
            detected: sample.rate(pool, |outcome| outcome == Outcome::Detected),
        }
    }
}

/// Sorts some candidates by what is predicted of them.
fn pool(fit: f64, candidates: Range<usize>, predictions: &Predictions) -> CandidatePool {
    let mut numbers = Vec::from_iter(candidates.map(|number| number as u32));
    numbers.sort_by_key(|&number| predictions.of(number));
    let is_harmful = |&number: &u32| predictions.of(number).outcome != PredictedOutcome::Masked;
    let (harmful, masked) = numbers.into_iter().partition(is_harmful);
    CandidatePool { fit, harmful, masked }
}

impl<'a> BayesianNetwork<'a> {
    /// The network of a mode, and what injections make of it.
    pub(crate) fn corrected(
        system: &'a System,
        mode: usize,
        request: CorrectionRequest,
    ) -> Result<(Self, Correction)> {
        let mut network = Self::unswept(system, mode)?;
        let weights = (0..system.workload.modes.len()).map(|it| (it == mode).then_some(1.0));
        let options =
            FaultOptions { kind: request.faults, weights: weights.collect(), ..Default::default() };
        let target = FirmwareTarget::new(system, &[mode], &options, false)?;
        let seed = random::stream(request.seed, request.input).next_u64();
        let mut candidates = CandidateFaults::new(&target);
        let runs = request.runs.unwrap_or(FIRST_RUNS);
        let parts = network.draw_candidates(&mut candidates, runs, seed);
        let mut predictions = Predictions::new(&candidates);
        network.sweep(request.faults.persistence(), &mut predictions)?;
        let pools = parts.map(|(fit, numbers)| pool(fit, numbers, &predictions));
        if runs.saturating_mul(network.execution.instructions) > LONG_RUNS {
            let fit = Fit(pools.iter().map(CandidatePool::predicted_fit).sum());
            let text = format!(
                "The network gives about {fit} for the cells without a code. {runs} runs or more \
                 now correct that; with 0 runs it is the answer."
            );
            system.monitor.report(Progress::Note(&text));
        }
        let run = |candidate| Ok(candidates.run(candidate));
        let sample = StratifiedSample::measure(&pools, request.runs, seed, &system.monitor, run)?;
        let parts = [0, 1].map(|pool| OutcomeEstimates::measured(&sample, pool));
        Ok((network, Correction { runs: sample.runs(), parts }))
    }

    /// For the registers and for the memory: the rate of the faults, and the candidates' numbers.
    fn draw_candidates(
        &self,
        candidates: &mut CandidateFaults<'_>,
        runs: u64,
        seed: u64,
    ) -> [(f64, Range<usize>); 2] {
        let has_code = &self.coded_zones();
        let subsets = [0, 1].map(|part| {
            candidates.subset(move |place: ByteLocation| {
                let zone = self.zones.at(place.memory.into(), place.offset);
                !has_code[zone] && self.part_of(zone) == part
            })
        });
        let (total, mut stream) = (subsets[0].fit() + subsets[1].fit(), random::stream(seed, 0));
        let count = runs.saturating_mul(CANDIDATES_PER_RUN).min(MAX_CANDIDATES) as f64;
        let parts = subsets.map(|subset| {
            let (first, share) = (candidates.len(), (subset.fit() / total).max(LEAST_POOL_SHARE));
            candidates.draw(&subset, (share * count) as usize, &mut stream);
            (subset.fit(), first..candidates.len())
        });
        candidates.locate();
        parts
    }
}
