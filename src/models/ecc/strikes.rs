//! Random strikes on the real SRAM and its decoder, against the rates that the analysis gives.
//!
//! At real rates, what needs n strikes hides all that needs more. So a trial has just n: the first
//! at any time, and the others within a `reach` after it that no pile-up outlasts. With strikes
//! at the rate Λ, such groups come at the rate Λ (Λ × reach)ⁿ⁻¹ / (n − 1)!.

use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};
use serde_json::Value;

use super::fixture::SramFixture;
use crate::Study;
use crate::kernel::Command::{self, Read, Write};
use crate::units::{Duration, Time};

/// Standard deviations, which chance exceeds once in 16,000 comparisons.
const TOLERANCE: f64 = 4.0;
/// Four code words of 32 data bits.
const WORDS: u64 = 4;
const BYTES: usize = 4 * WORDS as usize;
/// Times are in milliseconds.
const PERIOD: f64 = 100.0;
const FIT_PER_BIT: f64 = 1.0 / 1024.0;
/// What wrong data does to the task that reads it.
const FAIL: f64 = 0.3;
const CORRUPT: f64 = 0.5;

/// A time, a command, an offset and a size.
type ScriptedAccess = (u32, Command, usize, usize);

/// Each word is written, read twice, and then dead.
const BUFFER: [ScriptedAccess; 3] = [(10, Write, 0, 16), (40, Read, 0, 16), (70, Read, 0, 16)];
/// Never rewritten.
const TABLE: [ScriptedAccess; 2] = [(20, Read, 0, 16), (50, Read, 0, 16)];
/// Each word has its own life, some of it in parts.
const UNEVEN: [ScriptedAccess; 8] = [
    (0, Write, 0, 8),
    (10, Write, 8, 4),
    (20, Read, 4, 1),
    (30, Write, 9, 1),
    (50, Read, 0, 4),
    (60, Read, 8, 3),
    (80, Read, 2, 4),
    (90, Write, 12, 4),
];

/// The same steps in each word.
fn in_each_word(steps: &[ScriptedAccess]) -> Vec<ScriptedAccess> {
    let spread = |&(time, command, offset, size): &ScriptedAccess| {
        (0..BYTES).step_by(4).map(move |word| (time, command, word + offset, size))
    };
    steps.iter().flat_map(spread).collect()
}

#[derive(Clone, Copy, Debug)]
struct StrikeCase<'a> {
    code: BuiltInCode,
    write_back: bool,
    scrub: Option<f64>,
    uptime: Option<f64>,
    shares: &'a [f64],
    interleave: u64,
    steps: &'a [ScriptedAccess],
    /// Strikes in a trial.
    strikes: u32,
    reach: f64,
    trials: u32,
}

/// A built-in scheme, and the cells in its word.
type BuiltInCode = (&'static str, u64);

const PARITY: BuiltInCode = ("parity", 33);
const SEC: BuiltInCode = ("sec", 38);
const SECDED: BuiltInCode = ("secded", 39);
const DECTED: BuiltInCode = ("dected", 45);
const DUPLICATION: BuiltInCode = ("duplication", 64);
const TMR: BuiltInCode = ("tmr", 96);

const SINGLE: StrikeCase<'_> = StrikeCase {
    code: SECDED,
    write_back: false,
    scrub: None,
    uptime: None,
    shares: &[1.0],
    interleave: 1,
    steps: &BUFFER,
    strikes: 1,
    reach: 0.0,
    trials: 40_000,
};
const MULTI_CELL: StrikeCase<'_> = StrikeCase { shares: &[0.3, 0.2, 0.2, 0.1, 0.1, 0.1], ..SINGLE };
const PILE_UP: StrikeCase<'_> = StrikeCase { strikes: 2, reach: PERIOD, ..SINGLE };

/// Failure, sdc and detected.
type OutcomeFits = [f64; 3];

impl StrikeCase<'_> {
    fn platform(&self) -> String {
        let Self { code: (code, _), write_back, shares, interleave, .. } = self;
        let scrub = self.scrub.map_or(String::new(), |time| format!(", scrub = '{time} ms'"));
        format!(
            "format = 1
            schemes.it = {{ code = '{code}', write_back = {write_back}{scrub} }}
            [memories.sram]
            base = 0\nsize = {BYTES}\nser = '1024 FIT/Mbit'\nprotection = 'it'
            strikes = {shares:?}\ninterleave = {interleave}
            [memories.port]
            base = 0x100\nsize = 4\nimmune = true"
        )
    }

    /// The mission's figures, by the analysis.
    fn analyzed(&self) -> Value {
        let rows = self.steps.iter().map(|&(time, command, offset, size)| {
            let operation = if command == Read { 'R' } else { 'W' };
            format!("{time}000000,{operation},{offset:#x},{size},task\n")
        });
        let trace = tempfile::NamedTempFile::with_suffix(".csv").unwrap();
        let header = "time_ns,op,address,size,task\n".to_owned();
        std::fs::write(&trace, header + &rows.collect::<String>()).unwrap();
        let uptime = self.uptime.map_or(String::new(), |time| format!("uptime = '{time} ms'"));
        let workload = format!(
            "format = 1\n{uptime}
            objects.data = {{ base = 0, size = {BYTES} }}
            objects.out = {{ base = 0x100, size = 4, output = true }}
            tasks.task.reads.data = {{ fail = {FAIL}, corrupt.out = {CORRUPT} }}
            modes.run = {{ period = '{PERIOD} ms', trace = {:?} }}",
            trace.path()
        );
        let json = Study::parse(&self.platform(), &workload).unwrap().analyze().unwrap().to_json();
        serde_json::from_str::<Value>(&json).unwrap()["mission"].take()
    }

    /// The rate of the groups of strikes that a trial stands for.
    fn group_fit(&self) -> f64 {
        let fit = FIT_PER_BIT * (WORDS * self.code.1) as f64;
        let within_reach = fit * 1e-9 * self.reach / 3.6e6;
        (1..self.strikes).fold(fit, |fit, strike| fit * within_reach / f64::from(strike))
    }

    /// The share of the trials that ends in each way.
    fn measured(&self) -> OutcomeFits {
        let (fresh, mut random) =
            (SramFixture::new(&self.platform()), ChaCha8Rng::seed_from_u64(3));
        let mut counts = [0.0; 3];
        for _ in 0..self.trials {
            let (sram, random) = (fresh.clone(), &mut random);
            let mut trial =
                StrikeRun { case: self, sram, random, written: [0; BYTES], misled: false };
            trial.run();
            trial.outcome().into_iter().for_each(|one| counts[one] += 1.0);
        }
        counts.map(|count| count / f64::from(self.trials))
    }

    /// The analysis's shares, its bound, and the measured shares.
    fn shares(&self) -> (OutcomeFits, f64, OutcomeFits) {
        let mission = self.analyzed();
        let share = |fit: &Value| fit.as_f64().unwrap() / self.group_fit();
        let analytic = ["failure", "sdc", "detected"].map(|name| share(&mission["fit"][name]));
        (analytic, share(&mission["bound"]), self.measured())
    }

    /// How far chance may take a measured share from the true one. The last term is for rounding.
    fn margin(&self, share: f64) -> f64 {
        TOLERANCE * (share * (1.0 - share).max(0.0) / f64::from(self.trials)).sqrt() + 1e-12
    }

    /// The same, with failure, sdc and detected summed.
    fn totals(&self) -> [f64; 3] {
        let (analytic, bound, measured) = self.shares();
        [analytic.iter().sum(), bound, measured.iter().sum()]
    }

    #[track_caller]
    fn agrees(&self) {
        let (analytic, _, measured) = self.shares();
        let events = measured.iter().sum::<f64>() * f64::from(self.trials);
        assert!(events > 300.0, "too few events in {self:?}");
        assert!(
            analytic.iter().zip(measured).all(|(&a, m)| (a - m).abs() <= self.margin(a)),
            "analytic {analytic:.5?}, measured {measured:.5?} in {self:?}"
        );
    }

    #[track_caller]
    fn lies_between_fit_and_bound(&self) {
        let [fit, bound, measured] = self.totals();
        assert!(
            (fit - self.margin(fit)..=bound + self.margin(bound)).contains(&measured),
            "fit {fit:.5}, measured {measured:.5}, bound {bound:.5} in {self:?}"
        );
    }

    /// Where the analysis simplifies, it must err upwards, and by no more than `factor`.
    #[track_caller]
    fn is_overestimated_by_at_most(&self, factor: f64) {
        let [fit, _, measured] = self.totals();
        let least = fit / factor;
        assert!(
            (least - self.margin(least)..=fit + self.margin(fit)).contains(&measured),
            "fit {fit:.5}, measured {measured:.5} in {self:?}"
        );
    }
}

struct StrikeRun<'a> {
    case: &'a StrikeCase<'a>,
    sram: SramFixture,
    random: &'a mut ChaCha8Rng,
    written: [u8; BYTES],
    /// Whether a read gave wrong data with no alarm.
    misled: bool,
}

impl StrikeRun<'_> {
    fn uniform(&mut self) -> f64 {
        f64::from(self.random.next_u32()) / 2f64.powi(32)
    }

    fn wait_until(&mut self, milliseconds: f64) {
        self.sram.wait_until(Time::ZERO + Duration::from_seconds(milliseconds / 1e3));
    }

    fn run(&mut self) {
        let StrikeCase { uptime, scrub, steps, strikes, reach, .. } = *self.case;
        // Over many periods, the first strike meets the scrubber in every phase.
        let first = self.uniform() * uptime.unwrap_or(1000.0 * PERIOD);
        let mut times: Vec<f64> = (1..strikes).map(|_| first + self.uniform() * reach).collect();
        times.push(first);
        times.sort_by(|one, other| other.total_cmp(one));
        let end = (times[0] + 2.0 * PERIOD + scrub.unwrap_or(0.0)).min(uptime.unwrap_or(f64::MAX));
        let periods = ((first / PERIOD) as u32..).map(|period| f64::from(period) * PERIOD);
        let steps = periods.flat_map(|start| steps.iter().map(move |s| (start + s.0 as f64, s)));
        for (time, &(_, command, offset, size)) in steps.take_while(|&(time, _)| time < end) {
            while let Some(struck) = times.pop_if(|struck| *struck < time) {
                self.wait_until(struck);
                self.strike();
            }
            self.wait_until(time);
            self.access(command, offset, size);
        }
        self.wait_until(end);
    }

    /// A row holds `interleave` words, cell by cell, and a strike stops at its end.
    fn strike(&mut self) {
        let StrikeCase { code: (_, cells), shares, interleave, .. } = *self.case;
        let mut draw = self.uniform();
        let larger = |share: &&f64| {
            draw -= **share;
            draw >= 0.0
        };
        let size = 1 + shares.iter().take_while(larger).count() as u64;
        let (first, row_cells) = (self.random.next_u64() % (WORDS * cells), interleave * cells);
        let (row, first) = (first / row_cells, first % row_cells);
        for cell in first..(first + size).min(row_cells) {
            self.sram.flip(4 * (row * interleave + cell % interleave), (cell / interleave) as u32);
        }
    }

    fn access(&mut self, command: Command, offset: usize, size: usize) {
        let (mut data, written) = ([0; BYTES], &mut self.written[offset..offset + size]);
        if command == Write {
            self.random.fill_bytes(written);
            data[..size].copy_from_slice(written);
        }
        self.sram.send(command, offset as u64, &mut data[..size]);
        self.misled |= data[..size] != *written;
    }

    /// An index into [`OutcomeFits`].
    fn outcome(&mut self) -> Option<usize> {
        let draw = self.uniform();
        match self.sram.alarms().detections {
            1.. => Some(2),
            0 if self.misled => [FAIL, FAIL + CORRUPT].iter().position(|&below| draw < below),
            0 => None,
        }
    }
}

#[test]
fn multi_cell_strikes_agree_under_every_code() {
    for code in [PARITY, SEC, SECDED, ("extended-hamming", 39), DECTED, DUPLICATION] {
        StrikeCase { code, ..MULTI_CELL }.agrees();
    }
}

#[test]
fn multi_cell_strikes_agree_under_interleaving() {
    for (code, interleave) in [(PARITY, 2), (SEC, 2), (SECDED, 2), (SECDED, 4), (DECTED, 2)] {
        StrikeCase { code, interleave, ..MULTI_CELL }.agrees();
    }
}

#[test]
fn single_strikes_agree_on_words_that_are_used_in_parts() {
    StrikeCase { code: PARITY, steps: &UNEVEN, ..SINGLE }.agrees();
    StrikeCase { code: SECDED, steps: &UNEVEN, shares: &[0.5, 0.5], ..SINGLE }.agrees();
}

#[test]
fn read_modify_write_agrees() {
    let merged = in_each_word(&[(0, Write, 0, 4), (30, Write, 1, 1), (50, Read, 0, 4)]);
    let unread = in_each_word(&[(0, Write, 0, 4), (20, Read, 0, 4), (70, Write, 2, 2)]);
    let in_halves = in_each_word(&[(0, Write, 0, 2), (20, Write, 2, 2), (60, Read, 0, 4)]);
    for steps in [&merged, &unread, &in_halves] {
        StrikeCase { code: PARITY, steps, ..SINGLE }.agrees();
        StrikeCase { steps, shares: &[0.5, 0.5], ..SINGLE }.agrees();
        StrikeCase { steps, ..PILE_UP }.agrees();
        StrikeCase { steps, ..MULTI_CELL }.lies_between_fit_and_bound();
    }
}

#[test]
fn strikes_across_unequal_lifetimes_lie_between_fit_and_bound() {
    for code in [PARITY, SEC, SECDED] {
        for interleave in [1, 2, 4] {
            StrikeCase { code, interleave, steps: &UNEVEN, ..MULTI_CELL }
                .lies_between_fit_and_bound();
        }
    }
}

#[test]
fn pile_up_agrees_with_and_without_write_back() {
    for write_back in [false, true] {
        StrikeCase { write_back, ..PILE_UP }.agrees();
        StrikeCase { write_back, code: SEC, ..PILE_UP }.agrees();
        StrikeCase { write_back, steps: &UNEVEN, ..PILE_UP }.agrees();
    }
    StrikeCase { write_back: true, steps: &TABLE, ..PILE_UP }.agrees();
}

#[test]
fn pile_up_agrees_for_three_strikes_and_for_copies() {
    StrikeCase { code: DECTED, strikes: 3, reach: 60.0, trials: 200_000, ..PILE_UP }.agrees();
    let whole_period = [(0, Write, 0, 16), (99, Read, 0, 16)];
    StrikeCase { code: TMR, steps: &whole_period, trials: 300_000, ..PILE_UP }.agrees();
}

#[test]
fn pile_up_in_several_words_of_a_row_is_never_underestimated() {
    // Two strikes on a row of two words meet in ½, 1, 1 or 2 words, and in any at all ½, 1, 1 or 1.
    StrikeCase { shares: &[0.5, 0.5], interleave: 2, ..PILE_UP }
        .is_overestimated_by_at_most(4.5 / 3.5);
}

#[test]
fn pile_up_agrees_under_a_scrubber() {
    StrikeCase { scrub: Some(731.0), reach: 731.0, steps: &TABLE, ..PILE_UP }.agrees();
    StrikeCase { scrub: Some(7.31), reach: 7.31, steps: &TABLE, ..PILE_UP }.agrees();
    StrikeCase { scrub: Some(731.0), ..PILE_UP }.agrees();
}

#[test]
fn a_scrubber_detects_strikes_that_no_read_would_meet() {
    StrikeCase { scrub: Some(731.0), shares: &[0.5, 0.5], steps: &UNEVEN, ..SINGLE }.agrees();
    StrikeCase { scrub: Some(47.3), shares: &[0.5, 0.5], ..SINGLE }.agrees();
}

#[test]
fn a_scrubber_that_is_quicker_than_the_accesses_is_never_underestimated() {
    // In a dead gap L > S it finds L − S/2, for which min(L²/2S, L) is at most 4/3 too much.
    for scrub in [47.3, 7.31] {
        let case = StrikeCase { scrub: Some(scrub), ..SINGLE };
        StrikeCase { shares: &[0.5, 0.5], steps: &UNEVEN, ..case }
            .is_overestimated_by_at_most(4.0 / 3.0);
        StrikeCase { strikes: 2, reach: scrub, ..case }.is_overestimated_by_at_most(4.0 / 3.0);
    }
}

#[test]
fn pile_up_agrees_in_data_that_is_never_rewritten() {
    let uptime = 200.0 * PERIOD;
    StrikeCase { uptime: Some(uptime), reach: uptime, steps: &TABLE[..1], ..PILE_UP }.agrees();
}

/// Six steps within `bytes`, one of them a write.
fn random_steps(random: &mut ChaCha8Rng, bytes: usize) -> Vec<ScriptedAccess> {
    let mut below = |limit: usize| random.next_u32() as usize % limit;
    let steps = (0..6).map(|index| {
        let command = if index == 0 || below(3) == 0 { Write } else { Read };
        let size = [1, 2, 4, 4][below(4)];
        (below(PERIOD as usize) as u32, command, below(bytes / size) * size, size)
    });
    let mut steps: Vec<ScriptedAccess> = steps.collect();
    steps.sort_by_key(|step| step.0);
    steps
}

#[test]
fn random_accesses_never_give_more_than_the_bound() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for code in [PARITY, SEC, SECDED, DECTED] {
        for (interleave, scrub) in [(1, None), (2, None), (1, Some(131.0)), (4, Some(47.3))] {
            let steps = &random_steps(&mut random, BYTES);
            let case = StrikeCase { code, interleave, scrub, steps, trials: 10_000, ..MULTI_CELL };
            let [_, bound, measured] = case.totals();
            assert!(measured <= bound + case.margin(bound), "{measured} > {bound} in {case:?}");
        }
    }
}
