//! The instruction-level Bayesian network: how often faults break firmware, from one fault-free
//! run.
//!
//! Each executed instruction is a node, whose parents wrote its operands. With right parents it is
//! right, unless a fault struck an operand while that waited. The run's values fix which bits of an
//! operand can change which bits of a result, so one sweep from the outputs back to the start finds
//! every bit-time on which an output depends. Then
//!
//! `P(correct) = exp(−Σ rate × bits × time)`, over those bit-times, each counted once.
//!
//! A branch is a parent of whatever differs where its two paths meet again.
//!
//! `undo_log` records the run. `wrong_paths` runs it again, and follows the other path of a sample
//! of its branches. `backward` then undoes the run from its end, with the rules of `bits` for data
//! and of `encoding` for instructions, and `cells` sums the bit-time. `summary` turns that into
//! FIT. `alarms` tells which wrong paths and traps set a safety mechanism off, and `repairs`
//! which checks put a wrong value right.
//!
//! The network is a model. `correction` measures its error with a few injections, which it chooses
//! by the network's `predictions` for single faults.

mod alarms;
mod backward;
mod bits;
mod cells;
mod conditions;
mod correction;
mod effect;
mod encoding;
mod flags;
mod joins;
mod paths;
mod predictions;
mod recent_steps;
mod register_sets;
mod repairs;
pub(crate) mod result;
mod sampling;
mod sources;
mod stuck_at;
mod summary;
mod undo_log;
mod wrong_paths;

use self::alarms::Alarms;
use self::backward::BackwardPass;
pub(crate) use self::correction::CorrectionRequest;
use self::predictions::Predictions;
pub use self::summary::Evidence;
pub(crate) use self::summary::{EstimateBuilder, SharedPart};
use self::undo_log::UndoLog;
use self::wrong_paths::WrongPaths;
use crate::derating::zones::Zones;
use crate::error::Result;
use crate::exposure::FirmwareRun;
use crate::source::System;
use crate::source::fault::Persistence;
use crate::source::firmware::FirmwareProgram;
use crate::spec::workload::ObjectRole;
use crate::trace::TaskId;

/// Who reads a bit next: a task, and its instruction if it has one.
type NextReader = (TaskId, Option<u32>);

/// The bit-cycles of one zone that wait for one reader.
#[derive(Clone, Copy)]
struct ReaderExposure {
    reader: NextReader,
    zone: u32,
    /// All of them; those on which an output depends; those of these that end in a crash; and those
    /// that a check detects.
    exposure: [f64; 4],
}

/// What the sweep finds in one mode's run.
pub(crate) struct BayesianNetwork<'a> {
    system: &'a System,
    mode: usize,
    program: FirmwareProgram<'a>,
    execution: FirmwareRun,
    zones: Zones,
    links: Vec<ReaderExposure>,
    /// The share of the crashes that a trap handler turns into detections.
    trapped: f64,
    /// The memory that the record of the run took.
    bytes: usize,
}

impl<'a> BayesianNetwork<'a> {
    /// For faults that last, or else for transient ones.
    pub(crate) fn new(
        system: &'a System,
        mode: usize,
        lasting: Option<Persistence>,
    ) -> Result<Self> {
        let mut network = Self::unswept(system, mode)?;
        network.sweep(lasting, &mut Predictions::default())?;
        Ok(network)
    }

    /// Makes the golden run.
    fn unswept(system: &'a System, mode: usize) -> Result<Self> {
        let mut program =
            FirmwareProgram::alone(system, &system.workload.modes[mode], "an estimate")?;
        let fix = "`inject` measures on such a platform; for an estimate, remove that key";
        let platform = &system.platform;
        platform.refuse_maps(0..platform.memories.len(), "which an estimate cannot follow", fix)?;
        let (execution, _) = program.golden_run()?;
        let (zones, links) = (Zones::new(platform, &system.workload, &[]), Vec::new());
        Ok(Self { system, mode, program, execution, zones, links, trapped: 0.0, bytes: 0 })
    }

    /// Records the run and undoes it, which gives the links and the `predictions`.
    fn sweep(&mut self, lasting: Option<Persistence>, predictions: &mut Predictions) -> Result<()> {
        let Self { system, program, execution, zones, .. } = &*self;
        let mut alarms = Alarms::new(system, program, execution)?;
        let (mut machine, trapped) = (program.reset()?, alarms.trapped_share(program, execution)?);
        let log = UndoLog::record(program, &mut machine)?;
        let bursts = lasting.map(|one| one.in_cycles(program.clock()));
        let wrong_paths = WrongPaths::explore(program, &log, &mut alarms)?;
        let links = BackwardPass::new(machine, &log, zones, bursts, predictions).run(&wrong_paths);
        let reader = |link: &ReaderExposure| program.names.name(link.reader.0.0 as usize);
        let reads = |task| links.iter().any(|it| reader(it) == system.workload.task_name(task));
        system.workload.confirm_mechanisms(reads)?;
        (self.links, self.trapped) = (links, trapped);
        self.bytes = log.bytes() + wrong_paths.bytes();
        Ok(())
    }

    pub(crate) fn execution(&self) -> &FirmwareRun {
        &self.execution
    }

    /// 0 for a zone of the registers, and 1 for one of the memory.
    fn part_of(&self, zone: usize) -> usize {
        let zone = &self.zones.zones[zone];
        let role = zone.object.map(|object| self.system.workload.objects[object].role);
        let is_register =
            zone.memory == self.program.board.core.registers || role == Some(ObjectRole::Register);
        usize::from(!is_register)
    }

    /// By zone, whether it has an error-correcting or error-detecting code.
    fn coded_zones(&self) -> Vec<bool> {
        let mut all = vec![false; self.zones.zones.len()];
        for (index, memory) in self.system.platform.addressed().values().enumerate() {
            for (offsets, protection) in memory.regions() {
                let own = self.zones.at(index, offsets.start)..self.zones.at(index, offsets.end);
                all[own].fill(protection.code.is_some());
            }
        }
        all
    }
}
