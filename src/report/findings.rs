//! Findings in words, each with its remedy.
//!
//! An assumption is a whole sentence. A warning starts in lower case and has no full stop, because
//! it is printed after `warning:`. Names and keys stand in backticks, which a page shows as code.

mod acknowledgement;
mod analysis;
mod campaign;
mod mechanisms;
mod questions;
mod rtos;
mod run;
mod stream;
mod timing;

use serde::ser::{Serialize, SerializeStruct, Serializer};

use super::figures::some;
use crate::finding::Finding;

impl Finding {
    /// The finding as a user reads it.
    pub(crate) fn message(&self) -> String {
        match self {
            Self::Platform(finding) => analysis::platform(finding),
            Self::Analysis(finding) => analysis::study(finding),
            Self::Mechanism(finding) => mechanisms::message(finding),
            Self::Run(finding) => run::run(finding),
            Self::Attached(finding) => run::attached(finding),
            Self::Stream(finding) => stream::message(finding),
            Self::Campaign(finding) => campaign::message(finding),
            Self::Explore(finding) => questions::explore(finding),
            Self::Estimate(finding) => questions::estimate(finding),
            Self::Spares(finding) => questions::spares(finding),
            Self::Timing(finding) => timing::message(finding),
            Self::Acknowledgement(finding) => acknowledgement::message(finding),
            Self::Requirement { task, reason } => {
                some(task.as_ref(), |task| format!("task `{task}` ")) + &timing::requirement(reason)
            }
            Self::InMode { mode, finding } => format!("mode `{mode}`: {}", finding.message()),
        }
    }
}

/// Two findings are equal if they tell a user the same.
impl PartialEq for Finding {
    fn eq(&self, other: &Self) -> bool {
        self.kind() == other.kind() && self.message() == other.message()
    }
}

impl Serialize for Finding {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Finding", 2)?;
        fields.serialize_field("kind", self.kind())?;
        fields.serialize_field("message", &self.message())?;
        fields.end()
    }
}
