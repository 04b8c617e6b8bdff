//! What each safety mechanism is worth, and what it costs.
//!
//! Its *diagnostic coverage* for a goal is 1 − the residual with it / the residual without it. All
//! the other mechanisms stay, so two that catch the same upsets each have little coverage.
//!
//! A measured detection is *untried* if its fault could not be run without the mechanism. It earns
//! no coverage, and widens the interval. If all are untried, the mechanism has no coverage.

use std::sync::Arc;

use indexmap::IndexSet;
use rustc_hash::FxHashSet;

use super::Settings;
use super::basis::{AnalysisBasis, RecordedRun};
use super::evaluator::{Omitted, ProtectionEvaluator};
use super::flow::{ErrorFlow, FlowNode};
use super::outcomes::{DetectionRates, Detections};
use super::result::{ConfidenceInterval, LatencyPart, MechanismCoverage, MechanismResult};
use crate::error::Result;
use crate::exposure::MAX_CHECKED_ACCESSES;
use crate::finding::{Finding, MechanismFinding, any_names};
use crate::spec::{Workload, name_at};
use crate::units::Fit;
use crate::units::estimate::Estimate;

impl MechanismCoverage {
    fn new(goal: Option<String>, with: Estimate, without: Estimate) -> Self {
        let coverage = |with: f64, without: f64| (without > 0.0).then(|| 1.0 - with / without);
        // A mechanism that lowers the residual has no negative coverage, whatever the two errors.
        let least =
            if with.value <= without.value { without.low.max(with.high) } else { without.low };
        let ends = coverage(with.high, least).zip(coverage(with.low, without.high));
        Self {
            goal,
            residual_with: Fit(with.value),
            residual_without: Some(Fit(without.value)),
            value: coverage(with.value, without.value),
            interval: ends
                .filter(|(low, high)| low < high)
                .map(|(low, high)| ConfidenceInterval { low, high }),
        }
    }
}

/// The measured runs that a mechanism has ended.
struct MeasuredDetections {
    runs: u64,
    untried: u64,
}

impl MeasuredDetections {
    fn of(workload: &Workload, mechanism: &str) -> Self {
        let origins = workload.measurements.iter().flat_map(|(_, it)| &it.origins);
        let outcomes = origins.flat_map(|origin| &origin.outcomes);
        let own = outcomes.filter(|it| it.detected.as_deref() == Some(mechanism));
        let untried = own.clone().filter(|it| it.without.is_none()).map(|it| it.runs).sum();
        Self { runs: own.map(|it| it.runs).sum(), untried }
    }

    fn are_all_untried(&self) -> bool {
        self.untried > 0 && self.untried == self.runs
    }
}

/// The residual of a goal. With none it is failure + sdc, which leaves out all that is detected.
fn residual(
    basis: &Arc<AnalysisBasis<'_>>,
    settings: Settings,
    goal: Option<usize>,
    omitted: Omitted<'_>,
) -> Result<Estimate> {
    let evaluator = ProtectionEvaluator::over(basis.clone(), settings, goal, omitted)?;
    let all = Vec::from_iter(0..basis.platform.memories.len());
    let memories = goal.map_or(&all, |goal| &basis.workload.goals[goal].memories);
    let (rates, _) = evaluator.as_built(basis.platform, memories, None)?;
    let [value, low, high] = match goal {
        Some(_) => [rates.residual, rates.residual_low, rates.residual_high],
        None => [Fit(rates.failure.0 + rates.sdc.0), rates.undetected_low, rates.undetected_high],
    }
    .map(|fit| fit.0);
    Ok(Estimate { value, low: low.min(value), high: high.max(value) })
}

/// Each mechanism's coverage for one goal, in the order of the workload.
fn coverages(
    basis: &Arc<AnalysisBasis<'_>>,
    settings: Settings,
    goal: Option<usize>,
) -> Result<Vec<MechanismCoverage>> {
    let workload = basis.workload;
    if workload.mechanisms.is_empty() {
        return Ok(Vec::new());
    }
    let without = |mechanisms: &[usize], untried_fails| {
        residual(basis, settings, goal, Omitted { mechanisms: Some(mechanisms), untried_fails })
    };
    let (name, with) = (goal.map(|at| name_at(&workload.goals, at)), without(&[], false)?);
    let each = workload.mechanisms.keys().enumerate().map(|(mechanism, own)| {
        let (goal, measured) = (name.map(str::to_owned), MeasuredDetections::of(workload, own));
        if measured.are_all_untried() {
            let (residual_with, (residual_without, value, interval)) =
                (Fit(with.value), Default::default());
            return Ok(MechanismCoverage {
                goal,
                residual_with,
                residual_without,
                value,
                interval,
            });
        }
        let mut seen = without(&[mechanism], false)?;
        if measured.untried > 0 {
            seen.widen(seen.low, without(&[mechanism], true)?.high);
        }
        Ok(MechanismCoverage::new(goal, with, seen))
    });
    each.collect()
}

/// `detections` are the mission's, in FIT.
pub(super) fn assess(
    basis: &Arc<AnalysisBasis<'_>>,
    settings: Settings,
    detections: &Detections,
) -> Result<Vec<MechanismResult>> {
    let workload = basis.workload;
    let results = workload.mechanisms.iter().enumerate().map(|(index, (name, mechanism))| {
        let DetectionRates { chance, false_stops, latencies } =
            detections.0.get(&index).cloned().unwrap_or_default();
        let latencies = latencies.into_iter().filter(|&(_, fit)| fit > 0.0);
        let latencies = latencies.filter_map(|(time, fit)| {
            Some(LatencyPart { seconds: time?.as_seconds(), fit: Fit(fit) })
        });
        let (low, high) = (Fit(chance.low), Fit(chance.high));
        let is_tried = !MeasuredDetections::of(workload, name).are_all_untried();
        MechanismResult {
            name: name.clone(),
            tasks: mechanism.tasks.iter().map(|&it| workload.task_name(it).to_owned()).collect(),
            detected: Fit(chance.value),
            detected_interval: (low < high).then_some(ConfidenceInterval { low, high }),
            false_stops: is_tried.then_some(Fit(false_stops)),
            latencies: latencies.collect(),
            time_share: basis.time_share(settings, index),
            coverage: Vec::new(),
        }
    });
    let mut results = Vec::from_iter(results);
    let goals =
        (0..workload.goals.len()).map(Some).chain(workload.goals.is_empty().then_some(None));
    for goal in goals {
        let each = coverages(basis, settings, goal)?;
        results.iter_mut().zip(each).for_each(|(result, own)| result.coverage.push(own));
    }
    Ok(results)
}

/// The stated checks that run in a mode, and that its recording cannot give their credit.
pub(super) fn warnings(run: RecordedRun<'_>, flow: &ErrorFlow<'_>) -> Vec<Finding> {
    let (workload, mut unrecorded, mut skipping) = (flow.workload, Vec::new(), Vec::new());
    let stated = workload.tasks.values().flat_map(|task| task.effects.values());
    let results = stated.flat_map(|entry| entry.corrupt.iter().chain(&entry.of_data(true).corrupt));
    let results = FxHashSet::from_iter(results.map(|it| it.0));
    for (object, usage) in run.evidence.usage.iter().enumerate() {
        for task in flow.task_ids.members(usage.readers) {
            let Some((_, entry)) = flow.check(task, Some(object)).filter(|it| !it.1.is_measured)
            else {
                continue;
            };
            let step = (FlowNode::Object(object), FlowNode::Read(task, Some(object)));
            let may_inherit =
                results.contains(&object) && entry.of_data(true).detect.high.get() > 0.0;
            if run.order.unrecorded.contains(&object) {
                unrecorded.push(flow.read_key(task, object));
            } else if may_inherit && !run.order.delays.knows(step) {
                skipping.push(flow.read_key(task, object));
            }
        }
    }
    let mode = &run.view.recording.summary.mode;
    let findings = [
        any_names(unrecorded.iter())
            .map(|reads| MechanismFinding::Unordered { reads, limit: MAX_CHECKED_ACCESSES }),
        any_names(skipping.iter()).map(|reads| MechanismFinding::SkipsValues { reads }),
    ];
    findings.into_iter().flatten().map(|it| Finding::Mechanism(it).in_mode(mode)).collect()
}

/// What the credit for the mechanisms rests on, and why some have none.
pub(super) fn assumptions(flow: &ErrorFlow<'_>) -> Vec<Finding> {
    let workload = flow.workload;
    if workload.mechanisms.is_empty() {
        return Vec::new();
    }
    let entries = workload.tasks.values().flat_map(|task| task.effects.values());
    let checks = entries.filter(|entry| entry.is_check());
    let stated = checks.clone().filter(|entry| !entry.is_measured);
    let stated = IndexSet::<_>::from_iter(stated.filter_map(|it| it.mechanism.as_ref()));
    let has_modes = workload.modes.len() > 1;
    let stated =
        any_names(stated).map(|mechanisms| MechanismFinding::Stated { mechanisms, has_modes });

    let has_entry = FxHashSet::from_iter(checks.filter_map(|it| it.mechanism.as_ref()));
    let credited = workload.mechanisms.iter().filter(|it| !it.1.is_withdrawn).map(|it| it.0);
    let measured = |name: &str| MeasuredDetections::of(workload, name);
    let unseen = credited.clone().filter(|it| !has_entry.contains(it) && measured(it).runs == 0);
    let unseen = any_names(unseen).map(MechanismFinding::Unseen);
    let untried = credited.filter(|it| measured(it).are_all_untried());
    let untried = any_names(untried).map(MechanismFinding::Untried);

    let slow = workload.goals.iter().filter(|(_, goal)| !goal.reacts_in_time());
    let slow = any_names(slow.map(|(name, _)| name)).map(MechanismFinding::NoReaction);
    let limits = workload.goals.iter().filter_map(|(name, goal)| {
        Some(MechanismFinding::LatencyLimit { goal: name.clone(), limit: goal.latency_limit()? })
    });
    let all = [stated, unseen, untried, slow].into_iter().flatten().chain(limits);
    all.map(Finding::Mechanism).collect()
}
