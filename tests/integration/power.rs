//! Memories that are off or in retention in a mode. 128 bytes collect 1 FIT when they are on.

use serde_json::Value;

use crate::workbench::{Workbench, assert_close, messages, named, warnings};

/// `run` keeps reading a table in `sram`, and `sleep` only a flag in another memory.
fn bench(table: &str, power: &str) -> Workbench {
    let workload = format!(
        "objects.table = {{ base = 0x1000, size = 64, {table} }}\n\
         objects.flag = {{ base = 0, size = 4 }}\n\
         tasks.work = {{ cycles = 10, consumes.table = 'start' }}\n\
         tasks.poll = {{ cycles = 10, consumes.flag = 'start' }}\n\
         modes.run = {{ share = 0.1, period = '1 us', tasks = ['work'] }}\n\
         modes.sleep = {{ share = 0.9, period = '1 us', tasks = ['poll'], power.sram = '{power}' }}\n"
    );
    let always = "memories.always = { base = 0, size = 4, immune = true }\ndsps";
    let bench = Workbench::new(&workload).edit("p.toml", "dsps", always);
    bench.edit("p.toml", "size = 128,", "size = 128, retention_ser = '3072 FIT/Mbit',")
}

fn sleep(result: &Value) -> &Value {
    named(&result["modes"], "sleep")
}

#[test]
fn retained_data_is_struck_at_the_rate_of_retention() {
    let bench = bench("retained = true", "retention");
    let result = bench.analyze("");
    assert_close(&sleep(&result)["fit"]["raw"], 3.0);
    assert_close(&result["mission"]["fit"]["failure"], 0.5 * (0.1 + 0.9 * 3.0));
    assert!(messages(&result["assumptions"]).contains("sram is in retention at 3072 FIT/Mbit"));
    let injected = bench.run("inject p.toml w.toml --exhaustive --json").json();
    assert_close(&injected["measured"]["fit"], 0.5 * (0.1 + 0.9 * 3.0));
}

#[test]
fn a_memory_that_is_off_has_no_upsets() {
    let result = bench("reloaded = true", "off").analyze("");
    assert_close(&sleep(&result)["fit"]["raw"], 0.0);
    assert_close(&result["mission"]["bound"], 0.05);
    assert_eq!(warnings(&result), [""; 0]);
}

#[test]
fn lost_data_that_is_read_is_reported_and_counts_as_if_its_memory_were_on() {
    for table in ["retained = true", "retained = false"] {
        let result = bench(table, "off").analyze("");
        assert_close(&sleep(&result)["fit"]["raw"], 0.5);
        assert_close(&result["mission"]["bound"], 0.5);
        assert!(
            messages(&result["warnings"]).contains("turns off the memory of `table`"),
            "{result}"
        );
    }
}

#[test]
fn upsets_pile_up_while_retention_stops_the_scrubber() {
    let detected = |power: &str| {
        let scheme = "schemes.secded.scrub = '1 h'\ndsps";
        let bench = bench("retained = true", power).edit("p.toml", "dsps", scheme);
        let bench =
            bench.edit("p.toml", "'3072 FIT/Mbit'", "'1024 FIT/Mbit', protection = 'secded'");
        let result =
            bench.edit("w.toml", "objects.table", "uptime = '100 h'\nobjects.table").analyze("");
        named(&sleep(&result)["objects"], "table")["fit"]["detected"].as_f64().unwrap()
    };
    // A word is half the uptime old in place of half the scrubber's interval.
    assert!((detected("retention") / detected("on") - 100.0).abs() < 1e-6);
}

#[test]
fn a_power_state_that_cannot_hold_is_refused_at_its_line() {
    let used = bench("retained = true", "off").edit("w.toml", "['poll']", "['poll', 'work']");
    used.refuses("", &["w.toml:7", "mode `sleep` accesses `sram`"]);
    let unrated = bench("retained = true", "retention").edit(
        "p.toml",
        "retention_ser = '3072 FIT/Mbit',",
        "",
    );
    unrated.refuses("", &["w.toml:7", "`retention_ser`"]);
    bench("retained = true", "of").refuses("", &["w.toml:7", "`off`"]);
    bench("retained = true", "off")
        .edit("w.toml", "power.sram", "power.ram")
        .refuses("", &["no memory or cache `ram`"]);
}

#[test]
fn heavy_pile_up_in_retention_is_reported() {
    let warns = |power: &str| {
        let scheme = "schemes.secded.scrub = '1 h'\ndsps";
        let bench = bench("retained = true", power).edit("p.toml", "dsps", scheme);
        // 39 cells of 1000 FIT collect 0.39 upsets in 10,000 h.
        let rate = "'1024000 FIT/kbit', protection = 'secded'";
        let result = bench.edit("p.toml", "'3072 FIT/Mbit'", rate).analyze("");
        warnings(&result).contains(&"pile_up")
    };
    assert_eq!(["on", "retention"].map(warns), [false, true]);
}

#[test]
fn a_banks_own_state_overrides_that_of_its_memory() {
    let banks = "size = 128, bank_stride = 4, banks = { even = {}, odd = {} },";
    for states in ["'sram.odd' = 'retention', sram = 'on'", "sram = 'on', 'sram.odd' = 'retention'"]
    {
        let bench = bench("retained = true", "on").edit("p.toml", "size = 128,", banks);
        let bench = bench.edit("w.toml", "power.sram = 'on'", &format!("power = {{ {states} }}"));
        assert_close(&sleep(&bench.analyze(""))["fit"]["raw"], 0.5 + 0.5 * 3.0);
    }
}
