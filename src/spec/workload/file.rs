//! A workload file as written. The doc comments become the JSON Schema's descriptions.

use std::path::PathBuf;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::de::{IntoDeserializer, value::MapAccessDeserializer};
use serde::{Deserialize, Deserializer, Serialize};

use super::criterion::SampleFormat;
use super::effect::EffectFile;
use super::firmware::FirmwareFile;
use super::function::{Contents, Function};
use super::goal::GoalFile;
use super::signals::SignalsFile;
use super::spares::{DataflowFile, SparesFile};
use super::timing::{TaskTimingFile, WorkloadTimingFile};
use super::when::WhenFile;
use crate::spec::platform::library::Parameters;
use crate::spec::text::Text;
use crate::units::{Address, ByteSize, Clock, Decibels, Duration, Hours, Probability};

/// The software: data objects, the tasks that use them, and the modes that the product runs in.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "derate workload")]
pub(crate) struct WorkloadFile {
    /// The version of this file format: 1.
    #[serde(rename = "format")]
    #[schemars(range(min = 1, max = 1))]
    _format: u32,
    /// The operating time over which the probability of failure is given.
    pub(super) mission_time: Option<Text<Hours>>,
    /// The time from a power-on to the next power-off, during which upsets pile up in data that is
    /// never rewritten. Default: the mission time.
    pub(super) uptime: Option<Text<Hours>>,
    /// Files of measured probabilities, relative to this file. Entries here stand before theirs.
    #[serde(default)]
    pub(super) include: Vec<PathBuf>,
    /// Data objects by name.
    #[serde(default)]
    pub(super) objects: IndexMap<String, ObjectFile>,
    /// Tasks by name.
    #[serde(default)]
    pub(super) tasks: IndexMap<String, TaskFile>,
    /// Modes by name.
    #[serde(default)]
    pub(super) modes: IndexMap<String, ModeFile>,
    /// Safety goals by name.
    #[serde(default)]
    pub(super) goals: IndexMap<String, GoalFile>,
    /// For `derate timing`: schemes of mitigation, the operating system and the application.
    #[serde(default)]
    pub(super) timing: WorkloadTimingFile,
    /// For `derate spares`: a dataflow graph, in place of the graph of a mode's tasks.
    pub(super) dataflow: Option<DataflowFile>,
    /// For `derate spares`: the reward, and the designs to compare.
    #[serde(default)]
    pub(super) spares: SparesFile,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an object's table")]
pub(super) struct ObjectFile {
    /// The size in bytes, of one buffer if there are several.
    pub(super) size: Text<ByteSize>,
    /// The first address. Without it, the object is placed in `memory`.
    pub(super) base: Option<Text<Address>>,
    /// The memory to place it in. Default: the only one.
    pub(super) memory: Option<String>,
    /// A named range of that memory to place it in.
    pub(super) range: Option<String>,
    /// 2 for a double buffer: its writer fills one while readers use the one filled before.
    pub(super) buffers: Option<u64>,
    /// True if the outside world reads it when the period or run ends; "each-write" if every
    /// value leaves.
    pub(super) output: Option<OutputFile>,
    /// True if its value outlives a change of mode.
    #[serde(default)]
    pub(super) retained: bool,
    /// True if it is loaded afresh on entering each mode that reads it.
    #[serde(default)]
    pub(super) reloaded: bool,
    /// Its first value, for functions. Default: zeros.
    pub(super) contents: Option<Contents>,
    /// Under injected faults, a sample that is off by no more than this is not wrong.
    pub(super) tolerance: Option<u64>,
    /// Or: a job's error is not wrong while the signal is this far above it, such as "60 dB".
    pub(super) min_snr: Option<Text<Decibels>>,
    /// The type of those samples. Default: "i16".
    pub(super) sample: Option<SampleFormat>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected true, false or \"each-write\"")]
pub(super) enum OutputFile {
    AtEnd(bool),
    Word(OutputWord),
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(super) enum OutputWord {
    EachWrite,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a task's table")]
pub(super) struct TaskFile {
    /// By object, what an upset does once this task reads it. With no entry, the task fails.
    #[serde(default)]
    pub(super) reads: IndexMap<String, EffectFile>,
    /// The processor that runs it. Default: the only DSP.
    pub(super) on: Option<String>,
    /// The time between its jobs. Default: the mode's period.
    pub(super) period: Option<Text<Duration>>,
    /// The latest end within each period. Default: the period.
    pub(super) deadline: Option<Text<Duration>>,
    /// The earliest start within each period. Default: 0.
    pub(super) offset: Option<Text<Duration>>,
    /// The highest goes first; ties go in the order listed. Default: 0.
    pub(super) priority: Option<i64>,
    /// Tasks to wait for, beyond the writers of its inputs.
    #[serde(default)]
    pub(super) after: Vec<String>,
    /// Feedback: inputs whose earlier value it takes, without waiting for their writer.
    #[serde(default)]
    pub(super) previous: Vec<String>,
    /// An annotation's computing time; waiting for memory comes on top.
    pub(super) cycles: Option<u64>,
    /// An annotation's reads, by object.
    #[serde(default)]
    pub(super) consumes: IndexMap<String, TransferFile>,
    /// An annotation's writes, by object.
    #[serde(default)]
    pub(super) produces: IndexMap<String, TransferFile>,
    /// A functional model from the library, in place of an annotation.
    pub(super) function: Option<Function>,
    /// LIBRARY.MODEL: a class that derives from derate::ip::Task, in place of an annotation.
    pub(super) model: Option<String>,
    /// What that model's constructor asks for.
    #[serde(default)]
    pub(super) parameters: Parameters,
    /// The objects that that model reads and writes, by role.
    #[serde(default)]
    pub(super) objects: IndexMap<String, String>,
    /// DEVICE.INTERRUPT: each job also waits for this to be raised once more.
    pub(super) interrupt: Option<String>,
    /// For `derate attach`: what the program does when it switches to this task.
    pub(super) when: Option<WhenFile>,
    /// For `derate timing`: its times, its requirements and its mitigation.
    #[serde(default)]
    pub(super) timing: TaskTimingFile,
}

/// When in a job an annotation touches an object.
#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Pattern {
    /// All at once, before computing.
    Start,
    /// All at once, after computing.
    End,
    /// Evenly over the cycles.
    Spread,
    /// The next `bytes` of a ring in each job: read before computing, written after.
    Circular,
}

#[derive(JsonSchema)]
#[schemars(untagged)]
pub(super) enum TransferFile {
    Whole(Pattern),
    Part(PartFile),
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct PartFile {
    pub(super) pattern: Pattern,
    /// Bytes in each job. Default: from `offset` to the object's end.
    pub(super) bytes: Option<Text<ByteSize>>,
    /// Where in the object it starts. Default: 0.
    pub(super) offset: Option<Text<ByteSize>>,
    /// Passes over those bytes in each job. Default: 1.
    pub(super) times: Option<u64>,
}

/// By hand, since serde's untagged enums would lose the misspelt key and its line.
impl<'de> Deserialize<'de> for TransferFile {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct TransferVisitor;
        impl<'de> serde::de::Visitor<'de> for TransferVisitor {
            type Value = TransferFile;

            fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str("a pattern such as \"start\", or a table with a `pattern`")
            }

            fn visit_str<E: serde::de::Error>(self, word: &str) -> Result<TransferFile, E> {
                Pattern::deserialize(word.into_deserializer()).map(TransferFile::Whole)
            }

            fn visit_map<M: serde::de::MapAccess<'de>>(
                self,
                map: M,
            ) -> Result<TransferFile, M::Error> {
                PartFile::deserialize(MapAccessDeserializer::new(map)).map(TransferFile::Part)
            }
        }
        deserializer.deserialize_any(TransferVisitor)
    }
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a mode's table")]
pub(super) struct ModeFile {
    /// Its share of the mission. The shares sum to 1.
    pub(super) share: Option<Text<Probability>>,
    /// The mode repeats for ever with this period.
    pub(super) period: Option<Text<Duration>>,
    /// The mode happens once, for this long. A task graph may have a `period` as well.
    pub(super) duration: Option<Text<Duration>>,
    /// Time at the start to leave out. The period or duration counts from its end.
    pub(super) warmup: Option<Text<Duration>>,
    /// True if the program really ends with the run, so that data left unread cannot matter.
    #[serde(default)]
    pub(super) ends: bool,
    /// A trace file, relative to this file, in place of a task graph.
    pub(super) trace: Option<PathBuf>,
    /// For a trace that is a VCD or FST waveform: the signals of each port of an SRAM.
    #[serde(default)]
    pub(super) signals: Vec<SignalsFile>,
    /// Firmware that a core runs in this mode.
    pub(super) firmware: Option<FirmwareFile>,
    /// The clock of a trace that counts cycles. Default: the platform's only clock.
    pub(super) clock: Option<Text<Clock>>,
    /// True to accept a trace whose times are out of order, from a decoupled simulator.
    #[serde(default)]
    pub(super) decoupled: bool,
    /// For `derate attach`: what the program does when it switches to this mode.
    pub(super) when: Option<WhenFile>,
    /// The tasks that run. Default: those in `order`, or else all.
    pub(super) tasks: Option<Vec<String>>,
    /// Tasks that each processor must run in exactly this order.
    pub(super) order: Option<Vec<String>>,
    /// Processors by task, in place of the tasks' own `on`.
    #[serde(default)]
    pub(super) mapping: IndexMap<String, String>,
    /// Priorities by task, in place of the tasks' own.
    #[serde(default)]
    pub(super) priority: IndexMap<String, i64>,
    /// True if a task of higher priority interrupts a running one on a DSP.
    pub(super) preemptive: Option<bool>,
    /// What makes a job urgent. Default: "fixed-priority".
    pub(super) policy: Option<Policy>,
    /// For `derate inject`: true to have functions really re-execute or vote, as their
    /// `timing.mitigation` says.
    #[serde(default)]
    pub(super) mitigated: bool,
    /// Other schedules of the same tasks, shown beside this mode and left out of the mission.
    #[serde(default)]
    pub(super) schedules: IndexMap<String, ScheduleFile>,
}

/// What differs from the mode's own schedule.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a schedule's table")]
pub(super) struct ScheduleFile {
    /// Tasks that each processor must run in exactly this order.
    pub(super) order: Option<Vec<String>>,
    /// Processors by task.
    #[serde(default)]
    pub(super) mapping: IndexMap<String, String>,
    /// Priorities by task.
    #[serde(default)]
    pub(super) priority: IndexMap<String, i64>,
    /// True if a task of higher priority interrupts a running one on a DSP.
    pub(super) preemptive: Option<bool>,
    /// What makes a job urgent.
    pub(super) policy: Option<Policy>,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Policy {
    /// The highest `priority`.
    #[default]
    FixedPriority,
    /// The shortest period.
    RateMonotonic,
    /// The shortest `deadline`.
    DeadlineMonotonic,
    /// The deadline that comes next.
    Edf,
}
