//! The instruction-level Bayesian network: how often faults break firmware, from one clean run.
//!
//! Each executed instruction is a node, whose parents wrote its operands. With right parents it is
//! right, unless a fault struck an operand while that waited. The run's values fix which bits of an
//! operand can change which bits of a result, so one sweep from the outputs back to the start finds
//! every bit-time on which an output depends. Then
//!
//! `P(correct) = exp(−Σ rate × bits × time)`, over those bit-times, each counted once.
//!
//! A branch is a parent of whatever differs where its two paths meet again.

mod bits;
mod cells;
mod detour;
mod effect;
mod encoding;
mod joins;
mod lasting;
mod paths;
pub(crate) mod result;
mod sampling;
mod sources;
mod summary;
mod sweep;
mod tape;
mod zones;

use self::detour::WrongPaths;
pub(crate) use self::summary::{EstimateBuilder, Evidence};
use self::sweep::BackwardPass;
use self::tape::UndoLog;
use self::zones::RateZones;
use crate::error::Result;
use crate::exposure::FirmwareRun;
use crate::source::System;
use crate::source::fault::Persistence;
use crate::source::firmware::FirmwareProgram;
use crate::trace::TaskId;

/// Who reads a bit next: a task, and its instruction if it has one.
type NextReader = (TaskId, Option<u32>);

/// The bit-cycles of one zone that wait for one reader.
#[derive(Clone, Copy)]
struct ReaderExposure {
    reader: NextReader,
    zone: u32,
    /// All of them; those on which an output depends; and those of these that end in a crash.
    exposure: [f64; 3],
}

/// What the sweep finds in one mode's run.
pub(crate) struct BayesianNetwork<'a> {
    blueprint: &'a System,
    mode: usize,
    program: FirmwareProgram<'a>,
    execution: FirmwareRun,
    zones: RateZones,
    links: Vec<ReaderExposure>,
    /// What the run's record took.
    bytes: usize,
}

impl<'a> BayesianNetwork<'a> {
    /// For faults that last, or else for transient ones.
    pub(crate) fn new(
        blueprint: &'a System,
        mode: usize,
        lasting: Option<Persistence>,
    ) -> Result<Self> {
        let program =
            FirmwareProgram::alone(blueprint, &blueprint.workload.modes[mode], "an estimate")?;
        let mut machine = program.reset()?;
        let tape = UndoLog::record(&program, &mut machine)?;
        let (execution, zones) = (program.execution(&machine), RateZones::new(blueprint));
        let bursts = lasting.map(|one| one.in_cycles(program.clock()));
        let detours = WrongPaths::explore(&program, &tape)?;
        let links = BackwardPass::new(machine, &zones, bursts).run(&tape, &detours);
        let bytes = tape.bytes() + detours.bytes();
        Ok(Self { blueprint, mode, program, execution, zones, links, bytes })
    }

    pub(crate) fn execution(&self) -> &FirmwareRun {
        &self.execution
    }
}
