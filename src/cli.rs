//! The command line. Each command parses its flags, calls the library and prints.
//!
//! A command is a file with a struct of flags, whose doc comments are its help, and a `run` method.
//! `inputs` has the flags that make a study, and `output` those that deliver its result.

mod inputs;
pub(crate) mod invocation;
mod output;
mod progress;
mod simulator;
#[cfg(test)]
mod tests;
mod values;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::error::Result;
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
    exit_status().into()
}

/// Runs the program for the wheel's script, once in a process, and returns its exit status.
#[cfg(feature = "python")]
pub(crate) fn main_of_script(script: invocation::ScriptInvocation) -> u8 {
    invocation::SCRIPT.get_or_init(|| script);
    exit_status()
}

fn exit_status() -> u8 {
    let words = ["derate".into()].into_iter().chain(invocation::arguments());
    match run(&Arguments::parse_from(words).command) {
        Ok(verdict) => verdict.is_some_and(|verdict| !verdict.is_met()).into(),
        Err(error) => {
            output::tell(&error.render(flag));
            2
        }
    }
}

/// The flag for one of the library's options.
fn flag(option: &str) -> String {
    format!("--{}", option.replace('_', "-"))
}
