//! Random traces that are scattered over a random map, against two judges that know no map.
//!
//! The generator chooses cells first, and only then an address for each. One judge sums each byte's
//! lifetimes by brute force. The other is a platform that has each bank as a plain memory, and a
//! trace of the cells themselves.

use std::fmt::Write;

use serde_json::Value;

use crate::dice::Dice;
use crate::workbench::{Workbench, first_seed_and_cases, named};

const SIZE: u64 = 128;
const BASE: u64 = 0x1000;
const BAND: u64 = 0x8000;
const LENGTH_NS: u64 = 1000;
/// Two objects share the memory, and meet at this byte.
const SPLIT: u64 = 50;

struct Bank {
    /// In FIT for each byte.
    rate: u64,
    protection: &'static str,
}

struct Step {
    time: u64,
    writes: bool,
    /// Bytes from the memory's first on. They may run over its end, into the next repetition.
    start: u64,
    size: u64,
    /// The row that the scattered trace has for it.
    row: String,
}

struct Case {
    banks: Vec<Bank>,
    stride: u64,
    aliases: Vec<u64>,
    repeats: u64,
    /// Keys that every bank has.
    cells: &'static str,
    steps: Vec<Step>,
}

impl Case {
    fn new(dice: &mut Dice, is_coded: bool) -> Self {
        let schemes: &[_] = if is_coded { &["none", "parity", "secded"] } else { &["none"] };
        let count = dice.choose(&[1, 2, 4]);
        let bank = |_| Bank { rate: 1 + dice.below(5), protection: dice.choose(schemes) };
        let banks = Vec::from_iter((0..count).map(bank));
        let strikes = ["", "strikes = [0.6, 0.3, 0.1]", "strikes = [0.7, 0.3]\ninterleave = 2"];
        let mut case = Self {
            banks,
            stride: dice.choose(&[4, 8, 16]),
            aliases: [0x0, 0x3004, 0xffff_0000_0000][..dice.below(4) as usize].to_vec(),
            repeats: dice.choose(&[1, 2, 8]),
            cells: if is_coded { dice.choose(&strikes) } else { "" },
            steps: Vec::new(),
        };
        let mut time = 0;
        for _ in 0..60 {
            time += dice.below(16);
            let step = case.step(dice, time);
            case.steps.push(step);
        }
        case
    }

    fn step(&self, dice: &mut Dice, time: u64) -> Step {
        let (writes, start) = (dice.one_in(2), dice.below(SIZE));
        let row = |address: u64, size| {
            format!("{time},{},{address:#x},{size},a", if writes { 'W' } else { 'R' })
        };
        if dice.one_in(8) {
            let row = row(BAND + 32 * start + 4 * dice.below(8), 4);
            return Step { time, writes: false, start, size: 1, row };
        }
        let start = if dice.one_in(2) { start & !3 } else { start };
        let (base, room) = match dice.below(self.repeats + self.aliases.len() as u64) {
            turn if turn < self.repeats => (BASE + turn * SIZE, (self.repeats - turn) * SIZE),
            alias => (self.aliases[(alias - self.repeats) as usize], SIZE),
        };
        let size = dice.choose(&[1, 2, 4, 4, 8, 20, 40]).min(room - start);
        Step { time, writes, start, size, row: row(base + start, size) }
    }

    /// The bank and the offset of each byte, found by dealing the stripes out.
    fn cells(&self) -> Vec<(usize, u64)> {
        let (mut filled, mut cells) = (vec![0; self.banks.len()], Vec::new());
        for bank in (0..self.banks.len()).cycle().take((SIZE / self.stride) as usize) {
            cells.extend((0..self.stride).map(|byte| (bank, filled[bank] + byte)));
            filled[bank] += self.stride;
        }
        cells
    }

    fn bank_keys(&self, bank: usize) -> String {
        let Bank { rate, protection } = self.banks[bank];
        format!("ser = '{} FIT/Mbit'\nprotection = '{protection}'\n", rate << 17)
    }

    fn name(&self, bank: usize) -> String {
        if self.banks.len() == 1 { "sram".into() } else { format!("sram.b{bank}") }
    }

    fn scattered(&self, objects: &str) -> Value {
        let Self { aliases, stride, cells, .. } = self;
        let mut text = format!(
            "format = 1\n[memories.sram]\nbase = {BASE}\nsize = {SIZE}\naliases = {aliases:?}\n\
             decoded_size = {}\nbit_band = {BAND}\n{cells}\n",
            self.repeats * SIZE
        );
        if self.banks.len() > 1 {
            writeln!(text, "bank_stride = {stride}").unwrap();
        }
        for bank in 0..self.banks.len() {
            text.extend((self.banks.len() > 1).then(|| format!("[memories.sram.banks.b{bank}]\n")));
            text += &self.bank_keys(bank);
        }
        let rows = Vec::from_iter(self.steps.iter().map(|step| &step.row[..]));
        analyze(&text, objects, &rows.join(" "))
    }

    fn plain(&self) -> Value {
        let (mut text, mut rows, cells) = ("format = 1\n".to_owned(), String::new(), self.cells());
        let (size, base) = (SIZE / self.banks.len() as u64, |bank| 0x1000 * (bank as u64 + 1));
        for bank in 0..self.banks.len() {
            let (name, keys) = (self.name(bank), self.bank_keys(bank));
            let base = base(bank);
            writeln!(
                text,
                "[memories.'{name}']\nbase = {base}\nsize = {size}\n{keys}{}",
                self.cells
            )
            .unwrap();
        }
        for &Step { time, writes, start, size, .. } in &self.steps {
            let own =
                Vec::from_iter((start..start + size).map(|byte| cells[(byte % SIZE) as usize]));
            for run in own.chunk_by(|one, next| (one.0, one.1 + 1) == *next) {
                let (op, address) = (if writes { 'W' } else { 'R' }, base(run[0].0) + run[0].1);
                write!(rows, " {time},{op},{address:#x},{},a", run.len()).unwrap();
            }
        }
        analyze(&text, "", &rows)
    }

    /// The FIT of one byte with no code: an upset fails if the next access to the byte reads it.
    fn brute_force(&self, byte: u64) -> f64 {
        let touches =
            |step: &&Step| (step.start..step.start + step.size).any(|it| it % SIZE == byte);
        let own = Vec::from_iter(self.steps.iter().filter(touches));
        let next = |time: u64| own.iter().find(|step| step.time > time);
        let live = (0..LENGTH_NS).filter(|&time| next(time).is_some_and(|step| !step.writes));
        let rate = self.banks[self.cells()[byte as usize].0].rate;
        (rate * live.count() as u64) as f64 / LENGTH_NS as f64
    }
}

fn analyze(platform: &str, objects: &str, rows: &str) -> Value {
    let mode = format!("modes.m = {{ trace = 't', duration = '{LENGTH_NS} ns', ends = true }}");
    let bench = Workbench::new(&format!("{mode}\n{objects}")).with("p.toml", platform);
    bench.with_trace("t", rows).analyze("")["mission"].take()
}

/// Returns the relative error.
#[track_caller]
fn compare(actual: &Value, expected: f64, seed: u64) -> f64 {
    let error = (actual.as_f64().unwrap() - expected).abs() / expected.max(f64::MIN_POSITIVE);
    assert!(error < 1e-9, "seed {seed}: {actual} is not {expected}");
    error
}

#[test]
fn banks_and_objects_have_the_lifetimes_that_brute_force_finds() {
    let ((first, count), mut worst) = (first_seed_and_cases(100), 0.0f64);
    for seed in first..first + count {
        let case = Case::new(&mut Dice::new(seed), false);
        let upper = case.aliases.last().unwrap_or(&BASE) + SPLIT;
        let result = case.scattered(&format!(
            "objects.low = {{ base = {BASE}, size = {SPLIT} }}
             objects.high = {{ base = {upper}, size = {} }}",
            SIZE - SPLIT
        ));
        let (fits, cells) =
            (Vec::from_iter((0..SIZE).map(|it| case.brute_force(it))), case.cells());
        let mut check = |list: &str, name: &str, has: &dyn Fn(usize) -> bool| {
            let expected = (0..fits.len()).filter(|&byte| has(byte)).map(|byte| fits[byte]).sum();
            worst =
                worst.max(compare(&named(&result[list], name)["fit"]["failure"], expected, seed));
        };
        check("objects", "low", &|byte| byte < SPLIT as usize);
        check("objects", "high", &|byte| byte >= SPLIT as usize);
        (0..case.banks.len())
            .for_each(|it| check("memories", &case.name(it), &|at| cells[at].0 == it));
    }
    println!("{count} cases, the worst relative error {worst:e}");
}

#[test]
fn codes_and_strikes_on_several_cells_act_in_each_bank_as_in_a_memory_of_its_own() {
    let ((first, count), mut worst) = (first_seed_and_cases(60), 0.0f64);
    for seed in first..first + count {
        let case = Case::new(&mut Dice::new(seed), true);
        let results = [case.scattered(""), case.plain()];
        for name in (0..case.banks.len()).map(|bank| case.name(bank)) {
            for field in [
                "/fit/raw",
                "/fit/failure",
                "/fit/sdc",
                "/fit/detected",
                "/corrected_fit",
                "/bound",
            ] {
                let [own, plain] = results
                    .each_ref()
                    .map(|it| named(&it["memories"], &name).pointer(field).unwrap());
                worst = worst.max(compare(own, plain.as_f64().unwrap(), seed));
            }
        }
    }
    println!("{count} cases, the worst relative error {worst:e}");
}
