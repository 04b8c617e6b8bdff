//! Designs that the hardware can have, and what interleaves, scrubbers and write policies cost.

use serde_json::json;

use super::{assert_front, assert_near, three_objects};
use crate::dice::Dice;
use crate::workbench::{Workbench, messages};

fn with_keys(bench: Workbench, keys: &str) -> Workbench {
    bench.edit("p.toml", "size = 128,", &format!("size = 128, {keys},"))
}

#[test]
fn with_one_region_a_design_protects_neighbours_alone() {
    let bench = with_keys(three_objects(), "max_regions = 1");
    // `a` with `c`, at 42 bits, would take two.
    let front = [(0.0, 0.18), (14.0, 0.15), (28.0, 0.08), (84.0, 0.03), (98.0, 0.0)];
    assert_front(&bench.explore("--by object"), &front);
    let rules = "--by object --pin a=secded --pin b=none --pin c=secded";
    bench.run(&format!("explore p.toml w.toml {rules}")).is_refusal(&["more regions in `sram`"]);
}

#[test]
fn a_scheme_changes_only_at_the_alignment_between_macros_and_between_blocks() {
    for (keys, flags) in [
        ("region_alignment = 32", "--by object"),
        ("macro_size = 32", "--by auto"),
        ("ports = 1", "--by auto --granularity 32"),
    ] {
        let bench = with_keys(three_objects(), keys);
        // The first 32 bytes hold `a` and half of `b`.
        assert_front(&bench.explore(flags), &[(0.0, 0.18), (56.0, 0.055), (112.0, 0.0)]);
        bench.explore(&format!("{flags} --target-fit 0.06 --platform-out chosen.toml"));
        let result = bench.run("analyze chosen.toml w.toml --json").json();
        let protected = &result["protection"][0];
        assert_eq!((&protected["base"], &protected["bytes"]), (&json!(0x1000), &json!(32)));
    }
}

#[test]
fn a_platform_whose_regions_cannot_be_built_is_refused() {
    let range = |name, base| {
        format!("ranges.{name} = {{ base = {base}, size = 16, protection = 'secded' }}")
    };
    let two = format!("{}, {}", range("x", 0x1000), range("y", 0x1020));
    for (keys, cause) in [
        (format!("max_regions = 1, {two}"), "has 2 protected regions"),
        (format!("region_alignment = 32, {two}"), "the edge at 0x1010 is not where"),
        ("macro_size = 48".to_owned(), "no whole number of these macros"),
        ("interleave_cost.many = { bits = 1 }".to_owned(), "this is no interleave"),
    ] {
        with_keys(three_objects(), &keys).refuses("", &["p.toml:2", cause]);
    }
}

/// Eight objects of 16 bytes, each read once. There are two schemes, so that their regions can meet.
#[test]
fn the_front_under_both_limits_is_that_of_every_design_that_keeps_them() {
    for seed in 0..12 {
        let dice = &mut Dice::new(seed);
        let (most, together) = (1 + dice.below(3) as usize, dice.choose(&[1, 1, 2]));
        let mut reads = Vec::from_iter((0..8).map(|object| (1 + dice.below(99), object)));
        let fits = Vec::from_iter(reads.iter().map(|&(time, _)| 0.125 * time as f64 / 100.0));
        reads.sort();
        let rows = reads.iter().map(|(time, at)| format!(" {time},R,{:#x},16,r", 0x1000 + 16 * at));
        let objects = (0..8)
            .map(|at| format!("objects.o{at} = {{ base = {}, size = 16 }}\n", 0x1000 + 16 * at));
        let bench = Workbench::new(&format!(
            "{}modes.m = {{ trace = 't.csv', period = '100 ns' }}",
            String::from_iter(objects)
        ));
        let bench =
            bench.with_trace("t.csv", &format!("0,W,0x1000,128,w{}", String::from_iter(rows)));
        let half = "schemes.half = { code = 'datasheet', residual_ser = '512 FIT/Mbit', overhead = '6.25 %' }";
        let bench =
            with_keys(bench, &format!("max_regions = {most}, macro_size = {}", 16 * together));
        // For an object: the extra bits and the share of its FIT that is left, under each scheme.
        let schemes = [(0.0, 1.0), (8.0, 0.5), (28.0, 0.0)];
        let designs = (0..3usize.pow(8))
            .map(|code| [0, 1, 2, 3, 4, 5, 6, 7].map(|at| code / 3usize.pow(at) % 3));
        let designs = designs.filter(|design| {
            let regions = design.chunk_by(|one, next| one == next).filter(|run| run[0] != 0);
            regions.count() <= most && design.chunks(together).all(|it| it[0] == it[together - 1])
        });
        let mut all = Vec::from_iter(designs.map(|design| {
            let parts =
                design.iter().zip(&fits).map(|(&it, fit)| (schemes[it].0, schemes[it].1 * fit));
            parts.fold((0.0, 0.0), |sum, part| (sum.0 + part.0, sum.1 + part.1))
        }));
        all.sort_by(|one, other| one.partial_cmp(other).unwrap());
        all.dedup_by(|next, kept| next.1 > kept.1 - 1e-7);
        let mut found = bench.add("p.toml", half).explore("--by object --schemes none,half,secded");
        // Points that differ only in what piles up are one.
        let fit = |point: &serde_json::Value| point["fit"].as_f64().unwrap();
        found["front"].as_array_mut().unwrap().dedup_by(|next, kept| fit(next) > fit(kept) - 1e-7);
        assert_front(&found, &all);
    }
}

#[test]
fn an_interleave_is_weighed_at_its_cost_and_written_with_the_design() {
    let keys = "strikes = [0.5, 0.5], interleave_cost.2 = { bits = 10 }";
    let bench = with_keys(three_objects(), keys);
    // Side by side, two flipped cells are only detected. Interleaved, both are corrected.
    let found = bench.explore("--target-fit 0.001 --platform-out chosen.toml");
    assert_near(&found["chosen"]["cost"], 32.0 * 7.0 + 10.0);
    assert_eq!(found["chosen"]["interleave"], json!({ "sram": 2 }));
    assert!(bench.confirms("chosen.toml w.toml") < 1e-5);
    assert!(bench.summary("").1.contains("Detected FIT"));
    let swept = bench.explore("--sweep --schemes secded --interleave 1,2,4");
    for (row, cost) in [224.0, 234.0, 224.0].into_iter().enumerate() {
        assert_near(&swept["sweep"][row]["cost"], cost);
    }
    assert!(messages(&swept["assumptions"]).contains("interleaving in sram"));
    let bench = bench.add("p.toml", "schemes.secded.cost.bit_area = '1 um2'");
    bench.run("explore p.toml w.toml --cost area").is_refusal(&["`interleave_cost.2.area`"]);
}

#[test]
fn a_scrubber_is_paid_once_in_each_memory_that_has_one() {
    let bench = three_objects().add("p.toml", "schemes.secded.cost.scrubber = { bits = 500 }");
    let swept = bench.explore("--sweep --schemes secded --scrub off,1h");
    assert_near(&swept["sweep"][0]["cost"], 224.0);
    assert_near(&swept["sweep"][1]["cost"], 724.0);
}

#[test]
fn parity_and_write_through_are_weighed_against_secded_and_write_back() {
    let cache =
        "caches.l1 = { size = 32, ways = 1, line = 16, write = 'back', ser = '1024 FIT/Mbit' }";
    let bench = three_objects()
        .edit("p.toml", "ser = \"1024 FIT/Mbit\"", "immune = true")
        .add("p.toml", cache);
    let bench = bench.with_trace("t.csv", "0,W,0x1000,16,w 9,R,0x1000,16,r 50,R,0x1000,56,r");
    let flags = "--write-policies --schemes none,parity,secded --target-fit 1e-4";
    let found = bench.explore(&format!("{flags} --platform-out chosen.toml --html page.html"));
    // Eight words of data and two tags, each with 7 check bits or with 1.
    for (row, write, code, cost) in [(0, "back", "secded", 70.0), (1, "through", "parity", 10.0)] {
        let set = &found["write_policies"][row];
        assert_eq!((&set["write"]["l1"], &set["design"]["l1.data"]), (&json!(write), &json!(code)));
        assert_eq!(set["chosen"], row == 1);
        assert_near(&set["cost"], cost);
    }
    assert!(bench.text("chosen.toml").contains("through"));
    assert!(bench.confirms("chosen.toml w.toml") < 1e-4);
    assert!(bench.text("page.html").contains("Write policy and code"));
    three_objects()
        .run("explore p.toml w.toml --write-policies")
        .is_refusal(&["0 caches hold data"]);
}
