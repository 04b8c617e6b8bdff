//! The names that a warning is about. An acknowledgement may be limited to one of them.

use std::slice::from_ref;

use super::{
    AnalysisFinding, AttachedFinding, CampaignFinding, Finding, MechanismFinding, PlatformFinding,
    RunFinding, SparesFinding, StreamFinding, TimingFinding,
};

impl Finding {
    /// The objects, memories, tasks, keys or files that a warning names. If it names none, its
    /// subject is its mode, if it has one.
    pub(crate) fn subjects(&self) -> &[String] {
        match self {
            Self::InMode { mode, finding } => match finding.subjects() {
                [] => from_ref(mode),
                names => names,
            },
            Self::Platform(PlatformFinding::HeavyPileUp { memories: names, .. })
            | Self::Analysis(
                AnalysisFinding::UntouchedObjects { objects: names, .. }
                | AnalysisFinding::SilentMemories(names)
                | AnalysisFinding::UnknownCacheUsers(names)
                | AnalysisFinding::UnusedEntries(names),
            )
            | Self::Mechanism(
                MechanismFinding::Unordered { reads: names, .. }
                | MechanismFinding::SkipsValues { reads: names },
            )
            | Self::Run(
                RunFinding::OutputsOverwritten(names)
                | RunFinding::UnreadVariables(names)
                | RunFinding::ConstantInputs(names)
                | RunFinding::DeadEnds(names)
                | RunFinding::LostData(names)
                | RunFinding::PartialCycle(names)
                | RunFinding::Carried { objects: names, .. },
            )
            | Self::Attached(
                AttachedFinding::UnmetWhen(names) | AttachedFinding::HandlerTasks(names),
            )
            | Self::Campaign(
                CampaignFinding::Unsteady { modes: names }
                | CampaignFinding::StatedProbabilities { entries: names },
            )
            | Self::Stream(
                StreamFinding::NotCovered { memories: names, .. }
                | StreamFinding::Outside { memories: names, .. },
            )
            | Self::Spares(SparesFinding::DesignsFail(names)) => names,
            Self::Attached(AttachedFinding::ShortRun { mode: name, .. })
            | Self::Campaign(CampaignFinding::StaleMeasurement { file: name, .. })
            | Self::Timing(
                TimingFinding::UnjudgedTask(name)
                | TimingFinding::WcetExceeded { task: name, .. }
                | TimingFinding::UnseenTask(name)
                | TimingFinding::InstantInterrupt(name),
            ) => from_ref(name),
            _ => &[],
        }
    }
}
