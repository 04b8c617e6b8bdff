//! Hsiao's SEC-DED code. Its parity-check matrix has distinct columns of odd weight, with as few
//! ones as possible, and those are spread evenly over the rows.

use std::sync::Arc;

use super::CodeFamily;
use super::linear::LinearCode;

pub(super) const FAMILY: CodeFamily = CodeFamily {
    name: "secded",
    aliases: &["hsiao"],
    description: "Hsiao's code, which corrects one flip and detects two.",
    build: |bits| Arc::new(LinearCode::of_family(bits, &columns(bits))),
};

pub(super) fn columns(data_bits: u32) -> Vec<u64> {
    // Of the 2^(r − 1) columns of odd weight, the check bits take r.
    let rows = (1..).find(|&rows| (1 << (rows - 1)) - rows >= data_bits).expect("enough rows");
    let mut columns: Vec<u64> =
        (0..1 << rows).filter(|c: &u64| c.count_ones() % 2 == 1 && c.count_ones() > 1).collect();
    columns.sort_by_key(|column| column.count_ones());
    columns.truncate(data_bits as usize);
    while move_a_one(&mut columns, rows) {}
    columns.extend((0..rows).map(|row| 1 << row));
    columns
}

/// Moves a 1 from the fullest row to the emptiest, unless they differ by one at most.
fn move_a_one(columns: &mut [u64], rows: u32) -> bool {
    let load = |row: &u64| columns.iter().filter(|&column| column & row != 0).count();
    let mut rows: Vec<u64> = (0..rows).map(|row| 1 << row).collect();
    rows.sort_by_cached_key(load);
    let (emptiest, fullest) = (rows[0], rows[rows.len() - 1]);
    if load(&fullest) <= load(&emptiest) + 1 {
        return false;
    }
    let both = fullest | emptiest;
    let movable = |column: &u64| column & both == fullest && !columns.contains(&(column ^ both));
    let index = columns.iter().position(movable).expect("the fuller row has more such columns");
    columns[index] ^= both;
    true
}
