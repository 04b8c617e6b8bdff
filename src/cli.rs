//! The command line. Each command parses, calls the library and prints.

mod analyze;
mod answer;
mod attach;
mod bursts;
mod capture;
mod characterize;
mod completions;
mod diff;
mod estimate;
mod explore;
mod init;
mod inject;
mod inputs;
mod merge;
mod output;
mod progress;
mod provenance;
mod schema;
mod sdk;
mod selftest;
mod spares;
mod timing;
mod values;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use indexmap::IndexMap;

use self::values::{choice, quantity};
use crate::error::{Error, Result};
use crate::spec::Workload;

const LONG_VERSION: &str = concat!(env!("CARGO_PKG_VERSION"), " (", env!("DERATE_BUILD"), ")");

/// Tells how often soft errors in SRAM will really break a product.
#[derive(Parser)]
#[command(name = "derate", version, long_version = LONG_VERSION, max_term_width = 100)]
#[command(
    after_help = "Exit status: 0 done; 1 a budget was exceeded; 2 bad input or a failed run."
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Init(init::Init),
    Analyze(Box<analyze::Analyze>),
    Attach(Box<attach::Attach>),
    Explore(Box<explore::Explore>),
    Capture(capture::Capture),
    Characterize(characterize::Characterize),
    Inject(Box<inject::Inject>),
    Merge(merge::Merge),
    Estimate(Box<estimate::Estimate>),
    Timing(Box<timing::Timing>),
    Spares(Box<spares::Spares>),
    Diff(diff::Diff),
    Selftest(selftest::Selftest),
    Completions(completions::Completions),
    Schema(schema::Schema),
    Sdk(sdk::Sdk),
}

/// How a command that ran to its end turned out.
enum Verdict {
    Done,
    OverBudget,
}

/// Runs the `derate` program.
pub fn main() -> ExitCode {
    let result = match Arguments::parse().command {
        Command::Init(command) => command.run(),
        Command::Analyze(command) => command.run(),
        Command::Attach(command) => command.run(),
        Command::Explore(command) => command.run(),
        Command::Capture(command) => command.run(),
        Command::Characterize(command) => command.run(),
        Command::Inject(command) => command.run(),
        Command::Merge(command) => command.run(),
        Command::Estimate(command) => command.run(),
        Command::Timing(command) => command.run(),
        Command::Spares(command) => command.run(),
        Command::Diff(command) => command.run(),
        Command::Selftest(command) => command.run(),
        Command::Completions(command) => command.run(),
        Command::Schema(command) => command.run(),
        Command::Sdk(command) => command.run(),
    };
    match result {
        Ok(Verdict::Done) => ExitCode::SUCCESS,
        Ok(Verdict::OverBudget) => ExitCode::from(1),
        Err(error) => {
            output::tell(&(error.render(|name| format!("--{}", name.replace('_', "-"))) + "\n"));
            ExitCode::from(2)
        }
    }
}

/// The position of the mode, task or other `what` that a flag names.
fn find<T>(among: &IndexMap<String, T>, what: &str, name: &str) -> Result<usize> {
    among.get_index_of(name).ok_or_else(|| {
        Error::new(format!("there is no {what} `{name}`"))
            .suggest(name, among.keys().map(String::as_str))
    })
}

/// The mode that `what` applies to: the chosen one, or else the only one.
fn single_mode(workload: &Workload, chosen: Option<usize>, what: &str) -> Result<usize> {
    chosen.or((workload.modes.len() == 1).then_some(0)).ok_or_else(|| {
        Error::new(format!("{what} needs one mode, and the workload has several"))
            .fix(format!("add --mode with one of {}", crate::error::list(workload.modes.keys())))
    })
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn each_commands_help_has_examples_that_parse() {
        for command in Arguments::command().get_subcommands() {
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            assert!(help.contains(&format!("  derate {} ", command.get_name())), "{command}");
            for line in help.replace("\\\n", "").lines().filter(|it| it.starts_with("  derate ")) {
                let words = shlex::split(line).unwrap().into_iter();
                let parsed = Arguments::try_parse_from(words.take_while(|word| word != ">"));
                parsed.unwrap_or_else(|error| panic!("{line}: {error}"));
            }
        }
    }
}
