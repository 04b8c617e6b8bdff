//! `derate schema`.

use clap::Args;

use super::Exit;
use super::output::print;
use super::values::choice;
use crate::{platform_schema, workload_schema};

/// Prints the JSON Schema of a kind of file, with which editors complete and check it
#[derive(Args)]
#[command(after_help = "Example:\n  derate schema platform > platform.json")]
pub(super) struct Schema {
    /// The kind of file
    #[arg(value_parser = choice! {
        "platform" => platform_schema(), "The hardware";
        "workload" => workload_schema(), "The objects, tasks and modes";
    })]
    file: String,
}

impl Schema {
    pub(super) fn run(&self) -> Exit {
        print(&self.file)
    }
}
