//! CSV traces: a header that names the columns, then one access a row.
//!
//! ```text
//! time_ns,op,address,size,task
//! 100,W,0x1000,32,producer
//! ```
//!
//! Each field has a quick path for its plain spelling, and falls back to the general one.

mod digits;
mod fields;
mod header;

use std::hint::select_unpredictable;

use self::fields::Fields;
pub(super) use self::header::CsvLayout;
use self::header::{Column, TimeUnit};
use super::lines::LineReader;
use super::record::TraceRecord;
use super::{AccessKind, Intake};
use crate::error::{Error, Result, refuse};
use crate::file::text;
use crate::units::{Address, ByteSize, Decimal, Duration, Numerals, Quantity, Time};

pub(super) fn read(lines: &mut LineReader, layout: &CsvLayout, intake: &mut Intake) -> Result<()> {
    use Column::{Address, Op, Size, Task, Time};
    let usual_order = match layout.columns[..] {
        [Time(unit), Op, Address { hex: false }, Size { bits: false }, Task] => Some(unit),
        _ => None,
    };
    // A file with decimal commas must have another separator. With one, either mark is possible.
    let numerals =
        if layout.separator == b',' { Numerals::WITH_POINT } else { Numerals::UNDECIDED };
    let mut reader = CsvReader { layout, usual_order, numerals, is_access: true, intake };
    while lines.advance()? {
        let line = lines.current();
        if lines.is_unterminated() && layout.is_short(line) && !layout.is_comment(line) {
            return refuse(
                "the file ends in the middle of this row",
                "complete the row, or remove it",
            );
        }
        while let Err(error) = reader.row(lines.current()) {
            let line = lines.current();
            if layout.is_filler(line) {
                break;
            }
            // A quoted field may run over several lines.
            if !fields::has_open_quote(line, layout.separator) || !lines.extend()? {
                return Err(error);
            }
        }
    }
    Ok(())
}

struct CsvReader<'a, 'b> {
    layout: &'a CsvLayout,
    /// The unit of time, if the columns are time, op, address, size and task.
    usual_order: Option<TimeUnit>,
    numerals: Numerals,
    /// False while the row is a debugger's read.
    is_access: bool,
    intake: &'a mut Intake<'b>,
}

impl CsvReader<'_, '_> {
    #[inline]
    fn row(&mut self, line: &[u8]) -> Result<()> {
        if line.first().is_none_or(|&first| first == b'#' && self.layout.is_comment(line)) {
            return Ok(());
        }
        let mut fields = Fields::new(line, self.layout.separator);
        let mut row = TraceRecord::BLANK;
        // Spelling out the usual order lets the compiler drop the dispatch on each column.
        if let Some(unit) = self.usual_order {
            self.field(Column::Time(unit), &mut fields, &mut row)?;
            self.field(Column::Op, &mut fields, &mut row)?;
            self.field(Column::Address { hex: false }, &mut fields, &mut row)?;
            self.field(Column::Size { bits: false }, &mut fields, &mut row)?;
            self.field(Column::Task, &mut fields, &mut row)?;
        } else {
            let columns = &self.layout.columns;
            columns.iter().try_for_each(|&column| self.field(column, &mut fields, &mut row))?;
        }
        fields.finish()?;
        if self.is_access { self.intake.take(row) } else { Ok(()) }
    }

    /// Reads the next field into `row`.
    #[inline(always)]
    fn field(&mut self, column: Column, fields: &mut Fields, row: &mut TraceRecord) -> Result<()> {
        match column {
            Column::Time(unit) => row.time = self.time(fields, unit)?,
            Column::Op => {
                let kind = operation(fields)?;
                (row.kind, self.is_access) = (kind.unwrap_or(row.kind), kind.is_some());
            }
            Column::Address { hex } => row.address = address(fields, hex)?,
            Column::Size { bits } => row.size = self.size(fields, bits)?,
            Column::Task => {
                let names = &mut self.intake.names;
                row.task = match fields.last(|rest| names.known(rest)) {
                    Some(task) => task,
                    None => names.intern(&fields.next()?)?,
                };
            }
            Column::Job => row.job = job(fields)?,
            Column::Other => drop(fields.next()?),
        }
        Ok(())
    }

    #[inline(always)]
    fn time(&mut self, fields: &mut Fields<'_>, unit: TimeUnit) -> Result<Time> {
        match unit {
            TimeUnit::Cycles => {
                let cycle =
                    fields.decimal().map_or_else(|| self.whole(fields, "cycle count"), Ok)?;
                Ok(self.intake.at_cycle(cycle))
            }
            TimeUnit::Power(exponent @ 0..) => {
                match fields.fixed_point(self.numerals.mark, exponent as usize) {
                    Some(picoseconds) => Ok(Time::from_ps(picoseconds)),
                    None => self.unusual_time(fields, Some(exponent)),
                }
            }
            TimeUnit::Power(exponent) => self.unusual_time(fields, Some(exponent)),
            TimeUnit::InEachRow => self.unusual_time(fields, None),
        }
    }

    fn unusual_time(&mut self, fields: &mut Fields<'_>, exponent: Option<i32>) -> Result<Time> {
        let text = fields.required("time")?;
        let (number, unit) = self.number(&text, "time")?;
        match (exponent, unit) {
            (Some(exponent), "") => {
                Ok(Time::from_ps(number.scaled(1, exponent).map_or(u64::MAX, |(time, _)| time)))
            }
            (None, "") if number.whole(1) != Some(0) => {
                let fix =
                    "give the unit in the header, as in `time_ns`, or name the column `cycle`";
                refuse(format!("the time `{text}` has no unit"), fix)
            }
            _ if let Some(time) = Duration::of(number, unit) => Ok(Time::ZERO + time),
            _ => Err(Error::new(Duration::unexpected(&text))),
        }
    }

    #[inline(always)]
    fn size(&mut self, fields: &mut Fields<'_>, bits: bool) -> Result<u64> {
        let size = fields.decimal().map_or_else(|| self.whole(fields, "size"), Ok)?;
        match (bits, size % 8) {
            (false, _) => Ok(size),
            (true, 0) => Ok(size / 8),
            _ => Err(Error::new(format!("{size} bits are not a whole number of bytes"))
                .fix("give the size of the bytes touched")),
        }
    }

    /// The number that `text` starts with, and the unit after it.
    fn number<'t>(&mut self, text: &'t str, what: &str) -> Result<(Decimal, &'t str)> {
        let number = self.numerals.read(text).map_err(|figure| {
            Error::new(format!("the marks in `{figure}` could be for decimals or for thousands"))
                .fix("save the file without thousands marks, and with times in a smaller unit")
        });
        let fix = "give a number, 0 or more";
        number?.ok_or_else(|| Error::new(format!("`{text}` is not a {what}")).fix(fix))
    }

    fn whole(&mut self, fields: &mut Fields<'_>, what: &str) -> Result<u64> {
        let text = fields.required(what)?;
        let (number, unit) = self.number(&text, what)?;
        let unfit = |_| Error::new(format!("`{text}` is not a {what}")).fix("give a whole number");
        let as_size = || ByteSize::parse(&text).map(|size| size.0).map_err(unfit);
        number.whole(1).filter(|_| unit.is_empty()).map_or_else(as_size, Ok)
    }
}

const READ_OR_WRITE: [bool; 256] = {
    let mut table = [false; 256];
    (table[b'R' as usize], table[b'r' as usize]) = (true, true);
    (table[b'W' as usize], table[b'w' as usize]) = (true, true);
    table
};

/// `None` for a debugger's read, which is no access.
#[inline(always)]
fn operation(fields: &mut Fields<'_>) -> Result<Option<AccessKind>> {
    // Reads and writes alternate too freely for a branch between them.
    match fields.letter(|letter| READ_OR_WRITE[usize::from(letter)]) {
        Some(letter) => Ok(Some(select_unpredictable(
            letter | 0x20 == b'r',
            AccessKind::Read,
            AccessKind::Write,
        ))),
        None => spelt_operation(&fields.next()?),
    }
}

pub(super) fn spelt_operation(word: &[u8]) -> Result<Option<AccessKind>> {
    const WORDS: [(&[&str], Option<AccessKind>); 5] = [
        (&["r", "read", "rd", "ld", "tlm_read_command"], Some(AccessKind::Read)),
        (&["w", "write", "wr", "st", "store", "tlm_write_command"], Some(AccessKind::Write)),
        (&["f", "fetch", "ifetch"], Some(AccessKind::Fetch)),
        (&["preload", "debug_write"], Some(AccessKind::Load)),
        (&["debug_read"], None),
    ];
    let is = |known: &&str| word.eq_ignore_ascii_case(known.as_bytes());
    if let Some(&(_, kind)) = WORDS.iter().find(|(words, _)| words.iter().any(is)) {
        return Ok(kind);
    }
    let shown = text::printable(&text::lenient(word));
    Err(match ["l", "load"].iter().any(is) {
        true => Error::new(format!("`{shown}` could be a processor's read or a loader's write"))
            .fix("write `R` for the first, or `preload` for the second"),
        false => Error::new(format!("`{shown}` is not an operation"))
            .fix("write R, W, F (fetch), preload, debug_write or debug_read"),
    })
}

#[inline(always)]
fn address(fields: &mut Fields<'_>, hex: bool) -> Result<Address> {
    match fields.address(hex) {
        Some(address) => Ok(Address(address)),
        None => unusual_address(fields, hex),
    }
}

fn unusual_address(fields: &mut Fields<'_>, hex: bool) -> Result<Address> {
    let text = fields.required("address")?;
    let bare_hex = hex && !text.to_lowercase().starts_with("0x");
    Address::parse(&if bare_hex { format!("0x{text}") } else { text }).map_err(|cause| {
        Error::new(cause).fix("for hexadecimal without 0x, name the column `address_hex`")
    })
}

/// Only a change of job matters, so any label will do.
#[inline(always)]
fn job(fields: &mut Fields<'_>) -> Result<u32> {
    match fields.decimal() {
        Some(number) => Ok(number as u32),
        None => Ok(fields.next()?.iter().fold(0u32, |sum, &b| sum.wrapping_mul(31) ^ u32::from(b))),
    }
}
