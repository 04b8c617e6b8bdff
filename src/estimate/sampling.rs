//! Chooses the executions of each branch at which its other path is followed.
//!
//! Each direction of each branch gets the same share of the work, spread evenly over its
//! executions. The last is always among them, since a verdict stands for those before it.

use super::flags::tests_equality;
use crate::cpu::{MicroOp, Observer, Opcode, RegisterFile, is_taken};
use crate::spec::platform::register_numbers::NZCV;

/// Branches that lie a multiple of this many bytes apart share their accounts.
const ACCOUNTS: usize = 1 << 16;
/// Instructions on wrong paths that any run may have, so that a short one has every branch
/// followed.
const FREE: f64 = 2e5;
/// On top comes this share of the run's own, which beyond the knee grows with their root.
const SHARE: f64 = 0.5;
const KNEE: f64 = 4e6;
/// A branch that runs less often than this takes no share from the others.
const SELDOM: u64 = 16;
/// Varies the gaps, so that they cannot fall into step with a loop.
const GOLDEN: f64 = 0.618_033_988_749_895;

/// Tells the account of each branch of a run.
#[derive(Default)]
struct BranchAccounts {
    /// If the flags are those of a comparison, the bits in which its operands differ.
    compared: u32,
}

impl BranchAccounts {
    /// `None` for what is no branch, and for one that no single bit can turn round.
    #[inline(always)]
    fn of(&mut self, op: &MicroOp, x: &RegisterFile) -> Option<usize> {
        if !op.kind.is_branch() {
            if op.rd == NZCV {
                let ([a, b], compares) = (op.operands(x), op.kind == Opcode::FlagsOfSub);
                self.compared = if compares { a ^ b.wrapping_add(op.imm) } else { 0 };
            }
            return None;
        }
        let [a, b] = op.operands(x);
        let differing = if op.kind == Opcode::BranchIf { self.compared } else { a ^ b };
        let can_turn = !tests_equality(op) || differing & differing.wrapping_sub(1) == 0;
        can_turn.then(|| (op.pc as usize | usize::from(is_taken(op.kind, a, b, op.aux))) % ACCOUNTS)
    }
}

/// How often each direction of each branch has run.
pub(super) struct BranchCounts {
    accounts: BranchAccounts,
    runs: Vec<u64>,
}

impl Default for BranchCounts {
    fn default() -> Self {
        Self { accounts: BranchAccounts::default(), runs: vec![0; ACCOUNTS] }
    }
}

impl BranchCounts {
    #[inline(always)]
    pub(super) fn count(&mut self, op: &MicroOp, x: &RegisterFile) {
        self.accounts.of(op, x).into_iter().for_each(|account| self.runs[account] += 1);
    }
}

/// Pauses a second run in front of each branch that is due.
pub(super) struct BranchSampler<'a> {
    tally: &'a BranchCounts,
    accounts: BranchAccounts,
    /// By account: its executions so far, and the next that is due.
    progress: Vec<[u64; 2]>,
    /// By account: how many of those have been followed, and with how many instructions in all.
    spending: Vec<[u64; 2]>,
    /// The instructions that each account may spend.
    pub(super) share: usize,
    jitter: f64,
    /// The steps so far, with a branch that is due.
    pub(super) steps: usize,
    /// Whether the next step is a branch that has had its turn.
    resumes: bool,
    due: Option<(MicroOp, usize)>,
}

impl<'a> BranchSampler<'a> {
    pub(super) fn new(tally: &'a BranchCounts, steps: usize) -> Self {
        let budget = FREE + SHARE * (steps as f64).min((steps as f64 * KNEE).sqrt());
        let share =
            budget as usize / tally.runs.iter().filter(|&&runs| runs >= SELDOM).count().max(1);
        let (progress, spending) = (vec![[0; 2]; ACCOUNTS], vec![[0; 2]; ACCOUNTS]);
        Self {
            tally,
            accounts: BranchAccounts::default(),
            progress,
            spending,
            share,
            jitter: 0.0,
            steps: 0,
            resumes: false,
            due: None,
        }
    }

    /// The branch that is about to run, if it is due.
    pub(super) fn due(&self) -> Option<MicroOp> {
        self.due.map(|(branch, _)| branch)
    }

    /// Ends that branch's turn, which took `work` instructions.
    pub(super) fn charge(&mut self, work: usize) {
        let Some((_, account)) = self.due.take() else { return };
        let ([done, next], [turns, spent]) =
            (&mut self.progress[account], &mut self.spending[account]);
        (*turns, *spent) = (*turns + 1, *spent + work as u64);
        self.jitter = (self.jitter + GOLDEN).fract();
        let left = self.tally.runs[account] - *done;
        let affordable = (self.share as u64).saturating_sub(*spent) * *turns / *spent;
        let gap = left as f64 / (affordable as f64 + 1.0) * (0.5 + self.jitter);
        *next = *done + if affordable == 0 { left } else { (gap as u64).min(left) };
    }
}

impl Observer for BranchSampler<'_> {
    #[inline(always)]
    fn breaks_at(&mut self, op: &MicroOp, _: u64, x: &RegisterFile) -> bool {
        if std::mem::take(&mut self.resumes) {
            return false;
        }
        self.steps += 1;
        if let Some(account) = self.accounts.of(op, x) {
            let [done, next] = &mut self.progress[account];
            *done += 1;
            if done >= next {
                (self.due, self.resumes) = (Some((*op, account)), true);
            }
        }
        self.resumes
    }

    #[inline(always)]
    fn pauses(&self) -> bool {
        self.due.is_some()
    }
}
