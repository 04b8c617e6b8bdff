//! The estimate for a mode in which the core shares the kernel with other models.
//!
//! The network cannot follow data through those models, so it counts every upset that is read as
//! harm. A campaign on the registers and one on the memory then measure the real rates.

use std::ffi::OsString;

use super::EstimateOptions;
use crate::error::{Error, Result};
use crate::estimate::SharedPart;
use crate::source::RecordOptions;
use crate::study::{CampaignPart, InjectOptions, Study};

/// The margin of each campaign, unless the number of runs is given.
const MARGIN: f64 = 0.1;

/// One of those campaigns, as a worker process is told of it.
#[derive(Clone, Copy)]
pub(crate) struct SharedCampaign {
    /// The place of its study among those of the mean.
    pub(crate) study: usize,
    pub(crate) mode: usize,
    pub(crate) strikes_registers: bool,
}

impl SharedCampaign {
    fn argument(self) -> OsString {
        format!("--worker={},{},{}", self.study, self.mode, u8::from(self.strikes_registers)).into()
    }
}

impl Study {
    /// Whether firmware runs beside other models in a mode.
    pub(super) fn shares_kernel(&self, mode: usize) -> bool {
        let source = &self.system.workload.modes[mode].source;
        source.firmware().is_some()
            && !(source.is_firmware_alone() && self.system.initiators.is_empty())
    }

    /// The same for any mode that is shown.
    pub(crate) fn has_shared_kernel(&self) -> bool {
        (0..self.system.workload.modes.len())
            .any(|mode| self.settings.shows(mode) && self.shares_kernel(mode))
    }

    /// The study of one campaign's mode, with upsets in its part alone.
    fn narrowed_to(&self, campaign: SharedCampaign) -> Result<Self> {
        if campaign.mode >= self.system.workload.modes.len() {
            return Err(Error::new("the workload has changed since the estimate began"));
        }
        let (mut platform, mut workload) =
            (self.system.platform.clone(), self.system.workload.clone());
        platform.strike_only(campaign.strikes_registers)?;
        workload.goals.values_mut().for_each(|goal| goal.budget = None);
        let mut study = self.with(platform, workload)?;
        study.settings.only_mode = Some(campaign.mode);
        Ok(study)
    }

    /// Makes the runs that the parent process asks for.
    pub(crate) fn serve_estimate(
        &self,
        options: &EstimateOptions,
        campaign: SharedCampaign,
    ) -> Result<()> {
        let options = InjectOptions { faults: options.faults, ..InjectOptions::default() };
        self.narrowed_to(campaign)?.inject_part(&options, &CampaignPart::Worker)
    }

    /// The registers and the memory of such a mode. This study has the place `study` in the mean.
    pub(super) fn measure_shared(
        &self,
        options: &EstimateOptions,
        study: usize,
        mode: usize,
    ) -> Result<[SharedPart; 2]> {
        let part = |strikes_registers: bool| {
            let campaign = SharedCampaign { study, mode, strikes_registers };
            let narrowed = self.narrowed_to(campaign)?;
            let mut workload = narrowed.system.workload.clone();
            workload.tasks.values_mut().for_each(|task| task.effects.clear());
            let bare = narrowed.with(narrowed.system.platform.clone(), workload)?;
            let analysis = bare.evaluate(&bare.record(RecordOptions::default())?)?;
            let part = SharedPart { analysis, injection: None };
            Ok::<_, Error>((campaign, narrowed, part))
        };
        let (lasting, mut parts) = (options.faults.persistence(), [part(true)?, part(false)?]);
        let struck = parts.iter_mut().filter(|(_, _, part)| part.can_do_harm(lasting));
        let struck = Vec::from_iter(struck.filter(|_| options.runs != Some(0)));
        let count = struck.len() as u64;
        for (index, (campaign, narrowed, part)) in (0..).zip(struck) {
            let worker_command = options
                .command
                .as_ref()
                .map(|command| [&command[..2], &[campaign.argument()], &command[2..]].concat());
            let options = InjectOptions {
                faults: options.faults,
                margin: MARGIN,
                runs: options.runs.map(|runs| (runs + index) / count),
                worker_command,
                ..InjectOptions::default()
            };
            part.injection = Some(narrowed.inject(&options)?.into_result());
        }
        Ok(parts.map(|(_, _, part)| part))
    }
}
