//! What a result says of its bound: the withheld credits, and the three verdicts.

use calamine::{Reader, Xlsx, open_workbook};

use super::cases::SHARED_TABLE;
use crate::workbench::{Workbench, assert_close, named};

/// The best estimate, and what the bound adds for the table that may outlive its mode.
const FIT: f64 = 0.5 * (0.98 * 0.01 + 0.02);
const CARRIED: f64 = 0.5 - FIT;

/// The bound adds 0.25 FIT more, for an object that nothing touches.
fn bench() -> Workbench {
    Workbench::new(&format!("{SHARED_TABLE}\nobjects.spare.size = 32\ngoals.hold = {{}}"))
}

#[track_caller]
fn assert_in_order(text: &str, parts: &[&str]) {
    let words = Vec::from_iter(text.split_whitespace()).join(" ");
    parts.iter().fold(&words[..], |rest, part| {
        rest.split_once(part).unwrap_or_else(|| panic!("no `{part}` in its place in:\n{text}")).1
    });
}

#[test]
fn the_json_has_each_credit_with_its_fit_cause_and_remedy_largest_first() {
    let result = bench().analyze("");
    for figures in [&result["mission"], &result["goals"][0]] {
        assert_close(&figures["bound"], 0.75);
        let [carried, untouched] = &figures["withheld"].as_array().unwrap()[..] else { panic!() };
        for (credit, fit, cause, object, remedy) in [
            (carried, CARRIED, "carried", "limits", "`reloaded`"),
            (untouched, 0.25, "untouched", "spare", "remove the object"),
        ] {
            assert_close(&credit["fit"], fit);
            assert!(credit["cause"] == cause && credit["objects"][0] == object, "{credit}");
            assert!(credit["remedy"].as_str().unwrap().contains(remedy), "{credit}");
        }
    }
    assert_close(&result["mission"]["bound_widened_by"]["carried"], CARRIED);
    assert_close(&named(&result["mission"]["objects"], "spare")["bound"], 0.25);
}

#[test]
fn the_terminal_the_page_and_the_fmeda_have_them_too() {
    let bench = bench();
    let ran = bench.run("analyze p.toml w.toml --html page.html --fmeda sheets.xlsx");
    let mut workbook: Xlsx<_> = open_workbook(bench.path("sheets.xlsx")).unwrap();
    let sheet = workbook.worksheet_range("Bound").unwrap();
    let cells = String::from_iter(sheet.cells().map(|(.., cell)| format!("{cell} ")));
    for text in [ran.stdout, String::from_utf8(bench.read("page.html")).unwrap(), cells] {
        assert_in_order(&text, &["may outlive a mode", "reloaded", "never touched", "remove the"]);
        assert_in_order(&text, &["0.485", "0.25"]);
    }
}

#[test]
fn only_the_summary_adds_up_the_small_credits() {
    let bench = bench().edit("w.toml", "spare.size = 32", "spare = { size = 1, memory = 'quiet' }");
    let bench = bench.edit("w.toml", "size = 64", "size = 64, memory = 'sram'");
    let quiet = "memories.quiet = { base = 0, size = 4, ser = '128 FIT/Mbit' }\ndsps";
    let bench = bench.edit("p.toml", "dsps", quiet);
    assert_in_order(&bench.run("analyze p.toml w.toml").stdout, &["Others add 0.000977 FIT"]);
    let details = bench.run("analyze p.toml w.toml --details").stdout;
    assert_in_order(&details, &["0.000977 FIT for declared data that is never touched"]);
}

#[test]
fn a_budget_is_exceeded_only_if_the_estimate_is_over_it() {
    for (budget, status, verdict, words) in [
        (0.75, 0, "met", "Budget met"),
        (0.7, 1, "not_shown", "Budget NOT SHOWN TO BE MET"),
        (0.01, 1, "exceeded", "Budget EXCEEDED"),
    ] {
        let pinned = "explore --pin sram=none --target-fit";
        for command in ["analyze --max-fit", pinned] {
            let arguments = format!("{command} {budget} p.toml w.toml");
            let ran = bench().run(&format!("{arguments} --json"));
            let result: serde_json::Value = serde_json::from_str(&ran.stdout).unwrap();
            assert!(ran.status == status && result["budget"]["verdict"] == verdict, "{arguments}");
            assert_eq!(result["budget"]["met"], status == 0);
            assert_in_order(&bench().run(&arguments).stdout, &[words]);
        }
    }
}
