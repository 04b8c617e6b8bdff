//! The findings of `analyze` about safety mechanisms.

use super::NameList;
use crate::units::Duration;

findings! {
    /// What the credit for a check rests on, or why it has none.
    enum MechanismFinding {
        /// These mechanisms have probabilities that are stated, and not measured.
        Stated { mechanisms: NameList, has_modes: bool } = "mechanism",
        /// Neither an entry nor a measured run shows these mechanisms to notice anything.
        Unseen(NameList) = "unseen_mechanism",
        /// None of the faults that these mechanisms have detected could be run without them.
        Untried(NameList) = "untried_mechanism",
        /// A later detection earns this goal no credit.
        LatencyLimit { goal: String, limit: Duration } = "latency_limit",
        /// These goals have no reaction within their handling time.
        NoReaction(NameList) = "reaction",
        /// The recording lacks the order of the accesses that these keys describe.
        Unordered { reads: NameList, limit: usize } = "unordered_check",
        /// These checks do not read every value that is written.
        SkipsValues { reads: NameList } = "partial_check",
    }
}
