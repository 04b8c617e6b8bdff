//! What a campaign's figures rest on, and what casts doubt on them.

use super::result::Measured;
use super::{Campaign, Population, StoppingRule};
use crate::error::{Error, Result};
use crate::finding::{CampaignFinding, Finding, Warning, any_names};
use crate::source::fault::{FaultKind, Outcome, RunEnd};
use crate::spec::workload::Criterion;
use crate::units::Fit;

/// Why a campaign that compares no output shows nothing, and what to do about it.
pub(crate) const NO_OUTPUT: &str =
    "the program has no output to compare, so it cannot be seen to go wrong";
pub(crate) const NO_OUTPUT_REMEDY: &str = "let it print its results, or declare the objects that \
    hold them as outputs; if it checks itself, compare `status` alone";

impl Campaign<'_> {
    pub(super) fn compares_no_output(&self) -> bool {
        self.targets.iter().any(|target| target.space().compares_no_output)
    }

    /// Refuses to judge a budget by runs that could show no wrong data.
    pub(crate) fn check_can_judge(&self) -> Result<()> {
        match self.compares_no_output() {
            true => Err(Error::new(NO_OUTPUT)
                .fix(NO_OUTPUT_REMEDY)
                .option("judge")
                .during("no verdict")),
            false => Ok(()),
        }
    }

    pub(super) fn assumptions(&self) -> Vec<Finding> {
        let (workload, seed, options) = (&self.system.workload, self.seed, self.options);
        let spaces = || self.targets.iter().map(|target| target.space());
        let mut all = Vec::new();
        all.extend((options.kind == FaultKind::Flips).then_some(CampaignFinding::SingleFlips));
        all.extend(options.kind.persistence().map(CampaignFinding::LastingFaults));
        for space in spaces() {
            let modes = space.modes.iter();
            let horizons = modes.map(|it| (workload.mode_name(it.mode).to_owned(), it.horizon));
            all.push(CampaignFinding::RunEnds {
                end: space.run_end,
                horizons: horizons.collect(),
                seed,
            });
        }
        let tasks = Vec::from_iter(spaces().flat_map(|space| space.annotated.iter().cloned()));
        all.extend((!tasks.is_empty()).then_some(CampaignFinding::Annotations { tasks }));
        let tolerant = workload.objects.iter().filter(|(_, it)| it.criterion != Criterion::AnyBit);
        all.push(CampaignFinding::Criterion {
            tolerant: tolerant.map(|it| it.0.clone()).collect(),
        });
        if spaces().any(|space| matches!(space.run_end, RunEnd::ProgramExit | RunEnd::GuestExit)) {
            let (comparands, timeout) = (options.comparands.clone(), options.run_timeout);
            all.push(CampaignFinding::Comparands { comparands, timeout });
        }
        all.extend(
            spaces().find_map(|it| it.fork_obstacle.clone()).map(CampaignFinding::FromReset),
        );
        let mechanisms = workload.mechanisms.iter();
        let unkicked =
            mechanisms.filter(|it| it.1.watchdog.as_ref().is_some_and(|it| it.kick.is_none()));
        let unkicked = unkicked.map(|(name, _)| name.clone()).collect();
        all.extend(
            (!workload.mechanisms.is_empty()).then_some(CampaignFinding::Mechanisms { unkicked }),
        );
        let memories = self.system.platform.memories.values();
        let mut regions = memories.flat_map(|memory| memory.regions_by_scheme());
        let has_code = regions.any(|(protection, _)| protection.code.is_some());
        all.extend(has_code.then_some(CampaignFinding::OneFaultPerRun));
        all.into_iter().map(Finding::Campaign).collect()
    }

    pub(super) fn warnings(
        &self,
        population: &Population,
        rule: StoppingRule,
        measured: &Measured,
    ) -> impl Iterator<Item = Warning> + use<> {
        let (total, margin) = (measured.total, rule.margin * measured.total.fit.0);
        let unread = Fit(measured.outcomes[Outcome::Unread.name()].fit.0 + population.open_fit);
        let reach = (total.high.0 - total.fit.0).max(total.fit.0 - total.low.0);
        let is_too_wide = rule.runs.is_none() && reach > margin * (1.0 + 1e-9);
        let unsteady = self.targets.iter().flat_map(|target| &target.space().unsteady);
        let unsteady = any_names(unsteady.map(|&mode| self.system.workload.mode_name(mode)));
        let warning = |finding, at_stake| Warning::new(Finding::Campaign(finding), at_stake);
        let margin_missed = CampaignFinding::MarginMissed { runs: total.runs };
        let warnings = [
            self.compares_no_output().then(|| warning(CampaignFinding::NoOutput, None)),
            unsteady.map(|modes| warning(CampaignFinding::Unsteady { modes }, None)),
            is_too_wide.then(|| warning(margin_missed, Some(Fit(reach)))),
            (unread.0 > margin).then(|| warning(CampaignFinding::Unread(unread), Some(unread))),
        ];
        warnings.into_iter().flatten()
    }
}
