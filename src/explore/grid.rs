//! A sweep: every combination of scheme, word width, interleaving and scrub interval, each applied
//! to all the explored memories at once.

use std::sync::Arc;

use super::result::GridSetting;
use crate::code::MAX_DATA_BITS;
use crate::error::{Error, Result};
use crate::spec::Platform;
use crate::spec::platform::{MAX_INTERLEAVE, Mechanism, MemoryRole, Scheme};
use crate::spec::workload::name_at;
use crate::units::Hours;

const MAX_POINTS: usize = 10_000;

/// An empty axis leaves that figure as the platform has it.
pub(crate) struct Grid {
    pub(crate) schemes: Vec<Arc<Scheme>>,
    pub(crate) word_bits: Vec<u32>,
    pub(crate) interleaves: Vec<u32>,
    /// `None` is no scrubber.
    pub(crate) scrubs: Vec<Option<Hours>>,
}

/// One scheme for every explored memory.
pub(crate) struct GridPoint {
    pub(crate) name: String,
    pub(crate) setting: GridSetting,
    scheme: Arc<Scheme>,
}

/// Each value of an axis, or a single `None` where it has none or has no effect.
fn axis<T: Copy>(values: &[T], applies: bool) -> Vec<Option<T>> {
    match applies && !values.is_empty() {
        true => values.iter().copied().map(Some).collect(),
        false => vec![None],
    }
}

impl Grid {
    pub(crate) fn nodes(&self) -> Vec<GridPoint> {
        let mut nodes = Vec::new();
        for scheme in &self.schemes {
            let any_width = matches!(scheme.mechanism, Mechanism::Family(_));
            let decodes = any_width || matches!(scheme.mechanism, Mechanism::Code(_));
            for word_bits in axis(&self.word_bits, any_width) {
                for interleave in axis(&self.interleaves, true) {
                    let point = |scrub| GridPoint::new(scheme, word_bits, interleave, scrub);
                    nodes.extend(axis(&self.scrubs, decodes).into_iter().map(point));
                }
            }
        }
        nodes
    }

    pub(crate) fn check(&self) -> Result<()> {
        let unfit = |bits: &&u32| !(8..=MAX_DATA_BITS).contains(bits) || !bits.is_multiple_of(8);
        if let Some(bits) = self.word_bits.iter().find(unfit) {
            return Err(Error::new(format!("a code word cannot have {bits} bits"))
                .fix(format!("give the data bits alone: a multiple of 8, up to {MAX_DATA_BITS}"))
                .option("word_bits"));
        }
        if let Some(words) = self.interleaves.iter().find(|it| !(1..=MAX_INTERLEAVE).contains(it)) {
            return Err(Error::new(format!("the interleave cannot be {words}"))
                .fix(format!("give values from 1 to {MAX_INTERLEAVE}"))
                .option("interleave"));
        }
        let axes =
            [self.schemes.len(), self.word_bits.len(), self.interleaves.len(), self.scrubs.len()];
        let count = axes.into_iter().map(|axis| axis.max(1)).fold(1, usize::saturating_mul);
        let cause = format!("the grid has {count} points, and the limit is {MAX_POINTS}");
        if count <= MAX_POINTS { Ok(()) } else { Err(Error::new(cause).fix("list fewer values")) }
    }
}

impl GridPoint {
    fn new(
        scheme: &Scheme,
        word_bits: Option<u32>,
        interleave: Option<u32>,
        scrub: Option<Option<Hours>>,
    ) -> Self {
        let word_bytes = word_bits.map(|bits| bits / 8).or(scheme.word_bytes);
        let scheme = Scheme { word_bytes, scrub: scrub.unwrap_or(scheme.scrub), ..scheme.clone() };
        let parts = [
            Some(scheme.name.clone()),
            word_bits.map(|bits| format!("{bits}-bit")),
            interleave.map(|words| format!("interleave {words}")),
            scrub.flatten().map(|time| format!("scrub {time}")),
        ];
        let (word_bits, scrub_hours) = (word_bytes.map(|bytes| 8 * bytes), scheme.scrub);
        let setting =
            GridSetting { scheme: scheme.name.clone(), word_bits, interleave, scrub_hours };
        let name = parts.into_iter().flatten().collect::<Vec<_>>().join(", ");
        Self { name, setting, scheme: Arc::new(scheme) }
    }

    /// The platform with these memories wholly under this scheme.
    pub(crate) fn apply(&self, platform: &Platform, memories: &[usize]) -> Result<Platform> {
        let mut changed = platform.clone();
        for &index in memories {
            let memory = &mut changed.memories[index];
            let is_tags = matches!(memory.role, MemoryRole::CacheTags { .. });
            // A tag is one code word, whatever the width for data.
            let scheme = match self.scheme.mechanism {
                Mechanism::Family(_) if is_tags => {
                    &Arc::new(Scheme { word_bytes: None, ..(*self.scheme).clone() })
                }
                _ => &self.scheme,
            };
            memory.protection = scheme.fit(memory.word_bytes, memory.clock)?;
            memory.ranges.values_mut().for_each(|range| range.protection = None);
            memory.strikes.interleave =
                self.setting.interleave.unwrap_or(memory.strikes.interleave);
            let word = u64::from(memory.protection.word_bytes);
            let misfit = memory.misfit(memory.protection.word_bytes, platform);
            let is_cut = misfit.is_some() || !memory.size().is_multiple_of(word);
            if !memory.protection.is_none() && is_cut {
                let (name, bits) = (name_at(&platform.memories, index), 8 * word);
                return Err(Error::new(format!("`{name}` is no whole number of {bits}-bit words"))
                    .fix("leave that width out of the sweep"));
            }
        }
        Ok(changed)
    }
}
