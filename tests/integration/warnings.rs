//! Warnings: their stakes, their rank, the small ones, and acknowledgements.

use serde_json::Value;

use crate::workbench::{Workbench, assert_close, warnings};

/// Each byte collects 1 FIT.
const PLATFORM: &str = "format = 1
memories.sram = { base = 0x1000, size = 1024, ser = '131072 FIT/Mbit' }
memories.spare = { base = 0x2000, size = 64, ser = '131072 FIT/Mbit' }
memories.debug = { base = 0x3000, size = 16, ser = '131072 FIT/Mbit' }
dsps.dsp.clock = '100 MHz'
";

/// `table` is always live, and gives 500 FIT. The output `flag` is live for a tenth of the time,
/// and would add 0.9 FIT if each of its values left. Nothing touches `lost`, `spare` or `debug`.
fn doubtful(acknowledgements: &str) -> Workbench {
    let workload = format!(
        "objects.table = {{ base = 0x1000, size = 500 }}
         objects.flag = {{ base = 0x1200, size = 1, output = true }}
         objects.lost = {{ base = 0x1300, size = 200 }}
         modes.m = {{ period = '1 us', trace = 't.csv' }}\n{acknowledgements}"
    );
    let bench = Workbench::new(&workload).with("p.toml", PLATFORM);
    bench.with_trace("t.csv", "100,W,0x1200,1,t 500,R,0x1000,500,t 900,W,0x1200,1,t")
}

fn acknowledge(kind: &str, subject: Option<&str>, reason: &str) -> String {
    let subject = subject.map(|name| format!("subject = '{name}'\n")).unwrap_or_default();
    format!("\n[[acknowledge]]\nkind = '{kind}'\n{subject}reason = '{reason}'\n")
}

#[track_caller]
fn warning<'a>(result: &'a Value, kind: &str) -> &'a Value {
    let mut all = result["warnings"].as_array().unwrap().iter();
    all.find(|it| it["kind"] == kind)
        .unwrap_or_else(|| panic!("no {kind} in {}", result["warnings"]))
}

fn without_warnings(mut result: Value) -> Value {
    result["warnings"] = Value::Null;
    result
}

#[test]
fn warnings_are_ranked_by_the_fit_at_stake() {
    let result = doubtful("").analyze("");
    assert_eq!(warnings(&result), ["untouched_object", "silent_memory", "output_overwritten"]);
    for (index, stake) in [200.0, 64.0 + 16.0, 0.9].into_iter().enumerate() {
        assert_close(&result["warnings"][index]["at_stake"], stake);
    }
}

#[test]
fn a_warning_whose_stake_is_unknown_ranks_first() {
    let bench = doubtful("").edit("t.csv", "time_ns", "cycle");
    let bench = bench.edit("p.toml", "dsps.dsp.clock = '100 MHz'", "");
    let result = bench.analyze("");
    assert_eq!(warnings(&result)[..2], ["clock", "untouched_object"]);
    assert_eq!(result["warnings"][0]["at_stake"], Value::Null);
    assert!(bench.run("analyze p.toml w.toml").stderr.contains("[clock, stake unknown]"));
}

#[test]
fn a_stake_counts_by_its_modes_share_and_by_what_a_code_lets_through() {
    let quiet = "trace = 't.csv', share = 0.25 }
        modes.quiet = { period = '1 us', trace = 'q.csv', share = 0.75 }";
    let bench = doubtful("").edit("w.toml", "trace = 't.csv' }", quiet);
    let bench = bench.with_trace("q.csv", "500,R,0x1000,500,t");
    assert_close(&warning(&bench.analyze(""), "output_overwritten")["at_stake"], 0.25 * 0.9);
    let bench = doubtful("").edit("p.toml", "size = 1024,", "size = 1024, protection = 'secded',");
    let result = bench.edit("w.toml", "format = 1", "format = 1\nuptime = '1 h'").analyze("");
    assert!(warning(&result, "output_overwritten")["at_stake"].as_f64().unwrap() < 1e-6);
}

#[test]
fn a_dead_end_puts_its_own_upsets_and_those_that_corrupt_it_at_stake() {
    let workload = "objects.input = { base = 0x1000, size = 64 }
        objects.result = { base = 0x1040, size = 32 }
        tasks.t.reads.input.corrupt.result = 0.5
        modes.m = { period = '1 us', trace = 't.csv' }";
    let bench = Workbench::new(workload).with_trace("t.csv", "500,R,0x1000,64,t 600,W,0x1040,32,t");
    assert_close(&warning(&bench.analyze(""), "dead_end")["at_stake"], 0.25 + 0.5 * 0.5);
}

#[test]
fn halves_that_disagree_put_the_busier_half_at_stake_unless_the_program_ends() {
    let bench = Workbench::new("modes.m = { duration = '1 us', trace = 't.csv' }");
    let rows = "0,W,0x1000,128,t 100,R,0x1000,128,t 550,W,0x1000,128,t 950,R,0x1000,128,t";
    let bench = bench.with_trace("t.csv", rows);
    // The halves have 0.2 and 0.8 FIT, and the result is their mean.
    assert_close(&warning(&bench.analyze(""), "halves_disagree")["at_stake"], 0.3);
    let bench = bench.edit("w.toml", "duration", "ends = true, duration");
    assert_eq!(warnings(&bench.analyze("")), [""; 0]);
}

#[test]
fn a_terminal_folds_the_small_ones_and_every_other_form_lists_them() {
    let bench = doubtful("");
    let summary = bench.run("analyze p.toml w.toml --html r.html --fmeda f.csv").stderr;
    let lines = Vec::from_iter(summary.lines());
    assert!(lines[0].ends_with("[untouched_object, 200 FIT at stake]"), "{summary}");
    let folded = "warning: 1 small warning [output_overwritten, 0.900 FIT at stake in all]; see \
                  --details";
    assert_eq!(lines[2..], [folded]);
    let details = bench.run("analyze p.toml w.toml --details").stderr;
    let files = ["r.html", "f.csv"].map(|name| String::from_utf8(bench.read(name)).unwrap());
    for text in files.iter().chain([&details]) {
        assert!(text.contains("[output_overwritten, 0.900 FIT at stake]"), "{text}");
    }
}

#[test]
fn a_stake_that_is_large_beside_a_safety_goal_is_not_folded() {
    let goal = "goals.g = { outputs = ['flag'], memories = ['sram'] }
        tasks.t.reads.table.corrupt.log = 1
        objects.log = { base = 0x1280, size = 1, output = true }";
    let stderr = doubtful(goal).run("analyze p.toml w.toml").stderr;
    assert!(stderr.contains("[output_overwritten, 0.900 FIT at stake]"), "{stderr}");
}

#[test]
fn an_acknowledged_warning_comes_last_with_its_reason_in_every_form() {
    let bench = doubtful(&acknowledge("untouched_object", None, "Kept for a later release"));
    let result = bench.analyze("--html r.html --fmeda f.csv");
    assert_eq!(warnings(&result), ["silent_memory", "output_overwritten", "untouched_object"]);
    let last = &result["warnings"][2];
    assert_eq!(
        (&last["acknowledged"], &result["warnings"][0]["acknowledged"]),
        (&true.into(), &false.into())
    );
    assert_eq!(last["acknowledgements"][0]["reason"], "Kept for a later release");
    let terminal = bench.run("analyze p.toml w.toml").stderr;
    assert!(terminal.lines().last().unwrap().starts_with("acknowledged: no mode touches `lost`"));
    let files = ["r.html", "f.csv"].map(|name| String::from_utf8(bench.read(name)).unwrap());
    for text in files.iter().chain([&terminal]) {
        assert!(text.contains("Reason in w.toml: Kept for a later release"), "{text}");
    }
}

#[test]
fn the_answer_for_one_subject_does_not_hide_another() {
    let bench = doubtful(&acknowledge("silent_memory", Some("spare"), "Not fitted"));
    assert_eq!(warning(&bench.analyze(""), "silent_memory")["acknowledged"], false);
    let stderr = bench.run("analyze p.toml w.toml").stderr;
    assert!(
        stderr.contains("for `spare` in w.toml: Not fitted. Still open for `debug`"),
        "{stderr}"
    );
    let platform = PLATFORM.to_owned() + &acknowledge("silent_memory", Some("debug"), "Off");
    let result = bench.with("p.toml", platform).analyze("");
    assert_eq!(warning(&result, "silent_memory")["acknowledged"], true);
}

#[test]
fn an_acknowledgement_that_matches_nothing_or_has_no_known_kind_is_reported() {
    let tables = [("dead_end", None), ("silent_memory", Some("sram")), ("silent_memroy", None)];
    let tables = tables.map(|(kind, subject)| acknowledge(kind, subject, "Checked")).concat();
    let ran =
        doubtful(&(tables + &acknowledge("margin", None, "Rare"))).run("analyze p.toml w.toml");
    assert_eq!(ran.status, 0);
    for part in [
        "w.toml acknowledges `dead_end`, which matches no warning here",
        "for `sram`, which matches no warning here; that warning is about `spare`, `debug`",
        "`silent_memroy`, which is no kind of warning; did you mean `silent_memory`?",
        // Only `inject` has a margin.
        "2 small warnings [output_overwritten, unused_acknowledgement,",
    ] {
        assert!(ran.stderr.contains(part), "no `{part}` in:\n{}", ran.stderr);
    }
}

#[test]
fn an_acknowledgement_needs_a_reason() {
    doubtful("[[acknowledge]]\nkind = 'dead_end'").refuses("", &["reason", "w.toml:6"]);
    doubtful(&acknowledge("dead_end", None, " ")).refuses("", &["needs a reason", "w.toml:9"]);
}

#[test]
fn no_command_changes_a_figure_a_verdict_or_a_stored_run_for_an_acknowledgement() {
    let placed = "objects.input = { size = 4, memory = 'sram' }
        objects.result = { size = 4, memory = 'sram', output = true }
        tasks.t.function.copy = { input = 'input', output = 'result' }
        modes.m.period = '1 us'\n";
    let bench = Workbench::new(placed).with("p.toml", PLATFORM);
    bench.analyze("--ledger-out l");
    let commands = [
        "analyze p.toml w.toml --ledger l --max-fit 1",
        "explore p.toml w.toml --ledger l",
        "inject p.toml w.toml --runs 20 --log c.log",
        "timing p.toml w.toml",
    ];
    let all = |bench: &Workbench| {
        commands.map(|command| {
            let ran = bench.run(&format!("{command} --json"));
            let result: Value = serde_json::from_str(&ran.stdout).expect(&ran.stderr);
            let is_acknowledged = warning(&result, "silent_memory")["acknowledged"] == true;
            assert_eq!(ran.stderr.contains("Reason in p.toml: Not fitted"), is_acknowledged);
            (is_acknowledged, ran.status, without_warnings(result))
        })
    };
    let before = all(&bench).map(|(_, status, result)| (true, status, result));
    let platform = PLATFORM.to_owned() + &acknowledge("silent_memory", None, "Not fitted");
    let workload = format!("format = 1\n{placed}{}", acknowledge("margin", None, "Rare"));
    assert_eq!(all(&bench.with("p.toml", platform).with("w.toml", workload)), before);
}

/// No task has any probability. The 10 bytes of `state` fail, and an output of 1014 bytes is read
/// by the outside world alone.
#[test]
fn with_no_probabilities_all_failures_rest_on_the_default_whatever_else_the_result_has() {
    let workload = "objects.state = { base = 0x1000, size = 10 }
        objects.frame = { base = 0x100a, size = 1014, output = true }
        modes.m = { period = '1 us', trace = 't.csv' }";
    let bench = Workbench::new(workload).with("p.toml", PLATFORM);
    let bench = bench.with_trace("t.csv", "500,R,0x1000,10,t");
    let shares = |bench: &Workbench| {
        let result = bench.analyze("");
        assert_eq!(result["mission"]["assumed_fit"], result["mission"]["fit"]["failure"]);
        let mut all = result["assumptions"].as_array().unwrap().iter();
        all.find(|it| it["kind"] == "fail").unwrap()["message"].as_str().unwrap().to_owned()
    };
    let expected = "10.0 FIT (100 % of the failures, or 0.977 % with sdc and detected errors)";
    assert!(shares(&bench).starts_with(expected), "{}", shares(&bench));
    // Parity on 12 bytes that are always live detects 3 × 33 / 8 FIT, and 10 / 22.375 is 44.7 %.
    let range =
        "size = 1024, ranges.checked = { base = 0x100c, size = 12, protection = 'parity' },";
    let bench = bench.edit("p.toml", "size = 1024,", range).edit("w.toml", ", output = true", "");
    let bench = bench.with_trace("t.csv", "500,R,0x1000,10,t 500,R,0x100c,12,t");
    assert!(
        shares(&bench).contains("(100 % of the failures, or 44.7 % with"),
        "{}",
        shares(&bench)
    );
}
