//! [`selftest`]: runs worked cases with known answers on an installed `derate` program.

use std::env;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::SystemTime;

use serde_json::Value;

use super::results::{BUILD, Report};
use crate::error::{Error, Result};
use crate::file::text;
use crate::progress::Progress;
use crate::report::{self, json};
use crate::selftest::{Installation, SelftestCase, SelftestRecord, cases};
use crate::source::sha256;

/// Builds the SDK's example as a user would. The variables are the usual ones of make.
const COMPILE: &str = "${CXX:-c++} -std=c++17 $CXXFLAGS -o platform \
    sdk/share/derate/examples/attach/platform.cpp $LDFLAGS \
    $(pkg-config --cflags --libs systemc 2>/dev/null || echo -lsystemc)";

/// The record of a self-test, for a safety case.
pub struct Selftest(SelftestRecord);

/// Tests the `derate` program at `program`, which should be of the same release as this library.
/// With `attach`, it also builds a platform against the installed SystemC, and attaches to that.
pub fn selftest(
    program: &Path,
    attach: bool,
    on_progress: &dyn Fn(Progress<'_>),
) -> Result<Selftest> {
    selftest_of(program, program, attach, on_progress)
}

/// The same, with the SHA-256 of the file `code` in the record. It is not `program` if that is a
/// script.
pub(crate) fn selftest_of(
    program: &Path,
    code: &Path,
    attach: bool,
    on_progress: &dyn Fn(Progress<'_>),
) -> Result<Selftest> {
    let installation = installation(code)?;
    let folder = tempfile::tempdir().map_err(|error| Error::io("use", &env::temp_dir(), &error))?;
    let runner = CaseRunner { program, folder: folder.path() };
    runner.derate("init --examples .").map_err(Error::new)?;
    let mut cases = cases();
    let total = cases.len() as u64;
    for (done, case) in (0..).zip(&mut cases).filter(|(_, case)| attach || !case.systemc) {
        on_progress(Progress::Count { things: "cases", done, total });
        case.judge(runner.result(case));
    }
    on_progress(Progress::Done);
    Ok(Selftest(SelftestRecord::new(installation, cases)))
}

impl Selftest {
    /// Whether every case that was run gave its known answers.
    pub fn has_passed(&self) -> bool {
        self.0.passed
    }
}

impl Report for Selftest {
    fn to_json(&self) -> String {
        json::versioned(&self.0)
    }

    fn summary(&self, _: bool) -> String {
        report::selftest::render(&self.0)
    }
}

fn installation(program: &Path) -> Result<Installation> {
    let sha256 = sha256(program).map_err(|error| Error::io("read", program, &error))?;
    let names = rustix::system::uname();
    let system = [names.sysname(), names.release(), names.machine()];
    Ok(Installation {
        build: BUILD,
        sha256,
        system: system.map(|name| name.to_string_lossy()).join(" "),
        time: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
    })
}

/// Runs programs in a scratch folder. What goes wrong there belongs in the record.
struct CaseRunner<'a> {
    program: &'a Path,
    folder: &'a Path,
}

impl CaseRunner<'_> {
    fn result(&self, case: &SelftestCase) -> Result<Value, String> {
        if case.systemc {
            self.derate("sdk sdk")?;
            self.output(Command::new("sh").args(["-c", COMPILE]))?;
        }
        let json = self.derate(&case.command.replacen(' ', " --json ", 1))?;
        serde_json::from_slice(&json).map_err(|error| format!("the result is no JSON: {error}"))
    }

    fn derate(&self, arguments: &str) -> Result<Vec<u8>, String> {
        self.output(Command::new(self.program).args(arguments.split(' ')))
    }

    fn output(&self, command: &mut Command) -> Result<Vec<u8>, String> {
        let output = command.current_dir(self.folder).stdin(Stdio::null()).output();
        let output = output.map_err(|error| format!("cannot run {command:?}: {error}"))?;
        match output.status.success() {
            true => Ok(output.stdout),
            false => Err(format!("{}\n{}", output.status, text::lenient(&output.stderr))),
        }
    }
}
