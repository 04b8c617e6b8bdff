//! Campaigns whose runs are forked from the golden run.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use serde_json::Value;

use super::launch;
use crate::toolchain::{SANITIZERS, compile};
use crate::workbench::{Ran, Workbench, messages};

static SUMMER: LazyLock<PathBuf> = LazyLock::new(|| {
    let source = "tests/cpp/attach/summer.c";
    compile("cc", "summer", &format!("{SANITIZERS} {source} -l:libderate.a -pthread"))
});

fn bench() -> Workbench {
    Workbench::new("modes.m.ends = true").with("input.txt", "024")
}

fn inject(bench: &Workbench, flags: &str, program: &Path, arguments: &str) -> Value {
    let flags = format!("inject p.toml w.toml --json {flags}");
    Ran::from(launch(bench, &flags, program, arguments).output().unwrap()).json()
}

/// Checks that every run of a campaign has the same line in its log, whether it is forked or not, and
/// returns the result.
#[track_caller]
pub(super) fn same_from_reset(
    bench: &Workbench,
    flags: &str,
    program: &Path,
    arguments: &str,
) -> Value {
    let [from_reset, forked] = ["--from-reset", ""].map(|way| {
        let result =
            inject(bench, &format!("{flags} {way} --log runs{way}.log"), program, arguments);
        let log = String::from_utf8(bench.read(&format!("runs{way}.log"))).unwrap();
        let mut lines = Vec::from_iter(log.lines().map(str::to_owned));
        lines.sort();
        let assumptions = messages(&result["assumptions"]);
        assert_eq!(assumptions.contains("from reset"), !way.is_empty(), "{assumptions}");
        (lines, result)
    });
    assert_eq!(forked.0, from_reset.0);
    forked.1
}

#[test]
fn forked_runs_have_the_outcomes_of_runs_from_reset_and_keep_their_files_apart() {
    let bench = bench();
    let result = same_from_reset(&bench, "--exhaustive --threads 2", &SUMMER, "");
    // Both bytes are read in three rounds, and the first once more for a file. The highest bit ends
    // the program, and the lowest changes nothing.
    let runs = |outcome| &result["measured"]["outcomes"][outcome]["runs"];
    assert_eq!(["crash", "sdc", "masked"].map(runs), [6, 36, 6 + 8]);
    assert_eq!([bench.read("log.txt"), bench.read("last.txt")], [&b"0\n2\n4\n"[..], b"0\n"]);
}

#[test]
fn a_forked_run_knows_its_tasks_and_its_mechanisms() {
    let result = same_from_reset(&bench(), "--exhaustive --detected exit:42", &SUMMER, "");
    assert_eq!(result["measured"]["outcomes"]["detected"]["runs"], 6);
}

#[test]
fn a_program_that_cannot_be_forked_runs_from_reset_and_the_result_says_why() {
    let says = |bench: &Workbench, program: &Path, arguments: &str, cause: &str| {
        let assumptions = messages(&inject(bench, "--runs 2", program, arguments)["assumptions"]);
        assert!(assumptions.contains(cause), "{arguments}: {assumptions}");
    };
    for (wish, cause) in [
        ("thread", "several threads"),
        ("pipe", "would share `pipe:"),
        ("timer", "a child process or a timer"),
        ("mapping", "would share `/dev/zero"),
        ("back", "both writes and reads"),
        ("pid", "a forked run with no fault differs"),
    ] {
        says(&bench(), &SUMMER, wish, cause);
    }
    let script = bench().with("run.sh", format!("{} | cat", SUMMER.display()));
    says(&script, Path::new("sh"), "run.sh", "not the simulator itself");
}
