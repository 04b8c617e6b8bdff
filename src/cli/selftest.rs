//! `derate selftest`.

use std::env;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::SystemTime;

use clap::Args;
use serde_json::Value;

use super::output::{Delivery, tell};
use super::progress::Progress;
use super::{LONG_VERSION, Verdict, provenance};
use crate::error::{Error, Result};
use crate::file::text;
use crate::report;
use crate::selftest::{self, Installation, SelftestCase, SelftestRecord};

const EXAMPLES: &str = "\
Examples:
  derate selftest --out record.txt
  derate selftest --attach --json";

/// Builds the SDK's example as a user would. The variables are the usual ones of make.
const BUILD: &str = "${CXX:-c++} -std=c++17 $CXXFLAGS sdk/share/derate/examples/attach/platform.cpp \
    -o platform $LDFLAGS $(pkg-config --cflags --libs systemc 2>/dev/null || echo -lsystemc)";

/// Runs worked cases with known answers on this installation, and gives a record for a safety case
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Selftest {
    /// Also build a platform against your SystemC, and attach to it; CXX, CXXFLAGS and LDFLAGS apply
    #[arg(long)]
    attach: bool,

    #[command(flatten)]
    delivery: Delivery,
}

impl Selftest {
    pub(super) fn run(&self) -> Result<Verdict> {
        self.delivery.check(&[], [])?;
        let program = env::current_exe();
        let program = program.map_err(|error| Error::io("find", Path::new("derate"), &error))?;
        let installation = installation(&program)?;
        let folder = tempfile::tempdir();
        let folder = folder.map_err(|error| Error::io("use", &env::temp_dir(), &error))?;
        let trial = Trial { program: &program, folder: folder.path() };
        trial.derate("init --examples .").map_err(Error::new)?;

        let (mut cases, progress) = (selftest::cases(), Progress::new("cases"));
        let all = cases.len() as u64;
        for (done, case) in (0..).zip(&mut cases).filter(|(_, it)| self.attach || !it.systemc) {
            progress.set(done, all);
            case.judge(trial.result(case));
        }
        drop(progress);

        let record = SelftestRecord::new(installation, cases);
        self.delivery.give(&record, || report::selftest::render(&record))?;
        if !record.passed {
            return Err(Error::new("the self-test failed")
                .fix("the record names the cases; rely on none of the commands that they run"));
        }
        if self.delivery.is_unseen() {
            tell("The self-test passed.\n");
        }
        Ok(Verdict::Done)
    }
}

fn installation(program: &Path) -> Result<Installation> {
    let sha256 = provenance::sha256(program).map_err(|error| Error::io("read", program, &error))?;
    let names = rustix::system::uname();
    let system = [names.sysname(), names.release(), names.machine()];
    Ok(Installation {
        build: LONG_VERSION,
        sha256,
        system: system.map(|name| name.to_string_lossy()).join(" "),
        time: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
    })
}

/// Runs programs in a scratch folder. What goes wrong there belongs in the record.
struct Trial<'a> {
    program: &'a Path,
    folder: &'a Path,
}

impl Trial<'_> {
    fn result(&self, case: &SelftestCase) -> Result<Value, String> {
        if case.systemc {
            self.derate("sdk sdk")?;
            self.output(Command::new("sh").args(["-c", BUILD]))?;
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
