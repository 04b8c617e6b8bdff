//! `derate explore`.

mod outputs;

use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};

use self::outputs::Outputs;
use super::inputs::{Inputs, Loaded};
use super::progress::during;
use super::{Verdict, choice, find, quantity};
use crate::error::{Error, Result};
use crate::explore::candidates::CandidateKind;
use crate::explore::front::{DesignSpace, find_schemes};
use crate::explore::grid::Grid;
use crate::explore::judge::SearchTarget;
use crate::explore::price::CostKind;
use crate::explore::rules::{self, NamedChoice, RuleNames};
use crate::file::text::printable;
use crate::source::RecordOptions;
use crate::spec::{TomlFile, Workload};
use crate::study::Study;
use crate::study::explore::{Explorer, Question};
use crate::units::{ByteSize, Fit, Hours, Quantity};

const EXAMPLES: &str = "\
Examples:
  derate explore platforms/car-radio.toml workloads/car-radio.toml --by object --html front.html
  derate explore soc.toml modes.toml --by auto --target-fit 0.5 --platform-out chosen.toml
  derate explore soc.toml modes.toml --schemes none,parity,secded --goal brake --cost area
  derate explore soc.toml modes.toml --place --linker-out placement.ld
  derate explore soc.toml modes.toml --sweep --word-bits 32,64 --scrub off,1h --csv grid.csv
  derate explore soc.toml modes.toml --config now=soc.toml --config next=next.toml";

const SEARCH: [&str; 3] = ["by", "granularity", "platform_out"];

/// Finds the cheapest protection for each FIT, from one simulation
#[derive(Args)]
#[command(after_help = EXAMPLES, group(ArgGroup::new("kind").args(["place", "sweep", "config"])))]
pub(super) struct Explore {
    #[command(flatten)]
    inputs: Inputs,

    /// The schemes that each candidate may take
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "none,secded")]
    #[arg(help_heading = "Designs")]
    schemes: Vec<String>,
    /// The candidates: ranges, objects, or blocks of the memory in use
    #[arg(long, value_name = "KIND", default_value = "range", help_heading = "Designs")]
    #[arg(value_parser = choice! {
        "range" => CandidateKind::Range, "The ranges that the platform declares";
        "object" => CandidateKind::Object, "The objects of the workload";
        "auto" => CandidateKind::Auto, "Equal blocks of the memory in use";
    })]
    by: CandidateKind,
    /// The size of a block for --by auto [default: as small as is quick to search]
    #[arg(long, value_name = "SIZE", value_parser = quantity::<ByteSize>, help_heading = "Designs")]
    granularity: Option<ByteSize>,
    /// Give a memory, range or object this scheme; with --place, put an object in this place
    #[arg(long, value_name = "NAME=CHOICE", help_heading = "Designs")]
    pin: Vec<NamedChoice>,
    /// Rule out that choice
    #[arg(long, value_name = "NAME=CHOICE", help_heading = "Designs")]
    forbid: Vec<NamedChoice>,

    /// What protection costs; all but bits need figures in the platform
    #[arg(long, value_name = "KIND", default_value = "bits", help_heading = "Objective")]
    #[arg(value_parser = choice! {
        "bits" => CostKind::Bits, "Added storage, in bits";
        "area" => CostKind::Area, "Added area, in µm²";
        "energy" => CostKind::Energy, "Added power, in µW";
        "latency" => CostKind::Latency, "Added access time, in percent of the run";
    })]
    cost: CostKind,
    /// Minimise this safety goal's residual FIT; its budget is the default target
    #[arg(long, value_name = "NAME", help_heading = "Objective")]
    goal: Option<String>,
    /// Minimise the FIT of the worst mode, and not that of the mission
    #[arg(long, conflicts_with = "mode", help_heading = "Objective")]
    worst_mode: bool,
    /// Choose the cheapest design whose bound is within this many FIT
    #[arg(long, value_name = "FIT", value_parser = quantity::<Fit>, help_heading = "Objective")]
    target_fit: Option<Fit>,
    /// Choose the best design within this cost, such as "8 kbit", "0.01 mm2", "5 uW" or "2 %"
    #[arg(long, value_name = "COST", help_heading = "Objective")]
    max_cost: Option<String>,

    /// Keep the platform's protection, and choose where each object goes
    #[arg(long, conflicts_with_all = SEARCH, help_heading = "Placement")]
    #[arg(conflicts_with_all = ["schemes", "cost", "max_cost", "mode", "worst_mode"])]
    place: bool,

    /// Try each scheme on every memory, at each word width, interleave and scrub interval
    #[arg(long, conflicts_with_all = SEARCH, help_heading = "Sweeps")]
    #[arg(conflicts_with_all = ["pin", "forbid", "workload_out"])]
    sweep: bool,
    /// Data bits in a code word, such as 32,64
    #[arg(long, value_name = "LIST", value_delimiter = ',', help_heading = "Sweeps")]
    word_bits: Vec<u32>,
    /// Code words in a row, such as 1,4
    #[arg(long, value_name = "LIST", value_delimiter = ',', help_heading = "Sweeps")]
    interleave: Vec<u32>,
    /// Scrub intervals, such as off,1h,10ms
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = scrub)]
    #[arg(help_heading = "Sweeps")]
    scrub: Vec<Scrub>,
    /// Try the workload on this platform file; repeat it for each configuration
    #[arg(long, value_name = "NAME=FILE", conflicts_with_all = SEARCH, help_heading = "Sweeps")]
    #[arg(conflicts_with_all = ["schemes", "pin", "forbid", "workload_out"])]
    config: Vec<NamedChoice>,

    #[command(flatten)]
    outputs: Outputs,
}

#[derive(Clone)]
struct Scrub(Option<Hours>);

fn scrub(text: &str) -> Result<Scrub, String> {
    if text == "off" { Ok(Scrub(None)) } else { Hours::parse(text).map(|time| Scrub(Some(time))) }
}

impl Explore {
    pub(super) fn run(&self) -> Result<Verdict> {
        self.check_flags()?;
        self.inputs.with(|loaded| self.explore(&loaded))
    }

    fn check_flags(&self) -> Result<()> {
        let grid = self.word_bits.len() + self.interleave.len() + self.scrub.len() > 0;
        let (cause, fix) = match self.granularity {
            Some(ByteSize(0)) => ("--granularity cannot be 0", "give a size, such as 64"),
            Some(_) if self.by != CandidateKind::Auto => {
                ("--granularity is for blocks", "add --by auto")
            }
            _ if grid && !self.sweep => {
                ("--word-bits, --interleave and --scrub make a grid", "add --sweep")
            }
            _ => return Ok(()),
        };
        Err(Error::new(cause).fix(fix))
    }

    fn explore(&self, loaded: &Loaded) -> Result<Verdict> {
        let Loaded { study, settings, .. } = loaded;
        let platform = &study.blueprint.platform;
        if platform.assumed {
            return Err(Error::new(
                "protection needs a platform, for its memories' sizes and words",
            )
            .fix("name a platform file before the workload"));
        }
        let (aim, question) = (self.aim(&study.blueprint.workload)?, self.question(study)?);
        let configurations = self.config.iter().map(|pair| PathBuf::from(&pair.choice));
        let files: Vec<PathBuf> = loaded.files.iter().cloned().chain(configurations).collect();
        self.outputs.check(&files, self.place, aim.has_limits())?;

        let (pictured, word_bytes) = (self.outputs.has_page(), &question.word_bytes(platform));
        let (ledger, skipped) = loaded.ledger(RecordOptions {
            trace_out: None,
            pictured,
            every_scheme: true,
            word_bytes,
        })?;
        let (settings, complete) = (*settings, self.outputs.lists_every_point());
        let explorer =
            Explorer { study, ledger: &ledger, skipped, settings, aim, pictured, complete };
        self.outputs.deliver(&during("Searching", || explorer.run(&question))?, &files)
    }

    fn aim(&self, workload: &Workload) -> Result<SearchTarget> {
        let goal = self.goal.as_deref().map(|name| find(&workload.goals, "goal", name));
        let max_cost = self.max_cost.as_deref().map(|text| self.cost.parse(text)).transpose();
        let max_cost = max_cost.map_err(|cause| {
            Error::new(format!("--max-cost: {cause}")).fix("give it in a unit that suits --cost")
        })?;
        let goal = goal.transpose()?;
        let budget =
            goal.filter(|_| max_cost.is_none()).and_then(|goal| workload.goals[goal].budget);
        let target = self.target_fit.or(budget);
        Ok(SearchTarget {
            goal,
            worst_mode: self.worst_mode,
            currency: self.cost,
            target,
            max_cost,
        })
    }

    fn question(&self, study: &Study) -> Result<Question> {
        let (platform, workload) = (&study.blueprint.platform, &study.blueprint.workload);
        let pairs = [&self.pin[..], &self.forbid[..]];
        if self.place {
            let objects = RuleNames::default().with_objects(workload);
            let places = RuleNames::default().with_places(platform);
            let rules = rules::check(pairs, |name| objects.find(name), |name| places.find(name))?;
            Ok(Question::Placement(rules))
        } else if self.sweep {
            let grid = Grid {
                schemes: find_schemes(platform, &self.schemes)?,
                word_bits: self.word_bits.clone(),
                interleaves: self.interleave.clone(),
                scrubs: self.scrub.iter().map(|scrub| scrub.0).collect(),
            };
            grid.check().map(|()| Question::Grid(grid))
        } else if self.config.is_empty() {
            let cuts = (self.by, self.granularity);
            DesignSpace::new((platform, workload), &self.schemes, pairs, cuts).map(Question::Front)
        } else {
            let load = |NamedChoice { name, choice }: &NamedChoice| {
                Ok((printable(name), study.on_platform(&TomlFile::read(Path::new(choice))?)?))
            };
            self.config.iter().map(load).collect::<Result<_>>().map(Question::Named)
        }
    }
}
