//! Hits and misses, against pycachesim. Only reads are compared, since its stores do not refresh LRU.

use std::fmt::Write;

use serde_json::{Value, json};

use crate::dice::Dice;
use crate::workbench::{HEADER, Ran, Workbench};

/// A case for the peer, and our own hits and misses at each of its levels.
fn case(seed: u64) -> (Value, Value) {
    let dice = &mut Dice::new(seed);
    let mut platform =
        "format = 1\nmemories.ram = { base = 0, size = 65536, immune = true }\n".to_owned();
    let (depth, line, mut levels) = (1 + dice.below(3), dice.choose(&[16, 32, 64]), Vec::new());
    for level in 0..depth {
        let (sets, ways) = (dice.choose(&[1, 4, 16]) << level, dice.choose(&[1, 2, 3, 4, 8]));
        let (size, policy) = (sets * ways * line, dice.choose(&["LRU", "FIFO"]));
        writeln!(platform, "[caches.c{level}]\nsize = {size}\nways = {ways}\nline = {line}")
            .unwrap();
        writeln!(platform, "write = 'back'\nser = '1 FIT/Mbit'").unwrap();
        writeln!(platform, "replacement = '{}'", policy.to_lowercase()).unwrap();
        if level + 1 < depth {
            writeln!(platform, "next = 'c{}'", level + 1).unwrap();
        }
        levels.push(json!([sets, ways, line, policy]));
    }
    let (mut reads, mut trace) = (vec![0], HEADER.to_owned());
    for _ in 0..3000 {
        let near = reads[reads.len() - 1 - dice.below(reads.len().min(40) as u64) as usize];
        reads.push(if dice.one_in(8) { dice.below(8192) } else { (near + dice.below(48)) % 65536 });
    }
    (1..).zip(&reads).for_each(|(time, at)| writeln!(trace, "{time},R,{at:#x},1,cpu").unwrap());
    let bench = Workbench::new("modes.run.trace = 't.csv'").with("p.toml", platform);
    let result = bench.with("t.csv", trace).analyze("");
    let counts = result["modes"][0]["run"]["caches"].as_object().unwrap().values();
    let counts = counts.map(|it| json!([it["read_hits"], it["read_misses"]]));
    (json!({ "levels": levels, "reads": reads }), counts.collect())
}

#[test]
#[ignore = "needs DERATE_PYTHON"]
fn hits_and_misses_equal_those_of_pycachesim() {
    let (cases, ours): (Vec<_>, Vec<_>) = (0..60).map(case).unzip();
    let bench = Workbench::new("").with("cases.json", Value::from(cases).to_string());
    let python = std::env::var_os("DERATE_PYTHON").expect("DERATE_PYTHON names the interpreter");
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/oracle/cache_counts.py");
    let output =
        std::process::Command::new(python).arg(script).arg(bench.path("cases.json")).output();
    assert_eq!(Ran::from(output.unwrap()).json(), Value::from(ours));
}
