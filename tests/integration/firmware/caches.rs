//! Firmware behind a cache: its time, and campaigns that strike the cache.

use serde_json::Value;

use super::image::*;
use super::{bench, example, number, run};
use crate::workbench::{Workbench, assert_close, first_seed_and_cases, named};

/// Stores the byte A in cycle 2, loads B of the same set in 4 and A in 7, and prints both.
fn conflict() -> Image {
    let load = |rd, offset| immediate(0x03, 4, rd, T0, offset);
    let start = [lui(T0, DATA), addi(T1, 0, 65), store(1, T1, T0, 0), NOP];
    let loads = [load(A1, 32), NOP, NOP, load(A2, 0)];
    Image::new(&[&start, &loads, &print(A2), &print(A1), &EXIT]).variable("data", &[0; 12])
}

/// Its cycles, if no access takes any time.
const CYCLES: f64 = 14.0;

/// Two lines of 16 bytes before the SRAM, with 1 FIT in each byte and these further `keys`.
fn cached(keys: &str) -> Workbench {
    let cache = format!(
        "[caches.l1]\nsize = 32\nways = 1\nline = 16\nwrite = 'back'\nser = '131072 FIT/Mbit'\n\
         memories = ['sram']\n{keys}\n[cores.cpu]"
    );
    bench(&conflict()).edit("p.toml", "[cores.cpu]", &cache)
}

/// A lookup takes 1 cycle, and a word of the SRAM 2.
fn timed() -> Workbench {
    cached("latency = '10 ns'").edit("p.toml", "size = 256", "size = 256, latency = '20 ns'")
}

fn cycles(bench: &Workbench) -> Value {
    run(bench, "analyze")["modes"][0]["run"]["firmware"]["cycles"].clone()
}

fn measured(result: &Value, memory: &str) -> Value {
    named(&result["memories"], memory)["measured"]["fit"].clone()
}

#[test]
fn each_lookup_fill_and_write_back_adds_its_cycles() {
    assert_close(&cycles(&cached("")), CYCLES);
    assert_close(&cycles(&timed()), CYCLES + 3.0 + (3.0 + 1.0) * 8.0);
    let through = timed().edit("p.toml", "back", "through");
    assert_close(&cycles(&through), CYCLES + 3.0 + 2.0 + 2.0 * 8.0);
    // The 14 instructions lie in four lines of a ROM, whose words take 3 cycles.
    let fetches = cached("latency = '10 ns'").edit("p.toml", "['sram']", "['rom']");
    let fetches = fetches.edit("p.toml", "size = 1024", "size = 1024, latency = '30 ns'");
    assert_close(&cycles(&fetches), CYCLES + 14.0 + 4.0 * 12.0);
}

#[test]
fn the_core_takes_as_long_on_the_kernel_as_alone() {
    let workload =
        "format = 1\nmodes.run = { duration = '1 us', ends = true }\ntasks.idle.cycles = 1";
    let bench = timed().edit("p.toml", "[caches", "dsps.dsp.clock = '100 MHz'\n[caches");
    assert_close(&cycles(&bench.with("w.toml", workload)), CYCLES + 35.0);
}

#[test]
fn exhaustive_injection_gives_the_rates_worked_out_by_hand() {
    // In cycles: A is dirty in the cache and then lies in the SRAM, and B lies there from the start.
    for (bench, length, [dirty, a, b]) in
        [(cached(""), CYCLES, [2.0, 3.0, 4.0]), (timed(), CYCLES + 35.0, [11.0, 20.0, 13.0])]
    {
        let result = run(&bench, "inject --exhaustive");
        assert_close(&measured(&result, "l1.data"), dirty / length);
        assert_close(&measured(&result, "sram"), (a + b) / length);
        // All 29 bits of A's entry while it is dirty, and then the bit in which B differs from A.
        assert_close(&measured(&result, "l1.tags"), (29.0 * dirty + a) / 8.0 / length);
        for row in result["memories"].as_array().unwrap().iter().filter(|it| it["name"] != "regs") {
            let ratio = number(&row["predicted"]["fit"]) / number(&row["measured"]["fit"]);
            assert!((ratio - 1.0).abs() < 1e-3, "{row}");
        }
    }
}

#[test]
fn parity_cures_a_clean_line_and_only_detects_on_a_dirty_one() {
    let bench = cached("protection = 'parity'");
    let result = run(&bench, "inject --exhaustive");
    assert_close(&measured(&result, "l1.data"), 4.0 * 33.0 / 8.0 * 2.0 / CYCLES);
    assert_close(&measured(&result, "l1.tags"), 30.0 / 8.0 * 2.0 / CYCLES);
    let result = run(&bench.edit("p.toml", "back", "through"), "inject --exhaustive");
    assert_close(&measured(&result, "l1.data"), 0.0);
    assert_close(&measured(&result, "l1.tags"), 0.0);
    assert!(number(&result["measured"]["outcomes"]["corrected"]["fit"]) > 0.0);
}

#[test]
fn an_upset_in_a_cached_instruction_does_what_it_does_in_memory() {
    // One line holds all the code from the first fetch on, so its cells stand in for the ROM's.
    let struck = "size = 1024, ser = '131072 FIT/Mbit'";
    let plain = bench(&conflict()).edit("p.toml", "size = 1024, immune = true", struck);
    let result = run(&plain, "inject --exhaustive");
    let right = number(&named(&result["objects"], "code:main")["measured"]["fit"]);
    let bench = cached("").edit("p.toml", "['sram']", "['rom']\nholds = 'instructions'");
    let bench =
        bench.edit("p.toml", "size = 32\nways = 1\nline = 16", "size = 64\nways = 1\nline = 64");
    assert!(right > 0.0);
    assert_close(&measured(&run(&bench, "inject --exhaustive"), "l1.data"), right);
}

/// An example behind a cache of this shape, in which only the tags have upsets.
fn with_struck_tags(name: &str, shape: &str) -> Workbench {
    let platform = format!(
        "format = 1
        cores.cpu = {{ clock = '100 MHz', registers = 'registers' }}
        memories.registers = {{ base = 0x1_0000_0000, size = 128, immune = true }}
        memories.sram = {{ base = 0x8000_0000, size = '64 KiB', immune = true }}
        caches.l1 = {{ {shape}, line = 32, immune = true, tags.ser = '1 FIT/bit', tags.immune = false }}"
    );
    example(name).with("p.toml", platform)
}

/// An exhaustive campaign would have some 10⁷ runs, so this draws from them. `DERATE_CASES` sets how
/// many.
#[test]
fn the_tags_of_the_examples_are_within_the_bound_and_a_quarter_of_injection() {
    let (seed, runs) = first_seed_and_cases(150);
    for (name, shape) in [
        ("quicksort", "size = '1 KiB', ways = 2, write = 'back'"),
        ("crc", "size = '2 KiB', ways = 1, write = 'back'"),
        ("filter", "size = '1 KiB', ways = 2, write = 'back'"),
    ] {
        let command = format!("inject --runs {runs} --seed {seed}");
        let result = run(&with_struck_tags(name, shape), &command);
        let [measured, predicted] = ["measured", "predicted"].map(|it| number(&result[it]["fit"]));
        println!("{name}: {measured:.1} FIT measured, {predicted:.1} predicted");
        assert!(measured <= number(&result["bound"]), "{name}: {measured}");
        assert!((0.8..=1.25).contains(&(predicted / measured)), "{name}: {measured}, {predicted}");
    }
}
