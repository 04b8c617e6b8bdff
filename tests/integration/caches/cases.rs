//! Small cases with values worked out by hand. Each bit has 1 FIT, and a run lasts 1000 ns.

use serde_json::Value;

use super::{PLATFORM, bench, row, total};
use crate::reference::reference;
use crate::workbench::{HEADER, Workbench, assert_close, messages, named, warnings};

/// A and B share a set. A is written, is written back to make room for B, and comes back.
const CONFLICT: &str =
    "100,W,0x1000,4,cpu 300,R,0x1020,4,cpu 600,R,0x1000,4,cpu 800,R,0x1004,4,cpu";

fn withheld(figures: &Value) -> Vec<&str> {
    figures["withheld"].as_array().unwrap().iter().map(|it| it["cause"].as_str().unwrap()).collect()
}

#[test]
#[ignore = "needs DERATE_REFERENCE"]
fn the_worked_cases_of_caches_match_to_a_billionth() {
    for case in ["by-hand", "write-back", "write-through"] {
        let file = |name: &str| reference(&format!("caches/{case}/{name}"));
        let bench = Workbench::new("").with("p.toml", file("platform.toml"));
        let bench =
            bench.with("w.toml", file("workload.toml")).with("trace.csv", file("trace.csv"));
        let (result, expected) = (bench.analyze(""), file("expected.json"));
        let expected: Value = serde_json::from_slice(&expected).unwrap();
        for memory in ["sram", "l1.data"] {
            assert_close(&total(row(&result, memory)), expected[memory].as_f64().unwrap());
        }
    }
}

#[test]
fn an_upset_travels_with_a_line_and_counts_for_the_variable_that_it_struck() {
    let objects =
        "objects.a = { base = 0x1000, size = 8 }\nobjects.b = { base = 0x1020, size = 4 }";
    let result =
        bench("", CONFLICT).edit("w.toml", "modes", &format!("{objects}\nmodes")).analyze("");
    // In memory: A for 300 ns, A + 4 for 400, and B for 300. In the cache: A for 200, A + 4 for 400.
    assert_close(&total(row(&result, "sram")), 32.0);
    assert_close(&total(row(&result, "l1.data")), 19.2);
    let (data, a) = (row(&result, "l1.data"), named(&result["mission"]["objects"], "a"));
    assert_close(&total(a), 32.0 * 1.3);
    // The cache has A's 64 bits for 600 ns.
    assert_close(&a["fit"]["raw"], 64.0 * 1.6);
    assert_eq!((&a["bytes"], &data["bytes"]), (&8.into(), &32.into()));
    assert!(messages(&result["assumptions"]).contains("`l1` holds 32 B of instructions and data"));
}

#[test]
fn a_dirty_tag_is_live_until_its_write_back_and_a_clean_one_until_a_lookup_one_bit_away() {
    let result = bench("", CONFLICT).analyze("");
    let tags = row(&result, "l1.tags");
    assert_close(&tags["fit"]["raw"], 2.0 * 29.0);
    // All 29 bits while A is dirty, for 200 ns; and one bit of B's tag, for the 300 ns until A.
    let fit = total(tags).as_f64().unwrap();
    assert!((fit - (29.0 * 0.2 + 0.3)).abs() < 1e-4, "{fit}");
    // Three bits of a tag vary within the memory, for 700 ns; and the slots are empty for 1100.
    let bound = tags["bound"].as_f64().unwrap();
    assert!((bound - (29.0 * 0.2 + 3.0 * 0.7 + 1.1)).abs() < 1e-4, "{bound}");
    assert_eq!(withheld(&result["mission"]), ["tag"]);
}

#[test]
fn parity_cures_a_clean_line_and_only_detects_on_a_dirty_one() {
    let back =
        bench("protection = 'parity'", CONFLICT).edit("w.toml", "modes", "uptime = '1 s'\nmodes");
    let result = back.analyze("");
    // The write-back checks four words of 33 bits, after 200 ns. A + 4 is read on a clean line.
    assert_close(&row(&result, "l1.data")["fit"]["detected"], 4.0 * 33.0 * 0.2);
    assert_close(&row(&result, "l1.data")["corrected_fit"], 33.0 * 0.2);
    assert!(row(&result, "l1.tags")["fit"]["detected"].as_f64().unwrap() > 29.0 * 0.2);
    let result = back.edit("p.toml", "\"back\"", "'through'").analyze("");
    for array in ["l1.data", "l1.tags"] {
        assert!(row(&result, array)["bound"].as_f64().unwrap() < 1e-9, "{result}");
    }
}

#[test]
fn a_table_that_stays_in_the_cache_is_live_there_all_the_time_and_never_in_memory() {
    let bench = bench("", "400,R,0x1000,16,cpu").edit("w.toml", "duration", "period");
    let bench = bench.edit("w.toml", ", ends = true", "");
    let result = bench.analyze("");
    assert_close(&total(row(&result, "l1.data")), 128.0);
    assert_close(&total(row(&result, "sram")), 0.0);
    // A stream cannot be read twice, so the cache starts empty and earns no credit.
    let bench = bench.edit("w.toml", "'t.csv'", "'-'");
    let piped =
        bench.run_with_input("analyze p.toml w.toml --trace - --json", &bench.read("t.csv")).json();
    assert_close(&row(&piped, "l1.data")["bound"], 256.0);
    assert!(withheld(&piped["mission"]).contains(&"cold_cache"));
}

#[test]
fn a_warm_up_fills_the_cache() {
    let bench = bench("", "100,R,0x1000,4,cpu 700,R,0x1000,4,cpu");
    let result = bench.edit("w.toml", "ends", "warmup = '200 ns', ends").analyze("");
    assert_close(&total(row(&result, "l1.data")), 32.0 * 0.5);
    assert_close(&total(row(&result, "sram")), 0.0);
}

#[test]
fn a_cache_that_sees_no_access_earns_no_credit() {
    let result = bench("holds = 'instructions'", CONFLICT).analyze("");
    assert_close(&row(&result, "l1.data")["bound"], 256.0);
    assert_eq!(withheld(&result["mission"]), ["idle_cache"]);
}

#[test]
fn a_gap_in_the_stream_puts_the_whole_cache_in_doubt() {
    let result = bench("", &format!("{CONFLICT} 900,R,0x9000,4,cpu")).analyze("");
    assert_close(&row(&result, "l1.data")["bound"], 256.0);
    assert_close(&row(&result, "l1.tags")["bound"], 58.0);
}

#[test]
fn a_goal_on_a_memory_covers_its_copies() {
    let goal = "goals.safe.memories = ['sram']\nmodes";
    let result = bench("tags.immune = true", CONFLICT).edit("w.toml", "modes", goal).analyze("");
    assert_close(&result["goals"][0]["residual"], 32.0 + 19.2);
}

#[test]
fn a_check_of_cached_data_earns_no_credit() {
    let tasks = "objects.a = { base = 0x1000, size = 4 }\ntasks.crc.reads.a.detect = 1\nmodes";
    let bench = bench("tags.immune = true", "100,R,0x1000,4,crc 200,R,0x1000,4,cpu");
    let result = bench.edit("w.toml", "modes", tasks).analyze("");
    assert_close(&result["mission"]["fit"]["failure"], 32.0 * 0.2);
    assert!(warnings(&result).contains(&"unordered_check"));
}

#[test]
fn a_ledger_keeps_the_copies_and_is_refused_once_the_cache_has_changed() {
    let bench = bench("", CONFLICT);
    bench.analyze("--ledger-out run.ledger");
    let coded = bench.edit("p.toml", "[caches.l1]", "[caches.l1]\nprotection = 'parity'");
    assert_eq!(coded.analyze("--ledger run.ledger")["mission"], coded.analyze("")["mission"]);
    let changed = coded.edit("p.toml", "ways = 1", "ways = 1\nreplacement = 'fifo'");
    changed.refuses("--ledger run.ledger", &["`caches.l1.replacement` has changed"]);
    let changed = changed.edit("p.toml", "replacement = 'fifo'", "");
    let changed = changed.edit("w.toml", "modes", "tasks.cpu.flushes = ['l1']\nmodes");
    changed.refuses("--ledger run.ledger", &["what `cpu` does to the caches"]);
}

#[test]
fn each_processor_of_a_task_graph_has_its_own_cache() {
    let own = |name: &str| {
        let keys = "size = 32, ways = 2, line = 16, write = 'back', ser = '1024 FIT/kbit'";
        format!(
            "dsps.{name}.clock = '100 MHz'\ncaches.{name} = {{ {keys}, serves = ['{name}'] }}\n"
        )
    };
    let platform = PLATFORM.split("[caches").next().unwrap().to_owned() + &own("p") + &own("q");
    let bench = Workbench::new(
        "objects.x = { size = 16 }\nmodes.run.period = '1000 ns'\n\
         tasks.make = { on = 'p', cycles = 10, produces.x = 'end' }\n\
         tasks.use = { on = 'q', cycles = 30, consumes.x = 'end' }",
    );
    let result = bench.with("p.toml", platform).analyze("");
    // The value waits in the writer's cache, until the reader's miss has it written back.
    assert_close(&total(row(&result, "p.data")), 128.0 * 0.3);
    assert_close(&total(row(&result, "q.data")), 0.0);
    assert_close(&total(row(&result, "sram")), 0.0);
    assert_eq!(result["modes"][0]["run"]["caches"]["p"]["write_backs"], 1);
}

#[test]
fn the_fmeda_has_rows_for_both_arrays() {
    let bench = bench("", CONFLICT).with("t.csv", format!("{HEADER}100,R,0x1000,4,cpu\n"));
    bench.analyze("--fmeda f.csv");
    let rows = String::from_utf8(bench.read("f.csv")).unwrap();
    assert!(rows.contains("l1.data") && rows.contains("l1.tags"), "{rows}");
}

#[test]
fn retained_data_that_each_period_writes_through_is_never_read_in_memory() {
    let bench =
        bench("", "100,R,0x1000,4,cpu 200,W,0x1000,4,cpu").edit("p.toml", "back", "through");
    let workload = "format = 1\nobjects.a = { base = 0x1000, size = 4, retained = true }\n\
                    modes.run = { trace = 't.csv', period = '1000 ns' }";
    let result = bench.with("w.toml", workload).analyze("");
    assert_close(&total(row(&result, "l1.data")), 32.0 * 0.9);
    assert_close(&total(row(&result, "sram")), 0.0);
}

/// The FIT of the tags of a cache with one set of two ways, in a period that makes these accesses.
fn tags_in_a_period(rows: &str) -> Value {
    let bench = bench("", rows).edit("p.toml", "ways = 1", "ways = 2");
    let bench = bench.edit("w.toml", "duration", "period").edit("w.toml", ", ends = true", "");
    bench.analyze("")
}

#[track_caller]
fn assert_tags(result: &Value, right: f64) {
    let fit = total(row(result, "l1.tags")).as_f64().unwrap();
    assert!((fit - right).abs() < 1e-4, "{fit} is not {right}");
}

#[test]
fn a_dirty_line_that_never_leaves_matters_only_while_its_data_is_needed() {
    // The tag's 28 bits and the valid bit, from the write to the read.
    assert_tags(&tags_in_a_period("100,W,0x1000,4,make 400,R,0x1000,4,use"), 29.0 * 0.3);
    assert_tags(&tags_in_a_period("100,R,0x1000,4,use 400,W,0x1000,4,make"), 29.0 * 0.7);
    // Two words, needed from 100 to 700 and from 300 to 400. A third is never written.
    let rows = "100,W,0x1000,4,make 300,W,0x1004,4,make 400,R,0x1004,4,use 700,R,0x1000,4,use \
                900,R,0x1008,4,use";
    assert_tags(&tags_in_a_period(rows), 29.0 * 0.6);
}

#[test]
fn a_dirty_line_with_a_wrong_tag_is_written_astray_once_its_set_is_full() {
    let result = tags_in_a_period("100,W,0x1000,4,make 400,R,0x1000,4,use 500,R,0x1030,4,use");
    // For 700 ns its data is not needed. Four of the tag's bits then lead to unused memory.
    assert_tags(&result, 29.0 * 0.3 + 24.0 * 0.7);
    // It was dirty before the window, and still counts for its writer.
    let tasks = &result["mission"]["tasks"];
    assert!(named(tasks, "make")["fit"]["failure"].as_f64().unwrap() > 25.0, "{tasks}");
    assert!(tasks.as_array().unwrap().iter().all(|it| it["name"] != "(unnamed)"), "{tasks}");
}

#[test]
fn a_pair_in_lockstep_detects_what_strikes_its_own_caches() {
    let rows = "100,W,0x1000,4,cpu 600,R,0x1000,4,cpu";
    let alone = bench("", rows).analyze("");
    let result = bench("[lockstep.pair]\nmemories = ['l1']", rows).analyze("");
    let [data, tags] = ["l1.data", "l1.tags"].map(|array| &row(&result, array)["fit"]);
    // Two caches each hold the word for half of the run.
    assert_close(&data["detected"], 2.0 * 32.0 * 0.5);
    assert_close(&tags["detected"], 2.0 * total(row(&alone, "l1.tags")).as_f64().unwrap());
    assert_eq!([&data["failure"], &tags["failure"]], [0.0; 2]);
}

/// The cache has four slots, and the memory no upsets.
fn over_immune_memory(workload: &str) -> Workbench {
    let bench = bench("retention_ser = '3072 FIT/kbit'", "100,R,0x1000,16,cpu");
    let bench = bench.edit("p.toml", "256, ser = \"1024 FIT/kbit\"", "256, immune = true");
    let always =
        "size = 256, immune = true }\nmemories.always = { base = 0, size = 16, immune = true";
    let bench = bench.edit("p.toml", "size = 256, immune = true", always);
    let bench = bench.edit("p.toml", "size = 32", "size = 64\nmemories = ['sram']");
    bench.with("w.toml", format!("format = 1\n{workload}"))
}

fn bounds_in(result: &Value, mode: &str) -> [Value; 2] {
    let memories = &named(&result["modes"], mode)["memories"];
    ["l1.data", "l1.tags"].map(|array| named(memories, array)["bound"].clone())
}

#[test]
fn lines_that_one_mode_leaves_in_a_cache_are_in_the_bound_of_the_next() {
    let sleep = |power: &str, rows: &str| {
        let bench = over_immune_memory(&format!(
            "modes.run = {{ share = 0.1, trace = 't.csv', period = '1 us' }}\n\
             modes.sleep = {{ share = 0.9, trace = 's.csv', period = '1 us', power.l1 = '{power}' }}"
        ));
        bounds_in(&bench.with_trace("s.csv", rows).analyze(""), "sleep")
    };
    // Four lines of 128 bits, and four tags of 28.
    for (power, factor) in [("on", 1.0), ("retention", 3.0), ("off", 0.0)] {
        let [data, tags] = sleep(power, "100,R,0,4,poll");
        assert_close(&data, 512.0 * factor);
        assert!((tags.as_f64().unwrap() - 112.0 * factor).abs() < 1e-3, "{tags}");
    }
    // A mode that has the same line in the cache leaves no room for doubt about the other three.
    assert_close(&sleep("on", "500,R,0x1000,16,poll")[0], 128.0);
    assert_close(&sleep("on", "500,R,0x1010,16,poll")[0], 512.0);
}

#[test]
fn a_cache_may_hold_what_a_run_has_not_shown() {
    let once = "trace = 't.csv', duration = '1 us'";
    let period = "modes.run = { trace = 't.csv', period = '1 us' }";
    for (workload, cause) in [
        (format!("modes.run = {{ {once} }}"), "empty_slots"),
        (format!("objects.t = {{ base = 0x1000, size = 64 }}\n{period}"), "partly_seen"),
        (format!("objects.t = {{ base = 0x1010, size = 48 }}\n{period}"), "untouched"),
    ] {
        let result = over_immune_memory(&workload).analyze("");
        assert_close(&row(&result, "l1.data")["bound"], 512.0);
        assert_eq!(withheld(&result["mission"])[0], cause);
    }
    let ended = over_immune_memory(&format!("modes.run = {{ {once}, ends = true }}"));
    assert_close(&row(&ended.analyze(""), "l1.data")["bound"], 0.0);
}

#[test]
fn caches_in_lockstep_also_differ_by_a_write_back_or_a_miss() {
    let pair = "[lockstep.pair]\nmemories = ['l1']";
    // Nobody reads the line, but both caches write it back after 800 ns. Another then takes its slot.
    let rows = "100,W,0x1000,16,cpu 900,W,0x1020,16,cpu";
    let result = bench(pair, rows).analyze("");
    assert_close(&row(&result, "l1.data")["bound"], 2.0 * 128.0 * 0.9);
    assert!((row(&result, "l1.tags")["bound"].as_f64().unwrap() - 2.0 * 58.0).abs() < 1e-3);
    let result = bench(&format!("strikes = [0.5, 0.5]\n{pair}"), rows).analyze("");
    assert!(row(&result, "l1.data")["bound"].as_f64().unwrap() >= 2.0 * 128.0 * 0.8, "{result}");
}

#[test]
fn a_pair_has_whole_caches_and_every_cache_that_fills_from_it() {
    for (memories, cause) in [("sram", "one `l1` fills from it"), ("l1.tags", "the whole cache")] {
        let pair = format!("[lockstep.pair]\nmemories = ['{memories}']");
        bench(&pair, CONFLICT).refuses("", &["p.toml:11", cause]);
    }
}

#[test]
fn a_name_that_fits_nothing_is_reported() {
    let warns = |keys| warnings(&bench(keys, CONFLICT).analyze("")).contains(&"unknown_cache_user");
    let keys = ["serves = ['c*']", "serves = ['cpu', 'cpu1']", "bypassed_by = ['dma']"];
    assert_eq!(keys.map(warns), [false, true, true]);
}
