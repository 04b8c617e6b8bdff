//! Each scheme's figures, against jobs that are played out under random faults, and against faults
//! that are injected into a task that really computes.

use super::{Dice, example, list, number, on, task, timing};

/// In seconds, and per second.
const WORK: f64 = 0.1;
const DEADLINE: f64 = 0.2;
const UPSETS: f64 = 4.0;
const COVERAGE: f64 = 0.9;
const CHECK: f64 = 0.002;
const SETBACK: f64 = 0.003 + 0.004;
const SAVE: f64 = 0.001;
/// The circuits catch a fifth of the upsets, in this time each.
const STALL: f64 = 0.005;
const RUNS: usize = 40_000;

#[derive(Clone, Copy, PartialEq)]
enum End {
    Right,
    Silent,
    Signalled,
}

struct Job<'a> {
    dice: &'a mut Dice,
    time: f64,
    bad_input: bool,
}

impl Job<'_> {
    /// How many upsets are not caught in so much work; the others stall it.
    fn upsets(&mut self, work: f64, stalls: bool) -> usize {
        let (mut done, mut count) = (0.0, 0);
        loop {
            done -= (1.0 - self.dice.unit()).ln() / UPSETS;
            match done < work {
                false => return count,
                true if self.dice.unit() < 0.2 => self.time += if stalls { STALL } else { 0.0 },
                true => count += 1,
            }
        }
    }

    /// How many of the copies go wrong.
    fn execute(&mut self, work: f64, copies: usize) -> usize {
        self.time += work + CHECK;
        (0..copies).filter(|_| self.upsets(work, true) > 0).count()
    }

    fn notices(&mut self) -> bool {
        self.dice.unit() < COVERAGE
    }

    /// One after the other, until one passes its check.
    fn attempts(&mut self, works: &[f64], copies: usize) -> End {
        for (index, &work) in works.iter().enumerate() {
            self.time += if index > 0 { SETBACK } else { 0.0 };
            if self.execute(work, copies) == 0 {
                return End::Right;
            } else if !self.notices() {
                return End::Silent;
            }
        }
        End::Signalled
    }

    fn play(&mut self, kind: &str) -> End {
        match kind {
            "re-execution" => self.attempts(&[WORK; 3], 1),
            "recovery-blocks" => self.attempts(&[WORK, 0.04, 0.02], 1),
            "duplication" => self.attempts(&[WORK; 2], 2),
            "cold-standby" => self.attempts(&[WORK; 2], 1),
            "checkpoints" => {
                let ends = [(); 4].map(|()| self.attempts(&[WORK / 4.0; 64], 1));
                self.time += 3.0 * SAVE;
                if ends.contains(&End::Silent) { End::Silent } else { End::Right }
            }
            "forward-recovery" | "hot-standby" => {
                let spare_is_wrong = kind == "hot-standby" && self.upsets(WORK, true) > 0;
                let end = self.attempts(&[WORK], 1);
                self.time += if end == End::Signalled { SETBACK } else { 0.0 };
                match end {
                    End::Signalled if spare_is_wrong && !self.notices() => End::Silent,
                    End::Signalled if kind == "hot-standby" && !spare_is_wrong => End::Right,
                    End::Signalled if kind != "hot-standby" && self.dice.unit() < 0.7 => End::Right,
                    end => end,
                }
            }
            _ => {
                let copies = if kind == "tmr" { 3 } else { 5 };
                let wrong = self.execute(WORK, copies);
                let outvoted = wrong == 0 || (2 * wrong < copies && self.notices());
                if outvoted && !self.bad_input { End::Right } else { End::Silent }
            }
        }
    }
}

#[test]
fn each_scheme_falls_within_the_interval_of_jobs_played_under_random_faults() {
    let backward = "latency = '3 ms', recovery = '4 ms'";
    let schemes = [
        ("re-execution", format!("{backward}, retries = 2")),
        ("checkpoints", format!("{backward}, checkpoints = 4, save = '1 ms'")),
        ("recovery-blocks", format!("{backward}, alternates = ['40 %', '20 ms']")),
        ("forward-recovery", format!("{backward}, success = 0.7")),
        ("duplication", backward.to_owned()),
        ("hot-standby", backward.to_owned()),
        ("cold-standby", backward.to_owned()),
        ("tmr", "area = '0 mm2'".to_owned()),
        ("nmr", "copies = 5".to_owned()),
    ];
    for (seed, (kind, keys)) in (0..).zip(schemes) {
        let platform = "dsps.cpu.clock = '1 kHz'
            dsps.cpu.timing = { upsets = '4 /s', circuit = { catches = 0.2, latency = '5 ms' } }";
        // For the voters, the input collects 0.5 upsets a second, for 98 + 102 ms.
        let input =
            if kind.ends_with("mr") { "input.sram = 4096, input_wait = '98 ms'," } else { "" };
        let workload = format!(
            "modes.m.period = '1 s'
             timing.schemes.{kind} = {{ coverage = 0.9, check = '2 ms', {keys} }}
             tasks.t = {{ cycles = 100, deadline = '200 ms', \
             timing = {{ {input} mitigation = '{kind}' }} }}"
        );
        let bench = on(platform, &workload).edit(
            "p.toml",
            "128, ser = '1024 FIT/Mbit",
            "4096, ser = '5.625e10 FIT/kbit",
        );
        let (result, mut dice) = (timing(&bench, "--search none"), Dice::new(seed));
        let jobs = Vec::from_iter((0..RUNS).map(|_| {
            let bad_input = !input.is_empty() && dice.unit() > (-0.1f64).exp();
            let mut job = Job { dice: &mut dice, time: 0.0, bad_input };
            (job.play(kind), job.time)
        }));
        let check = |what: &str, ours: f64, sample: &dyn Fn(End, f64) -> f64| {
            let values = Vec::from_iter(jobs.iter().map(|&(end, time)| sample(end, time)));
            let mean = values.iter().sum::<f64>() / RUNS as f64;
            let variance =
                values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / RUNS as f64;
            // 99.99 % each, and no event in so many runs means fewer than ten.
            let reach = 3.9 * (variance / RUNS as f64).sqrt()
                + if mean == 0.0 { 10.0 / RUNS as f64 } else { 0.0 };
            assert!((ours - mean).abs() <= reach, "{kind}, {what}: {ours}, not {mean} ± {reach}");
        };
        let ours = &task(&result, "t")["worst"];
        check("silent", number(&ours["job"]["silent"]), &|end, _| f64::from(end == End::Silent));
        check("signalled", number(&ours["job"]["signalled"]), &|end, _| {
            f64::from(end == End::Signalled)
        });
        check("late", number(&ours["job"]["late"]), &|_, time| f64::from(time > DEADLINE + 1e-9));
        check("the mean time", number(&ours["mean_seconds"]), &|_, time| time);
        let early =
            list(&ours["completion"]).iter().rfind(|step| number(&step["seconds"]) < 0.1135);
        check("done by 113.5 ms", number(&early.unwrap()["done"]), &|_, time| {
            f64::from(time < 0.1135)
        });
    }
}

#[test]
fn injection_confirms_that_re_execution_and_tmr_cure_scratch_data_and_not_inputs() {
    let bench = example("spectrum").edit("w.toml", "mitigated = true", "mitigated = false");
    let ran = bench.run("characterize p.toml w.toml --runs 200 --out measured.toml");
    assert_eq!(ran.status, 0, "{}", ran.stderr);
    let bench = bench.edit("w.toml", "mitigated = false", "mitigated = true");
    let mut bench = bench.edit("w.toml", "format = 1", "format = 1\ninclude = ['measured.toml']");
    let (mut last, mut figures) = ("re-execution", Vec::new());
    for scheme in ["none", "tmr", "re-execution"] {
        bench = bench.edit("w.toml", &format!("\"{last}\""), &format!("\"{scheme}\""));
        last = scheme;
        let ours = timing(&bench, "")["application"].take();
        let measured = bench.run("inject p.toml w.toml --json --runs 600 --confidence 99%").json()
            ["measured"]
            .take();
        let [fit, low, high] =
            [&ours["average_fit"], &measured["low"], &measured["high"]].map(number);
        println!("{scheme}: {fit} FIT, and {low} to {high} measured");
        assert!(
            low <= number(&ours["bound"]) && number(&ours["interval"]["low"]) <= high,
            "{scheme}"
        );
        figures.push((fit, high));
    }
    assert!(figures[1..].iter().all(|&(fit, high)| fit > 0.0 && high < 0.85 * figures[0].0));
}

#[test]
fn injection_finds_that_a_retry_takes_time_and_a_vote_takes_none() {
    // The three jobs take 18.3 µs together, and the FFT 11.4 µs of that. So in a period of 20 µs
    // they fit once, and a second attempt at the FFT does not.
    let bench = example("spectrum").edit("w.toml", "35 us", "20 us");
    let late = |bench: &crate::workbench::Workbench| {
        let result = bench.run("inject p.toml w.toml --json --runs 300").json();
        number(&result["measured"]["outcomes"]["late"]["runs"])
    };
    assert!(late(&bench) > 0.0);
    assert_eq!(late(&bench.edit("w.toml", "\"re-execution\"", "\"tmr\"")), 0.0);
}
