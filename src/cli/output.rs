//! Where results and messages go: results to standard output or files, messages to standard error.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Args;

use super::Exit;
use crate::file::AtomicFile;
use crate::study::check_outputs;
use crate::{Error, Report, Result};

/// The form and the place of a command's result.
#[derive(Args)]
pub(super) struct OutputFlags {
    /// Give every figure as JSON
    #[arg(long, help_heading = "Output")]
    pub(super) json: bool,
    /// Write the result to this file, in place of standard output
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub(super) out: Option<PathBuf>,
}

impl OutputFlags {
    /// Checks the result's file and the `others` that are written, as [`check_outputs`] does.
    pub(super) fn check(&self, others: &[&Option<PathBuf>], inputs: &[PathBuf]) -> Result<()> {
        let others = others.iter().copied().flatten();
        if others.clone().any(|path| path == Path::new("-")) {
            return Err(Error::new("standard output is for the result")
                .fix("name a file for each other output"));
        }
        check_outputs(others.chain([&self.out.clone().unwrap_or_else(|| "-".into())]), inputs)
    }

    /// Whether the user will not see the summary, and so needs its verdict on standard error.
    pub(super) fn is_unseen(&self) -> bool {
        self.json || self.out.is_some()
    }

    /// Delivers a result as JSON or as its summary, and then its warnings.
    pub(super) fn give(&self, report: &dyn Report, details: bool) -> Exit {
        let text = if self.json { report.to_json() } else { report.summary(details) };
        deliver(text.as_bytes(), self.out.as_deref())?;
        report.warning_lines(details).iter().for_each(|line| tell(line));
        report.shortfalls().iter().filter(|_| self.is_unseen()).for_each(|line| tell(line));
        Ok(report.verdict())
    }
}

/// The same, for a command whose result also has details and a page.
#[derive(Args)]
pub(super) struct ReportFlags {
    #[command(flatten)]
    pub(super) output: OutputFlags,
    /// Show every table in full
    #[arg(long, help_heading = "Output")]
    pub(super) details: bool,
    /// Also write a report that opens in a browser, as one file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub(super) html: Option<PathBuf>,
}

impl ReportFlags {
    pub(super) fn give(&self, report: &dyn Report, page: impl FnOnce() -> Result<String>) -> Exit {
        also(&self.html, |_| page().map(Some))?;
        self.output.give(report, self.details)
    }
}

/// Writes a further output, if it was asked for and there is one.
pub(super) fn also<T: AsRef<[u8]>>(
    path: &Option<PathBuf>,
    contents: impl FnOnce(&Path) -> Result<Option<T>>,
) -> Result<()> {
    let contents = path.as_deref().map(contents).transpose()?.flatten();
    contents.map_or(Ok(()), |contents| deliver(contents.as_ref(), path.as_deref()))
}

/// Writes a line to standard error. If that is closed, there is nobody left to tell.
pub(super) fn tell(line: &str) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

/// Writes a result to `path`, or else to standard output, where a closed pipe is no error.
pub(super) fn deliver(bytes: &[u8], path: Option<&Path>) -> Result<()> {
    if let Some(path) = path.filter(|path| *path != Path::new("-")) {
        return AtomicFile::create(path)?.commit_with(bytes);
    }
    let mut stdout = io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::io("write", Path::new("standard output"), &error))
        }
        _ => Ok(()),
    }
}

/// Ends a command by printing some text.
pub(super) fn print(text: impl AsRef<[u8]>) -> Exit {
    deliver(text.as_ref(), None).map(|()| None)
}
