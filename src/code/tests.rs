use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};

use super::PatternClass::Corrected;
use super::*;

/// A code, with random data to try it on.
struct CodeFixture {
    code: Code,
    random: ChaCha8Rng,
}

fn code(family: &str, data_bits: u32) -> Code {
    Code::new(FAMILIES.iter().find(|one| one.name == family).unwrap(), data_bits)
}

impl CodeFixture {
    fn new(code: Code) -> Self {
        Self { code, random: ChaCha8Rng::seed_from_u64(1) }
    }

    fn cells(&self) -> u32 {
        self.code.data_bits() + self.code.check_bits()
    }

    /// What the encoder and the decoder make of these flips, with which `classify` must agree.
    fn outcome(&mut self, cells: &[u32]) -> PatternClass {
        let bytes = self.code.data_bits() as usize / 8;
        let mut word = vec![0; self.cells().div_ceil(8) as usize];
        let (data, check) = word.split_at_mut(bytes);
        self.random.fill_bytes(data);
        self.code.encode(data, check);
        let written = data.to_vec();
        cells.iter().for_each(|&cell| word[cell as usize / 8] ^= 1 << (cell % 8));
        let (data, check) = word.split_at_mut(bytes);
        let status = self.code.decode(data, check);
        let wrong = (0..bytes).filter(|&at| data[at] != written[at]).map(|at| 1 << at).sum();
        let class = match (status, wrong) {
            (DecoderStatus::Detected, _) => PatternClass::Detected,
            (_, 0) => PatternClass::Corrected,
            (_, wrong) => PatternClass::Wrong(wrong),
        };
        assert_eq!(self.code.classify(cells), class, "cells {cells:?}");
        if class == Corrected {
            assert_eq!(status == DecoderStatus::Clean, cells.is_empty(), "cells {cells:?}");
        }
        class
    }

    /// Distinct cells, in no order.
    fn random_cells(&mut self, count: usize) -> Vec<u32> {
        let mut cells = Vec::new();
        while cells.len() < count {
            let cell = self.random.next_u32() % self.cells();
            cells.extend(Some(cell).filter(|cell| !cells.contains(cell)));
        }
        cells
    }

    /// Checks what the family's distance promises for these flips.
    fn check(&mut self, family: &str, cells: &[u32]) {
        let (class, bits) = (self.outcome(cells), self.code.data_bits());
        let copies_hit = |cell: &u32| cells.iter().filter(|&c| c % bits == cell % bits).count();
        let doubled = cells.iter().filter(|cell| copies_hit(cell) >= 2).count();
        let wrong = matches!(class, PatternClass::Wrong(_));
        let kept = match (family, cells.len()) {
            (_, 0) => class == Corrected,
            ("parity", flips) if flips % 2 == 1 => class == PatternClass::Detected,
            ("parity", _) => wrong,
            ("duplication", flips) if doubled == flips => wrong,
            ("duplication", _) => class == PatternClass::Detected,
            ("tmr", _) if doubled > 0 => wrong,
            ("tmr", _) | ("sec" | "secded" | "extended-hamming", 1) => class == Corrected,
            ("dected", 1 | 2) => class == Corrected,
            ("secded" | "extended-hamming", 2) | ("dected", 3) => class == PatternClass::Detected,
            ("sec" | "secded" | "extended-hamming" | "dected", _) => class != Corrected,
            // Any further family is held only to `classify` agreeing with its decoder.
            _ => true,
        };
        assert!(kept, "{family:?} on {bits} bits makes {class:?} of cells {cells:?}");
    }
}

fn for_each_pattern_of_up_to_three(cells: u32, mut visit: impl FnMut(&[u32])) {
    visit(&[]);
    for first in 0..cells {
        visit(&[first]);
        for second in 0..first {
            visit(&[first, second]);
            (0..second).for_each(|third| visit(&[second, first, third]));
        }
    }
}

fn matrix(rows: &[&str]) -> Result<Code, MatrixError> {
    Code::from_matrix(&rows.iter().map(|&row| row.to_owned()).collect::<Vec<_>>())
}

#[test]
fn every_code_keeps_its_promise_on_all_patterns_of_up_to_three_flips() {
    for family in FAMILIES {
        for bits in [8, 16, 24, 32, 64] {
            let mut bench = CodeFixture::new(Code::new(family, bits));
            for_each_pattern_of_up_to_three(bench.cells(), |cells| bench.check(family.name, cells));
        }
    }
}

#[test]
fn every_width_keeps_its_promise_on_all_single_flips_and_on_random_patterns() {
    for family in FAMILIES {
        for bits in (8..=MAX_DATA_BITS).step_by(8) {
            let mut bench = CodeFixture::new(Code::new(family, bits));
            (0..bench.cells()).for_each(|cell| bench.check(family.name, &[cell]));
            for count in (2..=8).cycle().take(700) {
                let cells = bench.random_cells(count);
                bench.check(family.name, &cells);
            }
        }
    }
}

#[test]
fn check_bits_are_as_many_as_the_textbooks_say() {
    let check_bits = |family| [8, 16, 32, 64, 128].map(|bits| code(family, bits).check_bits());
    assert_eq!(check_bits("parity"), [1; 5]);
    assert_eq!(check_bits("sec"), [4, 5, 6, 7, 8]);
    assert_eq!(check_bits("secded"), [5, 6, 7, 8, 9]);
    assert_eq!(check_bits("extended-hamming"), [5, 6, 7, 8, 9]);
    assert_eq!(check_bits("dected"), [11, 11, 13, 15, 17]);
    assert_eq!(check_bits("duplication"), [8, 16, 32, 64, 128]);
    assert_eq!(check_bits("tmr"), [16, 32, 64, 128, 256]);
    // 120 data bits fill the perfect (127,120) code.
    assert_eq!(code("sec", 120).check_bits(), 7);
    assert_eq!(code("secded", 120).check_bits(), 8);
}

#[test]
fn extended_hamming_miscorrects_the_known_share_of_three_flips() {
    for (bits, percent) in [(32, "69.3"), (64, "76.0")] {
        let mut bench = CodeFixture::new(code("extended-hamming", bits));
        let (mut wrong, mut all) = (0.0, 0.0);
        for_each_pattern_of_up_to_three(bench.cells(), |cells| {
            all += f64::from(cells.len() == 3);
            wrong += f64::from(matches!(bench.outcome(cells), PatternClass::Wrong(_)));
        });
        assert_eq!(format!("{:.1}", 100.0 * wrong / all), percent);
    }
}

#[test]
fn hsiao_matrices_have_the_fewest_ones_in_rows_of_even_load() {
    let ones = |bits| hsiao::columns(bits).iter().map(|column| column.count_ones()).sum::<u32>();
    // The identity, then columns of weight 3, of which 8 rows have 56, then of weight 5.
    assert_eq!([16, 32, 64].map(ones), [6 + 16 * 3, 7 + 32 * 3, 8 + 56 * 3 + 8 * 5]);
    for bits in (8..=MAX_DATA_BITS).step_by(8) {
        let columns = hsiao::columns(bits);
        let load = |row| columns.iter().filter(|&column| column >> row & 1 == 1).count();
        let loads = (0..columns.len() - bits as usize).map(load);
        assert!(loads.clone().max().unwrap() - loads.min().unwrap() <= 1, "{bits} bits");
    }
}

#[test]
fn a_matrix_with_any_invertible_check_columns_encodes_to_its_null_space() {
    // An extended Hamming code as textbooks print it, with a last row of ones.
    let rows = ["1101_1010 10000", "1011_0110 01000", "0111,0001,00100", "0000 1111 00010"];
    let rows = [&rows[..], &["1111111111111"]].concat();
    let mut bench = CodeFixture::new(matrix(&rows).unwrap());
    assert_eq!((bench.code.data_bits(), bench.code.check_bits()), (8, 5));
    for data in 0..=255 {
        let mut check = [0];
        bench.code.encode(&[data], &mut check);
        let word = u16::from_le_bytes([data, check[0]]);
        for row in &rows {
            let digits = row.chars().filter_map(|digit| digit.to_digit(2)).enumerate();
            let sum: u32 = digits.map(|(cell, digit)| digit & u32::from(word >> cell)).sum();
            assert_eq!(sum % 2, 0, "data {data}, row {row}");
        }
    }
    for_each_pattern_of_up_to_three(13, |cells| bench.check("extended-hamming", cells));
}

#[test]
fn a_matrix_corrects_only_the_cells_whose_column_is_their_own() {
    let mut bench =
        CodeFixture::new(matrix(&["11101110 100", "11011110 010", "00111110 001"]).unwrap());
    assert_eq!(bench.outcome(&[0]), PatternClass::Detected);
    assert_eq!(bench.outcome(&[2]), PatternClass::Corrected);
    assert_eq!(bench.outcome(&[7]), PatternClass::Wrong(1));
    assert_eq!(bench.outcome(&[8, 10]), PatternClass::Wrong(1));
    for_each_pattern_of_up_to_three(11, |cells| _ = bench.outcome(cells));
}

#[test]
fn a_matrix_may_have_64_rows() {
    let row = |row| (0..128).map(|cell| if cell % 64 == row { '1' } else { '0' }).collect();
    let mut bench =
        CodeFixture::new(Code::from_matrix(&(0..64).map(row).collect::<Vec<_>>()).unwrap());
    for cells in [&[63][..], &[127], &[63, 127], &[0, 127]] {
        bench.check("duplication", cells);
    }
}

#[test]
fn a_bad_matrix_is_refused_with_its_row_its_cause_and_a_fix() {
    let too_wide = "1".repeat(521);
    for (rows, row, cause) in [
        (&[][..], None, "has 0 rows"),
        (&["1"; 65], None, "has 65 rows"),
        (&["11111111 10", "1111x111 01"], Some(1), "`x` is not a bit"),
        (&["11111111 10", "1111111 01"], Some(1), "has 9 columns, and the first has 10"),
        (&["1111 1"], None, "leave 4 data bits"),
        (&["", ""], None, "leave 0 data bits"),
        (&[too_wide.as_str()], None, "leave 520 data bits"),
        (&["11110000 11", "00001111 11"], None, "do not determine the check bits"),
    ] {
        let MatrixError { row: blamed, error } = matrix(rows).err().unwrap();
        assert_eq!(blamed, row, "{error}");
        assert!(error.cause().contains(cause) && error.to_string().contains("help:"), "{error}");
    }
}
