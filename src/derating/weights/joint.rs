//! The harm of a strike that makes data of several classes wrong at once.
//!
//! Wrong data in two objects may meet the same trials downstream. If the first is masked there, the
//! second is too, so the two harm less often than independent upsets would.

use std::cell::RefCell;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::derating::Settings;
use crate::derating::basis::RecordedRun;
use crate::derating::flow::{Caution, ErrorFlow, ErrorStart, FlowNode, SharedFlows};
use crate::derating::tally::UpsetClass;

/// A graph that takes more steps, and more than any graph of its size may, is not solved. Its
/// classes then count as independent.
const MAX_STEPS: u64 = 1 << 14;

type Classes = SmallVec<[UpsetClass; 4]>;

pub(super) struct JointHarm<'a> {
    flow: &'a ErrorFlow<'a>,
    shared: Arc<SharedFlows>,
    solved: RefCell<FxHashMap<Classes, Option<f64>>>,
}

impl<'a> JointHarm<'a> {
    pub(super) fn new(run: RecordedRun<'_>, flow: &'a ErrorFlow<'a>) -> Self {
        let work = Settings::default().work_share((Settings::WORK_LIMIT / MAX_STEPS) as usize, 0);
        let key = (run.view.run, flow.goal, flow.omitted.mechanisms.map(<[_]>::to_vec));
        let shared = run.basis.joint_flows.get(key, || SharedFlows::new(work));
        Self { flow, shared, solved: RefCell::default() }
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
            let reads = Vec::from_iter(reads);
            let detect = |node| match node {
                FlowNode::Read(task, object) => self.flow.check(task, object),
                FlowNode::Object(_) => None,
            };
            let is_checked = reads.iter().any(|&read| detect(read).is_some());
            let (start, work) = (ErrorStart::at(reads, modes), self.shared.work);
            let head = self.shared.head(self.flow, &start, Caution::Estimate);
            let outcomes = head.solve_exactly(work)?;
            if !self.flow.alarms_count() || !(is_checked || head.contents.has_detection) {
                return Some(outcomes.total.value);
            }
            // Where a detection is harm, it does not matter in which order the checks come.
            let (mut graph, nodes) = self.flow.graph(&start, Caution::Estimate);
            for (start, &node) in graph.nodes[..graph.starts].iter_mut().zip(&nodes) {
                start.detect = detect(node).map_or(0.0, |it| it.1.detect.get());
            }
            Some(graph.failing_on_detection().solve_exactly(work)?.total.value)
        })
    }
}
