//! Reads a user's parity-check matrix.
//!
//! A row is 0s and 1s, which spaces and any of `_,;|[]` may group. The data bits' columns come
//! first, and then one for each row: the check bits.

use super::MAX_DATA_BITS;
use super::linear::{LinearCode, MAX_CHECK_BITS};

/// An error has its row, if it has one, and `cause; fix`.
pub(super) fn parse(rows: &[String]) -> Result<LinearCode, (Option<usize>, String)> {
    let check_bits = rows.len();
    if !(1..=MAX_CHECK_BITS).contains(&check_bits) {
        let fix = format!("give one row for each check bit, from 1 to {MAX_CHECK_BITS}");
        return Err((None, format!("the matrix has {check_bits} rows; {fix}")));
    }
    let columns = columns(rows)?;
    let data_bits = columns.len().saturating_sub(check_bits);
    if !(8..=MAX_DATA_BITS as usize).contains(&data_bits) || !data_bits.is_multiple_of(8) {
        let cause = format!("{} columns leave {data_bits} data bits", columns.len());
        let fix = format!("give a multiple of 8 up to {MAX_DATA_BITS}, then a column for each row");
        return Err((None, format!("{cause} beside {check_bits} check bits; {fix}")));
    }
    LinearCode::new(data_bits as u32, &columns).ok_or_else(|| {
        let cause = format!("the last {check_bits} columns do not determine the check bits");
        (None, format!("{cause}; put the check bits' columns last, and drop any dependent row"))
    })
}

fn columns(rows: &[String]) -> Result<Vec<u64>, (Option<usize>, String)> {
    let mut columns = Vec::new();
    for (index, row) in rows.iter().enumerate() {
        let bits = bits(row).map_err(|message| (Some(index), message))?;
        if index == 0 {
            columns.resize(bits.len(), 0);
        }
        if bits.len() != columns.len() {
            let (own, first) = (bits.len(), columns.len());
            let cause = format!("this row has {own} columns, and the first has {first}");
            return Err((Some(index), format!("{cause}; give every row a column for each bit")));
        }
        columns.iter_mut().zip(bits).for_each(|(column, bit)| *column |= bit << index);
    }
    Ok(columns)
}

fn bits(row: &str) -> Result<Vec<u64>, String> {
    let bit = |digit: char| {
        let cause = || format!("`{}` is not a bit; write a row as 0s and 1s", digit.escape_debug());
        digit.to_digit(2).map(u64::from).ok_or_else(cause)
    };
    row.chars().filter(|&c| !c.is_whitespace() && !"_,;|[]".contains(c)).map(bit).collect()
}
