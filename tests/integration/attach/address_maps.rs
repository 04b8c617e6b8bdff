//! Attached programs whose memories have aliases or banks.

use super::{BYPASSED, bypassed_result, launch, ram_bench, run_reporter};
use crate::address_maps::with_map;
use crate::audit::{assert_whole, audit};
use crate::workbench::{Ran, Workbench, assert_close, named};

/// The FIT of a word that is live for 40 % of the time.
const WORD: f64 = 4.0 / 128.0 * 0.4;

#[test]
fn the_c_interface_takes_every_window_by_the_platforms_addresses() {
    let keys = "aliases = [0x5000], bit_band = 0x8000, bank_stride = 4, banks = { a = {}, b = {} }";
    let bench = with_map(Workbench::new("modes.m = { duration = '100 ns', ends = true }"), keys);
    let script = "w:10:0x1000:8:0x500000004 w:20:0x8000:4:1 r:50:0x5000:8:0x500000005 finish:100";
    assert_whole(&run_reporter(&bench, "--trace-out copy", script).json(), 2.0 * WORD);
    assert_whole(&bench.analyze("--trace copy"), 2.0 * WORD);
}

#[track_caller]
fn injected(bench: &Workbench, script: &str) -> serde_json::Value {
    let flags = "inject p.toml w.toml --json --runs 6 --run-timeout 5s";
    Ran::from(launch(bench, flags, &BYPASSED, script).output().unwrap()).json()
}

#[test]
#[ignore = "needs SystemC"]
fn a_ram_that_ignores_an_address_bit_is_verified_and_struck_through_either_address() {
    let script = "half a:at:10 a:w:8:7 a:at:50 a:r:72 a:print a:at:100";
    for keys in ["size = 64, decoded_size = 128", "size = 64, aliases = [0x1040]"] {
        let bench = ram_bench().edit("p.toml", "size = 128", keys);
        let (_, result) = bypassed_result(&bench, "--verify", script);
        assert_whole(&result, WORD);
        assert_eq!(audit(&result)["checked"], "reads");
    }
    let bench = ram_bench().edit("p.toml", "size = 128", "size = 64, decoded_size = 128");
    assert_close(&injected(&bench, script)["measured"]["outcomes"]["sdc"]["fit"], WORD);
}

#[test]
#[ignore = "needs SystemC"]
fn banks_behind_their_own_sockets_are_verified_and_struck_at_their_logical_addresses() {
    // The word at 8 in the second bank is the memory's sixth.
    let workload = "modes.m.ends = true\nobjects.x = { base = 0x1014, size = 4 }";
    let keys = "size = 256, bank_stride = 4, banks = { a.socket = 'ram', b.socket = 'bank' }";
    let bench = Workbench::new(workload).edit("p.toml", "size = 128", keys);
    let script = "banks a:r:0 a:at:20 a:w:8:1 b:at:10 b:w:8:7 b:at:50 b:r:8 b:print b:at:100";
    let (_, result) = bypassed_result(&bench, "--verify", script);
    assert_whole(&result, WORD);
    assert_close(&named(&result["mission"]["objects"], "x")["fit"]["failure"], WORD);
    assert_close(&named(&injected(&bench, script)["objects"], "x")["measured"]["fit"], WORD);
}
