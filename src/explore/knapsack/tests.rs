//! The solvers against brute force, on random problems.

use std::collections::BTreeSet;
use std::ops::Range;

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;

/// Risks are whole numbers over several decades, so that sums are exact and ties happen.
fn problem(modes: usize, groups: usize, items: Range<usize>) -> impl Strategy<Value = Vec<Group>> {
    let risk = (0..8u32, 0..4u32).prop_map(|(digit, power)| f64::from(digit * 6u32.pow(power)));
    let choice = (0..24i64, vec(risk, modes), proptest::option::of(0..2usize))
        .prop_map(|(cost, risks, decoder)| Choice { cost, risks, decoder, layout: 0 });
    let group = (vec(vec(choice, 1..4), items), vec(prop_oneof![Just(0), 0..30i64], 2))
        .prop_map(|(items, decoders)| Group { items, decoders, ..Group::default() });
    vec(group, 1..=groups)
}

/// The same with a second layout for each group, and perhaps a limit on its regions.
fn constrained(modes: usize, limited: bool) -> impl Strategy<Value = Vec<Group>> {
    let extras =
        (problem(modes, 1, 6..7), vec(0..30i64, 2), 1..4usize, proptest::option::of(0..2usize));
    (problem(modes, 2, 1..5), extras).prop_map(move |(mut groups, (other, layouts, most, free))| {
        for group in &mut groups {
            for (item, more) in group.items.iter_mut().zip(&other[0].items) {
                item.extend(more.iter().take(1).map(|it| Choice { layout: 1, ..it.clone() }));
            }
            (group.layouts, group.limit) =
                (layouts.clone(), limited.then_some(RegionLimit { most, free }));
        }
        groups
    })
}

/// Whether each group has one layout, and no more regions than it may.
fn can_be_built(groups: &[Group], design: &[u16]) -> bool {
    let mut design = design.iter();
    groups.iter().all(|group| {
        let taken = group.items.iter().zip(&mut design).map(|(item, &at)| &item[usize::from(at)]);
        let taken = Vec::from_iter(taken);
        let regions =
            taken.chunk_by(|one, next| one.decoder == next.decoder).map(|run| run[0].decoder);
        let counted =
            |limit: RegionLimit| regions.filter(|&it| it.is_some() && it != limit.free).count();
        taken.iter().all(|choice| choice.layout == taken[0].layout)
            && group.limit.is_none_or(|limit| counted(limit) <= limit.most)
    })
}

fn score(groups: &[Group], design: &[u16]) -> CostAndRisk {
    let (mut design, mut cost, mut risks) = (design.iter(), 0, [0.0; 3]);
    for group in groups {
        let (mut built, mut layout) = (BTreeSet::new(), 0);
        for item in &group.items {
            let choice = &item[usize::from(*design.next().unwrap())];
            (cost, layout) = (cost + choice.cost, choice.layout);
            built.extend(choice.decoder);
            risks.iter_mut().zip(&choice.risks).for_each(|(sum, risk)| *sum += risk);
        }
        cost += built.iter().map(|&decoder| group.decoders[decoder]).sum::<i64>();
        cost += group.layouts.get(layout).unwrap_or(&0);
    }
    CostAndRisk { cost, risk: risks.into_iter().fold(0.0, f64::max) }
}

fn brute_force(groups: &[Group]) -> Vec<CostAndRisk> {
    let items = groups.iter().flat_map(|group| &group.items);
    let designs = items.fold(vec![Vec::new()], |designs: Vec<Selection>, item| {
        let longer = |choice| designs.iter().map(move |design| [&design[..], &[choice]].concat());
        (0..item.len() as u16).flat_map(longer).collect()
    });
    let designs = designs.iter().filter(|design| can_be_built(groups, design));
    let mut all: Vec<CostAndRisk> = designs.map(|design| score(groups, design)).collect();
    all.sort_by_key(|point| (point.cost, point.risk as u64));
    all.dedup_by(|next, kept| next.risk >= kept.risk);
    all
}

#[track_caller]
fn assert_within_its_gap(front: &Front, groups: &[Group], exact: &[CostAndRisk]) {
    for (design, point) in front.designs(0..front.points.len()).iter().zip(&front.points) {
        assert_eq!(score(groups, design), *point);
        assert!(can_be_built(groups, design));
    }
    for best in exact {
        let ours = front.points.iter().rfind(|point| point.cost <= best.cost).unwrap();
        assert!(ours.risk <= best.risk * (1.0 + front.gap + 1e-9), "{ours:?} for {best:?}");
        assert!(ours.risk <= best.risk + front.slack + 1e-9 * best.risk, "{ours:?} for {best:?}");
    }
}

proptest! {
    #[test]
    fn the_front_is_that_of_brute_force(
        groups in (1..4usize).prop_flat_map(|modes| problem(modes, 3, 0..4)),
    ) {
        let (front, exact) = (solve(&groups, STEPS).unwrap(), brute_force(&groups));
        assert_eq!((&front.points, front.gap), (&exact, 0.0));
        assert_within_its_gap(&front, &groups, &exact);
    }

    #[test]
    fn the_front_with_layouts_and_few_regions_is_that_of_brute_force(
        groups in (1..4usize).prop_flat_map(|modes| constrained(modes, true)),
    ) {
        let (front, exact) = (solve(&groups, STEPS).unwrap(), brute_force(&groups));
        assert_eq!((&front.points, front.gap), (&exact, 0.0));
        assert_within_its_gap(&front, &groups, &exact);
    }

    #[test]
    fn a_bounded_front_with_layouts_keeps_its_bound(groups in constrained(1, false)) {
        let front = hull::front(&groups, 1e-2, &StepBudget::new(STEPS)).unwrap();
        assert_within_its_gap(&front, &groups, &brute_force(&groups));
    }

    #[test]
    fn a_bounded_front_keeps_its_bound(groups in problem(1, 2, 0..5), gap in 1e-6..0.5) {
        let front = hull::front(&groups, gap, &StepBudget::new(STEPS)).unwrap();
        assert_within_its_gap(&front, &groups, &brute_force(&groups));
    }

    #[test]
    fn a_long_bounded_front_keeps_its_bound(groups in problem(1, 1, 40..200)) {
        let front = hull::front(&groups, 1e-3, &StepBudget::new(STEPS)).unwrap();
        let exact = solve(&groups, STEPS).unwrap();
        assert_within_its_gap(&exact, &groups, &front.points);
        assert_within_its_gap(&front, &groups, &exact.points);
    }

    #[test]
    fn a_bounded_worst_mode_keeps_its_bound(groups in problem(3, 2, 1..5)) {
        let front = worst_mode::bounded(&groups, 3, STEPS).unwrap();
        assert!(front.gap <= 2.0 + 1e-9, "the mean of three modes is a third of the worst or more");
        assert_within_its_gap(&front, &groups, &brute_force(&groups));
    }
}

#[test]
fn a_front_too_long_to_list_is_bounded_and_says_so() {
    // Every subset has its own cost, and all 2^40 are on the front.
    let choice = |cost, risk| Choice { cost, risks: vec![risk], ..Choice::default() };
    let item = |bit: u32| vec![choice(0, (1i64 << bit) as f64), choice(1 << bit, 0.0)];
    let groups = [Group { items: (0..40).rev().map(item).collect(), ..Group::default() }];
    let front = solve(&groups, STEPS).unwrap();
    let all = (1i64 << 40) - 1;
    let some = [0, 12_345, all / 3, all - 1000, all - 1, all];
    assert!(front.gap > 0.0);
    assert_within_its_gap(
        &front,
        &groups,
        &some.map(|cost| CostAndRisk { cost, risk: (all - cost) as f64 }),
    );
}
