//! Task probabilities from the runs of a campaign, in which no task runs alone.
//!
//! Each reader of an object gets that object's share of harmful runs. With several readers the
//! analysis then errs high, because it gives each of them a trial of its own.

use indexmap::{IndexMap, IndexSet};

use super::characterize::result::{CharacterizationResult, MeasuredRead, Measurement};
use super::{Campaign, Population, RunRecord};
use crate::error::Result;
use crate::source::fault::Outcome;

impl Campaign<'_> {
    pub(crate) fn probabilities(
        &self,
        population: &Population,
        runs: &[RunRecord],
    ) -> Result<CharacterizationResult> {
        let workload = &self.system.workload;
        let mut by_object: IndexMap<&str, Vec<Outcome>> = IndexMap::new();
        // What a decoder stops never reaches a reader.
        let stopped = [Outcome::Corrected, Outcome::Detected];
        for run in runs.iter().filter(|run| !stopped.contains(&run.outcome)) {
            let object = &population.strata[run.fault.stratum as usize].object;
            by_object.entry(object).or_default().push(run.outcome);
        }
        let (mut readers, mut annotated) = (IndexSet::new(), Vec::new());
        for target in &self.targets {
            readers.extend(target.readers()?);
            annotated.extend_from_slice(&target.space().annotated);
        }
        readers.retain(|(task, _)| !annotated.iter().any(|name| name == task));
        let entries = readers.into_iter().filter_map(|(task, object)| {
            let object = workload.object_name(object);
            let struck = Measurement::of_whole_runs(workload, by_object.get(object)?);
            Some(MeasuredRead::new(task, object, struck))
        });
        Ok(CharacterizationResult { seed: self.seed, entries: entries.collect(), annotated })
    }
}
