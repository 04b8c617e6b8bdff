//! Finds a CSV trace's separator and columns from its header row.
//!
//! Each usual separator is tried, and the one that gives the most known column names wins. A column
//! has several accepted names, and the time column's name may hold its unit, as in `time_ns`.

use std::mem::discriminant;

use super::fields::Fields;
use crate::error::{Error, Result};
use crate::units::picosecond_exponent;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Column {
    Time(TimeUnit),
    Op,
    Address { hex: bool },
    Size { bits: bool },
    Task,
    Job,
    Other,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum TimeUnit {
    /// This power of ten of picoseconds.
    Power(i32),
    Cycles,
    InEachRow,
}

#[derive(PartialEq)]
pub(in crate::trace) struct CsvLayout {
    pub(super) separator: u8,
    pub(super) columns: Vec<Column>,
}

const REQUIRED: [(Column, &str); 4] = [
    (Column::Time(TimeUnit::InEachRow), "time_ns"),
    (Column::Op, "op"),
    (Column::Address { hex: false }, "address"),
    (Column::Size { bits: false }, "size"),
];

impl CsvLayout {
    /// `None` if the line is nothing like a header; an error if it falls short of one.
    pub(in crate::trace) fn from_header(line: &[u8]) -> Option<Result<Self>> {
        let line = line.strip_prefix(b"#").unwrap_or(line);
        let known = |names: &[String]| names.iter().filter(|name| column(name).is_some()).count();
        let (separator, names) = [b' ', b'|', b'\t', b';', b',']
            .into_iter()
            .filter_map(|separator| Some((separator, names(line, separator)?)))
            .max_by_key(|(_, names)| known(names))?;
        (known(&names) >= 2).then(|| Ok(Self { separator, columns: columns(&names)? }))
    }

    /// A row whose first cell a spreadsheet shows as `#N/A` or `####` is no comment.
    pub(super) fn is_comment(&self, line: &[u8]) -> bool {
        match line {
            [b'#', b'#' | b'A'..=b'Z', ..] => !self.is_row(line),
            _ => line.starts_with(b"#"),
        }
    }

    /// Whether a line has an operation where the header has that column.
    pub(in crate::trace) fn is_row(&self, line: &[u8]) -> bool {
        let fields = names(line, self.separator).unwrap_or_default();
        let op = self.columns.iter().zip(&fields).find(|(column, _)| **column == Column::Op);
        fields.len() >= REQUIRED.len()
            && op.is_some_and(|(_, op)| super::spelt_operation(op.as_bytes()).is_ok())
    }

    /// Whether a line stops before the last column that is read.
    pub(super) fn is_short(&self, line: &[u8]) -> bool {
        let wanted = self.columns.iter().rposition(|&column| column != Column::Other).unwrap_or(0);
        let given = names(line, self.separator).map_or(0, |names| names.len());
        self.is_row(line) && given + usize::from(line.ends_with(&[self.separator])) <= wanted
    }

    /// Whether a line holds no access: it is blank, a comment or the header once more.
    pub(super) fn is_filler(&self, line: &[u8]) -> bool {
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        let blank = |byte: &u8| byte.is_ascii_whitespace() || b",;|\x1a".contains(byte);
        line.iter().all(blank)
            || self.is_comment(line.trim_ascii())
            || names(line, self.separator).is_some_and(|all| all.iter().all(String::is_empty))
            || Self::from_header(line).is_some_and(|header| header.is_ok_and(|h| h == *self))
    }
}

fn names(line: &[u8], separator: u8) -> Option<Vec<String>> {
    let mut fields = Fields::new(line, separator);
    std::iter::from_fn(|| (!fields.is_empty()).then(|| fields.text().ok())).collect()
}

/// Of two names for one column, the more exact wins; a tie is an error.
fn columns(names: &[String]) -> Result<Vec<Column>> {
    let found: Vec<_> = names.iter().map(|name| column(name)).collect();
    let mut columns = vec![Column::Other; names.len()];
    let optional = [(Column::Task, ""), (Column::Job, "")];
    for (wanted, needed_as) in REQUIRED.into_iter().chain(optional) {
        let mut candidates: Vec<(NameMatch, usize, Column)> = (found.iter().enumerate())
            .filter_map(|(index, found)| found.map(|(column, fit)| (fit, index, column)))
            .filter(|(.., column)| discriminant(column) == discriminant(&wanted))
            .collect();
        candidates.sort_by_key(|&(fit, ..)| fit);
        match candidates[..] {
            [] if needed_as.is_empty() => {}
            [] => {
                return Err(Error::new(format!("the header has no `{needed_as}` column"))
                    .fix("name the columns as in `time_ns,op,address,size,task`"));
            }
            [(fit, one, _), (next, other, _), ..] if fit == next => {
                let (one, other) = (&names[one], &names[other]);
                return Err(Error::new(format!("columns `{one}` and `{other}` mean the same"))
                    .fix("rename the one to ignore"));
            }
            [(_, index, column), ..] => columns[index] = column,
        }
    }
    Ok(columns)
}

/// How well a name fits its column.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum NameMatch {
    Exact,
    Loose,
}

fn column(name: &str) -> Option<(Column, NameMatch)> {
    let name = name.to_lowercase();
    let words = name.split(|c: char| !c.is_alphanumeric());
    let words: Vec<&str> = words.filter(|word| !["", "in"].contains(word)).collect();
    Some(match words[..] {
        ["time", "stamp", ref unit @ ..] | ["time" | "timestamp" | "t", ref unit @ ..] => {
            (Column::Time(time_unit(unit)?), NameMatch::Exact)
        }
        ["cycle" | "cycles"] => (Column::Time(TimeUnit::Cycles), NameMatch::Loose),
        ["op" | "operation" | "rw"] | ["r", "w"] => (Column::Op, NameMatch::Exact),
        ["kind" | "type" | "access" | "cmd" | "command"] => (Column::Op, NameMatch::Loose),
        ["address" | "addr"] => (Column::Address { hex: false }, NameMatch::Exact),
        ["address" | "addr", "hex"] => (Column::Address { hex: true }, NameMatch::Exact),
        ["size"] | ["size", "b" | "byte" | "bytes"] => {
            (Column::Size { bits: false }, NameMatch::Exact)
        }
        ["size", "bit" | "bits"] => (Column::Size { bits: true }, NameMatch::Exact),
        ["bytes" | "length" | "len"] => (Column::Size { bits: false }, NameMatch::Loose),
        ["task" | "taskname"] | ["task", "name"] => (Column::Task, NameMatch::Exact),
        ["thread" | "process" | "initiator"] | ["task", "id"] => (Column::Task, NameMatch::Loose),
        ["job" | "activation"] => (Column::Job, NameMatch::Exact),
        [word] => (Column::Time(time_unit(&[word.strip_prefix("time")?])?), NameMatch::Exact),
        _ => return None,
    })
}

fn time_unit(words: &[&str]) -> Option<TimeUnit> {
    match words {
        [] => Some(TimeUnit::InEachRow),
        ["cycle" | "cycles" | "clk"] => Some(TimeUnit::Cycles),
        [unit] => picosecond_exponent(unit).map(TimeUnit::Power),
        _ => None,
    }
}
