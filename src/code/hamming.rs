//! Hamming's single-error-correcting code, shortened to the word. In the parity-check matrix, a
//! cell's column is its position in binary, counted from 1.

use std::sync::Arc;

use super::CodeFamily;
use super::linear::LinearCode;

pub(super) const FAMILY: CodeFamily = CodeFamily {
    name: "sec",
    aliases: &["hamming"],
    description: "Hamming's code, which corrects one flip.",
    build: |bits| Arc::new(LinearCode::of_family(bits, &columns(bits))),
};

/// Check bits take the positions that are powers of two, and data bits the others in order.
pub(super) fn columns(data_bits: u32) -> Vec<u64> {
    let data = (1..).filter(|position: &u64| !position.is_power_of_two());
    let mut columns: Vec<u64> = data.take(data_bits as usize).collect();
    let last = columns[columns.len() - 1];
    columns.extend((0..=last.ilog2()).map(|row| 1 << row));
    columns
}
