//! Probabilities from the runs of a campaign, in which no task runs alone.
//!
//! The runs in one mode and object are an origin, if each of them has flipped one bit of data that
//! no code protects. For all other upsets, each reader of an object gets that object's share of
//! harmful runs. With several readers the analysis then errs high, because it gives each of them a
//! trial of its own.

use indexmap::{IndexMap, IndexSet};

use super::characterize::result::{CharacterizationResult, MeasuredRead, Measurement, WholeRuns};
use super::{Campaign, Population, RunRecord};
use crate::error::Result;
use crate::source::fault::sites::{self, StrikeRates};
use crate::source::fault::{Comparand, Outcome};
use crate::spec::workload::{MeasuredOrigin, Source};

impl Campaign<'_> {
    /// `is_current` tells whether this release would make the same runs.
    pub(crate) fn probabilities(
        &self,
        population: &Population,
        runs: &[RunRecord],
        is_current: bool,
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
        let (seed, entries) = (self.seed, entries.collect());
        let mut result = CharacterizationResult { seed, entries, annotated, ..Default::default() };
        // The draws of annotated tasks would stay in the file when their probabilities change.
        if is_current && result.annotated.is_empty() && self.sees_all_harm() {
            let traffic = self.targets.iter().find_map(|target| target.traffic());
            result.add_origins(self.system, traffic, None, self.origins(runs));
        }
        Ok(result)
    }

    /// Whether an attached program is known by its file, and judged by all that it does.
    fn sees_all_harm(&self) -> bool {
        let all = [Comparand::Status, Comparand::Stdout, Comparand::Objects];
        let has_only_status = self.targets.iter().any(|target| target.space().has_only_status);
        let all = if has_only_status { &all[..1] } else { &all };
        self.system.workload.modes.values().all(|mode| match &mode.source {
            Source::Attached(program) => {
                program.file().is_some()
                    && all.iter().all(|it| self.options.comparands.contains(it))
            }
            _ => true,
        })
    }

    fn origins(&self, runs: &[RunRecord]) -> Vec<MeasuredOrigin> {
        let mut by_stratum = vec![Vec::new(); self.strata.len()];
        // With no output to compare, a run that looks masked earns no credit in the bound.
        let masked = if self.compares_no_output() { Outcome::Unread } else { Outcome::Masked };
        for run in runs {
            let outcome = if run.outcome == Outcome::Masked { masked } else { run.outcome };
            by_stratum[run.fault.stratum as usize].push(outcome);
        }
        let strata =
            self.strata.iter().zip(&by_stratum).filter(|(_, outcomes)| !outcomes.is_empty());
        let origins = strata.filter_map(|((&(mode, object), stratum), outcomes)| {
            let live_bytes =
                stratum.fit / self.options.weights[mode]? / self.rate_of_flips(object?)?;
            Some(
                WholeRuns { mode, object: object?, live_bytes, outcomes }
                    .origin(&self.system.workload),
            )
        });
        origins.collect()
    }

    /// The rate of strikes on a byte of an object, if it is the same for all of its bytes, and each
    /// strike flips one bit that its readers get.
    fn rate_of_flips(&self, object: usize) -> Option<f64> {
        let (span, memories) =
            (self.system.workload.objects[object].span, &self.system.platform.memories);
        let memory = memories.values().find(|memory| memory.span.covers(span))?;
        let offset = memory.span.offset_of(span.base(), 1)?;
        let mut ranges = memory.ranges.values().filter(|range| range.span.overlaps(span));
        let is_plain =
            memory.regions().iter().any(|(all, it)| all.contains(&offset) && it.code.is_none());
        let is_alike = ranges.all(|range| range.span.covers(span));
        (is_plain && is_alike && sites::flips_one_cell(memory, self.options.kind))
            .then(|| 8.0 * StrikeRates::new(memory).at(offset).0)
    }
}
