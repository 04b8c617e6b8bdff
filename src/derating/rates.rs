//! From byte-time to FIT. Everything here is a sum, so a mission is its modes' weighted sum.

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::basis::AnalysisBasis;
use super::coverage::{AppliedProtection, ProtectedMemory, StrikeWeight, WeightedSlice};
use super::flow::{ErrorFlow, FlowNode, UpsetClass};
use super::propagation::UpsetOutcomes;
use super::result::BoundMargins;
use super::tally::LifetimeTally;
use super::{Settings, fates};
use crate::error::Result;
use crate::trace::TaskId;
use crate::units::Fit;
use crate::units::estimate::Estimate;

/// Rates in FIT.
#[derive(Clone, Copy, Default)]
pub(super) struct HarmRates {
    /// Upsets that readers get as wrong data.
    pub(super) live: f64,
    pub(super) failure: Estimate,
    pub(super) sdc: Estimate,
    /// Both, which is never more than `live`.
    pub(super) total: Estimate,
    pub(super) assumed: Estimate,
}

impl HarmRates {
    /// That of one FIT of upsets with this fate.
    pub(super) fn of(fate: &UpsetOutcomes) -> Self {
        let UpsetOutcomes { failure, sdc, total, assumed, .. } = *fate;
        Self { live: 1.0, failure, sdc, total, assumed }
    }

    pub(super) fn add(&mut self, other: &Self, weight: f64) {
        self.live += other.live * weight;
        self.failure += other.failure * weight;
        self.sdc += other.sdc * weight;
        self.total += other.total * weight;
        self.assumed += other.assumed * weight;
    }
}

/// The sums over some bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct ExposureSums {
    /// The mean number of bytes that are live, dead, open and unused.
    pub(super) bytes: [f64; 4],
    /// In FIT: all upsets, and those in bytes that are in use.
    pub(super) raw: f64,
    pub(super) raw_used: f64,
    /// What the bound adds, except for `sampling`, which is in the intervals of `harm`.
    pub(super) margins: BoundMargins,
    pub(super) detected: f64,
    pub(super) corrected: f64,
    pub(super) harm: HarmRates,
}

impl ExposureSums {
    pub(super) fn add(&mut self, other: &Self, weight: f64) {
        self.bytes.iter_mut().zip(other.bytes).for_each(|(sum, part)| *sum += part * weight);
        self.raw += other.raw * weight;
        self.raw_used += other.raw_used * weight;
        self.margins.add(&other.margins, weight);
        self.detected += other.detected * weight;
        self.corrected += other.corrected * weight;
        self.harm.add(&other.harm, weight);
    }

    /// Failure, sdc and detected together.
    pub(super) fn total(&self) -> Estimate {
        self.harm.total + Estimate::exact(self.detected)
    }

    /// Adds all of a slice but its lifetimes and its harm.
    fn add_slice(&mut self, slice: &WeightedSlice<'_>) {
        let (raw, weights) = (slice.raw(), &slice.weights);
        let [open, untouched, carried, unseen] = std::array::from_fn(|kind| {
            Fit(raw * (weights.doubt_wrong[kind] + weights.doubt_detected[kind]))
        });
        let (spread, sampling) = (Fit(raw * weights.detected.excess()), Fit(0.0));
        self.margins.add(&BoundMargins { open, untouched, carried, unseen, sampling, spread }, 1.0);
        self.detected += raw * weights.detected.once;
        self.corrected += raw * weights.corrected;
    }
}

impl<'a> FromIterator<&'a Self> for ExposureSums {
    fn from_iter<I: IntoIterator<Item = &'a Self>>(parts: I) -> Self {
        let mut sum = Self::default();
        parts.into_iter().for_each(|part| sum.add(part, 1.0));
        sum
    }
}

/// The rates of one mode, or of the mission.
#[derive(Clone)]
pub(super) struct ModeRates {
    /// By zone.
    pub(super) zones: Vec<ExposureSums>,
    /// By task.
    pub(super) tasks: Vec<HarmRates>,
    /// By object: the FIT of upsets elsewhere that corrupt it, and whether it is written.
    pub(super) inherited: Vec<Estimate>,
    pub(super) written: Vec<bool>,
    /// By task and object, the FIT of upsets that the task reads within this mode.
    pub(super) consumed: IndexMap<(TaskId, Option<usize>), f64>,
    /// How many cascades were solved exactly, and how many sampled.
    pub(super) exact: usize,
    pub(super) sampled: usize,
}

impl ModeRates {
    pub(super) fn blank(zones: usize, flow: &ErrorFlow<'_>) -> Self {
        let objects = flow.workload.objects.len();
        Self {
            zones: vec![ExposureSums::default(); zones],
            tasks: vec![HarmRates::default(); flow.cast.len()],
            inherited: vec![Estimate::default(); objects],
            written: vec![false; objects],
            consumed: IndexMap::new(),
            exact: 0,
            sampled: 0,
        }
    }

    pub(super) fn add(&mut self, other: &Self, weight: f64) {
        self.zones.iter_mut().zip(&other.zones).for_each(|(sum, part)| sum.add(part, weight));
        self.tasks.iter_mut().zip(&other.tasks).for_each(|(sum, part)| sum.add(part, weight));
        self.inherited
            .iter_mut()
            .zip(&other.inherited)
            .for_each(|(sum, &part)| *sum += part * weight);
        self.written.iter_mut().zip(&other.written).for_each(|(any, &one)| *any |= one);
    }

    /// The sums over all zones.
    pub(super) fn total(&self) -> ExposureSums {
        self.zones.iter().collect()
    }

    pub(super) fn of(
        (ground, run): (&AnalysisBasis<'_>, usize),
        flow: &ErrorFlow<'_>,
        settings: Settings,
    ) -> Result<Self> {
        let (view, tally) = (&ground.views[run], &ground.tallies[run]);
        let length = view.recording.summary.window.length.as_ps() as f64;
        let mut rates = Self::blank(ground.zones.zones.len(), flow);
        rates.written = tally.usage.iter().map(|usage| usage.written).collect();
        for stretch in tally.stretches.iter().flatten() {
            let ser = ground.zones.zones[stretch.zone].ser;
            let times = [stretch.live(), stretch.dead, stretch.open, stretch.unused];
            let exposure = ExposureSums {
                bytes: times.map(|time| time as f64 / length),
                raw: ser.over_bytes(stretch.bytes as f64).0,
                raw_used: ser.over_bytes(stretch.used_bytes as f64).0,
                ..ExposureSums::default()
            };
            rates.zones[stretch.zone].add(&exposure, 1.0);
        }
        let struck = rates.shield((ground, run), length)?;
        fates::follow((ground, run), flow, settings, |upset, fate, stops| {
            let (harm, mut fit) = (HarmRates::of(fate), 0.0);
            for &(zone, wrong) in struck.get(&upset).into_iter().flatten() {
                rates.zones[zone].harm.add(&harm, wrong.once);
                rates.zones[zone].margins.spread.0 += harm.total.high * wrong.excess();
                fit += wrong.once;
            }
            rates.charge_readers(upset, fit, &harm, (view.mode, tally), flow);
            rates.pass_on(upset, fit, fate, stops);
        });
        Ok(rates)
    }

    /// Adds what the decoders catch, and returns the FIT that gets past them by kind and zone.
    fn shield(
        &mut self,
        (ground, run): (&AnalysisBasis<'_>, usize),
        length: f64,
    ) -> Result<FxHashMap<UpsetClass, Vec<(usize, StrikeWeight)>>> {
        let mut struck: FxHashMap<UpsetClass, Vec<(usize, StrikeWeight)>> = FxHashMap::default();
        let mut visit = |_, slice: WeightedSlice<'_>| {
            let (zone, wrong) = (slice.stretch.zone, slice.weights.wrong);
            self.zones[zone].add_slice(&slice);
            for (upset, time) in slice.stretch.upsets(ground.owner(slice.stretch)) {
                let fit = slice.fit_of_bytes(time as f64 / length);
                let (once, each) = (fit * wrong.once, fit * wrong.each);
                let places = struck.entry(upset).or_default();
                match places.last_mut().filter(|(last, _)| *last == zone) {
                    Some((_, sum)) => {
                        *sum = StrikeWeight { once: sum.once + once, each: sum.each + each }
                    }
                    None => places.push((zone, StrikeWeight { once, each })),
                }
            }
        };
        for (index, memory) in ground.platform.memories.values().enumerate() {
            for (protection, regions) in memory.regions_by_scheme() {
                let cover = AppliedProtection { protection, strikes: &memory.strikes, ser: None };
                ProtectedMemory::new(ground, (run, index), cover, None)
                    .slices(&regions, &mut visit)?;
            }
        }
        Ok(struck)
    }

    /// Shares an upset's harm among its readers, by how likely each is to be affected at all.
    fn charge_readers(
        &mut self,
        upset: UpsetClass,
        fit: f64,
        harm: &HarmRates,
        (mode, tally): (usize, &LifetimeTally),
        flow: &ErrorFlow<'_>,
    ) {
        let readers = flow.cast.sets.tasks(upset.readers);
        let weights: Vec<f64> =
            readers.iter().map(|&task| flow.susceptibility(task, upset.object)).collect();
        let sum: f64 = weights.iter().sum();
        let own = upset.object.map(|object| flow.cast.sets.tasks(tally.usage[object].readers));
        for (&task, weight) in readers.iter().zip(weights) {
            let share = if sum > 0.0 { weight / sum } else { 1.0 / readers.len() as f64 };
            self.tasks[task.0 as usize].add(harm, fit * share);
            let here = upset.modes >> mode & 1 == 1
                && own.is_none_or(|own| own.binary_search(&task).is_ok());
            if here && task != TaskId::OUTSIDE {
                *self.consumed.entry((task, upset.object)).or_default() += fit;
            }
        }
    }

    fn pass_on(&mut self, upset: UpsetClass, fit: f64, fate: &UpsetOutcomes, stops: &[FlowNode]) {
        for (&stop, &reached) in stops.iter().zip(&fate.reached) {
            match stop {
                FlowNode::Object(object) if Some(object) != upset.object => {
                    self.inherited[object] += reached * fit
                }
                _ => {}
            }
        }
        self.exact += usize::from(!fate.sampled);
        self.sampled += usize::from(fate.sampled);
    }
}
