//! How often upsets break the product: in each mode, and through which data.

mod assumptions;
mod attached;
mod basis;
mod breakdown;
mod coverage;
pub(crate) mod diff;
mod fates;
pub(crate) mod firmware;
mod flow;
pub(crate) mod fmeda;
mod goals;
pub(crate) mod intake;
pub(crate) mod mitigation;
mod picture;
mod propagation;
mod protection;
mod rates;
mod readers;
pub(crate) mod result;
pub(crate) mod survey;
mod tally;
mod warnings;
mod zones;

use std::sync::Arc;

pub(crate) use self::assumptions::platform_assumptions;
use self::basis::AnalysisBasis;
use self::breakdown::Breakdown;
use self::rates::ModeRates;
use self::readers::IndexedRecording;
use self::result::{DeratingResult, MissionResult, ModeResult, PropagationSummary};
use self::tally::LifetimeTally;
use crate::error::Result;
use crate::exposure::Recording;
use crate::spec::workload::Mode;
use crate::spec::{Platform, Workload};
use crate::units::{Fit, Probability};

#[derive(Clone, Copy)]
pub(crate) struct Settings {
    /// Reports this mode alone, as if it were the whole mission.
    pub(crate) only_mode: Option<usize>,
    /// Steps of exact propagation for each run, beyond which Monte Carlo takes over.
    pub(crate) work_limit: u64,
    pub(crate) seed: u64,
}

impl Settings {
    pub(crate) const WORK_LIMIT: u64 = 20_000_000;

    pub(crate) fn shows(self, mode: usize) -> bool {
        self.only_mode.is_none_or(|only| only == mode)
    }

    /// A shown mode's weight in the mission.
    pub(crate) fn weight(self, mode: &Mode) -> Probability {
        if self.only_mode.is_some() { Probability::ONE } else { mode.share }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self { only_mode: None, work_limit: Self::WORK_LIMIT, seed: 0 }
    }
}

/// The recordings are in the order of the modes, each mode's own schedule first.
pub(crate) fn analyze(
    platform: &Platform,
    workload: &Workload,
    recordings: &[Recording],
    settings: Settings,
) -> Result<DeratingResult> {
    let ground = Arc::new(AnalysisBasis::new(platform, workload, recordings, false));
    let (flow, zones, views) = (ground.flow(None), &ground.zones, &ground.views);
    let Settings { work_limit, seed, .. } = settings;
    let mut propagation = PropagationSummary { exact: 0, sampled: 0, work_limit, seed };
    let mut mission = ModeRates::blank(zones.zones.len(), &flow);
    let (mut modes, mut shown) = (Vec::<ModeResult>::new(), Vec::new());
    let mut warnings = Vec::new();
    for (run, view) in views.iter().enumerate().filter(|(_, view)| settings.shows(view.mode)) {
        let tally = &ground.tallies[run];
        let flow = flow.with(view.mode, &tally.usage);
        let rates = ModeRates::of((&ground, run), &flow, settings)?;
        let breakdown = Breakdown { platform, zones, flow: &flow };
        let result = mode_result(view, tally, &rates, &breakdown);
        propagation.exact += rates.exact;
        propagation.sampled += rates.sampled;
        if let Some(mode) = modes.last_mut().filter(|_| !view.is_main()) {
            mode.schedules.push(result);
            continue;
        }
        mission.add(&rates, settings.weight(&workload.modes[view.mode]).get());
        warnings.extend(warnings::of_run(&breakdown, view, tally, &rates));
        modes.push(result);
        shown.push(view);
    }

    let breakdown = Breakdown { platform, zones, flow: &flow };
    let unseen = |memory| breakdown.sum(&mission, |zone| zone.memory == memory).margins.unseen;
    let of_program = attached::warnings(platform, &shown, unseen).into_iter();
    warnings.splice(..0, of_program.chain(warnings::of_study(&breakdown, views, &mission)));
    let mission = mission_result(&mission, &breakdown, settings);
    let mut assumptions = assumptions::list(platform, &flow, &shown, &mission, &propagation);
    assumptions.extend(attached::assumptions(&shown));
    let runs = shown.iter().map(|view| &view.recording.summary);
    let runs = runs.filter_map(|run| Some((&run.mode[..], run.firmware.as_ref()?)));
    assumptions.extend(firmware::assumptions((platform, workload), runs));
    Ok(DeratingResult {
        mission,
        modes,
        protection: breakdown::protection(platform),
        goals: goals::judge(&ground, settings)?,
        charged_fit: platform.charged(),
        single_cells_assumed: assumptions::flatters_codes(platform),
        propagation,
        assumptions,
        warnings,
    })
}

fn mode_result(
    view: &IndexedRecording<'_>,
    tally: &LifetimeTally,
    rates: &ModeRates,
    breakdown: &Breakdown<'_>,
) -> ModeResult {
    let (summary, figures) = (&view.recording.summary, breakdown.figures(rates));
    let Breakdown { platform, zones, flow } = *breakdown;
    ModeResult {
        picture: picture::picture(view, (tally, &zones.zones), &figures, platform, flow),
        name: summary.schedule.as_ref().unwrap_or(&summary.mode).clone(),
        share: breakdown.flow.workload.modes[view.mode].share,
        figures,
        run: breakdown::run(view),
        activations: breakdown.activations(rates, view),
        schedules: Vec::new(),
    }
}

fn mission_result(
    rates: &ModeRates,
    breakdown: &Breakdown<'_>,
    settings: Settings,
) -> MissionResult {
    let workload = breakdown.flow.workload;
    let time_hours = workload.mission_time();
    let (fit, chance) = (rates.total().total(), |fit| Fit(fit).probability_within(time_hours));
    MissionResult {
        only_mode: settings.only_mode.map(|mode| workload.mode_name(mode).to_owned()),
        figures: breakdown.figures(rates),
        time_hours,
        probability: chance(fit.value),
        probability_interval: breakdown::span(fit, chance),
    }
}
