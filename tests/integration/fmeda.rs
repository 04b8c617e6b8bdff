//! The FMEDA of `analyze` and of `explore`, against figures worked out by hand.

use calamine::{Data, Reader, Xlsx, open_workbook};

use crate::workbench::{Workbench, named};

/// Each 32 bytes collect 0.25 FIT, and `mended` twice that.
const PLATFORM: &str = r#"format = 1
outside.cache = { fit = 0.5, source = "vendor's note" }
outside.latches = {}
[memories.sram]
base = 0x1000
size = 128
ser = "1024 FIT/Mbit"
ser_source = "beam test"
ranges.mended = { base = 0x1060, size = 32, protection = "secded", ser = "2048 FIT/Mbit" }
ranges.plain = { base = 0x1000, size = 32 }
ranges.checked = { base = 0x1030, size = 32, protection = "parity" }
"#;

const WORKLOAD: &str = r#"
objects.a = { base = 0x1000, size = 32 }
objects.b = { base = 0x1030, size = 32 }
objects.c = { base = 0x1060, size = 32 }
tasks.t.reads = { a = { fail = 0.25, source = "campaign 7" }, b.fail = 0.5, c.fail = 0.1 }
modes.run = { period = "100 ns", trace = "t.csv" }
"#;

const GOALS: &str = r#"
goals.brake = { budget = 0.6, asil = "D", handling_time = "10 ms", reaction_time = "1 ms" }
goals.lamp = { budget = 0.6 }
"#;

/// The three objects are live for 40, 50 and 80 % of the time.
const TRACE: &str = "0,W,0x1000,32,t 0,W,0x1030,32,t 0,W,0x1060,32,t
    40,R,0x1000,32,t 50,R,0x1030,32,t 80,R,0x1060,32,t";

fn bench(goals: &str) -> Workbench {
    Workbench::new(&format!("{WORKLOAD}{goals}"))
        .with("p.toml", PLATFORM)
        .with_trace("t.csv", TRACE)
}

/// The rows of all sheets, each with the headings of its own.
struct Table(Vec<Vec<(String, String)>>);

impl Table {
    fn written(bench: &Workbench, file: &str, flags: &str) -> Self {
        let ran = bench.run(&format!("analyze p.toml w.toml --fmeda {file} {flags}"));
        assert_eq!(ran.status, i32::from(ran.stderr.contains("EXCEEDED")), "{}", ran.stderr);
        Self::read(bench, file)
    }

    fn read(bench: &Workbench, file: &str) -> Self {
        let sheets = if file.ends_with("csv") { csv_sheets } else { xlsx_sheets }(bench, file);
        let rows = sheets.iter().flat_map(|sheet| {
            sheet[1..].iter().map(|row| sheet[0].iter().cloned().zip(row.clone()).collect())
        });
        Self(rows.collect())
    }

    /// The cell under `heading` in the one row that has all these cells.
    #[track_caller]
    fn cell(&self, keys: &[&str], heading: &str) -> &str {
        let has = |row: &[(String, String)], key: &str| row.iter().any(|(_, cell)| cell == key);
        let rows = self.0.iter().filter(|row| keys.iter().all(|key| has(row, key)));
        let cells: Vec<_> = rows.flatten().filter(|(name, _)| name == heading).collect();
        assert_eq!(cells.len(), 1, "{heading} of {keys:?}");
        &cells[0].1
    }

    #[track_caller]
    fn check(&self, keys: &[&str], figures: &[(&str, f64)]) {
        for &(heading, expected) in figures {
            let actual: f64 = self.cell(keys, heading).parse().unwrap();
            assert!((actual - expected).abs() < 1e-11, "{heading} of {keys:?} is {actual}");
        }
    }

    fn mentions(&self, text: &str) -> bool {
        self.0.iter().flatten().any(|(_, cell)| cell.contains(text))
    }
}

fn csv_sheets(bench: &Workbench, file: &str) -> Vec<Vec<Vec<String>>> {
    let reader = csv::ReaderBuilder::new().has_headers(false).from_path(bench.path(file));
    let rows: Vec<Vec<String>> = reader.unwrap().deserialize().map(Result::unwrap).collect();
    let sheets = rows.split(|row| row.iter().all(String::is_empty)).enumerate();
    sheets.map(|(index, rows)| rows[index.min(1)..].to_vec()).collect()
}

fn xlsx_sheets(bench: &Workbench, file: &str) -> Vec<Vec<Vec<String>>> {
    let mut workbook: Xlsx<_> = open_workbook(bench.path(file)).unwrap();
    let texts = |row: &[Data]| row.iter().map(Data::to_string).collect();
    workbook.worksheets().iter().map(|(_, sheet)| sheet.rows().map(texts).collect()).collect()
}

#[test]
fn each_range_and_failure_mode_has_the_figures_worked_out_by_hand() {
    for file in ["f.csv", "f.XLSX"] {
        let table = Table::written(&bench(GOALS), file, "");
        for (goal, range, [raw, safe, coverage, residual, latent]) in [
            ("brake", "plain", [0.25, 1.0 - 0.4 * 0.25, 0.0, 0.025, 0.0]),
            ("brake", "checked", [0.25, 1.0 - 0.5 * 0.5, 1.0, 0.0, 0.0]),
            // With no reaction, parity stops the product twice as often as the upsets would.
            ("lamp", "checked", [0.25, 0.75, -1.0, 0.125, 0.0]),
            ("lamp", "mended", [0.5, 1.0 - 0.8 * 0.1, 1.0, 0.0, 0.4]),
        ] {
            let headings = ["Raw FIT", "Safe share", "Coverage", "Residual FIT", "Latent FIT"];
            let figures = headings.into_iter().zip([raw, safe, coverage, residual, latent]);
            table.check(&[goal, range, "single-cell upset"], &figures.collect::<Vec<_>>());
        }
        for goal in ["brake", "lamp"] {
            table.check(&[goal, "checked", "single-cell upset"], &[("Detected FIT", 0.125)]);
            table.check(&[goal, "total"], &[("Detected FIT", 0.125 * 33.0 / 32.0)]);
        }
        let parity = [("Check-bit FIT", 0.25 / 32.0), ("Residual FIT", 0.125 / 32.0)];
        table.check(&["lamp", "checked", "upset in check bits"], &parity);
        let secded = [("Raw FIT", 0.0), ("Latent FIT", 0.4 * 7.0 / 32.0)];
        table.check(&["lamp", "mended", "upset in check bits"], &secded);
        table.check(&["lamp", "(rest)"], &[("Raw FIT", 0.25), ("Safe share", 1.0)]);
        assert_eq!(table.cell(&["lamp", "(rest)"], "Coverage"), "n/a");
        let pile_up = ["lamp", "mended", "pile-up of upsets"];
        assert_eq!(table.cell(&pile_up, "Mechanism"), "secded (39,32)");
    }
}

#[test]
fn each_goal_has_its_metrics_its_targets_and_a_verdict_on_its_budget() {
    for file in ["f.csv", "f.xlsx"] {
        let table = Table::written(&bench(GOALS), file, "");
        let (check_bits, latent) = (0.25 / 32.0 + 0.5 * 7.0 / 32.0, 0.4 * 39.0 / 32.0);
        for (goal, residual, verdict) in
            [("brake", 0.025, "met"), ("lamp", 0.025 + 0.125 * 33.0 / 32.0, "exceeded")]
        {
            for (metric, value) in [
                ("SPFM", 1.0 - residual / 1.25),
                ("SPFM without unused RAM", 1.0 - residual),
                ("LFM", 1.0 - latent / (1.25 + check_bits - residual)),
                ("PMHF contribution (FIT)", residual + 0.5),
            ] {
                table.check(&[goal, metric], &[("Value", value), ("At the bound", value)]);
            }
            assert_eq!(table.cell(&[goal, "Budget (FIT)"], "At the bound"), verdict);
        }
        assert!(table.cell(&["Caution"], "Definition").contains("flatters SEC-DED"));
        table.check(&["lamp", "LFM"], &[("ASIL B target", 0.6), ("ASIL C target", 0.8)]);
        table.check(&["brake", "SPFM"], &[("ASIL D target", 0.99)]);
        assert_eq!(table.cell(&["brake", "SPFM"], "ASIL B target"), "");
    }
}

#[test]
fn modes_weigh_by_their_shares_and_a_goal_counts_only_its_memories() {
    let idle = "modes.idle = { share = 0.75, period = '400 ns', trace = 't.csv' }
        goals.near = { memories = ['sram'] }\ngoals.all = {}";
    let other = "[memories.other]\nbase = 0\nsize = 256\nser = '1024 FIT/Mbit'";
    let bench = bench(idle)
        .edit("w.toml", "run = {", "run = { share = 0.25,")
        .with("p.toml", format!("{PLATFORM}{other}"));
    let table = Table::written(&bench, "f.csv", "");
    table.check(&["near", "plain"], &[("Residual FIT", 0.25 * 0.025 + 0.75 * 0.025 / 4.0)]);
    table.check(&["near", "total"], &[("Raw FIT", 1.25)]);
    table.check(&["all", "total"], &[("Raw FIT", 3.25)]);
    let alarms = 0.125 * 33.0 / 32.0;
    for (mode, share, live) in [("run", 0.25, 1.0), ("idle", 0.75, 0.25)] {
        let rates = [("Detected FIT", alarms * live), ("Residual FIT", (0.025 + alarms) * live)];
        table.check(&["all", "sram", mode], &rates);
        table.check(&["all", "other", mode], &[("Share", share), ("Raw FIT", 2.0)]);
    }
    let mean = (0.025 + alarms) * (0.25 + 0.75 * 0.25);
    table.check(&["near", "weighted sum"], &[("Residual FIT", mean), ("Raw FIT", 1.25)]);
    let alone = Table::written(&bench, "f.csv", "--mode idle");
    alone.check(&["near", "plain"], &[("Residual FIT", 0.025 / 4.0)]);
    assert!(alone.mentions("mode `idle` alone"));
}

#[test]
fn the_rows_of_the_car_radio_sum_to_what_analyze_gives() {
    let strikes = "protection = 'secded'\nstrikes = [0.8, 0.15, 0.05]\nword_bits = 32";
    let bench = Workbench::example("car-radio").edit("p.toml", "word_bits = 32", strikes);
    let (mission, table) = (&bench.analyze("")["mission"], Table::written(&bench, "f.csv", ""));
    let fit = |name: &str| mission["fit"][name].as_f64().unwrap();
    let figures = [
        ("Raw FIT", fit("raw")),
        ("Residual FIT", fit("failure") + fit("sdc") + fit("detected")),
        ("Bound FIT", mission["bound"].as_f64().unwrap()),
    ];
    table.check(&["(no goal)", "total"], &figures);
}

#[test]
fn each_goal_sums_to_what_analyze_gives() {
    let bench = bench(&GOALS.replace("0.6", "9")).edit(
        "p.toml",
        "size = 128",
        "size = 128\nstrikes = [0.5, 0.3, 0.2]",
    );
    let (result, table) = (bench.analyze(""), Table::written(&bench, "f.csv", ""));
    for goal in ["brake", "lamp"] {
        let figure = |name: &str| named(&result["goals"], goal)[name].as_f64().unwrap();
        let figures = [("Residual FIT", figure("residual")), ("Latent FIT", figure("latent"))];
        table.check(&[goal, "total"], &figures);
        table.check(&[goal, "PMHF contribution (FIT)"], &[("At the bound", figure("bound"))]);
        table.check(&[goal, "mended", "multi-cell upset"], &[("Raw FIT", 0.25)]);
    }
}

#[test]
fn every_input_has_its_source_and_what_is_not_covered_is_listed() {
    let bench = bench("");
    let table = Table::written(&bench, "f.xlsx", "");
    for (input, value, source) in [
        ("memories.sram.ser", 1024.0, "beam test"),
        ("memories.sram.ranges.mended.ser", 2048.0, "no source given"),
        ("tasks.t.reads.a.fail", 0.25, "campaign 7"),
        ("tasks.t.reads.b.fail", 0.5, "no source given"),
    ] {
        table.check(&[input, source], &[("Value", value)]);
    }
    table.check(&["cache", "vendor's note"], &[("Charged FIT", 0.5)]);
    assert_eq!(table.cell(&["latches"], "Charged FIT"), "not charged");
    assert!(table.mentions("t.csv: SHA-256 ") && table.mentions(env!("CARGO_PKG_VERSION")));
    for finding in bench.analyze("")["assumptions"].as_array().unwrap() {
        assert!(table.mentions(finding["message"].as_str().unwrap()), "{finding}");
    }
}

#[test]
fn strikes_shares_times_and_campaigns_have_their_sources() {
    let goal = "goals.g = { handling_time = '10 ms', source = 'hazard analysis' }";
    let idle = "modes.idle = { share = 0.75, share_source = 'fleet data', trace = 't.csv' }";
    let keys = format!("{goal}\n{idle}\nmission_time = '8000 h'\nmission_source = 'profile'");
    let strikes = "size = 128\nstrikes = [0.9, 0.1]\nstrikes_source = 'test chip'";
    let bench = bench(&keys)
        .edit("w.toml", "run = {", "run = { share = 0.25,")
        .edit("p.toml", "size = 128", strikes)
        .edit("p.toml", "= {}", "= {}\nenvironment = { neutron_flux = 3, source = 'JESD89' }");
    let table = Table::written(&bench, "f.csv", "");
    for (input, value, source) in [
        ("memories.sram.strikes (2-cell)", 0.1, "test chip"),
        ("memories.sram.interleave", 1.0, "test chip"),
        ("modes.idle.share", 0.75, "fleet data"),
        ("modes.run.share", 0.25, "no source given"),
        ("uptime", 8000.0, "profile"),
        ("environment.neutron_flux", 3.0, "JESD89"),
        ("goals.g.handling_time", 0.01, "hazard analysis"),
    ] {
        table.check(&[input, source], &[("Value", value)]);
    }
    let overridden = Table::written(&bench, "f.csv", "--mission-time 10h");
    overridden.check(&["mission_time", "no source given"], &[("Value", 10.0)]);
    let radio = Table::written(&Workbench::example("car-radio"), "f.csv", "");
    radio.check(&["origin: antenna in mode fm, read by tune"], &[("Value", 1000.0)]);
}

/// Only `plain` and `checked` do harm: 0.025 FIT, and 0.129 FIT of alarms or 0.0625 FIT without.
#[test]
fn an_exploration_writes_the_fmeda_of_the_design_that_it_chooses() {
    let bench = bench("").edit("p.toml", "outside.cache", "#");
    let explore = |flags: &str| bench.run(&format!("explore p.toml w.toml --fmeda f.csv {flags}"));
    explore("").is_refusal(&["nothing chooses the design", "--target-fit"]);
    explore("--place").is_refusal(&["only a task graph"]);
    let beyond = explore("--schemes none,parity --target-fit 0.001");
    assert!(beyond.status == 1 && beyond.stderr.contains("no FMEDA is written"));
    assert!(!bench.path("f.csv").exists());

    assert_eq!(explore("--target-fit 0.2 --pin checked=secded").status, 0);
    let table = Table::read(&bench, "f.csv");
    assert_eq!(table.cell(&["checked", "single-cell upset"], "Mechanism"), "secded (39,32)");
    table.check(&["plain", "single-cell upset"], &[("Residual FIT", 0.025)]);
    table.check(&["(no goal)", "total"], &[("Check-bit FIT", 0.25 * 7.0 / 32.0)]);
    assert!(table.mentions("the design that the exploration has chosen"));

    assert_eq!(explore("--sweep --target-fit 0.01").status, 0);
    let table = Table::read(&bench, "f.csv");
    table.check(&["(no goal)", "total"], &[("Check-bit FIT", 1.25 * 7.0 / 32.0)]);
    assert!(table.mentions("the configuration `secded"));
}

#[test]
fn a_trace_alone_has_the_bytes_that_it_touches() {
    let bench = bench("");
    let ran = bench.run("analyze --trace t.csv --ser 1024FIT/Mbit --fmeda f.csv");
    assert_eq!(ran.status, 0, "{}", ran.stderr);
    let sheets = csv_sheets(&bench, "f.csv");
    assert_eq!((&sheets[0][0][4][..], &sheets[0][1][4][..]), ("Raw FIT", "0.75"));
    assert!(sheets[3][1][0].contains("registers that have no rows, other flip-flops, logic"));
}

#[test]
fn a_workbooks_totals_and_metrics_are_formulas() {
    let bench = bench("");
    bench.analyze("--fmeda f.xlsx");
    let mut workbook: Xlsx<_> = open_workbook(bench.path("f.xlsx")).unwrap();
    let total = workbook.worksheet_range("FMEDA").unwrap().height();
    let mut has = |sheet: &str, formula: String| {
        let formulas = workbook.worksheet_formula(sheet).unwrap();
        assert!(formulas.used_cells().any(|(.., one)| *one == formula), "no {formula}");
    };
    has("FMEDA", format!("SUM(L2:L{})", total - 1));
    has("Metrics", format!("IF(FMEDA!E{total}>0,1-FMEDA!L{total}/FMEDA!E{total},\"n/a\")"));
    has("Metrics", format!("FMEDA!L{total}+Outside!B5"));
    has("Modes", "SUMPRODUCT(D2:D2,G2:G2)".to_owned());
    has("Outside", "SUM(B2:B4)".to_owned());
}

#[test]
fn names_that_look_like_formulas_or_markup_stay_text() {
    for (name, in_csv) in [
        ("=A1", "'=A1"),
        ("+x", "'+x"),
        ("-x", "'-x"),
        ("@x", "'@x"),
        ("1e3", "'1e3"),
        ("<b>", "<b>"),
        ("<r>&</r>", "<r>&</r>"),
        ("é;\",=A1", "é;\",=A1"),
    ] {
        let bench = bench(&format!("goals.'{name}' = {{}}"))
            .edit("p.toml", "ranges.plain", &format!("ranges.'{name}'"))
            .edit("p.toml", "\"beam test\"", &format!("'{name}'"));
        for (file, text) in [("f.csv", in_csv), ("f.xlsx", name)] {
            let table = Table::written(&bench, file, "");
            for heading in ["Goal", "Range", "SER source"] {
                assert_eq!(table.cell(&["none", "0x1000-0x101f"], heading), text);
            }
        }
        let mut workbook: Xlsx<_> = open_workbook(bench.path("f.xlsx")).unwrap();
        let formulas = workbook.worksheet_formula("FMEDA").unwrap();
        assert!(formulas.used_cells().all(|(.., one)| one.starts_with(['I', 'S'])));
    }
}

#[test]
fn a_new_source_leaves_a_saved_ledger_valid() {
    let bench = Workbench::new(
        "objects.a = { size = 32 }\nmodes.run.period = '1 us'
        tasks.t = { cycles = 10, consumes.a = 'start', reads.a = { fail = 0.5 } }",
    );
    bench.analyze("--ledger-out run.ledger");
    let bench = bench.edit("w.toml", "fail = 0.5", "fail = 0.5, source = 'later'");
    let table = Table::written(&bench, "f.csv", "--ledger run.ledger");
    assert_eq!(table.cell(&["tasks.t.reads.a.fail"], "Source"), "later");
}

#[test]
fn a_file_of_no_known_format_or_one_in_use_is_refused() {
    let bench = bench("");
    bench.refuses("--fmeda f.ods", &["f.ods", ".xlsx or .csv"]);
    bench.refuses("--fmeda -", &["standard output is for the result"]);
    bench.refuses("--fmeda t.csv", &["t.csv is both written and otherwise in use"]);
    assert!(!bench.path("f.ods").exists());
}
