//! Runs an exploration, and analyses what it chooses as `analyze` would.

use std::sync::Arc;

use rayon::prelude::*;

use super::Study;
use crate::derating::Settings;
use crate::derating::result::DeratingResult;
use crate::derating::survey::ProtectionEvaluator;
use crate::error::Result;
use crate::explore::front::{self, DesignSpace};
use crate::explore::grid::Grid;
use crate::explore::judge::{DesignEvaluator, SearchTarget};
use crate::explore::result::{
    Configuration, Evaluation, ExplorationBudget, ExplorationKind, ExplorationResult, Objective,
    SweepResult,
};
use crate::explore::rules::DesignRule;
use crate::explore::{assumptions, files, placement};
use crate::exposure::{Ledger, RecordingOrigin};
use crate::finding::Finding;
use crate::source::RecordOptions;
use crate::spec::platform::Scheme;
use crate::spec::workload::name_at;
use crate::spec::{Platform, TomlFile, Workload};
use crate::units::AddressRange;

pub(crate) enum Question {
    Front(DesignSpace),
    Placement(Vec<DesignRule<AddressRange>>),
    Grid(Grid),
    /// Other platforms for the same workload.
    Named(Vec<(String, Study)>),
}

impl Question {
    fn schemes(&self) -> &[Arc<Scheme>] {
        match self {
            Self::Front(search) => &search.schemes,
            Self::Grid(grid) => &grid.schemes,
            Self::Placement(_) | Self::Named(_) => &[],
        }
    }

    /// The sizes of code word that a run must follow, beyond those of the platform's schemes.
    pub(crate) fn word_bytes(&self, platform: &Platform) -> Vec<u32> {
        let in_use = |platform: &Platform| {
            let regions = platform.memories.values().flat_map(|memory| memory.regions_by_scheme());
            let coded = regions.filter(|(protection, _)| !protection.is_none());
            coded.map(|(protection, _)| protection.word_bytes).collect::<Vec<_>>()
        };
        match self {
            Self::Front(_) => Vec::new(),
            Self::Placement(_) => in_use(platform),
            Self::Grid(grid) => grid.word_bits.iter().map(|bits| bits / 8).collect(),
            Self::Named(all) => {
                all.iter().flat_map(|one| in_use(&one.1.blueprint.platform)).collect()
            }
        }
    }
}

pub(crate) struct Explored {
    pub(crate) exploration: ExplorationResult,
    /// Of the chosen design if that is confirmed, and otherwise of the given platform.
    pub(crate) analysis: DeratingResult,
    pub(crate) chosen: Option<Study>,
}

pub(crate) struct Explorer<'a> {
    pub(crate) study: &'a Study,
    pub(crate) ledger: &'a Ledger,
    pub(crate) skipped: Vec<Finding>,
    pub(crate) settings: Settings,
    pub(crate) aim: SearchTarget,
    /// Whether new runs record a report's pictures, and whether a front lists every point.
    pub(crate) pictured: bool,
    pub(crate) complete: bool,
}

impl Study {
    /// The same workload, with what flags have changed in it, on another platform.
    pub(crate) fn on_platform(&self, document: &TomlFile) -> Result<Self> {
        let (platform, own) = (crate::source::check_platform(document)?, &self.blueprint.workload);
        let mut workload = match own.document.has("format") {
            true => Workload::check_with(own.document.clone(), &platform, &own.given)?,
            false => Workload::assumed(),
        };
        workload.mission_time = own.mission_time;
        for (mode, own) in workload.modes.values_mut().zip(own.modes.values()) {
            (mode.trace, mode.decoupled) = (own.trace.clone(), own.decoupled);
            mode.signals = own.signals.clone();
            (mode.warmup, mode.clock) = (own.warmup, own.clock);
        }
        Self::new(platform, workload)
    }

    /// Whether the workload's own file gives the objects their places on this platform.
    pub(crate) fn keeps_its_workload(&self) -> bool {
        let spans = |study: &Self| -> Vec<_> {
            study.blueprint.workload.objects.values().map(|object| object.span).collect()
        };
        self.on_platform(&self.blueprint.platform.document)
            .is_ok_and(|read| spans(&read) == spans(self))
    }
}

impl Explorer<'_> {
    pub(crate) fn run(&self, question: &Question) -> Result<Explored> {
        let given = self.study.evaluate(self.ledger, self.skipped.clone(), self.settings)?.0;
        let judge = self.judge(self.study, self.ledger);
        let (answer, chosen) = self.answer(&judge, question)?;
        // Firmware has its variables elsewhere only once it is linked again.
        let can_move = self.study.blueprint.workload.image.is_none() && self.runs().all(|sim| sim);
        let confirmable = !matches!(question, Question::Placement(_)) || can_move;
        let confirmed =
            chosen.as_ref().filter(|_| confirmable).map(|one| self.trial(one, Some(&judge), true));
        let (confirmation, analysis) = confirmed.transpose()?.unzip();
        let analysis = analysis.flatten().unwrap_or(given);

        let mut assumptions =
            assumptions::with_schemes(&judge, question.schemes(), analysis.assumptions.clone());
        let slow = question.schemes().iter().any(|one| one.latency.or(one.rmw_latency).is_some());
        match question {
            Question::Placement(_) => assumptions.push(assumptions::moved(confirmable)),
            Question::Named(_) => assumptions.push(assumptions::others()),
            _ if slow && !self.runs().all(|sim| sim) => {
                assumptions.push(assumptions::timing(false))
            }
            Question::Front(_) if slow => assumptions.push(assumptions::timing(true)),
            _ => {}
        }
        let exploration = ExplorationResult {
            objective: self.objective(),
            budget: self.budget(&answer, confirmation.as_ref()),
            confirmation,
            answer,
            assumptions,
            warnings: analysis.warnings.clone(),
            single_cell: self.single_cell(question),
        };
        Ok(Explored { exploration, analysis, chosen })
    }

    /// For each run, whether it was simulated.
    fn runs(&self) -> impl Iterator<Item = bool> {
        let origins = self.ledger.recordings.iter().map(|recording| &recording.summary.origin);
        origins.map(|origin| matches!(origin, RecordingOrigin::Simulation { .. }))
    }

    fn judge<'a>(&self, study: &'a Study, ledger: &'a Ledger) -> DesignEvaluator<'a> {
        let (platform, workload) = (&study.blueprint.platform, &study.blueprint.workload);
        let survey = ProtectionEvaluator::new(
            platform,
            workload,
            &ledger.recordings,
            self.settings,
            self.aim.goal,
        );
        DesignEvaluator { platform, workload, survey, aim: self.aim }
    }

    fn answer(
        &self,
        judge: &DesignEvaluator<'_>,
        question: &Question,
    ) -> Result<(ExplorationKind, Option<Study>)> {
        let DesignEvaluator { platform, workload, .. } = *judge;
        match question {
            Question::Front(search) => {
                let found = front::explore(judge, search, self.complete)?;
                let chosen = found.chosen.as_ref().map(|design| {
                    let text = files::platform(platform, &found, design)?;
                    let document = TomlFile::new(platform.document.path(), &text)?;
                    Study::new(crate::source::check_platform(&document)?, workload.clone())
                });
                let chosen = chosen.transpose()?;
                Ok((ExplorationKind::Front(Box::new(found)), chosen))
            }
            Question::Placement(rules) => {
                let (found, mut moved) = (placement::place(judge, rules)?, workload.clone());
                for seat in &found.placement {
                    moved.objects[&*seat.object.name].span = seat.object.span();
                }
                Ok((
                    ExplorationKind::Placement(Box::new(found)),
                    Some(Study::new(platform.clone(), moved)?),
                ))
            }
            Question::Grid(grid) => {
                let memories = self.aim.memories(platform, workload);
                self.sweep(&grid.nodes(), |node| {
                    let study = Study::new(node.apply(platform, &memories)?, workload.clone())?;
                    let trial = self.trial(&study, Some(judge), false)?.0;
                    let setting = Some(node.setting.clone());
                    Ok(Configuration { name: node.name.clone(), setting, trial })
                })
            }
            Question::Named(all) => self.sweep(all, |(name, study)| {
                let trial = self.trial(study, None, false);
                let trial =
                    trial.map_err(|error| error.during(format!("configuration `{name}`")))?;
                Ok(Configuration { name: name.clone(), setting: None, trial: trial.0 })
            }),
        }
    }

    fn sweep<T: Sync>(
        &self,
        all: &[T],
        try_one: impl Fn(&T) -> Result<Configuration> + Send + Sync,
    ) -> Result<(ExplorationKind, Option<Study>)> {
        // Gathered first, so that the error is the same with any number of threads.
        let results: Vec<_> = all.par_iter().map(try_one).collect();
        let sweep: Vec<Configuration> = results.into_iter().collect::<Result<_>>()?;
        let best = self.aim.best(sweep.iter().map(|one| one.trial.score.as_ref()));
        Ok((ExplorationKind::Sweep(SweepResult { best, sweep }), None))
    }

    /// Whether the given runs tell nothing of another study's lifetimes.
    fn needs_new_runs(&self, other: &Study) -> bool {
        let [own, other] = [self.study, other].map(|study| &study.blueprint);
        let frame = |platform: &Platform| {
            let spans: Vec<_> = platform.memories.values().map(|memory| memory.span).collect();
            (spans, platform.clock.map(|clock| clock.as_hz()))
        };
        let mut modes = self.ledger.recordings.iter().zip(self.runs()).filter(|&(_, sim)| sim);
        frame(&own.platform) != frame(&other.platform)
            || modes.any(|(run, _)| own.facts(&run.summary.mode) != other.facts(&run.summary.mode))
    }

    /// The `known` judge serves if the study differs from its own in protection alone, and needs no
    /// new runs. `in_full` also gives the analysis.
    fn trial(
        &self,
        study: &Study,
        known: Option<&DesignEvaluator<'_>>,
        in_full: bool,
    ) -> Result<(Evaluation, Option<DeratingResult>)> {
        let simulated_again = self.needs_new_runs(study);
        let extras = RecordOptions {
            pictured: self.pictured && in_full,
            every_scheme: true,
            ..RecordOptions::default()
        };
        let runs = simulated_again.then(|| study.record(self.settings.only_mode, extras));
        let runs = match runs.transpose() {
            Err(error) if error.is_overrun() => {
                let missed_deadline = Some(error.cause().to_owned());
                return Ok((Evaluation { simulated_again, missed_deadline, score: None }, None));
            }
            runs => runs?,
        };
        let (ledger, skipped) = runs.as_ref().map_or((self.ledger, &self.skipped), |(a, b)| (a, b));
        let score = match known.filter(|_| !simulated_again) {
            Some(judge) => judge.score(&study.blueprint.platform)?,
            None => self.judge(study, ledger).score(&study.blueprint.platform)?,
        };
        let analysis = in_full.then(|| study.evaluate(ledger, skipped.clone(), self.settings));
        let trial = Evaluation { simulated_again, missed_deadline: None, score: Some(score) };
        Ok((trial, analysis.transpose()?.map(|analysis| analysis.0)))
    }

    fn objective(&self) -> Objective {
        let (platform, workload) = (&self.study.blueprint.platform, &self.study.blueprint.workload);
        Objective {
            goal: self.aim.goal.map(|goal| name_at(&workload.goals, goal).to_owned()),
            only_mode: self.settings.only_mode.map(|mode| workload.mode_name(mode).to_owned()),
            worst_mode: self.aim.worst_mode,
            cost: self.aim.currency,
            cost_unit: self.aim.currency.unit(),
            charged_fit: platform.charged(),
        }
    }

    /// A new simulation has the last word.
    fn budget(
        &self,
        answer: &ExplorationKind,
        confirmation: Option<&Evaluation>,
    ) -> Option<ExplorationBudget> {
        let met = match (confirmation.filter(|trial| trial.simulated_again), answer) {
            (Some(trial), _) => trial.score.as_ref().is_some_and(|score| self.aim.allows(score)),
            (_, ExplorationKind::Front(found)) => found.chosen.is_some(),
            (_, ExplorationKind::Placement(found)) => self.aim.allows(&found.placed),
            (_, ExplorationKind::Sweep(found)) => found.best.is_some(),
        };
        let SearchTarget { target: target_fit, max_cost, .. } = self.aim;
        self.aim.has_limits().then_some(ExplorationBudget { target_fit, max_cost, met })
    }

    fn single_cell(&self, question: &Question) -> Vec<String> {
        let studies: Vec<&Study> = match question {
            Question::Named(all) => all.iter().map(|(_, study)| study).collect(),
            _ => vec![self.study],
        };
        let names = studies.into_iter().flat_map(|Study { blueprint }| {
            let memories = self.aim.memories(&blueprint.platform, &blueprint.workload);
            assumptions::single_cell(&blueprint.platform, &memories)
        });
        names.collect::<indexmap::IndexSet<_>>().into_iter().collect()
    }
}
