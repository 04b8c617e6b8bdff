//! Where results and messages go.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use serde::Serialize;

use crate::error::{Error, Result};
use crate::file::AtomicFile;
use crate::finding::Finding;
use crate::report::json;

/// The form and the place of a command's result.
#[derive(Args)]
pub(super) struct Delivery {
    /// Give every figure as JSON
    #[arg(long, help_heading = "Output")]
    pub(super) json: bool,
    /// Write the result here, and not to standard output
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub(super) out: Option<PathBuf>,
}

impl Delivery {
    /// Checks the result's file and the `others` that are written, as [`check_outputs`] does.
    pub(super) fn check<'a>(
        &'a self,
        others: &[&'a Option<PathBuf>],
        inputs: impl IntoIterator<Item = &'a PathBuf>,
    ) -> Result<()> {
        let others = others.iter().copied().flatten();
        if others.clone().any(|path| path == Path::new("-")) {
            return Err(Error::new("standard output is for the result")
                .fix("name a file for each other output"));
        }
        check_outputs(others.chain(&self.out), inputs)
    }

    /// Whether the user will not see the summary, and so needs its verdict on standard error.
    pub(super) fn is_unseen(&self) -> bool {
        self.json || self.out.is_some()
    }

    /// Delivers the result as JSON, or else its summary.
    pub(super) fn give(
        &self,
        result: &impl Serialize,
        summary: impl FnOnce() -> String,
    ) -> Result<()> {
        let text = if self.json { json::versioned(result) } else { summary() };
        deliver(text.as_bytes(), self.out.as_deref())
    }
}

/// Writes a further output, if it was asked for.
pub(super) fn also<T: AsRef<[u8]>>(
    path: &Option<PathBuf>,
    contents: impl FnOnce(&Path) -> Result<T>,
) -> Result<()> {
    path.as_deref().map_or(Ok(()), |path| deliver(contents(path)?.as_ref(), Some(path)))
}

pub(super) fn warn(findings: &[Finding]) {
    findings.iter().for_each(|finding| tell(&format!("warning: {}\n", finding.message())));
}

/// Writes to standard error. If that is closed, there is nobody left to tell.
pub(super) fn tell(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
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

/// Checks, before any work, that each output can be written and would replace no input and no
/// other output.
pub(super) fn check_outputs<'a>(
    outputs: impl IntoIterator<Item = &'a PathBuf>,
    inputs: impl IntoIterator<Item = &'a PathBuf>,
) -> Result<()> {
    let identity = |path: &PathBuf| {
        let absolute = std::path::absolute(path).ok()?;
        let in_folder =
            || Some(absolute.parent()?.canonicalize().ok()?.join(absolute.file_name()?));
        path.canonicalize().ok().or_else(in_folder)
    };
    let mut taken: Vec<PathBuf> = inputs.into_iter().filter_map(identity).collect();
    for output in outputs.into_iter().filter(|output| *output != Path::new("-")) {
        // A device or a pipe is written in place, and opening it twice could block or close it.
        if output.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir()) {
            continue;
        }
        if identity(output).is_some_and(|output| taken.contains(&output)) {
            return Err(Error::new(format!(
                "{} is both written and otherwise in use",
                output.display()
            ))
            .fix("give the output a name of its own"));
        }
        AtomicFile::create(output)?;
        taken.extend(identity(output));
    }
    Ok(())
}
