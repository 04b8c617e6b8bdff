//! The names behind [`TaskId`]s.
//!
//! A trace names a task in every row, so looking a name up is on the hot path. Each spelling is
//! cleaned once and then cached.

use indexmap::IndexSet;
use rustc_hash::FxHashMap;

use super::TaskId;
use crate::error::{Error, Result};
use crate::file::text;

const MAX_TASKS: usize = 10_000;

/// Up to 16 bytes, as their length and their two ends, which may overlap.
type ShortName = (usize, u64, u64);

#[inline(always)]
fn short_name(text: &[u8]) -> Option<ShortName> {
    let (first, last) = match text.len() {
        8..=16 => {
            (u64::from_le_bytes(*text.first_chunk()?), u64::from_le_bytes(*text.last_chunk()?))
        }
        0..8 => (text.iter().fold(0, |all, &byte| all << 8 | u64::from(byte)), 0),
        _ => return None,
    };
    Some((text.len(), first, last))
}

#[derive(Clone)]
pub(crate) struct TaskNames {
    names: IndexSet<String>,
    /// Names as a file spells them, so that a row costs one look-up.
    spellings: FxHashMap<Box<[u8]>, TaskId>,
    /// The same for short words, whose keys compare without a call.
    short_names: FxHashMap<ShortName, TaskId>,
}

impl TaskNames {
    pub(crate) const UNNAMED: &str = "(unnamed)";
    pub(crate) const OUTSIDE: &str = "(outside)";

    pub(crate) fn new() -> Self {
        let names = [Self::UNNAMED, Self::OUTSIDE].map(str::to_owned).into();
        Self { names, spellings: FxHashMap::default(), short_names: FxHashMap::default() }
    }

    pub(crate) fn add(&mut self, name: &str) -> TaskId {
        TaskId(self.names.insert_full(name.to_owned()).0 as u32)
    }

    /// The task, if `text` is a short word that has spelt one before.
    #[inline(always)]
    pub(super) fn known(&self, text: &[u8]) -> Option<TaskId> {
        self.short_names.get(&short_name(text)?).copied()
    }

    /// The task that a trace spells so.
    #[inline]
    pub(crate) fn intern(&mut self, spelling: &[u8]) -> Result<TaskId> {
        match self.spellings.get(spelling) {
            Some(&task) => Ok(task),
            None => self.learn(spelling),
        }
    }

    #[cold]
    fn learn(&mut self, spelling: &[u8]) -> Result<TaskId> {
        if self.spellings.len() >= MAX_TASKS || spelling.len() > 1024 {
            let own =
                format!("this is name {}, of {} bytes", self.spellings.len() + 1, spelling.len());
            let cause = format!("a trace may name {MAX_TASKS} tasks of 1 KiB at most, and {own}");
            return Err(Error::new(cause)
                .fix("name the task alone, and put its activation in a `job` column"));
        }
        if spelling.contains(&b'\n') || spelling.contains(&b'\r') {
            return Err(Error::new("a task's name runs over several lines, up to this one")
                .fix("remove the stray quote"));
        }
        let name = text::printable(text::normal(&text::lenient(spelling)).trim());
        let task = if name.is_empty() { TaskId::UNNAMED } else { self.add(&name) };
        self.spellings.insert(spelling.into(), task);
        let plain =
            spelling.iter().all(|byte| byte.is_ascii_alphanumeric() || b"_.-:/".contains(byte));
        self.short_names
            .extend(short_name(spelling).filter(|_| plain).map(|short_name| (short_name, task)));
        Ok(task)
    }

    pub(crate) fn len(&self) -> usize {
        self.names.len()
    }

    pub(crate) fn name(&self, task: usize) -> &str {
        &self.names[task]
    }

    pub(crate) fn into_vec(self) -> Vec<String> {
        self.names.into_iter().collect()
    }
}
