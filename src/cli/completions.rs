//! `derate completions`.

use clap::{Args, CommandFactory};
use clap_complete::Shell;

use super::output::print;
use super::{Arguments, Exit};

const EXAMPLES: &str = "\
Examples:
  derate completions bash > ~/.local/share/bash-completion/completions/derate
  derate completions fish > ~/.config/fish/completions/derate.fish
  derate completions zsh > ~/.zfunc/_derate";

/// Prints a script with which a shell completes commands and flags
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Completions {
    /// The shell
    shell: Shell,
}

impl Completions {
    pub(super) fn run(&self) -> Exit {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Arguments::command(), "derate", &mut script);
        print(script)
    }
}
