//! The backward pass at compound operations, such as those of floating point.
//!
//! These have no rules, so each bit of each operand is tried. That is about a hundred times the work
//! of the operation. A long run can afford it only for a sample of an operation's executions, and
//! each of those then stands for the ones before it.

use smallvec::SmallVec;

use super::super::bits::{HarmMask, each_bit};
use super::BackwardPass;
use crate::cpu::{MicroOp, RegisterFile};
use crate::trace::TaskId;

/// The trials that any run may have. One more comes with each step that is undone.
const FREE_TRIALS: usize = 1 << 18;

/// The last trials of an operation.
pub(super) struct CompoundVerdict {
    /// What mattered of its three results.
    results: [HarmMask; 3],
    /// For each of its sources, what matters of it.
    masks: SmallVec<[HarmMask; 8]>,
    links: SmallVec<[u32; 8]>,
    /// The steps that are undone when its next turn comes. All operations have the same share.
    due: usize,
}

/// Tries these `bits` of one `source`. `real` is what the operation gives on `x`.
fn trials(
    op: &MicroOp,
    x: &mut RegisterFile,
    (source, bits): (u8, u32),
    (real, results): ([u32; 3], [HarmMask; 3]),
) -> HarmMask {
    each_bit(bits, |bit| {
        x[usize::from(source)] ^= bit;
        let other = op.evaluate(x);
        x[usize::from(source)] ^= bit;
        let Some(other) = other else { return HarmMask::wild(bit) };
        (0..3).fold(HarmMask::NONE, |all, it| all | results[it].blame(other[it] ^ real[it], bit))
    })
}

impl BackwardPass<'_> {
    /// For the operation of the node with this `number`, which is that `step` and gave `value`.
    #[inline(never)]
    pub(super) fn undo_compound(&mut self, number: usize, step: usize, value: u32) {
        let Some((olds, earlier)) = self.further.split_last() else { return };
        let (op, x) = (self.nodes[number].op, &mut self.machine.hart.x);
        let mut results = [self.cells.write_register(op.rd, value); 3];
        for (place, (target, &old)) in op.further_targets().into_iter().zip(olds).enumerate() {
            let value = std::mem::replace(&mut x[usize::from(target)], old);
            results[place + 1] = self.cells.write_register(target, value);
        }
        self.further = earlier;
        let (sources, is_moot) = (op.sources(), results == [HarmMask::NONE; 3]);
        if !is_moot || self.nodes[number].compound.is_none() {
            self.judge_compound(number, step, results);
        }
        let Some(verdict) = &self.nodes[number].compound else { return };
        for ((&source, &mask), &link) in sources.iter().zip(&verdict.masks).zip(&verdict.links) {
            let value = self.machine.hart.x[usize::from(source)];
            self.cells.read_register(
                source,
                value,
                if is_moot { HarmMask::NONE } else { mask },
                link,
            );
        }
    }

    /// Brings a node's verdict up to date, unless that is too dear and it covers these `results`.
    fn judge_compound(&mut self, number: usize, step: usize, mut results: [HarmMask; 3]) {
        let (node, x) = (&mut self.nodes[number], &mut self.machine.hart.x);
        let (op, undone) = (node.op, self.log.steps.len() - step);
        let verdict = node.compound.get_or_insert_with(|| {
            let reader = (TaskId(op.task.into()), Some(op.pc));
            let links = op.sources().into_iter().map(|it| self.cells.register_link(reader, it));
            self.compound_nodes += 1;
            let (results, masks) = ([HarmMask::NONE; 3], SmallVec::new());
            Box::new(CompoundVerdict { results, masks, links: links.collect(), due: 0 })
        });
        if self.compound_trials > FREE_TRIALS && undone < verdict.due {
            let both = [0, 1, 2].map(|it| results[it] | verdict.results[it]);
            if both == verdict.results {
                return;
            }
            results = both;
        }
        let (real, before) = (op.evaluate(x).unwrap_or_default(), self.compound_trials);
        verdict.masks = SmallVec::from_iter(op.sources().into_iter().map(|source| {
            let bits = if source == 0 { 0 } else { self.cells.held_bits(source) };
            self.compound_trials += bits.count_ones() as usize;
            trials(&op, x, (source, bits), (real, results))
        }));
        verdict.results = results;
        verdict.due = undone + (self.compound_trials - before) * self.compound_nodes;
    }
}
