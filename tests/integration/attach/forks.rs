//! Campaigns whose runs are forked from the golden run.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use serde_json::Value;

use super::launch;
use crate::toolchain::{SANITIZERS, compile};
use crate::workbench::{Ran, Workbench, assert_close, messages};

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
fn a_forked_run_lasts_until_the_processes_that_it_leaves_behind_have_ended() {
    let result = same_from_reset(&bench(), "--exhaustive --threads 1", &SUMMER, "complain");
    // Each flip in the first byte now shows, unless it ends the program.
    let runs = |outcome| &result["measured"]["outcomes"][outcome]["runs"];
    assert_eq!(["crash", "sdc", "masked"].map(runs), [6, 36 + 3 + 8, 3]);
}

/// Each of its 64 points is a chance to catch the probe while it has a file open for a moment.
#[test]
fn a_program_with_many_points_is_forked_every_time() {
    let source = "cpp/bench/forked_simulator.c";
    let program =
        compile("cc", "forked", &format!("{SANITIZERS} {source} -l:libderate.a -pthread"));
    let bench = bench().edit("p.toml", "size = 128", "size = 1024");
    for seed in 0..4 {
        let result = inject(&bench, &format!("--runs 1 --seed {seed}"), &program, "early");
        assert!(!messages(&result["assumptions"]).contains("from reset"), "{result}");
    }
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

#[test]
fn a_campaign_is_aimed_at_a_task_that_only_the_program_names() {
    let result = inject(&bench(), "--exhaustive --task sum --from 4ns", &SUMMER, "");
    // The first byte is read at 5 and 7 ns, and the second at 6 ns. The last read does no harm.
    assert_close(&result["measured"]["at_stake"], (3.0 + 2.0) / 7.0 / 128.0);
    assert_close(&result["measured"]["fit"], 7.0 / 8.0 * (1.0 + 2.0) / 7.0 / 128.0);
}

#[test]
fn characterize_measures_each_reader_and_each_object_and_the_bound_takes_credit() {
    let bench =
        bench().edit("w.toml", "modes", "objects.table = { base = 0x1000, size = 2 }\nmodes");
    let run =
        |bench: &Workbench, flags| Ran::from(launch(bench, flags, &SUMMER, "").output().unwrap());
    let ran = run(&bench, "characterize p.toml w.toml --runs 4000 --out m.toml");
    assert_eq!(ran.status, 0, "{}", ran.stderr);
    // The bytes are live for 7 and 6 ns. In all but 2 of those, seven bits of eight do harm.
    let (live, harm) = (13.0 / 7.0, 11.0 / 13.0 * 7.0 / 8.0);
    let measured: toml::Table = toml::from_slice(&bench.read("m.toml")).unwrap();
    let fail = &measured["tasks"]["sum"]["reads"]["table"]["fail"];
    let [low, high] = ["low", "high"].map(|end| fail[end].as_float().unwrap());
    assert!(low - 0.01 < harm && harm < high + 0.01, "{measured}");
    let bench = bench.edit("w.toml", "objects", "include = ['m.toml']\nobjects");
    let mission = &run(&bench, "attach p.toml w.toml --json").json()["mission"];
    let bound = 128.0 * mission["bound"].as_f64().unwrap() / live;
    assert!(harm < bound && bound < harm + 0.05, "{bound}");
    run(&bench, "characterize p.toml w.toml --task sun").is_refusal(&["no task `sun`", "`sum`"]);
}
