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
        Unseen(mechanisms) => format!(
            "The analysis gives no credit to {}: no stated probability and no included measurement \
             shows a detection or a repair.",
            list(mechanisms)
        ),
        Untried(mechanisms) => format!(
            "No measured fault could be run without {}, so coverage and false stops are unknown, \
             and an FMEDA counts all that is detected as unprotected. Give `tasks`: the functions \
             that check the data.",
            list(mechanisms)
        ),
        LatencyLimit { goal, limit } => format!(
            "A check is in time for `{goal}` only within {limit} of the first use of wrong data."
        ),
        NoReaction(goals) => format!(
            "Every detection counts against {}, for lack of a `reaction_time` within the \
             `handling_time`.",
            list(goals)
        ),
        Unordered { reads, limit } => format!(
            "{} get no credit, since the recording lacks the order of the reads; record again \
             with these entries in the workload, and with at most {limit} accesses to the \
             checked objects of one memory, which no cache may serve",
            list(reads)
        ),
        SkipsValues { reads } => format!(
            "{} do not read every value that is written, so they get no credit for wrong data \
             that another task writes",
            list(reads)
        ),
    }
}
