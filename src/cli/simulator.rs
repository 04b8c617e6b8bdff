//! The flags of the commands that inject faults into another simulator.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration as WallTime;

use clap::Args;

use super::values::{choice, quantity};
use crate::units::Duration;
use crate::{Comparand, Inputs};

#[derive(Args)]
#[command(next_help_heading = "Another simulator")]
pub(super) struct SimulatorFlags {
    /// What is compared with the golden run
    #[arg(long, value_name = "LIST", value_delimiter = ',', requires = "command")]
    #[arg(default_value = "status,stdout,objects")]
    #[arg(value_parser = choice! {
        "status" => Comparand::Status, "The exit status";
        "stdout" => Comparand::Stdout, "What the program prints";
        "objects" => Comparand::Objects, "What the program writes to the workload's outputs";
    })]
    pub(super) judge: Vec<Comparand>,
    /// The wall-clock time after which a run is a hang; for `inject`, also a run of a C++ model
    /// [default: at least 10 times the golden runs]
    #[arg(long, value_name = "TIME", value_parser = timeout)]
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

fn timeout(text: &str) -> Result<WallTime, String> {
    let limit = Some(quantity::<Duration>(text)?).filter(|&limit| limit >= Duration::from_ms(100));
    let limit = limit.map(|limit| WallTime::from_nanos(limit.as_ps() / 1000));
    limit.ok_or_else(|| "this is time on the wall clock; give 100 ms or more".to_owned())
}

impl SimulatorFlags {
    pub(super) fn add_to(&self, inputs: Inputs) -> Inputs {
        let (command, systemc) = (self.command.clone(), self.systemc.clone());
        Inputs { command, systemc, divert_output: true, ..inputs }
    }
}
