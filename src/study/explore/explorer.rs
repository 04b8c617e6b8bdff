//! Runs an exploration, and analyses the design that it chooses as `analyze` would.
//!
//! Most designs are scored from the one recording, since protection only weighs the strikes. A
//! design that moves data or adds latency changes the lifetimes, so it is simulated again.

mod choice;

use std::sync::Arc;

use rayon::prelude::*;

use self::choice::CheckedChoice;
use super::{Exploration, ExploreOptions};
use crate::derating::evaluator::ProtectionEvaluator;
use crate::derating::result::DeratingResult;
use crate::error::{Error, Result};
use crate::explore::evaluator::{DesignEvaluator, SearchTarget};
use crate::explore::front;
use crate::explore::grid::Grid;
use crate::explore::result::{
    Configuration, DesignScore, Evaluation, ExplorationBudget, ExplorationKind, ExplorationResult,
    Objective, SweepResult,
};
use crate::explore::rules::{DesignRule, DesignSpace};
use crate::explore::{assumptions, checks, placement};
use crate::exposure::RecordingOrigin;
use crate::finding::ExploreFinding::{ObjectsMoved, OtherConfigurations, SchemeLatency};
use crate::finding::Finding;
use crate::source::{RecordOptions, System};
use crate::spec::Platform;
use crate::spec::platform::Scheme;
use crate::spec::workload::name_at;
use crate::study::Study;
use crate::study::record::RecordedModes;
use crate::units::AddressRange;
use crate::verdict::BudgetVerdict;

/// The checked form of an [`ExploreSpace`](super::ExploreSpace) and its options.
pub(super) enum ExploreQuestion {
    Front(DesignSpace),
    Placement(Vec<DesignRule<AddressRange>>),
    Grid(Grid),
    /// Other platforms for the same workload.
    Named(Vec<(String, Study)>),
}

impl ExploreQuestion {
    fn schemes(&self) -> &[Arc<Scheme>] {
        match self {
            Self::Front(search) => &search.schemes,
            Self::Grid(grid) => &grid.schemes,
            Self::Placement(_) | Self::Named(_) => &[],
        }
    }

    /// The sizes of code word that a run must follow, beyond those of the platform's schemes.
    pub(super) fn word_bytes(&self, platform: &Platform) -> Vec<u32> {
        let in_use = |platform: &Platform| {
            let regions = platform.memories.values().flat_map(|memory| memory.regions_by_scheme());
            let coded = regions.filter(|(protection, _)| !protection.is_none());
            coded.map(|(protection, _)| protection.word_bytes).collect::<Vec<_>>()
        };
        match self {
            Self::Front(_) => Vec::new(),
            Self::Placement(_) => in_use(platform),
            Self::Grid(grid) => grid.word_bits.iter().map(|bits| bits / 8).collect(),
            Self::Named(all) => all.iter().flat_map(|one| in_use(&one.1.system.platform)).collect(),
        }
    }
}

pub(super) struct Explorer<'a> {
    pub(super) study: &'a Study,
    pub(super) recorded: &'a RecordedModes,
    pub(super) target: SearchTarget,
    pub(super) options: &'a ExploreOptions,
}

impl Explorer<'_> {
    pub(super) fn run(&self, question: &ExploreQuestion) -> Result<Exploration> {
        let has_optional = self.study.system.workload.mechanisms.values().any(|it| it.is_optional);
        let (ExploreQuestion::Front(search), true) = (question, has_optional) else {
            return self.search(question);
        };
        let sets = checks::weigh(&self.evaluator(self.study, self.recorded)?, search)?;
        let chosen = sets.iter().find(|set| set.is_chosen).expect("one set is chosen");
        let System { platform, workload, .. } = &self.study.system;
        let mut workload = workload.clone();
        chosen.dropped.iter().for_each(|&mechanism| workload.withdraw(mechanism));
        let (study, check_cost) =
            (&self.study.with(platform.clone(), workload)?, chosen.check_cost);
        let target = SearchTarget { check_cost, ..self.target };
        let mut found = Explorer { study, target, ..*self }.search(question)?;
        found.result.checks = sets;
        Ok(found)
    }

    /// The same with the workload's safety mechanisms as they are.
    fn search(&self, question: &ExploreQuestion) -> Result<Exploration> {
        let given = self.study.evaluate(self.recorded)?;
        let evaluator = self.evaluator(self.study, self.recorded)?;
        // Firmware has its variables elsewhere only once it is linked again.
        let can_move =
            self.study.system.workload.image.is_none() && self.are_simulated().all(|sim| sim);
        let confirmable = !matches!(question, ExploreQuestion::Placement(_)) || can_move;
        if (self.options.confirm || self.options.fmeda.is_some()) && !confirmable {
            let error = Error::new("only a task graph can be run with its objects in other places");
            let fix =
                "link the program with the new placement, and then analyse it or inject into it";
            return Err(error.fix(fix).option("linker_out"));
        }
        let (answer, choice) = self.answer(&evaluator, question, confirmable)?;
        let budget = self.budget(&answer, &choice);
        let has_written_fmeda = self.write_fmeda(&choice)?;
        let CheckedChoice { study: chosen, evaluation: confirmation, analysis, injections, .. } =
            choice;
        let analysis = analysis.unwrap_or(given);

        let mut assumptions =
            assumptions::with_schemes(&evaluator, question.schemes(), analysis.assumptions.clone());
        let slow = question.schemes().iter().any(|one| one.latency.or(one.rmw_latency).is_some());
        let is_simulated_again = self.are_simulated().all(|is_simulated| is_simulated);
        let own = match question {
            ExploreQuestion::Placement(_) => Some(ObjectsMoved { is_simulated_again: confirmable }),
            ExploreQuestion::Named(_) => Some(OtherConfigurations),
            ExploreQuestion::Grid(_) if is_simulated_again => None,
            _ => slow.then_some(SchemeLatency { is_simulated_again }),
        };
        let interleaves =
            if let ExploreQuestion::Grid(grid) = question { &grid.interleaves[..] } else { &[] };
        let scrubs =
            matches!(question, ExploreQuestion::Grid(it) if it.scrubs.iter().any(Option::is_some));
        let unpriced = assumptions::unpriced(&evaluator, question.schemes(), interleaves, scrubs);
        assumptions.extend(own.into_iter().chain(unpriced).map(Finding::Explore));
        let result = ExplorationResult {
            objective: self.objective(),
            budget,
            confirmation,
            injections,
            checks: Vec::new(),
            write_policies: Vec::new(),
            answer,
            assumptions,
            warnings: analysis.warnings.clone(),
            single_cell: self.single_cell(question),
        };
        Ok(Exploration {
            result,
            analysis,
            chosen,
            is_runnable: confirmable,
            has_written_fmeda,
            origin: self.study.origin(),
        })
    }

    /// For each run, whether it was simulated.
    fn are_simulated(&self) -> impl Iterator<Item = bool> {
        let origins =
            self.recorded.ledger.recordings.iter().map(|recording| &recording.summary.origin);
        origins.map(|origin| matches!(origin, RecordingOrigin::Simulation { .. }))
    }

    fn evaluator<'a>(
        &self,
        study: &'a Study,
        recorded: &'a RecordedModes,
    ) -> Result<DesignEvaluator<'a>> {
        let System { platform, workload, monitor, .. } = &study.system;
        let (runs, goal) = (&recorded.ledger.recordings, self.target.goal);
        let by_protection =
            ProtectionEvaluator::new(platform, workload, runs, study.settings, goal, monitor)?;
        Ok(DesignEvaluator { platform, workload, by_protection, target: self.target })
    }

    fn answer(
        &self,
        evaluator: &DesignEvaluator<'_>,
        question: &ExploreQuestion,
        confirmable: bool,
    ) -> Result<(ExplorationKind, CheckedChoice)> {
        let DesignEvaluator { platform, workload, .. } = *evaluator;
        match question {
            ExploreQuestion::Front(search) => {
                let (mut found, walk) =
                    front::explore(evaluator, search, !self.options.summary_only)?;
                let choice = self.choose(evaluator, &mut found, walk)?;
                Ok((ExplorationKind::Front(Box::new(found)), choice))
            }
            ExploreQuestion::Placement(rules) => {
                let (found, mut moved) = (placement::place(evaluator, rules)?, workload.clone());
                for placed in &found.placement {
                    moved.objects[&*placed.object.name].span = placed.object.span();
                }
                let study = self.study.with(platform.clone(), moved)?;
                let choice = match confirmable {
                    true => self.check(evaluator, study)?,
                    false => CheckedChoice { study: Some(study), ..CheckedChoice::default() },
                };
                Ok((ExplorationKind::Placement(Box::new(found)), choice))
            }
            ExploreQuestion::Grid(grid) => {
                let (memories, nodes) = (self.target.memories(platform, workload), grid.nodes());
                let study_of = |at: usize| {
                    self.study.with(nodes[at].apply(platform, &memories)?, workload.clone())
                };
                self.sweep(nodes.len(), &study_of, &|at, study| {
                    let trial = self.evaluate(study, Some(evaluator), false)?.0;
                    let setting = Some(nodes[at].setting.clone());
                    Ok(Configuration { name: nodes[at].name.clone(), setting, trial })
                })
            }
            ExploreQuestion::Named(all) => {
                let study_of = |at: usize| {
                    let System { platform, workload, .. } = &all[at].1.system;
                    all[at].1.with(platform.clone(), workload.clone())
                };
                self.sweep(all.len(), &study_of, &|at, study| {
                    let (name, trial) = (all[at].0.clone(), self.evaluate(study, None, false));
                    let trial =
                        trial.map_err(|error| error.during(format!("configuration `{name}`")))?;
                    Ok(Configuration { name, setting: None, trial: trial.0 })
                })
            }
        }
    }

    /// Tries so many configurations. Both functions take a configuration's position.
    fn sweep(
        &self,
        count: usize,
        study_of: &(dyn Fn(usize) -> Result<Study> + Sync),
        try_one: &(dyn Fn(usize, &Study) -> Result<Configuration> + Sync),
    ) -> Result<(ExplorationKind, CheckedChoice)> {
        // Gathered first, so that the error is the same with any number of threads.
        let results: Vec<_> =
            (0..count).into_par_iter().map(|at| try_one(at, &study_of(at)?)).collect();
        let sweep: Vec<Configuration> = results.into_iter().collect::<Result<_>>()?;
        let (best, mut choice) = self.choose_configuration(&sweep, study_of)?;
        let named = best.map(|at| study_of(at).map(|study| (sweep[at].name.clone(), study)));
        choice.configuration = named.transpose()?;
        Ok((ExplorationKind::Sweep(SweepResult { best, sweep }), choice))
    }

    /// Whether the given runs tell nothing of another study's lifetimes.
    fn needs_new_runs(&self, other: &Study) -> bool {
        let [own, other] = [self.study, other].map(|study| &study.system);
        let frame = |System { platform, workload, .. }: &System| {
            let spans = Vec::from_iter(
                platform.memories.values().map(|it| (it.span, it.map_description())),
            );
            (spans, platform.clock.map(|clock| clock.as_hz()), workload.cache_facts(platform))
        };
        let runs = self.recorded.ledger.recordings.iter();
        let mut modes = runs.zip(self.are_simulated()).filter(|&(_, sim)| sim);
        frame(own) != frame(other)
            || modes.any(|(run, _)| own.facts(&run.summary.mode) != other.facts(&run.summary.mode))
    }

    /// Simulates another study, unless the given runs hold for it too.
    fn new_runs(&self, other: &Study, with_map: bool) -> Option<Result<RecordedModes>> {
        let options = RecordOptions { with_map, every_scheme: true, ..Default::default() };
        self.needs_new_runs(other).then(|| other.record(options))
    }

    /// Scores a study. The `known` evaluator serves if the study differs from its own in protection
    /// alone, and needs no new runs. With `in_full`, the study is also analysed.
    fn evaluate(
        &self,
        study: &Study,
        known: Option<&DesignEvaluator<'_>>,
        in_full: bool,
    ) -> Result<(Evaluation, Option<DeratingResult>)> {
        let runs = self.new_runs(study, self.options.for_page && in_full);
        let simulated_again = runs.is_some();
        let runs = match runs.transpose() {
            Err(error) if error.is_overrun() => {
                let missed_deadline = Some(error.cause().to_owned());
                return Ok((Evaluation { simulated_again, missed_deadline, score: None }, None));
            }
            runs => runs?,
        };
        let recorded = runs.as_ref().unwrap_or(self.recorded);
        let score = match known.filter(|_| !simulated_again) {
            Some(evaluator) => evaluator.score(&study.system.platform)?,
            None => self.evaluator(study, recorded)?.score(&study.system.platform)?,
        };
        let analysis = in_full.then(|| study.evaluate(recorded));
        let trial = Evaluation { simulated_again, missed_deadline: None, score: Some(score) };
        Ok((trial, analysis.transpose()?))
    }

    fn objective(&self) -> Objective {
        let (platform, workload) = (&self.study.system.platform, &self.study.system.workload);
        let only_mode = self.study.settings.only_mode;
        Objective {
            goal: self.target.goal.map(|goal| name_at(&workload.goals, goal).to_owned()),
            only_mode: only_mode.map(|mode| workload.mode_name(mode).to_owned()),
            worst_mode: self.target.worst_mode,
            cost: self.target.cost_kind,
            cost_unit: self.target.cost_kind.unit(),
            charged_fit: platform.charged(),
        }
    }

    /// If the chosen design was analysed as a whole, that decides whether it meets the target. The
    /// last campaign, if there was any, must agree.
    fn budget(
        &self,
        answer: &ExplorationKind,
        choice: &CheckedChoice,
    ) -> Option<ExplorationBudget> {
        let scores: Vec<&DesignScore> = match (&choice.evaluation, answer) {
            (Some(trial), _) => trial.score.iter().collect(),
            (_, ExplorationKind::Front(found)) => found.floor.iter().map(|it| &it.score).collect(),
            (_, ExplorationKind::Placement(found)) => vec![&found.placed],
            (_, ExplorationKind::Sweep(found)) => {
                found.sweep.iter().filter_map(|one| one.trial.score.as_ref()).collect()
            }
        };
        let verdicts = scores.into_iter().map(|score| self.target.verdict(score));
        let verdict = verdicts.min().unwrap_or(BudgetVerdict::Exceeded);
        let verdict = choice.injections.last().map_or(verdict, |it| it.budget.verdict.max(verdict));
        let (SearchTarget { target: target_fit, max_cost, .. }, met) =
            (self.target, verdict.is_met());
        self.target.has_limits().then_some(ExplorationBudget { target_fit, max_cost, met, verdict })
    }

    fn single_cell(&self, question: &ExploreQuestion) -> Vec<String> {
        let studies: Vec<&Study> = match question {
            ExploreQuestion::Named(all) => all.iter().map(|(_, study)| study).collect(),
            _ => vec![self.study],
        };
        let names = studies.into_iter().flat_map(|Study { system, .. }| {
            let memories = self.target.memories(&system.platform, &system.workload);
            assumptions::single_cell(&system.platform, &memories)
        });
        names.collect::<indexmap::IndexSet<_>>().into_iter().collect()
    }
}
