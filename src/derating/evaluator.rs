//! Evaluates any protection on runs that were recorded once.
//!
//! Who reads a byte, and what wrong data in it leads to, depends on no code. So the evaluator
//! solves the propagation graphs once, and each further scheme only scales their results. It uses
//! the same sums as `analyze`, so safety goals, the FMEDA and `explore` all agree with that.

use std::iter::zip;
use std::ops::Range;
use std::sync::Arc;

use indexmap::IndexMap;

use super::basis::AnalysisBasis;
use super::bound::{self, Withheld, WithheldCredit};
use super::flow::ErrorFlow;
pub(crate) use super::flow::Omitted;
use super::outcomes::FateHarm;
pub(crate) use super::protection::FlipCause;
pub(crate) use super::weights::AppliedProtection;
use super::weights::{HarmedRun, ProtectedMemory, SliceRates, WeightedSlice};
use super::zones::holder_name;
use super::{Settings, outcomes};
use crate::error::Result;
use crate::exposure::Recording;
use crate::progress::Monitor;
use crate::spec::{Platform, Workload};
use crate::units::{Fit, Probability};

/// The evaluators of several goals can work from one basis.
type SharedBasis<'a> = Arc<AnalysisBasis<'a>>;

/// The rates of some bytes under one protection, in one mode.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ProtectedRates {
    /// Strikes on data bits, and those of them in bytes that are in use.
    pub(crate) raw: Fit,
    pub(crate) raw_used: Fit,
    /// Strikes on check bits.
    pub(crate) check_bits: Fit,
    /// What the same strikes on data bits would do to the goal with no protection and no safety
    /// mechanism. Only an evaluator that is [`also_unchecked`] leaves out the mechanisms.
    ///
    /// [`also_unchecked`]: ProtectionEvaluator::also_unchecked
    pub(crate) unprotected: Fit,
    /// The part of that which the safety mechanisms would notice or repair.
    pub(crate) checked: Fit,
    pub(crate) failure: Fit,
    /// In the goal's outputs.
    pub(crate) sdc: Fit,
    pub(crate) detected: Fit,
    /// What violates the goal: with none, failure + sdc + detected. Zero outside its memories.
    pub(crate) residual: Fit,
    /// The lower and upper ends of `residual`, where Monte Carlo played a part.
    pub(crate) residual_low: Fit,
    pub(crate) residual_high: Fit,
    /// The two ends of failure + sdc.
    pub(crate) undetected_low: Fit,
    pub(crate) undetected_high: Fit,
    /// The residual with every credit that lacks evidence. Verdicts go by this.
    pub(crate) bound: Fit,
    pub(crate) withheld: Withheld,
    /// What the bound would add, were the rest of an object under another protection.
    pub(crate) if_cut: Fit,
    /// What is corrected and never reported.
    pub(crate) latent: Fit,
    /// Reads, narrow writes and full writes of code words, per second.
    pub(crate) accesses: [f64; 3],
}

impl ProtectedRates {
    pub(crate) fn add(&mut self, other: &Self, weight: f64) {
        let mut other = *other;
        zip(self.rates(), other.rates()).for_each(|(sum, part)| sum.0 += part.0 * weight);
        self.withheld.add(&other.withheld, weight);
        zip(&mut self.accesses, other.accesses).for_each(|(sum, part)| *sum += part * weight);
    }

    fn rates(&mut self) -> impl Iterator<Item = &mut Fit> {
        let Self { raw, raw_used, check_bits, failure, sdc, detected, if_cut, .. } = self;
        let Self { unprotected, residual, residual_low, residual_high, bound, latent, .. } = self;
        let of_goal = [unprotected, residual, residual_low, residual_high, bound, latent];
        let ends = [&mut self.undetected_low, &mut self.undetected_high, &mut self.checked];
        [raw, raw_used, check_bits, failure, sdc, detected, if_cut]
            .into_iter()
            .chain(of_goal)
            .chain(ends)
    }
}

/// What an upset with each fate leads to, in a mode's own run.
struct ModeHarm {
    run: usize,
    weight: Probability,
    harms: Vec<FateHarm>,
    /// The same with no safety mechanism, if that was asked for and differs.
    unchecked: Option<Vec<FateHarm>>,
}

pub(crate) struct ProtectionEvaluator<'a> {
    basis: SharedBasis<'a>,
    goal: Option<usize>,
    settings: Settings,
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
        monitor: &Monitor,
    ) -> Result<Self> {
        let basis = AnalysisBasis::new(platform, workload, recordings, true, monitor)?;
        Self::over(Arc::new(basis), settings, goal, Omitted::NONE)
    }

    pub(super) fn over(
        basis: SharedBasis<'a>,
        settings: Settings,
        goal: Option<usize>,
        omitted: Omitted<'_>,
    ) -> Result<Self> {
        let (flow, workload) = (ErrorFlow { omitted, ..basis.flow(goal) }, basis.workload);
        let views = basis.views.iter().enumerate();
        let runs = views.filter(|(_, view)| view.is_main() && settings.shows(view.mode));
        let runs = runs.map(|(run, view)| {
            let harms = outcomes::follow(basis.run(run), &flow, settings)?.harms;
            let weight = settings.weight(&workload.modes[view.mode]);
            Ok(ModeHarm { run, weight, harms, unchecked: None })
        });
        Ok(Self { runs: runs.collect::<Result<_>>()?, goal, settings, basis })
    }

    /// An evaluator of the same runs, in which some safety mechanisms do nothing.
    pub(crate) fn without(&self, omitted: Omitted<'_>) -> Result<Self> {
        Self::over(self.basis.clone(), self.settings, self.goal, omitted)
    }

    /// Also finds what upsets would do with no safety mechanism, as far as that has been seen.
    pub(crate) fn also_unchecked(mut self) -> Result<Self> {
        if !self.basis.workload.mechanisms.is_empty() {
            let plain = self.without(Omitted { untried_fails: false, ..Omitted::ALL })?;
            zip(&mut self.runs, plain.runs).for_each(|(own, it)| own.unchecked = Some(it.harms));
        }
        Ok(self)
    }

    pub(crate) fn monitor(&self) -> &Monitor {
        &self.basis.monitor
    }

    /// The share of one processor's time that a safety mechanism takes, if the runs tell.
    pub(crate) fn time_share(&self, mechanism: usize) -> Option<f64> {
        self.basis.time_share(self.settings, mechanism)
    }

    /// Each mode with its weight in the mission; only the chosen one, if the settings name one.
    pub(crate) fn modes(&self) -> Vec<(usize, Probability)> {
        self.runs.iter().map(|one| (self.basis.views[one.run].mode, one.weight)).collect()
    }

    /// The offsets in a memory at which the lifetimes, the object or the range change in some mode,
    /// ascending, from 0 to its size. All bytes between two of them are alike.
    pub(crate) fn edges(&self, memory: usize) -> Vec<u64> {
        let stretches =
            self.runs.iter().flat_map(|one| self.basis.tallies[one.run].stretches[memory].iter());
        let mut edges: Vec<u64> = stretches.map(|stretch| stretch.offsets.end).chain([0]).collect();
        edges.sort_unstable();
        edges.dedup();
        edges
    }

    /// For each of [`modes`](Self::modes), the rates of each piece of a memory. Pieces are offsets,
    /// ascending and disjoint. One that ends within a code word has that word's share by its
    /// bytes. Fails if the runs were not recorded for words of the protection's size.
    pub(crate) fn assess(
        &self,
        memory: usize,
        pieces: &[Range<u64>],
        applied: AppliedProtection<'_>,
        only: Option<FlipCause>,
    ) -> Result<Vec<Vec<ProtectedRates>>> {
        let (flow, goal) =
            (&self.basis.flow(self.goal), self.goal.map(|at| &self.basis.workload.goals[at]));
        let counts = goal.is_none_or(|goal| goal.memories.contains(&memory));
        let alarms_count = flow.alarms_count();
        let all_rates = self.runs.iter().map(|mode| {
            let mut all_rates = vec![ProtectedRates::default(); pieces.len()];
            let harmed =
                HarmedRun { run: self.basis.run(mode.run), flow, harms: &mode.harms, alarms_count };
            let unchecked = mode.unchecked.as_deref();
            ProtectedMemory::new(harmed, memory, applied, only).slices(
                pieces,
                |piece, slice| {
                    let mut rates = ProtectedRates::of(harmed, unchecked, &slice, applied, only);
                    if !counts {
                        [rates.unprotected, rates.residual, rates.bound, rates.latent] =
                            [Fit(0.0); 4];
                        [rates.residual_low, rates.residual_high, rates.if_cut] = [Fit(0.0); 3];
                        rates.withheld = Withheld::default();
                    }
                    all_rates[piece].add(&rates, 1.0);
                },
            )?;
            Ok(all_rates)
        });
        all_rates.collect()
    }

    /// The rates of some memories under the protection that `platform` gives them, with the credits
    /// that their bound withholds. They are the mission's, or those of one of its [`modes`].
    ///
    /// [`modes`]: Self::modes
    pub(crate) fn as_built(
        &self,
        platform: &Platform,
        memories: &[usize],
        mode: Option<usize>,
    ) -> Result<(ProtectedRates, Vec<WithheldCredit>)> {
        let (mut total, mut by_object) = (ProtectedRates::default(), IndexMap::new());
        let weight = |(index, run): (usize, &ModeHarm)| {
            mode.map_or(run.weight.get(), |mode| f64::from(mode == index))
        };
        for &memory in memories {
            let (spec, zones) = (&platform.memories[memory], &self.basis.zones);
            for (protection, regions) in spec.regions_by_scheme() {
                let own = regions.iter().flat_map(|region| zones.within(memory, region.clone()));
                let (objects, pieces): (Vec<_>, Vec<_>) = own.unzip();
                let applied = AppliedProtection::in_memory(protection, spec);
                let by_run = self.assess(memory, &pieces, applied, None)?;
                for (weight, all_rates) in zip(self.runs.iter().enumerate().map(weight), by_run) {
                    for (&object, rates) in zip(&objects, all_rates) {
                        total.add(&rates, weight);
                        let name =
                            holder_name(self.basis.platform, self.basis.workload, memory, object);
                        Withheld::add(by_object.entry(name).or_default(), &rates.withheld, weight);
                    }
                }
            }
        }
        Ok((total, bound::credits(&Vec::from_iter(by_object))))
    }
}

impl ProtectedRates {
    fn of(
        harmed: HarmedRun<'_>,
        unchecked: Option<&[FateHarm]>,
        slice: &WeightedSlice<'_>,
        AppliedProtection { protection, strikes, .. }: AppliedProtection<'_>,
        only: Option<FlipCause>,
    ) -> Self {
        let run = harmed.run;
        let [raw, raw_used] =
            slice.stretch.stored_bytes(run.length()).map(|it| slice.fit_of_bytes(it));
        let (in_data, word) = (FlipCause::share(only, strikes), u64::from(protection.word_bytes));
        let counts_checks =
            protection.code.is_some() && only.is_none_or(|it| it == FlipCause::CheckBits);
        let check_bits = if counts_checks { protection.extra_bits(word) } else { 0.0 };
        let bytes = if only.is_none() { slice.offsets.end - slice.offsets.start } else { 0 } as f64;
        let seconds = run.window().length.as_seconds();
        let with_no_code = |harms: &[FateHarm]| {
            let harmful = slice.stretch.fates.iter().map(|&(fate, time)| {
                harms[fate as usize].estimate.total.value * time as f64 / run.length()
            });
            slice.fit_of_bytes(harmful.fold(0.0, |sum, it| sum + it)) * in_data
        };
        let unprotected = with_no_code(unchecked.unwrap_or(harmed.harms));
        let SliceRates { harm, detected, corrected, withheld, if_cut } = slice.rates(harmed);
        let residual = |harm: f64| Fit(harm + if harmed.alarms_count { detected } else { 0.0 });
        Self {
            raw: Fit(raw * in_data),
            raw_used: Fit(raw_used * in_data),
            check_bits: Fit(raw * check_bits / (8 * word) as f64),
            unprotected: Fit(unprotected),
            checked: Fit(unchecked.map_or(0.0, |_| unprotected - with_no_code(harmed.harms))),
            failure: Fit(harm.failure.value),
            sdc: Fit(harm.sdc.value),
            detected: Fit(detected + harm.detected.value),
            residual: residual(harm.counted.value),
            residual_low: residual(harm.counted.low),
            residual_high: residual(harm.counted.high),
            undetected_low: Fit(harm.total.low),
            undetected_high: Fit(harm.total.high),
            bound: residual(harm.counted.value + withheld.total()),
            withheld,
            if_cut: Fit(if_cut),
            latent: Fit(if protection.scheme.reports_corrections { 0.0 } else { corrected }),
            accesses: slice.weights.accesses.map(|count| count * bytes / seconds),
        }
    }
}
