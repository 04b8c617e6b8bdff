//! Pairs of cores in lockstep. Each core of a pair has its own copy of some memories, and a
//! comparator reports whatever makes the two differ.

use indexmap::IndexSet;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::error::Result;
use crate::file::text::printable;
use crate::spec::{Platform, TomlKey, name_at};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a lockstep pair's table")]
pub(super) struct LockstepFile {
    /// The memories and caches of which each core has its own copy, beyond the registers of the core
    /// that has this table's name.
    #[serde(default)]
    memories: Vec<String>,
    /// Where the comparator is described; reports quote it.
    source: Option<String>,
}

#[derive(Clone)]
pub(crate) struct LockstepPair {
    pub(crate) memories: Vec<usize>,
    pub(crate) source: Option<String>,
}

impl LockstepFile {
    pub(super) fn check(&self, at: &TomlKey, platform: &Platform) -> Result<LockstepPair> {
        let mut memories = IndexSet::<usize>::new();
        for (position, name) in self.memories.iter().enumerate() {
            memories.extend(platform.find_cells(&at.key("memories").key(position), name)?);
        }
        memories.extend(platform.cores.get(at.name()).map(|core| core.registers));
        let memories = Vec::from_iter(memories);
        if memories.is_empty() {
            let fix = "name the table after a core, or list the `memories` that each core has";
            return at.refuse("this pair has no memory of its own", fix);
        }
        check_caches(at, &memories, platform)?;
        Ok(LockstepPair { memories, source: self.source.as_deref().map(printable) })
    }
}

/// Refuses a cache outside a pair that would fill from one of the pair's `own` memories or caches.
/// It would hand one core's upset to both, and no comparator would see that.
fn check_caches(at: &TomlKey, own: &[usize], platform: &Platform) -> Result<()> {
    for (name, cache) in platform.caches.iter().filter(|(_, it)| !own.contains(&it.data)) {
        let next = cache.next.map(|next| platform.caches[next].data);
        let mut sources = cache.memories.iter().map(|it| it.memory).chain(next);
        if let Some(source) = sources.find(|source| own.contains(source)) {
            let source = name_at(&platform.memories, source);
            let cause = format!("each core has its own `{source}`, but one `{name}` fills from it");
            let fix =
                format!("add `{name}` to the pair, or change that cache's `memories` or `next`");
            return at.key("memories").refuse(cause, fix);
        }
    }
    Ok(())
}

/// Marks the memories of every pair. Two copies are struck twice as often as one.
pub(super) fn duplicate_memories(platform: &mut Platform) -> Result<()> {
    for (name, pair) in &platform.lockstep {
        for &index in &pair.memories {
            let memory = &mut platform.memories[index];
            if std::mem::replace(&mut memory.is_in_lockstep, true) {
                let at = platform.document.root().key("lockstep").key(name);
                let fix = "a memory that both pairs read belongs to neither";
                return at.refuse("two pairs have the same memory", fix);
            }
            let own = memory.ranges.values_mut().filter_map(|range| range.rate.as_mut());
            own.chain([&mut memory.rate]).for_each(|rate| rate.multiply(2.0));
        }
    }
    Ok(())
}

impl Platform {
    /// Fails with this `cause` if there is a pair.
    pub(crate) fn refuse_lockstep(&self, cause: &str) -> Result<()> {
        let Some(name) = self.lockstep.keys().next() else { return Ok(()) };
        let fix = "`analyze` and `inject` take the pair into account; for this command, remove it";
        self.document.root().key("lockstep").key(name).refuse(cause, fix)
    }
}
