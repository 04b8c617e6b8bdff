//! Tasks, modes and ledgers, through `derate.h`.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use super::{REPORTER, attach, live_bytes, messages, run_reporter as run};
use crate::toolchain::succeed;
use crate::workbench::{Workbench, assert_close, named, warnings};

fn result(workload: &str, script: &str) -> Value {
    run(&Workbench::new(workload), "", script).json()
}

const TWO_MODES: &str = "modes = { a = { share = 0.5 }, b = { share = 0.5 } }";

#[test]
fn a_program_runs_the_same_by_itself() {
    assert_eq!(succeed(Command::new(&*REPORTER).args(["task:a", "w:0:0x1000:4"])), "alone\n");
}

#[test]
fn its_output_stays_out_of_the_json_and_otherwise_stays_where_it_was() {
    let (bench, script) = (Workbench::new(""), "w:0:0x1000:4 r:30:0x1000:4 finish:100");
    let piped = run(&bench, "", script);
    assert_close(&live_bytes(&piped.json()["mission"]), 4.0 * 0.3);
    assert!(piped.stderr.contains("attached"));
    assert_eq!(run(&bench, "--out r.json", script).stdout, "attached\n");
}

#[test]
fn a_named_memory_counts_from_its_own_start() {
    let result = result("", "memory:sram w:0:0x7c:8 r:50:0x7c:4 finish:100");
    assert_close(&live_bytes(&result["mission"]), 4.0 * 0.5);
    assert_eq!(result["modes"][0]["run"]["outside"]["writes"], 1);
}

#[test]
fn markers_name_the_readers_and_count_their_jobs() {
    let script =
        "task:p w:0:0x1000:4 task:c r:10:0x1000:4 task:c r:20:0x1000:4 task: r:100:0x1000:4";
    let mode = &result("", script)["modes"][0];
    assert_eq!(named(&mode["activations"], "c")["jobs"], 2);
    assert_close(&named(&mode["tasks"], "c")["fit"]["raw"], 4.0 / 128.0 * 0.2 / 2.0);
    assert_close(&named(&mode["tasks"], "(unnamed)")["fit"]["raw"], 4.0 / 128.0 * 0.9);
}

#[test]
fn an_upset_in_one_mode_meets_its_reader_in_another() {
    // Mode a runs from 10 to 50 and from 100 to 160. What it writes at 20 is read in b, at 70.
    let script = "r:5:0x1040:4 mode:10:a w:20:0x1000:4 mode:50:b r:70:0x1000:4 mode:100:a \
                  w:110:0x1000:4 finish:160";
    let modes = &result(TWO_MODES, script)["modes"];
    assert_close(&live_bytes(named(modes, "a")), 4.0 * 30.0 / 100.0);
    assert_close(&live_bytes(named(modes, "b")), 4.0 * 20.0 / 50.0);
    assert_eq!(named(modes, "a")["run"]["accesses"]["reads"], 0);
}

#[test]
fn only_one_run_of_every_mode_shows_what_a_cache_takes_from_mode_to_mode() {
    let cache = "caches.l1 = { size = 64, ways = 1, line = 16, write = 'back', \
                 ser = '1024 FIT/Mbit' }\ndsps";
    let modes = "modes = { a = { share = 0.5, ends = true }, b = { share = 0.5, ends = true } }";
    let bench = Workbench::new(modes).edit("p.toml", "dsps", cache);
    let has_doubt =
        |result: Value| result["mission"]["withheld"].to_string().contains("empty_slots");
    let script = "mode:0:a r:10:0x1000:4 mode:50:b mode:80:a r:90:0x1000:4 finish:100";
    assert!(!has_doubt(run(&bench, "", script).json()));
    run(&bench, "--mode a --ledger-out a.ledger", "r:20:0x1000:4 finish:100").json();
    run(&bench, "--mode b --ledger-out b.ledger", "r:60:0x1000:4 finish:100").json();
    assert!(has_doubt(bench.analyze("--ledger a.ledger --ledger b.ledger")));
    // The second read would hit a line that the cache has lost.
    let bench = bench.edit("w.toml", "b = {", "b = { power.l1 = 'off',");
    run(&bench, "", script).is_refusal(&["w.toml:2", "goes on to use the lines"]);
    let bench = bench.edit("w.toml", "modes", "tasks.stop.flushes = ['l1']\nmodes");
    let script = script.replace("mode:50", "task:stop r:50:0x1010:4 task: mode:50");
    // In b, the word waits in memory for its second fill.
    let result = run(&bench, "", &script).json();
    let sram = named(&named(&result["modes"], "b")["memories"], "sram");
    assert_close(&sram["fit"]["failure"], 4.0 / 128.0);
}

#[test]
fn windows_of_time_are_modes_and_later_accesses_settle_them() {
    let workload = "modes.a = { share = 0.5, duration = \"40 ns\" }
                    modes.b = { share = 0.5, warmup = \"50 ns\", period = \"50 ns\" }";
    let script = "w:10:0x1000:4 r:60:0x1000:4 w:80:0x1000:4 r:110:0x1000:4 r:120:0x1040:4";
    let modes = &result(workload, script)["modes"];
    assert_close(&live_bytes(named(modes, "a")), 4.0 * 30.0 / 40.0 + 4.0);
    assert_close(&live_bytes(named(modes, "b")), 4.0 * (10.0 + 20.0) / 50.0);
}

#[test]
fn written_values_and_fetches_switch_the_task_and_the_mode() {
    let workload = "
        tasks.one.when = { written = 0x1010, value = 0x100 }
        tasks.isr.when = { fetched = 0x1060, size = 8 }
        modes.awake = { share = 0.5 }
        modes.asleep = { share = 0.5, when = { written = 0x1021, value = 1, size = 1 } }";
    // The pointer is set in two halves, and the mode's byte lies within a wider write.
    let script = "w:0:0x1010:2:0x100 w:0:0x1012:2:0 r:10:0x1000:4 w:10:0x1010:4:0x200 \
                  r:20:0x1004:4 f:20:0x1064:2 r:30:0x1008:4 w:40:0x1020:4:0x0100 \
                  w:50:0x1020:4:0 finish:110";
    let modes = &result(workload, script)["modes"];
    assert_close(&named(modes, "asleep")["run"]["seconds"], 10e-9);
    let read = |task: &str| named(&named(modes, "awake")["tasks"], task)["fit"]["raw"].clone();
    assert_close(&read("one"), 4.0 * 0.1 / 128.0);
    assert_close(&read("0x200"), 4.0 * 0.2 / 128.0);
    assert_close(&read("isr"), (4.0 * 0.3 + 2.0 * 0.2) / 128.0);
}

#[test]
fn the_ledgers_of_separate_runs_join_for_analyze_and_explore() {
    let bench = Workbench::new(TWO_MODES);
    run(&bench, "--mode a --ledger-out a.ledger", "w:0:0x1000:4 r:20:0x1000:4 finish:100").json();
    run(&bench, "--mode b --ledger-out b.ledger", "w:0:0x1000:4 r:60:0x1000:4 finish:100").json();
    let both = "--ledger a.ledger --ledger b.ledger";
    assert_close(&live_bytes(&bench.analyze(both)["mission"]), 4.0 * 0.4);
    let front = bench.run(&format!("explore p.toml w.toml --json {both}")).json();
    assert_close(&front["front"][0]["fit"], 4.0 * 0.4 / 128.0);
    bench.refuses("--ledger a.ledger", &["mode `b`"]);
    let bench = bench.edit("p.toml", "size = 128", "size = 128, socket_base = 4");
    bench.refuses(both, &["memories.sram.socket_base"]);
}

#[test]
fn a_memory_with_no_traffic_or_no_reader_is_never_reported_as_safe() {
    let two = "memories.other = { base = 0x2000, size = 256, ser = \"1024 FIT/Mbit\" }\ndsps";
    let bench = Workbench::new("modes.m.ends = true").edit("p.toml", "dsps", two);
    for (rest, reason) in [("l:0:0x2000:4", "saw no traffic"), ("w:100:0x2000:4", "never read")] {
        let ran = run(&bench, "", &format!("w:0:0x1000:4 r:100:0x1000:4 {rest}"));
        assert_close(&ran.json()["mission"]["bound"], 4.0 / 128.0 + 2.0);
        assert!(ran.stderr.contains("`other` IS NOT COVERED") && ran.stderr.contains(reason));
    }
    run(&bench, "", "l:0:0x1000:4 finish:10").is_refusal(&["no memory saw any traffic"]);
}

#[test]
fn a_program_that_fails_earns_no_credit_and_neither_does_its_ledger() {
    let bench = Workbench::new("modes.m.ends = true");
    let script = "w:0:0x1000:4 r:100:0x1000:4 crash";
    let failed = run(&bench, "--max-fit 0.5 --ledger-out saved", script);
    let saved = bench.run("analyze p.toml w.toml --json --max-fit 0.5 --ledger saved");
    for (ran, status) in [(failed, 2), (saved, 1)] {
        let result: Value = serde_json::from_str(&ran.stdout).unwrap();
        assert!(ran.status == status && result["budget"]["met"] == false, "{}", ran.stderr);
        assert_close(&result["mission"]["bound"], 1.0);
        assert_eq!(result["mission"]["withheld"][0]["cause"], "program_failed");
    }
}

#[test]
fn exposure_that_is_shorter_than_the_quantum_is_told() {
    let script = "quantum:20 w:0:0x1000:4 r:10:0x1000:4 w:5:0x1004:1 r:100:0x1000:4";
    let result = result("", script);
    assert_close(&result["modes"][0]["run"]["attached"]["shorter_than_quantum"], 0.1);
    assert!(warnings(&result).contains(&"quantum") && !warnings(&result).contains(&"clamped"));
}

#[test]
fn the_bytes_of_a_word_each_have_their_own_interval() {
    let script = "quantum:20 w:0:0x1000:8 w:90:0x1001:1 r:100:0x1000:7";
    let attached = &result("", script)["modes"][0]["run"]["attached"];
    assert_close(&attached["shorter_than_quantum"], 10.0 / (10.0 + 6.0 * 100.0));
}

#[test]
fn threads_lose_nothing() {
    assert_eq!(result("", "threads")["modes"][0]["run"]["accesses"]["reads"], 4 * 50_000);
}

#[test]
fn a_signal_handler_may_finish_in_the_middle_of_an_access() {
    assert_close(&live_bytes(&result("", "threads alarm")["mission"]), 4.0);
}

#[test]
#[ignore = "needs user namespaces"]
fn a_program_in_a_container_loses_nothing() {
    let script = format!("--map-root-user --pid --fork {} threads threads", REPORTER.display());
    let result = attach(&Workbench::new(""), "p.toml --json", Path::new("unshare"), &script).json();
    assert_eq!(result["modes"][0]["run"]["accesses"]["reads"], 2 * 4 * 50_000);
}

#[test]
fn a_condition_that_never_holds_and_a_handler_that_never_returns_are_told() {
    let workload = "
        tasks.one.when = { written = 0x1010, value = 1 }
        tasks.two.when = { written = 0x1010, value = 2 }
        tasks.boot.when = { fetched = 0x1050, size = 8 }
        tasks.isr.when = { fetched = 0x1060, size = 8 }";
    let result = result(workload, "f:0:0x1050:4 w:0:0x1010:4:1 f:10:0x1060:4 r:20:0x1000:4");
    let told = messages(&result["warnings"]);
    assert!(told.contains("of `two` never held") && told.contains("from `isr` cannot"), "{told}");
}

#[test]
fn time_that_belongs_to_no_mode_is_told() {
    let script = "mode:10:a r:20:0x1000:4 mode:30: mode:50:b r:60:0x1000:4 mode:70: finish:110";
    let told = messages(&result(TWO_MODES, script)["assumptions"]);
    assert!(told.contains("70 ns of the run belong to no mode"), "{told}");
}

#[test]
fn only_the_first_program_of_a_script_counts() {
    let line = format!("{0} r:10:0x1000:4; {0} r:20:0x1000:8", REPORTER.display());
    let bench = Workbench::new("").with("both.sh", line);
    let result = attach(&bench, "p.toml --json", Path::new("sh"), "both.sh").json();
    assert_close(&live_bytes(&result["mission"]), 4.0);
    assert!(messages(&result["warnings"]).contains("only the first counts"));
    assert_close(&result["mission"]["bound"], 1.0);
}

#[test]
fn a_run_that_cannot_be_used_is_refused_with_its_cause() {
    let read = "r:10:0x1000:4";
    for (workload, script, part) in [
        (TWO_MODES, read, "told the modes `a` and `b` apart"),
        (TWO_MODES, "mode:0:a r:10:0x1000:4", "never entered mode `b`"),
        (TWO_MODES, "mode:0:c", "a mode `c`"),
        ("modes.m.warmup = \"1 us\"", read, "within its warm-up"),
        ("", "r:0:0x1000:4", "no simulated time"),
        ("", "memory:sran", "did you mean `sram`"),
        ("", "?:0:0x1000:4", "no derate_kind"),
        ("", "r:5000000000000000:0x1000:4", "53 days"),
        ("tasks.t.when = { written = 0x9000, value = 1 }", read, "no memory holds 4 bytes"),
        ("tasks.t.when = { fetched = 0x1000 }", read, "condition is incomplete"),
        ("tasks.t.when = { written = 0x1000, value = 256, size = 1 }", read, "from 0 to 255"),
    ] {
        run(&Workbench::new(workload), "", script).is_refusal(&[part]);
    }
    let bench = Workbench::new("");
    attach(&bench, "p.toml", Path::new("true"), "")
        .is_refusal(&["never reported", "derate::track()"]);
    attach(&bench, "p.toml", Path::new("no-such-program"), "").is_refusal(&["cannot run"]);
}
