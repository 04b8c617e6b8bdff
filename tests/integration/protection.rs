//! Protected memories, against hand calculations.

use proptest::collection::vec;
use proptest::prelude::any;
use proptest::sample::select;
use proptest::test_runner::TestRunner;
use serde_json::Value;

use crate::brute_force::seeded;
use crate::workbench::{Workbench, assert_close, named, warnings};

/// One cell's rate in the workbench's memory: in FIT, and per hour.
const CELL: f64 = 1.0 / 1024.0;
const HOURLY: f64 = CELL * 1e-9;

const REPEATS: &str = "modes.m = { period = \"100 ns\", trace = \"t.csv\" }\n";
/// One word that is live for 30 % of the time.
const WORD: &str = "0,W,0x1000,4,a 30,R,0x1000,4,b";
const TABLE: &str = "50,R,0x1000,4,b";

/// The workbench's memory with further keys, and the platform's with further lines.
fn bench(keys: &str, lines: &str, workload: &str, trace: &str) -> Workbench {
    let memory = format!("base = 0x1000, size = 128, ser = \"1024 FIT/Mbit\", {keys}");
    let platform = format!("format = 1\nmemories.sram = {{ {memory} }}\n{lines}");
    Workbench::new(workload).with("p.toml", platform).with_trace("t.csv", trace)
}

fn mission(keys: &str, lines: &str, workload: &str, trace: &str) -> Value {
    bench(keys, lines, workload, trace).analyze("")["mission"].take()
}

/// For figures that pile-up changes in a late digit.
#[track_caller]
fn assert_near(actual: &Value, expected: f64) {
    let actual = actual.as_f64().unwrap();
    assert!((actual - expected).abs() <= 1e-4 * expected, "{actual} is not {expected}");
}

#[test]
fn parity_detects_strikes_on_its_check_bit_too() {
    let mission = mission("protection = \"parity\"", "", REPEATS, WORD);
    assert_close(&mission["fit"]["detected"], 33.0 * CELL * 0.3);
    assert_close(&mission["fit"]["raw"], 1.0);
    // Two flips within 30 ns pass.
    let gap_hours = 30e-9 / 3600.0;
    assert_close(&mission["fit"]["failure"], 33.0 * 32.0 * CELL * HOURLY * gap_hours / 2.0 * 0.3);
}

#[test]
fn a_detection_fires_for_dead_bytes_and_for_masked_upsets() {
    let masked = "objects.x = { base = 0x1000, size = 4 }\ntasks.b.reads.x.fail = 0\n";
    let trace = "0,W,0x1000,4,a 30,R,0x1000,1,b";
    let mission = mission("protection = \"parity\"", "", &format!("{masked}{REPEATS}"), trace);
    assert_close(&mission["fit"]["detected"], 33.0 * CELL * 0.3);
    assert_eq!(mission["fit"]["failure"], 0.0);
}

#[test]
fn a_narrow_write_checks_the_word_and_a_full_one_does_not() {
    let detected = |keys: &str, lines: &str| {
        let trace = "0,W,0x1000,2,a 0,W,0x1002,2,a 30,R,0x1000,4,b";
        mission(keys, lines, REPEATS, trace)["fit"]["detected"].take()
    };
    assert_close(&detected("protection = \"parity\"", ""), 33.0 * CELL);
    let halves = detected("protection = \"parity\"", "schemes.parity.word_bits = 16");
    assert_close(&halves, 34.0 * CELL * 0.3);
}

#[test]
fn equal_byte_lifetimes_can_differ_twofold_by_code_word() {
    let detected = |trace: &str| {
        let mission = mission("protection = \"parity\"", "", REPEATS, trace);
        assert_close(&mission["lifetime"]["live"], 4.0 * 0.2 / 128.0);
        mission["fit"]["detected"].clone()
    };
    let together = "0,W,0x1000,4,a 20,R,0x1000,4,b";
    let apart = "0,W,0x1000,4,a 20,R,0x1000,2,b 50,W,0x1000,4,a 70,R,0x1002,2,b";
    assert_close(&detected(together), 33.0 * CELL * 0.2);
    assert_close(&detected(apart), 33.0 * CELL * 0.4);
}

#[test]
fn interleaving_turns_a_double_strike_into_two_corrections() {
    let strikes = "protection = \"secded\", strikes = [0.9, 0.1]";
    // A strike from the last of the 39 cells has no neighbour to flip.
    let plain = mission(strikes, "", REPEATS, WORD);
    assert_close(&plain["fit"]["detected"], 0.1 * 38.0 * CELL * 0.3);
    assert_close(&plain["corrected_fit"], (0.9 * 39.0 + 0.1) * CELL * 0.3);
    let spread = mission(&format!("{strikes}, interleave = 2"), "", REPEATS, WORD);
    assert!(spread["fit"]["detected"].as_f64().unwrap() < 1e-20);
    // Strikes also reach the word from the 38 cells of its neighbour that lie between its own.
    assert_close(&spread["corrected_fit"], (39.0 + 0.1 * 38.0) * CELL * 0.3);
}

#[test]
fn a_strike_on_two_words_counts_once_for_the_time_in_which_either_is_live() {
    // Of a row's 64 cells, all but the last start a strike on both words.
    for (second, both, alone) in [
        ("", 0.3, 0.0),
        ("0,W,0x1004,4,a 30,R,0x1004,4,b", 0.3, 0.3),
        ("20,W,0x1004,4,a 70,R,0x1004,4,b", 0.7, 0.5),
    ] {
        let mut rows = Vec::from_iter(WORD.split(' ').chain(second.split_whitespace()));
        rows.sort_by_key(|row| row.split(',').next().unwrap().parse::<u32>().unwrap());
        let bare = mission("strikes = [0, 1], interleave = 2", "", REPEATS, &rows.join(" "));
        assert_close(&bare["fit"]["failure"], (63.0 * both + alone) * CELL);
        assert_close(&bare["bound"], (63.0 * both + alone) * CELL);
    }
}

#[test]
fn wrong_data_goes_to_the_byte_that_is_read() {
    // Parity misses each of the 32 pairs of neighbours; 8 of them reach the first byte.
    let trace = "0,W,0x1000,4,a 30,R,0x1000,1,b";
    let mission = mission("protection = \"parity\", strikes = [0, 1]", "", REPEATS, trace);
    assert_close(&mission["fit"]["failure"], 8.0 * CELL * 0.3);
    assert_close(&mission["fit"]["detected"], CELL * 0.3);
}

#[test]
fn upsets_pile_up_in_a_table_until_something_rewrites_it() {
    let detected = |lines: &str| {
        let workload = format!("uptime = \"1000 h\"\n{REPEATS}");
        mission("protection = \"secded\"", lines, &workload, TABLE)["fit"]["detected"].take()
    };
    // n(n-1)(λt)²/2 in each t.
    let word = |hours: f64| 39.0 * 38.0 * CELL * HOURLY * hours / 2.0;
    assert_close(&detected(""), word(1000.0));
    assert_close(&detected("schemes.secded.write_back = true"), word(100e-9 / 3600.0));
    // The scrubber also meets the 31 words that nothing uses.
    assert_close(&detected("schemes.secded.scrub = \"2 h\""), 32.0 * word(2.0));
    assert_close(&detected("schemes.secded.scrub = \"3600 ms\""), 32.0 * word(0.001));
}

#[test]
fn a_code_that_corrects_two_flips_is_beaten_by_three() {
    let workload = format!("uptime = \"1000 h\"\n{REPEATS}");
    let mission = mission("protection = \"dected\"", "", &workload, TABLE);
    let triples = 45.0 * 44.0 * 43.0 / 6.0;
    assert_close(&mission["fit"]["detected"], triples * CELL * (HOURLY * 1000.0).powi(2));
}

#[test]
fn tmr_fails_when_two_copies_of_a_bit_flip() {
    let workload = format!("uptime = \"1000 h\"\n{REPEATS}");
    let mission = mission("protection = \"tmr\"", "", &workload, TABLE);
    assert_close(&mission["fit"]["failure"], 32.0 * 3.0 * CELL * HOURLY * 1000.0);
}

#[test]
fn the_bound_holds_for_a_byte_that_is_live_only_while_its_word_is_old() {
    // The second byte waits 49 ns after a write, and the first 4 ns after each of ten.
    let early = (0..10).map(|at| format!("{},W,0x1000,4,a {},R,0x1000,1,b ", 5 * at, 5 * at + 4));
    let trace = early.collect::<String>() + "50,W,0x1000,4,a 99,R,0x1001,1,b";
    let workload =
        format!("objects.x = {{ base = 0x1000, size = 1 }}\ntasks.b.reads.x = {{}}\n{REPEATS}");
    let mission = mission("protection = \"tmr\"", "", &workload, &trace);
    let truth = 8.0 * 3.0 * 2.0 * CELL * HOURLY * (24.5 / 3.6e12) * 0.49;
    let bound = mission["bound"].as_f64().unwrap();
    assert!(truth <= bound && bound < 1.1 * truth, "{bound} for {truth}");
}

#[test]
fn a_scrubber_raises_alarms_in_dead_data() {
    let lines = "schemes.parity.scrub = \"200 ns\"";
    let mission = mission("protection = \"parity\"", lines, REPEATS, WORD);
    // It comes within the 70 dead ns with a mean chance of 35 in 200.
    assert_close(&mission["fit"]["detected"], 33.0 * CELL * (31.0 + 0.3 + 0.7 * 35.0 / 200.0));
}

#[test]
fn a_range_and_a_datasheet_protect_their_own_bytes() {
    let keys = "ranges.low = { base = 0x1000, size = 4, protection = \"vendor\" }";
    let lines = "schemes.vendor = { code = \"datasheet\", residual_ser = \"8 FIT/Mbit\", \
                 overhead = \"25 %\" }";
    let result = bench(keys, lines, REPEATS, "0,W,0x1000,8,a 30,R,0x1000,8,b").analyze("");
    assert_close(&result["mission"]["fit"]["failure"], (1.0 / 128.0 + 1.0) * 32.0 * CELL * 0.3);
    assert_close(&result["protection"][0]["extra_bits"], 8.0);
}

#[test]
fn a_users_matrix_is_decoded_as_it_is_written() {
    // Parity over the first seven bits alone: the eighth passes.
    let lines = "schemes.own = { code = \"matrix\", matrix = [\"11111110 1\"] }";
    let mission = mission("protection = \"own\"", lines, REPEATS, "0,W,0x1000,1,a 30,R,0x1000,1,b");
    assert_near(&mission["fit"]["detected"], 8.0 * CELL * 0.3);
    assert_near(&mission["fit"]["failure"], CELL * 0.3);
}

#[test]
fn the_environment_scales_neutrons_and_leaves_alpha_alone() {
    let raw = |keys: &str, lines: &str| mission(keys, lines, REPEATS, WORD)["fit"]["raw"].take();
    assert_close(&raw("alpha_share = 0.25", "environment.neutron_flux = 9"), 0.25 + 0.75 * 9.0);
    assert_close(&raw("", "environment.altitude = \"0 m\""), 1.0);
    // The standard atmosphere has 701.09 hPa at 3000 m, or 714.9 g/cm².
    let high = raw("", "environment.altitude = \"3 km\"").as_f64().unwrap();
    assert!((high / ((1033.2 - 714.9) / 131.3f64).exp() - 1.0).abs() < 1e-3, "{high}");
}

#[test]
fn open_time_widens_the_bound_only_by_what_the_code_lets_through() {
    let once = "modes.m = { duration = \"100 ns\", trace = \"t.csv\" }\n";
    let parity = mission("protection = \"parity\"", "", once, WORD);
    assert_near(&parity["bound_widened_by"]["open"], 33.0 * CELL * 0.7);
    let secded = mission("protection = \"secded\"", "", once, WORD);
    // Nothing shows that the word is ever written again, so it may be as old as the uptime allows.
    assert_close(&secded["bound_widened_by"]["open"], 39.0 * 38.0 * CELL * HOURLY * 5000.0);
}

#[test]
fn a_decoder_checks_outputs_and_retained_data_whose_reads_lie_beyond_the_run() {
    let output = format!("objects.o = {{ base = 0x1000, size = 4, output = true }}\n{REPEATS}");
    let sent = mission("protection = \"parity\"", "", &output, "60,W,0x1000,4,a");
    assert_close(&sent["fit"]["detected"], 33.0 * CELL * 0.4);

    let modes = |object: &str| {
        let workload = format!(
            "objects.t = {{ base = 0x1000, size = 4{object} }}
             modes.a = {{ period = \"100 ns\", trace = \"t.csv\", share = 0.25 }}
             modes.b = {{ period = \"100 ns\", trace = \"u.csv\", share = 0.75 }}"
        );
        let bench = bench("protection = \"parity\"", "", &workload, TABLE);
        bench.with_trace("u.csv", "0,W,0x1040,4,a").analyze("")["mission"].take()
    };
    assert_close(&modes(", retained = true")["fit"]["detected"], 33.0 * CELL);
    assert_close(&modes("")["fit"]["detected"], 33.0 * CELL * 0.25);
    assert_near(&modes("")["bound"], 33.0 * CELL);
}

const TWO_OUTPUTS: &str = "
    objects.x = { base = 0x1000, size = 4 }
    objects.brake = { base = 0x1010, size = 4, output = true }
    objects.radio = { base = 0x1020, size = 4, output = true }
    tasks.b.reads.x = { fail = 0.1, corrupt = { brake = 0.2, radio = 0.9 } }
    goals.stop = { outputs = [\"brake\"], handling_time = \"10 ms\" }
    modes.m = { period = \"100 ns\", trace = \"t.csv\" }";
const TWO_OUTPUTS_TRACE: &str = "0,W,0x1000,4,a 30,R,0x1000,4,b 50,W,0x1010,4,b 90,W,0x1020,4,b";

#[test]
fn a_goal_counts_failures_and_its_own_outputs() {
    let result = bench("", "", TWO_OUTPUTS, TWO_OUTPUTS_TRACE).analyze("");
    let residual = 32.0 * CELL * (0.3 * (0.1 + 0.2) + 0.5);
    assert_close(&named(&result["goals"], "stop")["residual"], residual);
}

#[test]
fn a_detection_is_harmless_only_with_a_reaction_in_time() {
    let residual = |reaction: &str| {
        let bench = bench("protection = \"parity\"", "", TWO_OUTPUTS, TWO_OUTPUTS_TRACE);
        let result = bench.edit("w.toml", "\"10 ms\"", &format!("\"10 ms\"{reaction}")).analyze("");
        result["goals"][0]["residual"].clone()
    };
    assert_close(&residual(""), 33.0 * CELL * 0.9);
    assert_close(&residual(", reaction_time = \"11 ms\""), 33.0 * CELL * 0.9);
    assert!(residual(", reaction_time = \"10 ms\"").as_f64().unwrap() < 1e-15);
}

#[test]
fn corrections_are_latent_unless_they_are_reported() {
    let latent = |lines: &str| {
        let bench = bench("protection = \"secded\"", lines, TWO_OUTPUTS, TWO_OUTPUTS_TRACE);
        bench.analyze("")["goals"][0]["latent"].clone()
    };
    assert_close(&latent(""), 39.0 * CELL * 0.9);
    assert_eq!(latent("schemes.secded.reports_corrections = true"), 0.0);
}

#[test]
fn a_gate_goes_by_the_goals_residual_and_the_charged_fit() {
    // The residual is 0.0184 FIT, and the total 0.0281.
    let status = |lines: &str, goal: &str, flags: &str| {
        let bench = bench("", lines, TWO_OUTPUTS, TWO_OUTPUTS_TRACE);
        let bench = bench.edit("w.toml", "\"10 ms\"", &format!("\"10 ms\"{goal}"));
        bench.run(&format!("analyze p.toml w.toml {flags}")).status
    };
    assert_eq!(status("", "", "--max-fit 0.019"), 0);
    assert_eq!(status("", "", "--max-fit 0.018"), 1);
    assert_eq!(status("", ", budget = 0.019", ""), 0);
    assert_eq!(status("outside.caches.fit = 0.001", ", budget = 0.019", ""), 1);
}

#[test]
fn a_verdict_says_when_single_cell_strikes_were_assumed() {
    let verdict = |keys: &str| {
        let ran = bench(keys, "", REPEATS, WORD).run("analyze p.toml w.toml --max-fit 0");
        assert_eq!(ran.status, 1);
        ran.stderr
    };
    assert!(verdict("protection = \"secded\"").contains("flatters SEC-DED"));
    assert!(!verdict("protection = \"secded\", strikes = [1]").contains("flatters"));
}

#[test]
fn frequent_pile_up_draws_a_warning() {
    let bench = bench("protection = \"secded\"", "environment.neutron_flux = 1e6", REPEATS, TABLE);
    assert_eq!(warnings(&bench.analyze("")), ["pile_up"]);
}

#[test]
fn a_saved_ledger_serves_any_scheme_that_takes_no_time() {
    let radio = Workbench::example("car-radio");
    radio.analyze("--ledger-out l");
    let radio = radio.edit("p.toml", "word_bits = 32", "word_bits = 32\nprotection = \"parity\"");
    assert_eq!(radio.analyze("--ledger l")["mission"], radio.analyze("")["mission"]);

    let radio = radio.edit("p.toml", "[buses", "[schemes.parity]\nword_bits = 256\n[buses");
    radio.refuses("--ledger l", &["no 256-bit code words", "record again"]);
    let radio = radio.edit("p.toml", "word_bits = 256", "latency = \"1 cycle\"");
    radio.refuses("--ledger l", &["the latency of protection in data"]);
}

#[test]
fn faulty_protection_is_refused_at_its_line() {
    for (keys, lines, parts) in [
        ("protection = \"secdd\"", "", ["p.toml:2", "secded"]),
        ("strikes = [0.9, 0.2]", "", ["p.toml:2", "sum to 1.1"]),
        ("interleave = 0", "", ["p.toml:2", "from 1 to 256"]),
        ("word_bits = 1024, protection = \"sec\"", "", ["p.toml:2", "512 data bits"]),
        ("ranges.r = { base = 0x1002, size = 4, protection = \"sec\" }", "", ["0x1002", "32-bit"]),
        ("", "schemes.x = {}", ["p.toml:3", "no code"]),
        ("", "schemes.x.code = \"datasheet\"", ["p.toml:3", "residual_ser"]),
        ("", "schemes.sec.overhead = 1", ["p.toml:3", "datasheet"]),
        ("protection = \"sec\"", "schemes.sec.latency = \"1 cycle\"", ["p.toml:2", "no clock"]),
        ("", "environment = { altitude = \"1 m\", neutron_flux = 2 }", ["p.toml:3", "remove one"]),
        ("", "environment.altitude = 3000", ["p.toml:3", "with its unit"]),
    ] {
        bench(keys, lines, REPEATS, WORD).refuses("", &parts);
    }
    for (from, to, part) in [
        ("[\"brake\"]", "[\"x\"]", "`x` is not an output"),
        ("handling_time", "reaction_time", "add `handling_time`"),
    ] {
        let bench = bench("", "", TWO_OUTPUTS, WORD).edit("w.toml", from, to);
        bench.refuses("", &["w.toml:7", part]);
    }
}

/// The mean number of 32-bit words whose next access is a check, and their mean age in ns, by
/// stepping through each nanosecond of a period of 100.
fn checked_words(accesses: &[(u64, bool, u64, u64)], write_back: bool) -> (f64, f64) {
    let (mut checked, mut ages) = (0.0, 0.0);
    for word in (0..16).step_by(4) {
        let own = accesses.iter().filter(|&&(_, _, at, size)| at < word + 4 && word < at + size);
        let own: Vec<_> = own
            .map(|&(time, writes, at, size)| (time, writes, at <= word && word + 4 <= at + size))
            .collect();
        for now in 0..100 {
            let next = own.iter().find(|(time, ..)| *time > now).or(own.first());
            if next.is_none_or(|&(_, writes, whole)| writes && whole) {
                continue;
            }
            let clearings = own.iter().filter(|(_, writes, _)| *writes || write_back);
            let age = clearings.map(|(time, ..)| ((now + 100 - time) % 100) as f64 + 0.5);
            checked += 0.01;
            ages += 0.01 * age.reduce(f64::min).unwrap_or(500.0);
        }
    }
    (checked, ages)
}

#[test]
fn detection_and_pile_up_equal_brute_force_on_random_traces() {
    let access = (0..100u64, any::<bool>(), 0..12u64, select(vec![1u64, 2, 4, 4, 5]));
    let cases = (vec(access, 1..14), any::<bool>());
    let mut runner = TestRunner::new(seeded(60));
    let check = |(mut accesses, write_back): (Vec<(u64, bool, u64, u64)>, bool)| {
        accesses.iter_mut().filter(|one| one.3 == 4).for_each(|one| one.2 &= !3);
        accesses.sort_by_key(|access| access.0);
        let rows = accesses.iter().map(|&(time, writes, at, size)| {
            format!("{time},{},{},{size},a ", if writes { "W" } else { "R" }, 0x1000 + at)
        });
        let (trace, workload) = (rows.collect::<String>(), format!("uptime = \"1 us\"\n{REPEATS}"));
        let detected = |scheme: &str| {
            let lines = format!("schemes.s = {{ code = \"{scheme}\", write_back = {write_back} }}");
            mission("protection = \"s\"", &lines, &workload, &trace)["fit"]["detected"].take()
        };
        let (checked, ages) = checked_words(&accesses, write_back);
        assert_close(&detected("parity"), 33.0 * CELL * checked);
        assert_close(&detected("secded"), 39.0 * 38.0 * CELL * HOURLY * ages / 3.6e12);
        Ok(())
    };
    runner.run(&cases, check).unwrap();
}
