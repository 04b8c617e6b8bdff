//! The laws of the bound, on random systems.
//!
//! `DERATE_CASES` sets the number of systems for each law, and `DERATE_FIRST_SEED` where they
//! start. With `--nocapture`, each law prints its count and its worst case.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use derate::units::{Duration, Fit};
use derate::{
    AnalyzeOptions, CandidateKind, ExploreOptions, InjectOptions, Injection, Progress, Report,
    Study,
};
use serde_json::Value;

use super::generator::{Chances, Generator, PERIOD, TRACE_LENGTH};
use super::judge::Judge;
use super::system::{Access, MEMORY_BYTES, Operation, Output, System, Work};

const ROUNDING: f64 = 1e-9;

/// One random case of a law.
struct Case<'a> {
    generator: Generator,
    folder: &'a Path,
    /// Every system that it has tried, to be saved if the law fails.
    systems: Vec<System>,
}

/// The best estimate and the bound of the mission, of a goal or of a mode.
#[derive(Clone, Copy)]
struct Figure {
    fit: f64,
    bound: f64,
}

/// `None` for a system that deadlocks, is late, has too many strikes or is otherwise refused.
fn accepted<T>(result: derate::Result<T>) -> Option<T> {
    let refusals =
        ["deadline", "overruns", "deadlock", "wait", "several buffers", "no mode accesses"];
    let is_expected = |error: &derate::Error| {
        error.is_cancelled() || refusals.iter().any(|it| error.to_string().contains(it))
    };
    result.inspect_err(|error| assert!(is_expected(error), "{error}")).ok()
}

impl Case<'_> {
    fn study(&mut self, system: &System) -> Option<Study> {
        self.systems.push(system.clone());
        accepted(system.study(self.folder))
    }

    /// Of the mission, then of any goal, and then of each mode.
    fn figures(&mut self, system: &System) -> Option<Vec<Figure>> {
        let result: Value =
            serde_json::from_str(&accepted(self.study(system)?.analyze())?.to_json()).unwrap();
        let number = |value: &Value| value.as_f64().unwrap();
        let total = |it: &Value| Figure {
            fit: ["failure", "sdc", "detected"].iter().map(|kind| number(&it["fit"][kind])).sum(),
            bound: number(&it["bound"]),
        };
        let goals = result["goals"].as_array().into_iter().flatten();
        let goals =
            goals.map(|it| Figure { fit: number(&it["residual"]), bound: number(&it["bound"]) });
        let modes = result["modes"].as_array().unwrap().iter().map(total);
        Some([total(&result["mission"])].into_iter().chain(goals).chain(modes).collect())
    }

    /// Runs every strike, unless they are too many. Where outcomes are drawn, one interval in 10⁹
    /// misses, so that even a million cases pass.
    fn inject(&mut self, mut study: Study, periods: Option<u64>) -> Option<Injection> {
        let most_runs = if self.generator.is_small { 400 } else { 4000 };
        let (is_long, mut options) = (Arc::new(AtomicBool::new(false)), InjectOptions::default());
        let found_long = is_long.clone();
        study.on_progress(move |progress| {
            let is_long = matches!(progress, Progress::Count { total, .. } if total > most_runs);
            found_long.fetch_or(is_long, Ordering::Relaxed);
        });
        study.cancel_when(move || is_long.load(Ordering::Relaxed));
        options.horizon = periods.map(|count| Duration::from_ps(count * PERIOD * 1_000_000));
        (options.exhaustive, options.confidence) = (true, 1.0 - 1e-9);
        accepted(study.inject(&options))
    }

    /// The lower end of what injection measures at a random horizon: for the mission, and then for
    /// a goal that has a budget.
    fn measured(&mut self, study: Study) -> Option<Vec<f64>> {
        let periods = self.generator.pick(&[None, None, Some(1), Some(8)]);
        let found = self.inject(study, periods)?;
        let result: Value = serde_json::from_str(&found.to_json()).unwrap();
        let goals = result["budgets"].as_array().unwrap().iter();
        let goals = goals.map(|budget| budget["measured"]["low"].as_f64().unwrap());
        Some([found.measured().low.0].into_iter().chain(goals).collect())
    }
}

fn ratio(rate: f64, limit: f64) -> f64 {
    if rate == 0.0 { 0.0 } else { rate / limit }
}

/// The largest ratio of a `fit` to the bound of the same figure in another result.
fn fit_over_bound(fits: &[Figure], bounds: &[Figure]) -> f64 {
    fits.iter().zip(bounds).map(|(one, other)| ratio(one.fit, other.bound)).fold(0.0, f64::max)
}

/// Checks that `law` gives at most `limit` for so many cases. It gives `None` to pass over a case.
fn holds(name: &str, cases: u64, limit: f64, law: fn(&mut Case<'_>) -> Option<f64>) {
    let (first, cases) = crate::workbench::first_seed_and_cases(cases);
    let (folder, pool) =
        (tempfile::tempdir().unwrap(), rayon::ThreadPoolBuilder::new().num_threads(1).build());
    let (pool, mut ratios, mut failures) = (pool.unwrap(), Vec::new(), Vec::new());
    for seed in first..first + 10 * cases {
        let mut case =
            Case { generator: Generator::new(seed), folder: folder.path(), systems: Vec::new() };
        (case.generator.checks, case.generator.caches) = (true, true);
        let Some(ratio) = pool.install(|| law(&mut case)) else { continue };
        if ratio.is_nan() || ratio > limit * (1.0 + ROUNDING) {
            let kept = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}/{seed}"));
            case.systems.iter().zip(0..).for_each(|(it, at)| it.save(&kept.join(format!("{at}"))));
            failures.push(format!("{ratio} in {}", kept.display()));
        }
        ratios.push(ratio);
        if ratios.len() as u64 == cases || failures.len() == 10 {
            break;
        }
    }
    ratios.sort_by(f64::total_cmp);
    let (count, telling) = (ratios.len(), ratios.iter().filter(|&&ratio| ratio > 0.0).count());
    println!(
        "{name}: {count} cases, {telling} above 0, median {}, worst {}",
        ratios[count / 2],
        ratios[count - 1]
    );
    assert!(failures.is_empty(), "over {limit}:\n{}", failures.join("\n"));
    assert!(count as u64 == cases && 4 * telling > count, "too few cases tell anything");
}

#[test]
fn the_bound_of_a_trace_that_is_cut_short_covers_the_harm_in_the_longer_run() {
    holds("cut-trace", 150, 1.0, |case| {
        (case.generator.for_judge, case.generator.scrubs) = (true, false);
        case.generator.caches = false;
        let (mut long, cut) = (case.generator.traces(1), case.generator.within(1..=TRACE_LENGTH));
        let mut short = long.clone();
        let [Work::Trace(all), Work::Trace(seen)] =
            [&mut long.modes[0].work, &mut short.modes[0].work]
        else {
            unreachable!()
        };
        seen.retain(|access| access.time <= cut);
        // Bytes in no object that the short run leaves untouched are unused, by definition.
        let is_known = |byte| {
            short
                .objects
                .iter()
                .map(|it| it.addresses())
                .chain(seen.iter().map(|it| it.addresses.clone()))
                .any(|it| it.contains(&byte))
        };
        all.retain(|access| access.addresses.clone().all(is_known));
        let mode = &mut short.modes[0];
        (mode.period, mode.duration, mode.ends) = (None, Some(cut), false);
        let bound = case.figures(&short)?[0].bound;
        case.systems.push(long.clone());
        Some(ratio(Judge::new(&long).rate(cut), bound))
    });
}

#[test]
fn the_fit_of_whole_cycles_is_within_the_bound_of_any_shorter_window() {
    holds("short-window", 150, 1.0, |case| {
        let mut system = case.generator.task_graphs();
        let whole = case.figures(&system)?;
        let one_in = case.generator.pick(&[1, 1, 2]);
        case.generator.cut_short(&mut system, one_in);
        Some(fit_over_bound(&whole, &case.figures(&system)?))
    });
}

/// Declares that some objects outlive their mode, of which the workload does not say otherwise.
fn retain_more(generator: &mut Generator, system: &mut System) {
    for object in &mut system.objects {
        object.retained |= !object.reloaded && !generator.one_in(3);
    }
}

#[test]
fn the_fit_with_retained_data_is_within_the_bound_without_that_declaration() {
    holds("retained", 150, 1.0, |case| {
        let mut system = case.generator.any_system();
        // Nothing outlives a program that really ends, if there is no other mode.
        system.modes[0].ends &= system.modes.len() > 1;
        let undeclared = case.figures(&system)?;
        retain_more(&mut case.generator, &mut system);
        Some(fit_over_bound(&case.figures(&system)?, &undeclared))
    });
}

/// Task graphs, a third of them with probabilities that injection has to draw.
fn injectable(generator: &mut Generator) -> System {
    generator.chances = generator.pick(&[Chances::Certain, Chances::Certain, Chances::Fractions]);
    generator.is_small = !generator.one_in(100);
    let mut system = generator.task_graphs();
    // A campaign through caches refuses these.
    for object in system.objects.iter_mut().filter(|_| !system.caches.is_empty()) {
        object.retained = false;
        object.output = if object.output == Output::No { Output::No } else { Output::AtEnd };
    }
    generator.cut_short(&mut system, 6);
    system
}

#[test]
fn exhaustive_injection_is_within_the_bound() {
    holds("injection", 100, 1.0, |case| {
        let mut system = injectable(&mut case.generator);
        let figures = case.figures(&system)?;
        if case.generator.one_in(2) && system.caches.is_empty() {
            retain_more(&mut case.generator, &mut system);
        }
        let study = case.study(&system)?;
        let pairs = case.measured(study)?.into_iter().zip(figures);
        Some(pairs.map(|(rate, figure)| ratio(rate, figure.bound)).fold(0.0, f64::max))
    });
}

#[test]
fn a_design_that_explore_passes_is_passed_by_analyze_and_by_injection() {
    holds("explore", 60, 1.0, |case| {
        let mut system = injectable(&mut case.generator);
        system.goal = None;
        let target = case.figures(&system)?[0].bound * case.generator.pick(&[0.2, 0.5, 0.8, 0.95]);
        let mut options = ExploreOptions::default();
        let schemes = ["none", case.generator.pick(&["parity", "sec", "secded"]), "dected"];
        options.schemes = schemes.map(str::to_owned).into();
        options.by = case.generator.pick(&[
            CandidateKind::Range,
            CandidateKind::Object,
            CandidateKind::Auto,
        ]);
        options.target_fit = Some(Fit(target));
        let found = accepted(case.study(&system)?.explore(&options))?;
        found.verdict().filter(|verdict| verdict.is_met())?;
        // The design is judged from the files that a user would get.
        let files =
            [found.platform_file(Path::new("p.toml")), found.workload_file(Path::new("w.toml"))];
        let [platform, workload] = files.map(|text| text.unwrap().unwrap());
        let (design, mut gate) =
            (Study::parse(&platform, &workload).unwrap(), AnalyzeOptions::default());
        gate.max_fit = options.target_fit;
        let is_passed = design.analyze_with(&gate).unwrap().verdict().unwrap().is_met();
        Some(if is_passed { ratio(case.measured(design)?[0], target) } else { f64::INFINITY })
    });
}

/// Cuts each access at the edges of words.
fn split(system: &System, access: &Access) -> Vec<Access> {
    let size = system.memories[(access.addresses.start / MEMORY_BYTES) as usize].word_bytes;
    let (start, end) = (access.addresses.start, access.addresses.end);
    let words = (start - start % size..end).step_by(size as usize);
    words
        .map(|word| Access { addresses: word.max(start)..end.min(word + size), ..access.clone() })
        .collect()
}

/// The same system, said in other words.
fn restated(generator: &mut Generator, system: &System) -> System {
    let mut same = System { is_renamed: generator.one_in(2), ..system.clone() };
    for mode in &mut same.modes {
        let Work::Trace(trace) = &mut mode.work else { continue };
        if generator.one_in(2) {
            *trace = trace.iter().flat_map(|access| split(system, access)).collect();
        }
        for object in system.objects.iter().filter(|_| generator.one_in(3)) {
            trace.insert(
                0,
                Access {
                    time: 0,
                    operation: Operation::Load,
                    addresses: object.addresses(),
                    task: 0,
                },
            );
        }
    }
    if generator.one_in(2) {
        let mode = &mut same.modes[generator.index(system.modes.len())];
        let mut copy = mode.clone();
        (mode.share, copy.share) = (0.25 * mode.share, 0.75 * mode.share);
        same.modes.push(copy);
    }
    same
}

#[test]
fn names_split_accesses_copied_modes_and_a_loaders_write_change_nothing() {
    holds("restated", 200, 1.0, |case| {
        let system = case.generator.any_system();
        let same = restated(&mut case.generator, &system);
        let (before, after) = (case.figures(&system)?, case.figures(&same).unwrap());
        let pairs = before
            .iter()
            .zip(after)
            .flat_map(|(one, other)| [[one.fit, other.fit], [one.bound, other.bound]]);
        Some(pairs.map(|[one, other]| ratio(one.max(other), one.min(other))).fold(0.0, f64::max))
    });
}

/// How far apart two rates are, as a factor. Pile-up is far below the rate that is added to both.
fn apart(one: f64, other: f64) -> f64 {
    (one.max(other) + 1e-3) / (one.min(other) + 1e-3)
}

#[test]
fn the_fit_under_codes_is_within_5_percent_of_a_brute_force() {
    holds("brute-force", 150, 1.05, |case| {
        (case.generator.for_judge, case.generator.scrubs) = (true, false);
        case.generator.caches = false;
        let mut system = case.generator.traces(1);
        let mode = &mut system.modes[0];
        (mode.period, mode.duration, mode.ends) = (Some(TRACE_LENGTH), None, false);
        let (Figure { fit, bound }, truth) =
            (case.figures(&system)?[0], Judge::new(&system).rate(TRACE_LENGTH));
        Some(if ratio(truth, bound) <= 1.0 + ROUNDING { apart(fit, truth) } else { f64::INFINITY })
    });
}

#[test]
fn the_fit_under_codes_is_within_5_percent_of_exhaustive_injection() {
    holds("exhaustive", 100, 1.05, |case| {
        (case.generator.chances, case.generator.scrubs) = (Chances::Exact, false);
        (case.generator.checks, case.generator.caches) = (false, false);
        case.generator.is_small = !case.generator.one_in(10);
        let mut system = case.generator.task_graphs();
        // An output's buffer that is never written is live by the model, but never read in a run.
        system.objects.iter_mut().filter(|it| it.buffers > 1).for_each(|it| it.output = Output::No);
        let study = case.study(&system)?;
        let found = case.inject(study, None)?;
        Some(apart(found.measured().value.0, found.predicted().unwrap().value.0))
    });
}
