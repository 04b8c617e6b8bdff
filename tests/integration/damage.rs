//! Damages a sound file of each format at random. The program must answer or refuse, within bounds
//! of time and memory.
//!
//! For a longer run, set `DERATE_DAMAGE=FIRST..END` to a range of seeds. A file that fails is kept.

use std::io::Write;
use std::ops::Range;
use std::path::Path;
use std::process::Command;

use flate2::Crc;
use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};

use crate::workbench::{Workbench, shipped};

const SEEDS: Range<u64> = 0..24;
/// Seconds of processor time, and KiB of memory.
const BOUNDS: &str = "ulimit -t 10; ulimit -d 1048576";

const NUMBERS: &str = "0 1 3 7 8 -1 255 256 4096 65536 2147483647 4294967295 4294967296 1e18 1e308 \
    9223372036854775807 18446744073709551615 999999999999999999999999999999999999999999 1e-320 0.5 \
    1,024 0x 0xffffffffffffffff NaN inf";
const MARKS: &str = "\0\n\r\t \"'#$%&()*+,-./:;<=>?[\\]{|}~!µ€\u{feff}\u{2028}";

struct Dice(ChaCha8Rng);

impl Dice {
    fn below(&mut self, end: usize) -> usize {
        self.0.next_u64() as usize % end.max(1)
    }

    fn pick<T>(&mut self, all: impl IntoIterator<Item = T>) -> Option<T> {
        let mut all = Vec::from_iter(all);
        (!all.is_empty()).then(|| all.swap_remove(self.below(all.len())))
    }

    /// One of the longest runs of bytes that are `wanted`.
    fn run(&mut self, bytes: &[u8], wanted: fn(&u8) -> bool) -> Range<usize> {
        let starts = (0..bytes.len()).filter(|&at| wanted(&bytes[at]));
        let starts = starts.filter(|&at| at == 0 || !wanted(&bytes[at - 1]));
        let start = self.pick(starts).unwrap_or(0);
        start..start + bytes[start..].iter().take_while(|byte| wanted(byte)).count()
    }

    /// Most changes to text keep its syntax, so that they reach what lies behind the parser.
    fn damage(&mut self, bytes: &mut Vec<u8>) {
        let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
        let in_line = |byte: &u8| *byte != b'\n';
        let is_text = !bytes.contains(&0);
        let at = self.below(bytes.len());
        let span = |length: usize| at..bytes.len().min(at + length);
        let (old, new): (Range<usize>, Vec<u8>) = match self.below(16) + if is_text { 0 } else { 8 }
        {
            0..=3 | 8 => {
                (self.run(bytes, u8::is_ascii_digit), self.pick(NUMBERS.split(' ')).unwrap().into())
            }
            4 | 5 => (self.run(bytes, is_word), bytes[self.run(bytes, is_word)].into()),
            6 => (self.run(bytes, in_line), Vec::new()),
            7 => (self.run(bytes, in_line), bytes[self.run(bytes, in_line)].into()),
            9 => (span(self.below(2)), self.pick(MARKS.chars()).unwrap().to_string().into()),
            10 => (span(1 << self.below(12)), Vec::new()),
            11 => (at..at, bytes[span(1 + self.below(40))].repeat(1 << self.below(8))),
            12..=17 => {
                (span(1), bytes[span(1)].iter().map(|byte| byte ^ 1 << self.below(8)).collect())
            }
            _ => {
                let old = span(1 << self.below(4));
                let byte = self.pick([0, 1, 0x7f, 0x80, 0xff]).unwrap();
                (old.clone(), vec![byte; old.len()])
            }
        };
        bytes.splice(old, new);
    }
}

fn seeds() -> Range<u64> {
    let Ok(range) = std::env::var("DERATE_DAMAGE") else { return SEEDS };
    let (first, end) = range.split_once("..").expect("DERATE_DAMAGE is FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

/// Runs `arguments` on damaged copies of `sound` named `in`. `seal` makes the file from a copy,
/// with good checksums, so that the damage gets past them.
fn check_sealed(bench: &Workbench, arguments: &str, sound: &[u8], seal: impl Fn(&[u8]) -> Vec<u8>) {
    let run = |bytes: &[u8]| {
        std::fs::write(bench.path("in"), seal(bytes)).unwrap();
        let script = format!("{BOUNDS}; rm -f new; exec timeout 120 \"$0\" {arguments}");
        let mut shell = Command::new("sh");
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_derate")]).env("RUST_BACKTRACE", "0");
        let output =
            shell.env("RAYON_NUM_THREADS", "1").current_dir(bench.path("")).output().unwrap();
        (output.status, String::from_utf8_lossy(&output.stderr).into_owned())
    };
    let (status, message) = run(sound);
    assert!(status.success(), "the sound file is refused: {message}");
    let (mut refused, mut faults) = (0, String::new());
    for seed in seeds() {
        let (mut dice, mut bytes) = (Dice(ChaCha8Rng::seed_from_u64(seed)), sound.to_owned());
        (0..=dice.below(3)).for_each(|_| dice.damage(&mut bytes));
        match run(&bytes) {
            (status, _) if matches!(status.code(), Some(0 | 1)) => {}
            (status, message) if status.code() == Some(2) && message.contains("error: ") => {
                refused += 1
            }
            (status, message) => {
                let kept = tempfile::Builder::new()
                    .prefix("damaged-")
                    .tempfile_in(Path::new(env!("CARGO_TARGET_TMPDIR")));
                let (mut file, path) = kept.unwrap().keep().unwrap();
                file.write_all(&seal(&bytes)).unwrap();
                faults += &format!("seed {seed}, {}: {status}: {message:.300}\n", path.display());
            }
        }
    }
    assert!(faults.is_empty(), "derate {arguments}\n{faults}");
    assert!(refused > 0, "no damage was noticed");
}

fn check(bench: &Workbench, arguments: &str, sound: &[u8]) {
    check_sealed(bench, arguments, sound, <[u8]>::to_vec);
}

fn stored(name: &str) -> Vec<u8> {
    shipped(&format!("tests/stored/1/{name}"))
}

fn sample(name: &str) -> Vec<u8> {
    shipped(&format!("tests/samples/{name}"))
}

fn checksum(bytes: &[u8]) -> u32 {
    let mut crc = Crc::new();
    crc.update(bytes);
    crc.sum()
}

const PLATFORM: &str = r#"format = 1
quantum = "10 ns"
clocks.main = "100 MHz"
environment.altitude = "3000 m"
buses.bus = { latency = "1 cycle", width_bits = 32 }
dsps.dsp = { burst = 16, setup = "2 cycles" }
schemes.own = { code = "matrix", scrub = "10 s", matrix = [
  "11011010 1000",
  "10110110 0100",
  "01110001 0010",
  "00001111 0001",
] }
[memories.sram]
base = 0x1000
size = "1 KiB"
word_bits = 32
ser = "1024 FIT/Mbit"
strikes = [0.9, "10 %"]
interleave = 2
ranges.safe = { base = 0x1000, size = 32, protection = "own" }
"#;

#[test]
fn a_damaged_platform_or_matrix_does_no_harm() {
    let bench = Workbench::new("").with("w.toml", stored("workload.toml"));
    check(&bench, "analyze in w.toml", PLATFORM.as_bytes());
}

#[test]
fn a_damaged_workload_does_no_harm() {
    check(&Workbench::new(""), "analyze p.toml in", &stored("workload.toml"));
}

#[test]
fn a_damaged_csv_does_no_harm() {
    let csv = "Run 1\ntime (µs);op;address;size;task;job\n0,1;W;0x1000;32;\"fill\";1\n\n\
               0,25;read;4112;16;use;1\n# note\n1.000,5;F;0X1020;4;use;2\n";
    check(&Workbench::new(""), "analyze p.toml --trace in", csv.as_bytes());
}

#[test]
fn a_damaged_tarmac_trace_does_no_harm() {
    let tarmac = "1 clk cpu0 IT (1) 00001000:00001000 e3a00001 A svc : MOV r0,#1\n\
                  2 clk cpu0 MW4 00001040:00001040_NS 0000002a\n3 clk cpu0 R r0 00000001\n\
                  4 tic ES (00001004:e3a00001) A svc: MOV r0,#1\n\
                  LD 00001040 ........ ........ 0000002a ........ S:00001040\n\
                  00001050 ........ ........ ........ ......2a\n50 ns MU4_ADD 1040 0000002a\n";
    check(&Workbench::new(""), "analyze p.toml --trace in", tarmac.as_bytes());
}

#[test]
fn a_damaged_waveform_does_no_harm() {
    let arguments =
        "analyze p.toml --trace in --signals scope=ram,clock=clk,enable=!cen,mask=be,address=addr";
    check(&Workbench::new(""), &format!("{arguments},write=we"), &sample("sram.vcd"));
    check(&Workbench::new(""), &format!("{arguments},write=!wen"), &sample("sram.fst"));
}

#[test]
fn a_damaged_file_to_import_does_no_harm() {
    for name in ["board.ld", "sram.xml", "control.amxmi"] {
        check(&Workbench::new(""), "init in --force", &sample(name));
    }
}

#[test]
fn a_damaged_native_trace_does_no_harm() {
    let file = stored("run.trace");
    let (start, mut rest) = file.split_at(b"\x89derate trace\n1".len());
    let mut blocks = Vec::new();
    while let Some((head, after)) = rest.split_first_chunk::<8>() {
        let block;
        (block, rest) = after.split_at(u32::from_le_bytes(*head.first_chunk().unwrap()) as usize);
        blocks.push(block);
    }
    for damaged in [0, 1] {
        check_sealed(&Workbench::new(""), "analyze p.toml --trace in", blocks[damaged], |bytes| {
            let mut blocks: Vec<&[u8]> = blocks.clone();
            blocks[damaged] = bytes;
            blocks.iter().fold(start.to_vec(), |file, block| {
                let head = [block.len() as u32, checksum(block)].map(u32::to_le_bytes);
                [&file, head.as_flattened(), block].concat()
            })
        });
    }
}

/// Where the contents of a ledger's sections are. Each has a name and a version before its length.
fn sections(all: &[u8]) -> Vec<Range<usize>> {
    let (mut sections, mut at) = (Vec::new(), 0);
    while at < all.len() {
        at += usize::from(all[at]) + 2;
        let digits = &all[at..=at + all[at..].iter().position(|&byte| byte < 0x80).unwrap()];
        let length = digits.iter().rev().fold(0, |all, byte| all << 7 | usize::from(byte & 0x7f));
        at += digits.len() + length;
        sections.push(at - length..at);
    }
    sections
}

#[test]
fn a_damaged_ledger_does_no_harm() {
    let bench = Workbench::new("").with("p.toml", PLATFORM).with("w.toml", stored("workload.toml"));
    bench.analyze("--ledger-out saved");
    let file = bench.read("saved");
    let (start, frame) = file.split_at(b"\x89derate ledger\n1".len());
    let all = zstd::decode_all(frame).unwrap();
    for contents in sections(&all) {
        // The length before the contents is in three bytes here, whatever its value.
        let own = (usize::BITS - contents.len().leading_zeros()).div_ceil(7).max(1) as usize;
        let seal = |bytes: &[u8]| {
            let length = [0, 7, 14]
                .map(|shift| (bytes.len() >> shift) as u8 & 0x7f | u8::from(shift < 14) << 7);
            let all = [&all[..contents.start - own], &length, bytes, &all[contents.end..]].concat();
            [start, &zstd::encode_all(&all[..], 1).unwrap()].concat()
        };
        // Only the page reads the last section.
        let page = if contents.end == all.len() { "--html new" } else { "" };
        let arguments = format!("analyze p.toml w.toml --ledger in {page}");
        check_sealed(&bench, &arguments, &all[contents.clone()], seal);
    }
}

#[test]
fn a_damaged_campaign_log_does_no_harm() {
    let seal = |bytes: &[u8]| {
        let lines = bytes.split(|&byte| byte == b'\n').enumerate().map(|(index, line)| match line
            .len()
            .checked_sub(9)
            .filter(|_| index >= 2)
            .map(|end| &line[..end])
        {
            Some(words) => [words, format!(" {:08x}\n", checksum(words)).as_bytes()].concat(),
            None => [line, b"\n"].concat(),
        });
        lines.flatten().collect()
    };
    check_sealed(&Workbench::new(""), "merge in --log new", &stored("campaign.log"), seal);
}

#[test]
fn a_damaged_result_does_no_harm() {
    let bench = Workbench::new("").with("before", stored("result.json"));
    check(&bench, "diff before in --details", &stored("result.json"));
}

#[test]
fn a_damaged_elf_file_does_no_harm() {
    let bench = Workbench::new("").with_trace("t", "1,F,0x80000000,4,a 2,R,0x80000400,4,a");
    check(
        &bench,
        "analyze --elf in --max-instructions 10000",
        &shipped("workloads/selftest/masked.elf"),
    );
    // This one has a table of lines.
    check(&bench, "analyze --elf in --trace t --json", &shipped("workloads/firmware/crc.elf"));
}
