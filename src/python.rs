//! The compiled part of the Python module, `derate._native`.
//!
//! The package in `src/python/derate` has the interface that users see, with its types and its
//! documentation. Each of its methods hands its keywords to a method here as one dictionary.
//! [`keywords`] reads them, [`questions`] makes the library's options of them, and [`worker`] does
//! the work on other threads while Python's own looks for Ctrl-C.

mod accesses;
mod keywords;
mod questions;
mod results;
mod study;
mod worker;

use std::ffi::OsString;
use std::path::PathBuf;

use pyo3::prelude::*;

use crate::cli;
use crate::cli::invocation::ScriptInvocation;

/// The class `derate.Error`, which is written in Python.
mod exception {
    pyo3::import_exception!(derate._errors, Error);
}

impl From<crate::Error> for PyErr {
    fn from(error: crate::Error) -> Self {
        let [remedy, file] = [error.remedy(), error.file()].map(|it| it.map(str::to_owned));
        let cause = error.cause().to_owned();
        exception::Error::new_err((error.to_string(), cause, remedy, file, error.line()))
    }
}

/// Runs the `derate` program, and returns its exit status.
#[pyfunction]
fn run_program(py: Python<'_>, script: PathBuf, library: PathBuf, arguments: Vec<OsString>) -> u8 {
    py.detach(|| cli::main_of_script(ScriptInvocation { script, library, arguments }))
}

/// Writes the examples into a folder, and returns the number of files.
#[pyfunction]
fn write_examples(py: Python<'_>, folder: PathBuf, force: bool) -> PyResult<usize> {
    Ok(py.detach(|| crate::write_examples(&folder, force))?)
}

/// The text of a TOML file that has the keys of a JSON object.
#[pyfunction]
fn toml_of_json(json: &str) -> PyResult<String> {
    let unfit = |cause: String| {
        crate::Error::new(format!("this dictionary has no form as a TOML file: {cause}"))
    };
    let table: toml::Table = serde_json::from_str(json).map_err(|it| unfit(it.to_string()))?;
    Ok(toml::to_string(&table).map_err(|error| unfit(error.to_string()))?)
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<accesses::TraceWriter>()?;
    module.add_class::<results::Answer>()?;
    module.add_class::<study::NativeStudy>()?;
    module.add_function(wrap_pyfunction!(results::diff, module)?)?;
    module.add_function(wrap_pyfunction!(run_program, module)?)?;
    module.add_function(wrap_pyfunction!(toml_of_json, module)?)?;
    module.add_function(wrap_pyfunction!(write_examples, module)?)
}
