//! `derate attach`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::Args;

use super::Exit;
use super::analyze::AnalysisFlags;
use super::inputs::{ElfFlags, StudyFlags};
use super::output::deliver;
use crate::{Inputs, draft_platform};

const EXAMPLES: &str = "\
Examples:
  derate attach --list --out soc.toml -- ./vp firmware.hex
  derate attach soc.toml modes.toml --verify --ledger-out run.ledger -- ./vp firmware.hex
  derate attach soc.toml --elf fw.elf -- qemu-system-arm -M mps2-an385 -nographic -kernel fw.elf";

/// Runs your own SystemC platform, QEMU or other simulator, and analyses the accesses to its memories
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Attach {
    /// The platform file; for SystemC, each memory names its socket
    #[arg(required_unless_present = "list")]
    platform: Option<PathBuf>,
    /// The workload file
    workload: Option<PathBuf>,
    /// Print a platform file to start from: the sockets that a run of two seconds shows, or QEMU's
    /// memory map
    #[arg(long, conflicts_with_all = ["platform", "json", "html", "fmeda", "max_fit"])]
    #[arg(conflicts_with_all = ["ledger_out", "trace_out", "mode"])]
    list: bool,
    /// Run the program twice more, once with its memories scrambled, to find reads that go round
    /// the probe; exit with status 1 unless the stream is whole
    #[arg(long, conflicts_with_all = ["list", "no_audit"])]
    verify: bool,
    /// Let printed lines that have this text differ between those runs; it can be repeated
    #[arg(long, value_name = "TEXT", requires = "verify")]
    #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
    verify_ignore: Vec<String>,
    /// The folder of the program's SystemC, if its headers are not beside its library
    #[arg(long, value_name = "FOLDER")]
    systemc: Option<PathBuf>,
    #[command(flatten)]
    study: StudyFlags,
    #[command(flatten)]
    elf: ElfFlags,
    #[command(flatten)]
    analysis: AnalysisFlags,
    /// The program, and its arguments
    #[arg(last = true, required = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

impl Attach {
    pub(super) fn run(&self) -> Exit {
        let (output, out) =
            (&self.analysis.report.output, self.analysis.report.output.out.as_deref());
        let is_stdout =
            out.is_none_or(|path| path == Path::new("-") || path == Path::new("/dev/stdout"));
        let (command, systemc) = (self.command.clone(), self.systemc.clone());
        let divert_output = self.list || (output.json && is_stdout);
        let (verify, verify_ignore) = (self.verify, self.verify_ignore.clone());
        let inputs = Inputs {
            command,
            systemc,
            divert_output,
            verify,
            verify_ignore,
            runs_once: true,
            ..self.elf.inputs()
        };
        if self.list {
            output.check(&[], &inputs.program().named_files())?;
            return deliver(draft_platform(&inputs)?.as_bytes(), out).map(|()| None);
        }
        self.analysis
            .run(&self.study.open([self.platform.as_ref(), self.workload.as_ref()], inputs)?)
    }
}
