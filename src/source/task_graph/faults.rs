//! Faults in a task graph.
//!
//! The golden run keeps every access with its data, and [`snapshots`] of the simulation. A faulty
//! run starts from the snapshot before its fault is first met. An [`injector`] on the kernel's tap
//! flips the cells, and compares each access with the golden run's to see how the error spreads.
//! If wrong data can change no access, a [`rerun`] computes only the [`steps`] that read it.
//! Annotated tasks draw [`trials`] in place of computing. What a mode leaves in retained objects,
//! [`carry`] takes into the modes that read it. [`caches`] serves a run whose fault is in a cache
//! or behind one. [`firmware`] judges what a core that shares the kernel puts out.

mod caches;
mod carry;
mod extent;
mod firmware;
mod hazards;
mod injector;
mod pauses;
mod rerun;
mod settling;
mod snapshots;
mod steps;
#[cfg(test)]
mod tests;
mod trials;

use rustc_hash::FxHashSet;

use self::carry::LegQueue;
pub(crate) use self::injector::{Fault, FlippedBit, RunRules};
pub(crate) use self::snapshots::Snapshots;
pub(crate) use self::trials::ErrorReach;
use crate::error::Result;
use crate::source::fault::golden::GoldenRun;
use crate::source::fault::space::{AccessFault, AccessFaults, FaultyRun};
use crate::source::fault::{
    FaultOptions, FaultSpace, FaultTarget, FaultTrace, GoalHarm, Outcome, Pick, PickedFault,
    RunRequest, Visibility,
};
use crate::source::{System, each_mode};

/// An error that is still taking new forms after this many legs counts as unread.
const MAX_LEGS: usize = 256;

/// The golden run of each of `modes` that is struck, or that may read what one of those retains.
pub(crate) fn golden_runs<'a>(
    system: &'a System,
    modes: &[usize],
    options: &FaultOptions,
) -> Result<(Vec<GoldenRun>, Vec<Snapshots<'a>>)> {
    make_golden_runs(system, modes, options, false)
}

/// Only runs `with_data` in their caches can be struck there.
fn make_golden_runs<'a>(
    system: &'a System,
    modes: &[usize],
    options: &FaultOptions,
    with_data: bool,
) -> Result<(Vec<GoldenRun>, Vec<Snapshots<'a>>)> {
    let retains = system.workload.objects.values().any(|object| object.retained);
    let modes = modes.iter().copied().filter(|&mode| retains || options.weights[mode].is_some());
    let runs = each_mode(system, &Vec::from_iter(modes), |mode| {
        Snapshots::golden_run(system, mode, options, with_data)
    });
    Ok(runs?.into_iter().unzip())
}

/// Runs a fault in the golden run `own`, and then in each mode that reads what it leaves behind.
/// It returns each leg with the position of its golden run, and all that they have reached.
pub(crate) fn run_legs(
    runs: &[GoldenRun],
    snapshots: &[Snapshots<'_>],
    own: usize,
    fault: Fault,
    rules: &RunRules,
) -> Result<(Vec<(usize, FaultTrace)>, ErrorReach)> {
    let (mut legs, mut reached, mut queue) =
        (Vec::new(), ErrorReach::default(), LegQueue::default());
    let (mut next, mut outcome) = (Some((own, fault)), Outcome::Masked);
    while let Some((run, fault)) = next {
        let mut leg = snapshots[run].run(&fault, rules, &mut reached)?;
        outcome = outcome.max(leg.trace.outcome);
        // Only a run that would count as safe must be followed through every value of its error.
        reached.is_unread |= queue.add(runs, run, &leg.carried, outcome < Outcome::Unread);
        next = queue
            .pop()
            .filter(|_| outcome < rules.enough.min(Outcome::Detected))
            .map(|(run, left)| (run, Fault::Carried(left)));
        if legs.len() + 1 == MAX_LEGS && next.take().is_some() {
            leg.trace.outcome = leg.trace.outcome.max(Outcome::Unread);
            reached.is_unread = true;
        }
        legs.push((run, leg.trace));
    }
    Ok((legs, reached))
}

/// The modes that run task graphs, as a campaign's target.
pub(super) struct TaskGraphTarget<'a> {
    faults: AccessFaults<'a>,
    /// By golden run.
    snapshots: Vec<Snapshots<'a>>,
    /// The objects from which wrong data can make a task fail.
    hazards: FxHashSet<Option<usize>>,
    /// By memory, whether some of it has a code.
    has_code: Vec<bool>,
}

impl<'a> TaskGraphTarget<'a> {
    pub(super) fn new(system: &'a System, modes: &[usize], options: &FaultOptions) -> Result<Self> {
        let (runs, snapshots) = make_golden_runs(system, modes, options, true)?;
        let (hazards, mut faults) =
            (hazards::hazards(&runs), AccessFaults::new(system, options, runs)?);
        let space = &mut faults.space;
        space.needs_second_rules = !space.annotated.is_empty();
        for (run, Snapshots { extent, .. }) in faults.runs.iter().zip(&snapshots) {
            let has_model = run.record.uses.iter().any(|usage| run.record.is_opaque(usage.task));
            space.needs_second_rules |= has_model || !(extent.is_plain && run.window.wraps);
            space.unsteady.extend((!extent.is_steady).then_some(run.mode));
        }
        let regions = system.platform.memories.values().map(|memory| memory.regions());
        let has_code = regions.map(|all| all.iter().any(|(_, it)| it.code.is_some())).collect();
        Ok(Self { faults, snapshots, hazards, has_code })
    }

    fn run(&self, fault: &AccessFault, request: RunRequest<'_>) -> Result<FaultyRun> {
        let AccessFault { run: own, ref cells, before, time, stuck_at: value, seed } = *fault;
        let (runs, stuck, (unit, cell)) =
            (&self.faults.runs, self.faults.kind.persistence(), cells[0]);
        let since = runs[own].start + time;
        let first = stuck.map(|persistence| Fault::Stuck { since, unit, cell, value, persistence });
        let is_cached = unit.place.is_cached(&self.faults.system.platform);
        let first = first.unwrap_or_else(|| match is_cached {
            true => Fault::Cached { from: before, cells: cells.clone() },
            false => Fault::Strike { from: before, cells: cells.clone() },
        });
        // Another word of the strike, or a later read of a stuck cell, may yet raise an alarm.
        let may_alarm =
            self.has_code[usize::from(unit.place.memory)] && (cells.len() > 1 || stuck.is_some());
        let mut places = cells.iter().flat_map(|(unit, _)| unit.places());
        // A fault in a cache may also move data, and delay any task.
        let may_fail =
            is_cached || places.any(|place| self.hazards.contains(&runs[own].record.object(place)));
        // If nothing worse can follow, the first wrong output settles the outcome. Safety goals
        // need to know every wrong output.
        let goals = &self.faults.system.workload.goals;
        let may_worsen = request.explain || may_alarm || may_fail || !goals.is_empty();
        let enough = if may_worsen { Outcome::Detected } else { Outcome::Sdc };
        let mut rules = RunRules::new(seed, enough);
        match request.visibility {
            Visibility::All => {}
            Visibility::Without(mechanism) => rules.without = Some(mechanism),
            visibility => {
                let (workload, names) = (&self.faults.system.workload, &runs[own].names);
                let tasks = (0..names.len()).map(|task| names.name(task));
                rules.shielded = Some(tasks.map(|it| !visibility.shows(workload, it)).collect());
            }
        }
        let (legs, ErrorReach { outputs, is_unread, .. }) =
            run_legs(runs, &self.snapshots, own, first, &rules)?;
        let violated = goals.values().enumerate().fold(0, |all, (index, goal)| {
            all | u64::from(goal.outputs.iter().any(|it| outputs.contains(it))) << index
        });
        let is_known = !goals.is_empty() && !outputs.is_empty();
        Ok(FaultyRun {
            legs,
            goals: is_known.then_some(GoalHarm { violated, is_unread }),
            overwrite: None,
        })
    }
}

impl FaultTarget for TaskGraphTarget<'_> {
    fn space(&self) -> &FaultSpace {
        &self.faults.space
    }

    fn fault(&self, pick: Pick) -> PickedFault<'_> {
        self.faults.fault(pick, |fault, request| self.run(fault, request))
    }

    fn has_task_graphs(&self) -> bool {
        true
    }
}
