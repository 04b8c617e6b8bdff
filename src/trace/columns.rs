//! Accesses that a program holds as columns of numbers, written as a native trace.
//!
//! Operations and tasks have the spellings of a CSV trace, and the trace is then read like any
//! other, so the same accesses give the same result in either form.

use std::path::Path;

use ndarray::ArrayView1;

use super::record::TraceRecord;
use super::{TaskNames, TraceWriter, csv};
use crate::error::{Error, Result, refuse};
use crate::units::{Address, Duration, Time};

/// A column of text, as its distinct words and each row's place among them.
pub(crate) struct WordColumn<'a> {
    pub(crate) words: &'a [String],
    pub(crate) rows: ArrayView1<'a, u64>,
}

/// Some accesses, in the order in which they took effect.
pub(crate) struct AccessColumns<'a> {
    pub(crate) time_ps: ArrayView1<'a, u64>,
    pub(crate) operation: WordColumn<'a>,
    pub(crate) address: ArrayView1<'a, u64>,
    pub(crate) size: ArrayView1<'a, u64>,
    pub(crate) task: WordColumn<'a>,
    pub(crate) job: ArrayView1<'a, u64>,
}

/// A trace that is being written. It reaches its path only when it is finished.
pub(crate) struct ColumnWriter {
    trace: TraceWriter,
    names: TaskNames,
    rows: u64,
}

impl ColumnWriter {
    pub(crate) fn create(path: &Path) -> Result<Self> {
        let trace = TraceWriter::create(path, None, Vec::new())?;
        Ok(Self { trace, names: TaskNames::new(), rows: 0 })
    }

    /// Appends accesses. An error gives the number of its access in the whole trace, from 1.
    pub(crate) fn write(&mut self, columns: &AccessColumns<'_>) -> Result<()> {
        let AccessColumns { time_ps, operation, address, size, task, job } = columns;
        if [&operation.rows, address, size, &task.rows, job]
            .iter()
            .any(|it| it.len() != time_ps.len())
        {
            return refuse("the columns differ in length", "give each a value for every access");
        }
        let mut kinds = vec![None; operation.words.len()];
        let mut tasks = vec![None; task.words.len()];
        for row in 0..time_ps.len() {
            self.rows += 1;
            let number = self.rows;
            let blame = |error: Error| error.during(format!("access {number}"));
            let kind = operation.read(row, &mut kinds, csv::spelt_operation).map_err(blame)?;
            let Some(kind) = kind else { continue };
            let task = task.read(row, &mut tasks, |name| self.names.intern(name)).map_err(blame)?;
            let job = u32::try_from(job[row]).map_err(|_| {
                let cause = format!("job {} is past the limit of {}", job[row], u32::MAX);
                blame(Error::new(cause).fix("count each task's jobs from 0"))
            })?;
            if time_ps[row] >= Duration::LIMIT.as_ps() {
                let cause = format!("{} ps is past the limit of {}", time_ps[row], Duration::LIMIT);
                return Err(blame(Error::new(cause).fix("count time from the start of the run")));
            }
            let (time, address) = (Time::from_ps(time_ps[row]), Address(address[row]));
            self.trace.name_tasks(&self.names);
            self.trace.put(TraceRecord { time, address, size: size[row], kind, task, job });
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<()> {
        self.trace.finish()
    }
}

impl WordColumn<'_> {
    /// The meaning of a row's word. `known` keeps that of each word that a row has used.
    fn read<T: Copy>(
        &self,
        row: usize,
        known: &mut [Option<T>],
        meaning: impl FnOnce(&[u8]) -> Result<T>,
    ) -> Result<T> {
        let place = self.rows[row] as usize;
        match known.get_mut(place) {
            Some(Some(value)) => Ok(*value),
            Some(slot) => meaning(self.words[place].trim().as_bytes()).map(|it| *slot.insert(it)),
            None => refuse(
                format!("number {place} has no name, since there are {}", self.words.len()),
                "number the names from 0",
            ),
        }
    }
}
