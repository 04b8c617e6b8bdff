//! Rates and probabilities, worked by hand. The memory collects 1 FIT in its 128 bytes.

use std::fmt::Write;

use crate::workbench::{Workbench, assert_close, named};

/// `a` holds 32 bytes for 400 ns of each 1000, and `out` as many for the last 500.
fn chain(entry: &str) -> Workbench {
    Workbench::new(&format!(
        "mission_time = '2 years'
         objects.a = {{ base = 0x1000, size = 32 }}
         objects.out = {{ base = 0x1020, size = 32, output = true }}
         tasks.t.reads.a = {entry}
         modes.m = {{ trace = 't.csv', period = '1 us' }}"
    ))
    .with_trace("t.csv", "0,W,0x1000,32,s 400,R,0x1000,32,t 500,W,0x1020,32,t")
}

#[test]
fn every_figure_of_a_short_chain_is_as_worked_by_hand() {
    let result = chain("{ fail = 0.25, corrupt.out = 0.5 }").analyze("");
    let (mission, mode) = (&result["mission"], &result["modes"][0]);
    // 0.1 FIT strike `a` while it is live, and 0.125 FIT strike `out`.
    assert_close(&mission["fit"]["failure"], 0.025);
    assert_close(&mission["fit"]["sdc"], 0.05 + 0.125);
    assert_close(&mission["bound"], 0.2);
    assert_close(&mission["derating_used"], 0.4);
    assert_close(&mission["derating_failure"], 0.025);
    assert_close(&mission["derating_failure_used"], 0.05);
    assert_close(&mission["mttf_hours"], 5e9);
    let expected_events: f64 = 0.2e-9 * 17_520.0;
    assert_close(&mission["probability"], expected_events - expected_events.powi(2) / 2.0);
    assert_close(&named(&mode["objects"], "out")["corruption"]["struck"], 0.125);
    assert_close(&named(&mode["objects"], "out")["corruption"]["inherited"], 0.05);
    assert_eq!(mode["objects"][0]["name"], "out");
    let (job, hours) = (named(&mode["activations"], "t"), 1e-6 / 3600.0);
    assert_close(&job["fail"], 0.025e-9 * hours);
    assert_close(&job["corrupt"]["out"], 0.05e-9 * hours);
}

#[test]
fn a_tiny_probability_is_not_lost_beside_a_large_one() {
    let result = chain("{ fail = 1e-20, corrupt.out = 0.5 }").analyze("");
    assert_close(&result["mission"]["fit"]["failure"], 1e-21);
}

#[test]
fn monte_carlo_sees_a_failure_far_rarer_than_its_samples() {
    let result = chain("{ fail = 1e-12, corrupt.out = 0.5 }").analyze("--work-limit 0");
    assert_close(&result["mission"]["fit"]["failure"], 1e-13);
    assert!(result["mission"]["bound"].as_f64() > Some(0.175));
}

#[test]
fn an_empty_entry_is_harmless_and_a_missing_one_fails() {
    assert_close(&chain("{}").analyze("")["mission"]["fit"]["failure"], 0.0);
    let result = chain("{}").edit("w.toml", "tasks.t.reads.a = {}", "").analyze("");
    assert_close(&result["mission"]["assumed_fit"], 0.1);
    assert!(result["assumptions"].to_string().contains("`t.reads.a`"));
}

#[test]
fn unused_memory_changes_the_derating_but_not_the_fit() {
    let result = chain("{ fail = 1 }").edit("p.toml", "size = 128", "size = '4 GiB'").analyze("");
    assert_close(&result["mission"]["fit"]["failure"], 0.1);
    assert_close(&result["mission"]["fit"]["raw"], f64::from(1 << 25));
    assert_close(&result["mission"]["derating_used"], 0.225 / 0.5);
}

#[test]
fn a_range_has_its_own_rate_and_an_immune_memory_none() {
    let platform = "format = 1
        memories.rom = { base = 0x1000, size = 16, immune = true }
        [memories.sram]
        base = 0x1010
        size = 112
        ser = '1024 FIT/Mbit'
        ranges.weak = { base = 0x1018, size = 8, ser = '4096 FIT/Mbit' }";
    let mission = &chain("{ fail = 1 }").with("p.toml", platform).analyze("")["mission"];
    assert_close(&mission["fit"]["raw"], (104.0 + 4.0 * 8.0) / 128.0);
    assert_close(&mission["fit"]["failure"], 0.4 * (8.0 + 4.0 * 8.0) / 128.0);
    assert_close(&named(&mission["ranges"], "sram.weak")["fit"]["failure"], 0.1);
    assert_close(&named(&mission["memories"], "rom")["derating"], 0.0);
}

/// 200 tasks. Each reads the object before it and, with `tangled`, two others anywhere.
fn large_graph(tangled: bool) -> Workbench {
    let mut workload = "modes.m = { period = '1 ms' }\n".to_owned();
    for task in 0..200 {
        let mut inputs = vec![(task + 199) % 200];
        inputs
            .extend([(task * 7 + 3) % 200, (task * 31 + 11) % 200].into_iter().filter(|_| tangled));
        inputs.sort_unstable();
        inputs.dedup();
        let feedback: Vec<_> =
            inputs.iter().filter(|&&i| i >= task).map(|i| format!("o{i}")).collect();
        writeln!(workload, "objects.o{task} = {{ size = 4, output = {} }}", tangled && task == 199)
            .unwrap();
        writeln!(workload, "tasks.t{task}.cycles = 100\ntasks.t{task}.previous = {feedback:?}")
            .unwrap();
        writeln!(workload, "tasks.t{task}.produces.o{task} = 'end'").unwrap();
        for input in inputs {
            writeln!(workload, "tasks.t{task}.consumes.o{input} = 'end'").unwrap();
            writeln!(
                workload,
                "tasks.t{task}.reads.o{input} = {{ fail = 0.01, corrupt.o{task} = 0.6 }}"
            )
            .unwrap();
        }
    }
    Workbench::new(&workload).edit("p.toml", "size = 128", "size = 1024")
}

#[test]
fn a_ring_of_200_tasks_is_solved_exactly() {
    let result = large_graph(false).analyze("");
    assert_eq!(result["propagation"]["sampled"], 0);
    // The objects are live for 1 ms between them, and an upset fails with 0.01 × (1 + 0.6 + …).
    assert_close(&result["mission"]["fit"]["failure"], 4.0 / 128.0 * 0.01 / 0.4);
}

#[test]
fn a_tangle_of_200_tasks_is_sampled_alike_on_any_number_of_threads() {
    let bench = large_graph(true);
    let result = bench.analyze("--threads 1");
    assert!(result["propagation"]["sampled"].as_u64() > Some(0));
    let (mission, total) = (&result["mission"], &result["mission"]["interval"]["total"]);
    assert!(total["low"].as_f64() < total["high"].as_f64());
    // The bound lies 4.75 standard errors above the estimate, and the interval ends at 1.96.
    let [low, high] = ["low", "high"].map(|end| total[end].as_f64().unwrap());
    let beyond = (mission["bound"].as_f64().unwrap() - high) / (high - low);
    assert!((0.5..1.0).contains(&beyond), "{beyond}");
    assert_eq!(result, bench.analyze("--threads 3"));
    assert_ne!(mission["fit"], bench.analyze("--seed 1")["mission"]["fit"]);
}

#[test]
fn a_fork_into_100_branches_that_join_again_is_solved_exactly() {
    let mut workload = "modes.m = { period = '1 us', trace = 't.csv' }
        objects.source = { base = 0x1000, size = 1 }
        objects.sink = { base = 0x1001, size = 1, output = true }\n"
        .to_owned();
    let mut trace = String::new();
    for branch in 0..100 {
        writeln!(workload, "objects.b{branch} = {{ base = {}, size = 1 }}", 0x1002 + branch)
            .unwrap();
        writeln!(workload, "tasks.f{branch}.reads.source.corrupt.b{branch} = 0.1").unwrap();
        writeln!(workload, "tasks.join.reads.b{branch}.corrupt.sink = 0.2").unwrap();
        writeln!(trace, "0,R,0x1000,1,f{branch} 0,R,{},1,join", 0x1002 + branch).unwrap();
    }
    let result = Workbench::new(&workload).with_trace("t.csv", &trace).analyze("");
    assert_eq!(result["propagation"]["sampled"], 0);
    assert_close(
        &named(&result["mission"]["objects"], "source")["derating"],
        1.0 - 0.98f64.powi(100),
    );
}

#[test]
fn a_word_with_a_thousand_readers_is_solved_exactly() {
    let rows: String = (1..=1000).map(|task| format!("{task},R,0x1000,4,t{task} ")).collect();
    let bench = Workbench::new("modes.m = { trace = 't.csv', duration = '1 us' }");
    let result = bench.with_trace("t.csv", &rows).analyze("");
    assert_eq!(result["propagation"]["sampled"], 0);
    assert_close(&result["mission"]["fit"]["failure"], 4.0 / 128.0);
}
