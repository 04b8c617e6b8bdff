//! Opens a trace, whatever its compression, encoding and format.
//!
//! The file's name plays no part, since it may be standard input. The binary formats are known by
//! their first bytes. A text format is known by the first line that only it could have.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use encoding_rs::UTF_8;
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::lines::LineReader;
use super::native::reader::TraceReader;
use super::stream::{ByteStream, Metered, decompress, unreadable};
use super::waveform::{fst, vcd};
use super::{Intake, Window, csv, native, tarmac};
use crate::error::{Error, Result, refuse};
use crate::file::text;
use crate::progress::{Meter, Monitor};
use crate::spec::workload::SramPort;

/// Lines of title or banner that may come before a header or a first record.
const MAX_PREAMBLE: usize = 10_000;

pub(crate) struct TraceFile {
    name: String,
    format: TraceFormat,
    /// Follows the bytes of the file as it is stored.
    meter: Arc<Meter>,
}

enum TraceFormat {
    Csv(LineReader, csv::CsvLayout),
    Tarmac(LineReader),
    Vcd(LineReader),
    Fst(File),
    Native(TraceReader),
}

impl TraceFile {
    /// Opens a file, or standard input for `-`, and reads far enough to know its format.
    pub(crate) fn open(path: &Path, monitor: &Monitor) -> Result<Self> {
        let meter = Arc::new(monitor.meter("bytes"));
        if path == Path::new("-") {
            return Self::new("standard input".to_owned(), io::stdin(), meter);
        }
        let fix = "check the name; a workload's `trace` is relative to the workload file";
        let file = File::open(path).map_err(|error| Error::io("read", path, &error).fix(fix))?;
        let known = file.metadata().ok().filter(|it| it.is_file());
        known.into_iter().for_each(|it| meter.expect(it.len()));
        let (name, mut start) = (path.display().to_string(), [0; 16]);
        if file.read_exact_at(&mut start, 0).is_ok() && fst::is_plain(&start) {
            return Ok(Self { name, format: TraceFormat::Fst(file), meter });
        }
        Self::new(name, file, meter)
    }

    fn new(name: String, stream: impl Read + Send + 'static, meter: Arc<Meter>) -> Result<Self> {
        let format = recognise(&name, Box::new(Metered { stream, meter: meter.clone() }));
        let format = format.map_err(|error| meter.cause_of(error.in_file(&name)))?;
        Ok(Self { name, format, meter })
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// The window of the simulation that wrote this trace, if one did.
    pub(crate) fn simulated(&self) -> Option<Window> {
        match &self.format {
            TraceFormat::Native(reader) => reader.simulated,
            _ => None,
        }
    }

    /// Streams every access into `intake`. Only a waveform needs `ports`.
    pub(crate) fn read(&mut self, ports: &[SramPort], intake: &mut Intake<'_>) -> Result<()> {
        self.read_format(ports, intake).map_err(|error| self.meter.cause_of(error))
    }

    fn read_format(&mut self, ports: &[SramPort], intake: &mut Intake<'_>) -> Result<()> {
        let in_file = |error: Error| error.in_file(&self.name);
        let (result, lines) = match &mut self.format {
            TraceFormat::Vcd(_) | TraceFormat::Fst(_) if ports.is_empty() => {
                let error = Error::new("a waveform needs the names of the SRAM's signals");
                let fix = "give them as in clock=clk,enable=cs,write=we,address=addr";
                return Err(in_file(error).fix(fix).option("signals"));
            }
            TraceFormat::Vcd(lines) => (vcd::read(lines, ports, intake), lines),
            TraceFormat::Fst(file) => {
                return fst::read(file, ports, intake, &self.meter).map_err(in_file);
            }
            TraceFormat::Csv(lines, layout) => (csv::read(lines, layout, intake), lines),
            TraceFormat::Tarmac(lines) => (tarmac::read(lines, intake), lines),
            TraceFormat::Native(reader) => return reader.read(intake).map_err(in_file),
        };
        result.map_err(|error| lines.blame(&self.name, error))
    }
}

fn recognise(name: &str, stream: ByteStream) -> Result<TraceFormat> {
    let (start, mut stream) = decompress(stream).map_err(|error| unreadable(&error))?;
    if start.starts_with(native::MAGIC) {
        return TraceReader::new(stream).map(TraceFormat::Native);
    }
    if fst::recognises(&start) {
        return Ok(TraceFormat::Fst(fst::unpack(&start, stream).map_err(|it| unreadable(&it))?));
    }
    refuse_foreign(&start)?;
    if let Some(encoding) = text::evident_encoding(&start) {
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder.encoding((encoding != UTF_8).then_some(encoding));
        stream = Box::new(decoder.utf8_passthru(true).strip_bom(true).build(stream));
    }
    let mut lines = LineReader::new(stream);
    let (mut near_miss, mut preamble) = (None, Vec::<Vec<u8>>::new());
    for _ in 0..MAX_PREAMBLE {
        if !lines.advance().map_err(|error| lines.blame(name, error))? {
            break;
        }
        if vcd::recognises(lines.current()) {
            return Ok(TraceFormat::Vcd(lines));
        }
        match csv::CsvLayout::from_header(lines.current()) {
            Some(Ok(layout)) => {
                let is_access = |line: &Vec<u8>| !line.starts_with(b"#") && layout.is_row(line);
                let Some(row) = preamble.iter().position(is_access).map(|index| index + 1) else {
                    return Ok(TraceFormat::Csv(lines, layout));
                };
                let error =
                    Error::new(format!("line {row} is an access, and stands above this header"));
                return Err(lines.blame(name, error.fix("move the header to the top")));
            }
            Some(Err(error)) => near_miss = Some(lines.blame(name, error)),
            None if tarmac::recognises(lines.current()) => return Ok(TraceFormat::Tarmac(lines)),
            None => {}
        }
        preamble.push(lines.current().iter().copied().take(512).collect());
    }
    let cause = "this is not a trace in a known format: CSV, Tarmac, VCD, FST or derate's own";
    let fix = "a CSV trace needs a header, such as `time_ns,op,address,size,task`";
    near_miss.map_or_else(|| refuse(cause, fix), Err)
}

/// Refuses files that are plainly something else, with advice that fits each.
fn refuse_foreign(start: &[u8]) -> Result<()> {
    let (what, fix) = match start {
        [] => ("empty", "check the program that wrote it"),
        [b'P', b'K', 3, 4, ..] => ("a zip file or a spreadsheet", "unpack it, or save it as CSV"),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => ("packed with xz", "pipe it through `xzcat`"),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => ("packed with bzip2", "pipe it through `bzcat`"),
        _ => return Ok(()),
    };
    refuse(format!("the trace is {what}"), fix)
}
