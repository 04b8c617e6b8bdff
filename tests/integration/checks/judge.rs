//! Random traces with checks, against a simulation in time that shares no code with the product.
//!
//! The simulation strikes each byte at each moment, and plays the trace on. It passes wrong data
//! from write to read, and fires each check at its time. Every trial that has a probability of a
//! half is tried both ways.

use std::collections::{BTreeMap, BTreeSet};

use derate::Study;
use serde_json::Value;

use crate::dice::Dice;
use crate::workbench::first_seed_and_cases;

/// In microseconds, as all times here.
const PERIOD: u64 = 40;
const LAPS: u64 = 12;
/// Objects have two bytes, each of 8 FIT. The last object is the output, and is not struck.
const OBJECTS: usize = 4;
const OUTPUT: usize = OBJECTS - 1;
const MAX_COINS: usize = 4;

#[derive(Clone, Copy)]
enum Chance {
    Never,
    Always,
    /// A half, by the coin of this number.
    Coin(usize),
}

impl Chance {
    fn happens(self, coins: u32) -> bool {
        matches!(self, Self::Always) || matches!(self, Self::Coin(coin) if coins >> coin & 1 == 1)
    }

    fn value(self) -> f64 {
        [0, !0].into_iter().filter(|&coins| self.happens(coins)).count() as f64 / 2.0
    }
}

/// What a task does with wrong data in an object. All but `fail` is for a task that does not fail.
struct Entry {
    fail: Chance,
    detect: Chance,
    repair: Chance,
    latency: u64,
    corrupt: Vec<(usize, Chance)>,
}

struct Access {
    time: u64,
    task: usize,
    writes: bool,
    object: usize,
    bytes: Vec<usize>,
}

struct System {
    entries: BTreeMap<(usize, usize), Entry>,
    trace: Vec<Access>,
    coins: usize,
    /// From the first use to the detection.
    allowed: u64,
}

impl System {
    /// Unless it `passes_on`, tasks corrupt nothing but the output.
    fn new(dice: &mut Dice, passes_on: bool) -> Self {
        let (mut coins, mut entries) = (0, BTreeMap::new());
        let mut chance = |dice: &mut Dice, one_in: u64| match dice.one_in(one_in) {
            false => Chance::Never,
            true if coins == MAX_COINS || !dice.one_in(3) => Chance::Always,
            true => Chance::Coin((coins, coins += 1).0),
        };
        for pair in (0..3).flat_map(|task| (0..OUTPUT).map(move |object| (task, object))) {
            let [fail, detect, repair] = [10, 3, 6].map(|one_in| chance(dice, one_in));
            let results = if passes_on { 0 } else { OUTPUT }..OBJECTS;
            let corrupt = results.map(|it| (it, chance(dice, if it == OUTPUT { 2 } else { 3 })));
            let (corrupt, latency) = (corrupt.collect(), dice.choose(&[0, 0, 0, 3, 17]));
            entries.insert(pair, Entry { fail, detect, repair, latency, corrupt });
        }
        let trace = (0..4 + dice.below(14)).map(|_| Access {
            time: 1 + dice.below(PERIOD - 1),
            task: dice.below(3) as usize,
            writes: dice.one_in(4),
            object: dice.below(OUTPUT as u64) as usize,
            bytes: dice.choose(&[vec![0, 1], vec![0, 1], vec![0, 1], vec![0], vec![1]]),
        });
        let mut trace = Vec::from_iter(trace);
        // A trace that repeats must touch all of each object.
        let whole =
            |object| Access { time: PERIOD - 1, task: 0, writes: false, object, bytes: vec![0, 1] };
        trace.extend((0..OUTPUT).map(whole));
        trace.sort_by_key(|access| access.time);
        Self { entries, trace, coins, allowed: dice.choose(&[0, 5, 15, 30, 60, 200]) }
    }

    fn workload(&self, trace: &std::path::Path) -> String {
        let rows = self.trace.iter().map(|Access { time, task, writes, object, bytes }| {
            let operation = if *writes { "W" } else { "R" };
            format!("{time},{operation},{},{},t{task}\n", 2 * object + bytes[0], bytes.len())
        });
        std::fs::write(
            trace,
            "time_us,op,address,size,task\n".to_owned() + &String::from_iter(rows),
        )
        .unwrap();
        let mut text = format!(
            "format = 1\nmodes.run = {{ period = '{PERIOD} us', trace = {trace:?} }}
            goals.safe = {{ handling_time = '{} us', reaction_time = '1 us' }}\n",
            self.allowed + 1
        );
        for object in 0..OBJECTS {
            let (base, output) = (2 * object, object == OUTPUT);
            text +=
                &format!("objects.o{object} = {{ base = {base}, size = 2, output = {output} }}\n");
        }
        for ((task, object), Entry { fail, detect, repair, latency, corrupt }) in &self.entries {
            let [fail, detect, repair] = [fail, detect, repair].map(|it| it.value());
            let corrupt = corrupt
                .iter()
                .map(|(it, p)| format!(", corrupt.o{it} = {}", p.value() * (1.0 - fail)));
            text += &format!(
                "tasks.t{task}.reads.o{object} = {{ fail = {fail}, detect = {detect}, \
                 repair = {repair}, latency = '{latency} us'{} }}\n",
                String::from_iter(corrupt)
            );
        }
        text
    }

    /// Whether a strike on a byte just after `start` counts. `has_goal` makes a detection that is
    /// in time harmless, and otherwise every detection counts.
    fn counts(&self, struck: (usize, usize), start: u64, coins: u32, has_goal: bool) -> bool {
        let (mut wrong, mut is_struck) = (BTreeSet::from([struck]), true);
        let (mut owed, mut tried) = (BTreeSet::new(), BTreeSet::new());
        let (mut first_use, mut is_harmed) = (None, false);
        let (mut alarm, mut repair) = (u64::MAX, u64::MAX);
        let laps =
            (0..LAPS).flat_map(|lap| self.trace.iter().map(move |it| (it.time + lap * PERIOD, it)));
        for (time, access) in laps.filter(|&(time, _)| time > start) {
            if time >= alarm
                && has_goal
                && alarm.saturating_sub(first_use.unwrap_or(alarm)) <= self.allowed
            {
                return false;
            }
            if time >= repair && std::mem::take(&mut is_struck) {
                wrong.remove(&struck);
            }
            let mut bytes = access.bytes.iter().map(|&byte| (access.object, byte));
            if access.writes {
                let is_wrong = owed.remove(&(access.task, access.object));
                for byte in bytes {
                    is_struck &= byte != struck;
                    _ = if is_wrong { wrong.insert(byte) } else { wrong.remove(&byte) };
                }
                continue;
            }
            let meets_strike = is_struck && bytes.clone().any(|byte| byte == struck);
            if !bytes.any(|byte| wrong.contains(&byte)) {
                continue;
            }
            let entry = &self.entries[&(access.task, access.object)];
            if entry.fail.happens(coins) {
                return true;
            }
            if entry.corrupt.iter().any(|it| it.1.value() > 0.0) || entry.fail.value() > 0.0 {
                first_use.get_or_insert(time);
            }
            for &(result, _) in entry.corrupt.iter().filter(|it| it.1.happens(coins)) {
                is_harmed |= result == OUTPUT;
                owed.insert((access.task, result));
            }
            let is_first = tried.insert((access.task, access.object));
            if is_first && entry.detect.happens(coins) {
                alarm = alarm.min(time + entry.latency);
            } else if is_first && meets_strike && entry.repair.happens(coins) {
                repair = repair.min(time + entry.latency);
            }
        }
        is_harmed || (!has_goal && alarm != u64::MAX)
    }

    fn rate(&self, has_goal: bool) -> f64 {
        let times = BTreeSet::from_iter(self.trace.iter().map(|it| it.time).chain([0, PERIOD]));
        let (times, mut sum) = (Vec::from_iter(times), 0);
        for byte in (0..OUTPUT).flat_map(|object| [(object, 0), (object, 1)]) {
            for gap in times.windows(2) {
                let counted =
                    (0..1 << self.coins).filter(|&it| self.counts(byte, gap[0], it, has_goal));
                sum += counted.count() as u64 * (gap[1] - gap[0]);
            }
        }
        8.0 * sum as f64 / (PERIOD << self.coins) as f64
    }
}

/// For each seed, the mission and then the goal: the true rate, the estimate and the bound. Last
/// comes the goal's residual with no check at all.
fn figures(passes_on: bool) -> Vec<(u64, [[f64; 3]; 2], f64)> {
    const PLATFORM: &str = "format = 1
        memories.ram = { base = 0, size = 6, word_bits = 8, ser = '1 FIT/bit' }
        memories.safe = { base = 6, size = 2, word_bits = 8, ser = '0 FIT/bit' }";
    let ((first, cases), folder) = (first_seed_and_cases(300), tempfile::tempdir().unwrap());
    let each = (first..first + cases).map(|seed| {
        let mut system = System::new(&mut Dice::new(seed), passes_on);
        let analysed = |system: &System| {
            let study = Study::parse(PLATFORM, &system.workload(&folder.path().join("t.csv")));
            serde_json::from_str::<Value>(&study.unwrap().analyze().unwrap().to_json()).unwrap()
        };
        let (result, number) = (analysed(&system), |value: &Value| value.as_f64().unwrap());
        let (mission, goal) = (&result["mission"], &result["goals"][0]);
        let fit = ["failure", "sdc", "detected"].iter().map(|it| number(&mission["fit"][it])).sum();
        let of_mission = [system.rate(false), fit, number(&mission["bound"])];
        let of_goal = [system.rate(true), number(&goal["residual"]), number(&goal["bound"])];
        system
            .entries
            .values_mut()
            .for_each(|it| (it.detect, it.repair) = (Chance::Never, Chance::Never));
        (seed, [of_mission, of_goal], number(&analysed(&system)["goals"][0]["residual"]))
    });
    each.collect()
}

#[test]
fn checks_of_the_upset_itself_give_the_true_rate() {
    let (all, mut credited) = (figures(false), 0);
    for &(seed, both, plain) in &all {
        for [truth, fit, bound] in both {
            let is_exact = (fit - truth).abs() < 1e-9 && (bound - truth).abs() < 1e-9;
            assert!(is_exact, "seed {seed}: {both:?}");
        }
        credited += usize::from(both[1][0] < plain - 1e-9);
    }
    println!("{} cases, {credited} with credit", all.len());
    assert!(2 * credited > all.len(), "too few cases tell anything");
}

#[test]
fn with_wrong_data_that_is_passed_on_the_bound_still_holds() {
    let (all, mut credited) = (figures(true), 0);
    for &(seed, both, plain) in &all {
        assert!(
            both.iter().all(|[truth, _, bound]| *truth < bound + 1e-9),
            "seed {seed}: {both:?}"
        );
        credited += usize::from(both[1][2] < plain - 1e-9);
    }
    println!("{} cases, {credited} with credit", all.len());
    assert!(2 * credited > all.len(), "too few cases tell anything");
}
