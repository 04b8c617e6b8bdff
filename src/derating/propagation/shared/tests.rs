//! The shared graph against brute force: a sum over every way in which all trials can come out.

use rand::RngExt;
use rand::rngs::ChaCha8Rng;

use super::*;
use crate::units::estimate::Estimate;

const WORK: WorkShare = WorkShare { work_limit: 1 << 24, count: 1, seed: 0, stream: 0 };
/// Unreachable nodes, which lower the number of samples to that of a large graph.
const PADDING: usize = 1 << 13;

/// Up to 7 nodes and 12 uncertain trials. With `has_loops`, edges also lead back.
fn generated(random: &mut ChaCha8Rng, has_loops: bool, fails: &[f64]) -> PropagationGraph {
    let count = random.random_range(3..8);
    let mut nodes = vec![PropagationNode::default(); count];
    for _ in 0..4 {
        let node = &mut nodes[random.random_range(0..count)];
        node.fail = fails[random.random_range(0..fails.len())];
        node.assumed = node.fail == 1.0;
    }
    for edge in 0..10 {
        let [from, to] = [(); 2].map(|()| random.random_range(0..count));
        if from < to || (has_loops && from > to) {
            let chance = if edge < 8 { random.random_range(0.1..0.9) } else { 1.0 };
            nodes[from].edges.push((to, chance));
        }
    }
    nodes[random.random_range(0..count)].output = true;
    PropagationGraph { nodes, starts: random.random_range(1..=count), escaped: false }
}

/// A trial of its own, which may fail and leads to two nodes of the graph.
fn generated_head(random: &mut ChaCha8Rng, count: usize, fail: f64) -> Head {
    let first = random.random_range(0..count);
    let second = (first + random.random_range(1..count)) % count;
    let own = PropagationNode { fail, edges: vec![(1, 0.7), (2, 1.0)], ..Default::default() };
    let nodes = vec![own, PropagationNode::default(), PropagationNode::default()];
    Head {
        graph: PropagationGraph { nodes, starts: 1, escaped: false },
        twins: vec![None, Some(first), Some(second)],
        leaves: vec![(1, first), (2, second)],
    }
}

/// The probabilities of a failure, sdc and an assumed failure, and by node that it is reached.
fn brute_force(graph: &PropagationGraph, head: &Head) -> ([f64; 3], Vec<f64>) {
    let (mut nodes, mut own) = (graph.nodes.clone(), head.graph.nodes[0].clone());
    own.edges.iter_mut().for_each(|(to, _)| *to = head.twins[*to].unwrap());
    nodes.push(own);
    let mut sums = ([0.0; 3], vec![0.0; nodes.len()]);
    // Each entry is a history: its probability, the trials to come, the nodes reached, and whether
    // there has been a failure and an assumed one.
    let mut histories = vec![(1.0, vec![(nodes.len() - 1, 1.0)], 0_u32, [false; 2])];
    while let Some((chance, mut edges, reached, [failed, assumed])) = histories.pop() {
        let Some((to, fires)) = edges.pop() else {
            let all = || (0..nodes.len()).filter(|node| reached >> node & 1 == 1);
            let outcomes = [failed, !failed && all().any(|node| nodes[node].output), assumed];
            (0..3).filter(|&at| outcomes[at]).for_each(|at| sums.0[at] += chance);
            all().for_each(|node| sums.1[node] += chance);
            continue;
        };
        let (node, fires) = (&nodes[to], if reached >> to & 1 == 1 { 0.0 } else { fires });
        let (further, with) = ([&edges[..], &node.edges].concat(), reached | 1 << to);
        let next = [
            (chance * (1.0 - fires), edges.clone(), reached, [failed, assumed]),
            (chance * fires * node.fail, edges, with, [true, assumed || node.assumed]),
            (chance * fires * (1.0 - node.fail), further, with, [failed, assumed]),
        ];
        histories.extend(next.into_iter().filter(|it| it.0 > 0.0));
    }
    sums
}

fn parts(outcomes: &UpsetOutcomes) -> [Estimate; 3] {
    [outcomes.failure, outcomes.sdc, outcomes.assumed]
}

#[test]
fn exact_outcomes_and_spread_match_brute_force() {
    let (mut random, mut worst, mut tails) = (crate::random::stream(1, 0), 0.0_f64, 0);
    for case in 0..600 {
        let graph = generated(&mut random, case % 2 == 0, &[1e-15, 0.01, 0.4, 1.0]);
        let shared = SharedGraph::new(graph.clone(), WORK);
        let (mut spread, mut expected) = (Spread::new(&shared), vec![0.0; graph.starts]);
        let mut compare = |found: f64, expected: f64| {
            worst = worst.max((found - expected).abs() / expected.max(1e-300));
        };
        for rate in [1.0, 2.0, 5.0] {
            let head = generated_head(&mut random, graph.nodes.len(), 0.1 * (rate - 1.0));
            let (chances, reached) = brute_force(&graph, &head);
            let found = parts(&shared.solve_exactly(&head, WORK).unwrap());
            found.iter().zip(chances).for_each(|(found, it)| compare(found.value, it));
            tails += shared.exact_head(&head, WORK).unwrap().extended.leaves.len();
            expected.iter_mut().zip(reached).for_each(|(sum, it)| *sum += it * rate);
            spread.add(vec![WeightedHead { head, rate, origin: None }]);
        }
        spread.finish().iter().zip(expected).for_each(|(found, it)| compare(found.value, it));
    }
    println!("worst relative error {worst:e}; {tails} heads had a tail");
    assert!(worst < 1e-12 && tails > 200, "{worst:e}, with {tails} tails");
}

#[test]
fn shared_samples_cover_brute_force_and_their_bound_is_never_below_it() {
    let (mut random, mut checked, mut missed) = (crate::random::stream(2, 0), 0, 0);
    let kinds: [&[f64]; 3] = [&[0.01, 0.4, 1.0], &[1e-12, 3e-12], &[0.05, 0.12]];
    for seed in 0..60 {
        let fails = kinds[seed as usize % 3];
        let graph = generated(&mut random, seed % 2 == 0, fails);
        let (mut padded, work) = (graph.clone(), WorkShare { seed, ..WORK });
        padded.nodes.resize(PADDING, PropagationNode::default());
        let shared = SharedGraph::new(padded, work);
        for stream in 0..4 {
            let head = generated_head(&mut random, graph.nodes.len(), fails[0]);
            let found = shared.sample(&head, WorkShare { stream, ..work });
            let (expected, _) = brute_force(&graph, &head);
            let least = [expected[0] + expected[1], expected[0]].map(|it| it * (1.0 - 1e-12));
            assert!(found.at_most[0] >= least[0] && found.at_most[1] >= least[1], "seed {seed}");
            assert!(found.failure.high < 1.3 * expected[0], "seed {seed}");
            for (found, expected) in parts(&found).into_iter().zip(expected) {
                let slack = 1e-12 * expected;
                checked += u32::from(expected > 0.0);
                missed += u32::from(!(found.low - slack..=found.high + slack).contains(&expected));
            }
        }
    }
    println!("{missed} of {checked} intervals miss");
    assert!(checked > 400 && missed * 100 <= checked * 7, "{missed} of {checked} intervals miss");
}

#[test]
fn a_sampled_spread_covers_brute_force_and_leaves_out_each_origin() {
    let (mut random, mut checked, mut missed) = (crate::random::stream(3, 0), 0, 0);
    for seed in 0..60 {
        let graph = generated(&mut random, seed % 2 == 0, &[0.01, 0.4, 1.0]);
        let shared = SharedGraph::new(graph.clone(), WorkShare { seed, count: 2000, ..WORK });
        let (mut spread, mut expected) = (Spread::new(&shared), vec![0.0; graph.starts]);
        for (origin, rate) in [(None, 1.0), (Some(0), 2.0), (Some(1), 5.0)] {
            let head = generated_head(&mut random, graph.nodes.len(), 0.2);
            let (_, mut reached) = brute_force(&graph, &head);
            origin.into_iter().for_each(|origin| reached[origin] = 0.0);
            expected.iter_mut().zip(reached).for_each(|(sum, it)| *sum += it * rate);
            spread.add_to_pool(WeightedHead { head, rate, origin });
        }
        for (found, expected) in spread.finish().into_iter().zip(expected) {
            assert!((found.value - expected).abs() < 0.3, "seed {seed}");
            checked += u32::from(expected > 0.0);
            missed += u32::from(!(found.low..=found.high + 1e-12).contains(&expected));
        }
    }
    println!("{missed} of {checked} intervals miss");
    assert!(checked > 100 && missed * 10 <= checked, "{missed} of {checked} intervals miss");
}

#[test]
fn each_link_of_a_chain_with_side_branches_is_solved_once() {
    // Link i is node 2 i. It leads to the next link, and to an output of its own.
    let links = 3000;
    let nodes = (0..links).flat_map(|link| {
        let next = (link + 1 < links).then_some((2 * link + 2, 0.999));
        let edges = next.into_iter().chain([(2 * link + 1, 0.001)]).collect();
        let output = PropagationNode { output: true, ..Default::default() };
        [PropagationNode { fail: 1e-4, edges, ..Default::default() }, output]
    });
    let graph = PropagationGraph { nodes: nodes.collect(), starts: 2 * links, escaped: false };
    let shared = SharedGraph::new(graph, WorkShare { work_limit: 200, ..WORK });
    let first = shared.extended_from(0, shared.onward(), usize::MAX).unwrap();
    assert_eq!(first.graph.nodes.len(), 3);
    let ratio: f64 = 0.999 * (1.0 - 1e-4);
    let expected = 1e-4 * (1.0 - ratio.powi(links as i32)) / (1.0 - ratio);
    let found = shared.solve_exactly(&Head::at(0), WORK).unwrap().failure.value;
    assert!((found / expected - 1.0).abs() < 1e-10, "{found} for {expected}");
}
