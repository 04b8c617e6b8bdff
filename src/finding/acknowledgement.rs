//! The findings about acknowledgements that apply to no warning.

use super::{
    AnalysisFinding, AttachedFinding, CampaignFinding, EstimateFinding, MechanismFinding, NameList,
    PlatformFinding, RunFinding, SparesFinding, StreamFinding, TimingFinding,
};
use crate::spec::Acknowledgement;

findings! {
    /// An acknowledgement that has no effect.
    enum AcknowledgementFinding {
        /// No finding has its kind.
        UnknownKind(Acknowledgement) = "unknown_acknowledgement",
        /// The result has no such warning.
        Unmatched {
            acknowledgement: Acknowledgement,
            /// Those of the result's warnings of that kind.
            subjects: NameList,
            /// Whether only another command has that kind of warning.
            is_for_other_command: bool,
        } = "unused_acknowledgement",
    }
}

/// The kinds of warning that come from one question. A command asks one or more of these.
#[derive(Clone, Copy)]
pub(crate) enum WarningTopic {
    Analysis,
    Campaign,
    Estimate,
    Spares,
    Timing,
}

impl WarningTopic {
    const ALL: [Self; 5] =
        [Self::Analysis, Self::Campaign, Self::Estimate, Self::Spares, Self::Timing];

    fn kinds(self) -> impl Iterator<Item = &'static str> {
        let lists: &[&[&str]] = match self {
            Self::Analysis => &[
                PlatformFinding::KINDS,
                AnalysisFinding::KINDS,
                MechanismFinding::KINDS,
                RunFinding::KINDS,
                AttachedFinding::KINDS,
                StreamFinding::KINDS,
            ],
            Self::Campaign => &[CampaignFinding::KINDS],
            Self::Estimate => &[EstimateFinding::KINDS],
            Self::Spares => &[SparesFinding::KINDS],
            Self::Timing => &[TimingFinding::KINDS],
        };
        lists.iter().flat_map(|kinds| kinds.iter().copied())
    }

    /// The kinds of all topics.
    pub(crate) fn all_kinds() -> impl Iterator<Item = &'static str> {
        Self::ALL.into_iter().flat_map(Self::kinds)
    }
}

impl AcknowledgementFinding {
    /// Why an acknowledgement has matched nothing, in a command that has these `topics`. `subjects`
    /// are those of the warnings of its kind.
    pub(super) fn new(
        acknowledgement: Acknowledgement,
        subjects: NameList,
        topics: &[WarningTopic],
    ) -> Self {
        let is_named = |kind: &str| kind == acknowledgement.kind;
        if !WarningTopic::all_kinds().any(is_named) {
            return Self::UnknownKind(acknowledgement);
        }
        let is_own = topics.iter().flat_map(|topic| topic.kinds()).any(is_named);
        let is_for_other_command = !is_own && subjects.is_empty();
        Self::Unmatched { acknowledgement, subjects, is_for_other_command }
    }
}
