//! The bounds and verdicts of random task sets, against a simulator of their schedules.
//!
//! `DERATE_CASES` sets the number of task sets, and `DERATE_FIRST_SEED` the seed of the first. With
//! `--nocapture`, each test prints its figures.

use derate::{Report, Study, TimingOptions, TimingSearch};
use serde_json::Value;

use super::simulator::{Attempt, Behaviour, Burst, Effect, Faults, JobRecord, simulate};
use super::task_sets::{BYTE_RATE, Kind, Task, TaskSet};
use super::{Dice, list, number};

const FIT: f64 = 1.0 / 3.6e12;
/// The chance of each feature that leaves a schedule open, and the behaviours that are then tried.
const OPEN: f64 = 0.04;
const BEHAVIOURS: u64 = 4;
/// The cycles that a fault is followed for, in turn, until the last is as it is without the fault.
const LENGTHS: [u64; 4] = [4, 10, 40, 160];

type Jobs = Vec<Vec<JobRecord>>;

/// The seeds to try. A test that takes longer for each has a `share` of them.
fn seeds(share: u64) -> std::ops::Range<u64> {
    let (first, cases) = crate::workbench::first_seed_and_cases(500);
    first..first + cases.div_ceil(share)
}

fn without_faults(set: &TaskSet, behaviour: Behaviour, cycles: u64) -> Jobs {
    simulate(set, behaviour, cycles, Faults { on_attempt: &mut |_| Effect::Nothing, bursts: &[] })
}

/// Most sets with a late job are drawn again, since a late task tells little about a bound.
fn draw(dice: &mut Dice, open: f64) -> TaskSet {
    loop {
        let set = TaskSet::random(dice, open);
        let is_late = without_faults(&set, Behaviour(0), 2).concat().iter().any(|job| job.is_late);
        if !is_late || dice.chance(0.25) {
            return set;
        }
    }
}

fn behaviours(set: &TaskSet, seed: u64) -> impl Iterator<Item = Behaviour> + use<> {
    (0..if set.is_open() { BEHAVIOURS } else { 1 }).map(move |it| Behaviour(it * (seed + 1)))
}

/// The product's result for each task, and the files to show if it is wrong.
fn analyse(set: &TaskSet, seed: u64) -> (Vec<Value>, String) {
    let (platform, workload, mut options) =
        (set.platform(), set.workload(), TimingOptions::default());
    let files = format!("case {seed}\n{platform}\n{workload}");
    options.searches = vec![TimingSearch::None];
    let result = Study::parse(&platform, &workload).and_then(|study| study.timing(&options));
    let json = result.unwrap_or_else(|error| panic!("{error}\n{files}")).to_json();
    (list(&serde_json::from_str::<Value>(&json).unwrap()["modes"][0]["tasks"]).to_vec(), files)
}

/// The failed jobs, or the broken windows of a task that has an (m,k)-firm constraint.
fn failures(task: &Task, jobs: &[JobRecord]) -> usize {
    let (allowed, of) = task.firm.unwrap_or((0, 1));
    let failed = |end: usize| {
        let window = &jobs[end.saturating_sub(of as usize)..end.min(jobs.len())];
        window.iter().filter(|job| job.has_failed()).count() as u64
    };
    (1..jobs.len() + of as usize).filter(|&end| failed(end) > allowed).count()
}

/// Whether a run refutes the verdict "met" on a deadline or a constraint.
fn misses(task: &Task, jobs: &[JobRecord]) -> bool {
    match task.firm {
        Some(_) => failures(task, jobs) > 0,
        None => jobs.iter().any(|job| job.is_late && !job.is_starved),
    }
}

/// One place for a fault, with the expected number of such faults in a cycle.
#[derive(Clone, Copy)]
enum Site {
    /// In the first attempt at a part.
    Transient(Attempt, Effect),
    /// In every attempt from this part on.
    Input(Attempt, Effect),
    Burst(Burst),
}

/// Each effect of a wrong result, with its share.
fn effects(task: &Task, is_input: bool) -> [(Effect, f64); 3] {
    let scheme = &task.scheme;
    let compares = matches!(scheme.kind, Kind::Duplication | Kind::Tmr | Kind::Nmr);
    let is_blind = scheme.kind == Kind::None || (is_input && compares);
    let noticed = if is_blind { 0.0 } else { scheme.coverage };
    let cured =
        if scheme.kind == Kind::ForwardRecovery { scheme.success } else { f64::from(!is_input) };
    [
        (Effect::Missed, 1.0 - noticed),
        (Effect::Noticed, noticed * cured),
        (Effect::Incurable, noticed * (1.0 - cured)),
    ]
}

/// The processors whose errors a job's check sees.
fn copies(task: &Task) -> f64 {
    match task.scheme.kind {
        Kind::Duplication => 2.0,
        Kind::Tmr => 3.0,
        Kind::Nmr => 5.0,
        _ => 1.0,
    }
}

/// The places for a fault in one job, each with its probability.
fn sites_of_job(
    set: &TaskSet,
    first: Attempt,
    job: &JobRecord,
    input_part: u64,
) -> Vec<(Site, f64)> {
    let (task, mut sites) = (&set.tasks[first.task], Vec::new());
    let (Some(start), Some(end)) = (job.start, job.end) else { return sites };
    let overheads = task.normal() - task.cycles * task.stretch;
    let active = (end - start - overheads) as f64 * 1e-6;
    let upsets = if set.burst > 0 { 0.0 } else { set.upsets * active };
    let stalls = if set.stall > 0 { upsets / 2.0 } else { 0.0 };
    let in_data = BYTE_RATE * task.active_bytes as f64 * active;
    let stated = task.errors * (task.period * task.stretch) as f64 * 1e-6;
    let errors = stated + (upsets - stalls + in_data) * (1.0 - task.masks);
    for part in 0..task.scheme.parts {
        let (attempt, share) = (Attempt { part, ..first }, copies(task) / task.scheme.parts as f64);
        let wrong = effects(task, false).map(|(effect, of_all)| (effect, errors * of_all));
        let all = wrong.into_iter().chain([(Effect::Stall, stalls)]);
        sites.extend(all.map(|(effect, mean)| (Site::Transient(attempt, effect), mean * share)));
    }
    let waited = (task.input_wait + (end - job.period_start).min(task.period)) as f64 * 1e-6;
    let errors = BYTE_RATE * task.input_bytes as f64 * waited * (1.0 - task.masks);
    let attempt = Attempt { part: input_part % task.scheme.parts, ..first };
    sites.extend(effects(task, true).map(|(it, share)| (Site::Input(attempt, it), errors * share)));
    sites
}

/// Every place for a fault in the second cycle.
fn sites(set: &TaskSet, calm: &Jobs, seed: u64) -> Vec<(Site, f64)> {
    let (cycle, mut sites) = (set.cycle(), Vec::new());
    for (task, jobs) in calm.iter().enumerate() {
        for (job, record) in (0..).zip(jobs).filter(|(_, it)| it.period_start / cycle == 1) {
            sites.extend(sites_of_job(
                set,
                Attempt { task, job, part: 0, failed: 0 },
                record,
                seed,
            ));
        }
    }
    for processor in (0..set.processors).filter(|_| set.burst > 0) {
        let bursts = (cycle..2 * cycle).map(|start| Site::Burst(Burst { processor, start }));
        sites.extend(bursts.map(|site| (site, set.upsets * 1e-6)));
    }
    sites.retain(|site| site.1 > 0.0);
    sites
}

fn with_fault(set: &TaskSet, behaviour: Behaviour, cycles: u64, site: Site) -> Jobs {
    let is_at =
        |one: Attempt, at: Attempt| (one.task, one.job, one.part) == (at.task, at.job, at.part);
    let on_attempt = &mut |attempt: Attempt| match site {
        Site::Transient(at, effect) if is_at(attempt, at) && attempt.failed == 0 => effect,
        Site::Input(at, effect) if is_at(attempt, at) => effect,
        _ => Effect::Nothing,
    };
    let bursts = if let Site::Burst(burst) = site { &[burst][..] } else { &[] };
    simulate(set, behaviour, cycles, Faults { on_attempt, bursts })
}

/// What the simulator finds for one task, at the worst of the behaviours.
#[derive(Clone, Copy, Default)]
struct Observed {
    fit: f64,
    response: u64,
    is_late_without_faults: bool,
    misses_after_a_fault: bool,
    /// Whether it was still failing when some run ended, so that `fit` is too low.
    never_recovers: bool,
}

fn observe(set: &TaskSet, behaviour: Behaviour, seed: u64, all: &mut [Observed]) {
    let (cycle, mut rates) = (set.cycle(), vec![0.0; all.len()]);
    let calm =
        LENGTHS.map(|it| std::cell::LazyCell::new(move || without_faults(set, behaviour, it)));
    let is_late = Vec::from_iter(calm[1].iter().map(|jobs| jobs.iter().any(|job| job.is_late)));
    for (site, chance) in sites(set, &calm[0], seed) {
        let tried = if is_late.contains(&true) { 2 } else { LENGTHS.len() };
        for (round, (&cycles, calm)) in LENGTHS.iter().zip(&calm).enumerate().take(tried) {
            let jobs = with_fault(set, behaviour, cycles, site);
            let is_last = |job: &JobRecord| job.period_start >= (cycles - 2) * cycle;
            let mut pairs = jobs.iter().flatten().zip(calm.iter().flatten());
            if round + 1 < tried && pairs.any(|(job, calm)| is_last(job) && job != calm) {
                continue;
            }
            for (index, (task, jobs)) in set.tasks.iter().zip(&jobs).enumerate() {
                rates[index] += chance * failures(task, jobs) as f64 / (cycle as f64 * 1e-6) / FIT;
                all[index].misses_after_a_fault |= misses(task, jobs);
                all[index].never_recovers |= jobs.iter().any(|it| is_last(it) && it.has_failed());
            }
            break;
        }
    }
    for (index, observed) in all.iter_mut().enumerate() {
        let responses = calm[1][index].iter().filter_map(|job| Some(job.end? - job.period_start));
        observed.response = responses.fold(observed.response, u64::max);
        observed.is_late_without_faults |= is_late[index];
        observed.fit = observed.fit.max(rates[index]);
    }
}

/// Each bound over the simulated rate, with its case.
#[derive(Default)]
struct Ratios(Vec<(f64, u64)>);

impl Ratios {
    /// Prints its figures, and gives the median and the ninth decile.
    fn report(mut self, what: &str) -> (f64, f64) {
        self.0.sort_by(|one, other| one.0.total_cmp(&other.0));
        let at = |share: f64| self.0.get((share * (self.0.len() as f64 - 1.0)).ceil() as usize);
        let [median, nine, most, worst] =
            [0.5, 0.9, 0.99, 1.0].map(|it| *at(it).unwrap_or(&(1.0, 0)));
        println!(
            "{what}: {} rates, median {:.3}, nine in ten within {:.3} (case {}), 99 in 100 within \
             {:.3e} (case {}), worst {:.3e} (case {})",
            self.0.len(),
            median.0,
            nine.0,
            nine.1,
            most.0,
            most.1,
            worst.0,
            worst.1
        );
        (median.0, nine.0)
    }
}

/// Holds one set's results to the simulator, and gives what that found beside each result.
fn check_single_faults(set: &TaskSet, seed: u64) -> Vec<(Observed, Value)> {
    let ((results, files), mut all) =
        (analyse(set, seed), vec![Observed::default(); set.tasks.len()]);
    behaviours(set, seed).for_each(|behaviour| observe(set, behaviour, seed, &mut all));
    for (observed, result) in all.iter().zip(&results) {
        let (name, bound, fit) = (&result["name"], number(&result["rate"]["bound"]), observed.fit);
        let response = result["worst"]["response_seconds"].as_f64().unwrap_or(f64::INFINITY);
        let took = observed.response as f64 * 1e-6;
        assert!(took <= response * (1.0 + 1e-9), "{name} took {took}, not {response}, in {files}");
        assert!(bound >= fit * (1.0 - 1e-6), "{name} has {fit} FIT, not {bound}, in {files}");
        let misses = observed.is_late_without_faults || observed.misses_after_a_fault;
        assert!(!misses || result["met"] == false, "{name} is falsely met in {files}");
        if observed.is_late_without_faults {
            assert_eq!(result["worst"]["job"]["late"], 1.0, "{name} is late in {files}");
        }
    }
    all.into_iter().zip(results).collect()
}

#[test]
fn no_bound_lies_below_the_rate_of_single_faults_and_most_lie_near_it() {
    let [mut all, mut fixed, mut open, mut knock_on] = [(); 4].map(|()| Ratios::default());
    let (mut tasks, mut late, mut stuck, mut met) = (0, 0, 0, 0);
    for seed in seeds(1) {
        let set = draw(&mut Dice::new(seed), OPEN);
        for (observed, result) in check_single_faults(&set, seed) {
            (tasks, met) = (tasks + 1, met + u64::from(result["met"] == true));
            if observed.is_late_without_faults {
                late += 1;
            } else if observed.never_recovers {
                stuck += 1;
            } else if observed.fit > 0.0 {
                let ratio = (number(&result["rate"]["bound"]) / observed.fit, seed);
                all.0.push(ratio);
                if set.is_open() { &mut open } else { &mut fixed }.0.push(ratio);
                knock_on.0.extend(observed.misses_after_a_fault.then_some(ratio));
            }
        }
    }
    println!("{tasks} tasks: {met} met, {late} late with no fault, {stuck} never recover");
    fixed.report("schedules that are fixed");
    open.report("schedules that are open");
    knock_on.report("tasks that one fault makes miss");
    let (median, nine) = all.report("all");
    assert!(median <= 1.5 && nine <= 12.0);
}

#[test]
fn nor_where_jitter_sporadic_tasks_shorter_jobs_locks_ticks_and_bursts_come_together() {
    for seed in seeds(5) {
        check_single_faults(&draw(&mut Dice::new(!seed), 0.3), seed);
    }
}

#[test]
fn a_task_that_is_met_keeps_its_deadlines_under_faults_as_close_as_the_stated_gap() {
    let mut met = 0;
    for seed in seeds(3) {
        let dice = &mut Dice::new(seed + (1 << 40));
        let mut set = draw(dice, 0.15);
        let gap = *set.gap.insert(dice.between(20, 600));
        let (results, files) = analyse(&set, seed);
        met += results.iter().filter(|result| result["met"] == true).count();
        for behaviour in (0..8).map(|round| Behaviour(round * (seed + 1))) {
            let (first, processors) = (dice.below(gap), set.processors as u64);
            let starts = std::iter::successors(Some(first), |at| Some(at + gap + at % 3));
            let starts = starts.take_while(|&start| start < 12 * set.cycle());
            let burst = |start| Burst { processor: dice.below(processors) as usize, start };
            let bursts = &Vec::from_iter(starts.map(burst));
            let jobs = simulate(
                &set,
                behaviour,
                14,
                Faults { on_attempt: &mut |_| Effect::Nothing, bursts },
            );
            for ((task, jobs), result) in set.tasks.iter().zip(&jobs).zip(&results) {
                let name = &result["name"];
                assert!(!misses(task, jobs) || result["met"] == false, "{name} misses in {files}");
            }
        }
    }
    println!("{met} tasks were met");
    assert!(met > 0);
}

#[test]
fn no_bound_lies_below_the_rate_where_faults_are_so_frequent_that_they_overlap() {
    const RUNS: usize = 16;
    let mut ratios = Ratios::default();
    for seed in seeds(50) {
        let dice = &mut Dice::new(seed + (2 << 40));
        let mut set = TaskSet { upsets: 0.0, stall: 0, burst: 0, ..draw(dice, 0.08) };
        let most = 0.01 * 10f64.powf(dice.unit());
        for task in &mut set.tasks {
            task.errors = most * dice.unit() / (task.period as f64 * 1e-6);
            (task.active_bytes, task.input_bytes) = (0, 0);
        }
        let (results, files) = analyse(&set, seed);
        let runs = [(); RUNS].map(|()| {
            let on_attempt =
                &mut |attempt: Attempt| random_effect(&set.tasks[attempt.task], attempt, dice);
            simulate(&set, Behaviour(seed % 2 * seed), 150, Faults { on_attempt, bursts: &[] })
        });
        for (index, (task, result)) in set.tasks.iter().zip(&results).enumerate() {
            let shares = runs
                .each_ref()
                .map(|run| failures(task, &run[index]) as f64 / (run[index].len() + 8) as f64);
            let mean = shares.iter().sum::<f64>() / RUNS as f64;
            let squares: f64 = shares.iter().map(|share| (share - mean).powi(2)).sum();
            // Seven standard errors, since there are many cases and the failures come in runs.
            let reach = 7.0 * (squares / (RUNS * (RUNS - 1)) as f64).sqrt();
            let bound = number(&result["rate"]["bound"]) * FIT * task.period as f64 * 1e-6;
            assert!(mean - reach <= bound, "t{index} fails at {mean}, not {bound}, in {files}");
            ratios.0.extend((mean > reach && mean < 0.5).then_some((bound / mean, seed)));
        }
    }
    ratios.report("frequent faults");
}

fn random_effect(task: &Task, attempt: Attempt, dice: &mut Dice) -> Effect {
    let work = match task.scheme.kind {
        Kind::RecoveryBlocks if attempt.failed > 0 => {
            task.scheme.alternates[attempt.failed as usize - 1]
        }
        _ => task.cycles / task.scheme.parts,
    };
    let of_a_job = task.errors * (task.period * task.stretch) as f64 * 1e-6 * copies(task);
    if !dice.chance(1.0 - (-of_a_job * work as f64 / task.cycles as f64).exp()) {
        return Effect::Nothing;
    }
    let mut left = dice.unit();
    let drawn = effects(task, false).into_iter().find(|(_, share)| {
        left -= share;
        left < 0.0
    });
    drawn.map_or(Effect::Noticed, |drawn| drawn.0)
}
