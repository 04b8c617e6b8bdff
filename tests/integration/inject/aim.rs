//! Campaigns that are aimed at some objects, memories, readers or times.

use super::{BYTE, CHAIN, COPY, inject};
use crate::workbench::{Workbench, assert_close, named};

#[test]
fn an_aim_leaves_the_faults_that_meet_all_its_conditions() {
    let bench = Workbench::new(COPY);
    // The table is read at 500 ns of each microsecond. Its copy waits from 510 ns to the end.
    for (aim, share) in [
        ("--object table", 1.0),
        ("--object out", 0.49),
        ("--object out,table --memory sram", 1.49),
        ("--task move", 1.0),
        ("--object out --from 750ns", 0.25),
        ("--object out --until 600ns", 0.09),
        ("--object table --from 400ns --until 700ns", 0.3),
        ("--from 100ns --until 200ns", 0.1),
        ("--task move --from 900ns --until 1s", 0.1),
    ] {
        let result = inject(&bench, &format!("--exhaustive {aim}"));
        assert_close(&result["measured"]["fit"], 4.0 * BYTE * share);
        assert!(result["predicted"].is_null() && result["bound"].is_null(), "{aim}");
    }
    let result = inject(&bench, "--runs 9 --object out");
    assert_eq!(result["objects"].as_array().unwrap().len(), 1);
    assert_close(&named(&result["objects"], "out")["predicted"]["fit"], 4.0 * BYTE * 0.49);
    let summary = bench.run("inject p.toml w.toml --runs 9 --task move --until 1us").stdout;
    assert!(summary.contains("only upsets read by `move` until 1 us: measured"), "{summary}");
}

#[test]
fn a_task_counts_even_if_another_reads_the_upset_first() {
    let result = inject(&Workbench::new(CHAIN), "--runs 9 --task second --object part");
    assert_close(&result["measured"]["at_stake"], 2.0 * BYTE);
}

#[test]
fn the_times_of_an_example_add_up_to_the_whole() {
    let bench = Workbench::example("car-radio");
    let at_stake = |aim: &str| {
        let result = inject(&bench, &format!("--mode am --runs 1 {aim}"));
        result["measured"]["at_stake"].as_f64().unwrap()
    };
    let parts = at_stake("--until 333us") + at_stake("--from 333us");
    assert_close(&parts.into(), at_stake(""));
}

#[test]
fn an_aim_that_is_unknown_empty_or_unfit_for_the_result_is_refused() {
    let bench = Workbench::new(COPY);
    assert_eq!(bench.run("inject p.toml w.toml --runs 9 --object out --log a.log").status, 0);
    for (flags, cause) in [
        ("--object tabel", "no object `tabel`"),
        ("--memory rom", "no memory `rom`"),
        ("--task move,mov", "no task `mov`"),
        ("--object out --until 500ns", "no fault within this aim"),
        ("--from 2ns --until 1ns", "no time lies from 2 ns until 1 ns"),
        ("--object out --max-fit 1", "a budget is for all upsets"),
        ("--task move --probabilities-out m.toml", "all the upsets of an object"),
        ("--task move --faults stuck-at", "aim it at an object"),
        ("--object table --log a.log", "the aim has changed"),
    ] {
        bench.run(&format!("inject p.toml w.toml --runs 9 {flags}")).is_refusal(&[cause]);
    }
}

#[test]
fn firmware_on_our_core_is_aimed_by_object() {
    let bench = Workbench::new("");
    let run = |aim: &str| {
        let elf = concat!(env!("CARGO_MANIFEST_DIR"), "/workloads/firmware/crc.elf");
        bench.run(&format!("inject --elf {elf} --runs 20 --json {aim}"))
    };
    let worst = &run("").json()["objects"][0];
    let aimed = run(&format!("--object {}", worst["name"].as_str().unwrap())).json();
    assert_close(&aimed["measured"]["at_stake"], worst["measured"]["at_stake"].as_f64().unwrap());
    assert_eq!(aimed["objects"][0]["measured"]["runs"], 20);
    run("--until 1us").is_refusal(&["by object or memory alone"]);
}
