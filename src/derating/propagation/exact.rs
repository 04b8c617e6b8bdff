//! Solves a propagation graph exactly.
//!
//! A sweep goes over the graph and keeps the joint distribution of its *frontier*: the nodes that
//! have been reached and are not yet done. It follows one branch as far as it can before the next,
//! so forks and joins keep the frontier small. Only sums and products of probabilities occur, so
//! tiny ones keep their digits.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::order::Components;
use super::{PropagationGraph, UpsetOutcomes};
use crate::units::estimate::Estimate;

/// The worst that has happened so far.
#[derive(Clone, Copy)]
enum WorstOutcome {
    Masked,
    Sdc,
    Failed,
    FailedByAssumption,
}

/// A state's probability, by [`WorstOutcome`].
#[derive(Clone, Copy, Default)]
pub(super) struct ProbabilityMass([f64; 4]);

/// A node that stands for a further graph, which nothing else leads into.
#[derive(Clone, Copy)]
pub(super) struct Tail {
    pub(super) node: usize,
    pub(super) outcomes: ProbabilityMass,
}

pub(super) struct ExactSolution {
    pub(super) outcomes: ProbabilityMass,
    /// By node.
    pub(super) reached: Vec<f64>,
}

impl ExactSolution {
    pub(super) fn outcomes(self) -> UpsetOutcomes {
        let [_, sdc, failed, assumed] = self.outcomes.0;
        let chances = [failed + assumed, sdc, assumed];
        UpsetOutcomes::new(chances.map(Estimate::exact), self.reached, false)
    }
}

impl ProbabilityMass {
    fn times(self, factor: f64) -> Self {
        Self(self.0.map(|part| part * factor))
    }

    fn at_least(mut self, outcome: WorstOutcome) -> Self {
        let milder: f64 = self.0[..outcome as usize].iter_mut().map(std::mem::take).sum();
        self.0[outcome as usize] += milder;
        self
    }

    fn add(&mut self, other: Self) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, part)| *sum += part);
    }

    /// The worse of this and an independent outcome.
    fn followed_by(self, other: Self) -> Self {
        use WorstOutcome::{Failed, FailedByAssumption, Masked, Sdc};
        let mut sum = Self::default();
        for outcome in [Masked, Sdc, Failed, FailedByAssumption] {
            sum.add(self.at_least(outcome).times(other.0[outcome as usize]));
        }
        sum
    }

    fn total(self) -> f64 {
        self.0.iter().sum()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum NodeState {
    /// It has yet to act.
    Reached,
    /// It did not fail, and its edges are being tried.
    Firing,
    /// In a loop: it did not fail, and its edges within the loop have been tried.
    Fired,
    /// In a loop: it has acted, and passes nothing on.
    Spent,
}

/// The marked nodes, each as `4 × node + mark`, ascending.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Frontier(SmallVec<[u32; 6]>);

impl Frontier {
    fn find(&self, node: usize) -> Result<usize, usize> {
        self.0.binary_search_by_key(&(node as u32), |entry| entry >> 2)
    }

    fn mark(&self, node: usize) -> Option<NodeState> {
        const MARKS: [NodeState; 4] =
            [NodeState::Reached, NodeState::Firing, NodeState::Fired, NodeState::Spent];
        self.find(node).ok().map(|index| MARKS[self.0[index] as usize & 3])
    }

    fn with(mut self, node: usize, mark: Option<NodeState>) -> Self {
        match (self.find(node), mark.map(|mark| (node as u32) << 2 | mark as u32)) {
            (Ok(index), Some(entry)) => self.0[index] = entry,
            (Ok(index), None) => drop(self.0.remove(index)),
            (Err(index), Some(entry)) => self.0.insert(index, entry),
            (Err(_), None) => {}
        }
        self
    }
}

#[derive(Default)]
struct FrontierStates(FxHashMap<Frontier, ProbabilityMass>);

impl FrontierStates {
    fn add(&mut self, frontier: Frontier, mass: ProbabilityMass) {
        if mass.total() > 0.0 {
            self.0.entry(frontier).or_default().add(mass);
        }
    }
}

struct ExactSolver<'a> {
    graph: &'a PropagationGraph,
    tail: Option<Tail>,
    states: FrontierStates,
    reached: Vec<f64>,
    steps_left: u64,
    /// By node: its strongly connected component, the edges into it, and those that leave that
    /// component from it and have not been tried.
    component: Vec<usize>,
    entries: Vec<usize>,
    exits_left: Vec<usize>,
}

/// `None` if it takes more than `steps` updates of a state.
pub(super) fn solve(
    graph: &PropagationGraph,
    tail: Option<Tail>,
    steps: u64,
) -> Option<ExactSolution> {
    let Components { members: components, position } = Components::of(graph);
    let mut solver = ExactSolver { tail, ..ExactSolver::new(graph, position, steps) };
    let mut awaited = vec![0; components.len()];
    let nodes = 0..graph.nodes.len();
    let exits = nodes.flat_map(|node| solver.exits(node));
    exits.for_each(|(_, to, _)| awaited[solver.component[to]] += 1);
    let mut ready: Vec<usize> = (0..components.len()).filter(|&one| awaited[one] == 0).collect();
    let mut edges = Vec::new();
    loop {
        if let Some(component) = ready.pop() {
            solver.settle(&components[component])?;
            edges.extend(components[component].iter().flat_map(|&node| solver.exits(node)));
        } else if let Some((from, to, chance)) = edges.pop() {
            solver.exits_left[from] -= 1;
            solver.try_edge(from, to, chance, solver.exits_left[from] == 0)?;
            awaited[solver.component[to]] -= 1;
            ready.extend(Some(solver.component[to]).filter(|&next| awaited[next] == 0));
        } else {
            return Some(solver.solution());
        }
    }
}

impl<'a> ExactSolver<'a> {
    fn new(graph: &'a PropagationGraph, component: Vec<usize>, steps: u64) -> Self {
        let count = graph.nodes.len();
        let mut solver = Self {
            graph,
            tail: None,
            states: FrontierStates::default(),
            reached: vec![0.0; count],
            steps_left: steps,
            component,
            entries: (0..count).map(|node| usize::from(node < graph.starts)).collect(),
            exits_left: Vec::new(),
        };
        let edges = graph.nodes.iter().flat_map(|node| &node.edges);
        edges.for_each(|&(to, _)| solver.entries[to] += 1);
        solver.exits_left = (0..count).map(|node| solver.exits(node).count()).collect();
        let outcome = if graph.escaped { WorstOutcome::Sdc } else { WorstOutcome::Masked };
        let certain = ProbabilityMass([1.0, 0.0, 0.0, 0.0]).at_least(outcome);
        solver.states.add(Frontier::default(), certain);
        solver
    }

    /// The edges that leave a node's component from it.
    fn exits(&self, from: usize) -> impl Iterator<Item = (usize, usize, f64)> {
        let edges = self.graph.nodes[from].edges.iter();
        let exits = edges.filter(move |&&(to, _)| self.component[to] != self.component[from]);
        exits.map(move |&(to, chance)| (from, to, chance))
    }

    fn spend(&mut self, steps: usize) -> Option<()> {
        self.steps_left = self.steps_left.checked_sub(steps as u64)?;
        Some(())
    }

    /// Replaces each state in which `node` has `mark` by those that `branch` adds.
    fn update(
        &mut self,
        node: usize,
        mark: NodeState,
        mut branch: impl FnMut(Frontier, ProbabilityMass, &mut FrontierStates),
    ) -> Option<bool> {
        self.spend(self.states.0.len() / 4)?;
        let chosen = self.states.0.extract_if(|frontier, _| frontier.mark(node) == Some(mark));
        let chosen: Vec<(Frontier, ProbabilityMass)> = chosen.collect();
        self.spend(chosen.iter().map(|(frontier, _)| 1 + frontier.0.len() / 16).sum())?;
        let any = !chosen.is_empty();
        chosen.into_iter().for_each(|(frontier, mass)| branch(frontier, mass, &mut self.states));
        Some(any)
    }

    fn change_state(
        &mut self,
        node: usize,
        from: NodeState,
        to: Option<NodeState>,
    ) -> Option<bool> {
        self.update(node, from, |frontier, mass, states| states.add(frontier.with(node, to), mass))
    }

    /// Lets a reached node act, and marks it `passed` or `failed`. False if no state had reached
    /// it.
    fn act(
        &mut self,
        index: usize,
        passed: Option<NodeState>,
        failed: Option<NodeState>,
    ) -> Option<bool> {
        let node = &self.graph.nodes[index];
        let failure =
            if node.assumed { WorstOutcome::FailedByAssumption } else { WorstOutcome::Failed };
        let (tail, mut reached) = (self.tail.filter(|tail| tail.node == index), 0.0);
        let any = self.update(index, NodeState::Reached, |frontier, mass, states| {
            reached += mass.total();
            let mass = tail.map_or(mass, |tail| mass.followed_by(tail.outcomes));
            let mass = if node.output { mass.at_least(WorstOutcome::Sdc) } else { mass };
            if node.fail > 0.0 {
                let lost = mass.at_least(failure).times(node.fail);
                states.add(frontier.clone().with(index, failed), lost);
            }
            states.add(frontier.with(index, passed), mass.times(1.0 - node.fail));
        });
        self.reached[index] += reached;
        any
    }

    fn try_edge(&mut self, from: usize, to: usize, chance: f64, last: bool) -> Option<bool> {
        self.update(from, NodeState::Firing, |frontier, mass, states| {
            let frontier = if last { frontier.with(from, None) } else { frontier };
            if frontier.mark(to).is_some() {
                return states.add(frontier, mass);
            }
            states.add(frontier.clone().with(to, Some(NodeState::Reached)), mass.times(chance));
            states.add(frontier, mass.times(1.0 - chance));
        })
    }

    /// Runs a component until nothing in it is left to act. Nodes with exits are then firing.
    fn settle(&mut self, nodes: &[usize]) -> Option<()> {
        // The starts join the frontier no sooner than they must, since there may be thousands.
        for &start in nodes.iter().filter(|&&node| node < self.graph.starts) {
            self.spend(self.states.0.len())?;
            for (frontier, mass) in std::mem::take(&mut self.states).0 {
                self.states.add(frontier.with(start, Some(NodeState::Reached)), mass);
            }
        }
        if let &[node] = nodes {
            let passed = (self.exits_left[node] > 0).then_some(NodeState::Firing);
            return self.act(node, passed, None).map(drop);
        }
        let mut any = true;
        while std::mem::take(&mut any) {
            for &node in nodes {
                self.spend(1)?;
                any |= self.fire_in_loop(node)?;
            }
        }
        for &node in nodes {
            self.change_state(node, NodeState::Fired, Some(NodeState::Firing))?;
            self.change_state(node, NodeState::Spent, None)?;
        }
        Some(())
    }

    fn fire_in_loop(&mut self, node: usize) -> Option<bool> {
        // A node with one way in is reached once at most, so nothing need remember that it acted.
        let spent = (self.entries[node] > 1).then_some(NodeState::Spent);
        if !self.act(node, Some(NodeState::Firing), spent)? {
            return Some(false);
        }
        for &(to, chance) in &self.graph.nodes[node].edges {
            if self.component[to] == self.component[node] {
                self.try_edge(node, to, chance, false)?;
            }
        }
        let done = if self.exits_left[node] > 0 { Some(NodeState::Fired) } else { spent };
        self.change_state(node, NodeState::Firing, done).map(|_| true)
    }

    fn solution(self) -> ExactSolution {
        let mut outcomes = ProbabilityMass::default();
        self.states.0.into_values().for_each(|mass| outcomes.add(mass));
        ExactSolution { outcomes, reached: self.reached }
    }
}
