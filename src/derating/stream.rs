//! What a result says of the audit of a trace or another simulator: its figures, what was checked,
//! and a warning for each gap.

use super::bound::Doubt;
use super::gaps::{self, doubt};
use super::result::{AuditFigures, FirstWrongValue};
use super::task_index::IndexedRecording;
use crate::exposure::RunSummary;
use crate::finding::{Finding, StreamFinding, any_names};
use crate::spec::{Platform, Workload};
use crate::trace::audit::{AuditResult, GapCause, StreamGap};
use crate::units::{Fit, Ser};

/// The memories that a gap concerns. Those that have no upsets do not matter.
fn memories_in<'a>(platform: &'a Platform, gap: &'a StreamGap) -> impl Iterator<Item = &'a String> {
    let memories = platform.addressed().iter().filter(|(_, it)| it.worst_ser() != Ser::ZERO);
    memories.filter(|(_, memory)| gap.overlaps(memory.span)).map(|(name, _)| name)
}

/// The audit of a run for its result, unless our own kernel made it.
pub(super) fn figures(
    platform: &Platform,
    gaps: &[StreamGap],
    summary: &RunSummary,
) -> Option<AuditFigures> {
    let audit = summary.intake()?.audit.clone().unwrap_or_default();
    let gaps = gaps.iter().filter(|gap| memories_in(platform, gap).next().is_some());
    let wrong = gaps.clone().filter_map(|gap| match gap.cause {
        GapCause::WrongValue(wrong) => Some((wrong.time, wrong.address)),
        _ => None,
    });
    let plain = |plain: &[(String, u64)]| plain.iter().map(|(_, bytes)| bytes).sum();
    Some(AuditFigures {
        checked: audit.checked(),
        switched_off: audit.is_off,
        whole: gaps.clone().next().is_none(),
        compared_reads: audit.compared_reads,
        sweeps: audit.sweeps.map_or(0, |sweeps| sweeps.count),
        unverified_bytes: audit.verification.map(|it| plain(&it.plain)),
        first_wrong: wrong
            .min()
            .map(|(time, address)| FirstWrongValue { address, seconds: time.as_seconds() }),
    })
}

/// A warning for each gap. `adds` gives the FIT that the bound withholds within one.
pub(super) fn warnings(
    platform: &Platform,
    workload: &Workload,
    views: &[&IndexedRecording<'_>],
    adds: impl Fn(&StreamGap) -> Fit,
) -> Vec<Finding> {
    let (mut findings, mut told) = (Vec::new(), Vec::new());
    for view in views {
        let (summary, mode) = (&view.recording.summary, &workload.modes[view.mode]);
        // The modes of one attached run share their gaps.
        let is_attached = summary.attached.is_some();
        for gap in gaps::of_run(platform, mode, summary) {
            let Some(finding) = warning(platform, summary, &gap, adds(&gap)) else { continue };
            if !is_attached {
                findings.push(finding.in_mode(&summary.mode));
            } else if !told.contains(&gap) {
                findings.push(finding);
                told.push(gap);
            }
        }
    }
    findings
}

fn warning(platform: &Platform, run: &RunSummary, gap: &StreamGap, adds: Fit) -> Option<Finding> {
    let (memories, cause) = (any_names(memories_in(platform, gap))?, gap.cause.clone());
    Some(Finding::Stream(match (doubt(&cause), &cause) {
        // The warning about its end says so.
        (Doubt::ProgramFailed, _) if run.attached.is_some() => return None,
        (_, &GapCause::FurtherPrograms(count)) => StreamFinding::FurtherPrograms { count, adds },
        (Doubt::NotEnded | Doubt::ProgramFailed, _) => StreamFinding::NotEnded { cause, adds },
        (Doubt::Outside, _) => {
            StreamFinding::Outside { memories, cause, counts: run.intake()?.outside, adds }
        }
        _ => StreamFinding::NotCovered { memories, cause, adds },
    }))
}

/// What was checked of each run. Modes with the same audit share one finding.
pub(super) fn assumptions(views: &[&IndexedRecording<'_>]) -> Vec<Finding> {
    let mut audits: Vec<(AuditResult, bool, Vec<String>)> = Vec::new();
    let runs = views.iter().map(|view| &view.recording.summary);
    for run in runs.filter(|run| run.window.simulated_period.is_none()) {
        let Some(intake) = run.intake() else { continue };
        let (audit, live) = (intake.audit.clone().unwrap_or_default(), run.attached.is_some());
        match audits.iter_mut().find(|(other, is_live, _)| (other, *is_live) == (&audit, live)) {
            Some((.., modes)) => modes.push(run.mode.clone()),
            None => audits.push((audit, live, vec![run.mode.clone()])),
        }
    }
    let finding =
        |(audit, is_attached, modes)| StreamFinding::Checked { modes, audit, is_attached };
    audits.into_iter().map(finding).map(Finding::Stream).collect()
}
