//! Cuts memories into *candidates*: the parts that each take a scheme of their own.
//!
//! A code word cannot be split between two schemes. So every cut lies on a multiple of the memory's
//! *grain*, the least number of bytes that is a whole number of words in every scheme, and
//! that its hardware and the user's granularity allow.

use rustc_hash::FxHashMap;

use super::evaluator::DesignEvaluator;
pub use super::result::CandidateKind;
use super::rules::DesignSpace;
use super::spans::{Offsets, addresses, offsets_in};
use crate::error::{Error, Result};
use crate::packed::overlapping;
use crate::spec::workload::name_at;
use crate::units::ByteSize;

/// `auto` takes the finest granularity that gives no more blocks in use than this.
const USUAL_BLOCKS: usize = 1024;
/// The same for the worst mode, whose exact front takes far longer.
const WORST_MODE_BLOCKS: usize = 64;
/// The same where regions are limited.
const LIMITED_BLOCKS: usize = 256;
const MAX_BLOCKS: usize = 100_000;

/// The size of a memory's blocks in bytes, and the blocks that are in use.
type UsedBlocks = (u64, Vec<Offsets>);

pub(super) struct Candidate {
    pub(super) name: String,
    pub(super) offsets: Offsets,
}

/// One memory's candidates, which cover it.
pub(super) struct MemoryCandidates {
    pub(super) memory: usize,
    /// Bytes in a block of `auto`, and otherwise the grain.
    pub(super) granularity: u64,
    pub(super) candidates: Vec<Candidate>,
}

impl DesignEvaluator<'_> {
    /// `grains` has each explored memory with its grain. The bytes that a rule names become
    /// candidates too.
    pub(super) fn candidates(
        &self,
        grains: &[(usize, u64)],
        space: &DesignSpace,
    ) -> Result<Vec<MemoryCandidates>> {
        let DesignSpace { by, granularity, .. } = *space;
        let blocks = match by {
            CandidateKind::Auto => self.blocks(grains, granularity)?,
            _ => grains.iter().map(|&(_, grain)| (grain, Vec::new())).collect(),
        };
        let all_parts =
            grains.iter().zip(blocks).map(|(&(index, grain), (granularity, blocks))| {
                let memory = &self.platform.memories[index];
                let (size, named) = (memory.size(), self.named(index, by));
                let ranges = memory.ranges.values().filter(|_| by == CandidateKind::Auto);
                let rules = space.rules.iter().map(|rule| rule.span);
                let spans = ranges.map(|range| range.span).chain(rules);
                let spans = spans.filter_map(|span| offsets_in(memory, span));
                let wanted =
                    spans.chain(blocks).chain(named.iter().map(|(_, offsets)| offsets.clone()));
                let pieces = pieces(size, grain, wanted);
                let whole = pieces.len() == 1;
                let candidates = pieces.into_iter().map(|offsets| {
                    let inside = overlapping(&named, &offsets, |(_, offsets)| offsets);
                    let name = label(inside, name_at(&self.platform.memories, index), whole);
                    Candidate { name, offsets }
                });
                let granularity = memory.stored_bytes(&(0..granularity));
                MemoryCandidates { memory: index, granularity, candidates: candidates.collect() }
            });
        let mut all_parts: Vec<MemoryCandidates> = all_parts.collect();
        self.make_names_unique(&mut all_parts);
        Ok(all_parts)
    }

    /// A memory's ranges or objects, ascending.
    fn named(&self, index: usize, by: CandidateKind) -> Vec<(String, Offsets)> {
        let memory = &self.platform.memories[index];
        // A bank is one candidate, and has a part of nearly every object.
        if memory.bank.is_some() {
            return Vec::new();
        }
        let own = name_at(&self.platform.memories, index);
        let ranges = memory.ranges.iter().map(|(name, it)| (format!("{own}.{name}"), it.span));
        let objects = self.workload.objects.iter().filter(|(_, it)| it.span.overlaps(memory.span));
        let objects = objects.map(|(name, object)| (name.clone(), object.span));
        let inside = |(name, span)| Some((name, offsets_in(memory, span)?));
        let mut named: Vec<_> = match by {
            CandidateKind::Range => ranges.filter_map(inside).collect(),
            _ => objects.filter_map(inside).collect(),
        };
        named.sort_by_key(|(_, offsets)| offsets.start);
        named
    }

    fn make_names_unique(&self, all_parts: &mut [MemoryCandidates]) {
        let mut counts = FxHashMap::<String, usize>::default();
        for candidate in all_parts.iter().flat_map(|parts| &parts.candidates) {
            *counts.entry(candidate.name.clone()).or_default() += 1;
        }
        for MemoryCandidates { memory, candidates, .. } in all_parts {
            for Candidate { name, offsets } in candidates {
                // With an `@` of its own, a name might equal another with its address.
                if counts[name] > 1 || name.contains('@') {
                    let span = addresses(&self.platform.memories[*memory], offsets);
                    *name += &format!("@{}", span.base());
                }
            }
        }
    }

    /// For each memory, the size of a block, and the blocks in use. No cut in the others could pay.
    /// Blocks are halved from the top down, so that a vast and nearly empty memory costs little.
    fn blocks(&self, grains: &[(usize, u64)], asked: Option<ByteSize>) -> Result<Vec<UsedBlocks>> {
        let size = |memory: usize| self.platform.memories[memory].size();
        let counts = grains.iter().map(|&(memory, grain)| size(memory).div_ceil(grain));
        let top = counts.max().unwrap_or(1).ilog2() + 1;
        let is_limited =
            |&(at, _): &(usize, _)| self.platform.memories[at].limits.max_regions.is_some();
        let usual = match (self.nothing().rates.len() > 1, grains.iter().any(is_limited)) {
            (true, _) => WORST_MODE_BLOCKS,
            (false, true) => LIMITED_BLOCKS,
            (false, false) => USUAL_BLOCKS,
        };
        let limit = if asked.is_some() { MAX_BLOCKS } else { usual.max(grains.len()) };
        let whole = |memory| (size(memory), Vec::from([0..size(memory); 1]));
        let mut found = Vec::from_iter(grains.iter().map(|&(memory, _)| whole(memory)));
        for level in (0..top).rev() {
            let finer = grains.iter().zip(&found).map(|(&(memory, grain), (_, blocks))| {
                let bytes = grain.saturating_mul(1 << level);
                Ok((bytes, self.halves_in_use(memory, blocks, bytes)?))
            });
            let finer: Vec<UsedBlocks> = finer.collect::<Result<_>>()?;
            let count: usize = finer.iter().map(|(_, blocks)| blocks.len()).sum();
            match (count <= limit, asked) {
                (true, _) => found = finer,
                (false, None) => break,
                (false, Some(asked)) => {
                    let cause = format!(
                        "at least {count} blocks of {asked} are in use, and the limit is {MAX_BLOCKS}"
                    );
                    let fix = "take larger blocks, or leave their size open";
                    return Err(Error::new(cause).fix(fix).option("granularity"));
                }
            }
        }
        Ok(found)
    }

    /// Cuts each block after so many `bytes`, and keeps the parts that are in use.
    fn halves_in_use(&self, memory: usize, blocks: &[Offsets], bytes: u64) -> Result<Vec<Offsets>> {
        let halves = blocks.iter().flat_map(|block| {
            let middle = block.start.saturating_add(bytes).min(block.end);
            [block.start..middle, middle..block.end]
        });
        let halves: Vec<Offsets> = halves.filter(|half| !half.is_empty()).collect();
        let used = self.in_use(memory, &halves)?;
        Ok(halves.into_iter().zip(used).filter_map(|(half, used)| used.then_some(half)).collect())
    }
}

/// Each wanted stretch grows to whole grains, so a grain that two of them share stands alone.
fn pieces(size: u64, grain: u64, wanted: impl Iterator<Item = Offsets>) -> Vec<Offsets> {
    let down = |offset: u64| offset - offset % grain;
    let up = |offset: u64| offset.checked_next_multiple_of(grain).map_or(size, |up| up.min(size));
    let edges = wanted.flat_map(|offsets| [down(offsets.start), up(offsets.end)]);
    let mut cuts: Vec<u64> = edges.chain([0, down(size), size]).collect();
    cuts.sort_unstable();
    cuts.dedup();
    cuts.windows(2).map(|pair| pair[0]..pair[1]).collect()
}

fn label(inside: &[(String, Offsets)], memory: &str, whole: bool) -> String {
    match inside {
        [] if whole => memory.to_owned(),
        [] => format!("(rest of {memory})"),
        [(only, _)] => only.clone(),
        [(first, _), (second, _)] => format!("{first}+{second}"),
        [(first, _), .., (last, _)] => format!("{first}+…+{last}"),
    }
}
