//! The public library: a [`Study`], with a method for each command.
//!
//! Each method has a file here with its options and its result. It has the modes [`record`]ed,
//! calls the analysis that answers its question, and wraps that answer as a [`Report`].

mod analyze;
mod capture;
mod characterize;
pub(crate) mod choices;
mod diff;
mod estimate;
mod explore;
mod fmeda;
mod init;
mod inject;
mod inputs;
mod map;
mod outputs;
mod protect;
mod record;
mod results;
mod reuse;
mod selftest;
mod spares;
mod timing;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use indexmap::IndexMap;

pub use self::analyze::{Analysis, AnalyzeOptions};
pub use self::capture::Capture;
pub use self::characterize::{Characterization, CharacterizeOptions};
pub use self::diff::{Difference, diff};
pub(crate) use self::estimate::SharedCampaign;
pub use self::estimate::{EstimateOptions, Estimation};
pub use self::explore::{DesignFigures, DesignFiles, Exploration, ExploreOptions, ExploreSpace};
pub use self::init::{
    StarterFiles, draft_platform, init, install_sdk, platform_schema, workload_schema,
    write_examples,
};
pub(crate) use self::inject::CampaignPart;
pub use self::inject::{InjectOptions, Injection, Replay, StruckPart};
pub use self::inputs::Inputs;
pub use self::map::LifetimeMap;
pub(crate) use self::outputs::check_outputs;
pub(crate) use self::results::BUILD;
pub use self::results::{FitEstimate, Report};
pub(crate) use self::selftest::selftest_of;
pub use self::selftest::{Selftest, selftest};
pub use self::spares::{SparesComparison, SparesFigures, SparesOptions};
pub use self::timing::{TimingAnalysis, TimingOptions};
use crate::derating::Settings;
use crate::error::{Error, Result, list};
use crate::file::text::{normal, printable};
use crate::kernel::Model;
use crate::progress::Progress;
use crate::source::fault::FaultOptions;
use crate::source::{Initiator, Socket, System, check_platform};
use crate::spec::workload::Behaviour;
use crate::spec::{Platform, TomlFile, Workload};
use crate::units::Duration;

/// A checked platform and workload, ready for questions.
///
/// Its methods use the current [rayon](https://docs.rs/rayon) thread pool. No result depends on the
/// number of threads.
pub struct Study {
    pub(crate) system: System,
    settings: Settings,
    inputs: Inputs,
    /// Whether the library has changed the platform or the workload since their files were read.
    is_derived: bool,
    /// The command that asks the questions, for the foot of a page.
    pub(crate) command_line: Option<String>,
}

impl Study {
    /// Reads and checks a platform file and a workload file. [`open`](Self::open) takes other
    /// inputs.
    pub fn load(platform: impl AsRef<Path>, workload: impl AsRef<Path>) -> Result<Self> {
        let [platform, workload] = [platform.as_ref(), workload.as_ref()];
        let study = Self::check(&TomlFile::read(platform)?, TomlFile::read(workload)?)?;
        let [platform, workload] = [platform, workload].map(|path| Some(path.to_owned()));
        Ok(Self { inputs: Inputs { platform, workload, ..Inputs::default() }, ..study })
    }

    /// The same from text. A trace's path is then relative to the working directory.
    pub fn parse(platform: &str, workload: &str) -> Result<Self> {
        let [platform_text, workload_text] = [platform, workload].map(|it| Some(it.to_owned()));
        let [platform, workload] = [("platform", platform), ("workload", workload)]
            .map(|(name, text)| TomlFile::new(Path::new(name), text));
        let inputs = Inputs { platform_text, workload_text, ..Inputs::default() };
        Ok(Self { inputs, is_derived: true, ..Self::check(&platform?, workload?)? })
    }

    fn check(platform: &TomlFile, workload: TomlFile) -> Result<Self> {
        let platform = check_platform(platform)?;
        let workload = Workload::check(workload, &platform)?;
        Self::new(platform, workload)
    }

    fn new(platform: Platform, workload: Workload) -> Result<Self> {
        let (settings, inputs, is_derived, command_line) = Default::default();
        Ok(Self {
            system: System::new(platform, workload)?,
            settings,
            inputs,
            is_derived,
            command_line,
        })
    }

    /// The same settings, users' models and callbacks, with another platform and workload.
    fn with(&self, platform: Platform, workload: Workload) -> Result<Self> {
        let (inputs, command_line) = (self.inputs.clone(), self.command_line.clone());
        let (system, settings) = (self.system.with(platform, workload)?, self.settings);
        Ok(Self { system, settings, inputs, is_derived: true, command_line })
    }

    /// A copy whose seed, mode and callbacks can be set apart from this study's.
    pub fn try_clone(&self) -> Result<Self> {
        let study = self.with(self.system.platform.clone(), self.system.workload.clone())?;
        Ok(Self { is_derived: self.is_derived, ..study })
    }

    /// Adds an initiator of your own to every simulated mode; `build` makes one for each run.
    ///
    /// Its accesses must repeat after `period`. They count for `task`, for which the workload may
    /// give probabilities.
    pub fn add_initiator<M: Model>(
        &mut self,
        task: &str,
        period: Duration,
        build: impl Fn(Socket) -> M + Send + Sync + 'static,
    ) {
        self.system.initiators.push(Initiator {
            task: printable(&normal(task)),
            period,
            binding: Arc::new(move |simulation, socket| simulation.add(build(socket))),
        });
    }

    /// Reports on this mode alone, as if it were the whole mission.
    pub fn select_mode(&mut self, name: &str) -> Result<()> {
        self.settings.only_mode = Some(find(&self.system.workload.modes, "mode", name)?);
        Ok(())
    }

    /// Sets the seed of everything that is drawn at random. It is 0 at first.
    pub fn set_seed(&mut self, seed: u64) {
        self.settings.seed = seed;
    }

    /// Sets the steps of exact propagation in each mode, beyond which Monte Carlo takes over.
    pub fn set_work_limit(&mut self, steps: u64) {
        self.settings.work_limit = steps;
    }

    /// Has `callback` told how far long work has come. It may be called from several threads.
    pub fn on_progress(&mut self, callback: impl Fn(Progress<'_>) + Send + Sync + 'static) {
        self.system.monitor.on_progress = Some(Arc::new(callback));
    }

    /// Has long work ask `callback` whether to stop: before each stage, mode and injected run, and
    /// several times a second while a task graph, firmware or another simulator runs, or a trace is
    /// read. Once it returns `true`, the work fails with an error that
    /// [is cancelled](Error::is_cancelled).
    pub fn cancel_when(&mut self, callback: impl Fn() -> bool + Send + Sync + 'static) {
        self.system.monitor.is_cancelled = Some(Arc::new(callback));
    }

    /// Every file that a result rests on.
    pub(crate) fn files(&self) -> Vec<PathBuf> {
        let (inputs, workload) = (&self.inputs, &self.system.workload);
        let named = inputs.platform.iter().chain(&inputs.workload).chain(&inputs.ledgers);
        let sources = workload.modes.values().map(|mode| &mode.source);
        let traces = sources.clone().filter_map(|source| source.trace());
        let loaded = sources.filter_map(|source| source.firmware()).flat_map(|it| it.input_files());
        let files = named.chain(traces).chain(&workload.included);
        let files = files.chain(workload.image.iter().map(|elf| &elf.path));
        files.chain(loaded.map(|(path, ..)| path)).cloned().chain(inputs.program().file()).collect()
    }

    /// The SHA-256 of each library whose models are used, by its name in the platform.
    fn libraries(&self) -> IndexMap<&str, &str> {
        let System { platform, workload, .. } = &self.system;
        let tasks = workload.tasks.values().filter_map(|task| match &task.behaviour {
            Some(Behaviour::Model(model)) => Some(model),
            _ => None,
        });
        let devices = platform.devices.values().map(|device| &device.model);
        let codecs = platform.schemes.values().filter_map(|scheme| scheme.model.as_ref());
        let libraries = tasks.chain(devices).chain(codecs).filter_map(|model| {
            Some((model.request.title.rsplit_once('.')?.0, &model.request.library.hash[..]))
        });
        libraries.collect()
    }

    /// The options that strike each mode that is shown, by its weight.
    fn fault_options(&self, horizon: Option<Duration>) -> FaultOptions {
        let (settings, modes) = (self.settings, self.system.workload.modes.values().enumerate());
        let weights =
            modes.map(|(index, mode)| settings.shows(index).then(|| settings.weight(mode).get()));
        FaultOptions { weights: weights.collect(), horizon, ..FaultOptions::default() }
    }
}

/// The position of the mode, task or other `kind` of thing that an option names.
fn find<T>(among: &IndexMap<String, T>, kind: &str, name: &str) -> Result<usize> {
    among.get_index_of(&*normal(name)).ok_or_else(|| {
        Error::new(format!("there is no {kind} `{name}`"))
            .suggest(name, among.keys().map(String::as_str))
    })
}

/// The mode that `what` applies to: the chosen one, or else the only one.
fn single_mode(workload: &Workload, chosen: Option<usize>, what: &str) -> Result<usize> {
    chosen.or((workload.modes.len() == 1).then_some(0)).ok_or_else(|| {
        let error = Error::new(format!("{what} needs one mode, and the workload has several"));
        error.fix(format!("choose one of {}", list(workload.modes.keys()))).option("mode")
    })
}
