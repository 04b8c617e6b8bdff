//! The command line. Each command parses its flags, calls the library and prints.
//!
//! A command is a file with a struct of flags, whose doc comments are its help, and a `run` method.
//! `inputs` has the flags that make a study, and `output` those that deliver its result.

mod inputs;
mod output;
mod progress;
mod simulator;
#[cfg(test)]
mod tests;
mod values;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::error::{Error, Result};
use crate::study::BUILD;
use crate::verdict::Verdict;

/// Declares each command's module, and makes its struct a subcommand.
macro_rules! commands {
    ($($module:ident::$name:ident,)*) => {
        $(mod $module;)*

        #[derive(Subcommand)]
        enum Subcommands {
            $($name(Box<$module::$name>),)*
        }

        fn run(command: &Subcommands) -> Exit {
            match command {
                $(Subcommands::$name(command) => command.run(),)*
            }
        }
    };
}

commands! {
    init::Init,
    analyze::Analyze,
    attach::Attach,
    explore::Explore,
    capture::Capture,
    characterize::Characterize,
    inject::Inject,
    merge::Merge,
    estimate::Estimate,
    timing::Timing,
    spares::Spares,
    diff::Diff,
    selftest::Selftest,
    completions::Completions,
    schema::Schema,
    sdk::Sdk,
}

/// Tells how often soft errors in SRAM will really break a product.
#[derive(Parser)]
#[command(name = "derate", version, long_version = BUILD, max_term_width = 100)]
#[command(after_help = "Exit status: 0 done; 1 a budget is not met; 2 bad input or a failed run.")]
struct Arguments {
    #[command(subcommand)]
    command: Subcommands,
}

/// How a command has ended: with an error, or with its verdict if it had anything to judge.
type Exit = Result<Option<Verdict>>;

/// Runs the `derate` program.
pub fn main() -> ExitCode {
    match run(&Arguments::parse().command) {
        Ok(verdict) => u8::from(verdict.is_some_and(|verdict| !verdict.is_met())).into(),
        Err(error) => {
            output::tell(&error.render(flag));
            ExitCode::from(2)
        }
    }
}

/// The flag for one of the library's options.
fn flag(option: &str) -> String {
    format!("--{}", option.replace('_', "-"))
}

/// The command that has started this process.
fn own_command() -> Result<Vec<OsString>> {
    let program = std::env::current_exe()
        .map_err(|error| Error::new(format!("cannot find this program's file: {error}")))?;
    Ok([program.into()].into_iter().chain(std::env::args_os().skip(1)).collect())
}
