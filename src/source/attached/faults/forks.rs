//! Starts each faulty run from a copy of the simulator, shortly before its fault.
//!
//! A further golden run leaves those copies. Before any fault relies on them, three must each run to
//! the golden end.

use std::collections::BTreeSet;

use super::AttachedTarget;
use super::follower::{ProbeFault, RunFollower};
use super::run::{PointsSoFar, RunStart};
use crate::bridge::{ForkCollector, ForkObstacle, ForkPoints, ForkStart};
use crate::error::Result;
use crate::source::attached::scratch;
use crate::source::fault::Outcome;

/// The most copies. A run then repeats half the distance between two, on average.
const MAX_POINTS: u64 = 64;

pub(super) struct GoldenForks<'a> {
    points: ForkPoints,
    followers: Vec<RunFollower<'a>>,
}

impl<'a> GoldenForks<'a> {
    /// The last point that lies before the access with this number, and the follower there.
    pub(super) fn before(&self, access: u32) -> Option<(ForkStart<'_>, &RunFollower<'a>)> {
        let point = self.followers.partition_point(|it| it.accesses() <= access).checked_sub(1)?;
        Some((self.points.start(point), &self.followers[point]))
    }
}

impl<'a> AttachedTarget<'a> {
    pub(super) fn make_forks(&self) -> Result<Result<GoldenForks<'a>, ForkObstacle>> {
        let collector = match ForkCollector::new() {
            Ok(collector) => collector,
            Err(error) => return Ok(Err(error.into())),
        };
        let stride = self.golden.report.accesses.div_ceil(MAX_POINTS).max(1);
        let (mut found, printed) =
            (PointsSoFar { collector, stride, followers: Vec::new() }, scratch()?);
        let (fault, mut follower) =
            (ProbeFault::default(), RunFollower::new(self.system, self.watch.clone()));
        let run = self.observe_into(
            &printed,
            RunStart::Collecting(&mut found),
            fault,
            Some(&mut follower),
        )?;
        let forks = match found.collector.finish(printed) {
            Ok(points) => GoldenForks { points, followers: found.followers },
            Err(obstacle) => return Ok(Err(obstacle)),
        };
        let last = forks.followers.len() - 1;
        let mut runs = vec![run];
        for point in BTreeSet::from([0, last / 2, last]) {
            let start = RunStart::Fork(forks.points.start(point));
            runs.push(self.observe_into(&scratch()?, start, fault, None)?);
        }
        let is_golden = runs.iter().all(|run| {
            run.as_ref().is_some_and(|run| self.repeats(run) && self.judge(run) == Outcome::Masked)
        });
        Ok(if is_golden { Ok(forks) } else { Err(ForkObstacle::Differs) })
    }
}
