//! Applies the power states of a mode to its run.
//!
//! A memory that is off has no upsets, but only if nothing depends on what it held. So a zone
//! whose lost data would be read counts as if it had stayed on, and draws a warning.

use std::ops::Range;

use indexmap::IndexSet;

use super::task_index::IndexedRecording;
use super::zones::{Zones, holder_name};
use crate::error::{Error, Result};
use crate::exposure::{HistoryReader, HistoryRun, Readers, Recording};
use crate::finding::{RunFinding, any_names};
use crate::spec::workload::PowerState;
use crate::spec::{Platform, Workload, name_at};
use crate::trace::TaskId;

/// What the power states do to the zones of one run.
#[derive(Default)]
pub(super) struct RunPower {
    /// By zone, the factor on its rate. It is empty if every memory is on.
    factors: Vec<f64>,
    /// The zones whose data is read after it was lost.
    lost: Vec<usize>,
}

/// Whether any history at some offsets is of this kind. Offsets must be asked for in ascending order.
fn any_in(
    runs: &mut HistoryReader<'_>,
    offsets: Range<u64>,
    picks: impl Fn(&HistoryRun) -> bool,
) -> bool {
    let mut offset = offsets.start;
    while let Some(run) = runs.seek(offset).filter(|run| run.offset < offsets.end) {
        if picks(run) {
            return true;
        } else if run.offset + run.size >= offsets.end {
            break;
        }
        offset = run.offset + run.size;
    }
    false
}

impl RunPower {
    /// `views` are all the runs.
    pub(super) fn new(
        (platform, workload): (&Platform, &Workload),
        zones: &Zones,
        view: &IndexedRecording<'_>,
        views: &[IndexedRecording<'_>],
    ) -> Self {
        let (mode, recording) = (&workload.modes[view.mode], view.recording);
        if mode.power.iter().all(|&state| state == PowerState::On) {
            return Self::default();
        }
        let (mut power, mut numbers) = (Self::default(), 0..);
        // The run of an attached program shows who reads the data next. Otherwise any mode may.
        let others = views.iter().filter(|it| it.mode != view.mode && !it.shares_run_with(view));
        for zones in zones.zones.chunk_by(|one, next| one.memory == next.memory) {
            let memory = zones[0].memory;
            let mut own = recording.runs(memory);
            let mut later =
                Vec::from_iter(others.clone().map(|other| other.recording.runs(memory)));
            for (zone, number) in zones.iter().zip(&mut numbers) {
                let is_reloaded = zone.object.is_some_and(|it| workload.objects[it].reloaded);
                let inherits =
                    |run: &HistoryRun| run.early_readers != Readers::NONE && !is_reloaded;
                let is_lost = mode.power_of(memory) == PowerState::Off
                    && (any_in(&mut own, zone.start..zone.end, |run| is_read(recording, run))
                        || later
                            .iter_mut()
                            .any(|runs| any_in(runs, zone.start..zone.end, inherits)));
                power.lost.extend(is_lost.then_some(number));
                power.factors.push(if is_lost { 1.0 } else { mode.rate_factor(platform, memory) });
            }
        }
        power
    }

    pub(super) fn factor(&self, zone: usize) -> f64 {
        self.factors.get(zone).copied().unwrap_or(1.0)
    }

    /// The warning that the run loses data which is read later.
    pub(super) fn warning(
        &self,
        platform: &Platform,
        workload: &Workload,
        zones: &Zones,
    ) -> Option<RunFinding> {
        let lost = self.lost.iter().map(|&zone| &zones.zones[zone]);
        let names = lost.map(|zone| holder_name(platform, workload, zone.memory, zone.object));
        any_names(IndexSet::<_>::from_iter(names)).map(RunFinding::LostData)
    }
}

/// Whether a task reads what the bytes hold at some time of the run.
fn is_read(recording: &Recording, run: &HistoryRun) -> bool {
    let mut readers = run.pieces.iter().flat_map(|it| recording.lifetimes.sets.tasks(it.readers));
    readers.any(|&task| task != TaskId::OUTSIDE)
}

/// Whether a memory is a cache's data, and holds anything in a run that is read later.
fn keeps_lines(platform: &Platform, recording: &Recording, memory: usize) -> bool {
    platform.cache_of(memory).is_some_and(|cache| {
        let mut copies = recording.copy_runs(memory);
        memory == cache.data
            && any_in(&mut copies, 0..cache.empty_start(), |run| is_read(recording, run))
    })
}

/// Refuses a mode that accesses a memory which it says is not on.
pub(super) fn check_accesses(
    platform: &Platform,
    workload: &Workload,
    runs: &[Recording],
) -> Result<()> {
    for recording in runs {
        let summary = &recording.summary;
        let Some(mode) = workload.modes.get(&summary.mode) else { continue };
        let at = workload.document.root().key("modes").key(&summary.mode).key("power");
        for (index, (name, memory)) in platform.memories.iter().enumerate() {
            if mode.power_of(index) == PowerState::On {
                continue;
            }
            let Some(accessed) = &summary.accessed_memories else {
                let error =
                    Error::new("the ledger does not tell which memories each mode accesses");
                return Err(at.blame(error.fix("record it again").option("ledger")));
            };
            let counts = memory.role.cache().zip(summary.caches.as_ref());
            let is_used = counts.is_some_and(|(cache, run)| {
                run.counts.get(cache).is_some_and(|it| it.lookups() > 0)
            });
            let key = memory.role.cache().map_or(&name[..], |it| name_at(&platform.caches, it));
            if is_used || accessed.contains(&index) {
                let cause =
                    format!("mode `{}` accesses `{key}`, which is not on in it", summary.mode);
                return at
                    .key(key)
                    .refuse(cause, "leave it on, or check where the mode starts and ends");
            }
            // The run has hits where the real cache would miss, so the memory's lifetimes are wrong.
            if mode.power_of(index) == PowerState::Off && keeps_lines(platform, recording, index) {
                let cause = format!(
                    "mode `{}` turns `{key}` off, but the run goes on to use the lines in it",
                    summary.mode
                );
                let fix = format!("add `flushes = [\"{key}\"]` to the task that turns it off");
                return at.key(key).refuse(cause, fix);
            }
        }
    }
    Ok(())
}

/// The assumption about a run's power states, if any memory is not on.
pub(super) fn assumption(
    platform: &Platform,
    workload: &Workload,
    mode: usize,
) -> Option<RunFinding> {
    let own = &workload.modes[mode];
    let all = |state| {
        platform.memories.iter().enumerate().filter(move |(at, _)| own.power_of(*at) == state)
    };
    let off = Vec::from_iter(all(PowerState::Off).map(|(_, (name, _))| name.clone()));
    let retaining = all(PowerState::Retention).map(|(_, (name, it))| (name.clone(), it.retention));
    let (mode, retaining) = (workload.mode_name(mode).to_owned(), Vec::from_iter(retaining));
    (off.len() + retaining.len() > 0).then_some(RunFinding::Power { mode, off, retaining })
}
