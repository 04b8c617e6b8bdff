//! Faults in a task graph.
//!
//! The golden run keeps every access with its data, and [`snapshots`] of the simulation. A faulty
//! run starts from the snapshot before its fault is first met. An [`injector`] on the kernel's tap
//! flips the cells, and compares each access with the golden run's to see how the error spreads.

mod hazards;
mod injector;
mod pauses;
mod snapshots;

use rustc_hash::FxHashSet;

pub(crate) use self::injector::Fault;
pub(crate) use self::snapshots::Snapshots;
use crate::error::Result;
use crate::source::fault::golden::GoldenRun;
use crate::source::fault::space::{AccessFault, AccessFaults};
use crate::source::fault::{
    DecodeUnit, FaultOptions, FaultSpace, FaultTarget, FaultTrace, Outcome, Pick, PickedFault,
    StruckCells,
};
use crate::source::firmware::FirmwareProgram;
use crate::source::{System, each_mode};

/// The golden run of each of `modes` that is struck, or that may read what one of those retains.
pub(crate) fn golden_runs<'a>(
    system: &'a System,
    modes: &[usize],
    options: &FaultOptions,
) -> Result<(Vec<GoldenRun>, Vec<Snapshots<'a>>)> {
    let retains = system.workload.objects.values().any(|object| object.retained);
    let modes = modes.iter().copied().filter(|&mode| retains || options.weights[mode].is_some());
    let runs = each_mode(system, &Vec::from_iter(modes), |mode| {
        if system.workload.modes[mode].source.firmware().is_some() {
            return Err(FirmwareProgram::not_alone("a campaign"));
        }
        Snapshots::golden_run(system, mode, options)
    });
    Ok(runs?.into_iter().unzip())
}

/// The modes that run task graphs, as a campaign's target.
pub(super) struct TaskGraphTarget<'a> {
    faults: AccessFaults<'a>,
    /// By golden run.
    snapshots: Vec<Snapshots<'a>>,
    /// By golden run, the objects from which wrong data can make a task fail.
    hazards: Vec<FxHashSet<Option<usize>>>,
}

impl<'a> TaskGraphTarget<'a> {
    pub(super) fn new(system: &'a System, modes: &[usize], options: &FaultOptions) -> Result<Self> {
        let (runs, snapshots) = golden_runs(system, modes, options)?;
        let hazards = runs.iter().map(|run| hazards::hazards(&run.record)).collect();
        Ok(Self { faults: AccessFaults::new(system, options.kind, runs), snapshots, hazards })
    }

    /// Runs the fault in its own mode, and then in each mode that reads what it leaves behind.
    fn run(&self, fault: &AccessFault, to_the_end: bool) -> Vec<(usize, FaultTrace)> {
        let AccessFault { run: own, ref cells, before, time, stuck_at: value, seed } = *fault;
        let (runs, stuck, (unit, cell)) =
            (&self.faults.runs, self.faults.kind.persistence(), cells[0]);
        let since = runs[own].start + time;
        let first = stuck.map(|persistence| Fault::Stuck { since, unit, cell, value, persistence });
        let first = first.unwrap_or_else(|| Fault::Strike { from: before, cells: cells.clone() });
        let mut legs = vec![(own, first)];
        for run in (0..runs.len()).filter(|_| stuck.is_none()) {
            let is_read = |(unit, _): &(DecodeUnit, u32)| {
                runs[own].later_readers(*unit, before, runs).any(|reader| reader == run)
            };
            let cells: StruckCells = cells.iter().copied().filter(is_read).collect();
            legs.extend((!cells.is_empty()).then_some((run, Fault::Strike { from: 0, cells })));
        }
        // Another word of the strike, or a later read of a stuck cell, may yet raise an alarm.
        let may_alarm = (unit.bytes > 1 || cell >= 8) && (cells.len() > 1 || stuck.is_some());
        let may_fail = |run: usize| {
            let mut places = cells.iter().flat_map(|(unit, _)| unit.places());
            places.any(|place| self.hazards[run].contains(&runs[run].record.object(place)))
        };
        // If nothing worse can follow, the first wrong output settles the outcome.
        let may_worsen = to_the_end || may_alarm || legs.iter().any(|&(run, _)| may_fail(run));
        let enough = if may_worsen { Outcome::Detected } else { Outcome::Sdc };
        let mut traces: Vec<(usize, FaultTrace)> = Vec::new();
        for (run, fault) in legs {
            if traces.iter().all(|(_, trace)| trace.outcome < enough) {
                traces.push((run, self.snapshots[run].run(&fault, seed, enough)));
            }
        }
        traces
    }
}

impl FaultTarget for TaskGraphTarget<'_> {
    fn space(&self) -> &FaultSpace {
        &self.faults.space
    }

    fn fault(&self, pick: Pick) -> PickedFault<'_> {
        self.faults.fault(pick, |fault, to_the_end| Ok(self.run(fault, to_the_end)))
    }

    fn readers(&self) -> Result<Vec<(&str, usize)>> {
        Ok(self.faults.readers())
    }
}
