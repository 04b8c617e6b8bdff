//! The firmware that ships.

use std::process::Command;

use serde_json::Value;

use super::{EXAMPLES, example, number};
use crate::toolchain::succeed;
use crate::workbench::{Workbench, named, shipped, warnings};

fn alone(bench: &Workbench, command: &str) -> Value {
    bench.run(&format!("{command} --elf f.elf --json")).json()
}

#[test]
fn an_elf_file_needs_no_other_and_its_results_name_variables_functions_and_lines() {
    let (bench, source) = (example("quicksort"), shipped("workloads/firmware/quicksort.c"));
    let source = String::from_utf8(source).unwrap();
    let line = |text: &str| {
        format!("quicksort.c:{}", 1 + source.lines().position(|l| l.contains(text)).unwrap())
    };
    let (result, estimate) = (alone(&bench, "analyze"), alone(&bench, "estimate --runs 0"));
    let mission = &result["mission"];
    assert_eq!(warnings(&result), [""; 0]);
    assert_eq!(
        [&mission["objects"][0]["name"], &mission["objects"][0]["source"]],
        ["keys", &line("keys[COUNT]")]
    );
    assert_eq!(named(&mission["tasks"], "partition")["source"], line("int partition("));
    assert_eq!(named(&mission["objects"], "stack")["bytes"], 2048);
    assert_eq!(named(&estimate["lines"], "partition")["source"], line("part[++low]"));
    // The tracker and the sweep count lifetimes each in its own way.
    crate::workbench::assert_close(&estimate["lifetime_bound"], number(&mission["fit"]["failure"]));
}

#[test]
fn on_each_example_the_network_is_within_a_quarter_of_injection() {
    for name in EXAMPLES {
        let (bench, estimate) = (example(name), alone(&example(name), "estimate --runs 0"));
        for (part, key) in [("registers", "register_file"), ("memory", "memory")] {
            let measured = &alone(&bench, &format!("inject --runs 100 --only {part}"))["measured"];
            let ratio = number(&estimate[key]["fit"]) / number(&measured["fit"]);
            assert!((0.8..=1.25).contains(&ratio), "{name}, {part}: {ratio}");
        }
    }
}

#[test]
fn the_examples_with_interrupts_put_out_the_same_on_both_architectures() {
    let platform = shipped("workloads/firmware/ecu-platform.toml");
    for (name, flags, key) in
        [("control", "", "printed"), ("ecu-hardened", "ecu.toml", "peripheral_stores")]
    {
        let [riscv, arm] = ["", "-arm"].map(|ending| {
            let bench = example(&format!("{name}{ending}")).with("ecu.toml", &platform);
            alone(&bench, &format!("analyze {flags}"))["modes"][0]["run"]["firmware"].take()
        });
        assert_eq!([&arm[key], &arm["exit_code"]], [&riscv[key], &0.into()], "{name}");
    }
}

/// Builds a target in a copy of the examples' sources.
fn make(bench: &Workbench, arguments: &[&str]) {
    let folder = format!("{}/workloads/firmware", env!("CARGO_MANIFEST_DIR"));
    for file in std::fs::read_dir(folder).unwrap().map(|file| file.unwrap()) {
        std::fs::copy(file.path(), bench.path(file.file_name().to_str().unwrap())).unwrap();
    }
    succeed(Command::new("make").arg("-B").args(arguments).current_dir(bench.path("")));
}

#[test]
#[ignore = "needs a RISC-V GCC"]
fn linked_again_with_the_fragment_the_firmware_gains_what_explore_predicts() {
    let bench = example("crc");
    let found = alone(&bench, "explore p.toml --place --linker-out placement.ld");
    let [present, placed] = ["present", "placed"].map(|key| number(&found[key]["fit"]));
    make(&bench, &["crc.elf", "FRAGMENT=placement.ld"]);
    let [before, after] = ["f.elf", "crc.elf"].map(|file| {
        number(
            &bench.run(&format!("inject p.toml --elf {file} --runs 400 --json")).json()["measured"]
                ["fit"],
        )
    });
    let ratio = (before - after) / (present - placed);
    assert!(
        placed < present / 3.0 && (0.9..1.1).contains(&ratio),
        "{present} {placed} {before} {after}"
    );
}

#[test]
#[ignore = "needs both GCCs"]
fn the_prebuilt_files_print_what_their_sources_do() {
    let bench = Workbench::new("");
    make(&bench, &[]);
    for name in EXAMPLES.iter().flat_map(|name| [name.to_string(), format!("{name}-arm")]) {
        let [built, prebuilt] = [
            bench.run(&format!("analyze --elf {name}.elf --json")).json(),
            alone(&example(&name), "analyze"),
        ]
        .map(|result| result["modes"][0]["run"]["firmware"]["printed"].clone());
        assert_eq!(built, prebuilt);
    }
}

#[test]
#[ignore = "needs a RISC-V GCC and picolibc"]
fn a_picolibc_program_prints_and_exits_by_semihosting_and_has_a_heap() {
    let source = r#"#include <stdio.h>
        #include <stdlib.h>
        int answer = 42;
        int main(void) {
            volatile int *kept = malloc(64);
            *kept = answer;
            printf("%d\n", *kept);
            return 3;
        }"#;
    let bench = Workbench::new("").with("f.c", source);
    let flags = "--specs=picolibc.specs --oslib=semihost --crt0=semihost -march=rv32im -mabi=ilp32 f.c -o f.elf";
    succeed(
        Command::new("riscv64-unknown-elf-gcc").args(flags.split(' ')).current_dir(bench.path("")),
    );
    let result = alone(&bench, "analyze");
    let ran = &result["modes"][0]["run"]["firmware"];
    assert_eq!((ran["printed"].as_str(), &ran["exit_code"]), (Some("42\n"), &3.into()));
    for object in ["heap", "stack", "answer", "initial values"] {
        assert!(
            number(&named(&result["mission"]["objects"], object)["fit"]["failure"]) > 0.0,
            "{object}"
        );
    }
}
