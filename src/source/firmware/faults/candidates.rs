//! Many faults at once, of which only a few will get a run.
//!
//! To draw a single fault, a stretch of the golden run is repeated. Here all faults are first
//! placed in the live time, and one repetition of the whole run then finds the access that meets
//! each of them.

use rand::rngs::ChaCha8Rng;

use super::live_time::LiveTimeRecorder;
use super::{FirmwareFault, FirmwareTarget, LiveEntry};
use crate::random::{self, WeightedSampler};
use crate::source::fault::{ByteLocation, Outcome, StruckCells, Visibility};

/// Faults in the one mode that a target strikes.
pub(crate) struct CandidateFaults<'a> {
    target: &'a FirmwareTarget<'a>,
    /// By group of bytes, its live cycles.
    live_cycles: Vec<u64>,
    faults: Vec<FirmwareFault>,
    /// By fault, its group.
    groups: Vec<usize>,
}

/// One cell that a candidate strikes.
#[derive(Clone, Copy)]
pub(crate) struct CandidateCell {
    pub(crate) candidate: u32,
    /// Its byte's address, which a register lacks, and that byte's offset in its memory.
    pub(crate) address: Option<u32>,
    pub(crate) offset: u64,
    /// Its bit in that byte.
    pub(crate) bit: u32,
    /// It is wrong for the first instruction that starts at or after this cycle.
    pub(crate) cycle: u64,
    /// The value that it holds, if the fault is one that lasts.
    pub(crate) stuck_at: bool,
}

/// Some of a mode's faults: each group of bytes, with the rate of those that start in it.
pub(crate) struct FaultSubset<F> {
    has: F,
    groups: Vec<(usize, f64)>,
}

impl<F> FaultSubset<F> {
    pub(crate) fn fit(&self) -> f64 {
        self.groups.iter().fold(0.0, |sum, &(_, fit)| sum + fit)
    }
}

impl<'a> CandidateFaults<'a> {
    /// With no faults yet.
    pub(crate) fn new(target: &'a FirmwareTarget<'a>) -> Self {
        let mut live_cycles = vec![0; target.modes[0].groups.len()];
        target.modes[0].live.iter().for_each(|live| live_cycles[live.group] += live.cycles);
        Self { target, live_cycles, faults: Vec::new(), groups: Vec::new() }
    }

    fn strikes(
        &self,
        group: usize,
        has: impl Fn(ByteLocation) -> bool,
    ) -> WeightedSampler<StruckCells> {
        let strikes = self.target.strikes(&self.target.modes[0].groups[group]).into_iter();
        strikes.filter(|(cells, _)| has(cells[0].0.place_of(cells[0].1))).collect()
    }

    /// The faults whose first cell lies in a byte that the subset `has`.
    pub(crate) fn subset<F: Fn(ByteLocation) -> bool>(&self, has: F) -> FaultSubset<F> {
        let live = self.live_cycles.iter().enumerate().filter(|&(_, &cycles)| cycles > 0);
        let groups = live.map(|(group, &cycles)| {
            (group, self.strikes(group, &has).total() * self.target.modes[0].share(cycles))
        });
        FaultSubset { groups: groups.filter(|&(_, fit)| fit > 0.0).collect(), has }
    }

    /// Adds one fault from each of `count` equal slices of a subset's rate.
    pub(crate) fn draw(
        &mut self,
        subset: &FaultSubset<impl Fn(ByteLocation) -> bool>,
        count: usize,
        stream: &mut ChaCha8Rng,
    ) {
        let (slice, mut start, mut drawn) = (subset.fit() / count as f64, 0.0, 0);
        let mut mark = random::unit(stream) * slice;
        for &(group, fit) in &subset.groups {
            let mut strikes = None;
            while mark < start + fit && drawn < count {
                let strikes = strikes.get_or_insert_with(|| self.strikes(group, &subset.has));
                let (cells, stuck_at) = (strikes.draw(stream).clone(), random::unit(stream) < 0.5);
                // Until `locate`, this counts the group's live cycles alone.
                let cycle = (mark - start) / fit * self.live_cycles[group] as f64;
                self.faults.push(FirmwareFault { cells, cycle, met: None, stuck_at, fit: 0.0 });
                self.groups.push(group);
                drawn += 1;
                mark = (drawn as f64 + random::unit(stream)) * slice;
            }
            start += fit;
        }
    }

    /// Finds the access that meets each fault. A fault that lasts needs none.
    pub(crate) fn locate(&mut self) {
        let FirmwareTarget { system, objects, options, modes, .. } = self.target;
        if self.target.persistence().is_some() || self.faults.is_empty() {
            return;
        }
        let positions =
            self.groups.iter().zip(&self.faults).map(|(&group, fault)| {
                (group, (fault.cycle as u64).min(self.live_cycles[group] - 1))
            });
        let recorder = LiveTimeRecorder::new(&system.platform, objects, options.kind, false);
        let intervals = recorder.find_all(&modes[0].golden, positions.collect());
        for (fault, met) in self.faults.iter_mut().zip(intervals) {
            (fault.cycle, fault.met) = (fault.cycle + (met.since - met.passed) as f64, Some(met));
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.faults.len()
    }

    /// The cells of all faults, which must lie in memory without a code.
    pub(crate) fn cells(&self) -> impl Iterator<Item = CandidateCell> {
        let program = &self.target.modes[0].golden.program;
        (0..).zip(&self.faults).flat_map(move |(candidate, fault)| {
            fault.cells.iter().map(move |&(unit, cell)| CandidateCell {
                candidate,
                address: program.address(unit.place_of(cell)),
                offset: unit.place_of(cell).offset,
                bit: cell % 8,
                cycle: fault.first_cycle(),
                stuck_at: fault.stuck_at,
            })
        })
    }

    pub(crate) fn run(&self, candidate: u32) -> Outcome {
        let entry = LiveEntry { mode: 0, live: 0, first: 0 };
        self.target.run(entry, &self.faults[candidate as usize], Visibility::All).report.outcome
    }
}
