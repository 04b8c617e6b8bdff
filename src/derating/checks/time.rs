//! The processor time that a safety mechanism takes.

use crate::derating::task_index::{IndexedRecording, TaskIndex};
use crate::spec::workload::SafetyMechanism;
use crate::trace::TaskId;
use crate::units::Duration;

/// The share of one processor's time that a mechanism's tasks take in a run, if that tells.
pub(in crate::derating) fn time_share(
    view: &IndexedRecording<'_>,
    mechanism: &SafetyMechanism,
) -> Option<f64> {
    let (summary, mut busy) = (&view.recording.summary, Duration::ZERO);
    let jobs = summary.timing().into_iter().flat_map(|it| it.responses.iter().zip(&it.jobs));
    for (number, (name, _)) in summary.tasks.iter().enumerate() {
        let task = view.task(TaskId(number as u32));
        if mechanism.tasks.iter().any(|&own| TaskIndex::declared(own) == task) {
            let scheduled = jobs.clone().find(|((own, _), _)| own == name).map(|it| it.1.total);
            let seen = (!summary.task_times.is_empty())
                .then(|| summary.task_times.get(number).copied().unwrap_or_default());
            busy += scheduled.or(seen)?;
        }
    }
    (!mechanism.tasks.is_empty()).then(|| busy.as_seconds() / summary.window.length.as_seconds())
}
