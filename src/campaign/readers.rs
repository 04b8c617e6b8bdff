//! Probabilities from a campaign in another simulator, where no task can be run alone.
//!
//! Each reader of an object gets that object's share of harmful runs. With several readers that
//! errs high, since the analysis gives each a trial.

use indexmap::IndexMap;

use super::Campaign;
use super::characterize::result::{
    CharacterizationResult, MeasuredRead, MeasuredShare, Measurement,
};
use crate::source::fault::Outcome;
use crate::spec::Workload;
use crate::spec::workload::Output;
use crate::trace::TaskId;
use crate::units::estimate::Estimate;

pub(crate) fn probabilities(
    campaign: &Campaign<'_>,
    outcomes: &[Outcome],
) -> CharacterizationResult {
    let workload = &campaign.blueprint.workload;
    let mut by_object: IndexMap<usize, Vec<Outcome>> = IndexMap::new();
    // What a decoder stops never reaches a reader.
    let passed = (0..)
        .zip(outcomes)
        .filter(|(_, one)| ![Outcome::Corrected, Outcome::Detected].contains(one));
    for (run, &outcome) in passed {
        campaign
            .weigh(run)
            .object
            .into_iter()
            .for_each(|object| by_object.entry(object).or_default().push(outcome));
    }
    let mut readers = IndexMap::new();
    for clean in campaign.stages.iter().map(|stage| &stage.clean) {
        let reads =
            clean.record.uses.iter().filter(|deed| !deed.writes && deed.task != TaskId::OUTSIDE);
        readers.extend(reads.filter_map(|deed| {
            Some((
                (clean.names.name(deed.task.0 as usize), deed.object?),
                by_object.get(&deed.object?)?,
            ))
        }));
    }
    let entries = readers.into_iter().map(|((task, object), outcomes)| {
        let struck = measurement(workload, outcomes);
        let (task, object) = (task.to_owned(), workload.object_name(object).to_owned());
        MeasuredRead { task, object, struck, inherited: None, own_state: false }
    });
    CharacterizationResult {
        seed: campaign.seed,
        entries: entries.collect(),
        annotated: Vec::new(),
    }
}

/// Wrong results count as `corrupt` for the workload's first output, or with none as `fail`.
pub(super) fn measurement(workload: &Workload, outcomes: &[Outcome]) -> Measurement {
    let output =
        workload.objects.iter().find(|(_, one)| one.output != Output::Never).map(|(name, _)| name);
    let share = |applies: &dyn Fn(Outcome) -> bool| {
        let hits = outcomes.iter().filter(|&&outcome| applies(outcome)).count();
        let Estimate { value, low, high } =
            Estimate::proportion(hits as u64, outcomes.len() as u64);
        MeasuredShare { value, low, high }
    };
    Measurement {
        runs: outcomes.len() as u64,
        fail: Some(share(&|one| one.is_failure() || (one.is_harm() && output.is_none()))),
        corrupt: output
            .map(|name| (name.clone(), share(&|one| one == Outcome::Sdc)))
            .into_iter()
            .collect(),
    }
}
