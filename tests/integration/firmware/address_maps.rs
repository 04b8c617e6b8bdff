//! Firmware in aliases and interleaved banks, and its stores to a bit-band region.

use serde_json::Value;

use super::image::*;
use super::{bench, example, number, run};
use crate::workbench::{Workbench, assert_close, named};

const ALIAS: u32 = 0x6000;
const BAND: u32 = 0x1_0000;

fn with_sram(image: &Image, keys: &str) -> Workbench {
    bench(image).edit("p.toml", "size = 256,", &format!("size = 256, {keys},"))
}

fn exit_code(result: &Value) -> &Value {
    &result["modes"][0]["run"]["firmware"]["exit_code"]
}

/// An object's FIT by analysis, and by an exhaustive campaign.
#[track_caller]
fn check(bench: &Workbench, object: &str, analysed: f64, injected: f64) {
    assert_close(
        &named(&run(bench, "analyze")["mission"]["objects"], object)["fit"]["failure"],
        analysed,
    );
    let campaign = run(bench, "inject --exhaustive --only memory");
    assert_close(&named(&campaign["objects"], object)["measured"]["fit"], injected);
}

#[test]
fn a_word_that_is_stored_through_one_address_is_loaded_through_another() {
    // Ten cycles, of which `x` is live for four.
    let start = [lui(T0, DATA), lui(T2, ALIAS), addi(T1, 0, 7), sw(T1, T2, 4), NOP, NOP, NOP];
    let image =
        Image::new(&[&start, &[lw(A0, T0, 4)], &EXIT]).variable("a", &[1]).variable("x", &[0]);
    let banks = "bank_stride = 4, banks = { a = {}, b = { ser = '262144 FIT/Mbit' } }";
    for (keys, rate) in [
        ("aliases = [0x6000]", 1.0),
        ("decoded_size = '32 KiB'", 1.0),
        (&format!("aliases = [0x6000], {banks}"), 2.0),
    ] {
        let bench = with_sram(&image, keys);
        assert_eq!(exit_code(&run(&bench, "analyze")), 7);
        check(&bench, "x", 1.6 * rate, 1.6 * rate);
        bench.run("estimate p.toml --elf f.elf").is_refusal(&["p.toml:3", "an estimate cannot"]);
    }
}

#[test]
fn an_upset_outlives_a_bit_band_store_to_another_bit_of_its_byte() {
    // Ten cycles. Bit 1 of `x` is set in cycle 3, and `x` is read in cycle 7.
    let start = [lui(T0, DATA), lui(T2, BAND), addi(T1, 0, 1), sw(T1, T2, 4), NOP, NOP, NOP];
    let image = Image::new(&[&start, &[lw(A0, T0, 0)], &EXIT]).variable("x", &[0x40]);
    let bench = with_sram(&image, "bit_band = 0x1_0000");
    assert_eq!(exit_code(&run(&bench, "analyze")), 0x42);
    // The analysis knows only bytes, so it also counts the one bit for the 3 cycles before its store.
    check(&bench, "x", 2.8, 2.8 - 0.3 / 8.0);
    let load = Image::new(&[&[lui(T2, BAND), lw(A0, T2, 4 * 14)], &EXIT]).variable("x", &[0x4000]);
    assert_eq!(exit_code(&run(&with_sram(&load, "bit_band = 0x1_0000"), "analyze")), 1);
}

#[test]
fn a_cache_before_another_memory_leaves_aliases_and_banks_as_they_are() {
    // Ten cycles, of which `x` is live for four.
    let start = [lui(T0, DATA), lui(T2, ALIAS), addi(T1, 0, 7), sw(T1, T2, 4), NOP, NOP, NOP];
    let image =
        Image::new(&[&start, &[lw(A0, T0, 4)], &EXIT]).variable("a", &[1]).variable("x", &[0]);
    let cache = "caches.l1 = { size = 32, ways = 1, line = 16, holds = 'instructions', \
                 memories = ['rom'], immune = true }\n[cores.cpu]";
    let bench =
        with_sram(&image, "aliases = [0x6000], bank_stride = 4, banks = { a = {}, b = {} }");
    check(&bench.edit("p.toml", "[cores.cpu]", cache), "x", 1.6, 1.6);
}

#[test]
fn code_that_runs_in_an_alias_changes_when_it_is_stored_to_at_home() {
    let call = immediate(0x67, 0, RA, T2, 0);
    let patch = [lw(T1, T0, 8), sw(T1, T0, 0)];
    let image = Image::new(&[&[lui(T0, DATA), lui(T2, ALIAS), call], &patch, &[call], &EXIT])
        .variable("routine", &[addi(A0, A0, 1), RET])
        .variable("patch", &[addi(A0, A0, 20)]);
    assert_eq!(exit_code(&run(&with_sram(&image, "aliases = [0x6000]"), "analyze")), 21);
}

#[test]
fn a_program_that_is_linked_in_an_alias_of_banks_has_the_figures_of_one_plain_memory() {
    let base = "base = 0x8000_0000\n";
    let figures = |keys: &str| {
        let timed = format!("{keys}\nlatency = '2 cycles'\n");
        run(&example("crc").edit("p.toml", base, &timed), "analyze")
    };
    let plain = figures(base);
    let alias = "base = 0x2000_0000\naliases = [0x8000_0000]\n";
    let banks = "bank_stride = 4\nbanks = { a = {}, b = {}, c = {}, d = {} }";
    for keys in [alias.to_owned(), format!("{base}{banks}"), format!("{alias}{banks}")] {
        let own = figures(&keys);
        assert_eq!(own["modes"][0]["run"]["firmware"], plain["modes"][0]["run"]["firmware"]);
        assert_close(&own["mission"]["bound"], number(&plain["mission"]["bound"]));
        for list in ["objects", "tasks"] {
            for row in plain["mission"][list].as_array().unwrap() {
                let same = named(&own["mission"][list], row["name"].as_str().unwrap());
                assert_close(&same["fit"]["failure"], number(&row["fit"]["failure"]));
                assert_eq!(same["source"], row["source"]);
            }
        }
    }
}
