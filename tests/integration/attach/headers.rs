//! The public headers bring no macros into a user's code but derate's own, the standard library's
//! and SystemC's.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::toolchain::{SANITIZERS, compile, sdk, succeed};
use crate::workbench::Workbench;

fn files_below(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files_below(&path) } else { vec![path] }).collect()
}

/// Whether a line includes a header of standard C, of standard C++ or of SystemC.
fn includes_a_standard_header(line: &str) -> bool {
    line.strip_prefix("#include <").is_some_and(|name| {
        !name.contains('.')
            || name.starts_with("tlm_utils/")
            || ["stddef.h>", "stdint.h>"].contains(&name)
    })
}

/// The names of the macros that are defined at the end of a C++ source.
fn macros(source: &str) -> BTreeSet<String> {
    let bench = Workbench::new("").with("source.cpp", source);
    let mut compiler = Command::new("c++");
    compiler.args(["-std=c++17", "-dM", "-E", "-I"]).arg(sdk().join("include"));
    let definitions = succeed(compiler.arg(bench.path("source.cpp")));
    definitions.lines().map(|line| line.split([' ', '(']).nth(1).unwrap().to_owned()).collect()
}

#[test]
#[ignore = "needs SystemC"]
fn the_headers_add_only_macros_that_start_with_derate() {
    let mut ours = String::new();
    let mut standard = String::from("#define SC_INCLUDE_DYNAMIC_PROCESSES\n");
    for header in files_below(&sdk().join("include")) {
        let text = fs::read_to_string(&header).unwrap();
        let includes = text.lines().filter(|line| includes_a_standard_header(line));
        standard.extend(includes.flat_map(|line| [line, "\n"]));
        if !header.parent().unwrap().ends_with("detail") {
            ours.extend(["#include \"", header.to_str().unwrap(), "\"\n"]);
        }
    }
    let (ours, standard) = (macros(&ours), macros(&standard));
    assert!(ours.contains("DERATE_MODEL"));
    let leaked = ours.difference(&standard).filter(|name| !name.starts_with("DERATE_"));
    let leaked = Vec::from_iter(leaked);
    assert!(leaked.is_empty(), "{leaked:?}");
}

#[test]
#[ignore = "needs SystemC"]
fn a_program_may_use_the_names_of_system_macros_as_its_own() {
    let source = "tests/cpp/attach/own_names.cpp";
    let arguments = format!("-std=c++17 {SANITIZERS} {source} -l:libderate.a -lsystemc -pthread");
    compile("c++", "own_names", &arguments);
}
