//! Value change dumps, as IEEE 1364 defines them, with VHDL's nine values too.
//!
//! The file is words, however they are spread over lines. Declarations run from a `$keyword` to
//! `$end`. After `$enddefinitions` come times (`#15`), changes of one bit (`1!`, where `!` is the
//! variable's code) and changes of a vector, a real or a string (`b1010 !`, `r0.5 !`, `sIDLE !`).

use super::sampler::PortSampler;
use super::signals::SignalTable;
use super::wire::is_level;
use crate::error::{Error, Result, refuse};
use crate::file::text;
use crate::spec::workload::SramPort;
use crate::trace::Intake;
use crate::trace::lines::LineReader;
use crate::units::{Decimal, Time, picosecond_exponent};

/// The words of a declaration that are kept.
const MAX_WORDS: usize = 8;

pub(in crate::trace) fn recognises(line: &[u8]) -> bool {
    let line = text::plain(line);
    let first = line.split_whitespace().next().unwrap_or_default();
    let keywords = ["$date", "$version", "$timescale", "$comment", "$scope", "$var"];
    keywords.iter().any(|keyword| first.eq_ignore_ascii_case(keyword))
}

/// The words from the current line on.
struct VcdWords<'a> {
    lines: &'a mut LineReader,
    /// The current line with plain spaces, if it has more than ASCII.
    cleaned: Option<String>,
    taken: usize,
}

impl<'a> VcdWords<'a> {
    fn new(lines: &'a mut LineReader) -> Self {
        let mut words = Self { lines, cleaned: None, taken: 0 };
        words.start_line();
        words
    }

    #[inline]
    fn start_line(&mut self) {
        let line = self.lines.current();
        let cleaned = || text::plain_spaces(&text::lenient(line)).into_owned();
        (self.cleaned, self.taken) = ((!line.is_ascii()).then(cleaned), 0);
    }

    #[inline]
    fn line(&self) -> &[u8] {
        self.cleaned.as_ref().map_or(self.lines.current(), String::as_bytes)
    }

    #[inline]
    fn next(&mut self) -> Result<Option<&[u8]>> {
        loop {
            let rest = self.line()[self.taken..].trim_ascii_start();
            if !rest.is_empty() {
                let start = self.line().len() - rest.len();
                let length = rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len());
                self.taken = start + length;
                return Ok(Some(&self.line()[start..self.taken]));
            }
            if !self.lines.advance()? {
                (self.cleaned, self.taken) = (Some(String::new()), 0);
                return Ok(None);
            }
            self.start_line();
        }
    }

    fn required(&mut self) -> Result<&[u8]> {
        let fix = "let the simulation end, or remove a last line that is incomplete";
        self.next()?.ok_or_else(|| Error::new("the waveform is cut short").fix(fix))
    }

    /// Passes `$end`, and gives the first words before it.
    fn until_end(&mut self) -> Result<Vec<String>> {
        let mut words = Vec::new();
        loop {
            match self.required()? {
                word if word.strip_suffix(b"\0").unwrap_or(word).eq_ignore_ascii_case(b"$end") => {
                    return Ok(words);
                }
                word if words.len() < MAX_WORDS => words.push(text::lenient(word).into_owned()),
                _ => {}
            }
        }
    }
}

/// A unit of the file's times: `factor × 10^exponent` picoseconds.
#[derive(Clone, Copy)]
pub(super) struct Timescale {
    pub(super) factor: u64,
    pub(super) exponent: i32,
}

impl Timescale {
    fn parse(text: &str) -> Option<Self> {
        let (number, unit) = Decimal::prefix(text)?;
        let factor = number.whole(1).filter(|&factor| factor > 0)?;
        Some(Self { factor, exponent: picosecond_exponent(unit)? })
    }

    /// A time past the last is left for the intake to refuse.
    pub(super) fn time(self, count: Decimal) -> Time {
        Time::from_ps(count.scaled(self.factor, self.exponent).map_or(u64::MAX, |(time, _)| time))
    }
}

fn malformed(what: &str) -> Error {
    Error::new(format!("this is no {what} of a VCD file"))
        .fix("dump four-state VCD, with $dumpvars and not $dumpports")
}

/// Reads from the current line on.
pub(crate) fn read(lines: &mut LineReader, ports: &[SramPort], intake: &mut Intake) -> Result<()> {
    let (mut words, mut table) = (VcdWords::new(lines), SignalTable::new(ports));
    let timescale = declarations(&mut words, &mut table)?;
    let mut sampler = PortSampler::new(&table, ports, intake)?;
    changes(&mut words, timescale, &mut sampler)?;
    sampler.finish()
}

fn declarations(words: &mut VcdWords<'_>, table: &mut SignalTable) -> Result<Timescale> {
    let mut timescale = None;
    loop {
        let keyword = words.required()?.to_ascii_lowercase();
        if !keyword.starts_with(b"$") || keyword == b"$end" {
            return Err(malformed("declaration"));
        }
        match (&keyword[..], &words.until_end()?[..]) {
            (b"$timescale", all) => {
                timescale =
                    Some(Timescale::parse(&all.concat()).ok_or_else(|| malformed("timescale"))?)
            }
            (b"$scope", [.., name]) => table.enter(name)?,
            (b"$upscope", _) => table.leave(),
            (b"$var", [_, width, code, name @ ..]) if let Ok(width) = width.parse::<u32>() => {
                table.declare(&name.concat(), width as usize, code.as_bytes())?;
            }
            (b"$scope" | b"$var", _) => return Err(malformed("declaration")),
            (b"$enddefinitions", _) => break,
            _ => {}
        }
    }
    let fix = "add a line such as `$timescale 1 ns $end` above this one";
    timescale.ok_or_else(|| Error::new("the waveform has no unit of time").fix(fix))
}

/// A code with a stray byte in it would match no variable, and its change would be lost.
#[inline]
fn code(word: &[u8]) -> Result<&[u8]> {
    let cause = "this change holds a character that is not printable ASCII";
    if word.iter().all(u8::is_ascii_graphic) { Ok(word) } else { refuse(cause, "remove it") }
}

fn changes(words: &mut VcdWords, timescale: Timescale, sampler: &mut PortSampler) -> Result<()> {
    let (mut value, mut last) = (Vec::new(), None);
    while let Some(word) = words.next()? {
        match word {
            [b'#', digits @ ..] => {
                let count = str::from_utf8(digits).ok().and_then(Decimal::prefix);
                let Some((count, "")) = count else { return Err(malformed("time")) };
                let time = timescale.time(count);
                match last.replace((count, time)) {
                    Some((_, earlier)) if time < earlier => {
                        let cause = format!("time runs backwards here, from {earlier} to {time}");
                        let fix = "remove a last line that is incomplete, or dump it again";
                        return refuse(cause, fix);
                    }
                    Some((same, _)) if same == count => {}
                    _ => sampler.advance(time)?,
                }
            }
            [b'b' | b'B', bits @ ..] => {
                bits.clone_into(&mut value);
                sampler.change(code(words.required()?)?, &value)?;
            }
            [b'r' | b'R' | b's' | b'S', ..] => sampler.change(code(words.required()?)?, &[])?,
            [b'$', ..] => match &word.to_ascii_lowercase()[..] {
                b"$dumpoff" => sampler.switch_dump(false)?,
                b"$dumpon" => sampler.switch_dump(true)?,
                b"$dumpvars" | b"$dumpall" | b"$end" => {}
                _ => drop(words.until_end()?),
            },
            // Some writers leave a space before the code.
            &[level] if is_level(level) => sampler.change(code(words.required()?)?, &[level])?,
            [level, rest @ ..] if is_level(*level) => sampler.change(code(rest)?, &[*level])?,
            _ => return Err(malformed("value change")),
        }
    }
    Ok(())
}
