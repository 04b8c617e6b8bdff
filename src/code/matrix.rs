//! Reads a user's parity-check matrix.
//!
//! A row is 0s and 1s, which spaces and any of `_,;|[]` may group. The data bits' columns come
//! first, and then one for each row: the check bits.

use super::MAX_DATA_BITS;
use super::linear::{LinearCode, MAX_CHECK_BITS};
use crate::error::Error;

/// What is wrong with a matrix, and in which row if one is to blame.
#[derive(Debug)]
pub(crate) struct MatrixError {
    pub(crate) row: Option<usize>,
    pub(crate) error: Error,
}

fn bad<T>(row: Option<usize>, cause: String, fix: &str) -> Result<T, MatrixError> {
    Err(MatrixError { row, error: Error::new(cause).fix(fix) })
}

pub(super) fn parse(rows: &[String]) -> Result<LinearCode, MatrixError> {
    let check_bits = rows.len();
    if !(1..=MAX_CHECK_BITS).contains(&check_bits) {
        let fix = format!("give one row for each check bit, from 1 to {MAX_CHECK_BITS}");
        return bad(None, format!("the matrix has {check_bits} rows"), &fix);
    }
    let columns = columns(rows)?;
    let data_bits = columns.len().saturating_sub(check_bits);
    if !(8..=MAX_DATA_BITS as usize).contains(&data_bits) || !data_bits.is_multiple_of(8) {
        let cause = format!("{} columns leave {data_bits} data bits", columns.len());
        let fix = format!("give a multiple of 8 up to {MAX_DATA_BITS}, then a column for each row");
        return bad(None, format!("{cause} beside {check_bits} check bits"), &fix);
    }
    let Some(code) = LinearCode::new(data_bits as u32, &columns) else {
        let cause = format!("the last {check_bits} columns do not determine the check bits");
        return bad(None, cause, "put the check bits' columns last, and drop any dependent row");
    };
    Ok(code)
}

fn columns(rows: &[String]) -> Result<Vec<u64>, MatrixError> {
    let mut columns = Vec::new();
    for (index, row) in rows.iter().enumerate() {
        let digits = row.replace(|c: char| c.is_whitespace() || "_,;|[]".contains(c), "");
        if let Some(stray) = digits.chars().find(|digit| !digit.is_digit(2)) {
            let cause = format!("`{}` is not a bit", stray.escape_debug());
            return bad(Some(index), cause, "write a row as 0s and 1s");
        } else if index == 0 {
            columns.resize(digits.len(), 0);
        } else if digits.len() != columns.len() {
            let (own, first) = (digits.len(), columns.len());
            let cause = format!("this row has {own} columns, and the first has {first}");
            return bad(Some(index), cause, "give every row a column for each bit");
        }
        digits.match_indices('1').for_each(|(cell, _)| columns[cell] |= 1 << index);
    }
    Ok(columns)
}
