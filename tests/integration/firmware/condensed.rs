//! Condensed fetches and registers, against following each of those accesses.

use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};
use serde_json::Value;

use super::image::*;
use super::{EXAMPLES, bench, example};
use crate::workbench::{Workbench, first_seed_and_cases, shipped};

/// Sums may be added up in another order.
#[track_caller]
fn assert_same(one: &Value, other: &Value, path: &str) {
    match (one, other) {
        (Value::Number(a), Value::Number(b)) => {
            let [a, b] = [a, b].map(|number| number.as_f64().unwrap());
            assert!((a - b).abs() <= 1e-11 * a.abs(), "{path}: {a} and {b}");
        }
        (Value::Array(a), Value::Array(b)) if a.len() == b.len() => {
            // Rows with equal figures may then change places.
            let sorted = |all: &[Value]| {
                let mut all = all.to_vec();
                all.sort_by_key(|row| ["name", "task", "object"].map(|key| row[key].to_string()));
                all
            };
            sorted(a).iter().zip(&sorted(b)).for_each(|(a, b)| assert_same(a, b, path));
        }
        (Value::Object(a), Value::Object(b)) if a.len() == b.len() => {
            a.iter().for_each(|(key, a)| assert_same(a, &b[key], &format!("{path}.{key}")));
        }
        _ => assert_eq!(one, other, "{path}"),
    }
}

/// A trace needs every access, so none is condensed while one is written.
#[track_caller]
fn agrees(bench: &Workbench, arguments: &str, name: &str) {
    let [condensed, whole] = ["", "--trace-out t.trace"].map(|flag| {
        let ran = bench.run(&format!("analyze {arguments} --elf f.elf --json {flag}"));
        serde_json::from_str::<Value>(&ran.stdout).unwrap_or_else(|_| panic!("{}", ran.stderr))
    });
    for key in ["mission", "modes"] {
        assert_same(&condensed[key], &whole[key], &format!("{name}: {key}"));
    }
}

#[test]
fn the_examples_have_the_same_lifetimes_either_way() {
    for name in EXAMPLES.iter().flat_map(|name| [name.to_string(), format!("{name}-arm")]) {
        // A cycle of this clock is no whole number of picoseconds.
        let bench = example(&name).edit("p.toml", "100 MHz", "168 MHz");
        agrees(&bench, "p.toml --duration 400us", &name);
    }
    for name in ["ecu-plain", "ecu-plain-arm"] {
        let bench = example(name).with("p.toml", shipped("workloads/firmware/ecu-platform.toml"));
        let bench = bench.edit("p.toml", "KiB\"\nimmune = true", "KiB\"\nser = '1 FIT/Mbit'");
        let bench = bench.edit("p.toml", "immune = true", "ser = '1 FIT/Mbit'\nperipheral = true");
        let bench = bench.with("w.toml", shipped("workloads/firmware/ecu-plain.toml"));
        let bench = bench.edit("w.toml", "budget = \"1.5 FIT\"", "");
        agrees(&bench, "p.toml w.toml --duration 8ms", name);
    }
}

/// A loop that calls three functions. They share a few registers, and read and write their own code.
fn tangle(seed: u64) -> Image {
    const LENGTH: u32 = 8;
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut draw = |below: u32| random.next_u32() % below;
    let calls = [0, 1, 2].map(|function| jal(RA, 4 * (7 - function + function * (LENGTH + 1))));
    let (start, end) =
        ([lui(T0, CODE), addi(T2, 0, 20)], [addi(T2, T2, -1), branch(1, T2, 0, -16)]);
    let mut image = Image::new(&[&start, &calls, &end, &EXIT]);
    for name in ["f", "g", "h"] {
        let body = (0..LENGTH / 2).flat_map(|_| {
            let ([a, b, c], word) = ([(); 3].map(|()| A0 + draw(5)), 4 * draw(36));
            match draw(5) {
                0 => [lw(a, T0, word as i32), sw(a, T0, word)],
                1 => [immediate(0x03, 4, a, T0, (word + draw(4)) as i32), NOP],
                2 => [branch(6, a, b, 8), add(c, c, a)],
                _ => [addi(a, 0, 1), add(b, b, c)],
            }
        });
        image = image.function(name, &[&Vec::from_iter(body), &[RET]]);
    }
    image
}

#[test]
fn programs_that_share_registers_and_rewrite_their_code_have_the_same_lifetimes_either_way() {
    let (first, cases) = first_seed_and_cases(30);
    for seed in first..first + cases {
        let bench = bench(&tangle(seed)).edit(
            "p.toml",
            "immune = true",
            "ser = '1 FIT/Mbit', peripheral = false",
        );
        agrees(&bench, "p.toml --output exit-code", &seed.to_string());
    }
}
