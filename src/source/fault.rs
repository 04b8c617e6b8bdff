//! What a campaign needs of a source, and the parts that the sources share to provide it.
//!
//! A [`FaultTarget`] is made by a *golden run*, which has no fault. From that run it knows its
//! [`FaultSpace`]: every fault that something would notice, with its rate. The campaign picks one
//! of those faults for each of its runs, and the target makes the run and compares it with the
//! golden one.
//!
//! [`sites`] tells which cells a strike flips. [`golden`] keeps every access of a golden run, and
//! [`space`] finds the faults in such a list; task graphs and attached programs use both. Bytes that
//! are [`alike`] are treated together.
//! [`caches`] puts a strike into the caches or behind them. [`detection`] notices when a program's
//! safety mechanism fires. An [`aim`] leaves only some of the faults.

pub(crate) mod aim;
pub(crate) mod alike;
pub(crate) mod caches;
mod criterion;
pub(crate) mod detection;
mod fingerprint;
pub(crate) mod golden;
mod kinds;
mod outcome;
pub(crate) mod sites;
pub(crate) mod space;

use indexmap::IndexMap;
use rand::rngs::ChaCha8Rng;

use self::aim::Aim;
pub use self::criterion::Comparand;
pub(super) use self::criterion::{ErrorEnergy, samples};
pub(crate) use self::fingerprint::{command_words, fingerprint};
pub use self::kinds::FaultKind;
pub(crate) use self::kinds::{
    ByteLocation, ByteRun, DecodeUnit, Persistence, StruckCells, WrongBits, by_unit,
};
pub use self::outcome::Outcome;
pub(crate) use self::outcome::{
    Detection, DetectionKind, FaultTrace, GoalHarm, Misreads, ObjectUse, Overwrite, ReplayStep,
    RunReport, RunRequest, Visibility,
};
use crate::bridge::ForkObstacle;
use crate::error::Result;
use crate::exposure::Recording;
use crate::spec::Platform;
use crate::units::{Duration, Spans};

/// By default a faulty run hangs once it has outlasted the golden one by that one's length, and by
/// at least so many cycles or instructions.
pub(crate) const MIN_HORIZON: u64 = 10_000;

/// Something that can be run with a fault in it.
pub(crate) trait FaultTarget: Sync {
    fn space(&self) -> &FaultSpace;

    /// The fault of one run, which follows from `pick` alone.
    ///
    /// Logs of format 1 hold only the numbers of their runs. So a target must go on drawing the
    /// same fault from the same pick, for as long as those logs are to be read.
    fn fault(&self, pick: Pick) -> PickedFault<'_>;

    /// Whether its modes are task graphs, as opposed to programs.
    fn has_task_graphs(&self) -> bool {
        false
    }

    /// What its runs depend on beyond the study's files and the options, by name.
    fn fingerprint(&self) -> Vec<(&'static str, String)> {
        Vec::new()
    }

    /// For another simulator, the hash of the golden run's accesses with their values.
    fn traffic(&self) -> Option<u64> {
        None
    }

    /// The recordings of its golden runs, if it has made them on the way.
    fn take_recordings(&mut self) -> Vec<Recording> {
        Vec::new()
    }
}

/// The faults to inject, and how to judge a run.
#[derive(Clone, Default)]
pub(crate) struct FaultOptions {
    pub(crate) kind: FaultKind,
    pub(crate) aim: Aim,
    /// By mode, its weight in the mission. A mode that has none is not struck.
    pub(crate) weights: Vec<Option<f64>>,
    /// How long a run goes on once its fault has been met, in place of the target's default.
    pub(crate) horizon: Option<Duration>,
    /// Whether the default horizon gives an error that persists as much input as is affordable.
    pub(crate) is_thorough: bool,
    /// For an attached program: what is compared with the golden run.
    pub(crate) comparands: Vec<Comparand>,
    /// For an attached program: the wall-clock time after which a run is a hang.
    pub(crate) run_timeout: Option<std::time::Duration>,
    /// For an attached program: whether each run starts it anew, although it could be forked.
    pub(crate) from_reset: bool,
    /// Whether a golden run that is recorded keeps the map for a report's page.
    pub(crate) with_map: bool,
}

/// The faults of a target that need a run. Rates are in FIT, weighted as parts of the mission.
#[derive(Default)]
pub(crate) struct FaultSpace {
    pub(crate) modes: Vec<GoldenMode>,
    /// The rate of the faults in each stratum.
    pub(crate) strata: IndexMap<StratumKey, f64>,
    /// The rate of all of them.
    pub(crate) fit: f64,
    /// How many of them give different runs, which is the size of an exhaustive campaign.
    pub(crate) count: u64,
    /// The rate of strikes on data that is still unread when a mode ends. They get no run.
    pub(crate) open_fit: f64,
    pub(crate) run_end: RunEnd,
    /// The tasks that compute nothing, and whose stated probabilities are drawn in each run.
    pub(crate) annotated: Vec<String>,
    /// Whether its runs depend on what the second revision of the rules has added, and on what the
    /// third and the fourth have. See the header of a campaign's log.
    pub(crate) needs_second_rules: bool,
    pub(crate) needs_firmware_rules: bool,
    pub(crate) needs_trap_rules: bool,
    /// For an attached program, whether its file is unknown, or it is not judged by all that it
    /// does. Its runs then give no origins.
    pub(crate) may_miss_harm: bool,
    /// For an attached program, why its runs are not forked.
    pub(crate) fork_obstacle: Option<ForkObstacle>,
    /// Whether its runs compare nothing that is known to be a result, so that none is seen to be
    /// masked.
    pub(crate) compares_no_output: bool,
    /// The modes whose steady state would take too long to reach, so that they start colder.
    pub(crate) unsteady: Vec<usize>,
}

/// Faults that are counted together.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct StratumKey {
    pub(crate) mode: usize,
    /// For a copy in a cache, that of the original.
    pub(crate) object: Option<usize>,
    /// Memories are told apart only on a platform with caches, where an object lies in several.
    pub(crate) memory: Option<usize>,
}

impl StratumKey {
    pub(crate) fn of(mode: usize, place: ByteLocation, on: &Platform, objects: &Spans) -> Self {
        let memory = (!on.caches.is_empty()).then_some(place.memory.into());
        Self { mode, object: objects.at(place.home(on)).0, memory }
    }
}

/// A mode's golden run, as far as a campaign needs to know it.
#[derive(Clone, Copy)]
pub(crate) struct GoldenMode {
    pub(crate) mode: usize,
    /// Its weight in the mission; 0 if it runs only to read what other modes retain.
    pub(crate) weight: f64,
    pub(crate) length: Duration,
    /// See [`RunEnd`].
    pub(crate) horizon: Duration,
}

/// When a target's faulty runs end.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum RunEnd {
    /// The horizon after the fault was first met.
    #[default]
    Horizon,
    /// When the firmware ends. It hangs if it runs the horizon longer than the golden run.
    Firmware,
    /// When the program exits. It hangs if it outlasts a limit on the wall clock.
    ProgramExit,
    /// When QEMU exits. Its guest hangs in either of those two ways.
    GuestExit,
}

/// Chooses the fault of one run.
pub(crate) struct Pick {
    /// In an exhaustive campaign, the fault's number within the target. Otherwise it is drawn.
    pub(crate) index: Option<u64>,
    /// The run's own random stream.
    pub(crate) stream: ChaCha8Rng,
    /// The rest of the stream that has chosen the target, which firmware draws from.
    pub(crate) target_stream: ChaCha8Rng,
}

/// A fault, and the means to run it.
pub(crate) struct PickedFault<'a> {
    pub(crate) mode: usize,
    pub(crate) cells: StruckCells,
    /// When it strikes: in seconds from the start of the mode's window, and as a share of that.
    pub(crate) seconds: f64,
    pub(crate) phase: f64,
    /// The value that the cell holds, if the fault is one that lasts.
    pub(crate) stuck_at: bool,
    /// In an exhaustive campaign, the rate of all the strikes that give this same run.
    pub(crate) fit: f64,
    pub(crate) run: Box<FaultRunner<'a>>,
}

impl PickedFault<'_> {
    /// The same fault in one core of a pair in lockstep. A run does not show whether the two would
    /// differ for a moment, so whatever gets past a decoder to the core is detected.
    pub(crate) fn compared_with_twin(self) -> Self {
        let alone = self.run;
        let run = Box::new(move |request: RunRequest<'_>| {
            let RunReport { outcome, steps, .. } = alone(request)?;
            let outcome = if outcome == Outcome::Corrected { outcome } else { Outcome::Detected };
            Ok(RunReport { outcome, steps, ..RunReport::default() })
        });
        Self { run, ..self }
    }
}

/// Makes a run with one fault.
pub(crate) type FaultRunner<'a> = dyn Fn(RunRequest<'_>) -> Result<RunReport> + 'a;
