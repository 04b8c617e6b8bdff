//! Fault injection: the one campaign that runs on every [`FaultTarget`].
//!
//! The targets' golden runs give the [`Population`]: all faults that something would notice, with
//! their rates. A run's fault follows from the seed and the run's number alone, so runs can be made
//! in any order and anywhere. The [`executor`] makes them and keeps their log, [`tally`] turns
//! their outcomes into rates, and [`compare`] sets those beside what the analysis predicts.
//! [`endings`] runs a fault again without the safety mechanisms that it has met.
//! [`characterize`] measures the probabilities that the analysis needs, and [`stratified`]
//! corrects a prediction for each fault with a few runs.

pub(crate) mod beam;
pub(crate) mod characterize;
pub(crate) mod compare;
mod endings;
pub(crate) mod executor;
pub(crate) mod findings;
mod probabilities;
pub(crate) mod result;
pub(crate) mod stratified;
mod tally;
#[cfg(test)]
mod tests;

use indexmap::IndexMap;

use self::endings::{RunEnding, RunEndings};
use self::result::{ReplayDetection, ReplayResult, StruckCell};
use self::tally::Stratum;
pub(crate) use self::tally::{FaultRecord, Population, RunRecord, StoppingRule};
use crate::derating::zones::holder_name;
use crate::error::{Error, Result};
use crate::exposure::Recording;
use crate::random::{self, WeightedSampler};
use crate::source::fault::aim::NamedAim;
use crate::source::fault::{
    ByteLocation, FaultOptions, FaultTarget, GoldenMode, Pick, PickedFault, RunReport, RunRequest,
    StratumKey, Visibility, sites,
};
use crate::source::{self, System};
use crate::spec::platform::MemoryRole;
use crate::spec::workload::name_at;
use crate::units::{Duration, Spans};

/// The golden runs of a study, and the faults that its runs will have.
pub(crate) struct Campaign<'a> {
    pub(crate) system: &'a System,
    options: &'a FaultOptions,
    targets: Vec<Box<dyn FaultTarget + 'a>>,
    /// The targets' positions, weighted by the rates of their faults.
    sampler: WeightedSampler<usize>,
    seed: u64,
    objects: Spans,
    /// Those of the population.
    strata: IndexMap<StratumKey, Stratum>,
    pub(crate) population: Population,
}

impl<'a> Campaign<'a> {
    /// Makes the golden runs. An `exhaustive` campaign has one run for each distinct fault.
    pub(crate) fn new(
        system: &'a System,
        options: &'a FaultOptions,
        seed: u64,
        exhaustive: bool,
    ) -> Result<Self> {
        system.workload.check_signs()?;
        let targets = source::golden_runs(system, options)?;
        let spaces = || targets.iter().map(|target| target.space());
        if !options.aim.is_everything() && spaces().all(|space| space.fit == 0.0) {
            return Err(Error::new("no fault within this aim would ever be read")
                .fix("widen the aim; `analyze` shows which objects are live"));
        }
        let mut strata = IndexMap::new();
        for space in spaces() {
            strata.extend(space.strata.iter().map(|(&key, &fit)| {
                let (System { platform, workload, .. }, StratumKey { mode, object, memory }) =
                    (system, key);
                let holder = memory.map(|memory| holder_name(platform, workload, memory, object));
                let stratum = Stratum {
                    mode: system.workload.mode_name(mode).to_owned(),
                    object: holder.unwrap_or(system.object_label(object)).to_owned(),
                    memory: memory.map(|memory| name_at(&platform.memories, memory).to_owned()),
                    fit,
                    annotated: !space.annotated.is_empty(),
                };
                (key, stratum)
            }));
        }
        let population = Population {
            strata: strata.values().cloned().collect(),
            open_fit: spaces().fold(0.0, |sum, space| sum + space.open_fit),
            exhaustive_runs: exhaustive.then(|| spaces().map(|space| space.count).sum()),
        };
        // Logs of format 1 rest on this order.
        let sampler = spaces().map(|space| space.fit).enumerate().rev().collect();
        let objects = Spans::new(system.workload.objects.values().map(|object| object.span));
        Ok(Self { system, options, targets, sampler, seed, objects, strata, population })
    }

    /// Absent if it has all faults.
    pub(crate) fn aim(&self) -> Option<NamedAim> {
        self.options.aim.named(&self.system.platform, &self.system.workload)
    }

    /// Whether the analysis has a figure for all of its faults together.
    fn is_predicted(&self) -> bool {
        self.options.kind.persistence().is_none() && self.options.aim.is_everything()
    }

    /// Each mode that is struck, in the workload's order.
    fn modes(&self) -> Vec<GoldenMode> {
        let modes = self.targets.iter().flat_map(|target| target.space().modes.iter().copied());
        let mut modes = Vec::from_iter(modes.filter(|it| self.options.weights[it.mode].is_some()));
        modes.sort_by_key(|golden| golden.mode);
        modes
    }

    /// What the targets' runs depend on beyond the study's files and the options, by name.
    pub(crate) fn fingerprint(&self) -> impl Iterator<Item = (&'static str, String)> {
        self.targets.iter().flat_map(|target| target.fingerprint())
    }

    /// The earliest revision of the rules that draws and judges its runs as the latest does.
    fn rules(&self) -> u32 {
        let System { platform, workload, .. } = self.system;
        let spaces = || self.targets.iter().map(|target| target.space());
        let needs_second = spaces().any(|space| space.needs_second_rules)
            || workload.objects.values().any(|object| object.retained)
            || sites::may_span_codes(platform, self.options.kind);
        if spaces().any(|space| space.needs_trap_rules) || !workload.mechanisms.is_empty() {
            4
        } else if spaces().any(|space| space.needs_firmware_rules) {
            3
        } else {
            1 + u32::from(needs_second)
        }
    }

    /// The runs of an exhaustive campaign, if its result would be exact.
    pub(crate) fn exact_runs(&self) -> Option<u64> {
        let spaces = self.targets.iter().map(|target| target.space());
        spaces.map(|space| space.annotated.is_empty().then_some(space.count)).sum()
    }

    /// The recordings that the golden runs have left, which spare the analysis a run of its own.
    pub(crate) fn take_recordings(&mut self) -> Vec<Recording> {
        self.targets.iter_mut().flat_map(|target| target.take_recordings()).collect()
    }

    fn pick(&self, run: u64) -> PickedFault<'_> {
        let [stream, mut target_stream] = [run, !run].map(|it| random::stream(self.seed, it));
        let mut index = self.population.exhaustive_runs.map(|_| run);
        let mut target = 0;
        match &mut index {
            None => target = *self.sampler.draw(&mut target_stream),
            // The targets' faults are numbered one target after another.
            Some(index) => {
                while let Some(later) = index.checked_sub(self.targets[target].space().count) {
                    (target, *index) = (target + 1, later);
                }
            }
        }
        let fault = self.targets[target].fault(Pick { index, stream, target_stream });
        let memory = &self.system.platform.memories[usize::from(fault.cells[0].0.place.memory)];
        if memory.is_in_lockstep { fault.compared_with_twin() } else { fault }
    }

    fn record(&self, fault: &PickedFault<'_>) -> FaultRecord {
        let (unit, bit) = fault.cells[0];
        let (place, platform) = (unit.place_of(bit), &self.system.platform);
        let key = StratumKey::of(fault.mode, place, platform, &self.objects);
        let (address, stratum) = (place.address(platform), self.strata.get_index_of(&key));
        FaultRecord {
            stratum: stratum.expect("a target's strata hold all its faults") as u32,
            address,
            bit,
            phase: fault.phase as f32,
            fit: self.population.exhaustive_runs.map_or(self.sampler.total(), |_| fault.fit),
        }
    }

    /// The fault of a run, without making the run.
    pub(crate) fn fault(&self, run: u64) -> FaultRecord {
        self.record(&self.pick(run))
    }

    pub(crate) fn run(&self, run: u64) -> Result<RunRecord> {
        let fault = self.pick(run);
        let endings = RunEndings::measure(&self.system.workload, &fault.run);
        let endings = endings.map_err(|error| error.during(format!("run {run}")))?;
        Ok(RunRecord { endings, fault: self.record(&fault) })
    }

    /// Makes a run in which this task alone sees the fault.
    fn run_for_reader(&self, run: u64, task: &str) -> Result<RunEnding> {
        let request = RunRequest { explain: false, visibility: Visibility::Only(task) };
        let report = (self.pick(run).run)(request);
        Ok((&report.map_err(|error| error.during(format!("run {run}")))?).into())
    }

    /// Refuses the number of a run that the campaign cannot have.
    pub(crate) fn check_run(&self, run: u64) -> Result<()> {
        if self.population.has_run(run) {
            return Ok(());
        }
        Err(Error::new(format!("the campaign has no run {run}")).fix("runs count from 0"))
    }

    fn cell(&self, unit: ByteLocation, bit: u32) -> StruckCell {
        let platform = &self.system.platform;
        let memory = &platform.memories[usize::from(unit.memory)];
        let (word, address) = (u64::from(memory.word_bytes), unit.home(platform).0);
        let MemoryRole::CacheTags { bits, .. } = memory.role else {
            return StruckCell { address, bit, slot: None };
        };
        let bit = 8 * (unit.offset % word) as u32 + bit;
        let bit = bit.checked_sub(8 * memory.word_bytes).map_or(bit, |check| bits + check);
        StruckCell { address: address - unit.offset % word, bit, slot: Some(unit.offset / word) }
    }

    /// Makes one run to its very end, and tells how its error spread.
    pub(crate) fn replay(&self, run: u64) -> Result<ReplayResult> {
        let fault = self.pick(run);
        let request = RunRequest { explain: true, ..RunRequest::default() };
        let RunReport { outcome, cause, steps, detection, .. } =
            (fault.run)(request).map_err(|error| error.during(format!("run {run}")))?;
        let Stratum { mode, object, memory, .. } =
            self.strata[self.record(&fault).stratum as usize].clone();
        let cells = fault.cells.iter().map(|&(unit, bit)| self.cell(unit.place, bit));
        let stuck_at = self.options.kind.persistence().map(|_| fault.stuck_at.into());
        let (seconds, cells) = (fault.seconds, cells.collect());
        let workload = &self.system.workload;
        let detection = detection.map(|detection| {
            let without = RunEndings::measure(workload, &fault.run)?.undetected();
            Ok::<_, Error>(ReplayDetection {
                mechanism: name_at(&workload.mechanisms, detection.mechanism).to_owned(),
                latency_seconds: detection.latency.map(Duration::as_seconds),
                after_wrong_output: detection.follows_wrong_output,
                without: without.map(|ending| ending.outcome),
            })
        });
        let detection = detection.transpose()?;
        Ok(ReplayResult {
            run,
            mode,
            seconds,
            object,
            memory,
            cells,
            stuck_at,
            steps,
            outcome,
            cause,
            detection,
        })
    }
}
