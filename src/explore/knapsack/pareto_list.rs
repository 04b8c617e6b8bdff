//! A Pareto list, and the step that adds one item to it.

use std::ops::Range;

use super::CostAndRisk;

/// Costs ascend and risks descend.
#[derive(Clone, Default)]
pub(super) struct ParetoList {
    pub(super) costs: Vec<i64>,
    pub(super) risks: Vec<f64>,
}

/// Where each point of a merged list came from, as runs: from this cost on, this source.
/// Runs are long, so those of all steps take far less room than the lists did.
#[derive(Default)]
pub(super) struct Backpointers(Vec<(i64, u16)>);

impl Backpointers {
    pub(super) fn source(&self, cost: i64) -> usize {
        self.run(cost).1
    }

    /// The costs around this one that have the same source, and that source.
    pub(super) fn run(&self, cost: i64) -> (Range<i64>, usize) {
        let next = self.0.partition_point(|&(from, _)| from <= cost);
        let (from, source) = self.0[next - 1];
        (from..self.0.get(next).map_or(i64::MAX, |run| run.0), source.into())
    }

    pub(super) fn runs(&self) -> usize {
        self.0.len()
    }
}

/// What is left of a list that is merged with `shift` added to each point.
struct MergeInput<'a> {
    index: u16,
    costs: &'a [i64],
    risks: &'a [f64],
    shift: CostAndRisk,
}

impl MergeInput<'_> {
    fn head(&self) -> (i64, f64) {
        (self.costs[0] + self.shift.cost, self.risks[0] + self.shift.risk)
    }

    fn skip(&mut self, count: usize) {
        (self.costs, self.risks) = (&self.costs[count..], &self.risks[count..]);
    }
}

/// The length of the prefix for which `holds`, in a time that grows slowly with that length.
fn prefix<T: Copy>(items: &[T], holds: impl Fn(T) -> bool) -> usize {
    const STRIDE: usize = 8;
    let mut start = 0;
    while let Some(block) = items.get(start..start + STRIDE) {
        if !holds(block[STRIDE - 1]) {
            return start + block.iter().filter(|&&item| holds(item)).count();
        }
        start += STRIDE;
    }
    start + items[start..].iter().filter(|&&item| holds(item)).count()
}

impl ParetoList {
    pub(super) fn of(point: CostAndRisk) -> Self {
        Self { costs: vec![point.cost], risks: vec![point.risk] }
    }

    pub(super) fn len(&self) -> usize {
        self.costs.len()
    }

    pub(super) fn points(&self) -> impl Iterator<Item = CostAndRisk> {
        self.costs.iter().zip(&self.risks).map(|(&cost, &risk)| CostAndRisk { cost, risk })
    }

    pub(super) fn retain(&mut self, keep: impl Fn(CostAndRisk) -> bool) {
        let kept = self.points().filter(|&point| keep(point));
        (self.costs, self.risks) = kept.map(|point| (point.cost, point.risk)).unzip();
    }

    /// Becomes the front of some shifted lists together.
    ///
    /// Over most of its length one list beats the others by a wide margin. So this copies whole
    /// runs of the leader, and leaps over the beaten points of the rest, without comparing pairs.
    pub(super) fn merge<'a>(
        &mut self,
        lists: impl Iterator<Item = (&'a Self, CostAndRisk)>,
    ) -> Backpointers {
        let mut sources = Vec::from_iter((0..).zip(lists).map(|(index, (list, shift))| {
            MergeInput { index, costs: &list.costs, risks: &list.risks, shift }
        }));
        let (mut backpointers, mut least) = (Backpointers::default(), f64::INFINITY);
        self.costs.clear();
        self.risks.clear();
        while let Some((leader, rival_cost)) = lead(&mut sources, least) {
            let source = &mut sources[leader];
            let (CostAndRisk { cost, risk }, start) = (source.shift, source.head().0);
            let run = 1 + prefix(&source.costs[1..], |one| one + cost < rival_cost);
            self.costs.extend(source.costs[..run].iter().map(|one| one + cost));
            self.risks.extend(source.risks[..run].iter().map(|one| one + risk));
            least = source.risks[run - 1] + risk;
            source.skip(run);
            if backpointers.0.last().is_none_or(|&(_, last)| last != source.index) {
                backpointers.0.push((start, source.index));
            }
        }
        backpointers
    }
}

/// Drops the points whose risk is not below `least`. Gives the source with the best head, and the
/// cost of the next best head.
fn lead(sources: &mut [MergeInput<'_>], least: f64) -> Option<(usize, i64)> {
    let (mut leader, mut best, mut rival_cost) = (None, (i64::MAX, 0.0), i64::MAX);
    for (position, source) in sources.iter_mut().enumerate() {
        let added = source.shift.risk;
        source.skip(prefix(source.risks, |risk| risk + added >= least));
        if source.costs.is_empty() {
            continue;
        }
        let head = source.head();
        rival_cost = rival_cost.min(head.0.max(best.0));
        if head < best {
            (leader, best) = (Some(position), head);
        }
    }
    Some((leader?, rival_cost))
}
