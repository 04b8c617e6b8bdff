//! Weighs the write policy of each cache together with the codes.
//!
//! A policy changes the lifetimes in every memory, so each combination is recorded and searched by
//! itself.

use indexmap::IndexMap;

use super::explorer::{ExploreQuestion, Explorer};
use super::{Exploration, ExploreOptions};
use crate::error::{Error, Result};
use crate::explore::evaluator::SearchTarget;
use crate::explore::files;
use crate::explore::result::{ExplorationKind, PolicySet};
use crate::spec::platform::{CacheContents, WritePolicy};
use crate::study::Study;
use crate::study::record::RecordedModes;

/// Each further one doubles the work.
const MAX_CACHES: usize = 4;

impl Study {
    /// Explores the combination that the limits call for, or else the platform's own.
    pub(super) fn explore_policies(
        &self,
        question: &ExploreQuestion,
        target: SearchTarget,
        options: &ExploreOptions,
    ) -> Result<Exploration> {
        let trial =
            &ExploreOptions { confirm: false, fmeda: None, summary_only: true, ..options.clone() };
        let (mut sets, mut runs) = (Vec::new(), Vec::new());
        for write in self.policy_combinations()? {
            let study =
                self.with_platform_text(&files::with_policies(&self.system.platform, &write)?)?;
            let mut set = PolicySet { write, ..PolicySet::default() };
            match study.record_for(question, target, options) {
                Err(error) if error.is_overrun() && !sets.is_empty() => {
                    set.missed_deadline = Some(error.cause().to_owned());
                    runs.push(None);
                }
                recorded => {
                    let recorded = recorded?;
                    let explorer =
                        Explorer { study: &study, recorded: &recorded, target, options: trial };
                    set.take(&explorer.run(question)?, study.writes_to_memory(&recorded));
                    runs.push(Some((study, recorded)));
                }
            }
            sets.push(set);
        }
        let best = target.best(sets.iter().map(|set| set.score.as_ref()));
        let best = best.filter(|_| target.has_limits()).unwrap_or(0);
        sets[best].is_chosen = true;
        let (study, recorded) = runs[best].as_ref().expect("a set with a score has its runs");
        let mut found = Explorer { study, recorded, target, options }.run(question)?;
        (found.result.write_policies, found.origin) = (sets, self.origin());
        Ok(found)
    }

    /// Each way to give a policy to every cache that holds data, the platform's own first.
    fn policy_combinations(&self) -> Result<Vec<IndexMap<String, WritePolicy>>> {
        let caches = self.system.platform.caches.iter();
        let caches =
            Vec::from_iter(caches.filter(|(_, it)| it.holds != CacheContents::Instructions));
        if !(1..=MAX_CACHES).contains(&caches.len()) {
            let count = caches.len();
            let cause = format!("{count} caches hold data, and 1 to {MAX_CACHES} can be weighed");
            let fix = "leave this out, or compare platform files";
            return Err(Error::new(cause).fix(fix).option("write_policies").option("config"));
        } else if !self.inputs.ledgers.is_empty() {
            let error = Error::new("a ledger holds the lifetimes under one write policy alone");
            return Err(error.fix("explore the workload itself").option("ledger"));
        }
        let combination = |changed: u32| {
            let policies = (0..).zip(&caches).map(|(bit, (name, cache))| {
                let writes_back = (cache.write == WritePolicy::Back) == (changed >> bit & 1 == 0);
                (
                    (*name).clone(),
                    if writes_back { WritePolicy::Back } else { WritePolicy::Through },
                )
            });
            policies.collect()
        };
        Ok((0..1 << caches.len()).map(combination).collect())
    }

    /// The writes and write-backs in a second of the mission that the caches pass on to memory.
    fn writes_to_memory(&self, recorded: &RecordedModes) -> f64 {
        let (caches, modes) = (&self.system.platform.caches, &self.system.workload.modes);
        let runs = recorded.ledger.recordings.iter().map(|recording| &recording.summary);
        let rates = runs.filter(|run| run.schedule.is_none()).filter_map(|run| {
            let (index, _, mode) = modes.get_full(&run.mode)?;
            let last =
                caches.values().zip(&run.caches.as_ref()?.counts).filter(|it| it.0.next.is_none());
            let writes = last.map(|(cache, counts)| match cache.write {
                WritePolicy::Back => counts.write_backs,
                WritePolicy::Through => counts.write_hits + counts.write_misses,
            });
            let rate = writes.sum::<u64>() as f64 / run.window.length.as_seconds();
            self.settings.shows(index).then(|| rate * self.settings.weight(mode).get())
        });
        rates.sum()
    }
}

impl PolicySet {
    /// Takes the design that the limits call for; the nearest if none keeps them, and with no
    /// limits the safest.
    fn take(&mut self, found: &Exploration, writes_per_second: f64) {
        let ExplorationKind::Front(front) = &found.result.answer else { return };
        let safest = front.outline.last().map(|sample| &sample.design);
        let Some(design) = front.chosen.as_ref().or(front.floor.as_ref()).or(safest) else {
            return;
        };
        let whole = found.result.confirmation.as_ref();
        self.missed_deadline = whole.and_then(|it| it.missed_deadline.clone());
        self.score = whole.map_or(Some(design.score.clone()), |whole| whole.score.clone());
        let named =
            design.named.0.iter().map(|(name, scheme)| (name.to_string(), scheme.to_string()));
        self.design = named.collect();
        self.writes_per_second = writes_per_second;
        self.front =
            front.drawn.iter().map(|it| (it.design.score.cost, it.design.score.fit)).collect();
    }
}
