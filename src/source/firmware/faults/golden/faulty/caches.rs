//! Runs of firmware with a fault in a cache, or in the memory behind one.
//!
//! The core gets its data from the caches for as long as that may differ from the flat memory.
//! After that it needs them only for their time. If it has read nothing wrong by then, and its
//! time is unchanged, the rest is the golden run.

use super::{FaultyCore, FirmwareGoldenRun, FirmwareOutcome, is_running};
use crate::cpu::{CoreMemories, Machine};
use crate::source::fault::detection::UpsetReads;
use crate::source::fault::{Outcome, StruckCells, Visibility, caches};
use crate::trace::TaskId;

/// Cycles before the first look at whether the fault has left, and at most between two looks.
const FIRST_SLICE: u64 = 64;
const LONGEST_SLICE: u64 = 8192;

impl FirmwareGoldenRun<'_> {
    /// Lets a machine go on with its flat memory.
    pub(in super::super) fn leave_caches(&self, machine: &mut Machine) {
        machine.caches.take_if(|_| !self.caches_take_time);
        machine.caches.iter_mut().for_each(|caches| caches.data = None);
    }

    /// Flips cells before the instruction that starts at `cycle`.
    pub(crate) fn strike_caches(
        &self,
        cycle: u64,
        cells: &StruckCells,
        visibility: Visibility<'_>,
    ) -> FirmwareOutcome {
        let (system, names) = (self.system, &self.program.names);
        let is_hidden = |task: usize| match TaskId(task as u32) {
            TaskId::OUTSIDE => !visibility.shows_outside(),
            _ => !visibility.shows(&system.workload, names.name(task)),
        };
        self.run(cycle, visibility, true, |core| {
            let Machine { caches: own, space, board, .. } = &mut *core.machine;
            let own = own.as_deref_mut().expect("the golden run has had caches");
            if visibility != Visibility::All {
                own.hidden_from = (0..names.len()).map(is_hidden).collect();
            }
            let data = own.data.as_mut().expect("they have held data");
            let (hierarchy, flat) = (&mut own.state.hierarchy, &mut CoreMemories { space, board });
            let has_changed_tags = caches::strike(cells, &system.platform, hierarchy, data, flat);
            core.wrong_reads = Some(Vec::new());
            let has_left = core.run_until_right();
            core.take_from_caches();
            let is_golden = has_left
                && core.wrong_reads.as_ref().is_some_and(Vec::is_empty)
                && !(has_changed_tags && self.caches_take_time);
            if is_golden || core.watch.outcome == Outcome::Detected {
                return Some(core.watch.outcome);
            } else if has_left {
                self.leave_caches(core.machine);
                core.detectors.run(core.machine, core.limit, &mut ());
            }
            None
        })
    }
}

impl FaultyCore<'_> {
    /// Runs until the fault has left the caches, or else returns false at the run's end.
    fn run_until_right(&mut self) -> bool {
        let mut slice = FIRST_SLICE;
        while is_running(self.machine, self.limit) {
            let until =
                self.machine.hart.cycle.saturating_add(slice.max(self.machine.sleep_left()));
            self.detectors.run(self.machine, until.min(self.limit), &mut ());
            let Machine { caches, space, board, stop, .. } = &mut *self.machine;
            let (Some(caches), None) = (caches.as_deref_mut(), stop) else { break };
            let (flat, data) = (&mut CoreMemories { space, board }, caches.data.as_mut());
            if data.is_some_and(|data| data.is_right(&caches.state.hierarchy, flat, |_| true)) {
                return true;
            }
            slice = LONGEST_SLICE.min(2 * slice);
        }
        false
    }

    /// Takes over what the caches have noticed so far.
    pub(super) fn take_from_caches(&mut self) {
        let Some(caches) = self.machine.caches.as_deref() else { return };
        let alarm = caches.data.as_ref().and_then(|data| data.alarm);
        self.watch.outcome = self.watch.outcome.max(alarm.map(Outcome::from).unwrap_or_default());
        self.wrong_reads.iter_mut().for_each(|reads| reads.clone_from(&caches.wrong_reads));
    }

    /// Who has read the upset, if it was in the caches. If none has, it counts from the strike.
    pub(super) fn cached_reads(&self) -> Option<UpsetReads> {
        let (mut all, mut reads) = (self.wrong_reads.clone()?, UpsetReads::default());
        let (workload, names) = (&self.golden.system.workload, &self.golden.program.names);
        all.sort_by_key(|read| read.last_cycle);
        for access in all.iter().map(|read| read.access) {
            let (name, is_outside) =
                (names.name(access.task.0 as usize), access.task == TaskId::OUTSIDE);
            reads.readers.extend((!is_outside).then(|| name.to_owned()));
            if is_outside || self.visibility.shows(workload, name) {
                reads.note(access.cycle, self.visibility.is_use(workload, name));
            }
        }
        (!all.is_empty()).then_some(reads)
    }
}
