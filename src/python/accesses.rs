//! Writes accesses from NumPy arrays as a trace.

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::Error;
use crate::trace::columns::{AccessColumns, ColumnWriter, WordColumn};

type Numbers<'py> = PyReadonlyArray1<'py, u64>;

/// The attributes of `derate.Accesses`.
#[derive(FromPyObject)]
struct Accesses<'py> {
    #[pyo3(attribute("_time_ps"))]
    time_ps: Numbers<'py>,
    #[pyo3(attribute("_op_names"))]
    op_names: Vec<String>,
    #[pyo3(attribute("_op"))]
    op: Numbers<'py>,
    #[pyo3(attribute("_address"))]
    address: Numbers<'py>,
    #[pyo3(attribute("_size"))]
    size: Numbers<'py>,
    #[pyo3(attribute("_task_names"))]
    task_names: Vec<String>,
    #[pyo3(attribute("_task"))]
    task: Numbers<'py>,
    #[pyo3(attribute("_job"))]
    job: Numbers<'py>,
}

/// A trace that is being written. It has none once it is finished, or once a write has failed.
#[pyclass(frozen, module = "derate._native")]
pub(super) struct TraceWriter(Mutex<Option<ColumnWriter>>);

impl TraceWriter {
    fn replace(&self, writer: Option<ColumnWriter>) -> Option<ColumnWriter> {
        std::mem::replace(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner), writer)
    }

    fn take(&self) -> PyResult<ColumnWriter> {
        self.replace(None).ok_or_else(|| Error::new("the trace is closed").into())
    }
}

#[pymethods]
impl TraceWriter {
    #[new]
    fn new(path: PathBuf) -> PyResult<Self> {
        Ok(Self(Some(ColumnWriter::create(&path)?).into()))
    }

    fn write(&self, py: Python<'_>, accesses: Accesses<'_>) -> PyResult<()> {
        let columns = AccessColumns {
            time_ps: accesses.time_ps.as_array(),
            operation: WordColumn { words: &accesses.op_names, rows: accesses.op.as_array() },
            address: accesses.address.as_array(),
            size: accesses.size.as_array(),
            task: WordColumn { words: &accesses.task_names, rows: accesses.task.as_array() },
            job: accesses.job.as_array(),
        };
        let mut writer = self.take()?;
        py.detach(|| writer.write(&columns))?;
        self.replace(Some(writer));
        Ok(())
    }

    fn finish(&self) -> PyResult<()> {
        Ok(self.take()?.finish()?)
    }

    /// Ends the trace, and leaves no file.
    fn discard(&self) {
        self.replace(None);
    }
}
