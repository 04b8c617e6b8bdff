//! The findings of `analyze` about safety mechanisms.

use super::NameList;

findings! {
    /// What the credit for a check rests on, or why it has none.
    enum MechanismFinding {
        /// These mechanisms have probabilities that are stated, and not measured.
        Stated { mechanisms: NameList, has_modes: bool } = "mechanism",
        /// These goals have no reaction within their handling time.
        NoReaction(NameList) = "reaction",
        /// The recording lacks the order of the accesses that these keys describe.
        Unordered { reads: NameList, limit: usize } = "unordered_check",
        /// These checks do not read every value that is written.
        SkipsValues { reads: NameList } = "partial_check",
    }
}
