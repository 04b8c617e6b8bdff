//! The words by which users choose an option's value. The program's flags and Python's keywords
//! both read them from here.

use std::time::Duration as WallTime;

use super::StruckPart;
use crate::error::{Error, Result};
use crate::estimate::Evidence;
use crate::explore::candidates::CandidateKind;
use crate::explore::cost::CostKind;
use crate::source::fault::{Comparand, FaultKind};
use crate::spec::workload::spares::Reward;
use crate::timing::{RetryRule, TimingCost, TimingSearch};
use crate::units::{Duration, Hours, Quantity};

/// One value that an option can take.
pub(crate) struct Choice<T> {
    /// Its usual word, and then any others.
    pub(crate) words: &'static [&'static str],
    pub(crate) value: T,
    pub(crate) help: &'static str,
}

/// A table of choices. Each entry is `"word" | "alias" => value, "help";`.
macro_rules! choices {
    ($($($word:literal)|+ => $value:expr, $help:literal;)*) => {
        &[$(Choice { words: &[$($word),+], value: $value, help: $help }),*]
    };
}

/// The value that `word` stands for.
pub(crate) fn choose<T: Copy>(among: &[Choice<T>], word: &str) -> Result<T> {
    let found = among.iter().find(|choice| choice.words.contains(&word));
    found.map(|choice| choice.value).ok_or_else(|| {
        let words = among.iter().map(|choice| choice.words[0]);
        Error::new(format!("`{word}` is not one of the choices")).suggest(word, words)
    })
}

/// What gets a scheme of its own in `explore`.
pub(crate) const CANDIDATES: &[Choice<CandidateKind>] = choices! {
    "range" => CandidateKind::Range, "The ranges that the platform declares";
    "object" => CandidateKind::Object, "The objects of the workload";
    "auto" => CandidateKind::Auto, "Equal blocks of the memory in use";
};

/// What protection costs in `explore`.
pub(crate) const COSTS: &[Choice<CostKind>] = choices! {
    "bits" => CostKind::Bits, "Added storage, in bits";
    "area" => CostKind::Area, "Added area, in µm²";
    "energy" => CostKind::Energy, "Added power, in µW";
    "latency" => CostKind::Latency, "Added access time, in percent of the run";
};

/// The faults of `inject`.
pub(crate) const INJECTED_FAULTS: &[Choice<FaultKind>] = choices! {
    "strikes" | "transient" => FaultKind::Strikes, "Upsets, as each memory's `strikes` says";
    "flips" => FaultKind::Flips, "Upsets of one cell";
    "stuck-at" | "permanent" => FaultKind::StuckAt, "A cell that keeps a 0 or a 1";
    "intermittent" => INTERMITTENT, "A cell that is stuck only in bursts";
};

/// The parts that `inject` can strike alone.
pub(crate) const STRUCK_PARTS: &[Choice<StruckPart>] = choices! {
    "registers" => StruckPart::Registers, "The cores' register files";
    "memory" => StruckPart::Memory, "Everything else";
};

/// What is compared with the golden run of another simulator.
pub(crate) const COMPARANDS: &[Choice<Comparand>] = choices! {
    "status" => Comparand::Status, "The exit status";
    "stdout" => Comparand::Stdout, "What the program prints";
    "objects" => Comparand::Objects, "What the program writes to the workload's outputs";
};

/// The faults of `estimate`.
pub(crate) const ESTIMATED_FAULTS: &[Choice<FaultKind>] = choices! {
    "transient" | "strikes" => FaultKind::Strikes, "An upset, which a write clears";
    "permanent" | "stuck-at" => FaultKind::StuckAt, "A cell that keeps a 0 or a 1";
    "intermittent" => INTERMITTENT, "A cell that is stuck only in bursts";
};

/// The failures whose origins `estimate` lists.
pub(crate) const SEEN_FAILURES: &[Choice<Evidence>] = choices! {
    "any" => Evidence::Any, "A crash or wrong output";
    "crash" => Evidence::Crash, "A wild address, an illegal instruction or a hang";
    "sdc" => Evidence::Sdc, "Wrong output from a run that did not crash";
};

/// How `timing` adds up attempts.
pub(crate) const RETRY_RULES: &[Choice<RetryRule>] = choices! {
    "per-job" => RetryRule::PerJob,
        "The jobs in an hour, times the probability that all attempts at one job fail";
    "hourly" => RetryRule::Hourly,
        "As published: the probability of an error in an hour, to the power of the attempts";
};

/// The searches of `timing`.
pub(crate) const TIMING_SEARCHES: &[Choice<TimingSearch>] = choices! {
    "cheapest" => TimingSearch::Cheapest,
        "The cheapest change of schemes, counts and operating points that meets all limits";
    "retries" => TimingSearch::Retries, "The fewest re-executions that meet every requirement";
    "checkpoints" => TimingSearch::Checkpoints,
        "The checkpoint counts that meet every requirement in the least mean time";
    "order" => TimingSearch::Order, "The order of tasks that leaves buffers exposed least";
    "front" => TimingSearch::Front,
        "The Pareto front of cost against failure rate, over schemes and operating points";
    "none" => TimingSearch::None, "No search, even if a requirement is not met";
};

/// What those searches minimise.
pub(crate) const TIMING_COSTS: &[Choice<TimingCost>] = choices! {
    "energy" => TimingCost::Energy, "The mean power of all jobs";
    "time" => TimingCost::Time, "The mean number of busy processors";
    "area" => TimingCost::Area, "The area of added processors and voters";
};

/// How `spares` values a degraded state.
pub(crate) const REWARDS: &[Choice<Reward>] = choices! {
    "latency" => Reward::Latency, "The time that one iteration takes by itself";
    "throughput" => Reward::Throughput, "The rate of iterations, when they overlap";
};

/// What the word `intermittent` stands for until [`with_bursts`] has completed it.
const INTERMITTENT: FaultKind =
    FaultKind::Intermittent { burst: Duration::ZERO, period: Duration::ZERO };

/// A chosen kind of fault, with the length and the period of its bursts if it is intermittent.
pub(crate) fn with_bursts(
    faults: FaultKind,
    burst: Option<Duration>,
    period: Option<Duration>,
) -> Result<FaultKind> {
    match (faults == INTERMITTENT, burst, period) {
        (true, Some(burst), Some(period)) => Ok(FaultKind::Intermittent { burst, period }),
        (true, ..) => Err(Error::new("an intermittent fault needs the times of its bursts")
            .fix("give their length and their period")
            .option("burst")
            .option("burst_period")),
        (false, None, None) => Ok(faults),
        (false, ..) => Err(Error::new("only intermittent faults have bursts")
            .fix("choose `intermittent`")
            .option("faults")),
    }
}

/// A scrub interval, or `off` for none.
pub(crate) fn scrub_interval(text: &str) -> Result<Option<Hours>, String> {
    if text == "off" { Ok(None) } else { Hours::parse(text).map(Some) }
}

/// The time on the wall clock after which a run is a hang.
pub(crate) fn run_timeout(text: &str) -> Result<WallTime, String> {
    let limit = Some(Duration::parse(text)?).filter(|&limit| limit >= Duration::from_ms(100));
    let limit = limit.map(|limit| WallTime::from_nanos(limit.as_ps() / 1000));
    limit.ok_or_else(|| "this is time on the wall clock; give 100 ms or more".to_owned())
}
