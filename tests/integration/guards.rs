//! The four ways to get a figure that is far too low, and the guard against each.

use crate::workbench::{Workbench, assert_close, live, named, warnings};

#[test]
fn one_traced_period_of_a_delay_line_draws_a_warning() {
    let bench = Workbench::new(
        "objects.line = { base = 0x1000, size = 100 }\nmodes.m = { \
         period = '1 us', trace = 't.csv' }",
    );
    assert_eq!(
        warnings(&bench.with_trace("t.csv", "0,R,0x1000,1,t 10,W,0x1000,1,t").analyze("")),
        ["partial_cycle"]
    );
}

/// 100 frames of 100 ns. Data waits 10 ns in the first 50, and 80 ns in the rest.
fn slow_start(length: &str) -> Workbench {
    let frame = |n: u32| {
        format!(
            "{},W,0x1000,128,a {},R,0x1000,128,b ",
            100 * n,
            100 * n + if n < 50 { 10 } else { 80 }
        )
    };
    Workbench::new(&format!("modes.m = {{ trace = 't.csv', {length} }}"))
        .with_trace("t.csv", &(0..100).map(frame).collect::<String>())
}

#[test]
fn halves_that_disagree_draw_a_warning_and_a_warmup_cures_it() {
    for length in ["duration = '10 us'", "period = '10 us'"] {
        assert_eq!(warnings(&slow_start(length).analyze("")), ["halves_disagree"]);
    }
    let result = slow_start("warmup = '5 us', period = '5 us'").analyze("");
    assert_eq!(warnings(&result), [""; 0]);
    assert_close(&result["mission"]["derating"], 0.8);
}

fn rewritten_output(output: &str) -> serde_json::Value {
    let workload = format!(
        "objects.dac = {{ base = 0x1000, size = 128, output = {output} }}\n\
         modes.m = {{ period = '1 us', trace = 't.csv' }}"
    );
    Workbench::new(&workload)
        .with_trace("t.csv", "100,W,0x1000,128,t 900,W,0x1000,128,t")
        .analyze("")
}

#[test]
fn an_output_that_is_overwritten_unread_warns_unless_each_write_leaves() {
    let (plain, each) = (rewritten_output("true"), rewritten_output("'each-write'"));
    assert_close(&plain["mission"]["fit"]["sdc"], 0.1);
    assert_eq!(warnings(&plain), ["output_overwritten"]);
    assert_close(&each["mission"]["fit"]["sdc"], 1.0);
    assert_eq!(warnings(&each), [""; 0]);
}

/// A table of 64 bytes that only the rare mode reads.
fn table(declaration: &str) -> Workbench {
    Workbench::new(&format!(
        "objects.table = {{ size = 64{declaration} }}
         objects.other.size = 4
         tasks.lookup = {{ cycles = 1, consumes.table = 'start', reads.table.fail = 0.5 }}
         tasks.idle = {{ cycles = 1, produces.other = 'end' }}
         modes.usual = {{ share = 0.99, period = '1 us', tasks = ['idle'] }}
         modes.rare = {{ share = 0.01, period = '1 us', tasks = ['lookup'] }}"
    ))
}

#[test]
fn a_retained_table_is_live_through_the_mode_that_leaves_it_alone() {
    let result = table(", retained = true").analyze("");
    assert_close(live(&result["modes"][0], "table"), 1.0);
    assert_close(&result["mission"]["fit"]["failure"], 0.25);
    assert_close(&result["mission"]["bound"], 0.25);
    let alone = table(", retained = true").analyze("--mode usual");
    assert_eq!(alone["modes"].as_array().unwrap().len(), 1);
    assert_close(&alone["mission"]["fit"]["failure"], 0.25);
}

#[test]
fn a_table_that_may_be_retained_widens_the_bound_until_it_is_declared_reloaded() {
    let result = table("").analyze("");
    assert_close(&result["mission"]["fit"]["failure"], 0.0025);
    // The rare mode is the table's only reader, so its `fail` of 0.5 holds for all the time.
    assert_close(&result["mission"]["bound"], 0.25);
    assert_eq!(warnings(&result), ["carried"]);
    assert_close(&table(", reloaded = true").analyze("")["mission"]["bound"], 0.0025);
}

#[test]
fn a_table_with_contents_is_retained_into_a_mode_that_happens_once() {
    let bench = table(", retained = true, contents = 'twiddles'").edit(
        "w.toml",
        "0.01, period",
        "0.01, duration",
    );
    assert_close(&bench.analyze("")["modes"][0]["fit"]["failure"], 0.25);
}

/// A retained table of 128 bytes, and two traced modes.
fn two_modes(first_length: &str, first: &str, second: &str) -> Workbench {
    Workbench::new(&format!(
        "objects.table = {{ base = 0x1000, size = 64, retained = true }}
         objects.input = {{ base = 0x1040, size = 64 }}
         tasks.a.reads = {{ table.fail = 0.5, input.corrupt.table = 0.5 }}
         tasks.b.reads.table.fail = 0.2
         modes.first = {{ share = 0.5, trace = '1.csv', {first_length} = '1 us' }}
         modes.second = {{ share = 0.5, trace = '2.csv', period = '1 us' }}"
    ))
    .with_trace("1.csv", first)
    .with_trace("2.csv", second)
}

#[test]
fn a_retained_upset_gives_each_reader_of_any_mode_one_trial() {
    let failure = |second| {
        two_modes("period", "0,R,0x1000,64,a", second).analyze("")["modes"][0]["fit"]["failure"]
            .take()
    };
    assert_close(&failure("0,R,0x1000,64,a"), 0.5 * 0.5);
    assert_close(&failure("0,R,0x1000,64,b"), 0.5 * (1.0 - 0.5 * 0.8));
    assert_close(&failure("0,W,0x1000,64,b 1,R,0x1000,64,b"), 0.5 * 0.5);
}

#[test]
fn what_a_boot_mode_leaves_in_a_retained_object_meets_the_later_readers() {
    let bench = two_modes(
        "duration",
        "0,W,0x1040,64,s 400,R,0x1040,64,a 400,W,0x1000,64,a",
        "0,R,0x1000,64,b",
    );
    let boot = &bench.analyze("")["modes"][0];
    assert_close(live(boot, "table"), 0.6);
    assert_close(&named(&boot["objects"], "table")["fit"]["failure"], 0.5 * 0.6 * 0.2);
    assert_close(&named(&boot["objects"], "input")["fit"]["failure"], 0.5 * 0.4 * 0.5 * 0.2);
}

#[test]
fn a_retained_object_widens_the_bound_when_another_mode_cannot_run() {
    let bench = two_modes("period", "0,W,0x1040,64,s", "").edit("w.toml", "2.csv", "absent.csv");
    let result = bench.analyze("--mode first");
    assert_close(&result["mission"]["bound"], 0.5);
    assert!(warnings(&result).contains(&"skipped_mode"));
    bench.refuses("", &["mode `second`", "absent.csv"]);
}

fn short_run(keys: &str) -> Workbench {
    Workbench::new(&format!(
        "objects.idle = {{ base = 0x1060, size = 32 }}\nmodes.m = {{ \
         trace = 't.csv', duration = '1 us'{keys} }}"
    ))
    .with_trace("t.csv", "0,W,0x1000,64,a 400,R,0x1000,64,b")
}

#[test]
fn open_time_and_untouched_objects_widen_the_bound() {
    let mission = &short_run("").analyze("")["mission"];
    assert_close(&mission["fit"]["failure"], 0.2);
    assert_close(&mission["bound_widened_by"]["open"], 0.3);
    assert_close(&mission["bound_widened_by"]["untouched"], 0.25);
    assert_close(&mission["bound"], 0.75);
    assert_close(&short_run(", ends = true").analyze("")["mission"]["bound"], 0.45);
}

#[test]
fn a_budget_is_judged_by_the_bound_and_says_what_widens_it() {
    let over = short_run("").run("analyze p.toml w.toml --max-fit 0.5");
    assert_eq!(over.status, 1);
    let text = over.stdout.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(
        text.contains("NOT SHOWN TO BE MET") && text.contains("0.300 FIT for data still in"),
        "{text}"
    );
    assert_eq!(short_run("").analyze("--max-fit 0.76")["budget"]["met"], true);
}

#[test]
fn corruption_that_leads_nowhere_and_a_misspelt_task_draw_warnings() {
    let bench = Workbench::new(
        "objects = { a = { base = 0x1000, size = 4 }, b = { base = 0x1004, size = 4 } }
         tasks.t.reads.a.corrupt.b = 1
         modes.m = { trace = 't.csv', period = '1 us' }",
    )
    .with_trace("t.csv", "0,R,0x1000,4,t 5,W,0x1004,4,t");
    assert_eq!(warnings(&bench.analyze("")), ["dead_end"]);
    assert_eq!(
        warnings(&bench.edit("w.toml", "tasks.t.", "tasks.u.").analyze("")),
        ["unused_entry"]
    );
}

#[test]
fn a_trace_that_misses_every_memory_is_never_reported_as_safe() {
    short_run("").with_trace("t.csv", "0,W,1000,4,a").refuses("", &["outside every memory", "0x"]);
    short_run("").with_trace("t.csv", "").refuses("", &["nothing to analyse"]);
}

#[test]
fn a_corrupted_retained_object_reaches_what_its_reader_feeds_in_another_mode() {
    let bench = Workbench::new(
        "objects.input = { base = 0x1000, size = 64 }
         objects.table = { base = 0x1040, size = 4, retained = true }
         objects.x = { base = 0x1044, size = 4 }
         tasks.learn.reads.input.corrupt.table = 1
         tasks.apply.reads.table.corrupt.x = 1
         tasks.act.reads.x.fail = 0.5
         modes.first = { share = 0.5, trace = '1.csv', duration = '1 us' }
         modes.second = { share = 0.5, trace = '2.csv', period = '1 us' }",
    )
    .with_trace("1.csv", "400,R,0x1000,64,learn 400,W,0x1040,4,learn 500,R,0x1040,4,apply")
    .with_trace("2.csv", "0,R,0x1040,4,apply 1,W,0x1044,4,apply 2,R,0x1044,4,act");
    assert_close(
        &named(&bench.analyze("")["modes"][0]["objects"], "input")["fit"]["failure"],
        0.5 * 0.4 * 0.5,
    );
}

#[test]
fn a_retained_value_comes_back_to_the_mode_that_wrote_it() {
    let bench =
        two_modes("ends = true, duration", "100,R,0x1000,64,a 200,W,0x1000,64,a", "0,W,0x1040,4,s");
    assert_close(live(&bench.analyze("")["modes"][0], "table"), 0.9);
}

#[test]
fn a_simulation_too_short_for_its_delay_line_counts_the_rest_in_the_bound() {
    let result = Workbench::new(
        "objects.line.size = 128
         modes.m = { period = '1 us', duration = '4 us' }
         [tasks.t]
         cycles = 0
         consumes.line = { pattern = 'circular', bytes = 1 }
         produces.line = { pattern = 'circular', bytes = 1 }",
    )
    .analyze("");
    assert_close(&result["mission"]["bound"], 1.0);
    assert!(warnings(&result).contains(&"partial_cycle"));
}

#[test]
fn a_value_that_leaves_is_live_from_the_warmup_on() {
    let bench = Workbench::new(
        "objects.dac = { base = 0x1000, size = 128, output = 'each-write' }
         modes.m = { warmup = '1 us', duration = '1 us', trace = 't.csv' }",
    );
    let result = bench.with_trace("t.csv", "0,W,0x1000,128,t 1900,W,0x1000,128,t").analyze("");
    assert_close(&result["mission"]["fit"]["sdc"], 1.0);
    assert!(result["assumptions"].to_string().contains("leaves out 1 us"));
}
