//! Where a mode's accesses come from.
//!
//! The answer is settled once, when the workload is checked and the user's overrides are applied.
//! Everything else asks a mode for its [`Source`], and never which keys its table had.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use super::Firmware;

/// The origin of a mode's accesses.
#[derive(Clone, Default)]
pub(crate) enum Source {
    /// The mode's tasks and the platform's devices run on our kernel, perhaps beside `firmware`.
    TaskGraph { firmware: Option<Firmware> },
    /// A trace or a waveform is read from this file.
    Trace(PathBuf),
    /// A core runs firmware with the memories to itself, and needs no kernel.
    Firmware(Firmware),
    /// Another simulator reports them. One run of it serves all the modes that have this source.
    Attached(Arc<AttachedProgram>),
    /// The workload names none, so the mode can be analysed only from a saved ledger.
    #[default]
    Missing,
}

/// A user's simulator, and how to start it.
pub(crate) struct AttachedProgram {
    /// The program and its arguments.
    pub(crate) command: Vec<OsString>,
    /// The folder of its SystemC, if the headers are not beside the library.
    pub(crate) systemc: Option<PathBuf>,
    /// Whether what it prints goes to standard error, to keep standard output for a result.
    pub(crate) divert_output: bool,
    /// Whether it is run again with its memories scrambled, to find hidden reads.
    pub(crate) verify: bool,
    /// Printed lines that have one of these texts may differ in that run.
    pub(crate) verify_ignore: Vec<String>,
}

impl Source {
    /// The firmware that runs, alone or beside tasks.
    pub(crate) fn firmware(&self) -> Option<&Firmware> {
        match self {
            Self::TaskGraph { firmware } => firmware.as_ref(),
            Self::Firmware(firmware) => Some(firmware),
            _ => None,
        }
    }

    /// The file that the accesses are read from, if they are.
    pub(crate) fn trace(&self) -> Option<&PathBuf> {
        if let Self::Trace(path) = self { Some(path) } else { None }
    }

    pub(crate) fn is_trace(&self) -> bool {
        self.trace().is_some()
    }

    pub(crate) fn is_firmware_alone(&self) -> bool {
        matches!(self, Self::Firmware(_))
    }
}

impl AttachedProgram {
    /// The program's file, if the command names one by its path.
    pub(crate) fn file(&self) -> Option<PathBuf> {
        self.command.first().map(PathBuf::from).filter(|path| path.is_file())
    }

    /// The files that the command names, each as a word or after the `=` of an option.
    pub(crate) fn named_files(&self) -> Vec<PathBuf> {
        let values = self.command.iter().filter_map(|word| Some(word.to_str()?.split_once('=')?.1));
        let paths = self.command.iter().map(PathBuf::from).chain(values.map(PathBuf::from));
        paths.filter(|path| path.is_file()).collect()
    }
}
