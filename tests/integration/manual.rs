//! The manual: its links lead somewhere, and its commands run and print what it shows.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use rayon::prelude::*;

use crate::campaigns::slurm::on_cluster;
use crate::workbench::{Ran, Workbench};

fn pages() -> Vec<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let files = fs::read_dir(root.join("docs")).unwrap().map(|file| file.unwrap().path());
    let pages = files.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    pages.chain([root.join("README.md")]).collect()
}

/// The language and the contents of each fenced block.
fn blocks(page: &str) -> Vec<(&str, &str)> {
    page.split("\n```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap()).collect()
}

fn anchor(heading: &str) -> String {
    let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    words.chars().filter(|&c| c.is_alphanumeric() || "-_".contains(c)).collect()
}

#[test]
fn every_link_leads_to_a_file_and_a_heading_and_the_readme_lists_every_page() {
    let readme = fs::read_to_string(pages().pop().unwrap()).unwrap();
    for path in pages() {
        let (page, name) =
            (fs::read_to_string(&path).unwrap(), path.file_name().unwrap().display());
        assert!(
            page == readme || readme.contains(&format!("(docs/{name})")),
            "{name} is not listed"
        );
        assert!(!page.contains("\n\n    derate "), "{name} has a command outside an `sh` block");
        let links = page.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.starts_with("https://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let target = fs::read(target).unwrap_or_else(|_| panic!("{name}: no {link}"));
            let target = String::from_utf8_lossy(&target);
            let mut headings = target.lines().filter(|line| line.starts_with('#'));
            assert!(
                heading.is_empty() || headings.any(|it| anchor(it) == heading),
                "{name}: no {link}"
            );
        }
    }
}

/// Runs a script in the folder, which is also its home, with `derate` on its path.
fn shell(bench: &Workbench, script: &str) -> String {
    let programs = Path::new(env!("CARGO_BIN_EXE_derate")).parent().unwrap().display();
    let cache = env!("CARGO_TARGET_TMPDIR");
    let start = format!("export PATH='{programs}':$PATH HOME=$PWD XDG_CACHE_HOME='{cache}'");
    fs::write(bench.path("script"), format!("set -euxo pipefail\n{start}\n{script}")).unwrap();
    let ran = match script.contains("--slurm") {
        true => on_cluster(bench, "bash script"),
        false => Ran::from(
            Command::new("bash").arg("script").current_dir(bench.path("")).output().unwrap(),
        ),
    };
    assert_eq!(ran.status, 0, "{}", ran.stderr);
    ran.stdout
}

/// A page's `sh` blocks run in order, in a folder of its own. Each line of a `text` block that follows
/// one must be in the output.
#[test]
#[ignore = "needs SystemC, CMake, Verilator, Slurm, QEMU, and GCCs for RISC-V and Arm"]
fn the_commands_run_and_print_what_is_shown() {
    let given = Workbench::new("");
    shell(&given, include_str!("manual/given.sh"));
    let commands = pages().into_par_iter().with_max_len(1).map(|path| {
        let page = fs::read_to_string(&path).unwrap();
        let blocks = blocks(&page);
        let lines = blocks.iter().filter(|block| block.0 == "sh").flat_map(|block| block.1.lines());
        // What else cargo or pip is asked to do, `.ci/run` does itself.
        let lines = lines.map(|line| line.replace("cargo run --release --", "derate"));
        let lines = lines.filter(|line| !line.starts_with("cargo ") && !line.starts_with("pip "));
        let script = Vec::from_iter(lines).join("\n");
        let copy = format!("cp -r '{}'/given/. .", given.path("").display());
        let printed = shell(&Workbench::new(""), &format!("{copy}\n{script}"));
        for pair in blocks.windows(2).filter(|pair| (pair[0].0, pair[1].0) == ("sh", "text")) {
            let mut missing = pair[1].1.lines().filter(|line| !printed.contains(line));
            assert_eq!(missing.next(), None, "{}:\n{printed}", path.display());
        }
        script.matches("derate ").count()
    });
    let commands: usize = commands.sum();
    assert!(commands > 50, "only {commands} commands were found");
}
