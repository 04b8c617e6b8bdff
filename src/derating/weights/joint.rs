//! The harm of a strike that makes data of several classes wrong at once.
//!
//! Wrong data in two objects may meet the same trials downstream. If the first is masked there, the
//! second is too, so the two harm less often than independent upsets would.

use std::cell::RefCell;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::derating::flow::{Caution, ErrorFlow, FlowNode};
use crate::derating::tally::UpsetClass;

/// A graph that takes more steps is not solved, and its classes count as independent.
const MAX_STEPS: u64 = 1 << 14;

type Classes = SmallVec<[UpsetClass; 4]>;

pub(super) struct JointHarm<'a> {
    flow: &'a ErrorFlow<'a>,
    solved: RefCell<FxHashMap<Classes, Option<f64>>>,
}

impl<'a> JointHarm<'a> {
    pub(super) fn new(flow: &'a ErrorFlow<'a>) -> Self {
        Self { flow, solved: RefCell::default() }
    }

    /// The probability that the last of some classes does harm, given that the others have done
    /// none, as a share of its probability alone.
    pub(super) fn share_left(&self, classes: &[UpsetClass]) -> Option<f64> {
        let (earlier, own) = classes.split_at(classes.len().checked_sub(1)?);
        let (all, earlier, own) = (self.of(classes)?, self.of(earlier)?, self.of(own)?);
        let independent = own * (1.0 - earlier);
        (independent > 0.0).then(|| ((all - earlier) / independent).clamp(0.0, 1.0))
    }

    /// The probability that a task's trial leads to harm.
    fn of(&self, classes: &[UpsetClass]) -> Option<f64> {
        *self.solved.borrow_mut().entry(classes.into()).or_insert_with(|| {
            let reads = classes.iter().flat_map(|class| {
                let readers = self.flow.task_ids.members(class.readers);
                readers.map(|task| FlowNode::Read(task, class.object))
            });
            let modes = classes.iter().fold(0, |modes, class| modes | class.modes);
            let (mut graph, nodes) =
                self.flow.starting_at(&Vec::from_iter(reads), modes, Caution::Estimate);
            // Where a detection is harm, it does not matter in which order the checks come.
            if self.flow.alarms_count() {
                for (start, &node) in graph.nodes[..graph.starts].iter_mut().zip(&nodes) {
                    let FlowNode::Read(task, object) = node else { continue };
                    start.detect =
                        self.flow.check(task, object).map_or(0.0, |it| it.1.detect.get());
                }
                graph = graph.failing_on_detection();
            }
            Some(graph.solve_exactly(MAX_STEPS)?.total.value)
        })
    }
}
