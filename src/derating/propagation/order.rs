//! Puts the nodes of a propagation graph in the order in which an error can pass them.

use std::cmp::Reverse;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use super::PropagationGraph;

/// The strongly connected components of a graph. Each comes after all that it leads to.
pub(super) struct Components {
    /// The nodes of each.
    pub(super) members: Vec<Vec<usize>>,
    /// By node, the position of its component. An edge never leads to a higher one.
    pub(super) position: Vec<usize>,
}

impl Components {
    /// Each component has its nodes ascending.
    pub(super) fn of(graph: &PropagationGraph) -> Self {
        let mut plain = DiGraph::<(), (), usize>::default();
        let ids: Vec<_> = graph.nodes.iter().map(|_| plain.add_node(())).collect();
        for (from, node) in graph.nodes.iter().enumerate() {
            plain.extend_with_edges(node.edges.iter().map(|&(to, _)| (ids[from], ids[to])));
        }
        let mut all = kosaraju_scc(&plain);
        all.iter_mut().for_each(|nodes| nodes.sort());
        let indices = all.iter().map(|nodes| nodes.iter().map(|node| node.index()).collect());
        Self::new(indices.collect(), ids.len())
    }

    /// An order in which a short side branch lies next to the node that it leaves from. Within a
    /// component, a node comes after those that it leads to, as far as its loops allow.
    pub(super) fn with_short_branches_near(graph: &PropagationGraph) -> Self {
        let Self { members, position } = Self::of(graph);
        let mut heights = vec![0; members.len()];
        for (index, nodes) in members.iter().enumerate() {
            let next = nodes.iter().flat_map(|&node| &graph.nodes[node].edges);
            heights[index] = 1 + next.map(|&(to, _)| heights[position[to]]).max().unwrap_or(0);
        }
        let (mut finished, mut ordered) = (vec![Vec::new(); members.len()], Vec::new());
        for node in postorder(graph, |node| heights[position[node]]) {
            let own = &mut finished[position[node]];
            own.push(node);
            if own.len() == members[position[node]].len() {
                ordered.push(std::mem::take(own));
            }
        }
        Self::new(ordered, position.len())
    }

    fn new(members: Vec<Vec<usize>>, nodes: usize) -> Self {
        let mut position = vec![0; nodes];
        for (index, nodes) in members.iter().enumerate() {
            nodes.iter().for_each(|&node| position[node] = index);
        }
        Self { members, position }
    }
}

/// The nodes as a depth-first search finishes them, if it always takes the highest first.
fn postorder(graph: &PropagationGraph, height: impl Fn(usize) -> usize) -> Vec<usize> {
    let (mut is_seen, mut finished) = (vec![false; graph.nodes.len()], Vec::new());
    // Each node to enter, or else to finish.
    let mut stack = Vec::from_iter((0..graph.nodes.len()).map(|node| (node, true)));
    let key = |&(node, _): &(usize, bool)| (height(node), Reverse(node));
    stack.sort_by_key(key);
    while let Some((node, enters)) = stack.pop() {
        if !enters {
            finished.push(node);
        } else if !std::mem::replace(&mut is_seen[node], true) {
            stack.push((node, false));
            let first = stack.len();
            stack.extend(graph.nodes[node].edges.iter().map(|&(to, _)| (to, true)));
            stack[first..].sort_by_key(key);
        }
    }
    finished
}
