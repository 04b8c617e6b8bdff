//! Why a fault-free run of firmware cannot stand for the product.
//!
//! Such a run gives figures that are far too low, so it earns no credit in the bound, no budget is
//! judged by it, and no fault is injected into it. A ledger keeps the flaw with the run.

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::units::Address;

/// Each `place` is an address with its function and line, and each `exception` is in words.
#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum RunFlaw {
    /// It has called a function such as `abort`.
    Aborted { place: String },
    /// Its handler returns to an instruction that traps again at once.
    TrapLoop { exception: String },
    /// Its handler has taken a load or a store that found no memory.
    MissingDevice { exception: String },
    /// Its handler has taken an instruction of an extension that the core lacks.
    MissingInstruction { exception: String },
    /// It has tried to open a file that is not in a folder which the user has named.
    RefusedFile { name: String },
    /// It has read a peripheral, of which the user has not said what it gives.
    UnfedInput { place: String, address: u32 },
    /// It has read the host's console, which gives nothing.
    ConsoleInput { place: String },
    /// It is still running when its `duration` ends, and has stopped giving output.
    Stuck { place: String },
    /// Its exit code is a constant other than 0.
    Failed { code: u32 },
    /// Nothing leaves it, except perhaps an exit code that is a constant.
    NoOutput { exits: bool },
}

impl RunFlaw {
    /// What was seen, as a clause.
    pub(crate) fn cause(&self) -> String {
        match self {
            Self::Aborted { place } => format!("with no fault, the program aborts at {place}"),
            Self::TrapLoop { exception } => {
                format!("the program is caught in a loop of traps: {exception}, again and again")
            }
            Self::MissingDevice { exception } => {
                format!("{exception}, and the program's handler hides that input or output")
            }
            Self::MissingInstruction { exception } => {
                format!("{exception}, and the program's handler runs in its place")
            }
            Self::RefusedFile { name } => {
                format!("the program opens the file `{name}`, which the host refuses")
            }
            Self::UnfedInput { place, address } => format!(
                "the program reads a peripheral at {} from {place}, and nothing feeds that input",
                Address((*address).into())
            ),
            Self::ConsoleInput { place } => {
                format!("the program reads the console at {place}, which gives it nothing")
            }
            Self::Stuck { place } => format!(
                "the program spins or sleeps at {place} and gives no more output, as after a \
                 failed assertion"
            ),
            Self::Failed { code } => {
                format!("with no fault, the program exits with the error code {code}")
            }
            Self::NoOutput { exits } => format!(
                "the program has no output, so it cannot be seen to go wrong: it prints nothing, \
                 stores to no peripheral, and {}",
                if *exits { "exits with a constant" } else { "does not exit" }
            ),
        }
    }

    /// What the user can do about it.
    pub(crate) fn remedy(&self) -> String {
        let text = match self {
            Self::Aborted { .. } | Self::TrapLoop { .. } => {
                "mend the program, or give it the inputs and the platform that it expects"
            }
            Self::MissingDevice { .. } => {
                "declare that peripheral in the platform, under `peripherals` or as a memory with \
                 `immune = true`"
            }
            Self::MissingInstruction { .. } => {
                "give the core that extension in its `isa`, and room for any further registers in \
                 its `registers`; or build the program without it"
            }
            Self::RefusedFile { .. } => {
                "name a folder that has its files, not links to them, and open them by relative paths"
            }
            Self::UnfedInput { address, .. } => &format!(
                "add `firmware.peripheral_inputs = [{{ base = {address:#x}, file = \"values.bin\" \
                 }}]` to the mode, without `file` if the register only reads back; or set \
                 `peripheral = false` on a plain memory"
            ),
            Self::ConsoleInput { .. } => {
                "put the data in a variable, and give it a file in `firmware.inputs`"
            }
            Self::Stuck { .. } => {
                "mend what it waits for; if it has finished there, let it exit; if its outputs are \
                 that rare, give a longer `duration`"
            }
            Self::Failed { .. } => {
                "mend the program; if that code is its right result, name `exit-code` as an output"
            }
            Self::NoOutput { exits: true } => {
                "name its results: in `firmware.each_write` if every value leaves the system, or \
                 as outputs if only the last does; if it checks itself, name `exit-code`"
            }
            Self::NoOutput { exits: false } => {
                "give a `duration` that reaches its first output, or name its results: in \
                 `firmware.each_write` if every value leaves the system, or else as outputs"
            }
        };
        text.to_owned()
    }

    /// The refusal of a verdict or a measurement that would rest on such a run.
    pub(crate) fn error(&self) -> Error {
        let error = Error::new(self.cause()).fix(self.remedy());
        match self {
            Self::Failed { .. } | Self::NoOutput { .. } => error.option("output"),
            Self::RefusedFile { .. } => error.option("files"),
            _ => error,
        }
    }
}
