//! The findings of `analyze` about a study as a whole. Those about a single run are in `run`.

use std::sync::Arc;

use indexmap::IndexMap;

use super::NameList;
use crate::bridge::ip::ModelSpec;
use crate::spec::platform::Isa;
use crate::spec::platform::{CacheSpec, Cycles, Environment, Protection, Strikes, UncoveredPart};
use crate::spec::workload::RtosLayout;
use crate::units::{Clock, Duration, Fit, Hours, Probability, Ser};

findings! {
    /// What the platform states, or leaves to a default.
    enum PlatformFinding {
        /// The soft-error rates that come from one source, each with its memory or range. A
        /// platform that is only assumed has no names for them.
        Rates { source: Option<String>, rates: Vec<(Ser, Option<String>)> } = "ser",
        /// How many cells a strike flips.
        Upsets {
            /// The memories that state it.
            stated: Vec<(String, Strikes)>,
            /// Whether there are other memories, in which each strike flips one cell.
            others_single: bool,
            /// Whether no memory has any protection.
            unprotected: bool,
            /// Whether one of the other memories has a code, which then looks better than it is.
            flatters_codes: bool,
        } = "upsets",
        /// The neutron flux is scaled. `alpha` has each memory's share of upsets that is not.
        Flux { environment: Environment, alpha: Vec<(String, Probability)> } = "environment",
        /// A scheme, at one size of word, is in use in these memories.
        Protected { memories: NameList, protection: Protection } = "protection",
        /// For how long upsets pile up. If that is not stated, it is the mission time.
        Uptime { hours: Hours, is_stated: bool } = "uptime",
        /// A code word expects more than `upsets` upsets before it is cleared.
        HeavyPileUp { memories: NameList, upsets: f64 } = "pile_up",
        /// Parts that are not analysed. Each carries the FIT that it adds to every bound.
        Outside(IndexMap<String, UncoveredPart>) = "outside",
        /// There is no platform file, so the memory is made from the accesses.
        AssumedMemory = "memory",
        /// A task is a user's model, whose accesses repeat after these numbers of jobs.
        TaskModel { task: String, model: Arc<ModelSpec>, jobs: Vec<u64> } = "model",
        /// A device is a user's model, whose accesses repeat after `period` or with the mode.
        DeviceModel { device: String, model: Arc<ModelSpec>, period: Option<Duration> } = "model",
        /// A cache's geometry and policies. `next` is the name of the level below it.
        Cache { name: String, cache: Box<CacheSpec>, next: Option<String> } = "cache",
        /// The rules that hold for all caches.
        CacheRules = "caches",
        /// These memories have a bit-band region.
        BitBand(NameList) = "bit-band",
        /// Each core of a pair has its own copy of these memories.
        Lockstep { name: String, memories: NameList, source: Option<String> } = "lockstep",
        /// The timing of a core that runs firmware.
        Core { name: String, isa: Isa, clock: Clock, cycles: Cycles, is_assumed: bool } = "core",
    }
}

findings! {
    /// What holds for the workload and all its runs together.
    enum AnalysisFinding {
        /// So much of the `failure` FIT rests on the default `fail = 1`. `total` also has the sdc
        /// and the detected errors. `reads` are the keys that the workload lacks. With `has_tags`,
        /// it includes the tags of caches.
        DefaultFailure { fit: Fit, failure: Fit, total: Fit, reads: NameList, has_tags: bool }
            = "fail",
        /// The mission time is the default.
        DefaultMissionTime(Hours) = "mission_time",
        /// Of `all` kinds of upset, so many were sampled. `adds` is what all intervals add.
        Sampled { sampled: usize, all: usize, work_limit: u64, seed: u64, adds: Fit } = "sampling",
        /// Code and variables that the firmware's input never touches count as harmless.
        UntouchedSymbols = "symbols",
        /// The threads and the handlers of an RTOS are the tasks.
        Threads(Arc<RtosLayout>) = "rtos",
        /// Something about an RTOS could not be established.
        RtosGaps(Arc<RtosLayout>) = "rtos_layout",
        /// No mode touches these declared objects.
        UntouchedObjects { objects: NameList, adds: Fit } = "untouched_object",
        /// No mode touches these memories.
        SilentMemories(NameList) = "silent_memory",
        /// The workload has these keys, for reads that never happen.
        UnusedEntries(NameList) = "unused_entry",
        /// A cache serves these, or is bypassed by them, but nothing has such a name.
        UnknownCacheUsers(NameList) = "unknown_cache_user",
        /// A mode other than the chosen one could not run, because of this error.
        SkippedMode(crate::Error) = "skipped_mode",
        /// Two compared results are of different modes. `None` is the whole mission.
        OtherScope { before: Option<String>, after: Option<String> } = "other_scope",
        /// Two compared results come from different versions of the program.
        OtherVersion { before: String, after: String } = "other_version",
    }
}
