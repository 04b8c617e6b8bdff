//! Compares what a scrambled run has printed with what a plain one has, line by line.
//!
//! A sound program may differ in two ways. It may print the time that it took, which also differs
//! between two plain runs. And a memory model may log the data that it stores, which is scrambled.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek};
use std::ops::Range;

use memchr::memmem;

use crate::bridge::PrintedRange;
use crate::file::text::{lenient, printable};
use crate::trace::audit::RunDifference;

/// The most bytes of a line that a message quotes.
const QUOTED: usize = 120;

/// The standard output and the standard error of one run.
pub(super) struct Printed {
    pub(super) output: File,
    pub(super) errors: File,
}

/// The reasons for which a line may differ.
#[derive(Clone, Copy)]
pub(super) struct Excuses<'a> {
    /// It has one of these texts.
    pub(super) ignored: &'a [String],
    /// The runs were stopped from outside, so either may have printed more.
    pub(super) is_cut: bool,
    /// The words in which it differs also differ in this second plain run.
    pub(super) again: Option<&'a Printed>,
    /// A memory has printed it. These are in the order of their ends.
    pub(super) logged: &'a [PrintedRange],
}

/// Reads the lines of a file that are not ignored.
struct PrintedLines<'a> {
    reader: BufReader<&'a File>,
    ignored: &'a [String],
    line: Vec<u8>,
    /// Where the line lies in the file.
    bytes: Range<u64>,
    skipped: u64,
}

impl<'a> PrintedLines<'a> {
    fn new(printed: &'a Printed, is_error: bool, ignored: &'a [String]) -> io::Result<Self> {
        let mut file = if is_error { &printed.errors } else { &printed.output };
        file.rewind()?;
        Ok(Self {
            reader: BufReader::new(file),
            ignored,
            line: Vec::new(),
            bytes: 0..0,
            skipped: 0,
        })
    }

    /// Moves to the next line, which is empty at the end.
    fn advance(&mut self) -> io::Result<&[u8]> {
        loop {
            self.line.clear();
            let length = self.reader.read_until(b'\n', &mut self.line)? as u64;
            self.bytes = self.bytes.end..self.bytes.end + length;
            let has = |text: &String| memmem::find(&self.line, text.as_bytes()).is_some();
            if length == 0 || !self.ignored.iter().any(has) {
                return Ok(&self.line);
            }
            self.skipped += 1;
        }
    }
}

impl Printed {
    /// Returns how many lines were left out, or else the first line that differs without an excuse.
    pub(super) fn compare(
        &self,
        scrambled: &Self,
        excuses: Excuses<'_>,
    ) -> io::Result<Result<u64, RunDifference>> {
        let output = self.compare_stream(scrambled, false, excuses)?;
        let errors = self.compare_stream(scrambled, true, excuses)?;
        Ok(output.and_then(|skipped| Ok(skipped + errors?)))
    }

    fn compare_stream(
        &self,
        scrambled: &Self,
        is_error: bool,
        Excuses { ignored, is_cut, again, logged }: Excuses<'_>,
    ) -> io::Result<Result<u64, RunDifference>> {
        let lines = |printed| PrintedLines::new(printed, is_error, ignored);
        let (mut plain, mut scrambled, mut again) =
            (lines(self)?, lines(scrambled)?, again.map(lines).transpose()?);
        let logged = Vec::from_iter(logged.iter().filter(|range| range.is_error == is_error));
        loop {
            let (expected, found) = (plain.advance()?, scrambled.advance()?);
            let second = again.as_mut().map(PrintedLines::advance).transpose()?;
            let is_partial = |line: &[u8]| !line.ends_with(b"\n");
            if (expected.is_empty() && found.is_empty())
                || (is_cut && (is_partial(expected) || is_partial(found)))
            {
                return Ok(Ok(plain.skipped));
            } else if expected == found {
                continue;
            }
            let varies = second.is_some_and(|second| only_varies(expected, second, found));
            if !varies && !is_logged(&scrambled, &logged) {
                let [expected, found] = [&plain.line, &scrambled.line].map(|line| quote(line));
                return Ok(Err(RunDifference::Printed { expected, found }));
            }
            plain.skipped += 1;
        }
    }
}

fn quote(line: &[u8]) -> String {
    printable(&lenient(line[..line.len().min(QUOTED)].trim_ascii()))
}

/// Whether each word in which `found` differs from `plain` also differs in a `second` plain run.
fn only_varies(plain: &[u8], second: &[u8], found: &[u8]) -> bool {
    let [plain, second, found] = [plain, second, found].map(|line| {
        let is_separator = |byte: &u8| byte.is_ascii_whitespace() || b",;=".contains(byte);
        Vec::from_iter(line.split(is_separator).filter(|word| !word.is_empty()))
    });
    plain.len() == second.len()
        && plain.len() == found.len()
        && (0..plain.len()).all(|at| plain[at] == found[at] || plain[at] != second[at])
}

/// Whether the current line was printed while a memory had some data, and shows that data in
/// hexadecimal or as one decimal number. Any other line may be a result of the program.
fn is_logged(lines: &PrintedLines<'_>, logged: &[&PrintedRange]) -> bool {
    /// The most transactions that are looked at for one line.
    const MAX_IN_FLIGHT: usize = 1024;
    let text = lines.line.to_ascii_lowercase();
    let shows = |byte: &u8| memmem::find(&text, format!("{byte:x}").as_bytes()).is_some();
    let later = &logged[logged.partition_point(|range| range.bytes.end <= lines.bytes.start)..];
    let mut around = later.iter().take(MAX_IN_FLIGHT).filter(|it| it.bytes.start < lines.bytes.end);
    around.any(|PrintedRange { data, .. }| {
        let number = data.iter().rev().fold(0, |number, &byte| number << 8 | u32::from(byte));
        let shows_number = |number: String| memmem::find(&text, number.as_bytes()).is_some();
        data.iter().all(shows)
            || shows_number(number.cast_signed().unsigned_abs().to_string())
            || shows_number(number.to_string())
    })
}
