//! On random graphs of functions that compute, a fresh measurement gives a bound that injection
//! does not exceed.
//!
//! Each graph is characterized with no protection and a short or the default horizon. It is then
//! analysed and injected under random codes and strikes, with another seed and a long horizon. Data
//! of which the workload says nothing is sometimes retained in that campaign.
//!
//! `DERATE_CASES` sets the number of graphs, and `DERATE_FIRST_SEED` where they start.

use std::fmt::Write;
use std::path::Path;

use derate::units::Duration;
use derate::{CharacterizeOptions, InjectOptions, Report, Study};

use crate::bound::generator::Generator;

/// Marks an object that is neither `retained` nor `reloaded`.
const UNDECLARED: &str = "retained = false";

/// A workload under construction.
struct GraphBuilder {
    random: Generator,
    objects: Vec<String>,
    tasks: Vec<String>,
    /// The results so far, each with its number of samples.
    results: Vec<(String, u64)>,
}

impl GraphBuilder {
    fn object(&mut self, samples: u64, keys: &str) -> String {
        let name = format!("o{}", self.objects.len());
        let memory = self.random.pick(&["a", "a", "b"]);
        let life = self.random.pick(&[UNDECLARED, "retained = true", "reloaded = true"]);
        let size = 2 * samples;
        self.objects
            .push(format!("{name} = {{ memory = '{memory}', size = {size}, {life}{keys} }}"));
        name
    }

    /// Coefficients, which are often small enough to mask errors.
    fn table(&mut self, samples: u64) -> String {
        let (seed, level) = (self.random.index(100), self.random.pick(&[0.002, 0.05, 0.6]));
        self.object(samples, &format!(", contents.noise = {{ seed = {seed}, level = {level} }}"))
    }

    fn result(&mut self, samples: u64, is_output: bool) -> String {
        let output = self.random.pick(&["true", "true", "'each-write'"]);
        let tolerance = self.random.pick(&["", "", ", tolerance = 3", ", tolerance = 300"]);
        let keys = match is_output {
            true => format!(", output = {output}{tolerance}"),
            false => self.random.pick(&["", "", "", ", buffers = 2"]).to_owned(),
        };
        let name = self.object(samples, &keys);
        self.results.push((name.clone(), samples));
        name
    }

    fn task(&mut self, keys: String) {
        let period = self.random.pick(&["", "", "", ", period = '20 us'"]);
        let offset = self.random.pick(&["", "", ", offset = '2 us'", ", offset = '5 us'"]);
        self.tasks.push(format!("t{} = {{ {keys}{period}{offset} }}", self.tasks.len()));
    }

    fn source(&mut self) {
        let samples = self.random.pick(&[1, 2, 4]);
        let (output, tone) = (self.result(samples, false), self.random.pick(&[300, 7000, 23_000]));
        let signal = format!("output = '{output}', sample_rate = '100 kHz', tones = ['{tone} Hz']");
        self.task(format!("function.signal = {{ {signal}, noise = 0.05 }}"));
    }

    /// Adds a task that reads one of the latest results.
    fn stage(&mut self, is_output: bool) {
        let back = self.random.pick(&[1, 1, 2, 3]).min(self.results.len());
        let (input, samples) = self.results[self.results.len() - back].clone();
        let kind = self.random.index(8);
        let output = self.result(if kind == 0 { 1 } else { samples }, is_output);
        let ends = format!("input = '{input}', output = '{output}'");
        let keys = match kind {
            0 => {
                let operands = format!("left = '{input}', right = '{}'", self.table(samples));
                let result = format!("output = '{output}', rows = 1, columns = 1");
                format!("function.matrix_product = {{ {operands}, {result} }}")
            }
            1 => {
                let length = self.random.within(2..=6);
                let (taps, state) = (self.table(length), self.object(length - 1, ""));
                format!("function.fir = {{ {ends}, coefficients = '{taps}', state = '{state}' }}")
            }
            2 => {
                let (gain, pole) =
                    (self.random.pick(&[0.01, 0.5]), self.random.pick(&[-0.9, -0.3, 0.6]));
                let section = self
                    .object(5, &format!(", contents.biquads = [[{gain}, 0.1, 0, {pole}, 0.05]]"));
                let state = self.object(4, "");
                format!(
                    "function.biquad = {{ {ends}, coefficients = '{section}', state = '{state}' }}"
                )
            }
            3 => {
                let length = samples * self.random.within(1..=4);
                format!("function.delay = {{ {ends}, line = '{}' }}", self.object(length, ""))
            }
            4 | 5 => self.mixer(&input, &output, samples),
            6 => {
                let (fail, wrong) =
                    (self.random.pick(&[0.0, 0.1]), self.random.pick(&[0.05, 0.5, 0.9]));
                let transfers = format!("consumes.{input} = 'start', produces.{output} = 'end'");
                let effect = format!("fail = {fail}, corrupt.{output} = {wrong}");
                format!("cycles = 20, {transfers}, reads.{input} = {{ {effect} }}")
            }
            _ => format!("function.gain = {{ {ends}, gain = '{}' }}", self.table(1)),
        };
        self.task(keys);
    }

    /// A sum of two results, of which the second may be its own last value.
    fn mixer(&mut self, input: &str, output: &str, samples: u64) -> String {
        let alike = self.results.iter().filter(|(name, size)| *size == samples && name != input);
        let alike = Vec::from_iter(alike.map(|(name, _)| name.clone()));
        let other = &alike[self.random.index(alike.len())];
        let previous =
            if other == output { format!(", previous = ['{output}']") } else { String::new() };
        let (inputs, gains) = (format!("inputs = ['{input}', '{other}']"), self.table(2));
        format!("function.mixer = {{ {inputs}, output = '{output}', gains = '{gains}' }}{previous}")
    }

    fn modes(&mut self) -> String {
        let (count, mut text) = (self.random.pick(&[1, 1, 2, 3]), String::new());
        for mode in 0..count {
            let last = self.tasks.len() - 1;
            let tasks = (0..=last)
                .filter(|&task| count == 1 || task == last - mode || !self.random.one_in(3));
            let tasks = Vec::from_iter(tasks.map(|task| format!("t{task}")));
            let length = self.random.pick(&[
                "",
                "",
                "",
                "",
                "",
                "",
                ", duration = '40 us'",
                ", duration = '40 us', ends = true",
            ]);
            let share = 1.0 / count as f64;
            writeln!(
                text,
                "m{mode} = {{ share = {share}, period = '10 us', tasks = {tasks:?}{length} }}"
            )
            .unwrap();
        }
        text
    }

    /// A workload without its format.
    fn workload(&mut self) -> String {
        self.source();
        let stages = self.random.within(2..=5);
        for stage in 1..=stages {
            let is_output = stage == stages || self.random.one_in(6);
            self.stage(is_output);
        }
        let (modes, objects, tasks) =
            (self.modes(), self.objects.join("\n"), self.tasks.join("\n"));
        format!("uptime = '1 s'\n[modes]\n{modes}[objects]\n{objects}\n[tasks]\n{tasks}\n")
    }

    fn protection(&mut self) -> String {
        let scheme = self.random.pick(&["none", "none", "none", "parity", "sec", "secded"]);
        let strikes = self.random.pick(&["[1]", "[1]", "[1]", "[0.8, 0.15, 0.05]"]);
        format!(", protection = '{scheme}', strikes = {strikes}")
    }
}

fn platform([a, b]: [&str; 2]) -> String {
    format!(
        "format = 1
         memories.a = {{ base = 0, size = 256, ser = '1 FIT/bit'{a} }}
         memories.b = {{ base = 256, size = 256, word_bits = 16, ser = '0.3 FIT/bit'{b} }}
         dsps.dsp.clock = '1 GHz'"
    )
}

/// What injection has measured, as a share of the bound.
struct Ratios {
    lower_end: f64,
    estimate: f64,
    /// The bound, as a share of that with no measurement.
    credit: f64,
}

/// Leaves the case's files in `folder`. `None` for a graph that cannot be scheduled or measured.
fn case(seed: u64, confidence: f64, folder: &Path) -> Option<Ratios> {
    let (objects, tasks, results) = Default::default();
    let mut graph = GraphBuilder { random: Generator::new(seed), objects, tasks, results };
    let (body, protection) = (graph.workload(), [graph.protection(), graph.protection()]);
    let (workload, protected) =
        (format!("format = 1\n{body}"), platform([&protection[0], &protection[1]]));
    let mut options = CharacterizeOptions::default();
    options.runs = Some(60);
    options.horizon = graph
        .random
        .pick(&[None, Some(10), Some(40), Some(200)])
        .map(|us| Duration::from_ns(1000 * us));
    let measured = Study::parse(&platform([""; 2]), &workload).ok()?.characterize(&options).ok()?;
    // Nothing outlives a program that really ends, if there is no other mode.
    let can_retain = body.contains("m1 = ") || !body.contains("ends = true");
    let truth = if graph.random.one_in(2) && can_retain {
        workload.replace(UNDECLARED, "retained = true")
    } else {
        workload.clone()
    };
    for (name, text) in [
        ("m.toml", &measured.summary(false)),
        ("p.toml", &protected),
        ("w.toml", &format!("format = 1\ninclude = ['m.toml']\n{body}")),
        ("true.toml", &truth),
    ] {
        std::fs::write(folder.join(name), text).unwrap();
    }
    let analysis =
        Study::load(folder.join("p.toml"), folder.join("w.toml")).unwrap().analyze().unwrap();
    assert!(
        !analysis.warnings().any(|warning| warning.contains("measure it again")),
        "seed {seed}"
    );
    let unmeasured = Study::parse(&protected, &workload).unwrap().analyze().unwrap().bound().0;

    let (mut judge, mut options) =
        (Study::parse(&protected, &truth).unwrap(), InjectOptions::default());
    judge.set_seed(seed + 1);
    (options.runs, options.confidence) = (Some(600), confidence);
    options.horizon = Some(Duration::from_ns(1_000_000));
    let (found, bound) = (judge.inject(&options).unwrap().measured(), analysis.bound().0);
    let share = |fit: f64, whole: f64| if fit > 0.0 { fit / whole } else { 0.0 };
    Some(Ratios {
        lower_end: share(found.low.0, bound),
        estimate: share(found.value.0, bound),
        credit: share(bound, unmeasured),
    })
}

#[test]
fn injection_stays_within_the_bound_of_a_fresh_measurement() {
    let (first, cases) = crate::workbench::first_seed_and_cases(20);
    let (folder, confidence) = (tempfile::tempdir().unwrap(), 1.0 - 0.01 / cases as f64);
    let mut all = Vec::new();
    for seed in first..first + 2 * cases {
        let Some(ratios) = case(seed, confidence, folder.path()) else { continue };
        if ratios.lower_end > 1.0 + 1e-9 {
            panic!(
                "seed {seed}: {} times the bound, in {}",
                ratios.lower_end,
                folder.keep().display()
            );
        }
        all.push(ratios);
        if all.len() as u64 == cases {
            break;
        }
    }
    let credited = all.iter().filter(|it| it.credit < 0.95).count();
    let worst = all.iter().map(|it| it.lower_end).fold(0.0, f64::max);
    all.sort_by(|one, other| one.estimate.total_cmp(&other.estimate));
    println!(
        "{} graphs, {credited} with a credit of 5 % or more; \
         measured over bound: median {}, worst lower end {worst}",
        all.len(),
        all[all.len() / 2].estimate
    );
    assert!(all.len() as u64 == cases && 4 * credited >= all.len());
}
