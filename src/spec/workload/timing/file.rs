//! The `timing` tables of a workload as written. The doc comments become the JSON Schema's.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::scheme::MitigationFile;
use crate::spec::text::Text;
use crate::units::{ByteSize, Duration, Hazard, Probability};

/// Bytes by memory.
pub(super) type FootprintFile = IndexMap<String, Text<ByteSize>>;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(in crate::spec::workload) struct WorkloadTimingFile {
    /// Schemes of mitigation by name.
    #[serde(default)]
    pub(super) schemes: IndexMap<String, MitigationFile>,
    /// The schemes that a search may give a task. Default: `none` and those declared; or, with none
    /// declared, `re-execution` and `tmr`.
    pub(super) options: Option<Vec<String>>,
    /// The operating system of every DSP.
    #[serde(default)]
    pub(super) os: OsFile,
    /// What the application makes of wrong outputs.
    #[serde(default)]
    pub(super) application: ApplicationFile,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(super) struct OsFile {
    /// The time of a context switch, of which each job brings two. Default: 0.
    pub(super) switch: Option<Text<Duration>>,
    /// Its timer interrupt.
    pub(super) tick: Option<TickFile>,
    /// By memory, its own data. An upset in that fails every task on a DSP.
    #[serde(default)]
    pub(super) state: FootprintFile,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table with `period` and `time`")]
pub(super) struct TickFile {
    pub(super) period: Text<Duration>,
    pub(super) time: Text<Duration>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(super) struct ApplicationFile {
    /// The share of the harm from silent errors that nobody notices. Default: 0.
    pub(super) masks: Option<Text<Probability>>,
    /// The share of the rest, and of the jobs that give no result, that it handles. Default: 0.
    pub(super) catches: Option<Text<Probability>>,
    /// The most that the whole application may fail, over the mission.
    pub(super) max_rate: Option<Text<Hazard>>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(in crate::spec::workload) struct TaskTimingFile {
    /// Its worst-case execution time. Default: the longest simulated, or else its `cycles`.
    pub(super) wcet: Option<Text<Duration>>,
    /// Its mean execution time. Default: the mean simulated, or else the worst case.
    pub(super) average: Option<Text<Duration>>,
    /// True if its period is only the least time between two releases.
    #[serde(default)]
    pub(super) sporadic: bool,
    /// How much later than its `offset` a job may be released. Default: 0.
    pub(super) jitter: Option<Text<Duration>>,
    /// By memory, the data beyond its objects that it holds from a job's start to its end.
    #[serde(default)]
    pub(super) active: FootprintFile,
    /// Likewise between its jobs.
    #[serde(default)]
    pub(super) idle: FootprintFile,
    /// Likewise the input of each job, which waits for `input_wait` and then until the job ends.
    #[serde(default)]
    pub(super) input: FootprintFile,
    /// How long that input is there before the job's period starts. Default: 0.
    pub(super) input_wait: Option<Text<Duration>>,
    /// A further rate of transient errors in its jobs, when each runs once at the nominal point.
    pub(super) errors: Option<Text<Hazard>>,
    /// The share of the upsets in its processor, and in the data above, that it masks. Default: 0.
    pub(super) masks: Option<Text<Probability>>,
    /// The most that it may fail; with `at_least`, the most that it may break that rule.
    pub(super) max_rate: Option<Text<Hazard>>,
    /// So many of any so many jobs in a row must be right and on time.
    pub(super) at_least: Option<AtLeast>,
    /// When a more critical task on its processor overruns, its jobs are dropped. Default: 0.
    pub(super) criticality: Option<i64>,
    /// A scheme's name. Default: "none".
    pub(super) mitigation: Option<String>,
    /// In place of that scheme's own.
    pub(super) retries: Option<u64>,
    /// In place of that scheme's own.
    pub(super) checkpoints: Option<u64>,
    /// An operating point of its processor. Default: "nominal".
    pub(super) point: Option<String>,
    /// The schemes that a search may give it. Default: the workload's.
    pub(super) options: Option<Vec<String>>,
}

#[derive(Clone, Copy, Deserialize, serde::Serialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table such as { jobs = 9, of = 10 }")]
pub(crate) struct AtLeast {
    pub(crate) jobs: u64,
    pub(crate) of: u64,
}
