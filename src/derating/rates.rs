//! Turns byte-time into FIT.
//!
//! The rate of harm from some bytes is their raw rate, times the share of the time for which they
//! are live, times the share of the strikes that passes their code, times the probability that the
//! upset then does harm. All results are sums of such products, so a mission is the weighted sum of
//! its modes.

use std::iter::zip;

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::basis::RecordedRun;
use super::flow::{ErrorFlow, FlowNode};
use super::propagation::UpsetOutcomes;
use super::result::BoundMargins;
use super::tally::UpsetClass;
use super::weights::{AppliedProtection, ProtectedMemory, StrikeWeight, WeightedSlice};
use super::{Settings, outcomes};
use crate::error::Result;
use crate::trace::TaskId;
use crate::units::Fit;
use crate::units::estimate::Estimate;

/// For each kind of upset, the zones in which it occurs, each with the FIT that passes its code.
type PassedUpsets = FxHashMap<UpsetClass, Vec<(usize, StrikeWeight)>>;

/// What some upsets lead to, in FIT.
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
    /// That of one FIT of upsets with these outcomes.
    pub(super) fn of(outcomes: &UpsetOutcomes) -> Self {
        let UpsetOutcomes { failure, sdc, total, assumed, .. } = *outcomes;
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
    /// How many graphs were solved exactly, and how many sampled.
    pub(super) exact: usize,
    pub(super) sampled: usize,
}

impl ModeRates {
    pub(super) fn blank(zones: usize, flow: &ErrorFlow<'_>) -> Self {
        let objects = flow.workload.objects.len();
        Self {
            zones: vec![ExposureSums::default(); zones],
            tasks: vec![HarmRates::default(); flow.task_ids.len()],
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
        zip(&mut self.inherited, &other.inherited).for_each(|(sum, &part)| *sum += part * weight);
        self.written.iter_mut().zip(&other.written).for_each(|(any, &one)| *any |= one);
    }

    /// The sums over all zones.
    pub(super) fn total(&self) -> ExposureSums {
        self.zones.iter().collect()
    }

    pub(super) fn of(
        run: RecordedRun<'_>,
        flow: &ErrorFlow<'_>,
        settings: Settings,
    ) -> Result<Self> {
        let (RecordedRun { basis, tally, .. }, length) = (run, run.length());
        let mut rates = Self::blank(basis.zones.zones.len(), flow);
        rates.written = tally.usage.iter().map(|usage| usage.written).collect();
        for stretch in tally.stretches.iter().flatten() {
            let ser = basis.zones.zones[stretch.zone].ser;
            let times = [stretch.live(), stretch.dead, stretch.open, stretch.unused];
            let exposure = ExposureSums {
                bytes: times.map(|time| time as f64 / length),
                raw: ser.over_bytes(stretch.bytes as f64).0,
                raw_used: ser.over_bytes(stretch.used_bytes as f64).0,
                ..ExposureSums::default()
            };
            rates.zones[stretch.zone].add(&exposure, 1.0);
        }
        let struck = rates.apply_protection(run)?;
        outcomes::follow(run, flow, settings, |upset, outcomes, nodes| {
            let (harm, mut fit) = (HarmRates::of(outcomes), 0.0);
            for &(zone, wrong) in struck.get(&upset).into_iter().flatten() {
                rates.zones[zone].harm.add(&harm, wrong.once);
                rates.zones[zone].margins.spread.0 += harm.total.high * wrong.excess();
                fit += wrong.once;
            }
            rates.charge_readers(upset, fit, &harm, run, flow);
            rates.pass_on(upset, fit, outcomes, nodes);
        });
        Ok(rates)
    }

    /// Adds what the decoders catch, and returns what gets past them.
    fn apply_protection(&mut self, run: RecordedRun<'_>) -> Result<PassedUpsets> {
        let mut struck = PassedUpsets::default();
        let mut visit = |_, slice: WeightedSlice<'_>| {
            let (zone, wrong) = (slice.stretch.zone, slice.weights.wrong);
            self.zones[zone].add_slice(&slice);
            for (upset, bytes) in run.upsets(slice.stretch) {
                let (fit, places) = (slice.fit_of_bytes(bytes), struck.entry(upset).or_default());
                let sum = match places.last_mut().filter(|(last, _)| *last == zone) {
                    Some((_, sum)) => sum,
                    None => &mut places.push_mut((zone, StrikeWeight::default())).1,
                };
                sum.once += fit * wrong.once;
                sum.each += fit * wrong.each;
            }
        };
        for (index, memory) in run.basis.platform.memories.values().enumerate() {
            for (protection, regions) in memory.regions_by_scheme() {
                let applied = AppliedProtection::in_memory(protection, memory);
                ProtectedMemory::new(run, index, applied, None).slices(&regions, &mut visit)?;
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
        RecordedRun { view, tally, .. }: RecordedRun<'_>,
        flow: &ErrorFlow<'_>,
    ) {
        let readers = flow.task_ids.sets.tasks(upset.readers);
        let weights: Vec<f64> =
            readers.iter().map(|&task| flow.susceptibility(task, upset.object)).collect();
        let sum: f64 = weights.iter().sum();
        let own = upset.object.map(|object| flow.task_ids.sets.tasks(tally.usage[object].readers));
        for (&task, weight) in readers.iter().zip(weights) {
            let share = if sum > 0.0 { weight / sum } else { 1.0 / readers.len() as f64 };
            self.tasks[task.0 as usize].add(harm, fit * share);
            let reads_here = own.is_none_or(|own| own.binary_search(&task).is_ok());
            if upset.modes >> view.mode & 1 == 1 && reads_here && task != TaskId::OUTSIDE {
                *self.consumed.entry((task, upset.object)).or_default() += fit;
            }
        }
    }

    /// Adds the wrong data that an upset leaves in other objects.
    fn pass_on(&mut self, upset: UpsetClass, fit: f64, of: &UpsetOutcomes, nodes: &[FlowNode]) {
        for (&node, &reached) in nodes.iter().zip(&of.reached) {
            if let FlowNode::Object(object) = node
                && Some(object) != upset.object
            {
                self.inherited[object] += reached * fit;
            }
        }
        self.exact += usize::from(!of.sampled);
        self.sampled += usize::from(of.sampled);
    }
}
