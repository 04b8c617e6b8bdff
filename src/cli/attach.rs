//! `derate attach`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Args;

use super::Verdict;
use super::answer::Answer;
use super::inputs::{Files, Firmware, Loaded, Scope};
use super::output::{check_outputs, deliver};
use crate::bridge::Launch;
use crate::error::{Error, Result};
use crate::report::starter;
use crate::source;

const EXAMPLES: &str = "\
Examples:
  derate attach --list --out soc.toml -- ./vp firmware.hex
  derate attach soc.toml modes.toml --ledger-out run.ledger -- ./vp firmware.hex";

/// Runs your own SystemC platform or other simulator, and analyses its memories' accesses
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Attach {
    /// The platform file, in which each memory names its socket
    #[arg(required_unless_present = "list")]
    platform: Option<PathBuf>,
    /// The workload file
    workload: Option<PathBuf>,
    /// Run the program for two seconds, and print its sockets as a platform file to start from
    #[arg(long, conflicts_with_all = ["platform", "json", "html", "fmeda", "max_fit"])]
    #[arg(conflicts_with_all = ["ledger_out", "trace_out", "mode"])]
    list: bool,
    /// The folder of the program's SystemC, if its headers are not beside its library
    #[arg(long, value_name = "FOLDER")]
    systemc: Option<PathBuf>,
    #[command(flatten)]
    scope: Scope,
    #[command(flatten)]
    firmware: Firmware,
    #[command(flatten)]
    answer: Answer,
    /// The program, and its arguments
    #[arg(last = true, required = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

impl Attach {
    pub(super) fn run(&self) -> Result<Verdict> {
        if self.platform.is_none() {
            return self.list();
        }
        let files = Files { names_only: true, ..Files::new([&self.platform, &self.workload]) };
        let (platform, workload) = self.firmware.read(files)?;
        let mut loaded = self.scope.load(platform, workload, files.list())?;
        loaded.files.extend(self.program());
        self.scope.in_pool(|| self.attach(&loaded))
    }

    fn program(&self) -> Option<PathBuf> {
        Some(PathBuf::from(&self.command[0])).filter(|path| path.is_file())
    }

    fn launch(&self, divert_output: bool) -> Launch<'_> {
        Launch {
            command: &self.command,
            systemc: self.systemc.as_deref(),
            divert_output,
            capture: None,
        }
    }

    fn list(&self) -> Result<Verdict> {
        check_outputs(&self.answer.delivery.out, &self.program())?;
        let targets = source::list_targets(self.launch(true))?;
        deliver(starter::render(&targets).as_bytes(), self.answer.delivery.out.as_deref())?;
        Ok(Verdict::Done)
    }

    fn attach(&self, loaded: &Loaded) -> Result<Verdict> {
        let (launch, mut ending) = (self.launch(self.answer.needs_stdout()), None);
        let verdict = self.answer.give(loaded, |extras| {
            let (ledger, skipped) =
                loaded.study.attach(loaded.settings.only_mode, launch, extras)?;
            let mut runs = ledger.recordings.iter();
            ending = runs.find_map(|run| Some(run.summary.attached.as_ref()?.ending));
            Ok((ledger, skipped))
        })?;
        match ending.filter(|ending| ending.is_failure()) {
            Some(ending) => Err(Error::new(format!("the program {ending}")).fix(
                "the result above covers its run until then; rely on it only if that end is normal",
            )),
            None => Ok(verdict),
        }
    }
}
