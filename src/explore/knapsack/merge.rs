//! The exact front in one mode: items join a Pareto list one by one.

use super::pareto_list::{Backpointers, ParetoList};
use super::{CostAndRisk, DecoderSet, Front, Group, OpenChoices, Selection, StepBudget};

/// The longest list that is kept, which bounds the memory.
const MAX_POINTS: usize = 4_000_000;
/// A run of backpointers takes as long as copying this many points, and stays in memory.
const RUN_STEPS: usize = 32;

/// The way back through one item.
struct ItemBacktrack {
    item: usize,
    menu: OpenChoices,
    backpointers: Backpointers,
}

/// The way back through one group: which set of decoders, and then each set's cost and steps.
struct GroupBacktrack {
    backpointers: Backpointers,
    decoder_sets: Vec<(i64, Vec<ItemBacktrack>)>,
}

pub(super) fn front(groups: &[Group], budget: &StepBudget) -> Option<Front> {
    let mut list = ParetoList::of(CostAndRisk { cost: 0, risk: 0.0 });
    let (mut stages, mut items) = (Vec::new(), 0);
    for group in groups {
        let (mut lists, mut decoder_sets) = (Vec::new(), Vec::new());
        for DecoderSet { cost, menus } in group.decoder_sets()? {
            let (grown, steps) = grow(list.clone(), (items..).zip(menus).collect(), budget)?;
            budget.spend(RUN_STEPS * grown.len())?;
            lists.push((grown, CostAndRisk { cost, risk: 0.0 }));
            decoder_sets.push((cost, steps));
        }
        let backpointers = list.merge(lists.iter().map(|(list, shift)| (list, *shift)));
        stages.push(GroupBacktrack { backpointers, decoder_sets });
        items += group.items.len();
    }
    let tagged = list.points().map(|point| (point, point.cost)).collect();
    Some(Front::among(tagged, 0.0, move |costs| retrace(&stages, items, costs)))
}

fn grow(
    mut list: ParetoList,
    mut menus: Vec<(usize, OpenChoices)>,
    budget: &StepBudget,
) -> Option<(ParetoList, Vec<ItemBacktrack>)> {
    // Small items make few distinct costs, so taking them first keeps the list short for longer.
    menus.sort_by_key(|(_, menu)| menu.iter().map(|(_, point)| point.cost).max());
    let (mut next, mut steps, count) = (ParetoList::default(), Vec::new(), menus.len());
    for (item, menu) in menus {
        let backpointers = next.merge(menu.iter().map(|&(_, shift)| (&list, shift)));
        std::mem::swap(&mut list, &mut next);
        budget.spend(list.len() + RUN_STEPS * backpointers.runs())?;
        steps.push(ItemBacktrack { item, menu, backpointers });
        // Lists seldom shrink, so a hopeless search shows long before its steps are used up.
        if list.len() > MAX_POINTS || !budget.allows(list.len() * (count - steps.len())) {
            return None;
        }
    }
    Some((list, steps))
}

fn retrace(stages: &[GroupBacktrack], items: usize, costs: &[i64]) -> Vec<Selection> {
    let mut ways: Vec<(i64, Selection)> =
        costs.iter().map(|&cost| (cost, vec![0; items])).collect();
    for stage in stages.iter().rev() {
        let sources: Vec<usize> = ways.iter().map(|way| stage.backpointers.source(way.0)).collect();
        for (decoder_set, (fixed, steps)) in stage.decoder_sets.iter().enumerate() {
            let own = ways.iter_mut().zip(&sources).filter(|&(_, &source)| source == decoder_set);
            let mut own: Vec<_> = own.map(|(way, _)| way).collect();
            own.iter_mut().for_each(|way| way.0 -= fixed);
            steps.iter().rev().for_each(|step| step.undo(&mut own));
        }
    }
    ways.into_iter().map(|(_, design)| design).collect()
}

impl ItemBacktrack {
    /// Notes this item's choice in each design, and takes its cost off. Most share a run.
    fn undo(&self, ways: &mut [&mut (i64, Selection)]) {
        let (mut costs, mut source) = (0..0, 0);
        for (cost, design) in ways {
            if !costs.contains(cost) {
                (costs, source) = self.backpointers.run(*cost);
            }
            let (choice, added) = self.menu[source];
            design[self.item] = choice;
            *cost -= added.cost;
        }
    }
}
