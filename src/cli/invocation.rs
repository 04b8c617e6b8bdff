//! How this process was started, for the commands that start the program again.
//!
//! The wheel's program is a script that calls the Python module. The process's own file and
//! arguments are then Python's, so the script says what they stand for.

use std::env;
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::OnceLock;

use crate::error::{Error, Result};

/// The start of the program through a script.
pub(crate) struct ScriptInvocation {
    pub(crate) script: PathBuf,
    /// The shared library that holds the program's code.
    pub(crate) library: PathBuf,
    pub(crate) arguments: Vec<OsString>,
}

pub(super) static SCRIPT: OnceLock<ScriptInvocation> = OnceLock::new();

/// The arguments after the program's name.
pub(super) fn arguments() -> Vec<OsString> {
    SCRIPT.get().map_or_else(|| env::args_os().skip(1).collect(), |it| it.arguments.clone())
}

/// The file that starts the program.
pub(super) fn program() -> Result<PathBuf> {
    let found = SCRIPT.get().map_or_else(env::current_exe, |it| Ok(it.script.clone()));
    found.map_err(|error| Error::new(format!("cannot find this program's file: {error}")))
}

/// The file that holds the program's code.
pub(super) fn code() -> Result<PathBuf> {
    SCRIPT.get().map_or_else(program, |it| Ok(it.library.clone()))
}

/// The program and its arguments.
pub(super) fn own_command() -> Result<Vec<OsString>> {
    Ok([program()?.into()].into_iter().chain(arguments()).collect())
}
