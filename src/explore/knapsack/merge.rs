//! The exact front in one mode: items join a Pareto list one by one. Where regions are limited,
//! each of their states has a list.

use super::pareto_list::{Backpointers, ParetoList};
use super::regions::{RegionStates, Step};
use super::{CostAndRisk, DecoderSet, Front, Group, OpenChoices, Selection, StepBudget};

/// The most points that are kept, which bounds the memory.
const MAX_POINTS: usize = 4_000_000;
/// A run of backpointers takes as long as copying this many points, and stays in memory.
const RUN_STEPS: usize = 32;

/// The way back through one item.
struct ItemBacktrack {
    item: usize,
    menu: OpenChoices,
    /// For each state after it: the ways into that state, and which of them each point took.
    states: Vec<(Vec<Step>, Backpointers)>,
}

/// The way back through one group: which set of decoders and which last state, and then each set's
/// cost and steps.
struct GroupBacktrack {
    backpointers: Backpointers,
    ends: Vec<(usize, u16)>,
    decoder_sets: Vec<(i64, Vec<ItemBacktrack>)>,
}

/// A design that is being traced back: its cost and its state so far, and its choices from there on.
struct Retraced {
    cost: i64,
    state: u16,
    design: Selection,
}

pub(super) fn front(groups: &[Group], budget: &StepBudget) -> Option<Front> {
    let mut list = ParetoList::of(CostAndRisk { cost: 0, risk: 0.0 });
    let (mut stages, mut items) = (Vec::new(), 0);
    for group in groups {
        let (mut lists, mut ends, mut decoder_sets) = (Vec::new(), Vec::new(), Vec::new());
        for DecoderSet { cost, menus } in group.decoder_sets()? {
            let (grown, steps) = grow(list.clone(), group, items, menus, budget)?;
            for (state, grown) in (0..).zip(grown) {
                budget.spend(RUN_STEPS * grown.len()).filter(|()| ends.len() < u16::MAX.into())?;
                lists.push((grown, CostAndRisk { cost, risk: 0.0 }));
                ends.push((decoder_sets.len(), state));
            }
            decoder_sets.push((cost, steps));
        }
        let backpointers = list.merge(lists.iter().map(|(list, shift)| (list, *shift)));
        stages.push(GroupBacktrack { backpointers, ends, decoder_sets });
        items += group.items.len();
    }
    let tagged = list.points().map(|point| (point, point.cost)).collect();
    Some(Front::among(tagged, 0.0, move |costs| retrace(&stages, items, costs)))
}

/// Adds a group's items, the first of which has the number `first`. Returns a list for each state.
fn grow(
    list: ParetoList,
    group: &Group,
    first: usize,
    mut menus: Vec<OpenChoices>,
    budget: &StepBudget,
) -> Option<(Vec<ParetoList>, Vec<ItemBacktrack>)> {
    // Small items make few distinct costs, so taking them first keeps the list short for longer.
    let order = group.order(|item| menus[item].iter().map(|(_, point)| point.cost).max());
    let (mut lists, mut next, mut steps) = (vec![list], Vec::new(), Vec::new());
    let mut regions = RegionStates::new(group);
    for item in order {
        let menu = std::mem::take(&mut menus[item]);
        let all_ways = regions.advance(&group.items[item], &menu);
        next.resize_with(all_ways.len(), ParetoList::default);
        let states = next.iter_mut().zip(all_ways).map(|(next, ways)| {
            let source = |&(from, at): &Step| (&lists[usize::from(from)], menu[usize::from(at)].1);
            let backpointers = next.merge(ways.iter().map(source));
            (ways, backpointers)
        });
        let states = Vec::from_iter(states);
        std::mem::swap(&mut lists, &mut next);
        let points: usize = lists.iter().map(ParetoList::len).sum();
        budget.spend(points + RUN_STEPS * states.iter().map(|it| it.1.runs()).sum::<usize>())?;
        steps.push(ItemBacktrack { item: first + item, menu, states });
        // Lists seldom shrink, so a hopeless search shows long before its steps are used up.
        if points > MAX_POINTS || !budget.allows(points * (menus.len() - steps.len())) {
            return None;
        }
    }
    Some((lists, steps))
}

fn retrace(stages: &[GroupBacktrack], items: usize, costs: &[i64]) -> Vec<Selection> {
    let ways = costs.iter().map(|&cost| Retraced { cost, state: 0, design: vec![0; items] });
    let mut ways = Vec::from_iter(ways);
    for stage in stages.iter().rev() {
        let end = |way: &Retraced| stage.ends[stage.backpointers.source(way.cost)];
        let ends = Vec::from_iter(ways.iter().map(end));
        for (decoder_set, (fixed, steps)) in stage.decoder_sets.iter().enumerate() {
            let own = ways.iter_mut().zip(&ends).filter(|(_, end)| end.0 == decoder_set);
            let own = own.map(|(way, &(_, state))| {
                (way.cost, way.state) = (way.cost - fixed, state);
                way
            });
            let mut own = Vec::from_iter(own);
            steps.iter().rev().for_each(|step| step.undo(&mut own));
        }
    }
    ways.into_iter().map(|way| way.design).collect()
}

impl ItemBacktrack {
    /// Notes this item's choice in each design, and takes its cost off. Most share a run.
    fn undo(&self, ways: &mut [&mut Retraced]) {
        let (mut costs, mut known_state, mut step) = (0..0, 0, (0, 0));
        for Retraced { cost, state, design } in ways {
            if !costs.contains(cost) || *state != known_state {
                let (steps, backpointers) = &self.states[usize::from(*state)];
                let (run, source) = backpointers.run(*cost);
                (costs, known_state, step) = (run, *state, steps[source]);
            }
            let (choice, added) = self.menu[usize::from(step.1)];
            design[self.item] = choice;
            (*cost, *state) = (*cost - added.cost, step.0);
        }
    }
}
