//! What a run did with each object as a whole.

use super::task_index::IndexedRecording;
use super::zones::Zone;
use crate::exposure::{HistoryRun, ReaderSets, Readers, RecordingOrigin};
use crate::spec::workload::{Object, ObjectRole};
use crate::units::Duration;

#[derive(Clone, Default)]
pub(super) struct ObjectUsage {
    pub(super) readers: Readers,
    /// Those who read some of it before the run had written that part.
    pub(super) early_readers: Readers,
    pub(super) touched_bytes: u64,
    /// The bytes of which it is certain that the mode itself writes them.
    pub(super) rewritten_bytes: u64,
    pub(super) written: bool,
    pub(super) overwritten: bool,
}

impl ObjectUsage {
    /// By object, for a workload with so many `objects`.
    pub(super) fn of_run(
        view: &IndexedRecording<'_>,
        zones: &[Zone],
        objects: usize,
        sets: &mut ReaderSets,
    ) -> Vec<Self> {
        let mut all = vec![Self::default(); objects];
        for zones in zones.chunk_by(|one, next| one.memory == next.memory) {
            let mut runs = view.recording.runs(zones[0].memory);
            for (zone, object) in zones.iter().filter_map(|zone| Some((zone, zone.object?))) {
                let (usage, mut offset) = (&mut all[object], zone.start);
                while offset < zone.end
                    && let Some(run) = runs.seek(offset).filter(|run| run.offset < zone.end)
                {
                    let start = run.offset.max(offset);
                    offset = zone.end.min(run.offset + run.size);
                    let bytes = offset - start;
                    usage.readers = sets.union(usage.readers, view.readers(run.readers));
                    usage.early_readers =
                        sets.union(usage.early_readers, view.readers(run.early_readers));
                    usage.touched_bytes += if run.is_accessed() { bytes } else { 0 };
                    usage.rewritten_bytes += if is_rewritten(view, run) { bytes } else { 0 };
                    usage.written |= run.writes.is_some();
                    usage.overwritten |= run.overwritten;
                }
            }
        }
        all
    }

    /// Whether the run touched only a part of an object that may be a ring or a table.
    pub(super) fn is_partial(&self, object: &Object) -> bool {
        matches!(object.role, ObjectRole::Declared | ObjectRole::Variable | ObjectRole::Part)
            && (1..object.span.size()).contains(&self.touched_bytes)
    }

    /// Whether that object also carries state from one job to the next.
    pub(super) fn is_partial_state(&self, object: &Object) -> bool {
        self.is_partial(object) && self.written && self.early_readers != Readers::NONE
    }
}

/// Whether it is certain that the mode itself writes some bytes. In a ledger that does not tell
/// loads, a trace's only write at time 0 may be a loader's.
pub(super) fn is_rewritten(view: &IndexedRecording<'_>, run: &HistoryRun) -> bool {
    let summary = &view.recording.summary;
    let hides_loads = !summary.tells_loads && matches!(summary.origin, RecordingOrigin::Trace(_));
    run.writes.is_some_and(|[_, last]| !hides_loads || last > Duration::ZERO)
}
