//! Runs a study's modes into a ledger, and works out the failure rates from that.

use rayon::prelude::*;

use super::Study;
use crate::derating;
use crate::derating::bound::Doubt;
use crate::derating::result::DeratingResult;
use crate::error::{Error, Result};
use crate::exposure::{Ledger, MemoryShape, Recording, RecordingOrigin};
use crate::finding::{AnalysisFinding, Finding, Warning};
use crate::source::{self, RecordOptions, System};
use crate::spec::Workload;
use crate::spec::workload::Source;
use crate::trace::IntakeSummary;
use crate::units::{Duration, Fit};

/// A simulation takes about four bytes for each byte of its objects. An exploration, which holds
/// several studies' runs, simulates only so many modes at once as have this many between them.
const OBJECT_BYTES_AT_ONCE: u64 = 32 << 20;

/// A ledger, with a warning for each mode that it lacks.
pub(crate) struct RecordedModes {
    pub(crate) ledger: Ledger,
    pub(super) skipped: Vec<Finding>,
}

impl Study {
    /// The saved ledgers if there are any, and otherwise a new recording.
    pub(super) fn ledger(&self, options: RecordOptions<'_>) -> Result<RecordedModes> {
        self.system.monitor.stage("Following the accesses", || {
            match self.inputs.ledgers.is_empty() {
                true => self.record(options),
                false => self.reuse(&self.inputs.ledgers),
            }
        })
    }

    /// Runs every schedule of each mode that is shown.
    ///
    /// The other modes still tell which data outlives a chosen one, so they run too, with their own
    /// schedule. One that cannot run is skipped, with a warning. They do not run beside another
    /// simulator, which would have to be started again.
    pub(crate) fn record(&self, options: RecordOptions<'_>) -> Result<RecordedModes> {
        let (system, modes) = (&self.system, &self.system.workload.modes);
        let (shown, others): (Vec<_>, Vec<_>) =
            (0..modes.len()).partition(|&it| self.settings.shows(it));
        if matches!(modes[shown[0]].source, Source::Attached(_)) && !others.is_empty() {
            return self.arrange(source::record(system, &shown, options)?);
        }
        let plain = RecordOptions { trace_out: None, own_schedule_only: true, ..options };
        let at_once = self.modes_at_once(options);
        let others = || {
            let each = |&mode: &usize| source::record(system, &[mode], plain);
            others
                .chunks(at_once)
                .flat_map(|it| it.par_iter().map(each).collect::<Vec<_>>())
                .collect()
        };
        let shown = || {
            let batches = shown.chunks(at_once).map(|modes| source::record(system, modes, options));
            batches.collect::<Result<Vec<_>>>().map(|all| Vec::from_iter(all.into_iter().flatten()))
        };
        let (recordings, others): (_, Vec<_>) =
            if at_once < modes.len() { (shown(), others()) } else { rayon::join(shown, others) };
        let (mut recordings, mut skipped) = (recordings?, Vec::new());
        for other in others {
            match other {
                Ok(own) => recordings.extend(own),
                Err(error) => skipped.push(skipped_mode(error)),
            }
        }
        system
            .monitor
            .check()
            .map(|()| RecordedModes { ledger: self.ledger_of(recordings), skipped })
    }

    fn modes_at_once(&self, options: RecordOptions<'_>) -> usize {
        let workload = &self.system.workload;
        if !options.every_scheme || workload.modes.values().any(|it| it.schedules.is_empty()) {
            return workload.modes.len();
        }
        let sizes = workload.objects.values().map(|object| object.span.size());
        (OBJECT_BYTES_AT_ONCE / sizes.fold(1, u64::saturating_add)).max(1) as usize
    }

    /// Puts recordings in the order of the modes, each mode's own schedule first.
    pub(super) fn ledger_of(&self, mut recordings: Vec<Recording>) -> Ledger {
        let modes = &self.system.workload.modes;
        recordings.sort_by_key(|it| {
            (modes.get_index_of(&it.summary.mode), it.summary.schedule.is_some())
        });
        let memories = self.system.platform.memories.iter().map(|(name, memory)| MemoryShape {
            name: name.clone(),
            base: memory.span.base().0,
            size: memory.size(),
            map: memory.map_description(),
        });
        Ledger { memories: memories.collect(), recordings }
    }

    /// The same, for recordings that were not made mode by mode. Each mode that is shown must have
    /// exactly one, beside those of its other schedules.
    pub(super) fn arrange(&self, recordings: Vec<Recording>) -> Result<RecordedModes> {
        let mut skipped = Vec::new();
        for (index, name) in self.system.workload.modes.keys().enumerate() {
            let runs = recordings.iter().filter(|run| run.summary.mode == *name);
            let error = Error::new(format!("the ledger has no single run of mode `{name}`"));
            match (runs.clone().filter(|run| run.summary.schedule.is_none()).count(), runs.count())
            {
                (1, _) => {}
                (0, 0) if !self.settings.shows(index) => skipped.push(skipped_mode(error)),
                _ => {
                    let error =
                        error.fix("name one ledger for each mode, or choose a recorded mode");
                    return Err(error.option("ledger").option("mode"));
                }
            }
        }
        Ok(RecordedModes { ledger: self.ledger_of(recordings), skipped })
    }

    /// The study with the threads that a recording has shown, if it did not know them before.
    pub(super) fn with_threads_of(&self, recorded: &RecordedModes) -> Result<Option<Self>> {
        let System { platform, workload, .. } = &self.system;
        let layout = recorded.ledger.recordings.iter().find_map(|run| run.summary.rtos.clone());
        let Some(layout) = layout.filter(|_| workload.awaits_threads()) else { return Ok(None) };
        let study = self.with(platform.clone(), workload.with_threads(layout, platform)?)?;
        Ok(Some(Self { is_derived: self.is_derived, ..study }))
    }

    /// How the attached program has failed, if it has just run and done so.
    pub(super) fn program_error(&self, recorded: &RecordedModes) -> Option<Error> {
        let mut runs =
            recorded.ledger.recordings.iter().filter(|_| !self.inputs.command.is_empty());
        let ending = runs.find_map(|run| Some(run.summary.attached.as_ref()?.ending))?;
        let fix = "the result covers its run until then; rely on it only if that end is normal";
        ending.is_failure().then(|| Error::new(format!("the program {ending}")).fix(fix))
    }

    /// Refuses to give a verdict if a mode that is shown has a flawed run of firmware, or if
    /// the traces show no read.
    pub(super) fn check_can_judge(&self, recordings: &[Recording]) -> Result<()> {
        let workload = &self.system.workload;
        check_reads(workload, recordings)?;
        let mut flaws = recordings.iter().filter_map(|Recording { summary, .. }| {
            let mode = workload.modes.get_index_of(&summary.mode)?;
            Some((mode, summary.firmware.as_ref()?.flaw.as_ref()?))
        });
        match flaws.find(|&(mode, _)| self.settings.shows(mode)).zip(workload.image.as_ref()) {
            Some(((mode, flaw), elf)) => {
                Err(self.system.in_mode(mode, elf.blame(flaw.error())).during("no verdict"))
            }
            None => Ok(()),
        }
    }

    pub(super) fn evaluate(&self, recorded: &RecordedModes) -> Result<DeratingResult> {
        let (System { platform, workload, .. }, recordings) =
            (&self.system, &recorded.ledger.recordings);
        if workload.goals.values().any(|goal| goal.budget.is_some()) {
            self.check_can_judge(recordings)?;
        }
        check_traffic(recordings)?;
        let (settings, monitor) = (self.settings, &self.system.monitor);
        let mut derating = derating::analyze(platform, workload, recordings, settings, monitor)?;
        let mut withheld = derating.mission.figures.withheld.iter();
        let unknown = withheld.find(|credit| credit.cause == Doubt::UnknownMode);
        let at_stake = unknown.map_or(Fit(0.0), |credit| credit.fit);
        let skipped = recorded.skipped.iter().cloned();
        derating.warnings.extend(skipped.map(|finding| Warning::new(finding, Some(at_stake))));
        Ok(derating)
    }
}

pub(super) fn skipped_mode(error: Error) -> Finding {
    Finding::Analysis(AnalysisFinding::SkippedMode(error))
}

/// Traces in which nothing is ever read must have lost their reads, unless the writes are outputs.
fn check_reads(workload: &Workload, recordings: &[Recording]) -> Result<()> {
    let has_only_writes = |Recording { summary, .. }: &Recording| {
        summary.intake().is_some() && summary.accesses.total() == summary.accesses.writes
    };
    // Writes at the very start of a run that happens once make no time dead.
    let has_dead_time = |Recording { summary, .. }: &Recording| {
        let is_late = |intake: &IntakeSummary| intake.last > Duration::ZERO;
        summary.accesses.writes > 0
            && (summary.window.wraps || summary.intake().is_some_and(is_late))
    };
    if !recordings.iter().all(has_only_writes)
        || !recordings.iter().any(has_dead_time)
        || workload.objects.values().any(|object| object.is_output())
    {
        return Ok(());
    }
    Err(Error::new("no verdict: the recorded accesses are all writes, so all data looks dead")
        .fix("record the reads too, or declare what is written as an `output`"))
}

/// Refuses a study in which nothing happens, since it would read as perfectly safe.
fn check_traffic(recordings: &[Recording]) -> Result<()> {
    if recordings.iter().any(|recording| recording.summary.accesses.total() > 0) {
        return Ok(());
    }
    let stray = recordings.iter().find_map(|recording| match &recording.summary.origin {
        RecordingOrigin::Trace(intake) => Some((intake.outside.total(), intake.first_outside?)),
        RecordingOrigin::Simulation { .. } => None,
    });
    Err(match stray {
        Some((count, first)) => Error::new(format!(
            "all {count} accesses lie outside every memory, the first at {first:#x}"
        ))
        .fix("check the memories' `base` and `size`, and that hexadecimal addresses have 0x"),
        None => Error::new("no mode accesses any memory, so there is nothing to analyse")
            .fix("check the trace and its warm-up, or give the tasks data to read and write"),
    })
}
