//! Transactions that are in flight together, in each style of TLM.

use super::{bypassed_result, live_bytes, ram_bench};
use crate::audit::{assert_whole, audit};
use crate::dice::Dice;
use crate::workbench::{assert_close, first_seed_and_cases, named};

/// The setting of each protocol, and the prefix of its reads and writes.
const STYLES: [(&str, &str); 4] = [("base", ""), ("base", "n"), ("extended", "n"), ("own", "n")];

#[test]
#[ignore = "needs SystemC"]
fn a_slow_read_that_a_write_overtakes_keeps_the_old_value_live() {
    for (setting, n) in STYLES {
        // The read takes the word at 50 ns and ends at 80 ns. The write lasts from 55 ns to 65 ns.
        let script = format!(
            "{setting} debug a:at:10 a:w:0:7 a:at:50 a:{n}r:0:0:0:30 \
             b:at:55 b:{n}w:0:8:0:10 a:at:100"
        );
        assert_whole(&bypassed_result(&ram_bench(), "", &script).1, 4.0 / 128.0 * 0.7);
    }
}

#[test]
#[ignore = "needs SystemC"]
fn a_read_whose_value_is_the_new_one_does_not_keep_the_old_one_live() {
    // The write lasts from 55 ns to 65 ns, or until 90 ns. The read ends at 80 ns.
    for (new, after, live_ns) in [(8, 10, 25.0), (8, 35, 25.0), (7, 10, 70.0)] {
        let script =
            format!("a:at:10 a:w:0:7 a:at:50 a:r:0:0:30 b:at:55 b:w:0:{new}:0:{after} a:at:100");
        assert_whole(&bypassed_result(&ram_bench(), "", &script).1, 4.0 / 128.0 * live_ns / 100.0);
    }
}

#[test]
#[ignore = "needs SystemC"]
fn a_read_that_is_in_flight_when_the_simulation_stops_counts() {
    let script = "a:at:10 a:w:0:7 a:r:4 a:at:50 a:r:0:0:500 b:at:100 b:stop";
    let (_, result) = bypassed_result(&ram_bench(), "", script);
    assert_close(&live_bytes(&result["mission"]), 4.0 * (0.9 + 0.1));
}

/// A transaction, with the times of its request, its effect and its response.
struct Timed {
    word: usize,
    writes: bool,
    times: [u32; 3],
}

const WORDS: usize = 4;
const END: u32 = 3000;

/// Strikes a word in each nanosecond, and looks whether the next access to take effect is a read.
fn true_live_time(all: &[Timed], word: usize) -> usize {
    let next = |time| {
        let later = all.iter().filter(|it| it.word == word && it.times[1] > time);
        later.min_by_key(|it| it.times[1])
    };
    (0..END).filter(|&time| next(time).is_some_and(|it| !it.writes)).count()
}

/// The same for the worst order: a read may end after the strike, and no write lies wholly between
/// the strike and that read's request.
fn possible_live_time(all: &[Timed], word: usize) -> usize {
    let own = || all.iter().filter(|it| it.word == word);
    let is_live = |&time: &u32| {
        own().filter(|read| !read.writes && read.times[2] > time).any(|read| {
            !own().any(|it| it.writes && it.times[0] > time && it.times[2] < read.times[0])
        })
    };
    (0..END).filter(is_live).count()
}

#[test]
#[ignore = "needs SystemC"]
fn random_overlaps_lie_between_the_true_order_and_the_worst_and_raise_no_alarm() {
    let objects =
        (0..WORDS).map(|it| format!("w{it} = {{ base = {}, size = 4 }}\n", 0x1000 + 4 * it));
    let objects = format!("ends = true\n[objects]\n{}", String::from_iter(objects));
    let bench = ram_bench().edit("w.toml", "ends = true", &objects);
    let ((first, cases), mut worst) = (first_seed_and_cases(24), 1f64);
    for seed in first..first + cases {
        let (mut dice, (setting, n)) = (Dice::new(seed), STYLES[seed as usize % 4]);
        // One read stays in flight throughout, so that no other transaction is ever alone.
        let (mut script, mut all) = (format!("{setting} debug d:r:64:0:{END} "), Vec::new());
        for (index, processor) in (1..).zip(["a", "b", "c"]) {
            // Each processor has times of its own, so no two things happen at once.
            let mut now = index;
            while now < END - 400 {
                let [idle, before, after] = [60, 15, 15].map(|most| 4 * dice.below(most) as u32);
                let (word, writes) = (dice.below(WORDS as u64) as usize, dice.one_in(2));
                let (start, value) = (now + idle + 4, dice.below(3));
                let verb = if writes { 'w' } else { 'r' };
                script += &format!(
                    "{processor}:at:{start} {processor}:{n}{verb}:{}:{value}:{before}:{after} ",
                    4 * word
                );
                now = start + before + after;
                all.push(Timed { word, writes, times: [start, start + before, now] });
            }
        }
        let (_, result) = bypassed_result(&bench, "", &script);
        assert_eq!(audit(&result)["whole"], true, "seed {seed}: {}", result["warnings"]);
        for word in 0..WORDS {
            let object = named(&result["mission"]["objects"], &format!("w{word}"));
            let ours =
                (object["lifetime"]["live"].as_f64().unwrap() * f64::from(END)).round() as usize;
            let (real, possible) = (true_live_time(&all, word), possible_live_time(&all, word));
            assert!(
                (real..=possible).contains(&ours),
                "seed {seed}, word {word}: {real} {ours} {possible}"
            );
            worst = worst.max(ours as f64 / real.max(1) as f64);
        }
    }
    println!("at worst {worst:.2} times the true live time");
}
