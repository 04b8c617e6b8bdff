//! The flags of the commands that inject faults into another simulator.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration as WallTime;

use clap::Args;

use super::values::choice;
use crate::study::choices;
use crate::{Comparand, Inputs};

#[derive(Args)]
#[command(next_help_heading = "Another simulator")]
pub(super) struct SimulatorFlags {
    /// What is compared with the golden run
    #[arg(long, value_name = "LIST", value_delimiter = ',', requires = "command")]
    #[arg(default_value = "status,stdout,objects")]
    #[arg(value_parser = choice(choices::COMPARANDS))]
    pub(super) judge: Vec<Comparand>,
    /// The wall-clock time after which a run is a hang; for `inject`, also a run of a C++ model
    /// [default: at least 10 times the golden runs]
    #[arg(long, value_name = "TIME", value_parser = choices::run_timeout)]
    pub(super) run_timeout: Option<WallTime>,
    /// Start each run anew, and do not fork it from the golden run
    #[arg(long)]
    pub(super) from_reset: bool,
    /// The folder of the program's SystemC, if its headers are not beside its library
    #[arg(long, value_name = "FOLDER", requires = "command")]
    systemc: Option<PathBuf>,
    /// A SystemC platform, QEMU or a program on the C interface, and its arguments
    #[arg(last = true, value_name = "COMMAND", requires = "platform")]
    command: Vec<OsString>,
}

impl SimulatorFlags {
    pub(super) fn add_to(&self, inputs: Inputs) -> Inputs {
        let (command, systemc) = (self.command.clone(), self.systemc.clone());
        Inputs { command, systemc, divert_output: true, ..inputs }
    }
}
