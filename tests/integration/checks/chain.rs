//! Checks in an exploration, a comparison and an FMEDA.

use super::{goal, table};
use crate::workbench::{Workbench, assert_close, named, shipped};

/// The table under a check that leaves 0.005 FIT for so many bits. SEC-DED takes 112 bits.
fn optional(bits: u64) -> Workbench {
    let keys =
        format!("tasks = ['check'], optional = true, cost.bits = {bits}, source = 'review 7'");
    table(
        "corrupt.out = 1",
        "detect = 0.99",
        &format!("{}\nmechanisms.crc = {{ {keys} }}", goal(50)),
    )
}

const EXPLORE: &str = "explore p.toml w.toml --goal safe --by object --json";

#[test]
fn an_exploration_takes_the_check_or_the_code_whichever_is_cheaper() {
    let chosen = |bits: u64, target: f64| {
        let result = optional(bits).run(&format!("{EXPLORE} --target-fit {target}")).json();
        let sets = result["checks"].as_array().unwrap();
        let own = sets.iter().find(|set| set["chosen"] == true).unwrap();
        assert_eq!((sets.len(), &own["cost"]), (2, &result["chosen"]["cost"]));
        (own["mechanisms"].as_array().unwrap().len(), result["chosen"]["cost"].as_f64().unwrap())
    };
    assert_eq!(chosen(32, 0.01), (1, 32.0));
    assert_eq!(chosen(200, 0.01), (0, 112.0));
    assert_eq!(chosen(32, 0.001), (0, 112.0));
    assert_eq!(chosen(32, 0.6), (0, 0.0));
}

#[test]
fn the_files_of_a_design_without_a_check_give_it_no_credit() {
    let bench = optional(32);
    let files = "--platform-out p2.toml --workload-out w2.toml";
    bench.run(&format!("{EXPLORE} --target-fit 0.6 {files}")).json();
    assert_close(&bench.run("analyze p2.toml w2.toml --json").json()["goals"][0]["bound"], 0.5);
}

#[test]
fn a_design_that_keeps_its_check_has_a_workload_file_even_with_no_declared_object() {
    let bench = Workbench::new("")
        .with("p.toml", shipped("workloads/firmware/ecu-platform.toml"))
        .with("w.toml", shipped("workloads/firmware/ecu-hardened.toml"))
        .with("ecu-hardened.elf", shipped("workloads/firmware/ecu-hardened.elf"))
        .edit("w.toml", "[mechanisms.crc]", "[mechanisms.crc]\noptional = true\ncost.bits = 0");
    bench.run("explore p.toml w.toml --target-fit 100 --workload-out w2.toml --json").json();
    assert!(!String::from_utf8(bench.read("w2.toml")).unwrap().contains("credited"));
}

#[test]
fn an_optional_check_with_no_cost_is_refused() {
    optional(1)
        .edit("w.toml", "cost.bits = 1, ", "")
        .run(EXPLORE)
        .is_refusal(&["w.toml:8", "cost.bits"]);
}

#[test]
fn an_optional_mechanism_whose_writes_end_upsets_is_refused() {
    let bench = Workbench::new(
        "objects.table = { size = 64 }
        tasks.reload = { cycles = 10, produces.table = 'end' }
        tasks.control = { cycles = 10, consumes.table = 'start' }
        modes.run.period = '100 us'
        mechanisms.refresh = { tasks = ['reload'], optional = true, cost.bits = 8 }",
    );
    bench.run("explore p.toml w.toml").is_refusal(&["w.toml:6", "writes `table`"]);
}

#[test]
fn a_comparison_shows_what_hardening_does_to_the_goal() {
    let plain = table("corrupt.out = 1", "", &goal(50)).analyze("").to_string();
    let bench = optional(1);
    let hardened = bench.analyze("").to_string();
    let bench = bench.with("plain.json", plain).with("hardened.json", hardened);
    let result = bench.run("diff plain.json hardened.json --json").json();
    assert_close(&named(&result["goals"], "safe")["residual"]["change"], -0.495);
    assert_close(&named(&result["mechanisms"], "crc")["fit"]["after"], 0.495);
    let text = bench.run("diff plain.json hardened.json").stdout;
    assert!(text.contains("Goal safe: residual from 0.500 to 0.00500 FIT"), "{text}");
}

#[test]
fn the_fmeda_has_the_check_in_its_row_and_on_a_sheet_with_its_evidence() {
    let bench = optional(1);
    bench.analyze("--fmeda f.csv");
    let mut reader =
        csv::ReaderBuilder::new().has_headers(false).from_path(bench.path("f.csv")).unwrap();
    let rows = Vec::from_iter(reader.records().map(Result::unwrap));
    let close = |text: &str, value: f64| assert_close(&text.parse::<f64>().unwrap().into(), value);
    let part = rows.iter().find(|row| &row[1] == "sram").unwrap();
    assert_eq!(&part[9], "software checks");
    [(8, 0.5), (10, 0.99), (11, 0.005), (19, 0.495)].iter().for_each(|it| close(&part[it.0], it.1));
    let own = rows.iter().find(|row| &row[0] == "crc").unwrap();
    [(2, 0.99), (6, 0.5), (7, 0.495), (10, 40e-6)].iter().for_each(|it| close(&own[it.0], it.1));
    assert_eq!([&own[12], &own[13], &own[14]], ["check", "stated probabilities", "review 7"]);
    let source = rows.iter().find(|row| &row[0] == "tasks.check.reads.table.detect").unwrap();
    assert_eq!(&source[3], "review 7");
}
