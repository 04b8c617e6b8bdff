//! Builds the tests' C and C++ as a user would: against what `derate sdk` installs.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use crate::workbench::Workbench;

/// Our own C and C++ is always tested under these.
pub const SANITIZERS: &str = "-fsanitize=address,undefined -fno-sanitize-recover=all";

/// Holds all that is built, and is emptied by each run of the tests.
static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("built");
    if folder.exists() {
        std::fs::remove_dir_all(&folder).unwrap();
    }
    std::fs::create_dir_all(&folder).unwrap();
    folder
});

static SDK: LazyLock<PathBuf> = LazyLock::new(|| {
    let mut command = Command::new(env!("CARGO_BIN_EXE_derate"));
    succeed(command.arg("sdk").arg(built("sdk")).env("CC", format!("cc {SANITIZERS}")));
    built("sdk")
});

/// A place for something that a test builds.
pub fn built(name: &str) -> PathBuf {
    FOLDER.join(name)
}

/// An installation whose library is built with the sanitisers.
pub fn sdk() -> &'static Path {
    &SDK
}

/// Runs a command that must succeed, and returns its standard output.
#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(output.status.success(), "{command:?}: {}\n{stdout}{stderr}", output.status);
    stdout.into_owned()
}

/// Runs a command line in a bench's folder. It must succeed, and its standard output is returned.
#[track_caller]
pub fn run_in(bench: &Workbench, line: &str) -> String {
    succeed(Command::new("sh").current_dir(bench.path("")).args(["-ec", line]))
}

/// Runs a compiler in the repository's root with the SDK's headers, and returns its output's path.
#[track_caller]
pub fn compile(compiler: &str, name: &str, arguments: &str) -> PathBuf {
    let mut command = Command::new(compiler);
    command.current_dir(env!("CARGO_MANIFEST_DIR")).arg("-I").arg(sdk().join("include"));
    command.args(arguments.split_whitespace()).arg("-L").arg(sdk().join("lib"));
    succeed(command.arg("-o").arg(built(name)));
    built(name)
}
