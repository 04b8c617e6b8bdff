//! Checks the design that the limits call for, and moves on to safer ones until one passes.
//!
//! The search adds up the figures of single candidates. The design as a whole may differ: its
//! latency moves the schedule, and its schemes meet within rows of cells. And its bound holds only
//! if the stated probabilities do, which fault injection can check.

use super::Explorer;
use crate::derating::result::DeratingResult;
use crate::error::Result;
use crate::explore::evaluator::DesignEvaluator;
use crate::explore::files;
use crate::explore::front::DesignWalk;
use crate::explore::result::{
    Configuration, Design, DesignScore, Evaluation, InjectedDesign, ParetoFront,
};
use crate::finding::WarningTopic;
use crate::study::Study;
use crate::study::inject::CONFIRMING_CONFIDENCE;
use crate::units::Fit;
use crate::verdict::MeasuredBudget;

/// The most designs of a front that are checked before the safest is.
const MAX_TRIES: usize = 12;
/// After injection has ruled a design out, the next has at most this share of its bound; or the
/// second share, if the measurement has refuted a bound.
const LEAST_STEP: f64 = 0.97;
const STEP_IF_REFUTED: f64 = 0.5;

/// A chosen design, and what came of checking it as a whole.
#[derive(Default)]
pub(super) struct CheckedChoice {
    pub(super) study: Option<Study>,
    /// What a sweep has in place of that: its best configuration, by name.
    pub(super) configuration: Option<(String, Study)>,
    pub(super) evaluation: Option<Evaluation>,
    /// Absent if the design misses a deadline.
    pub(super) analysis: Option<DeratingResult>,
    /// The campaigns on it, and on the designs that were ruled out before it.
    pub(super) injections: Vec<InjectedDesign>,
}

impl CheckedChoice {
    fn score(&self) -> Option<&DesignScore> {
        self.evaluation.as_ref()?.score.as_ref()
    }
}

/// The share of a design's bound that the next may have, after this measurement.
fn step(found: &MeasuredBudget, target: Fit) -> f64 {
    let most = if found.refuted { STEP_IF_REFUTED } else { LEAST_STEP };
    most.min(target.0 / found.at_most.0)
}

impl Explorer<'_> {
    /// Analyses a design, and injects into it if that is asked for and its bound meets the target.
    pub(super) fn check(&self, known: &DesignEvaluator<'_>, study: Study) -> Result<CheckedChoice> {
        let (evaluation, analysis) = self.evaluate(&study, Some(known), true)?;
        let allowed = evaluation.score.as_ref().filter(|score| self.target.allows(score));
        let injected = allowed.map(|score| self.inject(&study, score)).transpose()?;
        let (study, evaluation) = (Some(study), Some(evaluation));
        Ok(CheckedChoice {
            study,
            configuration: None,
            evaluation,
            analysis,
            injections: Vec::from_iter(injected.flatten()),
        })
    }

    /// `None` unless injection is to confirm the target.
    fn inject(&self, study: &Study, score: &DesignScore) -> Result<Option<InjectedDesign>> {
        let Some(target) = self.target.target.filter(|_| self.options.confirm) else {
            return Ok(None);
        };
        let modes = 0..study.system.workload.modes.len();
        let modes = if self.target.worst_mode { modes.map(Some).collect() } else { vec![None] };
        let campaigns = modes.into_iter().map(|mode| self.measure(study, score, target, mode));
        let campaigns: Vec<_> = campaigns.collect::<Result<_>>()?;
        Ok(campaigns.into_iter().max_by(|one, other| {
            let (one, other) = (&one.budget, &other.budget);
            one.verdict.cmp(&other.verdict).then(one.at_most.0.total_cmp(&other.at_most.0))
        }))
    }

    fn measure(
        &self,
        study: &Study,
        score: &DesignScore,
        target: Fit,
        mode: Option<usize>,
    ) -> Result<InjectedDesign> {
        let (platform, workload) = (&study.system.platform, &study.system.workload);
        let mut struck = study.with(platform.clone(), workload.clone())?;
        struck.settings.only_mode = mode.or(study.settings.only_mode);
        let found = struck.confirm_by_injection(target, self.target.goal);
        let budget = found.map_err(|error| error.during("injecting into the chosen design"))?;
        let mode = mode.map(|mode| workload.mode_name(mode).to_owned());
        let (cost, confidence) = (score.cost, CONFIRMING_CONFIDENCE);
        Ok(InjectedDesign { name: None, cost, mode, confidence, budget })
    }

    /// Writes the FMEDA if it is asked for and there is a design, and tells whether it has.
    pub(super) fn write_fmeda(&self, choice: &CheckedChoice) -> Result<bool> {
        let Some(path) = &self.options.fmeda else { return Ok(false) };
        let (study, design) = match (&choice.configuration, &choice.study) {
            (Some((name, study)), _) => (study, format!("the configuration `{name}`")),
            (_, Some(study)) if choice.analysis.is_some() => (study, "the design".to_owned()),
            _ => return Ok(false),
        };
        let design = format!(
            "The figures are those of {design} that the exploration has chosen, which may differ \
             from the input files."
        );
        let runs = self.new_runs(study, false).transpose()?;
        let recorded = runs.as_ref().unwrap_or(self.recorded);
        let mut result = study.evaluate(recorded)?;
        study.acknowledge(&mut result.warnings, &[WarningTopic::Analysis]);
        study.write_fmeda(path, recorded, &result, Some(&design)).map(|()| true)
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
        let (mut choice, mut injections) = (CheckedChoice::default(), Vec::new());
        for tries in 1.. {
            let Some(design) = &found.chosen else { break };
            choice = self.check(evaluator, self.study_of(found, design)?)?;
            // A safer design is slower still, so it is no cure for a missed deadline.
            let Some((score, target)) = choice.score().zip(self.target.target) else { break };
            let refusal = choice.injections.first().map(|it| &it.budget).filter(|it| !it.met);
            let over = (!self.target.allows(score)).then(|| target.0 / score.bound.0);
            let (step, is_refused) =
                (over.or(refusal.map(|it| step(it, target))), refusal.is_some());
            injections.append(&mut choice.injections);
            let Some(step) = step else { break };
            let next =
                walk.next_within(if tries < MAX_TRIES { design.score.bound.0 * step } else { 0.0 });
            if next.is_none() {
                if is_refused {
                    (found.floor, choice.study) = (found.chosen.take(), None);
                }
                break;
            }
            found.chosen = next;
        }
        Ok(CheckedChoice { injections, ..choice })
    }

    /// The position of the configuration that the limits call for, among those that injection does
    /// not rule out. `study_of` gives the study at a position.
    pub(super) fn choose_configuration(
        &self,
        sweep: &[Configuration],
        study_of: &dyn Fn(usize) -> Result<Study>,
    ) -> Result<(Option<usize>, CheckedChoice)> {
        let mut scores = Vec::from_iter(sweep.iter().map(|one| one.trial.score.as_ref()));
        let mut choice = CheckedChoice::default();
        loop {
            let best = self.target.best(scores.iter().copied());
            let open =
                best.filter(|_| self.options.confirm).and_then(|at| Some((at, scores[at].take()?)));
            let Some((at, score)) = open else { return Ok((best, choice)) };
            let name = Some(sweep[at].name.clone());
            let injected = self.inject(&study_of(at)?, score)?;
            choice.injections.extend(injected.map(|it| InjectedDesign { name, ..it }));
            if choice.injections.last().is_some_and(|it| it.budget.met) {
                return Ok((best, choice));
            }
        }
    }
}
