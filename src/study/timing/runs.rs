//! Runs the modes that `derate timing` needs, and confirms by simulation the orders that it finds.

use rayon::prelude::*;

use crate::derating::{self, Settings};
use crate::error::{Error, Result, list};
use crate::exposure::{Recording, RecordingOrigin};
use crate::finding::{Finding, TimingFinding};
use crate::source::{self, RecordOptions, System};
use crate::spec::platform::timing::HardwareTiming;
use crate::spec::workload::timing::SoftwareTiming;
use crate::spec::workload::{Behaviour, Mode};
use crate::study::Study;
use crate::study::record::skipped_mode;
use crate::timing::result::{OrderResult, TimingResult};
use crate::timing::{MeasuredTimes, TimingModel, TimingRequest};
use crate::units::{Duration, Fit};

/// A mode that overruns its periods is measured with periods this many times longer, in turn.
const STRETCH_FACTORS: [u64; 3] = [4, 64, 4096];
/// The assumptions of `analyze` that the rates here rest on too.
const SHARED: [&str; 11] = [
    "ser",
    "upsets",
    "environment",
    "protection",
    "fail",
    "outside",
    "cache",
    "caches",
    "bit-band",
    "lockstep",
    "power",
];

fn timing_of(recording: &Recording) -> Option<crate::exposure::SimulatedTiming> {
    match &recording.summary.origin {
        RecordingOrigin::Simulation { timing, .. } => Some(timing.clone()),
        RecordingOrigin::Trace(_) => None,
    }
}

impl Study {
    pub(super) fn answer_timing(&self, request: &TimingRequest) -> Result<TimingResult> {
        let settings = self.settings;
        let System { platform, workload, .. } = &self.system;
        let (hardware, software) =
            (HardwareTiming::check(platform)?, SoftwareTiming::check(workload, platform)?);
        let shown = (0..workload.modes.len()).filter(|&mode| settings.shows(mode));
        let left_out =
            Vec::from_iter(shown.clone().filter(|&mode| software.schedules[mode].is_none()));
        if let Some(&mode) = left_out.first() {
            let at = workload.document.root().key("modes").key(workload.mode_name(mode));
            let error = at.error(format!(
                "{} has no tasks to schedule",
                list(left_out.iter().map(|&one| workload.mode_name(one)))
            ));
            return Err(error
                .fix("give it a `period` and tasks that have `cycles`, or choose another mode")
                .option("mode"));
        }
        let runs: Vec<_> =
            (0..workload.modes.len()).into_par_iter().map(|mode| self.measure(mode)).collect();
        let (mut recordings, mut measured, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
        for (mode, run) in runs.into_iter().enumerate() {
            let (recording, times) = match run {
                Err(error) if !settings.shows(mode) => {
                    warnings.push(skipped_mode(error));
                    Default::default()
                }
                run => run?,
            };
            recordings.extend(recording);
            measured.push(times);
        }
        self.check_can_judge(&recordings)?;
        let (system, rule) = (&self.system, request.rule);
        let model =
            TimingModel::new(system, &hardware, &software, &recordings, &measured, settings, rule);
        let mut timing = model?.answer(request)?;
        timing.warnings.extend(warnings);
        self.add_findings(&mut timing, &recordings)?;
        for order in &mut timing.searches.orders {
            self.confirm(order, &mut recordings)?;
        }
        Ok(timing)
    }

    /// Whether a run could tell anything that the annotations do not.
    fn needs_a_run(&self, mode: &Mode) -> bool {
        let System { platform, workload, initiators, .. } = &self.system;
        let only_computes =
            |task: usize| matches!(workload.tasks[task].behaviour, Some(Behaviour::Annotation(_)));
        let is_plain = !mode.source.is_trace()
            && platform.devices.is_empty()
            && initiators.is_empty()
            && workload.objects.is_empty();
        !(is_plain
            && mode
                .schedules
                .first()
                .is_some_and(|one| one.slots.iter().all(|slot| only_computes(slot.task))))
    }

    fn measure(&self, mode: usize) -> Result<(Option<Recording>, MeasuredTimes)> {
        if !self.needs_a_run(&self.system.workload.modes[mode]) {
            return Ok(Default::default());
        }
        let overrun = match self.record_own(mode) {
            Ok(recording) => {
                let timing = timing_of(&recording);
                let names = recording.summary.tasks.iter().map(|task| task.0.to_lowercase());
                let traced_tasks = timing.is_none().then(|| names.collect());
                return Ok((
                    Some(recording),
                    MeasuredTimes { timing, overrun: None, traced_tasks },
                ));
            }
            Err(error) if error.is_overrun() => error,
            Err(error) => return Err(error),
        };
        let stretched = STRETCH_FACTORS
            .into_iter()
            .find_map(|factor| self.changed(mode, |mode| stretch(mode, factor)).ok());
        let timing = stretched.as_ref().and_then(timing_of);
        Ok((None, MeasuredTimes { timing, overrun: Some(overrun), traced_tasks: None }))
    }

    /// The run of a mode's own schedule.
    fn record_own(&self, mode: usize) -> Result<Recording> {
        let options = RecordOptions { own_schedule_only: true, ..RecordOptions::default() };
        Ok(source::record(&self.system, &[mode], options)?.swap_remove(0))
    }

    /// The run of a mode after a change to it.
    fn changed(&self, mode: usize, change: impl FnOnce(&mut Mode)) -> Result<Recording> {
        let mut workload = self.system.workload.clone();
        change(&mut workload.modes[mode]);
        self.with(self.system.platform.clone(), workload)?.record_own(mode)
    }

    /// Adds the assumptions and warnings that `analyze` has for the same runs.
    fn add_findings(&self, timing: &mut TimingResult, recordings: &[Recording]) -> Result<()> {
        let settings = self.settings;
        let System { platform, workload, .. } = &self.system;
        let is_shown = |one: &Recording| {
            workload.modes.get_index_of(&one.summary.mode).is_some_and(|mode| settings.shows(mode))
        };
        if recordings.iter().any(is_shown) {
            let analysis =
                derating::analyze(platform, workload, recordings, settings, &self.system.monitor)?;
            timing.assumptions.extend(
                analysis.assumptions.into_iter().filter(|one| SHARED.contains(&one.kind())),
            );
            timing.warnings.extend(analysis.warnings);
        } else if platform.memories.values().any(|memory| {
            memory.strikes.are_single() && memory.regions().iter().any(|(_, one)| !one.is_none())
        }) {
            timing.assumptions.push(Finding::Timing(TimingFinding::SingleCellStrikes));
        }
        Ok(())
    }

    /// Simulates an order of tasks that the search has found, and adds its FIT beside the given
    /// one.
    fn confirm(&self, found: &mut OrderResult, recordings: &mut Vec<Recording>) -> Result<()> {
        let settings = self.settings;
        let System { platform, workload, .. } = &self.system;
        let mode = workload
            .modes
            .get_index_of(&found.mode)
            .ok_or_else(|| Error::new("a mode was lost"))?;
        if found.order.is_empty()
            || workload.modes[mode].source.is_trace()
            || !self.needs_a_run(&workload.modes[mode])
        {
            return Ok(());
        }
        let fit = |recordings: &[Recording]| -> Result<Fit> {
            let analysis = derating::analyze(
                platform,
                workload,
                recordings,
                Settings { only_mode: Some(mode), ..settings },
                &self.system.monitor,
            )?;
            Ok(analysis.mission.figures.whole.outcome.fit.total())
        };
        let position = recordings.iter().position(|one| one.summary.mode == found.mode);
        found.simulated_given_fit = position.map(|_| fit(recordings)).transpose()?;
        let tasks =
            Vec::from_iter(found.order.iter().filter_map(|name| workload.tasks.get_index_of(name)));
        match self.changed(mode, |mode| mode.schedules[0].reorder(&tasks)) {
            Err(error) if error.is_overrun() => Ok(()),
            ordered => {
                let given = position.map(|position| recordings.remove(position));
                recordings.push(ordered?);
                found.simulated_fit = Some(fit(recordings)?);
                recordings.pop();
                recordings.extend(given);
                Ok(())
            }
        }
    }
}

fn stretch(mode: &mut Mode, factor: u64) {
    let longer = |time: Duration| (time * factor).min(Duration::LIMIT);
    (mode.period, mode.duration) = (mode.period.map(longer), mode.duration.map(longer));
    for slot in mode.schedules.iter_mut().flat_map(|schedule| &mut schedule.slots) {
        slot.period = longer(slot.period);
        slot.deadline = slot.period;
    }
}
