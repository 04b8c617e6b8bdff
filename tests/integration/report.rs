//! The HTML report.

use std::fmt::Write;

use base64::Engine;

use crate::workbench::Workbench;

const LIVE: [u8; 3] = [0xd9, 0x5f, 0x02];
const DEAD: [u8; 3] = [0xcf, 0xdd, 0xe8];
const OPEN: [u8; 3] = [0x75, 0x70, 0xb3];

fn page(bench: &Workbench, flags: &str) -> String {
    bench.analyze(&format!("--html page.html {flags}"));
    String::from_utf8(bench.read("page.html")).unwrap()
}

fn explored(bench: &Workbench, flags: &str) -> String {
    bench.run(&format!("explore p.toml w.toml --json --html page.html {flags}")).json();
    String::from_utf8(bench.read("page.html")).unwrap()
}

/// The first map, by row and column.
fn map(page: &str) -> Vec<Vec<[u8; 3]>> {
    let encoded = page.split("base64,").nth(1).unwrap().split('"').next().unwrap();
    let file = base64::engine::general_purpose::STANDARD.decode(encoded).unwrap();
    let mut reader = png::Decoder::new(std::io::Cursor::new(file)).read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    let width = reader.next_frame(&mut pixels).unwrap().width as usize;
    pixels.as_chunks().0.chunks(width).map(<[_]>::to_vec).collect()
}

fn one_byte(length: &str) -> Workbench {
    Workbench::new(&format!("modes.m = {{ trace = 't.csv', {length} = '320 ns' }}"))
        .with_trace("t.csv", "20,R,0x1000,1,b 100,W,0x1000,1,a 200,R,0x1000,1,b")
}

#[test]
fn the_map_shows_when_a_byte_is_live_dead_and_open() {
    for (length, last) in [("duration", OPEN), ("period", LIVE)] {
        let row = [vec![LIVE; 20], vec![DEAD; 80], vec![LIVE; 100], vec![last; 120]].concat();
        assert_eq!(map(&page(&one_byte(length), "")), [row]);
    }
}

#[test]
fn a_saved_ledger_gives_the_same_pictures() {
    let bench = Workbench::example("car-radio");
    let body = |page: String| page.split("To reproduce").next().unwrap().to_owned();
    bench.analyze("--ledger-out saved");
    assert!(body(page(&bench, "")) == body(page(&bench, "--ledger saved")));
}

#[test]
fn the_page_gives_each_inputs_hash() {
    let bench = one_byte("period").with("t.csv", "time_ns,op,address,size\n1,R,0x1000,1\n");
    // From Python's hashlib.
    let hash = "842372b02bff146607a226e5d3c110616c66862873a7c1de0ffa771637231fa9";
    assert!(page(&bench, "").contains(hash));
}

#[test]
fn a_name_stays_text() {
    let bench = Workbench::new(
        "objects.'<b>\"x'.size = 4
         tasks.'</svg><script>' = { cycles = 1, produces.'<b>\"x' = 'end' }
         tasks.'<b>' = { cycles = 1, consumes.'<b>\"x' = 'end' }
         modes.'<b>'.period = '1 us'",
    );
    let page = page(&bench, "");
    assert!(
        page.contains("&#60;b&#62;&#34;x") && !page.contains("<b>") && !page.contains("<script")
    );
    for flags in ["--by object", "--place"] {
        let page = explored(&bench, flags);
        assert!(!page.contains("<b>") && !page.contains("</svg><script>"));
    }
}

#[test]
fn text_in_backticks_is_shown_as_code_and_stays_escaped() {
    let page = page(&one_byte("duration").edit("w.toml", "modes.m", "modes.'<b>'"), "");
    assert!(
        page.contains("mode <code>&#60;b&#62;</code>") && page.contains("<code>fail = 1</code>")
    );
    assert!(!page.contains('`') && !page.contains("<b>"));
}

#[test]
fn the_page_shows_protection_detections_and_goals() {
    let bench = one_byte("period").edit("p.toml", "128,", "128, protection = 'parity',");
    let page = page(&bench.edit("w.toml", "modes.m", "goals.calm = {}\nmodes.m"), "");
    for part in ["<th>Detected\nFIT</th>", ">parity</td>", "Goal calm: residual"] {
        assert!(page.contains(part), "{part}");
    }
}

/// Finds the text that leaves its chart or overlaps other text, once everything is unfolded.
/// It also clicks the first points of a front, and tells the cost and the design that each shows.
const PROBE: &str = include_str!("report_probe.html");

fn a_thousand_objects() -> Workbench {
    let mut chain = "modes.m.period = '1 ms'\n[objects.o0]\nsize = 16\n".to_owned();
    for n in 1..1000 {
        let (input, output) = (format!("o{}", n - 1), format!("o{n}"));
        writeln!(chain, "[objects.{output}]\nsize = {}\noutput = {}", 4 + n % 60, n == 999)
            .unwrap();
        writeln!(chain, "[tasks.t{n}]\ncycles = 90\nconsumes.{input} = 'end'").unwrap();
        writeln!(chain, "produces.{output} = 'end'\nreads.{input}.corrupt.{output} = 0.9").unwrap();
    }
    Workbench::new(&chain).edit("p.toml", "size = 128", "size = '64 KiB'")
}

/// The page's title once the probe has run. The page's own policy stays, and allows the probe too.
fn probe(bench: Workbench, page: &str) -> String {
    assert!(page.len() < 2 << 20);
    let allowed = match page.contains("script-src") {
        true => page.replace("script-src", "script-src 'nonce-probe'"),
        false => page.replace("default-src 'none'", "script-src 'nonce-probe'"),
    };
    let shown = in_browser(&bench.with("page.html", allowed + PROBE));
    shown.split("<title>").nth(1).unwrap().split("</title>").next().unwrap().to_owned()
}

#[test]
#[ignore = "needs Chromium"]
fn a_browser_shows_a_thousand_objects_with_no_text_cut_or_overlapping() {
    for (bench, charts) in [(a_thousand_objects(), 3), (Workbench::example("car-radio"), 6)] {
        let page = page(&bench, "");
        assert_eq!(probe(bench, &page), format!("{charts} charts, faults: "));
    }
    let bench = a_thousand_objects();
    let page = explored(&bench, "--by object --schemes none,secded,dected --max-cost 9000");
    let title = probe(bench, &page);
    assert!(title.starts_with("4 charts, faults:  |"), "{title}");
}

#[test]
#[ignore = "needs Chromium"]
fn a_browser_shows_spares_with_no_text_cut_or_overlapping() {
    for (flags, charts) in [("", 9), ("--max-area 30000um2", 0)] {
        let bench = crate::spares::hostile_filter();
        let page = crate::spares::page(&bench, flags);
        let title = probe(bench, &page);
        assert!(title.ends_with("faults: "), "{title}");
        assert!(charts == 0 || title.starts_with(&format!("{charts} charts")), "{title}");
    }
}

#[test]
#[ignore = "needs Chromium"]
fn picking_a_point_in_a_browser_shows_its_design() {
    // Both are always live, so the front protects nothing, `<b>`, `large`, and both.
    let bench = Workbench::new(
        "objects = { '<b>' = { base = 0x1000, size = 4 }, large = { base = 0x1004, size = 8 } }
         modes.m = { trace = 't.csv', period = '1 us' }",
    );
    let bench = bench.with_trace("t.csv", "0,R,0x1000,12,t");
    let page = explored(&bench, "--by object");
    assert_eq!(
        probe(bench, &page),
        "2 charts, faults:  | 0 | 7 &lt;b&gt; | 14 large | 21 &lt;b&gt; large"
    );
}

fn in_browser(bench: &Workbench) -> String {
    let mut browser =
        std::process::Command::new(std::env::var("CHROMIUM").unwrap_or("chromium".into()));
    browser.args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--dump-dom"]);
    browser.args([
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]);
    browser
        .arg("--window-size=1100,900")
        .arg(format!("--user-data-dir={}", bench.path("profile").display()));
    #[cfg(unix)]
    if std::os::unix::fs::MetadataExt::uid(&bench.path("page.html").metadata().unwrap()) == 0 {
        browser.arg("--no-sandbox");
    }
    let output = browser.arg(bench.path("page.html")).output().expect("Chromium is installed");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_fault_space_has_a_mark_for_each_run_and_is_thinned_if_huge() {
    let bench = crate::campaigns::coin().edit("w.toml", "modes.run", "modes.'<b>'");
    let injected = |runs: u32| {
        let flags = format!("--runs {runs} --beam <b>=10/1.3e10 --html page.html --json");
        let result = bench.run(&format!("inject p.toml w.toml {flags}")).json();
        (result, String::from_utf8(bench.read("page.html")).unwrap())
    };
    let (result, page) = injected(300);
    for outcome in ["crash", "masked"] {
        let marks = page.matches(&format!(": {outcome}</title>")).count();
        assert_eq!(result["measured"]["outcomes"][outcome]["runs"], marks);
    }
    assert_eq!(page.matches("<title>Run ").count(), 300);
    assert!(page.contains("10.0 (4.8 to 18.4)") && page.contains("alpha"));
    assert!(!page.contains("<b>"));
    assert!((6000..6009).contains(&injected(20_000).1.matches("<title>Run ").count()));
}
