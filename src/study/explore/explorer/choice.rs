//! Checks the design that the limits call for, and moves along the front until one passes.
//!
//! The search adds up the figures of single candidates. The design as a whole may differ: its
//! latency moves the schedule, and its schemes meet within rows of cells.

use super::Explorer;
use crate::derating::result::DeratingResult;
use crate::error::Result;
use crate::explore::evaluator::DesignEvaluator;
use crate::explore::files;
use crate::explore::front::DesignWalk;
use crate::explore::result::{Design, Evaluation, ParetoFront};
use crate::study::Study;

/// The most designs that are checked before the safest is.
const MAX_TRIES: usize = 12;

/// A chosen design, and what came of analysing it as a whole.
#[derive(Default)]
pub(super) struct CheckedChoice {
    pub(super) study: Option<Study>,
    pub(super) evaluation: Option<Evaluation>,
    /// Absent if the design misses a deadline.
    pub(super) analysis: Option<DeratingResult>,
}

impl Explorer<'_> {
    pub(super) fn check(&self, known: &DesignEvaluator<'_>, study: Study) -> Result<CheckedChoice> {
        let (evaluation, analysis) = self.evaluate(&study, Some(known), true)?;
        Ok(CheckedChoice { study: Some(study), evaluation: Some(evaluation), analysis })
    }

    fn study_of(&self, found: &ParetoFront, design: &Design) -> Result<Study> {
        self.study.with_platform_text(&files::platform(&self.study.system.platform, found, design)?)
    }

    /// Leaves the last design that was checked in `found`.
    pub(super) fn choose(
        &self,
        evaluator: &DesignEvaluator<'_>,
        found: &mut ParetoFront,
        mut walk: DesignWalk,
    ) -> Result<CheckedChoice> {
        if let Some(floor) = found.floor.as_ref().filter(|_| self.target.target.is_some()) {
            let score = evaluator.score(&self.study_of(found, floor)?.system.platform)?;
            found.floor.iter_mut().for_each(|it| it.score.withheld.clone_from(&score.withheld));
        }
        let mut choice = CheckedChoice::default();
        for tries in 1.. {
            let Some(design) = &found.chosen else { break };
            choice = self.check(evaluator, self.study_of(found, design)?)?;
            let score = choice.evaluation.as_ref().and_then(|trial| trial.score.as_ref());
            // A safer design is slower still, so it is no cure for a missed deadline.
            let Some((score, target)) = score.zip(self.target.target) else { break };
            if self.target.allows(score) {
                break;
            }
            let most = if tries < MAX_TRIES {
                design.score.bound.0 * target.0 / score.bound.0
            } else {
                0.0
            };
            let Some(next) = walk.next_within(most) else { break };
            found.chosen = Some(next);
        }
        Ok(choice)
    }
}
