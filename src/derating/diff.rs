//! Compares two saved results of `analyze` or `attach`: by how much each figure has changed, where,
//! and why. Rows are matched by name, and `causes` splits each change among four factors.

mod causes;
mod saved;

use indexmap::{IndexMap, IndexSet};
use serde::Serialize;

pub(crate) use self::causes::ChangeCauses;
pub(crate) use self::saved::{MAX_BYTES, SavedResult};
use self::saved::{SavedFigures, SavedFinding, SavedRow};
use super::result::ConfidenceInterval;
use crate::finding::{AnalysisFinding, Finding, Warnings};
use crate::units::Fit;

/// By name, a row as it was before and as it is after.
type Paired<'a, T> = IndexMap<&'a str, [Option<&'a T>; 2]>;

#[derive(Serialize)]
pub(crate) struct DiffResult {
    pub(crate) mission: MissionDiff,
    /// With what each adds to the mission's FIT; as in the lists below, the largest change first.
    pub(crate) modes: Vec<PartChange>,
    pub(crate) memories: Vec<PartChange>,
    pub(crate) ranges: Vec<PartChange>,
    pub(crate) objects: Vec<PartChange>,
    pub(crate) tasks: Vec<PartChange>,
    /// The goals that both results have.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) goals: Vec<GoalChange>,
    /// With the FIT that each detects.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) mechanisms: Vec<PartChange>,
    pub(crate) extra_bits: FigureChange<f64>,
    /// The assumptions and warnings that only one result has.
    pub(crate) dropped: Vec<SavedFinding>,
    pub(crate) added: Vec<SavedFinding>,
    pub(crate) warnings: Warnings,
}

#[derive(Serialize)]
pub(crate) struct MissionDiff {
    pub(crate) only_mode: Option<String>,
    /// Failure + sdc + detected.
    pub(crate) fit: FigureChange,
    pub(crate) raw: FigureChange,
    pub(crate) failure: FigureChange,
    pub(crate) sdc: FigureChange,
    pub(crate) detected: FigureChange,
    pub(crate) bound: FigureChange,
    pub(crate) causes: ChangeCauses,
}

#[derive(Default, Serialize)]
pub(crate) struct FigureChange<T = Fit> {
    pub(crate) before: T,
    pub(crate) after: T,
    pub(crate) change: T,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) before_interval: Option<ConfidenceInterval<T>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) after_interval: Option<ConfidenceInterval<T>>,
    /// From the far ends of both. It errs wide where the results share their estimates.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) change_interval: Option<ConfidenceInterval<T>>,
}

#[derive(Serialize)]
pub(crate) struct GoalChange {
    pub(crate) name: String,
    pub(crate) residual: FigureChange,
    pub(crate) bound: FigureChange,
    /// Before and after. A goal with no budget has none.
    pub(crate) verdicts: [Option<String>; 2],
}

/// A mode, memory, range, object or task. Where a result lacks it, it has no FIT there.
#[derive(Serialize)]
pub(crate) struct PartChange {
    pub(crate) name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) only: Option<DiffSide>,
    pub(crate) fit: FigureChange,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) causes: Option<ChangeCauses>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum DiffSide {
    Before,
    After,
}

/// A figure in FIT, with its interval if it is an estimate.
#[derive(Clone, Copy, Default)]
struct ComparedFigure(f64, Option<ConfidenceInterval<f64>>);

impl ComparedFigure {
    fn times(self, share: f64) -> Self {
        Self(self.0 * share, self.1.map(|ends| ends.map(|end| end * share)))
    }
}

impl FigureChange {
    fn between([before, after]: [ComparedFigure; 2]) -> Self {
        let exact = |value| ConfidenceInterval { low: value, high: value };
        let [from, to] = [before, after].map(|figure| figure.1.unwrap_or(exact(figure.0)));
        let widest = ConfidenceInterval { low: to.low - from.high, high: to.high - from.low };
        Self {
            before: Fit(before.0),
            after: Fit(after.0),
            change: Fit(without_rounding(after.0 - before.0, before.0)),
            before_interval: before.1.map(|ends| ends.map(Fit)),
            after_interval: after.1.map(|ends| ends.map(Fit)),
            change_interval: before.1.or(after.1).map(|_| widest.map(Fit)),
        }
    }
}

/// Sums taken in another order differ in their last digits, which is no change.
fn without_rounding(change: f64, of: f64) -> f64 {
    if change.abs() <= 1e-12 * of.abs() { 0.0 } else { change }
}

/// The entries of two lists side by side, by name.
fn paired<'a, T>(lists: [&'a [T]; 2], name: impl Fn(&'a T) -> &'a str) -> Paired<'a, T> {
    let mut pairs: Paired<'a, T> = IndexMap::new();
    for (side, list) in lists.into_iter().enumerate() {
        list.iter().for_each(|one| pairs.entry(name(one)).or_default()[side] = Some(one));
    }
    pairs
}

fn moved<T>(
    pairs: Paired<'_, T>,
    figure: impl Fn(&T) -> ComparedFigure,
    causes: &IndexMap<&str, ChangeCauses>,
) -> Vec<PartChange> {
    let mut rows = Vec::from_iter(pairs.into_iter().map(|(name, pair)| PartChange {
        name: name.to_owned(),
        only: match pair {
            [_, None] => Some(DiffSide::Before),
            [None, _] => Some(DiffSide::After),
            _ => None,
        },
        fit: FigureChange::between(pair.map(|one| one.map(&figure).unwrap_or_default())),
        causes: causes.get(name).copied(),
    }));
    rows.sort_by(|a, b| b.fit.change.0.abs().total_cmp(&a.fit.change.0.abs()));
    rows
}

fn goals(results: [&SavedResult; 2]) -> Vec<GoalChange> {
    let pairs = paired(results.map(|it| &it.goals[..]), |goal| &goal.name);
    let changes = pairs.into_iter().filter_map(|(name, [before, after])| {
        let both = [before?, after?];
        Some(GoalChange {
            name: name.to_owned(),
            residual: FigureChange::between(
                both.map(|it| ComparedFigure(it.residual, it.residual_interval)),
            ),
            bound: FigureChange::between(both.map(|it| ComparedFigure(it.bound, None))),
            verdicts: both.map(|it| it.verdict.clone()),
        })
    });
    changes.collect()
}

fn only_in(one: &SavedResult, other: &SavedResult) -> Vec<SavedFinding> {
    let theirs: IndexSet<&SavedFinding> = other.findings().collect();
    one.findings().filter(|finding| !theirs.contains(finding)).cloned().collect()
}

fn warnings(results: [&SavedResult; 2]) -> Warnings {
    let [before, after] = results.map(|result| result.mission.only_mode.clone());
    let scope = (before != after).then_some(AnalysisFinding::OtherScope { before, after });
    let [before, after] = results.map(|result| result.version.clone());
    let version = (before != after).then_some(AnalysisFinding::OtherVersion { before, after });
    scope.into_iter().chain(version).map(Finding::Analysis).collect()
}

impl DiffResult {
    pub(crate) fn between(before: &SavedResult, after: &SavedResult) -> Self {
        let both = [before, after];
        let figures = both.map(|one| &one.mission);
        let change =
            |pick: fn(&SavedFigures) -> ComparedFigure| FigureChange::between(figures.map(pick));
        let rows = |pick: fn(&SavedFigures) -> &[SavedRow], causes| {
            moved(paired(figures.map(pick), |row| &row.name), SavedRow::total, causes)
        };
        let modes = paired(both.map(|one| &one.modes[..]), |mode| &mode.name);
        let (split, none) = (causes::split(&modes), IndexMap::new());
        let [from, to] = both.map(SavedResult::extra_bits);
        let extra_bits =
            FigureChange { before: from, after: to, change: to - from, ..Default::default() };
        Self {
            mission: MissionDiff {
                only_mode: (before.mission.only_mode.clone())
                    .filter(|mode| after.mission.only_mode.as_ref() == Some(mode)),
                fit: change(SavedFigures::total),
                raw: change(|one| ComparedFigure(one.fit.raw, None)),
                failure: change(|f| ComparedFigure(f.fit.failure, f.interval.map(|it| it.failure))),
                sdc: change(|one| ComparedFigure(one.fit.sdc, one.interval.map(|it| it.sdc))),
                detected: change(|one| {
                    ComparedFigure(one.fit.detected, one.interval.and_then(|it| it.detected))
                }),
                bound: change(|one| ComparedFigure(one.bound, None)),
                causes: split.whole,
            },
            modes: moved(modes, |mode| mode.total().times(mode.share), &split.by_mode),
            memories: rows(|one| &one.memories, &none),
            ranges: rows(|one| &one.ranges, &none),
            objects: rows(|one| &one.objects, &split.by_object),
            tasks: rows(|one| &one.tasks, &none),
            goals: goals(both),
            mechanisms: moved(
                paired(both.map(|one| &one.mechanisms[..]), |it| &it.name),
                |it| ComparedFigure(it.detected, it.detected_interval),
                &none,
            ),
            extra_bits,
            dropped: only_in(before, after),
            added: only_in(after, before),
            warnings: warnings(both),
        }
    }
}
