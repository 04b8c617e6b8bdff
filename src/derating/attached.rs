//! What must be said of runs in another simulator.

use indexmap::IndexSet;

use super::readers::IndexedRecording;
use super::result::AttachedResult;
use crate::error::list;
use crate::exposure::{Attachment, ProgramExit};
use crate::finding::Finding;
use crate::spec::Platform;
use crate::units::{Duration, Ser, significant};

/// A share of the live time that is shorter than the quantum draws a warning from here on.
const BLURRED: f64 = 0.1;

pub(super) fn result(attachment: &Attachment) -> AttachedResult {
    AttachedResult {
        ending: attachment.ending.to_string(),
        unseen: attachment.unseen.iter().map(|(memory, _)| memory.clone()).collect(),
        untracked: attachment.untracked.clone(),
        dmi_refused: attachment.dmi_refused.clone(),
        failed: attachment.failed,
        quantum_seconds: attachment.quantum.as_seconds(),
        shorter_than_quantum: attachment.brief_share,
    }
}

/// The findings of all the runs. The modes of one run share most of theirs.
fn gather<'a>(
    views: impl IntoIterator<Item = &'a IndexedRecording<'a>>,
    findings: impl Fn(&str, &Attachment) -> Vec<(&'static str, String)>,
) -> Vec<Finding> {
    let summaries = views.into_iter().map(|view| &view.recording.summary);
    let all =
        summaries.filter_map(|summary| Some(findings(&summary.mode, summary.attached.as_ref()?)));
    let all: IndexSet<_> = all.flatten().collect();
    all.into_iter().map(|(kind, message)| Finding::new(kind, message)).collect()
}

fn brevity(attachment: &Attachment) -> String {
    let (share, quantum) = (significant(100.0 * attachment.brief_share), attachment.quantum);
    format!("{share} % of the live time lies in intervals shorter than the quantum of {quantum}")
}

pub(super) fn warnings(platform: &Platform, views: &[&IndexedRecording<'_>]) -> Vec<Finding> {
    gather(views.iter().copied(), |mode, attachment| {
        let Attachment { unseen, ending, rivals, missed, unmet, handlers, .. } = attachment;
        let can_fail = |name: &String| {
            platform.memories.get(name).is_some_and(|one| one.worst_ser() != Ser::ZERO)
        };
        let unseen = unseen.iter().filter(|(memory, _)| can_fail(memory)).map(|(memory, reason)| {
            ("unseen_memory", format!("MEMORY `{memory}` IS NOT COVERED: {reason}; the bound counts all of it as failing"))
        });
        let rest =
            if attachment.is_cut_short() { "it was cut short" } else { "the rest counts as idle" };
        let others = [
            (*ending != ProgramExit::Exited(0), "program_ended", format!("the program {ending}")),
            (
                *missed > Duration::ZERO,
                "short_run",
                format!("mode `{mode}`: the run ended {missed} before its window did, so {rest}"),
            ),
            (
                *rivals > 0,
                "further_programs",
                format!("{rivals} more processes tried to report, and only the first counts"),
            ),
            (
                !unmet.is_empty(),
                "unmet_when",
                format!("the `when` of {} never held; check its address and value", list(unmet)),
            ),
            (
                !handlers.is_empty(),
                "handler_task",
                format!(
                    "a return from {} cannot be seen, so the accesses of the interrupted task \
                     count as the handler's until the next switch; remove that `when`, or give \
                     the handler the worst probabilities of any task",
                    list(handlers)
                ),
            ),
            (
                attachment.brief_share >= BLURRED,
                "quantum",
                format!("{}, and is blurred; shorten the quantum", brevity(attachment)),
            ),
        ];
        let others =
            others.into_iter().filter(|one| one.0).map(|(_, kind, message)| (kind, message));
        unseen.chain(others).collect()
    })
}

pub(super) fn assumptions(views: &[&IndexedRecording<'_>]) -> Vec<Finding> {
    gather(views.iter().copied(), |_, attachment| {
        let targets = |interconnect: bool| {
            let targets =
                attachment.untracked.iter().filter(|one| one.interconnect == interconnect);
            let targets = targets.map(|one| match one.busy {
                Some(true) => format!("`{}` (with traffic)", one.socket),
                _ => format!("`{}`", one.socket),
            });
            targets.collect::<Vec<_>>().join(", ")
        };
        let quantum = (attachment.quantum > Duration::ZERO).then(|| brevity(attachment));
        let failed = (attachment.failed > 0).then(|| attachment.failed.to_string());
        let modeless =
            (attachment.modeless > Duration::ZERO).then(|| attachment.modeless.to_string());
        let findings = [
            ("untracked", "Targets that are not tracked: ", targets(false), ""),
            ("untracked", "Not tracked, in modules that are initiators too: ", targets(true), ""),
            (
                "dmi",
                "DMI was refused for ",
                list(&attachment.dmi_refused),
                ", which may change the timing",
            ),
            (
                "failed",
                "",
                failed.unwrap_or_default(),
                " transactions ended in an error, and are left out",
            ),
            (
                "modes",
                "Markers are ignored for the undeclared modes ",
                list(&attachment.ignored_modes),
                "",
            ),
            (
                "modes",
                "",
                modeless.unwrap_or_default(),
                " of the run belong to no mode, and are left out",
            ),
            ("quantum", "", quantum.unwrap_or_default(), ""),
        ];
        let findings = findings.into_iter().filter(|(_, _, what, _)| !what.is_empty());
        findings
            .map(|(kind, before, what, after)| (kind, format!("{before}{what}{after}.")))
            .collect()
    })
}
