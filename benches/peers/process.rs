//! Runs the program, and measures its time and its peak memory.

use std::ffi::OsStr;
use std::process::{Command, Stdio};

use crate::timed;

/// One run of the program.
pub struct Measured {
    pub seconds: f64,
    pub peak_mebibytes: f64,
    pub stdout: Vec<u8>,
}

/// Runs `derate` under GNU time, which gives its peak memory. A budget may be missed, but nothing
/// else may go wrong.
pub fn measure(arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Measured {
    let mut command = Command::new("time");
    command.args(["-f", "%M", env!("CARGO_BIN_EXE_derate")]).args(arguments);
    let (seconds, output) =
        timed(|| command.stdin(Stdio::null()).output().expect("GNU time is installed"));
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(matches!(output.status.code(), Some(0 | 1)), "{stderr}");
    let kibibytes: f64 = stderr.lines().last().unwrap().parse().unwrap();
    Measured { seconds, peak_mebibytes: kibibytes / 1024.0, stdout: output.stdout }
}
