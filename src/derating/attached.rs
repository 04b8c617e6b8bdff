//! The assumptions and warnings for runs in another simulator, from what the probe has noted.

use super::bound::Doubt;
use super::gaps;
use super::result::AttachedResult;
use super::task_index::IndexedRecording;
use crate::exposure::{Attachment, ProgramExit};
use crate::finding::AttachedFinding::{self, *};
use crate::finding::{Finding, any_names};
use crate::spec::Platform;
use crate::spec::platform::Memory;
use crate::trace::audit::StreamGap;
use crate::units::Duration;

/// There is a warning once this share of the live time lies in intervals shorter than the quantum.
const SUB_QUANTUM_LIMIT: f64 = 0.1;

/// `gaps` are those of the run.
pub(super) fn result(
    attachment: &Attachment,
    platform: &Platform,
    gaps: &[StreamGap],
) -> AttachedResult {
    let gaps = gaps.iter().filter(|gap| gaps::doubt(&gap.cause) == Doubt::Unseen);
    let is_unseen = |memory: &Memory| gaps.clone().any(|gap| gap.overlaps(memory.span));
    let unseen = platform.addressed().iter().filter(|(_, memory)| is_unseen(memory));
    AttachedResult {
        ending: attachment.ending.to_string(),
        unseen: unseen.map(|(name, _)| name.clone()).collect(),
        untracked: attachment.untracked.clone(),
        dmi_refused: attachment.dmi_refused.clone(),
        failed: attachment.failed,
        quantum_seconds: attachment.quantum.as_seconds(),
        shorter_than_quantum: attachment.brief_share,
    }
}

/// The findings of all the runs, each once. The modes of one run share most of theirs.
fn gather(
    views: &[&IndexedRecording<'_>],
    of_run: impl Fn(&str, &Attachment) -> Vec<Option<AttachedFinding>>,
) -> Vec<Finding> {
    let mut all = Vec::new();
    for summary in views.iter().map(|view| &view.recording.summary) {
        for finding in summary.attached.iter().flat_map(|run| of_run(&summary.mode, run)).flatten()
        {
            all.extend((!all.contains(&finding)).then_some(finding));
        }
    }
    all.into_iter().map(Finding::Attached).collect()
}

pub(super) fn warnings(views: &[&IndexedRecording<'_>]) -> Vec<Finding> {
    gather(views, |mode, run| {
        let Attachment { ending, missed, quantum, brief_share: share, .. } = *run;
        let (mode, is_cut_short) = (mode.to_owned(), run.is_cut_short());
        vec![
            (ending != ProgramExit::Exited(0)).then_some(ProgramEnded(ending)),
            (missed > Duration::ZERO).then_some(ShortRun { mode, missed, is_cut_short }),
            any_names(&run.unmet).map(UnmetWhen),
            any_names(&run.handlers).map(HandlerTasks),
            (share >= SUB_QUANTUM_LIMIT).then_some(SubQuantum { share, quantum, is_warning: true }),
        ]
    })
}

pub(super) fn assumptions(views: &[&IndexedRecording<'_>]) -> Vec<Finding> {
    gather(views, |_, run| {
        let Attachment { failed, modeless, quantum, brief_share: share, .. } = *run;
        let untracked = |in_interconnects: bool| {
            let own = run.untracked.iter().filter(|one| one.interconnect == in_interconnects);
            let sockets = Vec::from_iter(own.map(|it| (it.socket.clone(), it.busy == Some(true))));
            (!sockets.is_empty()).then_some(Untracked { sockets, in_interconnects })
        };
        vec![
            run.qemu.clone().map(Qemu),
            untracked(false),
            untracked(true),
            any_names(&run.dmi_refused).map(DmiRefused),
            (failed > 0).then_some(FailedTransactions(failed)),
            any_names(&run.ignored_modes).map(IgnoredModes),
            (modeless > Duration::ZERO).then_some(TimeInNoMode(modeless)),
            (quantum > Duration::ZERO).then_some(SubQuantum { share, quantum, is_warning: false }),
        ]
    })
}
