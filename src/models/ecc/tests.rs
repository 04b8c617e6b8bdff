use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};

use super::fixture::SramFixture;
use crate::kernel::{Command, Payload};
use crate::units::{Address, Duration, Time};

const MEMORY: &str = r#"format = 1
[memories.sram]
base = 0
ser = "1 FIT/Mbit"
"#;

/// Four words of 32 bits, which hold the bytes 0 to 15.
fn protected(scheme: &str) -> SramFixture {
    let mut sram = SramFixture::new(&format!(
        "{MEMORY}size = 16\nprotection = 'it'\n[schemes]\nit = {{ {scheme} }}"
    ));
    sram.send(Command::Write, 0, &mut Vec::from_iter(0..16));
    sram
}

impl SramFixture {
    fn read(&mut self, offset: u64, size: usize) -> Vec<u8> {
        let mut data = vec![0; size];
        self.send(Command::Read, offset, &mut data);
        data
    }

    fn debug(&mut self, command: Command, offset: u64, mut byte: u8) -> u8 {
        let mut payload = Payload::new(command, Address(offset), std::slice::from_mut(&mut byte));
        self.simulation.context().transport_debug(self.sram, &mut payload);
        byte
    }

    /// Corrections and detections.
    fn counts(&mut self) -> (u64, u64) {
        (self.alarms().corrections, self.alarms().detections)
    }
}

#[test]
fn every_cell_of_a_word_is_corrected_at_a_read_of_any_byte() {
    for (code, cells) in [("sec", 38), ("secded", 39), ("dected", 45), ("tmr", 96)] {
        for cell in 0..cells {
            let mut sram = protected(&format!("code = '{code}'"));
            sram.flip(6, cell);
            assert_eq!((sram.read(0, 4), sram.read(8, 2)), (vec![0, 1, 2, 3], vec![8, 9]));
            assert_eq!(sram.counts(), (0, 0));
            assert_eq!((sram.read(5, 1), sram.read(3, 6)), (vec![5], vec![3, 4, 5, 6, 7, 8]));
            assert_eq!(sram.counts(), (2, 0), "{code}, cell {cell}");
        }
    }
}

#[test]
fn two_upsets_pile_up_unless_the_first_is_written_back() {
    for (write_back, byte, counts) in [(false, 3, (1, 1)), (true, 0, (2, 0))] {
        let mut sram = protected(&format!("code = 'secded', write_back = {write_back}"));
        sram.flip(0, 0);
        assert_eq!(sram.read(0, 1), [0]);
        sram.flip(0, 1);
        assert_eq!((sram.read(0, 1), sram.counts()), (vec![byte], counts));
    }
}

#[test]
fn a_narrow_write_decodes_the_word_and_a_full_write_does_not() {
    let mut sram = protected("code = 'secded'");
    for (word, cell) in [(0, 31), (4, 8), (4, 9), (8, 0), (8, 1), (12, 0)] {
        sram.flip(word, cell);
    }
    sram.send(Command::Write, 0, &mut [20]);
    assert_eq!(sram.counts(), (1, 0));
    sram.send(Command::Write, 6, &mut [26, 27, 28, 29, 30, 31]);
    assert_eq!(sram.counts(), (1, 1));
    sram.debug(Command::Write, 15, 35);
    assert_eq!(sram.counts(), (2, 1));
    // Byte 5 keeps its two wrong bits, under check bits that now agree with them.
    assert_eq!(sram.read(0, 16), [20, 1, 2, 3, 4, 5 ^ 3, 26, 27, 28, 29, 30, 31, 12, 13, 14, 35]);
    assert_eq!(sram.counts(), (2, 1));
}

#[test]
fn a_debugger_sees_corrected_data_and_changes_nothing() {
    let mut sram = protected("code = 'secded', write_back = true");
    sram.flip(0, 8);
    assert_eq!((sram.debug(Command::Read, 1, 0), sram.counts()), (1, (0, 0)));
    assert_eq!((sram.read(1, 1), sram.counts()), (vec![1], (1, 0)));
}

#[test]
fn the_scrubber_comes_to_each_word_once_in_an_interval_and_makes_no_access() {
    let mut sram = protected("code = 'secded', scrub = '400 ns'");
    sram.wait_until(Time::ZERO + Duration::from_ns(550));
    for (word, cell) in [(0, 35), (4, 3), (12, 0), (12, 1)] {
        sram.flip(word, cell);
    }
    let mut accesses = Vec::new();
    // It reaches the four words at 100, 200, 300 and 400 ns of each interval.
    for (time, counts) in
        [(599, (0, 0)), (600, (1, 0)), (800, (1, 1)), (899, (1, 1)), (900, (2, 1))]
    {
        sram.simulation.run_until(Time::ZERO + Duration::from_ns(time), &mut accesses).unwrap();
        assert_eq!(sram.counts(), counts, "at {time} ns");
    }
    sram.simulation.run_until(Time::ZERO + Duration::from_ms(1), &mut accesses).unwrap();
    assert!(accesses.is_empty());
    assert_eq!((sram.read(0, 8), sram.counts()), (Vec::from_iter(0..8), (2, 1)));
}

#[test]
fn each_decoded_word_adds_its_latency_by_transport_and_by_direct_access() {
    let timing = "latency = '10 ns', rmw_latency = '3 ns'";
    let datasheet = "code = 'datasheet', residual_ser = '0 FIT/Mbit', overhead = '25 %'";
    for (command, offset, size, nanoseconds) in [
        (Command::Read, 1, 1, 10),
        (Command::Fetch, 3, 6, 30),
        (Command::Write, 4, 8, 0),
        (Command::Write, 5, 2, 13),
        (Command::Write, 3, 6, 26),
    ] {
        for code in ["code = 'secded'", datasheet] {
            let mut sram = protected(&format!("{code}, {timing}"));
            let (mut data, mut delay) = (vec![0; size], Duration::ZERO);
            assert_eq!(sram.send(command, offset, &mut data), Duration::from_ns(nanoseconds));
            let cx = sram.simulation.context();
            let grant = cx.direct_memory(sram.sram, Address(0)).unwrap();
            cx.direct(&grant, &mut Payload::new(command, Address(offset), &mut data), &mut delay);
            assert_eq!(delay, Duration::from_ns(nanoseconds));
        }
    }
}

#[test]
fn ranges_with_different_codes_hold_what_plain_memory_holds() {
    let ranges = "size = 9600
        ranges.a = { base = 24, size = 4200, protection = 'odd' }
        ranges.b = { base = 4224, size = 64, protection = 'wide' }
        ranges.c = { base = 4400, size = 5200, protection = 'dected' }
        [schemes]
        odd = { code = 'secded', word_bits = 24 }
        wide = { code = 'tmr', word_bits = 512 }";
    let (mut sram, mut plain) = (SramFixture::new(&format!("{MEMORY}{ranges}")), vec![0; 9600]);
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for _ in 0..20_000 {
        let [written, read] = [(); 2].map(|()| {
            let start = random.next_u32() as usize % 9600;
            start..(start + 1 + random.next_u32() as usize % 80).min(9600)
        });
        random.fill_bytes(&mut plain[written.clone()]);
        sram.send(Command::Write, written.start as u64, &mut plain[written]);
        assert_eq!(sram.read(read.start as u64, read.len()), plain[read]);
    }
    assert_eq!(sram.counts(), (0, 0));
    sram.flip(4300, 2);
    assert_eq!(sram.read(4300, 1), [plain[4300] ^ 4]);
}

#[test]
fn a_snapshot_keeps_its_own_cells_and_alarms() {
    let mut sram = protected("code = 'parity'");
    let clean = sram.simulation.snapshot();
    sram.flip(0, 32);
    assert_eq!((sram.read(0, 1), sram.counts()), (vec![0], (0, 1)));
    sram.simulation.restore(&clean);
    assert_eq!((sram.read(0, 1), sram.counts()), (vec![0], (0, 0)));
}
