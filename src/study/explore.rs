//! [`Study::explore`]: the cheapest protection for each failure rate, from one simulation.

mod design_files;
mod explorer;
mod policies;

use std::path::{Path, PathBuf};

pub use self::design_files::DesignFiles;
use self::explorer::{ExploreQuestion, Explorer};
use super::record::RecordedModes;
use super::results::{FitEstimate, Report, ResultOrigin};
use super::{Study, check_outputs, find};
use crate::derating::result::DeratingResult;
use crate::error::{Error, Result};
use crate::explore::candidates::CandidateKind;
use crate::explore::cost::CostKind;
use crate::explore::evaluator::SearchTarget;
use crate::explore::files;
use crate::explore::grid::Grid;
use crate::explore::result::{DesignScore, ExplorationKind, ExplorationResult};
use crate::explore::rules::{self, DesignSpace, NamedChoice, RuleNames, find_schemes};
use crate::file::text::printable;
use crate::finding::WarningTopic;
use crate::report::explore::{self, linker, table, verdict};
use crate::report::fmeda::FmedaFormat;
use crate::report::{html, json};
use crate::source::{RecordOptions, System};
use crate::spec::TomlFile;
use crate::spec::workload::PowerState;
use crate::units::{ByteSize, Fit, Hours};
use crate::verdict::Verdict;

/// The designs that an exploration chooses from.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum ExploreSpace {
    /// Any of the schemes for each candidate. The result is their Pareto front.
    #[default]
    Front,
    /// Any place for each object, under the platform's own protection.
    Placement,
    /// One scheme for all memories, at each word width, interleave and scrub interval.
    Sweep,
    /// The platform files of [`ExploreOptions::configurations`].
    Configurations,
}

/// The options of [`Study::explore`]. An option that its [`ExploreSpace`] cannot use is refused.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ExploreOptions {
    /// The designs to choose from.
    pub space: ExploreSpace,
    /// For a front or a sweep: the schemes to try. If empty, they are `none` and `secded`.
    pub schemes: Vec<String>,
    /// For a front: what gets a scheme of its own.
    pub by: CandidateKind,
    /// For a front by [`CandidateKind::Auto`]: the bytes in a block, within which no scheme
    /// changes.
    pub granularity: Option<u64>,
    /// For a front, a scheme that a memory, range or object must have. For a placement, a memory or
    /// range that an object must lie in.
    pub pin: Vec<NamedChoice>,
    /// The choices of that kind that are ruled out.
    pub forbid: Vec<NamedChoice>,
    /// For a front: tries each cache that holds data as write-back and as write-through.
    pub write_policies: bool,
    /// For a sweep: the data bits in a code word.
    pub word_bits: Vec<u32>,
    /// For a sweep: the code words that share a row of cells.
    pub interleave: Vec<u32>,
    /// For a sweep: the scrub intervals, where `None` is no scrubbing.
    pub scrub: Vec<Option<Hours>>,
    /// Each configuration's name, and the path of its platform file.
    pub configurations: Vec<NamedChoice>,

    /// What protection costs.
    pub cost: CostKind,
    /// Minimises this safety goal's residual FIT. Its budget is then the default target.
    pub goal: Option<String>,
    /// Minimises the FIT of the worst mode, in place of the mission's.
    pub worst_mode: bool,
    /// Chooses the cheapest design whose bound is within this.
    pub target_fit: Option<Fit>,
    /// Chooses the safest design within this cost, in the unit of [`cost`](Self::cost).
    pub max_cost: Option<f64>,
    /// Injects faults into the design that the target chooses, and moves on to safer designs until
    /// the measurement agrees that the target is met.
    pub confirm: bool,

    /// Records the exposure map, so that [`Exploration::to_html`] can draw it.
    pub for_page: bool,
    /// Keeps only the points of a front that the summary and the page show, which saves memory.
    pub summary_only: bool,
    /// Writes the FMEDA of the chosen design here, if one is chosen and meets its deadlines. The
    /// name ends in `.xlsx` or `.csv`.
    pub fmeda: Option<PathBuf>,
}

/// What [`Study::explore`] has found.
pub struct Exploration {
    result: ExplorationResult,
    /// Of the chosen design if that could be confirmed, and otherwise of the given platform.
    analysis: DeratingResult,
    chosen: Option<Study>,
    /// False if the chosen design moves objects whose accesses keep their old addresses.
    is_runnable: bool,
    pub(crate) has_written_fmeda: bool,
    origin: ResultOrigin,
}

/// The cost and the failure rate of one design.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DesignFigures {
    /// Its name in a sweep, or else its position on the front, or `present` or `placed`.
    pub name: String,
    /// In the unit of [`ExploreOptions::cost`].
    pub cost: f64,
    /// The rate that the exploration minimises.
    pub fit: FitEstimate,
    /// The upper bound of that rate, by which a target is judged.
    pub bound: Fit,
}

impl ExploreOptions {
    /// Refuses an option that would be ignored, since the verdict would then be about other
    /// designs.
    fn check(&self) -> Result<()> {
        let Self { space, by, granularity, .. } = *self;
        let has_grid = self.word_bits.len() + self.interleave.len() + self.scrub.len() > 0;
        let has_rules = self.pin.len() + self.forbid.len() > 0;
        let (cause, fix, option) = if granularity == Some(0) {
            ("a block cannot be empty", "give a size, such as 64", "granularity")
        } else if granularity.is_some() && by != CandidateKind::Auto {
            ("only blocks have a granularity", "choose `auto`", "by")
        } else if has_grid && space != ExploreSpace::Sweep {
            ("word widths, interleaves and scrub intervals make a grid", "ask for a sweep", "sweep")
        } else if self.scrub.contains(&Some(Hours(0.0))) {
            ("a scrub interval cannot be zero", "give a longer one", "scrub")
        } else if has_rules && !matches!(space, ExploreSpace::Front | ExploreSpace::Placement) {
            ("only a front or a placement takes pins and bans", "leave them out", "pin")
        } else if self.write_policies && space != ExploreSpace::Front {
            ("only a front weighs write policies", "leave this out", "write_policies")
        } else if self.configurations.is_empty() == (space == ExploreSpace::Configurations) {
            ("configurations are a space of their own", "give both or neither", "config")
        } else {
            return Ok(());
        };
        Err(Error::new(cause).fix(fix).option(option))
    }
}

impl Study {
    /// Records each mode once, and weighs many designs of protection against each other.
    pub fn explore(&self, options: &ExploreOptions) -> Result<Exploration> {
        self.check_has_platform()?;
        let (target, question) = (self.search_target(options)?, self.question(options)?);
        self.check_fmeda(options, target)?;
        let monitor = &self.system.monitor;
        let mut found = if options.write_policies {
            monitor.stage("Searching", || self.explore_policies(&question, target, options))?
        } else {
            let recorded = &self.record_for(&question, target, options)?;
            let explorer = Explorer { study: self, recorded, target, options };
            monitor.stage("Searching", || explorer.run(&question))?
        };
        found
            .origin
            .files
            .extend(options.configurations.iter().map(|it| PathBuf::from(&it.choice)));
        // Until one design is chosen, a stake may matter to the safest of them.
        let designs = if found.chosen.is_some() { Vec::new() } else { found.designs() };
        designs.iter().for_each(|design| found.result.warnings.compare_with(design.fit.value));
        self.acknowledge(&mut found.result.warnings, &[WarningTopic::Analysis]);
        Ok(found)
    }

    /// The runs from which the designs of a question are scored.
    fn record_for(
        &self,
        question: &ExploreQuestion,
        target: SearchTarget,
        options: &ExploreOptions,
    ) -> Result<RecordedModes> {
        let (with_map, every_scheme) = (options.for_page, true);
        let word_bytes = &question.word_bytes(&self.system.platform);
        let recorded = self.ledger(RecordOptions {
            with_map,
            every_scheme,
            word_bytes,
            ..Default::default()
        })?;
        self.program_error(&recorded).map_or(Ok(()), Err)?;
        if target.has_limits() {
            self.check_can_judge(&recorded.ledger.recordings)?;
        }
        Ok(recorded)
    }

    fn check_fmeda(&self, options: &ExploreOptions, target: SearchTarget) -> Result<()> {
        let Some(path) = &options.fmeda else { return Ok(()) };
        FmedaFormat::of(path)?;
        if options.space != ExploreSpace::Placement && !target.has_limits() {
            let error = Error::new("nothing chooses the design for the FMEDA");
            let error = error.fix("give a target or a largest cost");
            return Err(error.option("target_fit").option("max_cost"));
        }
        let others = options.configurations.iter().map(|it| PathBuf::from(&it.choice));
        check_outputs([path], &Vec::from_iter(self.files_in_use().into_iter().chain(others)))
    }

    pub(crate) fn search_target(&self, options: &ExploreOptions) -> Result<SearchTarget> {
        let ExploreOptions { cost: cost_kind, worst_mode, max_cost, .. } = *options;
        let goals = &self.system.workload.goals;
        let goal = options.goal.as_deref().map(|name| find(goals, "goal", name)).transpose()?;
        let budget = goal.filter(|_| max_cost.is_none()).and_then(|goal| goals[goal].budget);
        let is_placement = options.space == ExploreSpace::Placement;
        if (worst_mode || is_placement) && self.settings.only_mode.is_some() {
            let error = Error::new("the worst mode and a placement are found over all modes");
            return Err(error.fix("choose no single mode").option("mode"));
        } else if is_placement && (worst_mode || max_cost.is_some()) {
            let error = Error::new("a placement costs nothing, and minimises the mission's FIT");
            return Err(error.fix("leave these out").option("max_cost").option("worst_mode"));
        }
        let target = options.target_fit.or(budget);
        if options.confirm && target.is_none() {
            let error = Error::new("there is no budget for injection to confirm");
            let error = error.fix("give a target, or a goal that has a budget");
            return Err(error.option("target_fit").option("goal"));
        }
        Ok(SearchTarget { goal, worst_mode, cost_kind, target, max_cost, check_cost: 0.0 })
    }

    fn question(&self, options: &ExploreOptions) -> Result<ExploreQuestion> {
        let System { platform, workload, .. } = &self.system;
        let ExploreOptions { space, by, granularity, .. } = *options;
        let usual = ["none", "secded"].map(str::to_owned);
        let schemes = if options.schemes.is_empty() { &usual } else { &options.schemes[..] };
        let choices = [&options.pin[..], &options.forbid[..]];
        options.check()?;
        match space {
            ExploreSpace::Front => {
                let space = DesignSpace::new(
                    platform,
                    workload,
                    schemes,
                    choices,
                    by,
                    granularity.map(ByteSize),
                );
                space.map(ExploreQuestion::Front)
            }
            ExploreSpace::Placement => {
                platform.refuse_caches("data that moves has other lifetimes in a cache")?;
                let mut modes = workload.modes.iter();
                if let Some((name, _)) =
                    modes.find(|it| it.1.power.iter().any(|&it| it != PowerState::On))
                {
                    let at = workload.document.root().key("modes").key(name).key("power");
                    let fix = "place the objects with every memory on, and analyse the result";
                    return at.refuse("a placement does not weigh power states", fix);
                }
                platform.refuse_lockstep("a placement does not weigh memories in lockstep")?;
                let objects = RuleNames::default().with_objects(workload);
                let places = RuleNames::default().with_places(platform);
                rules::check(choices, |name| objects.find(name), |name| places.find(name))
                    .map(ExploreQuestion::Placement)
            }
            ExploreSpace::Sweep => {
                let grid = Grid {
                    schemes: find_schemes(platform, schemes)?,
                    word_bits: options.word_bits.clone(),
                    interleaves: options.interleave.clone(),
                    scrubs: options.scrub.clone(),
                };
                grid.check().map(|()| ExploreQuestion::Grid(grid))
            }
            ExploreSpace::Configurations => {
                let studies = options.configurations.iter().map(|NamedChoice { name, choice }| {
                    Ok((printable(name), self.on_platform(&TomlFile::read(Path::new(choice))?)?))
                });
                studies.collect::<Result<_>>().map(ExploreQuestion::Named)
            }
        }
    }
}

impl Exploration {
    /// The points of the front from the cheapest up, or the configurations of a sweep, or the
    /// present placement and the new one. A configuration that misses a deadline is left out.
    pub fn designs(&self) -> Vec<DesignFigures> {
        let figures = |name: &str, score: &DesignScore| {
            let fit = FitEstimate::new(score.fit, score.fit_interval);
            DesignFigures { name: name.to_owned(), cost: score.cost, fit, bound: score.bound }
        };
        match &self.result.answer {
            ExplorationKind::Front(found) => found
                .front
                .iter()
                .enumerate()
                .map(|(at, it)| figures(&at.to_string(), &it.score))
                .collect(),
            ExplorationKind::Placement(it) => {
                vec![figures("present", &it.present), figures("placed", &it.placed)]
            }
            ExplorationKind::Sweep(found) => found
                .sweep
                .iter()
                .filter_map(|it| Some(figures(&it.name, it.trial.score.as_ref()?)))
                .collect(),
        }
    }

    /// The study with the design that a target or a largest cost has chosen from a front, or with
    /// the new placement. It can be analysed, injected into or explored further.
    ///
    /// A placement has none unless every mode is a task graph. Firmware, a trace or another
    /// simulator would go on using the old addresses, so it must be linked or recorded again.
    pub fn chosen(&self) -> Option<&Study> {
        self.chosen.as_ref().filter(|_| self.is_runnable)
    }

    /// The text of the chosen design's platform file, for a file that is to stand at `path`.
    ///
    /// A design that splits a range in which the workload places objects also needs its
    /// [`workload_file`](Self::workload_file), and [`moves_objects`](Self::moves_objects) says so.
    pub fn platform_file(&self, path: &Path) -> Result<Option<String>> {
        self.chosen.as_ref().map(|it| files::moved(&it.system.platform, path)).transpose()
    }

    /// The text of the chosen design's workload file, which gives each object its address.
    ///
    /// It is refused if objects move while a trace goes on using their old addresses. Analysing the
    /// two together would take the live data for no object's, and could give far too low a bound.
    pub fn workload_file(&self, path: &Path) -> Result<Option<String>> {
        let text = self.chosen.as_ref().map(|it| files::workload(&it.system.workload, path));
        let text = text.transpose()?;
        if !self.is_runnable && self.moves_objects() {
            let error = Error::new("the recorded accesses would keep the objects' old addresses");
            let fix = "write a linker script instead, and record the program again";
            return Err(error.fix(fix).option("linker_out"));
        }
        Ok(text)
    }

    /// Whether the given workload file would put objects elsewhere than the chosen design has them.
    pub fn moves_objects(&self) -> bool {
        let spans =
            |it: &Study| Vec::from_iter(it.system.workload.objects.values().map(|it| it.span));
        self.chosen.as_ref().is_some_and(|chosen| {
            let read = chosen.on_platform(&chosen.system.platform.document);
            !read.is_ok_and(|read| spans(&read) == spans(chosen))
        })
    }

    /// A placement as a fragment of a GNU linker script.
    pub fn linker_script(&self) -> Option<String> {
        let ExplorationKind::Placement(found) = &self.result.answer else { return None };
        Some(linker::script(
            found,
            self.chosen.as_ref().and_then(|it| it.system.workload.image.as_deref()),
        ))
    }

    /// Every point, place or configuration as CSV.
    pub fn to_csv(&self) -> Result<Vec<u8>> {
        table::csv(&self.result)
    }

    /// The report as one HTML page.
    pub fn to_html(&self) -> Result<String> {
        html::render_exploration(&self.result, &self.analysis, &self.origin.provenance())
    }
}

impl Report for Exploration {
    fn to_json(&self) -> String {
        json::versioned(&self.result)
    }

    fn summary(&self, _: bool) -> String {
        explore::render(&self.result)
    }

    fn warnings(&self) -> Vec<String> {
        self.result.warnings.texts()
    }

    fn warning_lines(&self, details: bool) -> Vec<String> {
        self.result.warnings.folded_lines((!details).then_some("--json"))
    }

    fn verdict(&self) -> Option<Verdict> {
        let falls_short = self.result.falls_short();
        (falls_short || self.result.budget.is_some()).then_some(Verdict::met_if(!falls_short))
    }

    fn shortfalls(&self) -> Vec<String> {
        let text = || verdict::sentences(&self.result).join(". ") + ".";
        Vec::from_iter(self.result.falls_short().then(text))
    }
}
