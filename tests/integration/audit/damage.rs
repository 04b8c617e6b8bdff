//! Drops, swaps and garbles records of a sound stream at random.
//!
//! Each time the bound must still cover the true rate, or the audit must object, or no value could
//! have told. The last holds if the damaged stream is what some other program would really have
//! done, which a replay on plain bytes decides. That replay shares no code with the audit.

use serde_json::Value;

use super::audit;
use crate::attach::run_reporter;
use crate::dice::Dice;
use crate::workbench::{Workbench, first_seed_and_cases};

const BASE: u64 = 0x1000;
/// The bytes in use, of the workbench's 128.
const USED: u64 = 32;
/// A record comes in each nanosecond.
const RECORDS: usize = 60;

#[derive(Clone, Copy, Debug)]
struct Record {
    writes: bool,
    address: u64,
    size: u64,
    value: u64,
}

impl Record {
    /// Each byte's position in the memory, with its value.
    fn bytes(self, big_endian: bool) -> impl Iterator<Item = (usize, u8)> {
        (0..self.size).map(move |byte| {
            let place = if big_endian { self.size - 1 - byte } else { byte };
            ((self.address + byte).wrapping_sub(BASE) as usize, (self.value >> (8 * place)) as u8)
        })
    }
}

/// What a program does to a real memory. Some programs write only a few different values.
fn sound_stream(dice: &mut Dice) -> Vec<Option<Record>> {
    let mut memory: [u8; USED as usize] = std::array::from_fn(|_| dice.below(256) as u8);
    let values = dice.choose(&[2, 256]);
    let record = |_| {
        let size = 1 << dice.below(4);
        let (start, writes) = (dice.below(USED - size + 1), dice.unit() < 0.4);
        let bytes = &mut memory[start as usize..][..size as usize];
        if writes {
            bytes.fill_with(|| dice.below(values) as u8);
        }
        let value = bytes.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte));
        Some(Record { writes, address: BASE + start, size, value })
    };
    (0..RECORDS).map(record).collect()
}

fn damage(stream: &mut [Option<Record>], dice: &mut Dice) {
    let (at, other) = (dice.below(RECORDS as u64) as usize, dice.below(RECORDS as u64) as usize);
    match (dice.below(7), &mut stream[at]) {
        (0, record) => *record = None,
        (1, _) => stream.swap(at, other),
        (2, _) => stream.swap(at, (at + 1) % RECORDS),
        (3, Some(record)) => record.writes = !record.writes,
        (4, Some(record)) => record.address ^= 1 << dice.below(10),
        (5, Some(record)) => record.value ^= 1 << dice.below(8 * record.size),
        (_, Some(record)) => {
            record.size = 1 << dice.below(4);
            record.value &= u64::MAX >> (64 - 8 * record.size);
        }
        (_, None) => {}
    }
}

/// Whether some memory would have given these very values.
fn is_possible(stream: &[Option<Record>], big_endian: bool) -> bool {
    let mut memory = [None; 128];
    stream.iter().flatten().all(|record| {
        record.bytes(big_endian).all(|(at, byte)| {
            let old = memory.get_mut(at).map(|cell| cell.replace(byte));
            old.is_some_and(|old| record.writes || old.is_none_or(|old| old == byte))
        })
    })
}

/// Strikes each byte in each nanosecond, and looks whether its next access is a read.
fn true_fit(stream: &[Option<Record>]) -> f64 {
    let strikes = (0..USED as usize).flat_map(|byte| (0..RECORDS).map(move |time| (byte, time)));
    let harmful = strikes.filter(|&(byte, time)| {
        let mut later = stream[time..].iter().flatten();
        later.find(|it| it.bytes(false).any(|(at, _)| at == byte)).is_some_and(|it| !it.writes)
    });
    harmful.count() as f64 / RECORDS as f64 / 128.0
}

fn timed(stream: &[Option<Record>]) -> impl Iterator<Item = (usize, Record)> {
    (1..).zip(stream).filter_map(|(time, record)| Some((time, (*record)?)))
}

fn as_tarmac(bench: &Workbench, stream: &[Option<Record>]) -> Value {
    let lines = timed(stream).map(|(time, Record { writes, address, size, value })| {
        let (kind, digits) = (if writes { 'W' } else { 'R' }, 2 * size as usize);
        format!("{time} ns M{kind}{size} {address:08x} {value:0digits$x}\n")
    });
    std::fs::write(bench.path("t"), String::from_iter(lines)).unwrap();
    let mut inputs = derate::Inputs::default();
    (inputs.platform, inputs.workload) = (Some(bench.path("p.toml")), Some(bench.path("w.toml")));
    inputs.trace = Some(bench.path("t"));
    serde_json::from_str(&derate::Study::open(&inputs).unwrap().analyze().unwrap().to_json())
        .unwrap()
}

fn as_calls(bench: &Workbench, stream: &[Option<Record>]) -> Value {
    let calls = timed(stream).map(|(time, Record { writes, address, size, value })| {
        format!("{}:{time}:{address}:{size}:{value} ", if writes { 'w' } else { 'r' })
    });
    run_reporter(bench, "", &String::from_iter(calls)).json()
}

/// A source that gives numbers may be of either byte order, and `orders` lists those.
fn check(cases: u64, orders: &[bool], analyze: fn(&Workbench, &[Option<Record>]) -> Value) {
    let bench = Workbench::new(&format!("modes.m = {{ duration = '{RECORDS} ns', ends = true }}"));
    let (first, cases) = first_seed_and_cases(cases);
    let (mut held, mut objected, mut untold, mut worst) = (0, 0, 0, 1f64);
    for seed in first..first + cases {
        let mut dice = Dice::new(seed);
        let mut stream = sound_stream(&mut dice);
        let fit = true_fit(&stream);
        // One case in four stays sound.
        (0..seed % 4).for_each(|_| damage(&mut stream, &mut dice));
        let result = analyze(&bench, &stream);
        let is_possible = orders.iter().any(|&big_endian| is_possible(&stream, big_endian));
        assert_eq!(audit(&result)["whole"], is_possible, "seed {seed}: {stream:?}");
        let bound = result["mission"]["bound"].as_f64().unwrap();
        if !is_possible {
            assert!((bound - 1.0).abs() < 1e-9, "seed {seed}: {bound}");
            objected += 1;
        } else if bound >= fit * (1.0 - 1e-9) {
            held += 1;
        } else {
            assert!(seed % 4 > 0, "seed {seed}: a sound stream has {bound}, and not {fit}");
            (untold, worst) = (untold + 1, worst.min(bound / fit));
        }
    }
    println!("{held} held, {objected} objected, {untold} untold, at worst {worst:.3} of the rate");
    assert!(objected > 0 && held > 0);
}

#[test]
fn a_damaged_tarmac_trace_holds_or_is_objected_to_or_is_a_possible_trace() {
    check(1000, &[false, true], as_tarmac);
}

#[test]
fn so_does_a_damaged_stream_of_the_c_interface() {
    check(32, &[false], as_calls);
}
