//! The network, against hand calculations and against inference by enumeration.

use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};
use serde_json::Value;

use super::image::*;
use super::{bench, number, run, with_keys};
use crate::workbench::{assert_close, named};

#[test]
fn bits_are_followed_through_shifts_and_masks_and_wild_addresses_are_told_apart() {
    let result = run(&bench(&masked_copy()), "estimate --runs 0");
    // A bit for one cycle of the ten is 1/80 FIT.
    assert_close(&named(&result["variables"], "input")["fit"], 8.0 / 80.0);
    assert_close(&named(&result["variables"], "input")["lifetime_bound"], 32.0 / 80.0);
    assert_close(&named(&result["registers"], "reg:t1")["sdc"], (2.0 * 8.0 + 8.0 + 32.0) / 80.0);
    assert_close(&named(&result["registers"], "reg:t0")["failure"], 7.0 * 24.0 / 80.0);
    let crash = &run(&bench(&masked_copy()), "estimate --runs 0 --seen crash")["origins"];
    assert_eq!((&crash[0]["object"], &crash[0]["probability"]), (&"reg:t0".into(), &1.0.into()));
}

/// Random arithmetic, narrow accesses and comparisons, in which each value has one reader. The
/// network of such a program is a tree, on which it must be exact.
fn tree(seed: u64) -> Image {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut draw = |below: u32| random.next_u32() % below;
    let mut code = vec![lui(T0, DATA), lw(A0, T0, 0)];
    // The rules are exact for one wrong bit, so a sign may spread only where bits stay apart.
    let (is_bitwise, loads) = (seed.is_multiple_of(2), [2, 4, 5, 0, 1]);
    code.push(immediate(0x03, loads[draw(if is_bitwise { 5 } else { 3 }) as usize], T1, T0, 4));
    code.push(arithmetic((0, [4, 6, 7][draw(3) as usize]), A0, A0, T1));
    code.push(immediate(0x13, [1, 5][draw(2) as usize], A0, A0, draw(12) as i32));
    code.extend([store(1 << draw(3), A0, T0, 8), NOP, lw(A0, T0, 8), lw(T1, T0, 12)]);
    let last =
        [(0, 0), (0x20, 0), (0, 2), (0, 3), (0, 1), (0x20, 5), (1, 0), (1, 1), (1, 4), (1, 7)];
    let last = if is_bitwise { (0, 4) } else { last[seed as usize / 2 % last.len()] };
    code.extend([arithmetic(last, A0, A0, T1), andi(A0, A0, 1 | draw(2048) as i32)]);
    let data = [0; 4].map(|_| draw(u32::MAX) >> draw(20));
    Image::new(&[&code, &EXIT]).variable("data", &data)
}

/// The inject command runs every fault by itself, and shares nothing with the sweep but the core.
#[test]
fn on_a_tree_the_network_equals_the_enumeration_of_every_fault() {
    for seed in 0..20 {
        let bench = bench(&tree(seed));
        let (network, exact) =
            (run(&bench, "estimate --runs 0"), run(&bench, "inject --exhaustive"));
        for (list, object) in
            [("variables", "data"), ("registers", "reg:a0"), ("registers", "reg:t1")]
        {
            let expected = number(&named(&exact["objects"], object)["measured"]["fit"]);
            assert_close(&named(&network[list], object)["fit"], expected);
        }
    }
}

#[test]
fn the_bits_of_instructions_are_judged_as_enumeration_judges_them() {
    let code = [addi(T1, 0, 0x55), addi(T2, 0, 9), andi(A0, T1, 0x0f)];
    let image = Image::new(&[&[NOP]]).function("work", &[&code]).function("end", &[&EXIT]);
    let bench = bench(&image).edit("p.toml", "immune = true", "ser = '131072 FIT/Mbit'");
    let bench = with_keys(bench, "outputs = ['exit-code']");
    let (network, exact) = (run(&bench, "estimate --runs 0"), run(&bench, "inject --exhaustive"));
    let (network, exact) =
        (named(&network["variables"], "code:work"), named(&exact["objects"], "code:work"));
    let [found, exact, bound] =
        [&network["fit"], &exact["measured"]["fit"], &network["lifetime_bound"]].map(number);
    // Two bits of each make it shorter, and the network does not follow the rest as a new one.
    let unfollowed = 2.0 * (1.0 + 2.0 + 3.0) / 8.0 / 6.0;
    assert!(
        exact <= found + 1e-9 && found <= exact + unfollowed && found < 0.7 * bound,
        "{found} {exact} {bound}"
    );
}

/// The rate of the variable `data`, by the network and by enumeration. `code` finds its two words
/// in t1 and t2, and leaves its result in a0.
fn both_ways(code: &[u32], data: [u32; 2]) -> [f64; 2] {
    let start = [lui(T0, DATA), lw(T1, T0, 0), lw(T2, T0, 4)];
    let bench = bench(&Image::new(&[&start, code, &EXIT]).variable("data", &data));
    let bench = with_keys(bench, "outputs = ['exit-code']");
    let (network, exact) = (run(&bench, "estimate --runs 0"), run(&bench, "inject --exhaustive"));
    let exact = &named(&exact["objects"], "data")["measured"];
    [&named(&network["variables"], "data")["fit"], &exact["fit"]].map(number)
}

#[test]
fn a_wrong_branch_does_harm_only_if_its_paths_differ_where_that_matters() {
    // Each path sets a0, of which the low four bits are the result.
    let choice = |other| {
        let paths = [addi(A0, 0, 0x15), jal(0, 8), addi(A0, 0, other)];
        [&[branch(6, T1, T2, 12)][..], &paths, &[andi(A0, A0, 15)]].concat()
    };
    assert_eq!(both_ways(&choice(0x25), [3, 40]), [0.0; 2]);
    // Bits 6 to 31 of the 3 turn it round, for one cycle of the eight. No bit of the 40 does.
    for found in both_ways(&choice(0x26), [3, 40]) {
        assert_close(&found.into(), 26.0 / 8.0 / 8.0);
    }
}

#[test]
fn a_wrong_path_carries_the_bit_that_led_to_it() {
    // Each takes bits 8 to 10 of the greater of the two: from a register, from memory, by leaving
    // the operand where it is, and by leaving a copy of it.
    let (if_less, unless_less) = (branch(6, T1, T2, 8), branch(7, T1, T2, 8));
    for code in [
        [NOP, if_less, addi(T2, T1, 0), andi(A0, T2, 0x700)],
        [NOP, if_less, lw(T2, T0, 0), andi(A0, T2, 0x700)],
        [NOP, unless_less, addi(T1, T2, 0), andi(A0, T1, 0x700)],
        [addi(A0, T1, 0), unless_less, addi(A0, T2, 0), andi(A0, A0, 0x700)],
    ] {
        let [network, exact] = both_ways(&code, [3, 40]);
        assert!(exact > 0.0);
        assert_close(&network.into(), exact);
    }
}

#[test]
fn a_wrong_path_that_uses_what_its_operand_was_made_from_counts_as_harm() {
    let code = [addi(A1, T1, 1), branch(6, A1, T2, 8), addi(T2, T1, 0), andi(A0, T2, 0x700)];
    let [network, exact] = both_ways(&code, [3, 40]);
    // Bits 6 to 31 of the 3 for one cycle, and three bits of the 40 for two, of eight.
    assert_close(&network.into(), (26.0 + 2.0 * 3.0) / 8.0 / 8.0);
    assert_close(&exact.into(), (3.0 + 2.0 * 3.0) / 8.0 / 8.0);
}

#[test]
fn a_check_that_repairs_a_value_masks_its_faults() {
    // Each gives a0 the two equal words, or else a constant with their value. The second compares
    // through a third register, and the last has a spare that is wrong.
    let xor = arithmetic((0, 4), A1, T1, T2);
    for (code, is_repair) in [
        ([NOP, branch(0, T1, T2, 8), addi(T2, 0, 40), addi(A0, T2, 0)], true),
        ([xor, branch(0, A1, 0, 8), addi(T2, 0, 40), addi(A0, T2, 0)], true),
        ([NOP, branch(0, T1, T2, 8), addi(T2, 0, 41), addi(A0, T2, 0)], false),
    ] {
        let [network, exact] = both_ways(&code, [40, 40]);
        // The words wait for one and two cycles of eight.
        assert_close(&exact.into(), if is_repair { 0.0 } else { 3.0 * 32.0 / 8.0 / 8.0 });
        assert_close(&network.into(), exact);
    }
}

#[test]
fn a_check_that_restores_memory_is_a_write() {
    // Where the two words differ, both are written again. The first is used after that.
    let restore = [addi(T1, 0, 40), sw(T1, T0, 0), sw(T1, T0, 4)];
    let code = [&[branch(0, T1, T2, 16)][..], &restore, &[NOP; 12], &[lw(A0, T0, 0)]].concat();
    // Only the 15 cycles of 19 between the check's read and the use are left.
    for found in both_ways(&code, [40, 40]) {
        assert_close(&found.into(), 15.0 * 32.0 / 8.0 / 19.0);
    }
}

/// The shares of an object's harm that are no sdc, by the network and by enumeration.
fn failure_shares(image: &Image, list: &str, object: &str) -> [f64; 2] {
    let bench = with_keys(bench(image), "outputs = ['exit-code']");
    let (network, exact) = (run(&bench, "estimate --runs 0"), run(&bench, "inject --exhaustive"));
    let (network, exact) =
        (named(&network[list], object), &named(&exact["objects"], object)["measured"]);
    let sdc = number(&exact["outcomes"]["sdc"]["fit"]);
    [number(&network["failure"]) / number(&network["fit"]), 1.0 - sdc / number(&exact["fit"])]
}

#[test]
fn an_endless_loop_a_wrong_return_and_a_breakpoint_are_failures() {
    let count = [addi(T2, 0, 3), addi(T1, T1, 1), addi(A0, A0, 5), branch(1, T1, T2, -8)];
    let call = Image::new(&[&[jal(RA, 12)], &EXIT]).function("leaf", &[&[addi(A0, 0, 1), RET]]);
    let check = [lui(T0, DATA), lw(A0, T0, 0), branch(0, A0, 0, 8), EBREAK];
    for (image, list, object) in [
        (Image::new(&[&count, &EXIT]), "registers", "reg:t2"),
        (call, "registers", "reg:ra"),
        (Image::new(&[&check, &EXIT]).variable("zero", &[0]), "variables", "zero"),
    ] {
        let [network, exact] = failure_shares(&image, list, object);
        // A loop that is a little longer still ends, and a few wrong returns go on.
        assert!(exact > 0.6 && network >= exact - 1e-9, "{object}: {network} {exact}");
    }
}

#[test]
fn a_compound_operation_is_judged_bit_by_bit() {
    // `minu` of the extension Zbb.
    let code = [lui(T0, DATA), lw(T1, T0, 0), lw(T2, T0, 4), arithmetic((5, 5), A0, T1, T2)];
    let bench = bench(&Image::new(&[&code, &EXIT]).variable("data", &[3, 40]));
    let bench = bench.edit("p.toml", "[cores.cpu]", "[cores.cpu]\nisa = 'rv32imc_zbb'");
    let result = run(&with_keys(bench, "outputs = ['exit-code']"), "estimate --runs 0");
    // Every bit of the 3 changes the lesser, for one cycle of six. No bit of the 40 does.
    assert_close(&named(&result["variables"], "data")["fit"], 32.0 / 8.0 / 6.0);
}

#[test]
fn a_long_carry_makes_no_address_wild() {
    // From 0x1ffc, an index of up to 28 more carries into bit 13 and leaves no memory.
    let code = [andi(T1, T1, 0x1c), addi(T2, T0, -4), add(T1, T1, T2), lw(T1, T1, 0x44)];
    assert_eq!(both_ways(&code, [0, 0]), [0.0; 2]);
}

/// Sums the joint distribution of the network itself: four cells that wait, each struck or not.
#[test]
fn the_chance_of_correct_output_equals_the_sum_over_the_joint_distribution() {
    // `a` is read twice and counts once, and two paths from it meet again. `b` is masked to 4 bits.
    let code = [
        lui(T0, DATA),
        lw(T1, T0, 0),
        lw(T2, T0, 0),
        lw(A1, T0, 4),
        andi(A1, A1, 15),
        lw(A2, T0, 8),
    ];
    let image = Image::new(&[&code, &[arithmetic((0, 6), T1, T1, A1), add(A0, T1, T2)], &EXIT]);
    let image = image.variable("a", &[0x700]).variable("b", &[0]).variable("unused", &[0]);
    let bench =
        bench(&image).edit("p.toml", "128, ser = \"131072 FIT/Mbit\"", "128, immune = true");
    // A cycle is a second, in which a bit has 1/4096 upsets.
    let bench = bench
        .edit("p.toml", "131072 FIT/Mbit", "921.6e12 FIT/Mbit")
        .edit("p.toml", "100 MHz", "1 Hz");
    // The bit-cycles of `a` before each read, of the low bits of `b`, and of all the rest.
    let struck = [32.0, 32.0, 4.0 * 3.0, 28.0 * 3.0 + 32.0 * 5.0]
        .map(|all: f64| 1.0 - (-all / 4096.0).exp());
    let mut correct = 0.0;
    for state in 0..16 {
        let is = |node: usize| state >> node & 1 == 1;
        let (first, second, masked) = (is(0), is(0) || is(1), is(2));
        let chance: f64 =
            (0..4).map(|node| if is(node) { struck[node] } else { 1.0 - struck[node] }).product();
        correct += if first || masked || second { 0.0 } else { chance };
    }
    assert_close(&run(&bench, "estimate --runs 0")["probability_correct"], correct);
}

#[test]
fn a_permanent_fault_outlives_writes_and_an_intermittent_one_lies_between() {
    let bench = bench(&masked_copy());
    let result = |flags: &str| run(&bench, &format!("estimate --runs 0 --faults {flags}"));
    let fit = |result: Value| number(&named(&result["variables"], "result")["fit"]);
    // Any start before the read in cycle 7, with the wrong one of two values.
    assert_close(&fit(result("permanent")).into(), 7.0 * 32.0 / 2.0 / 80.0);
    assert_close(&fit(result("intermittent --burst 1s --burst-period 1s")).into(), 1.4);
    for flags in ["permanent", "intermittent --burst 10ns --burst-period 50ns"] {
        let campaign = run(
            &bench,
            &format!("inject --only memory --runs 4000 --confidence 99.9% --faults {flags}"),
        );
        let [low, high] = ["low", "high"]
            .map(|end| number(&named(&campaign["objects"], "result")["measured"][end]));
        assert!(
            (low..high).contains(&fit(result(flags))),
            "{flags}: {low} {high} {}",
            fit(result(flags))
        );
    }
}

#[test]
fn several_inputs_give_their_weighted_mean() {
    let code = [lui(T0, DATA), lw(T1, T0, 0), lw(T2, T0, 4), arithmetic((0, 7), A0, T1, T2)];
    let image = |mask| Image::new(&[&code, &EXIT]).variable("mask", &[mask]).variable("data", &[0]);
    let modes = "format = 1
        modes.narrow = { share = 0.75, firmware.elf = 'f.elf' }
        modes.wide = { share = 0.25, firmware = { elf = 'f.elf', inputs.mask = 'wide.bin' } }";
    let bench = bench(&image(0xf)).with("g.elf", image(0xfff).bytes());
    let bench = bench.with("w.toml", modes).with("wide.bin", [0xff, 0x0f]);
    for arguments in ["w.toml", "--elf f.elf --elf g.elf --weights 3,1"] {
        let result = bench.run(&format!("estimate --runs 0 p.toml {arguments} --json")).json();
        // 4 or 12 bits, for two cycles of six.
        assert_close(
            &named(&result["variables"], "data")["fit"],
            (0.75 * 4.0 + 0.25 * 12.0) / 8.0 / 3.0,
        );
    }
}

#[test]
fn protection_counts_as_in_the_analysis() {
    let memory = |scheme: &str| {
        let bench = bench(&masked_copy()).edit(
            "p.toml",
            "size = 256,",
            &format!("size = 256, protection = '{scheme}',"),
        );
        run(&bench, "estimate --runs 0")["memory"].clone()
    };
    // What is left is two upsets in a word that is never rewritten.
    assert!(number(&memory("secded")["fit"]) < 1e-4);
    assert_close(&memory("parity")["detected"], 3.0 * 33.0 / 80.0);
}

#[test]
fn its_probabilities_give_the_analysis_the_same_figure() {
    let bench = bench(&masked_copy());
    let estimate = number(&run(&bench, "estimate --runs 0 --probabilities-out e.toml")["fit"]);
    let mission =
        run(&bench.with("w.toml", "format = 1\ninclude = ['e.toml']"), "analyze")["mission"]
            .clone();
    assert!((number(&mission["fit"]["failure"]) / estimate - 1.0).abs() < 1e-5);
}
