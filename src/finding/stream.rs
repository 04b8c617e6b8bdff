//! The findings of the audit, about the stream of a trace or of another simulator.

use super::NameList;
use crate::trace::AccessCounts;
use crate::trace::audit::{AuditResult, GapCause};
use crate::units::Fit;

findings! {
    /// What was checked of a stream, or a sign that it lacks some accesses.
    enum StreamFinding {
        /// The checks that the runs of these modes have had.
        Checked { modes: NameList, audit: AuditResult, is_attached: bool } = "audit",
        /// Some accesses to these memories may have been missed.
        NotCovered { memories: NameList, cause: GapCause, adds: Fit } = "unseen_memory",
        /// Accesses lie in no memory, and may be to a mirror of these.
        Outside {
            memories: NameList,
            cause: GapCause,
            counts: AccessCounts,
            adds: Fit,
        } = "outside",
        /// The program's run was not recorded to its end.
        NotEnded { cause: GapCause, adds: Fit } = "not_ended",
        /// So many further processes made accesses.
        FurtherPrograms { count: u32, adds: Fit } = "further_programs",
    }
}
