//! Accellera's TLM example platforms, built as they come, against their own logs.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::command;
use crate::toolchain::{built, succeed};
use crate::workbench::{Ran, Workbench};

/// Where Debian's `libsystemc-doc` has them.
const EXAMPLES: &str = "/usr/share/doc/libsystemc/examples/tlm";

/// Builds the sources that an example's own CMake file lists. Those in `common` are built once.
fn build(example: &str) -> PathBuf {
    let folder = Path::new(EXAMPLES).join(example);
    let list = std::fs::read_to_string(folder.join("CMakeLists.txt")).unwrap();
    let sources = list.split([' ', '\n', '(', ')']).filter(|word| word.ends_with(".cpp"));
    let objects = sources.map(|source| {
        let owner = if source.starts_with("..") { "common" } else { example };
        let object = built(&format!("{owner}-{}.o", source.rsplit('/').next().unwrap()));
        if !object.exists() {
            let flags =
                ["-std=c++17", "-w", "-Iinclude", "-I../common/include", "-c", source, "-o"];
            succeed(Command::new("c++").current_dir(&folder).args(flags).arg(&object));
        }
        object
    });
    let objects: Vec<_> = objects.collect();
    succeed(Command::new("c++").args(objects).args(["-lsystemc", "-o"]).arg(built(example)));
    built(example)
}

#[test]
#[ignore = "needs SystemC and its examples"]
fn the_accesses_match_their_logs_which_are_unchanged_and_the_audit_raises_no_alarm() {
    for example in ["lt", "lt_dmi", "lt_temporal_decouple", "at_2_phase", "at_4_phase"] {
        let (program, bench) = (build(example), Workbench::new(""));
        let attach = |arguments: &str| {
            Ran::from(command(&bench, arguments, &program, "").env_remove("CXX").output().unwrap())
        };
        assert_eq!(attach("--list --out p.toml").status, 0, "{example}");
        let log = attach("p.toml --json --out r.json").stdout;
        let result: serde_json::Value = serde_json::from_slice(&bench.read("r.json")).unwrap();
        let expected = Path::new(EXAMPLES).join(example).join("results/expected.log");
        let expected = succeed(Command::new("gzip").arg("-dcf").arg(expected));
        for (kind, command) in [("reads", "COMMAND: READ"), ("writes", "COMMAND: WRITE")] {
            let counted = &result["modes"][0]["run"]["accesses"][kind];
            assert_eq!(counted, expected.matches(command).count(), "{example} {kind}");
            assert_eq!(counted, log.matches(command).count(), "{example} {kind}");
        }
        assert_eq!(result["mission"]["memories"].as_array().unwrap().len(), 2, "{example}");
        // Their memories log the data that they store.
        let verified = attach("p.toml --verify --json --out r.json");
        assert_eq!(verified.status, 0, "{example}: {}", verified.stderr);
        let alone = succeed(&mut Command::new(&program));
        assert_eq!(log == alone, example != "lt_dmi", "{example}");
    }
}
