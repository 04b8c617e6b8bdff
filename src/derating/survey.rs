//! What the runs say of every byte, whatever protects it. Any number of schemes can then be
//! assessed, with the same sums that `analyze` uses.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::basis::AnalysisBasis;
pub(crate) use super::coverage::AppliedProtection;
use super::coverage::{ProtectedMemory, WeightedSlice};
use super::flow::UpsetClass;
pub(crate) use super::protection::FlipCause;
use super::rates::HarmRates;
use super::{Settings, fates};
use crate::error::Result;
use crate::exposure::Recording;
use crate::spec::workload::Goal;
use crate::spec::{Platform, Workload};
use crate::units::{Fit, Probability};

/// The rates of some bytes under one cover, in one mode.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ProtectedRates {
    /// Strikes on data bits, and those of them in bytes that are in use.
    pub(crate) raw: Fit,
    pub(crate) raw_used: Fit,
    /// Strikes on check bits, and those of them in words that are in use.
    pub(crate) check_bits: Fit,
    pub(crate) check_bits_used: Fit,
    /// What the same strikes on data bits would do to the goal with no protection.
    pub(crate) unprotected: Fit,
    pub(crate) failure: Fit,
    /// In the goal's outputs.
    pub(crate) sdc: Fit,
    pub(crate) detected: Fit,
    pub(crate) corrected: Fit,
    /// What violates the goal: with none, failure + sdc + detected. Zero outside its memories.
    pub(crate) residual: Fit,
    /// The lower and upper ends of `residual`, where Monte Carlo played a part.
    pub(crate) residual_low: Fit,
    pub(crate) residual_high: Fit,
    /// The same with everything that the runs leave in doubt. Verdicts go by this.
    pub(crate) bound: Fit,
    /// What is corrected and never reported.
    pub(crate) latent: Fit,
    /// Accesses to code words, per second.
    pub(crate) reads: f64,
    pub(crate) narrow_writes: f64,
    pub(crate) full_writes: f64,
}

impl ProtectedRates {
    pub(crate) fn add(&mut self, other: &Self, weight: f64) {
        let mut other = *other;
        self.figures()
            .into_iter()
            .zip(other.figures())
            .for_each(|(sum, part)| *sum += *part * weight);
    }

    fn figures(&mut self) -> [&mut f64; 17] {
        [
            &mut self.raw.0,
            &mut self.raw_used.0,
            &mut self.check_bits.0,
            &mut self.check_bits_used.0,
            &mut self.unprotected.0,
            &mut self.failure.0,
            &mut self.sdc.0,
            &mut self.detected.0,
            &mut self.corrected.0,
            &mut self.residual.0,
            &mut self.residual_low.0,
            &mut self.residual_high.0,
            &mut self.bound.0,
            &mut self.latent.0,
            &mut self.reads,
            &mut self.narrow_writes,
            &mut self.full_writes,
        ]
    }
}

/// One mode's own run.
struct ModeHarm {
    run: usize,
    weight: Probability,
    harms: FxHashMap<UpsetClass, HarmRates>,
}

pub(crate) struct ProtectionEvaluator<'a> {
    ground: Arc<AnalysisBasis<'a>>,
    goal: Option<&'a Goal>,
    runs: Vec<ModeHarm>,
}

impl<'a> ProtectionEvaluator<'a> {
    /// Follows every upset to its end, which is the slow part. `goal` is one of the workload's.
    pub(crate) fn new(
        platform: &'a Platform,
        workload: &'a Workload,
        recordings: &'a [Recording],
        settings: Settings,
        goal: Option<usize>,
    ) -> Self {
        Self::over(
            Arc::new(AnalysisBasis::new(platform, workload, recordings, true)),
            settings,
            goal,
        )
    }

    pub(super) fn over(
        ground: Arc<AnalysisBasis<'a>>,
        settings: Settings,
        goal: Option<usize>,
    ) -> Self {
        let (flow, workload) = (ground.flow(goal), ground.workload);
        let views = ground.views.iter().enumerate();
        let runs = views.filter(|(_, view)| view.is_main() && settings.shows(view.mode));
        let runs = runs.map(|(run, view)| {
            let mut harms = FxHashMap::default();
            fates::follow((&ground, run), &flow, settings, |upset, fate, _| {
                harms.insert(upset, HarmRates::of(fate));
            });
            ModeHarm { run, weight: settings.weight(&workload.modes[view.mode]), harms }
        });
        Self { runs: runs.collect(), goal: goal.map(|goal| &workload.goals[goal]), ground }
    }

    /// Each mode with its weight in the mission; only the chosen one, if the settings name one.
    pub(crate) fn modes(&self) -> Vec<(usize, Probability)> {
        self.runs.iter().map(|one| (self.ground.views[one.run].mode, one.weight)).collect()
    }

    /// The offsets in a memory at which the lifetimes, the object or the range change in some mode,
    /// ascending, from 0 to its size. All bytes between two of them are alike.
    pub(crate) fn edges(&self, memory: usize) -> Vec<u64> {
        let stretches =
            self.runs.iter().flat_map(|one| &self.ground.tallies[one.run].stretches[memory]);
        let mut edges: Vec<u64> = stretches.map(|stretch| stretch.offsets.end).chain([0]).collect();
        edges.sort_unstable();
        edges.dedup();
        edges
    }

    /// For each of [`modes`](Self::modes), the risk of each piece of a memory. Pieces are offsets,
    /// ascending and disjoint. One that ends within a code word has that word's share by its
    /// bytes. Fails if the runs were not recorded for words of the cover's size.
    pub(crate) fn assess(
        &self,
        memory: usize,
        pieces: &[Range<u64>],
        cover: AppliedProtection<'_>,
        only: Option<FlipCause>,
    ) -> Result<Vec<Vec<ProtectedRates>>> {
        let counts = self.goal.is_none_or(|goal| goal.memories.contains(&memory));
        let risks = self.runs.iter().map(|run| {
            let mut risks = vec![ProtectedRates::default(); pieces.len()];
            let shield = ProtectedMemory::new(&self.ground, (run.run, memory), cover, only);
            shield.slices(pieces, |piece, slice| {
                let mut risk = self.strikes(run, &slice, cover, only);
                self.harm(&mut risk, run, &slice, FlipCause::share(only, cover.strikes));
                if !counts {
                    [risk.unprotected, risk.residual, risk.bound, risk.latent] = [Fit(0.0); 4];
                    [risk.residual_low, risk.residual_high] = [Fit(0.0); 2];
                }
                risks[piece].add(&risk, 1.0);
            })?;
            Ok(risks)
        });
        risks.collect()
    }

    /// The mission's risk in one memory, with the platform's own protection.
    pub(super) fn as_built(&self, memory: usize) -> Result<ProtectedRates> {
        let (spec, mut sum) = (&self.ground.platform.memories[memory], ProtectedRates::default());
        for (protection, regions) in spec.regions_by_scheme() {
            let cover = AppliedProtection { protection, strikes: &spec.strikes, ser: None };
            for (run, risks) in self.runs.iter().zip(self.assess(memory, &regions, cover, None)?) {
                risks.iter().for_each(|risk| sum.add(risk, run.weight.get()));
            }
        }
        Ok(sum)
    }

    /// The figures that do not depend on what readers make of wrong data.
    fn strikes(
        &self,
        run: &ModeHarm,
        slice: &WeightedSlice<'_>,
        cover: AppliedProtection<'_>,
        only: Option<FlipCause>,
    ) -> ProtectedRates {
        let (raw, weights, protection) = (slice.raw(), &slice.weights, cover.protection);
        let in_data = FlipCause::share(only, cover.strikes);
        let word = u64::from(protection.word_bytes);
        let check_bits = match protection.code {
            Some(_) if only.is_none_or(|only| only == FlipCause::CheckBits) => {
                raw * protection.extra_bits(word) / (8 * word) as f64
            }
            _ => 0.0,
        };
        let seconds = self.ground.views[run.run].recording.summary.window.length.as_seconds();
        let bytes =
            if only.is_none() { (slice.offsets.end - slice.offsets.start) as f64 } else { 0.0 };
        let [reads, narrow_writes, full_writes] =
            weights.accesses.map(|count| count * bytes / seconds);
        let corrected = Fit(raw * weights.corrected);
        ProtectedRates {
            raw: Fit(raw * in_data),
            raw_used: Fit(slice.fit_of_bytes(slice.stretch.used_bytes as f64) * in_data),
            check_bits: Fit(check_bits),
            check_bits_used: Fit(if weights.word_in_use { check_bits } else { 0.0 }),
            detected: Fit(raw * weights.detected.once),
            corrected,
            latent: if protection.scheme.reports_corrections { Fit(0.0) } else { corrected },
            reads,
            narrow_writes,
            full_writes,
            ..ProtectedRates::default()
        }
    }

    fn harm(
        &self,
        risk: &mut ProtectedRates,
        run: &ModeHarm,
        slice: &WeightedSlice<'_>,
        in_data: f64,
    ) {
        let length = self.ground.views[run.run].recording.summary.window.length.as_ps() as f64;
        let mut bare = HarmRates::default();
        for (upset, time) in slice.stretch.upsets(self.ground.owner(slice.stretch)) {
            bare.add(&run.harms[&upset], slice.fit_of_bytes(time as f64 / length));
        }
        let (raw, weights) = (slice.raw(), &slice.weights);
        let alarms = if self.goal.is_some_and(Goal::reacts_in_time) { 0.0 } else { raw };
        let residual = |harm: f64| Fit(harm * weights.wrong.once + alarms * weights.detected.once);
        risk.unprotected = Fit(bare.total.value * in_data);
        risk.failure = Fit(bare.failure.value * weights.wrong.once);
        risk.sdc = Fit(bare.sdc.value * weights.wrong.once);
        risk.residual = residual(bare.total.value);
        risk.residual_low = residual(bare.total.low);
        risk.residual_high = residual(bare.total.high);
        risk.bound = Fit(bare.total.high * weights.wrong.each
            + raw * weights.doubt_wrong.iter().sum::<f64>()
            + alarms * (weights.detected.each + weights.doubt_detected.iter().sum::<f64>()));
    }
}
