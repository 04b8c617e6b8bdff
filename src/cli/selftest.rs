//! `derate selftest`.

use clap::Args;

use super::output::{OutputFlags, tell};
use super::{Exit, invocation, progress};
use crate::Error;
use crate::study::selftest_of;

const EXAMPLES: &str = "\
Examples:
  derate selftest --out record.txt
  derate selftest --attach --json";

/// Runs worked cases with known answers on this installation, and gives a record for a safety case
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Selftest {
    /// Also build a platform against your SystemC, and attach to it; CXX, CXXFLAGS and LDFLAGS
    /// apply
    #[arg(long)]
    attach: bool,
    #[command(flatten)]
    output: OutputFlags,
}

impl Selftest {
    pub(super) fn run(&self) -> Exit {
        self.output.check(&[], &[])?;
        let (program, code) = (invocation::program()?, invocation::code()?);
        let record = selftest_of(&program, &code, self.attach, &progress::show)?;
        self.output.give(&record, false)?;
        if !record.has_passed() {
            return Err(Error::new("the self-test failed")
                .fix("the record names the cases; rely on none of the commands that they run"));
        } else if self.output.is_unseen() {
            tell("The self-test passed.");
        }
        Ok(None)
    }
}
