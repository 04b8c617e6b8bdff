//! `derate schema`.

use clap::Args;

use super::Exit;
use super::output::print;
use super::values::choice;
use crate::study::choices::Choice;
use crate::{platform_schema, workload_schema};

type SchemaMaker = fn() -> String;

const FILES: &[Choice<SchemaMaker>] = &[
    Choice { words: &["platform"], value: platform_schema, help: "The hardware" },
    Choice { words: &["workload"], value: workload_schema, help: "The objects, tasks and modes" },
];

/// Prints the JSON Schema of a kind of file, with which editors complete and check it
#[derive(Args)]
#[command(after_help = "Example:\n  derate schema platform > platform.json")]
pub(super) struct Schema {
    /// The kind of file
    #[arg(value_parser = choice(FILES))]
    file: SchemaMaker,
}

impl Schema {
    pub(super) fn run(&self) -> Exit {
        print((self.file)())
    }
}
