//! A DEC-TED code: the binary BCH code of distance 5, shortened to the word, with a parity bit. In
//! the BCH code's parity-check matrix, position i has the column (αⁱ, α³ⁱ) in GF(2ᵐ).

use std::iter::successors;
use std::sync::Arc;

use super::CodeFamily;
use super::linear::{LinearCode, extended};

pub(super) const FAMILY: CodeFamily = CodeFamily {
    name: "dected",
    aliases: &["bch"],
    description: "A BCH code with a parity bit, which corrects two flips and detects three.",
    build: |bits| Arc::new(LinearCode::of_family(bits, &extended(columns(bits))).with_pairs()),
};

/// A primitive polynomial of each degree from 5 to 10, a bit for each coefficient.
const PRIMITIVE: [u64; 6] = [0x25, 0x43, 0x89, 0x11d, 0x211, 0x409];

/// Check bits take the first 2m positions, as in a cyclic encoder.
fn columns(data_bits: u32) -> Vec<u64> {
    let cells = |polynomial: u64| (data_bits + 2 * polynomial.ilog2()) as usize;
    let polynomial = PRIMITIVE.into_iter().find(|&p| cells(p) < 1 << p.ilog2());
    let polynomial = polynomial.expect("GF(1024) serves the widest word");
    let degree = polynomial.ilog2();
    let times_alpha = |&x: &u64| Some(x << 1 ^ ((x >> (degree - 1)) * polynomial));
    let powers = || successors(Some(1), times_alpha);
    let pairs = powers().zip(powers().step_by(3)).take(cells(polynomial));
    let mut columns: Vec<u64> = pairs.map(|(first, third)| first << degree | third).collect();
    columns.rotate_left(2 * degree as usize);
    columns
}
