//! What an analysis has to say beside its figures: the assumptions that they rest on, warnings,
//! and the requirements that are not met.
//!
//! A finding is plain data, in one enum for each subject. Each variant has a `kind`, by which
//! programs know it in JSON and which never changes. `report::findings` puts a finding into words,
//! with its remedy. A finding that raises the bound has a field `adds`, with the FIT that it adds.
//!
//! A result's warnings are kept in [`Warnings`], which ranks them by the FIT at stake and applies
//! the user's acknowledgements. `subjects` gives the names by which those can pick a warning.

/// Declares an enum of findings, its method `kind`, and the list `KINDS`. Each variant is
/// followed by its `kind`.
macro_rules! findings {
    ($(#[$attribute:meta])* enum $name:ident {
        $($(#[$doc:meta])* $variant:ident $({ $($named:tt)* })? $(($type:ty))? = $kind:literal,)*
    }) => {
        $(#[$attribute])*
        #[derive(Clone)]
        pub(crate) enum $name {
            $($(#[$doc])* $variant $({ $($named)* })? $(($type))?,)*
        }

        impl $name {
            #[allow(dead_code, reason = "some subjects have no warnings to acknowledge")]
            pub(super) const KINDS: &[&str] = &[$($kind),*];

            pub(super) fn kind(&self) -> &'static str {
                match self { $(Self::$variant { .. } => $kind,)* }
            }
        }
    };
}

mod acknowledgement;
mod analysis;
mod campaign;
mod mechanisms;
mod questions;
mod run;
mod stream;
mod subjects;
mod timing;
mod warnings;

pub(crate) use self::acknowledgement::{AcknowledgementFinding, WarningTopic};
pub(crate) use self::analysis::{AnalysisFinding, PlatformFinding};
pub(crate) use self::campaign::{CampaignFinding, LogMismatch};
pub(crate) use self::mechanisms::MechanismFinding;
pub(crate) use self::questions::{EstimateFinding, ExploreFinding, SparesFinding, UnitFaults};
pub(crate) use self::run::{AttachedFinding, RunFinding};
pub(crate) use self::stream::StreamFinding;
pub(crate) use self::timing::{Obstacle, RequirementFinding, TimingFinding};
pub(crate) use self::warnings::{Warning, Warnings};

/// An assumption, a warning, or a requirement that is not met.
#[derive(Clone)]
pub(crate) enum Finding {
    Platform(PlatformFinding),
    Analysis(AnalysisFinding),
    Mechanism(MechanismFinding),
    Run(RunFinding),
    Attached(AttachedFinding),
    Stream(StreamFinding),
    Campaign(CampaignFinding),
    Explore(ExploreFinding),
    Estimate(EstimateFinding),
    Spares(SparesFinding),
    Timing(TimingFinding),
    Acknowledgement(AcknowledgementFinding),
    Requirement { task: Option<String>, reason: RequirementFinding },
    InMode { mode: String, finding: Box<Finding> },
}

impl Finding {
    /// The same finding, said of one mode.
    pub(crate) fn in_mode(self, mode: &str) -> Self {
        Self::InMode { mode: mode.to_owned(), finding: Box::new(self) }
    }

    /// The `kind` field in JSON.
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::Platform(finding) => finding.kind(),
            Self::Analysis(finding) => finding.kind(),
            Self::Mechanism(finding) => finding.kind(),
            Self::Run(finding) => finding.kind(),
            Self::Attached(finding) => finding.kind(),
            Self::Stream(finding) => finding.kind(),
            Self::Campaign(finding) => finding.kind(),
            Self::Explore(finding) => finding.kind(),
            Self::Estimate(finding) => finding.kind(),
            Self::Spares(finding) => finding.kind(),
            Self::Timing(finding) => finding.kind(),
            Self::Acknowledgement(finding) => finding.kind(),
            Self::Requirement { reason, .. } => reason.kind(),
            Self::InMode { finding, .. } => finding.kind(),
        }
    }
}

/// The names of the memories, objects or tasks that a finding is about.
pub(crate) type NameList = Vec<String>;

/// These names, unless there are none and so nothing to report.
pub(crate) fn any_names(names: impl IntoIterator<Item = impl Into<String>>) -> Option<NameList> {
    Some(Vec::from_iter(names.into_iter().map(Into::into))).filter(|names| !names.is_empty())
}
