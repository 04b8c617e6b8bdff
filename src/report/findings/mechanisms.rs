//! The findings about safety mechanisms, in words.

use crate::error::list;
use crate::finding::MechanismFinding;
use crate::report::figures::when;

pub(super) fn message(finding: &MechanismFinding) -> String {
    use MechanismFinding::*;
    match finding {
        Stated { mechanisms, has_modes } => format!(
            "The checks of {} have their stated probabilities for every upset, however often they \
             read it, and give their verdict within their `latency` of the read.{}",
            list(mechanisms),
            when(*has_modes, " A mode is taken to last until the checks that are due have run.")
        ),
        NoReaction(goals) => format!(
            "Every detection counts against {}, for lack of a `reaction_time` within the \
             `handling_time`.",
            list(goals)
        ),
        Unordered { reads, limit } => format!(
            "{} get no credit, since the recording lacks the order of the reads; record again \
             with these entries in the workload, and with at most {limit} accesses to the \
             checked objects of one memory",
            list(reads)
        ),
        SkipsValues { reads } => format!(
            "{} do not read every value that is written, so they get no credit for wrong data \
             that another task writes",
            list(reads)
        ),
    }
}
