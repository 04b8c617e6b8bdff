//! Finds the variables that a program keeps writing for no reader.
//!
//! Such a variable is probably an output of which every value leaves the system, such as a duty
//! cycle that a DMA engine picks up. Unless the user says so, its wrong values count as harmless.

use std::ops::Range;

use crate::cpu::{CoreAccess, Observer};
use crate::source::System;
use crate::spec::workload::{Firmware, ObjectRole, Output};
use crate::trace::{AccessKind, TaskId};

/// So many stores in a row are more than clearing a variable and giving it its first value.
const STORES: u8 = 4;
/// The bit of a byte's state that tells that it has been read.
const IS_READ: u8 = 0x80;

/// A variable that could be such an output, by its place in a memory. One that lies in interleaved
/// banks is a candidate in each.
struct Candidate<'a> {
    name: &'a str,
    memory: usize,
    offsets: Range<usize>,
    /// Whether its last value is an output. Any value that is overwritten unread is then a sign.
    is_output: bool,
}

pub(super) struct UnreadStores<'a> {
    candidates: Vec<Candidate<'a>>,
    /// By memory and offset, up to the last candidate: [`IS_READ`], and the stores that have begun
    /// at that byte since it was last read. The count stays once it has reached [`STORES`].
    bytes: Vec<Vec<u8>>,
    /// [`IS_READ`] if one read clears a variable for good, and otherwise 0.
    cleared: u8,
}

impl<'a> UnreadStores<'a> {
    /// A user who has named any output is taken to have named them all.
    pub(super) fn new(System { platform, workload, .. }: &'a System, of: &Firmware) -> Self {
        let has_named = of.outputs_exit_code || workload.objects.values().any(|it| it.is_output());
        let suspects = workload.objects.iter().filter(|(name, object)| match has_named {
            true => object.output == Output::AtEnd,
            false if *name == "errno" => false,
            false => matches!(object.role, ObjectRole::Variable | ObjectRole::Declared),
        });
        let candidates = Vec::from_iter(suspects.flat_map(|(name, object)| {
            let holders = platform.layouts().enumerate().filter(|it| it.1.span.covers(object.span));
            holders.filter_map(move |(memory, layout)| {
                let Range { start, end } = layout.offsets_within(object.span);
                let offsets = start as usize..u32::try_from(end).ok()? as usize;
                Some(Candidate { name, memory, offsets, is_output: has_named })
            })
        }));
        let mut ends = vec![0; platform.addressed().len()];
        candidates.iter().for_each(|it| ends[it.memory] = ends[it.memory].max(it.offsets.end));
        let bytes = ends.into_iter().map(|end| vec![0; end]).collect();
        Self { candidates, bytes, cleared: if has_named { 0 } else { IS_READ } }
    }

    /// The variables that were found.
    pub(super) fn names(&self) -> Vec<String> {
        let variables = self.candidates.chunk_by(|one, next| one.name == next.name);
        let found = variables.filter(|parts| {
            let mut bytes = parts.iter().flat_map(|it| &self.bytes[it.memory][it.offsets.clone()]);
            bytes.clone().any(|byte| byte & !IS_READ == STORES)
                && (parts[0].is_output || bytes.all(|byte| byte & IS_READ == 0))
        });
        found.map(|parts| parts[0].name.to_owned()).collect()
    }
}

impl Observer for UnreadStores<'_> {
    #[inline(always)]
    fn touch(&mut self, CoreAccess { memory, offset, kind, task, .. }: CoreAccess) {
        if kind == AccessKind::Fetch || task == TaskId::OUTSIDE {
            return;
        }
        let Some(byte) = self.bytes[usize::from(memory)].get_mut(offset as usize) else { return };
        if *byte & self.cleared != 0 {
            return;
        }
        *byte = match (kind.writes(), *byte & !IS_READ == STORES) {
            (true, is_full) => *byte + u8::from(!is_full),
            (false, true) => IS_READ | STORES,
            (false, false) => IS_READ,
        };
    }
}
