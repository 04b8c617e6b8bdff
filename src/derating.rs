//! Soft-error derating: how often upsets break the product, in each mode and through which data.
//!
//! The input is a recording of each mode, with the lifetime and the readers of every byte. The
//! analysis then has four steps:
//!
//! 1. `zones` cuts the memories at every range and object, and `tally` sums each zone's byte-time
//!    by who would read an upset. `basis` holds both, since no protection changes them.
//! 2. `flow` builds the graph of the tasks and objects that an upset can reach, and `propagation`
//!    solves it for the probabilities of a failure and of silent data corruption. `checks` tells
//!    which upsets the software's own checks notice in time.
//! 3. `protection` and `weights` find the rate of the strikes that get past each code.
//! 4. `rates` multiplies the three into FIT, and `breakdown` groups that for the result.
//!
//! Each step gives a best estimate and a bound. `evidence` decides which credits the bound may
//! take, and `bound` keeps account of the others.
//!
//! `evaluator` repeats steps 3 and 4 for any other protection, for safety goals, the FMEDA and
//! `explore`.

mod assumptions;
mod attached;
mod basis;
pub(crate) mod bound;
mod breakdown;
mod cache_evidence;
mod checks;
pub(crate) mod diff;
pub(crate) mod evaluator;
mod evidence;
pub(crate) mod firmware;
mod flow;
pub(crate) mod fmeda;
mod gaps;
mod goals;
mod measured;
mod mechanisms;
pub(crate) mod mitigation;
mod outcomes;
mod picture;
mod power;
mod propagation;
mod protection;
mod rates;
pub(crate) mod result;
mod stakes;
mod stream;
mod tally;
pub(crate) mod task_exposure;
mod task_index;
mod usage;
mod warnings;
mod weights;
pub(crate) mod zones;

use std::sync::Arc;

pub(crate) use self::assumptions::platform_assumptions;
use self::basis::AnalysisBasis;
use self::breakdown::Breakdown;
pub(crate) use self::goals::Budget;
use self::propagation::WorkShare;
use self::rates::ModeRates;
use self::result::{DeratingResult, ModeResult, PropagationSummary};
use self::stakes::Stakes;
use self::task_index::TaskIndex;
use crate::error::Result;
use crate::exposure::Recording;
use crate::finding::Warnings;
use crate::progress::Monitor;
use crate::spec::workload::Mode;
use crate::spec::{Platform, Workload};
use crate::trace::audit::StreamGap;
use crate::units::{Fit, Probability};

/// What the user may choose about an analysis.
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

    /// The first of so many graphs' shares of the work in a mode.
    fn work_share(self, graphs: usize, mode: usize) -> WorkShare {
        let Self { work_limit, seed, .. } = self;
        WorkShare { work_limit, count: graphs.max(1) as u64, seed, stream: (mode as u64) << 48 }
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
    monitor: &Monitor,
) -> Result<DeratingResult> {
    power::check_accesses(platform, workload, recordings)?;
    let basis = Arc::new(AnalysisBasis::new(platform, workload, recordings, false, monitor)?);
    let has_run = |task| {
        let mut jobs = basis.views.iter().filter_map(|it| it.jobs.get(&TaskIndex::declared(task)));
        !basis.evidence.has_every_mode() || jobs.any(|&count| count > 0)
    };
    workload.confirm_mechanisms(has_run)?;
    let (flow, zones) = (basis.flow(None), &basis.zones);
    let Settings { work_limit, seed, .. } = settings;
    let mut propagation = PropagationSummary { exact: 0, sampled: 0, work_limit, seed };
    let mut mission = ModeRates::blank(zones.zones.len(), &flow);
    let (mut modes, mut shown, mut of_runs) = (Vec::<ModeResult>::new(), Vec::new(), Vec::new());
    for run in basis.runs().filter(|run| settings.shows(run.view.mode)) {
        let flow = flow.with(run.view.mode, run.evidence);
        let rates = ModeRates::of(run, &flow, settings)?;
        let breakdown = Breakdown { platform, zones, flow: &flow };
        let result = breakdown.mode(run, &rates);
        propagation.exact += rates.exact;
        propagation.sampled += rates.sampled;
        if let Some(mode) = modes.last_mut().filter(|_| !run.view.is_main()) {
            mode.schedules.push(result);
            continue;
        }
        let weight = settings.weight(&workload.modes[run.view.mode]).get();
        mission.add(&rates, weight);
        let stakes = Stakes { breakdown: &breakdown, rates: &rates, weight };
        let mut findings = warnings::of_run(&breakdown, run, &rates);
        findings.extend(mechanisms::warnings(run, &flow));
        of_runs.extend(findings.into_iter().map(|finding| stakes.warning(finding)));
        modes.push(result);
        shown.push(run.view);
    }

    let breakdown = Breakdown { platform, zones, flow: &flow };
    let adds = |gap: &StreamGap| {
        let within = breakdown.sum(&mission, |zone| gap.overlaps(zone.span(platform))).withheld;
        Fit(gaps::DOUBTS.into_iter().map(|doubt| within[doubt]).sum())
    };
    let of_streams = stream::warnings(platform, workload, &shown, adds).into_iter();
    let of_study = warnings::of_study(&breakdown, &basis.views, &mission);
    let findings = of_streams.chain(attached::warnings(&shown)).chain(of_study);
    let findings = findings.chain(basis.measured.warnings.iter().cloned());
    let stakes = Stakes { breakdown: &breakdown, rates: &mission, weight: 1.0 };
    let mut warnings = Warnings::from_iter(findings.map(|it| stakes.warning(it)).chain(of_runs));
    let mechanisms = mechanisms::assess(&basis, settings, &mission.detections)?;
    let mission = breakdown.mission(&mission, settings.only_mode);
    let mut assumptions = assumptions::list(&breakdown, &shown, &mission, &propagation);
    assumptions.extend(mechanisms::assumptions(&flow));
    assumptions.extend(stream::assumptions(&shown));
    assumptions.extend(attached::assumptions(&shown));
    assumptions.extend_from_slice(&basis.measured.assumptions);
    let runs = shown.iter().map(|view| &view.recording.summary);
    let runs = runs.filter_map(|run| Some((&run.mode[..], run.firmware.as_ref()?)));
    assumptions.extend(firmware::assumptions(platform, workload, runs));
    let goals = goals::judge(&basis, settings)?;
    warnings.compare_with(mission.figures.whole.outcome.fit.total());
    goals.iter().for_each(|goal| warnings.compare_with(goal.residual));
    Ok(DeratingResult {
        mission,
        modes,
        protection: breakdown::protection(platform),
        goals,
        mechanisms,
        charged_fit: platform.charged(),
        single_cells_assumed: assumptions::flatters_codes(platform),
        propagation,
        assumptions,
        warnings,
    })
}
