//! Where the two paths of a branch meet again: its immediate post-dominator in its function.

use petgraph::algo::dominators;
use petgraph::graphmap::DiGraphMap;
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::cpu::riscv::{Instruction, Machine, Opcode, SINK};

/// In place of an address: the function has returned. No instruction has an odd address.
const RETURN: u32 = 1;
/// Beyond so many instructions the paths are taken to meet only as the function returns.
const MAX_NODES: usize = 1 << 16;

/// By the address of a branch. A poor answer costs accuracy alone, since the paths are checked.
#[derive(Default)]
pub(super) struct ReconvergencePoints(FxHashMap<u32, u32>);

/// A call comes back, and a jump through a register leaves the function.
fn successors(op: &Instruction) -> [u32; 2] {
    let [after, target] = [op.length.into(), op.imm].map(|offset| op.pc.wrapping_add(offset));
    match op.kind {
        kind if kind.is_branch() => [after, target],
        Opcode::Jal if op.rd == SINK => [target; 2],
        Opcode::Jalr if op.rd == SINK => [RETURN; 2],
        Opcode::Spin | Opcode::Mret | Opcode::Illegal => [RETURN; 2],
        _ => [after; 2],
    }
}

impl ReconvergencePoints {
    pub(super) fn of(&mut self, branch: u32, machine: &mut Machine) -> u32 {
        if !self.0.contains_key(&branch) {
            self.find_joins(branch, machine);
        }
        *self.0.entry(branch).or_insert(RETURN)
    }

    /// Finds the join of every branch that this one leads to.
    fn find_joins(&mut self, first: u32, machine: &mut Machine) {
        let mut reversed = DiGraphMap::<u32, (), FxBuildHasher>::default();
        let (mut open, mut branches) = (vec![reversed.add_node(first)], Vec::new());
        while let Some(pc) = open.pop() {
            let op = machine.op_at(pc, &mut ()).filter(|_| reversed.node_count() < MAX_NODES);
            branches.extend(op.is_some_and(|op| op.kind.is_branch()).then_some(pc));
            for next in op.as_ref().map_or([RETURN; 2], successors) {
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
            self.0.extend(tree.immediate_dominator(branch).map(|join| (branch, join)));
        }
    }
}
