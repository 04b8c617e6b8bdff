//! Where the two paths of a branch meet again: its immediate post-dominator in its function.

use petgraph::algo::dominators;
use petgraph::graphmap::DiGraphMap;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use crate::cpu::{CodePoint, Machine, MicroOp, Opcode, Role, SINK};

/// In place of an address: the function has returned. No instruction has an odd address.
const RETURN: CodePoint = CodePoint { pc: 1, state: 0 };
/// Beyond so many instructions the paths are taken to meet only as the function returns.
const MAX_NODES: usize = 1 << 16;

/// A poor answer costs accuracy alone, since the paths are checked.
#[derive(Default)]
pub(super) struct ReconvergencePoints {
    /// By the address of a branch.
    joins: FxHashMap<CodePoint, CodePoint>,
    /// By a branch and the start of one of its paths, whether that is a loop.
    loops: FxHashMap<[CodePoint; 2], bool>,
}

/// A call comes back, and a jump through a register leaves the function.
fn successors(ops: &[MicroOp]) -> [CodePoint; 2] {
    let (first, last) = (&ops[0], &ops[ops.len() - 1]);
    let next = match last.kind {
        Opcode::Jump if last.rd == SINK => last.target(last.kind, 0),
        kind if kind.is_jump() && last.rd == SINK => RETURN,
        Opcode::Spin | Opcode::Undefined => RETURN,
        Opcode::System if last.role == Role::Return => RETURN,
        _ => last.after(),
    };
    [next, if first.kind.is_branch() { first.target(first.kind, 0) } else { next }]
}

impl ReconvergencePoints {
    pub(super) fn of(&mut self, branch: CodePoint, machine: &mut Machine) -> CodePoint {
        if !self.joins.contains_key(&branch) {
            self.find_joins(branch, machine);
        }
        *self.joins.entry(branch).or_insert(RETURN)
    }

    /// Whether the path from `start` can come back to its `branch` before the join.
    pub(super) fn is_loop(
        &mut self,
        branch: CodePoint,
        start: CodePoint,
        machine: &mut Machine,
    ) -> bool {
        let join = self.of(branch, machine);
        *self.loops.entry([branch, start]).or_insert_with(|| {
            let (mut open, mut seen) = (vec![start], FxHashSet::from_iter([join, RETURN]));
            while let Some(at) = open.pop().filter(|_| seen.len() < MAX_NODES) {
                if at == branch {
                    return true;
                } else if seen.insert(at) {
                    open.extend(machine.ops_at(at).into_iter().flat_map(successors));
                }
            }
            false
        })
    }

    /// Finds the join of every branch that this one leads to.
    fn find_joins(&mut self, first: CodePoint, machine: &mut Machine) {
        let mut reversed = DiGraphMap::<CodePoint, (), FxBuildHasher>::default();
        let (mut open, mut branches) = (vec![reversed.add_node(first)], Vec::new());
        while let Some(pc) = open.pop() {
            let ops = machine.ops_at(pc).filter(|_| reversed.node_count() < MAX_NODES);
            branches.extend(ops.is_some_and(|ops| ops[0].kind.is_branch()).then_some(pc));
            for next in ops.map_or([RETURN; 2], successors) {
                open.extend((next != RETURN && !reversed.contains_node(next)).then_some(next));
                reversed.add_edge(next, pc, ());
            }
        }
        // A loop that never ends is cut at its head.
        if !reversed.contains_node(RETURN) {
            reversed.add_edge(RETURN, reversed.nodes().min().unwrap_or(first), ());
        }
        let tree = dominators::simple_fast(&reversed, RETURN);
        for branch in branches {
            self.joins.extend(tree.immediate_dominator(branch).map(|join| (branch, join)));
        }
    }
}
