//! Estimates the failure rate of firmware over several inputs, from one run of each.

use indexmap::IndexSet;

use super::Study;
use crate::derating::survey::ProtectionEvaluator;
use crate::derating::{Settings, firmware, platform_assumptions};
use crate::error::Result;
use crate::estimate::result::EstimateResult;
use crate::estimate::{BayesianNetwork, EstimateBuilder, Evidence};
use crate::finding::Finding;
use crate::source::fault::Persistence;
use crate::source::{RecordOptions, System};
use crate::spec::workload::Criterion;

const METHOD: &str = "This is a model, so it has no interval; `derate inject` \
    measures its error. A wrong branch is judged where its paths meet again, at a part of its \
    executions. A wrong jump, and a path too long to follow, count as harm; a change of timing \
    alone does not.";

/// A study with its weight, and with a name if there are several.
pub(crate) type Weighted<'a> = (&'a Study, Settings, f64, Option<String>);

/// For faults that last, or else for transient ones. The weights sum to 1.
pub(crate) fn estimate(
    studies: &[Weighted<'_>],
    lasting: Option<Persistence>,
    seen: Evidence,
) -> Result<EstimateResult> {
    let (mut summary, mut assumptions, mut warnings) =
        (EstimateBuilder::new(lasting), Vec::new(), Vec::new());
    for (study, settings, weight, title) in studies {
        let System { platform, workload, .. } = &study.blueprint;
        // With no probabilities, a survey tells what the codes alone do.
        let mut bare = workload.clone();
        bare.tasks.values_mut().for_each(|task| task.effects.clear());
        assumptions.extend(platform_assumptions(platform, workload));
        let (mut ledger, mut runs) = (None, Vec::new());
        for (index, (mode, spec)) in
            workload.modes.iter().enumerate().filter(|one| settings.shows(one.0))
        {
            let network = BayesianNetwork::new(&study.blueprint, index, lasting);
            let network = network.map_err(|error| {
                if workload.modes.len() > 1 {
                    error.during(format!("mode `{mode}`"))
                } else {
                    error
                }
            })?;
            if ledger.is_none() && lasting.is_none() && network.needs_survey() {
                ledger = Some(study.record(settings.only_mode, RecordOptions::default())?.0);
            }
            let survey = ledger.as_ref().map(|one| {
                ProtectionEvaluator::new(platform, &bare, &one.recordings, *settings, None)
            });
            let name = match title {
                Some(title) if workload.modes.len() > 1 => format!("{title}, {mode}"),
                _ => title.as_ref().unwrap_or(mode).clone(),
            };
            runs.push((name.clone(), network.execution().clone()));
            summary.add((name, weight * settings.weight(spec).get()), &network, survey.as_ref())?;
        }
        let named = runs.iter().map(|(name, run)| (&name[..], run));
        assumptions.extend(firmware::assumptions((platform, workload), named));
        warnings.extend(runs.iter().flat_map(|(_, run)| firmware::warnings(run)));
        warnings.extend(doubts(&study.blueprint, lasting.is_some()));
    }
    assumptions.extend(lasting.map(describe));
    assumptions.push(Finding::new("method", METHOD));
    let once = |all: Vec<Finding>| {
        let mut said = IndexSet::new();
        all.into_iter().filter(|one| said.insert(one.message())).collect()
    };
    Ok(summary.finish(seen, [assumptions, warnings].map(once)))
}

fn describe(lasting: Persistence) -> Finding {
    let when = match lasting {
        Persistence::Always => "for good".to_owned(),
        Persistence::Bursts { burst, period } => format!("for {burst} in every {period}"),
    };
    let message = format!(
        "A cell sticks at 0 or 1 {when}, from any time in the run, as often as the SER says; scale \
         the FIT by your rate of such faults over the SER."
    );
    Finding::new("faults", message)
}

fn doubts(
    System { platform, workload, .. }: &System,
    lasts: bool,
) -> impl Iterator<Item = Finding> {
    let mut sizes = platform.memories.values().flat_map(|memory| memory.strikes.sizes());
    let findings = [
        (
            !lasts && sizes.any(|(cells, _)| cells > 1),
            "strikes",
            "the network follows single bits, and several wrong bits do harm more often; go by the lifetime bound, or inject",
        ),
        (
            workload.objects.values().any(|object| object.criterion != Criterion::AnyBit),
            "criterion",
            "every wrong bit of an output counts here, whatever its `tolerance` or `min_snr`",
        ),
        (
            workload.modes.values().any(|mode| mode.duration.is_some()),
            "open",
            "wrong data that has reached no output when the `duration` ends counts as harmless, and \
             data that is still unread is not in the lifetime bound; the bound of `analyze` has it",
        ),
        (
            workload.objects.values().any(|object| object.retained),
            "retained",
            "each mode counts from its own reset, so what it retains for another is left out",
        ),
    ];
    findings.into_iter().filter(|one| one.0).map(|(_, kind, message)| Finding::new(kind, message))
}
