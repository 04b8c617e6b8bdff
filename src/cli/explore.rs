//! `derate explore`.

use std::path::PathBuf;

use clap::{ArgGroup, Args};

use super::Exit;
use super::inputs::LedgerFlags;
use super::output::{OutputFlags, also, tell};
use super::values::{choice, quantity};
use crate::study::choices;
use crate::units::{ByteSize, Fit, Hours};
use crate::{
    CandidateKind, CostKind, DesignFiles, Error, ExploreOptions, ExploreSpace, NamedChoice, Result,
};

const EXAMPLES: &str = "\
Examples:
  derate explore platforms/car-radio.toml workloads/car-radio.toml --by object --html front.html
  derate explore soc.toml modes.toml --by auto --target-fit 0.5 --platform-out chosen.toml
  derate explore soc.toml modes.toml --by object --target-fit 2 --confirm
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
    inputs: LedgerFlags,

    /// The schemes that each candidate may take
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "none,secded")]
    #[arg(help_heading = "Designs")]
    schemes: Vec<String>,
    /// The candidates, each of which gets a scheme of its own
    #[arg(long, value_name = "KIND", default_value = "range", help_heading = "Designs")]
    #[arg(value_parser = choice(choices::CANDIDATES))]
    by: CandidateKind,
    /// The size of a block for --by auto [default: as small as is quick to search]
    #[arg(long, value_name = "SIZE", value_parser = quantity::<ByteSize>, help_heading = "Designs")]
    granularity: Option<ByteSize>,
    /// Give a memory, range or object this scheme; with --place, put an object in this place
    #[arg(long, value_name = "NAME=CHOICE", help_heading = "Designs")]
    pin: Vec<NamedChoice>,
    /// Rule out a scheme for a memory, range or object; with --place, rule out a place for an
    /// object
    #[arg(long, value_name = "NAME=CHOICE", help_heading = "Designs")]
    forbid: Vec<NamedChoice>,
    /// Try each cache that holds data as write-back and as write-through, each with its codes
    #[arg(long, conflicts_with = "kind", help_heading = "Designs")]
    write_policies: bool,

    /// What protection costs; every kind but bits needs figures in the platform file
    #[arg(long, value_name = "KIND", default_value = "bits", help_heading = "Objective")]
    #[arg(value_parser = choice(choices::COSTS))]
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
    /// Choose the safest design within this cost, such as "8 kbit", "0.01 mm2", "5 uW" or "2 %"
    #[arg(long, value_name = "COST", help_heading = "Objective")]
    max_cost: Option<String>,
    /// Inject faults into the chosen design, and move on to safer ones until the measurement agrees
    /// that the target is met
    #[arg(long, help_heading = "Objective")]
    confirm: bool,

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
    /// Code words that share a row of cells, such as 1,4
    #[arg(long, value_name = "LIST", value_delimiter = ',', help_heading = "Sweeps")]
    interleave: Vec<u32>,
    /// Scrub intervals, such as off,1h,10ms
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    #[arg(value_parser = choices::scrub_interval, help_heading = "Sweeps")]
    scrub: Vec<ScrubInterval>,
    /// Try the workload on this platform file; repeat it for each configuration
    #[arg(long, value_name = "NAME=FILE", conflicts_with_all = SEARCH, help_heading = "Sweeps")]
    #[arg(conflicts_with_all = ["schemes", "pin", "forbid", "workload_out"])]
    config: Vec<NamedChoice>,

    #[command(flatten)]
    output: OutputFlags,
    /// Also write every point, place or configuration as CSV
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    csv: Option<PathBuf>,
    /// Also write a report that opens in a browser, as one file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    html: Option<PathBuf>,
    /// Also write the FMEDA of the chosen design, as .xlsx or .csv
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    fmeda: Option<PathBuf>,
    /// Write the platform file with the chosen design
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    platform_out: Option<PathBuf>,
    /// Write the workload file with each object's address
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    workload_out: Option<PathBuf>,
    /// Write the placement as a fragment of a GNU linker script
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    linker_out: Option<PathBuf>,
}

/// `None` is no scrubbing.
type ScrubInterval = Option<Hours>;

impl Explore {
    fn options(&self) -> Result<ExploreOptions> {
        let max_cost = self.max_cost.as_deref().map(|text| self.cost.parse(text)).transpose();
        Ok(ExploreOptions {
            space: match (self.place, self.sweep, self.config.is_empty()) {
                (true, ..) => ExploreSpace::Placement,
                (_, true, _) => ExploreSpace::Sweep,
                (.., true) => ExploreSpace::Front,
                (.., false) => ExploreSpace::Configurations,
            },
            schemes: self.schemes.clone(),
            by: self.by,
            granularity: self.granularity.map(|size| size.0),
            pin: self.pin.clone(),
            forbid: self.forbid.clone(),
            write_policies: self.write_policies,
            word_bits: self.word_bits.clone(),
            interleave: self.interleave.clone(),
            scrub: self.scrub.clone(),
            configurations: self.config.clone(),
            cost: self.cost,
            goal: self.goal.clone(),
            worst_mode: self.worst_mode,
            target_fit: self.target_fit,
            max_cost: max_cost.map_err(|cause| {
                Error::new(format!("--max-cost: {cause}"))
                    .fix("give it in a unit that suits --cost")
            })?,
            confirm: self.confirm,
            for_page: self.html.is_some(),
            summary_only: !self.output.json && self.csv.is_none(),
            fmeda: self.fmeda.clone(),
        })
    }

    pub(super) fn run(&self) -> Exit {
        let (study, options) = (self.inputs.open()?, self.options()?);
        let Self { csv, html, fmeda, platform_out, workload_out, linker_out, .. } = self;
        let writes_design = platform_out.is_some() || workload_out.is_some();
        if linker_out.is_some() && !self.place {
            return Err(Error::new("a linker script comes from a placement").fix("add --place"));
        } else if writes_design && !self.place && !study.search_target(&options)?.has_limits() {
            return Err(Error::new("nothing chooses the design to write")
                .fix("add --target-fit or --max-cost"));
        }
        let inputs = study
            .files_in_use()
            .into_iter()
            .chain(self.config.iter().map(|it| (&it.choice).into()));
        let outputs = [csv, html, fmeda, platform_out, workload_out, linker_out];
        self.output.check(&outputs, &Vec::from_iter(inputs))?;

        let found = study.explore(&options)?;
        if self.place || found.chosen().is_some() {
            let [platform, workload, linker] =
                [platform_out, workload_out, linker_out].map(Clone::clone);
            found.save_design(&DesignFiles { platform, workload, linker })?;
        } else if writes_design {
            tell("No design is chosen, so none is written.");
        }
        if fmeda.is_some() && !found.has_written_fmeda {
            tell("No design that meets its deadlines is chosen, so no FMEDA is written.");
        }
        also(csv, |_| found.to_csv().map(Some))?;
        also(html, |_| found.to_html().map(Some))?;
        self.output.give(&found, false)
    }
}
