//! Sums the rates of a run by zone, by task and by object.
//!
//! All results are sums over slices of bytes, so a mission is the weighted sum of its modes.

use std::iter::zip;

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::Settings;
use super::basis::RecordedRun;
use super::bound::Withheld;
use super::flow::ErrorFlow;
use super::outcomes::{self, Detections, FollowedRun, HarmRates};
use super::tally::UpsetClass;
use super::weights::{AppliedProtection, HarmedRun, ProtectedMemory, SliceRates, WeightedSlice};
use crate::error::Result;
use crate::trace::TaskId;
use crate::units::estimate::Estimate;

/// The sums over some bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct ExposureSums {
    /// The mean number of bytes that are live, dead, open and unused.
    pub(super) bytes: [f64; 4],
    /// The part of those that is copies of objects in caches.
    pub(super) copies: f64,
    /// In FIT: all upsets, and those in bytes that are in use.
    pub(super) raw: f64,
    pub(super) raw_used: f64,
    /// What the bound adds to the total.
    pub(super) withheld: Withheld,
    /// By a decoder. What the software detects is in `harm`.
    pub(super) detected: f64,
    pub(super) corrected: f64,
    pub(super) harm: HarmRates,
}

impl ExposureSums {
    pub(super) fn add(&mut self, other: &Self, weight: f64) {
        self.bytes.iter_mut().zip(other.bytes).for_each(|(sum, part)| *sum += part * weight);
        self.copies += other.copies * weight;
        self.raw += other.raw * weight;
        self.raw_used += other.raw_used * weight;
        self.withheld.add(&other.withheld, weight);
        self.detected += other.detected * weight;
        self.corrected += other.corrected * weight;
        self.harm.add(&other.harm, weight);
    }

    /// Failure, sdc and detected together.
    pub(super) fn total(&self) -> Estimate {
        self.harm.counted + Estimate::exact(self.detected)
    }

    pub(super) fn bound(&self) -> f64 {
        let HarmRates { failure, sdc, detected, .. } = self.harm;
        failure.value + sdc.value + (detected.value + self.detected) + self.withheld.total()
    }

    fn add_slice(&mut self, rates: &SliceRates) {
        self.harm.add(&rates.harm, 1.0);
        self.withheld.add(&rates.withheld, 1.0);
        self.detected += rates.detected;
        self.corrected += rates.corrected;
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
    pub(super) detections: Detections,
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
            detections: Detections::default(),
            exact: 0,
            sampled: 0,
        }
    }

    pub(super) fn add(&mut self, other: &Self, weight: f64) {
        self.zones.iter_mut().zip(&other.zones).for_each(|(sum, part)| sum.add(part, weight));
        self.tasks.iter_mut().zip(&other.tasks).for_each(|(sum, part)| sum.add(part, weight));
        zip(&mut self.inherited, &other.inherited).for_each(|(sum, &part)| *sum += part * weight);
        self.written.iter_mut().zip(&other.written).for_each(|(any, &one)| *any |= one);
        self.detections.add(&other.detections, weight);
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
        rates.written = run.evidence.usage.iter().map(|usage| usage.written).collect();
        for stretch in tally.all_stretches() {
            let stretch = &stretch;
            let ser = run.ser(stretch);
            let times = [stretch.live, stretch.dead, stretch.open, stretch.unused];
            let [stored, used] = stretch.stored_bytes(length);
            let is_copy = basis.platform.cache_of(basis.zones.zones[stretch.zone].memory).is_some();
            let exposure = ExposureSums {
                bytes: times.map(|time| time as f64 / length),
                raw: ser.over_bytes(stored).0,
                raw_used: ser.over_bytes(used).0,
                copies: if is_copy && basis.owner(stretch).is_some() { stored } else { 0.0 },
                ..ExposureSums::default()
            };
            rates.zones[stretch.zone].add(&exposure, 1.0);
        }
        let FollowedRun { harms, classes, sampled, shared } =
            outcomes::follow(run, flow, settings)?;
        (rates.exact, rates.sampled) = (classes.len() - sampled, sampled);
        let passed =
            rates.apply_protection(HarmedRun { run, flow, harms: &harms, alarms_count: true })?;
        // Fates of one class differ only in the order of their checks.
        let mut by_class = FxHashMap::<UpsetClass, Vec<(&HarmRates, f64)>>::default();
        for ((fate, harm), &fit) in zip(zip(&tally.fates, &harms), &passed) {
            fate.estimate
                .into_iter()
                .for_each(|it| by_class.entry(it).or_default().push((&harm.estimate, fit)));
            rates.detections.add(&harm.detections, fit);
        }
        let mut upsets = Vec::new();
        for upset in classes {
            let (mut harm, mut fit) = (HarmRates::default(), 0.0);
            for &(own, part) in &by_class[&upset] {
                harm.add(own, part);
                fit += part;
            }
            rates.charge_readers(upset, fit, &harm, run, flow);
            upsets.push((upset, fit));
        }
        rates.inherited = shared.inherited(flow, &upsets);
        Ok(rates)
    }

    /// Adds the rates of each zone, and returns the FIT that gets through with each fate.
    fn apply_protection(&mut self, harmed: HarmedRun<'_>) -> Result<Vec<f64>> {
        let mut by_fate = vec![0.0; harmed.harms.len()];
        let mut visit = |_, slice: WeightedSlice<'_>| {
            for &(fate, time) in &slice.stretch.fates {
                by_fate[fate as usize] +=
                    slice.weights.wrong * slice.part_of(time as f64 / harmed.run.length());
            }
            self.zones[slice.stretch.zone].add_slice(&slice.rates(harmed));
        };
        for (index, memory) in harmed.run.basis.platform.memories.values().enumerate() {
            for (protection, regions) in memory.regions_by_scheme() {
                let applied = AppliedProtection::in_memory(protection, memory);
                ProtectedMemory::new(harmed, index, applied, None).slices(&regions, &mut visit)?;
            }
        }
        Ok(by_fate)
    }

    /// Shares the harm of some upsets, in FIT, among their readers, by how likely each is to be
    /// affected at all.
    fn charge_readers(
        &mut self,
        upset: UpsetClass,
        fit: f64,
        harm: &HarmRates,
        RecordedRun { view, evidence, .. }: RecordedRun<'_>,
        flow: &ErrorFlow<'_>,
    ) {
        let readers = flow.task_ids.sets.tasks(upset.readers);
        let count = |task| upset.weight_of(task, flow.task_ids);
        let weights: Vec<f64> =
            readers.iter().map(|&it| count(it) * flow.susceptibility(it, upset.object)).collect();
        let sum: f64 = weights.iter().sum();
        let own =
            upset.object.map(|object| flow.task_ids.sets.tasks(evidence.usage[object].readers));
        for (&task, weight) in readers.iter().zip(weights) {
            let share = if sum > 0.0 { weight / sum } else { 1.0 / readers.len() as f64 };
            self.tasks[task.0 as usize].add(harm, share);
            let reads_here = own.is_none_or(|own| own.binary_search(&task).is_ok());
            if upset.modes >> view.mode & 1 == 1 && reads_here && task != TaskId::OUTSIDE {
                *self.consumed.entry((task, upset.object)).or_default() += count(task) * fit;
            }
        }
    }
}
