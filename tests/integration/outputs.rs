//! No output may replace a file that the same command reads or writes, under whatever name.

use std::process::Command;

use crate::workbench::{Ran, Workbench};

/// Runs a shell's command line, in which `derate` is the program.
fn shell(bench: &Workbench, line: &str) -> Ran {
    let line = format!("derate() {{ \"$0\" \"$@\"; }}; {line}");
    let mut command = Command::new("sh");
    command.current_dir(bench.path("")).args(["-c", &line, env!("CARGO_BIN_EXE_derate")]);
    command.output().unwrap().into()
}

fn traced() -> Workbench {
    Workbench::new("").with_trace("t.csv", "100,W,0x1000,4,a 200,R,0x1000,4,b")
}

#[test]
fn an_input_is_safe_behind_a_redirection_or_a_link() {
    for (line, other) in [
        ("derate analyze --trace - --fmeda t.csv < t.csv", "standard input"),
        ("derate analyze --trace /dev/stdin --trace-out t.csv < t.csv", "/dev/stdin"),
        ("ln -s t.csv soft; derate analyze --trace - --html soft < t.csv", "standard input"),
        ("ln t.csv hard; derate analyze --trace t.csv --ledger-out hard", "as t.csv"),
        ("ln -s . here; derate analyze --trace here/t.csv --out t.csv", "as here/t.csv"),
        ("derate analyze --trace t.csv >> t.csv", "standard output is both written"),
        ("derate attach p.toml --out t.csv -- ./vp t.csv", "t.csv"),
        ("derate attach --list --out t.csv -- ./vp --image=t.csv", "t.csv"),
    ] {
        let bench = traced();
        shell(&bench, line).is_refusal(&["in use", other]);
        assert_eq!(bench.read("t.csv"), traced().read("t.csv"), "{line}");
    }
}

#[test]
fn the_result_and_another_output_may_not_share_a_file() {
    let ran = shell(&traced(), "derate analyze --trace t.csv --fmeda f.csv > f.csv");
    ran.is_refusal(&["standard output is both written", "as f.csv"]);
}

#[test]
fn other_files_and_devices_can_be_written_beside_a_redirection() {
    let bench = traced();
    let line = "derate analyze --trace - --fmeda f.csv --html /dev/null \
                --ledger-out /dev/null < t.csv > o";
    assert_eq!(shell(&bench, line).status, 0);
    assert!(bench.read("o").starts_with(b"Mission") && !bench.read("f.csv").is_empty());
}
