//! Analyses of large inputs, whose figures are known in closed form. `cargo bench` times them.

#[path = "../oracle/soc.rs"]
mod soc;

use std::fmt::Write;

use serde_json::Value;

use self::soc::Soc;
use crate::workbench::{Workbench, assert_close, named};

/// 128 bytes collect 1 FIT.
const SER: &str = "1024 FIT/Mbit";
const LINKS: i32 = 700;
const FAIL: f64 = 0.001;
const CORRUPT: f64 = 0.995;

/// Each task reads one byte, which is always live, and may corrupt the next.
fn chain() -> Workbench {
    let mut workload = "modes.m = { period = '1 us', trace = 't.csv' }\n".to_owned();
    let mut trace = String::new();
    for link in 0..LINKS {
        let next = format!(", corrupt.o{} = {CORRUPT}", link + 1);
        let next = if link + 1 < LINKS { &next } else { "" };
        writeln!(workload, "objects.o{link} = {{ base = {link}, size = 1 }}").unwrap();
        writeln!(workload, "tasks.t{link}.reads.o{link} = {{ fail = {FAIL}{next} }}").unwrap();
        write!(trace, "0,R,{link},1,t{link} ").unwrap();
    }
    let platform = format!("format = 1\nmemories.m = {{ base = 0, size = 1024, ser = '{SER}' }}");
    Workbench::new(&workload).with("p.toml", platform).with_trace("t.csv", &trace)
}

/// 1 + CORRUPT + CORRUPT² + …, with so many terms.
fn reach(terms: i32) -> f64 {
    (1.0 - CORRUPT.powi(terms)) / (1.0 - CORRUPT)
}

fn chain_failures() -> f64 {
    (1..=LINKS).map(|left| FAIL * reach(left) / 128.0).sum()
}

fn inherited(result: &Value, link: i32) -> &Value {
    &named(&result["mission"]["objects"], &format!("o{link}"))["corruption"]
}

#[test]
fn a_long_chain_is_exact_with_a_few_steps_for_each_link() {
    let result = chain().analyze("--work-limit 200");
    assert_eq!(result["propagation"]["sampled"], 0);
    assert_close(&result["mission"]["fit"]["failure"], chain_failures());
    for link in [1, 300, LINKS - 1] {
        assert_close(&inherited(&result, link)["inherited"], CORRUPT * reach(link) / 128.0);
    }
}

#[test]
fn shared_samples_of_a_long_chain_are_near_the_truth_and_bound_it() {
    let result = chain().analyze("--work-limit 0");
    assert_eq!(result["propagation"]["exact"], 0);
    let is_near = |found: &Value, truth: f64| (found.as_f64().unwrap() / truth - 1.0).abs() < 0.03;
    let mission = &result["mission"];
    assert!(is_near(&mission["fit"]["failure"], chain_failures()));
    assert!((1.0..1.07).contains(&(mission["bound"].as_f64().unwrap() / chain_failures())));
    assert!(is_near(&inherited(&result, 300)["inherited"], CORRUPT * reach(300) / 128.0));
}

#[test]
fn a_tangled_soc_is_sampled_alike_on_any_number_of_threads() {
    let soc = Soc { objects: 400, has_probabilities: true, ..Soc::of_size(20) };
    let bench = Workbench::new("");
    let files = soc.write(&bench.path(""));
    let [platform, workload] = files.map(|file| std::fs::read(file).unwrap());
    let bench = bench.with("p.toml", platform).with("w.toml", workload);
    let result = bench.analyze("--work-limit 100000 --threads 1");
    assert!(result["propagation"]["sampled"].as_u64() > Some(100));
    assert_eq!(result, bench.analyze("--work-limit 100000 --threads 3"));
}

/// 300 memories of 8 bytes each hold an object, of which the i-th is live for i ns in 1,000. The
/// memory with the same number has `factor(i)` times the usual SER.
fn placed(factor: impl Fn(u32) -> u32) -> Value {
    let (mut platform, mut trace) = ("format = 1\n".to_owned(), "".to_owned());
    let mut workload = "modes.m = { period = '1 us', trace = 't.csv' }\n".to_owned();
    for at in 1..=300 {
        let (place, ser) = (format!("base = {}, size = 8", 8 * at), 1024 * factor(at));
        writeln!(platform, "memories.m{at} = {{ {place}, ser = '{ser} FIT/Mbit' }}").unwrap();
        writeln!(workload, "objects.o{at} = {{ {place} }}").unwrap();
        trace = format!("0,W,{0},8,w {trace} {at},R,{0},8,r", 8 * at);
    }
    let bench = Workbench::new(&workload).with("p.toml", platform).with_trace("t.csv", &trace);
    bench.run("explore p.toml w.toml --place --json").json()
}

#[test]
fn objects_are_placed_in_300_stretches_of_two_kinds() {
    // The 100 that live longest go to the 100 safer memories.
    let result = placed(|at| if at % 3 == 0 { 1 } else { 5 });
    let nanoseconds: u32 = (1..=300).map(|at| if at > 200 { at } else { 5 * at }).sum();
    assert_close(&result["placed"]["fit"], f64::from(nanoseconds) / 1000.0 / 16.0);
    assert_eq!(result["gap"], 0.0);
}

#[test]
fn objects_stay_where_no_move_gains_anything() {
    let result = placed(|_| 1);
    let mut objects = result["placement"].as_array().unwrap().iter();
    assert!(objects.all(|object| object["bank"] == object["present_bank"]));
}
