//! The `timing` tables of a workload, as written. The doc comments become the descriptions in the
//! JSON Schema.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::error::Result;
use crate::spec::platform::timing::NOMINAL;
use crate::spec::workload::mitigation::{
    MAX_CHECKPOINTS, MAX_RETRIES, MitigationFile, MitigationKind, MitigationSchemes,
    TaskMitigation, stray,
};
use crate::spec::{Named, Text, TomlKey};
use crate::units::{ByteSize, Duration, Hazard, Probability};

/// Bytes by memory.
pub(super) type FootprintFile = Named<Text<ByteSize>>;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(in crate::spec::workload) struct WorkloadTimingFile {
    /// Schemes of mitigation by name.
    pub(in crate::spec::workload) schemes: Named<MitigationFile>,
    /// The schemes that a search may give a task. Default: `none` and those declared; or, with none
    /// declared, `re-execution` and `tmr`.
    pub(super) options: Option<Vec<String>>,
    /// The operating system of every DSP.
    pub(super) os: OsFile,
    /// How the application masks and handles wrong outputs.
    pub(super) application: ApplicationFile,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(super) struct OsFile {
    /// The time of a context switch. Each job causes two. Default: 0.
    pub(super) switch: Option<Text<Duration>>,
    /// Its timer interrupt.
    pub(super) tick: Option<TickFile>,
    /// The size of its own data, by memory. An upset there fails every task on a DSP.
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
    /// The share that it handles of the remaining silent errors, and of the jobs that give no
    /// result. Default: 0.
    pub(super) catches: Option<Text<Probability>>,
    /// The highest failure rate that the whole application may have, over the mission.
    pub(super) max_rate: Option<Text<Hazard>>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(in crate::spec::workload) struct TaskTimingFile {
    /// Its worst-case execution time. A job may take less. Default: the longest simulated, or else
    /// exactly its `cycles`.
    pub(super) wcet: Option<Text<Duration>>,
    /// Its best-case execution time. Default: 0 beside a `wcet`; else its `cycles`, or the mean
    /// simulated.
    pub(super) bcet: Option<Text<Duration>>,
    /// Its mean execution time. Default: the mean simulated, or else the worst case.
    pub(super) average: Option<Text<Duration>>,
    /// True if its period is only the least time between two releases.
    pub(super) sporadic: bool,
    /// How much later than its `offset` a job may be released. Default: 0.
    pub(super) jitter: Option<Text<Duration>>,
    /// By memory, the size of the data that it holds from a job's start to its end, beyond its
    /// objects.
    pub(super) active: FootprintFile,
    /// By memory, the size of the data that it holds between its jobs.
    pub(super) idle: FootprintFile,
    /// By memory, the size of each job's input. That is exposed for `input_wait`, and then until
    /// the job ends.
    pub(super) input: FootprintFile,
    /// How long that input is there before the job's period starts. Default: 0.
    pub(super) input_wait: Option<Text<Duration>>,
    /// A further rate of transient errors in its jobs, when each runs once at the nominal point.
    pub(super) errors: Option<Text<Hazard>>,
    /// The share of the upsets in its processor, and in the data above, that it masks. Default: 0.
    pub(super) masks: Option<Text<Probability>>,
    /// The highest failure rate that it may have. With `at_least`, a failure is a violation of that
    /// constraint.
    pub(super) max_rate: Option<Text<Hazard>>,
    /// An (m,k)-firm constraint. With { jobs = 4, of = 5 }, at least 4 of any 5 consecutive jobs
    /// must be correct and on time.
    pub(super) at_least: Option<AtLeast>,
    /// When a more critical task on its processor overruns, its jobs are dropped. Default: 0.
    pub(super) criticality: Option<i64>,
    /// By the name of a lock that it shares with other tasks of its processor, the longest that a
    /// job holds that lock at a time. Locks follow the priority ceiling protocol.
    pub(super) locks: Named<Text<Duration>>,
    /// A scheme's name. Default: "none".
    pub(super) mitigation: Option<String>,
    /// The number of further attempts, in place of the scheme's own.
    pub(super) retries: Option<u64>,
    /// The number of parts that checkpoints cut a job into, in place of the scheme's own.
    pub(super) checkpoints: Option<u64>,
    /// An operating point of its processor. Default: "nominal".
    pub(super) point: Option<String>,
    /// The schemes that a search may give it. Default: the workload's.
    pub(super) options: Option<Vec<String>>,
}

/// An (m,k)-firm constraint: at least `jobs` of any `of` consecutive jobs must be correct and on
/// time.
#[derive(Clone, Copy, Deserialize, serde::Serialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table such as { jobs = 9, of = 10 }")]
pub(crate) struct AtLeast {
    pub(crate) jobs: u64,
    pub(crate) of: u64,
}

impl AtLeast {
    /// How many jobs of a window may fail.
    pub(crate) fn allowed(self) -> u64 {
        self.of - self.jobs
    }

    /// The most windows that so many failed jobs can break. Each job is in `of` windows.
    pub(crate) fn most_broken(self, failed: f64) -> f64 {
        let needed = (self.allowed() + 1) as f64;
        if failed < needed { 0.0 } else { failed * self.of as f64 / needed }
    }
}

impl TaskTimingFile {
    /// The scheme that this table chooses, with its own limits.
    pub(crate) fn mitigation(
        &self,
        at: &TomlKey,
        schemes: &MitigationSchemes,
    ) -> Result<TaskMitigation> {
        let name = self.mitigation.as_deref().unwrap_or("none");
        let index = at.key("mitigation").find("scheme", name, schemes)?;
        let scheme = &schemes[index];
        let count = |key: &str, given: Option<u64>, applies: bool, allowed| match given {
            Some(_) if !applies => Err(stray(&at.key(key))),
            given => given.map(|count| at.key(key).within(count, allowed)).transpose(),
        };
        let retries = count("retries", self.retries, scheme.kind.retries(), 0..=MAX_RETRIES)?;
        let is_cut = scheme.kind == MitigationKind::Checkpoints;
        let checkpoints = count("checkpoints", self.checkpoints, is_cut, 1..=MAX_CHECKPOINTS)?;
        Ok(TaskMitigation {
            scheme: index,
            retries: retries.or(scheme.retries),
            checkpoints: checkpoints.unwrap_or(scheme.checkpoints),
            point: self.point.as_deref().unwrap_or(NOMINAL).to_owned(),
        })
    }
}
