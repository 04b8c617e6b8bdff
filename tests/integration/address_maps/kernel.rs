//! Task graphs, and models of the user's own, on a platform with a map.

use derate::kernel::{Command, Context, Model, Payload, Response, Wait};
use derate::units::{Address, Duration};
use derate::{Socket, Study};

use super::{BANKS, BYTE, failure, with_map};
use crate::workbench::{Workbench, assert_close, named};

/// A table of three words, which is copied to an output half way through each period.
const COPY: &str = "
    modes.m.period = '1 us'
    objects.table = { base = 0x5000, size = 12, contents.fractions = [0.5, 0.1, 0.2, 0.3, 0.4, 0.6] }
    objects.out = { size = 12, output = true }
    tasks.move = { offset = '500 ns', function.copy = { input = 'table', output = 'out' } }
";

#[test]
fn analysis_and_injection_of_a_task_graph_follow_each_banks_rate_and_code() {
    let bench = with_map(Workbench::new(COPY), &format!("aliases = [0x5000], {BANKS}"));
    let bench = bench.edit("p.toml", "MHz\"", "MHz\", burst = 64");
    // The table is always live. Two of its words are even, and one is odd.
    let check = |bench: &Workbench, bytes: f64| {
        assert_close(failure(&bench.analyze("--trace-out copy"), "objects", "table"), bytes * BYTE);
        assert_close(failure(&bench.analyze("--trace copy"), "objects", "table"), bytes * BYTE);
        let injected = bench.run("inject p.toml w.toml --exhaustive --json").json();
        assert_close(&named(&injected["objects"], "table")["measured"]["fit"], bytes * BYTE);
    };
    check(&bench, 8.0 + 3.0 * 4.0);
    let coded = bench.edit("p.toml", "odd = {", "odd = { protection = 'secded',");
    let injected = coded.run("inject p.toml w.toml --exhaustive --json").json();
    assert_close(&named(&injected["objects"], "table")["measured"]["fit"], 8.0 * BYTE);
}

/// At 0 it writes two words across the end of the memory, at 2 us it sets one bit of them, and at
/// 6 us it reads them back.
#[derive(Clone)]
struct Prober(Socket);

impl Prober {
    fn send(&self, command: Command, address: u64, data: &mut [u8], cx: &mut Context) {
        let (mut payload, mut delay) =
            (Payload::new(command, Address(address), data), Duration::ZERO);
        payload.sideband = self.0.sideband;
        cx.transport(self.0.target, &mut payload, &mut delay);
        assert_eq!(payload.response, Response::Ok);
    }
}

impl Model for Prober {
    fn resume(&mut self, cx: &mut Context) -> derate::Result<Wait> {
        let mut data = [0x10, 0x20, 0x30, 0x40, 0x50, 0x60, 0x70, 0x80];
        // The word for bit 2 of the byte at 0x1001.
        let bit = 0x8000 + 32 + 2 * 4;
        let wait = match cx.now().as_ps() / 1_000_000 % 10 {
            0 => {
                self.send(Command::Write, 0x107c, &mut data, cx);
                2
            }
            2 => {
                self.send(Command::Write, bit, &mut [1, 0, 0, 0], cx);
                4
            }
            _ => {
                self.send(Command::Read, bit, &mut data[..4], cx);
                assert_eq!(data[..4], [1, 0, 0, 0]);
                self.send(Command::Read, 0x507c, &mut data[..4], cx);
                self.send(Command::Read, 0x5000, &mut data[4..], cx);
                assert_eq!(data, [0x10, 0x20, 0x30, 0x40, 0x50, 0x64, 0x70, 0x80]);
                4
            }
        };
        Ok(Wait::For(Duration::from_us(wait)))
    }
}

#[test]
fn a_users_model_reaches_the_same_cells_through_every_window() {
    for banks in ["ports = 1", "bank_stride = 4, banks = { a = {}, b = {} }"] {
        let keys = format!("aliases = [0x5000], decoded_size = 256, bit_band = 0x8000, {banks}");
        let bench = with_map(Workbench::new("modes.m = { period = '10 us', tasks = [] }"), &keys);
        let mut study = Study::load(bench.path("p.toml"), bench.path("w.toml")).unwrap();
        study.add_initiator("prober", Duration::from_us(10), Prober);
        assert_close(&study.analyze().unwrap().derating().into(), 8.0 * BYTE * 0.6);
    }
}
