//! Scores designs: their cost, their FIT and their bound, and whether they keep to the user's
//! limits.
//!
//! Every figure is a sum over bytes, so the parts of a design can be scored separately and added.

use smallvec::{SmallVec, smallvec};

use super::cost::CostKind;
use super::knapsack::ROUNDING;
use super::result::DesignScore;
use super::spans::{Offsets, without};
use crate::derating::evaluator::{AppliedProtection, ProtectedRates, ProtectionEvaluator};
use crate::derating::result::ConfidenceInterval;
use crate::error::Result;
use crate::spec::{Platform, Workload};
use crate::units::estimate::Estimate;
use crate::units::{Fit, Ser};
use crate::verdict::{BudgetVerdict, Verdict};

/// What an exploration minimises, and its limits.
#[derive(Clone, Copy)]
pub(crate) struct SearchTarget {
    pub(crate) goal: Option<usize>,
    pub(crate) worst_mode: bool,
    pub(crate) cost_kind: CostKind,
    pub(crate) target: Option<Fit>,
    pub(crate) max_cost: Option<f64>,
    /// What the optional checks that are kept add to the cost of every design.
    pub(crate) check_cost: f64,
}

impl SearchTarget {
    /// The memories whose upsets count. All others stay as they are, and cost nothing.
    pub(crate) fn memories(&self, platform: &Platform, workload: &Workload) -> Vec<usize> {
        let struck = |&index: &usize| {
            let memory = &platform.memories[index];
            let own = memory.ranges.values().filter_map(|range| range.rate.as_ref());
            own.chain([&memory.rate]).any(|rate| rate.ser.fit_per_mbit() > 0.0)
        };
        let goal = self.goal.map(|goal| &workload.goals[goal]);
        let in_goal = |index: &usize| goal.is_none_or(|goal| goal.memories.contains(index));
        (0..platform.memories.len()).filter(struck).filter(in_goal).collect()
    }

    pub(crate) fn has_limits(&self) -> bool {
        self.target.is_some() || self.max_cost.is_some()
    }

    pub(super) fn meets_target(&self, bound: f64) -> bool {
        self.target.is_none_or(|target| Verdict::of(Fit(bound), target).is_met())
    }

    pub(super) fn affords(&self, cost: f64) -> bool {
        self.max_cost.is_none_or(|most| cost <= most * (1.0 + ROUNDING))
    }

    pub(crate) fn verdict(&self, score: &DesignScore) -> BudgetVerdict {
        match self.target {
            _ if !self.affords(score.cost) => BudgetVerdict::Exceeded,
            Some(target) => BudgetVerdict::of(score.low(), score.bound, target),
            None => BudgetVerdict::Met,
        }
    }

    pub(crate) fn allows(&self, score: &DesignScore) -> bool {
        self.verdict(score).is_met()
    }

    /// The position of the allowed score that is cheapest for a target, or else safest.
    pub(crate) fn best<'a>(
        &self,
        scores: impl Iterator<Item = Option<&'a DesignScore>>,
    ) -> Option<usize> {
        let rank = |score: &DesignScore| match self.target {
            Some(_) => [score.cost, score.bound.0],
            None => [score.fit.0, score.cost],
        };
        let scored = scores.enumerate().filter_map(|(at, score)| Some((at, score?)));
        let allowed = scored.filter(|(_, it)| self.allows(it)).map(|(at, it)| (at, rank(it)));
        allowed.reduce(|best, next| if next.1 < best.1 { next } else { best }).map(|(at, _)| at)
    }
}

/// In FIT.
#[derive(Clone, Copy, Default)]
pub(super) struct DesignRates {
    pub(super) fit: Estimate,
    pub(super) bound: f64,
    /// What the bound gains if other parts of the same objects have another scheme.
    pub(super) if_cut: f64,
    failure: f64,
    sdc: f64,
    detected: f64,
}

/// The figures of some bytes under some protection.
#[derive(Clone)]
pub(super) struct DesignTotals {
    pub(super) protected_bits: u64,
    pub(super) extra_bits: f64,
    pub(super) cost: f64,
    /// For the mission, or for each mode if the worst counts.
    pub(super) rates: SmallVec<[DesignRates; 1]>,
}

impl DesignRates {
    fn of(rates: &ProtectedRates) -> Self {
        let ProtectedRates { residual, residual_low: low, residual_high: high, .. } = *rates;
        let fit = Estimate { value: residual.0, low: low.0, high: high.0 };
        let [bound, if_cut, failure, sdc, detected] =
            [rates.bound, rates.if_cut, rates.failure, rates.sdc, rates.detected].map(|fit| fit.0);
        Self { fit, bound, if_cut, failure, sdc, detected }
    }
}

impl DesignTotals {
    #[inline]
    pub(super) fn add(&mut self, other: &Self) {
        self.protected_bits = self.protected_bits.saturating_add(other.protected_bits);
        self.extra_bits += other.extra_bits;
        self.cost += other.cost;
        for (sum, rates) in self.rates.iter_mut().zip(&other.rates) {
            sum.fit += rates.fit;
            sum.bound += rates.bound;
            sum.failure += rates.failure;
            sum.sdc += rates.sdc;
            sum.detected += rates.detected;
        }
    }

    pub(super) fn with_rates_times(mut self, factor: f64) -> Self {
        for DesignRates { fit, bound, if_cut, failure, sdc, detected } in &mut self.rates {
            *fit = *fit * factor;
            [bound, if_cut, failure, sdc, detected].into_iter().for_each(|rate| *rate *= factor);
        }
        self
    }

    /// With the FIT of the parts outside the analysis `charged` to its bound.
    pub(super) fn score(&self, charged: Fit) -> DesignScore {
        let most = |of: fn(&DesignRates) -> f64| Fit(self.rates.iter().map(of).fold(0.0, f64::max));
        let worst = self.rates.iter().max_by(|a, b| a.fit.value.total_cmp(&b.fit.value));
        let worst = worst.copied().unwrap_or_default();
        let span = ConfidenceInterval { low: most(|it| it.fit.low), high: most(|it| it.fit.high) };
        let (fit, bound) = (Fit(worst.fit.value), most(|rates| rates.bound));
        DesignScore {
            protected_bits: self.protected_bits,
            extra_bits: self.extra_bits.round() as u64,
            cost: self.cost,
            fit,
            fit_interval: Some(span).filter(|span| span.low < span.high),
            failure: Fit(worst.failure),
            sdc: Fit(worst.sdc),
            detected: Fit(worst.detected),
            bound: Fit(bound.0 + charged.0),
            charged,
            withheld: Vec::new(),
            interleave: Default::default(),
        }
    }
}

/// Tries protections on the runs of one platform.
pub(crate) struct DesignEvaluator<'a> {
    pub(crate) platform: &'a Platform,
    pub(crate) workload: &'a Workload,
    pub(crate) by_protection: ProtectionEvaluator<'a>,
    pub(crate) target: SearchTarget,
}

impl DesignEvaluator<'_> {
    pub(super) fn memories(&self) -> Vec<usize> {
        self.target.memories(self.platform, self.workload)
    }

    /// The totals of no bytes.
    pub(super) fn nothing(&self) -> DesignTotals {
        let views = if self.target.worst_mode { self.by_protection.modes().len() } else { 1 };
        let rates = smallvec![DesignRates::default(); views];
        DesignTotals { protected_bits: 0, extra_bits: 0.0, cost: 0.0, rates }
    }

    /// The totals of each of some ascending, disjoint pieces of a memory, without any decoder's
    /// cost.
    pub(super) fn tally(
        &self,
        memory: usize,
        pieces: &[Offsets],
        applied: AppliedProtection<'_>,
    ) -> Result<Vec<DesignTotals>> {
        let (modes, by_mode) =
            (self.by_protection.modes(), self.by_protection.assess(memory, pieces, applied, None)?);
        let tally = |(index, piece): (usize, &Offsets)| {
            let spec = &self.platform.memories[memory];
            let bytes = spec.stored_bytes(piece).saturating_mul(spec.copies());
            let mut mission = ProtectedRates::default();
            for ((_, share), rates) in modes.iter().zip(&by_mode) {
                mission.add(&rates[index], share.get());
            }
            // Each core of a pair spends the energy, but they wait at the same time.
            if self.target.cost_kind == CostKind::Energy {
                mission.accesses = mission.accesses.map(|count| count * spec.copies() as f64);
            }
            let protected = if applied.protection.is_none() { 0 } else { bytes };
            Ok(DesignTotals {
                protected_bits: protected.saturating_mul(8),
                extra_bits: applied.protection.extra_bits(bytes),
                cost: self.target.cost_kind.price(applied.protection, bytes, &mission)?,
                rates: match self.target.worst_mode {
                    true => by_mode.iter().map(|rates| DesignRates::of(&rates[index])).collect(),
                    false => smallvec![DesignRates::of(&mission)],
                },
            })
        };
        pieces.iter().enumerate().map(tally).collect()
    }

    /// Which of some pieces of a memory hold a byte that is in use, or that may be.
    pub(super) fn in_use(&self, memory: usize, pieces: &[Offsets]) -> Result<Vec<bool>> {
        let spec = &self.platform.memories[memory];
        let protection = &self.platform.schemes[0].fit(spec.word_bytes, spec.clock)?;
        let ser = Some(Ser::from_fit_per_mbit(1.0));
        let applied = AppliedProtection { ser, ..AppliedProtection::tried(protection, spec) };
        let by_mode = self.by_protection.assess(memory, pieces, applied, None)?;
        let used = |rates: &ProtectedRates| rates.raw_used.0 > 0.0 || rates.bound.0 > 0.0;
        Ok((0..pieces.len()).map(|piece| by_mode.iter().any(|mode| used(&mode[piece]))).collect())
    }

    /// For a platform that differs from the surveyed one in nothing but protection and strikes.
    pub(crate) fn score(&self, platform: &Platform) -> Result<DesignScore> {
        let total = self.total(platform, |_| Vec::new())?;
        let mut score = total.score(platform.charged());
        score.cost += self.target.check_cost;
        let priced = platform.memories.iter().filter(|it| !it.1.limits.interleave_costs.is_empty());
        score.interleave = priced.map(|(name, it)| (name.clone(), it.strikes.interleave)).collect();
        if self.target.target.is_some() {
            let modes = total.rates.iter().enumerate().filter(|_| self.target.worst_mode);
            let worst = modes.max_by(|a, b| a.1.bound.total_cmp(&b.1.bound)).map(|(mode, _)| mode);
            score.withheld = self.by_protection.as_built(platform, &self.memories(), worst)?.1;
        }
        Ok(score)
    }

    /// The same without some ascending, disjoint holes in each memory.
    pub(super) fn total(
        &self,
        platform: &Platform,
        holes: impl Fn(usize) -> Vec<Offsets>,
    ) -> Result<DesignTotals> {
        let mut total = self.nothing();
        for index in self.memories() {
            let (memory, holes) = (&platform.memories[index], holes(index));
            for (protection, regions) in memory.regions_by_scheme() {
                let pieces: Vec<_> = regions.iter().flat_map(|one| without(one, &holes)).collect();
                let applied = AppliedProtection::in_memory(protection, memory);
                self.tally(index, &pieces, applied)?.iter().for_each(|tally| total.add(tally));
                total.cost += self.target.cost_kind.of_decoder(memory, protection)?;
            }
            let interleaving =
                self.target.cost_kind.of_interleave(memory, memory.strikes.interleave);
            total.cost += interleaving.unwrap_or(0.0);
        }
        Ok(total)
    }
}
