//! The time that hits and misses take in a task graph, worked out by hand.

use serde_json::Value;

use super::PLATFORM;
use crate::workbench::{Workbench, assert_close, messages, named};

/// A lookup takes 10 ns, a word of the memory 50, and a cycle 1. Each transaction is one word.
fn bench(objects: &str, accesses: &str) -> Workbench {
    let platform = PLATFORM.replace("size = 256", "size = 256, latency = '50 ns'");
    let platform = platform + "latency = '10 ns'\n[dsps.cpu]\nclock = '1 GHz'\n";
    let workload =
        format!("{objects}\nmodes.run.period = '10 us'\n[tasks.t]\ncycles = 1\n{accesses}");
    Workbench::new(&workload).with("p.toml", platform)
}

fn response(result: &Value, task: &str) -> Value {
    let seconds = &named(&result["modes"][0]["activations"], task)["response_seconds"];
    (seconds.as_f64().unwrap() * 1e9).into()
}

#[track_caller]
fn assert_takes(bench: &Workbench, nanoseconds: u32) {
    assert_close(&response(&bench.analyze(""), "t"), f64::from(nanoseconds + 1));
}

/// One fits the cache, and the other is twice its size.
const SMALL: &str = "objects.x = { size = 32 }";
const LARGE: &str = "objects.x = { size = 64 }";
const READS: &str = "consumes.x = 'start'";
const WRITES: &str = "produces.x = 'start'";

#[test]
fn a_hit_takes_a_lookup_and_a_miss_also_the_words_of_its_line() {
    let small = bench(SMALL, READS);
    assert_takes(&small, 8 * 10);
    assert!(messages(&small.analyze("")["assumptions"]).contains("a hit takes 10 ns"));
    assert_takes(&bench(LARGE, READS), 16 * 10 + 16 * 50);
    assert_takes(&bench(LARGE, READS).edit("p.toml", "'1 GHz'", "'1 GHz'\ndmi = true"), 16 * 60);
}

#[test]
fn a_write_waits_for_its_write_back_and_fill_or_for_the_memory_that_it_goes_through_to() {
    assert_takes(&bench(SMALL, WRITES), 8 * 10);
    assert_takes(&bench(LARGE, WRITES), 16 * 10 + 2 * 16 * 50);
    assert_takes(&bench(SMALL, WRITES).edit("p.toml", "back", "through"), 8 * (10 + 50));
}

#[test]
fn a_second_level_serves_a_line_in_one_lookup() {
    let second = "next = 'l2'\n[caches.l2]\nsize = 64\nways = 1\nline = 16\nwrite = 'back'\n\
                  immune = true\nlatency = '25 ns'\n[dsps";
    assert_takes(&bench(LARGE, READS).edit("p.toml", "[dsps", second), 16 * 10 + 4 * 25);
}

#[test]
fn an_access_that_goes_round_the_cache_takes_only_the_memorys_time() {
    assert_takes(
        &bench(SMALL, READS).edit("p.toml", "[dsps", "bypassed_by = ['t']\n[dsps"),
        8 * 50,
    );
}

#[test]
fn the_codes_of_the_tags_and_of_the_data_add_their_time() {
    let keys = "protection = 'parity'\n[schemes.parity]\nlatency = '3 ns'\n[dsps";
    assert_takes(&bench(SMALL, READS).edit("p.toml", "[dsps", keys), 8 * (10 + 3 + 3));
}

#[test]
fn a_fill_waits_for_the_bus_and_a_hit_does_not() {
    let other = "[tasks.dma]\non = 'dma'\ncycles = 1\nconsumes.y = 'start'";
    let keys = "bypassed_by = ['dma']\n[buses.main]\nlatency = '5 ns'\n\
                [dmas.dma]\nclock = '1 GHz'\n[dsps";
    let shared = |objects: &str| {
        let objects = format!("{objects}\nobjects.y = {{ size = 64 }}");
        let accesses = format!("offset = '1 ns'\n{READS}\n{other}");
        bench(&objects, &accesses).edit("p.toml", "[dsps", keys)
    };
    assert_takes(&shared(SMALL), 1 + 8 * 10);
    // The burst of 16 words holds the bus until 805 ns, by when the first lookup is done.
    assert_takes(&shared(LARGE), 805 + 15 * 10 + 4 * (5 + 4 * 50));
}

#[test]
fn a_ledger_is_refused_once_the_time_of_a_hit_has_changed() {
    let bench = bench(SMALL, READS);
    bench.analyze("--ledger-out run.ledger");
    let slower = bench.edit("p.toml", "'10 ns'", "'20 ns'");
    slower.refuses("--ledger run.ledger", &["`caches.l1.latency` has changed"]);
    let keys = "'10 ns'\ntags.protection = 'parity'\n[schemes.parity]\nlatency = '3 ns'";
    slower.edit("p.toml", "'20 ns'", keys).refuses("--ledger run.ledger", &["has changed"]);
}
