//! The public library, as a program that depends on the crate uses it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use derate::units::{Duration, Fit};
use derate::{
    AnalyzeOptions, CandidateKind, CharacterizeOptions, EstimateOptions, ExploreOptions,
    ExploreSpace, FaultKind, InjectOptions, Inputs, NamedChoice, Outcome, Progress, Report,
    SparesOptions, Study, TimingOptions, Verdict,
};

use crate::campaigns::coin;
use crate::workbench::{PLATFORM, Workbench};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn example(name: &str) -> Study {
    Study::load(format!("{ROOT}/platforms/{name}.toml"), format!("{ROOT}/workloads/{name}.toml"))
        .unwrap()
}

fn load(bench: &Workbench) -> Study {
    Study::load(bench.path("p.toml"), bench.path("w.toml")).unwrap()
}

fn runs(count: u64) -> InjectOptions {
    let mut options = InjectOptions::default();
    options.runs = Some(count);
    options
}

#[track_caller]
fn assert_fit(actual: Fit, expected: f64) {
    assert!((actual.0 - expected).abs() <= 1e-6 * expected, "{actual:?} is not {expected}");
}

#[test]
fn a_program_sweeps_ecc_on_the_car_radio_chooses_a_design_and_confirms_it_by_injection() {
    let (radio, target) = (example("car-radio"), Fit(1.0));
    let mut options = ExploreOptions::default();
    options.space = ExploreSpace::Sweep;
    options.word_bits = vec![32, 64];
    let sweep = radio.explore(&options).unwrap().designs();
    // SEC-DED needs 7 check bits for 32 data bits, and 8 for 64.
    let costs = Vec::from_iter(
        sweep.iter().filter(|design| design.bound <= target).map(|design| design.cost),
    );
    assert_eq!(costs.len(), 2, "{sweep:?}");
    assert_eq!(costs[0] / costs[1], (7.0 / 32.0) / (8.0 / 64.0));

    let mut options = ExploreOptions::default();
    (options.by, options.target_fit) = (CandidateKind::Object, Some(target));
    let front = radio.explore(&options).unwrap();
    assert_eq!(front.verdict(), Some(Verdict::Met));
    let cheapest = front.designs().into_iter().find(|design| design.bound <= target).unwrap();
    assert!(cheapest.cost < costs[1], "protecting some objects is cheaper than protecting all");

    let [before, after] =
        [&radio, front.chosen().unwrap()].map(|it| it.inject(&runs(800)).unwrap());
    assert!(before.measured().low > Fit(8.0 * target.0), "{}", before.measured());
    assert!(after.measured().low <= target, "{}", after.measured());
    assert!(after.measured_as(Outcome::Corrected).low > Fit(8.0 * target.0));
}

#[test]
fn each_result_has_the_json_and_the_summary_that_the_program_prints() {
    let mut radio = example("car-radio");
    radio.select_mode("am").unwrap();
    radio.set_seed(5);
    let mut inputs = Inputs::default();
    inputs.elf = Some(format!("{ROOT}/workloads/firmware/filter.elf").into());
    let firmware = Study::open(&inputs).unwrap();
    let mut few = CharacterizeOptions::default();
    few.runs = Some(2);
    let files = |name| format!("{ROOT}/platforms/{name}.toml {ROOT}/workloads/{name}.toml");
    let (am, elf) = (
        files("car-radio") + " --mode am --seed 5",
        format!("--elf {ROOT}/workloads/firmware/filter.elf"),
    );
    let results: [(String, &dyn Report); 8] = [
        (format!("analyze {am}"), &radio.analyze().unwrap()),
        (format!("explore {am}"), &radio.explore(&ExploreOptions::default()).unwrap()),
        (format!("inject {am} --runs 20"), &radio.inject(&runs(20)).unwrap()),
        (format!("inject {am} --replay 3"), &radio.replay(&InjectOptions::default(), 3).unwrap()),
        (format!("characterize {am} --runs 2"), &radio.characterize(&few).unwrap()),
        (format!("estimate {elf}"), &firmware.estimate(&EstimateOptions::default()).unwrap()),
        (
            format!("timing {}", files("timing/schemes")),
            &example("timing/schemes").timing(&TimingOptions::default()).unwrap(),
        ),
        (
            format!("spares {}", files("spares/fir")),
            &example("spares/fir").spares(&SparesOptions::default()).unwrap(),
        ),
    ];
    for (command, result) in results {
        let bench = Workbench::new("");
        assert_eq!(bench.run(&format!("{command} --json")).stdout, result.to_json(), "{command}");
        let ran = bench.run(&command);
        assert_eq!(ran.stdout, result.summary(false), "{command}");
        assert_eq!(ran.status == 1, result.verdict() == Some(Verdict::NotMet), "{command}");
    }
}

/// The coin's table has 1/4 FIT of live upsets, half of which fail.
#[test]
fn protection_can_be_changed_for_a_memory_or_a_range_and_leaves_the_study_as_it_was() {
    let ranges = "ser = \"1024 FIT/Mbit\", ranges.low = { base = 0x1000, size = 16 }";
    let plain = load(&coin().edit("p.toml", "ser = \"1024 FIT/Mbit\"", ranges));
    let fit =
        |place, scheme| plain.with_protection(place, scheme).unwrap().analyze().unwrap().fit();
    // Parity detects every upset that is read, in 33 cells for 32.
    assert_fit(fit("sram", "parity"), 0.25 * 33.0 / 32.0);
    assert_fit(fit("sram.low", "secded"), 0.125 / 2.0);
    assert_fit(plain.analyze().unwrap().fit(), 0.125);
    for (place, scheme, cause) in
        [("ram", "parity", "`sram`"), ("sram.lo", "none", "`low`"), ("sram", "secdd", "`secded`")]
    {
        let error = plain.with_protection(place, scheme).err().unwrap().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_log_is_refused_by_a_study_whose_protection_was_changed_from_code() {
    let (bench, mut options) = (coin(), runs(5));
    options.log = Some(bench.path("log"));
    load(&bench).inject(&options).unwrap();
    let error =
        load(&bench).with_protection("sram", "parity").unwrap().inject(&options).err().unwrap();
    assert!(error.cause().contains("has changed"), "{error}");
}

#[test]
fn a_budget_gives_a_verdict_and_no_budget_gives_none() {
    let (study, mut options) = (load(&coin()), AnalyzeOptions::default());
    for (max_fit, verdict) in
        [(None, None), (Some(0.126), Some(Verdict::Met)), (Some(0.124), Some(Verdict::NotMet))]
    {
        options.max_fit = max_fit.map(Fit);
        let analysis = study.analyze_with(&options).unwrap();
        assert_eq!(analysis.verdict(), verdict);
        assert_eq!(analysis.shortfalls().len(), usize::from(verdict == Some(Verdict::NotMet)));
    }
}

#[test]
fn progress_counts_every_run_and_a_cancelled_campaign_resumes_from_its_log() {
    let (bench, mut options) = (coin(), runs(2000));
    options.log = Some(bench.path("log"));
    let (mut study, made, notes) =
        (load(&bench), Arc::new(AtomicU64::new(0)), Arc::new(Mutex::new(Vec::new())));
    let (counter, heard) = (made.clone(), notes.clone());
    study.on_progress(move |progress| match progress {
        Progress::Count { things: "runs", done, total: 2000, .. } => {
            _ = counter.fetch_max(done, Ordering::Relaxed)
        }
        Progress::Note(text) => heard.lock().unwrap().push(text.to_owned()),
        _ => {}
    });
    let counter = made.clone();
    study.cancel_when(move || counter.load(Ordering::Relaxed) >= 100);
    assert!(study.inject(&options).err().unwrap().is_cancelled());
    let kept = made.load(Ordering::Relaxed);
    assert!((100..2000).contains(&kept), "{kept}");
    assert!(study.analyze().err().unwrap().is_cancelled());

    study.cancel_when(|| false);
    assert_eq!(
        study.inject(&options).unwrap().to_json(),
        load(&bench).inject(&runs(2000)).unwrap().to_json()
    );
    assert_eq!(made.load(Ordering::Relaxed), 2000);
    assert!(notes.lock().unwrap()[0].contains(&format!("has {kept} runs already")));
}

#[test]
fn shards_that_a_program_makes_merge_into_the_whole_campaign() {
    let (bench, mut options) = (coin(), runs(50));
    let (study, shards) = (load(&bench), ["1", "2"].map(|name| bench.path(name)));
    for (index, shard) in (1..).zip(&shards) {
        options.log = Some(shard.clone());
        study.inject_shard(&options, index, 2).unwrap();
    }
    let merged = derate::merge_logs(&shards, &bench.path("all")).unwrap();
    assert_eq!((merged.runs, merged.gaps), (50, 0));
}

#[test]
fn bad_options_are_errors_that_name_the_option_and_no_flag() {
    let (bench, mut stuck, mut margin, mut log) = (coin(), runs(1), runs(1), runs(1));
    stuck.faults = FaultKind::Intermittent { burst: Duration::from_ns(2), period: Duration::ZERO };
    (margin.margin, log.log) = (f64::NAN, Some(bench.path("w.toml")));
    for (options, part) in
        [(stuck, "option `burst`"), (margin, "option `margin`"), (log, "otherwise in use")]
    {
        let error = load(&bench).inject(&options).err().unwrap().to_string();
        assert!(error.contains(part) && !error.contains(" --"), "{error}");
    }
    let mut none = EstimateOptions::default();
    assert!(Study::estimate_mean(&[], &none).is_err());
    none.faults = FaultKind::StuckAt;
    assert!(Study::parse(PLATFORM, "format = 1").unwrap().estimate(&none).is_err());
    assert!(Study::open(&Inputs::default()).and_then(|study| study.analyze()).is_err());
}

#[test]
fn an_option_that_would_be_ignored_or_would_hide_harm_is_refused() {
    let (study, mut blind) = (load(&coin()), runs(1));
    blind.judge.clear();
    assert!([blind, runs(0)].iter().all(|options| study.inject(options).is_err()));
    let [mut banned, mut unasked, mut empty] = [(); 3].map(|()| ExploreOptions::default());
    (banned.space, banned.forbid) = (ExploreSpace::Sweep, vec![NamedChoice::new("sram", "secded")]);
    unasked.configurations = vec![NamedChoice::new("next", "p.toml")];
    empty.space = ExploreSpace::Configurations;
    assert!([banned, unasked, empty].iter().all(|options| study.explore(options).is_err()));
    let mut inputs = Inputs::default();
    (inputs.trace, inputs.ledgers) = (Some("new.csv".into()), vec!["old.ledger".into()]);
    assert!(Study::open(&inputs).err().unwrap().cause().contains("exclude each other"));
}

/// The trace would go on reading the old address, where the new workload has no object.
#[test]
fn a_placement_that_a_trace_cannot_follow_gives_no_study_and_no_workload() {
    let safe =
        "memories.safe = { base = 0, size = 64, ser = '1024 FIT/Mbit', protection = 'secded' }";
    let bench =
        Workbench::new("objects.x = { base = 0x1000, size = 4 }\nmodes.run.trace = 't.csv'");
    let bench = bench.with("p.toml", format!("{PLATFORM}{safe}"));
    let bench = bench.with_trace("t.csv", "0,W,0x1000,4,a 100,R,0x1000,4,b");
    let mut options = ExploreOptions::default();
    options.space = ExploreSpace::Placement;
    let found = load(&bench).explore(&options).unwrap();
    assert!(found.linker_script().is_some() && found.moves_objects());
    assert!(found.chosen().is_none());
    let ran = bench.run("explore p.toml w.toml --place --workload-out new.toml");
    ran.is_refusal(&["old addresses", "--linker-out"]);
    assert!(!bench.path("new.toml").exists());
}
