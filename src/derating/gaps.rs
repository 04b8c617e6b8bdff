//! Gathers the signs that a run lacks some accesses, and tells the doubt that each raises.

use super::bound::Doubt;
use crate::exposure::RunSummary;
use crate::spec::Platform;
use crate::spec::workload::Mode;
use crate::trace::AccessKind;
use crate::trace::audit::{GapCause, OutsideRange, OutsideRanges, StreamGap};
use crate::units::{Address, AddressRange, Time};

/// The doubts that a gap can give rise to.
pub(super) const DOUBTS: [Doubt; 4] =
    [Doubt::Unseen, Doubt::Outside, Doubt::NotEnded, Doubt::ProgramFailed];

pub(super) fn doubt(cause: &GapCause) -> Doubt {
    use GapCause::*;
    match cause {
        Sockets(_) | WrongValue(_) | CodeNotFetched { .. } | SeparateTargets(_) => Doubt::Unseen,
        Parked { .. } | HiddenRead(_) | NotRepeatable(_) | NothingScrambled => Doubt::Unseen,
        DeadRead(_) | Unreported(_) => Doubt::Unseen,
        Outside { .. } | Beyond(_) => Doubt::Outside,
        Interrupted | FurtherPrograms(_) | StillRunning | Vanished | HiddenStatus(_) => {
            Doubt::NotEnded
        }
        ProgramFailed => Doubt::ProgramFailed,
    }
}

/// Every sign that a run of `mode` lacks some accesses.
pub(super) fn of_run(platform: &Platform, mode: &Mode, summary: &RunSummary) -> Vec<StreamGap> {
    let Some(intake) = summary.intake() else { return Vec::new() };
    let mut gaps = match &intake.audit {
        Some(audit) => audit.gaps.clone(),
        None => Vec::from_iter(intake.first_outside.map(|first| first_outside(platform, first))),
    };
    // A memory with as many ports may well have a module for each.
    gaps.retain(|gap| match &gap.cause {
        GapCause::SeparateTargets(sockets) => {
            platform.memories.values().any(|it| gap.overlaps(it.span) && it.ports < sockets.len())
        }
        _ => true,
    });
    gaps.extend(summary.attached.iter().flat_map(|run| run.gaps(platform, mode)));
    gaps
}

/// A ledger that is older than the audit has only the first address that lay in no memory.
fn first_outside(platform: &Platform, first: u64) -> StreamGap {
    let byte = AddressRange::between(Address(first), Address(first.saturating_add(1)));
    let mut outside = OutsideRanges::default();
    outside.note(AccessKind::Read, byte, Time::ZERO, platform.map.spans());
    let ranges = outside.ranges().into_iter().map(|range| OutsideRange { time: None, ..range });
    StreamGap::everywhere(GapCause::Outside { ranges: ranges.collect(), socket: None })
}
