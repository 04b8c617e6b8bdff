//! What a campaign's figures rest on.

use indexmap::IndexSet;

use super::result::Measured;
use super::{Campaign, FaultKind, StoppingRule};
use crate::error;
use crate::finding::Finding;
use crate::source::fault::{Outcome, Persistence};
use crate::spec::workload::Criterion;
use crate::units::significant;

pub(crate) fn list(campaign: &Campaign<'_>) -> Vec<Finding> {
    let (workload, stages) = (&campaign.blueprint.workload, &campaign.stages);
    let horizons = stages
        .iter()
        .map(|one| format!("{} in {}", one.clean.horizon, workload.mode_name(one.mode)));
    let horizon = format!(
        "Each run has one fault, and goes on once that is met for {} (--horizon); seed {}.",
        horizons.collect::<Vec<_>>().join(", "),
        campaign.seed
    );
    let horizon = match stages.iter().any(|stage| stage.clean.is_attached()) {
        true => format!(
            "Each run has one fault, in what the program reads, and goes on to its end; seed {}.",
            campaign.seed
        ),
        false => horizon,
    };
    let annotated = stages.iter().flat_map(|one| {
        let readers = one
            .clean
            .record
            .uses
            .iter()
            .filter(|deed| !deed.writes && one.clean.record.is_annotated(deed.task));
        readers.map(|deed| one.clean.names.name(deed.task.0 as usize))
    });
    let annotated = error::list(annotated.collect::<IndexSet<_>>());
    let annotated = (!annotated.is_empty()).then(|| {
        format!(
            "Annotations compute nothing, so their stated probabilities are drawn: {annotated}."
        )
    });
    let lenient =
        workload.objects.iter().filter(|(_, object)| object.criterion != Criterion::AnyBit);
    let criterion = match error::list(lenient.map(|(name, _)| name)) {
        none if none.is_empty() => "Any wrong bit in an output counts.".to_owned(),
        names => format!("Small errors pass in {names}, by their `tolerance` or `min_snr`."),
    };
    let findings = [
        ("faults", faults(campaign.faults)),
        ("horizon", (!stages.is_empty()).then_some(horizon)),
        ("horizon", firmware_horizon(campaign)),
        ("annotations", annotated),
        ("criterion", Some(criterion)),
    ];
    findings.into_iter().filter_map(|(kind, message)| Some(Finding::new(kind, message?))).collect()
}

fn firmware_horizon(campaign: &Campaign<'_>) -> Option<String> {
    let modes = campaign.programs.iter().flat_map(|(programs, _)| programs.modes());
    let limits = modes.map(|(mode, _, [_, horizon])| {
        format!("{horizon} in {}", campaign.blueprint.workload.mode_name(mode))
    });
    let limits = Some(limits.collect::<Vec<_>>().join(", ")).filter(|all| !all.is_empty())?;
    Some(format!(
        "Each run of firmware has one fault, and goes on to its end. It hangs if it runs over by \
         {limits} (--horizon); a shorter delay is no harm. Seed {}.",
        campaign.seed
    ))
}

fn faults(faults: FaultKind) -> Option<String> {
    let when = match faults {
        FaultKind::Strikes => return None,
        FaultKind::Flips => {
            return Some(
                "Each injected strike flips one cell, whatever the prediction takes.".to_owned(),
            );
        }
        FaultKind::Stuck(Persistence::Always) => "for good".to_owned(),
        FaultKind::Stuck(Persistence::Bursts { burst, period }) => {
            format!("for {burst} in every {period}")
        }
    };
    Some(format!(
        "A cell sticks at 0 or 1 {when}, in its own mode, as often as the SER says; scale the FIT \
         by your rate of such faults over the SER."
    ))
}

pub(crate) fn warnings(
    campaign: &Campaign<'_>,
    effort: StoppingRule,
    measured: &Measured,
) -> Vec<Finding> {
    let (total, unread) =
        (measured.total, measured.outcomes[Outcome::Unread.name()].fit.0 + campaign.open.0);
    let reach = (total.high.0 - total.fit.0).max(total.fit.0 - total.low.0);
    let regions =
        campaign.blueprint.platform.memories.values().flat_map(|memory| memory.regions_by_scheme());
    let findings = [
        (
            effort.runs.is_none() && reach > effort.margin.get() * total.fit.0 * (1.0 + 1e-9),
            "margin",
            format!("harm is too rare for the margin; all that {} runs tell is the interval", total.runs),
        ),
        (
            unread > effort.margin.get() * total.fit.0,
            "unread",
            format!("{} FIT had done no harm yet when their runs ended; try a longer --horizon or `duration`", significant(unread)),
        ),
        (
            regions.into_iter().any(|(protection, _)| protection.code.is_some()),
            "one_fault",
            "the prediction includes pile-up and what a scrubber finds, which a run with one fault cannot show".to_owned(),
        ),
    ];
    findings
        .into_iter()
        .filter(|one| one.0)
        .map(|(_, kind, message)| Finding::new(kind, message))
        .collect()
}
